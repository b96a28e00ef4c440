"""The scaled cumulant generating function of a current: the growth rate of a tilted generator."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..errors import InputError, SolverError
from ..linalg.arrays import Array, Sparse
from ..linalg.eigen.arnoldi import dominant
from ..linalg.pencil import Pencil, pencil_of
from .currents import CurrentWeight
from .decay import perron_root
from .fluctuations import SMALL, StatisticsSolution, without_gradient
from .goals import ROUND_OFF, Goal, Pair, Reading, curve_scale
from .hops import hop_growth, hop_weight
from .operators import Operators
from .steady import steady_density

CLOSEST = 1e4  # over the round-off in H: how near a shift may come to the growth rate
CONVERGED = 1e-10  # the relative error of a growth rate that needs no nearer shift
TILT_ERROR = 1e-15  # of a chain's steady traffic: the round-off in its tilted generator
MOST_SHIFTS = 40  # each at least halves the distance to the rate
INVERSE_ITERATIONS = 4  # for the shapes of the tilted modes, from a shift close by


def _weight_of_hops(found: StatisticsSolution) -> Array | None:
    """None unless a barrier, and not a weight that is a gradient, makes the variance small."""
    weight = CurrentWeight.of(found.operators, found.weight)
    counts_hops = found.variance_terms < SMALL * 2 * weight.traffic
    return hop_weight(weight) if counts_hops else None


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
        hops = cache(partial(_weight_of_hops, found))
        for n in np.flatnonzero(tilts).tolist():
            g = tilts[n] * found.weight
            pencil, rates[n] = growth(found, n)
            noise[n] = pencil.ground / 100
            if noise[n] > ops.accuracy * abs(rates[n]) and hops() is not None:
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
    g = without_gradient(ops, found.weight)
    rates = np.zeros(len(tilts))
    errors = np.zeros(len(tilts))
    p = steady_density(ops)
    traffic = ops.traffic(p)
    for n in np.flatnonzero(tilts).tolist():
        K = _tilted_matrix(ops, tilts[n] * g)[0]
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


def _tilted_matrix(ops: Operators, g: Array) -> tuple[Sparse, float]:
    """H(g), and a bound on its growth rate."""
    K, bound = ops.tilted(g, steady_density(ops))
    if not (np.isfinite(K.data).all() and np.isfinite(bound)):
        raise InputError("s times the weight is so large that the tilted rates overflow")
    return K, bound


def _tilted(ops: Operators, g: Array) -> tuple[Pencil, float]:
    """The pencil of H(g), and a shift above its growth rate."""
    K, bound = _tilted_matrix(ops, g)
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
