"""Structured blocks of simplices, from which the built-in shapes are made."""

import math
from itertools import combinations

import numpy as np

from ..linalg.arrays import Array
from .topology import local_entities, unique_rows

Block = tuple[Array, Array]  # simplices, ordered alike, and their corners' chart coordinates

POINT: Block = (np.zeros((1, 1), np.int64), np.zeros((1, 1, 0)))


def extrude(block: Block, levels: Array, wrap: bool, mirrored: Array | bool = False) -> Block:
    """Simplices times intervals, each prism cut into a staircase; on a grid, Kuhn's cells.

    In the intervals that are `mirrored`, the stairs go down.
    """
    cells, corners = block
    layers = len(levels) - 1
    size = cells.shape[1]
    base = np.array([[*range(step + 1), *range(step, size)] for step in range(size)])
    is_late = np.arange(size + 1) > np.arange(size)[:, None]
    level = np.arange(layers)[:, None, None] + (is_late != np.reshape(mirrored, (-1, 1, 1)))
    count = layers if wrap else layers + 1
    vertices = cells[:, None, base] * count + level % count
    lifted = np.empty((*vertices.shape, corners.shape[2] + 1))
    lifted[..., :-1] = corners[:, None, base]
    lifted[..., -1] = levels[level]
    return vertices.reshape(-1, size + 1), lifted.reshape(-1, size + 1, lifted.shape[-1])


def revolve(block: Block, count: int) -> Block:
    return extrude(block, np.linspace(0, 2 * np.pi, count + 1), True)


def subsimplices(dim: int, n: int) -> Array:
    """Freudenthal's cut of a simplex into n^d: the part of a grid with x ≥ y ≥ z. The corners,
    (n^d, d + 1, d + 1), are barycentric coordinates times n.
    """
    cube = POINT
    for _ in range(dim):
        cube = extrude(cube, np.arange(n + 1.0), False)
    steps = cube[1][(np.diff(cube[1].mean(axis=1)) < 0).all(axis=1)]
    return -np.diff(steps, prepend=n, append=0).astype(np.int64)


def subdivide(block: Block, n: int) -> Block:
    cells, corners = block
    dim = cells.shape[1] - 1
    weights = subsimplices(dim, n)
    # A vertex is known by its weights on the block's own vertices, which are whole numbers.
    names = np.einsum("svw,cwk->csvk", weights, np.eye(cells.max() + 1, dtype=np.int8)[cells])
    vertices = unique_rows(names.reshape(-1, names.shape[-1]))[1].reshape(-1, dim + 1)
    points = (np.einsum("svw,cwk->csvk", weights, corners) / n).reshape(len(vertices), dim + 1, -1)
    order = np.argsort(vertices, axis=1)
    return np.take_along_axis(vertices, order, 1), np.take_along_axis(points, order[..., None], 1)


def cone(surface: Block, n: int) -> Block:
    """A polytope in n layers. Its coordinates are the point, its layer and how round that is."""
    cells, corners = surface
    corners = np.concatenate([corners, np.ones((*cells.shape, 1))], axis=2)
    apex = np.pad(cells + 1, ((0, 0), (1, 0))), np.pad(corners, ((0, 0), (1, 0), (0, 0)))
    cells, corners = subdivide(apex, n)
    core = max(1, n // 3) / n  # straight, because no rounding is smooth at the centre
    roundness = ((corners[..., -1:] - core) / (1 - core)).clip(min=0)
    return cells, np.concatenate([corners, roundness], axis=2)


def hexagon() -> Block:
    cells = np.sort([(i, (i + 1) % 6) for i in range(6)])
    return cells, np.stack([np.cos(cells * np.pi / 3), np.sin(cells * np.pi / 3)], axis=-1)


def icosahedron() -> Block:
    golden = (1 + 5**0.5) / 2
    points = [np.roll([0, a, b], i) for i in range(3) for a in (1, -1) for b in (golden, -golden)]
    unit = np.array(points) / math.hypot(1, golden)
    triples = np.array(list(combinations(range(12), 3)))
    faces = triples[((unit @ unit.T)[tuple(triples[:, local_entities(2, 1)].T)] > 0).all(axis=0)]
    return faces, unit[faces]
