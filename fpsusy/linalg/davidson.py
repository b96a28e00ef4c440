"""Block Davidson: the eigensolver for when only a preconditioner can be afforded."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .arnoldi import combine, orthonormalise
from .arrays import Array, Sparse
from .mkl import product

SPARE = 12  # vectors beyond four times the tracked ones, before a restart


def _real_span(values: Array, columns: Array) -> Array:
    """Real columns that span the same as these and their conjugates."""
    upper = values.imag > 0
    return np.hstack([columns[:, values.imag >= 0].real, columns[:, upper].imag])


class Davidson:
    """Ritz pairs of (K, M) in a space that grows by their preconditioned residuals."""

    # The residual is mostly of short waves, so vectors and values are some 100 times better.
    tolerance = 1e-7
    shift = 0.0

    def __init__(self, K: Sparse, M: Sparse, precondition: Callable[[Array], Array], start: Array):
        self._K, self._M, self._precondition = K, M, precondition
        self._rows = np.empty((3, 0, len(start)))  # V, K V and M V
        self._small = np.empty((2, 0, 0))  # Vᵀ K V and Vᵀ M V
        self._previous = np.empty((0, 0))
        self._watched = start.shape[1]
        self.work = 0
        self._extend(precondition(M @ precondition(start)))

    def _extend(self, columns: Array) -> None:
        m = self._small.shape[1]
        end = m + columns.shape[1]
        if self._rows.shape[1] < end:
            larger = np.empty((3, 6 * self._watched + SPARE + end, len(columns)))
            larger[:, :m] = self._rows[:, :m]
            self._rows = larger
        V, images = self._rows[0], self._rows[1:]
        V[m:end] = orthonormalise(V[:m], columns.T)[0]
        new = V[m:end].T
        images[0, m:end], images[1, m:end] = product(self._K, new).T, product(self._M, new).T
        self._small = np.pad(self._small, ((0, 0), (0, end - m), (0, end - m)))
        for small, image in zip(self._small, images, strict=True):
            small[:, m:], small[m:, :m] = V[:end] @ image[m:end].T, V[m:end] @ image[:m].T
        self.work += end - m
        values, self._coefficients = np.linalg.eig(np.linalg.solve(self._small[1], self._small[0]))
        self.values = values.astype(complex)
        self._measure(np.argsort(np.abs(values))[: self._watched + 1])

    def _measure(self, which: Array) -> None:
        """Residuals in real arithmetic: of the real and imaginary parts of each conjugate pair."""
        m, values = len(self.values), self.values
        which = which[values[which].imag >= 0]
        y, E = self._coefficients[:, which], values[which]
        self._residuals = (
            _real_span(E, y).T @ self._rows[1, :m] - _real_span(E, y * E).T @ self._rows[2, :m]
        )
        self._owners = np.concatenate([which, which[E.imag > 0]])
        squares = np.bincount(
            self._owners, np.einsum("ij,ij->i", self._residuals, self._residuals), m
        )
        masses = np.abs(np.einsum("ij,ij->j", y.conj(), self._small[1] @ y))
        self.errors = np.full(m, np.inf)
        self.errors[which] = np.sqrt(squares[which]) / (masses * np.abs(E).max())
        lower = np.flatnonzero(values.imag < 0)  # LAPACK lists each just after its conjugate
        self.errors[lower] = self.errors[lower - 1]

    def advance(self, tracked: Array, unconverged: Array) -> None:
        m = len(self.values)
        self._watched = max(self._watched, len(tracked) + 2)
        nearest = np.argsort(np.abs(self.values))[: self._watched + 1]
        if not np.isin(unconverged[self.values[unconverged].imag >= 0], self._owners).all():
            self._measure(nearest)
        residuals = self._residuals[np.isin(self._owners, unconverged)]
        if not len(residuals):  # too few Ritz values so far
            residuals = self._residuals
        current = _real_span(self.values[nearest], self._coefficients[:, nearest])
        if m + len(residuals) > min(4 * self._watched + SPARE, self._rows.shape[2]):
            # With the last step's vectors kept too, a restart costs next to no convergence.
            previous = np.pad(self._previous, ((0, m - len(self._previous)), (0, 0)))
            Z = linalg.qr(np.hstack([current, previous]), mode="economic")[0]
            for rows in self._rows:
                rows[: Z.shape[1]] = Z.T @ rows[:m]
            self._small, current = Z.T @ self._small @ Z, Z.T @ current
        self._previous = current
        self._extend(self._precondition(residuals.T))

    def vectors(self, which: Array) -> Array:
        return combine(self._coefficients[:, which], self._rows[0, : len(self.values)])
