"""Exodus II files. meshio skips their side sets and the names of their blocks."""

import re
from io import BytesIO
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import in_vtk_order
from ...mesh.raw import Block, Raw, rows_by_tag
from ..text import decode
from .numbering import side_of

# Exodus tells an element's type by its first three letters.
_CELLS = {
    "SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line",
    "TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "HEX": "hexahedron",
    "WED": "wedge", "PYR": "pyramid",
}  # fmt: skip
_LAYOUTS = {
    "hexahedron": "01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367",
    "wedge": "01 12 02 03 14 25 34 45 35 0134 1245 0235",
}
_SIDES = {
    "vertex": "",
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "wedge": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 043 0321",
}
_SHELL_SIDES = {"triangle": "012 021 01 12 20", "quad": "0123 0321 01 12 23 30"}
Variables = dict[str, Array]


def _load(file: Path) -> tuple[Variables, dict[str, str]]:
    """The variables, and the type of element in each that has one."""
    if h5py.is_hdf5(file):
        with h5py.File(file, "r") as root:
            stored = {name: x for name, x in root.items() if not name.startswith(("num_", "len_"))}
            variables = {name: x[()] for name, x in stored.items()}
            types = {name: x.attrs.get("elem_type") for name, x in stored.items()}
    else:
        data = file.read_bytes()
        if data.startswith(b"CDF\5"):
            raise InputError("netCDF's 64-bit-data form is not supported; save it as netCDF-4")
        with netcdf_file(BytesIO(data)) as root:
            variables = {name: x.data for name, x in root.variables.items()}
            types = {name: getattr(x, "elem_type", None) for name, x in root.variables.items()}
    texts = {name: x.decode() if isinstance(x, bytes) else x for name, x in types.items()}
    return variables, {name: text.upper() for name, text in texts.items() if text}


def _texts(variables: Variables, key: str) -> list[str]:
    return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in variables.get(key, [])]


def _numbered(variables: Variables, prefix: str) -> list[int]:
    matches = (re.fullmatch(rf"{prefix}(\d+)", key) for key in variables)
    return sorted(int(match[1]) for match in matches if match)


def _name(variables: Variables, kind: str, i: int) -> str:
    """The name of block or set i, counted from 1; or else its number."""
    names = _texts(variables, f"{kind}_names")
    if i <= len(names) and names[i - 1]:
        return names[i - 1]
    numbers = variables.get(f"{kind}_prop1")
    return str(i if numbers is None or numbers[i - 1] < 0 else numbers[i - 1])


def read_exodus(file: Path) -> Raw:
    variables, types = _load(file)
    if "node_comm_nums" in variables or "n_comm_nids" in variables:
        raise InputError("it holds only one partition of a mesh; join them first, as epu does")
    axes = [variables[key] for key in ("coordx", "coordy", "coordz") if key in variables]
    raw = Raw(np.array(axes or variables["coord"], float).T)
    if any(key.startswith(("facconn", "fbconn")) for key in variables):
        raise InputError("polyhedral cells are not supported; save it with tetrahedra")
    sides = []
    for i in _numbered(variables, "connect"):
        kind = types[f"connect{i}"]
        nodes = variables[f"connect{i}"].astype(np.int64) - 1
        if kind[:3] not in _CELLS:
            raise InputError(f"Exodus cells {kind} are not supported; save it with tetrahedra")
        family = _CELLS[kind[:3]]
        if kind.startswith("SHE") and nodes.shape[1] < 4:
            family = "triangle" if nodes.shape[1] == 3 else "line"
        block = Block(family, in_vtk_order(family, nodes, _LAYOUTS))
        block.name(_name(variables, "eb", i))
        for j, name in enumerate(_texts(variables, "name_elem_var"), 1):
            block.data |= _steps(name, variables.get(f"vals_elem_var{j}eb{i}"))
        # A flat cell in space has two faces, which are counted before its edges.
        is_shell = "SHE" in kind or (family == "triangle" and raw.points.shape[1] == 3)
        sides.append(_SHELL_SIDES.get(family, "") if is_shell else _SIDES[family])
        raw.blocks.append(block)
    raw.blocks += _side_sets(variables, raw.blocks, sides)
    for i in _numbered(variables, "node_ns"):
        raw.node_sets[_name(variables, "ns", i)] = variables[f"node_ns{i}"].astype(np.int64) - 1
    _keep_numbers_apart(raw)
    for j, name in enumerate(_texts(variables, "name_nod_var")):
        together = variables.get("vals_nod_var")
        own = variables.get(f"vals_nod_var{j + 1}") if together is None else together[:, j]
        raw.data |= _steps(name, own)
    for data in (raw.data, *(block.data for block in raw.blocks)):
        _gather_vectors(data)
    return raw


def _side_sets(variables: Variables, blocks: list[Block], sides: list[str]) -> list[Block]:
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    found = []
    for i in _numbered(variables, "elem_ss"):
        name = _name(variables, "ss", i)
        elements = variables[f"elem_ss{i}"].astype(np.int64) - 1
        if ((elements < 0) | (elements >= starts[-1])).any():
            raise InputError(f"the side set {name!r} names an element that does not exist")
        for b, members in rows_by_tag(np.searchsorted(starts, elements, "right") - 1).items():
            for side, chosen in rows_by_tag(variables[f"side_ss{i}"][members]).items():
                rows = elements[members[chosen]] - starts[b]
                found.append(side_of(blocks[b], rows, sides[b], side, name))
    return found


def _keep_numbers_apart(raw: Raw) -> None:
    """Blocks, side sets and node sets are each numbered from 1, and have nothing in common."""
    taken = {name for block in raw.blocks for name in block.groups if name.isdecimal()}
    raw.node_sets = {
        f"nodes{name}" if name in taken else name: nodes for name, nodes in raw.node_sets.items()
    }


def _steps(name: str, values: Array | None) -> dict[str, Array]:
    """The first time step has the plain name, and later ones `name_1` and so on."""
    steps: list[Array] = [] if values is None else list(values.astype(float))
    return {f"{name}_{i}" if i else name: step for i, step in enumerate(steps)}


def _gather_vectors(data: dict[str, Array]) -> None:
    """Exodus has scalars only, and calls the components of v `v_x` or `vX`."""
    for name in list(data):
        if len(name) > 1 and name[-1] in "xX":
            letters = "xyz" if name[-1] == "x" else "XYZ"
            parts = [data[name[:-1] + x] for x in letters if name[:-1] + x in data]
            if len(parts) > 1:
                data.setdefault(name[:-1].rstrip("_"), np.column_stack(parts))
