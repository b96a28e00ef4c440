"""The answer to a question on a domain, which can check a number and solve again for it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.answer import DOUBTFUL, Answer, Measured, Solved, show_bound
from ..core.goals import Goal, Reading
from ..core.solution import Question, Solution
from ..errors import SolverError, progress
from ..fem.field import MeshField
from ..fem.space import unknowns
from ..schemes.discrete import MeshOperators
from ..schemes.gauged import GaugedOperators
from ..schemes.given import Watched
from ..values.value import Value, cached
from . import tuning
from .attempt import Solved as Solutions
from .attempt import comparison_for, orders_compared
from .bounds import Comparison, attempted, judged, sketch_of
from .climb import climb
from .first import higher_order, lower_order
from .layout import Draft, Layout
from .routes import first_drafts
from .setup import Setup
from .singular_walls import require_return

GONE = (
    "it cannot be solved again, because a Python function or a field that it was made from is "
    "gone, or no longer gives the same values"
)
STEADY = Question("steady solution")


@dataclass(frozen=True, eq=False)
class Job(Value, tag="job"):
    """What a new solve needs. A copy keeps it only if it is all data, and otherwise is empty."""

    setup: Setup | None
    question: Question | None
    draft: Draft | None

    def _functions(self) -> list[Watched | MeshField]:
        assert self.question is not None
        given = [*self.question.arguments.values()]
        given += [function for place in self.question.places for function in place.functions]
        return [each for each in given if isinstance(each, Watched | MeshField)]

    def __getstate__(self) -> dict[str, object]:
        if self.setup is None or not self.setup.model.is_data or not self._has_only_data():
            return {"setup": None, "question": None, "draft": None}
        return super().__getstate__()

    def _has_only_data(self) -> bool:
        return all(isinstance(each, Watched) and each.is_data for each in self._functions())

    def __deepcopy__(self, memo: object) -> Self:
        """Within one program the functions need not be dropped."""
        setup = self.setup and copy(self.setup)  # which leaves its caches behind
        return replace(self, setup=setup)

    def parts(self) -> tuple[Setup, Question, Draft] | None:
        """None if a new solve would not be of the same problem."""
        if self.setup is None or self.question is None or self.draft is None:
            return None
        functions = [each for each in self._functions() if isinstance(each, Watched)]
        if not (self.setup.model.is_unchanged() and all(f.is_unchanged() for f in functions)):
            return None
        return self.setup, self.question, self.draft

    def reading(
        self, goal: Goal[Any], solution: Solution | None, beside: Reading | None = None
    ) -> Reading | None:
        """A sketch, if one will do `beside` that reading. If it had to build matrices again, their
        factors count against the memory.
        """
        sketch = None if beside is None else sketch_of(goal, solution, beside)
        reading = sketch or attempted(goal, solution)
        if self.setup is not None and solution is not None:
            assert isinstance(solution.operators, MeshOperators)
            if solution.operators.is_assembled:
                self.setup.use(solution.operators)
        return reading


@dataclass(frozen=True, eq=False, repr=False)
class AdaptedAnswer(Answer[Solved], tag="adapted answer"):
    """With the solutions of the two orders below. `shortfall` says why it missed `tol`."""

    coarser: tuple[Solved | None, ...]
    comparison: tuple[float, ...]
    tol: float
    shortfall: str
    job: Job

    @property
    def tolerance(self) -> float:
        return self.tol

    @property
    def is_judged(self) -> bool:
        return True

    def _suits(self, goal: Goal[Solved]) -> bool:
        """Whether this gauge is worth a try for a density that starts where the goal's does."""
        parts = None if goal.start is None else self.job.parts()
        if parts is None:
            return True
        setup, question, draft = parts
        return draft.is_flat or next(iter(first_drafts(setup, question, goal.start))) != "flat"

    def measure(self, goal: Goal[Solved]) -> Measured:
        own = attempted(goal, self.solution) if self._suits(goal) else None
        if own is None:
            return Measured(Reading.of(np.nan), np.array([np.inf]))
        comparison = Comparison(*self.comparison).of(goal)

        def measured(beside: Reading | None) -> Measured:
            others = [self.job.reading(goal, other, beside) for other in self.coarser]
            return judged(own, others, comparison)[0]

        if goal.sketches is not None and (sketched := measured(own)).worst <= self.tol:
            return sketched
        return measured(None)  # a sketch may stall far from its solution

    @cached
    def _solved(self) -> Solutions:
        """Of the last new solve, so that reading one point after another does not repeat it."""
        return {}

    def improved(self, goal: Goal[Solved], missed: Measured) -> tuple[Measured, str]:
        parts = self.job.parts()
        if parts is None or (self.shortfall and missed.worst < np.inf):
            goal.read(self.solution)  # which raises, if it failed
            return missed, self.shortfall or GONE
        setup, question, draft = parts
        progress(f"solving again for {goal.name}")
        layout = setup.layout(draft, question.places)
        orders = orders_compared(draft.order, layout.mesh.dim)
        if layout.operators(draft.order) is self.solution.operators:
            for order, solution in zip(orders, (self.solution, *self.coarser), strict=True):
                self._solved[layout, order] = solution or SolverError("a lower order failed")
        firsts = first_drafts(setup, question, goal.start)
        others = [first for kind, first in firsts.items() if kind != draft.gauge_kind]
        if self._suits(goal):
            best, reason = climb(
                setup, question, lambda _: [goal], [lambda: draft, *others], self._solved
            )
        else:
            best, reason = climb(setup, question, lambda _: [goal], firsts.values())
        measured = best.measures[goal]
        guarded = max((m.worst for g, m in best.measures.items() if g is not goal), default=0.0)
        return measured._replace(bounds=np.maximum(measured.bounds, guarded)), reason

    def doubts(self) -> tuple[str, ...]:
        if not self.shortfall:
            return self.solution.doubts
        missed = f"tol = {self.tol:g} was not reached: the answer {show_bound(self.estimate)}"
        return *self.solution.doubts, f"{missed}, {self.shortfall}"


