"""The states and links of a chain, and fields on them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.field import Field
from ..errors import InputError, unknown
from ..linalg.arrays import Array, finite_array


class States:
    """Labels and their numbers. A label also answers to its text, so 3 and "3" are one state."""

    positions: Array | None = None  # of the sites of a diffusion's jump model ...
    volumes: Array | None = None  # ... and the space that each stands for

    def __init__(self, labels: Sequence[Any], links: Array) -> None:
        self.labels, self.links = labels, links

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {str(label): number for number, label in enumerate(self.labels)}

    def __contains__(self, label: Any) -> bool:
        return not isinstance(label, Field | np.ndarray | list) and str(label) in self._numbers

    def number(self, label: Any) -> int:
        if label not in self:
            raise unknown("state", label, self.labels[:20_000])
        return self._numbers[str(label)]

    def mask(self, states: Any) -> Array:
        """From one state, several, a mask, or a function of the label."""
        if callable(states):
            return np.array([bool(states(label)) for label in self.labels])
        if isinstance(states, np.ndarray) and states.dtype == bool and states.shape == (len(self),):
            return states
        several = np.iterable(states) and not isinstance(states, str) and states not in self
        mask = np.zeros(len(self), bool)
        mask[[self.number(label) for label in (states if several else [states])]] = True
        return mask

    def values(self, f: Any, name: str) -> Array:
        """A number for each state, from numbers, a mapping, a function of the label, or states."""
        if isinstance(f, Mapping):
            values = np.zeros(len(self))
            values[[self.number(label) for label in f]] = finite_array(name, list(f.values()))
            return values
        if callable(f):
            return finite_array(name, [f(label) for label in self.labels], True)
        if isinstance(f, float | complex):
            return finite_array(name, np.full(len(self), f), True)
        if isinstance(f, Field | np.ndarray | list | tuple) and f not in self:
            is_numeric = all(np.isscalar(x) and not isinstance(x, str) for x in f[:1000])
            if is_numeric and np.shape(f) == (len(self),):
                return finite_array(name, f, True)
            if is_numeric and np.asarray(f).dtype.kind not in "iu" and len(f):
                raise InputError(
                    f"{name} needs {len(self)} values, one for each state, not {len(f)}"
                )
        return self.mask(f).astype(float)


class ChainField(Field):
    """One number for each state or each link. Index it by number, or a state also by its name."""

    def __init__(self, values: Callable[[], Array], states: States, on_links: bool) -> None:
        super().__init__(values)
        self._states, self._on_links = states, on_links

    def _operand(self, other: Any) -> Array:
        if isinstance(other, Field):
            if not isinstance(other, ChainField) or other._on_links != self._on_links:
                raise InputError("these fields do not both live on the states, or on the links")
            other = other.values
        if np.shape(other) not in ((), self.values.shape):
            raise InputError(
                f"expected {len(self)} values, not an array of shape {np.shape(other)}"
            )
        return np.asarray(other)

    def inner(self, other: Any) -> Any:
        return (self.values.conj() * self._operand(other)).sum().item()

    def _map(self, function: Callable[[Array], Array], linear: bool) -> "ChainField":
        values = function(self.values)
        return ChainField(lambda: values, self._states, self._on_links)

    def _combine(
        self, function: Callable[[Array, Array], Array], other: Any, linear: bool
    ) -> "ChainField":
        return self._map(lambda values: function(values, self._operand(other)), linear)

    def __abs__(self) -> "ChainField":
        return self._map(np.abs, False)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __getitem__(self, index: Any) -> Any:
        named = isinstance(index, str) and not self._on_links
        return self.values[self._states.number(index) if named else index]

    def __repr__(self) -> str:
        where = "links" if self._on_links else "states"
        values = np.array2string(self.values, precision=6, threshold=12)
        return f"Field(on {len(self):,} {where}: {values})"
