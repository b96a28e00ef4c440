"""The Voronoi cells of a mesh's vertices, cut off at its walls.

A face's area over its edge's length is a conductance that is both positive and consistent. Each
face is a convex polygon in the plane that bisects its edge; in 2D it is a strip of unit height.
"""

from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..linalg.arrays import Array, chunks
from ..linalg.graph import adjacency
from .mesh import Mesh
from .topology import unique_rows

VANISHING = 1e-9  # of the squared edge length: such a face is a point or a line, up to round-off


def voronoi_weights(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """Sorted links, and their face areas over their lengths, for the vertices moved to `points`."""
    scale = np.ptp(points, axis=0).max()
    points, dim = (points - points.mean(axis=0)) / scale, mesh.dim
    # Far corners bound every cell; the jitter decides between neighbours that share a sphere.
    corners = 8 * (np.indices((2,) * dim).reshape(dim, -1).T - 0.5)
    jitter = 1e-10 * np.random.default_rng(0).standard_normal(points.shape)
    simplices = Delaunay(np.vstack([points + jitter, corners])).simplices
    links = unique_rows(
        np.sort(simplices[:, list(combinations(range(dim + 1), 2))], axis=2).reshape(-1, 2)
    )[0]
    links = links[links[:, 1] < len(points)].astype(np.int64)
    neighbours = adjacency(np.vstack([links, links[:, ::-1]]), len(points))
    edges = mesh._topology.edges
    reach = np.zeros(len(points))  # no point of a cell is farther from its vertex than this
    np.maximum.at(
        reach, edges.ravel(), np.repeat(np.linalg.norm(np.subtract(*points[edges.T]), axis=1), 2)
    )
    links = links[
        np.linalg.norm(np.subtract(*points[links.T]), axis=1) < 2 * reach[links].max(axis=1)
    ]
    walls, areas = _Walls(mesh, points), []
    for part in chunks(len(links), 40):
        faces = _Faces(points, links[part], 1.2 * reach[links[part]].max(axis=1))
        starts, counts = (
            neighbours.indptr[links[part, 0]],
            np.diff(neighbours.indptr)[links[part, 0]],
        )
        for turn in range(counts.max()):
            which = np.flatnonzero(counts > turn)
            other = neighbours.indices[starts[which] + turn]
            which, other = (
                which[other != links[part][which, 1]],
                other[other != links[part][which, 1]],
            )
            own, other = points[links[part][which, 0]], points[other]
            faces.polygons = _clip_some(faces, which, own - other, (own + other) / 2)
        areas.append(_area(faces.polygons) - walls.area_outside(faces, links[part, 0]))
    area, lengths = np.concatenate(areas), np.linalg.norm(np.subtract(*points[links.T]), axis=1)
    keep = area > VANISHING * lengths ** (dim - 1)
    keep[keep] = _joined(mesh, links[keep])
    return links[keep], (area / lengths)[keep] * scale ** (dim - 2)


def _joined(mesh: Mesh, links: Array) -> Array:
    """False for a link across a narrow gap, whose ends are near in space but not in the mesh."""
    steps = adjacency(
        np.vstack([mesh._topology.edges, mesh._topology.edges[:, ::-1]]), len(mesh.points)
    )
    two = steps @ steps + steps
    return np.asarray(two[links[:, 0]].multiply(two[links[:, 1]]).sum(axis=1)).ravel() > 0


class _Faces:
    """Polygons (faces, corners, 2) in the planes origin + axes · (u, v); spare corners repeat."""

    def __init__(self, points: Array, links: Array, radius: Array) -> None:
        a, b = points[links.T]
        self.origins, normal = (a + b) / 2, (b - a) / np.linalg.norm(b - a, axis=1, keepdims=True)
        square = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
        self.polygons = radius[:, None, None] * square
        if points.shape[1] == 2:
            self.axes = np.stack([normal[:, ::-1] * (1, -1), 0 * normal], axis=1)
            self.polygons[..., 1] = square[:, 1] / 2
        else:
            first = np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)])
            first /= np.linalg.norm(first, axis=1, keepdims=True)
            self.axes = np.stack([first, np.cross(normal, first)], axis=1)

    def heights(self, polygons: Array, which: Array, normals: Array, through: Array) -> Array:
        slopes = np.einsum("fud,fd->fu", self.axes[which], normals)
        return (
            np.einsum("fcu,fu->fc", polygons, slopes)
            + ((self.origins[which] - through) * normals).sum(1)[:, None]
        )


