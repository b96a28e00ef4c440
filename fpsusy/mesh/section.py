"""Fine flat pieces of a mesh: its cut by a plane, its walls, or the whole of it."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..linalg.arrays import Array, chunks
from .bisect import bisect
from .blocks import subsimplices
from .geometry import barycentric, determinant, reference_entities
from .mesh import Mesh
from .topology import local_entities, unique_rows

OFF_THE_FACES = 1e-9  # of the diameter: a plane through vertices is moved by this much
ROUND_OFF = 1e-12  # a point this near to a face or a seam, relative to its size, lies on it
SLIVER = 1e-7  # twice an area in reference coordinates, in which thin cells are not thin
FINEST_CUT = {1: 400, 2: 100, 3: 24}  # parts of an edge, which bounds the size of a lattice


@dataclass(frozen=True)
class Section:
    """Simplices over points, each of which knows its cell and its reference coordinates there.

    Cells share no points, so a field may jump from one to the next.
    """

    simplices: Array
    points: Array
    cells: Array
    xi: Array

    def measures(self) -> Array:
        """The length, area or volume of each simplex."""
        sides = self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]
        if sides.shape[1] == sides.shape[2]:
            return np.abs(determinant(sides)) / math.factorial(sides.shape[1])
        gram = sides @ sides.swapaxes(1, 2)
        return np.sqrt(np.abs(determinant(gram))) / math.factorial(sides.shape[1])

    def widths(self) -> Array:
        """The longest side of the box round each simplex."""
        corners = self.points[self.simplices.T]
        return (corners.max(axis=0) - corners.min(axis=0)).max(axis=1)

    def centres(self) -> tuple[Array, Array]:
        """The cell and the reference coordinates of the middle of each simplex."""
        return self.cells[self.simplices[:, 0]], self.xi[self.simplices].mean(axis=1)

    def only(self, kept: Array) -> "Section":
        """Some of the simplices, over the same points."""
        return replace(self, simplices=self.simplices[kept])

    def compact(self) -> "Section":
        """Without the points that no simplex uses."""
        used = np.zeros(len(self.xi), bool)
        used[self.simplices] = True
        simplices = (np.cumsum(used) - 1)[self.simplices]
        return Section(simplices, self.points[used], self.cells[used], self.xi[used])

    def without_slivers(self) -> "Section":
        """Without the triangles in which a plane along faces grazes the cells that touch it."""
        a, b, c = np.moveaxis(self.xi[self.simplices], 1, 0)
        if a.shape[1] < 3:
            return self
        return self.only(np.linalg.norm(np.cross(b - a, c - a), axis=1) > SLIVER)

    def cut(self, heights: Array) -> "Section":
        """Where the heights at the points pass through zero, one dimension lower."""
        corners = self.simplices.shape[1]
        cases = (heights > 0)[self.simplices] @ 2 ** np.arange(corners)
        pieces = [self.simplices[cases == case][:, edges] for case, edges in _crossings(corners)]
        edges, simplices = unique_rows(np.concatenate(pieces).reshape(-1, 2))
        a, b = edges.T
        points, xi = self._between(a, b, heights[a] / (heights[a] - heights[b]))
        return Section(simplices.reshape(-1, corners - 1), points, self.cells[a], xi)

    def clipped(self, heights: Array) -> "Section":
        """The part where the heights at the points are positive."""
        is_above = heights > 0
        edges = self.edges()[0]
        edges = edges[is_above[edges[:, 0]] != is_above[edges[:, 1]]]
        a, b = edges.T
        split = self.split(edges, heights[a] / (heights[a] - heights[b]), np.arange(len(edges)))
        is_above = np.append(is_above, np.zeros(len(edges), bool))
        return split.only(np.any(is_above[split.simplices], axis=1))

    def edges(self) -> tuple[Array, Array]:
        """The sorted point numbers of each edge, (edges, 2), and the edges of each simplex."""
        pairs = local_entities(self.simplices.shape[1] - 1, 1)
        edges, places = unique_rows(np.sort(self.simplices[:, pairs], axis=2).reshape(-1, 2))
        return edges, places.reshape(-1, len(pairs))

    def split(self, edges: Array, fractions: Array, priority: Array) -> "Section":
        """With a new point on each of these sorted edges, numbered after the old points."""
        a, b = edges.T
        points, xi = self._between(a, b, fractions)
        no_corners = np.empty((*self.simplices.shape, 0))
        simplices = bisect(self.simplices, no_corners, edges, fractions, priority, len(self.xi))[0]
        return Section(
            simplices,
            np.vstack([self.points, points]),
            np.concatenate([self.cells, self.cells[a]]),
            np.vstack([self.xi, xi]),
        )

    def _between(self, a: Array, b: Array, fractions: Array) -> list[Array]:
        return [x[a] + fractions[:, None] * (x[b] - x[a]) for x in (self.points, self.xi)]

    def rim(self, mesh: Mesh) -> Array:
        """(segments, 2): the sides of these triangles that lie on a wall."""
        sides = self.simplices[:, local_entities(2, 1)].reshape(-1, 2)
        on_face = (barycentric(self.xi) < ROUND_OFF)[sides].all(axis=1)
        on_wall = (on_face & mesh.topology.on_wall[self.cells[sides[:, 0]]]).any(axis=1)
        return sides[on_wall]


def _on_seam(mesh: Mesh, corners: Array) -> Array:
    """Whether simplices, (..., corners, d), lie in one end of a periodic axis."""
    at_end = np.abs(corners[..., None, :] - mesh.vertex_bounds) < ROUND_OFF * mesh.periods
    return at_end.all(axis=-3).any(axis=(-2, -1))


@cache
def _crossings(corners: int) -> list[tuple[int, list[tuple[int, int]]]]:
    """For each pattern of corners above zero, the crossed edges of each simplex in the cut."""
    found = []
    for case in range(1, 2**corners - 1):
        above = [corner for corner in range(corners) if case & 2**corner]
        edges = [(a, b) for a in above for b in range(corners) if b not in above]
        found += [(case, edges[i : i + corners - 1]) for i in range(len(edges) - corners + 2)]
    return found


@cache
def lattice(dim: int, parts: int) -> tuple[Array, Array]:
    """A simplex with each edge in so many parts: barycentric coordinates, and the simplices."""
    nodes, simplices = unique_rows(subsimplices(dim, parts).reshape(-1, dim + 1))
    return nodes / parts, simplices.reshape(-1, dim + 1)


def _tiled(mesh: Mesh, cells: Array, xi: Array, simplices: Array) -> Section:
    points = mesh.geometry.position(cells, xi)
    offsets = points.shape[1] * np.arange(len(cells))[:, None, None]
    return Section(
        (simplices + offsets).reshape(-1, simplices.shape[1]),
        points.reshape(-1, mesh.dim),
        np.repeat(cells, points.shape[1]),
        np.broadcast_to(xi, points.shape).reshape(-1, mesh.dim),
    )


def _parts(pieces: float, count: int, dim: int, most: int) -> int:
    return int(np.clip(round((pieces / max(count, 1)) ** (1 / dim)), 1, most))


def whole(mesh: Mesh, pieces: int, among: Array | None = None) -> Section:
    """The mesh, or the cells `among`, in about so many pieces."""
    cells = np.arange(len(mesh.cells)) if among is None else among
    nodes, simplices = lattice(mesh.dim, _parts(pieces, len(cells), mesh.dim, FINEST_CUT[mesh.dim]))
    return _tiled(mesh, cells, nodes[:, 1:], simplices)


def walls(mesh: Mesh, pieces: int) -> Section:
    """The surface of a 3D mesh, with the ends of any periodic axis, in about so many pieces."""
    faces = mesh.geometry.vertices()[:, local_entities(3, 2)]
    cells, local = np.nonzero(_on_seam(mesh, faces) | mesh.topology.on_wall)
    nodes, simplices = lattice(2, _parts(pieces, len(cells), 2, FINEST_CUT[2]))
    return _tiled(mesh, cells, nodes @ reference_entities(3, 2)[local], simplices)


def plane_section(
    mesh: Mesh, normal: Array, offset: float, pieces: int, among: Array | None = None
) -> Section:
    """The cut of the mesh, or of the cells `among`, by the plane normal · x = offset.

    A curved mesh gives about so many pieces. A straight one needs fewer to be exact.
    """
    geometry = mesh.geometry
    heights = geometry.vertices() @ normal
    offset += OFF_THE_FACES * mesh.diameter * (1 if offset <= heights.mean() else -1)
    bulge: Array | float = 0.0
    if geometry.chart:
        chords = heights[:, local_entities(mesh.dim, 1)].mean(axis=2)
        bulge = 2 * np.abs(geometry.midpoints() @ normal - chords).max(axis=1)
    is_near = (heights.min(axis=1) - bulge < offset) & (heights.max(axis=1) + bulge > offset)
    cells = np.flatnonzero(is_near) if among is None else among
    parts = _parts(pieces, len(cells), mesh.dim - 1, FINEST_CUT[mesh.dim])
    nodes, simplices = lattice(mesh.dim, max(parts, 2) if geometry.chart else min(parts, 4))
    found = []
    count = 0
    for part in chunks(max(len(cells), 1), simplices.size):
        fine = _tiled(mesh, cells[part], nodes[:, 1:], simplices)
        cut = fine.cut(fine.points @ normal - offset)
        found.append((cut.simplices + count, cut.points, cut.cells, cut.xi))
        count += len(cut.points)
    return Section(*map(np.concatenate, zip(*found, strict=True)))
