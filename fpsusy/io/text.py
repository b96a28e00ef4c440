"""The one text decoder, and the way that errors come to name their file."""

import codecs
import gc
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, require_memory, unknown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x200E: None, 0x200F: None, 0xA0: " ", 0x202F: " "}
MEMORY_PER_BYTE = 40  # that reading a text file takes at its peak


@contextmanager
def reading(path: Any) -> Iterator[Path]:
    """Check that the file exists and can fit, and put its name before any error in it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {path!r}")
    path, collecting = Path(path).expanduser(), gc.isenabled()
    try:
        if path.is_dir():
            raise InputError("this is a folder; name a file in it")
        if not path.exists():
            others = [p.name for p in path.parent.glob(f"*{path.suffix}")]
            raise InputError(
                f"no such file; {unknown('file', path.name, others)}" if others else "no such file"
            )
        require_memory(MEMORY_PER_BYTE * path.stat().st_size, "the file", "use a smaller one")
        gc.disable()  # it would scan a large table's rows again and again
        yield path
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    finally:
        if collecting:
            gc.enable()


def _as_windows(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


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
        # Byte by byte, because a file may have been edited in both.
        text = re.sub("[\udc80-\udcff]", _as_windows, data.decode(encoding, "surrogateescape"))
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is not a text file; save a spreadsheet as CSV")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
