"""One point of a sweep: its process, which starts from a neighbour's meshes, and its numbers."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ..adapt.warm import Hints, hint_from, takes_hints, warm_answer
from ..core.answer import Answer
from ..core.solution import Question
from ..diffusion import refusals
from ..diffusion.process import Diffusion
from ..jump.process import JumpProcess
from ..linalg.arrays import Array, frozen
from ..values.value import cached
from .bounded import Bounded

Process = Diffusion | JumpProcess
Values = Mapping[str, float]  # of the parameters
PROBES = 200  # points at which the coefficients are compared from one process to the next
SUMS = 3  # one alone could miss a change by chance
KEPT_WEIGHTS = 4  # sizes of coefficient: a scalar, a vector, a tensor and one to spare
PROBED_TIMES = (0.13, 0.47, 0.81)  # in periods


@dataclass
class Point:
    """A point has `numbers` by the name of their column, and may have a `failure` as well."""

    numbers: dict[str, Bounded] = field(default_factory=dict)
    failure: Exception | None = None
    doubts: list[str] = field(default_factory=list)
    is_solved: bool = True


@dataclass(frozen=True)
class Family:
    """A family has a process for any values of the parameters, and a question to each."""

    pose: Callable[[Values], Process]
    ask: Callable[[Process, Values], Point]
    tol: float | None  # of the points between the solved ones; None if all must be solved


@dataclass
class Trail:
    """These are the hints that a process was given, and those that it leaves."""

    given: Hints = field(default_factory=dict)
    left: Hints = field(default_factory=dict)
    asked: Counter[str] = field(default_factory=Counter)


class WarmDiffusion(Diffusion):
    """A diffusion whose n-th question of each kind starts where its neighbour's ended."""

    @classmethod
    def like(cls, process: Diffusion, hints: Hints, tol: float | None = None) -> Self:
        settings = process.settings if tol is None else replace(process.settings, tol=tol)
        warm = cls.of(process.model, settings)
        warm.trail.given = hints
        return warm

    @cached
    def trail(self) -> Trail:
        return Trail()

    def answer(self, question: Question) -> Answer[Any]:
        setup = self.setup
        if not takes_hints(setup, question):
            return super().answer(question)
        if question.analysis == "steady solution":  # it is asked for again and again
            return setup.remember("hinted steady answer", lambda: self._hinted(question))
        return self._hinted(question)

    def _hinted(self, question: Question) -> Answer[Any]:
        trail = self.trail
        key = question.analysis, trail.asked[question.analysis]
        trail.asked[question.analysis] += 1
        hint = trail.given.get(key)
        refusals.require_meaning(self.setup.model, self.settings, question)
        found = None if hint is None else warm_answer(self.setup, question, hint)
        if found is None:
            hint = None
            found = super().answer(question)
        following = hint_from(self.setup, found, hint)
        if following is not None:
            trail.left[key] = following
        return found


@lru_cache(maxsize=KEPT_WEIGHTS)
def _weights(count: int) -> Array:
    return frozen(np.random.default_rng(0).random((SUMS, count)) - 0.5)


def digest_of(process: Diffusion, x: Array) -> Array:
    """A few sums over the points x for each coefficient, with fixed random weights."""
    model = process.model
    times = (model.period or 1.0) * np.array(PROBED_TIMES if model.depends_on_time else [0])
    sums = []
    for function in model.all_functions:
        values = np.ravel([function.at_time(t).unchecked(x) for t in times])
        sums.append(_weights(len(values)) @ np.where(np.isfinite(values), values, 0))
    return np.array(sums)
