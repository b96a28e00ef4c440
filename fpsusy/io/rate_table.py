"""Tell an edge list from a rate matrix, and find the header, the labels and the rates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, doubt
from ..linalg.arrays import Array
from .table import Table, is_number

_ROLES = (
    re.compile(r"from|source|src|start|origin|initial|reactant|von|de|i"),
    re.compile(r"to|target|dst|dest|destination|end|final|product|nach|vers|j"),
    re.compile(r"rates?|k|w|q|weight|value|taux"),
)
_WHOLE = re.compile(r"-?(0|[1-9]\d*)([.,]0*)?|\d\.\d+[eE][-+]\d+")
PREAMBLE = 30  # rows of titles and notes that may stand before the header
EdgeList = tuple[Any, Any, Array]  # sources, targets, rates
Matrix = tuple[Array, list[Any] | None]  # rates, labels


def rates_in(table: Table, matrix_expected: bool) -> EdgeList | Matrix:
    rows = table.rows
    for i, row in enumerate(rows[:PREAMBLE]):
        columns = _named_columns(row, table.lines[i])
        if columns and i + 1 < len(rows) and not _labels_rows(row, rows[i + 1 :]):
            return _edges(table, i + 1, columns, row)
    start = _first_data_row(table)
    body, header = rows[start:], rows[start - 1] if start else []
    columns = _named_columns(table.comments[-1], 1) if table.comments and not start else None
    if columns and len(table.comments[-1]) == len(body[0]):
        return _edges(table, start, columns, table.comments[-1])
    if _is_matrix(header, body, matrix_expected):
        return _matrix(table, start)
    if len(body[0]) == 4 and len(header) == 4 and not header[0]:  # with a data frame's index
        return _edges(table, start, (1, 2, 3), header)
    return _edges(table, start, (0, 1, 2), None)


def _named_columns(row: Sequence[str], line: int) -> tuple[int, ...] | None:
    """The columns of the source, the target and the rate, if this row is a header naming them."""
    words = [re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", c).lower()) for c in row]
    sources, targets, rates = (
        [i for i, cell in enumerate(words) if any(map(role.fullmatch, cell[:2]))] for role in _ROLES
    )
    if len(sources) != 1 or len(targets) != 1 or sources == targets or any(map(is_number, row)):
        return None
    rest = [i for i, cell in enumerate(row) if cell and i not in (*sources, *targets)]
    rates = [i for i in rates if i in rest] or rest
    if len(rates) > 1:
        raise InputError(
            f"line {line}: cannot tell which of {', '.join(row[i] for i in rates)} is the rate; "
            "keep one column named 'rate', with a row for each direction"
        )
    return (*sources, *targets, *rates) if rates else None


def _labels_rows(header: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Whether the header ends with the labels of all rows, as that of a matrix does."""
    if len(body) < 2 or len(header) - len(body) not in (0, 1):
        return False
    columns, rows = header[-len(body) :], [row[0] for row in body]
    return set(_labels([c.lower() for c in columns])) == set(_labels([r.lower() for r in rows]))


def _first_data_row(table: Table) -> int:
    rows = table.rows
    for i, row in enumerate(rows[:PREAMBLE]):
        if (
            len(rows) - i - 1 <= len(row)
            and _labels_rows(row, rows[i + 1 :])
            and not is_number(row[0])
        ):
            return i + 1
        following = rows[i + 1] if i + 1 < len(rows) else row
        is_title = not all(map(is_number, following[2:] or following)) or len(row) < min(
            len(following), 3
        )
        if (
            len(row) > 1
            and is_number(row[-1])
            and row[0]
            and not (is_title and not is_number(row[0]))
        ):
            return i
        if not row[0] and len(row) == len(rows) - i and all(is_number(c) for c in row if c):
            return i  # a matrix whose diagonal is left empty
    raise InputError("found no rates; give rows of from, to, rate, or a square matrix")


def _is_matrix(header: Sequence[str], body: Sequence[Sequence[str]], expected: bool) -> bool:
    size, width = len(body), max(map(len, body))
    if _labels_rows(header, body):
        return True
    if not all(is_number(cell) for row in body[:3] for cell in row[1:] if cell):
        return False
    if width != 3:
        return width > 4 or size <= width + 1
    if size == 2:  # two labelled rows, unless the first cells are numbers
        return not is_number(body[0][0]) and body[0][1].startswith("-")
    if size != 3 or not all(is_number(row[0]) for row in body if row[0]):
        return size == 4 and list(body[0]) == ["0", "1", "2"] and body[1][0].startswith("-")
    # Three rows of three numbers are edges only if they start with pairs of different states.
    whole = all(
        len(row) == 3 and row[0] != row[1] and all(map(_WHOLE.fullmatch, row[:2])) for row in body
    )
    return (
        expected
        or not whole
        or all(re.fullmatch(r"-.*|0[.,]?0*(e.*)?", body[i][i]) for i in range(3))
    )


