"""Carry the curvature of second-order cells over to the simplices that they are split into."""

from functools import cache
from itertools import combinations

import basix
import numpy as np

from ..errors import InputError, show_point
from ..linalg.arrays import Array
from .families import CORNERS, VTK_LAYOUTS, corner_lists, edges
from .topology import find_rows, local_entities, unique_rows

STRAIGHT = 1e-9  # of the mesh's extent: a smaller bulge is round-off
MISMATCH = 1e-3  # of an edge's length: far above the rounding of coordinates in a file
# For each family: basix's cell, and basix's number for each of our corners.
_REFERENCE = {
    "line": (basix.CellType.interval, [0, 1]),
    "triangle": (basix.CellType.triangle, [0, 1, 2]),
    "quad": (basix.CellType.quadrilateral, [0, 1, 3, 2]),
    "tetra": (basix.CellType.tetrahedron, [0, 1, 2, 3]),
    "hexahedron": (basix.CellType.hexahedron, [0, 1, 3, 2, 4, 5, 7, 6]),
    "wedge": (basix.CellType.prism, [0, 1, 2, 3, 4, 5]),
    "pyramid": (basix.CellType.pyramid, [0, 1, 3, 2, 4]),
}


def _completion(family: str, width: int) -> Array:
    """(all nodes, width): centres that a cell lacks lie where the serendipity map puts them."""
    corners = CORNERS[family]
    layout = corner_lists(VTK_LAYOUTS[family])
    weights = np.eye(corners + len(layout), width)
    for row in range(width, len(weights)):
        around = layout[row - corners]
        share = 2 / len(around)  # of each edge's bulge
        weights[row, around] = 1 / len(around)
        for node, ends in enumerate(edges(family), corners):
            if set(ends) <= set(around):
                weights[row, node] += share
                weights[row, ends] -= share / 2
    return weights


@cache
def _halfway(family: str, width: int) -> Array:
    """(corners + 1, corners + 1, width): the weights of the nodes in the point that lies halfway
    between two corners of the reference cell. The last corner stands for its centre.
    """
    cell, order = _REFERENCE[family]
    corners = np.asarray(basix.geometry(cell))[order]
    others = [corners[around].mean(axis=0) for around in corner_lists(VTK_LAYOUTS[family])]
    ends = np.vstack([corners, corners.mean(axis=0)])
    middles = (ends[:, None] + ends) / 2
    element = basix.create_element(basix.ElementFamily.P, cell, 2, basix.LagrangeVariant.equispaced)
    at_nodes = np.asarray(element.tabulate(0, np.vstack([corners, *others])))[0, :, :, 0]
    at_middles = np.asarray(element.tabulate(0, middles.reshape(-1, ends.shape[1])))[0, :, :, 0]
    weights = at_middles @ np.linalg.solve(at_nodes, _completion(family, width))
    return weights.round(14).reshape(len(ends), len(ends), width)


def at_centres(family: str, nodes: Array, values: Array) -> Array:
    """Values that are given at all points, at the centre of each cell."""
    if nodes.shape[1] == CORNERS[family]:
        return values[nodes].mean(axis=1)
    return np.tensordot(_halfway(family, nodes.shape[1])[-1, -1], values[nodes], (0, 1))


def _bulges(
    family: str, nodes: Array, ends: Array, pairs: list[list[int]], points: Array
) -> tuple[Array, Array]:
    """Pairs of `ends`, and how far the curve between them is from its chord in the middle."""
    first, second = np.transpose(pairs)
    origin = points[nodes[:, :1]]  # so that a mesh far from zero loses no digits
    middles = _halfway(family, nodes.shape[1])[first, second] @ (points[nodes] - origin)
    chords = (points[ends[:, first]] - origin + (points[ends[:, second]] - origin)) / 2
    return np.sort(ends[:, pairs].reshape(-1, 2)), (middles - chords).reshape(-1, points.shape[1])


def midpoints(curved: list[tuple[str, Array, Array]], points: Array, cells: Array) -> Array | None:
    """The `midpoints` of the simplices `cells`, or None if they are straight.

    `curved` has the family and the nodes of each block of second-order cells, and the number of
    the point at each cell's centre, or -1 where the split did not need one.
    """
    dim = points.shape[1]
    if not curved or dim == 1:
        return None
    inner = []
    outer = []
    for family, nodes, centres in curved:
        count = CORNERS[family]
        sides = edges(family)
        outer.append(_bulges(family, nodes, nodes, sides, points))
        diagonals = [list(pair) for pair in combinations(range(count), 2) if [*pair] not in sides]
        if diagonals:
            inner.append(_bulges(family, nodes, nodes, diagonals, points))
            coned = centres >= 0
            ends = np.column_stack([nodes[coned, :count], centres[coned]])
            spokes = [[corner, count] for corner in range(count)]
            inner.append(_bulges(family, nodes[coned], ends, spokes, points))
    # True edges come last, and so prevail where a collapsed cell makes a diagonal of one.
    pairs, given = (np.vstack(parts) for parts in zip(*inner, *outer, strict=True))
    table, place = unique_rows(pairs)
    shifts = np.zeros((len(table) + 1, dim))  # the last is for edges that are straight
    shifts[place] = given
    round_off = STRAIGHT * np.ptp(points[table[:, 0]], axis=0).max()
    if np.abs(given).max() <= round_off:
        return None
    true_edges = slice(sum(len(part) for part, _ in inner), None)
    misses = np.abs(shifts[place[true_edges]] - given[true_edges]).max(axis=1)
    _refuse_gaps(pairs[true_edges], misses, points, round_off)
    ends = cells[:, local_entities(dim, 1)[::-1]]
    found = find_rows(table, np.sort(ends).reshape(-1, 2)).reshape(len(cells), -1)
    return points[ends].mean(axis=2) + shifts[found]


def _refuse_gaps(pairs: Array, misses: Array, points: Array, round_off: float) -> None:
    ends = points[pairs[misses > round_off]]
    apart = misses[misses > round_off] > MISMATCH * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    if apart.any():
        raise InputError(
            "the mesh has tangled curved cells: two disagree on the middle of the edge near "
            f"{show_point(ends[apart][0].mean(axis=0))}, so their nodes are not in the format's "
            "order; save the mesh in another format"
        )
