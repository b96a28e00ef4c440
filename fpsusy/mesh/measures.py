"""The sizes and shapes of a mesh's cells, and the box round them."""

import numpy as np

from ..linalg.arrays import Array, chunks
from .geometry import Geometry, determinant, quadrature
from .topology import Topology, local_entities

BOUND_SAMPLES = 200_000  # on a curved wall, from which its bounds come
MOST_STEPS = 24  # between those samples along an edge, which is plenty for a few large cells
CURVED_DEGREE = 14  # of the rule for the volume of a large curved cell
MANY_CELLS = 5000  # so many are small, and a cheap rule gives their curved volumes
CHEAP_DEGREE = 6
JACOBIAN_COST = 9  # numbers at each point


def curved_bounds(geometry: Geometry, topology: Topology) -> Array:
    """(2, d): the corners of the box round a lattice of points in each cell at a wall."""
    dim = geometry.dim
    cells = np.unique(topology.owners(dim - 1)[0][topology.walls])
    steps = int(np.clip((BOUND_SAMPLES / len(cells)) ** (1 / dim), 2, MOST_STEPS))
    xi = np.indices((steps + 1,) * dim).reshape(dim, -1).T
    x = geometry.position(cells, xi[xi.sum(axis=1) <= steps] / steps)
    return np.array([x.min(axis=(0, 1)), x.max(axis=(0, 1))])


def edge_lengths(geometry: Geometry) -> Array:
    """(cells, edges of a cell), from end to end."""
    vertices = geometry.vertices()
    edges = local_entities(geometry.dim, 1)
    return np.transpose([np.linalg.norm(vertices[:, a] - vertices[:, b], axis=1) for a, b in edges])


def quality(geometry: Geometry) -> Array:
    """See `Mesh.quality`."""
    dim = geometry.dim
    vertices = geometry.vertices()
    edge = np.sqrt((edge_lengths(geometry) ** 2).mean(axis=1))
    regular = np.sqrt((dim + 1) / 2**dim) * edge**dim
    return np.abs(determinant(vertices[:, 1:] - vertices[:, :1])) / regular


def cell_volumes(geometry: Geometry) -> Array:
    count = len(geometry.corners)
    curved_degree = CURVED_DEGREE if count < MANY_CELLS else CHEAP_DEGREE
    xi, weights = quadrature(geometry.dim, curved_degree if geometry.chart else 1)
    parts = chunks(count, JACOBIAN_COST * len(xi))
    return np.concatenate(
        [np.abs(determinant(geometry.jacobian(part, xi))) @ weights for part in parts]
    )
