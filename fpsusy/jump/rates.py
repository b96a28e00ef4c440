"""From a user's matrix or edge list to links with a rate in each direction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, unknown
from ..linalg.arrays import Array

CONVENTIONS = ("rows", "columns")
# Of a line's largest entry: the strict sum settles the direction, the loose one allows for rates
# printed to four digits.
ZERO_SUMS = (1e-12, 1e-7, 2e-3)
Edges = tuple[Array, Array, Array]  # sources, targets, rates


def matrix_edges(
    rates: Any, convention: str | None, labels: Sequence[Any] | None
) -> tuple[Edges, int]:
    """The edges of a square matrix, and its size."""
    if convention is not None and (convention := str(convention).lower()) not in CONVENTIONS:
        raise unknown("convention", convention, CONVENTIONS)
    try:
        rates = rates if sparse.issparse(rates) else np.asarray(rates)
        if np.iscomplexobj(rates):
            raise TypeError
        rates = rates.astype(float)
    except (TypeError, ValueError):
        raise InputError("the rates must be a square matrix of real numbers") from None
    if len(rates.shape) != 2 or rates.shape[0] != rates.shape[1] or not rates.shape[0]:
        raise InputError(f"the rates must be a square matrix, not of shape {rates.shape}")
    matrix, size = sparse.coo_array(rates), rates.shape[0]
    matrix.sum_duplicates()
    if labels is not None and len(labels) != size:
        raise InputError(f"there are {len(labels)} labels for {size} states")
    off = matrix.row != matrix.col
    bad = ~np.isfinite(matrix.data) | (off & (matrix.data < 0))
    if bad.any():
        i, names = bad.argmax(), labels or range(size)
        hint = "; if this is H, pass -H" if (matrix.data[off] <= 0).all() else ""
        raise InputError(
            f"the rate in row {names[matrix.row[i]]!r}, column {names[matrix.col[i]]!r} is "
            f"{matrix.data[i]:g}, but a rate must be finite and not negative{hint}"
        )
    ends = matrix.row[off], matrix.col[off]
    if _direction(matrix, convention) == "columns":
        ends = ends[::-1]
    return (*ends, matrix.data[off]), size


def _direction(matrix: Any, given: str | None) -> str:
    lines = dict(zip(CONVENTIONS, (matrix.row, matrix.col), strict=True))
    size, on_diagonal = matrix.shape[0], matrix.diagonal()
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
    sources: Any, targets: Any, rates: Any, labels: Sequence[Any] | None
) -> tuple[Edges, Sequence[Any]]:
    """Edges between numbered states. Whole-number labels are sorted; others keep their order."""
    try:
        rates = np.asarray(rates, float)
    except (TypeError, ValueError):
        raise InputError("the rates must be real numbers") from None
    if not (rates.ndim == 1 and len(sources) == len(targets) == len(rates) > 0):
        raise InputError("sources, targets and rates must be lists of one length, and not empty")
    if (bad := ~(np.isfinite(rates) & (rates >= 0))).any():
        i = int(bad.argmax())
        raise InputError(
            f"the rate from {sources[i]} to {targets[i]} is {rates[i]:g}, but a rate must be "
            "finite and not negative"
        )
    if labels is None and all(
        getattr(x, "dtype", np.dtype(object)).kind in "iu" for x in (sources, targets)
    ):
        names, numbers = np.unique(np.concatenate([sources, targets]), return_inverse=True)
        return (numbers[: len(rates)], numbers[len(rates) :], rates), names.tolist()
    sources, targets = (x.tolist() if isinstance(x, np.ndarray) else x for x in (sources, targets))
    if labels is None:
        labels = list(
            dict.fromkeys(label for edge in zip(sources, targets, strict=True) for label in edge)
        )
        if all(str(label).removeprefix("-").isdecimal() for label in labels):
            labels.sort(key=int)
    number = {label: i for i, label in enumerate(labels)}
    try:
        a, b = (
            np.fromiter(map(number.__getitem__, x), np.int64, len(x)) for x in (sources, targets)
        )
    except KeyError as error:
        raise unknown("state", error.args[0], labels) from None
    return (a, b, rates), labels


def links_of(edges: Edges, size: int) -> tuple[Array, Array, Array]:
    """Sorted links (a, b) with a < b, and their rates a -> b and b -> a. Repeated edges add up."""
    sources, targets, rates = edges
    moves = (sources != targets) & (rates > 0)
    sources, targets, rates = sources[moves].astype(np.int64), targets[moves], rates[moves]
    keys = np.minimum(sources, targets) * size + np.maximum(sources, targets)
    keys, link = np.unique(keys, return_inverse=True)
    forward = np.bincount(link, rates * (sources < targets), len(keys))
    backward = np.bincount(link, rates * (sources > targets), len(keys))
    return np.column_stack(np.divmod(keys, size)), forward, backward
