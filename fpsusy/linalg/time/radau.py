"""One step of collocation at Radau points (Radau IIA), which is L-stable and of order 2s - 1."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ..arrays import Array
from ..mkl import product
from . import krylov
from .banded import Banded, thin_order
from .scan import inside
from .system import Frames, System

THIN_ENTRIES = 1e5  # of the mass matrix, above which no band is looked for
REUSE = 2.5  # factors serve steps within this ratio of the one that they were made for
PATIENCE = 25  # iterations, after which the factors are taken to be stale
MOST_ITERATIONS = 60  # with fresh factors; if they do not do, a shorter step will


class Rule:
    """These are the Radau points of [0, 1], whose last is 1, and the matrices that go with them.

    A polynomial is given by its values at 0 and at the `nodes`.
    """

    def __init__(self, stages: int) -> None:
        self.stages = stages
        roots = (legendre.Legendre.basis(stages) - legendre.Legendre.basis(stages - 1)).roots()
        self.nodes = np.append((np.sort(roots.real)[:-1] + 1) / 2, 1.0)
        self.to_legendre = np.linalg.inv(self._legendre(np.append(0, self.nodes)))
        slopes = legendre.legval(2 * self.nodes - 1, legendre.legder(self.to_legendre, scl=2))
        self.derivative = slopes.T[:, 1:]  # of a polynomial that starts from zero
        self.integral = np.linalg.inv(self.derivative)
        self.weights = self.integral[-1]
        self.root = np.real(linalg.sqrtm(self.integral))
        self.rate = float(np.linalg.det(self.derivative) ** (1 / stages))

    def _legendre(self, fractions: Array) -> Array:
        return legendre.legvander(2 * fractions - 1, self.stages)

    def interpolation(self, fractions: Array) -> Array:
        """The matrix from a polynomial's values to those at these fractions of the step."""
        return self._legendre(fractions) @ self.to_legendre

    def times(self, start: float, end: float) -> Array:
        return inside(start + self.nodes * (end - start), start, end)


@cache
def rule(stages: int) -> Rule:
    """The rule with so many stages, made once."""
    return Rule(stages)


@dataclass(frozen=True)
class _Equation:
    """This is the equation of one step, for the values at its nodes less the start."""

    frames: Frames
    length: float

    @property
    def rule(self) -> Rule:
        return rule(len(self.frames.times))

    def inertia(self, changes: Array) -> Array:
        """M dp/dt at the nodes."""
        slopes = self.rule.derivative / self.length @ changes
        return product(self.frames.system.mass, slopes.T).T

    def apply(self, changes: Array) -> Array:
        return self.frames.apply(changes) + self.inertia(changes)

    def iterate(
        self, factors: krylov.Shifted, residual: Array, goal: krylov.Goal, most: int
    ) -> tuple[Array, bool]:
        turn = np.sqrt(factors.shift * self.length) * self.rule.root

        def precondition(loads: Array) -> Array:
            return turn @ factors.solve(loads)

        scale = self.frames.system.scale
        return krylov.solve(
            lambda x: precondition(self.apply(x)), precondition(residual), scale, goal, most
        )


class Stepper:
    """This takes steps of a system, and keeps its last `factors` to precondition the next."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.factors: krylov.Shifted | Banded | None = None
        self._places: Array | None = None
        self._unexamined = system.mass.nnz <= THIN_ENTRIES and not system.plan.iterative

    def step(
        self,
        frames: Frames,
        length: float,
        guess: Array,
        accuracy: float,
        reduction: float = 0.0,
        driven: bool = True,
    ) -> Array | None:
        """The values at the start and at the frames' times, or None if the solve did not converge.

        `guess` holds the start, and then guesses for the others. The solve ends at an `accuracy`
        relative to the state, or at a `reduction` of the guess's error. Unless `driven`, the
        source is left out.
        """
        system = self.system
        equation = _Equation(frames, length)
        start = guess[0]
        stages = guess[1:]
        source = frames.source if driven else np.zeros(stages.shape)
        residual = source - frames.apply(stages) - equation.inertia(stages - start)
        size = float(np.linalg.norm(stages * system.scale))
        change = self._solve(equation, residual, krylov.Goal(accuracy * size, accuracy + reduction))
        if change is None or not np.isfinite(change).all():
            return None
        stages = stages + change
        if system.conserving:
            gained = length * equation.rule.integral @ source.sum(axis=1)
            stages = system.with_masses(stages, system.masses @ start + gained)
        return np.vstack([start, stages])

    def _solve(self, equation: _Equation, residual: Array, goal: krylov.Goal) -> Array | None:
        frames = equation.frames
        if self._unexamined:
            self._places = thin_order(frames)
            self._unexamined = False
        if self._places is not None:
            if not isinstance(self.factors, Banded) or self.factors.frames is not frames:
                derivative = equation.rule.derivative / equation.length
                self.factors = Banded(frames, derivative, self._places)
            return self.factors.solve(residual)
        shift = equation.rule.rate / equation.length
        change = np.zeros(residual.shape)
        if (
            isinstance(self.factors, krylov.Shifted)
            and 1 / REUSE < self.factors.shift / shift < REUSE
        ):
            change, converged = equation.iterate(self.factors, residual, goal, PATIENCE)
            if converged:
                return change
            residual = residual - equation.apply(change)
        self.factors = None  # free them before the next are made
        # Steps mostly grow, so make the factors for a somewhat longer one.
        self.factors = krylov.Shifted(frames.pencil(equation.rule.weights), shift / REUSE**0.5)
        rest, converged = equation.iterate(self.factors, residual, goal, MOST_ITERATIONS)
        return change + rest if converged else None
