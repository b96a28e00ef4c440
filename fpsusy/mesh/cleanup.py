"""The one clean-up, from another program's mesh to simplices with named facets."""

from itertools import combinations
from typing import Any

import numpy as np

from ..errors import InputError, positive_number
from ..linalg.arrays import Array, finite_array
from .raw import CORNERS, DIMENSIONS, Block, Raw
from .split import FACES, join_crossed_diagonals, split
from .topology import Topology, find_rows, local_entities, row_keys, unique_rows

FLAT = 1e-9  # of the mesh's extent: a coordinate that varies less than this is constant
SECOND_ORDER = {"line": [3], "triangle": [6], "quad": [8, 9], "tetra": [10]}
SECOND_ORDER |= {"hexahedron": [20, 27], "wedge": [15, 18], "pyramid": [13, 14]}


def clean(raw: Raw, scale: float) -> tuple[Array, Array, dict[str, Array], Array | None]:
    """The points, cells, boundaries and midpoints of a `Mesh`."""
    dim = max((DIMENSIONS[family] for family, nodes in raw.blocks if len(nodes)), default=0)
    if not dim:
        raise InputError("the mesh has no cells; mesh the volume, and save its elements")
    blocks = _merged([block for block in raw.blocks if DIMENSIONS[block[0]] == dim])
    points = _coordinates(raw.points, blocks, dim) * positive_number("scale", scale)
    cells, points = _simplices(blocks, points, dim)
    midpoints = _midpoints(blocks, points, cells)
    if dim == 3 and midpoints is None:
        cells, points = join_crossed_diagonals(cells, points)
    boundaries = _boundaries(raw, cells, len(points))
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    number = np.cumsum(used) - 1
    return points[used], number[cells], {k: number[v] for k, v in boundaries.items()}, midpoints


def _merged(blocks: list[Block]) -> list[Block]:
    """One block for each kind of cell, without duplicates."""
    merged = []
    for family, width in dict.fromkeys((f, nodes.shape[1]) for f, nodes in blocks if len(nodes)):
        if width not in (CORNERS[family], *SECOND_ORDER[family]):
            raise InputError(
                f"{family} cells with {width} nodes are not supported; save the mesh at first or "
                "second order"
            )
        nodes = np.vstack([n for f, n in blocks if len(n) and (f, n.shape[1]) == (family, width)])
        keys = row_keys(np.sort(nodes[:, : CORNERS[family]], axis=1))
        merged.append((family, nodes[np.sort(np.unique(keys, return_index=True)[1])]))
    return merged


def _coordinates(points: Array, blocks: list[Block], dim: int) -> Array:
    used = np.zeros(len(points), bool)
    for _, nodes in blocks:
        if nodes.min() < 0 or nodes.max() >= len(points):
            raise InputError("a cell names a node that does not exist; the file may be cut off")
        used[nodes] = True
    points = np.asarray(points).reshape(len(points), -1)
    points = finite_array("the coordinates of the nodes", np.where(used[:, None], points, 0))
    extent = np.ptp(points[used], axis=0)
    if points.shape[1] < dim:
        raise InputError(f"the nodes have {points.shape[1]} coordinates, but the cells need {dim}")
    if (extent[dim:] > FLAT * extent.max()).any():
        raise InputError(
            "the mesh is a surface, where a volume is needed: mesh the inside too (in Gmsh, give "
            "the volume a physical group). A flat 2D mesh must lie in a plane of constant z"
            if dim == 2
            else "the mesh is a curve, where a volume is needed; a 1D mesh must lie along x"
        )
    return points[:, :dim]


def _simplices(blocks: list[Block], points: Array, dim: int) -> tuple[Array, Array]:
    found = [nodes[:, : dim + 1] for family, nodes in blocks if family not in FACES]
    others = [block for block in blocks if block[0] in FACES]
    beside = Topology(np.sort(np.vstack(found))).facets if found and others and dim == 3 else None

    def is_triangle(rows: Array) -> Array:
        if beside is None:
            return np.zeros(len(rows), bool)
        return find_rows(beside, np.sort(rows)) >= 0

    for family, nodes in others:
        simplices, points = split(family, nodes[:, : CORNERS[family]], points, is_triangle)
        found.append(simplices)
    return np.vstack(found), points


