"""The links of an open system to its reservoir: sinks, sources, and walls that do not reflect."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, show_point
from ..fem.facets import FacetRule, facet_numbers
from ..fem.integrals.volume import volume_points
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..functions.function import Function
from ..linalg.arrays import Array
from ..mesh.geometry import Cells
from ..model.model import Model
from ..values.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class WallSamples(Value, tag="wall samples"):
    """On the `facets` of a boundary, j·n = reactivity p - influx, at the points of a `FacetRule`;
    or p is held at `density`, which is given at the nodes of the cells behind them.
    """

    facets: Array
    reactivity: Array | None
    influx: Array | None
    density: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Exchange(Value, tag="exchange"):
    """The `sink` at the points of the rule, the `source` tested against each observable, and the
    `walls` by name.
    """

    sink: Array | None
    source: Array | None
    walls: dict[str, WallSamples]


def exchange_of(model: Model, rule: Rule, order: int, accuracy: float) -> Exchange:
    space = Lagrange(rule.mesh, order)
    sink = None if model.sink is None else model.sink(rule.sample(rule.geometry.position))
    source = None if model.source is None else _source_load(model.source, space, accuracy)
    # The cells of one MPI rank may touch none of a wall.
    names = [name for name in model.walls if len(rule.mesh.boundaries[name])]
    walls = {name: _wall(model, name, space, rule.degree) for name in names}
    return Exchange(sink, source, walls)


def _source_load(source: Function, space: Lagrange, accuracy: float) -> Array:
    """Adaptively, because a source is often far narrower than the cells."""
    mesh = space.mesh
    levels = source.interfaces
    spots = source.spots(mesh.vertex_bounds)
    order = space.element.order
    points = volume_points(mesh, source, unit_density, order, accuracy, levels, spots)
    load = np.zeros(space.size)
    for group in points:
        local = space.tested(group.cells, group.xi, group.weights * source(group.x))
        load += space.scatter(local, group.cells)
    return load


def unit_density(cells: Cells, xi: Array) -> Array:
    return np.ones((len(cells), xi.shape[-2]))  # type: ignore[arg-type]


def _wall(model: Model, name: str, space: Lagrange, degree: int) -> WallSamples:
    mesh = space.mesh
    wall = model.walls[name]
    facets = facet_numbers(mesh, name)
    rule = FacetRule(mesh, facets, degree)
    if wall.density is not None:
        nodes = mesh.geometry.position(rule.cells, space.element.nodes)
        on_wall = space.on_facets(facets)[space.dofs[rule.cells]]
        density = np.zeros(on_wall.shape)
        density[on_wall] = wall.density(nodes[on_wall])
        return WallSamples(facets, None, None, density)
    reactivity = None if wall.reactivity is None else wall.reactivity(rule.x)
    if reactivity is not None and reactivity.min() < 0:
        place = show_point(rule.x.reshape(-1, mesh.dim)[reactivity.argmin()])
        raise InputError(f"the reactivity of {name} is negative at {place}")
    return WallSamples(
        facets, reactivity, None if wall.influx is None else wall.influx(rule.x), None
    )
