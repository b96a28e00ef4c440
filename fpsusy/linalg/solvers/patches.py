"""Exact solves on overlapping patches, where relaxing one unknown at a time smooths nothing.

That is in flat or long cells, such as geometric layers, and the more so the higher the order. A
patch is all the cells round some vertices, which the first prolongation's columns tell.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...memory import machine_memory
from ..arrays import Array, Sparse
from ..mkl import product
from .direct import Direct

TRIAL_CYCLES = 12
STUBBORN = 0.02  # the share of noise that survives those near a vertex which needs a patch
LARGEST = 10_000  # unknowns in a patch before its overlap, so that memory grows only linearly
BYTES = 1.5e4  # for each unknown, with the overlap, at worst: in a bulky patch of order 6
SUPPORT = 1e-9  # a hat function below this is round-off


class Patches:
    """These are the factors of `matrix` on the patches in which a `cycle` leaves most error.

    `hats` has a column for each vertex, with its hat function. If the patches would take more than
    a third of the memory, only the worst are kept.
    """

    def __init__(self, matrix: Sparse, hats: Sparse, cycle: Callable[[Array], Array]) -> None:
        self._matrix = matrix
        hats = abs(sparse.csr_array(hats))
        shares = hats.T @ np.ones(hats.shape[0])  # of the unknowns, for each vertex
        survival = np.sqrt(hats.T @ _surviving_noise(matrix, cycle) ** 2 / shares)
        worst = np.argsort(-survival)
        affordable = np.cumsum(shares[worst]) * BYTES < machine_memory() / 3
        vertices = worst[affordable & (survival[worst] > STUBBORN)]
        self._unknowns = []
        for part in _parts(sparse.csr_array(hats.T @ hats), vertices, shares):
            chosen = np.bincount(part, minlength=len(shares))
            self._unknowns.append(np.flatnonzero(hats @ chosen > SUPPORT))
        self._rows = [matrix[unknowns] for unknowns in self._unknowns]
        self._factors = [
            Direct(rows[:, unknowns])
            for rows, unknowns in zip(self._rows, self._unknowns, strict=True)
        ]

    @cached_property
    def _columns(self) -> list[Sparse]:
        transpose = self._matrix.T.tocsr()
        return [transpose[unknowns] for unknowns in self._unknowns]

    def relax(self, x: Array, b: Array, transpose: bool) -> None:
        """Make x solve the equations of each patch in turn."""
        equations = self._columns if transpose else self._rows
        for unknowns, rows, factors in zip(self._unknowns, equations, self._factors, strict=True):
            x[unknowns] += factors.solve(b[unknowns] - product(rows, x), transpose)


def _surviving_noise(matrix: Sparse, cycle: Callable[[Array], Array]) -> Array:
    """What a few cycles leave of an error of unit energy in each unknown."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    error = np.random.default_rng(0).standard_normal(len(scale)) / scale
    for _ in range(TRIAL_CYCLES):
        error -= cycle(product(matrix, error))
    return error * scale


def _parts(graph: Sparse, vertices: Array, shares: Array) -> Iterator[Array]:
    """The vertices in compact groups, by halving along the longest way through them."""
    if len(vertices) > 1 and shares[vertices].sum() > LARGEST:
        order = reverse_cuthill_mckee(sparse.csr_matrix(graph[vertices][:, vertices]), True)
        for half in np.array_split(vertices[order], 2):
            yield from _parts(graph, half, shares)
    elif len(vertices):
        yield vertices