def _matrix(table: Table, start: int) -> Matrix:
    body, lines = table.rows[start:], table.lines[start:]
    header = table.rows[start - 1] if start else []
    if len(body) == len(body[0]) + 1 and all(map(_WHOLE.fullmatch, body[0])):
        header, body, lines = body[0], body[1:], lines[1:]
    size = len(body)
    labelled = _labels_rows(header, body) or not all(is_number(row[0]) for row in body if row[0])
    labels = _labels([row[0] for row in body]) if labelled else None
    columns = _labels(header[-size:]) if len(header) - size in (0, int(labelled)) else labels
    # Empty cells are zeros, but without a header a short row is more likely a cut-off file.
    short = table.separator == " " or not any("" in row for row in body)
    for row, line in zip(body, lines, strict=True):
        if len(row) - labelled > size or (len(row) - labelled < size and short):
            raise InputError(
                f"line {line} has {len(row) - labelled} numbers, but a square matrix of "
                f"{size} rows "
                f"needs {size}; an edge list needs from, to, rate, or a header that names them"
            )
    cells = [cell or "0" for row in body for cell in (row + [""] * (size + 1))[labelled:][:size]]
    rates = table.numbers(cells, lambda i: lines[i // size]).reshape(size, size)
    if labels is None or columns is None or labels == columns:
        return rates, labels or columns
    if set(labels) != set(columns) and len(alike := {str(x).lower(): x for x in labels}) == size:
        columns = [alike.get(str(column).lower(), column) for column in columns]
    if missing := set(labels) ^ set(columns):
        raise InputError(
            f"the rows and the columns have different labels, such as {min(map(str, missing))!r}"
        )
    return rates[:, [columns.index(label) for label in labels]], labels


def _edges(
    table: Table, start: int, columns: Sequence[int], header: Sequence[str] | None
) -> EdgeList:
    keep = [i for i in range(start, len(table.rows)) if table.rows[i] != header]
    rows, (a, b, c) = [table.rows[i] for i in keep], columns
    needed, widest = max(columns) + 1, len(header or columns)
    for i, row in zip(keep, rows, strict=True):
        if not needed <= len(row) <= widest or not (row[a] and row[b]):
            raise InputError(
                f"line {table.lines[i]}: expected from, to and rate, but found "
                f"{table.separator.join(row)[:60]!r}; start a comment with #"
            )
    if not rows:
        raise InputError("the file has a header, but no rates")
    names = [row[a] for row in rows] + [row[b] for row in rows]
    for row, line in zip(table.rows[:start], table.lines, strict=False):
        if header is None and len(row) > 1 and set(row[:2]) <= set(names):  # no title, then
            raise InputError(f"line {line}: expected a rate after {row[0]!r} and {row[1]!r}")
    rates = table.numbers([row[c] for row in rows], lambda i: table.lines[keep[i]])
    for i in np.flatnonzero(~(np.isfinite(rates) & (rates >= 0))).tolist():
        if rows[i][a] != rows[i][b] or not np.isfinite(rates[i]):
            raise InputError(
                f"line {table.lines[keep[i]]}: the rate from {rows[i][a]} to {rows[i][b]} is "
                f"{rows[i][c]}, but a rate must be finite and not negative"
            )
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if len(name) > 3 and (other := spellings.setdefault(name.lower(), name)) != name:
            doubt(
                f"{other!r} and {name!r} are read as two states; if they are one, spell them alike"
            )
            break
    labels = _labels(names)
    return labels[: len(rows)], labels[len(rows) :], rates


def _labels(names: Sequence[str]) -> list[Any]:
    """Whole numbers if all are such, so that 1 and 1.0 are one state; but 01 stays text."""
    distinct = set(names)
    if not all(len(name) < 26 and _WHOLE.fullmatch(name) for name in distinct):
        return list(names)
    values = {
        name: int(name) if name.isdecimal() else float(name.replace(",", ".")) for name in distinct
    }
    if any(value % 1 for value in values.values()):
        return list(names)
    return [int(values[name]) for name in names]
