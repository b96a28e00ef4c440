"""Statistics of a time-integrated current, from the tilted generator."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from ..errors import InputError, SolverError
from ..linalg.arrays import Array
from ..linalg.eigen.arnoldi import dominant
from ..linalg.pencil import Pencil, pencil_of
from .decay import perron_root
from .evolve import require_closed
from .factor import Factor
from .goals import ROUND_OFF, Goal, Pair, Reading, curve_scale
from .hops import hop_growth, hop_weight
from .operators import Operators
from .solution import Solution, relative
from .steady import (
    NOISE,
    corrected_weight,
    depth_of,
    dropped_share,
    mean_current,
    steady_density,
    steady_remarks,
    traffic_of,
)

CLOSEST = 1e4  # over the round-off in H: how near a shift may come to the growth rate
SMALL = 1e-4  # of a squared norm
CONVERGED = 1e-10
TILT_ERROR = 1e-15  # of a chain's steady traffic: the round-off in its tilted generator
MOST_SHIFTS = 40
INVERSE_ITERATIONS = 4  # for the shapes of the tilted modes, from a shift close by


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
        p = steady_density(ops)
        corrected, psi = corrected_weight(ops, g)
        j = ops.J @ p
        W = ops.W
        weighted = W @ corrected
        plain = W @ g
        pushed = ops.mobility(g, p)
        mean = 0.0 if ops.is_equilibrium else mean_current(ops, g)
        # Not clipped at zero, where two orders that are all noise would agree.
        variance = abs(2 * float(ops.summed(weighted @ ops.mobility(corrected, p))))
        free = 2 * float(ops.summed(plain @ pushed))
        if variance > SMALL * free:  # the form that is the second derivative of `scgf` on any mesh
            change = ops.dot_load(g, j) - ops.div(pushed) - mean * (ops.mass @ p)
            variance = abs(free + 2 * float(psi @ change))
        imbalance = np.abs(p) @ np.abs(ops.J.T @ weighted - mean * ops.masses)
        terms = np.abs(p) @ (abs(ops.H).T @ np.abs(psi) + np.abs(ops.J.T @ plain))
        residual = relative(imbalance, terms)
        is_gradient = variance < SMALL * free and _is_gradient(ops, g)
        counted = g if is_gradient else corrected
        flows = float(ops.summed(np.abs(counted) @ np.abs(W @ j)))
        spread = free if is_gradient else variance
        remarks = steady_remarks(ops)
        if remarks["leaks"] is None:
            remarks["leaks"] = ops.short_circuits(depth_of(spread, free))
        return cls(ops, g, psi, mean, variance, flows, spread, residual, **remarks)

    def __getstate__(self) -> dict[str, object]:
        """A copy lives on one process."""
        return super().__getstate__() | {"weight": self.operators.whole_vector(self.weight)}

    @property
    def _error(self) -> float:
        """That of dropping what is left of the weight in the wells, which all orders share."""
        ops = self.operators
        return 100 * NOISE if ops.is_markov else max(ROUND_OFF, dropped_share(ops))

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


def _is_gradient(ops: Operators, g: Array) -> bool:
    """Then its cumulants vanish. Otherwise a barrier has made them small, and they have digits."""
    rest = g - ops.I @ Factor.of(ops, "I").pseudo_inverse(g)
    return bool(ops.summed(rest @ (ops.W @ rest)) <= SMALL * ops.summed(g @ (ops.W @ g)))


def _is_rare(found: StatisticsSolution) -> bool:
    """Whether a barrier, and not a weight that is a gradient, makes the variance small."""
    free = 2 * traffic_of(found.operators, found.weight)
    return found.variance_terms < SMALL * free


def scgf_goal(tilts: Array) -> Goal[StatisticsSolution]:
    known: dict[int, float] = {}  # the rates of the last solution, just above which to look

    def growth(found: StatisticsSolution, n: int) -> tuple[Pencil, float]:
        pencil, shift = _tilted(found.operators, tilts[n] * found.weight)
        if n in known:
            margin = max(abs(known[n]), found.variance_terms * tilts[n] ** 2) / 4
            shift = min(shift, known[n] + margin + CLOSEST * pencil.ground)
        known[n] = _growth_rate(pencil, shift, max(CONVERGED, found.operators.accuracy / 10))
        return pencil, known[n]

    def read(found: StatisticsSolution) -> Reading:
        ops = found.operators
        if ops.is_markov:
            return _chain_scgf(found, tilts)
        rates = np.zeros(len(tilts))
        noise = np.zeros(len(tilts))
        blamed = None
        hops = cache(partial(hop_weight, ops, found.weight))
        for n in np.flatnonzero(tilts).tolist():
            g = tilts[n] * found.weight
            pencil, rates[n] = growth(found, n)
            noise[n] = pencil.ground / 100
            if noise[n] > ops.accuracy * abs(rates[n]) and _is_rare(found) and hops() is not None:
                rates[n], noise[n] = hop_growth(ops, tilts[n] * hops()) or (rates[n], noise[n])
            blamed = ops.hiding(-rates[n], g) if blamed is None else blamed
        scale = np.maximum(curve_scale(rates), np.finfo(float).tiny)
        terms = found.variance_terms * tilts**2 / 2
        error = np.where(rates == 0, 0, ROUND_OFF + noise / scale)
        return Reading(rates, scale, np.maximum(terms, scale), error, blamed)

    def pairs(found: StatisticsSolution, n: int) -> list[Pair]:
        pencil = _tilted(found.operators, tilts[n] * found.weight)[0]
        rate = known[n]
        if abs(rate) < CLOSEST * pencil.ground:  # it is that of hops
            return found.corrector_pairs()
        solver = pencil.solver(rate + abs(rate) / 100 + CLOSEST * pencil.ground)
        right = left = np.ones(pencil.size)
        for _ in range(INVERSE_ITERATIONS):
            right = solver.solve(pencil.M @ right / np.abs(right).max())
            left = solver.solve(pencil.M.T @ left / np.abs(left).max(), True)
        return [Pair(pencil.right * right, pencil.left * left)]

    return Goal("the generating function", read, pairs)


def _chain_scgf(found: StatisticsSolution, tilts: Array) -> Reading:
    """Perron roots, which no bias misleads. Without its gradient the weight is spread evenly."""
    ops = found.operators
    g = found.weight - ops.I @ Factor.of(ops, "I").pseudo_inverse(found.weight)
    rates = np.zeros(len(tilts))
    errors = np.zeros(len(tilts))
    p = steady_density(ops)
    traffic = ops.traffic(p)
    for n in np.flatnonzero(tilts).tolist():
        K, bound = ops.tilted(tilts[n] * g, p)
        if not (np.isfinite(K.data).all() and np.isfinite(bound)):
            raise InputError("s times the weight is so large that the tilted rates overflow")
        leak = K.sum(axis=0)
        noise = TILT_ERROR * (traffic or ops.H.diagonal().max())
        root, error = perron_root(K, leak, ops, p @ np.abs(leak) + noise)
        rates[n] = -root
        errors[n] = error + noise
    scale = np.maximum(curve_scale(rates), np.finfo(float).tiny)
    is_noise = np.abs(rates) < errors
    if found.variance <= SMALL * found.variance_terms:  # the current of a gradient is bounded
        rates[is_noise] = 0
        errors[is_noise] = 0
    terms = np.maximum(found.variance_terms * tilts**2 / 2, scale)
    against = np.where(is_noise, terms, scale)
    bounds = np.where(errors < against, errors / np.maximum(against, errors), np.inf)
    return Reading(rates, scale, terms, ROUND_OFF + bounds)


def _tilted(ops: Operators, g: Array) -> tuple[Pencil, float]:
    """The pencil of H(g), and a shift above its growth rate."""
    K, bound = ops.tilted(g, steady_density(ops))
    if not (np.isfinite(K.data).all() and np.isfinite(bound)):
        raise InputError("s times the weight is so large that the tilted rates overflow")
    pencil = pencil_of(K, ops.mass, replace(ops.plan, keep=1), ops.log_balance)
    return pencil, 1.1 * abs(bound) + CLOSEST * pencil.ground


def _growth_rate(pencil: Pencil, shift: float, tolerance: float) -> float:
    """The principal eigenvalue of -H(g). From a shift above it, it is the nearest one; so start
    at a bound, and step down until the shift no longer swamps it.
    """
    closest = CLOSEST * pencil.ground
    for _ in range(MOST_SHIFTS):
        lifetime, error = dominant(partial(_inverse, pencil, shift), pencil.size, steps=12)
        distance = 1 / lifetime
        rate = shift - distance
        if error < tolerance and distance < max(100 * abs(rate), 10 * closest):
            return rate
        caution = np.clip(100 * error, 1e-3, 0.5)  # the rate may be this much of the way higher
        shift = rate + max(caution * abs(distance), closest)
    raise SolverError("the tilted generator's principal eigenvalue did not converge")


def _inverse(pencil: Pencil, shift: float, X: Array) -> Array:
    solver = pencil.solver(shift)
    loads = pencil.M @ X
    Y = solver.solve(loads)
    return Y + solver.solve(loads - pencil.K @ Y - shift * (pencil.M @ Y))
