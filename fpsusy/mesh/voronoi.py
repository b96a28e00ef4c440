"""The Voronoi cells of a mesh's vertices, cut off at its walls.

A face's area over its edge's length is a conductance that is both positive and consistent. Each
face is a convex polygon in the plane that bisects its edge; in 2D it is a strip of unit height.
"""

from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..linalg.arrays import Array, Sparse, chunks
from ..linalg.graph import adjacency
from .mesh import Mesh
from .polygons import Bisectors, areas, clip
from .topology import unique_rows

VANISHING = 1e-9  # of the squared edge length: such a face is a point or a line, up to round-off
FAR = 4  # times the domain's width: corners so far away bound every cell, and cut none short
JITTER = 1e-10  # of the domain's width: it decides between neighbours that share a sphere
SQUARE = 1.2  # times the reach of its ends: half the side of a square that surely holds a face
EYE_DEPTH = 0.1  # of the way from a vertex into one of its cells, so that it is off the walls
FACE_COST = 40  # numbers held for each face while it is clipped
SHADOW_COST = 8  # the same, for each pair of a face and a wall facet


def voronoi_weights(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """Sorted links, (m, 2), and their face areas over their lengths, (m,).

    `points`, (n, d), are the places of the mesh's vertices, such as their images under a linear
    map. The mesh must not be periodic.

    >>> import fpsusy as fp
    >>> mesh = fp.box([0, 0], [2, 1], cells=1)
    >>> sorted(voronoi_weights(mesh, mesh.points)[1].round(9).tolist())
    [0.25, 0.25, 1.0, 1.0]
    """
    scale = np.ptp(points, axis=0).max()
    points = (points - points.mean(axis=0)) / scale
    links = _delaunay_edges(points)
    neighbours = _both_ways(links, len(points))
    edges = mesh.topology.edges
    reach = np.zeros(len(points))  # no point of a cell is farther from its vertex than this
    np.maximum.at(reach, edges.ravel(), np.repeat(_lengths(points, edges), 2))
    links = links[_lengths(points, links) < 2 * reach[links].max(axis=1)]
    walls = _Walls(mesh, points)
    area = np.empty(len(links))
    for part in chunks(len(links), FACE_COST):
        faces = _faces(points, links[part], neighbours, SQUARE * reach[links[part]].max(axis=1))
        area[part] = areas(faces.polygons) - walls.area_outside(faces, links[part, 0])
    lengths = _lengths(points, links)
    keep = area > VANISHING * lengths ** (mesh.dim - 1)
    keep[keep] = _joined(mesh, links[keep])
    return links[keep], (area / lengths)[keep] * scale ** (mesh.dim - 2)


def _lengths(points: Array, links: Array) -> Array:
    return np.linalg.norm(points[links[:, 1]] - points[links[:, 0]], axis=1)


def _both_ways(links: Array, size: int) -> Sparse:
    return adjacency(np.vstack([links, links[:, ::-1]]), size)


def _delaunay_edges(points: Array) -> Array:
    dim = points.shape[1]
    corners = FAR * (2 * np.indices((2,) * dim).reshape(dim, -1).T - 1)
    jitter = JITTER * np.random.default_rng(0).standard_normal(points.shape)
    simplices = Delaunay(np.vstack([points + jitter, corners])).simplices
    pairs = simplices[:, list(combinations(range(dim + 1), 2))].reshape(-1, 2)
    links = unique_rows(np.sort(pairs, axis=1))[0]
    return links[links[:, 1] < len(points)].astype(np.int64)


def _faces(points: Array, links: Array, neighbours: Sparse, radius: Array) -> Bisectors:
    """The part of each link's bisector that is nearer to its ends than to any neighbour."""
    faces = Bisectors(points, links, radius)
    starts = neighbours.indptr[links[:, 0]]
    counts = np.diff(neighbours.indptr)[links[:, 0]]
    for turn in range(counts.max()):
        which = np.flatnonzero(counts > turn)
        others = neighbours.indices[starts[which] + turn]
        is_third = others != links[which, 1]
        own = points[links[which[is_third], 0]]
        third = points[others[is_third]]
        faces.keep_above(which[is_third], own - third, (own + third) / 2)
    return faces


def _joined(mesh: Mesh, links: Array) -> Array:
    """False for a link across a narrow gap, whose ends are near in space but not in the mesh."""
    steps = _both_ways(mesh.topology.edges, len(mesh.points))
    two = steps @ steps + steps
    return np.asarray(two[links[:, 0]].multiply(two[links[:, 1]]).sum(axis=1)).ravel() > 0


class _Walls:
    """The walls cast shadows, which show what part of a face lies outside the domain.

    Seen from a point inside, a place is outside if one more wall facet hides it from the front
    than from the back. Each facet's shadow is convex, so it clips a face like any other.
    """

    def __init__(self, mesh: Mesh, points: Array) -> None:
        topology = mesh.topology
        self.corners = points[topology.facets[topology.walls]]
        self.centres = self.corners.mean(axis=1)
        self.radii = np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)
        behind = points[mesh.cells[topology.owners(mesh.dim - 1)[0][topology.walls]]].mean(axis=1)
        self.outward = _normals(self.corners, 2 * self.centres - behind)
        mixed = np.sqrt([2, 3, 5, 7])[: mesh.dim + 1]  # in no special position
        inside = mixed / mixed.sum() @ points[mesh.cells[topology.owners(0)[0]]]
        self.eyes = (1 - EYE_DEPTH) * points + EYE_DEPTH * inside
        # One tree for each size of facet, so that a few large ones do not widen every search.
        sizes = np.floor(np.log2(self.radii))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        self.groups = [(group, KDTree(self.centres[group])) for group in groups]

    def area_outside(self, faces: Bisectors, vertices: Array) -> Array:
        """Of each face, which belongs to one of these vertices."""
        eyes = self.eyes[vertices]
        real = np.flatnonzero(areas(faces.polygons) > 0)
        corners = faces.origins[real, None] + faces.polygons[real] @ faces.axes[real]
        hull = np.concatenate([corners, eyes[real, None]], axis=1)
        centres = (hull.min(axis=1) + hull.max(axis=1)) / 2
        radii = np.linalg.norm(hull - centres[:, None], axis=2).max(axis=1)
        outside = np.zeros(len(vertices))
        for group, tree in self.groups:
            near = tree.query_ball_point(centres, radii + self.radii[group].max())
            which = np.repeat(real, list(map(len, near)))
            if not len(which):
                continue
            facets = group[np.concatenate(near).astype(int)]
            for part in chunks(len(which), SHADOW_COST):
                outside += self._shadows(faces, eyes, which[part], facets[part])
        return outside

    def _shadows(self, faces: Bisectors, eyes: Array, which: Array, facets: Array) -> Array:
        """The signed area that these facets hide, summed for each face."""
        front = np.sign(((self.centres[facets] - eyes[which]) * self.outward[facets]).sum(axis=1))
        polygons = faces.polygons[which]
        for side in (None, *range(eyes.shape[1])):
            if side is None:  # beyond the facet itself
                normals = front[:, None] * self.outward[facets]
                through = self.centres[facets]
            else:  # within the plane through the eye and one of the facet's sides
                through = eyes[which]
                plane = self.corners[facets]
                plane[:, side] = through
                normals = _normals(plane, self.corners[facets, side])
            heights = faces.heights(polygons, which, normals, through)
            hit = heights.max(axis=1) > 0
            if not hit.any():
                return np.zeros(len(eyes))
            polygons = clip(polygons[hit], heights[hit])
            which = which[hit]
            facets = facets[hit]
            front = front[hit]
        return np.bincount(which, front * areas(polygons), len(eyes))


def _normals(corners: Array, towards: Array) -> Array:
    """Of the planes through d corners each, pointing to the side of `towards`."""
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 3:
        normals = np.cross(sides[:, 0], sides[:, 1])
    else:
        normals = sides[:, 0, ::-1] * (1, -1)
    return normals * np.sign(((towards - corners[:, 0]) * normals).sum(axis=1))[:, None]
