"""Many convex polygons in space at once, and their clipping by planes.

Polygons are (n, corners, 2), in the coordinates of their own planes. Spare corners repeat.
"""

import numpy as np

from ..linalg.arrays import Array


class Bisectors:
    """Bisectors are convex polygons, each in the plane that halves a link, which start as squares.

    A point (u, v) of one is at origin + axes · (u, v). In 2D it is a strip of unit height.
    """

    def __init__(self, points: Array, links: Array, radius: Array) -> None:
        a, b = points[links.T]
        self.origins = (a + b) / 2
        normal = (b - a) / np.linalg.norm(b - a, axis=1, keepdims=True)
        square = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
        self.polygons = radius[:, None, None] * square
        if points.shape[1] == 2:
            self.axes = np.stack([normal[:, ::-1] * (1, -1), np.zeros_like(normal)], axis=1)
            self.polygons[..., 1] = square[:, 1] / 2
        else:
            first = np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)])
            first /= np.linalg.norm(first, axis=1, keepdims=True)
            self.axes = np.stack([first, np.cross(normal, first)], axis=1)

    def heights(self, polygons: Array, which: Array, normals: Array, through: Array) -> Array:
        """Of the corners of polygons in the planes `which`, above other planes."""
        slopes = np.einsum("fud,fd->fu", self.axes[which], normals)
        at_origins = ((self.origins[which] - through) * normals).sum(axis=1)
        return np.einsum("fcu,fu->fc", polygons, slopes) + at_origins[:, None]

    def keep_above(self, which: Array, normals: Array, through: Array) -> None:
        """Cut away what is below a plane from each of these polygons."""
        heights = self.heights(self.polygons[which], which, normals, through)
        cut = heights.min(axis=1, initial=1) < 0
        if cut.any():
            clipped = clip(self.polygons[which[cut]], heights[cut])
            corners = max(clipped.shape[1], self.polygons.shape[1])
            self.polygons = _padded(self.polygons, corners)
            self.polygons[which[cut]] = _padded(clipped, corners)


def _padded(polygons: Array, corners: int) -> Array:
    return np.pad(polygons, ((0, 0), (0, corners - polygons.shape[1]), (0, 0)), "edge")


def clip(polygons: Array, heights: Array) -> Array:
    """The part of each convex polygon where the height is positive (Sutherland and Hodgman)."""
    count = len(polygons)
    following = np.roll(polygons, -1, axis=1)
    next_heights = np.roll(heights, -1, axis=1)
    crosses = (heights > 0) != (next_heights > 0)
    t = heights / np.where(crosses, heights - next_heights, np.inf)
    # Each corner may give itself, and then the point at which its side crosses.
    candidates = np.stack([polygons, polygons + t[..., None] * (following - polygons)], axis=2)
    stays = (heights > 0) & (polygons != following).any(axis=2)
    keep = np.stack([stays, crosses], axis=2).reshape(count, -1)
    sizes = keep.sum(axis=1)[:, None]
    corners = np.vstack([candidates.reshape(count, -1, 2)[keep], np.zeros((1, 2))])
    firsts = np.cumsum(sizes, axis=0) - sizes
    places = firsts + np.minimum(np.arange(sizes.max(initial=1)), sizes - 1)
    return corners[np.where(sizes > 0, places, -1)]  # nothing left is the last row, a point


def areas(polygons: Array) -> Array:
    u, v = np.moveaxis(polygons - polygons[:, :1], 2, 0)
    return (u * np.roll(v, -1, axis=1) - v * np.roll(u, -1, axis=1)).sum(axis=1) / 2
