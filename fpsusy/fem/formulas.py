"""The parts of a field's formula. They are no closures, so that a field can be pickled."""

from collections.abc import Callable

import numpy as np

from ..core.field import Binary, Field, Lineage, Unary
from ..core.solution import Solution
from ..linalg.arrays import Array
from ..mesh.geometry import Cells
from ..mesh.mesh import Mesh
from .rule import CellFunction
from .sampled import SampledField


def repeat(method: str, arguments: tuple[object, ...], _: Solution, field: Field) -> Field:
    """A step of a lineage: the same method again, on another solution's field."""
    return getattr(field, method)(*arguments)


def combine_within(
    function: Binary, other: Lineage, linear: bool, solution: Solution, field: Field
) -> Field:
    return field.combined(function, other.in_solution(solution), linear)


def at_positions(formula: Callable[[Array], Array], mesh: Mesh, cells: Cells, xi: Array) -> Array:
    return formula(mesh.geometry.position(cells, xi))


def constant(value: Array, count: int, cells: Cells, xi: Array) -> Array:
    chosen = len(range(count)[cells]) if isinstance(cells, slice) else len(cells)
    return np.broadcast_to(value, (chosen, xi.shape[-2], *value.shape))


def lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def of_first(function: Unary, values: Array, _: Array) -> Array:
    return function(values)


def mapped(function: Unary, evaluate: CellFunction, cells: Cells, xi: Array) -> Array:
    return function(evaluate(cells, xi))


def mapped_values(function: Unary, field: SampledField) -> Array:
    return function(field.values)


def mapped_sizes(function: Unary, field: SampledField) -> Array:
    return np.abs(function(field.sizes() * (1 + 1j)))  # so that neither part of it vanishes


def applied(function: Binary, x: Array, y: Array) -> Array:
    """A scalar acts on each component of a vector."""
    return function(x[..., None] if x.ndim < y.ndim else x, y[..., None] if y.ndim < x.ndim else y)


def combined(function: Binary, a: CellFunction, b: CellFunction, cells: Cells, xi: Array) -> Array:
    return applied(function, a(cells, xi), b(cells, xi))


def combined_values(function: Binary, a: SampledField, b: SampledField) -> Array:
    return applied(function, a.values, b.values)


def summed_sizes(a: SampledField, b: SampledField) -> Array:
    return a.sizes() + b.sizes()
