"""A condition on x, y, z, seen as comparisons, each with a level function that is zero on it.

A comparison of abs, min or max, or of a product with zero, is taken apart into comparisons of
smooth functions: |x| < 1 has the levels 1 - x and 1 + x.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .expression import Expression, resolve_parameters
from .operations import Numbers

Given: TypeAlias = str | Callable[..., object]

_SIDES = {np.greater: 1, np.greater_equal: 1, np.less: -1, np.less_equal: -1}
_KINKS = (np.absolute, np.sign, np.heaviside, np.maximum, np.minimum)
MOST_BRANCHES = 16  # of one comparison; with more it is left whole
LARGEST = 1e100  # of a level, so that its square is finite
ROUND_OFF = 1e-9  # of a level's largest value


class Function(Protocol):
    """A function of flat coordinate arrays."""

    name: str
    shape: tuple[int, ...]

    def call(self, *coordinates: Array) -> Array: ...


class Condition:
    """A condition is a function with the values true and false, which `points` can be given to."""

    def __init__(self, function: Function, points: Array) -> None:
        self._function = function
        levels, outcome = trace(function, points)
        if not len(levels) or function.shape or not np.isin(outcome, (0, 1)).all():
            raise InputError(
                f"{function.name} must be a boundary name, or a condition that compares arithmetic "
                'on x, y, z, such as "x > 0.8"'
            )
        self.count = len(levels)

    def levels(self, points: Array) -> Array:
        """(..., comparisons): positive where each holds."""
        levels = trace(self._function, points.reshape(-1, points.shape[-1]))[0]
        table = np.array(levels).clip(-LARGEST, LARGEST)
        table[np.isnan(table)] = -1  # no comparison with NaN holds
        return table.T.reshape(*points.shape[:-1], len(levels))

    def holds(self, points: Array, truths: Array) -> Array:
        """At points (n, d), if the comparisons come out as in `truths`, (n, comparisons)."""
        return trace(self._function, points, list(truths.T))[1] != 0

    def holds_on_wall(self, points: Array, inside: Array) -> Array:
        """At points of a wall, on which a level that is small beside those `inside` is zero."""
        tracer = _Tracer(len(points), None, kinks=False)
        tracer.run(self._function, points)
        levels = self.levels(points)
        is_zero = np.abs(levels) <= ROUND_OFF * np.median(np.abs(self.levels(inside)), axis=0)
        return self.holds(points, np.where(is_zero, tracer.allows_zero, levels > 0))


class _Plain:
    """This is a user's expression or Python function, as a `Function`."""

    shape: tuple[int, ...] = ()

    def __init__(self, name: str, given: Given, dim: int, parameters: Mapping[str, float]) -> None:
        self.name = name
        self._parameters = resolve_parameters(parameters)
        self._names: list[str] = []
        if isinstance(given, str):
            try:
                self._function: Callable[..., object] = Expression(
                    given, "xyz"[:dim], self._parameters
                )
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        elif callable(given):
            self._function = given
            arguments = inspect.signature(given).parameters.values()
            self._names = [
                each.name
                for each in arguments
                if each.kind <= each.POSITIONAL_OR_KEYWORD and each.default is each.empty
            ]
        else:
            raise InputError(f"{name} must be an expression or a function, not {given!r:.60}")

    def call(self, *coordinates: Array) -> Array:
        """Arguments go by name, and those with other names take the coordinates left, in order."""
        given = dict(zip("xyz", coordinates, strict=False))
        known = dict.fromkeys("xyz", np.zeros(len(coordinates[0]))) | self._parameters | given
        left = [x for axis, x in given.items() if axis not in self._names]
        try:
            arguments = [known[name] if name in known else left.pop(0) for name in self._names]
            with np.errstate(all="ignore"):
                outcome = self._function(*(arguments or coordinates))
            return np.broadcast_to(np.asarray(outcome, float), len(coordinates[0]))
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"{self.name} must be a function of the arrays {', '.join(given)}, with & and | "
                f"between its comparisons, but calling it so gave: {error}"
            ) from error


