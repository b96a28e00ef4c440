"""exp(-tH) by Krylov spaces of T = (1 + γH)⁻¹: no eigenvectors, and no limit on stiffness."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from ..errors import SolverError
from .arrays import Array, chunks
from .eigen.arnoldi import orthonormalise

TOLERANCE = 1e-11  # of the change between two approximations, over the first implicit step
LARGEST_SPACE = 120
MOST_SPACES = 1024  # of the shortest length, in a quarter of the way to one time
SQUARINGS = 20
STENCIL = np.arange(6)  # the finest steps, through which a time between two is interpolated
INTERPOLATION = np.linalg.inv(np.vander(STENCIL))
EIGHTHS = np.arange(1, 9) / 8  # of a window, at which it is tested
STEPS_PER_OCTAVE = 14  # the end of an octave over γ, which is best for decay
STEPS_PER_WINDOW = 64  # the same for oscillations
OVERFLOW = "the evolution overflows; the cells are too coarse for the drift"

# γ -> (x -> T x, the first step T x0 - x0)
Stepper: TypeAlias = Callable[[float], tuple[Callable[[Array], Array], Array]]


class _Flow:
    """This is exp(t (1 - 1/T)) - 1 for a small T, at t = τ and its halves down to a finest step.

    The finest is a Padé approximant that vanishes at infinity, so T may be singular.
    """

    def __init__(self, T: Array, tau: float) -> None:
        z = tau / 2**SQUARINGS * (T - np.eye(len(T)))
        parts = [w * np.linalg.solve(z - p * T, z) for p, w in zip(*_pade(), strict=True)]
        self._changes = [np.sum(parts, axis=0).real]
        for _ in range(SQUARINGS - 1):
            self._changes.append(2 * self._changes[-1] + self._changes[-1] @ self._changes[-1])

    def at(self, fractions: Array) -> Array:
        """The first column less its first entry, as a row for each t / τ, from 1/8 to 1."""
        finest = self._changes[0]
        near = [np.zeros(len(finest))]
        for _ in STENCIL[1:]:
            near.append(near[-1] + finest[:, 0] + finest @ near[-1])
        places = fractions * 2**SQUARINGS
        whole = places.astype(int) - 2  # so that the place is in the middle of the stencil
        weights = np.vander(places - whole, len(STENCIL)) @ INTERPOLATION
        rows = weights @ near
        is_due = (whole >> np.arange(SQUARINGS)[:, None]) % 2 == 1
        for due, change in zip(is_due[..., None], self._changes, strict=True):
            rows += np.where(due, change[:, 0] + rows @ change.T, 0)
        return rows[:, 1:]


@dataclass(frozen=True)
class _Window:
    """This is the displacement in one space, over the later part of a stretch of time."""

    flow: _Flow  # in the basis (x0, rows)
    rows: Array
    scale: float
    steps: float  # the length of the stretch, over γ

    def at(self, fractions: Array) -> Array:
        return self.scale * self.flow.at(fractions) @ self.rows

    def add_to(self, moved: Array, which: Array, fractions: Array) -> None:
        for part in chunks(len(which), self.rows.shape[1]):
            moved[which[part]] += self.at(fractions[part])


def displacements(
    stepper: Stepper, times: Array, size: int, longest: float, tolerance: float = TOLERANCE
) -> Array:
    """exp(-tH) x0 - x0 for each time, as rows. γ is at most `longest`.

    The answer is built from differences, so it carries no probability. The times of an octave
    share a space that is good for all of it. So each costs only one product, and none depends on
    which other times are asked for.
    """
    moved = np.zeros((len(times), size))
    later = np.flatnonzero(times > 0)
    octaves = np.ceil(np.log2(times[later]))
    ends = 2.0 ** np.unique(octaves)
    members = {end: later[octaves == math.log2(end)] for end in ends}
    # A power of 8, so that three octaves share their factors and their Krylov vectors.
    steps = np.minimum(8.0 ** np.round(np.log2(ends / STEPS_PER_OCTAVE) / 3), longest)
    for step in np.unique(steps):
        unserved = set(ends[steps == step])
        for window in _windows(*stepper(step), ends[steps == step] / step, 1 / 2, tolerance):
            end = min(unserved, key=lambda end: abs(end - window.steps * step))
            window.add_to(moved, members[end], times[members[end]] / end)
            unserved.remove(end)
        for end in unserved:
            _march(stepper, moved, members[end], times[members[end]], end / 4, longest, tolerance)
    return moved


def _march(
    stepper: Stepper,
    moved: Array,
    which: Array,
    times: Array,
    length: float,
    longest: float,
    tolerance: float,
) -> None:
    """Many undamped oscillations need more than one space: cover the times by a chain of them.

    A space is poor just after its start, so each begins an eighth of its length before the time
    that has been reached.
    """
    origin = 0.0  # of the next space
    reached = 0.0
    so_far = np.zeros(moved.shape[1])
    step = 0.0
    shortest = length / MOST_SPACES
    while length >= shortest:
        if step != min(length / STEPS_PER_WINDOW, longest):
            step = min(length / STEPS_PER_WINDOW, longest)
            apply, first = stepper(step)
        onward = first + apply(so_far) - so_far
        steps = np.array([length / step])
        size = _norm(so_far)
        window = next(_windows(apply, onward, steps, 1 / 8, tolerance, size), None)
        if window is None:
            length /= 4
            continue
        within = (reached < times) & (times <= origin + length)
        if within.any():
            moved[which[within]] = so_far
            window.add_to(moved, which[within], (times[within] - origin) / length)
        reached = max(reached, origin + length)
        if reached >= times.max():
            return
        # While the spaces stay small, double their length, and so their overlap.
        grow = len(window.rows) < LARGEST_SPACE / 3
        onto = 6 / 8 if grow else 7 / 8
        so_far = so_far + window.at(np.array([onto]))[0]
        origin += onto * length
        if grow:
            length *= 2
    raise SolverError(
        f"the evolution reached only t = {reached:.3g}: the density circles too often before it "
        "settles; ask for earlier times"
    )


def _windows(
    apply: Callable[[Array], Array],
    first: Array,
    lengths: Array,
    early: float,
    tolerance: float,
    size: float = 0.0,
) -> Iterator[_Window]:
    """A window for each of the lengths, in steps, as soon as the growing space is good for it
    from the fraction `early` on.

    Errors are relative to the first step, or to `size` if that is larger.
    """
    scale = _norm(first)
    if not scale:
        yield from (_Window(_Flow(np.eye(2), 0), first[None], 0.0, steps) for steps in lengths)
        return
    most = min(LARGEST_SPACE, len(first))
    basis = np.empty((most + 1, len(first)))
    basis[0] = first / scale
    # T in the basis (x0, first, ...): its first column says T x0 = x0 + first.
    T = np.zeros((most + 2, most + 1))
    T[:2, 0] = 1
    tested = EIGHTHS[early <= EIGHTHS]
    pending = {steps: np.zeros((len(tested), most)) for steps in lengths}  # the last tables
    for m in range(1, most + 1):
        new, overlap, length = orthonormalise(basis[:m], apply(basis[m - 1])[None])
        if not np.isfinite(length).all():
            raise SolverError(OVERFLOW)
        basis[m] = new[0]
        T[1 : m + 1, m] = overlap[:, 0]
        T[m + 1, m] = length[0, 0]
        invariant = m == len(first) or abs(length[0, 0]) < 1e-14
        if m % (4 if m < 48 else 8) and not invariant:  # a look costs m³
            continue
        for steps, last in list(pending.items()):
            with np.errstate(over="ignore", invalid="ignore"):  # a Ritz value may be unstable
                try:
                    flow = _Flow(T[: m + 1, : m + 1], steps)
                except np.linalg.LinAlgError:
                    continue
                table = flow.at(tested)
            if not np.isfinite(table).all():
                continue
            change = np.abs(table - last[:, :m]).max()
            last[:, :m] = table
            if invariant or change < tolerance * max(size / scale, 1):
                del pending[steps]
                yield _Window(flow, basis[:m], scale, steps)
        if invariant or not pending:
            return


def _norm(x: Array) -> float:
    with np.errstate(over="ignore"):
        norm = float(np.linalg.norm(x))
    if not norm < np.inf:
        raise SolverError(OVERFLOW)
    return norm


@cache
def _pade() -> tuple[Array, Array]:
    """Poles p and weights w of the (2, 3) Padé approximant: exp(z) - 1 ≈ Σ w z / (z - p)."""
    numerator = np.poly1d([3, 24, 60])
    denominator = np.poly1d([-1, 9, -36, 60])
    poles = denominator.roots
    return poles, numerator(poles) / denominator.deriv()(poles) / poles
