"""The answer on a cut of an unbounded box, with the cut's error in the bound of each number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.answer import Answer, Measured, Solved, show_bound
from ...core.goals import Goal, Reading, Shape
from ...core.modes import ModesSolution
from ...core.solution import Question, Solution
from ...core.turns import solving
from ...errors import InputError, SolverError, doubt, progress
from ...linalg.arrays import Array
from ...schemes.discrete import MeshOperators
from ...schemes.given import BeyondCutError, Watched
from ...values.value import cached
from ..answers import GONE, AdaptedAnswer, FixedAnswer, Job, answer_in_box
from ..bounds import Comparison, attempted, judged
from ..first import may_be_gauged
from ..setup import Setup
from .cut import WIDENINGS, Cut, hull
from .edges import EscapingPassage, chance_of_leaving, modes_of_the_box
from .placing import NOT_CONFINED, cut_tolerance, first_cut, holding
from .seeds import start_cloud, support_beyond

# Across a spot, in the first mesh. With the gauge few will do; at a fixed order none are added.
FLAT_CELLS = {1: 8, 2: 8, 3: 4}
GAUGED_CELLS = {1: 6, 2: 3, 3: 2}
FIXED_ORDER_CELLS = {1: 24, 2: 12, 3: 6}
GROWTH = 0.7  # the logarithm of the ratio of neighbouring slabs in a tail
GAUGED_GROWTH = 1.2  # the same, where a gauge carries the tail
FINE_IN_3D = 3e-6  # a tolerance below which more slabs cost less than the highest order would
SAFETY = 1.5  # times the change between the two boxes, which is the inner one's error
SAFETY_IF_ESCAPING = 4.0  # then the error may fall as slowly as 1 / ln(size)
DOUBTFUL_CUT = 1e-4  # the most that the cut may add where the user has fixed the order
NOISY = 3.0  # times the tolerance: the most that the cells alone change between the boxes
STILL_GROWING = 0.05  # between the boxes: the moduli of a mean that grow more have not converged
DIVERGES_FROM = 4  # widenings, after which a change that does not slow is taken to have no end
SLOWING = 0.9  # of the change for each decade of the cut
CONTINUUM_FROM = 2  # widenings, after which a mode at the cut is taken for part of a continuum
STILL_MOVING = 1e-4  # relative: an energy that moves less between the boxes is no such mode
TOO_SLOW = "it converges too slowly as the cut of the unbounded box moves out; pass a larger tol"


@dataclass(frozen=True, eq=False, repr=False)
class CutAnswer(Answer[Solved], tag="cut answer"):
    """The answer `in_box` on the cut, and a `companion` solution on the inner box, which is
    compared with the `peer` of the same order on the whole cut. `job` holds the uncut problem.
    """

    in_box: AdaptedAnswer[Solved] | FixedAnswer[Solved]
    cut: Cut
    peer: Solved
    companion: Solved | None
    allowed: float  # the relative error of the cut
    job: Job

    @property
    def tolerance(self) -> float | None:
        return self.in_box.tolerance

    @property
    def is_judged(self) -> bool:
        return self.in_box.is_judged

    @property
    def shortfall(self) -> str:
        """Why the cells missed the tolerance, if they did."""
        return self.in_box.shortfall if isinstance(self.in_box, AdaptedAnswer) else ""

    def _reaches(self, goal: Goal[Solved]) -> bool:
        """Whether the places that the goal starts from, or is read at, lie in the inner box."""
        places = _places(goal, self.cut, self.solution)
        return bool((places == places.clip(*self.cut.inner)).all())

    def cut_errors(self, goal: Goal[Solved], companion: Solved | None) -> Array:
        """Relative bounds on what the cut does to each entry."""
        own = attempted(goal, self.peer)
        other = attempted(goal, companion)
        if own is None or other is None:
            return np.array([np.inf])
        if isinstance(own, Shape):  # the moments speak for it
            return np.zeros(1)
        safety = SAFETY_IF_ESCAPING if self.cut.escapes.any() else SAFETY
        own = replace(own, error=0.0, blamed=None)
        errors = judged(own, [other], Comparison(safety, 0, 0))[0].bounds
        if np.shape(own.scale) == np.shape(other.scale) == errors.shape:
            growth = np.nan_to_num(own.scale / np.maximum(other.scale, np.finfo(float).tiny)) - 1
            is_hidden = (growth > STILL_GROWING) & (own.scale > np.abs(own.values))
            errors = np.where(
                is_hidden & (own.terms is not None), np.maximum(errors, growth), errors
            )
        return errors

    def _owed_errors(self, goal: Goal[Solved], companion: Solved | None) -> Array:
        """A mean time may be infinite while the rest of a passage is wanted, so only the numbers
        that are read from a passage are checked against the cut.
        """
        return np.zeros(1) if self.solution.USES_TAILS else self.cut_errors(goal, companion)

    @cached
    def _owed(self) -> dict[str, Measured]:
        with solving():
            owed = {}
            for goal in self.solution.owed():
                reading, bounds = self.in_box._owed[goal.name]
                errors = self._owed_errors(goal, self.companion)
                owed[goal.name] = Measured(reading, np.maximum(bounds, errors))
            return owed

    @cached
    def owed_cut_error(self) -> float:
        goals = self.solution.owed()
        return max((self._owed_errors(g, self.companion).max(initial=0) for g in goals), default=0)

    def measure(self, goal: Goal[Solved]) -> Measured:
        if not self._reaches(goal):
            return Measured(Reading.of(np.nan), np.array([np.inf]))
        reading, bounds = self.in_box.measure(goal)
        return Measured(reading, np.maximum(bounds, self.cut_errors(goal, self.companion)))

    def confirmed(self, error: float) -> "CutAnswer[Solved]":
        """Compared at the full order, if this error of the cut may be that of the order below."""
        if self.peer is self.solution or not self.allowed < error < NOISY * self.allowed:
            return self
        companion = _companion(self.in_box, self.cut, self.solution, self.cut.sides)
        return replace(self, peer=self.solution, companion=companion)

    def blamed_sides(self, goals: list[Goal[Solved]]) -> Array:
        """Those at which the cut matters most, by trimming one at a time."""
        sides = self.cut.sides
        if sides.sum() == 1:
            return sides
        errors = np.zeros(sides.shape)
        for side in map(tuple, np.argwhere(sides)):
            alone = np.zeros(sides.shape, bool)
            alone[side] = True
            companion = _companion(self.in_box, self.cut, self.peer, alone)
            errors[side] = max(self.cut_errors(g, companion).max(initial=0) for g in goals)
        return sides & (errors >= min(errors.max(), self.allowed) / (2 * sides.sum()))

    def improved(self, goal: Goal[Solved], missed: Measured) -> tuple[Measured, str]:
        parts = self.job.parts()
        if parts is None:
            if not self._reaches(goal):
                raise InputError(
                    f"{goal.name} lies beyond the cut of the unbounded box, and {GONE}"
                )
            return missed, GONE
        setup, question, _ = parts
        found = self
        if not self._reaches(goal):
            cut = holding(setup, self.cut, hull(_places(goal, self.cut, self.solution)))
            found = _on_cut(setup, question, cut, goal)
        elif self.tolerance and self.in_box.measure(goal).worst > self.tolerance:
            if self.cut_errors(goal, self.companion).max(initial=0) <= self.allowed:
                measured, reason = self.in_box.improved(goal, self.in_box.measure(goal))
                errors = self.cut_errors(goal, self.companion)
                return Measured(measured.reading, np.maximum(measured.bounds, errors)), reason
            found = _on_cut(setup, question, self.cut, goal)
        return _converged(setup, question, found, goal)

    def read(self, goal: Goal[Solved]) -> Array:
        try:
            return self._read(goal)
        except BeyondCutError as error:
            observable = error.observable
            parts = self.job.parts()
            beyond = support_beyond(observable, observable.function.mesh, self.cut.inner)
            if beyond is None:
                return self.read(goal)
            if parts is None:
                raise InputError(f"{error}, and {GONE}") from None
        setup, question, _ = parts
        with solving():
            wider = _on_cut(setup, question, holding(setup, self.cut, beyond), goal)
        return wider.read(goal)

    def _read(self, goal: Goal[Solved]) -> Array:
        """At a fixed order the cut is still ours, and so is checked unasked."""
        if self.tolerance is not None:
            return super().read(goal)
        with solving():
            is_wide = self._reaches(goal)
            if is_wide and self.cut_errors(goal, self.companion).max(initial=0) <= DOUBTFUL_CUT:
                return super().read(goal)
            measured, reason = self.improved(goal, self.measure(goal))
        if reason and measured.worst > DOUBTFUL_CUT:
            doubt(f"{goal.name} {show_bound(measured.worst)}: {reason}")
        return measured.reading.values

    def doubts(self) -> tuple[str, ...]:
        doubts = self.in_box.doubts()
        if self.owed_cut_error <= self.allowed or self.shortfall:
            return doubts
        return *doubts, f"the answer {show_bound(self.estimate)}: {TOO_SLOW}"


def _places(goal: Goal[Any], cut: Cut, solution: Solution) -> Array:
    """(n, d): what the cut must hold for this goal."""
    places = [cut.inner.mean(axis=0, keepdims=True)]
    assert isinstance(solution.operators, MeshOperators)
    domain = solution.operators.data.domain
    if goal.points is not None:
        places.append(goal.points)
    if goal.start is not None:
        places.append(start_cloud(goal.start, domain)[1])
    return np.where(domain.unbounded.any(axis=0), np.vstack(places).clip(*domain.bounds), places[0])


def _converged(
    setup: Setup, question: Question, found: CutAnswer[Any], goal: Goal[Any]
) -> tuple[Measured, str]:
    """Widen until the cut no longer matters to the goal, or is seen to matter for ever."""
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
        if rounds == len(WIDENINGS):
            return measured, TOO_SLOW
        try:
            found = _on_cut(setup, question, found.cut.widened(found.blamed_sides([goal])), goal)
        except (SolverError, InputError) as error:
            reason = f"it changes with the cut of the unbounded box, and may be infinite; {error}"
            return Measured(measured.reading, np.full(len(measured.bounds), np.inf)), reason


def _infinite(measured: Measured, own: Reading, diverges: Array) -> tuple[Measured, str]:
    """NaN where infinite parts cancel."""
    values = own.values.real
    limits = np.where(np.abs(values) >= own.scale / 2, np.copysign(np.inf, values), np.nan)
    reading = Reading.of(np.where(diverges, limits, measured.reading.values))
    reason = "it grows without limit as the cut of the unbounded box moves out, so it is infinite"
    return Measured(reading, np.where(diverges, np.inf, measured.bounds)), reason


def _companion(
    in_box: AdaptedAnswer[Any] | FixedAnswer[Any], cut: Cut, peer: Solution, sides: Array
) -> Any:
    """The peer's solution, on a box that is trimmed on these sides."""
    job = in_box.job
    assert job.setup is not None and job.question is not None and job.draft is not None
    assert isinstance(peer.operators, MeshOperators)
    draft = replace(job.draft, base=cut.trimmed(job.draft.base, sides))
    try:
        layout = job.setup.layout(draft, job.question.places)
        return job.setup.solve(job.question, layout, peer.operators.order)
    except SolverError:
        return None


