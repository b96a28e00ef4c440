"""Adaptivity, as a function: from a model, a question and goals to the attempt that meets them."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..core.solution import Question
from ..fem.space import unknowns
from . import tuning
from .attempt import Attempt, Goals, Solved, attempt
from .layout import Draft
from .setup import Setup
from .step import next_drafts


class Outcome(NamedTuple):
    """The best attempt, and why there is no better one, if it misses the tolerance."""

    best: Attempt
    reason: str = ""


class _Route:
    """The attempts with one gauge."""

    def __init__(self, first: Callable[[], Draft], solved: Solved) -> None:
        self.first = first
        self.solved = solved
        self.last: Attempt | None = None
        self.history: list[tuple[int, float]] = []  # the unknowns and the error of each attempt
        self.ended = ""
        self.setbacks = 0
        self.failures = 0  # in a row
        self.failed_order = sys.maxsize

    def cost(self, first_work: float) -> float:
        """Its work so far, discounted by how good it is. The route with the least goes next."""
        if not self.history:
            return tuning.PATIENCE * first_work
        error = min(1.0, *(error for _, error in self.history))
        work = sum(size for size, _ in self.history)
        return work * error**tuning.MERIT * tuning.SETBACK**self.setbacks

    def advance(self, setup: Setup, question: Question, goals: Goals) -> Attempt | None:
        draft = self.first() if self.last is None else self._following(setup, question, self.last)
        if draft is None:
            return None
        made = attempt(setup, question, draft, goals, self.solved)
        self.history.append((made.size, made.error))
        self.failures = self.failures + 1 if made.failure else 0
        last = self.last
        is_worse = made.error == math.inf or (last and made.error > last.error)
        if made.failure or (is_worse and made.blamed is None):  # for blame there is a sure remedy
            self.setbacks += 1
        if made.failure and last and not last.failure and draft.order > last.draft.order:
            # Round-off in steep cells grows with the order.
            self.failed_order = last.draft.order + 1
        else:
            self.last = made
        return made

    def _following(self, setup: Setup, question: Question, last: Attempt) -> Draft | None:
        self.ended = self._reason_to_end(setup, last)
        if self.ended:
            return None
        highest = min(tuning.HIGHEST_ORDER[last.layout.mesh.dim], self.failed_order - 1)
        for draft in next_drafts(setup, last, highest):
            growth = len(last.layout.mesh.cells) / len(last.draft.base.cells)
            if unknowns(draft.base, draft.order) * min(growth, 2) > 2 * setup.budget:
                continue  # it is not worth shaping
            if unknowns(setup.layout(draft, question.places).mesh, draft.order) <= setup.budget:
                return draft
        self.ended = _too_large(setup)
        return None

    def _reason_to_end(self, setup: Setup, last: Attempt) -> str:
        errors = [error for _, error in self.history]
        recent = min(errors[-tuning.STALLED_STEPS :])
        earlier = min(errors[: -tuning.STALLED_STEPS], default=math.inf)
        if recent < tuning.LEAST_ERROR or earlier < 2 * recent < tuning.STALLS_BELOW:
            return "round-off allows no more; pass a larger tol"
        if last.layout.shared_error > max(last.error / 2, setup.settings.tolerance):
            return (
                "the cells cannot follow a surface, or a narrow feature of the coefficients, more "
                "closely; give a mesh that does, or pass a larger tol"
            )
        if last.failure and self.failures > 1 and last.size > setup.budget / tuning.HOPELESS:
            return f"finer cells do not help, because {last.failure}"
        if len(errors) >= tuning.MOST_STEPS:
            return "refinement gains too little, as at a strong singularity; pass a larger tol"
        if self._foreseen_size(setup.settings.tolerance) > tuning.HOPELESS * setup.budget:
            return _too_large(setup) if last.size > setup.budget / tuning.HOPELESS else ""
        return ""

    def _foreseen_size(self, tolerance: float) -> float:
        """From the fall of the error while the unknowns last grew fourfold."""
        size, error = self.history[-1]
        earlier = [step for step in self.history if step[0] <= size / 4]
        if not earlier or error > tuning.UNRESOLVED:
            return 0.0
        earlier_size, earlier_error = earlier[-1]
        rate = math.log(max(min(earlier_error, 1) / error, 2)) / math.log(size / earlier_size)
        return size * math.exp(min(math.log(error / tolerance) / rate, 50))


def _too_large(setup: Setup) -> str:
    return (
        f"more would need over {setup.budget:,} unknowns, which is all that the memory holds; "
        "pass a larger tol, or use a smaller domain"
    )


def climb(
    setup: Setup,
    question: Question,
    goals: Goals,
    firsts: Iterable[Callable[[], Draft]],
    solved: Solved | None = None,
) -> Outcome:
    """Refine from the first draft until the goals are met. The other drafts, with other gauges,
    get their turn while it does badly. `solved` may hold solutions of the first.
    """
    routes = [_Route(first, {}) for first in firsts]
    routes[0].solved = solved if solved is not None else {}
    best: Attempt | None = None
    best_route = routes[0]
    first_work = 0.0
    while open_routes := [route for route in routes if not route.ended]:
        route = min(open_routes, key=lambda route: route.cost(first_work))
        made = route.advance(setup, question, goals)
        if made is None:
            if route is best_route and best is not None and best.error < tuning.RESOLVED:
                break  # the others were worse for as much work
            continue
        first_work = first_work or made.size
        if best is None or best.failure or (made.error <= best.error and not made.failure):
            best = made
            best_route = route
        if made.error <= setup.settings.tolerance:
            return Outcome(made)
    assert best is not None
    if best.failure:
        raise best.failure
    where = f"at order {best.draft.order} with {best.size:,} unknowns"
    return Outcome(best, f"{where}; {best_route.ended}")
