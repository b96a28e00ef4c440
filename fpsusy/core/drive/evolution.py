"""Densities under a drive, and the error in time of each number that is read from them."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from ...errors import InputError, progress
from ...linalg.arrays import Array
from ...linalg.time.steps import FINEST
from ...values.value import cached
from .. import evolve, wells
from ..field import Field
from ..generator import Generator
from ..goals import Goal, Pair, Reading
from ..operators import Operators
from .equation import Equation
from .operators import DrivenOperators, as_driven
from .schedule import GOLDEN

SHARPER = 1e-3  # times the tolerance, for a number that the first steps do not give well enough
SKETCHY = 1e-3  # the tolerance of the runs that only show where the error arises
MOMENTS_OF_ERROR = 12, 96  # the fewest and the most; a density that travels needs many ...
WORK_OF_ERROR = 2e5  # ... and gets this many, over the number of unknowns
MISSED = 3.0  # times its tolerance: a solver's own error that the rough run may share
LEAK_SHARE = 0.1  # of the tolerance: the steps cannot be judged under more noise than this
EPSILON = np.finfo(float).eps
TINY = np.finfo(float).tiny
Driven = TypeVar("Driven", bound="DrivenSolution")


@dataclass(frozen=True, eq=False, repr=False)
class DrivenSolution(evolve.EvolutionSolution, tag="driven evolution solution"):
    """The `rough` rows are those of a method of lower order in time, for the same `tolerance`.

    `shared_error` is the relative error that their difference from the `rows` does not show.
    """

    rough: Array
    tolerance: float
    shared_error: float

    @classmethod
    def solve(cls, ops: Operators, start: object, times: Array) -> Self:
        driven = as_driven(ops)
        require_hops_above_noise(driven, ops.moving, times.max())
        p = Equation(driven, ops.held, True).first_density(start)
        unsolved = cls(ops, times, ops.start_point(start), p, p[None], p[None], np.inf, np.inf)
        found = unsolved.at_tolerance(driven.schedule.tolerance)
        return found if isinstance(start, Field) else replace(found, symptoms=found.ringing())

    @property
    def drive(self) -> DrivenOperators:
        return as_driven(self.operators)

    def equation(self) -> Equation:
        """Made anew for each use, so that a result holds no matrices."""
        return Equation(self.drive, self.operators.held, True)

    def at_tolerance(self, tolerance: float) -> Self:
        """The same, solved again with other steps in time."""
        ops = self.drive
        found = self.equation().evolve(self.start, self.times, tolerance)
        rows = found.rows
        shared = self.unseen(found.error, tolerance)
        if ops.is_markov:  # between wells, the round-off in H acts as a leak
            shared += EPSILON * ops.H.diagonal().max() * self.times.max()
            if not np.iscomplexobj(self.start) and self.start.min() >= 0:
                rows = np.maximum(rows, 0)  # the exact answer is not negative; round-off may be
        return replace(self, rows=rows, rough=found.rough, tolerance=tolerance, shared_error=shared)

    def unseen(self, error: float, tolerance: float) -> float:
        """The `shared_error`, from the error that a solver reports."""
        return self.drive.schedule.factors.misfit + (error if error > MISSED * tolerance else 0.0)

    @cached
    def sharper(self) -> Self:
        progress("solving again with shorter steps in time")
        return self.at_tolerance(max(SHARPER * self.tolerance, FINEST))

    def roughly(self) -> Self:
        """The solution of lower order in time."""
        return replace(self, rows=self.rough)

    def field(self, name: str, index: int, like: Self) -> Field:
        # What is coarser in space is so in time too. Comparing the two then shows both errors.
        p = (self.rough if self.tolerance > like.tolerance else self.rows)[index]
        if name == "currents":
            return self.drive.current_at(self.factors_at(self.times[[index]])[0], p)
        return self.operators.density(p).as_positive()

    def factors_at(self, times: Array) -> Array:
        return self.drive.schedule.factors(times)

    def load_pairs(self, load: Array, index: int) -> list[Pair]:
        """The density on its way to that time, and the observable on its way back."""
        ops = self.operators
        end = self.times[index]
        if not end:
            return [ops.density_pair(self.rows[index])]
        count = int(np.clip(WORK_OF_ERROR / ops.size, *MOMENTS_OF_ERROR))
        inner = (np.arange(count) + GOLDEN * np.arange(1, count + 1) % 1) / count
        moments = end * np.append(inner, [1 / (4 * count), 1 - 1 / (4 * count)])
        equation = self.equation()
        forward = equation.evolve(self.start, moments, SKETCHY).rows
        backward = equation.evolve_backward(load, end, moments, SKETCHY)
        return [Pair(*pair) for pair in zip(forward, backward, strict=True)]

    def owed(self) -> list[Goal[Any]]:
        return [MOMENTS, evolve.SHAPES]


def require_hops_above_noise(ops: DrivenOperators, moving: Generator, end: float) -> None:
    """Between wells, the round-off in H acts as a leak, which no shorter step removes. A chain
    adds that to its bound; on a mesh, refining would only make it worse.
    """
    if ops.is_markov or not moving.size:
        return
    leak = EPSILON * moving.linear.rate * end
    if leak > LEAK_SHARE * ops.schedule.limit and wells.wells_of(moving):
        raise InputError(
            f"by t = {end:.3g} round-off moves about {leak:.0e} of the probability between wells "
            "that are seldom left; under a drive, pass a larger tol, ask for earlier times, or "
            "give the rates between the wells to a JumpProcess"
        )


def _with_error_in_time(goal: Goal[Driven], found: Driven) -> tuple[Reading, Array]:
    """The reading, and the relative error in time of each entry."""
    reading = goal.read(found)
    scale = np.maximum(np.broadcast_to(reading.scale, reading.values.shape), TINY)
    errors = reading.distance(goal.read(found.roughly()))
    if reading.terms is not None:
        vanishes = np.abs(reading.values) <= errors + FINEST * reading.terms
        is_last = found.tolerance <= max(SHARPER * found.drive.schedule.tolerance, FINEST)
        if is_last and vanishes.any():  # shorter steps have not told it from zero either
            widened = np.where(vanishes, np.maximum(scale, reading.terms), scale)
            reading = replace(reading, scale=widened, error=reading.error * scale / widened)
            scale = widened
    with np.errstate(over="ignore"):
        return reading, errors / scale


def timed(goal: Goal[Any]) -> Goal[Any]:
    """The goal with its error in time, and from shorter steps if that is too large."""

    def read(found: DrivenSolution) -> Reading:
        reading, errors = _with_error_in_time(goal, found)
        while errors.max(initial=0) > found.drive.schedule.allowed and found.tolerance > FINEST:
            found = found.sharper
            reading, errors = _with_error_in_time(goal, found)
        return replace(reading, error=reading.error + errors + found.shared_error)

    return replace(goal, read=read)


MOMENTS = timed(evolve.MOMENTS)
MASSES = timed(evolve.MASSES)
