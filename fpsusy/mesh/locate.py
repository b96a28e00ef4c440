"""Find the cell and the reference coordinates of many points at once."""

import numpy as np

from ..linalg.arrays import Array, chunks
from .geometry import (
    ALL,
    Geometry,
    barycentric,
    inverse,
    reference_entities,
    times,
    whole_patches,
)
from .squeeze import Squeeze, Unsqueezed
from .topology import ranges

ON_THE_WALL = 1e-6  # in cell widths: a wall point typed to seven digits still counts as inside
NEWTON_STEPS = 12  # from the straight cell's guess, three or four do unless the cell nearly folds
SEARCH_COST = 64  # numbers for each point: a few candidate cells, each with its matrix
SETTLED = 1e-7  # a step of Newton's method, whose square is round-off
REMEMBERED = 100_000  # points of the last search, which each order repeats: a few megabytes
BULGE = 2.4  # a cell bulges by less than this many times its edges, where those are sampled
EDGE_SAMPLES = ([0.3, 0.7], [0.7, 0.3])  # two, since an edge may be shaped like an S
SLACK = 4 * ON_THE_WALL  # of a cell's box, so that it holds the points that count as on a wall
AXIS_SAMPLES = 16  # of the cells in a box, which are enough to tell its longest axis


class Locator:
    """A locator is a binary tree of bounding boxes, so that graded cells cost no more."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self._last: tuple[Array, Array, Array] | None = None
        vertices = geometry.vertices()
        self.origins = vertices[:, 0]
        self.inverses = inverse((vertices[:, 1:] - vertices[:, :1]).swapaxes(1, 2))
        lower = vertices.min(axis=1)
        upper = vertices.max(axis=1)
        self.widths = (upper - lower).max(axis=1)
        margin = SLACK * (upper - lower)
        if geometry.chart:
            edges = reference_entities(geometry.dim, 1)
            bulges = np.zeros(margin.shape)
            for weights in EDGE_SAMPLES:
                xi = weights @ edges
                ways = geometry.position(ALL, xi) - barycentric(xi) @ vertices
                bulges = np.maximum(bulges, np.abs(ways).max(axis=1))
            margin += BULGE * bulges
        self.leaves = _kd_order((lower + upper) / 2)
        self.levels = [((lower - margin)[self.leaves].T, (upper + margin)[self.leaves].T)]
        while self.levels[0][0].shape[1] > 1:
            lower, upper = self.levels[0]
            merged = (
                np.minimum(lower[:, ::2], lower[:, 1::2]),
                np.maximum(upper[:, ::2], upper[:, 1::2]),
            )
            self.levels.insert(0, merged)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The cell of each point, or -1 outside, and the reference coordinates there."""
        last = self._last
        if last is not None and np.array_equal(points, last[0]):
            return last[1].copy(), last[2].copy()
        cells = np.full(len(points), -1)
        xi = np.zeros(points.shape)
        for part in chunks(len(points), SEARCH_COST):
            self._search(points[part], cells[part], xi[part])
        if len(points) <= REMEMBERED:
            self._last = (points.copy(), cells.copy(), xi.copy())
        return cells, xi

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For points that miss the mesh by a hair: the likeliest cell, or -1."""
        cells = np.full(len(points), -1)
        xi = np.zeros(points.shape)
        which, cell, guess, ranks = self._guesses(points)
        best = ranks == 0
        weights = barycentric(self._invert(cell[best], points[which[best]], guess[best])).clip(0)
        cells[which[best]] = cell[best]
        xi[which[best]] = weights[:, 1:] / weights.sum(axis=1)[:, None]
        return cells, xi

    def _guesses(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Pairs of a point and a cell, the coordinates were it straight, and the cell's rank."""
        which, cell = self._candidates(points)
        guess = np.einsum("cij,cj->ci", self.inverses[cell], points[which] - self.origins[cell])
        order = np.lexsort((-barycentric(guess).min(axis=1), which))
        which = which[order]
        return (
            which,
            cell[order],
            guess[order],
            np.arange(len(which)) - np.searchsorted(which, which),
        )

    def _search(self, points: Array, cells: Array, xi: Array) -> None:
        """Try each point's likeliest cell, and then ever more of the others at once."""
        which, cell, guess, ranks = self._guesses(points)
        tried = 0
        while True:
            limit = 3 * tried + 1
            trial = np.flatnonzero((tried <= ranks) & (ranks < limit) & (cells[which] < 0))
            if not len(trial):
                return
            found = self._invert(cell[trial], points[which[trial]], guess[trial])
            inside = barycentric(found).min(axis=1) >= -ON_THE_WALL
            hits = np.flatnonzero(inside)
            hits = hits[np.diff(which[trial[hits]], prepend=-1) > 0]
            cells[which[trial[hits]]] = cell[trial[hits]]
            xi[which[trial[hits]]] = found[hits]
            if self.geometry.chart is None:
                return
            tried = limit

    def _candidates(self, points: Array) -> tuple[Array, Array]:
        which = np.arange(len(points))
        node = np.zeros(len(points), np.int64)
        for depth, (lower, upper) in enumerate(self.levels):
            if depth:
                which = np.repeat(which, 2)
                node = (2 * node[:, None] + (0, 1)).ravel()
            for x, low, high in zip(points.T, lower, upper, strict=True):
                at = x[which]
                keep = (low[node] <= at) & (at <= high[node])
                which = which[keep]
                node = node[keep]
        return which, self.leaves[node]

    def _invert(self, cells: Array, points: Array, guess: Array) -> Array:
        """Newton's method on the chart; where it does not settle the answer is far outside.

        Across a thin cell the steps may be many times its thickness, so they are judged in space.
        """
        if self.geometry.chart is None:
            return guess
        weights = barycentric(guess).clip(0)
        xi = (weights[:, 1:] / weights.sum(axis=1, keepdims=True))[:, None]
        moving = np.arange(len(xi))
        for _ in range(NEWTON_STEPS):
            own = cells[moving]
            with np.errstate(all="ignore"):  # the chart may fold beyond the cell
                miss = points[moving, None] - self.geometry.position(own, xi[moving])
                inverses = inverse(self.geometry.jacobian(own, xi[moving]))
                step = times(inverses, miss)
                distance = np.abs(miss).max(axis=(1, 2))
                xi[moving] += step
                size = np.abs(step).max(axis=(1, 2))
                steepness = np.abs(inverses).max(axis=(1, 2, 3))
                doubt = np.minimum(size, 1) + 4 * steepness * distance**2 / self.widths[own]
                depth = barycentric(xi[moving, 0]).min(axis=1)
            lost = ~np.isfinite(doubt) | (distance > 4 * self.widths[own])
            xi[moving[lost]] = -1
            moving = moving[~lost & (doubt > SETTLED) & (depth > -doubt - ON_THE_WALL)]
            if not len(moving):
                break
        xi[moving] = -1
        return xi[:, 0]


