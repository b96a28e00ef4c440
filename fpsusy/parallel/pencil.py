"""A pencil whose rows are spread over MPI ranks, solved by PETSc."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import SolverError
from ..linalg.arrays import Array, Sparse, scaling, with_data
from ..linalg.pencil import LOG_LIMIT, MULTIGRID_GROUND, Pencil, entry_scales
from ..linalg.plan import Plan
from ..linalg.solvers.multigrid import REDUCTION, USABLE
from .matrices import Layout, PETSc, Shared, Summed, applied, assembled, reduced

FACTORISED = 3000  # unknowns; up to here every rank factorises the whole preconditioner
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
_FACTORS = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # per cent of room for pivots, of which a drift needs many
}


def shared_plan(coarse: Summed | None, may_factorise: bool) -> Plan:
    """The factors, if PETSc has MUMPS for them, are only a preconditioner: no well is pinned."""
    factorises = reduced(int(may_factorise and PETSc.Sys.hasExternalPackage("mumps")), "MIN")
    pencil = partial(DistributedPencil, factorises=bool(factorises))
    return Plan(iterative=True, coarse=coarse, keep=3 if factorises else 1, pencil=pencil)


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
        factorises: bool,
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
        self.factorises = factorises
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
    def prolongation(self) -> Any:
        """From order 1, for coordinates in which `one` is smooth."""
        P = self.plan.coarse
        if P is None:
            return None
        smooth = np.maximum(self.one / self.one.max(), 1e-100)
        weights = abs(P).T @ smooth
        scales = scaling(P.part, smooth[P.rows.local], 1 / weights[P.columns.local])
        return assembled(with_data(P.part, P.data * scales), self.layout, P.columns)

    def shifted(self, shift: float) -> Any:
        patterns = PETSc.Mat.Structure
        how = patterns.SAME_NONZERO_PATTERN if self._one_pattern else patterns.DIFFERENT
        matrix = self.K.matrix.copy()
        matrix.axpy(shift, self.M.matrix, how)
        return matrix

    def _make_solver(self, shift: float) -> "Krylov":
        PETSc.garbage_cleanup()
        least = MULTIGRID_GROUND * self.rate
        nearby = self.shifted(max(shift, least))
        if shift <= self.ground:
            matrix = self.K.matrix
        else:
            matrix = nearby if shift >= least else self.shifted(shift)
        return Krylov(self.layout, matrix, nearby, self.prolongation, self.factorises)


@contextmanager
def _by_default(defaults: dict[str, Any]) -> Iterator[None]:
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
        self, layout: Layout, matrix: Any, nearby: Any, prolongation: Any, factorises: bool
    ) -> None:
        self.layout = layout
        self.matrix = matrix
        self.nearby = nearby
        self._prolongation = prolongation
        self._factorises = factorises

    @cached_property
    def transposed(self) -> "Krylov":
        """With matrices of its own, as PETSc's smoothers have no transposes."""
        nearby = self.nearby.transpose(PETSc.Mat())
        matrix = nearby if self.matrix is self.nearby else self.matrix.transpose(PETSc.Mat())
        return Krylov(self.layout, matrix, nearby, self._prolongation, self._factorises)

    @cached_property
    def ksp(self) -> Any:
        ksp = PETSc.KSP().create()
        ksp.setOperators(self.matrix, self.nearby)
        ksp.setType("fgmres")
        ksp.setTolerances(rtol=REDUCTION, atol=0, max_it=MOST_CYCLES)
        defaults: dict[str, Any]
        if self.layout.size <= FACTORISED:
            defaults = {"pc_type": "redundant"}
        elif self._factorises:
            defaults = _FACTORS
        elif self._prolongation is None:
            defaults = _AGGREGATION | _ONE_WAY
        else:
            defaults = _TWO_LEVELS
            pc = ksp.getPC()
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, self._prolongation)
        with _by_default(defaults | {"pc_use_amat": "false"}):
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
