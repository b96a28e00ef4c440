"""Spanning forests of a graph given by its links, and sums along them."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .arrays import Array, Sparse


def adjacency(links: Array, size: int, weights: Array | None = None) -> Sparse:
    """The matrix with the weight, or 1, at (a, b) for each row (a, b) of the links."""
    if weights is None:
        weights = np.ones(len(links))
    return sparse.csr_array((weights, tuple(links.astype(np.int32).T)), shape=(size, size))


def incidence(
    links: Array, size: int, first: Array | float = 1, second: Array | float = -1
) -> Sparse:
    """The matrix with f -> first f(a) + second f(b) on each link (a, b)."""
    data = np.empty(links.shape)
    data[:, 0] = first
    data[:, 1] = second
    starts = np.arange(0, links.size + 1, 2, dtype=np.int32)
    return sparse.csr_array(
        (data.ravel(), links.astype(np.int32).ravel(), starts), (len(links), size)
    )


def components(links: Array, size: int) -> Array:
    """The number of the connected piece of each node."""
    return csgraph.connected_components(adjacency(links, size), directed=False)[1]


def busiest_tree(links: Array, size: int, traffic: Array) -> Array:
    """The mask of the links in a spanning forest of the largest traffic."""
    ranks = np.empty(len(traffic))
    ranks[np.argsort(-traffic)] = np.arange(1, len(traffic) + 1)
    tree = csgraph.minimum_spanning_tree(adjacency(links, size, ranks))
    return np.isin(ranks, tree.data)


class Forest:
    """This is a breadth-first spanning forest over links (a, b), which are sorted and have a < b.

    A root is its own `parent`. Every other node hangs on the link `link[node]`, and `sign[node]`
    is +1 if that link points away from the root.
    """

    def __init__(self, links: Array, size: int) -> None:
        self.links = links
        roots = np.unique(components(links, size), return_index=True)[1]
        # One more node, linked to each root, makes the forest a tree.
        joined = np.vstack([links, np.column_stack([roots, np.full(len(roots), size)])])
        parent = csgraph.breadth_first_order(adjacency(joined, size + 1), size, directed=False)[1]
        nodes = np.arange(size)
        self.parent = np.where(parent[:size] == size, nodes, parent[:size])
        self.sign = np.sign(nodes - self.parent)
        keys = np.minimum(nodes, self.parent) * size + np.maximum(nodes, self.parent)
        self.link = np.searchsorted(links[:, 0].astype(np.int64) * size + links[:, 1], keys)
        self.link[roots] = len(links)
        uses = np.bincount(self.link, minlength=len(links) + 1)[:-1]
        self.chords = np.flatnonzero(uses == 0)

    def from_root(self, values: Array, signed: bool = True) -> Array:
        """The sum of the links' values on the way from the root to each node."""
        total = np.append(values, 0)[self.link] * (self.sign if signed else 1)
        above = self.parent
        while (above != above[above]).any():  # pointer doubling: log(depth) passes
            total = total + total[above]
            above = above[above]
        return total

    def circulations(self, values: Array) -> Array:
        """The sum of the values round the cycle that each chord closes, along the chord."""
        potential = self.from_root(values)
        a, b = self.links[self.chords].T
        return values[self.chords] + potential[a] - potential[b]

    def is_gradient(self, values: Array, slack: Array) -> bool:
        """Do all circulations vanish, when each link's value is uncertain by its slack?"""
        gathered = self.from_root(slack, signed=False)
        allowed = slack[self.chords] + gathered[self.links[self.chords]].sum(axis=1)
        return bool((np.abs(self.circulations(values)) <= allowed).all())