class SqueezedLocator:
    """Newton's method goes astray in squeezed cells. So this finds the patch in even coordinates,
    and then the cell among the straight ones that fill it in the chart.
    """

    def __init__(self, geometry: Geometry, chart: Squeeze) -> None:
        self._chart = chart
        self._by_patch = np.argsort(geometry.patches, kind="stable")
        self._patches, self._counts = np.unique(geometry.patches, return_counts=True)
        self._starts = np.cumsum(self._counts) - self._counts
        self._inverses = np.linalg.inv(geometry.corners)
        self._even = Locator(whole_patches(Unsqueezed(chart), self._patches, geometry.dim))

    def __call__(self, points: Array) -> tuple[Array, Array]:
        return self._in_patches(*self._even(points))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        return self._in_patches(*self._even.nearest(points))

    def _in_patches(self, homes: Array, even: Array) -> tuple[Array, Array]:
        cells = np.full(len(homes), -1)
        xi = np.zeros(even.shape)
        found = np.flatnonzero(homes >= 0)
        for part in chunks(len(found), SEARCH_COST * int(self._counts.max())):
            some = found[part]
            cells[some], xi[some] = self._deepest(homes[some], even[some])
        return cells, xi

    def _deepest(self, homes: Array, even: Array) -> tuple[Array, Array]:
        """The cell of its patch in which each point lies deepest; -1 if that part is cut away."""
        drawn = barycentric(even)
        y = self._chart.undrawn(np.stack([drawn, drawn.clip(0)], axis=1), self._patches[homes])
        y /= y.sum(axis=2, keepdims=True)
        rows, places = ranges(self._starts[homes], self._counts[homes])
        cells = self._by_patch[places]
        weights, within_patch = (y[rows] @ self._inverses[cells]).swapaxes(0, 1)
        depths = within_patch.min(axis=1)
        best = np.lexsort((-depths, rows))[np.flatnonzero(np.diff(rows, prepend=-1))]
        return np.where(depths[best] >= -ON_THE_WALL, cells[best], -1), weights[best, 1:]


def locator_for(geometry: Geometry) -> Locator | SqueezedLocator:
    if isinstance(geometry.chart, Squeeze):
        return SqueezedLocator(geometry, geometry.chart)
    return Locator(geometry)


def _kd_order(centres: Array) -> Array:
    """Cell numbers, padded to a power of two, such that each half of any subtree is compact."""
    depth = int(len(centres) - 1).bit_length()
    order = np.arange(2**depth) * len(centres) // 2**depth
    for level in range(depth):
        groups = order.reshape(2**level, -1)
        sample = centres[groups[:, :: max(1, groups.shape[1] // AXIS_SAMPLES)]]
        along = centres[groups, np.ptp(sample, axis=1).argmax(axis=1)[:, None]]
        order = np.take_along_axis(groups, along.argpartition(groups.shape[1] // 2, axis=1), 1)
    return order.ravel()
