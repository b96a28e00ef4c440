"""Quadrature points in the cells of a mesh, on which any field of that mesh can be integrated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array
from ..rule import CellFunction

CHUNK_POINTS = 20_000  # the table of a high-order element at so many points is tens of megabytes
CACHED_POINTS = 2_000  # at so few it stays in the cache, and is made twice as fast
GRAZING = 1e-2  # of a vector: the least modulus of a component, which may be all round-off


@dataclass(frozen=True)
class Group:
    """A group is n sets of q points, each set within one cell."""

    cells: Array  # (n,)
    xi: Array  # (n, q, d), or (q, d) where all cells have the same reference points
    x: Array  # (n, q, d)
    weights: Array  # (n, q): the volume, area or length that each point stands for
    directions: Array | None = None  # (n, q, d): unit normals or tangents

    def __getitem__(self, rows: Array | slice) -> "Group":
        xi = self.xi if self.xi.ndim == 2 else self.xi[rows]
        directions = None if self.directions is None else self.directions[rows]
        return Group(self.cells[rows], xi, self.x[rows], self.weights[rows], directions)

    def runs(self, points: int = CACHED_POINTS) -> Iterator[slice]:
        """Runs of sets, each with about so many points."""
        step = max(1, points // self.weights.shape[1])
        return (slice(start, start + step) for start in range(0, len(self.cells), step))

    def chunks(self) -> Iterator["Group"]:
        return (self[rows] for rows in self.runs(CHUNK_POINTS))

    def evaluate(self, function: CellFunction) -> Array:
        """(n, q, ...): a function of the cells at these points, of which there must be some."""
        if self.xi.ndim == 2:
            return np.concatenate([function(chunk.cells, chunk.xi) for chunk in self.chunks()])
        return np.concatenate([function(self.cells[rows], self.xi[rows]) for rows in self.runs()])


@dataclass(frozen=True, eq=False)
class Points:
    """Points are a quadrature rule fitted to one integrand. Iterating gives bounded groups.

    `modulus` is the integral of the integrand's modulus, and `error` is a bound relative to it.
    The bound exceeds the tolerance that was asked for if the work ran out first.
    """

    groups: tuple[Group, ...]
    error: float
    modulus: float

    def __iter__(self) -> Iterator[Group]:
        for group in self.groups:
            yield from group.chunks()

    @property
    def size(self) -> int:
        """The number of points."""
        return sum(group.weights.size for group in self.groups)

    def integrate(self, function: CellFunction) -> Array:
        """Σ weight × function. On a surface or a curve, a vector gives its component along the
        normal or the tangent.
        """
        total = np.zeros(())
        for group in self:
            values = function(group.cells, group.xi)
            if group.directions is not None and values.ndim == 3:
                values = (values * group.directions).sum(axis=2)
            total = total + np.tensordot(group.weights, values, 2)
        return total


class Samples:
    """These are the values of a function at its `points`. Iterating gives them by group."""

    def __init__(self, points: Points, function: Callable[[Array], Array]) -> None:
        self.points = points
        self._groups = [(group, function(group.x)) for group in points]

    def __iter__(self) -> Iterator[tuple[Group, Array]]:
        return iter(self._groups)


def along_directions(group: Group, integrand: CellFunction) -> tuple[Array, Array]:
    """A vector's component along the group's directions, and the modulus that counts for it."""
    vectors = group.evaluate(integrand)
    values = (vectors * group.directions).sum(axis=2)
    return values, np.maximum(np.abs(values), GRAZING * np.linalg.norm(vectors, axis=2))


def directed(cells: Array, xi: Array, x: Array, vectors: Array) -> Group:
    """A group from vector areas or lengths, (n, q, d)."""
    weights = np.linalg.norm(vectors, axis=2)
    return Group(cells, xi, x, weights, vectors / np.where(weights > 0, weights, 1)[..., None])
