"""The slowest modes of a distributed pencil, from SLEPc."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import SolverError, progress
from ..linalg.arrays import Array
from ..linalg.eigen.pairs import Eigenpairs, match, real_basis
from ..linalg.eigen.search import Search
from .matrices import PETSc
from .pencil import DistributedPencil, Krylov
from .ranks import libraries

if TYPE_CHECKING:
    from petsc4py.PETSc import PC, Mat, Vec

SLEPc = libraries()[2]
RESIDUAL = 1e-8  # of an eigenpair, over the slowest energies: the least that is ever asked for
SAME = 1e-4  # the relative distance within which a left energy is taken for a right one
BEYOND = 2.0  # with no parabola, find all modes within so many times the largest |E| wanted
MORE = 1.5  # times as many modes are asked for, when those found were too few


class _Problem(NamedTuple):
    """These are PETSc's matrices of a pencil or its transpose, and their preconditioner."""

    K: "Mat"
    M: "Mat"
    krylov: Krylov


@dataclass(frozen=True)
class SlepcSearch(Search):
    """This is SLEPc's generalised Davidson method, asked for more until it covers the parabola."""

    pencil: DistributedPencil

    @property
    def _krylov(self) -> Krylov:
        krylov = self.pencil.solver(self.floor + self.pencil.ground)
        assert isinstance(krylov, Krylov)
        return krylov

    def slowest(self, count: int) -> Eigenpairs:
        if count == 0:
            return super().slowest(0)
        problem = _Problem(self.pencil.K.matrix, self.pencil.M.matrix, self._krylov)
        guesses = self.guesses
        asked = max(count, guesses.shape[1]) + 1  # so that one at least comes from the noise
        while True:
            known = self._nearest(problem, asked, guesses)
            wanted = self.ranking.leading(known.values, np.arange(len(known.values)), count)
            values = known.values[wanted]
            radius = abs(self.ranking.corner(values) + self.floor)
            height = math.inf
            if math.isinf(self.drift):
                radius = BEYOND * np.abs(values + self.floor).max()
                height = math.sqrt(radius**2 - (values.real.max() + self.floor) ** 2)
            if np.abs(known.values + self.floor).max() > radius:
                return replace(
                    known, values=values, vectors=known.vectors[:, wanted], height=height
                )
            guesses = _real_columns(known)
            asked = int(MORE * len(known.values)) + 2

    def left(self, right: Eigenpairs) -> Array:
        mirror = self.mirrored()
        K, M = (A.matrix.transpose(PETSc.Mat()) for A in (self.pencil.K, self.pencil.M))
        problem = _Problem(K, M, self._krylov.transposed)
        known = right
        asked = len(right.values)
        while True:
            known = mirror._nearest(problem, asked, _real_columns(known))
            chosen = match(known.values, right.values)
            found = Eigenpairs(known.values[chosen], known.vectors[:, chosen], 0.0)
            if np.allclose(found.values + self.floor, right.values + self.floor, SAME, 0):
                return real_basis(right.values, found)
            farthest = np.abs(right.values + self.floor).max()
            if np.abs(known.values + self.floor).max() > BEYOND * farthest:
                raise SolverError(
                    "SLEPc found other energies for the left modes than for the right"
                )
            asked = int(MORE * len(known.values)) + 2

    def _nearest(self, problem: _Problem, count: int, guesses: Array) -> Eigenpairs:
        """At least so many eigenpairs nearest to the lower bound, but for the null vector."""
        if 6 * count + 20 > self.pencil.size:
            raise SolverError(
                "the mesh has too few unknowns for so many modes on the distributed path"
            )
        progress(f"SLEPc: seeking {count} modes")
        start, scale = self._start(problem.krylov, count + 1, guesses[:, :count])
        nullity = 0 if self.kernel is None else 1
        residual = max(RESIDUAL, self.tolerance / 100) * scale
        residual = max(residual, 10 * self.pencil.ground)
        values, vectors = self._solve(problem, count + nullity, start, scale, residual)
        kept = np.argsort(np.abs(values + self.floor))[nullity:]
        # The two of a pair differ by round-off, and one may be missing.
        kept = kept[values[kept].imag >= 0]
        upper = kept[values[kept].imag > 0]
        whole = np.empty((len(kept) + len(upper), self.pencil.size), complex)
        for row, own in zip(whole, [*vectors[kept], *vectors[upper].conj()], strict=True):
            row.real = self.pencil.layout.gathered(own.real)
            row.imag = self.pencil.layout.gathered(own.imag)
        return Eigenpairs(
            np.append(values[kept], values[upper].conj()),
            whole.T,
            self.floor + self.pencil.ground,
            residual / np.abs(values[kept] + self.floor).min(),
        )

    def _start(self, krylov: Krylov, count: int, guesses: Array) -> tuple[list["Vec"], float]:
        """PETSc's vectors: the null vector, and the guesses with smooth noise to make up the
        count. And the size of the slow energies that the noise shows.
        """

        def cycle(block: Array) -> Array:
            return self.project(krylov.approximate(self.mass @ block))

        def shared(x: Array) -> "Vec":
            return self.pencil.layout.vector(x.ravel() / np.linalg.norm(x))

        start = [] if self.kernel is None else [shared(self.kernel[0])]
        start += map(shared, guesses.T)
        random = np.random.default_rng(0)
        for _ in range(count - guesses.shape[1]):  # one at a time, as they are whole
            smooth = cycle(self.project(random.standard_normal((self.pencil.size, 1))))
            start.append(shared(smooth))
        return start, float(np.linalg.norm(smooth) / np.linalg.norm(cycle(smooth)))

    def _solve(
        self, problem: _Problem, count: int, start: list["Vec"], scale: float, residual: float
    ) -> tuple[Array, Array]:
        """At least so many values, and this rank's entries of their vectors, as rows."""
        krylov = problem.krylov
        eps = SLEPc.EPS().create()
        eps.setOperators(problem.K, problem.M)
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        eps.setType("gd")
        eps.setTarget(-self.floor - scale)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setDimensions(count, 2 * count + 12)
        eps.setGDBlockSize(2)
        eps.setGDInitialSize(len(start))
        eps.setGDRestart(count + 3, 2)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(residual, 200 + 100 * count)
        eps.setInitialSpace(start)
        transformation = eps.getST()
        transformation.setType("precond")
        transformation.setPreconditionerMat(krylov.nearby)
        pc = transformation.getKSP().getPC()
        pc.setType("python")
        pc.setPythonContext(_Borrowed(krylov.ksp.getPC()))
        eps.setFromOptions()
        eps.solve()
        if eps.getConverged() < count:
            raise SolverError(
                f"SLEPc found {eps.getConverged()} of {count} modes; refine the mesh, or pass "
                "other options"
            )
        values = []
        vectors = []
        real, imaginary = problem.K.createVecs()
        for n in range(eps.getConverged()):
            values.append(eps.getEigenpair(n, real, imaginary))
            vectors.append(real.array_r + 1j * imaginary.array_r)
        for used in (eps, real, imaginary, *start):
            used.destroy()
        return np.array(values, complex), np.array(vectors)


def _real_columns(known: Eigenpairs) -> Array:
    """The same span: of each conjugate pair, one's real part and the other's imaginary part."""
    return np.where(known.values.imag < 0, known.vectors.imag, known.vectors.real)


@dataclass(frozen=True)
class _Borrowed:
    """This lends a preconditioner to SLEPc, which would set it up anew for each search."""

    pc: "PC"

    def apply(self, _: "PC", b: "Vec", x: "Vec") -> None:
        self.pc.apply(b, x)
