"""When a drive changes, and how closely it is to be followed."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array
from ...values.value import Value
from ..solution import Question
from .factors import Factors

BRIEF = 2e-3  # of the time at which it comes: the stepper finds a longer pulse by itself
INSTANT = 1e-12  # the time over which a drive is followed, if only t = 0 is asked for
STRETCHES = 8.0 ** np.arange(-4, 1)  # of the whole time; each is searched as often as the next
SAMPLES = 2000  # in equal steps, at which the factors are looked at for their extremes
GOLDEN = (5**0.5 - 1) / 2  # an offset that puts samples in no special relation to a drive


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Value, tag="schedule"):
    """These are the `factors` of a drive, and the `breaks` at which steps in time must end.

    Steps are chosen for the relative `tolerance`. A number whose error in time is more than
    `allowed` is computed again with shorter ones. Refining is in vain once round-off alone
    exceeds the `limit`.
    """

    factors: Factors
    breaks: Array
    tolerance: float
    allowed: float
    limit: float = np.inf

    def at(self, time: float) -> Array:
        return self.factors(np.array([time]))[0]


class Knots(NamedTuple):
    """No pulse hides between two of the `edges`, which run from 0 to the end of the drive. Steps
    must end at the `breaks`: the jumps, the kinks, and the edges of brief pulses.
    """

    edges: Array
    breaks: Array

    def lattice(self) -> Array:
        """Rising times, some of them in every pulse."""
        even = (np.arange(SAMPLES) + GOLDEN) / SAMPLES * self.edges[-1]
        return np.union1d(even, (self.edges[1:] + self.edges[:-1]) / 2)


def find_knots(
    search: Callable[[float, float], tuple[Array, Array]], end: float, is_sampled: bool
) -> Knots:
    """`search(a, b)` gives the jumps, and all the knots, between two times. If it works from
    samples, early times get searches of their own, so that a late end hides no early pulse.
    """
    stops = np.append(0, end * STRETCHES) if is_sampled else np.array([0, end])
    jumps, knots = zip(*(search(*ends) for ends in pairwise(stops)), strict=True)
    edges = np.union1d(np.concatenate(knots), stops)
    gaps = np.diff(edges)
    inner = edges[1:-1]
    is_brief = np.minimum(gaps[:-1], gaps[1:]) < BRIEF * inner
    return Knots(edges, np.union1d(np.concatenate(jumps), inner[is_brief]))


def end_of(question: Question) -> float:
    """The time up to which a question follows the drive."""
    if "period" in question.arguments:
        return float(question.arguments["period"])
    return float(question.arguments["times"].max()) or INSTANT
