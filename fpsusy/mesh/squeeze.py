"""The chart of cells that are squeezed towards some of their corners."""

import numpy as np

from ..linalg.arrays import Array
from .geometry import Chart, Geometry, edge_bubbles

TINY = 1e-20  # a weight far below round-off and far above a complex step, which avoids 0/0


class Squeeze(Chart, tag="squeeze"):
    """This chart draws each cell of `base` towards its `marked` corners, (cells, d + 1).

    Its coordinates are barycentric. A point with the weight s on the other corners gets s². The
    middles of the edges between those other corners then move by `shifts`, (cells, edges, d).
    """

    pinches = True

    def __init__(self, base: Geometry, marked: Array, shifts: Array, degree: int = 0) -> None:
        self.base = base
        self.marked = marked
        self.shifts = shifts
        self.degree = degree

    def __call__(self, y: Array, patches: Array) -> Array:
        drawn = y * (self._away(y, patches) + self.marked[patches, None])
        return self.base.position(patches, drawn[..., 1:]) + edge_bubbles(y) @ self.shifts[patches]

    def pinched(self, corners: Array, patches: Array) -> Array:
        return self._away(corners, patches)[..., 0] == 0

    def undrawn(self, drawn: Array, patches: Array) -> Array:
        """The coordinates that are drawn to these. Behind the marked corners there are none, and
        it goes on continuously.
        """
        away = self._away(drawn, patches)
        least = self._away(np.sign(drawn.real) * drawn, patches) / 2
        root = np.sqrt(np.where(away.real > least.real, away, least) + TINY)
        return drawn / (root + self.marked[patches, None])

    def _away(self, y: Array, patches: Array) -> Array:
        """(cells, points, 1): the weight on the corners that are not marked."""
        return y @ (1.0 - self.marked[patches, :, None])


class Unsqueezed(Chart):
    """This chart has the cells of a `Squeeze`, in coordinates that are spread evenly over them."""

    def __init__(self, squeeze: Squeeze) -> None:
        self.squeeze = squeeze

    def __call__(self, y: Array, patches: Array) -> Array:
        squeeze = self.squeeze
        bubbles = edge_bubbles(squeeze.undrawn(y, patches))
        return squeeze.base.position(patches, y[..., 1:]) + bubbles @ squeeze.shifts[patches]
