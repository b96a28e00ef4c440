"""Tell an edge list from a rate matrix, and find the header, the labels and the rates."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array, Sparse
from ..table import Table, is_number
from .labels import WHOLE, Label, as_labels, numbered

_ROLES = (
    re.compile(r"from|source|src|start|origin|initial|reactant|von|de|i"),
    re.compile(r"to|target|dst|dest|destination|end|final|product|nach|vers|j"),
    re.compile(r"rates?|k|w|q|weight|value|taux"),
)
PREAMBLE = 30  # rows of titles and notes that may stand before the header


@dataclass
class EdgeList:
    """An edge list has the numbers of two states and a rate for each transition."""

    sources: Array
    targets: Array
    rates: Array
    labels: Sequence[Hashable]
    is_declared: bool = False  # the file says that these are rates, and no probabilities


@dataclass
class Matrix:
    """A matrix is square, and has a direction that is yet to be told."""

    rates: Array | Sparse
    labels: list[Label] | None = None


def rates_in(table: Table, matrix_expected: bool) -> EdgeList | Matrix:
    table = _without_remarks_beside_matrix(_with_labels_first(table))
    rows = table.rows
    for i, row in enumerate(rows[:PREAMBLE]):
        columns = _named_columns(row, table.lines[i])
        if columns and i + 1 < len(rows) and not _labels_rows(row, rows[i + 1 :]):
            return _edges(table, i + 1, columns, row)
    table = _without_remarks_beside_edges(table)
    rows = table.rows
    start = _first_data_row(table)
    body = rows[start:]
    header = rows[start - 1] if start else []
    columns = _named_columns(table.comments[-1], 1) if table.comments and not start else None
    if columns and len(table.comments[-1]) == len(body[0]):
        return _edges(table, start, columns, table.comments[-1])
    if _is_matrix(header, body, matrix_expected):
        return _matrix(table, start)
    if len(body[0]) == 4 and len(header) == 4 and not header[0]:  # with a data frame's index
        return _edges(table, start, (1, 2, 3), header)
    return _edges(table, start, (0, 1, 2), None)


def _with_labels_first(table: Table) -> Table:
    """A matrix may have the labels of its rows at their ends, where they look like remarks."""
    for i, header in enumerate(table.rows[:PREAMBLE]):
        if len(header) != len(table.rows) - i - 1:
            continue
        turned = [[row[-1], *row[:-1]] for row in table.rows[i + 1 :]]
        if not any(is_number(row[0]) for row in turned) and _labels_rows(header, turned):
            return replace(table, rows=table.rows[: i + 1] + turned)
    return table


def _is_remark(cell: str) -> bool:
    """A cell that starts like a number may be a mistyped one, and is never dropped."""
    return re.match(r"[-+−–.,]?\d|(nan|inf)$", cell, re.IGNORECASE) is None


def _without_remarks_beside_matrix(table: Table) -> Table:
    """Drop the columns of text that follow those which a header labels like the rows."""
    for i, header in enumerate(table.rows[:PREAMBLE]):
        size = len(table.rows) - i - 1
        if size < 2 or len(header) <= size or is_number(header[0]):
            continue
        body = table.rows[i + 1 :]
        titles = header[size + 1 :]
        # A column with a title may hold anything; one without, only text.
        beyond = titles + [cell for row in body for cell in row[len(header) :]]
        if beyond and all(map(_is_remark, beyond)) and _labels_rows(header[: size + 1], body):
            return replace(table, rows=[row[: size + 1] for row in table.rows])
    return table


def _without_remarks_beside_edges(table: Table) -> Table:
    """Drop a fourth column of text. Between spaces, it could be the rest of a label or a number."""
    longer = [row for row in table.rows if len(row) > 3]
    if longer and not any(map(is_number, longer[0])):  # a header
        longer = longer[1:]
    if table.separator == " " or not longer:
        return table
    if all(len(row) == 4 and is_number(row[2]) and _is_remark(row[3]) for row in longer):
        return replace(table, rows=[row[:3] for row in table.rows])
    return table


def _named_columns(row: Sequence[str], line: int) -> tuple[int, ...] | None:
    """The columns of the source, the target and the rate, if this row is a header naming them."""
    if any(map(is_number, row)):
        return None
    words = [re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", c).lower()) for c in row]
    sources, targets, rates = (
        [i for i, cell in enumerate(words) if any(map(role.fullmatch, cell[:2]))] for role in _ROLES
    )
    if len(sources) != 1 or len(targets) != 1 or sources == targets:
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
    columns = as_labels([cell.lower() for cell in header[-len(body) :]])
    return set(columns) == set(as_labels([row[0].lower() for row in body]))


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
    raise InputError(
        "found no rates; give rows of from, to, rate, or a square matrix with the same labels on "
        "its rows and its columns. Start remarks with #"
    )


def _is_matrix(header: Sequence[str], body: Sequence[Sequence[str]], expected: bool) -> bool:
    size = len(body)
    width = max(map(len, body))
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
        len(row) == 3 and row[0] != row[1] and all(map(WHOLE.fullmatch, row[:2])) for row in body
    )
    return (
        expected
        or not whole
        or all(re.fullmatch(r"-.*|0[.,]?0*(e.*)?", body[i][i]) for i in range(3))
    )


def _matrix(table: Table, start: int) -> Matrix:
    body = table.rows[start:]
    lines = table.lines[start:]
    header = table.rows[start - 1] if start else []
    if len(body) == len(body[0]) + 1 and all(map(WHOLE.fullmatch, body[0])):
        header, *body = body
        lines = lines[1:]
    size = len(body)
    words = sum(not is_number(row[0]) for row in body if row[0])
    has_room = max(map(len, body)) > size  # or else a lone word is a mistyped rate
    labelled = _labels_rows(header, body) or words > (0 if has_room else 1)
    first = 1 if labelled else 0  # the column at which the rates start
    labels = as_labels([row[0] for row in body]) if labelled else None
    columns = as_labels(header[-size:]) if len(header) - size in (0, first) else labels
    # Empty cells are zeros, but without a header a short row is more likely a cut-off file.
    short = table.separator == " " or not any("" in row for row in body)
    for row, line in zip(body, lines, strict=True):
        count = len(row) - first
        if count > size or (count < size and short):
            raise InputError(
                f"line {line} has {count} numbers, but a square matrix of {size} rows needs "
                f"{size}; an edge list needs from, to, rate, or a header that names them. Start "
                "remarks with #"
            )
    cells = []
    for row in body:
        cells += [cell or "0" for cell in row[first:]] if "" in row else row[first:]
        cells += ["0"] * (size + first - len(row))
    rates = table.numbers(cells, lambda i: lines[i // size]).reshape(size, size)
    if labels is None or columns is None or labels == columns:
        return Matrix(rates, labels or columns)
    alike = {str(label).lower(): label for label in labels}
    if set(labels) != set(columns) and len(alike) == size:
        columns = [alike.get(str(column).lower(), column) for column in columns]
    missing = set(labels) ^ set(columns)
    if missing:
        raise InputError(
            f"the rows and the columns have different labels, such as {min(map(str, missing))!r}"
        )
    return Matrix(rates[:, [columns.index(label) for label in labels]], labels)


def _edges(
    table: Table, start: int, columns: Sequence[int], header: Sequence[str] | None
) -> EdgeList:
    keep = [i for i in range(start, len(table.rows)) if table.rows[i] != header]
    rows = [table.rows[i] for i in keep]
    a, b, c = columns
    needed = max(columns) + 1
    widest = len(header or columns)
    for i, row in zip(keep, rows, strict=True):
        if not needed <= len(row) <= widest or not (row[a] and row[b]):
            raise InputError(
                f"line {table.lines[i]}: expected from, to and rate, but found "
                f"{table.separator.join(row)[:60]!r}; start remarks with #"
            )
    if not rows:
        raise InputError("the file has a header, but no rates")
    sources = [row[a] for row in rows]
    targets = [row[b] for row in rows]
    for row, line in zip(table.rows[:start], table.lines, strict=False):
        if header is None and len(row) > 1 and set(row[:2]) <= {*sources, *targets}:  # no title
            raise InputError(f"line {line}: expected a rate after {row[0]!r} and {row[1]!r}")
    rates = table.numbers([row[c] for row in rows], lambda i: table.lines[keep[i]])
    for i in np.flatnonzero(~(np.isfinite(rates) & (rates >= 0))).tolist():
        if rows[i][a] != rows[i][b] or not np.isfinite(rates[i]):
            raise InputError(
                f"line {table.lines[keep[i]]}: the rate from {rows[i][a]} to {rows[i][b]} is "
                f"{rows[i][c]}, but a rate must be finite and not negative"
            )
    starts, ends, labels = numbered(sources, targets)
    return EdgeList(starts, ends, rates, labels)
