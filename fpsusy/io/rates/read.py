"""Read a jump process from a file of rates."""

import os
import zipfile
import zlib
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from ...errors import InputError, unknown
from ...jump.labels import distinct, doubt_twins
from ...jump.process import JumpProcess
from ...jump.rates import CONVENTIONS, matrix_edges, numbered_edges
from ...linalg.arrays import Array, Sparse
from ...memory import require_memory
from ..table import read_table
from ..text import decode, doubt_reading, reading
from .matrix_market import read_matrix_market
from .prism import read_prism
from .rate_table import EdgeList, Matrix, rates_in

BYTES_PER_STATE = 500  # roughly, so that a damaged header is refused before any work
BYTES_PER_ENTRY = 16  # of a sparse matrix in a file
ROW_SUM = 2e-3  # probabilities that are typed with three decimals sum to one within this


def read_chain(
    path: str | os.PathLike[str], *, convention: str | None = None, solver: str = "auto"
) -> JumpProcess:
    """The chain in an edge list (from, to, rate) or a square matrix of rates.

    Args:
        path: a table in CSV, TSV or plain columns; `.npy` or `.npz`; Matrix Market; or PRISM's
            `.tra`.
        convention: for a matrix, "rows" (row = from) or "columns". It is inferred when the
            diagonal settles it.
        solver: as for `JumpProcess`.

    >>> import fpsusy as fp, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "gate.csv")
    ...     _ = file.write_text("from,to,rate\\nopen,shut,3\\nshut,open,1\\n")
    ...     chain = fp.read_chain(file)
    >>> list(chain.labels)
    ['open', 'shut']
    """
    with reading(path) as file:
        if convention is not None and str(convention).lower() not in CONVENTIONS:
            raise unknown("convention", convention, CONVENTIONS)
        found = _read(file, convention is not None)
        if isinstance(found, Matrix):
            return _from_matrix(found.rates, convention, found.labels, solver)
        if str(convention).lower() == "columns":
            raise InputError("this is an edge list, which runs from → to; leave the convention out")
        return _from_edges(found, solver)


def _read(file: Path, matrix_expected: bool) -> EdgeList | Matrix:
    with file.open("rb") as stream:
        head = stream.read(6)
    if head == b"\x93NUMPY" or file.suffix.lower() in (".npy", ".npz"):
        return _numpy(file)
    text = decode(file.read_bytes())
    if "%matrixmarket" in text[:200].lstrip().partition("\n")[0].lower():
        return Matrix(read_matrix_market(text, _require_states))
    if file.suffix.lower() == ".tra":
        edges, count = read_prism(text, _require_states)
        return EdgeList(*edges, range(count), is_declared=True)
    return rates_in(read_table(text), matrix_expected)


def _from_matrix(
    rates: Array | Sparse, convention: str | None, labels: Sequence[Hashable] | None, solver: str
) -> JumpProcess:
    names = None if labels is None else distinct(labels)
    edges, size = matrix_edges(rates, convention, names)
    doubt_twins(names or (), doubt_reading)
    return JumpProcess.from_numbered(edges, names or range(size), solver)


def _from_edges(edges: EdgeList, solver: str) -> JumpProcess:
    """An edge from a state to itself is a diagonal entry, and must fit the others if negative."""
    a = edges.sources
    b = edges.targets
    rates = edges.rates
    labels = edges.labels
    if edges.is_declared:
        return JumpProcess.from_numbered((a, b, rates), labels, solver)
    sums = np.bincount(a, rates, len(labels))
    if (rates < 0).any() or ((a == b).any() and np.allclose(sums, 1, 0, ROW_SUM)):
        matrix = sparse.coo_array((rates, (a, b)), (len(labels),) * 2)
        return _from_matrix(matrix, "rows", labels, solver)
    doubt_twins(labels, doubt_reading)
    return JumpProcess.from_numbered((a, b, rates), labels, solver)


def _require_states(count: float) -> None:
    count = float(min(count, np.finfo(float).max / BYTES_PER_STATE))
    require_memory(BYTES_PER_STATE * count, f"a chain of size {count:.3g}", "use a smaller one")


def _listed(sources: Array, targets: Array, rates: Array) -> EdgeList:
    if rates.dtype.kind not in "biuf":
        raise InputError("the rates must be real numbers")
    (a, b, _), labels = numbered_edges(sources, targets, np.abs(rates), None)
    return EdgeList(a, b, rates.astype(float), labels)


def _numpy(file: Path) -> EdgeList | Matrix:
    try:
        if not zipfile.is_zipfile(file):
            arrays = {"rates": np.load(file, mmap_mode="r")}  # never unpickles
        else:
            with zipfile.ZipFile(file) as archive:
                _require_states(sum(x.file_size for x in archive.infolist()) / BYTES_PER_ENTRY)
            with np.load(file) as stored:
                arrays = dict(stored)
            if {"format", "shape", "data"} <= arrays.keys():
                _require_states(arrays["shape"].max())
                matrix = sparse.load_npz(file)
                if hasattr(matrix, "check_format"):  # SciPy trusts the indices otherwise
                    matrix.check_format(True)
                return Matrix(matrix)
    except InputError:
        raise
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is cut off, or is no NumPy file of numbers ({error})") from None
    if {"sources", "targets", "rates"} <= arrays.keys():
        return _listed(arrays["sources"], arrays["targets"], arrays["rates"])
    tables = [np.array(array) for array in arrays.values() if array.ndim == 2]
    if len(tables) != 1 or tables[0].dtype.kind not in "biuf":
        raise InputError("it must hold one real matrix, or the arrays sources, targets and rates")
    (table,) = tables
    if table.shape[1] == 3 != len(table) and not (table[:, :2] % 1).any():
        return _listed(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])
    return Matrix(table, arrays["labels"].tolist() if "labels" in arrays else None)
