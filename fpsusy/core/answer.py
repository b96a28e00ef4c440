"""A solution with the means to vouch for each number that is read from it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import doubt
from ..linalg.arrays import Array
from ..values.value import Value, cached
from .goals import Goal, Reading
from .solution import Solution
from .turns import solving

DOUBTFUL = 0.02  # the relative error above which a number warns, though no tol was given
NOISE = 1e-13  # of the terms that cancel: a smaller value is round-off
Solved = TypeVar("Solved", bound=Solution)
Number = TypeVar("Number")

_wanted_bounds: ContextVar[list[Array] | None] = ContextVar("wanted_bounds", default=None)


class Measured(NamedTuple):
    """A reading, and a relative bound for each of its entries."""

    reading: Reading
    bounds: Array

    @property
    def worst(self) -> float:
        return float(self.bounds.max(initial=0))

    @property
    def with_ratios(self) -> Array:
        """(2, entries): the bounds, and what each is relative to, over the modulus of its value."""
        reading = self.reading
        scale = reading.scale
        if np.shape(reading.values) != self.bounds.shape:  # a whole field
            return np.array([self.bounds, np.ones(len(self.bounds))])
        if reading.terms is not None:
            is_noise = np.abs(reading.values) <= NOISE * reading.terms
            scale = np.where(is_noise, np.maximum(scale, reading.terms), scale)
        with np.errstate(all="ignore"):
            ratios = scale / np.abs(reading.values)
        return np.array([self.bounds, np.where(np.isfinite(ratios), ratios, 1)])


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Value, Generic[Solved], tag="answer"):
    """The answer of a process that needs no discretisation, whose only error is the solver's."""

    solution: Solved

    @property
    def tolerance(self) -> float | None:
        """None where the user has chosen the discretisation, and nothing is checked unasked."""
        return DOUBTFUL

    @property
    def is_judged(self) -> bool:
        """Whether the estimate is known already; then a large one has had its warning."""
        return "_owed" in self.__dict__

    @property
    def is_watching(self) -> bool:
        """Whether a number that is read now will be checked."""
        return self.tolerance is not None or _wanted_bounds.get() is not None

    def measure(self, goal: Goal[Solved]) -> Measured:
        reading = goal.read(self.solution)
        return Measured(reading, np.zeros(len(reading.values)) + reading.error)

    def improved(self, goal: Goal[Solved], missed: Measured) -> tuple[Measured, str]:
        """The best that a new solve gives for this goal, and what to say if that is not enough."""
        return missed, "the rates span too many decades for double precision"

    @cached
    def _owed(self) -> dict[str, Measured]:
        with solving():
            return {goal.name: self.measure(goal) for goal in self.solution.owed()}

    def know(self, owed: dict[str, Measured]) -> None:
        """Take the measures of the owed goals from the solve, which has just made them."""
        self.__dict__["_owed"] = owed

    @property
    def estimate(self) -> float:
        """The largest bound of the goals that were owed."""
        return max((measured.worst for measured in self._owed.values()), default=0.0)

    def doubts(self) -> tuple[str, ...]:
        """What to say as the answer is given."""
        return *self.solution.doubts, *self.solution.symptoms

    def note_bounds(self, goal: Goal[Solved], leading_zeros: int = 0) -> None:
        """Pass on the bounds of an owed goal, if a caller wants them."""
        wanted = _wanted_bounds.get()
        if wanted is not None:
            wanted.append(np.pad(self._owed[goal.name].with_ratios, ((0, 0), (leading_zeros, 0))))

    def read_owed(self, goal: Goal[Solved]) -> Array:
        """The values of a goal that was judged with the solve."""
        with solving():
            values = goal.read(self.solution).values
        self.note_bounds(goal)
        return values

    def read(self, goal: Goal[Solved]) -> Array:
        """The values of a goal: within the tolerance, from a new solve if need be, or with a
        warning. The answer itself stays as it is.
        """
        wanted = _wanted_bounds.get()
        with solving():
            if not self.is_watching:
                return goal.read(self.solution).values
            measured = self.measure(goal)
            if self.tolerance is not None and not measured.worst <= self.tolerance:
                measured, reason = self.improved(goal, measured)
                if not measured.worst <= self.tolerance:
                    doubt(f"{goal.name} {show_bound(measured.worst)}: {reason}")
        if wanted is not None:
            wanted.append(measured.with_ratios)
        return measured.reading.values


def show_bound(bound: float) -> str:
    """Rounded up, so that what is printed is a bound too."""
    if not bound < np.inf:
        return "may be wrong altogether, with an unbounded error (inf)"
    return f"has a relative error of at most {1.05 * bound:.1e}"


@contextmanager
def _noting_bounds() -> Iterator[list[Array]]:
    bounds: list[Array] = []
    token = _wanted_bounds.set(bounds)
    try:
        yield bounds
    finally:
        _wanted_bounds.reset(token)


def with_bound(read: Callable[..., Number], *arguments: object) -> tuple[Number, Any]:
    """A number from a result, and a bound on its relative error.

    `read(*arguments)` reads one number or one array. The bound is a float, or an array of the
    same shape. If it reads several, the bound is the largest of theirs; if it reads nothing that
    has a bound of its own, such as a field's `values`, the bound is None.

    >>> import fpsusy as fp
    >>> steady = fp.Diffusion(fp.box([-6], [6]), ["-x"], tol=1e-6).steady()
    >>> tail, bound = fp.with_bound(steady.mean, "x > 2")
    >>> print(round(tail, 6), bound < 1e-6)
    0.02275 True
    """
    return with_ratio(read, *arguments)[:2]


def with_ratio(read: Callable[..., Number], *arguments: object) -> tuple[Number, Any, Any]:
    """As `with_bound`; and what the bound is relative to, over the number itself. That is above 1
    where terms cancel. If several numbers were read, it is given as 1.
    """
    with _noting_bounds() as noted:
        value = read(*arguments)
    if not noted:
        return value, None, 1.0
    shape = np.shape(value) if len(noted) == 1 else ()  # type: ignore[call-overload]
    if len(noted) == 1 and noted[0][0].size == math.prod(shape):
        bounds, ratios = noted[0].reshape(2, *shape)
        return value, bounds if shape else float(bounds), ratios
    return value, max(float(bounds.max(initial=0)) for bounds, _ in noted), 1.0
