"""The sections of a Gmsh file, and the numbers in them, in text or binary."""

import re
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ..text import decode, numbers_in
from .numbering import whole

HEAD = 1000  # bytes, within which the format is stated
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")


class Section:
    """A section hands out the numbers between $Name and $EndName, in order."""

    def __init__(self, name: str, body: bytes, binary: bool, size_bytes: int = 8) -> None:
        self.name = name
        self.binary = binary
        self._body = body
        self._place = 0  # in the body; or among its numbers, once they are parsed
        self._numbers: Array | None = None
        self._types = {"int": "<i4", "size": f"<u{size_bytes}", "real": "<f8"}

    def line(self) -> str:
        """A line of text, which even binary sections may begin with."""
        start = self._place
        self._place = self._body.index(b"\n", start) + 1
        return decode(self._body[start : self._place]).strip() or self.line()

    def take(self, kind: str, count: int) -> Array:
        """`kind` is "int", "size" or "real"."""
        values = self._raw(np.dtype(self._types[kind]), count)
        return values if kind == "real" else whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def tagged_rows(self, count: int, width: int) -> tuple[Array, Array]:
        """The tags and the reals of rows that each hold an int and `width` reals."""
        if self.binary:
            table = self._raw(np.dtype([("tag", "<i4"), ("values", "<f8", (width,))]), count)
            return whole(table["tag"]), table["values"]
        table = self.take("real", count * (1 + width)).reshape(count, 1 + width)
        return whole(table[:, 0]), table[:, 1:]

    def remaining_ints(self) -> Array:
        if self.binary:
            return self.take("int", (len(self._body) - self._place) // 4)
        return whole(self._parsed()[self._place :])

    def finish(self) -> None:
        """A wrong count would otherwise drop cells in silence."""
        if self.binary or self._numbers is None:
            left = len(self._body[self._place :].strip())
        else:
            left = len(self._numbers) - self._place
        if left:
            raise InputError(f"${self.name} is longer than it declares; the file is damaged")

    def _parsed(self) -> Array:
        if self._numbers is None:
            self._numbers = numbers_in(self._body[self._place :])
            self._place = 0
        return self._numbers

    def _raw(self, dtype: np.dtype, count: int) -> Array:
        available = len(self._body) if self.binary else len(self._parsed())
        start = self._place
        self._place += int(count) * (dtype.itemsize if self.binary else 1)
        if not start <= self._place <= available:
            raise InputError(f"${self.name} is shorter than it declares; the file is damaged")
        if self.binary:
            return np.frombuffer(self._body, dtype, count, start)
        return self._parsed()[start : self._place]


@dataclass
class File:
    """A file is its version and the bodies of its sections, of which each may come repeatedly."""

    version: str  # "2", "4.0" or "4.1"
    binary: bool
    size_bytes: int
    bodies: dict[str, list[bytes]]

    def sections(self, name: str, required: bool = False) -> list[Section]:
        if required and name not in self.bodies:
            raise InputError(f"the file is cut off, or holds no mesh: ${name} is missing")
        bodies = self.bodies.get(name, [])
        return [Section(name, body, self.binary, self.size_bytes) for body in bodies]


def is_gmsh(data: bytes) -> bool:
    return re.search(rb"\$(MeshFormat|NOD|Comments)", data[:HEAD].replace(b"\0", b"")) is not None


def split_sections(data: bytes) -> File:
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:HEAD]) is not None
    if not binary:
        data = decode(data).encode() + b"\n"
    if data.lstrip().startswith(b"$NOD"):
        raise InputError("version 1 of Gmsh's format is not supported; save it as version 4.1")
    bodies: dict[str, list[bytes]] = {}
    start = _START.search(data)
    while start:
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"the file is cut off: $End{name} is missing")
        bodies.setdefault(name, []).append(data[start.end() : end])
        start = _START.search(data, end + 1)
    head = re.match(rb"\s*([\d.]+)\s+[01]\s+([48])\s*(.{4})?", bodies.get("MeshFormat", [b""])[0])
    if not head:
        raise InputError("the file is cut off or damaged: $MeshFormat gives no version")
    if binary and head[3] != b"\1\0\0\0":
        raise InputError("it is big-endian, or damaged; save it as text")
    stated = head[1].decode()
    version = "2" if stated.startswith("2") else {"4": "4.0"}.get(stated, stated)
    if version not in ("2", "4.0", "4.1"):
        raise InputError(f"version {stated} of Gmsh's format is not supported; save it as 4.1")
    return File(version, binary, int(head[2]), bodies)
