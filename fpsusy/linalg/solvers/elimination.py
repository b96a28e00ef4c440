"""Subtraction-free LU (Grassmann, Taksar and Heyman) for the generator of a small chain.

Each pivot is the sum of the rates below it, never a difference, so every entry of the factors
and of a non-negative solution has full relative accuracy, however stiff the chain.
"""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array, Sparse

LARGEST = 2000  # states: the factors are dense


class Elimination:
    """These are the factors of a matrix, from its off-diagonal (≤ 0) and column sums (≥ 0)."""

    def __init__(self, matrix: Sparse, column_sums: Array) -> None:
        work = np.asfortranarray(np.vstack([matrix.toarray(), -column_sums]))
        _eliminate(work, 0, len(column_sums))
        self._factors = np.asfortranarray(work[:-1])

    def solve(self, b: Array, transpose: bool = False) -> Array:
        """The solution for a vector or a block of columns."""
        triangular = partial(solve_triangular, self._factors, check_finite=False)
        if transpose:
            return triangular(triangular(b, trans="T"), trans="T", lower=True, unit_diagonal=True)
        return triangular(triangular(b, lower=True, unit_diagonal=True))

    def null_vector(self) -> Array:
        """For zero column sums. The first zero pivot is the last state of the closed class."""
        upper = np.ascontiguousarray(self._factors)
        x = np.zeros(len(upper))
        last = int(np.argmax(upper.diagonal() == 0))
        x[last] = 1
        for i in reversed(range(last)):
            inflow = -upper[i, i + 1 :] @ x[i + 1 :]
            if inflow > upper[i, i]:  # keep the largest entry at 1, so that nothing overflows
                x *= upper[i, i] / inflow
                x[i] = 1
            else:
                x[i] = inflow / upper[i, i]
        return x


def _eliminate(a: Array, start: int, stop: int) -> None:
    """Recursive LU of these columns, so that nearly all the work is in matrix products."""
    if stop - start == 1:
        a[start, start] = -a[stop:, start].sum()
        if a[start, start]:
            a[stop:, start] /= a[start, start]
        return
    middle = (start + stop) // 2
    left = slice(start, middle)
    right = slice(middle, stop)
    _eliminate(a, start, middle)
    a[left, right] = solve_triangular(
        a[left, left], a[left, right], lower=True, unit_diagonal=True, check_finite=False
    )
    a[middle:, right] -= a[middle:, left] @ a[left, right]
    _eliminate(a, middle, stop)
