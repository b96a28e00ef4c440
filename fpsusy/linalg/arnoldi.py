"""Block Arnoldi with thick restarts, on the shifted inverse of a pencil."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .arrays import Array

BASIS_BYTES = 1.2e9
CACHE_BYTES = 1e7


def orthonormalise(basis: Array, block: Array) -> tuple[Array, Array, Array]:
    """Rows Q, orthonormal to the rows of `basis` and each other: block = Cᵀ basis + Rᵀ Q."""
    block = np.ascontiguousarray(block)
    C, R = np.zeros((len(basis), len(block))), np.eye(len(block))
    # While the basis stays in the cache, BLAS is faster on one vector at a time.
    singly = len(block) <= 4 and basis.nbytes < CACHE_BYTES
    for _ in range(2):  # twice is enough
        if singly:
            overlap = np.array([basis @ row for row in block]).T
            rest = np.array(
                [row - part @ basis for row, part in zip(block, overlap.T, strict=True)]
            )
        else:
            rest = block - (overlap := basis @ block.T).T @ basis
        factors, reflectors, *_ = lapack.dgeqrf(rest.T, overwrite_a=True)
        r = np.triu(factors[: len(block)])
        block, C, R = (
            lapack.dorgqr(factors, reflectors, overwrite_a=True)[0].T,
            C + overlap @ R,
            r @ R,
        )
    return block, C, R


def combine(coefficients: Array, rows: Array) -> Array:
    """The columns rowsᵀ @ coefficients, without a complex copy of the rows."""
    columns = (np.ascontiguousarray(coefficients.real.T) @ rows).T
    if coefficients.imag.any():
        return columns + 1j * (np.ascontiguousarray(coefficients.imag.T) @ rows).T
    return columns


class Arnoldi:
    """Ritz pairs of T = (K + shift M)⁻¹ M, as `values` E = 1/θ - shift with relative `errors`."""

    tolerance = 1e-10

    def __init__(self, apply: Callable[[Array], Array], start: Array, shift: float, first: int):
        self._apply, self.shift, (self._length, self._block) = apply, shift, start.shape
        self._basis = orthonormalise(np.empty((0, self._length)), apply(start).T)[0]
        self._hessenberg = np.zeros((self._block, 0))
        self._noise = 1e-18 * start.T
        self.work, self._progress = 0, (0, 0.0)
        self._grow(first)

    @property
    def _size(self) -> int:
        return self._hessenberg.shape[1]

    def _grow(self, count: int) -> None:
        b = self._block
        count = min(-(-count // b), (self._length - self._size) // b - 1) * b
        if len(self._basis) < (needed := self._size + count + b):
            # Pages that are never written cost nothing, so reserve ahead.
            larger = np.empty((max(2 * needed, 200), self._length))
            larger[: self._size + b] = self._basis[: self._size + b]
            self._basis = larger
        start, H = self._size, np.pad(self._hessenberg, ((0, count), (0, count)))
        for m in range(start + b, needed, b):
            image = self._apply(self._basis[m - b : m].T).T
            # When the space is invariant, a trace of noise makes the new directions generic.
            image += np.abs(image).max() * np.roll(self._noise, m, axis=1)
            new, H[:m, m - b : m], H[m : m + b, m - b : m] = orthonormalise(self._basis[:m], image)
            self._basis[m : m + b] = new
        self._hessenberg, self.work = H, self.work + max(count, b)
        self._theta, self._coefficients = np.linalg.eig(H[:-b])
        theta = np.where(self._theta == 0, 1e-150, self._theta).astype(complex)
        self.values = self._energies(theta)
        self.errors = np.linalg.norm(H[-b:] @ self._coefficients, axis=0) / np.abs(theta)

    def _energies(self, theta: Array) -> Array:
        return 1 / theta - self.shift

    def advance(self, tracked: Array, unconverged: Array) -> None:
        room = min(
            max(3 * len(tracked) + 60, 160),
            max(BASIS_BYTES // (8 * self._length), 2 * len(tracked) + 30),
        )
        room = int(min(room, self._length - 2 * self._block))
        if self._size + self._block > room:
            self._restart(min((len(tracked) + room) // 2, room - 2 * self._block))
        # Look at the Ritz values less often where that costs more than a step, but do not go far
        # past the point at which they will have converged.
        steps = self._size // (3 if self._length < 20_000 else 8)
        if len(unconverged):
            (work, before), now = (
                self._progress,
                np.log(self.errors[unconverged].max() / self.tolerance),
            )
            if 0 < now < before:
                foreseen = 0.85 * now / (before - now) * (self.work - work)
                steps = int(min(steps, max(foreseen, self._size**2 / 400)))
            self._progress = self.work, now
        self._grow(max(min(steps, room - self._size), self._block))

    def _restart(self, keep: int) -> None:
        """Keep the Schur vectors of the largest Ritz values."""
        b, m = self._block, self._size
        sizes = np.sort(np.abs(self._theta))[::-1]
        low = max(keep - 4, 1)
        keep = low + int(np.argmax(sizes[low - 1 : keep] / sizes[low : keep + 1]))  # at a gap
        cut = np.sqrt(sizes[keep - 1] * sizes[keep])
        T, Z, keep = linalg.schur(self._hessenberg[:m], sort=lambda x, y: np.hypot(x, y) > cut)
        for start in range(0, self._length, 2**14):  # in place, to hold one basis only
            part = self._basis[:, start : start + 2**14]
            part[:keep], part[keep : keep + b] = Z[:, :keep].T @ part[:m], part[m : m + b].copy()
        self._hessenberg = np.vstack([T[:keep, :keep], self._hessenberg[m:] @ Z[:, :keep]])

    def vectors(self, which: Array) -> Array:
        """With T applied once more, which is free, and damps the short waves in their errors."""
        images = self._hessenberg @ self._coefficients[:, which]
        return combine(images / np.linalg.norm(images, axis=0), self._basis[: len(images)])


class Stepping(Arnoldi):
    """The same for a few explicit steps, T = (1 - K / shift)^STEPS, which need no solve."""

    tolerance = 1e-12
    STEPS = 4  # with more, the root would be ambiguous among modes that could be wanted

    def _energies(self, theta: Array) -> Array:
        return self.shift * (1 - theta ** (1 / self.STEPS))


def dominant(apply: Callable[[Array], Array], size: int, steps: int = 60) -> tuple[float, float]:
    """The eigenvalue of largest modulus of a positive operator, and its relative residual."""
    if size <= 100:
        return float(np.linalg.eigvals(apply(np.eye(size))).real.max()), 0.0
    ritz = Arnoldi(apply, 2 + np.cos(np.arange(size) ** 2.0)[:, None], 0.0, 2)
    for _ in range(steps):
        best = np.argsort(np.abs(ritz.values))[:1]
        if ritz.errors[best[0]] <= ritz.tolerance / 100:
            break
        ritz.advance(best, best)
    found = np.argmin(np.abs(ritz.values))
    return float((1 / ritz.values[found]).real), float(ritz.errors[found])
