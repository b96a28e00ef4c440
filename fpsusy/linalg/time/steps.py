"""Evolve a system to a list of times, with steps that are chosen for a tolerance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError, progress
from ...memory import require_memory
from ..arrays import Array, chunks
from .radau import Stepper, rule
from .scan import Scan
from .system import INSIDE, Frames, System

FINEST = 1e-12  # the tightest tolerance that round-off lets the steps follow
ALGEBRAIC = 3e-3  # the share of the tolerance left to each linear solve, whose errors add up
ROUGHLY = 0.02  # the relative accuracy of a difference that only serves as an estimate
FADED = 1e-6  # of its largest size: a state that has decayed below this is followed absolutely
GROWTH = 4.0  # of a step over the last, at most
SAFETY = 0.85
MOST_STEPS = 200_000
RETRIES = 2  # with tighter steps, when their errors have added up to more than the tolerance


@dataclass(frozen=True)
class Step:
    """This is a polynomial in time, by its `values` at the start and at the Radau points."""

    start: float
    end: float
    values: Array

    def at(self, times: Array) -> Array:
        fractions = (times - self.start) / (self.end - self.start)
        changes = self.values - self.values[0]
        return self.values[0] + rule(len(self.values) - 1).interpolation(fractions) @ changes


@dataclass(frozen=True)
class Trajectory:
    """These are the states at the times asked for, as `rows`.

    `rough` holds the same by a method of lower order, run from the same start. So for any
    functional f, |f(rows) - f(rough)| is a generous estimate of its error in time. `error` bounds
    that error at all times up to the last, in the system's norm and relative to the state.
    """

    rows: Array
    rough: Array
    error: float
    steps: int


def stages_for(tolerance: float) -> int:
    """About one for each digit and a half: then a step covers a good part of a time scale."""
    return int(np.clip(round(2 - 0.7 * math.log10(tolerance)), 4, 9))


def evolve(system: System, start: Array, times: Array, tolerance: float) -> Trajectory:
    """The states at the `times`, from the real state `start`, of shape (n,), at t = 0.

    The times are not negative, and in any order. They do not move the steps, except that the last
    step ends at the latest, and nothing is evaluated after it. `tolerance` is relative, in the
    system's norm. If it cannot be met, the trajectory's `error` says so.

    >>> from scipy import sparse
    >>> one = sparse.csr_array([[1.0]])
    >>> decay = System(one, [one], lambda t: 2 * t)
    >>> round(float(evolve(decay, np.ones(1), np.array([1.0]), 1e-9).rows[0, 0]), 8)  # 1 / e
    0.36787944
    """
    require_memory(
        24.0 * len(times) * system.size, f"an evolution to {len(times)} times", "ask for fewer"
    )
    local = tolerance = max(tolerance, FINEST)
    trajectory = _run(system, start, times, local)
    for _ in range(RETRIES):
        if trajectory.error <= tolerance or local <= FINEST:
            break
        local = max(local * tolerance / trajectory.error / 3, FINEST)
        trajectory = _run(system, start, times, local)
    return trajectory


def evolve_backward(
    system: System, final: Array, end: float, times: Array, tolerance: float
) -> Trajectory:
    """The observable q at the `times`, from 0 to `end`, with -Mᵀ dq/dt = -K(t)ᵀ q and q(end) =
    `final`. With no source, qᵀ M p is constant; with one, it gains qᵀ s.
    """
    return evolve(system.adjoint(end), final, end - times, tolerance)


def _run(system: System, start: Array, times: Array, tolerance: float) -> Trajectory:
    rows = np.tile(start.astype(float), (len(times), 1))
    rough_rows = rows.copy()
    if not times.any():
        return Trajectory(rows, rough_rows, 0.0, 0)
    order = np.argsort(times)
    rising = times[order]
    march = March(system, float(rising[-1]), tolerance)
    rough_start = rows[0].copy()
    error = 0.0
    for step in march.steps(rows[0].copy()):
        rough = march.rough(step, rough_start)
        rough_start = rough.values[-1]
        error = max(error, distance(system, step, rough) / march.size(step.values))
        within = order[slice(*np.searchsorted(rising, [step.start, step.end], "right"))]
        for part in chunks(len(within), system.size):
            rows[within[part]] = step.at(times[within[part]])
            rough_rows[within[part]] = rough.at(times[within[part]])
    round_off = INSIDE * math.sqrt(march.count)
    return Trajectory(rows, rough_rows, error + round_off, march.count)


def distance(system: System, step: Step, other: Step) -> float:
    """The largest difference between two polynomials on the same step."""
    times = rule(len(step.values) - 1).times(step.start, step.end)
    return system.norm(step.at(times) - other.at(times))


class March:
    """This chooses the steps up to the time `end`.

    A step is short enough when the last Legendre coefficient of its polynomial is within the
    tolerance, so the state is good at every time within it, and not only at its end.
    """

    def __init__(self, system: System, end: float, tolerance: float) -> None:
        self._system = system
        self._end = end
        self._tolerance = tolerance
        self._accuracy = max(ALGEBRAIC * tolerance, 1e-14)
        self._rule = rule(stages_for(tolerance))
        self._stepper = Stepper(system)
        self.scan = Scan(system, end, 2 * self._rule.stages - 2, tolerance)
        self._floor = 1e-300
        self.count = 0

    def size(self, values: Array) -> float:
        """What errors in these states are relative to."""
        return max(self._system.norm(values), self._floor)

    def excess(self, values: Array) -> float:
        """The error of a step, over the tolerance."""
        last = self._rule.to_legendre[-1] @ (values - values[0])
        return self._system.norm(last) / self.size(values) / self._tolerance

    def steps(self, state: Array) -> Iterator[Step]:
        """The steps from this state at t = 0."""
        length = self._first_length(state)
        time = 0.0
        shrink = 1.0
        for _ in range(MOST_STEPS):
            shortest = 4 * INSIDE * time
            end = self.scan.smooth_until(time, time + max(length, shortest))
            values = self._attempt(time, end, state)
            excess = math.inf if values is None else self.excess(values)
            change = SAFETY * max(excess, 1e-30) ** (-1 / self._rule.stages)
            if values is None or (excess > 1 and length > shortest):
                if not length > max(shortest, 1e-200):
                    raise SolverError(f"the evolution broke down at t = {time:.6g}")
                # A second failure means a fast transient, whose error hardly falls with the step.
                length = (end - time) * min(max(change, 0.2), shrink)
                shrink = 0.1
                continue
            self._floor = max(self._floor, FADED * self._system.norm(values))
            self.count += 1
            yield Step(time, end, values)
            if end >= self._end:
                return
            # A step that the coefficients cut short says little about how long the next may be.
            length = min((end - time) * change, max(GROWTH * (end - time), length))
            time = end
            state = values[-1]
            shrink = 1.0
            if self.count % 100 == 0:
                progress(f"evolving: t = {time:.4g} after {self.count} steps")
        raise SolverError(
            f"the evolution reached only t = {time:.6g} in {MOST_STEPS:,} steps; ask for earlier "
            "times, or for the periodic state if the drive repeats"
        )

    def rough(self, step: Step, state: Array) -> Step:
        """The same step from another state, with one stage fewer."""
        times = rule(self._rule.stages - 1).times(step.start, step.end)
        guess = np.vstack([state, step.at(times) + (state - step.values[0])])
        frames = Frames(self._system, times)
        values = self._stepper.step(frames, step.end - step.start, guess, self._accuracy, ROUGHLY)
        if values is None:
            raise SolverError(f"a step of the evolution did not converge at t = {step.start:.6g}")
        return Step(step.start, step.end, values)

    def _attempt(self, start: float, end: float, state: Array) -> Array | None:
        times = self._rule.times(start, end)
        guess = np.tile(state, (len(times) + 1, 1))
        frames = Frames(self._system, times)
        return self._stepper.step(frames, end - start, guess, self._accuracy)

    def _first_length(self, state: Array) -> float:
        """The time in which the state would change by its own size; also sets the floor."""
        system = self._system
        frames = Frames(system, self.scan.times[:1] * INSIDE)
        rate = frames.pencil(np.ones(1)).rate
        if system.source is not None:
            extremes = np.append(self.scan.signal.argmax(axis=0), self.scan.signal.argmin(axis=0))
            source = Frames(system, self.scan.times[np.unique(extremes)]).source
            gain = system.norm(source / system.mass.diagonal())
            self._floor = max(self._floor, FADED * gain * min(1 / rate, self._end))
        speed = system.norm(frames.apply(state[None]) / system.mass.diagonal())
        if speed * 100 <= rate * system.norm(state):
            return 100 / rate
        return system.norm(state) / speed
