"""The one clean-up, from another program's mesh to simplices with their names and data."""

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from ..errors import InputError, positive_number
from ..linalg.arrays import Array, finite_array
from .domes import Curved, follow_domes
from .families import CORNERS, edges, require_known_order
from .groups import named_cells, named_facets, tell_sets_apart
from .pairs import paired_axes
from .raw import Block, Raw
from .second_order import at_centres, midpoints
from .split import FACES, cones, crossed_diagonals, join_diagonals
from .topology import Topology, find_rows, row_keys

FLAT = 1e-9  # of the mesh's extent: a coordinate that varies less than this is constant


class MeshArguments(TypedDict):
    """These are the arguments of `Mesh`."""

    points: Array
    cells: Array
    boundaries: dict[str, Array]
    midpoints: Array | None
    regions: dict[str, Array]
    data: dict[str, tuple[str, Array]]
    periodic: tuple[str, ...]
    unit: str | None


@dataclass
class _Simplices:
    """These are the pieces of the cells, with the points that the splitting has added."""

    points: Array
    data: dict[str, Array]  # each with a row for each point
    cells: Array
    parents: Array  # the cell that each came from
    curved: list[tuple[str, Array, Array]] = field(default_factory=list)  # for `midpoints`
    midpoints: Array | None = None


def clean(raw: Raw, scale: float) -> MeshArguments:
    """The arguments of `Mesh`, with the coordinates multiplied by `scale`."""
    scale = positive_number("scale", scale)
    dim = raw.dim
    if not dim:
        raise InputError("the mesh has no cells; mesh the volume, and save its elements")
    _require_nodes(raw)
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    merged, places = _merged(blocks)
    pieces = _split(merged, _coordinates(raw.points, merged, dim) * scale, raw.data)
    pieces.midpoints = midpoints(pieces.curved, pieces.points, pieces.cells)
    topology = Topology(np.sort(pieces.cells))
    if dim == 3 and pieces.midpoints is None:
        diagonals, along = crossed_diagonals(topology, pieces.points)
        if len(diagonals):
            _close_slits(pieces, diagonals, along)
            topology = Topology(np.sort(pieces.cells))
    regions = named_cells(blocks, places, pieces.parents)
    node_sets, regions = tell_sets_apart(raw.node_sets, regions, pieces.cells, len(raw.points))
    boundaries = named_facets(raw, topology, node_sets)
    if not raw.pairs:  # periodic sides must keep their matching facets
        _refine_domes(pieces, boundaries, regions)
    cells = pieces.cells
    used = np.bincount(cells.ravel(), minlength=len(pieces.points)) > 0
    number = np.cumsum(used) - 1
    data = {name: ("point", _flattened(x[used], dim)) for name, x in pieces.data.items()}
    for name, values in _cell_data(blocks, places).items():
        key = f"{name}_cells" if name in data else name
        data[key] = ("cell", _flattened(values[pieces.parents], dim))
    unit = raw.unit
    if unit and scale != 1:
        unit = f"{1 / scale:g} {unit}"
    return {
        "points": pieces.points[used],
        "cells": number[cells],
        "boundaries": {name: number[facets] for name, facets in boundaries.items()},
        "midpoints": pieces.midpoints,
        "regions": regions,
        "data": data,
        "periodic": paired_axes(np.vstack(raw.pairs), pieces.points, used) if raw.pairs else (),
        "unit": unit,
    }


def _require_nodes(raw: Raw) -> None:
    dim = raw.dim
    blocks = [block for block in raw.blocks if block.dim == dim or block.groups]
    for block in blocks:
        if len(block.nodes) and np.shape(block.nodes)[1:] < (CORNERS[block.family],):
            raise InputError(f"a {block.family} cell lacks some corners; the file may be cut off")
    for nodes in [*(block.nodes for block in blocks if block.dim >= dim - 1), *raw.pairs]:
        if len(nodes) and (nodes.min() < 0 or nodes.max() >= len(raw.points)):
            raise InputError("a cell names a node that does not exist; the file may be cut off")


def _merged(blocks: list[Block]) -> tuple[list[Block], list[Array]]:
    """One block for each kind of cell, without duplicates; and for each given block, the numbers
    of its cells among all the merged ones.
    """
    kinds: dict[tuple[str, int], list[int]] = {}
    for i, block in enumerate(blocks):
        kinds.setdefault((block.family, block.nodes.shape[1]), []).append(i)
    merged: list[Block] = []
    places: dict[int, Array] = {}
    for (family, width), members in kinds.items():
        require_known_order(family, width)
        nodes = np.vstack([blocks[i].nodes for i in members])
        keys = row_keys(np.sort(nodes[:, : CORNERS[family]], axis=1))
        _, firsts, same_as = np.unique(keys, return_index=True, return_inverse=True)
        kept = np.zeros(len(nodes), bool)
        kept[firsts] = True
        number = sum(len(block.nodes) for block in merged) + np.cumsum(kept) - 1
        ends = np.cumsum([len(blocks[i].nodes) for i in members])
        places.update(zip(members, np.split(number[firsts[same_as]], ends[:-1]), strict=True))
        merged.append(Block(family, nodes[kept]))
    return merged, [places[i] for i in range(len(blocks))]


