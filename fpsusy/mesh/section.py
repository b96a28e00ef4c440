"""Fine flat pieces of a mesh: its cut by a plane, its walls, or the whole of it in 1D and 2D."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..linalg.arrays import Array, chunks
from .geometry import barycentric, reference_entities
from .mesh import Mesh
from .shapes import subsimplices
from .topology import local_entities, unique_rows

OFF_THE_FACES = 1e-9  # of the diameter: a plane through vertices is moved by this much
FINEST_CUT = {1: 400, 2: 100, 3: 24}  # parts of an edge


@dataclass(frozen=True)
class Section:
    """Simplices over points, each of which knows its cell and its reference coordinates there."""

    simplices: Array
    points: Array
    cells: Array
    xi: Array

    def measures(self) -> Array:
        sides = self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]
        return np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2)))) / max(sides.shape[1], 1)

    def cut(self, heights: Array) -> "Section":
        """Where the heights at the points pass through zero, one dimension lower."""
        corners = self.simplices.shape[1]
        cases = (heights > 0)[self.simplices] @ 2 ** np.arange(corners)
        pieces = [
            self.simplices[cases == case][:, edges]
            for case, edges in _crossings(corners)
            if (cases == case).any()
        ]
        ends = np.concatenate(pieces).reshape(-1, 2) if pieces else np.empty((0, 2), int)
        edges, simplices = unique_rows(ends)
        a, b = edges.T
        t = (heights[a] / (heights[a] - heights[b]))[:, None]
        points, xi = (x[a] + t * (x[b] - x[a]) for x in (self.points, self.xi))
        return Section(simplices.reshape(-1, corners - 1), points, self.cells[a], xi)

    def rim(self, mesh: Mesh) -> Array:
        """(segments, 2): the sides of these triangles that lie on a wall or a periodic seam."""
        sides = self.simplices[:, local_entities(2, 1)].reshape(-1, 2)
        on = (barycentric(self.xi) < 1e-12)[sides].all(axis=1)
        walls = mesh._topology.on_wall
        seams = np.abs(self.points[:, None] - mesh._bounds) < 1e-12 * mesh._periods
        return sides[
            (on & walls[self.cells[sides[:, 0]]]).any(axis=1)
            | seams[sides].all(axis=1).any(axis=(1, 2))
        ]


@cache
def _crossings(corners: int) -> list[tuple[int, list[tuple[int, int]]]]:
    """For each pattern of corners above zero, the crossed edges of each simplex in the cut."""
    found = []
    for case in range(1, 2**corners - 1):
        edges = [
            (a, b) for a in range(corners) for b in range(corners) if case >> a & ~case >> b & 1
        ]
        found += [(case, edges[i : i + corners - 1]) for i in range(len(edges) - corners + 2)]
    return found


@cache
def _lattice(dim: int, parts: int) -> tuple[Array, Array]:
    """Barycentric coordinates, and the simplices over them."""
    nodes, simplices = unique_rows(subsimplices(dim, parts).reshape(-1, dim + 1))
    return nodes / parts, simplices.reshape(-1, dim + 1)


def _tiled(mesh: Mesh, cells: Array, xi: Array, simplices: Array) -> Section:
    points = mesh._geometry.position(cells, xi)
    offsets = points.shape[1] * np.arange(len(cells))[:, None, None]
    return Section(
        (simplices + offsets).reshape(-1, simplices.shape[1]),
        points.reshape(-1, mesh.dim),
        np.repeat(cells, points.shape[1]),
        np.broadcast_to(xi, points.shape).reshape(-1, mesh.dim),
    )


def _parts(pieces: float, count: int, dim: int, most: int) -> int:
    return int(np.clip((pieces / max(count, 1)) ** (1 / dim), 1, most))


def whole(mesh: Mesh, pieces: int) -> Section:
    """A 1D or 2D mesh, in about so many pieces."""
    nodes, simplices = _lattice(
        mesh.dim, max(2, _parts(pieces, len(mesh.cells), mesh.dim, FINEST_CUT[mesh.dim]))
    )
    return _tiled(mesh, np.arange(len(mesh.cells)), nodes[:, 1:], simplices)


def walls(mesh: Mesh, pieces: int) -> Section:
    """The surface of a 3D mesh, with the ends of any periodic axis."""
    vertices = mesh._geometry.vertices()[:, local_entities(3, 2)]
    seams = (
        (np.abs(vertices[..., None, :] - mesh._bounds) < 1e-12 * mesh._periods)
        .all(axis=2)
        .any(axis=(2, 3))
    )
    cells, local = np.nonzero(seams | mesh._topology.on_wall)
    nodes, simplices = _lattice(2, _parts(pieces, len(cells), 2, 40))
    return _tiled(mesh, cells, nodes @ reference_entities(3, 2)[local], simplices)


def plane_section(mesh: Mesh, normal: Array, offset: float, pieces: int) -> Section:
    """The cut by the plane normal · x = offset, in about so many pieces."""
    geometry, dim = mesh._geometry, mesh.dim
    heights = geometry.vertices() @ normal
    offset += OFF_THE_FACES * mesh._diameter * (1 if offset <= heights.mean() else -1)
    bulge: Array | float = 0.0
    if geometry.chart:
        chords = heights[:, local_entities(dim, 1)].mean(axis=2)
        bulge = 2 * np.abs(geometry.midpoints() @ normal - chords).max(axis=1)
    cells = np.flatnonzero(
        (heights.min(axis=1) - bulge < offset) & (heights.max(axis=1) + bulge > offset)
    )
    nodes, simplices = _lattice(dim, max(2, _parts(pieces, len(cells), dim - 1, FINEST_CUT[dim])))
    found, count = [], 0
    for part in chunks(max(len(cells), 1), simplices.size):
        fine = _tiled(mesh, cells[part], nodes[:, 1:], simplices)
        cut = fine.cut(fine.points @ normal - offset)
        found.append((cut.simplices + count, cut.points, cut.cells, cut.xi))
        count += len(cut.points)
    return Section(*map(np.concatenate, zip(*found, strict=True)))
