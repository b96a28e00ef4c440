"""Geometric layers of cells round marked vertices.

Take the function that is 0 at the marked vertices, 1 at the others and linear in each cell, and cut
at its levels σ, σ², …. A slab is the product of the marked face of its cell, the opposite face and
an interval. Each monotone path through such a product is a simplex, and since all cells order their
vertices alike, these simplices conform. The cuts are in chart coordinates, so curved cells stay
exact.
"""

from functools import cache
from itertools import permutations

import numpy as np

from ..linalg.arrays import Array
from .geometry import Geometry
from .mesh import Mesh, require_cells
from .refine import log_lengths
from .topology import find_rows, local_entities


def layered(mesh: Mesh, marked: Array, count: int, ratio: float) -> Mesh:
    """The mesh with `count` layers at the marked vertices, (points,), each `ratio` of the last.

    An edge that joins two marked vertices through the inside is halved first.
    """
    topology = mesh.topology
    across = marked[topology.edges[:, 0]] & marked[topology.edges[:, 1]]
    if mesh.dim > 1:
        walls = topology.facets[topology.walls]
        walls = walls[marked[walls].all(axis=1)]
        along = walls[:, local_entities(mesh.dim - 1, 1)].reshape(-1, 2)
        across[find_rows(topology.edges, along)] = False
    mesh = mesh.halved(np.flatnonzero(across))[0]
    counts = np.zeros(len(mesh.points), int)
    counts[np.flatnonzero(marked)] = count
    return cut_in_layers(mesh, counts, ratio ** np.arange(1, count + 1))[0]


def cut_in_layers(mesh: Mesh, counts: Array, depths: Array) -> tuple[Mesh, Array]:
    """Cut each edge that leaves vertex v at the first `counts[v]` of the falling `depths`.

    Returns the mesh, whose old vertices keep their numbers, and the parent of each cell.
    """
    if not counts.any():
        return mesh, np.arange(len(mesh.cells))
    touching = np.count_nonzero(counts[mesh.cells].any(axis=1))
    require_cells(len(mesh.cells) + 2.0 * mesh.dim * touching * counts.max())
    edges = mesh.topology.edges
    leaving = np.count_nonzero(counts[edges], axis=1) == 1
    added = np.where(leaving, counts[edges].max(axis=1), 0)
    first = len(mesh.points) + np.cumsum(added) - added
    cuts = counts, depths, edges, first, _ranks(mesh, counts, leaving)
    geometry = mesh.geometry
    cells, corners, parents = _slabs(mesh.cells, geometry.corners, *cuts)
    boundaries = {
        name: _slabs(facets, np.empty((*facets.shape, 0)), *cuts)[0]
        for name, facets in mesh.boundaries.items()
    }
    children = Geometry(corners, geometry.patches[parents], geometry.chart)
    return mesh.derived(cells, children, boundaries, parents), parents


def _ranks(mesh: Mesh, counts: Array, leaving: Array) -> Array:
    """The order of the vertices: the marked ones, and then the others from far to near.

    A slab's diagonals then leave the longer edges, and so pass the marked face at a distance.
    """
    distances = np.full(len(counts), np.inf)
    lengths = log_lengths(mesh)[leaving, None]
    np.minimum.at(distances, mesh.topology.edges[leaving], lengths)
    distances[counts > 0] = np.inf
    return np.argsort(np.argsort(-distances, kind="stable"))


@cache
def _paths(marked: int, others: int, layers: int) -> Array:
    """(3, simplices, corners): the marked vertex, the other vertex and the level of each corner."""
    moves = [0] * (marked - 1) + [1] * (others - 1) + [2]
    steps = np.eye(3, dtype=int)[sorted(set(permutations(moves)))]
    paths = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))
    slabs = np.concatenate([paths + [0, marked, level] for level in range(layers + 1)])
    slabs[..., 2] = layers + 1 - slabs[..., 2]  # level 0 is the unmarked face
    return slabs.transpose(2, 0, 1)


def _slabs(
    simplices: Array,
    corners: Array,
    counts: Array,
    depths: Array,
    edges: Array,
    first: Array,
    ranks: Array,
) -> tuple[Array, Array, Array]:
    """The children, their corners and their parents. `first` is each edge's first new vertex."""
    size = simplices.shape[1]
    layers = int(counts.max())
    marked = np.count_nonzero(counts[simplices], axis=1)
    whole = np.flatnonzero((marked == 0) | (marked == size))
    parts = [(simplices[whole], corners[whole], whole)]
    for number in range(1, size):
        rows = np.flatnonzero(marked == number)
        if not len(rows):
            continue
        order = np.argsort(ranks[simplices[rows]], axis=1)
        inner, outer, level = _paths(number, size - number, layers)
        near = (rows[:, None, None], order[:, inner])
        far = (rows[:, None, None], order[:, outer])
        ends = np.sort(np.stack([simplices[near], simplices[far]], axis=-1))
        edge = find_rows(edges, ends.reshape(-1, 2)).reshape(ends.shape[:-1])
        is_cut = level <= counts[simplices[near]]
        vertices = np.where(is_cut, first[edge] + level - 1, simplices[near])
        vertices = np.where(level == 0, simplices[far], vertices)
        fraction = np.where(is_cut, np.concatenate([[1], depths[:layers], [0]])[level], 0)[
            ..., None
        ]
        places = (1 - fraction) * corners[near] + fraction * corners[far]
        # The first and last slabs are pinched, and some of their simplices vanish.
        real = (np.diff(np.sort(vertices), axis=2) != 0).all(axis=2)
        parts.append((vertices[real], places[real], rows[np.nonzero(real)[0]]))
    children, places, parents = (np.concatenate(part) for part in zip(*parts, strict=True))
    return children, places, parents
