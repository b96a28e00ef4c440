"""A condition on x, y, z, seen as comparisons, each with a level function that is zero on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .function import Function

_SIDES = {np.greater: 1, np.greater_equal: 1, np.less: -1, np.less_equal: -1}
_KINKS = (np.absolute, np.sign, np.heaviside, np.maximum, np.minimum)


class Condition:
    def __init__(self, function: Function, points: Array) -> None:
        self._function = function
        levels, outcome = trace(function, points)
        if not len(levels) or function.shape or not np.isin(outcome, (0, 1)).all():
            raise InputError(
                f"{function.name} must be a boundary name, or a condition that compares arithmetic "
                'on x, y, z, such as "x > 0.8"'
            )

    def levels(self, points: Array) -> Array:
        """(..., comparisons): positive where each holds."""
        levels = trace(self._function, points.reshape(-1, points.shape[-1]))[0]
        return np.nan_to_num(np.transpose(levels)).reshape(*points.shape[:-1], -1)

    def holds(self, points: Array, truths: Array) -> Array:
        """At points (n, d), if the comparisons come out as in `truths`, (n, comparisons)."""
        return trace(self._function, points, list(truths.T))[1] != 0


def trace(
    function: Function, points: Array, truths: Sequence[Array] | None = None, kinks: bool = False
) -> tuple[list[Array], Array]:
    """The level of each comparison that a function makes at these points, and its values.

    The coordinates are passed as arrays that report what is done with them, so an expression and
    a Python function are treated alike. `truths` replaces the outcomes of the comparisons.
    """
    levels: list[Array] = []

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(plain, value))
        return value.view(np.ndarray) if isinstance(value, Traced) else value

    def traced(value: Any) -> Any:
        return value.view(Traced) if isinstance(value, np.ndarray) else value

    class Traced(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
            inputs = plain(inputs)
            if "out" in options:
                options["out"] = plain(options["out"])
            if method == "__call__" and (ufunc in _SIDES or (kinks and ufunc in _KINKS)):
                level = 1.0 * inputs[0] - (0 if ufunc is np.heaviside else sum(inputs[1:]))
                if np.shape(level) == (len(points),):
                    levels.append(_SIDES.get(ufunc, 1) * level.real)
                    if truths is not None:
                        return traced(truths[len(levels) - 1].copy())
            return traced(getattr(ufunc, method)(*inputs, **options))

        def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
            return traced(function(*plain(arguments), **options))

    outcome = function.call(*(traced(x.copy()) for x in points.T))
    return levels, np.asarray(outcome)
