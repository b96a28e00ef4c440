"""A quadrature rule on some facets of a mesh, seen from the cells behind them."""

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse
from ..mesh.geometry import (
    barycentric,
    barycentric_slopes,
    determinant,
    inverse,
    quadrature,
    reference_entities,
)
from ..mesh.mesh import Mesh
from ..mesh.topology import find_rows
from .space import Space


def facet_numbers(mesh: Mesh, boundary: str) -> Array:
    """The numbers of a boundary's facets, rising."""
    numbers = find_rows(mesh.topology.facets, mesh.boundaries[boundary])
    return np.unique(numbers[numbers >= 0])


class FacetRule:
    """`xi` are reference points (facets, points, d) in `cells`, `x` their positions, `measure`
    the area that each stands for, and `normals` point out of those cells.
    """

    def __init__(self, mesh: Mesh, facets: Array, degree: int) -> None:
        dim = mesh.dim
        owners, places = mesh.topology.owners(dim - 1)
        self.cells = owners[facets]
        self._places = places[facets]
        points, weights = (
            (np.zeros((1, 0)), np.ones(1)) if dim == 1 else quadrature(dim - 1, degree)
        )
        corners = reference_entities(dim, dim - 1)
        self._on_each_side = barycentric(points) @ corners
        self.xi = self._on_each_side[self._places]
        self.x = mesh.geometry.position(self.cells, self.xi)
        # The coordinate that vanishes on a facet falls towards it (Nanson's formula).
        opposite = (barycentric(corners).sum(axis=1) == 0).argmax(axis=1)
        slopes = barycentric_slopes(dim)[opposite[self._places]]
        jacobian = mesh.geometry.jacobian(self.cells, self.xi)
        outwards = -(slopes[:, None, None] @ inverse(jacobian))[:, :, 0]
        lengths = np.linalg.norm(outwards, axis=2)
        self.normals = outwards / lengths[..., None]
        self.measure = np.abs(determinant(jacobian)) * lengths * weights

    def _table(self, space: Space) -> Array:
        """(facets, points, functions), exactly zero for the functions that vanish on a facet."""
        tables = np.array([space.element.table("value", xi)[:, 0] for xi in self._on_each_side])
        for table, own in zip(tables, space.facet_closures, strict=True):
            table[:, np.setdiff1d(np.arange(space.element.size), own)] = 0
        return tables[self._places]

    def load(self, space: Space, values: Array) -> Array:
        """∫ values · v over the facets."""
        local = np.einsum("fq,fqn->fn", self.measure * values, self._table(space))
        return np.bincount(space.dofs[self.cells].ravel(), local.ravel(), space.size)

    def mass(self, space: Space, weight: Array, scales: Array) -> Sparse:
        """∫ weight · v u, where `scales`, (facets, functions), multiply the trial functions."""
        table = self._table(space)
        local = table.swapaxes(1, 2) @ (
            (self.measure * weight)[..., None] * table * scales[:, None]
        )
        rows = np.broadcast_to(space.dofs[self.cells, :, None], local.shape)
        places = rows.ravel(), rows.swapaxes(1, 2).ravel()
        matrix = sparse.csr_array((local.ravel(), places), (space.size, space.size))
        matrix.eliminate_zeros()
        return matrix
