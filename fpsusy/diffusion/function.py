"""A user's scalar, vector or tensor function of position, however it was given."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.field import Field
from ..errors import InputError, show_point
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .expression import Expression

STEP = 2e-4  # of the domain, in fourth-order differences: truncation and round-off near 1e-12


class Function:
    """From a number, an expression, a function of (x, y, z) arrays, a field, or lists of those."""

    def __init__(self, name: str, given: Any, mesh: Mesh, parameters: Mapping[str, float]) -> None:
        self.name, self._mesh, self._parameters = name, mesh, parameters
        self._leaves: list[Any] = []
        self._tree = self._prepare(given)
        self.is_constant = all(getattr(leaf, "is_constant", False) for leaf in self._leaves)
        self.is_exact = all(isinstance(leaf, Expression) for leaf in self._leaves)
        self.is_smooth = all(getattr(leaf, "is_smooth", False) for leaf in self._leaves)
        centres = mesh._geometry.position(np.zeros(5, int), np.full((1, mesh.dim), 0.25))
        self.shape = self.unchecked(centres).shape[2:]

    def _prepare(self, given: Any) -> Any:
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
            return [self._prepare(entry) for entry in given]
        if isinstance(given, numbers.Real | np.ndarray) and not isinstance(given, bool):
            if not np.isfinite(float(given)):
                raise InputError(f"{self.name} must be finite, not {given}")
            given = repr(float(given))
        if isinstance(given, str):
            try:
                leaf: Any = Expression(given, "xyz"[: self._mesh.dim], self._parameters)
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from None
        elif isinstance(given, Field) and callable(given):
            leaf = lambda *x: given(np.stack(x, axis=1)).T  # noqa: E731
        elif callable(given):
            leaf = self._guarded(given)
        else:
            raise InputError(
                f"{self.name} must be a number, an expression, a function or a list of those, "
                f"not {repr(given)[:60]}"
            )
        self._leaves.append(leaf)
        return leaf

    def _guarded(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of (x, y, z) also serves in fewer dimensions, with zeros for the rest."""
        try:
            given = inspect.signature(function).parameters.values()
            needed = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in given)
        except (TypeError, ValueError):
            needed = 0

        def call(*x: Array) -> Any:
            try:
                with np.errstate(all="ignore"):
                    return function(*x, *[0 * x[0]] * (min(needed, 3) - len(x)))
            except (TypeError, ValueError, IndexError) as error:
                raise InputError(
                    f"{self.name} must be a function of the arrays {', '.join('xyz'[: len(x)])}, "
                    f"but calling it so gave: {error}"
                ) from error

        return call

    def call(self, *coordinates: Array) -> Array:
        """(..., n), from flat coordinates."""
        return self._stack(self._tree, lambda leaf: leaf(*coordinates), len(coordinates[0]))

    def _stack(self, tree: Any, evaluate: Callable[[Any], Any], count: int) -> Array:
        tree = evaluate(tree) if callable(tree) else tree
        if isinstance(tree, list | tuple):
            parts = [self._stack(branch, evaluate, count) for branch in tree]
            if len({part.shape for part in parts}) != 1:
                raise InputError(f"the entries of {self.name} differ in length, or there are none")
            return np.stack(parts)
        values = np.asarray(tree)
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self.name} must give numbers, not {repr(tree)[:60]}")
        if values.shape[-1:] == (count,):
            return 1.0 * values
        if values.shape[:1] == (count,):
            return 1.0 * np.moveaxis(values, 0, -1)
        if values.size > 9:
            raise InputError(f"{self.name} gave shape {values.shape} for {count} points")
        return values[..., None] * np.ones(count)

    def _columns(self, points: Array, evaluate: Callable[..., Array]) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        if not self.is_exact:  # round-off may have put a point just beyond the end of a table
            inside = flat.clip(*self._mesh._bounds)
            flat = np.where(np.abs(inside - flat) < 1e-13 * self._mesh._diameter, inside, flat)
        # Three points or fewer could be mistaken for the components of a constant.
        padded = flat if len(flat) > 3 else np.resize(flat, (4, flat.shape[1]))
        values = evaluate(*np.ascontiguousarray(padded.T))[..., : len(flat)]
        return np.moveaxis(values, -1, 0).reshape(*points.shape[:-1], *values.shape[:-1])

    def unchecked(self, points: Array) -> Array:
        return self._columns(points, self.call)

    def __call__(self, points: Array) -> Array:
        """(..., *shape), from points (..., d)."""
        return require_finite(self.name, self.unchecked(points), points)

    def gradient(self, points: Array) -> Array:
        """(..., *shape, d): exact for expressions, else by differences."""
        if self.is_exact:
            slopes = self._columns(
                points,
                lambda *x: self._stack(self._tree, lambda leaf: leaf.gradient(*x), len(x[0])),
            )
        else:
            slopes = np.stack(
                [self._difference(points, axis) for axis in range(self._mesh.dim)], -1
            )
        return require_finite(f"the gradient of {self.name}", slopes, points)

    def _difference(self, points: Array, axis: int, step: float = STEP) -> Array:
        """Of the cubic through four points, which move inward at a wall: a table may end there."""
        h, x = step * np.ptp(self._mesh._bounds[:, axis]), points[..., axis]
        centres = points.copy()
        if self._mesh._geometry.chart is None and not self._mesh._periods[axis]:
            lower, upper = self._mesh._bounds[:, axis]
            centres[..., axis] = x.clip(lower + 2 * h, upper - 2 * h)
        t = ((x - centres[..., axis]) / h)[(..., *[None] * len(self.shape))]
        f = [self.unchecked(centres + n * h * np.eye(self._mesh.dim)[axis]) for n in (-2, -1, 1, 2)]
        with np.errstate(invalid="ignore"):
            near, far, bend = f[2] - f[1], f[3] - f[0], f[3] + f[0] - f[2] - f[1]
            slope = (8 * near - far + 4 * t * bend + 3 * t**2 * (far - 2 * near)) / (12 * h)
        if step > 1e-8 and (outside := ~np.isfinite(slope)).any():  # it ends just beyond the wall
            slope = np.where(outside, self._difference(points, axis, step / 30), slope)
        return slope


def require_finite(name: str, values: Array, points: Array) -> Array:
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0][: points.ndim - 1]
        raise InputError(f"{name} is not finite at {show_point(points[tuple(where)])}")
    return values


def vector_function(name: str, given: Any, mesh: Mesh, parameters: Mapping[str, float]) -> Function:
    function = Function(name, given, mesh, parameters)
    if mesh.dim == 1 and function.shape == ():
        return Function(name, [given], mesh, parameters)
    if function.shape != (mesh.dim,):
        raise InputError(
            f"{name} needs {mesh.dim} components in this {mesh.dim}D domain, but has "
            f"{' × '.join(map(str, function.shape)) or 1}"
        )
    return function


def scalar_function(name: str, given: Any, mesh: Mesh, parameters: Mapping[str, float]) -> Function:
    function = Function(name, given, mesh, parameters)
    if function.shape:
        raise InputError(f"{name} must be a scalar, but has {np.prod(function.shape)} components")
    return function
