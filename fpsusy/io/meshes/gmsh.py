"""Gmsh's formats 2.2, 4.0 and 4.1, in text and binary.

meshio fails on files in which only some cells are in a physical group, and keeps only the first
group of each cell. By the format's own rule, a section that is not known here is a comment.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import GMSH_LAYOUTS, in_vtk_order
from ...mesh.raw import Block, Names, Raw
from ..text import decode
from .gmsh_sections import File, Section, split_sections
from .numbering import Numbering

_ELEMENTS = {
    1: ("line", 2), 2: ("triangle", 3), 3: ("quad", 4), 4: ("tetra", 4), 5: ("hexahedron", 8),
    6: ("wedge", 6), 7: ("pyramid", 5), 8: ("line", 3), 9: ("triangle", 6), 10: ("quad", 9),
    11: ("tetra", 10), 12: ("hexahedron", 27), 13: ("wedge", 18), 14: ("pyramid", 14),
    15: ("vertex", 1), 16: ("quad", 8), 17: ("hexahedron", 20), 18: ("wedge", 15),
    19: ("pyramid", 13),
}  # fmt: skip
_ONE_PARTITION = (
    "it holds only one partition of a mesh; save them all in one file "
    "(Mesh.PartitionSplitMeshFiles = 0)"
)
Tagged = tuple[Block, Array]  # a block, and the number in the file of each of its elements


@dataclass
class _Entity:
    """An entity is a point, curve, surface or volume of the model."""

    groups: list[int]
    partitions: list[int]


def read_gmsh(data: bytes, stem: str = "") -> Raw:
    """`stem` is the file's name without its suffix, which Gmsh ends with a partition's number."""
    file = split_sections(data)
    if "ParametricNodes" in file.bodies:
        raise InputError("$ParametricNodes is not supported; save with Mesh.SaveParametric = 0")
    for name in ("PartitionedEntities", "Periodic"):
        if file.version == "4.0" and name in file.bodies:
            raise InputError(f"${name} is not supported in version 4.0; save it as version 4.1")
    listed = decode(b"".join(file.bodies.get("PhysicalNames", [])))
    entries = re.findall(r'(?m)^\s*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', listed)
    names = {(int(dim), int(tag)): name for dim, tag, name in entries if name}
    parts = [part for section in file.sections("Nodes", True) for part in _nodes(section, file)]
    if not parts:
        raise InputError("it has no nodes; mesh the model before saving it")
    number = Numbering(np.concatenate([tags for tags, _ in parts]))
    raw = Raw(np.vstack([points for _, points in parts]))
    if file.version == "2":
        tagged = _elements_2(file, number, names, stem)
    else:
        tagged = _elements_4(file, number, names)
    raw.blocks = [block for block, _ in tagged]
    for body in file.bodies.get("Periodic", []):
        for tags in _periodic_pairs(body, file):
            pairs = number.find(tags)  # nodes outside the saved groups are listed too
            raw.pairs.append(pairs[(pairs >= 0).all(axis=1)])
    for name, tags, values in _views(file, "NodeData"):
        _fill(raw.data, name, len(raw.points), number.find(tags), values)
    for name, tags, values in _views(file, "ElementData"):
        given = Numbering(tags, "element")
        for block, own in tagged:
            rows = given.find(own)
            if (rows >= 0).any():
                _fill(
                    block.data, name, len(own), np.flatnonzero(rows >= 0), values[rows[rows >= 0]]
                )
    return raw


def _nodes(section: Section, file: File) -> Iterator[tuple[Array, Array]]:
    """Tags and coordinates, block by block."""
    if file.version == "2":
        yield section.tagged_rows(int(section.line()), 3)
    else:
        for _ in range(section.take("size", 4 if file.version == "4.1" else 2)[0]):
            dim, _, parametric = _block_head(section, file)
            count = section.one("size")
            width = 3 + dim if parametric else 3
            if file.version == "4.1":
                tags = section.take("size", count)
                rows = section.take("real", count * width).reshape(count, width)
            else:
                tags, rows = section.tagged_rows(count, width)
            yield tags, rows[:, :3]
    section.finish()


def _block_head(section: Section, file: File) -> list[int]:
    """An entity's dimension and tag, and a third number."""
    head = section.take("int", 3)
    return (head if file.version == "4.1" else head[[1, 0, 2]]).tolist()


def _element(kind: int) -> tuple[str, int]:
    if kind not in _ELEMENTS:
        raise InputError(
            f"Gmsh's element type {kind} is not supported; save at first or second order"
        )
    return _ELEMENTS[kind]


def _elements_2(file: File, number: Numbering, names: Names, stem: str) -> list[Tagged]:
    runs: dict[tuple[int, int], list[Array]] = {}
    for section in file.sections("Elements", True):
        for kind, rows in _runs(section):
            runs.setdefault((kind, rows.shape[1]), []).append(rows)
    tagged = []
    partitions = set()
    for (kind, _), parts in runs.items():
        family, size = _element(kind)
        rows = np.vstack(parts)
        block = Block(family, in_vtk_order(family, number(rows[:, -size:]), GMSH_LAYOUTS))
        tags = rows[:, 1:-size]  # the group, the entity, how many partitions, and then which
        if tags.shape[1] > 0:
            block.name_by_tags(tags[:, 0], names)
        if tags.shape[1] > 3:
            partitions.update(np.unique(tags[tags[:, 2] > 0, 3]).tolist())
        tagged.append((block, rows[:, 0]))
    # Version 2 does not say how many partitions there are.
    suffix = re.search(r"_0*(\d+)$", stem)
    if suffix and int(suffix[1]) in partitions and _has_one_owner(runs, int(suffix[1])):
        raise InputError(_ONE_PARTITION)
    if len(partitions) == 1 and max(partitions) > 1:
        raise InputError(_ONE_PARTITION)
    return tagged