def condition_on(
    name: str, given: Given, points: Array, parameters: Mapping[str, float]
) -> Condition:
    """From a user's expression or Python function."""
    function = _Plain(name, given, points.shape[1], parameters)
    levels, outcome = trace(function, points)
    if not levels or not np.isin(outcome, (0, 1)).all():
        raise InputError(f'{name} must compare arithmetic on x, y, z, as "x > 0.8" does')
    return Condition(function, points)


@dataclass(frozen=True)
class _Branches:
    """This is a value as the maximum, minimum or product of two others."""

    join: np.ufunc
    first: "_Piecewise"
    second: "_Piecewise"


_Piecewise: TypeAlias = Numbers | _Branches


def _is_number(value: _Piecewise) -> TypeGuard[float]:
    return not isinstance(value, _Branches) and np.ndim(value) == 0


def _count(value: object) -> int:
    return _count(value.first) + _count(value.second) if isinstance(value, _Branches) else 1


def _whole(value: _Piecewise) -> Numbers:
    if isinstance(value, _Branches):
        return value.join(_whole(value.first), _whole(value.second))
    return value


def _scaled(value: _Piecewise, factor: float) -> _Piecewise:
    if not isinstance(value, _Branches):
        return factor * value
    if value.join is np.multiply:
        return _Branches(np.multiply, _scaled(value.first, factor), value.second)
    opposite = np.minimum if value.join is np.maximum else np.maximum
    join = value.join if factor > 0 else opposite
    return _Branches(join, _scaled(value.first, factor), _scaled(value.second, factor))


def _added(a: _Piecewise, b: _Piecewise) -> _Piecewise:
    for one, other in ((a, b), (b, a)):
        if _is_number(other) and other == 0:
            return one
        if isinstance(one, _Branches) and one.join is not np.multiply:
            return _Branches(one.join, _added(one.first, other), _added(one.second, other))
    return _whole(a) + _whole(b)


def _branches(ufunc: np.ufunc, operands: list[_Piecewise]) -> _Branches | Numbers | None:
    """The result of an operation as branches, if it has any."""
    a = operands[0]
    b = operands[-1]
    if ufunc is np.absolute:
        return _Branches(np.maximum, _scaled(a, 1.0), _scaled(a, -1.0))
    if ufunc in (np.maximum, np.minimum):
        return _Branches(ufunc, _scaled(a, 1.0), _scaled(b, 1.0))
    if ufunc is np.multiply and a is not b and not _is_number(a) and not _is_number(b):
        return _Branches(np.multiply, a, b)
    if not isinstance(a, _Branches) and not isinstance(b, _Branches):
        return None
    if ufunc is np.negative:
        return _scaled(a, -1.0)
    if ufunc in (np.add, np.subtract):
        return _added(a, b if ufunc is np.add else _scaled(b, -1.0))
    if ufunc is np.multiply and _is_number(a):
        return _scaled(b, a)
    if ufunc is np.multiply and _is_number(b):
        return _scaled(a, b)
    if ufunc is np.divide and _is_number(b) and b != 0:
        return _scaled(a, 1 / b)
    return None


class _Traced(np.ndarray):
    """This is an array that tells its tracer what is done with it."""

    tracer: "_Tracer"
    branches: _Branches | None

    def __array_finalize__(self, source: object) -> None:
        self.tracer = getattr(source, "tracer", None)  # type: ignore[assignment]
        self.branches = None

    def __setitem__(self, index: Any, value: object) -> None:
        self.branches = None
        super().__setitem__(index, value)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any
    ) -> object:
        if method == "__call__" and not options:
            return self.tracer.apply(ufunc, inputs)
        if "out" in options:
            for changed in options["out"]:
                if isinstance(changed, _Traced):
                    changed.branches = None
            options["out"] = _plain(options["out"])
        return self.tracer.traced(getattr(ufunc, method)(*_plain(inputs), **options))

    def __array_function__(
        self,
        function: Callable[..., object],
        _: object,
        arguments: Iterable[object],
        options: Mapping[str, object],
    ) -> object:
        return self.tracer.traced(function(*_plain(arguments), **options))


