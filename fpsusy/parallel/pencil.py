"""A pencil whose rows are spread over MPI ranks, solved by PETSc.

Every rank makes the same calls, and holds whole vectors but only its own rows of a matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import SolverError
from ..linalg.arrays import Array, Sparse, scaling, with_data
from ..linalg.pencil import LOG_LIMIT, MULTIGRID_GROUND, Pencil, entry_scales
from ..linalg.plan import Plan
from ..linalg.solvers.multigrid import REDUCTION
from .ranks import libraries

MPI, PETSc, _ = libraries()
_MULTIGRID_OPTIONS = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_mg_levels_ksp_type": "richardson",
    "mg_coarse_mg_levels_pc_type": "sor",
    "mg_coarse_mg_levels_ksp_max_it": 1,
}


def reduced(values: Any, how: str = "SUM") -> Any:
    """The sum, the "MAX" or the "MIN" over the ranks."""
    values = np.array(values, order="C")
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, values, getattr(MPI, how))
    return values[()]


class Layout:
    """`local` lists the unknowns that this rank's cells touch. The lowest such rank owns each."""

    def __init__(self, size: int, local: Array) -> None:
        comm = MPI.COMM_WORLD
        self.size = size
        self.local = local
        owners = np.full(size, comm.size, np.int32)
        owners[local] = comm.rank
        self.owners = reduced(owners, "MIN")
        self.own = np.flatnonzero(self.owners == comm.rank)
        self.numbers = np.empty(size, PETSc.IntType)  # PETSc's, which run rank by rank
        self.numbers[np.argsort(self.owners, kind="stable")] = np.arange(size)

    def summed(self, local_values: Array) -> Array:
        whole = np.zeros((self.size, *local_values.shape[1:]), local_values.dtype)
        whole[self.local] = local_values
        return reduced(whole)

    def vector(self, whole: Array) -> Any:
        return PETSc.Vec().createWithArray(
            np.ascontiguousarray(whole[self.own], float), (len(self.own), self.size)
        )

    def gathered(self, vector: Any) -> Array:
        whole = np.empty(self.size)
        MPI.COMM_WORLD.Allgatherv(
            vector.array_r, (whole, np.bincount(self.owners, minlength=MPI.COMM_WORLD.size))
        )
        return whole[self.numbers]

    def matrix(self, part: Sparse, columns: "Layout", add: bool = True) -> Any:
        """From each rank's part, whose rows and columns are the `local` ones."""
        counts = np.diff(part.indptr)
        foreign = (
            np.repeat(self.owners[self.local], counts)
            != columns.owners[columns.local][part.indices]
        )
        outside = np.add.reduceat(foreign, part.indptr[:-1], dtype=np.int64)
        room = self.summed(np.column_stack([counts - outside, outside]))[self.own]
        room = np.minimum(room, [len(columns.own), columns.size - len(columns.own)]).astype(
            PETSc.IntType
        )
        sizes = (len(self.own), self.size), (len(columns.own), columns.size)
        matrix = PETSc.Mat().createAIJ(sizes, nnz=(room[:, 0].copy(), room[:, 1].copy()))
        entries = (
            part.indptr.astype(PETSc.IntType),
            columns.numbers[columns.local][part.indices],
            part.data,
        )
        matrix.setValuesIJV(*entries, addv=add, rowmap=self.numbers[self.local])
        matrix.assemble()
        return matrix


@dataclass(frozen=True)
class Shared:
    """A PETSc matrix that acts on whole vectors, as a SciPy one would."""

    layout: Layout
    matrix: Any
    transposed: bool = False

    @property
    def T(self) -> "Shared":
        return replace(self, transposed=not self.transposed)

    def diagonal(self) -> Array:
        return self.layout.gathered(self.matrix.getDiagonal())

    def __matmul__(self, x: Array) -> Array:
        if x.ndim == 2:
            return np.array([self @ column for column in x.T]).reshape(-1, len(x)).T
        if np.iscomplexobj(x):
            return self @ x.real + 1j * (self @ x.imag)
        image = self.matrix.createVecLeft()
        (self.matrix.multTranspose if self.transposed else self.matrix.mult)(
            self.layout.vector(x), image
        )
        return self.layout.gathered(image)