def _on_cut(
    setup: Setup, question: Question, cut: Cut, goal: Goal[Any] | None = None
) -> CutAnswer[Any]:
    """Solved for one goal, or for those that are owed."""
    progress(f"cutting the box at {cut.outer[0]} and {cut.outer[1]}")
    domain = setup.model.mesh
    is_gauged = may_be_gauged(setup, question) and "start" not in question.arguments
    cells = FIXED_ORDER_CELLS if setup.settings.order else GAUGED_CELLS if is_gauged else FLAT_CELLS
    posed = question
    if cut.escapes.any():
        posed = EscapingPassage(question.analysis, question.arguments, question.places, cut.escapes)
    is_coarse = cells is GAUGED_CELLS and (domain.dim < 3 or cut_tolerance(setup) > FINE_IN_3D)
    mesh = cut.grid(domain, cells[domain.dim], GAUGED_GROWTH if is_coarse else GROWTH)
    in_box = answer_in_box(setup.on_cut(mesh, cut.core), posed, goal)
    peer = in_box.solution
    if isinstance(in_box, AdaptedAnswer) and in_box.coarser and in_box.coarser[0] is not None:
        peer = in_box.coarser[0]
    companion = _companion(in_box, cut, peer, domain.unbounded)
    job = Job(setup, question, in_box.job.draft)
    allowed = cut_tolerance(setup) if in_box.tolerance else DOUBTFUL_CUT
    return CutAnswer(in_box.solution, in_box, cut, peer, companion, allowed, job)


