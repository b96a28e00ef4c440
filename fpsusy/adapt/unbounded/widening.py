"""Move a cut out until it no longer matters, or is seen to matter for ever."""

from typing import Any, TypeVar

import numpy as np

from ...core.answer import Measured, Solved
from ...core.generator import DEEPEST_BALANCE
from ...core.goals import Goal, Reading
from ...core.modes import ModesSolution
from ...core.solution import Solution
from ...errors import InputError, SolverError
from ...linalg.arrays import Array
from ..bounds import attempted
from .compared import DOUBTFUL_CUT, Compared
from .cut import WIDENINGS
from .edges import modes_of_the_box
from .placing import NOT_CONFINED

DIVERGES_FROM = 4  # widenings, after which a change that does not slow is taken to have no end
SLOWING = 0.9  # of the change for each decade of the cut
CONTINUUM_FROM = 2  # widenings, after which a mode at the cut is taken for part of a continuum
STILL_MOVING = 1e-4  # relative: an energy that moves less between the boxes is no such mode
TOO_SLOW = "it converges too slowly as the cut of the unbounded box moves out; pass a larger tol"

Found = TypeVar("Found", bound=Compared[Any])


def wide_for_goal(found: Compared[Solved], goal: Goal[Solved]) -> tuple[Measured, str]:
    """The goal on a cut that is wide enough for it, and what to say if there is none."""
    allowed = found.allowed if found.tolerance else DOUBTFUL_CUT
    rates: list[Array] = []  # of the change, for each widening
    while True:
        found = found.confirmed(found.cut_errors(goal, found.companion).max(initial=0))
        errors = found.cut_errors(goal, found.companion)
        measured = found.measure(goal)
        shortfall = found.shortfall
        if errors.max(initial=0) <= allowed:
            return measured, shortfall
        rounds = found.cut.rounds.max()
        own = attempted(goal, found.peer)
        other = attempted(goal, found.companion)
        if own is not None and other is not None:
            growth = np.abs(own.scale) - np.abs(other.scale) + np.zeros(len(own.values))
            rates.append(growth / np.log(found.cut.ratios.max()))
            if rounds >= DIVERGES_FROM and len(rates) > 1:
                diverges = (rates[-1] > SLOWING * np.abs(rates[-2])) & (errors > allowed)
                if diverges.any():
                    return _infinite(measured, own, diverges)
        if shortfall and errors.max() <= found.in_box.estimate < np.inf:
            return measured, shortfall
        if rounds == len(WIDENINGS) or (rounds >= CONTINUUM_FROM and _is_bottomless(found.peer)):
            return measured, TOO_SLOW
        try:
            found = found.on(found.cut.widened(found.blamed_sides([goal])), goal)
        except (SolverError, InputError) as error:
            reason = f"it changes with the cut of the unbounded box, and may be infinite; {error}"
            return Measured(measured.reading, np.full(len(measured.bounds), np.inf)), reason


def _is_bottomless(solution: Solution) -> bool:
    """Whether it is read in tails that are deeper than a float can follow. All wider cuts then
    agree, as on a decay rate at the edge of a continuum, and are all wrong.
    """
    balance = solution.operators.log_balance if solution.USES_TAILS else None
    return balance is not None and bool(balance.min() < -DEEPEST_BALANCE)


def _infinite(measured: Measured, own: Reading, diverges: Array) -> tuple[Measured, str]:
    """NaN where infinite parts cancel."""
    values = own.values.real
    limits = np.where(np.abs(values) >= own.scale / 2, np.copysign(np.inf, values), np.nan)
    reading = Reading.of(np.where(diverges, limits, measured.reading.values))
    reason = "it grows without limit as the cut of the unbounded box moves out, so it is infinite"
    return Measured(reading, np.where(diverges, np.inf, measured.bounds)), reason


def wide_for_owed(found: Found) -> Found:
    """On the first cut that is wide enough for what the solution owes."""
    while True:
        found = found.confirmed(found.owed_cut_error)
        rounds = found.cut.rounds.max()
        of_the_box = np.zeros(0, bool)
        if isinstance(found.solution, ModesSolution) and found.owed_cut_error > STILL_MOVING:
            of_the_box = modes_of_the_box(found.solution, found.cut.inner)
        if of_the_box.any() and rounds >= CONTINUUM_FROM:
            count = of_the_box.argmax()
            raise InputError(
                f"on this unbounded box the spectrum is continuous from about "
                f"{found.solution.energies[count].real:.2g} on, and only {count} mode(s) lie below "
                "that; ask for fewer, use evolve or correlation, or give the box finite sides"
            )
        is_short = found.shortfall
        allowed = max(found.allowed, found.in_box.estimate if is_short else 0)
        if found.owed_cut_error <= allowed and not of_the_box.any():
            return found
        if rounds == len(WIDENINGS) and found.cut.may_hop:
            raise SolverError("the density spreads too far for any cut; ask for earlier times")
        if rounds > DIVERGES_FROM and found.owed_cut_error > 0.5 and not found.cut.may_hop:
            raise InputError(NOT_CONFINED)
        if rounds == len(WIDENINGS):
            return found
        sides = found.blamed_sides(found.solution.owed())
        found = found.on(found.cut.widened(sides))