class DistributedPencil(Pencil):
    """From each rank's parts of K and M, which share a pattern; the rest is whole, as in `Pencil`.

    `plan.coarse` is this rank's part of the prolongation, and `coarse` numbers its columns.
    """

    def __init__(
        self,
        layout: Layout,
        K: Sparse,
        M: Sparse,
        plan: Plan,
        balance: Array,
        coarse: Layout,
        symmetric: bool,
    ) -> None:
        self.layout = layout
        self.plan = replace(plan, iterative=True)
        self.size = layout.size
        self.symmetric = symmetric
        self._leak = None
        local = layout.local
        root = np.sqrt(layout.summed(M.diagonal()))
        self.right = np.exp(balance) / root
        self.one = np.exp(balance) * root
        self.left = np.exp(np.minimum(-balance, LOG_LIMIT)) / root
        scale = entry_scales(K, balance[local], root[local])
        self.K, self.M = (
            Shared(layout, layout.matrix(with_data(A, A.data * scale), layout)) for A in (K, M)
        )
        self._prolongation = None
        if (P := plan.coarse) is not None:
            smooth = np.maximum(self.one / self.one.max(), 1e-100)[local]
            weights = coarse.summed(abs(P).T @ smooth)[coarse.local]
            self._prolongation = layout.matrix(
                with_data(P, P.data * scaling(P, smooth, 1 / weights)), coarse, add=False
            )

    def solver(self, shift: float) -> "Krylov":
        """One preconditioner serves all the small shifts that are asked for."""
        return self._krylov

    @cached_property
    def _krylov(self) -> "Krylov":
        return Krylov(
            self.layout,
            self.K.matrix,
            self.M.matrix,
            MULTIGRID_GROUND * self.rate,
            self._prolongation,
        )

    def mirrored_krylov(self) -> "Krylov":
        K, M = (A.matrix.transpose(PETSc.Mat()) for A in (self.K, self.M))
        return Krylov(self.layout, K, M, MULTIGRID_GROUND * self.rate, self._prolongation)


class Krylov:
    """GMRES on K, preconditioned by multigrid on K + shift M, or by its factors if small."""

    def __init__(self, layout: Layout, K: Any, M: Any, shift: float, prolongation: Any) -> None:
        self.layout = layout
        self.K = K
        self.M = M
        self.nearby = K.copy()
        self.nearby.axpy(shift, M, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.ksp = PETSc.KSP().create()
        self.ksp.setOperators(K, self.nearby)
        self.ksp.setType("fgmres")
        self.ksp.setTolerances(rtol=REDUCTION, atol=0, max_it=150)
        pc = self.ksp.getPC()
        options = PETSc.Options()
        if prolongation is None:
            pc.setType("redundant")
        else:
            pc.setType("mg")
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, prolongation)
            for name, value in (
                _MULTIGRID_OPTIONS | {"pc_mg_galerkin": "pmat", "pc_use_amat": "false"}
            ).items():
                if not options.hasName(name):
                    options[name] = value
        self.ksp.setFromOptions()
        self.ksp.setUp()

    def _apply(self, method: Any, b: Array) -> Array:
        method(self.layout.vector(b), x := self.K.createVecRight())
        return self.layout.gathered(x)

    def approximate(self, b: Array, transpose: bool = False) -> Array:
        if b.ndim == 2:
            return np.transpose([self.approximate(column) for column in b.T])
        return self._apply(self.ksp.getPC().apply, b)

    def solve(self, b: Array, transpose: bool = False) -> Array:
        x = self._apply(self.ksp.solve, b)
        if not (reached := self.ksp.getResidualNorm() / (np.linalg.norm(b) or 1)) <= 0.01:
            raise SolverError(
                f"PETSc left {reached:.1g} of the residual; refine the mesh, or pass "
                "other PETSc options"
            )
        return x
