"""A bound on each number, from the same number at neighbouring orders."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core.answer import NOISE, Measured
from ..core.goals import Goal, Reading
from ..core.solution import Solution
from ..errors import SolverError
from ..linalg.arrays import Array
from . import tuning

TINY = np.finfo(float).tiny


class Comparison(NamedTuple):
    """How to judge the differences: the `safety` on the last, the most that a step is believed
    to gain, and the relative error that all the orders share.
    """

    safety: float
    luckiest: float
    shared: float
    luckiest_at_points: float = tuning.LUCKIEST_AT_POINTS

    def of(self, goal: Goal[Any]) -> "Comparison":
        """A value at a point converges more slowly than an integral, and more erratically. On a
        surface that reaches a singular rim, a current converges only as a power of the order.
        """
        if goal.is_trace and self.safety >= tuning.SAFETY_IF_ROUGH:
            return self._replace(safety=tuning.SAFETY_OF_TRACES)
        if goal.points is None:
            return self
        return self._replace(luckiest=self.luckiest_at_points)


def attempted(goal: Goal[Any], solution: Solution | None) -> Reading | None:
    """None for a solve that failed, which counts as infinitely far."""
    try:
        return None if solution is None else goal.read(solution)
    except SolverError:
        return None


@dataclass(frozen=True, eq=False)
class Sketch(Reading):
    """Its values are within `slack` of those that its solution would give."""

    slack: Array | float = 0.0


def sketch_of(goal: Goal[Any], solution: Solution | None, own: Reading) -> Sketch | None:
    """Just good enough to tell how far this solution is from the reading `own`; or None.

    It is made with no regard to `own`, so an error that its slack misses adds to that distance.
    """
    if solution is None or goal.sketches is None:
        return None
    unseen = solution.operators.accuracy * own.scale
    with suppress(SolverError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        for rougher, values in pairwise(goal.sketches(solution)):
            slack = np.abs(values - rougher)
            if (slack <= unseen + tuning.SKETCH_SLACK * np.abs(values - own.values)).all():
                return Sketch(values, own.scale, slack=slack)
    return None


def _distances(own: Reading, other: Reading) -> tuple[Array, Array]:
    """The least and the most that they can be."""
    distance = own.distance(other)
    if not isinstance(other, Sketch):
        return distance, distance
    return np.maximum(distance - other.slack, 0), distance + other.slack


def judged(
    own: Reading, others: Sequence[Reading | None], how: Comparison
) -> tuple[Measured, float]:
    """The bounds, and how fast the worst of them falls from order to order.

    The difference to the nearest other order is multiplied by the sum of the geometric series
    that it begins.
    """
    if not others or others[0] is None or own.blamed is not None:
        return Measured(own, np.full(len(own.values), np.inf)), tuning.SLOWEST_RATIO
    last = _distances(own, others[0])[1]
    ratio = np.full(len(last), tuning.UNKNOWN_RATIO)
    safety = np.full(len(last), how.safety)
    if len(others) > 1 and others[1] is not None:
        least_before, before = _distances(own, others[1])
        with np.errstate(invalid="ignore", over="ignore"):
            ratio = np.fmin(last / np.maximum(least_before, TINY), tuning.SLOWEST_RATIO)
        last = np.maximum(last, how.luckiest * before)
        # Near a singularity the differences fall as a power, which outlasts a geometric series.
        safety = np.maximum(safety, (tuning.SAFETY + how.safety) / 2 / (1 - ratio))
    bounds, scale = _relative(own, last * safety)
    bounds = bounds + how.shared
    worst = ratio[bounds.argmax()] if len(bounds) else 0.0
    return Measured(replace(own, scale=scale), bounds), float(worst)


def _relative(reading: Reading, errors: Array) -> tuple[Array, Array]:
    """Relative to the true value, which may be smaller than the one that was found; and their
    scale.
    """
    scale = np.nan_to_num(np.broadcast_to(reading.scale, errors.shape), posinf=1)
    errors = errors + reading.error * scale
    if reading.terms is not None:
        vanishes = np.abs(reading.values) <= errors + NOISE * reading.terms
        scale = np.where(vanishes, np.maximum(scale, reading.terms), scale)
    with np.errstate(over="ignore", invalid="ignore"):
        bounds = errors / np.maximum(scale - errors, TINY)
    return np.where(errors == 0, 0, np.where(errors < scale, bounds, np.inf)), scale
