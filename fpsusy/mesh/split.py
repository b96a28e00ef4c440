"""Cut quadrilaterals, hexahedra, prisms and pyramids into simplices that conform."""

from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array
from .bisect import bisect
from .geometry import determinant
from .topology import Topology, find_rows, local_entities

# Each face turns the same way, seen from outside.
FACES: dict[str, list[tuple[int, ...]]] = {
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "hexahedron": [
        (3, 2, 1, 0), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)
    ],
    "wedge": [(2, 1, 0), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(3, 2, 1, 0), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}  # fmt: skip
SLIVER = 1e-3  # of the cell's volume; a thinner piece makes us try another way to cut
NEAR_END = 0.01  # of a diagonal: a crossing nearer to its end would leave a flat cell


def _halves(quads: Array, is_triangle: Callable[[Array], Array]) -> Array:
    """(n, 2, 3). The diagonal is that of a tetrahedron beside the face, if there is one, else the
    one from the lowest vertex: so both sides of a face agree.
    """
    start = quads.argmin(axis=1) % 2
    start[is_triangle(quads[:, [0, 1, 2]]) | is_triangle(quads[:, [0, 2, 3]])] = 0
    start[is_triangle(quads[:, [1, 2, 3]]) | is_triangle(quads[:, [1, 3, 0]])] = 1
    local = (start[:, None, None] + [[0, 1, 2], [0, 2, 3]]) % 4
    return quads[np.arange(len(quads))[:, None, None], local]


def cones(
    family: str, cells: Array, points: Array, is_triangle: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Simplices, the cell that each came from, and the cells that need a point at their centre.

    A cell is the cone over its faces from one of its corners or, where no corner fits the faces'
    diagonals or sees all faces, from its centre. The centres are numbered after `points`.
    """
    faces = [cells[:, face] for face in FACES[family]]
    pieces = [_halves(f, is_triangle) if f.shape[1] == 4 else f[:, None] for f in faces]
    facets = np.concatenate(pieces, axis=1)
    face_of = np.repeat(np.arange(len(faces)), [piece.shape[1] for piece in pieces])
    # Some programs write a prism as a hexahedron with repeated corners.
    real = (np.diff(np.sort(facets, axis=2), axis=2) != 0).all(axis=2)
    simplices = []
    parents = []

    def cone(apex: Array, which: Array, used: Array) -> None:
        tips = np.broadcast_to(apex[:, None, None], (*used.shape, 1))
        simplices.append(np.concatenate([tips, facets[which]], axis=2)[used])
        parents.append(np.repeat(which, used.sum(axis=1)))

    pending = np.arange(len(cells))
    for apexes in np.sort(cells, axis=1).T:
        apex = apexes[pending]
        used = real[pending] & (facets[pending] != apex[:, None, None]).all(axis=2)
        on_face = np.stack([(face[pending] == apex[:, None]).any(axis=1) for face in faces], 1)
        volumes = np.where(used, determinant(points[facets[pending]] - points[apex, None, None]), 0)
        total = volumes.sum(axis=1, keepdims=True)
        bad = used & (on_face[:, face_of] | (volumes * total <= SLIVER * total**2))
        fits = ~bad.any(axis=1) & used.any(axis=1)
        cone(apex[fits], pending[fits], used[fits])
        pending = pending[~fits]
    cone(len(points) + np.arange(len(pending)), pending, real[pending])
    return np.vstack(simplices), np.concatenate(parents), pending


def split(
    family: str, cells: Array, points: Array, is_triangle: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The simplices of straight cells, and the points with any new ones."""
    simplices, _, coned = cones(family, cells, points, is_triangle)
    return simplices, np.vstack([points, points[cells[coned]].mean(axis=1)])


def _slits(topology: Topology) -> Array:
    """(n, 4): the two diagonals of each quadrilateral whose four triangles are all walls."""
    walls = topology.facets[topology.walls]
    sides = walls[:, local_entities(2, 1)].reshape(-1, 2)
    tips = walls.ravel()  # the corner that faces each side
    order = np.lexsort(sides.T)
    twins = np.flatnonzero((np.diff(sides[order], axis=0) == 0).all(axis=1))
    quads = np.column_stack([sides[order[twins]], np.sort(tips[order[twins[:, None] + (0, 1)]])])
    for face in ([0, 2, 3], [1, 2, 3]):
        quads = quads[find_rows(walls, np.sort(quads[:, face])) >= 0]
    return np.unique(quads[quads[:, 0] < quads[:, 2]], axis=0)


def crossed_diagonals(topology: Topology, points: Array) -> tuple[Array, Array]:
    """Some programs cut a flat quadrilateral one way from the left and the other way from the
    right, which leaves a slit.

    Returns the two diagonals of each, (n, 4), and how far along the first they cross.
    """
    quads = _slits(topology)
    a, b, c, d = points[quads.T]
    t = (np.linalg.pinv(np.stack([b - a, c - d], axis=2)) @ (c - a)[..., None])[..., 0]
    miss = np.linalg.norm(a + t[:, :1] * (b - a) - c - t[:, 1:] * (d - c), axis=1)
    inside = ((t > NEAR_END) & (t < 1 - NEAR_END)).all(axis=1)
    crossed = inside & (miss < SLIVER * np.linalg.norm(b - a, axis=1))
    return quads[crossed], t[crossed, 0]


def join_diagonals(cells: Array, diagonals: Array, count: int) -> tuple[Array, Array]:
    """The cells with a vertex, numbered from `count`, on each pair of diagonals; their parents."""
    edges = diagonals.reshape(-1, 2)
    order = np.lexsort(edges.T[::-1])
    halves = np.full(len(edges), 0.5)
    no_corners = np.empty((*cells.shape, 0))
    priority = np.arange(len(edges))
    cells, _, parents = bisect(cells, no_corners, edges[order], halves, priority, count)
    number = np.append(np.arange(count), count + order // 2)
    return number[cells], parents