def _plain(value: object) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.view(np.ndarray) if isinstance(value, _Traced) else value


class _Tracer:
    """A tracer collects the levels of one call of a function, at `count` points."""

    def __init__(self, count: int, truths: Sequence[Array] | None, kinks: bool) -> None:
        self.levels: list[Array] = []
        self.allows_zero: list[bool] = []
        self._shape = (count,)
        self._truths = truths
        self._kinks = kinks

    def run(self, function: Function, points: Array) -> Array:
        return np.asarray(function.call(*(self.traced(x.copy()) for x in points.T)))

    def traced(self, value: object) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        view = value.view(_Traced)
        view.tracer = self
        return view

    def apply(self, ufunc: np.ufunc, inputs: tuple[object, ...]) -> object:
        plain = _plain(inputs)
        result = ufunc(*plain)
        if np.shape(result) != self._shape or any(map(np.iscomplexobj, plain)):
            return self.traced(result)
        operands = [getattr(x, "branches", None) or p for x, p in zip(inputs, plain, strict=True)]
        if inputs[0] is inputs[-1]:
            operands[-1] = operands[0]
        if ufunc in _SIDES:
            level = _added(_scaled(operands[0], 1.0), _scaled(operands[1], -1.0))
            level = level if _count(level) <= MOST_BRANCHES else _whole(level)
            truth = self._compare(_scaled(level, _SIDES[ufunc]), "equal" in ufunc.__name__)
            return self.traced(result if self._truths is None else truth)
        if self._kinks and ufunc in _KINKS:
            self.levels.append(1.0 * plain[0] - (0 if ufunc is np.heaviside else sum(plain[1:])))
        result = self.traced(result)
        branches = _branches(ufunc, operands)
        if isinstance(branches, _Branches) and _count(branches) <= MOST_BRANCHES:
            result.branches = branches
        return result

    def _compare(self, level: _Piecewise, allows_zero: bool) -> Array:
        """Note each smooth level, and return where the whole one is positive."""
        if isinstance(level, _Branches):
            first = self._compare(level.first, allows_zero)
            second = self._compare(level.second, allows_zero)
            return first == second if level.join is np.multiply else level.join(first, second)
        level = level * np.ones(self._shape)
        self.levels.append(level)
        self.allows_zero.append(allows_zero)
        return level > 0 if self._truths is None else self._truths[len(self.levels) - 1].copy()


def trace(
    function: Function, points: Array, truths: Sequence[Array] | None = None, kinks: bool = False
) -> tuple[list[Array], Array]:
    """The level of each comparison that a function makes at these points, and its values.

    The coordinates are passed as arrays that report what is done with them, so an expression and
    a Python function are treated alike. `truths` replaces the outcomes of the comparisons. With
    `kinks`, the arguments of abs, sign, min and max give levels too.
    """
    tracer = _Tracer(len(points), truths, kinks)
    outcome = tracer.run(function, points)
    return tracer.levels, outcome


def smooth_levels(level: Callable[..., Numbers], points: Array) -> list[Array]:
    """Smooth levels at these points, whose zero sets together hold that of a level with kinks.

    `level` takes an array for each coordinate. The branches of its abs, min and max, and the
    factors of a product, each give one.
    """
    tracer = _Tracer(len(points), None, kinks=False)
    value = level(*(tracer.traced(x.copy()) for x in points.T))
    tracer.levels.clear()  # comparisons within it are levels of their own
    tracer.apply(np.greater, (value, 0))
    return tracer.levels
