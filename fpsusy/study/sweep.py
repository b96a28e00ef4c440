"""Ask one question at many values of one or two parameters."""

import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..adapt.warm import Hints
from ..diffusion.process import Diffusion
from ..errors import InputError, doubt, unknown
from ..io.output import plain, write_csv
from ..jump.process import JumpProcess
from ..linalg.arrays import Array, finite_array
from ..values.value import Value
from .bounded import Bounded, Tree, flattened
from .line import Line
from .points import Family, Point, Process, Values
from .run import reason_of
from .tables import Table, sweep_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Asked = TypeVar("Asked", bound=Process)

MOST_POINTS = 100_000  # more are surely a mistake in a range
MOST_WARNINGS = 3  # different ones are given; the rest are counted


class Sweep(Value):
    """A table with a row for each point. With two parameters, the second changes fastest.

    `sweep[name]` is a parameter or a column, and `numpy.asarray(sweep)` has all the columns.

    Attributes:
        parameters: by name, the value in each row.
        columns: by name, the answer in each row; NaN where there is none.
        errors: by name, a relative bound on each answer; NaN where none is known.
        failed: for each row, why it has no answer, or "".
        solved: for each row, whether it was solved, and not taken from its neighbours.
    """

    PUBLIC = "columns errors failed parameters plot solved to_csv"

    def __init__(self, parameters: Mapping[str, Array], points: list[Point]) -> None:
        names = dict.fromkeys(name for point in points for name in point.numbers)
        missing = Bounded(np.nan)
        table = {name: [point.numbers.get(name, missing) for point in points] for name in names}
        self.parameters = dict(parameters)
        self.columns = {name: _real_if_so([x.value for x in row]) for name, row in table.items()}
        self.errors = {name: np.array([x.bound for x in row], float) for name, row in table.items()}
        self.scales = {name: np.array([x.scale for x in row], float) for name, row in table.items()}
        self.failed = [reason_of(point.failure) if point.failure else "" for point in points]
        self.solved = np.array([point.is_solved for point in points])

    def __len__(self) -> int:
        return len(self.failed)

    def __getitem__(self, name: str) -> Array:
        table = self.parameters | self.columns
        if name not in table:
            raise unknown("column", name, table)
        return table[name]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        columns = list(self.columns.values())
        return np.array(columns[0] if len(columns) == 1 else np.transpose(columns), dtype)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table to `path`, with each column's bound beside it as `NAME error`."""
        table: dict[str, Array] = dict(self.parameters)
        for name, values in self.columns.items():
            table[name if name not in table else f"{name} found"] = values
            table[f"{name} error"] = self.errors[name]
        file = Path(path)
        aside = file.with_name(f".writing-{file.name}")
        try:
            write_csv(aside, table | {"solved": self.solved, "failed": self.failed})
            aside.replace(file)
        except OSError as error:
            raise InputError(f"cannot write {file}: {error.strerror or error}") from None
        finally:
            aside.unlink(missing_ok=True)

    def plot(self, **options: Any) -> "Figure":
        """A panel for each column. The `options` are those of `plot.sweep`."""
        from ..plot import sweep as draw  # matplotlib is slow to import

        return draw(self.parameters, self.columns, list(map(bool, self.failed)), **options)

    def as_tree(self) -> Tree:
        """For a summary."""
        columns = {
            name: Bounded(values, self.errors[name], self.scales[name])
            for name, values in self.columns.items()
        }
        rows = {"solved": self.solved, "failed": self.failed}
        return {"parameters": self.parameters, "columns": columns, **rows}

    def _table(self) -> Table:
        entry = {"parameters": self.parameters, "columns": self.columns, "failed": self.failed}
        return sweep_table(*map(plain, (entry, self.errors, self.scales)))

    def __repr__(self) -> str:
        title, header, rows = self._table()
        lines = [list(header), *rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([title, *padded])

    def _repr_html_(self) -> str:
        title, header, rows = self._table()
        lines = ["".join(f"<th>{escape(text)}</th>" for text in header)]
        lines += ["".join(f"<td>{escape(text)}</td>" for text in row) for row in rows]
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<table><caption>{escape(title)}</caption>{body}</table>"


def _real_if_so(values: list[complex]) -> Array:
    column = np.array(values)
    return column if column.imag.any() else column.real.astype(float)


def sweep(
    process: Asked,
    question: Callable[[Asked], object],
    /,
    *,
    interpolate: bool = True,
    **ranges: ArrayLike,
) -> Sweep:
    """`question(process)` at each value of one or two parameters, as a table.

    Each solve starts from the mesh and order of its neighbour. A point that fails is marked, with
    a warning, and the rest are kept; if all fail, the first error is raised.

    Args:
        process: a process that has these parameters.
        question: gives a number, several numbers, or a mapping from names to those. Their bound
            is the largest of the numbers that it reads, so it holds for no difference of them.
        interpolate: with 20 or more values and a `tol` of 1e-3 or less, a point is not solved if
            the solved ones round it give it within `tol`. False solves every point.
        ranges: the values of each parameter. Two make a grid.

    >>> import fpsusy as fp
    >>> trap = fp.Diffusion(fp.box([-8], [8]), ["-k*x"], parameters={"k": 1}, tol=1e-6)
    >>> table = fp.sweep(trap, lambda trap: {"spread": trap.steady().mean("x^2")}, k=[1, 2, 4])
    >>> print(table["spread"].round(6))
    [1.   0.5  0.25]
    """
    if not (isinstance(process, Diffusion | JumpProcess) and callable(question)):
        raise InputError("a sweep takes a process, and a function that asks it a question")

    def pose(values: Values) -> Process:
        return process.with_parameters(**values)

    tol = process.settings.tol if isinstance(process, Diffusion) and interpolate else None
    return tabulate(Family(pose, partial(_ask, question), tol), ranges)


def _ask(question: Callable[[Asked], object], process: Asked, _: Values) -> Point:
    found: dict[str, Bounded] = {}

    def answers() -> Array:
        given = question(process)
        for name, value in (given if isinstance(given, Mapping) else {"value": given}).items():
            if not _is_numbers(value):
                raise InputError(
                    "the question must give a number, several numbers, or a mapping from names to "
                    f"those, not {value!r:.60}"
                )
            entries = np.ravel(value) if np.ndim(value) else value
            found.update(flattened({str(name): Bounded(entries)}))
        return np.array([number.value for number in found.values()]) * 1.0

    read = Bounded.read(answers)
    if read.bound is None and isinstance(process, JumpProcess):
        read = Bounded.exact(read.value)
    if np.ndim(read.bound):  # the question may have put the numbers in another order
        read = replace(read, bound=read.bound.max(initial=0))
    return Point(dict(zip(found, read.entries(), strict=True)))


def _is_numbers(value: object) -> TypeGuard[ArrayLike]:
    if isinstance(value, list | tuple):
        return all(map(_is_numbers, value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    return isinstance(value, numbers.Number | np.bool_)


def checked_ranges(ranges: Mapping[str, ArrayLike]) -> dict[str, Array]:
    if len(ranges) not in (1, 2):
        raise InputError(f"a sweep takes one or two parameters, not {len(ranges)}")
    axes = {name: finite_array(f"the values of {name}", given) for name, given in ranges.items()}
    for name, values in axes.items():
        if values.ndim > 1 or not values.size:
            raise InputError(f"the values of {name} must be a list of numbers")
    if np.prod([values.size for values in axes.values()]) > MOST_POINTS:
        raise InputError(f"a sweep may have at most {MOST_POINTS:,} points")
    return {name: np.atleast_1d(values) for name, values in axes.items()}


def tabulate(family: Family, ranges: Mapping[str, ArrayLike]) -> Sweep:
    """Run a line along the parameter with more values, for each value of the other."""
    axes = checked_ranges(ranges)
    grids = np.meshgrid(*axes.values(), indexing="ij")
    parameters = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
    along = int(np.argmax(grids[0].shape))
    x = list(axes.values())[along]
    rising = np.argsort(x, kind="stable")
    rows = np.moveaxis(np.arange(grids[0].size).reshape(grids[0].shape), along, -1)
    found: dict[int, Point] = {}
    hints: Hints = {}
    for members in rows.reshape(-1, len(x))[:, rising].tolist():
        settings = [{name: float(v[row]) for name, v in parameters.items()} for row in members]
        line = Line(family, settings, x[rising], hints, len(found), rows.size)
        found |= zip(members, line.run(), strict=True)
        hints = line.first_hints
    points = [found[row] for row in range(rows.size)]
    if points[0].failure and not any(point.numbers for point in points):
        raise points[0].failure
    _warn(parameters, points)
    return Sweep(parameters, points)


def _warn(parameters: Mapping[str, Array], points: list[Point]) -> None:
    def place(row: int) -> str:
        return ", ".join(f"{name} = {values[row]:.6g}" for name, values in parameters.items())

    failures = [(row, point.failure) for row, point in enumerate(points) if point.failure]
    if failures:
        row, failure = failures[0]
        doubt(
            f"{len(failures)} of {len(points)} points failed, and are marked; the first, at "
            f"{place(row)}: {reason_of(failure)}"
        )
    doubts = [(row, text) for row, point in enumerate(points) for text in point.doubts]
    for row, text in doubts[:MOST_WARNINGS]:
        doubt(f"at {place(row)}: {text}")
    if len(doubts) > MOST_WARNINGS:
        doubt(f"the sweep has {len(doubts) - MOST_WARNINGS} more warnings; see its errors")
