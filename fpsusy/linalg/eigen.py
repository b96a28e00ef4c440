"""The eigenvalues of smallest real part of a pencil, with whole clusters.

Everything here is in the pencil's scaled coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError, progress, require_memory
from .arnoldi import Arnoldi, Stepping
from .arrays import Array
from .davidson import Davidson
from .mkl import product
from .pencil import Pencil

BLOCK = 3
DEGENERATE = 1e-8  # a Krylov method cannot tell eigenvalues apart that are closer than this
SPREAD = 1e4  # one shift resolves the eigenvalues within this factor of it to 1e-12
MOST_SOLVES = 4000
MILD = 3e-4  # the gap over the fastest rate, above which explicit steps find the slow modes soon


def require_room(size: int, count: int) -> None:
    needed = 8.0 * size * (8 * min(count, size) + 60)
    require_memory(needed, f"a search for {count} modes", "ask for fewer")


@dataclass(frozen=True)
class Eigenpairs:
    values: Array
    vectors: Array  # columns
    shift: float  # whose solver found them
    error: float = 0.0  # the largest relative residual; zero for a dense solve
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Search:
    """Where to look. The spectrum lies in the parabola |Im E| ≤ drift · sqrt(Re E).

    `kernel` holds the right and left null vectors, which are left out. Real parts that agree
    to `resolution` are tied, and kept together.
    """

    pencil: Pencil
    kernel: tuple[Array, Array] | None = None
    drift: float = 0.0
    resolution: float = 1e-6
    transpose: bool = False

    def slowest(self, count: int) -> Eigenpairs:
        size = self.pencil.size
        if count == 0:
            return Eigenpairs(np.empty(0, complex), np.empty((size, 0)), 0.0)
        require_room(size, count)
        block = count + 2 if self.pencil.plan.iterative else BLOCK
        while not self._dense(count + block):
            found = self._iterate(count, block, lambda ritz: self._select(ritz, count))
            if _multiplicity(found) < block:  # a block of b vectors finds at most b copies
                return found
            block = 2 * block + 1
        values, vectors = self._all()
        wanted = self._leading(values, np.arange(len(values)), count)
        return Eigenpairs(values[wanted], vectors[:, wanted], np.abs(values[wanted]).max())

    def mirrored(self) -> "Search":
        return replace(self, transpose=True, kernel=self.kernel and self.kernel[::-1])

    def left(self, right: Eigenpairs) -> Array:
        """The eigenvectors of the transpose for the same values, from the same factorisation."""
        if self.pencil.symmetric:
            return right.vectors
        mirror, count = self.mirrored(), len(right.values)
        block = count + 2 if self.pencil.plan.iterative else max(BLOCK, _multiplicity(right))
        if self._dense(count + block):
            values, vectors = mirror._all()
            chosen = match(values, right.values)
            return real_basis(right.values, Eigenpairs(values[chosen], vectors[:, chosen], 0.0))

        def select(ritz: Arnoldi | Davidson) -> tuple[Array, Array, Array]:
            wanted = match(ritz.values, right.values)
            distance = np.abs(ritz.values + ritz.shift)
            tracked = np.flatnonzero(distance <= distance[wanted].max())
            missed = (
                np.abs(ritz.values[wanted] - right.values) > 1e-3 * distance[wanted] + self._noise
            )
            late = ritz.errors[wanted] > ritz.tolerance
            return wanted, tracked, tracked if missed.any() else wanted[late]

        return real_basis(right.values, mirror._iterate(count, block, select, right.shift))

    def resolvent(self, shift: float) -> Callable[[Array], Array]:
        """x -> (K + shift M)⁻¹ M x, away from the null vector."""
        solver, mass = self.pencil.solver(shift), self._mass
        return self._deflated(lambda x: solver.solve(product(mass, x), self.transpose))

    @property
    def _mass(self) -> Array:
        return self.pencil.M.T if self.transpose else self.pencil.M

    @property
    def _noise(self) -> float:
        """The absolute round-off in an eigenvalue."""
        return 0.0 if self.pencil.exact else self.pencil.ground

    def _deflated(
        self, apply: Callable[[Array], Array], before: bool = True
    ) -> Callable[[Array], Array]:
        if self.kernel is None:
            return apply
        right, dual = self.kernel[0], self._mass.T @ self.kernel[1]
        dual = dual / (dual @ right)

        def project(block: Array) -> Array:
            return block - np.outer(dual @ block, right).T

        return lambda block: project(apply(project(block) if before else block))

    def _dense(self, count: int) -> bool:
        size = self.pencil.size
        if not self.pencil.exact:
            return size <= 60 + 6 * count
        rates = self.pencil.K.data[self.pencil.K.data != 0]
        return size <= 400 + 6 * count or np.abs(rates).max() > SPREAD * np.abs(rates).min()

    def _all(self) -> tuple[Array, Array]:
        """The whole spectrum, from the top down, with a new shift every few decades."""
        pencil, shift = self.pencil, float(np.abs(self.pencil.K.diagonal()).max())
        require_memory(80.0 * pencil.size**2, "a dense eigenproblem", "ask for fewer modes")
        pending = pencil.size - (self.kernel is not None)
        values, vectors = np.empty(pending, complex), np.empty((pencil.size, pending), complex)
        while pending:
            T = self.resolvent(shift)(np.eye(pencil.size))
            hermitian = pencil.symmetric and pencil.M.nnz == pencil.size
            theta, X = np.linalg.eigh((T + T.T) / 2) if hermitian else np.linalg.eig(T)
            E = 1 / np.where(theta == 0, 1e-150, theta) - shift
            nearest = np.argsort(np.abs(E))[:pending]
            values[:pending], vectors[:, :pending] = E[nearest], X[:, nearest]
            pending = int((np.abs(values[:pending]) < shift / SPREAD).sum())
            shift = max(np.abs(values[:pending]).max(initial=0), shift * 1e-10) / 100
            if shift < max(self._noise, 1e-280):
                break
        return values, vectors

    def _leading(self, values: Array, among: Array, count: int) -> Array:
        """The `count` of smallest real part, and those tied with the last."""
        order = among[np.lexsort((values[among].imag, values[among].real))]
        real, count = values[order].real, min(count, len(order))
        last = real[count - 1] + self.resolution * abs(real[count - 1])
        while count < len(order):
            rounding = DEGENERATE * abs(values[order[count]]) + self._noise
            if real[count] > max(last, real[count - 1] + rounding):
                break
            count += 1
        return order[:count]

    def _reach(self, values: Array) -> complex:
        """The corner of the part of the parabola that could hold a slower eigenvalue."""
        edge = np.abs(values.real).max() * (1 + self.resolution) + self._noise
        return complex(edge, max(self.drift * np.sqrt(edge), np.abs(values.imag).max()))

    def _select(self, ritz: Arnoldi | Davidson, count: int) -> tuple[Array, Array, Array]:
        """The wanted Ritz values, all that must be watched, and those that are not yet known."""
        values, distance = ritz.values, np.abs(ritz.values + ritz.shift)
        order = np.argsort(distance)
        inside = wanted = order[:count]
        for _ in range(3):
            radius = abs(self._reach(values[wanted]) + ritz.shift)
            inside = order[: max(count, np.searchsorted(distance[order], radius, "right"))]
            wanted = self._leading(values, inside, count)
        tracked = np.flatnonzero(distance <= distance[order[: len(inside) + 1]].max())
        # The others need only be known well enough to tell that they are faster.
        margin = (values.real - values[wanted].real.max()) / distance
        needed = np.clip(0.03 * margin, ritz.tolerance, 0.01)
        needed[wanted] = ritz.tolerance
        late = tracked[ritz.errors[tracked] > needed[tracked]]
        return wanted, tracked, late if len(tracked) > len(inside) else tracked

    def _better_shift(self, values: Array, shift: float) -> float:
        """A far shift turns its disc into a half-plane, and so ranks by the real part."""
        corner, sizes = self._reach(values), np.abs(values)
        if corner.imag > 2 * (corner.real + shift):
            return corner.imag * max(1, 0.3 * np.sqrt(corner.imag / corner.real))
        return (
            float(sizes.max()) / 10
            if sizes.max() + shift > SPREAD * (sizes.min() + shift)
            else shift
        )

    def _without_factors(self, start: Array) -> Arnoldi | Davidson:
        """Davidson's method must find every mode in a disc round the parabola. In a driven chain
        with many short cycles those are hundreds, but explicit steps rank by the real part.
        """
        pencil, solver = self.pencil, self.pencil.solver(self.pencil.ground)
        K, fastest = (
            pencil.K.T.tocsr() if self.transpose else pencil.K,
            2 * pencil.K.diagonal().max(),
        )
        cycle = self._deflated(lambda r: solver.approximate(r, self.transpose), before=False)
        if self.kernel:  # the preconditioner would amplify any part along the null vector
            start = self._mass @ self._deflated(lambda x: x)(start)
        if self.drift and pencil.M.nnz == pencil.size:
            smooth = cycle(cycle(start[:, :1]))
            if np.linalg.norm(smooth) > MILD * fastest * np.linalg.norm(cycle(smooth)):

                def steps(block: Array) -> Array:
                    for _ in range(Stepping.STEPS):
                        block = block - product(K, block) / fastest
                    return block

                return Stepping(self._deflated(steps), start, fastest, 30)
        return Davidson(K, self._mass, cycle, start)

    def _iterate(
        self,
        count: int,
        block: int,
        select: Callable[[Arnoldi | Davidson], tuple[Array, Array, Array]],
        shift: float | None = None,
    ) -> Eigenpairs:
        pencil, changes_left = self.pencil, 3 if shift is None else 0
        start = np.random.default_rng(0).standard_normal((pencil.size, block))
        ritz: Arnoldi | Davidson
        if pencil.plan.iterative:
            ritz, changes_left = self._without_factors(start), 0
        else:
            shift = shift or pencil.ground
            ritz = Arnoldi(self.resolvent(shift), start, shift, count + 4 * block)
        while True:
            wanted, tracked, late = select(ritz)
            if changes_left and len(late):
                better = self._better_shift(ritz.values[wanted], ritz.shift)
                if better != ritz.shift:
                    del ritz  # with its factors, before the next are made
                    ritz = Arnoldi(self.resolvent(better), start, better, 3 * count + 8 * block)
                    changes_left -= 1
                    continue
            if not len(late) or ritz.work > MOST_SOLVES + 20 * count:
                break
            if pencil.size > 30_000:
                progress(
                    f"modes: {len(tracked) - len(late)} of {len(tracked)} after {ritz.work} solves"
                )
            ritz.advance(tracked, late)
        if (worst := ritz.errors[wanted].max()) > 100 * ritz.tolerance:
            raise SolverError(
                f"the eigensolver stopped at a residual of {worst:.1g}; the drift may be too "
                "strong for this mesh: refine it, or ask for fewer modes"
            )
        doubts = ("the search for slow modes far up the imaginary axis did not finish",)
        shift = ritz.shift or pencil.ground
        return Eigenpairs(
            ritz.values[wanted], ritz.vectors(wanted), shift, worst, doubts[: len(late)]
        )


def real_basis(energies: Array, found: Eigenpairs) -> Array:
    """The vectors, made real where round-off split a real double energy into a conjugate pair."""
    X = found.vectors
    parts = np.where(found.values.imag < 0, X.imag, X.real)
    return np.where(energies.imag == 0, parts, X) if energies.imag.any() else parts


def _multiplicity(found: Eigenpairs) -> int:
    gaps = np.abs(found.values[:, None] - found.values)
    return int((gaps <= DEGENERATE * np.abs(found.values + found.shift)).sum(axis=0).max())


def match(values: Array, targets: Array) -> Array:
    """For each target, a different one of the values, the nearest first."""
    gaps = np.abs(targets[:, None] - values)
    chosen = np.empty(len(targets), int)
    for target in np.argsort(gaps.min(axis=1)):
        chosen[target] = gaps[target].argmin()
        gaps[:, chosen[target]] = np.inf
    return chosen
