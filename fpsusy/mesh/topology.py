"""Which vertices, edges and faces a mesh has, and how they join."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from ..linalg.arrays import Array
from ..linalg.graph import Forest, components


def local_entities(dim: int, entity_dim: int) -> list[tuple[int, ...]]:
    """The corners of a cell's entities, in the order of basix: facet i faces corner i."""
    corners = list(combinations(range(dim + 1), entity_dim + 1))
    return corners[::-1] if entity_dim else corners


def row_keys(rows: Array) -> Array:
    """One integer for each row, in lexicographic order; far faster to sort than the rows."""
    keys = rows[:, 0].astype(np.int64)
    base = int(rows.max(initial=0)) + 1
    for column in rows.T[1:]:
        if int(keys.max(initial=0)) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in lexicographic order, and the place of each row among them."""
    keys, inverse = np.unique(row_keys(rows), return_inverse=True)
    examples = np.empty(len(keys), np.intp)
    examples[inverse] = np.arange(len(rows))  # far quicker than to scatter the rows themselves
    return rows.take(examples, axis=0), inverse


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """All i, and j from starts[i] to starts[i] + counts[i]."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (starts + counts - np.cumsum(counts))[rows]


def find_rows(table: Array, rows: Array) -> Array:
    """The place of each row in a sorted table, or -1."""
    keys = row_keys(np.vstack([table, rows]))
    known, wanted = np.split(keys, [len(table)])
    place = np.searchsorted(known, wanted).clip(max=len(table) - 1)
    return np.where(known[place] == wanted, place, -1)


class Topology:
    """A topology numbers the entities of simplices with sorted vertices, as scikit-fem does."""

    def __init__(self, cells: Array) -> None:
        self.cells = cells
        self.dim = cells.shape[1] - 1
        self.vertex_count = int(cells.max()) + 1
        self._entities = {
            0: (np.arange(self.vertex_count)[:, None], cells),
            self.dim: (cells, np.arange(len(cells))[:, None]),
        }
        if self.dim == 1:
            del self._entities[1]  # edges are always in lexicographic order, cells need not be

    def entities(self, dim: int) -> tuple[Array, Array]:
        """The vertices of each entity of this dimension, and the entities of each cell."""
        if dim not in self._entities:
            corners = self.cells.take(local_entities(self.dim, dim), axis=1).reshape(-1, dim + 1)
            distinct, inverse = unique_rows(corners)
            self._entities[dim] = distinct, inverse.astype(np.int32).reshape(len(self.cells), -1)
        return self._entities[dim]

    @property
    def edges(self) -> Array:
        return self.entities(1)[0]

    @property
    def facets(self) -> Array:
        return self.entities(self.dim - 1)[0]

    def owners(self, dim: int) -> tuple[Array, Array]:
        """For each entity, one cell that has it and its local number there."""
        distinct, of_cell = self.entities(dim)
        place = np.empty(len(distinct), np.int64)
        place[of_cell.ravel()] = np.arange(of_cell.size)
        return np.divmod(place, of_cell.shape[1])

    @cached_property
    def cells_per_facet(self) -> Array:
        return np.bincount(self.entities(self.dim - 1)[1].ravel())

    @cached_property
    def neighbours(self) -> Array:
        """(facets, 2): the cells on its two sides; at a wall, the same cell twice."""
        of_cell = self.entities(self.dim - 1)[1]
        order = np.argsort(of_cell.ravel(), kind="stable") // of_cell.shape[1]
        last = np.cumsum(self.cells_per_facet) - 1
        return np.column_stack([order[last - self.cells_per_facet + 1], order[last]])

    @cached_property
    def walls(self) -> Array:
        """The numbers of the facets that have a cell on one side only."""
        return np.flatnonzero(self.cells_per_facet == 1)

    @property
    def on_wall(self) -> Array:
        """(cells, facets of a cell): which are walls."""
        return self.cells_per_facet[self.entities(self.dim - 1)[1]] == 1

    @cached_property
    def pieces(self) -> Array:
        """The connected piece of each cell. Nothing diffuses through an edge or a point."""
        other = self.owners(self.dim - 1)[0][self.entities(self.dim - 1)[1]]
        own = np.repeat(np.arange(len(self.cells)), self.dim + 1)
        return components(np.column_stack([own, other.ravel()]), len(self.cells))

    @cached_property
    def forest(self) -> Forest:
        return Forest(self.edges, self.vertex_count)

    @cached_property
    def sides(self) -> Array:
        """The three edges of each triangle; the middle one runs against the others."""
        triangles = self.entities(2)[0] if self.dim > 1 else np.empty((0, 3), int)
        return find_rows(self.edges, triangles[:, local_entities(2, 1)].reshape(-1, 2)).reshape(
            -1, 3
        )

    @cached_property
    def cocycles(self) -> Array:
        """Edge values, a column for each handle, that have no curl and yet are no gradient.

        They vanish on a spanning tree. A triangle with two known edges fixes its third; when
        none is left, one more edge becomes a free parameter.
        """
        sides = self.sides
        signs = np.array([1.0, -1.0, 1.0])
        unknown = np.zeros(len(self.edges), bool)
        unknown[self.forest.chords] = True
        values = np.zeros((len(self.edges), 0))
        pending = sides
        while unknown.any():
            missing = unknown[pending]
            count = missing.sum(axis=1)
            ready = pending[count == 1]
            side = missing[count == 1].argmax(axis=1)
            if len(ready):
                edges = ready[np.arange(len(ready)), side]
                values[edges] = -signs[side, None] * (signs @ values[ready])
            else:
                edges = unknown.argmax()
                values = np.column_stack([values, np.arange(len(values)) == edges])
            unknown[edges] = False
            pending = pending[count > 1]
        curls = signs @ values[sides]
        return values @ null_space(curls.T @ curls) if curls.any() else values
