"""Which level functions may vanish in each piece, and along which edges they are monotone.

Each level is interpolated in Bernstein's basis. Its coefficients bound the polynomial, and
their differences bound its slope along each edge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product
from math import factorial
from typing import TypeAlias

import numpy as np

from ...linalg.arrays import Array
from .pieces import Pieces, simplex_rule

# points (..., d) -> (..., levels)
Levels: TypeAlias = Callable[[Array], Array]

DEGREE = 4  # exact for a quadric in a cell that is curved to second order
MARGIN = 4  # times the misfit at a few points, as a bound on the misfit everywhere
ROUND_OFF = 1e-13  # of the coordinates: a point so near a zero of a level is on it
FLAT = 100  # times the round-off: a level that changes less along an edge is constant there
SMOOTH = 1e-3  # of a level's range: a larger misfit may be that of a kink
UNRESOLVED = 0.1  # of a level's range: a larger misfit is more than a kink makes
HUGE = 1e150  # stands for an infinite level, and can still be squared


@dataclass(frozen=True)
class Survey:
    """A survey says how the zeros of the levels pass through each of n pieces."""

    active: Array  # (n, levels): the level may vanish in the piece
    noise: Array  # (n, levels): smaller values are zero
    order: Array  # (n, k + 1): the corners, such that lines along the last edge cross the zeros
    hidden: Array  # (n,): a zero may lie between those lines, so the piece should be split

    def __getitem__(self, rows: Array) -> "Survey":
        return Survey(self.active[rows], self.noise[rows], self.order[rows], self.hidden[rows])

    @property
    def is_whole(self) -> Array:
        """(n,): no level cuts the piece."""
        return self.active.sum(axis=1) == 0


def finite_levels(levels: Levels, x: Array) -> Array:
    with np.errstate(all="ignore"):
        values = np.asarray(levels(x), float)
    if np.abs(values).max(initial=0) <= HUGE:
        return values
    return np.nan_to_num(values).clip(-HUGE, HUGE)


@cache
def _exponents(dim: int, degree: int) -> Array:
    return np.array([a for a in product(range(degree + 1), repeat=dim + 1) if sum(a) == degree])


def _bernstein(points: Array) -> Array:
    exponents = _exponents(points.shape[1] - 1, DEGREE)
    scales = factorial(DEGREE) / np.vectorize(factorial)(exponents).prod(axis=1)
    return scales * (points[:, None] ** exponents).prod(axis=2)


@cache
def _tables(dim: int) -> tuple[Array, Array, Array]:
    """The nodes and then some checks; the maps from nodal values to coefficients and checks."""
    nodes = _exponents(dim, DEGREE) / DEGREE
    checks = simplex_rule(dim, DEGREE + 2)[0]
    to_coefficients = np.linalg.inv(_bernstein(nodes))
    return np.vstack([nodes, checks]), to_coefficients, _bernstein(checks) @ to_coefficients


@cache
def _rows(dim: int, corners: tuple[int, ...], raised: int | None = None) -> Array:
    """The coefficients on the face with these corners; or those with some power of `raised`.

    Those for two raised corners pair up in order, and differ by the slope along that edge.
    """
    exponents = _exponents(dim, DEGREE)
    chosen = exponents[:, list(corners)].sum(axis=1) == DEGREE
    if raised is not None:
        chosen &= exponents[:, raised] > 0
    return np.flatnonzero(chosen)


class _Interpolants:
    """These are the Bernstein interpolants of all levels on all pieces."""

    def __init__(self, pieces: Pieces, levels: Levels) -> None:
        self.dim = pieces.dim
        points, to_coefficients, to_checks = _tables(self.dim)
        x = pieces.position(points)
        values = np.moveaxis(finite_levels(levels, x), 1, 0)
        nodal, checks = np.split(values, [len(to_coefficients)])
        self.range = np.ptp(values, axis=0)
        size = np.ptp(x, axis=1).max(axis=1)
        distance = np.maximum(np.abs(x).max(axis=(1, 2)), size)
        self.noise = ROUND_OFF * self.range * (distance / size)[:, None]
        self.coefficients = np.tensordot(to_coefficients, nodal, 1)
        misfit = np.abs(np.tensordot(to_checks, nodal, 1) - checks).max(axis=0)
        self.misfit = np.where(misfit > self.noise, misfit, 0)

    def bounds(self, corners: tuple[int, ...]) -> tuple[Array, Array]:
        on_face = self.coefficients[_rows(self.dim, corners)]
        margin = MARGIN * self.misfit
        return on_face.min(axis=0) - margin, on_face.max(axis=0) + margin

    def may_cross(self, corners: tuple[int, ...]) -> Array:
        lowest, highest = self.bounds(corners)
        return (lowest < -self.noise) & (highest > self.noise)

    def parts_corners(self, corners: tuple[int, ...]) -> Array:
        values = self.coefficients[[_rows(self.dim, (corner,))[0] for corner in corners]]
        return (values.min(axis=0) < -self.noise) & (values.max(axis=0) > self.noise)

    def slopes(self, corners: tuple[int, ...]) -> tuple[Array, Array]:
        """Bounds on the modulus of the slope along the last edge of a face.

        The lower one is negative if the slope may change sign.
        """
        start, end = (self.coefficients[_rows(self.dim, corners, c)] for c in corners[-2:])
        lowest = (end - start).min(axis=0)
        highest = (end - start).max(axis=0)
        return np.maximum(lowest, -highest), np.maximum(highest, -lowest)

    def steadiness(self, corners: tuple[int, ...]) -> Array:
        """1 if the slope along the last edge is constant, and negative if it may change sign."""
        least, most = self.slopes(corners)
        flat = FLAT * self.noise + np.finfo(float).tiny
        return (least + flat) / (most + flat)


def survey(pieces: Pieces, levels: Levels | None, surface: bool = False) -> Survey:
    """With `surface`, the zeros of the first level are wanted, and not only its two sides.

    A zero along a face then belongs to the piece on its positive side.
    """
    everything = tuple(range(pieces.dim + 1))
    order = np.tile(everything, (len(pieces), 1))
    hidden = np.zeros(len(pieces), bool)
    if levels is None:
        return Survey(np.zeros((len(pieces), 0), bool), np.zeros((len(pieces), 0)), order, hidden)
    fit = _Interpolants(pieces, levels)
    active = fit.may_cross(everything)
    if surface:
        lowest, highest = fit.bounds(everything)
        active[:, 0] = ((lowest <= fit.noise) & (highest > fit.noise))[:, 0]
        active &= active[:, :1]
    cut = np.flatnonzero(active.any(axis=1))
    if len(cut):
        order[cut], hidden[cut] = _best_order(
            _Interpolants(pieces[cut], levels), active[cut], surface
        )
    return Survey(active, fit.noise, order, hidden)


def _best_order(fit: _Interpolants, active: Array, surface: bool) -> tuple[Array, Array]:
    everything = tuple(range(fit.dim + 1))
    orders = [order for order in permutations(everything) if order[-2] < order[-1]]
    # The zeros beside a kink are found from the kink's own level, where that is in the piece.
    beside_kink = fit.misfit > SMOOTH * fit.range
    beside_kink &= (fit.parts_corners(everything) & ~beside_kink).any(axis=1, keepdims=True)
    scores = []
    hidden = []
    for order in orders:
        score = np.where(active, fit.steadiness(order), 1)
        unseen = score <= 0
        if surface:  # the lines must cross it, so a constant slope of zero will not do
            score[:, 0] = DEGREE * fit.slopes(order)[0][:, 0] / fit.range[:, 0]
        if fit.dim == 3:  # the lines end on two faces, which are swept by lines in their turn
            for face in (order[:3], (*order[:2], order[3])):
                on_face = np.where(active & fit.may_cross(face), fit.steadiness(face), 1)
                unseen |= on_face <= 0
                score = np.minimum(score, on_face)
        scores.append(score.min(axis=1))
        hidden.append((unseen & ~beside_kink).any(axis=1))
    best = np.argmax(scores, axis=0)
    unresolved = (active & (fit.misfit > UNRESOLVED * fit.range)).any(axis=1)
    return np.array(orders)[best], np.array(hidden)[best, np.arange(len(best))] | unresolved
