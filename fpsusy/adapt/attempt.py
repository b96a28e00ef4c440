"""One draft, solved at its order and the two below, and judged against the goals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.answer import Measured
from ..core.balance import guards
from ..core.goals import Goal
from ..core.solution import Question, Solution
from ..errors import SolverError, progress
from ..fem.space import unknowns
from ..linalg.arrays import Array
from . import tuning
from .bounds import Comparison, attempted, judged
from .first import lower_order
from .layout import Draft, Layout
from .setup import Setup

Goals = Callable[[Solution], Sequence[Goal[Any]]]
Solved = dict[tuple[Layout, int], Solution | SolverError]


@dataclass(frozen=True)
class Attempt:
    """`solutions` are by falling order, with None for a solve that failed. `ratio` is how fast
    the worst error falls from one to the next.
    """

    draft: Draft
    layout: Layout
    solutions: tuple[Solution | None, ...]
    comparison: Comparison
    measures: dict[Goal[Any], Measured]
    ratio: float
    failure: SolverError | None

    @property
    def error(self) -> float:
        return np.inf if self.failure else max((m.worst for m in self.measures.values()), default=0)

    @property
    def blamed(self) -> Array | None:
        """The cells, if any, that are too steep for some reading to be believed. Round-off
        in such cells is also the usual reason for a solve to fail.
        """
        if self.failure:
            steep = self.layout.gauge.spans > tuning.TAIL_SPAN
            return steep if steep.any() else None
        masks = [m.reading.blamed for m in self.measures.values() if m.reading.blamed is not None]
        return np.any(masks, axis=0) if masks else None

    @property
    def size(self) -> int:
        return unknowns(self.layout.mesh, self.draft.order)


def orders_compared(order: int, dim: int) -> list[int]:
    """This order, and up to two below it."""
    below = lower_order(order, dim)
    return [k for k in (order, below, lower_order(below, dim)) if k >= 1]


def comparison_for(layout: Layout) -> Comparison:
    is_erratic = layout.quadrature_error and layout.gauge.steepness > tuning.FIRST_SPAN
    return Comparison(
        safety=tuning.SAFETY_IF_ROUGH if layout.is_rough else tuning.SAFETY,
        luckiest=tuning.LUCKIEST,
        shared=layout.shared_error + layout.quadrature_error,
        luckiest_at_points=tuning.LUCKIEST_IF_STEEP if is_erratic else tuning.LUCKIEST_AT_POINTS,
    )


def _hints(solved: Solved, layout: Layout, order: int) -> dict[str, object]:
    dim = layout.mesh.dim
    below = lower_order(order, dim)
    last = solved.get((layout, below))
    if not isinstance(last, Solution):
        return {}
    before = solved.get((layout, lower_order(below, dim)))
    is_fine = order >= tuning.FIRST_ORDER[dim]
    return last.hints(before if isinstance(before, Solution) else None, is_fine)


def attempt(
    setup: Setup, question: Question, draft: Draft, goals: Goals, solved: Solved
) -> Attempt:
    """`solved` holds the solutions so far, and gets the new ones."""
    layout = setup.layout(draft, question.places)
    orders = orders_compared(draft.order, layout.mesh.dim)
    for key in [key for key in solved if key[0] is not layout]:
        del solved[key]
    for order in reversed(orders):  # so that the factors of the highest are those that stay
        if (layout, order) not in solved:
            hints = _hints(solved, layout, order)
            try:
                solved[layout, order] = setup.solve(question, layout, order, **hints)
            except SolverError as error:
                solved[layout, order] = error
    found = [solved[layout, order] for order in orders]
    solutions = tuple(each if isinstance(each, Solution) else None for each in found)
    comparison = comparison_for(layout)
    if solutions[0] and solutions[0].lesser_shares:
        # The shares of driven wells converge as erratically as a value at a point.
        comparison = comparison._replace(luckiest=tuning.LUCKIEST_AT_POINTS)
    measures = {}
    ratios = {}
    failure = found[0] if isinstance(found[0], SolverError) else None
    try:
        for goal in (*goals(solutions[0]), *guards(solutions[0])) if solutions[0] else ():
            own = goal.read(solutions[0])
            others = [attempted(goal, other) for other in solutions[1:]]
            measures[goal], ratios[goal] = judged(own, others, comparison.of(goal))
    except SolverError as error:
        failure = error
    worst = max(measures, key=lambda goal: measures[goal].worst, default=None)
    ratio = tuning.SLOWEST_RATIO if worst is None else ratios[worst]
    made = Attempt(draft, layout, solutions, comparison, measures, ratio, failure)
    what = failure or (worst.name if worst else "the solve")
    progress(f"{what}: estimated error {made.error:.1e}, for {setup.settings.tolerance:.1e}")
    return made
