"""Cell matrices by two matrix products, and their sum into one sparse pattern."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse, chunks
from ..linalg.threads import in_parallel

# A look-up needs little memory and each call has a fixed cost, so they go in larger chunks.
LOOK_UPS_PER_NUMBER = 16


def cell_matrices(test: Array, coefficients: Array, trial: Array) -> Array:
    """Σ_q test[q]ᵀ coefficients[c, q] trial[q], as (test functions, cells, trial functions).

    The tables are (points, components, functions) and `coefficients` is (cells, points, test
    components, trial components). The cells stand in the middle, so that the sum over the points
    is a single large product.
    """
    cells, points, rows, columns = coefficients.shape
    stacked = np.ascontiguousarray(coefficients.transpose(1, 2, 0, 3))
    if columns == 1:
        weighted = stacked * trial[:, None]
    else:
        weighted = stacked.reshape(points, rows * cells, columns) @ trial
    product = test.reshape(points * rows, -1).T @ weighted.reshape(points * rows, -1)
    return product.reshape(test.shape[2], cells, trial.shape[2])


class Pattern:
    """A pattern says where each entry of each cell's matrix lands, for all matrices on a space.

    The unknowns of one vertex, edge or face are consecutive and have the same neighbours. So the
    search is done for those groups, which at high order are far fewer. `dofs` is (cells, local
    functions), `size` counts the unknowns, and `sizes` those in each group of a cell.
    """

    def __init__(self, dofs: Array, size: int, sizes: Sequence[int]) -> None:
        self.size = size
        self._dofs = dofs
        self._sizes = sizes
        firsts = np.cumsum([0, *sizes[:-1]])
        groups, widths = _groups(dofs[:, firsts], size, sizes)
        offsets, self.indptr = _offsets(_neighbours(groups, len(widths)), widths)
        # Places within a row fit in a byte or two.
        small = np.min_scalar_type(np.diff(self.indptr).max())
        self._within_group = (np.arange(dofs.shape[1]) - np.repeat(firsts, sizes)).astype(small)
        count = len(sizes)
        self._within_row = np.empty((count, len(dofs), count), small)
        for part in chunks(len(dofs), count**2 // LOOK_UPS_PER_NUMBER):
            rows = np.repeat(groups[part], count, axis=1)
            columns = np.tile(groups[part], count)
            found = np.asarray(offsets[rows.ravel(), columns.ravel()]).reshape(-1, count, count)
            self._within_row[:, part] = found.swapaxes(0, 1)
        self.indices = np.empty(self.indptr[-1], self.indptr.dtype)
        for part in chunks(len(dofs), dofs.shape[1] ** 2):
            self.indices[self._places(part)] = dofs[part]

    def _places(self, part: slice) -> Array:
        """Of the entries of `cell_matrices`. Kept, they would be nearly as large as a matrix."""
        columns = np.repeat(self._within_row[:, part], self._sizes, axis=2) + self._within_group
        starts = self.indptr[self._dofs[part].T].astype(np.intp)
        return np.repeat(columns, self._sizes, axis=0) + starts[..., None]

    def matrix(self, data: Array) -> Sparse:
        """The matrix with these entries, in the order of `indices`."""
        matrix = sparse.csr_array((data, self.indices, self.indptr), (self.size, self.size))
        matrix.has_canonical_format = True
        return matrix

    def assemble(self, matrices: Callable[[slice], Array], parts: Iterable[slice]) -> Sparse:
        """Sum what `cell_matrices` gives for each run of cells."""
        data = np.zeros(len(self.indices))
        for part, local in in_parallel(lambda part: (part, matrices(part)), list(parts)):
            np.add.at(data, self._places(part).ravel(), local.ravel())
        return self.matrix(data)


def _groups(firsts: Array, size: int, sizes: Sequence[int]) -> tuple[Array, Array]:
    """From the first unknown of each group of each cell: the groups' numbers, and their widths."""
    widths = np.zeros(size, np.int32)
    widths[firsts] = sizes
    numbers = np.cumsum(widths > 0, dtype=np.int32) - 1
    return numbers[firsts], widths[widths > 0]


def _neighbours(groups: Array, count: int) -> Sparse:
    """Which groups share a cell, with sorted indices."""
    starts = np.arange(0, groups.size + 1, groups.shape[1], dtype=np.int32)
    entries = (np.ones(groups.size, bool), groups.ravel(), starts)
    members = sparse.csr_array(entries, (len(groups), count))
    # The pattern is symmetric, so transposing it sorts its rows in linear time.
    return (members.T.tocsr() @ members).tocsc()


def _offsets(neighbours: Sparse, widths: Array) -> tuple[Sparse, Array]:
    """Where each neighbour's columns start in a row of a group, and where each row starts."""
    ends = np.append(0, np.cumsum(widths[neighbours.indices], dtype=np.int64))
    row_starts = ends[neighbours.indptr]
    lengths = np.repeat(np.diff(row_starts), widths)
    index = np.int32 if lengths.sum() <= np.iinfo(np.int32).max else np.int64
    within_row = ends[:-1] - np.repeat(row_starts[:-1], np.diff(neighbours.indptr))
    entries = (within_row.astype(index), neighbours.indices, neighbours.indptr)
    offsets = sparse.csr_array(entries, neighbours.shape)
    offsets.has_canonical_format = True
    return offsets, np.append(0, np.cumsum(lengths)).astype(index)
