"""The transition files, .tra, of the model checkers PRISM and Storm."""

import re
from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ..table import Table

ROW_SUM = 1e-6  # probabilities are printed with at least so many digits
# PRISM names the kind of model in a comment, and Storm on a line of its own.
_KIND = re.compile(r"(?im)^[ \t]*(?:#[ \t]*transitions[ \t]*\((\w+)\)|([a-z]+)[ \t]*$)")


def read_prism(
    text: str, require_states: Callable[[float], None]
) -> tuple[tuple[Array, Array, Array], int]:
    """The edges, and the number of states, of which some may have none.

    After the numbers of states and of transitions come rows of from, to, rate, perhaps an action.
    """
    stated = _KIND.search(text[:200].rpartition("\n")[0])
    kind = (stated[1] or stated[2]).upper() if stated else None
    if kind == "DTMC":
        raise InputError("it is a DTMC, and so holds transition probabilities, not rates")
    if kind not in (None, "CTMC"):
        raise InputError(f"it is a model of the kind {kind}, where a CTMC is needed")
    numbered = enumerate((line.partition("#")[0].split() for line in text.split("\n")), 1)
    entries = [(line, row) for line, row in numbered if row]
    if not entries:
        raise InputError("the file holds no rates")
    (head_line, head), *entries = entries
    rows = [row for _, row in entries]
    lines = [line for line, _ in entries]
    for line, row in entries:
        if len(row) < 3 or not (row[0].isdecimal() and row[1].isdecimal()):
            raise InputError(f"line {line}: expected two state numbers and a rate")
    ends = [int(word) for row in rows for word in row[:2]]
    if stated and stated[2]:
        count = max(ends, default=0) + 1
    else:
        count = _declared_states(head, head_line, len(rows))
    require_states(count)
    if max(ends, default=0) >= count:
        line = lines[ends.index(max(ends)) // 2]
        raise InputError(f"line {line}: expected two state numbers below {count}, and a rate")
    sources, targets = np.array(ends, np.int64).reshape(-1, 2).T
    rates = _fractions(Table(rows, lines, " ", []))
    if kind is None and np.allclose(np.bincount(sources, rates, 1), 1, 0, ROW_SUM):
        raise InputError(
            "the rows sum to one, so these look like transition probabilities, not rates; if they "
            "are rates, start the file with '# Transitions (CTMC)'"
        )
    return (sources, targets, rates), count


def _declared_states(head: list[str], line: int, transitions: int) -> int:
    if len(head) != 2 or not all(map(str.isdecimal, head)):
        raise InputError(
            f"line {line}: a CTMC starts with its numbers of states and transitions; a third "
            "number counts the choices of an MDP, which is no jump process"
        )
    if transitions != int(head[1]):
        raise InputError(
            f"it declares {head[1]} transitions, but has {transitions}: it may be cut off"
        )
    return int(head[0])


def _fractions(table: Table) -> Array:
    """The rates. In exact arithmetic they are written as 1/3."""
    parts = [row[2].partition("/") for row in table.rows]
    line_of = table.lines.__getitem__
    above = table.numbers([top for top, _, _ in parts], line_of)
    below = table.numbers([bottom if slash else "1" for _, slash, bottom in parts], line_of)
    bad = ~(np.isfinite(above) & (above >= 0) & (below > 0))
    if bad.any():
        i = int(bad.argmax())
        raise InputError(
            f"line {line_of(i)}: the rate is {table.rows[i][2]}, but a rate must be finite and "
            "not negative"
        )
    return above / below
