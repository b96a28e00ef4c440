"""The relaxation modes: H r = E r, H† l = conj(E) l, and their partners j and i."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..errors import SolverError
from ..linalg.arrays import Array, frozen, rowwise
from ..linalg.eigen import DEGENERATE, SPREAD, Eigenpairs, real_basis
from ..linalg.mkl import product
from ..linalg.pencil import Pencil
from ..linalg.threads import one_blas_thread
from .field import Field, Fields
from .operators import Operators
from .result import Estimated
from .splits import steady_gradient
from .steady import Steady, steady_density, steady_doubts

TINY = 1e-8  # of the typical rate: round-off in the assembled H leaves such an energy 8 digits
PARALLEL = 1e-5  # the smallest singular value of unit modes that we call independent
BAD_RESIDUAL = 1e-6
DISTORTION = 1e-3
TAIL = 1e-6  # of the largest scaled entry; below it the eigensolver gives under four digits
NOISE = 1e-9


class Spectrum:
    """Energies and modes without the steady state, in the balanced pencil's coordinates."""

    def __init__(self, ops: Operators, count: int) -> None:
        p = steady_density(ops)
        self.ops, self.pencil = ops, ops.balanced
        kernel = self.pencil.to_scaled(p), self.pencil.one
        drift = 0.0 if ops.is_equilibrium else ops.drift(p)
        self.search = ops.searcher(self.pencil, kernel, drift, ops.resolution)
        self.found = self.search.slowest(count)
        self.energies, self.scaled_right = _tidy(self.pencil, self.found)
        tiny = np.abs(self.energies) < max(TINY * self.pencil.rate, self.found.shift / SPREAD)
        self.polished = tiny & (not self.pencil.exact)
        self.scaled_left: Array | None = None
        if self.polished.any():
            self._polish(np.flatnonzero(self.polished))

    @property
    def right(self) -> Array:
        return rowwise(self.pencil.right, self.scaled_right)

    def duals(self) -> Array:
        """conj(l_n), scaled, with <l_n, r_m> = δ_nm."""
        if self.scaled_left is None:
            Y = self.scaled_right.conj()
            if not self.pencil.symmetric and len(self.energies):
                Y = self.search.left(replace(self.found, values=self.energies))
            overlaps = Y.T @ (self.pencil.M @ self.scaled_right)
            self.scaled_left = Y @ np.linalg.pinv(overlaps, 1e-14).T
        return self.scaled_left

    def _polish(self, tiny: Array) -> None:
        """Tiny energies from <I l, J r>, whose error is the product of those of l and r."""
        X, Y = self.scaled_right, self.duals()
        gradients = self.ops.W @ (self.ops.I @ rowwise(self.pencil.left, Y[:, tiny]))
        currents = self.ops.J @ rowwise(self.pencil.right, X[:, tiny])
        small = gradients.T @ currents
        small = small if small.imag.any() else small.real
        turn = (np.linalg.eigh if self.pencil.symmetric else np.linalg.eig)(small)[1]
        back = np.linalg.inv(turn).T
        X, Y = X.astype(np.result_type(X, turn)), Y.astype(np.result_type(Y, turn))
        X[:, tiny], Y[:, tiny] = X[:, tiny] @ turn, Y[:, tiny] @ back
        self.energies[tiny] = np.einsum("in,in->n", gradients @ back, currents @ turn)
        order = np.lexsort((self.energies.imag, self.energies.real))
        self.energies, self.polished = self.energies[order], self.polished[order]
        self.scaled_right, self.scaled_left = X[:, order], Y[:, order]

    @cached_property
    def left(self) -> Array:
        with one_blas_thread():
            return rowwise(self.pencil.left, self._with_tails(self.duals())).conj()

    def _with_tails(self, Y: Array) -> Array:
        """Where p* is 1e-12 or less, the scaled left modes are below the eigensolver's noise.
        There each follows from its values in the bulk, by sweeps of l = (E + s)(H† + s)⁻¹ l.
        """
        pencil, shift = self.pencil, self.found.shift
        tail = (pencil.one < TAIL * pencil.one.max())[:, None] & (
            np.abs(Y) < TAIL * np.abs(Y).max(axis=0)
        )
        if not tail.any() or pencil.plan.iterative:
            return Y
        found, resolvent, Y = Y, self.search.mirrored().resolvent(shift), np.where(tail, 0, Y)
        scale = np.maximum(pencil.one / pencil.one.max(), 1e-130)[:, None] * np.abs(Y).max(axis=0)
        for _ in range(60):
            image = resolvent(Y.real) + (1j * resolvent(Y.imag) if np.iscomplexobj(Y) else 0)
            image = image * (self.energies + shift)
            last, Y = Y, np.where(tail, image if np.iscomplexobj(Y) else image.real, Y)
            if (np.abs(Y - last) <= 1e-5 * (np.abs(Y) + scale)).all():
                break
        return np.where(np.abs(Y - found) < NOISE * np.abs(found).max(axis=0), Y, found)

    @cached_property
    def distortion(self) -> float:
        return float((self.ops.distortion(self.right) / np.abs(self.energies)).max(initial=0))

    @cached_property
    def residual(self) -> float:
        """Each equation is weighed by its own diagonal, so fast states hide nothing."""
        K, X, E = self.pencil.K, self.scaled_right, self.energies
        scale = np.abs(K.diagonal())[:, None] + np.abs(E)
        residuals = (product(K, X) - product(self.pencil.M, X) * E) / scale
        return float((np.linalg.norm(residuals, axis=0) / np.linalg.norm(X, axis=0)).max(initial=0))


