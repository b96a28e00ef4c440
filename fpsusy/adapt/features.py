"""Features of the coefficients that are narrower than the cells, such as a thin membrane.

The quadrature points of all orders may miss one alike, so that comparing orders shows nothing.
It is found by sampling the edges densely, and removing what a polynomial can follow. No edge need
come near a spot, such as a binding site, so short paths also start wherever a formula has one.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..linalg.arrays import Array, chunks
from ..mesh.geometry import ALL, quadrature, reference_corners, reference_entities
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..schemes.driven_mean import MeanModel
from ..schemes.gauge import Gauge, axis_edges, has_steady_gauge
from ..schemes.weighting import cell_masses
from . import tuning
from .grading import most_graded_cells
from .refining import halved

FEWEST_SAMPLES = 16  # on one edge: well above the degree that is fitted to them
MOST_SAMPLES = 512
LARGEST_EXPONENT = 20.0  # a higher barrier is as good as a wall
SPOT_REACH = 4.0  # the length of a path from a spot, in widths of its box
SPOT_SAMPLES = 32
UNSEEN = 10.0  # a spot that is so many times rougher than the edges of its cell is hidden from them


@cache
def _smooth_basis(count: int) -> Array:
    x = np.linspace(-1, 1, count)
    return np.linalg.qr(np.polynomial.legendre.legvander(x, tuning.FEATURE_DEGREE))[0]


def _crossed(model: Model, points: Array) -> Array:
    """For each row of points, (rows, n, d), whether it has some on both sides of an interface."""
    if model.interfaces is None:
        return np.zeros(len(points), bool)
    levels = model.interfaces(points)
    return ((levels.min(axis=1) < 0) & (levels.max(axis=1) > 0)).any(axis=1)


def crossed_share(gauge: Gauge) -> float:
    """The share of the probability in cells that a jump or a kink crosses. No rule sees just
    where that is, so all orders can agree on a wrong answer.
    """
    mesh = gauge.mesh
    if gauge.model.interfaces is None:
        return 0.0
    crossed = _crossed(gauge.model, mesh.geometry.position(ALL, quadrature(mesh.dim, 9)[0]))
    masses = cell_masses(gauge, 4)
    return float(masses @ crossed / masses.sum())


def _profiles(model: Model, middles: Array, steps: Array) -> list[Array]:
    """Pure numbers (edges, samples), of which an error of x changes an answer by about x."""
    profiles = []
    if has_steady_gauge(model):
        profiles.append(np.cumsum((model.affinity(middles) * steps).sum(axis=2), axis=1))
        if not model.is_uniform:
            profiles += list(np.log(np.einsum("eqii->ieq", model.diffusion(middles))))
    elif not len(model.singular_facets):
        force = model.force(middles)
        profiles += list(np.moveaxis(force / (np.abs(force).max() or 1), 2, 0))
    if model.sink is not None:
        sink = model.sink(middles)
        profiles.append(sink / (np.abs(sink).max() or 1))
    for function in model.followed:
        values = np.nan_to_num(function.unchecked(middles), posinf=0, neginf=0)
        values = values.reshape(*middles.shape[:2], -1)
        profiles += list(np.moveaxis(values / (np.abs(values).max() or 1), 2, 0))
    return profiles


def _all_profiles(model: Model, middles: Array, steps: Array) -> Iterator[Array]:
    """Under a drive, those at several times. A source that travels has no quadrature of its own."""
    if not isinstance(model, MeanModel):
        yield from _profiles(model, middles, steps)
        return
    for moment in model.moments:
        yield from _profiles(moment, middles, steps)
        if model.terms is None and moment.source is not None:
            source = moment.source(middles)
            yield source / (np.abs(source).max() or 1)


def _paths(mesh: Mesh, cells: Array, starts: Array, ends: Array, count: int) -> tuple[Array, Array]:
    """The middles of equal steps between points of the reference cell, and those steps."""
    t = np.linspace(0, 1, count + 1)[:, None]
    spans = (ends - starts)[:, None]
    x = mesh.geometry.position(cells, starts[:, None] + t * spans)
    middles = mesh.geometry.position(cells, starts[:, None] + (t[1:] - 0.5 / count) * spans)
    return middles, np.diff(x, axis=1)


def _roughness(model: Model, middles: Array, steps: Array) -> Array:
    """(paths, samples): how far the profiles are from polynomials."""
    basis = _smooth_basis(middles.shape[1])
    rough = np.zeros(middles.shape[:2])
    for profile in _all_profiles(model, middles, steps):
        rough = np.maximum(rough, np.abs(profile - profile @ basis @ basis.T))
    rough[_crossed(model, middles)] = 0  # no halving smooths a jump; a face follows it
    return rough


def _residuals(gauge: Gauge, samples: int) -> tuple[Array, float]:
    """For each edge, how far the profiles are from polynomials; and the error from that."""
    mesh = gauge.mesh
    cells, local = mesh.topology.owners(1)
    edges = np.flatnonzero(gauge.depths[cells] < tuning.DEAD)
    if mesh.grid_lines:
        moves = np.ptp(mesh.points[mesh.topology.edges[edges]], axis=1) > 0
        edges = edges[moves.sum(axis=1) == 1]
    edges = edges[:: len(edges) // tuning.FEATURE_EDGES + 1]
    count = int(np.clip(samples // len(edges), FEWEST_SAMPLES, MOST_SAMPLES))
    largest = np.zeros(len(cells))
    error = 0.0
    for part in chunks(len(edges), 20 * count):
        some = edges[part]
        starts, ends = reference_entities(mesh.dim, 1)[local[some]].swapaxes(0, 1)
        middles, steps = _paths(mesh, cells[some], starts, ends, count)
        rough = _roughness(gauge.model, middles, steps)
        largest[some] = rough.max(axis=1)
        widths = np.linalg.norm(steps.sum(axis=1), axis=1) / mesh.diameter
        effects = np.expm1(np.minimum(rough, LARGEST_EXPONENT)).mean(axis=1)
        error = max(error, (effects * widths).max())
    return largest, 3 * error


def _spots(gauge: Gauge) -> Iterator[tuple[Model, Array]]:
    """Boxes, (n, 2, d), with the model whose profiles are rough in them."""
    model = gauge.model
    mesh = gauge.mesh
    inside = (*model.functions, *model.followed)
    yield model, np.concatenate([function.spots(mesh.vertex_bounds) for function in inside])
    for name, wall in model.walls.items():
        corners = mesh.points[mesh.boundaries[name]]
        box = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
        box = np.where(mesh.periods > 0, mesh.vertex_bounds, box)
        for function in wall.functions.values():
            if len(spots := function.spots(box)):
                yield model.following(function), spots


def _spot_roughness(gauge: Gauge, model: Model, spots: Array) -> Array:
    """For each cell, the most on the paths from its spots towards its corners."""
    mesh = gauge.mesh
    largest = np.zeros(len(mesh.cells))
    widths = mesh.edge_lengths().max(axis=1) if len(spots) else largest
    reaches = SPOT_REACH * np.linalg.norm(spots[:, 1] - spots[:, 0], axis=1)
    is_small = reaches < SPOT_REACH * widths.max() / 2
    if not is_small.any():
        return largest
    centres = spots[is_small].mean(axis=1)
    reaches = reaches[is_small]
    cells, xi = mesh.search(centres)
    chosen = np.flatnonzero((cells >= 0) & (reaches < SPOT_REACH * widths[cells] / 2))
    if not len(chosen):
        return largest
    distances = np.linalg.norm(
        mesh.geometry.vertices(cells[chosen]) - centres[chosen, None], axis=2
    )
    shares = reaches[chosen, None] / np.maximum(distances, reaches[chosen, None])
    towards = reference_corners(mesh.dim) - xi[chosen, None]
    cells = np.repeat(cells[chosen], mesh.dim + 1)
    starts = np.repeat(xi[chosen], mesh.dim + 1, axis=0)
    ends = starts + (shares[..., None] * towards).reshape(starts.shape)
    middles, steps = _paths(mesh, cells, starts, ends, SPOT_SAMPLES)
    matters = gauge.depths[cells] < tuning.DEAD
    if has_steady_gauge(model) and not matters.all():
        # A well has a slow mode of its own, however far down it lies.
        rises = _profiles(model, middles, steps)[0]
        matters |= rises.max(axis=1) > np.maximum(rises[:, 0], rises[:, -1]) + 1
    np.maximum.at(largest, cells, matters * _roughness(model, middles, steps).max(axis=1))
    return largest


def resolved(gauge: Gauge, tol: float | None, may_change: bool) -> tuple[Gauge, float]:
    """The gauge on a mesh that resolves the features, and the relative error where it does not."""
    model = gauge.model
    if all(function.is_uniform for function in (*model.all_functions, *model.followed)):
        return gauge, 0.0
    allowed = min(tuning.RESOLVED, 3 * math.sqrt(tol or 1))
    most_cells = most_graded_cells(gauge.mesh)
    samples = tuning.FEATURE_SAMPLES if may_change else tuning.FEATURE_SAMPLES // 4
    spots = list(_spots(gauge))
    halvings = 0  # for what the edges show
    for rounds in range(tuning.MOST_ROUNDS):
        mesh = gauge.mesh
        largest, error = _residuals(gauge, samples)
        of_cells = largest[mesh.topology.entities(1)[1]]
        at_spots = np.max([_spot_roughness(gauge, *some) for some in spots], axis=0)
        is_hidden = at_spots > np.maximum(allowed, UNSEEN * of_cells.max(axis=1))
        if is_hidden.any():
            # However small its volume, a well may hold all the probability, or the slowest mode.
            error = max(error, np.expm1(min(UNSEEN * at_spots[is_hidden].max(), LARGEST_EXPONENT)))
        elif largest.max() <= allowed:
            # What is left of a feature still makes the orders agree a little too well.
            return gauge, min(error, (tol or tuning.RESOLVED) / 5) if rounds else 0.0
        else:
            halvings += 1
        if not may_change or halvings > tuning.FEATURE_ROUNDS:
            break
        rough = (of_cells > allowed) | is_hidden[:, None]
        if mesh.grid_lines:
            rough = np.take_along_axis(rough, axis_edges(mesh), 1)
        finer = halved(mesh, rough)
        if len(finer.cells) > most_cells:
            break
        gauge = gauge.on(finer)
    return gauge, error
