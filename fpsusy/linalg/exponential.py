"""exp(-tH) by Krylov spaces of T = (1 + γH)⁻¹: no eigenvectors, and no limit on stiffness."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..errors import SolverError
from .arnoldi import orthonormalise
from .arrays import Array

TOLERANCE = 1e-11  # of the change between two approximations, over the first implicit step
LARGEST_SPACE = 120
MOST_SUBSTEPS = 1024
SQUARINGS = 20

# γ -> (x -> T x, the first step T x0 - x0)
Stepper = Callable[[float], tuple[Callable[[Array], Array], Array]]


def displacements(stepper: Stepper, times: Array, size: int, longest: float) -> Array:
    """exp(-tH) x0 - x0 for each time, as rows. γ is at most `longest`.

    The answer is built from differences, so it carries no probability. Each time has its own γ
    and stops at its own space, so it does not depend on which other times are asked for.
    """

    def step_for(time: float) -> float:
        return min(8.0 ** round(np.log(time / 10) / np.log(8)), longest)

    moved = np.zeros((len(times), size))
    steps = np.array([step_for(time) if time else 0 for time in times])
    for step in np.unique(steps[steps > 0]):
        indices = np.flatnonzero(steps == step)
        for index, x in zip(indices, _krylov(*stepper(step), times[indices] / step), strict=True):
            moved[index] = _in_substeps(stepper, step_for, times[index]) if x is None else x
    return moved


def _in_substeps(stepper: Stepper, step_for: Callable[[float], float], time: float) -> Array:
    """Many undamped oscillations need more than one space: cover the time in equal parts."""
    done, parts, moved = 0, 4, None
    while parts <= MOST_SUBSTEPS:
        step = step_for(time / parts)
        apply, first = stepper(step)
        moved = np.zeros(len(first)) if moved is None else moved
        while done < parts:
            (x,) = _krylov(apply, first + apply(moved) - moved, np.array([time / parts / step]))
            if x is None:
                break
            moved, done = moved + x, done + 1
        else:
            return moved
        done, parts = 4 * done, 4 * parts
    raise SolverError(f"the evolution to t = {time:g} did not converge; refine the mesh")


def _krylov(apply: Callable[[Array], Array], first: Array, taus: Array) -> list[Array | None]:
    """The displacement at each time τγ, or None where the largest space was not enough."""
    if not (scale := np.linalg.norm(first)):
        return [first] * len(taus)
    most = min(LARGEST_SPACE, len(first))
    basis = np.empty((most + 1, len(first)))
    basis[0] = first / scale
    # T in the basis (x0, first, ...): its first column says T x0 = x0 + first.
    T = np.zeros((most + 2, most + 1))
    T[:2, 0] = 1
    answers: list[Array | None] = [None] * len(taus)
    last = np.zeros((len(taus), most))
    for m in range(1, most + 1):
        new, overlap, length = orthonormalise(basis[:m], apply(basis[m - 1])[None])
        basis[m], T[1 : m + 1, m], T[m + 1, m] = new[0], overlap[:, 0], length[0, 0]
        invariant = m == len(first) or abs(length[0, 0]) < 1e-14
        if m % 4 and not invariant:
            continue
        for i in [i for i, answer in enumerate(answers) if answer is None]:
            y = _small_exponential(T[: m + 1, : m + 1], taus[i])[1:, 0]
            if np.isfinite(y).all():
                if invariant or np.abs(y - last[i, :m]).max() < TOLERANCE:
                    answers[i] = scale * (y @ basis[:m])
                last[i, :m] = y
        if invariant or all(answer is not None for answer in answers):
            break
    return answers


@cache
def _radau() -> tuple[Array, Array]:
    """Poles p and weights w of the (2, 3) Padé approximant: exp(z) - 1 ≈ Σ w z / (z - p)."""
    numerator, denominator = np.poly1d([3, 24, 60]), np.poly1d([-1, 9, -36, 60])
    poles = denominator.roots
    return poles, numerator(poles) / denominator.deriv()(poles) / poles


def _small_exponential(T: Array, tau: float) -> Array:
    """exp(τ (1 - 1/T)) - 1. The approximant vanishes at infinity, so T may be singular."""
    z = tau / 2**SQUARINGS * (T - np.eye(len(T)))
    change = sum(w * np.linalg.solve(z - p * T, z) for p, w in zip(*_radau(), strict=True)).real
    with np.errstate(over="ignore", invalid="ignore"):  # an early Ritz value may be unstable
        for _ in range(SQUARINGS):
            change = 2 * change + change @ change
    return change
