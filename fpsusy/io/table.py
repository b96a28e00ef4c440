"""The one table reader: cells from text with any usual separator, and numbers from cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .text import plain_exponents

SEPARATORS = ("\t", ";", "|", ",", " ")  # the likeliest to be meant first, when several fit
COMMENTS = ("#", "%", "//")
JUDGED_CELLS = 12  # of a row, which are enough to tell whether a separator fits
_NUMBER = re.compile(
    r"[-+−–]?((\d[\d.,'’]*\d|\d)\.?|[.,]\d+)([eEdD][-+−]?\d+|(?<=\d{4})[-+]\d{3})?|[-+]?(inf|nan)",
    re.I,
)
# What a spreadsheet writes for a formula that failed. It looks like a comment, but stands for data.
_FAILED = r"#(?:N/A\b|(?:DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC)!|NAME\?)"
_UNSPLIT = re.compile(r"[,;|]$|^\d+\s+[-+−]?\d")
_END_COMMENT = re.compile(rf'(?<![,;|\t])\s+(?!{_FAILED})#[^"]*$')
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", "'": None, "’": None})


@dataclass(frozen=True)
class Table:
    """A table has the rows that hold anything, and their line numbers, but no empty sides."""

    rows: list[list[str]]
    lines: list[int]
    separator: str
    comments: list[list[str]]  # those before the first row, split like rows: perhaps a header

    def numbers(
        self, cells: Sequence[str], line_of: Callable[[int], int], what: str = "rate"
    ) -> Array:
        """Whether the comma or the point is the decimal mark is decided for all cells at once."""
        text = "\n".join(cells)
        if "," not in text and "_" not in text:
            try:
                return np.fromiter(map(float, cells), float, len(cells))
            except ValueError:
                pass
        for i, cell in enumerate(cells):
            if not is_number(cell):
                raise InputError(f"line {line_of(i)}: expected a {what}, but found {cell!r}")
        cells = plain_exponents(text.translate(_SPELLINGS)).split("\n")
        for decimal, grouping in self._marks(cells, line_of):
            wrong = [i for i, c in enumerate(cells) if not _fits(c, decimal, grouping)]
            if not wrong:
                return np.array(
                    [float(c.replace(grouping, "").replace(decimal, ".")) for c in cells]
                )
        raise InputError(
            f"line {line_of(wrong[0])}: cannot read {cells[wrong[0]]!r}; write all numbers with "
            "one decimal mark, and no thousands separator"
        )

    def _marks(self, cells: Sequence[str], line_of: Callable[[int], int]) -> list[tuple[str, str]]:
        """The pairs of a decimal and a grouping mark to try."""
        commas = [i for i, cell in enumerate(cells) if "," in cell]
        if not commas:
            return [(".", ",")]
        either = all(_fits(cell, *marks) for cell in cells for marks in (".,", ",."))
        if either and (self.separator != ";" or any("." in cell for cell in cells)):
            raise InputError(
                f"line {line_of(commas[0])}: the comma in {cells[commas[0]]!r} may mark decimals "
                "or thousands; write the numbers with a decimal point and no thousands separator"
            )
        return [(",", "."), (".", ",")]


def _fits(cell: str, decimal: str, grouping: str) -> bool:
    whole, _, fraction = cell.partition(decimal)
    grouped = grouping not in whole or _GROUPED[grouping].fullmatch(whole)
    return bool(grouped) and decimal not in fraction and grouping not in fraction


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def read_table(text: str, what: str = "rates") -> Table:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.I)  # as Excel has it
    if declared:
        lines[0] = ""
    failed = re.search(rf'(?m)^[ \t"]*({_FAILED})', text) if "#" in text else None
    if failed:
        line = text.count("\n", 0, failed.start()) + 1
        raise InputError(f"line {line} starts with a spreadsheet's error, {failed[1]}; mend it")
    marks = _comment_marks(lines)
    kept = [n for n, line in enumerate(lines) if line.strip()]
    if any(mark in text for mark in marks):
        kept = [n for n in kept if not lines[n].lstrip(' \t"').startswith(marks)]
    if not kept:
        raise InputError(f"the file holds no {what}")
    body = [lines[n] for n in kept]
    if "#" in marks and "#" in text:
        body = [_END_COMMENT.sub("", line) if "#" in line else line for line in body]
    separator = declared[1] if declared else _separator(body[:60] + body[60:][-20:])
    rows = list(_split(body, separator))
    if len(rows) != len(body):
        odd = next((n for n in kept if lines[n].count('"') % 2), kept[0])
        raise InputError(f"line {odd + 1}: a quotation mark is not closed on its line")
    filled = [i for i, row in enumerate(rows) if row]
    rows = [rows[i] for i in filled]
    numbers = [kept[i] + 1 for i in filled]
    while rows and not any(row[0] for row in rows):
        rows = [row[1:] for row in rows]
    if not rows:
        raise InputError(f"the file holds no {what}")
    comments = _split((line.lstrip(' \t"#%/') for line in lines[: kept[0]][-5:]), separator)
    return Table(rows, numbers, separator, [row for row in comments if row])


def _comment_marks(lines: list[str]) -> tuple[str, ...]:
    """A mark opens no comment if states are named with it, as #1 and #2."""
    sample = [line for line in lines[:2000] if "#" in line]
    firsts = {name for line in sample for name in re.findall(r'^\s*"?(#\w+)', line)}
    later = {name for line in sample for name in re.findall(r'[,;|\s]"?(#\w+)', line.strip())}
    return COMMENTS[1:] if firsts & later else COMMENTS


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            row = list(map(str.strip, row))
            while row and not row[-1]:
                row.pop()
            yield row
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}") from None


def _separator(sample: list[str]) -> str:
    """The one that makes most rows with a number, with no other separator left in a cell."""

    def is_sound(row: list[str]) -> bool:
        row = row[:JUDGED_CELLS]
        numbers = sum(map(is_number, row))
        is_data = numbers == 2 if len(row) <= 2 else numbers > 0
        return is_data and not any(map(_UNSPLIT.search, row))

    return max(SEPARATORS, key=lambda separator: sum(map(is_sound, _split(sample, separator))))
