"""The whole spectrum of a small pencil, with each eigenvalue to its own relative accuracy."""

from collections.abc import Callable

import numpy as np

from ...memory import require_memory
from ..arrays import Array
from ..pencil import Pencil
from .arnoldi import Operator

SPREAD = 1e4  # one shift resolves the eigenvalues within this factor of it to 1e-12
INFINITE = 1e12  # times the shift: the resolvent holds only round-off for so large an eigenvalue


def is_small(pencil: Pencil, count: int) -> bool:
    """Is a dense solve better for so many vectors? For a stiff chain it is the only safe way."""
    if not pencil.exact:
        return pencil.size <= 60 + 6 * count
    rates = np.abs(pencil.K.data[pencil.K.data != 0])
    return pencil.size <= 400 + 6 * count or rates.max() > SPREAD * rates.min()


def whole_spectrum(
    pencil: Pencil, resolvent: Callable[[float], Operator], count: int, floor: float, noise: float
) -> tuple[Array, Array]:
    """Values and vectors, from the top down, with a new shift every few decades.

    `resolvent` gives (K + s M)⁻¹ M, of rank `count`, for any shift s above `floor`. Eigenvalues
    nearer than `noise` to -floor are not worth another shift.
    """
    require_memory(80.0 * pencil.size**2, "a dense eigenproblem", "ask for fewer modes")
    hermitian = pencil.symmetric and pencil.M.nnz == pencil.size
    values = np.empty(count, complex)
    vectors = np.empty((pencil.size, count), complex)
    shift = max(float(pencil.rates.max()), floor)
    pending = count
    while pending:
        T = resolvent(floor + shift)(np.eye(pencil.size))
        theta, X = np.linalg.eigh((T + T.T) / 2) if hermitian else np.linalg.eig(T)
        E = 1 / np.where(theta == 0, 1e-150, theta) - shift
        # A steep cell's mass is singular to round-off, which gives an infinite energy either sign.
        E = np.where(np.abs(E) > INFINITE * shift, np.abs(E), E)
        nearest = np.argsort(np.abs(E))[:pending]
        values[:pending] = E[nearest]
        vectors[:, :pending] = X[:, nearest]
        pending = int((np.abs(values[:pending]) < shift / SPREAD).sum())
        shift = max(np.abs(values[:pending]).max(initial=0), shift * 1e-10) / 100
        if shift < max(noise, floor / SPREAD, 1e-280):
            break
    return values - floor, vectors
