"""One of the two factors of H, I or J: its pseudo-inverse and its singular values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..linalg.arrays import Array, frozen, rowwise
from ..linalg.eigen import Search, real_basis
from ..linalg.pencil import Pencil, refine
from .field import Field, Fields
from .operators import Operators
from .result import Estimated
from .steady import steady_density

DENSE_ENTRIES = 2e6  # a small chain's factor is decomposed itself, which does not square its range


class Factor:
    def __init__(self, ops: Operators, which: str) -> None:
        ops.require_one_steady_state()
        self.which = which
        self.ops, self.matrix = ops, ops.I if which == "I" else ops.J
        self.scalar: Callable[[Array], Field] = ops.observable if which == "I" else ops.density
        self.image: Callable[[Array], Field] = ops.gradient if which == "I" else ops.current
        self.gram, self.mass = ops.gram(which)
        kernel = (
            np.ones(ops.size)
            if which == "I"
            else steady_density(ops)
            if ops.is_equilibrium
            else None
        )
        self.kernel = None if kernel is None else kernel / np.sqrt(kernel @ (self.mass @ kernel))
        self.rank = ops.size - (kernel is not None)
        self.is_dense = ops.leak is not None and np.prod(self.matrix.shape) <= DENSE_ENTRIES

    @staticmethod
    def of(ops: Operators, which: str) -> "Factor":
        if which not in ops.memo:
            ops.memo[which] = Factor(ops, which)
        return ops.memo[which]

    @cached_property
    def dense(self) -> tuple[Array, Array, Array]:
        """Vectors, values and scalars, rising, without the kernel."""
        U, values, Vt = linalg.svd(self.matrix.toarray(), full_matrices=False)
        return U[:, : self.rank][:, ::-1], values[: self.rank][::-1], Vt[: self.rank][::-1].T

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self.gram, self.mass, self.ops.plan, symmetric=True)

    def pseudo_inverse(self, v: Array) -> Array:
        """The smallest x that brings A x nearest to v."""
        if self.is_dense:
            U, values, V = self.dense
            return V @ ((U.T @ v) / values)
        # Of x's size, were v all in the range: what is far below it is round-off.
        scale = np.sqrt(abs(np.vdot(v, self.ops.W @ v)) / self.gram.diagonal().sum())
        return self._solve(lambda x: self.matrix.T @ (self.ops.W @ (v - self.matrix @ x)), scale)

    def solve_gram(self, load: Array) -> Array:
        """(A†A)⁺, from a load."""
        if self.is_dense:
            _, values, V = self.dense
            return V @ ((V.T @ load) / values**2)
        return self._solve(lambda x: load - self.matrix.T @ (self.ops.W @ (self.matrix @ x)))

    def _solve(self, residual: Callable[[Array], Array], scale: float = 0.0) -> Array:
        def correction(x: Array) -> Array:
            r = residual(x)
            if self.kernel is None:
                return self.pencil.solve(r, self.pencil.ground)
            dual = self.mass @ self.kernel
            step = self.pencil.solve(r - dual * (self.kernel @ r), self.pencil.ground)
            return step - self.kernel * (dual @ step)

        return refine(correction, np.zeros(self.ops.size), scale=scale)[0]

    def smallest(self, count: int) -> tuple[Array, Array]:
        """The values, rising, and orthonormal scalars as columns."""
        count -= self.kernel is not None
        X = self.dense[2][:, :count] if self.is_dense else self._search(count)
        images = self.matrix @ X
        values = np.sqrt(np.einsum("in,in->n", images, self.ops.W @ images))
        order = np.argsort(values)
        values, X = values[order], X[:, order]
        if self.kernel is None:
            return values, X
        return np.append(0.0, values), np.column_stack([self.kernel, X])

    def _search(self, count: int) -> Array:
        null = None if self.kernel is None else self.pencil.to_scaled(self.kernel)
        found = Search(self.pencil, None if null is None else (null, null)).slowest(count)
        X = rowwise(self.pencil.right, real_basis(found.values.real, found))
        if count == 0:
            return X
        images = self.matrix @ X
        return (
            X @ linalg.eigh(images.T @ (self.ops.W @ images), X.T @ (self.mass @ X))[1][:, :count]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Singular(Estimated):
    """The smallest singular values of A = I or J: A scalars[n] = values[n] vectors[n].

    `values` rise. `scalars` are orthonormal, and so are `vectors`, but for the zero field that
    belongs to a zero value.
    """

    values: Array
    scalars: Fields
    vectors: Fields
    _factor: Factor

    def _checks(self) -> dict[str, float]:
        factor, X = self._factor, np.asarray(self.scalars).T
        residuals = factor.gram @ X - (factor.mass @ X) * self.values**2
        scale = factor.gram.diagonal()[:, None] + factor.mass.diagonal()[:, None] * self.values**2
        weights = np.sqrt(factor.mass.diagonal())[:, None]
        return {
            "residual": np.linalg.norm(
                weights * residuals / np.where(scale, scale, 1), axis=0
            ).max(),
            "orthogonality": np.abs(X.T @ (factor.mass @ X) - np.eye(X.shape[1])).max(),
        }

    def _own_error(self) -> float:
        largest = np.sqrt((self._factor.gram.diagonal() / self._factor.mass.diagonal()).max())
        smallest = self.values[self.values > 0].min(initial=np.inf)
        return max(1e-12, 1e-15 * largest / smallest) if self._factor.is_dense else 1e-10

    def _summary(self) -> dict[str, object]:
        return {"values": self.values}


def svd(ops: Operators, which: str, count: int) -> Singular:
    factor = Factor.of(ops, which)
    values, X = factor.smallest(min(count, ops.size))
    scalars = Fields(len(values), lambda n: factor.scalar(X[:, n]))
    vectors = Fields(len(values), lambda n: factor.image(X[:, n] / (values[n] or np.inf)))
    result = Singular(frozen(values), scalars, vectors, factor)
    if (error := result._own_error()) > 1e-4:
        result._notes.doubts.append(
            "the rates span so many decades that the smallest singular value may "
            f"be off by {error:.1g}"
        )
    return result
