"""What an analysis finds on one set of operators, and the question that asks for it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from ..linalg.arrays import Array
from ..values.value import SAVED_CLASSES, Value
from .field import Field
from .goals import Goal, Pair
from .operators import Operators


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Value):
    """Arrays and their operators. Nothing here is checked against a tolerance, or warns."""

    # What a discretisation must know of the analysis before its first solve.
    USES_FORCE: ClassVar[bool] = True  # and not the domain alone
    USES_TAILS: ClassVar[bool] = False  # it is read where the steady state has no weight
    USES_PATHS: ClassVar[bool] = False  # it rests on the rates of hops between wells
    USES_STEADY_MESH: ClassVar[bool] = False  # it is algebra on the operators of the steady state

    operators: Operators
    doubts: tuple[str, ...] = field(default=(), kw_only=True)
    # Signs of coarse cells, which need no mention where the error has a bound.
    symptoms: tuple[str, ...] = field(default=(), kw_only=True)
    # Where it rests on a steady state with pinned wells: the probabilities of all but the first.
    # And the cells through which the discretisation may leak past a barrier.
    lesser_shares: tuple[float, ...] = field(default=(), kw_only=True)
    leaks: Array | None = field(default=None, kw_only=True)

    solve: ClassVar[Callable[..., "Solution"]]  # (operators, *masks of places, **arguments)

    def hints(self, below: Self | None, is_fine: bool = False) -> dict[str, object]:
        """Further arguments of `solve` that save work at the next order, given any solution at the
        last. An order `is_fine` if it is above the lowest that a climb would begin with.
        """
        return {}

    def all_leaks(self) -> Array | None:
        """The `leaks`, or any that take further work to find."""
        return self.leaks

    def owed(self) -> list[Goal[Self]]:
        """The goals that must be met before the result is given."""
        raise NotImplementedError

    def field(self, name: str, index: int, like: Self) -> Field:
        """One of its fields. Where a sign or a basis is free, it is that of `like`."""
        raise NotImplementedError

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        """For the values of that field at these points, or for the field as a whole."""
        raise NotImplementedError

    def field_error(self, name: str) -> float:
        """The relative error in that field which all orders share."""
        return 0.0

    def doubtful(self, points: Array) -> Array | None:
        """The cells, if any, that are too steep for values at these points to be believed."""
        return self.operators.steep_at(points)

    def checks(self) -> dict[str, float]:
        """Relative errors in the identities that it must satisfy."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Question(Value, tag="question"):
    """An analysis, by the tag of its solution, with its arguments and the places that absorb."""

    analysis: str
    arguments: dict[str, Any] = field(default_factory=dict)
    places: tuple[Any, ...] = ()

    @property
    def kind(self) -> type[Solution]:
        kind = SAVED_CLASSES[self.analysis]
        assert issubclass(kind, Solution)
        return kind

    def solve(self, operators: Operators, *masks: Array, **hints: object) -> Solution:
        """`masks` mark the unknowns in each of the places."""
        return self.kind.solve(operators, *masks, **self.arguments, **hints)


def relative(error: float, scale: float) -> float:
    return float(error / scale) if error else 0.0