@dataclass(frozen=True, eq=False, repr=False)
class FixedAnswer(Answer[Solved], tag="fixed answer"):
    """At the user's own order. The neighbouring orders are solved only if a bound is asked for."""

    job: Job

    @property
    def tolerance(self) -> None:
        return None

    def _at(self, layout: Layout, order: int) -> Solution | None:
        assert self.job.setup is not None and self.job.question is not None
        try:
            return self.job.setup.solve(self.job.question, layout, order)
        except SolverError:
            return None

    @cached
    def _neighbours(self) -> tuple[list[Solution | None], Comparison]:
        """The order above and the one below; or the two below, if that is too large."""
        parts = self.job.parts()
        if parts is None:
            return [], Comparison(1, 0, 0)
        progress("estimating the error")
        setup, question, draft = parts
        layout = setup.layout(draft, question.places)
        dim = layout.mesh.dim
        comparison = comparison_for(layout)
        orders = orders_compared(draft.order, dim)[1:]
        above = higher_order(draft.order, dim)
        if not orders or unknowns(layout.mesh, above) <= setup.budget / 2:
            orders = [above, *orders[:1]]
            safety = comparison.safety + tuning.SAFETY_FROM_ABOVE
            comparison = comparison._replace(safety=safety, luckiest=comparison.luckiest / 3)
        return [self._at(layout, order) for order in orders], comparison

    def measure(self, goal: Goal[Solved]) -> Measured:
        others, comparison = self._neighbours
        readings = [attempted(goal, other) for other in others]
        return judged(goal.read(self.solution), readings, comparison.of(goal))[0]

    def doubts(self) -> tuple[str, ...]:
        """Nobody can vouch for cells that are wider than the trap, so those are checked unasked."""
        doubts = (*self.solution.doubts, *self.solution.symptoms)
        parts = self.job.parts()
        if parts is None:
            return doubts
        setup, question, draft = parts
        layout = setup.layout(draft, question.places)
        doubts += _doubts_in_tails(self.solution, layout)
        if layout.gauge.spans.max() <= tuning.STEEP and layout.shared_error <= DOUBTFUL:
            return doubts
        if draft.order > 1:  # the order below is cheap, and overstates the error
            below = self._at(layout, lower_order(draft.order, layout.mesh.dim))
            plainly = Comparison(1, 0, layout.shared_error)
            goals = self.solution.owed()
            rough = (judged(g.read(self.solution), [attempted(g, below)], plainly) for g in goals)
            if all(measured.worst <= DOUBTFUL for measured, _ in rough):
                return doubts
        if self.estimate <= DOUBTFUL:
            return doubts
        return *doubts, f"the estimated relative error is {self.estimate:.1g}; pass tol"


