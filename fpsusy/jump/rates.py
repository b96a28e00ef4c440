"""From a user's matrix or edge list to links with a rate in each direction."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, unknown
from ..linalg.arrays import Array, Sparse
from .labels import Label, distinct, plain_list
from .network import Network

CONVENTIONS = ("rows", "columns")
# Of a line's largest entry: the strict sum settles the direction, the loose one allows for rates
# printed to four digits.
ZERO_SUMS = (1e-12, 1e-7, 2e-3)
UNEVEN = "sources, targets and rates must be lists of one length, and not empty"
Edges: TypeAlias = tuple[Array, Array, Array]  # sources, targets, rates


def matrix_edges(
    rates: ArrayLike | Sparse, convention: str | None, labels: Sequence[Label] | None
) -> tuple[Edges, int]:
    """The edges of a square matrix, and its size."""
    matrix = _square(rates)
    size = matrix.shape[0]
    if labels is not None and len(labels) != size:
        raise InputError(f"there are {len(labels)} labels for {size} states")
    off = matrix.row != matrix.col
    bad = ~np.isfinite(matrix.data) | (off & (matrix.data < 0))
    if bad.any():
        i = bad.argmax()
        names = labels or range(size)
        hint = "; if this is H, pass -H" if (matrix.data[off] <= 0).all() else ""
        raise InputError(
            f"the rate in row {names[matrix.row[i]]!r}, column {names[matrix.col[i]]!r} is "
            f"{matrix.data[i]:g}, but a rate must be finite and not negative{hint}"
        )
    if _direction(matrix, as_convention(convention)) == "columns":
        return (matrix.col[off], matrix.row[off], matrix.data[off]), size
    return (matrix.row[off], matrix.col[off], matrix.data[off]), size


def as_convention(convention: object) -> str | None:
    if convention is None:
        return None
    name = str(convention).lower()
    if name not in CONVENTIONS:
        raise unknown("convention", name, CONVENTIONS)
    return name


def _square(given: ArrayLike | Sparse) -> Sparse:
    try:
        rates: Sparse = given if sparse.issparse(given) else np.asarray(given)
        if np.iscomplexobj(rates):
            raise TypeError
        rates = rates.astype(float)
    except (TypeError, ValueError):
        raise InputError("the rates must be a square matrix of real numbers") from None
    if len(rates.shape) != 2 or rates.shape[0] != rates.shape[1] or not rates.shape[0]:
        raise InputError(f"the rates must be a square matrix, not of shape {rates.shape}")
    matrix = sparse.csr_array(rates)  # in which duplicates are found far sooner
    matrix.sum_duplicates()
    return matrix.tocoo()


def _direction(matrix: Sparse, given: str | None) -> str:
    lines = dict(zip(CONVENTIONS, (matrix.row, matrix.col), strict=True))
    size = matrix.shape[0]
    on_diagonal = matrix.diagonal()
    sums = {name: np.bincount(line, matrix.data, size) for name, line in lines.items()}
    ones = [name for name in CONVENTIONS if np.allclose(sums[name], 1, 0, ZERO_SUMS[-1])]
    # With no diagonal, unit escape rates are possible: a stated convention says they are meant.
    if ones and on_diagonal.min() >= 0 and (on_diagonal.any() or given is None):
        raise InputError(
            f"the {ones[0]} sum to one, so these look like transition probabilities, not rates; "
            "for a short time step dt, pass (P - 1) / dt"
            + ("" if on_diagonal.any() else ", or state the convention if they are rates")
        )
    fitting = list(CONVENTIONS)
    if on_diagonal.any():
        fits = (
            [name for name in CONVENTIONS if (np.abs(sums[name]) <= slack * -on_diagonal).all()]
            for slack in ZERO_SUMS
        )
        fitting = next(filter(None, fits), [])
    if not fitting:
        raise InputError(
            "neither the rows nor the columns of the rate matrix sum to zero; mend the diagonal, "
            "or set it to zero and pass convention 'rows' (row = from) or 'columns'"
        )
    if given is not None and given not in fitting:
        raise InputError(
            f"convention {given!r} contradicts the diagonal, which makes the {fitting[0]} sum to "
            f"zero; pass convention {fitting[0]!r}"
        )
    if given is None and len(fitting) == 2 and (matrix != matrix.T).nnz:
        raise InputError(
            "the direction of the rates cannot be told from the diagonal; pass convention 'rows' "
            "(row = from) or 'columns' (column = from)"
        )
    return given or fitting[0]


def numbered_edges(
    sources: Iterable[object],
    targets: Iterable[object],
    rates: ArrayLike,
    labels: Sequence[Label] | None,
) -> tuple[Edges, Sequence[Label]]:
    """Edges between numbered states. Whole-number labels are sorted; others keep their order."""
    a, b, labels = numbered_ends(sources, targets, labels)
    return checked_edges(a, b, rates, labels), labels


def checked_edges(a: Array, b: Array, rates: object, labels: Sequence[Label]) -> Edges:
    """With a rate for each edge that is real, finite and not negative."""
    try:
        if np.iscomplexobj(np.asarray(rates)):
            raise TypeError
        numbers = np.asarray(rates, float)
    except (TypeError, ValueError):
        raise InputError("the rates must be real numbers or expressions") from None
    if numbers.shape != a.shape:
        raise InputError(UNEVEN)
    bad = ~(np.isfinite(numbers) & (numbers >= 0))
    if bad.any():
        i = bad.argmax()
        raise InputError(
            f"the rate from {labels[a[i]]} to {labels[b[i]]} is {numbers[i]:g}, but a rate must be "
            "finite and not negative"
        )
    return a, b, numbers


def numbered_ends(
    sources: Iterable[object], targets: Iterable[object], labels: Sequence[Label] | None
) -> tuple[Array, Array, Sequence[Label]]:
    """The numbers of the sources and of the targets, and the labels of those numbers."""
    if not (_is_whole(sources) and _is_whole(targets)):
        return _numbered_one_by_one(plain_list(sources), plain_list(targets), labels)
    if sources.shape != targets.shape or not len(sources):
        raise InputError(UNEVEN)
    # Arrays of millions of edges are sorted, so that each state is looked up only once.
    ends = np.concatenate([sources, targets], dtype=np.int64, casting="same_kind")
    _, firsts, numbers = np.unique(_sort_keys(ends), return_index=True, return_inverse=True)
    names = plain_list(ends[firsts])
    numbers = numbers.ravel()
    if labels is not None:
        numbers = _look_up(names, labels)[numbers]
    return numbers[: len(sources)], numbers[len(sources) :], names if labels is None else labels


def _is_whole(ends: object) -> TypeGuard[Array]:
    return isinstance(ends, np.ndarray) and ends.ndim in (1, 2) and ends.dtype.kind in "iu"


def _sort_keys(ends: Array) -> Array:
    """One integer for each label, or for each row of integers that is one."""
    if ends.ndim == 1:
        return ends
    keys = np.zeros(len(ends), np.int64)
    for column in ends.T:
        span = int(column.max()) - int(column.min()) + 1
        if (int(keys.max()) + 1) * span > np.iinfo(np.int64).max:
            return np.unique(ends, axis=0, return_inverse=True)[1].ravel()
        keys = keys * span + (column - column.min())
    return keys


def _numbered_one_by_one(
    sources: list[Label], targets: list[Label], labels: Sequence[Label] | None
) -> tuple[Array, Array, Sequence[Label]]:
    if len(sources) != len(targets) or not sources:
        raise InputError(UNEVEN)
    if labels is None:
        edges = zip(sources, targets, strict=True)
        found = list(dict.fromkeys(label for edge in edges for label in edge))
        if all(str(label).removeprefix("-").isdecimal() for label in found):
            found.sort(key=lambda label: int(str(label)))
        labels = distinct(found)
    return _look_up(sources, labels), _look_up(targets, labels), labels


def _look_up(names: list[Label], labels: Sequence[Label]) -> Array:
    return Network(labels, np.empty((0, 2), int)).numbers(names)


def links_of(edges: Edges, size: int) -> tuple[Array, Array, Array]:
    """Sorted links (a, b) with a < b, and their rates a -> b and b -> a. Repeated edges add up."""
    sources, targets, rates = edges
    moves = (sources != targets) & (rates > 0)
    sources = sources[moves].astype(np.int64)
    targets = targets[moves].astype(np.int64)
    rates = rates[moves]
    keys = np.minimum(sources, targets) * size + np.maximum(sources, targets)
    keys, link = np.unique(keys, return_inverse=True)
    forward = np.bincount(link, np.where(sources < targets, rates, 0), len(keys))
    backward = np.bincount(link, np.where(sources > targets, rates, 0), len(keys))
    return np.column_stack(np.divmod(keys, size)), forward, backward
