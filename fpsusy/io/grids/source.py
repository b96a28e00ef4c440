"""What the readers of grids share: the file's bytes, and the table that they return."""

import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from ...linalg.arrays import Array
from ...memory import machine_memory, require_memory
from ..text import decode

HEAD = 2**16  # bytes, within which a file has its header and its first rows
MEMORY_PER_BYTE = 4  # the text, a slice of it, and its numbers


@dataclass
class Tabulated:
    """These are the arguments of a `Grid`."""

    axes: list[Array]
    values: Array
    periodic: object = ()
    periods: Array | None = None  # for each axis, or zero, if the file states them exactly


def opened(file: Path) -> IO[bytes]:
    """The file's bytes, unpacked if it ends in .gz."""
    if file.suffix.lower() == ".gz":
        return cast(IO[bytes], gzip.GzipFile(file))
    return file.open("rb")


def contents(file: Path, memory_per_byte: float = MEMORY_PER_BYTE) -> bytes:
    with opened(file) as stream:
        packed = isinstance(stream, gzip.GzipFile)
        data = stream.read(int(machine_memory() / memory_per_byte) + 1 if packed else -1)
    require_memory(memory_per_byte * len(data), "the table", "use a coarser one")
    return data


def plain_contents(file: Path) -> bytes:
    """Text with plain line ends. A clean file, which a large one will be, is not copied."""
    data = contents(file)
    is_clean = data.isascii() and b"\r" not in data and b"\0" not in data and b"\x1a" not in data
    return data if is_clean else decode(data).encode()


def head(file: Path) -> str:
    """The first whole lines."""
    with opened(file) as stream:
        data = stream.read(HEAD)
    text = decode(data)
    return text if len(data) < HEAD else text.rpartition("\n")[0]
