"""One of the two factors of H, I or J: its pseudo-inverse and its smallest singular values."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..linalg.arrays import Array, rowwise
from ..linalg.eigen.search import Search, real_basis
from ..linalg.pencil import Pencil, pencil_of, refine
from ..values.value import cached
from .evolve import require_closed
from .field import Field
from .generator import INSTANT
from .goals import Pair
from .operators import Operators
from .steady import steady_density

DENSE_ENTRIES = 2e6  # a small chain's factor is decomposed itself, which does not square its range


class Factor:
    """I or J, as a map from scalars to vectors with their inner products."""

    def __init__(self, ops: Operators, which: str) -> None:
        self.ops = ops
        self.scalar: Callable[[Array], Field]
        self.image: Callable[[Array], Field]
        self.pair: Callable[[Array], Pair]
        kernel: Array | None
        if which == "I":
            ops.require_connected()
            self.matrix = ops.I
            self.scalar = ops.observable
            self.image = ops.gradient
            self.pair = ops.observable_pair
            kernel = np.ones(ops.size)
        else:
            require_closed(ops, "the pseudo-inverse of J")
            ops.require_one_steady_state()
            self.matrix = ops.J
            self.scalar = ops.density
            self.image = ops.current
            self.pair = ops.density_pair
            kernel = steady_density(ops) if ops.is_equilibrium else None
        self.gram, self.mass = ops.gram(which)
        self.kernel = None if kernel is None else kernel / np.sqrt(kernel @ (self.mass @ kernel))
        self.nullity = 0 if kernel is None else 1
        self.rank = ops.size - self.nullity
        self.is_dense = ops.eliminates and np.prod(self.matrix.shape) <= DENSE_ENTRIES

    @staticmethod
    def of(ops: Operators, which: str) -> "Factor":
        return ops.remember(("factor", which), lambda: Factor(ops, which))

    def from_load(self, load: Array) -> Array:
        """The scalar with these inner products, by a very short step as in `Generator`."""
        shift = self.pencil.fastest / INSTANT
        return shift * self.pencil.solve(load, shift)

    @cached
    def dense(self) -> tuple[Array, Array, Array]:
        """Vectors, values and scalars, rising, without the kernel."""
        U, values, Vt = linalg.svd(self.matrix.toarray(), full_matrices=False)
        return U[:, : self.rank][:, ::-1], values[: self.rank][::-1], Vt[: self.rank][::-1].T

    @cached
    def pencil(self) -> Pencil:
        return pencil_of(self.gram, self.mass, self.ops.plan, symmetric=True)

    def pseudo_inverse(self, v: Array) -> Array:
        """The smallest x that brings A x nearest to v."""
        if self.is_dense:
            U, values, V = self.dense
            return V @ ((U.T @ v) / values)
        # Of x's size, were v all in the range: what is far below it is round-off.
        square = abs(self.ops.summed(np.vdot(v, self.ops.W @ v)))
        scale = np.sqrt(square / self.gram.diagonal().sum())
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
        count -= self.nullity
        X = self.dense[2][:, :count] if self.is_dense else self._search(count)
        images = self.matrix @ X
        values = np.sqrt(np.einsum("in,in->n", images, self.ops.W @ images))
        order = np.argsort(values)
        values = values[order]
        X = X[:, order]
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
