"""XDMF files, with their numbers inside or in HDF5.

meshio reads only one grid, and so not the tags that FEniCSx writes; nor mixed curved cells.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import h5py
import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...memory import require_memory
from ...mesh.families import CORNERS
from ...mesh.raw import Block, Names, Raw, name_by_arrays, rows_by_tag
from ..text import decode, numbers_in
from .numbering import whole

_FAMILIES = {
    "polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle",
    "tri": "triangle", "quadrilateral": "quad", "quad": "quad", "tetrahedron": "tetra",
    "tet": "tetra", "hexahedron": "hexahedron", "hex": "hexahedron", "wedge": "wedge",
    "pyramid": "pyramid",
}  # fmt: skip
_MIXED = {
    1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4),
    7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9),
    36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15),
    41: ("wedge", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip
_COUNTED = (1, 2)  # in a mixed list, these give their number of nodes
Cells = list[tuple[Block, Array]]  # blocks, each with the places of its cells in the grid


def read_xdmf(file: Path) -> Raw:
    """The first grid has the points. Others may add cells on the same points, and arrays."""
    try:
        root = fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", decode(file.read_bytes())))
    except ParseError as error:
        raise InputError(f"the file is cut off or damaged: {error}") from None
    grids = [grid for grid in root.iter("Grid") if grid.find("Grid") is None]
    geometries = [x for grid in grids for x in grid.findall("Geometry")]
    if not geometries:
        raise InputError("it has no grid with a Geometry")
    raw = Raw(_points(geometries[0], file))
    for other in geometries[1:]:
        if not other.get("Reference") and not np.array_equal(_points(other, file), raw.points):
            raise InputError("its grids have different points; save one mesh alone")
    first: Cells = []
    for grid in grids:
        topology = grid.find("Topology")
        cells = first if topology is None else _cells(topology, file)
        if cells is not first and _same(cells, first):  # another time step
            cells = first
        if cells is not first:
            raw.blocks += [block for block, _ in cells]
        first = first or cells
        for attribute in grid.findall("Attribute"):
            _add_array(attribute, file, raw, cells)
    _name_groups(raw, root)
    return raw


def _same(cells: Cells, others: Cells) -> bool:
    pairs = zip(cells, others, strict=False)
    return len(cells) == len(others) and all(
        np.array_equal(a.nodes, b.nodes) for (a, _), (b, _) in pairs
    )


def _item(item: Element | None, file: Path) -> Array:
    if item is None:
        raise InputError("an array has no DataItem; the file is damaged")
    form = item.get("Format", "XML").upper()
    kind = "Reference" if item.get("Reference") else item.get("ItemType", "Uniform")
    if kind != "Uniform" or form not in ("XML", "HDF", "BINARY"):
        raise InputError(f"a DataItem that is {kind}, in {form}, is not supported; save it as VTU")
    shape = whole(numbers_in(item.get("Dimensions", "-1"))).tolist()
    require_memory(8.0 * math.prod(shape), "an array in it", "use a smaller mesh")
    text = (item.text or "").strip()
    if form == "XML":
        return numbers_in(text).reshape(shape)
    name, _, place = text.rpartition(":") if form == "HDF" else (text, "", "")
    heavy = file.parent / name.replace("\\", "/")
    if not heavy.is_file():
        raise InputError(f"it needs the file {name} beside it")
    if form == "HDF":
        with h5py.File(heavy, "r") as stored:
            return stored[place][()].reshape(shape)
    letter = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
    order = ">" if item.get("Endian") == "Big" else "<"
    dtype = np.dtype(f"{order}{letter}{item.get('Precision', '4')}")
    return np.fromfile(heavy, dtype, math.prod(shape), offset=int(item.get("Seek", 0))).reshape(
        shape
    )


def _points(geometry: Element, file: Path) -> Array:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    items = [_item(item, file) for item in geometry.findall("DataItem")]
    if kind in ("X", "XY", "XYZ") and len(items) == 1:
        return items[0].reshape(-1, len(kind)).astype(float)
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([item.ravel() for item in items]).astype(float)
    raise InputError(f"a Geometry of type {kind} is not supported; save an unstructured mesh")


def _cells(topology: Element, file: Path) -> Cells:
    kind = topology.get("TopologyType", topology.get("Type", ""))
    name, _, size = kind.lower().partition("_")
    if name not in ("mixed", *_FAMILIES) or topology.get("Order"):
        raise InputError(f"a Topology of type {kind}, or with an Order, is not supported")
    numbers = whole(_item(topology.find("DataItem"), file))
    base = int(topology.get("BaseOffset", 0))
    if name == "mixed":
        return [(Block(f, nodes - base), rows) for f, nodes, rows in _mixed(numbers.ravel())]
    family = _FAMILIES[name]
    if numbers.ndim < 2:
        width = size or topology.get("NodesPerElement") or CORNERS[family]
        numbers = numbers.reshape(-1, int(width))
    if name == "polyline" and numbers.shape[1] > 2:
        raise InputError("a Polyline of more than two nodes is not supported")
    return [(Block(family, numbers - base), np.arange(len(numbers)))]


def _mixed(numbers: Array) -> Iterator[tuple[str, Array, Array]]:
    """Each cell is its type, and then its nodes."""
    words = numbers.tolist()
    starts = []
    place = 0
    while place < len(words):
        kind = words[place]
        if kind not in _MIXED or (kind in _COUNTED and words[place + 1] != _MIXED[kind][1]):
            raise InputError(
                f"XDMF's cell type {kind} is not supported; save at first or second order"
            )
        starts.append(place)
        place += _MIXED[kind][1] + (2 if kind in _COUNTED else 1)
    heads = np.array(starts, np.int64)
    for kind, rows in rows_by_tag(numbers[heads]).items():
        family, width = _MIXED[kind]
        firsts = heads[rows] + (2 if kind in _COUNTED else 1)
        yield family, numbers[firsts[:, None] + np.arange(width)], rows


def _add_array(attribute: Element, file: Path, raw: Raw, cells: Cells) -> None:
    """Arrays on points and on cells. Later time steps are called `name_1` and so on."""
    centre = attribute.get("Center", "Node")
    if centre not in ("Node", "Cell") or attribute.get("ItemType") or not cells:
        return
    values = _item(attribute.find("DataItem"), file).astype(float)
    count = len(raw.points) if centre == "Node" else sum(len(rows) for _, rows in cells)
    name = plain = attribute.get("Name", "values")
    if len(values) != count:
        raise InputError(f"the array {name!r} has {len(values)} rows, where {count} are needed")
    taken = raw.data if centre == "Node" else cells[0][0].data
    step = 0
    while name in taken:
        step += 1
        name = f"{plain}_{step}"
    if centre == "Node":
        raw.data[name] = values
    else:
        for block, rows in cells:
            block.data[name] = values[rows]


def _name_groups(raw: Raw, root: Element) -> None:
    names: Names = {}
    for information in root.iter("Information"):  # as older versions of meshio write it
        for name, dim, tag in re.findall(r'key="(.*?)" dim="(\d)">(\d+)', information.text or ""):
            names[int(dim), int(tag)] = name
    name_by_arrays(raw, names)
    dim = raw.dim
    in_volume = {name for block in raw.blocks if block.dim == dim for name in block.data}
    for block in raw.blocks:
        # A grid of facets alone, with one array, is there to tag them, whatever its name.
        own = [values.ravel() for name, values in block.data.items() if name not in in_volume]
        is_bare = block.dim == dim - 1 and not block.groups and len(own) == 1
        if is_bare and len(own[0]) == len(block.nodes) and (own[0] == own[0].round()).all():
            block.name_by_tags(own[0], names)
