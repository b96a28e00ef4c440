"""A mesh as another program holds it: any cells, in blocks, with named groups and arrays."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .families import DIMENSIONS, FACET_FAMILIES, GMSH_LAYOUTS, in_vtk_order

if TYPE_CHECKING:
    import meshio
    import skfem

Names = dict[tuple[int, int], str]  # of groups, by dimension and tag

MOST_REGIONS = 1000  # an array with more values than this numbers the cells, and not their regions
_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_RASTER_ORDER = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
# The words that mark a cell array as holding the numbers of groups, the likeliest first.
_FORMAT_TAGS = r"physical|ref|netgen index|cell entity ids"
_FACET_TAGS = r"\w*boundar(y|ies)\w*|(facet?|surface|edge) ?(tag|marker|id|region)s?"
_REGION_TAGS = r"(region|subdomain|material)s?(ids?)?|(cell|volume) ?(tag|marker)s?"
_OTHER_TAGS = r"\w*marker\w*|(mesh|cell|facet?|physical)?tags?(ids?)?"
_BOOKKEEPING = re.compile(r"(gmsh|medit|netgen|nastran|su2|ugrid|avsucd|flac3d):|vtk[A-Z]")


@dataclass
class Block:
    """A block holds cells of one family and one order."""

    family: str
    nodes: Array  # (cells, nodes of a cell), in VTK's order
    groups: dict[str, Array] = field(default_factory=dict)  # the rows that each name covers
    data: dict[str, Array] = field(default_factory=dict)  # each with a row for each cell
    walls_only: bool = False  # those of its facets that lie between two cells do not count

    @property
    def dim(self) -> int:
        return DIMENSIONS[self.family]

    def name(self, group: str, rows: Array | None = None) -> None:
        """Add some rows, or all, to a group."""
        if rows is None:
            rows = np.arange(len(self.nodes))
        if group in self.groups:
            rows = np.concatenate([self.groups[group], rows])
        self.groups[group] = rows

    def name_by_tags(self, tags: Array, names: Names, lowest: int = 1) -> None:
        """A group with no name is known by its number, unless that is below `lowest`."""
        for tag, rows in rows_by_tag(tags).items():
            name = names.get((self.dim, tag), str(tag) if tag >= lowest else "")
            if name:
                self.name(name, rows)


@dataclass
class Raw:
    """A raw mesh is what a reader found, before any clean-up."""

    points: Array
    blocks: list[Block] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)
    data: dict[str, Array] = field(default_factory=dict)  # each with a row for each point
    pairs: list[Array] = field(default_factory=list)  # (n, 2): nodes that are declared periodic
    unit: str | None = None

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)


def rows_by_tag(tags: Array) -> dict[int, Array]:
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.astype(np.int64).tolist(), np.split(order, starts[1:]), strict=False))


def name_by_arrays(raw: Raw, names: Names) -> None:
    """Name the boundaries and the regions, each from the likeliest array of whole numbers."""
    dim = raw.dim
    choices = {
        dim - 1: (_FORMAT_TAGS, _FACET_TAGS, _OTHER_TAGS, _REGION_TAGS),
        dim: (_FORMAT_TAGS, _REGION_TAGS, _OTHER_TAGS),
    }
    for level, patterns in choices.items():
        blocks = [block for block in raw.blocks if block.dim == level and len(block.nodes)]
        keys = dict.fromkeys(key for block in blocks for key in block.data)
        for key in (key for pattern in patterns for key in keys if _has_word(key, pattern)):
            tagged = [block for block in blocks if key in block.data]
            values = np.unique(np.concatenate([block.data[key].ravel() for block in tagged]))
            scalar = all(block.data[key].size == len(block.nodes) for block in tagged)
            whole = np.isfinite(values).all() and (values == values.round()).all()
            if not scalar or not whole or values[-1] <= 0:
                continue
            if level == dim and len(values) > MOST_REGIONS:
                continue
            # Regions are often counted from zero, whereas a facet with zero has no tag.
            lowest = 0 if level == dim else 1
            for block in tagged:
                block.name_by_tags(block.data[key].ravel(), names, lowest)
            break


def _has_word(key: str, pattern: str) -> bool:
    """By whole words, so that `facet_tags` and `MeshTag` hold a tag and `voltage` does not."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", key).lower()
    return re.search(rf"\b({pattern})\d*\b", words) is not None


def _block(kind: str, nodes: Array) -> Block:
    if kind in _RASTER_ORDER:
        family, order = _RASTER_ORDER[kind]
        return Block(family, np.asarray(nodes, np.int64)[:, order])
    family = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    family = _VTK_NAMES.get(family, family)
    if family not in DIMENSIONS:
        raise InputError(f"{kind} cells are not supported; save the mesh with tetrahedra")
    return Block(family, np.asarray(nodes, np.int64))


def _is_table(values: Array | None, rows: int) -> bool:
    table = np.asarray(values)
    return table.shape[:1] == (rows,) and table.dtype.kind in "biuf"


def from_meshio(mesh: "meshio.Mesh") -> Raw:
    if not all(hasattr(mesh, name) for name in ("points", "cells", "cell_sets")):
        raise InputError(f"expected a meshio.Mesh, not {type(mesh).__name__}")
    raw = Raw(np.asarray(mesh.points), [_block(block.type, block.data) for block in mesh.cells])
    for block, given in zip(raw.blocks, mesh.cells, strict=True):
        # meshio renumbers all of Gmsh's cells but these.
        if given.type in ("wedge18", "pyramid14") and "gmsh:geometrical" in mesh.cell_data:
            block.nodes = in_vtk_order(block.family, block.nodes, GMSH_LAYOUTS)
    for key, parts in mesh.cell_data.items():
        for block, values in zip(raw.blocks, parts, strict=False):
            if _is_table(values, len(block.nodes)):
                block.data[key] = np.asarray(values, float)
    for key, values in mesh.point_data.items():
        if _is_table(values, len(raw.points)) and not _BOOKKEEPING.match(key):
            raw.data[key] = np.asarray(values, float)
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in (mesh.field_data or {}).items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    name_by_arrays(raw, names)
    for block in raw.blocks:
        block.data = {key: x for key, x in block.data.items() if not _BOOKKEEPING.match(key)}
    for name, parts in mesh.cell_sets.items():
        for block, part in zip(raw.blocks, parts, strict=False):
            if part is not None and len(part) and not name.startswith("gmsh:"):
                block.name(name, np.arange(len(block.nodes))[np.asarray(part, np.int64)])
    raw.node_sets = {name: np.asarray(nodes, np.int64) for name, nodes in mesh.point_sets.items()}
    return raw


def from_skfem(mesh: "skfem.Mesh") -> Raw:
    from skfem import Mesh
    from skfem.io.meshio import to_meshio

    if not isinstance(mesh, Mesh):
        raise InputError(f"expected a scikit-fem mesh, not {type(mesh).__name__}")
    raw = from_meshio(to_meshio(mesh, encode_cell_data=False))
    for name, cells in (mesh.subdomains or {}).items():
        raw.blocks[0].name(name, np.asarray(cells))
    for name, facets in (mesh.boundaries or {}).items():
        corners = mesh.facets[:, np.asarray(facets)].T.astype(np.int64)
        raw.blocks.append(Block(FACET_FAMILIES[corners.shape[1]], corners))
        raw.blocks[-1].name(name)
    return raw
