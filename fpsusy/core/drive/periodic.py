"""The state that repeats with the drive, and its averages over the period."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array, chunks
from ...linalg.time.periodic import periodic_state
from ...linalg.time.shooting import Pieces
from ...linalg.time.waves import Waves
from ...values.value import cached
from .. import wells
from ..evolve import WATCHED_TIMES
from ..goals import ROUND_OFF, Goal, Pair, Reading, mean_reading
from ..operators import Operators
from .evolution import TINY, DrivenSolution, timed
from .operators import as_driven
from .schedule import GOLDEN

MEMORY = 100.0  # periods, over which the adjoint of a goal follows a slow mode
PHASES = (np.arange(6) + GOLDEN) / 6  # at which the error of the state is looked for
GAUSS_POINTS = 8  # in each piece of an average that is not smooth in time
MOST_HALVINGS = 20  # any closer to its zero, a rate such as 1 + sin(t) would be round-off
MOST_PIECES = 2000  # that are open at once; what is left then goes into the error


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicSolution(DrivenSolution, tag="periodic solution"):
    """The `states` are those of the free unknowns at all times: the best one, and a rough one."""

    period: float
    states: tuple[Waves | Pieces, ...]

    @classmethod
    def solve(cls, ops: Operators, *, times: Array, period: float) -> Self:  # type: ignore[override]
        if ops.conserves:
            ops.require_one_steady_state()
        empty = np.zeros(0)
        unsolved = cls(ops, times, None, empty, empty, empty, np.inf, np.inf, period, ())
        found = unsolved.at_tolerance(as_driven(ops).schedule.tolerance)
        if found.shared_error > as_driven(ops).schedule.limit:
            raise InputError(
                f"round-off leaves an error of about {found.shared_error:.0e} in the periodic "
                "state, as it does between wells that are seldom left; pass a larger tol"
            )
        if ops.growth and (found.rows @ ops.masses).min() < 0:
            raise InputError(
                "the growth outruns the losses, so no periodic state is reached; use evolve"
            )
        return found

    def at_tolerance(self, tolerance: float) -> Self:
        equation = self.equation()
        found = periodic_state(equation.system, self.period, tolerance)
        phases = self.times % self.period
        rows = equation.densities(found.state.at(phases), phases)
        if self.operators.is_markov:
            rows = np.maximum(rows, 0)  # the exact answer is not negative; round-off may be
        return replace(
            self,
            start=rows[0],
            rows=rows,
            rough=equation.densities(found.rough.at(phases), phases),
            tolerance=tolerance,
            shared_error=self.unseen(found.error, tolerance),
            states=(found.state, found.rough),
        )

    def roughly(self) -> Self:
        return replace(self, rows=self.rough, states=self.states[1:])

    def factors_at(self, times: Array) -> Array:
        return super().factors_at(times % self.period)

    def at(self, times: Array) -> Array:
        """The densities at any times in the period, as rows."""
        return self.equation().densities(self.states[0].at(times), times)

    @property
    def watched(self) -> Array:
        places = np.unique(self.times % self.period, return_index=True)[1]
        count = min(len(places), WATCHED_TIMES)
        return places[np.arange(count) * len(places) // count]

    @cached
    def samples(self) -> tuple[Array, Array, Array]:
        """For averages over the period: weights, and the factors and the density at each."""
        times, weights = self.states[0].quadrature()
        return weights, self.factors_at(times), self.at(times)

    def load_pairs(self, load: Array, index: int = 0) -> list[Pair]:
        """The slow part of the adjoint is that of the mean operators. For the part that follows
        the drive, each density stands for its own adjoint.
        """
        ops = self.operators
        rows = self.at(self.period * PHASES)
        load = load.real
        if ops.conserves:
            load = load - (load @ rows.mean(axis=0)) * ops.masses
        shift = 1 / (MEMORY * self.period)
        slow = ops.padded(wells.solve(ops.moving, load[~ops.held], shift, transpose=True))
        pairs = [pair for p in rows for pair in (Pair(p, slow), ops.density_pair(p))]
        return [Pair(p, z / _spread(z, np.abs(ops.masses * p))) for p, z in pairs]

    def _entropy_rates(self, times: Array) -> Array:
        parts = chunks(len(times), self.operators.H.nnz)
        pairs = ((self.factors_at(times[part]), self.at(times[part])) for part in parts)
        return np.concatenate([self.drive.entropy_rates(*pair) for pair in pairs])

    def entropy_production(self) -> Reading:
        ops = self.drive
        if not ops.conserves:
            raise InputError("an open system has no entropy production without its reservoirs")
        state = self.states[0]
        if ops.is_markov:  # where a rate touches zero, its logarithm is not smooth
            edges = state.edges if isinstance(state, Pieces) else np.array([0, self.period])
            average, error = _adaptive_average(self._entropy_rates, edges, self.tolerance)
        else:
            times, weights = state.quadrature()
            average = float(weights @ self._entropy_rates(times))
            error = 0.0
        if average == np.inf:
            return Reading.of(np.inf)
        scale = max(abs(average), TINY)
        terms = max(scale, ROUND_OFF * ops.traffic(self.start))
        return Reading(np.array([abs(average)]), scale, terms, error / scale + ROUND_OFF)


def _adaptive_average(
    function: Callable[[Array], Array], edges: Array, tolerance: float
) -> tuple[float, float]:
    """The average of a function that may be infinite at instants, and its absolute error."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)

    def integrals(starts: Array, widths: Array) -> Array:
        times = starts[:, None] + widths[:, None] * (nodes + 1) / 2
        values = function(times.ravel()).reshape(times.shape)
        is_infinite = np.isinf(values)
        values[is_infinite & (is_infinite.sum(axis=1, keepdims=True) == 1)] = 0  # an instant
        return values @ weights * widths / 2

    starts = edges[:-1]
    widths = np.diff(edges)
    wholes = integrals(starts, widths)
    allowed = tolerance * np.abs(wholes).sum()
    total = 0.0
    error = 0.0
    for halvings in range(1, MOST_HALVINGS + 1):
        starts = np.append(starts, starts + widths / 2)
        widths = np.tile(widths / 2, 2)
        halves = integrals(starts, widths)
        if not (np.isfinite(halves).all() and np.isfinite(allowed)):
            return np.inf, 0.0
        changes = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - wholes), 2)
        is_open = (changes > allowed) & (halvings < MOST_HALVINGS) & (len(starts) < MOST_PIECES)
        total += halves[~is_open].sum()
        error += changes[~is_open].sum()
        if not is_open.any():
            break
        starts = starts[is_open]
        widths = widths[is_open]
        wholes = halves[is_open]
    return total / edges[-1], error / edges[-1]


