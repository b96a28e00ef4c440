"""The first mesh for weak noise out of equilibrium, graded by the least action."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..fem.facets import facet_numbers
from ..fem.space import Lagrange
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..schemes.action import Actions, force_and_metric
from ..schemes.driven_mean import MeanModel
from ..schemes.gauge import Gauge, axis_edges
from . import tuning
from .places import Exits, Place
from .refining import halved, in_parts

OUTLIERS = 0.05  # of the nodes, on either side: the least action is rough in single cells


def actions_if_weak(model: Model, mesh: Mesh) -> Actions | None:
    """None if the noise is strong, or if the action does not exist, or is not worth finding."""
    is_plain = not (model.has_jumps or isinstance(model, MeanModel)) and mesh.pieces == 1
    if len(mesh.cells) > tuning.MOST_ACTION_CELLS[mesh.dim] or not is_plain:
        return None
    force, metric = force_and_metric(model, mesh.points)
    slopes = np.einsum("nij,nj->ni", metric, force)
    peclet = (np.abs(slopes) @ np.ptp(mesh.vertex_bounds, axis=0)).max()
    return Actions(model, mesh) if peclet > tuning.WEAK_NOISE else None


def _exits(model: Model, space: Lagrange, places: Sequence[Place]) -> Iterator[Array]:
    """A mask of the nodes, for each way out or in."""
    mesh = space.mesh
    exits = Exits.of(model, places)
    for name in exits.boundaries:
        yield space.on_facets(facet_numbers(mesh, name))
    for name in exits.regions:
        yield np.isin(np.arange(space.size), space.dofs[mesh.regions[name]])
    for function in exits.functions:
        yield function.unchecked(space.points) != 0


def deepest_pass(model: Model, actions: Actions, places: Sequence[Place]) -> float:
    return actions.deepest_pass(list(_exits(model, actions.space, places)))


def contradicts(actions: Actions, gauge: Gauge) -> bool:
    """Whether this φ is far from -S where the probability is, as a fit is round a limit cycle."""
    is_likely = actions.depths < tuning.HIGH_PASS
    cells, xi = gauge.mesh.locate(actions.space.points[is_likely], nearest=True)
    misfits = gauge.phi(cells, xi[:, None])[:, 0] + actions.depths[is_likely]
    return bool(np.ptp(np.quantile(misfits, [OUTLIERS, 1 - OUTLIERS])) > tuning.WORST_FIT)


def graded_by_action(
    model: Model, actions: Actions, places: Sequence[Place], rise: float
) -> tuple[Mesh, float]:
    """A mesh along whose edges S has at most about this `rise`, down to a depth well below the
    passes; and that depth.
    """
    mesh = actions.space.mesh
    for _ in range(tuning.MOST_ACTION_ROUNDS):
        space = actions.space
        depth = deepest_pass(model, actions, places) + tuning.BELOW_PASS
        on_edges = np.array(space.element.basix.entity_closure_dofs[1])
        rises = np.ptp(np.minimum(actions.depths, depth)[space.dofs[:, on_edges]], axis=2)
        parts = np.minimum(rises / rise, 2)  # coarse cells may show a false barrier
        if parts.max() <= tuning.ACTION_SLACK:
            break
        if mesh.grid_lines:
            finer = in_parts(mesh, np.take_along_axis(parts, axis_edges(mesh), 1))
        else:
            finer = halved(mesh, parts > tuning.ACTION_SLACK)
        if not len(mesh.cells) < len(finer.cells) <= tuning.MOST_ACTION_CELLS[mesh.dim]:
            break
        mesh = finer
        actions = Actions(model, mesh)
    return mesh, depth
