"""A polynomial in each cell: the way to keep any function on a mesh as arrays."""

from functools import lru_cache

import numpy as np

from ..linalg.arrays import Array, chunks
from ..mesh.geometry import Cells
from ..mesh.mesh import Mesh
from ..values.value import Value
from .element import lagrange, orthonormal
from .rule import USUAL_COST, CellFunction, Rule

HIGHEST_DEGREE = {1: 24, 2: 14, 3: 8}  # beyond these, the tables cost more than they gain
LOW_DEGREES = (2, 4)  # those of a harmonic trap and of a double well
ROUND_OFF = 3e-14  # of a cell's largest value


@lru_cache(maxsize=16)
def _projector(dim: int, degree: int, xi: bytes, weights: bytes) -> Array:
    """From samples on a rule to the nodal values of their L2 projection."""
    at_points = orthonormal(np.frombuffer(xi).reshape(-1, dim).copy(), degree)
    return orthonormal(lagrange(dim, degree).nodes, degree) @ (at_points.T * np.frombuffer(weights))


def beyond_degree(table: Array, rule: Rule, degree: int) -> Array:
    """Samples on a rule, (points, ...), less their L2 projection onto this degree."""
    if degree < 0:
        return table
    basis = orthonormal(rule.xi, degree)
    return table - np.tensordot(basis, np.tensordot(basis.T * rule.weights, table, 1), 1)


def _is_round_off(misfit: Array, nodal: Array) -> bool:
    allowed = ROUND_OFF * (1 + np.abs(nodal).max(axis=1))
    return bool((np.abs(misfit).max(axis=1) <= allowed).all())


class Polynomials(Value, tag="polynomials"):
    """A function that may jump between cells, by its values (cells, ..., nodes) in each."""

    def __init__(self, dim: int, degree: int, nodal: Array) -> None:
        self.dim = dim
        self.degree = degree
        self.nodal = nodal

    @classmethod
    def through_nodes(cls, function: CellFunction, mesh: Mesh, degree: int) -> "Polynomials":
        """The interpolant of a scalar function."""
        degree = min(degree, HIGHEST_DEGREE[mesh.dim])
        nodes = lagrange(mesh.dim, degree).nodes
        parts = chunks(len(mesh.cells), USUAL_COST * len(nodes))
        nodal = np.concatenate([function(part, nodes) for part in parts])
        return cls(mesh.dim, degree, nodal)._lowered()

    def _lowered(self) -> "Polynomials":
        """The same function at a low degree, if it has one: that is far quicker to evaluate."""
        own = lagrange(self.dim, self.degree)
        for degree in (degree for degree in LOW_DEGREES if degree < self.degree):
            low = lagrange(self.dim, degree)
            nodal = self.nodal @ own.table("value", low.nodes)[:, 0].T
            misfit = nodal @ low.table("value", own.nodes)[:, 0].T - self.nodal
            if _is_round_off(misfit, self.nodal):
                return Polynomials(self.dim, degree, nodal)
        return self

    @classmethod
    def fitted(cls, samples: Array, rule: Rule) -> "Polynomials":
        """From samples (cells, points, ...), to the highest degree that their rule can tell."""
        dim = rule.mesh.dim
        degree = int(np.clip(rule.degree // 2, 1, HIGHEST_DEGREE[dim]))
        projector = _projector(dim, degree, rule.xi.tobytes(), rule.weights.tobytes())
        return cls(dim, degree, np.tensordot(samples, projector, (1, 1)))

    def equals(self, other: "Polynomials") -> bool:
        """Whether two scalars on one mesh are the same but for round-off."""
        if self.degree != other.degree:
            return False
        return _is_round_off(self.nodal - other.nodal, self.nodal)

    def __call__(self, cells: Cells, xi: Array) -> Array:
        """(cells, points, ...)"""
        element = lagrange(self.dim, self.degree)
        nodal = self.nodal[cells]
        if nodal.ndim == 2:
            return element.evaluate("value", nodal, xi)[..., 0]
        if xi.ndim == 2:
            return np.moveaxis(nodal @ element.table("value", xi)[:, 0].T, -1, 1)
        table = element.table("value", xi.reshape(-1, self.dim)).reshape(*xi.shape[:2], -1)
        return np.einsum("cqn,c...n->cq...", table, nodal)

    def gradient(self, cells: Cells, xi: Array) -> Array:
        """Of a scalar, in the reference coordinates."""
        return lagrange(self.dim, self.degree).evaluate("grad", self.nodal[cells], xi)
