"""Interval arithmetic: bounds on every step of a program over whole boxes of its variables.

Samples can miss a narrow feature, and bounds cannot. They may be too wide, and ignore round-off.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array
from .operations import COMPARISONS, OPERATIONS, Numbers
from .program import Program, Step


class Interval(NamedTuple):
    """These are lower and upper bounds, one pair for each box."""

    low: Numbers
    high: Numbers

    @property
    def moduli(self) -> "Interval":
        least = np.maximum(np.maximum(self.low, np.negative(self.high)), 0)
        return Interval(least, np.maximum(np.abs(self.low), np.abs(self.high)))

    @property
    def has_zero(self) -> Array:
        return np.asarray((self.low <= 0) & (self.high >= 0))


EVERYTHING = Interval(-np.inf, np.inf)
# Functions that only rise or only fall, each with its domain.
_MONOTONE = dict.fromkeys(
    ("negative", "exp", "sinh", "tanh", "atan", "asinh", "erf", "sign"), EVERYTHING
)
_MONOTONE |= dict.fromkeys(("log", "log2", "log10", "sqrt"), Interval(0, np.inf))
_MONOTONE |= dict.fromkeys(("asin", "acos", "atanh"), Interval(-1, 1))
_MONOTONE["acosh"] = Interval(1, np.inf)


def enclose(program: Program, variables: Sequence[Interval]) -> list[Interval]:
    """Bounds on each step, from bounds on each variable."""
    bounds = list(variables[: len(program.variables)])
    with np.errstate(all="ignore"):
        for step in program.steps[len(bounds) :]:
            if step.name == "number" and not step.operands:
                bounds.append(Interval(step.number, step.number))
                continue
            low, high = _bound(step, [bounds[i] for i in step.operands])
            bounds.append(Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf)))  # NaN: unknown
    return bounds


def _hull(*values: Numbers) -> Interval:
    every = np.broadcast_arrays(*values)
    return Interval(np.fmin.reduce(every), np.fmax.reduce(every))


def _corners(function: Callable[..., Numbers], a: Interval, b: Interval) -> Interval:
    """Of a function that is monotone in each argument while the other is held."""
    return _hull(*(function(x, y) for x in a for y in b))


def _unless(unknown: Array, bounds: Interval) -> Interval:
    return Interval(np.where(unknown, -np.inf, bounds.low), np.where(unknown, np.inf, bounds.high))


def _passes(a: Interval, place: float, period: float) -> Array:
    """Whether the interval holds this place, or one that is whole periods away."""
    return np.asarray(np.floor((a.high - place) / period) >= (a.low - place) / period)


def _truth(a: Interval) -> Interval:
    return Interval(np.where(a.has_zero, 0.0, 1.0), np.where(a.moduli.high > 0, 1.0, 0.0))


def _bound(step: Step, arguments: list[Interval]) -> Interval:
    if step.table is not None:
        return EVERYTHING
    name = step.name
    function = OPERATIONS[name].function
    a = arguments[0]
    if name in _MONOTONE:
        return _hull(*(function(np.clip(end, *_MONOTONE[name])) for end in a))
    if name in ("abs", "cosh"):
        return _hull(*map(function, a.moduli))
    if name in ("sin", "cos"):
        top = np.pi / 2 if name == "sin" else 0
        low, high = _hull(*map(function, a))
        low = np.where(_passes(a, top + np.pi, 2 * np.pi), -1, low)
        return Interval(low, np.where(_passes(a, top, 2 * np.pi), 1, high))
    if name == "tan":
        return _unless(_passes(a, np.pi / 2, np.pi), _hull(*map(function, a)))
    if name == "not":
        return _hull(*map(function, _truth(a)))
    b = arguments[1]
    if name == "hypot" or (name == "*" and step.operands[0] == step.operands[1]):
        return _corners(function, a.moduli, b.moduli)
    if name in ("+", "-", "*", "min", "max", *COMPARISONS):
        return _corners(function, a, b)
    if name in ("and", "or"):
        return _corners(function, _truth(a), _truth(b))
    if name == "/":
        return _unless(b.has_zero, _corners(function, a, b))
    if name == "pow":
        return _power(a, b)
    if name == "where":
        return _hull(
            *(np.where(c, *ends) for c in _truth(a) for ends in zip(b, arguments[2], strict=True))
        )
    # atan2 is monotone in each argument, off its cut along the negative axis.
    low, high = _corners(function, a, b)
    is_cut = a.has_zero & (b.low <= 0)
    return Interval(np.where(is_cut, -np.pi, low), np.where(is_cut, np.pi, high))


def _power(base: Interval, exponent: Interval) -> Interval:
    n = exponent.low
    if np.ndim(n) or np.ndim(exponent.high) or n != exponent.high:
        is_signed = np.asarray(base.low < 0)
        return _unless(is_signed, _corners(np.power, base, exponent))
    if n % 1:
        return _hull(*(np.power(np.maximum(end, 0.0), n) for end in base))
    if n % 2 == 0:
        return _hull(*(np.power(end, n) for end in base.moduli))
    return _unless(base.has_zero & (n < 0), _hull(*(np.power(end, n) for end in base)))
