"""The mean and the variance of a time-integrated current."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .currents import NOISE, CurrentWeight, dropped_share
from .evolve import require_closed
from .factor import Factor
from .goals import ROUND_OFF, Goal, Pair, Reading
from .operators import Operators
from .solution import Solution, relative
from .steady import depth_of, steady_density, steady_remarks

SMALL = 1e-4  # of a square: what a gradient or a barrier leaves of a variance, or of a norm
CHAIN_ERROR = 100 * NOISE  # what is dropped on each link may add up along a cycle


@dataclass(frozen=True, eq=False, repr=False)
class StatisticsSolution(Solution, tag="statistics solution"):
    """The cumulants of a current with the `weight` g.

    With the `corrector` ψ, the weight ĝ = g - I ψ has the same mean rate from every place, and
    the same cumulants. So the mean is <ĝ, j*>, and the variance 2 <ĝ, D p* ĝ> has no cancellation.
    """

    weight: Array
    corrector: Array
    mean: float
    variance: float
    mean_terms: float  # what a mean that vanishes is measured against ...
    variance_terms: float  # ... and a variance
    residual: float

    @classmethod
    def solve(cls, ops: Operators, weight: object) -> Self:
        require_closed(ops, "a long-time current")
        g = ops.as_vector(weight)
        if np.iscomplexobj(g):
            raise InputError("the weight of a current must be real")
        given = CurrentWeight.of(ops, g)
        corrected = given.corrected
        mean = 0.0 if ops.is_equilibrium else given.mean
        free = 2 * given.traffic
        variance = 2 * corrected.traffic
        if variance > SMALL * free:
            variance = _curvature_of_scgf(given, mean)
        if variance < SMALL * free and _is_gradient(ops, g):
            mean_terms = given.terms
            variance_terms = free
        else:
            mean_terms = corrected.terms
            variance_terms = variance
        residual = _residual(given, mean)
        remarks = steady_remarks(ops)
        if remarks["leaks"] is None:
            remarks["leaks"] = ops.short_circuits(depth_of(variance_terms, free))
        psi = corrected.psi
        return cls(ops, g, psi, mean, variance, mean_terms, variance_terms, residual, **remarks)

    def __getstate__(self) -> dict[str, object]:
        """A copy lives on one process."""
        return super().__getstate__() | {"weight": self.operators.whole_vector(self.weight)}

    @property
    def _error(self) -> float:
        """That of dropping what is left of the weight in the wells, which all orders share."""
        ops = self.operators
        return CHAIN_ERROR if ops.is_markov else max(ROUND_OFF, dropped_share(ops))

    def _read_mean(self) -> Reading:
        return Reading(np.array([self.mean]), abs(self.mean), self.mean_terms, self._error)

    def _read_variance(self) -> Reading:
        return Reading(np.array([self.variance]), self.variance, self.variance_terms, self._error)

    def corrector_pairs(self, _: int = 0) -> list[Pair]:
        ops = self.operators
        return [Pair(steady_density(ops), self.corrector), ops.observable_pair(self.corrector)]

    def owed(self) -> list[Goal["StatisticsSolution"]]:
        return [MEAN, VARIANCE]

    def checks(self) -> dict[str, float]:
        return {"residual": self.residual}


MEAN = Goal[StatisticsSolution](
    "the mean", StatisticsSolution._read_mean, StatisticsSolution.corrector_pairs
)
VARIANCE = Goal[StatisticsSolution](
    "the variance", StatisticsSolution._read_variance, StatisticsSolution.corrector_pairs
)


def _curvature_of_scgf(weight: CurrentWeight, mean: float) -> float:
    """The variance, in the form that is the second derivative of `scgf` on any mesh."""
    ops = weight.ops
    steady_load = ops.mass @ steady_density(ops)
    change = ops.dot_load(weight.g, weight.j) - ops.div(weight.pushed) - mean * steady_load
    # Not clipped at zero, where two orders that are all noise would agree.
    return 2 * abs(weight.traffic + float(weight.corrected.psi @ change))


def _residual(weight: CurrentWeight, mean: float) -> float:
    """How far the corrected weight is from having the same mean rate everywhere."""
    ops = weight.ops
    corrected = weight.corrected
    density = np.abs(steady_density(ops))
    imbalance = np.abs(corrected.load - mean * ops.masses)
    terms = abs(ops.H).T @ np.abs(corrected.psi) + np.abs(weight.load)
    return relative(density @ imbalance, density @ terms)


def without_gradient(ops: Operators, g: Array) -> Array:
    """g - I I⁺ g"""
    return g - ops.I @ Factor.of(ops, "I").pseudo_inverse(g)


def _is_gradient(ops: Operators, g: Array) -> bool:
    """Then its cumulants vanish. Otherwise a barrier has made them small, and they have digits."""
    rest = without_gradient(ops, g)
    return bool(ops.summed(rest @ (ops.W @ rest)) <= SMALL * ops.summed(g @ (ops.W @ g)))
