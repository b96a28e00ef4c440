"""Bend the edges and faces of a draft onto its surfaces, to as high a degree as is needed."""

from functools import cache

import basix
import numpy as np
from scipy import sparse

from ..linalg.arrays import Array
from ..linalg.graph import components
from .blend import Blend, bubbles
from .draft import Draft
from .geometry import (
    CELL_TYPES,
    Geometry,
    barycentric,
    barycentric_slopes,
    determinant,
    inverse,
    quadrature,
    reference_corners,
    reference_entities,
    whole_patches,
)
from .topology import Topology, find_rows, local_entities

RELAXATIONS = 30  # steps of conjugate gradients, in which a bulge spreads over as many cells
RELAXED = 1e-8  # of the first squared residual: the bulges then have four digits
REACH = 0.25  # of an entity's width: the longest step towards its surface
SENSITIVITY = 3.0  # an answer varies with up to this power of a length, as a volume does
# Barycentric points, off every node, at which the distance from the surface is measured.
CHECKS = {
    1: barycentric(np.array([[0.0], [0.045], [0.41], [0.57], [0.79], [1.0]])),
    2: barycentric(np.array([[0.3, 0.38], [0.06, 0.47], [0.81, 0.11], [0.42, 0.52], [0.17, 0.07]])),
}


@cache
def _nodes(dim: int, degree: int) -> tuple[Array, Array]:
    """The inner nodes of an edge or a face, and the matrix from values there to coefficients."""
    lattice = basix.create_lattice(
        CELL_TYPES[dim], degree, basix.LatticeType.gll, False, basix.LatticeSimplexMethod.warp
    )
    weights = barycentric(np.asarray(lattice))
    return weights, np.linalg.inv(bubbles(weights, degree))


