"""I and J at high order, which are applied cell by cell and never assembled."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..fem.rule import Rule
from ..fem.space import Space
from ..linalg.arrays import Array, Sparse

CellMap = Callable[[Array], Array]


class PointOperator(LinearOperator):
    """From a space to vectors at the quadrature points, by products with the reference tables.

    `forward` maps local coefficients (cells, functions) to vectors (cells, points, d), and
    `backward` is its transpose.
    """

    def __init__(self, space: Space, rule: Rule, forward: CellMap, backward: CellMap) -> None:
        self._space = space
        self._forward = forward
        self._backward = backward
        self._layout = (*rule.shape, space.mesh.dim)
        super().__init__(float, (math.prod(self._layout), space.size))

    def _matvec(self, x: Array) -> Array:
        return self._forward(x.ravel()[self._space.dofs]).ravel()

    def _rmatvec(self, v: Array) -> Array:
        return self._space.scatter(self._backward(v.reshape(self._layout)))

    def _matmat(self, X: Array) -> Array:
        return np.array([self._matvec(x) for x in X.T]).reshape(-1, self.shape[0]).T

    def tocsr(self) -> Sparse:
        dofs = self._space.dofs
        units = (np.broadcast_to(unit, dofs.shape) for unit in np.eye(dofs.shape[1]))
        entries = np.stack([self._forward(unit) for unit in units], axis=-1)
        columns = np.broadcast_to(dofs[:, None, None], entries.shape)
        starts = np.arange(0, entries.size + 1, dofs.shape[1])
        return sparse.csr_array((entries.ravel(), columns.flatten(), starts), self.shape)
