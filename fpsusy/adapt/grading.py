"""The mesh before any solve: graded to the steepness of φ."""

import numpy as np

from ..fem.element import lagrange
from ..linalg.arrays import Array
from ..mesh.geometry import ALL
from ..mesh.mesh import Mesh
from ..schemes.gauge import Gauge
from . import tuning
from .refining import centres_of, halved, regridded, slabs_of

SLIVER = 0.05  # of the hull: a thinner slab outside it is not worth its cells
WORTH_SHRINKING = 0.8  # of its width
HULL_DEGREE = 8  # of the lattice in each cell on which the hull is found


def most_graded_cells(mesh: Mesh) -> int:
    return tuning.MOST_GRADED_CELLS[mesh.dim] + 2 * len(mesh.cells)


def graded(gauge: Gauge, tol: float | None, most_cells: int) -> tuple[Gauge, bool]:
    """Refine until no cell that carries probability is too steep, and barriers are resolved
    across their ridge. Deeper cells may be steeper. The flag says whether the cells sufficed.
    """
    span = (tuning.FIRST_SPAN if tol and gauge.mesh.dim == 3 else tuning.SPAN) * gauge.mesh.dim
    for _ in range(tuning.MOST_ROUNDS):
        finer = _eased(gauge, gauge.spans_to_follow > span, tol)
        if finer is None:
            break
        if len(finer.cells) > most_cells:
            return gauge, False
        gauge = gauge.on(finer)
    while gauge.steepness > tuning.MILD:
        finer = _eased(gauge, gauge.spans_to_follow > gauge.steepness / 1.5, tol)
        if finer is None or not len(gauge.mesh.cells) < len(finer.cells) <= tuning.FEW_CELLS:
            break
        gauge = gauge.on(finer)
    return gauge, True


def graded_in_tails(gauge: Gauge, most_cells: int) -> Gauge | None:
    """Refine until no cell at all is steep; None if that takes too many."""
    for _ in range(tuning.MOST_ROUNDS):
        if _least_cells(gauge, tuning.TAIL_SPAN) > most_cells:
            return None
        finer = _eased(gauge, gauge.spans > tuning.TAIL_SPAN, None)
        if finer is None:
            break
        if len(finer.cells) > most_cells:
            return None
        gauge = gauge.on(finer)
    return gauge


def _least_cells(gauge: Gauge, span: float) -> float:
    """That a grid needs, if φ is to rise by at most this along each of its edges."""
    mesh = gauge.mesh
    if not mesh.grid_lines:
        return len(mesh.cells)
    parts = np.maximum(np.ptp(gauge.profiles, axis=2) / span, 1)
    growth = 1.0
    for axis, slabs in enumerate(slabs_of(mesh, centres_of(mesh))):
        most = np.ones(slabs.max() + 1)
        np.maximum.at(most, slabs, parts[:, axis])
        growth *= most.mean()
    return growth * len(mesh.cells)


def steepest_edges(gauge: Gauge, cells: Array) -> Array:
    """(cells, edges): in the marked cells, those along which φ varies most."""
    rises = np.ptp(gauge.profiles, axis=2) * cells[:, None]
    return rises > 0.5 * rises.max(axis=1, keepdims=True)


def _eased(gauge: Gauge, steep: Array, tol: float | None) -> Mesh | None:
    """One round of halving, or None if no cell needs it."""
    halve = steepest_edges(gauge, steep) | _across_barriers(gauge, tol)
    return halved(gauge.mesh, halve) if halve.any() else None


def _across_barriers(gauge: Gauge, tol: float | None) -> Array:
    """The edges that are too long for a barrier, where φ is convex and a slow mode is exp(-φ)."""
    profiles = gauge.profiles
    bends = np.diff(profiles, 2)
    slopes = (profiles[..., 2:] - profiles[..., :-2]) / 2
    drops = slopes**2 / np.maximum(2 * bends, 1e-9)  # from here to the ridge
    depths = gauge.well_tops[:, None, None] - profiles[..., 1:-1]
    near_a_ridge = (np.abs(slopes) < 2 * bends) & (bends > 1e-3)
    lowest_pass = (depths + drops)[near_a_ridge].min(initial=np.inf)
    is_bent = gauge.mesh.geometry.chart is not None  # then φ bends with the edges too
    if is_bent or not tuning.LOW_PASS < lowest_pass < tuning.HIGHEST_PASS:
        return np.zeros(profiles.shape[:2], bool)
    allowed = tuning.RIDGE_BEND * max(tol or 1e-3, 1e-6) ** (1 / 3)
    allowed *= tuning.RIDGE_SLACK[gauge.mesh.dim] if gauge.mesh.grid_lines else 8
    is_long = ((8 * bends > allowed) & (np.abs(depths - lowest_pass) < tuning.RIDGE)).any(axis=2)
    interfaces = gauge.model.interfaces
    if interfaces is None or gauge.mesh.dim == 1:
        return is_long
    # No halving smooths a kink; a face will follow it.
    levels = interfaces(gauge.mesh.geometry.position(ALL, gauge.nodes))
    is_crossed = ((levels.min(axis=1) < 0) & (levels.max(axis=1) > 0)).any(axis=1)
    return is_long & ~is_crossed[:, None]


def drawn_in(gauge: Gauge) -> Gauge:
    """Draw a box's grid lines in round the wells, and leave one slab on each side for the rest:
    a box that is far too large then costs little more than one that fits.
    """
    if not (gauge.mesh.grid_lines and gauge.mesh.is_free):
        return gauge
    counts = [max(len(line) - 1, 2) for line in gauge.mesh.grid_lines]
    inner = gauge.mesh.vertex_bounds.copy()
    for _ in range(tuning.MOST_ROUNDS):
        mesh = gauge.mesh
        degree = HULL_DEGREE if len(mesh.cells) < tuning.MOST_TAIL_CELLS[mesh.dim] else 2
        nodes = lagrange(mesh.dim, degree).nodes
        x = mesh.geometry.position(ALL, nodes)
        phi = gauge.phi(ALL, nodes)
        tops = gauge.depths + phi.max(axis=1)
        live = tops[:, None] - phi < tuning.HULL_DEPTH
        spacing = np.ptp(x, axis=1, keepdims=True) / degree  # of the nodes
        hull = np.array([(x - spacing)[live].min(axis=0), (x + spacing)[live].max(axis=0)])
        hull = hull.clip(*inner)
        hull = np.where(np.abs(hull - inner) < SLIVER * np.ptp(hull, axis=0), inner, hull)
        shrinks = np.ptp(hull, axis=0) < WORTH_SHRINKING * np.ptp(inner, axis=0)
        if not shrinks.any():
            break
        inner[:, shrinks] = hull[:, shrinks]
        lines = list(mesh.grid_lines)
        for axis in np.flatnonzero(shrinks):
            even = np.linspace(inner[0, axis], inner[1, axis], counts[axis] + 1)
            lines[axis] = np.union1d(even, lines[axis][[0, -1]])
        gauge = gauge.on(regridded(mesh, lines))
    return gauge
