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
SOLVER_SHARE = 0.1  # of the operators' accuracy, for that error where it is larger
MESH_NOISE = 0.01  # of a pencil's smallest shift: the round-off in its growth rate
TILT_ERROR = 1e-15  # of a chain's steady traffic: the round-off in its tilted generator
ABOVE_BOUND = 1.1  # the first shift, over the bound on the rate
ABOVE_KNOWN = 0.25  # or this share of its size above the rate of the last solution
ARNOLDI_STEPS = 12  # at each shift; a nearer shift gains more than further steps
CAUTION = 100.0  # times the error of a lifetime: the share of the way that a shift keeps back ...
CAUTIONS = 1e-3, 0.5  # ... within these limits
MOST_SHIFTS = 40  # each at least halves the distance to the rate
NEAR_ENOUGH = 100.0  # times the rate: a shift within this costs it only two digits ...
NEARLY_CLOSEST = 10 * CLOSEST  # ... and one within this of the round-off can do no better
INVERSE_ITERATIONS = 4  # for the shapes of the tilted modes ...
CLOSE_BY = 0.01  # ... from a shift that is this share of the rate away


def _weight_of_hops(found: StatisticsSolution) -> Array | None:
    """None unless a barrier, and not a weight that is a gradient, makes the variance small."""
    weight = CurrentWeight.of(found.operators, found.weight)
    counts_hops = found.variance_terms < SMALL * 2 * weight.traffic
    return hop_weight(weight) if counts_hops else None


def scgf_goal(tilts: Array) -> Goal[StatisticsSolution]:
    """The generating function at each of the `tilts` s."""
    curve = _Curve(tilts)
    return Goal("the generating function", curve.read, curve.pairs)


class _Curve:
    """It keeps the rates of the last solution, since those of the next lie close by."""

    def __init__(self, tilts: Array) -> None:
        self.tilts = tilts
        self._known: dict[int, float] = {}

    def _growth(self, found: StatisticsSolution, n: int) -> tuple[float, float]:
        """The rate at one tilt, and its round-off."""
        ops = found.operators
        tilt = self.tilts[n]
        pencil, shift = _tilted(ops, tilt * found.weight)
        if n in self._known:
            last = self._known[n]
            margin = ABOVE_KNOWN * max(abs(last), found.variance_terms * tilt**2)
            shift = min(shift, last + margin + CLOSEST * pencil.ground)
        self._known[n] = _growth_rate(pencil, shift, max(CONVERGED, SOLVER_SHARE * ops.accuracy))
        return self._known[n], MESH_NOISE * pencil.ground

    def read(self, found: StatisticsSolution) -> Reading:
        ops = found.operators
        tilts = self.tilts
        if ops.is_markov:
            return _chain_scgf(found, tilts)
        rates = np.zeros(len(tilts))
        noise = np.zeros(len(tilts))
        blamed = None
        hops = cache(partial(_weight_of_hops, found))
        for n in np.flatnonzero(tilts).tolist():
            rates[n], noise[n] = self._growth(found, n)
            if noise[n] > ops.accuracy * abs(rates[n]) and hops() is not None:
                rates[n], noise[n] = hop_growth(ops, tilts[n] * hops()) or (rates[n], noise[n])
            if blamed is None:
                blamed = ops.hiding(-rates[n], tilts[n] * found.weight)
        scale = np.maximum(curve_scale(rates), np.finfo(float).tiny)
        terms = found.variance_terms * tilts**2 / 2
        error = np.where(rates == 0, 0, ROUND_OFF + noise / scale)
        return Reading(rates, scale, np.maximum(terms, scale), error, blamed)

    def pairs(self, found: StatisticsSolution, n: int) -> list[Pair]:
        pencil = _tilted(found.operators, self.tilts[n] * found.weight)[0]
        rate = self._known[n]
        if abs(rate) < CLOSEST * pencil.ground:  # it is that of hops
            return found.corrector_pairs()
        solver = pencil.solver(rate + CLOSE_BY * abs(rate) + CLOSEST * pencil.ground)
        right = np.ones(pencil.size)
        left = np.ones(pencil.size)
        for _ in range(INVERSE_ITERATIONS):
            right = solver.solve(pencil.M @ right / np.abs(right).max())
            left = solver.solve(pencil.M.T @ left / np.abs(left).max(), True)
        return [Pair(pencil.right * right, pencil.left * left)]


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
    return pencil, ABOVE_BOUND * abs(bound) + CLOSEST * pencil.ground


def _growth_rate(pencil: Pencil, shift: float, tolerance: float) -> float:
    """The principal eigenvalue of -H(g). From a shift above it, it is the nearest one; so start
    at a bound, and step down until the shift no longer swamps it.
    """
    for _ in range(MOST_SHIFTS):
        inverse = partial(_inverse, pencil, shift)
        lifetime, error = dominant(inverse, pencil.size, steps=ARNOLDI_STEPS)
        distance = 1 / lifetime
        rate = shift - distance
        is_near = distance < max(NEAR_ENOUGH * abs(rate), NEARLY_CLOSEST * pencil.ground)
        if error < tolerance and is_near:
            return rate
        caution = np.clip(CAUTION * error, *CAUTIONS)
        shift = rate + max(caution * abs(distance), CLOSEST * pencil.ground)
    raise SolverError("the tilted generator's principal eigenvalue did not converge")


def _inverse(pencil: Pencil, shift: float, X: Array) -> Array:
    solver = pencil.solver(shift)
    loads = pencil.M @ X
    Y = solver.solve(loads)
    return Y + solver.solve(loads - pencil.K @ Y - shift * (pencil.M @ Y))
