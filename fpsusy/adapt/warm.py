"""Start the climb from the draft that served a neighbouring point of a sweep.

Only the start changes. The cells are graded and searched for narrow features again, and the
answer is judged like any other.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from ..core.answer import Answer
from ..core.goals import Goal
from ..core.solution import Question, Solution
from ..errors import SolverError
from ..fem.space import Lagrange, unknowns
from ..mesh.mesh import Mesh
from ..schemes.discrete import MeshOperators
from ..schemes.gauge import Gauge, has_steady_gauge, steady_gauge
from . import tuning
from .answers import AdaptedAnswer, Job
from .attempt import Solved, attempt
from .climb import climb
from .features import resolved
from .first import graded_where_read
from .grading import graded, most_graded_cells
from .layout import Draft, Layout
from .setup import Setup

# Times the unknowns of the last cold solve. A mesh is never coarsened, so as a well moves, it
# would grow without end.
MOST_GROWTH = 2.0
# Up to so many unknowns a space is handed on, with its sparse pattern. That is a tenth of a small
# solve, but a sweep may keep one for each point.
SMALL_SPACE = 5000


class Hint(NamedTuple):
    """This is the final draft of an answer on a `domain`, the size of the last answer that had no
    hint, and the answer's small `spaces`.
    """

    domain: Mesh
    draft: Draft
    cold_size: int
    spaces: list[Lagrange]


Hints: TypeAlias = dict[tuple[str, int], Hint]  # by the analysis, and how often it came before


def _size(draft: Draft) -> int:
    return unknowns(draft.base, draft.order)


def takes_hints(setup: Setup, question: Question) -> bool:
    """Not where the mesh is the user's, or is chosen by a start, a drive or a cut at infinity."""
    model = setup.model
    is_plain = not (setup.settings.order or model.depends_on_time or model.mesh.unbounded.any())
    kind = question.kind
    has_own_mesh = kind.USES_FORCE and not kind.USES_STEADY_MESH
    return is_plain and has_own_mesh and "start" not in question.arguments


def hint_from(setup: Setup, answer: Answer[Any], earlier: Hint | None) -> Hint | None:
    """For the next point. `earlier` is the hint that this answer started from, if any."""
    if not isinstance(answer, AdaptedAnswer) or answer.shortfall or answer.job.draft is None:
        return None
    draft = answer.job.draft
    cold_size = _size(draft) if earlier is None else earlier.cold_size
    if _size(draft) > MOST_GROWTH * cold_size:
        return None
    operators = [each.operators for each in (answer.solution, *answer.coarser) if each]
    spaces = [ops.space for ops in operators if isinstance(ops, MeshOperators)]
    return Hint(setup.model.mesh, draft, cold_size, [s for s in spaces if s.size <= SMALL_SPACE])


def _regraded(setup: Setup, question: Question, draft: Draft) -> Gauge | None:
    """The present model's gauge, with the cells that it needs; None if those are too many."""
    if draft.is_flat:
        return Gauge(setup.model, draft.base)
    if not has_steady_gauge(setup.model):
        return None
    most_cells = min(most_graded_cells(draft.base), int(MOST_GROWTH * len(draft.base.cells)))
    gauge, sufficed = graded(steady_gauge(setup.model, draft.base), setup.settings.tol, most_cells)
    return graded_where_read(setup, question, gauge, most_cells) if sufficed else None


def _refitted(setup: Setup, question: Question, draft: Draft) -> Draft | None:
    """The draft with the cells that the present model needs; None if it is too far off."""
    gauge = _regraded(setup, question, draft)
    if gauge is None:
        return None
    finer, unresolved = resolved(gauge, setup.settings.tol, True)
    if finer is not gauge:
        return None  # a narrow feature has moved
    # What is left of a feature that the cells were once refined for does not show again.
    refitted = replace(draft, base=gauge.mesh, unresolved=max(unresolved, draft.unresolved))
    setup.layout(refitted, question.places, gauge)
    return refitted


def _hand_on(spaces: list[Lagrange], layout: Layout) -> None:
    for space in spaces:
        if space.mesh is layout.mesh:
            layout.operators(space.element.order).space = space


def _owed(solution: Solution) -> list[Goal[Solution]]:
    return solution.owed()


def warm_answer(setup: Setup, question: Question, hint: Hint) -> Answer[Any] | None:
    """None if a cold start is better, or if the tolerance was not reached from this one."""
    if hint.domain is not setup.model.mesh or hint.draft.depth:  # which moves with the barriers
        return None
    tol = setup.settings.tolerance
    try:
        draft = _refitted(setup, question, hint.draft)
        if draft is None:
            return None
        _hand_on(hint.spaces, setup.layout(draft, question.places))
        solved: Solved = {}
        best = attempt(setup, question, draft, _owed, solved)
        shortfall = ""
        if not best.error <= tuning.RESOLVED:
            return None  # the other gauge may do better by now
        if best.error > tol:
            best, shortfall = climb(setup, question, _owed, [lambda: draft], solved)
    except SolverError:
        return None
    solution, *coarser = best.solutions
    if shortfall or solution is None:
        return None
    job = Job(setup, question, best.draft)
    answer = AdaptedAnswer(solution, tuple(coarser), tuple(best.comparison), tol, "", job)
    answer.know({goal.name: measured for goal, measured in best.measures.items()})
    return answer
