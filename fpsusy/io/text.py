"""The one text decoder, and the way that errors and warnings come to name their file."""

import codecs
import gc
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from ..errors import InputError, doubt, unknown
from ..linalg.arrays import Array
from ..memory import require_memory

MEMORY_PER_BYTE = 40  # that reading a mesh or a table of rates takes at its peak
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x200E: None, 0x200F: None, 0xA0: " ", 0x202F: " "}
# Python escapes a byte that is no UTF-8 to 0xDC00 + byte. Windows-1252 leaves five undefined,
# which stay apart as control characters.
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
# What other code pages look like in Windows-1252, and Western text does not.
_NONSENSE = re.compile(
    r"[\x80-\x9f¤¦¨¯¸]"  # undefined, or hardly ever meant
    r"|[^\x00-\x7f]{4}"  # a run with no plain character
    r"|(?<![^\W\d_])[À-ÖØ-öø-ÿ]{2,}(?![^\W\d_])"  # a word of accented letters alone
    r"|[a-z][ŠŒŽŸÀ-ÖØ-Þ]"  # a capital inside a word
    r"|[^\W\d_][‚ƒ„ˆ˜‰¡¢£¥¿]|[‚ƒˆ˜][^\W\d_]"  # a sign that clings to a letter
    r"|[a-z][†‡…‹›§¬±³¹¼½¾¶][a-z]{2}"  # a sign inside a word
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dDqQ](?=[-+]?\d)|(?=[-+]\d{3}\b))")
_NUMPY_REPR = re.compile(r"np\.\w+\(([^()\s]+)\)")  # as meshio writes arrays under NumPy 2
_file: ContextVar[Path | None] = ContextVar("file", default=None)


@contextmanager
def reading(path: object, memory_per_byte: float = MEMORY_PER_BYTE) -> Iterator[Path]:
    """Check that the file exists and can fit, and put its name before any error in it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {path!r}")
    file = Path(path).expanduser()
    collecting = gc.isenabled()
    token = _file.set(file)
    try:
        if file.is_dir():
            raise InputError("this is a folder; name a file in it")
        if not file.exists():
            others = [other.name for other in file.parent.glob(f"*{file.suffix}")]
            nearest = f"; {unknown('file', file.name, others)}" if others else ""
            raise InputError(f"no such file{nearest}")
        require_memory(memory_per_byte * file.stat().st_size, "the file", "use a smaller one")
        gc.disable()  # it would scan a large table's rows again and again
        yield file
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    finally:
        _file.reset(token)
        if collecting:
            gc.enable()


def doubt_reading(message: str) -> None:
    """Warn of a reading that is only likely, with the name of the file that is being read."""
    file = _file.get()
    doubt(f"{file}: {message}" if file else message)


def decode(data: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError("it is not text, or is cut off; save it as UTF-8") from None
        text = _from_windows(data)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is not a text file; save a spreadsheet as CSV")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _from_windows(data: bytes) -> str:
    """Byte by byte, because a file may have been edited both in UTF-8 and in Windows-1252."""
    lines = data.decode("utf-8", "surrogateescape").split("\n")
    doubted = b"\0" in data.rstrip(b"\0")  # then it is no text at all, and will be refused
    for number, line in enumerate(lines):
        if line.isascii():
            continue
        lines[number] = line.translate(_WINDOWS)
        if not doubted and lines[number] != line and _NONSENSE.search(lines[number]):
            doubted = True
            doubt_reading(
                f"line {number + 1} is not UTF-8, and in Windows-1252 it reads "
                f"{lines[number].strip()[:60]!r}; if that is wrong, save the file as UTF-8"
            )
    return "\n".join(lines)


def plain_exponents(text: str) -> str:
    """Fortran writes 1.5D+02 and, to make room for three digits, 1.5-102."""
    return _FORTRAN_EXPONENT.sub("e", text)


def numbers_in(text: bytes | str) -> Array:
    """All the numbers in a text that holds nothing else, but for white space."""
    if not text or text.isspace():
        return np.empty(0)
    try:
        return _parse(text)
    except (ValueError, DeprecationWarning):
        text = text if isinstance(text, str) else text.decode("latin-1")
    text = plain_exponents(_NUMPY_REPR.sub(r"\1", text.replace("−", "-")))
    try:
        return _parse(text)
    except (ValueError, DeprecationWarning):
        words = (match[0] for match in re.finditer(r"\S+", text))
        odd = next((word for word in words if not _is_float(word)), text.strip())
        raise InputError(f"expected a number, but found {odd[:40]!r}") from None


def _parse(text: bytes | str) -> Array:
    data = text.encode() if isinstance(text, str) else text
    if not data.translate(None, b"0123456789 \t\n"):  # integers parse several times faster
        integers = np.fromstring(data, np.int64, sep=" ")
        if integers.max() < np.iinfo(np.int64).max:  # at which longer ones stop
            return integers.astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns when it stops at a bad word
        return np.fromstring(data, sep=" ")


def _is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
