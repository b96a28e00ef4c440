"""The map from the reference simplex to each cell.

A cell is a straight simplex in chart coordinates, followed by the chart. The chart is the exact
shape, so there is no geometric error at any order, and a refined cell inherits it unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import basix
import numpy as np

from ..linalg.arrays import Array
from .topology import local_entities

Cells: TypeAlias = Array | slice
# (chart coordinates (cells, points, c), patch of each cell) -> positions (cells, points, d).
# A chart must be analytic in each cell: it is differentiated by a complex step.
Chart: TypeAlias = Callable[[Array, Array], Array]

ALL = slice(None)
CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
COMPLEX_STEP = 1e-30


@cache
def quadrature(dim: int, degree: int) -> tuple[Array, Array]:
    """Points and positive weights on the reference simplex, exact to at least this degree."""
    # basix's default has negative weights at some degrees; Xiao and Gimbutas's rules have none.
    compact = dim > 1 and degree <= (15 if dim == 3 else 30)
    rule = basix.QuadratureType.xiao_gimbutas if compact else basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(CELL_TYPES[dim], degree, rule)
    return np.asarray(points), np.asarray(weights)


def reference_corners(dim: int) -> Array:
    return np.eye(dim + 1, dim, -1)


def reference_entities(dim: int, entity_dim: int) -> Array:
    """(entities, corners, d), in the order of `local_entities`."""
    return reference_corners(dim)[local_entities(dim, entity_dim)]


def barycentric_slopes(dim: int) -> Array:
    """(d + 1, d): the gradient of each barycentric coordinate."""
    return np.vstack([-np.ones(dim), np.eye(dim)])


def barycentric(xi: Array) -> Array:
    return np.concatenate([1 - xi.sum(axis=-1, keepdims=True), xi], axis=-1)


def _cofactor(m: Array, i: int, j: int) -> Array:
    a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
    return m[..., a, c] * m[..., b, d] - m[..., a, d] * m[..., b, c]


def determinant(m: Array) -> Array:
    """Written out, because LAPACK takes several times longer on stacks of small matrices."""
    if m.shape[-1] == 1:
        return m[..., 0, 0]
    if m.shape[-1] == 2:
        return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]
    return sum(
        (m[..., 0, j] * _cofactor(m, 0, j) for j in (1, 2)), m[..., 0, 0] * _cofactor(m, 0, 0)
    )


def inverse(m: Array) -> Array:
    dim, adjugate = m.shape[-1], np.ones(m.shape)
    for i, j in np.ndindex(dim, dim):
        if dim > 1:
            adjugate[..., j, i] = (
                _cofactor(m, i, j) if dim == 3 else (-1) ** (i + j) * m[..., 1 - i, 1 - j]
            )
    return adjugate / determinant(m)[..., None, None]


def times(matrices: Array, vectors: Array) -> Array:
    """Matrix times vector at each (cell, point); a cell may have one matrix for all its points."""
    if matrices.shape[1] == 1:
        return vectors @ np.ascontiguousarray(matrices[:, 0].swapaxes(1, 2))
    return np.einsum("cqij,cqj->cqi", matrices, vectors)


@dataclass(frozen=True)
class Geometry:
    """`xi` is (points, d) for the same reference points in all cells, else (cells, points, d)."""

    corners: Array  # (cells, d + 1, c), in chart coordinates
    patches: Array  # (cells,), the cell of the unrefined mesh that holds each cell
    chart: Chart | None = None

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    def position(self, cells: Cells, xi: Array) -> Array:
        """(cells, points, d)"""
        straight = barycentric(xi) @ self.corners[cells]
        return self.chart(straight, self.patches[cells]) if self.chart else straight

    def jacobian(self, cells: Cells, xi: Array) -> Array:
        """dx_i / dxi_j as (cells, points, d, d), with one point only where cells are straight."""
        corners = self.corners[cells]
        sides = corners[:, 1:] - corners[:, :1]
        if self.chart is None:
            return sides.swapaxes(1, 2)[:, None]
        straight, patches = barycentric(xi) @ corners, self.patches[cells]
        columns = [
            self.chart(straight + 1j * COMPLEX_STEP * sides[:, j, None], patches).imag
            for j in range(self.dim)
        ]
        return np.stack(columns, axis=-1) / COMPLEX_STEP

    def vertices(self, cells: Cells = ALL) -> Array:
        """(cells, d + 1, d). Across a periodic seam a vertex has two positions."""
        if self.chart is None:
            return self.corners[cells]
        return self.position(cells, reference_corners(self.dim))

    def centre(self, cell: int) -> Array:
        return self.vertices(np.array([cell]))[0].mean(axis=0)

    def midpoints(self) -> Array:
        """(cells, edges, d)"""
        return self.position(ALL, reference_entities(self.dim, 1).mean(axis=1))


def bulged(base: Geometry, shifts: Array, slides: Array | None = None) -> Geometry:
    """Move each edge's middle by `shifts`, (cells, edges, d), and the cells with it quadratically.

    `slides`, (cells, edges), move it along the edge instead, which leaves every face in place.
    The new chart coordinates are the barycentric ones of the cells of `base`.
    """
    count, dim = len(base.corners), base.dim
    a, b = np.array(local_entities(dim, 1)).T

    def chart(weights: Array, patches: Array) -> Array:
        bubbles = 4 * weights[..., a] * weights[..., b]
        if slides is not None:
            weights = weights + (bubbles * slides[patches, None]) @ (
                np.eye(dim + 1)[b] - np.eye(dim + 1)[a]
            )
        return base.position(patches, weights[..., 1:]) + bubbles @ shifts[patches]

    corners = np.broadcast_to(np.eye(dim + 1), (count, dim + 1, dim + 1))
    return Geometry(corners, np.arange(count), chart)
