"""Turn the named groups of a raw mesh into boundaries and regions of its simplices."""

import numpy as np

from ..errors import doubt
from ..linalg.arrays import Array
from .families import CORNERS
from .raw import Block, Raw
from .split import FACES
from .topology import Topology, find_rows, local_entities


def _triangles(quads: Array) -> Array:
    """All four triangles of each quadrilateral, of which the cells have two."""
    return quads[:, local_entities(3, 2)]


def named_facets(raw: Raw, topology: Topology, node_sets: dict[str, Array]) -> dict[str, Array]:
    """Named groups of facets, and the walls whose vertices are all in a named set of nodes."""
    dim = topology.dim
    blocks = [block for block in raw.blocks if block.dim == dim - 1 and block.groups]
    if not blocks and not node_sets:
        return {}
    named: dict[str, list[Array]] = {}
    used = np.bincount(topology.cells.ravel(), minlength=len(raw.points)) > 0
    strays = set()
    for block, numbers in zip(blocks, _facet_numbers(blocks, topology), strict=True):
        for name, rows in block.groups.items():
            found = numbers[rows][numbers[rows] >= 0]
            lost = block.nodes[rows[(numbers[rows] < 0).all(axis=1)], : CORNERS[block.family]]
            # Facets away from the cells belong to a part that was not saved, and do no harm.
            distinct = (np.diff(np.sort(lost)) > 0).sum(axis=1) + 1
            if not block.walls_only and (used[lost].all(axis=1) & (distinct >= dim)).any():
                strays.add(name)
            if block.walls_only:
                found = found[topology.cells_per_facet[found] == 1]
            named.setdefault(name, []).append(found)
    if strays:
        doubt(
            f"some facets of {min(strays)!r} join nodes of the mesh but are faces of no cell, and "
            "are left out; if its program dropped cells in saving, use another format"
        )
    node_sets = {name: nodes for name, nodes in node_sets.items() if name not in named}
    if node_sets:
        spans = _corners_of_walls(raw, topology)
        for name, nodes in node_sets.items():
            named[name] = [topology.walls[np.isin(spans, nodes).all(axis=1)]]
    facets = {name: np.unique(np.concatenate(parts)) for name, parts in named.items()}
    return {name: topology.facets[numbers] for name, numbers in facets.items() if len(numbers)}


def _facet_numbers(blocks: list[Block], topology: Topology) -> list[Array]:
    """For each block, (rows, 1 or 4): the facets that each row covers, padded with -1."""
    if not blocks:
        return []
    pieces = []
    for block in blocks:
        corners = block.nodes[:, : CORNERS[block.family]]
        pieces.append(_triangles(corners) if block.family == "quad" else corners[:, None])
    rows = np.sort(np.vstack([piece.reshape(-1, topology.dim) for piece in pieces]))
    numbers = find_rows(topology.facets, rows)  # in one search, as there may be many blocks
    ends = np.cumsum([piece.shape[0] * piece.shape[1] for piece in pieces])
    parts = np.split(numbers, ends[:-1])
    return [part.reshape(piece.shape[:2]) for part, piece in zip(parts, pieces, strict=True)]


def _corners_of_walls(raw: Raw, topology: Topology) -> Array:
    """The corners of the face that each wall came from. Half a quadrilateral has all four."""
    walls = topology.facets[topology.walls]
    faces = [
        block.nodes[:, face]
        for block in raw.blocks
        for face in FACES.get(block.family, [])
        if len(face) == 4
    ]
    if not faces:
        return walls
    quads = np.vstack(faces)
    quads = quads[np.isin(quads, walls).all(axis=1)]
    found = find_rows(walls, np.sort(_triangles(quads)).reshape(-1, 3))
    spans = walls[:, [0, 1, 2, 2]]
    spans[found[found >= 0]] = np.repeat(quads, 4, axis=0)[found >= 0]
    return spans


def named_cells(blocks: list[Block], places: list[Array], parents: Array) -> dict[str, Array]:
    """`places` numbers the rows of each block as `parents` does for each simplex."""
    members: dict[str, list[Array]] = {}
    for block, place in zip(blocks, places, strict=True):
        for name, rows in block.groups.items():
            if len(rows):
                members.setdefault(name, []).append(place[rows])
    return {
        name: np.flatnonzero(np.isin(parents, np.concatenate(parts), kind="table"))
        for name, parts in members.items()
    }


def tell_sets_apart(
    node_sets: dict[str, Array], regions: dict[str, Array], cells: Array, count: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Some programs save each selection twice under one name: as nodes, and as the cells that
    touch them. It was a volume if those cells have no other nodes, and else a surface.

    Points from number `count` on were added by the split, and are in no set.
    """
    node_sets = dict(node_sets)
    regions = dict(regions)
    for name in node_sets.keys() & regions.keys():
        vertices = cells[regions[name]]
        if np.isin(vertices[vertices < count], node_sets[name]).all():
            del node_sets[name]
        else:
            del regions[name]
    return node_sets, regions
