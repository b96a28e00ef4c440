"""Sparse LU: PARDISO where it is installed, else SuperLU; each verified before it is used."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy.sparse.linalg import splu

from ...errors import SolverError, progress
from .. import mkl
from ..arrays import Array, Sparse, rowwise, scaling, with_data
from . import pardiso

PARDISO_FROM = 20_000  # entries; below that SuperLU is done before MKL has started its threads
FIRST_LOOK = 50_000  # entries, which nearly always show that those of a mesh are no rates
EVEN = 30.0  # scales within this ratio need not be told apart
BACKWARD_ERROR = 1e-9  # a stable factorisation gives 1e-15; refinement mends anything up to this


class _Factors(Protocol):
    def solve(self, b: Array, trans: str = "N") -> Array: ...


class Direct:
    """The factors of a CSR matrix whose diagonal is a safe choice of pivots.

    With `overwrite`, they take the matrix's entries for their own, and so need no copy.
    """

    def __init__(
        self,
        matrix: Sparse,
        symmetric: bool = False,
        symmetric_pattern: bool = False,
        overwrite: bool = False,
    ) -> None:
        if matrix.nnz > 2e6:
            progress(f"factorising {matrix.shape[0]:,} unknowns")
        pivots = np.abs(matrix.diagonal())
        scale = 1 / np.sqrt(np.where(pivots > 0, pivots, 1))
        self._rows = self._columns = scale
        unit = matrix if overwrite else with_data(matrix, matrix.data.astype(float))
        if scale.max() < EVEN * scale.min():
            self._rows = self._columns = np.full(len(scale), scale.mean())
            unit.data *= scale.mean() ** 2
        else:
            if not symmetric and _is_generator(matrix, pivots):
                self._rows = np.ones(len(scale))
                self._columns = scale**2
            unit.data *= scaling(unit, self._rows, self._columns)
        probe = np.cos(np.arange(len(scale)) ** 2.0)
        b = mkl.product(unit, probe)
        for self._factors in _factorisations(unit, symmetric, symmetric_pattern):
            x = self._factors.solve(b)
            size = max(unit.data.max(), -unit.data.min()) * np.abs(x).max() + np.abs(b).max()
            if np.abs(mkl.product(unit, x) - b).max() <= BACKWARD_ERROR * size < np.inf:
                return
        raise SolverError("a matrix is singular to working precision; refine the mesh")

    def solve(self, b: Array, transpose: bool = False) -> Array:
        if transpose:
            return rowwise(self._rows, self._factors.solve(rowwise(self._columns, b), "T"))
        return rowwise(self._columns, self._factors.solve(rowwise(self._rows, b), "N"))

    approximate = solve


def _is_generator(matrix: Sparse, pivots: Array) -> bool:
    """Whether the diagonal dominates each column. With its rows left unscaled, PARDISO then keeps
    to the diagonal, and the smallest probabilities keep their digits.
    """
    for part in (slice(FIRST_LOOK), slice(None)):
        sums = np.bincount(matrix.indices[part], np.abs(matrix.data[part]), len(pivots))
        if not (sums <= (2 + BACKWARD_ERROR) * pivots).all():
            return False
    return True


def _factorisations(matrix: Sparse, symmetric: bool, symmetric_pattern: bool) -> Iterator[_Factors]:
    """The fastest first, then ever more careful ones."""
    if matrix.nnz >= PARDISO_FROM and mkl.available():
        grouped = symmetric_pattern and pardiso.is_worth_grouping(matrix)
        try:
            yield pardiso.Pardiso(matrix, symmetric, symmetric_pattern, grouped)
        except pardiso.PardisoError as error:
            progress(f"{error}; using SuperLU")
    for threshold in (0.0, 0.1):
        try:
            yield splu(
                matrix.tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=threshold,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:  # an exactly zero pivot
            progress(f"SuperLU: {error}")
