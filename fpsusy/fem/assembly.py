"""Cell matrices by two matrix products, and their sum into one sparse pattern."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse, chunks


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
    """Where each entry of each cell's matrix lands, found once for all matrices on a space."""

    def __init__(self, dofs: Array, size: int) -> None:
        cells, local = dofs.shape
        starts = np.arange(0, dofs.size + 1, local, dtype=np.int32)
        members = sparse.csr_array((np.ones(dofs.size, bool), dofs.ravel(), starts), (cells, size))
        # The pattern is symmetric, so transposing it sorts its rows in linear time.
        pattern = (members.T.tocsr() @ members).tocsc()
        self.indices, self.indptr, self.size = pattern.indices, pattern.indptr, size
        numbered = self.matrix(np.arange(pattern.nnz, dtype=pattern.indptr.dtype))
        numbered.has_canonical_format = True
        self._places = np.empty((cells, local, local), pattern.indptr.dtype)
        for part in chunks(cells, local**2 // 16):
            rows, columns = np.repeat(dofs[part], local, axis=1), np.tile(dofs[part], local)
            self._places[part] = _entries(numbered, rows.ravel(), columns.ravel()).reshape(
                -1, local, local
            )

    def matrix(self, data: Array) -> Sparse:
        return sparse.csr_array((data, self.indices, self.indptr), (self.size, self.size))

    def assemble(self, matrices: Callable[[slice], Array], parts: Iterable[slice]) -> Sparse:
        """Sum what `cell_matrices` gives for each run of cells."""
        data = np.zeros(len(self.indices))
        for part in parts:
            np.add.at(data, self._places[part].swapaxes(0, 1).ravel(), matrices(part).ravel())
        return self.matrix(data)


def _entries(matrix: Sparse, rows: Array, columns: Array) -> Array:
    return np.asarray(matrix[rows, columns])
