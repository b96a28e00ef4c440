"""Salome's MED files. meshio lacks cells with centre nodes, and mixes up partial families."""

from pathlib import Path

import h5py
import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import in_vtk_order
from ...mesh.raw import Block, Raw, rows_by_tag
from ..text import decode

_CELLS = {
    "PO1": "vertex", "SE2": "line", "SE3": "line", "TR3": "triangle", "TR6": "triangle",
    "QU4": "quad", "QU8": "quad", "QU9": "quad", "TE4": "tetra", "T10": "tetra",
    "HE8": "hexahedron", "H20": "hexahedron", "H27": "hexahedron", "PY5": "pyramid",
    "P13": "pyramid", "PE6": "wedge", "P15": "wedge", "P18": "wedge",
}  # fmt: skip
_LAYOUTS = {
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"
}
_NO_PROFILE = "MED_NO_PROFILE_INTERNAL"


def read_med(file: Path) -> Raw:
    with h5py.File(file, "r") as root:
        name, mesh = _only(root["ENS_MAA"], "meshes")
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise InputError("structured grids and curvilinear coordinates are not supported")
        step = mesh if "NOE" in mesh else _only(mesh, "time steps of its mesh")[1]
        families = step["FAS"] if "FAS" in step else root.get(f"FAS/{name}", {})
        raw = Raw(_columns(step["NOE/COO"]))
        raw.node_sets = _groups(step["NOE"], _families(families.get("NOEUD", {})))
        of_cells = _families(families.get("ELEME", {}))
        blocks = {}
        for kind, cells in step.get("MAI", {}).items():
            if kind not in _CELLS or "NOD" not in cells:
                raise InputError(f"MED's cells {kind} are not supported; save it with tetrahedra")
            nodes = in_vtk_order(_CELLS[kind], _columns(cells["NOD"]).astype(int) - 1, _LAYOUTS)
            blocks[f"MAI.{kind}"] = Block(_CELLS[kind], nodes, _groups(cells, of_cells))
        raw.blocks = list(blocks.values())
        for field, steps in root.get("CHA", {}).items():
            for i, supports in enumerate(steps.values()):
                _add_field(f"{field}_{i}" if i else field, supports, root, raw, blocks)
    return raw


def _only(group: h5py.Group, what: str) -> tuple[str, h5py.Group]:
    if len(group) != 1:
        raise InputError(f"it holds {len(group)} {what}; save one alone")
    return next(iter(group.items()))


def _columns(table: h5py.Dataset) -> Array:
    """MED stores all first entries, then all second ones."""
    return table[()].reshape(int(table.attrs["NBR"]), -1, order="F")


def _families(listed: h5py.Group) -> dict[int, list[str]]:
    """The names of the groups that each family belongs to."""
    names = {}
    for family in listed.values():
        rows = family["GRO/NOM"][()] if "GRO" in family else []
        texts = [row.tobytes().partition(b"\0")[0] for row in rows]
        names[int(family.attrs["NUM"])] = [decode(text).strip() for text in texts]
    return names


def _groups(members: h5py.Group, families: dict[int, list[str]]) -> dict[str, Array]:
    """The rows in each group. A family that is not listed is known by its number."""
    parts: dict[str, list[Array]] = {}
    for family, rows in rows_by_tag(
        members["FAM"][()] if "FAM" in members else np.empty(0)
    ).items():
        for name in families.get(family, [str(abs(family))] if family else []):
            parts.setdefault(name, []).append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def _add_field(
    name: str, supports: h5py.Group, root: h5py.File, raw: Raw, blocks: dict[str, Block]
) -> None:
    """Fields on nodes and on whole cells. Those at Gauss points are no coefficients of ours."""
    for support, profiles in supports.items():
        if support == "NOE":
            data = raw.data
            count = len(raw.points)
        elif support in blocks:
            data = blocks[support].data
            count = len(blocks[support].nodes)
        else:
            continue
        for profile, stored in profiles.items():
            if stored.attrs.get("NGA", 1) != 1:
                continue
            whole = profile == _NO_PROFILE
            rows = np.arange(count) if whole else root[f"PROFILS/{profile}/PFL"][()] - 1
            values = stored["CO"][()].reshape(len(rows), -1, order="F")
            data.setdefault(name, np.full((count, values.shape[1]), np.nan))[rows] = values
