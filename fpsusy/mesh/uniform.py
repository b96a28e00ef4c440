"""Halve every edge at once, into cells that are as shapely as their parents."""

from functools import cache

import numpy as np

from ..linalg.arrays import Array
from .blocks import subsimplices
from .topology import find_rows

TIED_DIGITS = 9  # lengths that agree so far are equal, whatever round-off says
# Orders of a tetrahedron's corners. Each gives another diagonal of the octahedron at its heart.
_ORDERS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])


@cache
def _ends(dim: int) -> Array:
    """(children, corners, 2): the two corners of the parent between which each corner lies."""
    weights = subsimplices(dim, 2) if dim else np.array([[[2]]])
    return np.stack([weights.argmax(axis=2), dim - weights[..., ::-1].argmax(axis=2)], axis=-1)


def shortest_diagonals(vertices: Array) -> Array:
    """For cells with these vertices, (n, d + 1, d), the best order of the corners."""
    if vertices.shape[1] < 4:
        return np.broadcast_to(np.arange(vertices.shape[1]), vertices.shape[:2])
    # The diagonal joins the middles of the edges 02 and 13.
    diagonals = np.array([1, -1, 1, -1]) @ vertices[:, _ORDERS]
    return _ORDERS[np.log((diagonals**2).sum(axis=2)).round(TIED_DIGITS).argmin(axis=1)]


def subdivided(
    simplices: Array, corners: Array, edges: Array, first: int
) -> tuple[Array, Array, Array]:
    """The children, their corners and their parents. Edge i gets the vertex `first + i`."""
    count, size = simplices.shape
    ends = _ends(size - 1)
    pairs = np.sort(simplices[:, ends]).reshape(-1, 2)
    children = np.where(pairs[:, 0] == pairs[:, 1], pairs[:, 0], first + find_rows(edges, pairs))
    places = (corners[:, ends[..., 0]] + corners[:, ends[..., 1]]) / 2
    parents = np.repeat(np.arange(count), len(ends))
    return children.reshape(-1, size), places.reshape(len(parents), *corners.shape[1:]), parents
