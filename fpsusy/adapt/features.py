"""Features of the coefficients that are narrower than the cells, such as a thin membrane.

The quadrature points of all orders may miss one alike, so that comparing orders shows nothing.
It is found by sampling the edges densely, and removing what a polynomial can follow.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..linalg.arrays import Array, chunks
from ..mesh.geometry import ALL, quadrature, reference_entities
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
    t = np.linspace(0, 1, count + 1)[:, None]
    basis = _smooth_basis(count)
    largest = np.zeros(len(cells))
    error = 0.0
    for part in chunks(len(edges), 20 * count):
        some = edges[part]
        start, end = reference_entities(mesh.dim, 1)[local[some]].swapaxes(0, 1)[:, :, None]
        x = mesh.geometry.position(cells[some], start + t * (end - start))
        middles = mesh.geometry.position(cells[some], start + (t[1:] - 0.5 / count) * (end - start))
        rough = np.zeros((len(some), count))
        for profile in _all_profiles(gauge.model, middles, np.diff(x, axis=1)):
            rough = np.maximum(rough, np.abs(profile - profile @ basis @ basis.T))
        rough[_crossed(gauge.model, middles)] = 0  # no halving smooths a jump; a face follows it
        largest[some] = rough.max(axis=1)
        widths = np.linalg.norm(x[:, -1] - x[:, 0], axis=1) / mesh.diameter
        effects = np.expm1(np.minimum(rough, LARGEST_EXPONENT)).mean(axis=1)
        error = max(error, (effects * widths).max())
    return largest, 3 * error


def resolved(gauge: Gauge, tol: float | None, may_change: bool) -> tuple[Gauge, float]:
    """The gauge on a mesh that resolves the features, and the relative error where it does not."""
    if all(function.is_uniform for function in gauge.model.all_functions):
        return gauge, 0.0
    allowed = min(tuning.RESOLVED, 3 * math.sqrt(tol or 1))
    most_cells = most_graded_cells(gauge.mesh)
    samples = tuning.FEATURE_SAMPLES if may_change else tuning.FEATURE_SAMPLES // 4
    for halvings in range(tuning.FEATURE_ROUNDS):
        mesh = gauge.mesh
        largest, error = _residuals(gauge, samples)
        if largest.max() <= allowed:
            # What is left of a feature still makes the orders agree a little too well.
            return gauge, min(error, (tol or tuning.RESOLVED) / 5) if halvings else 0.0
        if not may_change:
            break
        rough = (largest > allowed)[mesh.topology.entities(1)[1]]
        if mesh.grid_lines:
            rough = np.take_along_axis(rough, axis_edges(mesh), 1)
        finer = halved(mesh, rough)
        if len(finer.cells) > most_cells:
            break
        gauge = gauge.on(finer)
    return gauge, error
