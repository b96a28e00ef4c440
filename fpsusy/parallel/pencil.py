"""A pencil whose rows are spread over MPI ranks, solved by PETSc."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import SolverError
from ..linalg.arrays import Array, Sparse, scaling, with_data
from ..linalg.pencil import LOG_LIMIT, MULTIGRID_GROUND, Pencil, entry_scales
from ..linalg.plan import Plan
from ..linalg.solvers.direct import BACKWARD_ERROR
from ..linalg.solvers.multigrid import REDUCTION, USABLE
from .matrices import Layout, PETSc, Shared, Summed, applied, assembled, reduced

if TYPE_CHECKING:
    from petsc4py.PETSc import KSP, Mat

FACTORISED = 3000  # unknowns; up to here factors beat multigrid, even if each rank makes them all
MOST_CYCLES = 300
_SMOOTHER = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
_AGGREGATION = {
    "pc_type": "gamg",
    **{f"mg_levels_{name}": value for name, value in _SMOOTHER.items()},
}
_TWO_LEVELS = {
    "pc_mg_galerkin": "pmat",
    "mg_coarse_ksp_type": "preonly",
    **{f"mg_levels_{name}": value for name, value in _SMOOTHER.items()},
    **{f"mg_coarse_{name}": value for name, value in _AGGREGATION.items()},
}
_ONE_WAY = {"pc_gamg_symmetrize_graph": "true"}  # a chain's pattern need not be symmetric
# On several ranks, PETSc would keep the intermediate products from which each level is made.
_ALWAYS = {"pc_use_amat": "false", "mat_product_clear": "true"}
_MUMPS = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # per cent of room for the pivots that are put off
}
# As on one process: only pivots on the diagonal keep the digits of the smallest entries.
_ON_THE_DIAGONAL = {"mat_mumps_cntl_1": 0.0, "mat_mumps_icntl_6": 0}


def shared_plan(size: int, coarse: Summed | None, alone: Plan | None) -> Plan:
    """`alone` is the plan of one process, or None where multigrid is the faster."""
    is_wanted = size <= FACTORISED or (alone is not None and not alone.iterative)
    # One rank may have less memory than another.
    if reduced(int(is_wanted and PETSc.Sys.hasExternalPackage("mumps")), "MIN"):
        return Plan(keep=3 if alone is None else alone.keep, pencil=DistributedPencil)
    return Plan(iterative=True, coarse=coarse, keep=1, pencil=DistributedPencil)


class DistributedPencil(Pencil):
    """K and M are `Summed`, or SciPy matrices of which each rank takes its rows."""

    def __init__(
        self,
        K: Summed | Sparse,
        M: Summed | Sparse,
        plan: Plan,
        log_balance: Array | None,
        symmetric: bool,
        leak: None,
    ) -> None:
        PETSc.garbage_cleanup()  # frees the pencils that all ranks have dropped
        root = np.sqrt(M.diagonal())
        if not isinstance(K, Summed):
            blocks = Layout.in_blocks(len(root))
            K = Summed.of_whole(blocks, K)
            M = Summed.of_whole(blocks, M)
        self.layout = K.rows
        self.plan = plan
        self.size = len(root)
        self.symmetric = symmetric
        self._leak = leak
        self._solvers = {}
        balance = np.zeros(self.size) if log_balance is None else log_balance
        self.right = np.exp(balance) / root
        self.one = np.exp(balance) * root
        self.left = np.exp(np.minimum(-balance, LOG_LIMIT)) / root
        self.K = self._scaled(K.part, balance, root)
        self.M = self._scaled(M.part, balance, root)
        is_alike = np.array_equal(K.part.indptr, M.part.indptr)
        is_alike = is_alike and np.array_equal(K.part.indices, M.part.indices)
        self._one_pattern = bool(reduced(int(is_alike), "MIN"))

    def _scaled(self, part: Sparse, balance: Array, root: Array) -> Shared:
        layout = self.layout
        if len(layout.local):  # all of a rank's cells may absorb
            entries = entry_scales(part, balance[layout.local], root[layout.local])
            entries *= part.data
            part = with_data(part, entries)
        return Shared(layout, assembled(part, layout, layout))

    @cached_property
    def prolongation(self) -> "Mat | None":
        """From order 1, for coordinates in which `one` is smooth."""
        P = self.plan.coarse
        if P is None:
            return None
        smooth = np.maximum(self.one / self.one.max(), 1e-100)
        weights = abs(P).T @ smooth
        scales = scaling(P.part, smooth[P.rows.local], 1 / weights[P.columns.local])
        return assembled(with_data(P.part, P.data * scales), self.layout, P.columns)

    @property
    def skew_norm(self) -> float:
        skew = self.K.matrix.transpose(PETSc.Mat())
        skew.axpy(-1.0, self.K.matrix, PETSc.Mat.Structure.DIFFERENT)
        return float(skew.norm(PETSc.NormType.INFINITY))

    def shifted(self, shift: float) -> "Mat":
        patterns = PETSc.Mat.Structure
        how = patterns.SAME_NONZERO_PATTERN if self._one_pattern else patterns.DIFFERENT
        matrix = self.K.matrix.copy()
        matrix.axpy(shift, self.M.matrix, how)
        return matrix

    def _make_solver(self, shift: float) -> "Krylov | Factors":
        PETSc.garbage_cleanup()
        if not self.plan.iterative:
            return Factors(Shared(self.layout, self.shifted(shift)))
        least = MULTIGRID_GROUND * self.rate
        nearby = self.shifted(max(shift, least))
        if shift <= self.ground:
            matrix = self.K.matrix
        else:
            matrix = nearby if shift >= least else self.shifted(shift)
        return Krylov(self.layout, matrix, nearby, self.prolongation)


@contextmanager
def _by_default(defaults: Mapping[str, object]) -> Iterator[None]:
    """These options, but for those that the user has set."""
    options = PETSc.Options()
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


class Krylov:
    """This is GMRES on `matrix`, preconditioned by multigrid on `nearby`, or by its factors."""

    def __init__(
        self, layout: Layout, matrix: "Mat", nearby: "Mat", prolongation: "Mat | None"
    ) -> None:
        self.layout = layout
        self.matrix = matrix
        self.nearby = nearby
        self._prolongation = prolongation

    @cached_property
    def transposed(self) -> "Krylov":
        """With matrices of its own, as PETSc's smoothers have no transposes."""
        nearby = self.nearby.transpose(PETSc.Mat())
        matrix = nearby if self.matrix is self.nearby else self.matrix.transpose(PETSc.Mat())
        return Krylov(self.layout, matrix, nearby, self._prolongation)

    @cached_property
    def ksp(self) -> "KSP":
        ksp = PETSc.KSP().create()
        ksp.setOperators(self.matrix, self.nearby)
        ksp.setType("fgmres")
        ksp.setTolerances(rtol=REDUCTION, atol=0, max_it=MOST_CYCLES)
        defaults: Mapping[str, object]
        if self.layout.size <= FACTORISED:
            defaults = {"pc_type": "redundant"}
        elif self._prolongation is None:
            defaults = _AGGREGATION | _ONE_WAY
        else:
            defaults = _TWO_LEVELS
            pc = ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, self._prolongation)
        with _by_default({**defaults, **_ALWAYS}):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp

    def approximate(self, b: Array, transpose: bool = False) -> Array:
        """One cycle, for a vector or each of some columns."""
        if transpose:
            return self.transposed.approximate(b)
        return applied(self.ksp.getPC().apply, self.layout, b)

    def solve(self, b: Array, transpose: bool = False) -> Array:
        """The solution for a vector or each of some columns, to a residual of REDUCTION."""
        if transpose:
            return self.transposed.solve(b)
        if b.ndim == 2:
            return np.array([self.solve(column) for column in b.T]).T
        size = np.abs(b).max()
        if not size:
            return np.zeros(len(b))
        b = b / size
        x = applied(self.ksp.solve, self.layout, b)
        # PETSc's own residual means nothing once its preconditioner has failed.
        residual = b - applied(self.matrix.mult, self.layout, x)
        reached = np.linalg.norm(residual) / np.linalg.norm(b)
        if not reached <= USABLE:
            raise SolverError(
                f"PETSc left {reached:.1g} of the residual; refine the mesh, pass other PETSc "
                'options, or use one process and solver="direct"'
            )
        return size * x


class Factors:
    """These are MUMPS's factors of a matrix."""

    def __init__(self, matrix: Shared) -> None:
        self._layout = matrix.layout
        probe = np.cos(np.arange(self._layout.size) ** 2.0)
        b = matrix @ probe
        norm = matrix.matrix.norm(PETSc.NormType.INFINITY)
        for options in (_MUMPS | _ON_THE_DIAGONAL, _MUMPS):
            self._ksp = PETSc.KSP().create()
            self._ksp.setOperators(matrix.matrix)
            self._ksp.setType("preonly")
            with _by_default(options):
                self._ksp.setFromOptions()
                self._ksp.setUp()
            x = self.solve(b)
            size = norm * np.abs(x).max() + np.abs(b).max()
            if size < np.inf and np.abs(matrix @ x - b).max() <= BACKWARD_ERROR * size:
                return
        raise SolverError("a matrix is singular to working precision; refine the mesh")

    def solve(self, b: Array, transpose: bool = False) -> Array:
        return applied(self._ksp.solveTranspose if transpose else self._ksp.solve, self._layout, b)

    approximate = solve
