"""Find the cell and the reference coordinates of many points at once."""

import numpy as np

from ..linalg.arrays import Array, chunks
from .geometry import Geometry, barycentric, inverse, times
from .topology import local_entities

ON_THE_WALL = 1e-6  # in cell widths: a wall point typed to seven digits still counts as inside
NEWTON_STEPS = 12


class Locator:
    """A binary tree of bounding boxes, so that graded and stretched cells cost no more."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        vertices = geometry.vertices()
        self.origins = vertices[:, 0]
        self.inverses = inverse((vertices[:, 1:] - vertices[:, :1]).swapaxes(1, 2))
        lower, upper = vertices.min(axis=1), vertices.max(axis=1)
        margin = 4 * ON_THE_WALL * (upper - lower)
        if geometry.chart:
            chords = vertices[:, local_entities(geometry.dim, 1)].mean(axis=2)
            margin += 2 * np.abs(geometry.midpoints() - chords).max(axis=1)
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
        cells, xi = np.full(len(points), -1), np.zeros(points.shape)
        for part in chunks(len(points), 64):
            self._search(points[part], cells[part], xi[part])
        return cells, xi

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For points that miss the mesh by a hair: the likeliest cell, or -1."""
        cells, xi = np.full(len(points), -1), np.zeros(points.shape)
        which, cell, guess, order = self._guesses(points)
        best = order[np.diff(which[order], prepend=-1) > 0]
        weights = barycentric(self._invert(cell[best], points[which[best]], guess[best])).clip(0)
        cells[which[best]], xi[which[best]] = (
            cell[best],
            weights[:, 1:] / weights.sum(axis=1)[:, None],
        )
        return cells, xi

    def _guesses(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Pairs of a point and a cell, the coordinates were it straight, and their order."""
        which, cell = self._candidates(points)
        guess = np.einsum("cij,cj->ci", self.inverses[cell], points[which] - self.origins[cell])
        return which, cell, guess, np.lexsort((-barycentric(guess).min(axis=1), which))

    def _search(self, points: Array, cells: Array, xi: Array) -> None:
        which, cell, guess, order = self._guesses(points)
        while len(order):  # try each point's likeliest cell, then its next
            first = np.diff(which[order], prepend=-1) > 0
            trial = order[first]
            found = self._invert(cell[trial], points[which[trial]], guess[trial])
            inside = barycentric(found).min(axis=1) >= -ON_THE_WALL
            cells[which[trial[inside]]], xi[which[trial[inside]]] = (
                cell[trial[inside]],
                found[inside],
            )
            if self.geometry.chart is None:
                return
            order = order[~first & (cells[which[order]] < 0)]

    def _candidates(self, points: Array) -> tuple[Array, Array]:
        which, node = np.arange(len(points)), np.zeros(len(points), np.int64)
        for depth, (lower, upper) in enumerate(self.levels):
            if depth:
                which, node = np.repeat(which, 2), (2 * node[:, None] + (0, 1)).ravel()
            for x, low, high in zip(points.T, lower, upper, strict=True):
                at = x[which]
                keep = (low[node] <= at) & (at <= high[node])
                which, node = which[keep], node[keep]
        return which, self.leaves[node]

    def _invert(self, cells: Array, points: Array, xi: Array) -> Array:
        """Newton's method on the chart; where it does not settle the answer is far outside."""
        if self.geometry.chart is None:
            return xi
        xi, moving = xi.clip(0, 1)[:, None], np.arange(len(xi))
        for _ in range(NEWTON_STEPS):
            miss = points[moving, None] - self.geometry.position(cells[moving], xi[moving])
            with np.errstate(all="ignore"):  # the chart may fold beyond the cell
                step = times(inverse(self.geometry.jacobian(cells[moving], xi[moving])), miss)
            xi[moving] = np.nan_to_num(xi[moving] + step).clip(-0.5, 1.5)
            size = np.abs(step).max(axis=(1, 2))
            outside = barycentric(xi[moving, 0]).min(axis=1) < -size - ON_THE_WALL
            moving = moving[~(size < 1e-8) & ~outside]
            if not len(moving):
                break
        xi[moving] = -1
        return xi[:, 0]


def _kd_order(centres: Array) -> Array:
    """Cell numbers, padded to a power of two, such that each half of any subtree is compact."""
    depth = int(len(centres) - 1).bit_length()
    order = np.arange(2**depth) * len(centres) // 2**depth
    for level in range(depth):
        groups = order.reshape(2**level, -1)
        sample = centres[groups[:, :: max(1, groups.shape[1] // 16)]]
        along = centres[groups, np.ptp(sample, axis=1).argmax(axis=1)[:, None]]
        order = np.take_along_axis(groups, along.argpartition(groups.shape[1] // 2, axis=1), 1)
    return order.ravel()
