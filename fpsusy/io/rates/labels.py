"""The labels of states, as a table spells them."""

import re
from collections.abc import Hashable, Sequence
from itertools import chain

import numpy as np

from ...jump.rates import numbered_ends
from ...linalg.arrays import Array

Label = int | str

WHOLE = re.compile(r"-?(0|[1-9]\d*)([.,]0*)?|\d\.\d+[eE][-+]\d+")
LONGEST_NUMBER = 25  # characters, as NumPy's savetxt writes one


def as_labels(names: Sequence[str]) -> list[Label]:
    """Whole numbers if all are such, so that 1 and 1.0 are one state; but 01 stays text."""
    distinct = set(names)
    if not all(len(name) <= LONGEST_NUMBER and WHOLE.fullmatch(name) for name in distinct):
        return list(names)
    values = {
        name: int(name) if name.isdecimal() else float(name.replace(",", ".")) for name in distinct
    }
    if any(value % 1 for value in values.values()):
        return list(names)
    return [int(values[name]) for name in names]


def numbered(sources: list[str], targets: list[str]) -> tuple[Array, Array, Sequence[Hashable]]:
    """The number of each source and each target, and the labels of those numbers."""
    names = list(dict.fromkeys(chain.from_iterable(zip(sources, targets, strict=True))))
    spelt = as_labels(names)  # each name once, as there are far more edges than states
    labels: Sequence[Hashable] = names
    places: Sequence[int] = range(len(names))
    if spelt != names or all(name.removeprefix("-").isdecimal() for name in names):
        numbers, _, labels = numbered_ends(spelt, spelt, None)  # numbers are sorted, words are not
        places = numbers.tolist()
    place_of = dict(zip(names, places, strict=True))
    a = np.array([place_of[name] for name in sources])
    b = np.array([place_of[name] for name in targets])
    return a, b, labels
