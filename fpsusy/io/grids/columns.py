"""Tables with a row for each node: its coordinates, and then its values. PLUMED writes such."""

import math
import re
import warnings
from collections.abc import Sequence
from io import TextIOWrapper
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...errors import InputError, show_point, unknown
from ...linalg.arrays import Array
from ...memory import require_memory
from ..table import Table, is_number, read_table
from ..text import MEMORY_PER_BYTE, decode
from .source import Tabulated, contents, opened

SAME_NODE = 1e-7  # of an axis: coordinates that were computed in two ways differ by less
OFF_NODE = 0.1  # of a spacing: PLUMED's coordinates may be printed with few digits
SPARSEST = 100  # nodes for each row; with more gaps, the points are scattered and no grid
_GAPS = ("", "na", "n/a", "#n/a", "null", "none", "-", "--")
_INFINITY = re.compile(r"(?i)([-+]?inf)inity")
Column = int | str | Sequence[int | str] | None


def _is_data(row: list[str]) -> bool:
    return bool(row) and is_number(row[0]) and all(is_number(c) or _is_gap(c) for c in row)


def _is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS or _INFINITY.fullmatch(cell) is not None


def _first_data_row(table: Table) -> int:
    for i, row in enumerate(table.rows):
        numbers = sum(map(is_number, row))
        # A first row with a mistyped cell must not pass for a title.
        follows_header = i > 0 and len(table.rows[i - 1]) == len(row)
        if numbers > 1 or (numbers == 1 and len(row) > 1 and (_is_data(row) or follows_header)):
            return i
    raise InputError("found no rows of coordinates and values")


def _numbers(file: Path, sample: Table, wanted: list[int] | None = None) -> Array:
    """The `wanted` columns, or all. A clean file streams through NumPy, and is never held whole."""
    skipped = sample.lines[_first_data_row(sample)] - 1
    delimiter = None if sample.separator == " " else sample.separator
    try:
        with (
            TextIOWrapper(opened(file), "utf-8-sig", "replace") as stream,
            warnings.catch_warnings(action="error"),
        ):
            return np.loadtxt(
                stream,
                comments=None,
                delimiter=delimiter,
                skiprows=skipped,
                usecols=wanted,
                ndmin=2,
            )
    except (ValueError, UserWarning):
        numbers = _numbers_with_care(decode(contents(file, MEMORY_PER_BYTE)))
    if wanted and max(wanted) >= numbers.shape[1]:
        raise InputError(f"its rows have {numbers.shape[1]} numbers, and its header names more")
    return numbers[:, wanted] if wanted else numbers


