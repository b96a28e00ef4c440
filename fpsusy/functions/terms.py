"""The parts of which a function is made: here expressions, fields, and lists of parts."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..core.field import Field
from ..errors import InputError
from ..expressions.expression import Expression
from ..linalg.arrays import Array

Coordinates: TypeAlias = Sequence[Array]  # one array for each axis, (n,) or (rows, n)


class Term:
    """A term is a function of position and time. Its components come first, then the points."""

    is_data = True  # it holds no code
    is_exact = True  # its gradient is not found by differences
    is_smooth = True  # it cannot jump inside a cell of the mesh
    is_uniform = False  # it is the same everywhere
    is_flat = False  # its gradient is zero inside each cell
    is_located = False  # it must find the cell of each point
    is_piecewise = False  # it may jump from one cell of the mesh to the next
    depends_on_time = False
    branches: Sequence["Term"] = ()

    def values(self, x: Coordinates, t: float) -> Array:
        """(*components, *points)"""
        raise NotImplementedError

    def gradient(self, x: Coordinates, t: float) -> Array:
        """(*components, d, *points)"""
        raise NotImplementedError

    def walk(self) -> list["Term"]:
        """This term, and all those inside it."""
        return [self, *(term for branch in self.branches for term in branch.walk())]


class Formula(Term):
    """A formula is an expression in the coordinates, and in t unless that is a parameter."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.is_smooth = expression.is_smooth
        self.is_uniform = expression.uses <= {"t"}
        self.is_flat = self.is_uniform
        self.depends_on_time = "t" in expression.uses
        tables: list[object] = [step.table for step in expression.program.steps]
        self.branches = [table for table in tables if isinstance(table, Term)]

    def values(self, x: Coordinates, t: float) -> Array:
        values = np.asarray(self.expression.program(*x, np.float64(t)))
        return np.broadcast_to(values, x[0].shape)

    def gradient(self, x: Coordinates, t: float) -> Array:
        slopes = self.expression.program.run([*x, np.float64(t)], len(x))[1]
        gradient = np.zeros((len(x), *x[0].shape))
        for axis, slope in slopes.items():
            gradient[axis] = slope
        return gradient

    @property
    def has_tables(self) -> bool:
        return any(step.table is not None for step in self.expression.program.steps)

    def table_fault(self, point: Array, t: float) -> str | None:
        """Why one of its tables has no value at this point, if that is so."""
        program = self.expression.program
        for place, step in enumerate(program.steps):
            if step.table is not None and np.isnan(program.part(place)(*point, t)):
                arguments = np.array([program.part(i)(*point, t) for i in step.operands])
                return step.table.fault(arguments)
        return None


class Stack(Term):
    """A stack is a list of terms: the components of a vector, or the rows of a matrix."""

    is_uniform = True  # its branches speak for themselves
    is_flat = True

    def __init__(self, name: str, branches: Sequence[Term]) -> None:
        self.name = name
        self.branches = branches

    def values(self, x: Coordinates, t: float) -> Array:
        return stacked(self.name, [branch.values(x, t) for branch in self.branches])

    def gradient(self, x: Coordinates, t: float) -> Array:
        return np.stack([branch.gradient(x, t) for branch in self.branches])


def stacked(name: str, parts: Sequence[Array]) -> Array:
    if len({part.shape for part in parts}) != 1:
        raise InputError(f"the entries of {name} differ in length, or there are none")
    return np.array(parts)


class FieldValues:
    """A field of an earlier result, called as a Python function of the coordinates is."""

    def __init__(self, field: Field) -> None:
        self.field = field

    def __call__(self, *x: Array) -> Array:
        return self.field.unchecked(np.stack(x, axis=1)).T
