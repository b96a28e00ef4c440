"""Netgen's .vol files. meshio stops at the sections that recent versions write."""

import re

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import in_vtk_order
from ...mesh.raw import Block, Names, Raw
from ..text import numbers_in
from .numbering import whole

_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUMES = {
    4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge",
    8: "hexahedron", 20: "hexahedron",
}  # fmt: skip
_LAYOUTS = {
    "triangle": "12 02 01",
    "quad": "01 23 03 12",
    "tetra": "01 02 03 12 13 23",
    "hexahedron": "01 23 03 12 45 67 47 56 04 15 26 37",
    "wedge": "01 02 12 03 14 25 34 35 45",
    "pyramid": "01 23 03 12 04 14 24 34",
}
_USED = re.compile(
    r"dimension|points|(point|volume|curved)elements|surfaceelements(gi|uv)?"
    r"|edgesegments(gi[23]?)?|edgedescriptors|materials|bcnames|identifications"
    r"|identificationtypes"
)
# Colours, hints for refinement, and the names of edges and corners.
_HARMLESS = re.compile(
    r"mesh3d|geomtype|facedescriptors|face_colours|face_transparencies|cd[23]names"
    r"|identificationnames|singular_\w+"
)
_MESHING_HINTS = (3, 4)  # the types of identification that pair close surfaces and close edges
Sections = dict[str, str]


def read_netgen(text: str) -> Raw:
    sections = _sections(text)
    dim = int(sections.get("dimension", "3"))
    points = _table(sections, "points")
    if not len(points):
        raise InputError("the file is cut off, or holds no mesh: it has no points")
    if re.search(r"\.\d*[1-9]|[1-9]\d*\.", sections.get("curvedelements", "")):
        raise InputError(
            "its cells are curved by the section 'curvedelements', which is not supported; save "
            "the mesh after SecondOrder() in place of Curve()"
        )
    raw = Raw(points)
    names: Names = {}
    for section, level in (("bcnames", dim - 1), ("materials", dim)):
        for line in _lines(sections, section):
            tag, *words = line.split()
            if words:
                names[level, int(tag)] = " ".join(words)
    for section in sections:
        for block, tags in _blocks(sections, section, names):
            block.name_by_tags(tags, names)
            raw.blocks.append(block)
    pairs = whole(_table(sections, "identifications"))
    if len(pairs):
        types = numbers_in(sections.get("identificationtypes", "0"))[1:]
        hints = 1 + np.flatnonzero(np.isin(types, _MESHING_HINTS))
        raw.pairs.append(pairs[~np.isin(pairs[:, 2], hints), :2] - 1)
    return raw


def _sections(text: str) -> Sections:
    mesh, end, _ = text.partition("endmesh")
    if not end and not text.rstrip(" \t").endswith("\n"):
        raise InputError("the file is cut off: it ends inside a line, and 'endmesh' is missing")
    mesh = re.sub(r"#.*", "", mesh)
    # A lone letter is a truth value in 'curvedelements'.
    parts = re.split(r"\n[ \t]*([a-z_]\w+)[ \t]*(?=\n)", f"\n{mesh}\n")
    sections = {}
    name = ""
    for word, body in zip(parts[1::2], parts[2::2], strict=True):
        if _USED.fullmatch(word) or _HARMLESS.fullmatch(word):
            name = word
            sections[name] = body
        elif name != "identificationnames":  # whose lines are words
            raise InputError(f"the section {word!r} is not supported, or the file is cut off")
    return sections


def _lines(sections: Sections, name: str) -> list[str]:
    count, *lines = [line for line in sections.get(name, "0").split("\n") if line.strip()] or [""]
    if count.strip() != str(len(lines)):
        raise InputError(
            f"the section {name!r} declares {count.strip()[:20] or 'no'} rows, but has "
            f"{len(lines)}; the file is cut off or damaged"
        )
    return lines


def _table(sections: Sections, name: str, columns: range | None = None) -> Array:
    lines = _lines(sections, name)
    return np.loadtxt(lines, ndmin=2, usecols=columns) if lines else np.empty((0, 4))


def _blocks(sections: Sections, name: str, names: Names) -> list[tuple[Block, Array]]:
    """The cells in a section, with their tags."""
    if name == "volumeelements":
        return _cells(_lines(sections, name), 0, 1, _VOLUMES)
    if name.startswith("surfaceelements"):
        return _cells(_lines(sections, name), 1, 4, _SURFACES)
    if name == "pointelements":
        rows = whole(_table(sections, name, range(2)))
        return [(Block("vertex", rows[:, :1] - 1), rows[:, 1])]
    if name == "edgesegmentsgi3":  # each ends with the place of its descriptor, which has the name
        rows = _table(sections, name)
        for tag, line in enumerate(_lines(sections, "edgedescriptors"), 1):
            if line.split()[8:]:
                names[1, tag] = " ".join(line.split()[8:])
        return [(Block("line", whole(rows[:, :2]) - 1), whole(rows[:, -1]) + 1)]
    if name.startswith("edgesegments"):
        rows = whole(_table(sections, name, range(4)))
        return [(Block("line", rows[:, 2:] - 1), rows[:, 0])]
    return []


def _cells(
    lines: list[str], tag_column: int, size_column: int, families: dict[int, str]
) -> list[tuple[Block, Array]]:
    if not lines:
        return []
    sizes = np.loadtxt(lines, np.int64, usecols=size_column, ndmin=1)
    found = []
    for size in np.unique(sizes).tolist():
        if size not in families:
            raise InputError(
                f"Netgen's cells with {size} nodes are not supported; save the mesh at first order"
            )
        chosen = [lines[i] for i in np.flatnonzero(sizes == size).tolist()]
        columns = [tag_column, *range(size_column + 1, size_column + 1 + size)]
        rows = np.loadtxt(chosen, np.int64, usecols=columns, ndmin=2)
        nodes = in_vtk_order(families[size], rows[:, 1:] - 1, _LAYOUTS)
        found.append((Block(families[size], nodes), rows[:, 0]))
    return found
