"""Reference elements from basix, and their tables."""

from functools import cache, lru_cache
from typing import Any

import basix
import numpy as np

from ..linalg.arrays import Array
from ..mesh.geometry import CELL_TYPES

_FAMILIES = {
    "lagrange": (basix.ElementFamily.P, basix.LagrangeVariant.gll_warped),
    "nedelec": (basix.ElementFamily.N1E, basix.LagrangeVariant.legendre),
    "raviart-thomas": (basix.ElementFamily.RT, basix.LagrangeVariant.legendre),
}


class Element:
    """A table is (points, components, basis functions), of "value", "grad", "curl" or "div".

    The curl of a scalar in 2D is (∂y, -∂x), and that of a vector in 2D is a scalar.
    """

    def __init__(self, family: str, dim: int, order: int) -> None:
        kind, variant = _FAMILIES[family]
        self.basix: Any = basix.create_element(kind, CELL_TYPES[dim], order, variant)
        self.dim, self.order, self.size = dim, order, self.basix.dim
        self.nodes: Array = np.asarray(self.basix.points)
        self.per_entity = [counts[0] for counts in self.basix.num_entity_dofs]

    def table(self, what: str, xi: Array) -> Array:
        return (
            _shared_table(self, what, xi.tobytes()) if len(xi) <= 6000 else self._tabulate(what, xi)
        )

    def _tabulate(self, what: str, xi: Array) -> Array:
        d = self.basix.tabulate(int(what != "value"), np.ascontiguousarray(xi)).swapaxes(2, 3)
        if what == "value":
            rows = list(d[0].swapaxes(0, 1))
        elif what == "grad":
            rows = list(d[1:, :, 0])
        elif what == "div":
            rows = [sum(d[1 + i, :, i] for i in range(self.dim))]
        elif d.shape[2] == 1:
            rows = [d[2, :, 0], -d[1, :, 0]]
        else:
            pairs = [(1, 2), (2, 0), (0, 1)] if self.dim == 3 else [(0, 1)]
            rows = [d[1 + i, :, j] - d[1 + j, :, i] for i, j in pairs]
        return np.stack(rows, axis=1)

    def evaluate(self, what: str, local: Array, xi: Array) -> Array:
        """(cells, points, components) on the reference cell, from coefficients (cells, size)."""
        if xi.ndim == 2:
            table = self.table(what, xi)
            return (local @ table.reshape(-1, self.size).T).reshape(len(local), *table.shape[:2])
        table = self._tabulate(what, xi.reshape(-1, self.dim))
        return np.einsum("cqan,cn->cqa", table.reshape(*xi.shape[:2], *table.shape[1:]), local)

    def test(self, what: str, values: Array, xi: Array) -> Array:
        """The transpose of `evaluate`, for shared points."""
        return values.reshape(len(values), -1) @ self.table(what, xi).reshape(-1, self.size)


@lru_cache(maxsize=64)
def _shared_table(element: Element, what: str, xi: bytes) -> Array:
    return element._tabulate(what, np.frombuffer(xi).reshape(-1, element.dim).copy())


@cache
def element(family: str, dim: int, order: int) -> Element:
    return Element(family, dim, order)


def lagrange(dim: int, order: int) -> Element:
    return element("lagrange", dim, order)
