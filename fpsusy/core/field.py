"""Scalars and vectors, on a graph or a domain alike."""

import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..linalg.arrays import Array, frozen
from ..values.value import Value

if TYPE_CHECKING:
    from .answer import Answer
    from .solution import Solution

Operand: TypeAlias = "Field | ArrayLike"
Unary: TypeAlias = Callable[[Array], Array]
Binary: TypeAlias = Callable[[Array, Array], Array]
Step: TypeAlias = Callable[[Any, Any], "Field"]  # (solution, its field) -> a field made from it
Item = TypeVar("Item")

AS_NEAR = 10  # times the least distance, which is about the error of the other solution
SAME_VALUE = 1e-9  # relative: the copies of a degenerate value differ by no more


@dataclass(frozen=True, eq=False)
class Lineage:
    """How a field was made from an answer, so that it can be made again from another solution."""

    answer: "Answer[Any]"
    name: str
    index: int = 0
    parameters: Mapping[str, object] = field(default_factory=dict)  # for expressions about it
    steps: tuple[Step, ...] = ()

    def then(self, step: Step) -> "Lineage":
        return replace(self, steps=(*self.steps, step))

    def in_solution(self, solution: "Solution") -> "Field":
        made = solution.field(self.name, self.index, self.answer.solution)
        for step in self.steps:
            made = step(solution, made)
        return made

    def checked_field(self) -> "Field":
        """The answer's own field, which checks the numbers that are read from it."""
        return self.in_solution(self.answer.solution).descended(self)


class Field(Value):
    """A scalar or vector field: a number for each state or link, or a function on a mesh.

    Fields add, subtract, multiply and divide, with each other and with numbers. `numpy.asarray`
    gives `values`. A field on a mesh is also called at points, and has `integral()`.

    >>> import fpsusy as fp
    >>> p = fp.ring([1], [0.3]).steady().density
    >>> print(round((3 * p).norm() ** 2, 12))
    3.0
    """

    if TYPE_CHECKING:  # a field on a mesh is called, and one on a chain is indexed

        def __call__(self, points: ArrayLike) -> Array: ...
        def unchecked(self, points: Array) -> Array: ...
        def __getitem__(self, index: object) -> float: ...
        def __len__(self) -> int: ...
        def __abs__(self) -> "Field": ...
        def integral(self) -> Any: ...

    __array_priority__ = 100  # so that a NumPy number on the left leaves the arithmetic to us

    def __init__(self, values: Callable[[], Array]) -> None:
        self._compute = values

    @property
    def values(self) -> Array:
        """The numbers that define the field, read-only."""
        return frozen(self._compute())

    def inner(self, other: Operand) -> complex:
        """<self, other>: the sum or the integral of conj(self) · other."""
        raise NotImplementedError

    def norm(self) -> float:
        """sqrt(<self, self>).

        >>> import fpsusy as fp
        >>> print(round(fp.ring([1], [0.3]).steady().density.norm() ** 2, 6))
        0.333333
        """
        return float(np.sqrt(abs(self.inner(self))))

    def mapped(self, function: Unary, linear: bool) -> Self:
        """Apply a function to the values. A linear one keeps the field in its space."""
        raise NotImplementedError

    def combined(self, function: Binary, other: Operand, linear: bool) -> Self:
        raise NotImplementedError

    def descended(self, lineage: Lineage) -> Self:
        """The same field, knowing where it came from. Only an approximate one needs to."""
        return self

    def as_positive(self) -> Self:
        """The same field, known not to change sign: a small value of it is no cancellation."""
        return self

    def as_part_of(self, whole: "Field") -> Self:
        """The same field, whose error is judged against `whole` where it vanishes."""
        return self

    def quotient(self, divisor: "Field") -> Self:
        """self / divisor, and NaN where both vanish."""
        return self.combined(_quotient, divisor, False).as_positive()

    @property
    def real(self) -> Self:
        """The real part, as a field."""
        return self.mapped(np.real, True)

    @property
    def imag(self) -> Self:
        """The imaginary part, as a field."""
        return self.mapped(np.imag, True)

    def conj(self) -> Self:
        """The complex conjugate, as a field.

        >>> import fpsusy as fp
        >>> print((3j * fp.ring([1], [0.3]).steady().density).conj().imag)
        Field(on 3 states: [-1. -1. -1.])
        """
        return self.mapped(np.conj, True)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __add__(self, other: Operand) -> Self:
        return self.combined(operator.add, other, True)

    def __sub__(self, other: Operand) -> Self:
        return self.combined(operator.sub, other, True)

    def __rsub__(self, other: Operand) -> Self:
        return -(self - other)

    def __neg__(self) -> Self:
        return self.mapped(operator.neg, True)

    def __mul__(self, other: Operand) -> Self:
        if isinstance(other, numbers.Number):
            return self.mapped(partial(np.multiply, np.asarray(other)), True)
        return self.combined(operator.mul, other, False)

    def __truediv__(self, other: Operand) -> Self:
        if isinstance(other, numbers.Number):
            return self.mapped(partial(_divided_by, np.asarray(other)), True)
        return self.combined(operator.truediv, other, False)

    def __rtruediv__(self, other: Operand) -> Self:
        return self.combined(_divided_by, other, False)

    def __pow__(self, exponent: float) -> Self:
        return self.mapped(partial(_raised_to, exponent), False)

    __radd__ = __add__
    __rmul__ = __mul__


def _divided_by(divisor: Array, values: Array) -> Array:
    return values / divisor


def _quotient(values: Array, divisor: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return values / divisor


def _raised_to(exponent: float, values: Array) -> Array:
    return values**exponent


class LazyList(Sequence[Item], Generic[Item]):
    """A read-only list, of fields for instance, whose items are each made on first use."""

    def __init__(self, count: int, make: Callable[[int], Item]) -> None:
        self._count = count
        self._make = make
        self._made: dict[int, Item] = {}

    def __len__(self) -> int:
        return self._count

    if TYPE_CHECKING:  # `typing` would keep these for ever, and basix then reports a leak at exit

        @overload
        def __getitem__(self, index: int) -> Item: ...

        @overload
        def __getitem__(self, index: slice) -> list[Item]: ...

    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        chosen = range(self._count)[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        if chosen not in self._made:
            self._made[chosen] = self._make(chosen)
        return self._made[chosen]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array([np.asarray(item) for item in self], dtype)

    def __repr__(self) -> str:
        return f"<{self._count} fields>"


def alignment(like: Field, candidates: Sequence[Field]) -> Array:
    """The unit vector c for which Σ c_n candidates[n] is nearest to a multiple of `like`."""
    gram = np.array([[a.inner(b) for b in candidates] for a in candidates])
    overlaps = np.array([candidate.inner(like) for candidate in candidates])
    mixture = np.linalg.lstsq(gram, overlaps, rcond=None)[0]
    return mixture / (np.linalg.norm(mixture) or 1)


def near_values(values: Array, wanted: complex) -> Array:
    """The entries that another solution could not tell apart from the nearest to `wanted`."""
    distances = np.abs(values - wanted)
    return np.flatnonzero(distances <= AS_NEAR * distances.min() + SAME_VALUE * abs(wanted))
