"""The labels of states, as a table spells them."""

import re
from collections.abc import Sequence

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
