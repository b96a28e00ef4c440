"""What is checked when a model is made, so that it fails early. Later values are checked too."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, show_point
from ..functions.function import Function, require_finite
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .lines import edge_ends, line_integrals
from .singular import wall_vertices
from .walls import approach, facets_of

if TYPE_CHECKING:
    from .model import Model

PERIODIC = 1e-5  # relative: a period typed to six digits still counts
MISSED_RISE = 1e-2  # of a function's range: if its gradient misses so much, it has a step
LOWEST_STEP = 1e-3  # of D, or of that range: pieces typed to four digits still count as joined
HALVINGS = 44  # of a segment that crosses an interface, nearly down to round-off
MOST_PAIRS = 3000  # of neighbouring cells, between which a step is looked for
ROUND_OFF = 1e-12  # relative: a wall's term that vanishes may come out so far below zero
PROBES = 200  # points at which the coefficients are checked, besides the vertices
SEGMENTS = 400  # within cells, along which a step is looked for
LEAST_RANGE = 1e-6  # of a function's size, since even a constant has round-off


def validate(model: "Model") -> None:
    """Refuse a model that is constant in time and has no meaning."""
    inside = model.probes(PROBES)
    for function in model.functions:
        _require_real(function, inside)
    D = model.diffusion(inside)
    force = model.force(inside)
    _require_finite_at_vertices(model)
    if model.potential:
        typical = np.median(np.abs(D).max(axis=(1, 2)))
        _refuse_steps(model, model.potential, "its force", typical or np.inf)
    if model.spread.has_drift:
        consequence = f"the drift of the {model.convention} convention"
        _refuse_steps(model, model.spread.function, consequence, np.inf)
    if not any(function.is_located for function in model.transport_functions):
        _require_periodic(model.mesh, "force", model.force, inside, np.abs(force).max())
        if not model.is_uniform:
            _require_periodic(model.mesh, "diffusion", model.diffusion, inside, np.abs(D).max())
    _require_signs_on_walls(model)


def _require_finite_at_vertices(model: "Model") -> None:
    """But for those on a singular wall. What is uniform has been seen already."""
    mesh = model.mesh
    vertices = mesh.points[~wall_vertices(mesh, model.singular_facets)]
    for function in model.transport_functions:
        if not function.is_uniform:
            values = function.unchecked(vertices)
            # 0/0 at a single vertex, as x/r has at the origin, does no harm.
            require_finite(function.name, np.where(np.isnan(values), 0, values), vertices)
    if not model.is_uniform:
        has_value = np.isfinite(model.spread.unchecked(vertices)).all(axis=(1, 2))
        model.diffusion(vertices[has_value])  # which refuses a negative one


def _require_signs_on_walls(model: "Model") -> None:
    mesh = model.mesh
    for name, wall in model.walls.items():
        points = approach(mesh, facets_of(mesh, name), [0]).points[:, :, 0]
        for key, function in wall.functions.items():
            values = _require_real(function, points)
            negative = values < -ROUND_OFF * np.abs(values).max()
            if key != "influx" and negative.any():
                raise InputError(
                    f"{function.name} must not be negative, but at "
                    f"{show_point(points[negative][0])} it is {values[negative][0]:g}"
                )


def _require_real(function: Function, points: Array) -> Array:
    values = function(points)
    if np.iscomplexobj(values):
        raise InputError(f"{function.name} must be real")
    return values


def _require_periodic(
    mesh: Mesh, name: str, coefficient: Callable[[Array], Array], inside: Array, size: float
) -> None:
    """Compare it where the points `inside` meet the two ends of each periodic axis."""
    for axis in np.flatnonzero(mesh.periods):
        ends = np.array([inside, inside])
        ends[:, :, axis] = mesh.vertex_bounds[:, axis, None]
        lower, upper = coefficient(ends)
        gaps = np.abs(upper - lower).reshape(len(inside), -1).max(axis=1)
        if gaps.max() > PERIODIC * size:
            raise InputError(
                f"the {name} is not periodic along {'xyz'[axis]}: it differs between "
                + " and ".join(map(show_point, ends[:, gaps.argmax()]))
            )


def _refuse_steps(model: "Model", function: Function, consequence: str, unit: float) -> None:
    """A gradient misses a step, unless that lies between regions. One of `unit` matters."""
    if function.is_smooth:
        return
    ends = model.probes(SEGMENTS, 2)
    if not function.is_piecewise:
        ends = np.vstack([ends, _across_facets(model.mesh)])
    heights = function(ends).reshape(len(ends), 2, -1).sum(axis=2)
    scale = np.ptp(heights) + LEAST_RANGE * np.abs(heights).max() or 1.0

    def slopes(x: Array) -> Array:
        return function.gradient(x).reshape(*x.shape[:-1], -1, model.dim).sum(axis=-2) / scale

    rises = line_integrals(slopes, ends[:, 0], ends[:, 1], model.noise)[0]
    missed = np.abs(rises - np.diff(heights)[:, 0] / scale)
    steps = ends[missed > MISSED_RISE]
    if not function.is_piecewise:  # comparisons also show low steps, and both faces of a thin layer
        sides = _astride_interfaces(function, np.vstack([ends, _edges(model.mesh)]))
        with np.errstate(invalid="ignore"):
            gaps = np.abs(np.diff(function.unchecked(sides), axis=1))
        is_step = gaps > LOWEST_STEP * min(scale, unit)
        steps = np.vstack([sides[is_step.any(axis=tuple(range(1, is_step.ndim)))], steps])
    if len(steps):
        raise InputError(
            f"{function.name} jumps near {show_point(steps[0].mean(axis=0))}, where {consequence} "
            "is not finite; round the step off, with tanh for instance, or give it by region"
        )


def _astride_interfaces(function: Function, ends: Array) -> Array:
    """Pairs of points just on either side of its interfaces, where these segments cross them."""
    interfaces = function.interfaces
    if interfaces is None:
        return ends[:0]
    signs = np.sign(interfaces(ends))
    crossings = np.argwhere(signs[:, 0] * signs[:, 1] < 0)
    segments, levels = crossings[:: len(crossings) // MOST_PAIRS + 1].T
    rows = np.arange(len(segments))
    sides = ends[segments]
    for _ in range(HALVINGS):
        middles = sides.mean(axis=1)
        is_past = np.sign(interfaces(middles)[rows, levels]) != signs[segments, 0, levels]
        sides[rows, np.where(is_past, 1, 0)] = middles
    # The level may be exactly zero at the second point, where the function takes either value.
    sides[:, 1] += sides[:, 1] - sides[:, 0]
    return sides


def _edges(mesh: Mesh) -> Array:
    """The ends of edges, (n, 2, d). Unlike the other segments, they reach the walls."""
    ends = np.stack(edge_ends(mesh), axis=1)
    return ends[:: len(ends) // MOST_PAIRS + 1]


def _across_facets(mesh: Mesh) -> Array:
    """Pairs of points in neighbouring cells, (pairs, 2, d), but not across a periodic seam."""
    topology = mesh.topology
    others = topology.owners(mesh.dim - 1)[0][topology.entities(mesh.dim - 1)[1]]
    own = np.repeat(np.arange(len(others)), mesh.dim + 1)
    pairs = np.column_stack([own, others.ravel()])
    pairs = pairs[pairs[:, 0] != pairs[:, 1]][:: len(pairs) // (2 * MOST_PAIRS) + 1]
    ends = mesh.geometry.vertices().mean(axis=1)[pairs]
    longest = np.where(mesh.periods, mesh.periods / 2, np.inf)
    return ends[(np.ptp(ends, axis=1) <= longest).all(axis=1)]
