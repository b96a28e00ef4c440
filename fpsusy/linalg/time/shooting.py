"""The periodic state under any drive, as the fixed point of the map Φ over one period.

For a constant K, (1 - Φ)⁻¹ is 1 + (T K)⁻¹ M to within 30%. With the mean of K that is the
preconditioner, so a system that takes a million periods to settle costs no more than another.
"""

from itertools import pairwise

import numpy as np

from ...errors import SolverError, progress
from ...values.value import Value
from ..arrays import Array
from . import krylov
from .banded import Banded
from .mean import MeanSystem
from .radau import Stepper, rule
from .steps import ALGEBRAIC, March, Step, distance
from .system import Frames, System

ROUNDS = 5  # of choosing the steps anew for the latest state
CORRECTIONS = 6
MOST_ITERATIONS = 80
REDUCTION = 1e-4  # of the residual by one correction, whose own steps need be little better
SLACK = 3.0  # steps chosen for the last state are kept if their errors are within this factor
KEPT_ENTRIES = 8e6  # of the mass matrix, times the factorisations kept between periods


class Pieces(Value, tag="pieces"):
    """These are polynomials between the `edges`, which run from 0 to the period.

    `values` has the shape (pieces, stages + 1, n).
    """

    def __init__(self, edges: Array, values: Array) -> None:
        self.edges = edges
        self.values = values

    def piece(self, number: int) -> Step:
        return Step(self.edges[number], self.edges[number + 1], self.values[number])

    def at(self, times: Array) -> Array:
        """The states at any times, as rows."""
        times = times % self.edges[-1]
        owners = np.searchsorted(self.edges[1:-1], times)
        rows = np.empty((len(times), self.values.shape[2]))
        for owner in np.unique(owners):
            rows[owners == owner] = self.piece(owner).at(times[owners == owner])
        return rows

    def quadrature(self) -> tuple[Array, Array]:
        """Times in the period, none of them on a jump, and weights that sum to one."""
        return quadrature(self.edges, self.values.shape[1] - 1)


def quadrature(edges: Array, stages: int) -> tuple[Array, Array]:
    """Radau points between the edges, which start from 0, and weights that sum to one."""
    points = rule(stages)
    times = np.concatenate([points.times(*ends) for ends in pairwise(edges)])
    return times, np.outer(np.diff(edges), points.weights).ravel() / edges[-1]


def solve_pieces(
    system: System, mean: MeanSystem, period: float, tolerance: float
) -> tuple[Pieces, Pieces, float]:
    """The state, the same with one stage fewer, and their relative distance."""
    local = tolerance
    march = March(system, period, local)
    start = mean.state
    for _ in range(ROUNDS):
        steps = list(march.steps(start))
        progress(f"periodic state: {len(steps)} steps")
        edges = np.array([0.0, *(step.end for step in steps)])
        guess = Pieces(edges, np.array([step.values for step in steps]))
        stages = guess.values.shape[1] - 1
        state, unsolved = _PeriodMap(system, edges, stages, mean, local).fixed_point(guess)
        rough, _ = _PeriodMap(system, edges, stages - 1, mean, local).fixed_point(state)
        gaps = [distance(system, state.piece(n), rough.piece(n)) for n in range(len(steps))]
        error = max(gaps) / (system.norm(state.values) or 1.0)
        if error <= max(tolerance, 3 * unsolved):
            break
        if max(march.excess(values) for values in state.values) <= SLACK:
            local *= max(tolerance / error / 3, 0.01)  # the steps suit the state, but add up
            march = March(system, period, max(local, 1e-12))
        start = state.values[0, 0]
    return state, rough, error + unsolved


class _PeriodMap:
    """These are fixed steps over one period, which make a linear map of the start."""

    def __init__(
        self, system: System, edges: Array, stages: int, mean: MeanSystem, tolerance: float
    ) -> None:
        self._system = system
        self._edges = edges
        self._mean = mean
        self._tolerance = tolerance
        self._rule = rule(stages)
        self._stepper = Stepper(system)
        self._frames: dict[int, Frames] = {}
        self._factors: dict[int, krylov.Shifted | Banded | None] = {}

    def _step(
        self, number: int, guess: Array, accuracy: float, driven: bool
    ) -> tuple[Array, Array]:
        """The values in one step, and its integral of s - K p."""
        system = self._system
        start, end = self._edges[number : number + 2]
        frames = self._frames.get(number) or Frames(system, self._rule.times(start, end))
        self._stepper.factors = self._factors.get(number, self._stepper.factors)
        values = self._stepper.step(frames, end - start, guess, accuracy, driven=driven)
        if values is None:
            raise SolverError(f"a step of the periodic state did not converge at t = {start:.6g}")
        room = KEPT_ENTRIES / system.mass.nnz
        if number in self._factors or len(set(self._factors.values())) < room:
            self._factors[number] = self._stepper.factors
        if number < room:
            self._frames[number] = frames
        gains = -frames.apply(values[1:])
        if driven:
            gains += frames.source
        return values, (end - start) * self._rule.weights @ gains

    def _run(self, start: Array, accuracy: float, guess: Pieces | None) -> tuple[Pieces, Array]:
        """The period from a start, and the preconditioned Φ start - start.

        With no `guess`, this is a correction, which feels no source.
        """
        pieces = []
        gained = np.zeros(len(start))
        state = start
        for number, ends in enumerate(pairwise(self._edges)):
            values = np.tile(state, (self._rule.stages + 1, 1))
            if guess is not None:
                piece = guess.piece(number)
                values[1:] += piece.at(self._rule.times(*ends)) - piece.values[0]
            values, gain = self._step(number, values, accuracy, guess is not None)
            pieces.append(values)
            gained += gain
            state = values[-1]
        # M (Φ start - start) is also what was gained, which has no cancellation when it is small.
        moved = self._mean.without_mass(state - start) + self._mean.solve(gained / self._edges[-1])
        return Pieces(self._edges, np.array(pieces)), moved

    def fixed_point(self, guess: Pieces) -> tuple[Pieces, float]:
        """The periodic solution on these steps, and its relative residual."""
        scale = self._system.scale
        leverage = self._mean.leverage
        accuracy = max(ALGEBRAIC * self._tolerance / leverage, 1e-14)
        enough = 30 * accuracy
        start = guess.values[0, 0]
        residual = np.inf

        def apply(x: Array) -> Array:
            return -self._run(x, max(REDUCTION / 10 / leverage, 1e-14), None)[1]

        for _ in range(CORRECTIONS):
            guess, moved = self._run(start, accuracy, guess)
            size = float(np.linalg.norm(guess.values * scale, axis=2).max()) or 1.0
            before = residual
            residual = float(np.linalg.norm(moved * scale)) / size
            if residual <= enough or residual > before / 2:  # or round-off stops it
                break
            goal = krylov.Goal(enough * size / 5, REDUCTION)
            start = start + krylov.solve(apply, moved, scale, goal, MOST_ITERATIONS)[0]
        return guess, residual
