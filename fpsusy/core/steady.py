"""The steady state H p* = supply, and solves with the singular H of a closed system."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypedDict

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from ..linalg.pencil import refine
from ..values.value import cached
from . import wells
from .field import Field
from .goals import ROUND_OFF, Goal, Pair, Reading, mean_reading
from .operators import Operators
from .solution import Solution, relative

NEGATIVE_MASS = 1e-2  # more than this, and the cells are too coarse for the density
CROSSINGS = 100.0  # the traffic at an unknown, over the net flow through it
RARE = 1e-4  # of what the weight alone would drive: a smaller current loses digits in J p*
NOISE = 1e-11  # of a weight: what is left of it below this, once a gradient is removed, is noise


class SteadyState(NamedTuple):
    p: Array
    residual: float = 0.0
    doubts: tuple[str, ...] = ()


def steady_state(ops: Operators) -> SteadyState:
    """The coefficients of p*, with the relative error that the solver left."""
    return ops.remember("steady", lambda: _closed(ops) if ops.conserves else _supplied(ops))


def steady_density(ops: Operators) -> Array:
    return steady_state(ops).p


def _supplied(ops: Operators) -> SteadyState:
    held = ops.held_values
    load = (ops.supply - ops.apply(held))[~ops.held]
    p = held + ops.padded(wells.solve(ops.moving, load))
    return SteadyState(p, doubts=wells.multigrid_doubts(ops.moving))


def _closed(ops: Operators) -> SteadyState:
    ops.require_one_steady_state()
    p, is_exact = ops.steady_guess()
    pinned = None if is_exact else wells.wells_of(ops)
    if pinned is not None:
        p = pinned.steady_state()
    p = p / (ops.masses @ p)
    if is_exact or pinned is not None:
        return SteadyState(p)
    pencil = ops.steady_pencil
    rough = None if ops.is_markov or pencil.plan.iterative else p

    def correction(p: Array) -> Array:
        # On a mesh the first step is too long for the round-off in the assembled H to matter.
        residual = ops.H @ p if p is rough else ops.apply(p)
        if pencil.plan.iterative:  # a Krylov method cannot remove the round-off in its sum
            residual -= (ops.mass @ p) * residual.sum()
        better = p - pencil.solve(residual, pencil.ground)
        return better / (ops.masses @ better) - p

    p, error = refine(correction, p)
    if ops.is_markov:
        p = np.maximum(p, 0)
    return SteadyState(p, error, wells.multigrid_doubts(ops))


class Metastability(TypedDict):
    lesser_share: float
    leaks: Array | None


class Remarks(Metastability):
    doubts: tuple[str, ...]
    symptoms: tuple[str, ...]


def metastability(ops: Operators) -> Metastability:
    """Nothing, unless a discretisation had to pin wells to find the steady state."""
    is_unique = ops.conserves and ops.is_irreducible
    is_solved = is_unique and not (ops.is_markov or ops.steady_guess()[1])
    pinned = wells.wells_of(ops) if is_solved else None
    if pinned is None:
        return Metastability(lesser_share=0.0, leaks=None)
    leaks = ops.short_circuits(pinned.barrier())
    if leaks is not None:
        leaks = leaks & ops.stabilised_at(pinned.crossings() > CROSSINGS * ops.accuracy)
    is_leaky = leaks is not None and leaks.any()
    return Metastability(lesser_share=pinned.lesser_share(), leaks=leaks if is_leaky else None)


def steady_remarks(ops: Operators) -> Remarks:
    """For a solution that rests on the steady state."""
    p, _, doubts = steady_state(ops)
    negative = ops.negative_mass(p) if ops.conserves and not ops.symmetric else 0
    symptom = f"the steady density has a negative mass of {negative:.1g}; pass tol or refine"
    symptoms = (symptom,) if negative > NEGATIVE_MASS else ()
    return Remarks(doubts=doubts, symptoms=symptoms, **metastability(ops))


def solve_singular(ops: Operators, b: Array, transpose: bool = False) -> Array:
    """The x of zero probability with H x = b, for a load that sums to zero. Or an x with
    Hᵀ x = b, for a load that is orthogonal to p*.
    """
    p = steady_density(ops)
    if ops.eliminates or wells.wells_of(ops):
        rest = ops.absorbed(np.arange(ops.size) == (ops.masses * p).argmax())
        x = rest.padded(wells.solve(rest, b[rest.free], transpose=transpose))
        return x if transpose else x - p * (ops.masses @ x)
    pencil = ops.steady_pencil
    ones = np.ones(ops.size)
    null, dual = (ones, p) if transpose else (p, ones)
    mass = ops.mass.T if transpose else ops.mass
    null_load = mass @ null
    dual_load = mass.T @ dual

    def correction(x: Array) -> Array:
        residual = b - ops.apply(x, transpose) if x.any() else b
        step = pencil.solve(residual - null_load * (dual @ residual), pencil.ground, transpose)
        return step - null * (dual_load @ step)

    weights = ops.stall_weights if transpose else None
    return refine(correction, np.zeros_like(b), weights=weights)[0]


def dropped_share(ops: Operators) -> float:
    """Of a weight's largest value: a smaller remainder is taken for noise."""
    return max(NOISE, ops.accuracy / 10)


