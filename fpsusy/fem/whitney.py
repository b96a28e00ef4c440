"""Lowest-order Nédélec fields: one line integral for each edge."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse
from ..mesh.geometry import (
    Cells,
    barycentric,
    barycentric_slopes,
    inverse,
    quadrature,
    reference_entities,
    times,
)
from ..mesh.topology import local_entities
from .field import MeshField
from .rule import Rule

EDGE_DEGREE = 7  # four points: their error is far below that of the lowest order


class Whitney:
    """Whitney's space has λ_a grad λ_b - λ_b grad λ_a for each edge ab, in one dimension too."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.topology = rule.mesh.topology
        self.dim = rule.mesh.dim
        self.dofs = self.topology.entities(1)[1]
        self.size = len(self.topology.edges)

    def _table(self, xi: Array) -> Array:
        """(..., edges, d)"""
        a, b = np.array(local_entities(self.dim, 1)).T
        slopes = barycentric_slopes(self.dim)
        weights = barycentric(xi)[..., None]
        return weights[..., a, :] * slopes[b] - weights[..., b, :] * slopes[a]

    def evaluate(self, values: Array, cells: Cells, xi: Array) -> Array:
        """(cells, points, d): the field with these line integrals along the edges."""
        reference = (values[self.dofs[cells]][:, None, None] @ self._table(xi))[:, :, 0]
        return times(inverse(self.rule.geometry.jacobian(cells, xi)).swapaxes(2, 3), reference)

    def field(self, values: Array) -> MeshField:
        evaluate = partial(self.evaluate, values)
        return MeshField(self.rule, evaluate, True, partial(np.asarray, values), self)

    @cached_property
    def sampler(self) -> Sparse:
        """From edge values to the components at the rule's points."""
        entries = (self._table(self.rule.xi) @ self.rule.inverse).swapaxes(2, 3)
        columns = np.broadcast_to(self.dofs[:, None, None], entries.shape)
        starts = np.arange(0, entries.size + 1, entries.shape[3])
        return sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (len(starts) - 1, self.size)
        )

    def _along_edges(self, t: Array) -> tuple[Array, Array, Array]:
        """A cell of each edge, reference points at these fractions of it, and its direction."""
        cells, local = self.topology.owners(1)
        ends = reference_entities(self.dim, 1)[local]
        sides = ends[:, 1:] - ends[:, :1]
        return cells, ends[:, :1] + t * sides, sides

    @cached_property
    def points(self) -> Array:
        """(edges, d): the middle of each edge."""
        cells, xi, _ = self._along_edges(np.array([[0.5]]))
        return self.rule.geometry.position(cells, xi)[:, 0]

    def interpolate(self, field: MeshField) -> Array:
        """The line integral of a vector field along each edge."""
        t, weights = quadrature(1, EDGE_DEGREE)
        cells, xi, sides = self._along_edges(t)
        tangents = times(self.rule.geometry.jacobian(cells, xi), np.broadcast_to(sides, xi.shape))
        return (field.evaluate(cells, xi) * tangents).sum(axis=2) @ weights
