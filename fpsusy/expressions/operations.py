"""The operations of an expression, each with its partial derivatives."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from ..linalg.arrays import Array

Numbers: TypeAlias = Array | np.float64 | float
Formula: TypeAlias = Callable[..., Numbers]

PRODUCT_POWERS = range(3, 13)  # pow() is some twenty times slower than so few products


class Operation(NamedTuple):
    """A function, and its partial derivatives, which take its arguments and then its value."""

    function: Formula
    partials: Sequence[Formula] = ()  # none if it is piecewise constant


@runtime_checkable
class Table(Protocol):
    """A tabulated scalar function, which an expression may use by name."""

    @property
    def dim(self) -> int: ...

    @property
    def spacings(self) -> Sequence[float]:
        """Along each axis, the least distance over which it can change."""

    def interpolate(self, coordinates: Sequence[Numbers], along: int | None = None) -> Array:
        """The values, or their derivative along one axis; NaN where the table has none."""

    def fault(self, point: Array) -> str:
        """Why there is no value at this point."""


def _power(base: Numbers, exponent: Numbers) -> Numbers:
    if np.ndim(exponent) == 0 and exponent in PRODUCT_POWERS:
        half = _power(base, exponent // 2)
        return half * half * base if exponent % 2 else half * half
    return base**exponent


def _erf(argument: Numbers) -> Numbers:
    from scipy.special import erf  # it takes 4 MB, and is seldom needed

    return erf(argument)


def _indicator(test: Formula) -> Formula:
    """One where the test holds, and zero elsewhere."""
    return lambda *arguments: np.multiply(test(*arguments), 1.0)


FUNCTIONS = {
    "sin": Operation(np.sin, [lambda a, f: np.cos(a)]),
    "cos": Operation(np.cos, [lambda a, f: -np.sin(a)]),
    "tan": Operation(np.tan, [lambda a, f: 1 + f * f]),
    "sinh": Operation(np.sinh, [lambda a, f: np.cosh(a)]),
    "cosh": Operation(np.cosh, [lambda a, f: np.sinh(a)]),
    "tanh": Operation(np.tanh, [lambda a, f: 1 - f * f]),
    "asin": Operation(np.arcsin, [lambda a, f: 1 / np.sqrt(1 - a * a)]),
    "acos": Operation(np.arccos, [lambda a, f: -1 / np.sqrt(1 - a * a)]),
    "atan": Operation(np.arctan, [lambda a, f: 1 / (1 + a * a)]),
    "asinh": Operation(np.arcsinh, [lambda a, f: 1 / np.sqrt(a * a + 1)]),
    "acosh": Operation(np.arccosh, [lambda a, f: 1 / np.sqrt(a * a - 1)]),
    "atanh": Operation(np.arctanh, [lambda a, f: 1 / (1 - a * a)]),
    "exp": Operation(np.exp, [lambda a, f: f]),
    "log": Operation(np.log, [lambda a, f: 1 / a]),
    "log2": Operation(np.log2, [lambda a, f: 1 / (a * math.log(2))]),
    "log10": Operation(np.log10, [lambda a, f: 1 / (a * math.log(10))]),
    "sqrt": Operation(np.sqrt, [lambda a, f: 0.5 / f]),
    "erf": Operation(_erf, [lambda a, f: np.exp(-a * a) * 2 / math.sqrt(math.pi)]),
    "abs": Operation(np.abs, [lambda a, f: np.sign(a)]),
    "sign": Operation(np.sign, [lambda a, f: 0.0]),
    "atan2": Operation(
        np.arctan2,
        [lambda a, b, f: b / (a * a + b * b), lambda a, b, f: -a / (a * a + b * b)],
    ),
    "hypot": Operation(np.hypot, [lambda a, b, f: a / f, lambda a, b, f: b / f]),
    "min": Operation(
        np.minimum, [_indicator(lambda a, b, f: a <= b), _indicator(lambda a, b, f: a > b)]
    ),
    "max": Operation(
        np.maximum, [_indicator(lambda a, b, f: a >= b), _indicator(lambda a, b, f: a < b)]
    ),
    "pow": Operation(_power, [lambda a, b, f: b * _power(a, b - 1), lambda a, b, f: f * np.log(a)]),
    "where": Operation(
        np.where,
        [lambda *_: 0.0, _indicator(lambda c, *_: c != 0), _indicator(lambda c, *_: c == 0)],
    ),
}
ALIASES = {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow", "fabs": "abs"}
ALIASES |= {
    "arc" + name[1:]: name for name in FUNCTIONS if name.startswith(("asin", "acos", "atan"))
}
COMPARISONS = {
    ">": Operation(_indicator(np.greater)),
    ">=": Operation(_indicator(np.greater_equal)),
    "<": Operation(_indicator(np.less)),
    "<=": Operation(_indicator(np.less_equal)),
}
OPERATIONS = {
    "+": Operation(np.add, [lambda *_: 1.0, lambda *_: 1.0]),
    "-": Operation(np.subtract, [lambda *_: 1.0, lambda *_: -1.0]),
    "*": Operation(np.multiply, [lambda a, b, f: b, lambda a, b, f: a]),
    "/": Operation(np.divide, [lambda a, b, f: 1 / b, lambda a, b, f: -f / b]),
    "negative": Operation(np.negative, [lambda *_: -1.0]),
    "and": Operation(_indicator(np.logical_and)),
    "or": Operation(_indicator(np.logical_or)),
    "not": Operation(_indicator(np.logical_not)),
    **COMPARISONS,
    **FUNCTIONS,
}
JUMPS = (*COMPARISONS, "sign")
KINKS = ("abs", "min", "max")


def traced_like(coordinates: Sequence[Numbers], values: Array) -> Array:
    """The values, as arrays that report the comparisons made with them if the coordinates do."""
    for x in coordinates:
        if isinstance(x, np.ndarray) and type(x) is not np.ndarray:
            return np.where(False, x, values)  # NumPy lets x choose the kind of the result
    return values


def table_operation(table: Table) -> Operation:
    """Looking a value up in a table, as an operation on its coordinates."""

    def partial(axis: int) -> Formula:
        return lambda *arguments: table.interpolate(arguments[:-1], axis)

    def look_up(*coordinates: Numbers) -> Numbers:
        return traced_like(coordinates, table.interpolate(coordinates))

    return Operation(look_up, [partial(axis) for axis in range(table.dim)])