def _noise(ops: Operators, g: Array) -> float:
    return dropped_share(ops) * ops.largest(np.abs(g).max())


def _is_rare(ops: Operators, g: Array, j: Array) -> bool:
    return bool(abs(ops.summed(g @ (ops.W @ j))) < RARE * traffic_of(ops, g))


def corrected_weight(ops: Operators, g: Array) -> tuple[Array, Array]:
    """g - I ψ and ψ, such that the weight has the same mean rate from every starting place.

    A gradient changes no cumulant of a current. What is left lives on the barriers, and its noise
    in the wells is dropped.
    """
    p = steady_density(ops)
    j = ops.J @ p
    noise = _noise(ops, g)
    # A small chain has no pinned wells, so it always needs this step.
    moved = ops.out_of_wells(g, p, noise) if ops.eliminates or _is_rare(ops, g, j) else None
    g, psi = moved or (g, np.zeros(ops.size))
    pinned = wells.wells_of(ops)
    if pinned is not None:  # first well by well, or round-off would swamp the flows between them
        within = ops.absorbed(np.isin(np.arange(ops.size), pinned.pins))
        load = (ops.J.T @ (ops.W @ g))[within.free]
        step = within.padded(wells.solve(within, load, transpose=True))
        psi = psi + step
        g = g - ops.I @ step
        g = np.where(np.abs(g) > noise, g, 0)
    mean = ops.summed(g @ (ops.W @ j))
    step = solve_singular(ops, ops.J.T @ (ops.W @ g) - mean * ops.masses, transpose=True)
    g = g - ops.I @ step
    return np.where(np.abs(g) > noise, g, 0), psi + step


def mean_current(ops: Operators, g: Array) -> float:
    """∫ g·j*. Where that is far below the traffic, it is read on the barriers.

    The corrected weight will not do for this: its tails, however faint, meet the strong currents
    that circle in the wells, so that cutting them off changes the mean by a fair part of itself.
    """
    p = steady_density(ops)
    j = ops.J @ p
    if _is_rare(ops, g, j):
        g = (ops.out_of_wells(g, p, _noise(ops, g)) or corrected_weight(ops, g))[0]
    return float(ops.summed(g @ (ops.W @ j)))


def traffic_of(ops: Operators, g: Array) -> float:
    """∫ g · D p* g: half the variance of a current, if the weight is corrected."""
    return abs(float(ops.summed(g @ (ops.W @ ops.mobility(g, steady_density(ops))))))


def response_pairs(ops: Operators, p: Array, load: Array) -> list[Pair]:
    """For the functional `load` of the steady state."""
    if not ops.conserves:
        return [Pair(p, ops.padded(wells.solve(ops.moving, load[~ops.held], transpose=True)))]
    return [Pair(p, solve_singular(ops, load - (load @ p) * ops.masses, transpose=True))]


def depth_of(value: float, usual: float) -> float:
    """How far into the tails a number looks, as the logarithm of how much it is below the usual."""
    return float(np.log(usual) - np.log(value)) if 0 < value < usual else 0.0


class MeanCurrent(NamedTuple):
    """With the size of its `terms`. A rare one has the `traffic` over its barrier, which never
    vanishes and so tells noise from zero, and any cells through which it may bypass that.
    """

    value: float
    terms: float
    traffic: float
    leaks: Array | None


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
        return ops.vector(circling * mean_current(ops, circling))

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
        ops = self.operators
        value = mean_current(ops, g)
        flows = np.abs(ops.W @ (ops.J @ self.p))
        terms = float(ops.summed(np.abs(g) @ flows))
        free = traffic_of(ops, g)
        if abs(value) >= max(RARE * free, cancelled * terms):
            return MeanCurrent(value, terms, 0.0, None)
        g = corrected_weight(ops, g)[0]
        traffic = traffic_of(ops, g)
        leaks = ops.short_circuits(depth_of(traffic, free))
        return MeanCurrent(value, float(ops.summed(np.abs(g) @ flows)), traffic, leaks)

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
