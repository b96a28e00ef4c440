"""Matrix Market files. SciPy stops at the first odd character of a number, and keeps the rest."""

import re
import warnings
from collections.abc import Callable
from io import BytesIO

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...linalg.arrays import Array, Sparse
from ..table import Table

_HEAD = re.compile(r"\s*(.*)\n(?:[ \t]*(?:%.*)?\n)*(.*)\n?")
_SYMMETRIES = ("general", "symmetric")
_NEVER = (b"..", b"e.", b"ee")  # in a number, when its digits and signs are taken out


def read_matrix_market(text: str, require_states: Callable[[float], None]) -> Array | Sparse:
    from scipy.io import mmread  # slow to import

    head = _HEAD.match(text)
    banner = head[1].lower().split() if head else []
    sizes = head[2].split() if head else []
    if not head or len(banner) < 5 or len(sizes) < 2 or not all(map(str.isdecimal, sizes)):
        raise InputError("this Matrix Market file is cut off or damaged: it gives no size")
    _, kind, layout, field, symmetry = banner[:5]
    if field == "pattern":
        raise InputError("it holds a pattern, with no rates")
    known = ("matrix", "coordinate", "array", "real", "double", "integer", *_SYMMETRIES)
    for word in (kind, layout, field, symmetry):
        if word not in known:
            raise InputError(f"it is {word}, but rates are a real matrix, general or symmetric")
    rows, columns = map(int, sizes[:2])
    require_states(max(rows, columns))
    width = 3 if layout == "coordinate" else 1
    if layout == "coordinate":
        count = int(sizes[-1])
    else:
        count = rows * columns if symmetry == "general" else rows * (rows + 1) // 2
    body = text[head.end() :]
    start = f"%%MatrixMarket matrix {layout} real {symmetry}\n{' '.join(sizes)}\n"
    data = f"{start}{body}\n".encode()
    if _plain_words(data, len(start)) != count * width:
        body = _respelled(body, text.count("\n", 0, head.end()) + 1, count, width)
        data = f"{start}{body}\n".encode()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            matrix = mmread(BytesIO(data))
    except (ValueError, OverflowError, IndexError) as error:
        raise InputError(f"this Matrix Market file is cut off or damaged: {error}") from None
    if not sparse.issparse(matrix):
        return matrix
    summed = matrix.tocsr()
    if symmetry == "symmetric" and summed.nnz < matrix.nnz:
        raise InputError(
            "it is declared symmetric, but lists an entry twice or on both sides of the diagonal; "
            "declare it general"
        )
    return summed


def _plain_words(data: bytes, start: int) -> int | None:
    """The count of words after the two lines that end at `start`, if all are numbers as in C."""
    # Without digits and signs, a number is ".", "e", ".e" or nothing.
    skeleton = data.translate(None, b"0123456789+-").lower().split(b"\n", 2)[2]
    if skeleton.translate(None, b".e \t\n") or any(pair in skeleton for pair in _NEVER):
        return None
    letters = np.frombuffer(data, np.uint8, offset=start - 1)
    is_space = letters <= ord(" ")
    signs = np.flatnonzero((letters == ord("-")) | (letters == ord("+")))
    if not np.isin(letters[signs - 1], list(b"eE \t\n")).all():
        return None
    return int(np.count_nonzero(is_space[:-1] > is_space[1:]))


def _respelled(body: str, first_line: int, count: int, width: int) -> str:
    """The entries with plain numbers, from ones with Fortran's exponents or decimal commas."""
    rows = []
    lines = []
    for line, text in enumerate(body.split("\n"), first_line):
        words = text.partition("%")[0].split()
        if words and (len(words) != width or not all(map(str.isdecimal, words[:-1]))):
            expected = "a row, a column and a rate" if width == 3 else "one rate"
            raise InputError(
                f"line {line}: expected {expected}, but found {text.strip()[:60]!r}; the file "
                "may be cut off"
            )
        if words:
            rows.append(words)
            lines.append(line)
    if len(rows) != count:
        raise InputError(f"it declares {count} entries, but has {len(rows)}: it may be cut off")
    rates = Table(rows, lines, " ", []).numbers([row[-1] for row in rows], lines.__getitem__)
    entries = zip(rows, rates.tolist(), strict=True)
    return "\n".join(" ".join([*row[:-1], repr(rate)]) for row, rate in entries)
