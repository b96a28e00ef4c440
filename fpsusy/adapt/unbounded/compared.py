"""A question solved on one cut, and again on a smaller box to see what the cut does."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ...core.answer import Answer, Measured, Solved
from ...core.goals import Goal, Reading, Shape
from ...core.solution import Question
from ...core.turns import solving
from ...errors import SolverError, progress
from ...linalg.arrays import Array
from ...schemes.discrete import MeshOperators
from ...values.value import cached
from ..answers import AdaptedAnswer, FixedAnswer, Job, answer_in_box
from ..bounds import Comparison, attempted, judged
from ..setup import Setup
from .cut import Cut
from .edges import EscapingPassage, with_and_without_leavers
from .first_mesh import first_mesh
from .placing import cut_tolerance
from .seeds import start_cloud

SAFETY = 1.5  # times the change between the two boxes, which is the inner one's error
SAFETY_IF_ESCAPING = 4.0  # then the error may fall as slowly as 1 / ln(size)
SAFETY_IF_HOPPING = 4.0  # a path that leaves may get twice as far as the cut lets it
DOUBTFUL_CUT = 1e-4  # the most that the cut may add where the user has fixed the order
NOISY = 3.0  # times the tolerance: the most that the cells alone change between the boxes
STILL_GROWING = 0.05  # between the boxes: the moduli of a mean that grow more have not converged


@dataclass(frozen=True, eq=False, repr=False)
class Compared(Answer[Solved]):
    """The answer `in_box` on the cut, and a `companion` solution on the inner box, which is
    compared with the `peer` of the same order on the whole cut. `job` holds the uncut problem.
    """

    in_box: AdaptedAnswer[Solved] | FixedAnswer[Solved]
    cut: Cut
    peer: Solved
    companion: Solved | None
    allowed: float  # the relative error of the cut
    job: Job

    @classmethod
    def solve(
        cls, setup: Setup, question: Question, cut: Cut, goal: Goal[Solved] | None = None
    ) -> Self:
        """For one goal, or for those that are owed."""
        progress(f"cutting the box at {cut.outer[0]} and {cut.outer[1]}")
        posed = question
        if cut.escapes.any():
            posed = EscapingPassage(
                question.analysis, question.arguments, question.places, cut.escapes
            )
        mesh = first_mesh(setup, question, cut)
        in_box = answer_in_box(setup.on_cut(mesh, cut.core), posed, goal)
        peer = in_box.solution
        if isinstance(in_box, AdaptedAnswer) and in_box.coarser and in_box.coarser[0] is not None:
            peer = in_box.coarser[0]
        companion = _companion(in_box, cut, peer, setup.model.mesh.unbounded)
        job = Job(setup, question, in_box.job.draft)
        allowed = cut_tolerance(setup) if in_box.tolerance else DOUBTFUL_CUT
        return cls(in_box.solution, in_box, cut, peer, companion, allowed, job)

    def on(self, cut: Cut, goal: Goal[Solved] | None = None) -> Self:
        """The same question on another cut."""
        assert self.job.setup is not None and self.job.question is not None
        return self.solve(self.job.setup, self.job.question, cut, goal)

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

    def places(self, goal: Goal[Solved]) -> Array:
        """(n, d): where the goal starts from, or is read at."""
        places = [self.cut.inner.mean(axis=0, keepdims=True)]
        assert isinstance(self.solution.operators, MeshOperators)
        domain = self.solution.operators.data.domain
        if goal.points is not None:
            places.append(goal.points)
        if goal.start is not None:
            places.append(start_cloud(goal.start, domain)[1])
        inside = np.vstack(places).clip(*domain.bounds)
        return np.where(domain.unbounded.any(axis=0), inside, places[0])

    def reaches(self, goal: Goal[Solved]) -> bool:
        """Whether those places lie in the inner box."""
        places = self.places(goal)
        return bool((places == places.clip(*self.cut.inner)).all())

    @cached
    def _leaving(self) -> list[Solved]:
        return with_and_without_leavers(self.peer, self.cut.inner) if self.cut.may_hop else []

    def hop_errors(self, goal: Goal[Solved]) -> Array:
        """Both boxes may end on the flank of one barrier, and agree; so what the paths that leave
        add to each entry is counted as its error.
        """
        if not self._leaving:
            return np.zeros(1)
        whole, stayed = (attempted(goal, each) for each in self._leaving)
        return _change(whole, stayed, SAFETY_IF_HOPPING)

    def cut_errors(self, goal: Goal[Solved], companion: Solved | None) -> Array:
        """Relative bounds on what the cut does to each entry."""
        own = attempted(goal, self.peer)
        if isinstance(own, Shape):  # the moments speak for it
            return np.zeros(1)
        other = attempted(goal, companion)
        errors = _change(own, other, SAFETY_IF_ESCAPING if self.cut.escapes.any() else SAFETY)
        if own is None or other is None:
            return errors
        if np.shape(own.scale) == np.shape(other.scale) == errors.shape:
            growth = np.nan_to_num(own.scale / np.maximum(other.scale, np.finfo(float).tiny)) - 1
            is_hidden = (growth > STILL_GROWING) & (own.scale > np.abs(own.values))
            errors = np.where(
                is_hidden & (own.terms is not None), np.maximum(errors, growth), errors
            )
        return np.maximum(errors, self.hop_errors(goal))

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
        if not self.reaches(goal):
            return Measured(Reading.of(np.nan), np.array([np.inf]))
        reading, bounds = self.in_box.measure(goal)
        return Measured(reading, np.maximum(bounds, self.cut_errors(goal, self.companion)))

    def confirmed(self, error: float) -> Self:
        """Compared at the full order, if this error of the cut may be that of the order below."""
        if self.peer is self.solution or not self.allowed < error < NOISY * self.allowed:
            return self
        companion = _companion(self.in_box, self.cut, self.solution, self.cut.sides)
        return replace(self, peer=self.solution, companion=companion)

    def blamed_sides(self, goals: list[Goal[Solved]]) -> Array:
        """Those at which the cut matters most, by trimming one at a time."""
        sides = self.cut.sides
        has_hops = any(self.hop_errors(goal).max(initial=0) > self.allowed for goal in goals)
        if has_hops or sides.sum() == 1:
            return sides
        errors = np.zeros(sides.shape)
        for side in map(tuple, np.argwhere(sides)):
            alone = np.zeros(sides.shape, bool)
            alone[side] = True
            companion = _companion(self.in_box, self.cut, self.peer, alone)
            errors[side] = max(self.cut_errors(g, companion).max(initial=0) for g in goals)
        return sides & (errors >= min(errors.max(), self.allowed) / (2 * sides.sum()))


def _change(own: Reading | None, other: Reading | None, safety: float) -> Array:
    """Relative, for each entry."""
    if own is None or other is None:
        return np.array([np.inf])
    own = replace(own, error=0.0, blamed=None)
    return judged(own, [other], Comparison(safety, 0, 0))[0].bounds


def _companion(
    in_box: AdaptedAnswer[Solved] | FixedAnswer[Solved], cut: Cut, peer: Solved, sides: Array
) -> Solved | None:
    """The peer's solution, on a box that is trimmed on these sides."""
    job = in_box.job
    assert job.setup is not None and job.question is not None and job.draft is not None
    assert isinstance(peer.operators, MeshOperators)
    draft = replace(job.draft, base=cut.trimmed(job.draft.base, sides))
    try:
        layout = job.setup.layout(draft, job.question.places)
        is_alike = np.array_equal(layout.mesh.cells, peer.operators.mesh.cells)
        hints = peer.hints(peer) if is_alike else {}
        return cast(Solved, job.setup.solve(job.question, layout, peer.operators.order, **hints))
    except SolverError:
        return None
