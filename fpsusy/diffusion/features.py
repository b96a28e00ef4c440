"""Features of the coefficients that are narrower than the cells, such as a thin membrane.

The quadrature points of all orders may miss one alike, so that comparing orders shows nothing.
It is found by sampling the edges densely, and removing what a polynomial can follow.
"""

import math
from functools import cache

import numpy as np

from ..linalg.arrays import Array, chunks
from ..mesh.geometry import reference_entities
from .gauge import Gauge
from .remesh import DEAD, halved, most_graded_cells
from .surfaces import Interfaces

DEGREE = 5
SAMPLES = 20_000  # over all edges, though each gets at least 16
MOST_EDGES = 30_000
MOST_ROUNDS = 14


@cache
def _smooth_basis(count: int) -> Array:
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), DEGREE))[0]


def _residuals(gauge: Gauge, interfaces: Interfaces, samples: int) -> tuple[Array, float]:
    """For each edge, how far ∫ 2A · dx and ln D are from polynomials; and the error from that."""
    mesh, coefficients, geometry = gauge.mesh, gauge.coefficients, gauge.mesh._geometry
    cells, local = mesh._topology.owners(1)
    edges = np.flatnonzero(gauge.depths[cells] < DEAD)
    if mesh._grid:
        edges = edges[
            (np.ptp(mesh.points[mesh._topology.edges[edges]], axis=1) > 0).sum(axis=1) == 1
        ]
    edges = edges[:: len(edges) // MOST_EDGES + 1]
    count = int(np.clip(samples // len(edges), 16, 512))
    ends, t = (
        reference_entities(mesh.dim, 1),
        np.linspace(0, 1, count + 1)[:, None],
    )
    largest, error, basis = np.zeros(len(cells)), 0.0, _smooth_basis(count)
    for some in (edges[part] for part in chunks(len(edges), 20 * count)):
        start, end = ends[local[some]].swapaxes(0, 1)[:, :, None]
        x = geometry.position(cells[some], start + t * (end - start))
        steps, middles = (
            np.diff(x, axis=1),
            geometry.position(cells[some], start + (t[1:] - 0.5 / count) * (end - start)),
        )
        profiles = [
            np.cumsum(np.einsum("eqi,eqi->eq", coefficients.affinity(middles), steps), axis=1)
        ]
        if not coefficients.is_uniform:
            profiles += list(np.log(np.einsum("eqii->ieq", coefficients.diffusion(middles))))
        rough = np.max([np.abs(f - f @ basis @ basis.T) for f in profiles], axis=0)
        rough[interfaces.cross(middles)] = 0  # no halving smooths a jump, which has its own error
        largest[some] = rough.max(axis=1)
        widths = np.linalg.norm(x[:, -1] - x[:, 0], axis=1) / mesh._diameter
        error = max(error, (np.expm1(np.minimum(rough, 20)).mean(axis=1) * widths).max())
    return largest, 3 * error


def resolved(
    gauge: Gauge, interfaces: Interfaces, tol: float | None, may_change: bool
) -> tuple[Gauge, float]:
    """The gauge on a mesh that resolves the features, and the relative error where it does not."""
    if all(function.is_constant for function in gauge.coefficients.functions):
        return gauge, 0.0
    allowed, most = min(0.02, 3 * math.sqrt(tol or 1)), most_graded_cells(gauge.mesh)
    samples = SAMPLES if may_change else SAMPLES // 4
    for rounds_left in reversed(range(MOST_ROUNDS)):
        mesh, (largest, error) = gauge.mesh, _residuals(gauge, interfaces, samples)
        if largest.max() <= allowed:
            # What is left of a feature still makes the orders agree a little too well.
            return gauge, 0.0 if rounds_left == MOST_ROUNDS - 1 else min(error, (tol or 1) / 5)
        if not (may_change and rounds_left):
            break
        rough = (largest > allowed)[mesh._topology.entities(1)[1]]
        finer = halved(
            mesh, np.take_along_axis(rough, gauge.axis_edges, 1) if mesh._grid else rough
        )
        if len(finer.cells) > most:
            break
        gauge = Gauge(gauge.coefficients, finer)
    return gauge, error
