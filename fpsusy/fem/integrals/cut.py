"""Gauss rules on simplices that level functions cut, by reduction of the dimension.

A piece is 1 ≥ t_1 ≥ ... ≥ t_k ≥ 0. The integral over t_k is split at the zeros of the levels.
What it gives is smooth in t_(k-1), except where a zero leaves through an end of the line or
meets another zero, so the next integral is split there; and so on outwards. See Saye, SIAM J.
Sci. Comput. 37, A993 (2015).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array
from ...mesh.geometry import barycentric, inverse, quadrature
from .levels import Levels, Survey, finite_levels
from .pieces import Pieces, simplex_rule
from .roots import roots

# Samples along a line in search of zeros, by dimension. In 1D there are few lines to pay for.
INTERVALS = {1: 32, 2: 6, 3: 3}
SHORTEST = 1e-13  # of a line: a shorter segment lies between two copies of one zero
NEWTON_STEPS = 8  # the levels are nearly linear in a piece, or it will be split anyway
NEWTON_DIFFERENCE = 1e-6  # for the Jacobian, whose error only slows the convergence
SETTLED = 1e-9  # a last step of Newton's so small means that the levels do meet
SLOPE_STEP = 1e-3  # in differences of fourth order, truncation and round-off are near 1e-12
# By dimension: a graded rule's points approach the ends as this power. An even one makes √x and
# 1/√x smooth; a higher one does more for log x, but needs more points than 3D affords.
GRADING = {1: 4, 2: 4, 3: 2}
BATCH_POINTS = 200_000  # before the cuts multiply them

# Where an inner coordinate is: at either end of its line, or wherever two levels meet.
LOWER, UPPER, FREE = range(3)


def barycentric_of(t: Array) -> Array:
    """(..., k + 1), from the ordered coordinates (..., k)."""
    return -np.diff(t, axis=-1, prepend=1, append=0)


class Scheme(NamedTuple):
    """A scheme is the rule for each segment: Gauss's of a degree, on so many equal panels.

    A `graded` one crowds its points towards the ends, for singularities there.
    """

    degree: int
    graded: bool = False
    panels: int = 1

    def power(self, dim: int) -> int:
        return GRADING[dim] if self.graded else 1

    def size(self, dim: int) -> int:
        """About the number of points in a piece with one segment on each line."""
        return (self.panels * (self.power(dim) * self.degree // 2 + 1)) ** dim


@lru_cache(maxsize=256)
def _line_rule(degree: int, power: int, panels: int) -> tuple[Array, Array]:
    """A rule on [0, 1], after a change of variable that is this power at both ends."""
    from scipy.special import beta, betainc  # it takes 4 MB, and is seldom needed

    nodes, weights = quadrature(1, power * degree)
    s = (np.arange(panels)[:, None] + nodes[:, 0]).ravel() / panels
    slopes = (s * (1 - s)) ** (power - 1) / beta(power, power)
    return betainc(power, power, s), np.tile(weights, panels) * slopes / panels


@dataclass(frozen=True)
class CutPieces:
    """These pieces are each cut by the same number of levels, and have their corners in order."""

    rows: Array  # (n,): their places among the surveyed pieces
    pieces: Pieces
    levels: Levels | None
    chosen: Array  # (n, m): the levels that cut each piece
    noise: Array  # (n, m)
    scheme: Scheme

    def values(self, rows: Array, t: Array) -> Array:
        """(points, m): the levels at one point t of each of these pieces."""
        return self._levels_at(rows, self._in_chart(rows, t))

    @cached_property
    def _frames(self) -> Array:
        """(k + 1, c, n): each piece's first corner, and its step for each t, in the chart."""
        corners = barycentric(self.pieces.corners) @ self.pieces.geometry.corners[self.pieces.cells]
        return np.ascontiguousarray(np.diff(corners, axis=1, prepend=0).transpose(1, 2, 0))

    def _in_chart(self, rows: Array, t: Array) -> Array:
        """(c, points): the coordinates of the chart, which are linear in t."""
        origins, *steps = self._frames.take(rows, axis=2)
        return sum((step * along for step, along in zip(steps, t.T, strict=True)), origins)

    def _levels_at(self, rows: Array, y: Array) -> Array:
        assert self.levels is not None
        geometry = self.pieces.geometry
        x = y.T
        if geometry.chart is not None:
            x = geometry.chart(x[:, None], geometry.patches[self.pieces.cells[rows]])[:, 0]
        values = finite_levels(self.levels, x)
        if values.shape[1] == self.chosen.shape[1]:
            return values
        return np.take_along_axis(values, self.chosen[rows], axis=1)

    def volume_rule(self) -> tuple[Array, Array, Array]:
        """Segments on which no level changes sign: their pieces, t (n, q, k), weights (n, q)."""
        return self._segments(*self._lines(self.pieces.dim - 1))

    def surface_rule(self) -> tuple[Array, Array, Array]:
        """Zeros of the first level: their pieces, t (n, k), and vector areas in t, (n, k)."""
        dim = self.pieces.dim
        rows, outer, weights = self._lines(dim - 1)
        lines, at, which = self._roots(rows, outer, ())
        lines = lines[which == 0]
        t = _completed(outer[lines], at[which == 0], ())
        if not len(lines):
            return lines, t, t
        slopes = np.column_stack([self._slope(rows[lines], t, axis) for axis in range(dim)])
        across = np.abs(slopes[:, -1])
        scale = np.divide(weights[lines], across, np.zeros(len(lines)), where=across > 0)
        return rows[lines], t, scale[:, None] * slopes

    def _slope(self, rows: Array, t: Array, axis: int) -> Array:
        step = SLOPE_STEP * np.eye(t.shape[1])[axis]
        f = {n: self.values(rows, t + n * step)[:, 0] for n in (-2, -1, 1, 2)}
        return (8 * (f[1] - f[-1]) - (f[2] - f[-2])) / (12 * SLOPE_STEP)

    def _lines(self, depth: int) -> tuple[Array, Array, Array]:
        """The rule for the first `depth` coordinates: pieces, t (n, depth) and weights (n,)."""
        rows = np.arange(len(self.pieces))
        outer = np.empty((len(rows), 0))
        weights = np.ones(len(rows))
        for axis in range(depth):
            rows, t, weights = self._segments(rows, outer, weights)
            rows = np.repeat(rows, t.shape[1])
            outer = t.reshape(-1, axis + 1)
            weights = weights.ravel()
        return rows, outer, weights

    def _segments(self, rows: Array, outer: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Gauss points for the next coordinate, between the breaks of each line."""
        lines, at = map(np.concatenate, zip(*self._breaks(rows, outer), strict=True))
        order = np.lexsort((at, lines))
        at = at[order]
        starts = np.flatnonzero(np.diff(at) > SHORTEST)  # from one line to the next, it falls
        lines = lines[order][starts]
        lengths = np.diff(at)[starts, None]
        inner = self.pieces.dim - outer.shape[1] - 1
        nodes, gauss = _line_rule(
            self.scheme.degree + inner, self.scheme.power(self.pieces.dim), self.scheme.panels
        )
        reach = _reach(outer)[lines, None]
        t = np.empty((len(lines), len(gauss), outer.shape[1] + 1))
        t[..., :-1] = outer[lines, None]
        t[..., -1] = reach * (at[starts, None] + lengths * nodes)
        return rows[lines], t, weights[lines, None] * reach * lengths * gauss

    def _breaks(self, rows: Array, outer: Array) -> Iterator[tuple[Array, Array]]:
        """Lines, and the fractions of them at which the inner integral is not smooth."""
        dim = self.pieces.dim
        count = len(rows)
        yield np.arange(count), np.zeros(count)
        yield np.arange(count), np.ones(count)
        if not self.chosen.size:
            return
        for places in product((LOWER, UPPER, FREE), repeat=dim - outer.shape[1] - 1):
            if places[:1] == (LOWER,) and set(places) != {LOWER}:
                continue  # the inner line has no length there
            if FREE not in places:
                yield self._roots(rows, outer, places)[:2]
                continue
            for meeting in combinations(range(self.chosen.shape[1]), 1 + places.count(FREE)):
                yield self._meetings(rows, outer, places, list(meeting))

    def _roots(
        self, rows: Array, outer: Array, places: tuple[int, ...]
    ) -> tuple[Array, Array, Array]:
        starts = self._in_chart(rows, _completed(outer, np.zeros(len(rows)), places))
        spans = self._in_chart(rows, _completed(outer, np.ones(len(rows)), places)) - starts

        def along(lines: Array, at: Array) -> Array:
            y = starts.take(lines, axis=1) + at * spans.take(lines, axis=1)
            return self._levels_at(rows[lines], y)

        return roots(along, self.noise[rows], INTERVALS[self.pieces.dim])

    def _meetings(
        self, rows: Array, outer: Array, places: tuple[int, ...], meeting: list[int]
    ) -> tuple[Array, Array]:
        """Where these levels all vanish, by Newton's method in the next and the free t."""
        reach = _reach(outer)
        lines = np.arange(len(rows))
        size = len(meeting)
        unknowns = reach[:, None] * np.arange(size, 0, -1) / (size + 1)
        moved = np.zeros(len(lines))

        def residual(u: Array) -> Array:
            t = _completed(outer[lines], u[:, 0] / reach[lines], places, u[:, 1:])
            return self.values(rows[lines], t)[:, meeting]

        for _ in range(NEWTON_STEPS):
            here = residual(unknowns)
            changes = [residual(unknowns + h) - here for h in NEWTON_DIFFERENCE * np.eye(size)]
            with np.errstate(all="ignore"):  # parallel levels never meet
                step = (inverse(np.stack(changes, axis=2)) @ here[..., None])[..., 0]
            step *= NEWTON_DIFFERENCE
            moved = np.abs(step).max(axis=1)
            near = moved < size
            lines = lines[near]
            moved = moved[near]
            inside = (unknowns - step)[near].clip(0, reach[lines, None])
            unknowns = np.minimum.accumulate(inside, axis=1)
            if not len(lines) or moved.max() < SETTLED:
                break
        return lines[moved < SETTLED], (unknowns[:, 0] / reach[lines])[moved < SETTLED]


def _reach(outer: Array) -> Array:
    """The largest value of the next coordinate."""
    return outer[:, -1] if outer.shape[1] else np.ones(len(outer))


def _completed(
    outer: Array, at: Array, places: tuple[int, ...], free: Array | None = None
) -> Array:
    """All coordinates: the outer ones, the next at a fraction of its line, and the inner ones."""
    columns = [*outer.T, at * _reach(outer)]
    given = [] if free is None else list(free.T)
    for place in places:
        if place == FREE:
            columns.append(given.pop(0))
        else:
            columns.append(columns[-1] if place == UPPER else np.zeros(len(at)))
    return np.column_stack(columns)


def cut_pieces(
    pieces: Pieces, levels: Levels | None, found: Survey, scheme: Scheme
) -> Iterator[CutPieces]:
    """The pieces in which some level may vanish, or all for a graded scheme, in bounded batches."""
    counts = found.active.sum(axis=1)
    batch = max(1, BATCH_POINTS // scheme.size(pieces.dim))
    for count in np.unique(counts if scheme.graded else counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for rows in np.split(alike, range(batch, len(alike), batch)):
            corners = pieces.corners[rows[:, None], found.order[rows]]
            chosen = np.nonzero(found.active[rows])[1].reshape(len(rows), count)
            ordered = Pieces(pieces.geometry, pieces.cells[rows], corners)
            yield CutPieces(
                rows, ordered, levels, chosen, found.noise[rows[:, None], chosen], scheme
            )


def rules(
    pieces: Pieces, levels: Levels | None, found: Survey, scheme: Scheme
) -> Iterator[tuple[Array, Array, Array]]:
    """Rules that respect the levels: the piece of each set of points, xi, and the weights.

    These sum to the volume of the reference simplex over a piece. Graded schemes are for
    singularities on the faces of the pieces and on the zeros of the levels.
    """
    for cut in cut_pieces(pieces, levels, found, scheme):
        rows, t, weights = cut.volume_rule()
        corners = cut.pieces.corners[rows]
        yield cut.rows[rows], corners[:, :1] + t @ np.diff(corners, axis=1), weights
    whole = np.flatnonzero(found.is_whole)
    if len(whole) and not scheme.graded:
        points, weights = simplex_rule(pieces.dim, scheme.degree)
        yield whole, pieces[whole].xi(points), np.broadcast_to(weights, (len(whole), len(weights)))
