"""A finite box in place of an unbounded one, and its grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...linalg.arrays import Array
from ...mesh.mesh import Mesh
from ...mesh.shapes import FEWEST_PERIODIC_CELLS
from ...values.value import Value

OUTWARDS = np.array([[-1.0], [1.0]])  # of the lower and the upper sides
SLIVER = 0.3  # of a slab: a smaller part of it joins its neighbour
# Of a side's distance from the centre, at each widening. A Gaussian tail needs the first alone,
# and a power law the last.
WIDENINGS = 1.35, 1.8, 3.0, 8.0, 60.0, 1e3, 1e4, 1e4
HOP_WIDENING = 2.5  # each barrier needs its own cells, so a step too far is dear


def hull(*boxes: Array) -> Array:
    """(2, d): the least box round these points or boxes, each (..., d)."""
    points = np.concatenate([box.reshape(-1, box.shape[-1]) for box in boxes])
    return np.array([points.min(axis=0), points.max(axis=0)])


def padded(box: Array, share: float) -> Array:
    """Wider on each side by this share of its width."""
    return box + share * OUTWARDS * (box[1] - box[0])


@dataclass(frozen=True, eq=False)
class Cut(Value, tag="cut"):
    """A question is solved on the `outer` box, and again on the `inner` one to see the error.

    Boxes are (2, d). The cells are small in the `spots`, (n, 2, d), and grow away from them.
    A passage ends on the sides that are marked in `escapes`; the others reflect. `rounds` counts
    how often each side was widened. Where paths `may_hop` over a barrier at the cut, the density
    there says nothing of how many would have left.
    """

    spots: Array
    inner: Array
    outer: Array
    escapes: Array
    rounds: Array
    may_hop: bool = False

    @classmethod
    def of(cls, domain: Mesh, spots: Array, inner: Array, outer: Array) -> Self:
        """With the domain's walls kept, and each box strictly inside the next."""
        spots = spots.clip(*domain.bounds)
        inner = hull(inner, padded(hull(spots), 0.02))
        outer = hull(outer, padded(inner, 0.03))
        inner = np.where(domain.unbounded, inner, domain.vertex_bounds)
        outer = np.where(domain.unbounded, outer, domain.vertex_bounds)
        return cls(spots, inner, outer, np.zeros(inner.shape, bool), np.zeros(inner.shape, int))

    @property
    def sides(self) -> Array:
        """(2, d): those that are no walls."""
        return np.asarray(self.outer != self.inner)

    @property
    def core(self) -> Array:
        """Over which the owed goals are taken, so that none of them grows with the cut."""
        spots = hull(self.spots)
        near = padded(spots, 0.5).clip(*(self.inner + (spots - self.inner) / 1000))
        return np.where(self.sides, near, OUTWARDS * np.inf)

    @property
    def ratios(self) -> Array:
        """(2, d): each side's distance from the centre, over that of the inner box's."""
        centre = self.spots[0].mean(axis=0)
        return (self.outer - centre) / (self.inner - centre)

    def widened(self, sides: Array) -> Self:
        """With these sides, (2, d), further out. The present cut becomes the inner one."""
        centre = self.spots[0].mean(axis=0)
        factors = np.maximum(np.take(WIDENINGS, self.rounds, mode="clip"), self.ratios)
        if self.may_hop:
            factors = np.full(factors.shape, HOP_WIDENING)
        outer = np.where(sides, centre + factors * (self.outer - centre), self.outer)
        inner = np.where(sides, self.outer, self.inner)
        return replace(self, inner=inner, outer=outer, rounds=self.rounds + sides)

    def grid(self, domain: Mesh, across: int, growth: float, fewest: int) -> Mesh:
        """The outer box, with so many cells across each spot. Further out a slab is wider by
        `growth` times its distance from the spot, but none is wider than if the axis had `fewest`.
        """
        lines = list(domain.grid_lines)
        for axis, own in enumerate(domain.grid_lines):
            ends = self.outer[:, axis]
            spots = self.spots[..., axis]
            if domain.unbounded[:, axis].any():
                count = across if domain.is_free else len(own) - 1
                lines[axis] = _graded_line(ends, spots, count, growth, fewest)
            elif domain.is_free:
                count = max(across, FEWEST_PERIODIC_CELLS)
                lines[axis] = _graded_line(ends, np.vstack([spots, ends]), count, growth, 1)
        return domain.regridded(lines, free=True)

    def trimmed(self, mesh: Mesh, sides: Array) -> Mesh:
        """A grid of the outer box, without what lies beyond the inner one on these sides."""
        ends = np.where(sides, self.inner, self.outer)
        core = self.core
        lines = []
        for axis, line in enumerate(mesh.grid_lines):
            lower, upper = ends[:, axis]
            slack = SLIVER * np.diff(line)
            is_kept = (line[1:-1] - slack[:-1] > lower) & (line[1:-1] + slack[1:] < upper)
            is_kept |= (core[0, axis] <= line[1:-1]) & (line[1:-1] <= core[1, axis])
            lines.append(np.concatenate([[lower], line[1:-1][is_kept], [upper]]))
        return mesh.regridded(lines, free=True)


def _graded_line(ends: Array, spots: Array, across: int, growth: float, fewest: int) -> Array:
    """Grid lines between the ends, given the intervals (n, 2) of the spots."""
    widths = (spots[:, 1] - spots[:, 0]) / across
    length = ends[1] - ends[0]

    def spacing(x: Array) -> Array:
        distances = np.maximum(spots[:, :1] - x, x - spots[:, 1:]).clip(0)
        return (widths[:, None] + growth * distances).min(axis=0, initial=length / fewest)

    steps = np.geomspace(widths.min() / 4, length, 8 + int(8 * np.log(length / widths.min())))
    near = spots.reshape(-1, 1) + np.concatenate([-steps, [0], steps])
    x = np.union1d(near.clip(*ends), ends)
    counts = np.append(0, np.cumsum(np.diff(x) / spacing((x[1:] + x[:-1]) / 2)))
    line = np.interp(np.linspace(0, counts[-1], max(round(counts[-1]), 2) + 1), counts, x)
    line[[0, -1]] = ends
    return line
