"""The map from the reference simplex to each cell.

A cell is a straight simplex in chart coordinates, followed by the chart. The chart is the exact
shape, so there is no geometric error at any order, and a refined cell inherits it unchanged.
"""

from functools import cache, cached_property, lru_cache
from typing import TypeAlias

import basix
import numpy as np

from ..linalg.arrays import Array, chunks
from ..values.value import Value
from .topology import local_entities

Cells: TypeAlias = Array | slice

ALL = slice(None)
CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
COMPLEX_STEP = 1e-30
PINCHED = 1e-4  # of a cell: so near to where its Jacobian is singular, no rule has a point
CLOSE_BY = 0.1  # of the way to the centre: gradients there are no larger than at a rule's points
FEW_POINTS = 10  # in each cell: for no more, a table of the chart is not worth making
MOST_NODES = 8_000_000  # in such a table, which then takes 200 MB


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


def edge_bubbles(weights: Array) -> Array:
    """(..., edges): at barycentric weights, the quadratics that are 1 at one edge's middle."""
    a, b = np.array(local_entities(weights.shape[-1] - 1, 1)).T
    return 4 * weights[..., a] * weights[..., b]


def _cofactor(m: Array, i: int, j: int) -> Array:
    if m.shape[-1] == 1:
        return np.ones(m.shape[:-2])
    if m.shape[-1] == 2:
        return (-1) ** (i + j) * m[..., 1 - i, 1 - j]
    a, b = (i + 1) % 3, (i + 2) % 3
    c, d = (j + 1) % 3, (j + 2) % 3
    return m[..., a, c] * m[..., b, d] - m[..., a, d] * m[..., b, c]


def determinant(m: Array) -> Array:
    """Written out, because LAPACK takes several times longer on stacks of small matrices."""
    first, *others = (m[..., 0, j] * _cofactor(m, 0, j) for j in range(m.shape[-1]))
    return sum(others, first)


def inverse(m: Array) -> Array:
    inverses = np.empty_like(m, float)
    determinants = determinant(m)
    for i, j in np.ndindex(m.shape[-2:]):
        inverses[..., j, i] = _cofactor(m, i, j) / determinants
    return inverses


# Arrays at points are (cells, points, ...), but in memory the points of one component lie side by
# side. NumPy's inner loops then run over the points, and not over two or three components, which
# is several times faster. Nothing but speed depends on this.


def points_last(samples: Array) -> Array:
    """A view, (cells, ..., points), of (cells, points, ...)."""
    return samples.transpose(0, *range(2, samples.ndim), 1)


def points_second(samples: Array) -> Array:
    """The way back."""
    return samples.transpose(0, -1, *range(1, samples.ndim - 1))


def times(matrices: Array, vectors: Array) -> Array:
    """Matrix times vector at each (cell, point); a cell may have one matrix for all its points."""
    if matrices.shape[1] == 1:
        return points_second(np.ascontiguousarray(matrices[:, 0]) @ points_last(vectors))
    return np.einsum("cqij,cqj->cqi", matrices, vectors)


def products(left: Array, right: Array) -> Array:
    """Matrix times matrix at each (cell, point)."""
    return np.einsum("cqij,cqjk->cqik", left, right)


def _mixed(corners: Array, xi: Array) -> Array:
    """(cells, points, c): the straight images of reference points."""
    return points_second(points_last(corners) @ barycentric(xi).swapaxes(-1, -2))


@cache
def _lagrange(dim: int, degree: int) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, CELL_TYPES[dim], degree, variant)


@lru_cache(maxsize=16)
def _table(dim: int, degree: int, derivative: int, xi: bytes) -> Array:
    """(nodes, 1 or d, points): the values or the gradients of the nodal basis."""
    table = _lagrange(dim, degree).tabulate(derivative, np.frombuffer(xi).reshape(-1, dim).copy())
    return np.ascontiguousarray(np.asarray(table)[derivative:, :, :, 0].transpose(2, 0, 1))


class Chart(Value):
    """A chart takes coordinates, (cells, points, c), to positions, (cells, points, d).

    It must be analytic in each cell, because it is differentiated by a complex step.
    """

    degree = 0  # if it is a polynomial that is costly to evaluate
    pinches = False  # whether its Jacobian is singular anywhere

    def __call__(self, y: Array, patches: Array) -> Array:
        raise NotImplementedError

    def pinched(self, corners: Array, patches: Array) -> Array:
        """As in `Geometry`, for a chart that `pinches`."""
        raise NotImplementedError