def _clip(polygons: Array, heights: Array) -> Array:
    """The part of each convex polygon where the height is positive (Sutherland and Hodgman)."""
    following, next_heights = np.roll(polygons, -1, axis=1), np.roll(heights, -1, axis=1)
    crosses = (heights > 0) != (next_heights > 0)
    t = heights / np.where(crosses, heights - next_heights, np.inf)
    corners = np.stack([polygons, polygons + t[..., None] * (following - polygons)], axis=2)
    keep = np.stack([(heights > 0) & (polygons != following).any(axis=2), crosses], axis=2).reshape(
        len(t), -1
    )
    counts = keep.sum(axis=1)
    flat = np.vstack([corners.reshape(len(t), -1, 2)[keep], np.zeros((1, 2))])
    places = (np.cumsum(counts) - counts)[:, None] + np.minimum(
        np.arange(counts.max(initial=1)), counts[:, None] - 1
    )
    return flat[np.where(counts[:, None] > 0, places, -1)]


def _clip_some(faces: _Faces, which: Array, normals: Array, through: Array) -> Array:
    heights = faces.heights(faces.polygons[which], which, normals, through)
    if not (cut := heights.min(axis=1, initial=1) < 0).any():
        return faces.polygons
    clipped = _clip(faces.polygons[which[cut]], heights[cut])
    width = max(clipped.shape[1], faces.polygons.shape[1])
    polygons, clipped = (
        np.pad(p, ((0, 0), (0, width - p.shape[1]), (0, 0)), "edge")
        for p in (faces.polygons, clipped)
    )
    polygons[which[cut]] = clipped
    return polygons


def _area(polygons: Array) -> Array:
    u, v = np.moveaxis(polygons - polygons[:, :1], 2, 0)
    return (u * np.roll(v, -1, axis=1) - v * np.roll(u, -1, axis=1)).sum(axis=1) / 2


class _Walls:
    """Seen from a point inside, a place is outside if one more wall facet hides it from the front
    than from the back. Each facet's shadow is convex, so it clips a face like any other.
    """

    def __init__(self, mesh: Mesh, points: Array) -> None:
        topology = mesh._topology
        self.corners = points[topology.facets[topology.walls]]
        self.centres = self.corners.mean(axis=1)
        self.radii = np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)
        behind = points[mesh.cells[topology.owners(mesh.dim - 1)[0][topology.walls]]].mean(axis=1)
        self.outward = _normals(self.corners, 2 * self.centres - behind)
        cells, local = topology.owners(0)
        mixed = np.sqrt([2, 3, 5, 7])[: mesh.dim + 1]  # in no special position
        inside = mixed / mixed.sum() @ points[mesh.cells[cells]]
        self.eyes = 0.9 * points + 0.1 * inside
        # One tree for each size of facet, so that a few large ones do not widen every search.
        sizes = np.floor(np.log2(self.radii))
        self.groups = [
            (g, KDTree(self.centres[g]))
            for g in map(np.flatnonzero, sizes == np.unique(sizes)[:, None])
        ]

    def area_outside(self, faces: _Faces, vertices: Array) -> Array:
        eyes, areas = self.eyes[vertices], _area(faces.polygons)
        real = np.flatnonzero(areas > 0)
        corners = faces.origins[real, None] + faces.polygons[real] @ faces.axes[real]
        hull = np.concatenate([corners, eyes[real, None]], axis=1)
        centres = (hull.min(axis=1) + hull.max(axis=1)) / 2
        radii = np.linalg.norm(hull - centres[:, None], axis=2).max(axis=1)
        outside = np.zeros(len(areas))
        for group, tree in self.groups:
            near = tree.query_ball_point(centres, radii + self.radii[group].max())
            if not sum(map(len, near)):
                continue
            pairs = np.repeat(real, list(map(len, near))), group[np.concatenate(near).astype(int)]
            for part in chunks(len(pairs[0]), 8):
                outside += self._shadows(faces, eyes, pairs[0][part], pairs[1][part])
        return outside

    def _shadows(self, faces: _Faces, eyes: Array, which: Array, facets: Array) -> Array:
        front = np.sign(((self.centres[facets] - eyes[which]) * self.outward[facets]).sum(axis=1))
        polygons, dim = faces.polygons[which], eyes.shape[1]
        for side in range(-1, dim):
            if side < 0:
                normals, through = front[:, None] * self.outward[facets], self.centres[facets]
            else:
                plane = self.corners[facets]
                through = plane[:, side] = eyes[which]
                normals = _normals(plane, self.corners[facets, side])
            heights = faces.heights(polygons, which, normals, through)
            hit = heights.max(axis=1) > 0
            if not hit.any():
                return np.zeros(len(eyes))
            polygons, which, facets, front = (
                _clip(polygons[hit], heights[hit]),
                which[hit],
                facets[hit],
                front[hit],
            )
        return np.bincount(which, front * _area(polygons), len(eyes))


def _normals(corners: Array, towards: Array) -> Array:
    """Of the planes through d corners each, pointing to the side of `towards`."""
    sides = corners[:, 1:] - corners[:, :1]
    normals = (
        np.cross(sides[:, 0], sides[:, 1]) if corners.shape[2] == 3 else sides[:, 0, ::-1] * (1, -1)
    )
    return normals * np.sign(((towards - corners[:, 0]) * normals).sum(axis=1))[:, None]
