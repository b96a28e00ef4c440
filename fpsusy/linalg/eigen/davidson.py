"""Block Davidson: the eigensolver for when only a preconditioner can be afforded."""

import numpy as np
from scipy import linalg

from ..arrays import Array, Sparse
from ..mkl import product
from .arnoldi import Operator, combine, orthonormalise

SPARE = 12  # vectors beyond four times the tracked ones, before a restart
LEAK = 1e-12  # of a unit vector, along the null vector
FINEST = 1e-7  # the residual is mostly of short waves: vectors and values are some 100 times better


def _real_span(values: Array, columns: Array) -> Array:
    """Real columns that span the same as these and their conjugates."""
    upper = values.imag > 0
    return np.hstack([columns[:, values.imag >= 0].real, columns[:, upper].imag])


class Davidson:
    """These are Ritz pairs of (K, M) in a space that grows by their preconditioned residuals.

    The space begins as the columns of `start`, and stays in the range of `project`. The attributes
    are those of `Arnoldi`, and the values sought are those nearest to -shift.
    """

    def __init__(
        self,
        K: Sparse,
        M: Sparse,
        precondition: Operator,
        project: Operator,
        start: Array,
        shift: float,
        tolerance: float,
    ) -> None:
        self._K = K
        self._M = M
        self._precondition = precondition
        self._project = project
        self.shift = shift
        self.tolerance = max(tolerance, FINEST)
        self._rows = np.empty((3, 0, len(start)))  # V, K V and M V
        self._small = np.empty((2, 0, 0))  # Vᵀ K V and Vᵀ M V
        self._previous = np.empty((0, 0))
        self._watched = start.shape[1]
        self.work = 0
        self._extend(start)

    def _extend(self, columns: Array) -> None:
        m = self._small.shape[1]
        end = m + columns.shape[1]
        if self._rows.shape[1] < end:
            larger = np.empty((3, 6 * self._watched + SPARE + end, len(columns)))
            larger[:, :m] = self._rows[:, :m]
            self._rows = larger
        V = self._rows[0]
        V[m:end] = orthonormalise(V[:m], columns.T)[0]
        # Cancellation in that step magnifies round-off along the null vector, which would grow
        # into a Ritz vector of its own.
        projected = self._project(V[m:end].T).T
        if np.abs(projected - V[m:end]).max() > LEAK:
            V[m:end] = orthonormalise(V[:m], projected)[0]
        self._small = np.pad(self._small, ((0, 0), (0, end - m), (0, end - m)))
        for matrix, image, small in zip(
            (self._K, self._M), self._rows[1:], self._small, strict=True
        ):
            image[m:end] = product(matrix, V[m:end].T).T
            small[:, m:] = V[:end] @ image[m:end].T
            small[m:, :m] = V[m:end] @ image[:m].T
        self.work += end - m
        values, self._coefficients = np.linalg.eig(np.linalg.solve(self._small[1], self._small[0]))
        self.values = values.astype(complex)
        self._measure(self._nearest())

    def _nearest(self) -> Array:
        return np.argsort(np.abs(self.values + self.shift))[: self._watched + 1]

    def _measure(self, which: Array) -> None:
        """Residuals in real arithmetic: of the real and imaginary parts of each conjugate pair."""
        m = len(self.values)
        which = which[self.values[which].imag >= 0]
        y = self._coefficients[:, which]
        E = self.values[which]
        self._residuals = (
            _real_span(E, y).T @ self._rows[1, :m] - _real_span(E, y * E).T @ self._rows[2, :m]
        )
        self._owners = np.concatenate([which, which[E.imag > 0]])
        squares = np.bincount(
            self._owners, np.einsum("ij,ij->i", self._residuals, self._residuals), m
        )
        masses = np.abs(np.einsum("ij,ij->j", y.conj(), self._small[1] @ y))
        self.errors = np.full(m, np.inf)
        self.errors[which] = np.sqrt(squares[which]) / (masses * np.abs(E + self.shift).max())
        lower = np.flatnonzero(self.values.imag < 0)  # LAPACK lists each just after its conjugate
        self.errors[lower] = self.errors[lower - 1]

    def advance(self, tracked: Array, unconverged: Array) -> None:
        """Add a vector for each of the `unconverged` Ritz values, with room for the `tracked`."""
        m = len(self.values)
        self._watched = max(self._watched, len(tracked) + 2)
        nearest = self._nearest()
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
            self._small = Z.T @ self._small @ Z
            current = Z.T @ current
        self._previous = current
        self._extend(self._precondition(residuals.T))

    def vectors(self, which: Array) -> Array:
        """The Ritz vectors with these numbers, as columns."""
        return combine(self._coefficients[:, which], self._rows[0, : len(self.values)])
