"""Follow the quadrilateral walls that two curved triangles cannot.

A face with nine nodes has a quartic term: the dome by which its centre node rises above the place
that its edges give it. Quadratic triangles miss a quarter of the volume under that dome. Where this
matters, the triangles are halved, and their new edges are laid on the face itself.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from .bisect import bisect
from .geometry import determinant
from .topology import Topology, find_rows, local_entities, unique_rows

MISSED_VOLUME = 2e-4  # of the whole: about what second-order cells miss of a shape in any case
GAIN = 16  # what halving the edges divides the missed volume by
MOST_ROUNDS = 3  # they gain 4096, which is more than any sound face needs
_EDGES = np.array(local_entities(3, 1)[::-1])  # in the order of a mesh's midpoints
_SIDES = np.array(local_entities(2, 1))
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)


@dataclass
class Curved:
    """These are curved tetrahedra with their named facets, and how they were refined."""

    points: Array
    cells: Array
    midpoints: Array
    boundaries: dict[str, Array]
    parents: Array  # of each cell, among those first given
    halved: list[Array]  # for each round, the edges whose middles were appended to the points

    def middles(self, pairs: Array) -> Array:
        """The middle of each edge, (..., 2); NaN for a pair that is no edge."""
        table, place = unique_rows(np.sort(self.cells[:, _EDGES]).reshape(-1, 2))
        known = np.full((len(table) + 1, 3), np.nan)
        known[place] = self.midpoints.reshape(-1, 3)
        return known[find_rows(table, np.sort(pairs).reshape(-1, 2))].reshape(*pairs.shape[:-1], 3)


def follow_domes(mesh: Curved, quads: Array) -> None:
    """Refine `mesh` in place. `quads` has the corners of faces that had a centre node."""
    topology = Topology(np.sort(mesh.cells))
    walls = topology.facets[topology.walls]
    halves = np.array(local_entities(3, 2))
    is_wall = find_rows(walls, np.sort(quads[:, halves]).reshape(-1, 3)).reshape(-1, 4) >= 0
    on_wall = (is_wall.sum(axis=1) == 2) & (np.diff(np.sort(quads)) > 0).all(axis=1)
    quads = quads[on_wall]
    if not len(quads):
        return
    nets = _nets(mesh, quads)
    corners = mesh.points[mesh.cells]
    volume = np.abs(determinant(corners[:, 1:] - corners[:, :1])).sum() / 6
    missed = _missed_volumes(nets) / volume
    faces, which = np.nonzero(is_wall[on_wall])
    facets = quads[faces[:, None], halves[which]]
    places = _SQUARE[halves[which]]  # of each facet's corners, in its face
    for _ in range(MOST_ROUNDS):
        if not missed.sum() > MISSED_VOLUME:
            return
        marked = missed > MISSED_VOLUME / len(missed)
        missed[marked] /= GAIN
        edges = unique_rows(np.sort(facets[marked[faces]][:, _SIDES]).reshape(-1, 2))[0]
        lengths = np.linalg.norm(np.diff(mesh.points[edges], axis=1)[:, 0], axis=1)
        cuts = (edges, np.full(len(edges), 0.5), lengths.argsort().argsort(), len(mesh.points))
        facets, places, parents = bisect(facets, places, *cuts)
        faces = faces[parents]
        _halve(mesh, cuts)
        table, place = unique_rows(np.sort(facets[:, _SIDES]).reshape(-1, 2))
        exact = np.empty((len(table), 3))
        exact[place] = _on_faces(nets[faces], places[:, _SIDES].mean(axis=2)).reshape(-1, 3)
        found = find_rows(table, np.sort(mesh.cells[:, _EDGES]).reshape(-1, 2)).reshape(-1, 6)
        mesh.midpoints[found >= 0] = exact[found[found >= 0]]


def _nets(mesh: Curved, quads: Array) -> Array:
    """(faces, 3, 3, 3): the nine nodes of each face, by their place along its two directions."""
    middles = mesh.middles(quads[:, [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [1, 3]]])
    nets = np.empty((len(quads), 3, 3, 3))
    nets[:, [0, 2, 2, 0], [0, 0, 2, 2]] = mesh.points[quads]
    nets[:, [1, 2, 1, 0], [0, 1, 2, 1]] = middles[:, :4]
    nets[:, 1, 1] = np.fmax(middles[:, 4], middles[:, 5])  # only one diagonal is an edge
    return nets


def _missed_volumes(nets: Array) -> Array:
    """Simpson's rule is exact on a face, and differs so from the rule of its two triangles."""
    second_difference = np.array([1, -2, 1])
    heights = np.einsum("i,j,fijx->fx", second_difference, second_difference, nets) / 36
    areas = np.cross(nets[:, 2, 2] - nets[:, 0, 0], nets[:, 0, 2] - nets[:, 2, 0]) / 2
    return np.abs((heights * areas).sum(axis=1))


def _on_faces(nets: Array, places: Array) -> Array:
    """The biquadratic map of each face, at its `places`, (faces, points, 2)."""
    t = places[..., None]
    shapes = np.concatenate([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)], axis=-1)
    return np.einsum("fpi,fpj,fijx->fpx", shapes[:, :, 0], shapes[:, :, 1], nets)


def _halve(mesh: Curved, cuts: tuple[Array, Array, Array, int]) -> None:
    """Split the cells at these edges. Each piece keeps the shape that it had in its parent."""
    edges = cuts[0]
    corners = mesh.points[mesh.cells]
    shifts = mesh.midpoints - corners[:, _EDGES].mean(axis=2)
    mesh.points = np.vstack([mesh.points, mesh.middles(edges)])
    barycentric = np.broadcast_to(np.eye(4), (len(mesh.cells), 4, 4))
    mesh.cells, weights, parents = bisect(mesh.cells, barycentric, *cuts)
    weights = weights[:, _EDGES].mean(axis=2)
    bubbles = 4 * weights[..., _EDGES].prod(axis=-1)
    mesh.midpoints = weights @ corners[parents] + bubbles @ shifts[parents]
    mesh.parents = mesh.parents[parents]
    mesh.halved.append(edges)
    for name, facets in mesh.boundaries.items():
        mesh.boundaries[name] = bisect(facets, np.empty((*facets.shape, 0)), *cuts)[0]
