"""Reference elements from basix, and their tables."""

from functools import cache, cached_property, lru_cache
from typing import Any

import basix
import numpy as np

from ..linalg.arrays import Array
from ..mesh.geometry import CELL_TYPES, points_last, points_second

_FAMILIES = {
    "lagrange": (basix.ElementFamily.P, basix.LagrangeVariant.gll_warped),
    "nedelec": (basix.ElementFamily.N1E, basix.LagrangeVariant.legendre),
    "raviart-thomas": (basix.ElementFamily.RT, basix.LagrangeVariant.legendre),
}
SHARED_POINTS = 6000  # a table at more points is too large to keep, and is rarely asked for twice
LARGE_TABLE = 2**15  # numbers: a smaller table of gradients is quicker to use than `_slopes`
SHARED_TABLES = 64  # a few kinds of table, for a few elements and rules


def orthonormal(xi: Array, degree: int) -> Array:
    """(points, polynomials) on the reference cell."""
    cell = CELL_TYPES[xi.shape[1]]
    points = np.ascontiguousarray(xi)
    return np.asarray(
        basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)
    ).T


class Element:
    """An element is a family of polynomials on the reference simplex, with a basis.

    Its tables are (points, components, basis functions), of "value", "grad", "curl" or "div".
    The curl of a scalar in 2D is (∂y, -∂x), and that of a vector in 2D is a scalar.
    """

    def __init__(self, family: str, dim: int, order: int) -> None:
        kind, variant = _FAMILIES[family]
        # basix's own hints say ArrayLike for what are arrays.
        self.basix: Any = basix.create_element(kind, CELL_TYPES[dim], order, variant)
        self.family = family
        self.dim = dim
        self.order = order
        self.size = self.basix.dim
        self.nodes: Array = np.asarray(self.basix.points)
        self.per_entity = [counts[0] for counts in self.basix.num_entity_dofs]

    def __reduce__(self) -> tuple[object, tuple[str, int, int]]:
        """basix's own object does not pickle, and a copy should share the tables."""
        return element, (self.family, self.dim, self.order)

    @cached_property
    def _slopes(self) -> Array:
        """The table of gradients at the nodes. A gradient is a polynomial of the same element, so
        this and the table of values give it anywhere, in a quarter of the memory.
        """
        return self._tabulate("grad", self.nodes)

    def _goes_by_slopes(self, what: str, xi: Array) -> bool:
        is_large = len(xi) * self.dim * self.size > LARGE_TABLE
        return what == "grad" and self.family == "lagrange" and is_large

    def table(self, what: str, xi: Array) -> Array:
        """The table at the points `xi`, (points, d). It may be shared, so leave it unchanged."""
        if self._goes_by_slopes(what, xi):
            values = self.table("value", xi)[:, 0]
            return (values @ self._slopes.swapaxes(0, 1)).swapaxes(0, 1)
        if len(xi) > SHARED_POINTS:
            return self._tabulate(what, xi)
        return _shared_table(self, what, xi.tobytes())

    def _tabulate(self, what: str, xi: Array) -> Array:
        if what == "value" and self.family == "lagrange":  # basix's own product is far slower
            return (orthonormal(xi, self.order) @ self.basix.coefficient_matrix.T)[:, None]
        derivatives = 0 if what == "value" else 1
        table = self.basix.tabulate(derivatives, np.ascontiguousarray(xi))
        table = table.transpose(0, 3, 1, 2)  # (derivative, component, point, function)
        slopes = table[1:]
        if what == "value":
            rows = list(table[0])
        elif what == "grad":
            rows = list(slopes[:, 0])
        elif what == "div":
            rows = [np.trace(slopes)]
        elif table.shape[1] == 1:
            rows = [slopes[1, 0], -slopes[0, 0]]
        else:
            pairs = [(1, 2), (2, 0), (0, 1)] if self.dim == 3 else [(0, 1)]
            rows = [slopes[i, j] - slopes[j, i] for i, j in pairs]
        return np.stack(rows).swapaxes(0, 1)  # so that each component is one block in memory

    def evaluate(self, what: str, local: Array, xi: Array) -> Array:
        """(cells, points, components) on the reference cell, from coefficients (cells, size)."""
        if xi.ndim == 2 and self._goes_by_slopes(what, xi):
            nodal = local @ self._slopes.swapaxes(0, 1).reshape(-1, self.size).T
            values = nodal.reshape(-1, self.size) @ self.table("value", xi)[:, 0].T
            return points_second(values.reshape(len(local), self.dim, len(xi)))
        if xi.ndim == 2:
            table = self.table(what, xi).swapaxes(0, 1)
            values = local @ table.reshape(-1, self.size).T
            return points_second(values.reshape(len(local), *table.shape[:2]))
        points = xi.reshape(-1, self.dim)
        if what == "value" and self.family == "lagrange":  # change the basis once for each cell
            table = orthonormal(points, self.order).T.reshape(self.size, *xi.shape[:2])
            return np.einsum("ncq,cn->cq", table, local @ self.basix.coefficient_matrix)[..., None]
        table = self._tabulate(what, points)
        return np.einsum("cqan,cn->cqa", table.reshape(*xi.shape[:2], *table.shape[1:]), local)

    def test(self, what: str, values: Array, xi: Array) -> Array:
        """The transpose of `evaluate`, for shared points."""
        rows = points_last(values.reshape(len(values), len(xi), -1))
        if self._goes_by_slopes(what, xi):
            nodal = rows.reshape(-1, len(xi)) @ self.table("value", xi)[:, 0]
            slopes = self._slopes.swapaxes(0, 1)
            return nodal.reshape(len(values), -1) @ slopes.reshape(-1, self.size)
        table = self.table(what, xi).swapaxes(0, 1)
        return rows.reshape(len(values), -1) @ table.reshape(-1, self.size)


@lru_cache(maxsize=SHARED_TABLES)
def _shared_table(element: Element, what: str, xi: bytes) -> Array:
    return element._tabulate(what, np.frombuffer(xi).reshape(-1, element.dim).copy())


@cache
def element(family: str, dim: int, order: int) -> Element:
    """The one element of a family, "lagrange", "nedelec" or "raviart-thomas", and an order."""
    return Element(family, dim, order)


def lagrange(dim: int, order: int) -> Element:
    """The element whose unknowns are values at nodes."""
    return element("lagrange", dim, order)
