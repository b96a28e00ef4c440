"""The steady state H p* = supply, and solves with the singular H of a closed system."""

from typing import NamedTuple, TypedDict

import numpy as np

from ..linalg.arrays import Array
from ..linalg.pencil import refine
from . import wells
from .generator import Absorbed
from .operators import Operators

NEGATIVE_MASS = 1e-2  # more than this, and the cells are too coarse for the density
CROSSINGS = 100.0  # the traffic at an unknown, over the net flow through it


class SteadyState(NamedTuple):
    """The coefficients `p` of p*, with the relative error that the solver left."""

    p: Array
    residual: float = 0.0
    doubts: tuple[str, ...] = ()


def steady_state(ops: Operators) -> SteadyState:
    """Solved once for each set of operators."""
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
    guess, is_exact = ops.steady_guess()
    if is_exact:
        return SteadyState(_normalised(ops, guess))
    pinned = wells.wells_of(ops)
    if pinned is not None:
        return SteadyState(_normalised(ops, pinned.steady_state()))
    return _by_inverse_iteration(ops, _normalised(ops, guess))


def _normalised(ops: Operators, p: Array) -> Array:
    return p / (ops.masses @ p)


def _by_inverse_iteration(ops: Operators, p: Array) -> SteadyState:
    pencil = ops.steady_pencil
    # On a mesh the first step is too long for the round-off in the assembled H to matter.
    first = None if ops.is_markov or pencil.plan.iterative else p

    def correction(p: Array) -> Array:
        residual = ops.H @ p if p is first else ops.apply(p)
        if pencil.plan.iterative:  # a Krylov method cannot remove the round-off in its sum
            residual -= (ops.mass @ p) * residual.sum()
        return _normalised(ops, p - pencil.solve(residual, pencil.ground)) - p

    p, error = refine(correction, p)
    if ops.is_markov:
        p = np.maximum(p, 0)
    return SteadyState(p, error, wells.multigrid_doubts(ops))


class Metastability(TypedDict):
    """What a `Solution` is told of pinned wells, under the names of its own attributes."""

    lesser_shares: tuple[float, ...]
    leaks: Array | None


class Remarks(Metastability):
    """All that a `Solution` is told of the steady state."""

    doubts: tuple[str, ...]
    symptoms: tuple[str, ...]


def metastability(ops: Operators) -> Metastability:
    """Nothing, unless a discretisation had to pin wells to find the steady state."""
    is_unique = ops.conserves and ops.is_irreducible
    is_solved = is_unique and not (ops.is_markov or ops.steady_guess()[1])
    pinned = wells.wells_of(ops) if is_solved else None
    if pinned is None:
        return Metastability(lesser_shares=(), leaks=None)
    return Metastability(lesser_shares=pinned.lesser_shares(), leaks=leaks_of(ops))


def leaks_of(ops: Operators, inner: Absorbed | None = None) -> Array | None:
    """The floored cells, if any, on the paths out of the metastable wells: those of the
    operators, or of their `inner` part.
    """
    moving = inner or ops.moving
    has_floor = ops.short_circuits(np.inf) is not None
    is_connected = ops.is_irreducible and moving.size
    pinned = wells.wells_of(moving) if has_floor and is_connected else None
    if pinned is None:
        return None
    paths = wells.RoughWells(moving, pinned.pins)
    floored = ops.short_circuits(paths.barrier())
    if floored is None:
        return None
    is_crossed = paths.crossings() > CROSSINGS * ops.accuracy
    leaks = floored & ops.stabilised_at((inner or ops).padded(is_crossed))
    return leaks if leaks.any() else None


def steady_remarks(ops: Operators) -> Remarks:
    """For a solution that rests on the steady state."""
    p, _, doubts = steady_state(ops)
    negative = ops.negative_mass(p) if ops.conserves and not ops.symmetric else 0
    symptom = f"the steady density has a negative mass of {negative:.1g}; pass tol or refine"
    symptoms = (symptom,) if negative > NEGATIVE_MASS else ()
    remarks = Remarks(doubts=doubts, symptoms=symptoms, **metastability(ops))
    if not ops.conserves:
        remarks["leaks"] = leaks_of(ops)
    return remarks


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


def depth_of(value: float, usual: float) -> float:
    """How far into the tails a number looks, as the logarithm of how much it is below the usual."""
    return float(np.log(usual) - np.log(value)) if 0 < value < usual else 0.0
