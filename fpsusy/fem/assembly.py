"""Cell matrices by two matrix products, and their sum into one sparse pattern."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse, chunks
from ..linalg.threads import in_parallel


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
    """Where each entry of each cell's matrix lands, found once for all matrices on a space.

    The unknowns of one vertex, edge or face are consecutive and have the same neighbours. So the
    search is done for those groups, which at high order are far fewer; `sizes` counts the
    unknowns in each group of a cell.
    """

    def __init__(self, dofs: Array, size: int, sizes: Sequence[int]) -> None:
        cells, firsts = len(dofs), np.cumsum([0, *sizes[:-1]])
        widths = np.zeros(size, np.int32)
        widths[dofs[:, firsts]] = sizes
        groups = (np.cumsum(widths > 0, dtype=np.int32) - 1)[dofs[:, firsts]]
        widths = widths[widths > 0]
        starts = np.arange(0, groups.size + 1, len(sizes), dtype=np.int32)
        members = sparse.csr_array(
            (np.ones(groups.size, bool), groups.ravel(), starts), (cells, len(widths))
        )
        # The pattern is symmetric, so transposing it sorts its rows in linear time.
        coarse = (members.T.tocsr() @ members).tocsc()
        ends = np.append(0, np.cumsum(widths[coarse.indices], dtype=np.int64))
        lengths = np.repeat(np.diff(ends[coarse.indptr]), widths)
        index = np.int32 if lengths.sum() < 2**31 else np.int64
        self.indptr, self.size = np.append(0, np.cumsum(lengths)).astype(index), size
        offsets = (ends[:-1] - np.repeat(ends[coarse.indptr[:-1]], np.diff(coarse.indptr))).astype(
            index
        )
        in_row = sparse.csr_array((offsets, coarse.indices, coarse.indptr), coarse.shape)
        in_row.has_canonical_format = True
        self.indices = np.empty(self.indptr[-1], index)
        self._places = np.empty((cells, dofs.shape[1], dofs.shape[1]), index)
        within = (np.arange(dofs.shape[1]) - np.repeat(firsts, sizes)).astype(index)
        for part in chunks(cells, len(sizes) ** 2 // 16):
            rows, columns = (
                np.repeat(groups[part], len(sizes), axis=1),
                np.tile(groups[part], len(sizes)),
            )
            found = np.asarray(in_row[rows.ravel(), columns.ravel()]).reshape(
                -1, len(sizes), len(sizes)
            )
            found = np.repeat(np.repeat(found, sizes, axis=2) + within, sizes, axis=1)
            np.add(found, self.indptr[dofs[part], None], out=self._places[part])
            self.indices[self._places[part]] = dofs[part, None]

    def matrix(self, data: Array) -> Sparse:
        return sparse.csr_array((data, self.indices, self.indptr), (self.size, self.size))

    def assemble(self, matrices: Callable[[slice], Array], parts: Iterable[slice]) -> Sparse:
        """Sum what `cell_matrices` gives for each run of cells."""
        data = np.zeros(len(self.indices))
        for part, local in in_parallel(lambda part: (part, matrices(part)), list(parts)):
            np.add.at(data, self._places[part].swapaxes(0, 1).ravel(), local.ravel())
        return self.matrix(data)