class Curving:
    """This holds the coefficients of a `Blend` for a draft, and raises their degree."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.topology = Topology(np.sort(draft.cells))
        self.vertices = draft.corners(self.topology.cells)
        self.degree = 2
        self.curved = {}  # for edges and faces, the numbers of those on curved surfaces
        self.rows = {}
        self.terms = {}
        for dim in range(1, draft.dim):
            entities, of_cell = self.topology.entities(dim)
            self.curved[dim] = np.flatnonzero(draft.is_curved(entities))
            row = np.full(len(entities), -1, np.int32)
            row[self.curved[dim]] = np.arange(len(self.curved[dim]))
            self.rows[dim] = row[of_cell]
            self.terms[dim] = np.zeros((len(self.curved[dim]), 0, draft.dim))
        self.is_straight = not len(self.curved[1])
        self.bulges = np.zeros((len(self.topology.edges), draft.dim))
        if not self.is_straight:
            self._bulge()

    def _bulge(self) -> None:
        """Put the middles of edges on their surfaces. The others follow, harmonically, so that a
        thin cell is bent as a whole and does not fold.
        """
        edges = self.topology.edges
        ends = self.draft.corners(edges)
        middles = ends.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        found = self.draft.project(edges, middles, REACH * lengths)
        bulges = np.zeros(self.bulges.shape)
        bulges[self.curved[1]] = (found.points - middles[:, 0])[self.curved[1]]
        free = found.tangents.copy()
        # An edge that is as it was keeps its middle, so that quadratic cells stay exact.
        kept, old_bulges = self.draft.first_bulges(edges)
        on_wall = np.isin(kept, self.curved[1]) & ~self.draft.is_on_surface(edges[kept])
        bulges[kept[on_wall]] = old_bulges[on_wall]
        free[kept[on_wall]] = 0
        directions = np.einsum("eii->e", free).round()
        free[(directions < 2) | found.failed] = 0  # no sliding along a curve
        stiffness = self._stiffness()
        scales = stiffness.diagonal()[:, None]

        def tangential(vectors: Array) -> Array:
            return np.einsum("eij,ej->ei", free, vectors)

        residual = -tangential(stiffness @ bulges)
        direction = residual / scales
        size = first = np.vdot(residual, direction)
        for _ in range(RELAXATIONS):
            if size <= RELAXED * first:
                break
            pushed = tangential(stiffness @ direction)
            step = size / np.vdot(direction, pushed)
            bulges += step * direction
            residual -= step * pushed
            previous = size
            size = np.vdot(residual, residual / scales)
            direction = residual / scales + size / previous * direction
        self.bulges = bulges

    def _stiffness(self) -> sparse.csr_array:
        """The mean square gradient of the edges' quadratic bubbles, summed over the cells."""
        dim = self.draft.dim
        sides = self.vertices[:, 1:] - self.vertices[:, :1]
        slopes = barycentric_slopes(dim) @ inverse(sides.swapaxes(1, 2))
        dots = slopes @ slopes.swapaxes(1, 2)
        means = 1 + np.eye(dim + 1)  # of products of barycentric coordinates, up to a factor
        a, b = np.array(local_entities(dim, 1)).T
        local = sum(
            means[np.ix_(i, k)] * dots[:, j[:, None], m]
            for i, j in ((a, b), (b, a))
            for k, m in ((a, b), (b, a))
        )
        of_cell = self.topology.entities(1)[1]
        rows = np.repeat(of_cell, len(a), axis=1).ravel()
        return sparse.csr_array((np.ravel(local), (rows, np.tile(of_cell, len(a)).ravel())))

    def geometry(self) -> Geometry:
        patches = np.arange(len(self.vertices))
        if self.is_straight:
            return Geometry(self.vertices, patches)
        bulges = self.bulges[self.topology.entities(1)[1]]
        terms = {dim: terms.copy() for dim, terms in self.terms.items() if terms.size}
        chart = Blend(self.vertices, bulges, self.rows, terms, self.degree)
        return whole_patches(chart, patches, self.draft.dim)

    def _misses(self, dim: int, weights: Array) -> tuple[Array, Array, Array]:
        """From points of the curved entities to their surfaces: the ways, which of them were not
        found, and the widths of the entities.
        """
        numbers = self.curved[dim]
        cells, local = (x[numbers] for x in self.topology.owners(dim))
        x = self.geometry().position(
            cells, weights @ reference_entities(self.draft.dim, dim)[local]
        )
        entities = self.topology.entities(dim)[0][numbers]
        sides = self.draft.steps(entities, np.roll(entities, 1, 1))
        widths = np.linalg.norm(sides, axis=2).max(axis=1)
        found = self.draft.project(entities, x, REACH * widths)
        return found.points.reshape(x.shape) - x, found.failed.reshape(x.shape[:2]), widths

    def raise_degree(self, degree: int) -> None:
        """Correct the present shape along the normals only, which keeps the map smooth."""
        self.degree = degree
        for dim, terms in self.terms.items():
            added = len(_nodes(dim, degree)[0]) - terms.shape[1]
            self.terms[dim] = np.pad(terms, ((0, 0), (0, added), (0, 0)))
        for dim, terms in self.terms.items():
            if len(terms):
                weights, to_coefficients = _nodes(dim, degree)
                ways, failed, _ = self._misses(dim, weights)
                ways[failed.any(axis=1)] = 0
                terms += to_coefficients @ ways

    def evenness(self) -> Array:
        """Each cell's least Jacobian over its mean; negative where it folds."""
        dim = self.draft.dim
        if self.is_straight:
            return np.ones(len(self.vertices))
        middles = reference_entities(dim, 1).mean(axis=1)
        xi = np.vstack(
            [reference_corners(dim), middles, quadrature(dim, 2 * self.degree // 3 + 2)[0]]
        )
        sides = self.vertices[:, 1:] - self.vertices[:, :1]
        ratios = (
            determinant(self.geometry().jacobian(slice(None), xi)) / determinant(sides)[:, None]
        )
        return ratios.min(axis=1) / np.abs(ratios).mean(axis=1)

    def flatten(self, cells: Array, share: float) -> None:
        """Keep only this share of the bending of these cells."""
        self.bulges[np.unique(self.topology.entities(1)[1][cells])] *= share
        for dim, terms in self.terms.items():
            rows = np.unique(self.rows[dim][cells])
            terms[rows[rows >= 0]] *= share

    def misfit(self) -> tuple[float, Array]:
        """A bound on the relative error in answers, and the worst relative miss at each edge.

        A surface that is moved by a share of its cells' width changes an answer by less than a few
        times that share, since the cells are no wider than its features. The bound is the mean
        share over a connected surface or ridge, for the worst of them.
        """
        draft = self.draft
        worst = 0.0
        at_edges = np.zeros(len(self.topology.edges))
        for dim, numbers in self.curved.items():
            if not len(numbers):
                continue
            ways, failed, widths = self._misses(dim, CHECKS[dim])
            misses = np.linalg.norm(ways, axis=2) / widths[:, None]
            shares = np.where(failed, 1, misses).mean(axis=1)
            entities = self.topology.entities(dim)[0][numbers]
            sides = entities[:, local_entities(dim, 1)]
            np.maximum.at(
                at_edges,
                find_rows(self.topology.edges, sides.reshape(-1, 2)),
                np.repeat(shares, sides.shape[1]),
            )
            kinds = np.unique(draft.signatures(entities), return_inverse=True)[1]
            pieces = components(draft.edges(entities), len(draft.points))[entities[:, 0]]

            pieces = np.unique(pieces * len(kinds) + kinds, return_inverse=True)[1]
            areas = widths**dim
            worst = max(
                worst, (np.bincount(pieces, areas * shares) / np.bincount(pieces, areas)).max()
            )
        return SENSITIVITY * float(worst), at_edges
