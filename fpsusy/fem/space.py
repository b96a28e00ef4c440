"""A conforming finite-element space: its numbering, and forms assembled on it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse
from ..mesh.geometry import ALL, Cells, barycentric, inverse, times
from ..mesh.mesh import Mesh
from .assembly import Pattern, cell_matrices
from .element import Element, lagrange
from .rule import Rule


def count_unknowns(mesh: Mesh, element: Element) -> int:
    entities = mesh._topology.entities
    return sum(n * len(entities(dim)[0]) for dim, n in enumerate(element.per_entity) if n)


class Space:
    """Unknowns are numbered by vertex, edge, face and cell; `dofs` is (cells, local functions)."""

    def __init__(self, mesh: Mesh, element: Element) -> None:
        self.mesh, self.element, self.size = mesh, element, 0
        blocks = []
        for dim, count in enumerate(element.per_entity):
            if count:
                entities, of_cell = mesh._topology.entities(dim)
                block = self.size + count * of_cell[:, :, None] + np.arange(count)
                blocks.append(block.reshape(len(of_cell), -1).astype(np.int32))
                self.size += count * len(entities)
        self.dofs = np.hstack(blocks)

    @cached_property
    def pattern(self) -> Pattern:
        sizes = [len(own) for entities in self.element.basix.entity_dofs for own in entities if own]
        return Pattern(self.dofs, self.size, sizes)

    def scatter(self, local: Array) -> Array:
        """Add up (cells, local functions) by unknown."""
        if np.iscomplexobj(local):
            return self.scatter(local.real) + 1j * self.scatter(local.imag)
        return np.bincount(self.dofs.ravel(), local.ravel(), self.size)

    def load(self, rule: Rule, what: str, values: Array) -> Array:
        """Σ_q values · table, where `values` already holds the measure and the mapping."""
        return self.scatter(self.element.test(what, values, rule.xi))

    def form(
        self,
        rule: Rule,
        test: tuple[str, ...],
        coefficients: Callable[[slice], Array],
        trial: tuple[str, ...] | None = None,
        scales: tuple[Array | None, Array | None] = (None, None),
    ) -> Sparse:
        """The matrix of `cell_matrices`, for the named tables side by side. `scales` multiply
        the test and the trial functions, cell by cell.
        """
        left, right = (
            np.concatenate([self.element.table(what, rule.xi) for what in side], axis=1)
            for side in (test, trial or test)
        )

        def matrices(part: slice) -> Array:
            local = cell_matrices(left, coefficients(part), right)
            if scales[0] is not None:
                local *= scales[0][part].T[:, :, None]
            if scales[1] is not None:
                local *= scales[1][part]
            return local

        return self.pattern.assemble(matrices, rule.parts(left.shape[1] * self.element.size))

    def on_facets(self, facets: Array) -> Array:
        """A mask of the unknowns in the closure of these facets, given by number."""
        cells, local = (x[facets] for x in self.mesh._topology.owners(self.mesh.dim - 1))
        closures = np.array(self.element.basix.entity_closure_dofs[self.mesh.dim - 1])
        mask = np.zeros(self.size, bool)
        mask[self.dofs[cells[:, None], closures[local]]] = True
        return mask


class Lagrange(Space):
    """Continuous scalars, whose unknowns are values at nodes."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        super().__init__(mesh, lagrange(mesh.dim, order))

    def at_nodes(self, local: Array) -> Array:
        values = np.empty((self.size, *local.shape[2:]), local.dtype)
        values[self.dofs] = local
        return values

    @cached_property
    def points(self) -> Array:
        return self.at_nodes(self.mesh._geometry.position(ALL, self.element.nodes))

    def values(self, x: Array, cells: Cells, xi: Array) -> Array:
        local = x[self.dofs[cells]]
        infinite = np.isinf(local).any(axis=1)  # a mean passage time, where arrival is not certain
        local[infinite] = 0
        values = self.element.evaluate("value", local, xi)[..., 0]
        values[infinite] = np.inf
        return values

    def gradients(self, local: Array, cells: Cells, xi: Array) -> Array:
        inverses = inverse(self.mesh._geometry.jacobian(cells, xi))
        return times(inverses.swapaxes(2, 3), self.element.evaluate("grad", local, xi))

    def mass(
        self,
        rule: Rule,
        weight: Array | None = None,
        scales: tuple[Array | None, Array | None] = (None, None),
    ) -> Sparse:
        measure = rule.measure if weight is None else rule.measure * weight
        return self.form(rule, ("value",), lambda part: measure[part, :, None, None], scales=scales)

    def stiffness(self, rule: Rule) -> Sparse:
        """∫ grad v · grad u"""

        def coefficients(part: slice) -> Array:
            return rule.measure[part, :, None, None] * (
                rule.inverse[part] @ rule.inverse[part].swapaxes(2, 3)
            )

        return self.form(rule, ("grad",), coefficients)

    def from_vertices(self) -> Sparse:
        """The prolongation from order 1."""
        owner = self.at_nodes(np.arange(self.dofs.size).reshape(self.dofs.shape))
        cells, local = np.divmod(owner, self.element.size)
        weights = barycentric(self.element.nodes)[local]
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        weights[np.abs(weights) < 1e-12] = 0
        matrix = sparse.csr_array((weights.ravel(), self.mesh.cells[cells].ravel(), starts))
        matrix.eliminate_zeros()
        return matrix