def _coordinates(points: Array, blocks: list[Block], dim: int) -> Array:
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    points = np.asarray(points).reshape(len(points), -1)
    points = finite_array("the coordinates of the nodes", np.where(used[:, None], points, 0))
    if points.shape[1] < dim:
        raise InputError(f"the nodes have {points.shape[1]} coordinates, but the cells need {dim}")
    extent = np.ptp(points[used], axis=0)
    if (extent[dim:] > FLAT * extent.max()).any():
        raise InputError(
            "the mesh is a surface, where a volume is needed: mesh the inside too (in Gmsh, give "
            "the volume a physical group). A flat 2D mesh must lie in a plane of constant z"
            if dim == 2
            else "the mesh is a curve, where a volume is needed; a 1D mesh must lie along x"
        )
    return points[:, :dim]


def _split(blocks: list[Block], points: Array, data: dict[str, Array]) -> _Simplices:
    dim = points.shape[1]
    tetrahedra = [block.nodes[:, :4] for block in blocks if block.family == "tetra"]
    mixed = 0 < len(tetrahedra) < len(blocks)
    beside = Topology(np.sort(np.vstack(tetrahedra))).facets if mixed else None

    def is_triangle(rows: Array) -> Array:
        if beside is None:
            return np.zeros(len(rows), bool)
        return find_rows(beside, np.sort(rows)) >= 0

    pieces = _Simplices(points, dict(data), np.empty((0, dim + 1), int), np.empty(0, int))
    first = 0
    for block in blocks:
        family = block.family
        cells = block.nodes[:, : CORNERS[family]]
        parents = np.arange(len(cells))
        centres = np.full(len(cells), -1)
        if family in FACES:
            cells, parents, coned = cones(family, cells, pieces.points, is_triangle)
            centres[coned] = len(pieces.points) + np.arange(len(coned))
            nodes = block.nodes[coned]
            pieces.points = np.vstack([pieces.points, at_centres(family, nodes, pieces.points)])
            for name, values in pieces.data.items():
                pieces.data[name] = np.concatenate([values, at_centres(family, nodes, values)])
        if block.nodes.shape[1] > CORNERS[family]:
            pieces.curved.append((family, block.nodes, centres))
        pieces.cells = np.vstack([pieces.cells, cells])
        pieces.parents = np.concatenate([pieces.parents, first + parents])
        first += len(block.nodes)
    if not len(pieces.cells):
        raise InputError("the mesh has only flat cells; mesh the domain again")
    return pieces


def _close_slits(pieces: _Simplices, diagonals: Array, along: Array) -> None:
    """With a vertex where each pair of diagonals crosses."""
    pieces.cells, parents = join_diagonals(pieces.cells, diagonals, len(pieces.points))
    pieces.parents = pieces.parents[parents]
    ends = diagonals[:, :2]
    weights = np.column_stack([1 - along, along])

    def extended(values: Array) -> Array:
        return np.concatenate([values, np.einsum("ne,ne...->n...", weights, values[ends])])

    pieces.points = extended(pieces.points)
    pieces.data = {name: extended(values) for name, values in pieces.data.items()}


def _refine_domes(
    pieces: _Simplices, boundaries: dict[str, Array], regions: dict[str, Array]
) -> None:
    """Change all three in place, where faces with a centre node need more than two triangles."""
    quads = [
        nodes[:, face]
        for family, nodes, _ in pieces.curved
        if nodes.shape[1] > CORNERS[family] + len(edges(family))
        for face in FACES[family]
        if len(face) == 4
    ]
    if not quads or pieces.midpoints is None:
        return
    unrefined = np.arange(len(pieces.cells))
    mesh = Curved(pieces.points, pieces.cells, pieces.midpoints, boundaries, unrefined, [])
    follow_domes(mesh, np.vstack(quads))
    pieces.points = mesh.points
    pieces.cells = mesh.cells
    pieces.midpoints = mesh.midpoints
    pieces.parents = pieces.parents[mesh.parents]
    for name, cells in regions.items():
        regions[name] = np.flatnonzero(np.isin(mesh.parents, cells))
    for halved in mesh.halved:
        for name, values in pieces.data.items():
            pieces.data[name] = np.concatenate([values, values[halved].mean(axis=1)])


def _cell_data(blocks: list[Block], places: list[Array]) -> dict[str, Array]:
    """Each array over the merged cells, with NaN where a block does not have it."""
    count = max(place.max() for place in places) + 1
    tables: dict[str, Array] = {}
    for block, place in zip(blocks, places, strict=True):
        for name, values in block.data.items():
            if name not in tables:
                tables[name] = np.full((count, *values.shape[1:]), np.nan)
            if tables[name].shape[1:] != values.shape[1:]:
                raise InputError(f"the array {name!r} has different shapes on different cells")
            known = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
            tables[name][place[known]] = values[known]
    return tables


def _flattened(values: Array, dim: int) -> Array:
    """Files give scalars as columns, tensors as rows of nine, and a flat mesh's vectors in 3D."""
    shape = values.shape[1:]
    if shape == (1,):
        return values[:, 0]
    if shape in ((9,), (3, 3)):
        return values.reshape(-1, 3, 3)[:, :dim, :dim]
    if shape == (3,) and not np.nan_to_num(values[:, dim:]).any():
        return values[:, :dim]
    return values
