"""The .node and .ele files of TetGen and Triangle, with the markers in the files beside them."""

import re
from pathlib import Path

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import in_vtk_order
from ...mesh.raw import Block, Raw, name_by_arrays
from ..text import decode, numbers_in
from .numbering import Numbering, whole

SUFFIXES = (".node", ".ele", ".face")
_LAYOUTS = {"triangle": "12 02 01", "tetra": "23 03 01 12 13 02"}


def _lines(file: Path) -> list[str]:
    if not file.is_file():
        raise InputError(f"it needs the file {file.name} beside it")
    text = re.sub(r"#.*", "", decode(file.read_bytes())).replace(",", " ")
    return [line for line in text.split("\n") if line.strip()]


def _table(file: Path, lines: list[str], more_follows: bool = False) -> tuple[list[int], Array]:
    """The first line's numbers, padded with zeros, and the rows that it announces."""
    head = [*whole(numbers_in("".join(lines[:1]))).tolist(), 0, 0, 0, 0]
    count = head[0]
    rows = lines[1 : 1 + count] if more_follows else lines[1:]
    numbers = numbers_in(" ".join(rows))
    width = len(rows[0].split()) if rows else 0
    if not lines or len(rows) != count or len(numbers) != count * width:
        raise InputError(f"{file.name} is not as long as it declares; it is cut off or damaged")
    return head, numbers.reshape(count, width)


def read_tetgen(file: Path) -> Raw:
    def beside(suffix: str) -> Path:
        return file.with_suffix(suffix.upper() if file.suffix.isupper() else suffix)

    (_, dim, attributes, *_), nodes = _table(beside(".node"), _lines(beside(".node")))
    (_, width, *_), cells = _table(beside(".ele"), _lines(beside(".ele")))
    if dim not in (2, 3) or not len(nodes) or not len(cells) or cells.shape[1] <= width:
        raise InputError("it holds no triangles or tetrahedra, or is cut off")
    number = Numbering(nodes[:, 0])
    family = "tetra" if dim == 3 else "triangle"
    block = Block(family, in_vtk_order(family, number(whole(cells[:, 1 : 1 + width])), _LAYOUTS))
    raw = Raw(nodes[:, 1 : 1 + dim], [block])
    for i in range(attributes):
        raw.data[f"attribute{i + 1}"] = nodes[:, 1 + dim + i]
    if cells.shape[1] > 1 + width:
        block.data["region"] = cells[:, -1]
        name_by_arrays(raw, {})
    for suffix in [".face"] if dim == 3 else [".edge", ".poly"]:
        if beside(suffix).is_file():
            raw.blocks += _facets(beside(suffix), number, dim, second_order=width == 10)
            break
    return raw


def _facets(file: Path, number: Numbering, dim: int, second_order: bool) -> list[Block]:
    lines = _lines(file)
    is_outline = file.suffix.lower() == ".poly"
    if is_outline:  # its segments come after its own list of nodes, and before its holes
        lines = lines[1 + _table(file, lines, more_follows=True)[0][0] :]
    (_, has_markers, *_), rows = _table(file, lines, more_follows=is_outline)
    if not has_markers or not len(rows):
        return []
    rows = whole(rows)
    block = Block("triangle" if dim == 3 else "line", number(rows[:, 1 : 1 + dim]))
    has_middles = second_order and rows.shape[1] > 7
    block.name_by_tags(rows[:, 7 if has_middles else 1 + dim], {})
    return [block]
