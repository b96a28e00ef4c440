"""Look between the points of a rule for features of a function that is cheap to evaluate."""

from collections.abc import Callable
from functools import lru_cache
from itertools import permutations

import numpy as np

from ...linalg.arrays import Array
from ...mesh.geometry import barycentric
from ...mesh.mesh import Mesh
from .pieces import Pieces, children, simplex_rule

CHUNK_POINTS = 50_000  # so that the function's temporaries stay in the cache
SPIKE = 0.2  # a probe with this share of a piece's integral is on the flank of something narrow
UNSEEN = 4  # a peak so many times higher than any probe is one that the probes missed
SPOT_PROBES = 1.5  # across a spot's box: if fewer probes fit in, they may miss it
CLIMB_STEPS = 30  # about half of them halve the stride, to 1e-4 of the probes' spacing


@lru_cache(maxsize=32)
def _composite_rule(dim: int, degree: int, halvings: int) -> tuple[Array, Array]:
    points, weights = simplex_rule(dim, degree)
    for _ in range(halvings):
        points = (points @ children(dim)).reshape(-1, dim + 1)
        weights = np.tile(weights, 2**dim) / 2**dim
    return points, weights


def _values(function: Callable[[Array], Array], x: Array) -> Array:
    """A probe that falls on an integrable singularity counts for nothing."""
    with np.errstate(all="ignore"):
        values = function(x)
    finite = np.isfinite(values)
    return values if finite.all() else np.where(finite, values, 0)


def search(
    pieces: Pieces, function: Callable[[Array], Array], degree: int, probes: float
) -> tuple[Array, Array]:
    """For each piece, by how much the rule of this degree may miss the mean of the function, and
    the function's largest modulus. Each piece gets up to about so many `probes`.
    """
    dim = pieces.dim
    points, weights = simplex_rule(dim, degree)
    halvings = int(np.log2(max(1, probes / len(weights))) / dim)
    # Where the pieces alone are that dense, another rule gives other points.
    dense, shares = _composite_rule(dim, degree if halvings else degree + 2, halvings)
    shares = shares / shares.sum()
    weights = weights / weights.sum()
    missed = np.empty(len(pieces))
    largest = np.empty(len(pieces))
    best = np.empty(len(pieces), int)
    spiky = np.empty(len(pieces), bool)
    step = max(1, CHUNK_POINTS // len(shares))
    for start in range(0, len(pieces), step):
        part = slice(start, start + step)
        values = _values(function, pieces[part].position(dense))
        plain = _values(function, pieces[part].position(points))
        missed[part] = np.abs(values @ shares - plain @ weights)
        moduli = np.abs(values)
        best[part] = moduli.argmax(axis=1)
        largest[part] = moduli.max(axis=1)
        spiky[part] = largest[part] > SPIKE * moduli.sum(axis=1)
    spiky &= largest > 0
    if spiky.any():
        spacing = len(shares) ** (-1 / dim)
        peaks = _climb(pieces[spiky], function, dense[best[spiky]], spacing)
        missed[spiky] += np.where(peaks > UNSEEN * largest[spiky], peaks / len(shares), 0)
    return missed, largest


def _climb(
    pieces: Pieces, function: Callable[[Array], Array], start: Array, stride: float
) -> Array:
    """The height of the peak of |function| above each start, by steps along the piece's edges.

    Only the order of values matters, so a Gaussian is climbed from where it is 1e-300.
    """
    corners = np.eye(pieces.dim + 1)
    moves = np.array([0 * corners[0], *(a - b for a, b in permutations(corners, 2))])
    strides = np.full(len(pieces), stride)
    rows = np.arange(len(pieces))
    here = start
    for _ in range(CLIMB_STEPS):
        trials = (here[:, None] + strides[:, None, None] * moves).clip(0)
        trials /= trials.sum(axis=2, keepdims=True)
        heights = np.abs(_values(function, pieces.position(trials)))
        best = heights.argmax(axis=1)
        here = trials[rows, best]
        strides[best == 0] /= 2
    return heights.max(axis=1)


def split_at_spots(pieces: Pieces, mesh: Mesh, spots: Array, probes: float) -> Pieces:
    """Split the cells down to the width of those boxes, (n, 2, d), that probes could miss."""
    widths = np.linalg.norm(spots[:, 1] - spots[:, 0], axis=1)
    is_narrow = widths * probes ** (1 / mesh.dim) < SPOT_PROBES * mesh.diameter
    if not is_narrow.any():
        return pieces
    rows, xi = mesh.search(spots[is_narrow].mean(axis=1))
    widths = widths[is_narrow][rows >= 0]
    weights = barycentric(xi[rows >= 0])  # of each spot, in the piece that is in its row
    rows = rows[rows >= 0]
    sizes = mesh.edge_lengths().max(axis=1)[rows]
    to_children = np.linalg.inv(children(mesh.dim))
    done = []
    while (is_wide := sizes > widths).any():
        parents, rows = np.unique(rows[is_wide], return_inverse=True)
        done.append(pieces[~np.isin(np.arange(len(pieces)), parents)])
        pieces = pieces[parents].split()
        in_each = np.einsum("si,cij->scj", weights[is_wide], to_children)
        child = in_each.min(axis=2).argmax(axis=1)
        weights = in_each[np.arange(len(child)), child]
        rows = rows * len(to_children) + child
        sizes = sizes[is_wide] / 2
        widths = widths[is_wide]
    return Pieces.joined([*done, pieces])
