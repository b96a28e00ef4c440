"""A number that a user reads, seen as a goal: its value, its scale, and where its error arises."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..linalg.arrays import Array

ROUND_OFF = 1e-12  # relative: what no solve improves on
CURVE_DEPTH = 1e-3  # of its largest value: a curve is relative to itself down to here
CANCELLED = 0.1  # of the mean of the moduli: a mean is relative to itself down to here
Solved = TypeVar("Solved")


@dataclass(frozen=True, eq=False)
class Reading:
    """The numbers that one solution gives for a goal.

    Their errors are relative to `scale`. A value that cannot be told from zero has no relative
    error; it is measured against `terms`, the size of what cancels in it, where that is given.
    `error` is the relative error that a comparison of orders would not show. `blamed` marks
    cells that must be refined before the values can be believed at all.
    """

    values: Array
    scale: Array | float
    terms: Array | float | None = None
    error: Array | float = ROUND_OFF
    blamed: Array | None = None

    @classmethod
    def of(cls, values: Array | float, error: Array | float = ROUND_OFF) -> "Reading":
        """Numbers that are each relative to itself."""
        values = np.atleast_1d(values)
        return cls(values, np.abs(values), error=error)

    def distance(self, other: "Reading") -> Array:
        """How far another solution's values are from these, in the units of `scale`."""
        same = (self.values == other.values) | (np.isnan(self.values) & np.isnan(other.values))
        with np.errstate(invalid="ignore"):  # a time that is infinite in both
            return np.where(same, 0, np.abs(self.values - other.values))


@dataclass(frozen=True, eq=False)
class Shape(Reading):
    """A whole field, as samples times their volumes. Its distance is the square of that in L1,
    because smooth means converge twice as fast as the field does.
    """

    summed: Callable[[Array], Array] = np.asarray  # over the MPI ranks that share the samples

    def distance(self, other: Reading) -> Array:
        apart = self.summed(np.abs(self.values - other.values).sum(axis=-1))
        sizes = curve_scale(self.summed(np.abs(self.values).sum(axis=-1)))
        return (apart / np.maximum(sizes, np.finfo(float).tiny)) ** 2


def curve_scale(values: Array) -> Array:
    sizes = np.abs(values)
    return np.maximum(sizes, CURVE_DEPTH * sizes.max(initial=0))


def mean_reading(values: Array, moduli: Array, error: float) -> Reading:
    """For one mean, or for a curve of them, given the means of the observable's modulus."""
    scale = np.maximum(curve_scale(values), CANCELLED * moduli)
    relative = (error + ROUND_OFF) * moduli / np.maximum(scale, np.finfo(float).tiny)
    return Reading(values, scale, np.maximum(moduli, scale), relative)


class Pair(NamedTuple):
    """A density and the observable that is adjoint to it for a goal. In each cell, the error of
    the goal is the product of their two errors.
    """

    density: Array
    observable: Array


@dataclass(frozen=True, eq=False)
class Goal(Generic[Solved]):
    """One question to a solution. `pairs` is asked about the entry whose error is too large.

    Where a reading is dear, `sketches` gives ever better values for much less, to check it with.
    """

    name: str
    read: Callable[[Solved], Reading]
    pairs: Callable[[Solved, int], list[Pair]]
    points: Array | None = None  # at which it reads a field
    start: object = None  # from which it follows a density
    sketches: Callable[[Solved], Iterator[Array]] | None = None
    is_trace: bool = False  # an integral along a curve or over a surface
