"""A mesh as another program holds it: any cells, in blocks, with named groups."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array

Block = tuple[str, Array]  # the family of the cells, and their nodes with the corners first

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}
DIMENSIONS |= dict.fromkeys(("tetra", "hexahedron", "wedge", "pyramid"), 3)
CORNERS = dict(zip(DIMENSIONS, (1, 2, 3, 4, 4, 8, 6, 5), strict=True))
_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_RASTER_ORDER = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
# Cell data that hold a group's number, the likeliest first.
_TAGS = ("gmsh:physical", "medit:ref", "netgen:index", "cellentityids", "boundary", "marker", "tag")


@dataclass
class Raw:
    points: Array
    blocks: list[Block]
    groups: dict[str, list[Block]] = field(default_factory=dict)
    node_sets: dict[str, Array] = field(default_factory=dict)

    def name(self, group: str, block: Block) -> None:
        self.groups.setdefault(group, []).append(block)

    def name_by_tags(self, block: Block, tags: Array, names: dict[tuple[int, int], str]) -> None:
        """`names` is by dimension and tag. A group with no name is known by its number."""
        order = np.argsort(tags, kind="stable")
        values, starts = np.unique(tags[order], return_index=True)
        for tag, members in zip(values.tolist(), np.split(order, starts[1:]), strict=False):
            if name := names.get((DIMENSIONS[block[0]], tag), str(tag) if tag > 0 else ""):
                self.name(name, (block[0], block[1][members]))


def _block(kind: str, nodes: Any) -> Block:
    if kind in _RASTER_ORDER:
        return _RASTER_ORDER[kind][0], np.asarray(nodes, np.int64)[:, _RASTER_ORDER[kind][1]]
    family = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    if (family := _VTK_NAMES.get(family, family)) not in DIMENSIONS:
        raise InputError(f"{kind} cells are not supported; save the mesh with tetrahedra")
    return family, np.asarray(nodes, np.int64)


def from_meshio(mesh: Any) -> Raw:
    if not all(hasattr(mesh, name) for name in ("points", "cells", "cell_sets")):
        raise InputError(f"expected a meshio.Mesh, not {type(mesh).__name__}")
    raw = Raw(mesh.points, [_block(block.type, block.data) for block in mesh.cells])
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in (mesh.field_data or {}).items()
        if np.shape(value) == (2,)
    }
    keys = [key for tag in _TAGS for key in mesh.cell_data if tag in key.lower()]
    for block, tags in zip(raw.blocks, mesh.cell_data[keys[0]] if keys else [], strict=False):
        if np.size(tags) == len(block[1]) and not np.mod(tags, 1).any():
            raw.name_by_tags(block, np.ravel(tags).astype(np.int64), names)
    for name, parts in mesh.cell_sets.items():
        for (family, nodes), part in zip(raw.blocks, parts, strict=False):
            if part is not None and not name.startswith("gmsh:"):
                raw.name(name, (family, nodes[np.asarray(part, np.int64)]))
    raw.node_sets = {name: np.asarray(nodes, np.int64) for name, nodes in mesh.point_sets.items()}
    return raw


def from_skfem(mesh: Any) -> Raw:
    from skfem import Mesh
    from skfem.io.meshio import to_meshio

    if not isinstance(mesh, Mesh):
        raise InputError(f"expected a scikit-fem mesh, not {type(mesh).__name__}")
    raw = from_meshio(to_meshio(mesh, encode_cell_data=False))
    for name, facets in (mesh.boundaries or {}).items():
        corners = mesh.facets[:, np.asarray(facets)].T.astype(np.int64)
        raw.name(name, (list(CORNERS)[corners.shape[1] - 1], corners))
    return raw