def _has_one_owner(runs: dict[tuple[int, int], list[Array]], partition: int) -> bool:
    """Whether every element belongs to this partition, if only as a ghost."""
    for (kind, _), parts in runs.items():
        owners = np.abs(np.vstack(parts)[:, 4 : -_element(kind)[1]])
        if owners.size and not (owners == partition).any(axis=1).all():
            return False
    return True


def _runs(section: Section) -> Iterator[tuple[int, Array]]:
    """Runs of elements of one kind, as rows of their number, tags and nodes.

    In text, an element starts with its number, kind and count of tags. In binary, the kind, a
    count of elements and the count of tags stand before a group, which is often one element.
    """
    left = int(section.line())
    words = section.remaining_ints()
    alike = [0, 1, 2] if section.binary else [1, 2]
    while left > 0:
        if len(words) < 3:
            break
        if section.binary:
            kind, count, tag_count = words[:3].tolist()
            stride = 3 + count * (1 + tag_count + _element(kind)[1])
        else:
            count = 1
            kind, tag_count = words[1:3].tolist()
            stride = 3 + tag_count + _element(kind)[1]
        if count < 1 or tag_count < 0 or stride > len(words):
            break
        repeats = 1  # doubled for as long as the heads stay the same
        while 2 * repeats <= min(left // count, len(words) // stride):
            if (words[: 2 * repeats * stride].reshape(-1, stride)[:, alike] != words[alike]).any():
                break
            repeats *= 2
        run = words[: repeats * stride].reshape(repeats, stride)
        if section.binary:
            yield kind, run[:, 3:].reshape(repeats * count, -1)
        else:
            yield kind, np.delete(run, alike, axis=1)
        words = words[repeats * stride :]
        left -= repeats * count
    if left or len(words):
        raise InputError("$Elements is not as long as it declares; the file is damaged")


def _entities(section: Section, file: File) -> dict[tuple[int, int], _Entity]:
    """By dimension and tag."""
    partitioned = section.name == "PartitionedEntities"
    found = {}
    for dim, count in enumerate(section.take("size", 4).tolist()):
        for _ in range(count):
            tag = section.one("int")
            parent_dim = dim
            partitions = []
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                partitions = section.take("int", section.one("size")).tolist()
            section.take("real", 3 if dim == 0 and file.version == "4.1" else 6)
            groups = np.abs(section.take("int", section.one("size"))).tolist()
            if dim:
                section.take("int", section.one("size"))  # what bounds it
            # The interface between two partitions repeats the groups of the volume round it.
            found[dim, tag] = _Entity(groups if parent_dim == dim else [], partitions)
    return found


def _elements_4(file: File, number: Numbering, names: Names) -> list[Tagged]:
    entities = {}
    partition_count = 0
    for section in file.sections("Entities"):
        entities.update(_entities(section, file))
    for section in file.sections("PartitionedEntities"):
        partition_count = section.one("size")
        section.take("int", 2 * section.one("size"))  # the ghost entities
        entities.update(_entities(section, file))
    tagged = []
    owners: dict[int, set[int]] = {}  # for each dimension, the partitions that have elements
    for section in file.sections("Elements", True):
        for _ in range(section.take("size", 4 if file.version == "4.1" else 2)[0]):
            dim, tag, kind = _block_head(section, file)
            count = section.one("size")
            family, width = _element(kind)
            rows = section.take("size" if file.version == "4.1" else "int", count * (1 + width))
            rows = rows.reshape(count, 1 + width)
            block = Block(family, in_vtk_order(family, number(rows[:, 1:]), GMSH_LAYOUTS))
            entity = entities.get((block.dim, tag), _Entity([], []))
            for group in entity.groups:
                block.name(names.get((block.dim, group), str(group)))
            owners.setdefault(dim, set()).update(entity.partitions)
            tagged.append((block, rows[:, 0]))
        section.finish()
    if partition_count > 1 and owners and len(owners[max(owners)]) == 1:
        raise InputError(_ONE_PARTITION)
    return tagged


def _periodic_pairs(body: bytes, file: File) -> Iterator[Array]:
    """The tags of paired nodes. Their coordinates tell more surely than the stated transform."""
    binary = file.binary
    if file.version == "2":
        body = re.sub(rb"Affine.*", b"", body)
        binary = False
    section = Section("Periodic", body, binary, file.size_bytes)
    for _ in range(section.one("size")):
        section.take("int", 3)
        if file.version == "4.1":
            section.take("real", section.one("size"))
        yield section.take("size", 2 * section.one("size")).reshape(-1, 2)


def _views(file: File, kind: str) -> Iterator[tuple[str, Array, Array]]:
    """The name, tags and values of each array. Later time steps are called `name_1` and so on."""
    for section in file.sections(kind):
        strings = [section.line().strip('"') for _ in range(int(section.line()))]
        for _ in range(int(section.line())):
            section.line()  # the time
        step, width, count, *_ = [int(section.line()) for _ in range(int(section.line()))]
        name = strings[0] if strings and strings[0] else kind
        if not name.startswith("gmsh:"):  # meshio's own bookkeeping
            yield (f"{name}_{step}" if step else name), *section.tagged_rows(count, width)


def _fill(data: dict[str, Array], name: str, count: int, rows: Array, values: Array) -> None:
    """An array may come in parts, and may leave gaps."""
    if len(values):
        table = data.setdefault(name, np.full((count, values.shape[1]), np.nan))
        table[rows[rows >= 0]] = values[rows >= 0]