def _spread(z: Array, shares: Array) -> float:
    """The standard deviation of an observable's values."""
    deviations = z - np.average(z, weights=shares + TINY)
    size = np.abs(deviations).max() or 1.0
    return float(size * np.sqrt(np.average((deviations / size) ** 2, weights=shares + TINY)) or 1)


def _mean_density(found: PeriodicSolution) -> Array:
    """The average of p / mass."""
    weights, _, rows = found.samples
    return (weights / (rows @ found.operators.masses)) @ rows


def average_goal(f: object) -> Goal[PeriodicSolution]:
    """The mean of f, averaged over the period."""

    def read(found: PeriodicSolution) -> Reading:
        p = _mean_density(found)
        load, moduli, error = found.operators.weights(f, [p])
        return mean_reading(np.array([load @ p]), np.abs([moduli @ p]), error)

    def pairs(found: PeriodicSolution, _: int) -> list[Pair]:
        return found.load_pairs(found.operators.weights(f, [_mean_density(found)]).load)

    return timed(Goal("the average", read, pairs))


def current_goal(weight: object) -> Goal[PeriodicSolution]:
    """∫ weight · j, averaged over the period: Σ_k <weight, J_k (the average of f_k p)>."""

    def read(found: PeriodicSolution) -> Reading:
        ops = found.drive
        g = ops.as_vector(weight)
        weights, factors, rows = found.samples
        moments = (factors.T * weights) @ rows
        sizes = (np.abs(factors.T) * weights) @ rows
        flows = sum(np.abs(part.J @ p) for part, p in zip(ops.parts, sizes, strict=True))
        terms = np.abs(g).max() * (ops.W @ flows).sum()
        if not ops.is_rough(weight):
            current = sum(part.J @ p for part, p in zip(ops.parts, moments, strict=True))
            average = np.array([g @ (ops.W @ current)])
            return Reading(average, np.abs(average), terms)
        fields = [part.current(p) for part, p in zip(ops.parts, moments, strict=True)]
        value, error = ops.rough_flow(weight, reduce(operator.add, fields), _mean_density(found))
        return Reading(np.array([value]), abs(value), terms, error / (abs(value) + TINY))

    def pairs(found: PeriodicSolution, _: int) -> list[Pair]:
        ops = found.operators
        return found.load_pairs(ops.J.T @ (ops.W @ ops.as_vector(weight)))

    return timed(Goal("the average current", read, pairs))


def _entropy_pairs(found: PeriodicSolution, _: int) -> list[Pair]:
    ops = found.operators
    return found.load_pairs(ops.J.T @ (ops.W @ ops.affinity(_mean_density(found))))


ENTROPY_PRODUCTION = timed(
    Goal[PeriodicSolution](
        "the entropy production", PeriodicSolution.entropy_production, _entropy_pairs
    )
)
