"""Multigrid-preconditioned solves, for matrices whose factors would not fit."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ...errors import SolverError, progress
from ..arrays import Array, Sparse, diagonal
from ..mkl import product
from .direct import Direct
from .patches import Patches

COARSEST = 3000  # unknowns, solved directly
REDUCTION = 1e-7  # of the residual in one solve; two passes of refinement reach round-off
RESTART = 30  # cycles in one run of GMRES
RESTARTS = 20
SLUGGISH = 1e-4  # a first run that leaves more of the residual calls for exact solves on patches
USABLE = 0.01  # the residual from which refinement still gets on


def _compact(matrix: Sparse) -> Sparse:
    """pyamg's kernels take CSR with 32-bit indices only."""
    matrix = sparse.csr_array(matrix)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


class Multigrid:
    """This is flexible GMRES on `matrix`, with V-cycles on `nearby`, which is regular.

    `smooth` is the vector that the transpose nearly annihilates. `coarse`, if given, is the first
    prolongation, for coordinates in which that vector is all ones; aggregation makes the others.
    Cycles relax by Gauss-Seidel, and also by patches once a solve has shown that they need to.
    """

    def __init__(self, matrix: Sparse, nearby: Sparse, smooth: Array, coarse: Sparse | None):
        import pyamg

        progress(f"building multigrid for {matrix.shape[0]:,} unknowns")
        self._matrix = matrix
        self._hats = coarse
        self._patches: Patches | None = None
        self._levels = [_compact(nearby)]
        self._prolongations: list[Sparse] = []
        if coarse is not None:
            coarse_smooth = abs(coarse).T @ smooth
            self._coarsen(diagonal(smooth) @ coarse @ diagonal(1 / coarse_smooth))
            smooth = coarse_smooth
        if self._levels[-1].shape[0] > COARSEST:
            hierarchy = pyamg.smoothed_aggregation_solver(
                sparse.csr_matrix(_compact(self._levels[-1].T)),
                B=smooth[:, None],
                strength=("symmetric", {"theta": 0.04}),
                # The local weight needs no spectral radius, which pyamg draws at random.
                smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
                improve_candidates=None,
                max_coarse=COARSEST,
            )
            for level in hierarchy.levels[:-1]:
                self._coarsen(level.P)
        self._bottom = Direct(self._levels.pop())

    def _coarsen(self, prolongation: Sparse) -> None:
        P = _compact(prolongation)
        self._prolongations.append(P)
        self._levels.append(_compact(_compact(P.T) @ (self._levels[-1] @ P)))

    @cached_property
    def _transposes(self) -> list[Sparse]:
        return [_compact(level.T) for level in self._levels]

    def _cycle(self, b: Array, transpose: bool, depth: int = 0) -> Array:
        from pyamg.relaxation.relaxation import gauss_seidel

        if depth == len(self._levels):
            return self._bottom.solve(b, transpose)
        A = self._transposes[depth] if transpose else self._levels[depth]
        P = self._prolongations[depth]
        b = np.ascontiguousarray(b)
        x = np.zeros(len(b))
        gauss_seidel(A, x, b, sweep="symmetric" if depth else "forward")
        x += P @ self._cycle(P.T @ (b - product(A, x)), transpose, depth + 1)
        gauss_seidel(A, x, b, sweep="symmetric" if depth else "backward")
        if self._patches is not None and not depth:
            self._patches.relax(x, b, transpose)
        return x

    def approximate(self, b: Array, transpose: bool = False) -> Array:
        """One cycle, for a vector or each of some columns."""
        if b.ndim == 1:
            return self._cycle(b, transpose)
        return np.array([self._cycle(column, transpose) for column in b.T]).T

    def solve(self, b: Array, transpose: bool = False) -> Array:
        """The solution for a vector or each of some columns, to a residual of REDUCTION."""
        if b.ndim == 2:
            return np.array([self.solve(column, transpose) for column in b.T]).T
        size = np.linalg.norm(b)
        if not size:
            return np.zeros(len(b))
        A = self._matrix.T if transpose else self._matrix
        cycle = LinearOperator(A.shape, lambda r: self._cycle(r.ravel(), transpose), dtype=float)
        x = np.zeros(len(b))
        reached = 1.0
        for _ in range(RESTARTS):
            x, _ = gcrotmk(
                A, b / size, x, rtol=REDUCTION, atol=0, M=cycle, m=RESTART, k=1, maxiter=1
            )
            last = reached
            reached = float(np.linalg.norm(b / size - A @ x))
            # Round-off bounds the residual of a nearly singular system; refinement mends the rest.
            if reached <= REDUCTION or (reached > last / 2 and reached < USABLE):
                break
            if reached > SLUGGISH and self._patches is None and self._hats is not None:
                progress("multigrid is slow here: factorising patches")
                self._patches = Patches(self._levels[0], self._hats, self.approximate)
        if not reached <= USABLE:
            raise SolverError(
                f"multigrid left {reached:.1g} of the residual; the drift may be too strong for "
                'these cells: refine the mesh, or pass solver="direct"'
            )
        return size * x
