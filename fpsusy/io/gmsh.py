"""Gmsh 2.2 and 4.1, text and binary.

meshio fails on files in which only some cells are in a physical group, and keeps only the first
group of each cell.
"""

import re
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from ..mesh.raw import DIMENSIONS, Raw
from .numbering import Numbering, numbers_in
from .text import decode

_ELEMENTS = dict(
    enumerate(
        zip(
            ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"] * 2
            + ["vertex", "quad", "hexahedron", "wedge", "pyramid"],
            (2, 3, 4, 4, 8, 6, 5, 3, 6, 9, 10, 27, 18, 14, 1, 8, 20, 15, 13),
            strict=True,
        ),
        1,
    )
)
Names = dict[tuple[int, int], str]


class _Section:
    """The numbers between $Name and $EndName, taken in order."""

    def __init__(self, data: bytes, name: str, binary: bool, size: str = "<u8") -> None:
        start = re.compile(rb"\$%s[ \r]*\n" % name.encode()).search(data)
        end = data.find(b"$End" + name.encode(), start.end()) if start else -1
        if not start or end < 0:
            raise InputError(f"the file is cut off: ${'End' * bool(start)}{name} is missing")
        self.body, self.place, self.binary = data[start.end() : end], 0, binary
        self._types = {"int": "<i4", "size": size, "real": "<f8"}
        self.numbers = np.empty(0) if binary else numbers_in(self.body)

    def count(self) -> int:
        """A number on a line of text, which version 2 has even in a binary file."""
        if not self.binary:
            return self.take("int", 1).item()
        self.place = self.body.index(b"\n") + 1
        return int(self.body[: self.place])

    def take(self, kind: str | np.dtype, count: int) -> Array:
        if self.binary:
            values = np.frombuffer(self.body, self._types.get(str(kind), kind), count, self.place)
        else:
            values = self.numbers[self.place : self.place + count]
        if len(values) != count:
            raise ValueError("a section is shorter than it declares")
        self.place += values.nbytes if self.binary else count
        return values.astype(np.int64) if kind in ("int", "size") else values


def read_gmsh(data: bytes) -> Raw | None:
    """None for any other version or format."""
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:1000]) and b"MeshFormat" in data[
        :1000
    ].replace(b"\0", b""):
        data = decode(data).encode()
    if not (head := re.search(rb"\$MeshFormat\s+(2\S*|4\.1)\s+([01])\s+([48])", data[:1000])):
        return None
    listed = re.search(rb"\$PhysicalNames(.*?)\$End", data, re.S)
    entries = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(listed[1]) if listed else "")
    names = {(int(dim), int(tag)): name for dim, tag, name in entries}
    if head[1] == b"4.1":
        return _version_4(data, head[2] == b"1", f"<u{int(head[3])}", names)
    return _version_2(data, head[2] == b"1", names)


def _element(kind: int) -> tuple[str, int]:
    if kind not in _ELEMENTS:
        raise InputError(
            f"Gmsh's element type {kind} is not supported; save at first or second order"
        )
    return _ELEMENTS[kind]


def _version_2(data: bytes, binary: bool, names: Names) -> Raw:
    nodes = _Section(data, "Nodes", binary)
    count = nodes.count()
    if binary:
        table = nodes.take(np.dtype([("tag", "<i4"), ("x", "<f8", 3)]), count)
        number, raw = Numbering(table["tag"]), Raw(table["x"], [])
    else:
        table = nodes.take("real", 4 * count).reshape(count, 4)
        number, raw = Numbering(table[:, 0]), Raw(table[:, 1:], [])
    runs: dict[tuple[int, int], list[Array]] = {}
    for kind, rows in _runs(_Section(data, "Elements", binary)):
        runs.setdefault((kind, rows.shape[1]), []).append(rows)
    for (kind, width), parts in runs.items():
        (family, size), rows = _element(kind), np.vstack(parts)
        raw.blocks.append((family, number(rows[:, -size:])))
        if width > size:
            raw.name_by_tags(raw.blocks[-1], rows[:, 0], names)
    return raw


def _runs(section: _Section) -> Iterator[tuple[int, Array]]:
    """Runs of elements of one kind, as rows of tags and nodes."""
    left = section.count()
    words = (
        np.frombuffer(section.body, "<i4", (len(section.body) - section.place) // 4, section.place)
        if section.binary
        else section.numbers[1:].astype(np.int64)
    )
    same, place = ([0, 1, 2], 0) if section.binary else ([1, 2], 0)
    while left > 0:
        kind, count, tags = words[place : place + 3].tolist()
        if not section.binary:
            kind, count = count, 1
        width = tags + _element(kind)[1] + section.binary
        stride, repeats = 3 + count * width, 1
        if min(count, tags + 1) < 1:
            raise ValueError("an element has a negative count")
        while (2 * repeats * count <= left) and (
            words[place : place + 2 * repeats * stride].reshape(-1, stride)[:, same]
            == words[place:][same]
            if place + 2 * repeats * stride <= len(words)
            else np.zeros(1)
        ).all():
            repeats *= 2
        run = words[place : place + repeats * stride].reshape(repeats, stride)
        yield kind, run[:, 3:].reshape(-1, width)[:, int(section.binary) :]
        place, left = place + repeats * stride, left - repeats * count


def _version_4(data: bytes, binary: bool, size: str, names: Names) -> Raw:
    groups: dict[tuple[int, int], Array] = {}
    if b"$Entities" in data:
        section = _Section(data, "Entities", binary, size)
        for dim, count in enumerate(section.take("size", 4)):
            for _ in range(count):
                tag = section.take("int", 1).item()
                section.take("real", 6 if dim else 3)
                groups[dim, tag] = np.abs(section.take("int", section.take("size", 1).item()))
                if dim:
                    section.take("int", section.take("size", 1).item())
    section, tags, points = _Section(data, "Nodes", binary, size), [], []
    for _ in range(section.take("size", 4)[0]):
        (dim, _, parametric), count = section.take("int", 3), section.take("size", 1).item()
        tags.append(section.take("size", count))
        width = 3 + dim * parametric
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    number, raw = Numbering(np.concatenate(tags)), Raw(np.vstack(points), [])
    section = _Section(data, "Elements", binary, size)
    for _ in range(section.take("size", 4)[0]):
        (_, entity, kind), count = section.take("int", 3), section.take("size", 1).item()
        family, width = _element(kind)
        rows = section.take("size", count * (1 + width)).reshape(count, 1 + width)
        raw.blocks.append((family, number(rows[:, 1:])))
        for tag in groups.get((DIMENSIONS[family], entity), ()):
            raw.name(names.get((DIMENSIONS[family], tag), str(tag)), raw.blocks[-1])
    return raw
