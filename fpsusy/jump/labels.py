"""The labels of states, and the pandas objects and mappings that carry them."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from ..errors import InputError, doubt
from ..linalg.arrays import Array

if TYPE_CHECKING:
    import pandas

Label: TypeAlias = Hashable

SAME_FLOAT = 1e-13  # of the largest label: floats that are this near differ by round-off alone
# Spaces and punctuation. What has a meaning stays: a sign or a charge, a star, a prime, and a mark
# between digits.
_FILLER = re.compile(r"(?<=[^\W\d_])[\s_.,;:/-]+(?=\w)|(?<=\d)[\s_.,;:/-]+(?=[^\W\d_])|[_.,;:]+$")
_PLAIN = frozenset((int, str, float))


def plain(label: object) -> Label:
    """The label in Python's own types, which cannot be changed and can be saved."""
    if type(label) in _PLAIN:
        return label
    if isinstance(label, np.floating):
        return float(str(label))  # so that a single-precision 0.1 is 0.1
    if isinstance(label, np.generic) and label.dtype.kind in "biuU":
        return label.item()
    if isinstance(label, np.ndarray):
        return plain(label.tolist())
    if type(label) is tuple and _PLAIN.issuperset(map(type, label)):
        return label
    if type(label) is tuple or isinstance(label, list):
        return tuple(map(plain, label))
    if not isinstance(label, Hashable):
        raise InputError(f"a label must be a string, a number or a tuple, not {label!r:.60}")
    return label


def plain_list(labels: Iterable[object]) -> list[Label]:
    """Each label made plain. The rows of an array become tuples."""
    if not np.iterable(labels):
        raise InputError(f"expected a list of states, not {labels!r:.60}")
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iuU":
        return labels.tolist() if labels.ndim == 1 else list(zip(*labels.T.tolist(), strict=True))
    return list(map(plain, labels))


def distinct(labels: Iterable[object]) -> Sequence[Label]:
    """Plain labels, of which no two are equal or have the same text."""
    if isinstance(labels, range):
        return labels
    names = plain_list(labels)
    kinds = set(map(type, names))
    if float in kinds and any(label != label for label in names):
        raise InputError("a label is NaN; name the state, or drop the rows that lack it")
    if len(kinds) == 1 and len(set(names)) == len(names):
        return names
    seen: set[Label] = set()
    for label in names:
        if label in seen or str(label) in seen:
            raise InputError(f"the label {str(label)!r} is given to two states")
        seen.update((label, str(label)))
    return names


def near_twins(labels: Sequence[Label]) -> tuple[Label, Label] | None:
    """Two labels that differ only by case, spaces, punctuation or round-off."""
    spellings: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str):
            key = label if label.isalnum() else _FILLER.sub("", " ".join(label.split()))
            key = key if key.isascii() else unicodedata.normalize("NFKC", key)
            other = spellings.setdefault(key.casefold(), label)
            if other != label:
                return other, label
    floats = np.unique([label for label in labels if isinstance(label, float)])
    floats = floats[np.isfinite(floats)]
    near = np.flatnonzero(np.diff(floats) <= SAME_FLOAT * np.abs(floats[1:]))
    return (float(floats[near[0]]), float(floats[near[0] + 1])) if len(near) else None


def doubt_twins(labels: Sequence[Label], warn: Callable[[str], None] = doubt) -> None:
    twins = near_twins(labels)
    if twins is not None:
        warn(
            f"{twins[0]!r} and {twins[1]!r} are read as two states; if they are one, spell them "
            "alike"
        )


def is_pandas(given: object) -> TypeGuard["pandas.Series | pandas.DataFrame"]:
    """Whether it is a Series or a DataFrame, told without importing pandas."""
    return hasattr(given, "axes") and hasattr(given, "to_numpy")


def labelled(given: object) -> tuple[list[Label], list[float] | Array] | None:
    """The keys and the values of a mapping, a Series or a DataFrame of one column; else None."""
    if isinstance(given, Mapping):
        return plain_list(given), list(given.values())
    if not is_pandas(given):
        return None
    if given.ndim == 2 and given.shape[1] != 1:
        raise InputError(f"expected one column of the DataFrame, not {given.shape[1]}")
    return plain_list(given.index), given.to_numpy().ravel()
