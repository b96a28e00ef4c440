"""MKL PARDISO through its C interface."""

import ctypes
import weakref
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Sparse
from .mkl import address, library

_STRUCTURALLY_SYMMETRIC, _SYMMETRIC, _GENERAL = 1, -2, 11
_FACTORISE, _SOLVE, _RELEASE = 12, 33, -1
METIS_FROM = 9000  # unknowns; below that its ordering costs more than it saves


class PardisoError(RuntimeError):
    pass


def _call(
    handle: Array, options: Array, kind: int, phase: int, matrix: Sparse, b: Array, x: Array
) -> None:
    def number(value: int) -> Any:
        return ctypes.byref(ctypes.c_int32(value))

    error = ctypes.c_int32(0)
    library().pardiso(
        address(handle), number(1), number(1), number(kind), number(phase), number(matrix.shape[0]),
        address(matrix.data), address(matrix.indptr), address(matrix.indices), None,
        number(b.size // matrix.shape[0]), address(options), number(0), address(b), address(x),
        ctypes.byref(error),
    )  # fmt: skip
    if error.value:
        raise PardisoError(f"PARDISO error {error.value}")


class Pardiso:
    """The factors of a CSR matrix with a unit diagonal."""

    def __init__(self, matrix: Sparse, symmetric: bool, symmetric_pattern: bool) -> None:
        matrix = sparse.triu(matrix, format="csr") if symmetric else matrix
        matrix.sort_indices()
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        options = np.zeros(64, np.int32)
        options[0] = 1  # no defaults: so no scaling or matching, which would move the pivots
        options[1] = 2 * (matrix.shape[0] > METIS_FROM)  # nested dissection, or minimum degree
        options[9] = 30  # perturb no pivot: we shift singular matrices by far less than its 1e-13
        options[20] = 1  # Bunch-Kaufman pivots
        options[34] = 1  # indices from zero
        kind = _STRUCTURALLY_SYMMETRIC if symmetric_pattern else _GENERAL
        self._state = np.zeros(64, np.int64), options, _SYMMETRIC if symmetric else kind
        self._matrix, self._symmetric = matrix, symmetric
        nothing = np.zeros(matrix.shape[0])
        weakref.finalize(self, _call, *self._state, _RELEASE, matrix, nothing, nothing)
        _call(*self._state, _FACTORISE, matrix, nothing, nothing)

    def solve(self, b: Array, trans: str = "N") -> Array:
        b = np.asfortranarray(b, dtype=float)
        x = np.empty_like(b)
        self._state[1][11] = 2 if trans == "T" and not self._symmetric else 0
        _call(*self._state, _SOLVE, self._matrix, b, x)
        return x
