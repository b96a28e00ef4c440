"""The factors f_k(t) of a drive H(t) = Σ f_k(t) H_k, as data: formulas, or a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import InputError
from ...expressions.expression import Expression
from ...linalg.arrays import Array
from ...values.value import Value

NODES = 24  # in each piece of a table: enough for a whole period of a smooth drive
TAIL = 4  # of its last coefficients, which stand for the error of a piece
NOISY = 1e-7  # relative: a smaller error that halving does not cut is the function's own noise
SHORTEST = 1e-13  # of the whole time: a piece that a jump lies in is halved no further
DEEP = 13  # halvings below the known knots, from which a piece is taken to hold a kink or a jump
MOST_DEEP = 150  # of such pieces: a few jumps' worth
MOST_PIECES = 20_000  # a drive that needs more is refused
SIGNALS = 6  # mixtures that stand for many factors, in the search for jumps and pulses


class Factors(Value, ABC):
    """These are functions of time alone."""

    @abstractmethod
    def __call__(self, times: Array) -> Array:
        """(times, factors)"""

    def signal(self) -> "Factors":
        """Cheap functions that change whenever any of these does."""
        return self

    @property
    def misfit(self) -> float:
        """The relative error with which they follow the user's functions."""
        return 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Formulas(Factors, tag="factors by formula"):
    """These are `expressions` in t, less their `offsets`."""

    expressions: list[Expression]
    offsets: Array

    def __call__(self, times: Array) -> Array:
        values = np.empty((len(times), len(self.expressions)))
        for column, expression in enumerate(self.expressions):
            values[:, column] = expression(times)
        return values - self.offsets


@dataclass(frozen=True, eq=False, repr=False)
class Table(Factors, tag="factors by table"):
    """These are Chebyshev series between the `edges`, as (pieces, degrees, factors)."""

    edges: Array
    coefficients: Array
    error: float

    @property
    def misfit(self) -> float:
        return self.error

    def __call__(self, times: Array) -> Array:
        pieces = np.searchsorted(self.edges[1:-1], times, "right")
        places = 2 * (times - self.edges[pieces]) / np.diff(self.edges)[pieces] - 1
        basis = np.cos(np.outer(np.arccos(places.clip(-1, 1)), np.arange(NODES)))
        values = np.empty((len(times), self.coefficients.shape[2]))
        order = np.argsort(pieces, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1):
            values[rows] = basis[rows] @ self.coefficients[pieces[rows[0]]]
        return values

    def signal(self) -> "Table":
        sizes = np.abs(self.coefficients).max(axis=(0, 1))
        mixing = np.random.default_rng(0).standard_normal((len(sizes), SIGNALS))
        mixing /= np.where(sizes > 0, sizes, 1)[:, None]
        return Table(self.edges, self.coefficients @ mixing, self.error)

    @property
    def times(self) -> Array:
        """Those at which it was sampled."""
        return np.concatenate([_nodes(*ends) for ends in pairwise(self.edges)])

    @property
    def samples(self) -> Array:
        """(times, factors): its values at those times."""
        return (_TO_VALUES @ self.coefficients).reshape(-1, self.coefficients.shape[2])


_POINTS = chebyshev.chebpts1(NODES)  # none is on an edge, where a function may jump
_TO_VALUES = chebyshev.chebvander(_POINTS, NODES - 1)
_TO_COEFFICIENTS = np.linalg.inv(_TO_VALUES)


def _nodes(start: float, end: float) -> Array:
    return start + (_POINTS + 1) * (end - start) / 2


def tabulate(
    evaluate: Callable[[Array], Array],
    edges: Sequence[float],
    accuracy: float,
    sizes: Callable[[Array], Array | float],
) -> Table:
    """Follow `evaluate`, from times (m,) to values (m, k), between the first and the last edge.

    No pulse may hide between two edges. The `accuracy` is relative to the `sizes` of the values in
    each piece.
    """
    waiting = [(start, end, 0, np.inf) for start, end in pairwise(edges)][::-1]
    ends = [edges[0]]
    pieces = []
    misfit = 0.0
    deep = 0
    while waiting:
        start, end, depth, before = waiting.pop()
        values = evaluate(_nodes(start, end))
        coefficients = _TO_COEFFICIENTS @ values
        tails = np.abs(coefficients[-TAIL:]).max(axis=0)
        error = float((tails / np.maximum(sizes(values), np.finfo(float).tiny)).max())
        is_noise = before / 3 < error < NOISY
        if error <= accuracy or is_noise or end - start < SHORTEST * edges[-1]:
            ends.append(end)
            pieces.append(coefficients)
            misfit += error * (end - start) / (edges[-1] - edges[0])
            continue
        middle = (start + end) / 2
        waiting += [(middle, end, depth + 1, error), (start, middle, depth + 1, error)]
        if depth >= DEEP:
            deep += 1
        if deep > MOST_DEEP:
            raise InputError(
                f"a coefficient has a jump or a kink that moves in time, as near t = {middle:.6g}, "
                "and no mesh can follow that; round it off, with tanh for instance"
            )
        if len(pieces) > MOST_PIECES:
            raise InputError(
                f"the drive changes too often to be followed beyond t = {start:.6g}; ask for "
                "earlier times, or for the periodic state"
            )
    return Table(np.array(ends), np.array(pieces), misfit)