class Geometry(Value, tag="geometry"):
    """The geometry places each cell: by its corners, (cells, d + 1, c), in chart coordinates.

    `patches`, (cells,), tells the chart which of its pieces holds each cell. In the methods, `xi`
    is (points, d) for the same reference points in all cells, else (cells, points, d).
    """

    def __init__(self, corners: Array, patches: Array, chart: Chart | None = None) -> None:
        self.corners = corners
        self.patches = patches
        self.chart = chart

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    def position(self, cells: Cells, xi: Array) -> Array:
        """(cells, points, d)"""
        if self._is_tabulated(xi):
            origins = self._nodal[0]
            return origins[cells] + self._tabulated(cells, xi, 0)[..., 0]
        straight = _mixed(self.corners[cells], xi)
        return self.chart(straight, self.patches[cells]) if self.chart else straight

    def jacobian(self, cells: Cells, xi: Array) -> Array:
        """dx_i / dxi_j as (cells, points, d, d), with one point only where cells are straight.

        Where it is singular it is taken from close by, so that all gradients are finite.
        """
        jacobians = self._jacobian(cells, xi)
        pinched = self.pinched(cells)
        if not pinched.any():
            return jacobians
        rows, points = np.nonzero((barycentric(xi) @ ~pinched[:, :, None])[..., 0] < PINCHED)
        if len(rows):
            on_pinch = np.broadcast_to(xi, jacobians.shape[:3])[rows, points, None]
            close_by = on_pinch + CLOSE_BY * (1 / (self.dim + 1) - on_pinch)
            numbers = np.arange(len(self.corners))[cells][rows]
            jacobians[rows, points] = self._jacobian(numbers, close_by)[:, 0]
        return jacobians

    def pinched(self, cells: Cells = ALL) -> Array:
        """(cells, d + 1): the corners on and between which the Jacobian is singular."""
        patches = self.patches[cells]
        if self.chart is None or not self.chart.pinches:
            return np.zeros((len(patches), self.dim + 1), bool)
        return self.chart.pinched(self.corners[cells], patches)

    def _jacobian(self, cells: Cells, xi: Array) -> Array:
        if self._is_tabulated(xi):
            return self._tabulated(cells, xi, 1)
        corners = self.corners[cells]
        sides = corners[:, 1:] - corners[:, :1]
        if self.chart is None:
            return sides.swapaxes(1, 2)[:, None]
        straight = _mixed(corners, xi)
        patches = self.patches[cells]
        columns = [
            self.chart(straight + 1j * COMPLEX_STEP * sides[:, j, None], patches).imag
            for j in range(self.dim)
        ]
        return points_second(np.stack([points_last(x) for x in columns], axis=2)) / COMPLEX_STEP

    def _is_tabulated(self, xi: Array) -> bool:
        """At many shared points, a polynomial chart is one matrix product with its nodal values."""
        if self.chart is None or not self.chart.degree or xi.ndim != 2 or len(xi) <= FEW_POINTS:
            return False
        return len(self.corners) * _lagrange(self.dim, self.chart.degree).dim <= MOST_NODES

    @cached_property
    def _nodal(self) -> tuple[Array, Array]:
        """Each cell's first vertex, (cells, 1, d), and its nodes from there, (cells, d, nodes)."""
        assert self.chart is not None
        weights = barycentric(np.asarray(_lagrange(self.dim, self.chart.degree).points))
        parts = chunks(len(self.corners), 8 * len(weights))
        x = np.concatenate([self.chart(weights @ self.corners[p], self.patches[p]) for p in parts])
        return x[:, :1].copy(), np.ascontiguousarray((x - x[:, :1]).swapaxes(1, 2))

    def _tabulated(self, cells: Cells, xi: Array, derivative: int) -> Array:
        """(cells, points, d, 1 or d)"""
        assert self.chart is not None
        table = _table(self.dim, self.chart.degree, derivative, np.asarray(xi, float).tobytes())
        offsets = self._nodal[1][cells]
        product = offsets.reshape(-1, len(table)) @ table.reshape(len(table), -1)
        return points_second(product.reshape(len(offsets), self.dim, *table.shape[1:]))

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


def whole_patches(chart: Chart, patches: Array, dim: int) -> Geometry:
    """One cell for each of these patches of a chart whose coordinates are barycentric."""
    corners = np.broadcast_to(np.eye(dim + 1), (len(patches), dim + 1, dim + 1))
    return Geometry(corners, patches, chart)


class Bulge(Chart, tag="bulge"):
    """This chart moves the middle of each edge of `base`, and its cells with it, quadratically."""

    def __init__(self, base: Geometry, shifts: Array) -> None:
        self.base = base
        self.shifts = shifts

    def __call__(self, y: Array, patches: Array) -> Array:
        return self.base.position(patches, y[..., 1:]) + edge_bubbles(y) @ self.shifts[patches]


def bulged(base: Geometry, shifts: Array) -> Geometry:
    """Move each edge's middle by `shifts`, (cells, edges, d), and the cells with it quadratically.

    The new chart coordinates are the barycentric ones of the cells of `base`.
    """
    return whole_patches(Bulge(base, shifts), np.arange(len(base.corners)), base.dim)
