"""The survival under a drive, and the density in time of arrivals at a target."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ..goals import Goal, Pair, Reading, curve_scale
from ..operators import Operators
from .equation import Equation
from .evolution import DrivenSolution, require_hops_above_noise, timed
from .operators import as_driven


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalSolution(DrivenSolution, tag="driven survival solution"):
    """This is the density of the paths that have not ended at the unknowns `stops`.

    Its one curve is weights[n] @ loads @ p at the n-th time. `first` is the value at t = 0, where
    the projected start would not give it.
    """

    USES_TAILS = True

    stops: Array
    loads: Array
    weights: Array
    first: float | None

    @classmethod
    def solve(  # type: ignore[override]
        cls,
        ops: Operators,
        target: Array,
        avoid: Array,
        *,
        curve: str,
        start: object,
        times: Array,
        reactive: tuple[str, ...] = (),
    ) -> Self:
        """`curve` is "survival" or "arrivals"."""
        if ops.growth:
            raise InputError("first passage has no meaning where a negative sink makes growth")
        driven = as_driven(ops)
        stops = target | avoid | ops.held
        loads = ops.masses[None]
        weights = np.ones((len(times), 1))
        if stops.all():
            rows = np.zeros((len(times), ops.size))
            return cls(ops, times, None, rows[0], rows, rows, 0, 0, stops, loads, weights, None)
        require_hops_above_noise(driven, ops.absorbed(stops), times.max())
        equation = Equation(driven, stops, False)
        p = equation.first_density(start)
        first: float | None = ops.free_share(start, stops)
        if curve == "arrivals":
            loads = _arrival_loads(equation, np.where(target & avoid, 0.5, target), reactive)
            weights = driven.schedule.factors(times)
            first = None if ops.is_markov else 0.0
        unsolved = cls(ops, times, None, p, p, p, np.inf, np.inf, stops, loads, weights, first)
        return unsolved.at_tolerance(driven.schedule.tolerance)

    def equation(self) -> Equation:
        return Equation(self.drive, self.stops, False)

    def read_curve(self) -> Reading:
        values = (self.weights * (self.rows @ self.loads.T)).sum(axis=1)
        if self.first is not None:
            values[self.times == 0] = self.first
        return Reading(values, curve_scale(values))

    def curve_pairs(self, index: int) -> list[Pair]:
        return self.load_pairs(self.weights[index] @ self.loads, index)

    def owed(self) -> list[Goal[Any]]:
        return [CURVE]


def _arrival_loads(equation: Equation, on_target: Array, reactive: tuple[str, ...]) -> Array:
    """For each part, the rate at which each basis density reaches the target.

    That is -<q, dp/dt + H p>, for any q that is 1 on the target and 0 at the other stops. With the
    q that no free density sees, dp/dt drops out.
    """
    ops = equation.ops
    q = on_target.astype(float)
    seen = (ops.mass.T @ q)[equation.free]
    if seen.any():
        q[equation.free] = -equation.moving.from_load(seen, transpose=True)
    loads = np.array([-part.apply(q, True) for part in ops.parts])
    for name in reactive:
        loads += [part.exits(name) for part in ops.parts]
    return loads


CURVE = timed(
    Goal[SurvivalSolution]("the curve", SurvivalSolution.read_curve, SurvivalSolution.curve_pairs)
)
