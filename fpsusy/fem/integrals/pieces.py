"""Simplices within the cells of a mesh: what adaptive quadrature subdivides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...linalg.arrays import Array
from ...mesh.geometry import Geometry, barycentric, quadrature, reference_corners

# Each corner of a child is the middle of two corners of its parent. In this order (Bey's),
# repeated subdivision makes no new shapes.
_CHILDREN = {
    0: ["00"],
    1: ["00 01", "01 11"],
    2: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}
SMALLEST = 1e-12  # of its coordinates: in a smaller piece, round-off merges the points of a rule


@cache
def children(dim: int) -> Array:
    """(children, corners, corners of the parent): the barycentric coordinates of each corner."""
    pairs = [[list(map(int, pair)) for pair in child.split()] for child in _CHILDREN[dim]]
    return np.eye(dim + 1)[np.array(pairs)].mean(axis=2)


def simplex_rule(dim: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points (q, dim + 1) and weights on the reference simplex, or on a point."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    xi, weights = quadrature(dim, degree)
    return barycentric(xi), weights


@dataclass(frozen=True)
class Pieces:
    """Pieces are n simplices of dimension k, each in the reference coordinates of its cell."""

    geometry: Geometry
    cells: Array  # (n,)
    corners: Array  # (n, k + 1, d)

    @classmethod
    def whole(cls, geometry: Geometry) -> "Pieces":
        """Every cell, as one piece."""
        count = len(geometry.corners)
        corners = reference_corners(geometry.dim)
        return cls(geometry, np.arange(count), np.broadcast_to(corners, (count, *corners.shape)))

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        cells = np.concatenate([part.cells for part in parts])
        return cls(parts[0].geometry, cells, np.concatenate([part.corners for part in parts]))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Array | slice) -> "Pieces":
        return Pieces(self.geometry, self.cells[rows], self.corners[rows])

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def sides(self) -> Array:
        """(n, k, d): the edges from the first corner."""
        return self.corners[:, 1:] - self.corners[:, :1]

    def xi(self, weights: Array) -> Array:
        """Reference points from barycentric ones; (q, d) if all pieces are alike."""
        if weights.ndim == 2 and len(self) and (self.corners == self.corners[0]).all():
            return weights @ self.corners[0]
        return weights @ self.corners

    def position(self, weights: Array) -> Array:
        """(n, q, d), from barycentric points (q, k + 1) or (n, q, k + 1)."""
        return self.geometry.position(self.cells, self.xi(weights))

    def split(self) -> "Pieces":
        """The 2^k children of each piece, one parent after another."""
        corners = children(self.dim) @ self.corners[:, None]
        cells = np.repeat(self.cells, corners.shape[1])
        return Pieces(self.geometry, cells, corners.reshape(-1, *self.corners.shape[1:]))

    def relative_size(self) -> Array:
        """(n,): the width over the largest coordinate, in space or else in the cell."""
        shares = [
            np.ptp(corners, axis=1).max(axis=1) / np.abs(corners).max(axis=(1, 2))
            for corners in (self.corners, self.position(np.eye(self.dim + 1)))
        ]
        return np.minimum(*shares)

    def can_split(self) -> Array:
        return self.relative_size() > SMALLEST if self.dim else np.zeros(len(self), bool)