def _doubts_in_tails(solution: Solution, layout: Layout) -> tuple[str, ...]:
    ops = solution.operators
    if not (solution.USES_TAILS and isinstance(ops, GaugedOperators)):
        return ()
    steep = ops.steep & ~np.any([cells for cells, _ in layout.marks], axis=0)
    if not steep.any():
        return ()
    return (
        f"the density falls too steeply within {steep.sum()} cells, as near "
        f"{ops.mesh.show_cell(steep.argmax())}: times from starts in those cells are approximate; "
        "pass tol, or use finer cells or a smaller domain",
    )


def has_steady_state(setup: Setup) -> bool:
    model = setup.model
    return model.mesh.pieces == 1 and not model.is_open


def steady_draft(setup: Setup) -> Draft:
    """That of the operators which a process shows, and on which it does algebra."""
    if setup.is_uncut:
        return answer(setup, STEADY).job.draft  # type: ignore[attr-defined]
    if setup.settings.order or not has_steady_state(setup):
        return next(iter(first_drafts(setup, STEADY).values()))()
    return _steady_answer(setup).job.draft  # type: ignore[return-value]


def _steady_answer(setup: Setup) -> AdaptedAnswer[Any]:
    return setup.remember("steady answer", lambda: _adapted(setup, STEADY))


def _adapted(setup: Setup, question: Question, goal: Goal[Any] | None = None) -> AdaptedAnswer[Any]:
    start = None if goal is None else goal.start
    firsts: list[Callable[[], Draft]] = [*first_drafts(setup, question, start).values()]
    if question.kind.USES_STEADY_MESH:
        firsts = [lambda: steady_draft(setup)]
    best, shortfall = climb(setup, question, lambda found: [goal] if goal else found.owed(), firsts)
    solution, *coarser = best.solutions
    assert solution is not None
    job = Job(setup, question, best.draft)
    tol = setup.settings.tolerance
    adapted = AdaptedAnswer(solution, tuple(coarser), tuple(best.comparison), tol, shortfall, job)
    adapted.know({goal.name: measured for goal, measured in best.measures.items()})
    return adapted


def _following_vector(setup: Setup, question: Question) -> Setup:
    """A vector is sampled by the rule of the matrices, so its jumps count as a coefficient's."""
    vector = question.arguments.get("weight", question.arguments.get("v"))
    if not (isinstance(vector, Watched) and vector.function.is_rough) or setup.model.followed:
        return setup
    return Setup(setup.model.following(vector.function), setup.settings)


def answer(setup: Setup, question: Question) -> Answer[Any]:
    """The answer to a question, which depends on nothing but the arguments."""
    setup = _following_vector(setup, question)
    if not setup.is_uncut:
        return answer_in_box(setup, question)
    from .unbounded.answer import cut_answer  # which is built on this module

    if question.analysis == STEADY.analysis:
        return setup.remember("steady answer", lambda: cut_answer(setup, STEADY))
    return cut_answer(setup, question)


def answer_in_box(
    setup: Setup, question: Question, goal: Goal[Any] | None = None
) -> AdaptedAnswer[Any] | FixedAnswer[Any]:
    """On the setup's mesh as it stands: for one goal, or for those that are owed."""
    require_return(setup.model, question)
    if setup.settings.order:
        draft = next(iter(first_drafts(setup, question).values()))()
        solution = setup.solve(question, setup.layout(draft, question.places), draft.order)
        return FixedAnswer(solution, Job(setup, question, draft))
    if goal is not None:
        return _adapted(setup, question, goal)
    if question.analysis == STEADY.analysis:
        return _steady_answer(setup)
    has_fields = any(isinstance(given, MeshField) for given in question.arguments.values())
    return _adapted(setup if question.kind.USES_FORCE or has_fields else setup.forceless, question)