def _tidy(pencil: Pencil, found: Eigenpairs) -> tuple[Array, Array]:
    """Real modes real, each cluster orthonormal, a fixed phase, and pairs exactly conjugate."""
    E = found.values.astype(complex)
    rounding = DEGENERATE * np.abs(E) + (0 if pencil.exact else pencil.ground)
    E = np.where(pencil.symmetric | (np.abs(E.imag) <= rounding), E.real, E)
    X = real_basis(E, found)
    order = np.lexsort((E.imag, E.real))
    E, X, rounding = E[order], X[:, order], rounding[order]
    X = X / np.sqrt(np.abs(np.einsum("in,in->n", X.conj(), product(pencil.M, X))))
    for n in np.flatnonzero(E.imag >= 0):
        cluster = np.flatnonzero(np.abs(E - E[n]) <= rounding[n] / 100)
        if len(cluster) > 1 and cluster[0] == n:
            gram = X[:, cluster].conj().T @ (product(pencil.M, X[:, cluster]))
            sizes, axes = linalg.eigh(gram if E[n].imag else gram.real)
            if sizes[0] > PARALLEL**2:  # else it is a Jordan block, which has no such basis
                X[:, cluster] = X[:, cluster] @ (axes / np.sqrt(sizes)) @ axes.conj().T
        peak = X[np.abs(X[:, n]).argmax(), n]
        X[:, n] *= abs(peak) / peak
    upper, lower = np.flatnonzero(E.imag > 0), np.flatnonzero(E.imag < 0)
    if len(upper) != len(lower):
        raise SolverError("the eigensolver split a conjugate pair; refine the mesh")
    X[:, lower[np.lexsort((-E[lower].imag, E[lower].real))]] = X[:, upper].conj()
    return E, X


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Estimated):
    """The slowest modes, the steady state first: p_t = Σ exp(-E_n t) r_n <l_n, p_0>.

    Each list has one field for each energy; a mode with a real energy is real.
    """

    _spectrum: Spectrum

    @cached_property
    def energies(self) -> Array:
        """The complex E_n, by rising real part; E_0 = 0."""
        return frozen(np.concatenate([[0j], self._spectrum.energies]))

    def _column(self, columns: Array, n: int) -> Array:
        return columns[:, n - 1] if self.energies[n].imag else columns[:, n - 1].real

    def _right(self, n: int) -> Array:
        spectrum = self._spectrum
        if n == 0:
            return steady_density(spectrum.ops)
        return spectrum.pencil.right * self._column(spectrum.scaled_right, n)

    def _left(self, n: int) -> Array:
        return self._column(self._spectrum.left, n) if n else np.ones(self._spectrum.ops.size)

    @cached_property
    def right(self) -> Fields:
        """The densities r_n, with H r_n = E_n r_n; r_0 = p*."""
        return Fields(len(self.energies), lambda n: self._spectrum.ops.density(self._right(n)))

    @cached_property
    def left(self) -> Fields:
        """The observables l_n, with H† l_n = conj(E_n) l_n and <l_n, r_m> = δ_nm; l_0 = 1."""
        return Fields(len(self.energies), lambda n: self._spectrum.ops.observable(self._left(n)))

    @cached_property
    def currents(self) -> Fields:
        """j_n = J r_n, the modes of the partner; j_0 = j*."""
        ops = self._spectrum.ops
        return Fields(
            len(self.energies), lambda n: ops.current(self._right(n)) if n else Steady(ops).current
        )

    @cached_property
    def gradients(self) -> Fields:
        """i_n = I l_n / conj(E_n), with <i_n, j_m> = δ_nm. i_0 = (J⁺)† 1 needs a steady current."""

        def gradient(n: int) -> Field:
            if n == 0:
                return steady_gradient(self._spectrum.ops)
            energy = (
                self.energies[n].conjugate() if self.energies[n].imag else self.energies[n].real
            )
            return self._spectrum.ops.gradient(self._left(n) / energy)

        return Fields(len(self.energies), gradient)

    def _checks(self) -> dict[str, float]:
        spectrum, count = self._spectrum, len(self.energies)
        left, right = (
            np.array([side(n) for n in range(count)]) for side in (self._left, self._right)
        )
        overlaps = left.conj() @ (spectrum.ops.mass @ right.T)
        return {
            **Steady(spectrum.ops).checks,
            "residual": spectrum.residual,
            "biorthogonality": np.abs(overlaps - np.eye(count)).max(),
        }

    def _own_error(self) -> float:
        spectrum, found = self._spectrum, self._spectrum.found
        sizes = np.abs(spectrum.energies)
        if spectrum.pencil.exact and not found.error:
            errors = np.full(len(sizes), 1e-16 * SPREAD)
        else:
            error, noise = max(found.error, 1e-14), spectrum.pencil.ground / 10
            plain = (error * (sizes + found.shift) + noise) / sizes
            squared = (
                error + (error**2 * (sizes.max(initial=0) + found.shift) + 1e-14 * noise) / sizes
            )
            errors = np.where(spectrum.polished, squared, plain)
        if spectrum.ops.nonnegative:  # on a mesh, the comparison of orders sees the conditioning
            errors = errors * np.linalg.norm(spectrum.duals(), axis=0)
        return float(errors.max(initial=0)) + 2 * spectrum.distortion

    def _summary(self) -> dict[str, object]:
        return {"energies": self.energies}


