"""Block Arnoldi with thick restarts, on the shifted inverse of a pencil."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..arrays import Array

Operator: TypeAlias = Callable[[Array], Array]  # acts on a block of columns

TOLERANCE = 1e-10  # of a relative residual: round-off allows little better
BASIS_BYTES = 1.2e9  # past this the basis is restarted as early as it can be
CACHE_BYTES = 1e7
LONG = 20_000  # unknowns, above which a solve costs more than a look at the Ritz values
STRIP = 2**14  # columns of the basis that a restart rotates at once


def orthonormalise(basis: Array, block: Array) -> tuple[Array, Array, Array]:
    """Rows Q, orthonormal to the rows of `basis` and each other: block = Cᵀ basis + Rᵀ Q."""
    block = np.ascontiguousarray(block)
    C = np.zeros((len(basis), len(block)))
    R = np.eye(len(block))
    # While the basis stays in the cache, BLAS is faster on one vector at a time.
    singly = len(block) <= 4 and basis.nbytes < CACHE_BYTES
    for _ in range(2):  # twice is enough
        if singly:
            overlap = np.array([basis @ row for row in block]).T
            rest = block - np.array([part @ basis for part in overlap.T])
        else:
            overlap = basis @ block.T
            rest = block - overlap.T @ basis
        factors, reflectors, *_ = lapack.dgeqrf(rest.T, overwrite_a=True)
        triangle = np.triu(factors[: len(block)])
        block = lapack.dorgqr(factors, reflectors, overwrite_a=True)[0].T
        C = C + overlap @ R
        R = triangle @ R
    return block, C, R


def combine(coefficients: Array, rows: Array) -> Array:
    """The columns rowsᵀ @ coefficients, without a complex copy of the rows."""
    columns = (np.ascontiguousarray(coefficients.real.T) @ rows).T
    if coefficients.imag.any():
        return columns + 1j * (np.ascontiguousarray(coefficients.imag.T) @ rows).T
    return columns


class _Cycle:
    """One stretch between restarts: T V = V H + U B, begun with the block at `first` in V."""

    def __init__(self, hessenberg: Array, first: int) -> None:
        self._hessenberg = hessenberg
        self._first = first

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        size = self._hessenberg.shape[1]
        return linalg.rsf2csf(*linalg.schur(self._hessenberg[:size]))

    def transfer(self, theta: Array) -> Array:
        """B (θ - H)⁻¹ on the first block, as one small matrix for each θ.

        A left eigenvector of T with the eigenvalue θ overlaps the first block by its overlap with
        U times this matrix.
        """
        triangle, Z = self._schur
        size = len(Z)
        block = len(self._hessenberg) - size
        given = np.tile(Z[self._first : self._first + block].conj().T, len(theta))
        repeated = np.repeat(theta, block)
        solved = np.empty_like(given)
        for i in reversed(range(size)):
            known = triangle[i, i + 1 :] @ solved[i + 1 :]
            solved[i] = (given[i] + known) / (repeated - triangle[i, i])
        images = self._hessenberg[size:] @ Z @ solved
        return images.reshape(block, len(theta), block).swapaxes(0, 1)


class Arnoldi:
    """These are Ritz pairs of T = (K + shift M)⁻¹ M, which `apply` gives.

    They are the `values` E = 1/θ - shift, with the relative residuals `errors`. The space begins
    with the columns of `start`, and is grown to `first` vectors at once. `work` counts solves.
    """

    def __init__(
        self, apply: Operator, start: Array, shift: float, first: int, tolerance: float = TOLERANCE
    ) -> None:
        self._apply = apply
        self.shift = shift
        self.tolerance = tolerance
        self._length, self.block = start.shape
        nothing = np.empty((0, self._length))
        self._basis, _, self._first_step = orthonormalise(nothing, apply(start).T)
        self._hessenberg = np.zeros((self.block, 0))
        self._noise = 1e-18 * start.T / np.abs(start).max()
        self._cycles: list[_Cycle] = []
        self._kept = 0
        self._last_look = (0, 0.0)  # the work then, and the logarithm of the error to be removed
        self.work = 0
        self.grow(first)

    @property
    def _size(self) -> int:
        return self._hessenberg.shape[1]

    def grow(self, count: int) -> None:
        """Add about so many vectors, and find the Ritz values anew."""
        b = self.block
        size = self._size
        count = b * min(math.ceil(count / b), (self._length - size) // b - 1)
        needed = size + count + b
        if len(self._basis) < needed:
            # Pages that are never written cost nothing, so reserve ahead.
            larger = np.empty((max(2 * needed, 200), self._length))
            larger[: size + b] = self._basis[: size + b]
            self._basis = larger
        H = np.pad(self._hessenberg, ((0, count), (0, count)))
        for m in range(size + b, needed, b):
            image = self._apply(self._basis[m - b : m].T).T
            # When the space is invariant, a trace of noise makes the new directions generic.
            image += np.abs(image).max() * np.roll(self._noise, m, axis=1)
            new, overlaps, lengths = orthonormalise(self._basis[:m], image)
            self._basis[m : m + b] = new
            H[:m, m - b : m] = overlaps
            H[m : m + b, m - b : m] = lengths
        self._hessenberg = H
        self._cycle = _Cycle(H, self._kept)
        self.work += max(count, b)
        self._theta, self._coefficients = np.linalg.eig(H[:-b])
        theta = np.where(self._theta == 0, 1e-150, self._theta).astype(complex)
        self.values = self._energies(theta)
        self.errors = np.linalg.norm(H[-b:] @ self._coefficients, axis=0) / np.abs(theta)

    def _energies(self, theta: Array) -> Array:
        return 1 / theta - self.shift

    def chance_of_missing(self, energies: Array) -> Array:
        """How likely it is that an eigenvalue at each of these would not have shown by now.

        The Arnoldi relation bounds the overlap of its unit left eigenvector with the start, however
        far T is from normal. If the start is Gaussian noise, so is that overlap, and it is below ε
        in each of b columns with a probability under ε^b.
        """
        theta = 1 / (energies + self.shift)
        overlaps = self._first_step / theta[:, None, None]
        with np.errstate(all="ignore"):  # a point may fall on a Ritz value
            for cycle in (*self._cycles, self._cycle):
                overlaps = cycle.transfer(theta) @ overlaps
            return np.linalg.norm(overlaps, axis=(1, 2)) ** self.block

    def advance(self, tracked: Array, unconverged: Array) -> None:
        """Take some steps, with room for the `tracked` Ritz values, which are those nearest."""
        roomy = max(3 * len(tracked) + 60, 160)
        affordable = max(int(BASIS_BYTES / (8 * self._length)), 2 * len(tracked) + 30)
        room = min(roomy, affordable, self._length - 2 * self.block)
        if self._size + self.block > room:
            self._restart(min((len(tracked) + room) // 2, room - 2 * self.block))
        steps = min(self._steps_to_next_look(unconverged), room - self._size)
        self.grow(max(steps, self.block))

    def _steps_to_next_look(self, unconverged: Array) -> int:
        """Look less often where that costs more than a step, but do not go far past the point at
        which the Ritz values will have converged.
        """
        if not len(unconverged):
            return self._size // 8
        steps = self._size // (3 if self._length < LONG else 8)
        work, before = self._last_look
        now = float(np.log(max(self.errors[unconverged].max() / self.tolerance, 1)))
        self._last_look = (self.work, now)
        if not 0 < now < before:
            return steps
        foreseen = 0.85 * now / (before - now) * (self.work - work)  # convergence speeds up
        cost_of_a_look = self._size**2 / 400
        return int(min(steps, max(foreseen, cost_of_a_look)))

    def _restart(self, keep: int) -> None:
        """Keep the Schur vectors of the largest Ritz values."""
        b = self.block
        m = self._size
        sizes = np.sort(np.abs(self._theta))[::-1]
        low = max(keep - 4, 1)
        keep = low + int(np.argmax(sizes[low - 1 : keep] / sizes[low : keep + 1]))  # at a gap
        cut = np.sqrt(sizes[keep - 1] * sizes[keep])
        T, Z, keep = linalg.schur(self._hessenberg[:m], sort=lambda x, y: np.hypot(x, y) > cut)
        for start in range(0, self._length, STRIP):  # in place, to hold one basis only
            part = self._basis[:, start : start + STRIP]
            part[:keep] = Z[:, :keep].T @ part[:m]
            part[keep : keep + b] = part[m : m + b].copy()
        self._cycles.append(self._cycle)
        self._kept = keep
        self._hessenberg = np.vstack([T[:keep, :keep], self._hessenberg[m:] @ Z[:, :keep]])

    def vectors(self, which: Array) -> Array:
        """With T applied once more, which is free, and damps the short waves in their errors."""
        images = self._hessenberg @ self._coefficients[:, which]
        return combine(images / np.linalg.norm(images, axis=0), self._basis[: len(images)])


class Stepping(Arnoldi):
    """This is the same for a few explicit steps, T = (1 - K / shift)^STEPS, with no solve."""

    STEPS = 4  # with more, the root would be ambiguous among modes that could be wanted

    def _energies(self, theta: Array) -> Array:
        return self.shift * (1 - theta ** (1 / self.STEPS))


def dominant(apply: Operator, size: int, steps: int = 60) -> tuple[float, float]:
    """The eigenvalue of largest modulus of a positive operator, and its relative residual."""
    if size <= 100:
        return float(np.linalg.eigvals(apply(np.eye(size))).real.max()), 0.0
    positive = 2 + np.cos(np.arange(size) ** 2.0)
    ritz = Arnoldi(apply, positive[:, None], 0.0, 2)
    for _ in range(steps):
        best = np.argsort(np.abs(ritz.values))[:1]
        if ritz.errors[best[0]] <= ritz.tolerance / 100:
            break
        ritz.advance(best, best)
    found = np.argmin(np.abs(ritz.values))
    return float((1 / ritz.values[found]).real), float(ritz.errors[found])
