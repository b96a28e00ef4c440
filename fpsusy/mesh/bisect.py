"""Split simplices at points on their edges, conformingly."""

import numpy as np

from ..linalg.arrays import Array
from .topology import find_rows, local_entities


def bisect(
    simplices: Array, corners: Array, edges: Array, fractions: Array, priority: Array, first: int
) -> tuple[Array, Array, Array]:
    """The children, their corners' coordinates and their parents.

    Edge i, of a sorted table, gets vertex `first + i`, `fractions[i]` of the way from its lower
    vertex. Each simplex splits its edges in the order of falling priority, so a shared face is
    split the same way from both sides.
    """
    parents = np.arange(len(simplices))
    if simplices.shape[1] == 1 or not len(edges) or not len(simplices):
        return simplices, corners, parents
    pairs = np.array(local_entities(simplices.shape[1] - 1, 1))
    finished = []
    while len(simplices):
        found = find_rows(edges, np.sort(simplices[:, pairs], axis=2).reshape(-1, 2))
        found = found.reshape(len(simplices), -1)
        whole = (found < 0).all(axis=1)
        finished.append((simplices[whole], corners[whole], parents[whole]))
        simplices = simplices[~whole]
        corners = corners[~whole]
        parents = parents[~whole]
        found = found[~whole]
        local = np.where(found < 0, -1, priority[found]).argmax(axis=1)
        row = np.arange(len(simplices))
        edge = found[row, local]
        a, b = pairs[local].T
        t = np.where(simplices[row, a] < simplices[row, b], fractions[edge], 1 - fractions[edge])
        middle = corners[row, a] + t[:, None] * (corners[row, b] - corners[row, a])
        simplices = np.concatenate([simplices, simplices])
        corners = np.concatenate([corners, corners])
        parents = np.concatenate([parents, parents])
        for rows, replaced in ((row, a), (row + len(row), b)):
            simplices[rows, replaced] = first + edge
            corners[rows, replaced] = middle
    children, corners, parents = (np.concatenate(part) for part in zip(*finished, strict=True))
    return children, corners, parents