def modes(ops: Operators, count: int) -> Modes:
    spectrum = Spectrum(ops, min(count, ops.size) - 1)
    result, E = Modes(spectrum), spectrum.energies
    result._notes.doubts += steady_doubts(ops) + list(spectrum.found.doubts)
    if not len(E):
        return result
    if not spectrum.residual <= BAD_RESIDUAL:
        raise SolverError(f"the modes have a residual of {spectrum.residual:.1g}; refine the mesh")
    if E[0].real <= 0:
        raise SolverError(
            f"a mode grows, with energy {E[0]:.3g}: the cells are too coarse for the drift; "
            "pass tol or refine the mesh"
        )
    unit = spectrum.scaled_right / np.linalg.norm(spectrum.scaled_right, axis=0)
    if np.linalg.eigvalsh(unit.conj().T @ unit)[0] < PARALLEL**2:
        result._notes.doubts.append(
            "some modes are nearly parallel, as in a Jordan block, so the left modes and any sum "
            "over modes are unreliable; evolve does not depend on them"
        )
    if (distortion := spectrum.distortion) > DISTORTION:
        result._notes.doubts.append(
            f"the density falls too steeply within single cells, and the energies may be off by "
            f"{min(distortion, 1):.1%} or more; pass tol, or use finer cells or a smaller domain"
        )
    return result
