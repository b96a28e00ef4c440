"""Array types and the small helpers on them that every folder needs."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..errors import InputError

Array: TypeAlias = np.ndarray[Any, Any]
Sparse: TypeAlias = Any  # SciPy ships no types

CHUNK = 2**18  # numbers in a temporary: 2 MB stays in the cache and amortises Python's overhead


def chunks(count: int, cost: int) -> Iterator[slice]:
    """Slices of range(count) whose items, of `cost` numbers each, fill one temporary."""
    step = max(1, CHUNK // max(cost, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def joined(work: Callable[[slice], Array], parts: Iterable[slice], count: int) -> Array:
    """The rows that `work` gives for each part of range(count), with no second copy of them."""
    whole = np.empty(0)
    for part in parts:
        rows = work(part)
        if not part.start:
            whole = np.empty_like(rows, shape=(count, *rows.shape[1:]))
        elif not np.can_cast(rows.dtype, whole.dtype):  # a user's function may turn complex
            whole = whole.astype(np.result_type(rows, whole))
        whole[part] = rows
    return whole


def rowwise(factors: Array, block: Array) -> Array:
    """diag(factors) @ block, for a vector or a block of columns."""
    return (factors * block.T).T


def diagonal(entries: Array) -> Sparse:
    """The CSR matrix with this diagonal."""
    index = np.arange(len(entries) + 1, dtype=np.int32)
    return sparse.csr_array((entries, index[:-1], index), shape=(len(entries),) * 2)


def scaling(matrix: Sparse, rows: Array, columns: Array) -> Array:
    """rows[i] · columns[j] for each stored entry of a CSR matrix."""
    factors = np.repeat(rows, np.diff(matrix.indptr))
    for part in chunks(len(factors), 8):  # whole, the temporaries would cost more than the work
        factors[part] *= columns.take(matrix.indices[part])
    return factors


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """A CSR matrix with the pattern of another, which they share if it is sorted. SciPy sorts the
    others in place whenever it likes, and that would scramble every matrix but one.
    """
    shared = matrix.has_canonical_format
    made = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=not shared)
    made.has_canonical_format = shared
    return made


def share_pattern(first: Sparse, second: Sparse) -> bool:
    """Whether the entries of two CSR matrices lie in the same places, and will stay there."""
    return bool(np.shares_memory(first.indices, second.indices) and first.has_canonical_format)


def _row_counts(matrix: Sparse, chosen: Array) -> Array:
    """How many of each row's entries a mask holds."""
    starts = matrix.indptr
    counts = np.add.reduceat(np.append(chosen, False), starts[:-1], dtype=starts.dtype)
    return np.where(np.diff(starts) > 0, counts, 0)


def _from_rows(data: Array, columns: Array, counts: Array) -> Sparse:
    """The square matrix with so many entries in each row, whose columns are sorted."""
    starts = np.zeros(len(counts) + 1, columns.dtype)
    np.cumsum(counts, out=starts[1:])
    matrix = sparse.csr_array((data, columns, starts), (len(counts), len(counts)))
    matrix.has_canonical_format = True
    return matrix


def upper_triangle(matrix: Sparse) -> Sparse:
    """Of a CSR matrix in canonical form. SciPy's takes several times as long."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    chosen = matrix.indices >= np.repeat(rows, np.diff(matrix.indptr))
    return _from_rows(matrix.data[chosen], matrix.indices[chosen], _row_counts(matrix, chosen))


def restricted_alike(first: Sparse, second: Sparse, kept: Array) -> tuple[Sparse, Sparse]:
    """The `kept` rows and columns of two CSR matrices with one pattern, which they share again."""
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(first.indices.dtype)
    columns = np.empty_like(first.indices)
    for part in chunks(first.nnz, 8):
        numbers.take(first.indices[part], out=columns[part], mode="clip")
    chosen = np.repeat(kept, np.diff(first.indptr)) & (columns >= 0)
    restricted = _from_rows(first.data[chosen], columns[chosen], _row_counts(first, chosen)[kept])
    return restricted, with_data(restricted, second.data[chosen])


def frozen(array: Array) -> Array:
    """A view that cannot be written to."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def finite_array(name: str, value: object, complex_allowed: bool = False) -> Array:
    """A user's numbers as an array of floats, or of complex numbers if that is allowed."""
    try:
        is_complex = np.iscomplexobj(np.asarray(value))
        array = np.array(value, dtype=complex if is_complex else float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {repr(value)[:60]}") from None
    if is_complex and not complex_allowed:
        raise InputError(f"{name} must be real")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}")
    return array
