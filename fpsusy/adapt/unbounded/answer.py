"""The answer on an unbounded box, which moves its cut for a number that needs more room."""

from dataclasses import dataclass

import numpy as np

from ...core.answer import Measured, Solved, show_bound
from ...core.goals import Goal
from ...core.solution import Question, Solution
from ...core.turns import solving
from ...errors import InputError, doubt
from ...linalg.arrays import Array
from ...schemes.given import BeyondCutError, Watched
from ..answers import GONE
from ..setup import Setup
from .compared import DOUBTFUL_CUT, Compared
from .cut import Cut, hull
from .placing import first_cut, holding
from .seeds import support_beyond
from .widening import TOO_SLOW, wide_for_goal, wide_for_owed


@dataclass(frozen=True, eq=False, repr=False)
class CutAnswer(Compared[Solved], tag="cut answer"):
    """Each number that is read from it has the error of the cut in its bound."""

    def improved(self, goal: Goal[Solved], missed: Measured) -> tuple[Measured, str]:
        parts = self.job.parts()
        if parts is None:
            if not self.reaches(goal):
                raise InputError(
                    f"{goal.name} lies beyond the cut of the unbounded box, and {GONE}"
                )
            return missed, GONE
        setup, question, _ = parts
        found = self
        if not self.reaches(goal):
            cut = holding(setup, question, self.cut, hull(self.places(goal)))
            found = self.on(cut, goal)
        elif self.tolerance and self.in_box.measure(goal).worst > self.tolerance:
            if self.cut_errors(goal, self.companion).max(initial=0) <= self.allowed:
                measured, reason = self.in_box.improved(goal, self.in_box.measure(goal))
                errors = self.cut_errors(goal, self.companion)
                return Measured(measured.reading, np.maximum(measured.bounds, errors)), reason
            found = self.on(self.cut, goal)
        return wide_for_goal(found, goal)

    def read(self, goal: Goal[Solved]) -> Array:
        try:
            return self._read(goal)
        except BeyondCutError as error:
            observable = error.observable
            parts = self.job.parts()
            beyond = _support_beyond(observable, self.cut)
            if beyond is None:
                return self.read(goal)
            if parts is None:
                raise InputError(f"{error}, and {GONE}") from None
        setup, question, _ = parts
        with solving():
            wider = self.on(holding(setup, question, self.cut, beyond), goal)
        return wider.read(goal)

    def _read(self, goal: Goal[Solved]) -> Array:
        """At a fixed order the cut is still ours, and so is checked unasked."""
        if self.tolerance is not None:
            return super().read(goal)
        with solving():
            is_wide = self.reaches(goal)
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


def _support_beyond(observable: Watched, cut: Cut) -> Array | None:
    observable.sought.add(True)
    return support_beyond(observable.function, cut.inner)


def cut_answer(setup: Setup, question: Question) -> CutAnswer[Solution]:
    """The answer on the first cut that is wide enough for what it owes."""
    if not question.kind.USES_FORCE or question.kind.USES_STEADY_MESH:
        raise InputError(
            "singular values, splits of a vector field and the partner's evolution weigh all of "
            "space alike, so on an unbounded box they depend on the cut; give it finite sides"
        )
    cut = first_cut(setup, question)
    for given in question.arguments.values():
        if isinstance(given, Watched) and not given.function.is_smooth:
            beyond = _support_beyond(given, cut)
            cut = cut if beyond is None else holding(setup, question, cut, beyond)
        elif isinstance(given, Watched):
            given.sought.add(True)
    return wide_for_owed(CutAnswer[Solution].solve(setup, question, cut))
