"""Read a jump process from a file of rates."""

import os
import re
import warnings
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, require_memory, unknown
from ..jump.process import JumpProcess
from ..jump.rates import CONVENTIONS, numbered_edges
from .rate_table import EdgeList, Matrix, rates_in
from .table import read_table
from .text import decode, reading

BYTES_PER_STATE = 500


def read_chain(
    path: str | os.PathLike[str], *, convention: str | None = None, solver: str = "auto"
) -> JumpProcess:
    """The chain in an edge list (from, to, rate) or a square matrix of rates.

    The file is a table in CSV, TSV or plain columns; `.npy` or `.npz`; Matrix Market; or PRISM's
    `.tra`. For a matrix, `convention` is "rows" (row = from) or "columns", and is inferred when
    the diagonal settles it.
    """
    with reading(path) as file:
        if convention is not None and str(convention).lower() not in CONVENTIONS:
            raise unknown("convention", convention, CONVENTIONS)
        found = _read(file, convention is not None)
        if len(found) == 2:
            return JumpProcess(found[0], convention=convention, labels=found[1], solver=solver)
        if str(convention).lower() == "columns":
            raise InputError("this is an edge list, which runs from → to; leave the convention out")
        return _from_edges(*found, solver)


def _read(file: Path, matrix_expected: bool) -> EdgeList | Matrix:
    with file.open("rb") as stream:
        head = stream.read(6)
    if head == b"\x93NUMPY" or file.suffix.lower() in (".npy", ".npz"):
        return _numpy(file)
    text = decode(file.read_bytes())
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return _matrix_market(text), None
    if file.suffix.lower() == ".tra":
        return _prism(text)
    return rates_in(read_table(text), matrix_expected)


def _from_edges(sources: Any, targets: Any, rates: Any, solver: str) -> JumpProcess:
    """An edge from a state to itself is a diagonal entry, and must fit the others if negative."""
    (a, b, _), labels = numbered_edges(sources, targets, np.abs(rates), None)
    sums = np.bincount(a, rates, len(labels))
    if (rates < 0).any() or ((a == b).any() and np.allclose(sums, 1, 0, 2e-3)):
        matrix = sparse.coo_array((rates, (a, b)), (len(labels),) * 2)
        return JumpProcess(matrix, convention="rows", labels=labels, solver=solver)
    return JumpProcess._of((a, b, rates), labels, solver)


def _require_states(count: float) -> None:
    require_memory(
        BYTES_PER_STATE * float(count), f"a chain of size {count:.3g}", "use a smaller one"
    )


def _numpy(file: Path) -> EdgeList | Matrix:
    try:
        if not zipfile.is_zipfile(file):
            arrays = {"rates": np.load(file, mmap_mode="r")}  # never unpickles
        else:
            with zipfile.ZipFile(file) as archive:
                _require_states(sum(entry.file_size for entry in archive.infolist()) / 16)
            with np.load(file) as stored:
                arrays = dict(stored)
            if {"format", "shape", "data"} <= arrays.keys():
                _require_states(arrays["shape"].max())
                matrix = sparse.load_npz(file)
                getattr(matrix, "check_format", bool)(True)
                return matrix, None
    except InputError:
        raise
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"it is cut off, or is no NumPy file of numbers ({error})") from None
    if {"sources", "targets", "rates"} <= arrays.keys():
        return arrays["sources"], arrays["targets"], arrays["rates"]
    tables = [np.array(array) for array in arrays.values() if array.ndim == 2]
    if len(tables) != 1 or tables[0].dtype.kind not in "biuf":
        raise InputError("it must hold one real matrix, or the arrays sources, targets and rates")
    (table,), labels = tables, arrays.get("labels")
    if table.shape[1] == 3 != len(table) and not (table[:, :2] % 1).any():
        return table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
    return table, None if labels is None else labels.tolist()


def _matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread

    data = text.strip().encode() + b"\n"
    try:
        rows, columns, entries, _, field, _ = mminfo(BytesIO(data))
        _require_states(max(rows, columns))
        if field == "pattern":
            raise InputError("it holds a pattern, with no rates")
        if entries > len(data):
            raise ValueError(f"it declares {entries:,} entries")
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return mmread(BytesIO(data))  # a sparse matrix or, in a later SciPy, an array
    except InputError:
        raise
    except (ValueError, OverflowError, IndexError) as error:
        raise InputError(f"this Matrix Market file is cut off or damaged: {error}") from None


def _prism(text: str) -> EdgeList:
    """The numbers of states and transitions; then rows of from, to, rate, perhaps an action."""
    table = read_table(text)
    head, rows = " ".join(table.rows[0]).split(), table.rows[1:]
    if len(head) != 2 or not all(map(str.isdecimal, head)):
        raise InputError(
            f"line {table.lines[0]}: a CTMC starts with its numbers of states and transitions"
        )
    if len(rows) != int(head[1]):
        raise InputError(
            f"it declares {head[1]} transitions, but has {len(rows)}: it may be cut off"
        )
    for row, line in zip(rows, table.lines[1:], strict=True):
        if len(row) < 3 or not all(x.isdecimal() and int(x) < int(head[0]) for x in row[:2]):
            raise InputError(f"line {line}: expected two state numbers below {head[0]}, and a rate")
    _require_states(int(head[0]))
    sources, targets = (np.array([int(row[i]) for row in rows], int) for i in (0, 1))
    rates = table.numbers([row[2] for row in rows], lambda i: table.lines[i + 1])
    if re.search(r"\(DTMC\)", text[:200]) or (
        "(CTMC)" not in text[:200] and np.allclose(np.bincount(sources, rates, 1), 1, 0, 1e-6)
    ):
        raise InputError(
            "the rows sum to one, so these look like transition probabilities, not rates; if they "
            "are rates, start the file with '# Transitions (CTMC)'"
        )
    return sources, targets, rates
