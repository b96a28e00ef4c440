"""Exact factors of a whole step, for systems so small or thin that they beat iterating."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Array
from .system import Frames

OVERHEAD = 3e7  # operations in a factorisation that take as long as Python's part in iterating
PER_UNKNOWN = 1e4  # the same for the iterations' own work


def thin_order(frames: Frames) -> Array | None:
    """The place of each unknown in a narrow band, or None if no band is narrow enough."""
    stages = len(frames.times)
    rows, columns, _ = frames.entries
    mass = frames.system.mass.tocoo()
    links = (np.append(rows, mass.row).astype(np.int32), np.append(columns, mass.col))
    pattern = sparse.csr_matrix((np.ones(len(links[0])), links), shape=mass.shape)
    places = np.argsort(reverse_cuthill_mckee(pattern))
    width = stages * (1.0 + np.abs(places[links[0]] - places[links[1]]).max())
    unknowns = stages * len(places)
    return places if unknowns * width**2 <= OVERHEAD + PER_UNKNOWN * unknowns else None


class Banded:
    """These are the factors of derivative ⊗ M + diag(K(t_i)), with the unknowns at `places`."""

    def __init__(self, frames: Frames, derivative: Array, places: Array) -> None:
        self.frames = frames
        stages = np.arange(len(derivative))
        self._places = len(stages) * places + stages[:, None]
        mass = frames.system.mass.tocoo()
        K_rows, K_columns, K_entries = frames.entries
        coupled_rows, coupled_columns = np.broadcast_arrays(
            self._places[:, None, mass.row], self._places[None, :, mass.col]
        )
        rows = np.append(coupled_rows, self._places[:, K_rows])
        columns = np.append(coupled_columns, self._places[:, K_columns])
        entries = np.append(derivative[:, :, None] * mass.data, K_entries)
        # So that the pivots do not go by the scales of the rows.
        self._sizes = np.bincount(rows, np.abs(entries))
        self._width = width = int(np.abs(rows - columns).max())
        height = 3 * width + 1
        slots = columns * height + 2 * width + rows - columns
        band = np.bincount(slots, entries / self._sizes[rows], height * self._places.size)
        self._factors, self._pivots, _ = lapack.dgbtrf(
            band.reshape(-1, height).T, width, width, overwrite_ab=True
        )

    def solve(self, rows: Array) -> Array:
        """For a row at each time. A singular matrix gives numbers that are not finite."""
        b = np.empty(rows.size)
        b[self._places] = rows
        width = self._width
        x = lapack.dgbtrs(self._factors, width, width, b / self._sizes, self._pivots)[0]
        return x[self._places]
