"""A user's Python function: which argument gets what, and what its result means."""

import inspect
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..expressions.expression import Parameters
from ..expressions.operations import traced_like
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .differences import differentiate
from .terms import Coordinates, Term, stacked

MOST_COMPONENTS = 9  # of a result that is the same at all points
FEWEST_POINTS = MOST_COMPONENTS + 2  # in a call; fewer could be mistaken for components
ROUND_OFF = 1e-13  # of the domain: so far beyond the end of a table, a point is put back on it

_Argument = inspect.Parameter


class PythonFunction(Term):
    """A Python function takes flat arrays of coordinates, and perhaps t and parameters."""

    is_data = False
    is_exact = False
    is_smooth = False
    is_traceable = True  # it may compare its arguments, which tells where it jumps

    def __init__(
        self, name: str, function: Callable[..., object], mesh: Mesh, parameters: Parameters
    ) -> None:
        self.name = name
        self.function = function
        self.mesh = mesh
        self.parameters = parameters
        self.by_place, self.by_keyword = _bind(name, function, "xyz"[: mesh.dim], parameters)
        meanings = {*self.by_place, *self.by_keyword.values()}
        self.depends_on_time = "t" in meanings and "t" not in parameters

    def call(self, x: Coordinates, t: float | Array) -> Array:
        """(*components, n), from coordinates (n,)."""
        known: dict[str, object] = {"t": t, **self.parameters}
        known.update(zip("xyz", x, strict=False))
        for absent in "xyz"[len(x) :]:
            if absent in self.by_place or absent in self.by_keyword:
                known[absent] = np.zeros(len(x[0]))
        try:
            with np.errstate(all="ignore"):
                result = self.function(
                    *(known[meaning] for meaning in self.by_place),
                    **{keyword: known[meaning] for keyword, meaning in self.by_keyword.items()},
                )
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"{self.name} must be a function of the arrays {', '.join('xyz'[: len(x)])}, "
                f"but calling it so gave: {error}"
            ) from error
        return self._as_array(result, len(x[0]))

    def _as_array(self, result: object, count: int) -> Array:
        if isinstance(result, list | tuple):
            return stacked(self.name, [self._as_array(entry, count) for entry in result])
        values = np.asarray(result)
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self.name} must give numbers, not {result!r:.60}")
        values = values.astype(np.result_type(values, float))
        if values.shape[-1:] == (count,):
            return values
        if values.shape[:1] == (count,):
            return np.moveaxis(values, 0, -1)
        if values.size > MOST_COMPONENTS:
            raise InputError(f"{self.name} gave shape {values.shape} for {count} points")
        return values[..., None] * np.ones(count)

    def _at(self, points: Array, t: float) -> Array:
        """(*components, n), from points (d, n)."""
        count = points.shape[1]
        if count == 0:
            points = self.mesh.geometry.centre(0)[:, None]
        if count < FEWEST_POINTS:
            points = points[:, np.arange(FEWEST_POINTS) % points.shape[1]]
        inside = points.clip(*self.mesh.vertex_bounds[..., None])
        points = np.where(np.abs(inside - points) < ROUND_OFF * self.mesh.diameter, inside, points)
        return self.call(list(np.ascontiguousarray(points)), np.float64(t))[..., :count]

    def values(self, x: Coordinates, t: float) -> Array:
        if type(x[0]) is not np.ndarray:  # these arrays report the comparisons made with them
            return self.call(x, np.float64(t))
        values = self._at(np.reshape(x, (len(x), x[0].size)), t)
        return values.reshape(*values.shape[:-1], *x[0].shape)

    def gradient(self, x: Coordinates, t: float) -> Array:
        points = np.reshape(x, (len(x), x[0].size))
        slopes = differentiate(lambda moved: self._at(moved, t), points, self.mesh)
        return slopes.reshape(*slopes.shape[:-1], *x[0].shape)


class Lookup(PythonFunction):
    """A lookup is a field or an interpolator. Its comparisons say nothing about the physics."""

    is_traceable = False

    def __init__(
        self, name: str, function: Callable[..., object], mesh: Mesh, is_data: bool = False
    ) -> None:
        super().__init__(name, function, mesh, {})
        self.is_data = is_data

    def values(self, x: Coordinates, t: float) -> Array:
        return traced_like(x, super().values([np.asarray(axis) for axis in x], t))


def _arguments(function: Callable[..., object]) -> list[_Argument]:
    if isinstance(function, np.vectorize):
        return _arguments(function.pyfunc)
    if isinstance(function, np.ufunc):
        return [_Argument(f"x{n + 1}", _Argument.POSITIONAL_ONLY) for n in range(function.nin)]
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [_Argument("coordinates", _Argument.VAR_POSITIONAL)]


def _bind(
    name: str, function: Callable[..., object], axes: str, parameters: Parameters
) -> tuple[list[str], dict[str, str]]:
    """The meaning of each argument that is passed by place, and of each passed by keyword."""
    arguments = _arguments(function)
    names = [argument.name for argument in arguments if argument.kind != argument.VAR_POSITIONAL]
    free = [axis for axis in axes if axis not in names]
    by_place: list[str] = []
    by_keyword: dict[str, str] = {}
    by_order: list[str] = []
    has_skipped = False
    for argument in arguments:
        meaning = argument.name
        is_optional = argument.default is not argument.empty and meaning not in list(axes)
        if is_optional or argument.kind == argument.VAR_KEYWORD:
            has_skipped = True
            continue
        if argument.kind == argument.VAR_POSITIONAL:
            if not has_skipped:
                by_place += free
                free = []
            continue
        if meaning not in (*"xyzt", *parameters):
            if not free or argument.kind == argument.KEYWORD_ONLY:
                raise _meaningless(name, meaning, axes)
            by_order.append(meaning)
            meaning = free.pop(0)
        if has_skipped or argument.kind == argument.KEYWORD_ONLY:
            by_keyword[argument.name] = meaning
        else:
            by_place.append(meaning)
    # A function of (x, y, z) serves in fewer dimensions; one of (x, z) alone is a mistake.
    beyond = [axis for axis in "xyz"[len(axes) :] if axis in (*by_place, *by_keyword)]
    if free and (beyond or by_order):
        raise _meaningless(name, [*beyond, *by_order][0], axes)
    return by_place, by_keyword


def _meaningless(name: str, argument: str, axes: str) -> InputError:
    return InputError(
        f"{name} has an argument {argument!r} that means nothing here: it must be a function of "
        f"the arrays {', '.join(axes)}, and may also take t and any of the parameters by name"
    )
