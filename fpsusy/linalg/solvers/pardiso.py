"""MKL PARDISO through its C interface."""

import threading
import weakref
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from ..arrays import Array, Sparse, upper_triangle
from ..mkl import Library, address, library
from ..threads import interruptibly

METIS_FROM = 9000  # unknowns; below that its ordering costs more than it saves
LONG_FROM = 1_000_000  # entries; a factorisation may then take seconds, and must heed Ctrl-C
LONG_ROWS = 50  # entries, as from order 4 in 3D: like rows then come in groups that are worth it
# PARDISO's own codes, for the kinds of matrix and for the phases.
_STRUCTURALLY_SYMMETRIC = 1
_SYMMETRIC = -2
_GENERAL = 11
_FACTORISE = 12
_SOLVE = 33
_RELEASE = -1


class PardisoError(RuntimeError):
    """PARDISO has reported a failure."""


@dataclass(frozen=True)
class _State:
    """The state is all that PARDISO wants to be given again in each call."""

    mkl: Library
    handle: Array
    options: Array
    kind: int
    matrix: tuple[Array, Array, Array]  # the entries, row starts and columns

    def call(self, phase: int, b: Array, x: Array) -> None:
        size = len(self.matrix[1]) - 1
        numbers = np.array([1, self.kind, phase, size, b.size // size, 0, 0], self.mkl.integer)
        one, kind, step, rows, columns, silent, error = (address(numbers[i:]) for i in range(7))
        self.mkl.functions.pardiso(
            address(self.handle), one, one, kind, step, rows, *map(address, self.matrix), None,
            columns, address(self.options), silent, address(b), address(x), error,
        )  # fmt: skip
        if numbers[-1]:
            raise PardisoError(f"PARDISO error {numbers[-1]}")


class Pardiso:
    """These are the factors of a CSR matrix with a unit diagonal.

    If it is `grouped`, rows with the same pattern are ordered and stored as one. At high order
    that takes a third of the time and of the memory that the ordering otherwise does.
    """

    def __init__(
        self, matrix: Sparse, symmetric: bool, symmetric_pattern: bool, grouped: bool = False
    ) -> None:
        mkl = library()
        if mkl is None:
            raise PardisoError("MKL is not installed")
        matrix.sum_duplicates()  # and sorts
        matrix = upper_triangle(matrix) if symmetric else matrix
        options = np.zeros(64, mkl.integer)
        options[0] = 1  # no defaults: so no scaling or matching, which would move the pivots
        options[1] = 2 if matrix.shape[0] > METIS_FROM else 0  # dissection, or minimum degree
        options[9] = 30  # perturb no pivot: we shift singular matrices by far less than its 1e-13
        options[20] = 1  # Bunch-Kaufman pivots
        options[34] = 1  # indices from zero
        if grouped:
            options[23] = 1  # the two-level factorisation, which alone takes ...
            options[36] = -100  # ... blocks of rows that are alike in 100% of their places
        kind = _STRUCTURALLY_SYMMETRIC if symmetric_pattern else _GENERAL
        starts = matrix.indptr.astype(mkl.integer, copy=False)
        columns = matrix.indices.astype(mkl.integer, copy=False)
        arrays = (matrix.data, starts, columns)
        handle = np.zeros(64, np.int64)
        self._state = _State(mkl, handle, options, _SYMMETRIC if symmetric else kind, arrays)
        self._lock = threading.Lock()  # the handle has one workspace
        nothing = np.zeros(matrix.shape[0])
        release = weakref.finalize(self, self._state.call, _RELEASE, nothing, nothing)
        release.atexit = False  # an interrupted factorisation may still be running then

        def factorise() -> None:
            self._state.call(_FACTORISE, nothing, nothing)

        if matrix.nnz < LONG_FROM:
            factorise()
        else:
            interruptibly(factorise)

    def solve(self, b: Array, trans: str = "N") -> Array:
        b = np.asfortranarray(b, dtype=float)
        x = np.empty_like(b)
        with self._lock:
            self._state.options[11] = 2 if trans == "T" and self._state.kind != _SYMMETRIC else 0
            self._state.call(_SOLVE, b, x)
        return x


def is_worth_grouping(matrix: Sparse) -> bool:
    return matrix.nnz >= LONG_ROWS * matrix.shape[0] and _groups_transpose()


@cache
def _groups_transpose() -> bool:
    """MKL's manual does not promise a transposed solve with grouped rows, so try one."""
    block = np.eye(3) + np.arange(9).reshape(3, 3) / 100
    matrix = sparse.csr_array(np.kron(np.eye(2), block))
    x = np.arange(1.0, 7)
    try:
        return np.allclose(Pardiso(matrix, False, True, grouped=True).solve(x @ matrix, "T"), x)
    except PardisoError:
        return False
