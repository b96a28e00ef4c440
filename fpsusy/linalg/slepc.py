"""The slowest modes of a distributed pencil, from SLEPc."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import SolverError, progress
from .arrays import Array
from .distributed import DistributedPencil, Krylov
from .eigen import Eigenpairs, Search, match, real_basis
from .ranks import libraries

SLEPc = libraries()[2]
RESIDUAL = 1e-8  # of an eigenpair, over the slowest energies


@dataclass(frozen=True)
class SlepcSearch(Search):
    """SLEPc's generalised Davidson method, asked for more until it has covered the parabola."""

    pencil: DistributedPencil

    def slowest(self, count: int) -> Eigenpairs:
        known = Eigenpairs(
            np.empty(0, complex), np.empty((self.pencil.size, 0)), self.pencil.ground
        )
        asked = count + 1
        while count:
            known = self._nearest(self.pencil._krylov, asked, known)
            wanted = self._leading(known.values, np.arange(len(known.values)), count)
            if np.abs(known.values).max() > abs(self._reach(known.values[wanted])):
                return replace(known, values=known.values[wanted], vectors=known.vectors[:, wanted])
            asked = int(1.5 * len(known.values)) + 2
        return known

    def left(self, right: Eigenpairs) -> Array:
        mirror, krylov = self.mirrored(), self.pencil.mirrored_krylov()
        known, asked = right, len(right.values)
        while True:
            known = mirror._nearest(krylov, asked, known)  # type: ignore[attr-defined]
            chosen = match(known.values, right.values)
            if np.allclose(known.values[chosen], right.values, 1e-4, 0):
                return real_basis(
                    right.values, Eigenpairs(known.values[chosen], known.vectors[:, chosen], 0.0)
                )
            if np.abs(known.values).max() > 2 * np.abs(right.values).max():
                raise SolverError(
                    "SLEPc found other energies for the left modes than for the right"
                )
            asked = int(1.5 * len(known.values)) + 2

    def _nearest(self, krylov: Krylov, count: int, known: Eigenpairs) -> Eigenpairs:
        """At least so many eigenpairs of smallest modulus, without the null vector."""
        assert self.kernel is not None
        layout, size = self.pencil.layout, self.pencil.size
        if 6 * count + 20 > size:
            raise SolverError(
                "the mesh has too few unknowns for so many modes on the distributed path"
            )
        progress(f"SLEPc: seeking {count} modes")
        smooth = self._deflated(lambda x: x)(
            np.random.default_rng(0).standard_normal((size, count + 1))
        )
        cycle = self._deflated(
            lambda r: np.array([krylov.approximate(x) for x in r.T]).T, before=False
        )
        smooth = cycle(self._mass @ smooth)
        scale = np.linalg.norm(smooth[:, 0]) / np.linalg.norm(cycle(self._mass @ smooth[:, :1]))
        start = np.column_stack(
            [
                self.kernel[0],
                np.where(known.values.imag < 0, known.vectors.imag, known.vectors.real),
                smooth[:, len(known.values) :],
            ]
        )
        eps = SLEPc.EPS().create()
        eps.setOperators(krylov.K, krylov.M)
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        eps.setType("gd")
        eps.setTarget(-scale)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setDimensions(count + 1, 2 * count + 14)
        eps.setGDBlockSize(2)
        eps.setGDInitialSize(start.shape[1])
        eps.setGDRestart(count + 4, 2)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(max(RESIDUAL * scale, 10 * self.pencil.ground), 300 + 100 * count)
        eps.setInitialSpace([layout.vector(x / np.linalg.norm(x)) for x in start.T])
        transformation = eps.getST()
        transformation.setType("precond")
        transformation.setPreconditionerMat(krylov.nearby)
        pc = transformation.getKSP().getPC()
        pc.setType("python")
        pc.setPythonContext(_Borrowed(krylov.ksp.getPC()))
        eps.setFromOptions()
        eps.solve()
        if eps.getConverged() <= count:
            raise SolverError(
                f"SLEPc found {eps.getConverged()} of {count + 1} modes; refine the "
                "mesh, or pass other options"
            )
        pairs, (real, imaginary) = list[tuple[complex, Array]](), krylov.K.createVecs()
        for n in range(eps.getConverged()):
            pairs.append(
                (
                    eps.getEigenpair(n, real, imaginary),
                    layout.gathered(real) + 1j * layout.gathered(imaginary),
                )
            )
        error = eps.getTolerances()[0]
        eps.destroy()
        values, vectors = map(
            np.array, zip(*sorted(pairs, key=lambda pair: abs(pair[0]))[1:], strict=True)
        )
        upper = values.imag > 0  # the two of a pair differ by round-off, and one may be missing
        vectors = np.vstack([vectors[values.imag >= 0], vectors[upper].conj()])
        values = np.append(values[values.imag >= 0], values[upper].conj())
        return Eigenpairs(
            values.astype(complex), vectors.T, self.pencil.ground, error / np.abs(values).min()
        )


@dataclass(frozen=True)
class _Borrowed:
    """SLEPc would set a preconditioner up anew for each search."""

    pc: Any

    def apply(self, _: Any, b: Any, x: Any) -> None:
        self.pc.apply(b, x)
