"""Numbers that carry their bounds, and the trees of them that a summary is made from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..core.answer import with_ratio
from ..core.goals import ROUND_OFF

Tree: TypeAlias = dict[str, Any]  # a summary, or a branch of one, whose keys settle the types
Numbers: TypeAlias = Any  # a number or an array, as the reading that gave it settles


@dataclass(frozen=True)
class Bounded:
    """A number or an array, whose error is at most `bound` times the larger of itself and `scale`.

    The bound is None if it is not known.
    """

    value: Numbers
    bound: Numbers = None
    scale: Numbers = 0.0

    @classmethod
    def exact(cls, value: Numbers) -> "Bounded":
        """For what has no error but round-off."""
        return cls(value, ROUND_OFF)

    @classmethod
    def read(cls, read: Callable[..., Numbers], *arguments: object) -> "Bounded":
        """What `read(*arguments)` takes from a result."""
        value, bound, ratio = with_ratio(read, *arguments)
        return cls(value, bound, np.where(ratio > 1 + ROUND_OFF, ratio * np.abs(value), 0)[()])

    @classmethod
    def stacked(cls, numbers: list["Bounded"]) -> "Bounded":
        bounds = [number.bound for number in numbers]
        return cls(
            np.array([number.value for number in numbers]),
            None if None in bounds else np.array(bounds),
            np.array([number.scale for number in numbers]),
        )

    @property
    def size(self) -> Numbers:
        """What the bound is relative to."""
        return np.maximum(np.abs(self.value), self.scale)

    def times(self, factor: float) -> "Bounded":
        return replace(self, value=self.value * factor, scale=self.scale * abs(factor))

    def entries(self) -> list["Bounded"]:
        """One for each number."""
        bounds = np.array(None) if self.bound is None else self.bound
        return [Bounded(*entry) for entry in np.broadcast(self.value, bounds, self.scale)]


def _pruned(tree: Mapping[str, object], take: Callable[[Bounded], object]) -> Tree:
    """What `take` makes of each bounded number, leaving out None and empty branches."""
    found: Tree = {}
    for key, entry in tree.items():
        if isinstance(entry, Mapping):
            found[key] = _pruned(entry, take) or None
        elif isinstance(entry, Bounded):
            found[key] = take(entry)
    return {key: entry for key, entry in found.items() if entry is not None}


def _values(tree: Mapping[str, object]) -> Tree:
    values = dict(tree)
    for key, entry in tree.items():
        if isinstance(entry, Mapping):
            values[key] = _values(entry)
        elif isinstance(entry, Bounded):
            values[key] = entry.value
    return values


def _bounds(number: Bounded) -> Numbers | None:
    return None if number.bound is None else np.broadcast_to(number.bound, np.shape(number.value))


def _larger_scale(number: Bounded) -> Numbers | None:
    return number.size if np.any(number.scale > np.abs(number.value)) else None


def with_errors(tree: Mapping[str, object]) -> Tree:
    """The plain values. Their bounds are mirrored in `errors`, and in `scales` what those are
    relative to, where that is not the number itself.
    """
    mirrors = {"errors": _pruned(tree, _bounds), "scales": _pruned(tree, _larger_scale)}
    return _values(tree) | mirrors


def flattened(tree: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Bounded]]:
    """Each single bounded number, with a name such as `passage.survival[2]`."""
    for key, entry in tree.items():
        name = f"{prefix}{key}"
        if isinstance(entry, Mapping):
            yield from flattened(entry, f"{name}.")
        elif isinstance(entry, Bounded) and np.ndim(entry.value):
            yield from ((f"{name}[{n}]", number) for n, number in enumerate(entry.entries()))
        elif isinstance(entry, Bounded):
            yield name, entry
