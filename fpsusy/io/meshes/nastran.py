"""Nastran's bulk data. meshio loses some continued lines, and with them the curvature."""

import re
from collections.abc import Iterator

from ...errors import InputError
from ...mesh.families import CORNERS, DIMENSIONS, in_vtk_order
from ...mesh.raw import Block, Raw
from ..text import numbers_in
from .numbering import Numbering, whole

SUFFIXES = (".bdf", ".nas", ".fem")
# The family, and how many fields may hold nodes. Later ones hold angles and offsets.
_CELLS = {
    "CROD": ("line", 2), "CBAR": ("line", 2), "CBEAM": ("line", 2), "CTRIA3": ("triangle", 3),
    "CTRIAR": ("triangle", 3), "CTRIA6": ("triangle", 6), "CQUAD4": ("quad", 4),
    "CQUADR": ("quad", 4), "CSHEAR": ("quad", 4), "CQUAD8": ("quad", 8), "CQUAD9": ("quad", 9),
    "CQUAD": ("quad", 9), "CTETRA": ("tetra", 10), "CPYRAM": ("pyramid", 13),
    "CPYRA": ("pyramid", 13), "CPENTA": ("wedge", 15), "CHEXA": ("hexahedron", 20),
}  # fmt: skip
_SPARE = {1: 8, 2: 1, 3: 0}  # by dimension: the whole numbers that may follow the nodes
_LAYOUTS = {
    "hexahedron": "01 12 23 03 04 15 26 37 45 56 67 47",
    "wedge": "01 12 02 03 14 25 34 45 35",
}
# Every element's card starts with C. These others, and elements that fill no space, are harmless.
_HARMLESS = re.compile(r"C(ORD|ON|ELAS|DAMP|MASS|BUSH|GAP|VISC|WELD|FAST|HBDY|SET|LOAD|END).*")
_REFUSED = re.compile(r"C.*|INCLUDE.*|GRDSET|GRIDG|EGRID|BEGIN.*|=.*")


def _cards(text: str) -> Iterator[list[str]]:
    """Each card's name and fields, with its continued lines joined."""
    card: list[str] = []
    for line in re.sub(r"\$.*", "", text).upper().expandtabs(8).split("\n"):
        if not line.strip():
            continue
        name, *fields = line.split(",") if "," in line else [line[:8]]
        width = 16 if "*" in name else 8
        fields = fields or [line[start : start + width] for start in range(8, 72, width)]
        count = 64 // width  # the next field only marks the continuation
        if name.strip() and name.strip()[0] not in "+*":
            if card:
                yield card
            card = [name.strip(" *_")]  # meshio marks second-order solids with _
        if len(fields) > count + 1:  # a free-field card on one long line
            count = len(fields)
        card += [field.strip() for field in fields[:count]] + [""] * (count - len(fields))
    if card:
        yield card


def _nodes_of(name: str, fields: list[str]) -> list[str]:
    family, most = _CELLS[name]
    # Gmsh lists the nodes of higher orders where at most one whole number belongs.
    if (
        sum(field.lstrip("0").isdecimal() for field in fields[2 + most :])
        > _SPARE[DIMENSIONS[family]]
    ):
        raise InputError(
            f"{name} {fields[0]} lists more than its {most} nodes, which is not supported; "
            "save the mesh at first order, or in another format"
        )
    corners = [field or "0" for field in fields[2 : 2 + most]]
    while len(corners) > CORNERS[family] and corners[-1] == "0":
        corners.pop()
    if "0" in corners or len(corners) < CORNERS[family]:
        raise InputError(f"{name} {fields[0]} lacks some nodes, which is not supported")
    return corners


def read_nastran(text: str) -> Raw:
    end = re.search(r"(?im)^[ \t]*ENDDATA", text)
    if not end:
        raise InputError("the file is cut off, or of another format: 'ENDDATA' is missing")
    start = re.search(r"(?im)^[ \t]*BEGIN[ \t]+BULK.*", text)
    nodes = []
    cells: dict[tuple[str, int], list[str]] = {}
    for name, *fields in _cards(text[start.end() if start else 0 : end.start()]):
        if name == "GRID":
            if fields[1].strip("0"):
                raise InputError("GRID points in a local coordinate system (CP) are not supported")
            nodes += [fields[0], *(field or "0" for field in fields[2:5])]
        elif name in _CELLS:
            family = _CELLS[name][0]
            corners = _nodes_of(name, fields)
            cells.setdefault((family, len(corners)), []).extend([fields[1] or "0", *corners])
        elif _REFUSED.fullmatch(name) and not _HARMLESS.fullmatch(name):
            raise InputError(f"Nastran's card {name} is not supported; write the mesh without it")
    # To save a column, 1.5-3 stands for 1.5E-3.
    table = numbers_in(re.sub(r"(?<=[\d.])(?=[-+])", "E", " ".join(nodes))).reshape(-1, 4)
    number = Numbering(table[:, 0])
    raw = Raw(table[:, 1:])
    for (family, width), words in cells.items():
        rows = whole(numbers_in(" ".join(words))).reshape(-1, 1 + width)
        raw.blocks.append(Block(family, in_vtk_order(family, number(rows[:, 1:]), _LAYOUTS)))
        raw.blocks[-1].name_by_tags(rows[:, 0], {})
    return raw
