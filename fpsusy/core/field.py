"""Scalars and vectors, on a graph or a domain alike."""

import numbers
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..linalg.arrays import Array, frozen


class Field:
    """A scalar or vector field: a number for each state or link, or a function on a mesh.

    Fields add, subtract, multiply and divide, with each other and with numbers. `numpy.asarray`
    gives `values`. A field on a mesh is also called at points, and has `integral()`.
    """

    if TYPE_CHECKING:  # a field on a mesh is called, and one on a chain is indexed

        def __call__(self, points: Any) -> Any: ...
        def __getitem__(self, index: Any) -> Any: ...
        def __len__(self) -> int: ...
        def __abs__(self) -> "Field": ...
        def integral(self) -> Any: ...

    __array_priority__ = 100  # so that a NumPy number on the left leaves the arithmetic to us

    def __init__(self, values: Callable[[], Array]) -> None:
        self._compute = values

    @cached_property
    def _values(self) -> Array:
        return frozen(self._compute())

    @property
    def values(self) -> Array:
        """The numbers that define the field, read-only."""
        return self._values

    def inner(self, other: Any) -> Any:
        """<self, other>: the sum or the integral of conj(self) · other."""
        raise NotImplementedError

    def norm(self) -> float:
        """sqrt(<self, self>)."""
        return float(np.sqrt(abs(self.inner(self))))

    def _map(self, function: Callable[[Array], Array], linear: bool) -> Any:
        """Apply a function to the values. A linear one keeps the field in its space."""
        raise NotImplementedError

    def _combine(self, function: Callable[[Array, Array], Array], other: Any, linear: bool) -> Any:
        raise NotImplementedError

    @property
    def real(self) -> Any:
        """The real part, as a field."""
        return self._map(np.real, True)

    @property
    def imag(self) -> Any:
        """The imaginary part, as a field."""
        return self._map(np.imag, True)

    def conj(self) -> Any:
        """The complex conjugate, as a field."""
        return self._map(np.conj, True)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __add__(self, other: Any) -> Any:
        return self._combine(operator.add, other, True)

    def __sub__(self, other: Any) -> Any:
        return self._combine(operator.sub, other, True)

    def __rsub__(self, other: Any) -> Any:
        return -(self - other)

    def __neg__(self) -> Any:
        return self._map(operator.neg, True)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, numbers.Number):
            return self._map(lambda values: values * np.asarray(other), True)
        return self._combine(operator.mul, other, False)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, numbers.Number):
            return self._map(lambda values: values / np.asarray(other), True)
        return self._combine(operator.truediv, other, False)

    def __rtruediv__(self, other: Any) -> Any:
        return self._combine(lambda a, b: b / a, other, False)

    def __pow__(self, exponent: float) -> Any:
        return self._map(lambda values: values**exponent, False)

    __radd__, __rmul__ = __add__, __mul__


class Fields(Sequence[Any]):
    """A read-only list of fields, each made on first use."""

    def __init__(self, count: int, make: Callable[[int], Any]) -> None:
        self._count, self._make = count, make
        self._made: dict[int, Field] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        if chosen not in self._made:
            self._made[chosen] = self._make(chosen)
        return self._made[chosen]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array([field.values for field in self], dtype)

    def __repr__(self) -> str:
        return f"<{self._count} fields>"
