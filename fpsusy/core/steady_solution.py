"""The steady state as an analysis: its fields, and the numbers that are read from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from ..values.value import cached
from . import wells
from .currents import CurrentWeight, MeanCurrent, dropped_share
from .field import Field
from .goals import ROUND_OFF, Goal, Pair, Reading, mean_reading
from .operators import Operators
from .solution import Solution, relative
from .steady import depth_of, solve_singular, steady_remarks, steady_state


def response_pairs(ops: Operators, p: Array, load: Array) -> list[Pair]:
    """For the functional `load` of the steady state."""
    if not ops.conserves:
        return [Pair(p, ops.padded(wells.solve(ops.moving, load[~ops.held], transpose=True)))]
    return [Pair(p, solve_singular(ops, load - (load @ p) * ops.masses, transpose=True))]


@dataclass(frozen=True, eq=False, repr=False)
class SteadySolution(Solution, tag="steady solution"):
    """The coefficients `p` of the steady state."""

    p: Array
    residual: float

    @classmethod
    def solve(cls, ops: Operators) -> Self:
        p, residual, _ = steady_state(ops)
        return cls(ops, p, residual, **steady_remarks(ops))

    @property
    def is_equilibrium(self) -> bool:
        return self.operators.conserves and self.operators.is_equilibrium

    @cached
    def density(self) -> Field:
        return self.operators.density(self.p).as_positive()

    @cached
    def current(self) -> Field:
        ops = self.operators
        if self.is_equilibrium:
            return ops.current(0 * self.p)
        circling = ops.only_cycle
        if circling is None:
            return ops.steady_current(self.p)
        return ops.vector(circling * CurrentWeight.of(ops, circling).mean)

    def field(self, name: str, index: int, like: Self) -> Field:
        return self.density if name == "density" else self.current

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        if points is None:
            return self.own_pairs()
        return response_pairs(self.operators, self.p, self.operators.point_load(points, True))

    def field_error(self, name: str) -> float:
        ops = self.operators
        return dropped_share(ops) if name == "current" and ops.only_cycle is not None else 0.0

    def doubtful(self, points: Array) -> Array | None:
        is_exact = self.operators.conserves and self.operators.symmetric
        if is_exact:
            return None
        steep = super().doubtful(points)
        if steep is not None:
            return steep
        ops = self.operators
        value = float(abs(ops.point_load(points, True) @ self.p))
        return ops.short_circuits(depth_of(value, np.abs(self.p).max()))

    def own_pairs(self, _: int = 0) -> list[Pair]:
        return [self.operators.density_pair(self.p)]

    def _moment_pairs(self, entry: int) -> list[Pair]:
        load = self.operators.moment_load(self.p, entry)
        return response_pairs(self.operators, self.p, load)

    @cached
    def _entropy_production(self) -> Reading:
        """∫ j·D⁻¹j/p = ∫ j·a, as j has no divergence; this form does not divide by the tails."""
        ops = self.operators
        if not ops.conserves:
            raise InputError("an open system has no entropy production without its reservoirs")
        if ops.is_equilibrium:
            return Reading.of(0.0)
        a = ops.affinity(self.p)
        if ops.summed(np.count_nonzero(~np.isfinite(a))):
            return Reading.of(np.inf)
        # Not clipped at zero, where two orders that are all noise would agree.
        mean = self.judged_current(a)
        return replace(Reading.of(mean.value, ROUND_OFF + dropped_share(ops)), blamed=mean.leaks)

    def judged_current(self, g: Array, cancelled: float = 0.0) -> MeanCurrent:
        """∫ g·j*. It counts as rare too if it is below the share `cancelled` of its terms."""
        return CurrentWeight.of(self.operators, g).judged_mean(cancelled)

    def _entropy_pairs(self, _: int) -> list[Pair]:
        ops = self.operators
        return response_pairs(ops, self.p, ops.J.T @ (ops.W @ ops.affinity(self.p)))

    def owed(self) -> list[Goal["SteadySolution"]]:
        goals = [MOMENTS, SHAPE]
        if self.operators.conserves and self.operators.has_affinity:
            goals.append(ENTROPY_PRODUCTION)
        return goals

    def checks(self) -> dict[str, float]:
        ops = self.operators
        imbalance = (ops.apply(self.p) - ops.supply)[~ops.held]
        checks = {
            "negative_mass": ops.negative_mass(self.p) / abs(float(ops.masses @ self.p)),
            "divergence": relative(np.abs(imbalance).sum(), ops.traffic(self.p)),
            "residual": self.residual,
        }
        if ops.conserves:
            return {"mass_error": abs(float(ops.masses @ self.p) - 1), **checks}
        return checks


MOMENTS = Goal[SteadySolution](
    "the moments", lambda found: found.operators.moments([found.p]), SteadySolution._moment_pairs
)
SHAPE = Goal[SteadySolution](
    "the density", lambda found: found.operators.shapes([found.density]), SteadySolution.own_pairs
)
ENTROPY_PRODUCTION = Goal[SteadySolution](
    "the entropy production", lambda found: found._entropy_production, SteadySolution._entropy_pairs
)
MASS = Goal[SteadySolution](
    "the mass",
    lambda found: Reading.of(found.operators.masses @ found.p),
    lambda found, _: response_pairs(found.operators, found.p, found.operators.masses),
)


def mean_goal(f: object) -> Goal[SteadySolution]:
    """The mean of f. In an open system it is divided by the mass."""

    def read(found: SteadySolution) -> Reading:
        ops = found.operators
        p = found.p / (ops.masses @ found.p)
        load, moduli, error = ops.weights(f, [p])
        reading = mean_reading(np.array([load @ p]), np.abs([moduli @ p]), error)
        depth = depth_of(float(abs(moduli @ p)), abs(moduli.sum() / ops.masses.sum()))
        is_exact = ops.conserves and ops.symmetric
        return replace(reading, blamed=None if is_exact else ops.short_circuits(depth))

    def pairs(found: SteadySolution, _: int) -> list[Pair]:
        load = found.operators.weights(f, [found.p]).load
        return response_pairs(found.operators, found.p, load)

    return Goal("the mean", read, pairs)


def flux_goal(name: str) -> Goal[SteadySolution]:
    def read(found: SteadySolution) -> Reading:
        flux, terms = found.operators.flux_with_terms(name, found.p)
        return Reading(np.array([flux]), abs(flux), terms)

    def pairs(found: SteadySolution, _: int) -> list[Pair]:
        ops = found.operators
        return [Pair(found.p, ops.exit_probability(name))]

    return Goal(f"the flux through {name}", read, pairs)
