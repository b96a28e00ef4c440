"""A condition on x, y, z, seen as comparisons, each with a level function that is zero on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .function import Function

_SIDES = {np.greater: 1, np.greater_equal: 1, np.less: -1, np.less_equal: -1}


class Condition:
    """The coordinates are passed as arrays that report each comparison made with them, so an
    expression and a Python function are treated alike.
    """

    def __init__(self, function: Function, points: Array) -> None:
        self._function = function
        levels, outcome = self._trace(points, None)
        if not len(levels) or function.shape or not np.isin(outcome, (0, 1)).all():
            raise InputError(
                f"{function.name} must be a boundary name, or a condition that compares arithmetic "
                'on x, y, z, such as "x > 0.8"'
            )

    def levels(self, points: Array) -> Array:
        """(..., comparisons): positive where each holds."""
        levels = self._trace(points.reshape(-1, points.shape[-1]), None)[0]
        return np.nan_to_num(np.transpose(levels)).reshape(*points.shape[:-1], -1)

    def holds(self, points: Array, truths: Array) -> Array:
        """At points (n, d), if the comparisons come out as in `truths`, (n, comparisons)."""
        return self._trace(points, list(truths.T))[1] != 0

    def _trace(self, points: Array, truths: Sequence[Array] | None) -> tuple[list[Array], Array]:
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
                options.pop("out", None)
                if ufunc in _SIDES and np.shape(level := inputs[0] - inputs[1]) == (len(points),):
                    levels.append(_SIDES[ufunc] * level)
                    return traced(ufunc(*inputs) if truths is None else truths[len(levels) - 1])
                return traced(getattr(ufunc, method)(*inputs, **options))

            def __array_function__(
                self, function: Any, _: Any, arguments: Any, options: Any
            ) -> Any:
                return traced(function(*plain(arguments), **options))

        outcome = self._function.call(*(traced(x) for x in np.ascontiguousarray(points.T)))
        return levels, np.asarray(outcome)