def _numbers_with_care(text: str) -> Array:
    table = read_table(text, "values")
    start = _first_data_row(table)
    titles = table.rows[start - 1] if start else None
    kept = [i for i in range(start, len(table.rows)) if table.rows[i] != titles]
    width = max(len(table.rows[i]) for i in kept)
    while width > 2 and not any(_is_data(table.rows[i][width - 1 : width]) for i in kept):
        width -= 1  # a column of remarks
    texts = text.split("\n")
    cells = []
    for i in kept:
        row = table.rows[i][:width]
        line = table.lines[i]
        has_empty_cells = (
            table.separator != " " and texts[line - 1].count(table.separator) >= width - 1
        )
        if len(row) < width and not has_empty_cells:
            raise InputError(
                f"line {line} has {len(row)} numbers, and others have {width}; it may be cut off"
            )
        cells += ["nan" if _is_gap(cell) else cell for cell in row + [""] * (width - len(row))]
    return table.numbers(cells, lambda i: table.lines[kept[i // width]], "number").reshape(
        -1, width
    )


def _chosen(column: int | str | Sequence[int | str], titles: list[str], width: int) -> list[int]:
    """The places of columns that are given by their titles, or counted from 1."""
    places = []
    lowered = [title.lower() for title in titles]
    for name in column if isinstance(column, list | tuple) else [column]:
        if str(name).lower() in lowered:
            places.append(lowered.index(str(name).lower()))
        elif str(name).isdecimal() and 1 <= int(str(name)) <= width:
            places.append(int(str(name)) - 1)
        else:
            raise unknown("column", name, titles or range(1, width + 1))
    return places


def _require_finite(coordinates: Array) -> None:
    bad = ~np.isfinite(coordinates)
    if bad.any():
        raise InputError(f"row {bad.argmax() + 1} of its numbers has no finite coordinates")


def _axis(coordinates: Array) -> tuple[Array, Array]:
    """The distinct coordinates, and the place of each row among them."""
    _require_finite(coordinates)
    distinct = np.unique(coordinates)
    nodes = distinct[np.diff(distinct, prepend=-np.inf) > SAME_NODE * np.ptp(distinct)]
    return nodes, np.searchsorted(nodes, coordinates, "right") - 1


def _repeated_row(nodes: Array, count: int) -> int | None:
    """A row whose node another row has too."""
    owner = np.empty(count, np.int32)
    rows = np.arange(len(nodes), dtype=np.int32)
    owner[nodes] = rows
    lost = owner[nodes] != rows
    return int(lost.argmax()) if lost.any() else None


def _filled(axes: list[Array], nodes: Array, values: Array) -> Array:
    """A node with no row is a gap."""
    shape = [len(axis) for axis in axes]
    table = np.full((math.prod(shape), values.shape[1]), np.nan)
    table[nodes] = values
    return table.reshape(shape if values.shape[1] == 1 else [*shape, -1])


def _titles(sample: Table, width: int) -> list[str]:
    start = _first_data_row(sample)
    for row in (sample.rows[:start] or sample.comments)[::-1]:
        titles = row[2:] if row[:2] == ["!", "FIELDS"] else row
        if len(titles) == width or (len(titles) > width and row in sample.rows):
            return titles[:width]
    return []


def read_columns(file: Path, head: str, column: Column) -> Tabulated:
    """The coordinates are the columns x, y and z, or else the first ones: as many as it takes to
    tell the rows apart.
    """
    sample = read_table(head, "values")
    numbers = _numbers(file, sample)
    count, width = numbers.shape
    titles = _titles(sample, width)
    lowered = [re.sub(r"\s*[(\[/].*", "", title).lower() for title in titles]  # without units
    named = [lowered.index(name) for name in takewhile(lowered.__contains__, "xyz")]
    order = named + [i for i in range(width) if i not in named]
    axes: list[Array] = []
    nodes = np.zeros(count, np.int64)
    repeated: int | None = 0
    while repeated is not None:
        if len(axes) == min(3, width - 1):
            raise InputError(
                f"two rows have the coordinates {show_point(numbers[repeated, order[: len(axes)]])}"
                "; keep one value for each node"
            )
        axis, places = _axis(numbers[:, order[len(axes)]])
        axes.append(axis)
        size = math.prod(map(len, axes))
        if size > SPARSEST * count:
            raise InputError("its points do not lie on a grid; interpolate them onto one")
        nodes *= len(axis)
        nodes += places
        repeated = _repeated_row(nodes, size)
    rest = order[len(axes) :]
    is_vector = bool(titles) and [lowered[i][-1:] for i in rest] == list("xyz"[: len(axes)])
    if column is None and len(rest) > 1 and not is_vector:
        names = ", ".join(titles[i] if titles else str(i + 1) for i in rest)
        raise InputError(
            f"it is a table in {len(axes)}D, and the columns {names} could each be its values; "
            "keep one, or pass column=. Scattered points must first be put on a grid"
        )
    chosen = rest if column is None else _chosen(column, titles, width)
    if not set(chosen) <= set(rest):
        raise InputError(f"the column {column!r} holds coordinates; choose another")
    return Tabulated(axes, _filled(axes, nodes, numbers[:, chosen]))


def is_plumed(head: str) -> bool:
    return re.search(r"#!\s*FIELDS", head) is not None and "min_" in head


def _plumed_number(text: str) -> float:
    """The ends of a periodic axis are written as -pi, 2*pi or pi/2."""
    turn = re.fullmatch(r"([-+]?)([\d.]*)\*?pi(?:/([\d.]+))?", text.lower())
    try:
        if turn:
            return float(turn[1] + (turn[2] or "1")) * math.pi / float(turn[3] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"expected a number in its header, but found {text!r}") from None


def _plumed_axis(name: str, settings: dict[str, str], x: Array) -> tuple[Array, Array, float]:
    """The nodes, each row's place among them, and the period or zero."""
    lower, upper, bins = (_plumed_number(settings[f"{k}_{name}"]) for k in ("min", "max", "nbins"))
    wraps = settings.get(f"periodic_{name}", "").lower() == "true"
    _require_finite(x)
    if not (-math.inf < lower < upper < math.inf and 1 <= bins < math.inf):
        raise InputError(f"its header gives {name} no range, or no bins")
    require_memory(8 * bins, "the table", "use a coarser one")
    # Where the axis has two ends, some of PLUMED's tools count the nodes and others the intervals.
    for intervals in [int(bins)] if wraps else [max(int(bins) - 1, 1), int(bins)]:
        exact = (x - lower) * (intervals / (upper - lower))
        places = exact.round()
        exact -= places
        if np.abs(exact).max() <= OFF_NODE and places.min() >= 0 and places.max() <= intervals:
            count = intervals if wraps else intervals + 1
            nodes = np.linspace(lower, upper, count, endpoint=not wraps)
            return nodes, places.astype(np.int64) % count, upper - lower if wraps else 0
    raise InputError(f"the coordinates of {name} do not fit the range and the bins in its header")


def read_plumed(file: Path, head: str, column: Column) -> Tabulated:
    fields = re.findall(r"#!\s*FIELDS(.*)", head)[0].split()
    settings = dict(re.findall(r"#!\s*SET\s+(\S+)\s+(\S+)", head))
    names = [f for f in fields if all(f"{k}_{f}" in settings for k in ("min", "max", "nbins"))]
    dim = len(names)
    if not dim or names != fields[:dim] or dim == len(fields):
        raise InputError(
            "it is a PLUMED file, but no grid: it lacks min, max or nbins of its first fields; "
            "make a grid with plumed sum_hills or DUMPGRID"
        )
    if dim > 3:
        raise InputError(f"it has {dim} variables, and at most three are supported")
    chosen = [dim] if column is None else _chosen(column, fields, len(fields))
    numbers = _numbers(file, read_table(head, "values"), [*range(dim), *chosen])
    axes = []
    periods = []
    nodes = np.zeros(len(numbers), np.int64)
    for name, x in zip(names, numbers.T, strict=False):
        axis, places, period = _plumed_axis(name, settings, x)
        axes.append(axis)
        periods.append(period)
        nodes *= len(axis)
        nodes += places
    size = math.prod(map(len, axes))
    require_memory(16 * len(chosen) * size, "the table", "use a coarser one")
    repeated = _repeated_row(nodes, size)
    if repeated is not None:
        raise InputError(
            f"two rows have the coordinates {show_point(numbers[repeated, :dim])}, as when "
            "several grids are stored in one file; keep one"
        )
    return Tabulated(axes, _filled(axes, nodes, numbers[:, dim:]), periods=np.array(periods, float))