def cut_answer(setup: Setup, question: Question) -> CutAnswer[Any]:
    """The answer on the first cut that is wide enough for what it owes."""
    if not question.kind.USES_FORCE or question.kind.USES_STEADY_MESH:
        raise InputError(
            "singular values, splits of a vector field and the partner's evolution weigh all of "
            "space alike, so on an unbounded box they depend on the cut; give it finite sides"
        )
    cut = first_cut(setup, question)
    for given in question.arguments.values():
        if isinstance(given, Watched) and not given.function.is_smooth:
            beyond = support_beyond(given, setup.model.mesh, cut.inner)
            cut = cut if beyond is None else holding(setup, cut, beyond)
        elif isinstance(given, Watched):
            given.sought.add(True)
    found = _on_cut(setup, question, cut)
    while True:
        found = found.confirmed(found.owed_cut_error)
        rounds = found.cut.rounds.max()
        if cut.may_hop and chance_of_leaving(found.peer, found.cut.inner) > found.allowed:
            if rounds == len(WIDENINGS):
                raise SolverError("the density spreads too far for any cut; ask for earlier times")
            found = _on_cut(setup, question, found.cut.widened(cut.sides))
            continue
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
        if rounds > DIVERGES_FROM and found.owed_cut_error > 0.5:
            raise InputError(NOT_CONFINED)
        if rounds == len(WIDENINGS):
            return found
        sides = found.blamed_sides(found.solution.owed())
        found = _on_cut(setup, question, found.cut.widened(sides))
