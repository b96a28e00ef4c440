"""The smooth pieces of a mesh's walls, interfaces and seams, the ridges between, and the corners.

Whatever is done to the cells, these stay where they are.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..linalg.arrays import Array
from ..linalg.graph import components
from .geometry import Bulge, barycentric, inverse, quadrature, reference_corners, reference_entities
from .mesh import Mesh
from .topology import find_rows, local_entities, unique_rows

if TYPE_CHECKING:
    from scipy.spatial import KDTree

SMOOTH = 1e-5  # radians: a fainter crease is the error of curved cells, and no ridge
FLAT = 1e-13  # of the domain: round-off in positions
OFF_PLANE = 10 * FLAT  # the same, in a distance from a plane or a seam
CURVED = 100 * FLAT  # the same, in the thickness of many samples of a facet
OFF_MIDDLE = (0.37, 0.63)  # of an edge: at its middle, a symmetry could hide a crease
SAMPLE_DEGREE = 8  # of the rule whose points stand for a curved piece
APART = 10  # times the domain, and so farther than any point of the same stratum
LARGEST_CODE = 2**56  # so that a hundred of them add up within 64 bits


def cell_kinds(mesh: Mesh) -> Array:
    """A number for each cell, which is the same for cells in the same regions."""
    columns = [np.zeros(len(mesh.cells), int)]
    for members in mesh.regions.values():
        columns.append(np.bincount(members, minlength=len(mesh.cells)))
    return unique_rows(np.column_stack(columns))[1]


def named_facets(mesh: Mesh) -> Array:
    """(facets, names): which boundaries each facet belongs to."""
    named = np.zeros((len(mesh.topology.facets), len(mesh.boundaries)), bool)
    for column, facets in enumerate(mesh.boundaries.values()):
        numbers = find_rows(mesh.topology.facets, facets)
        named[numbers[numbers >= 0], column] = True
    return named


def wrapping(centres: Array, lower: Array, periods: Array) -> Array:
    """The whole periods by which points are beyond the box; a seam counts as its lower side."""
    return periods * np.floor((centres - lower) / np.where(periods, periods, 1) + OFF_PLANE)


def on_seam(corners: Array, lower: Array, periods: Array) -> Array:
    """Which simplices, (n, corners, d), lie in a side that is joined to the opposite one."""
    turns = (corners - lower)[..., periods > 0] / periods[periods > 0]
    return np.abs(turns - turns[:, :1].round()).max(axis=1).min(axis=1, initial=1) < OFF_PLANE


def lasting_facets(mesh: Mesh) -> Array:
    """The mask of the facets in walls, named boundaries, the borders of regions, and seams."""
    topology = mesh.topology
    sides = cell_kinds(mesh)[topology.neighbours]
    lasting = (sides[:, 0] != sides[:, 1]) | named_facets(mesh).any(axis=1)
    lasting[topology.walls] = True
    if mesh.periods.any():
        cells, local = topology.owners(mesh.dim - 1)
        corners = np.array(local_entities(mesh.dim, mesh.dim - 1))[local]
        places = mesh.geometry.vertices()[cells[:, None], corners]
        lasting |= on_seam(places, mesh.vertex_bounds[0], mesh.periods)
    return lasting


@dataclass
class Pieces:
    """These are entities of one dimension, each seen from a cell that has it."""

    mesh: Mesh
    cells: Array
    corners: Array  # (n, k + 1, d), in the reference coordinates of that cell
    shifts: Array  # (n, d), from that cell to the lower side of a seam

    def at(self, rows: Array, weights: Array) -> Array:
        """(n, points, d), from barycentric weights (points, k + 1) or (n, points, k + 1)."""
        xi = weights @ self.corners[rows]
        return self.mesh.geometry.position(self.cells[rows], xi) - self.shifts[rows, None]

    def tangents(self, rows: Array, weights: Array) -> tuple[Array, Array]:
        """At one point of each, (n, k + 1): the tangents, (n, d, k), and their pseudo-inverse."""
        corners = self.corners[rows]
        jacobian = self.mesh.geometry.jacobian(self.cells[rows], weights[:, None] @ corners)[:, 0]
        tangents = jacobian @ (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        across = tangents.swapaxes(1, 2)
        return tangents, inverse(across @ tangents) @ across if across.shape[1] else across


class Strata:
    """A stratum is one smooth, connected piece of dimension k < d, with the same names throughout.

    `simplices[k]` are the entities in strata of dimension k, and `labels[k]` their strata. For each
    stratum there are `dims`, `is_flat`, a point in `origins`, and the projector `normals` there.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.simplices: dict[int, Array] = {}
        self.labels: dict[int, Array] = {}
        self.pieces: dict[int, Pieces] = {}
        self._trees: dict[int, tuple[KDTree, Array]] = {}
        self.count = 0
        described = []
        named = named_facets(mesh)
        numbers, kinds = self._marked_facets(named)
        facets = numbers
        for dim in reversed(range(mesh.dim)):
            self.simplices[dim] = mesh.topology.entities(dim)[0][numbers]
            self.pieces[dim] = self._seen_from_cells(dim, numbers)
            groups, numbers, kinds = self._grouped(dim, kinds)
            self.labels[dim] = self.count + groups
            self.count += int(groups.max(initial=-1)) + 1
            described.append(self._described(dim, groups))
        self.dims, self.is_flat, self.origins, self.normals = map(
            np.concatenate, zip(*described, strict=True)
        )
        self.names = np.zeros((self.count, named.shape[1]), bool)
        self.names[self.labels[mesh.dim - 1]] = named[facets]

    def _marked_facets(self, named: Array) -> tuple[Array, Array]:
        mesh = self.mesh
        topology = mesh.topology
        numbers = np.flatnonzero(lasting_facets(mesh))
        sides = cell_kinds(mesh)[topology.neighbours]
        sides[topology.walls, 1] = sides.max() + 1
        columns = [np.sort(sides[numbers]), named[numbers]]
        if isinstance(mesh.geometry.chart, Bulge):
            # Quadratic facets are separate surfaces, even where they meet with no crease.
            weights = _sample_weights(mesh.dim - 1)
            pieces = self._seen_from_cells(mesh.dim - 1, numbers)
            x = pieces.at(np.arange(len(numbers)), weights)
            spreads = np.linalg.svd(x - x[:, :1], compute_uv=False)
            is_curved = spreads[:, -1:] > CURVED * np.abs(mesh.vertex_bounds).max()
            patches = np.sort(mesh.geometry.patches[topology.neighbours[numbers]])
            columns.append(np.where(is_curved, patches + 1, 0))
        return numbers, unique_rows(np.column_stack(columns))[1]

    def _seen_from_cells(self, dim: int, numbers: Array) -> Pieces:
        mesh = self.mesh
        cells, local = (x[numbers] for x in mesh.topology.owners(dim))
        corners = reference_entities(mesh.dim, dim)[local]
        centres = mesh.geometry.position(cells, corners.mean(axis=1, keepdims=True))[:, 0]
        return Pieces(mesh, cells, corners, wrapping(centres, mesh.vertex_bounds[0], mesh.periods))

    def _grouped(self, dim: int, kinds: Array) -> tuple[Array, Array, Array]:
        """The stratum of each marked entity; then the borders of strata, and their kinds."""
        count = len(kinds)
        if not dim or not count:
            return np.arange(count), np.zeros(0, int), np.zeros(0, int)
        local = np.array(local_entities(dim, dim - 1))
        borders = self.simplices[dim][:, local].reshape(-1, dim)
        border = find_rows(self.mesh.topology.entities(dim - 1)[0], borders)
        order = np.argsort(border, kind="stable")
        row, side = np.divmod(order, dim + 1)
        numbers, first, shared = np.unique(border[order], return_index=True, return_counts=True)
        place = np.array(OFF_MIDDLE) if dim == 2 else np.ones(1)
        tangents, dual = self.pieces[dim].tangents(row, place @ np.eye(dim + 1)[local[side]])
        along = tangents @ dual
        second = np.minimum(first + 1, len(row) - 1)
        smooth = (shared == 2) & (kinds[row[first]] == kinds[row[second]])
        smooth &= np.abs(along[first] - along[second]).max(axis=(1, 2)) < SMOOTH
        groups = components(np.column_stack([row[first], row[second]])[smooth], count)
        sums = np.add.reduceat(label_codes(count)[groups[row]], first)
        return groups, numbers[~smooth], sums[~smooth]

    def _described(self, dim: int, groups: Array) -> tuple[Array, Array, Array, Array]:
        pieces = self.pieces[dim]
        space = self.mesh.dim
        # The largest piece gives the most exact plane.
        weights = _sample_weights(dim)
        x = pieces.at(np.arange(len(groups)), weights)
        order = np.argsort(-np.ptp(x, axis=1).sum(axis=1), kind="stable")
        first = order[np.unique(groups[order], return_index=True)[1]]
        tangents, dual = pieces.tangents(first, np.tile(weights[0], (len(first), 1)))
        normals = np.eye(space) - tangents @ dual
        origins = x[first, 0]
        heights = np.abs((x - origins[groups, None]) @ normals[groups]).max(axis=(1, 2))
        bent = heights > OFF_PLANE * np.abs(self.mesh.vertex_bounds).max()
        is_flat = np.bincount(groups[bent], minlength=len(first)) == 0
        return np.full(len(first), dim), is_flat, origins, normals

    def nearest(self, dim: int, strata: Array, points: Array) -> tuple[Array, Array]:
        """A piece of each curved stratum near each point, and barycentric weights in it."""
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        weights = _sample_weights(dim)
        apart = APART * self.mesh.diameter  # a further coordinate keeps the strata from each other
        if dim not in self._trees:
            rows = np.flatnonzero(~self.is_flat[self.labels[dim]])
            x = self.pieces[dim].at(rows, weights).reshape(-1, self.mesh.dim)
            tags = np.repeat(self.labels[dim][rows], len(weights))
            self._trees[dim] = KDTree(np.column_stack([x, apart * tags])), rows
        tree, rows = self._trees[dim]
        row, sample = np.divmod(
            tree.query(np.column_stack([points, apart * strata]))[1], len(weights)
        )
        return rows[row], weights[sample]


def _sample_weights(dim: int) -> Array:
    return barycentric(quadrature(dim, SAMPLE_DEGREE)[0] if dim else reference_corners(0))


def label_codes(count: int) -> Array:
    """Random numbers, so that a sum of a few of them tells which they were."""
    return np.random.default_rng(0).integers(1, LARGEST_CODE, count)
