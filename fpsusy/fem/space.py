"""A conforming finite-element space: its numbering, and forms assembled on it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse, chunks
from ..mesh.geometry import ALL, Cells, barycentric, inverse, times
from ..mesh.mesh import Mesh
from ..values.value import Value
from .assembly import Pattern, cell_matrices
from .element import Element, lagrange
from .rule import Rule

Scales = tuple[Array | None, Array | None]  # of the test and the trial functions, cell by cell


def count_unknowns(mesh: Mesh, element: Element) -> int:
    entities = mesh.topology.entities
    return sum(n * len(entities(dim)[0]) for dim, n in enumerate(element.per_entity) if n)


class Space(Value):
    """Unknowns are numbered by vertex, edge, face and cell; `dofs` is (cells, local functions)."""

    def __init__(self, mesh: Mesh, element: Element) -> None:
        self.mesh = mesh
        self.element = element
        self.size = 0
        blocks = []
        for dim, count in enumerate(element.per_entity):
            if count:
                entities, of_cell = mesh.topology.entities(dim)
                block = self.size + count * of_cell[:, :, None] + np.arange(count)
                blocks.append(block.reshape(len(of_cell), -1).astype(np.int32))
                self.size += count * len(entities)
        self.dofs = np.hstack(blocks)

    @cached_property
    def pattern(self) -> Pattern:
        sizes = [len(own) for entities in self.element.basix.entity_dofs for own in entities if own]
        return Pattern(self.dofs, self.size, sizes)

    def scatter(self, local: Array, cells: Cells = ALL) -> Array:
        """Add up (cells, local functions) by unknown."""
        if np.iscomplexobj(local):
            return self.scatter(local.real, cells) + 1j * self.scatter(local.imag, cells)
        return np.bincount(self.dofs[cells].ravel(), local.ravel(), self.size)

    def load(self, rule: Rule, what: str, values: Array) -> Array:
        """Σ_q values · table, where `values` already holds the measure and the mapping."""
        return self.scatter(self.element.test(what, values, rule.xi))

    def form(self, rule: Rule, what: str, coefficients: Callable[[slice], Array]) -> Sparse:
        """The matrix of `cell_matrices`, with one of the element's tables on both sides."""
        table = self.element.table(what, rule.xi)
        return self.from_tables(table, coefficients, table)

    def from_tables(
        self,
        left: Array,
        coefficients: Callable[[slice], Array],
        right: Array,
        scales: Scales = (None, None),
    ) -> Sparse:
        """The matrix of `cell_matrices`, with the test and the trial functions scaled."""

        def matrices(part: slice) -> Array:
            local = cell_matrices(left, coefficients(part), right)
            if scales[0] is not None:
                local *= scales[0][part].T[:, :, None]
            if scales[1] is not None:
                local *= scales[1][part]
            return local

        return self.pattern.assemble(matrices, chunks(len(self.dofs), left.size))

    @property
    def facet_closures(self) -> Array:
        """(facets of a cell, functions): those that do not vanish on each."""
        return np.array(self.element.basix.entity_closure_dofs[self.mesh.dim - 1])

    def on_facets(self, facets: Array) -> Array:
        """A mask of the unknowns in the closure of these facets, given by number."""
        cells, local = (x[facets] for x in self.mesh.topology.owners(self.mesh.dim - 1))
        mask = np.zeros(self.size, bool)
        mask[self.dofs[cells[:, None], self.facet_closures[local]]] = True
        return mask

    def tested(self, cells: Array, xi: Array, values: Array) -> Array:
        """Σ_q values · v in each of these cells, (cells, functions), for any reference points."""
        if xi.ndim == 2:
            return self.element.test("value", values, xi)
        table = self.element.table("value", xi.reshape(-1, self.mesh.dim))
        return (values[:, None] @ table.reshape(*values.shape, -1))[:, 0]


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
        return self.at_nodes(self.mesh.geometry.position(ALL, self.element.nodes))

    def values(self, x: Array, cells: Cells, xi: Array) -> Array:
        local = x[self.dofs[cells]]
        infinite = np.isinf(local).any(axis=1)  # a mean passage time, where arrival is not certain
        local[infinite] = 0
        values = self.element.evaluate("value", local, xi)[..., 0]
        values[infinite] = np.inf
        return values

    def gradients(self, local: Array, cells: Cells, xi: Array) -> Array:
        inverses = inverse(self.mesh.geometry.jacobian(cells, xi))
        return times(inverses.swapaxes(2, 3), self.element.evaluate("grad", local, xi))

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


def unknowns(mesh: Mesh, order: int) -> int:
    """The size of the Lagrange space, without building it."""
    return count_unknowns(mesh, lagrange(mesh.dim, order))