def _edges(family: str) -> list[tuple[int, int]]:
    if family not in FACES:
        return list(combinations(range(CORNERS[family]), 2))
    sides = {(f[i - 1], f[i]) for f in FACES[family] for i in range(len(f))}
    return sorted({(min(side), max(side)) for side in sides})


def _bulges(family: str, nodes: Array, points: Array) -> list[tuple[Array, Array]]:
    """Pairs of corners, and how far the curve between them is from its chord in the middle."""
    edges, extra = _edges(family), nodes[:, CORNERS[family] :]
    chords = points[nodes[:, edges]].mean(axis=2)
    # Formats order the extra nodes in many ways, so tell each edge's own by where it lies.
    sample = slice(None, None, len(nodes) // 500 + 1)
    distances = np.linalg.norm(chords[sample, :, None] - points[extra[sample]][:, None], axis=3)
    own = (distances / distances.max(axis=(1, 2), keepdims=True)).mean(axis=0).argmin(axis=1)
    if len(set(own)) < len(edges):
        raise InputError("the mesh has tangled curved cells: their nodes are not on their edges")
    shifts = points[extra[:, own]] - chords
    found = [(nodes[:, edges].reshape(-1, 2), shifts.reshape(-1, points.shape[1]))]
    # A diagonal runs through the centre of its face or cell, in the serendipity map.
    squares = [(0, 1, 2, 3)] if family == "quad" else FACES.get(family, [])
    centred: list[tuple[tuple[int, ...], list[Any], int]] = [
        (face, [face[::2], face[1::2]], 2) for face in squares if len(face) == 4
    ]
    if family == "hexahedron":
        centred.append((tuple(range(8)), [(0, 6), (1, 7), (2, 4), (3, 5)], 4))
    for corners, diagonals, share in centred:
        around = [i for i, edge in enumerate(edges) if set(edge) <= set(corners)]
        centre = points[nodes[:, corners]].mean(axis=1) + shifts[:, around].sum(axis=1) / share
        found += [(nodes[:, d], centre - points[nodes[:, d]].mean(axis=1)) for d in diagonals]
    return found


def _midpoints(blocks: list[Block], points: Array, cells: Array) -> Array | None:
    curved = [block for block in blocks if block[1].shape[1] > CORNERS[block[0]]]
    if not curved or points.shape[1] == 1:
        return None
    pairs, given = map(
        np.vstack, zip(*(x for b in curved for x in _bulges(*b, points)), strict=True)
    )
    table, place = unique_rows(np.sort(pairs))
    shifts = np.zeros((len(table) + 1, points.shape[1]))  # the last is for edges that are straight
    shifts[place] = given
    if np.abs(shifts).max() <= FLAT * np.ptp(points[table[:, 0]], axis=0).max():
        return None
    ends = cells[:, local_entities(points.shape[1], 1)[::-1]]
    found = find_rows(table, np.sort(ends).reshape(-1, 2)).reshape(len(cells), -1)
    return points[ends].mean(axis=2) + shifts[found]


def _boundaries(raw: Raw, cells: Array, count: int) -> dict[str, Array]:
    """Named groups of facets, and the walls whose vertices are all in a named set of nodes."""
    dim, pieces = cells.shape[1] - 1, []
    for name, blocks in raw.groups.items():
        for family, nodes in blocks:
            if DIMENSIONS[family] == dim - 1 and len(nodes):
                corners = nodes[:, : CORNERS[family]]
                # Of the four triangles of a quadrilateral, the cells have two.
                rows = corners[:, local_entities(3, 2)] if family == "quad" else corners
                pieces.append((name, np.sort(rows.reshape(-1, dim))))
    if not pieces and not raw.node_sets:
        return {}
    topology, named = Topology(np.sort(cells)), dict[str, list[Array]]()
    if pieces:
        numbers = find_rows(topology.facets, np.vstack([rows for _, rows in pieces]).clip(0))
        parts = np.split(numbers, np.cumsum([len(rows) for _, rows in pieces]))
        for (name, _), part in zip(pieces, parts, strict=False):
            named.setdefault(name, []).append(part[part >= 0])
    for name, nodes in raw.node_sets.items():
        member = np.isin(np.arange(count), nodes)
        named.setdefault(
            name, [topology.walls[member[topology.facets[topology.walls]].all(axis=1)]]
        )
    facets = {name: np.unique(np.concatenate(parts)) for name, parts in named.items()}
    return {name: topology.facets[numbers] for name, numbers in facets.items() if len(numbers)}
