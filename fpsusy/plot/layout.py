"""Which states of a chain are drawn, and where."""

import heapq

import numpy as np
from scipy.sparse import csgraph

from ..linalg.arrays import Array
from ..linalg.graph import adjacency

MOST_STATES = 32  # of a larger chain, only a part is drawn
NEARLY_COMPLETE = 0.7  # with this share of all possible links, a circle is the clearest layout
SWEEPS = 200  # after which the states of such a small graph have stopped moving


def likeliest(links: Array, weights: Array) -> Array:
    """All states of a small chain; of a large one, the heaviest and its heavy neighbourhood."""
    if len(weights) <= MOST_STATES:
        return np.arange(len(weights))
    graph = adjacency(np.vstack([links, links[:, ::-1]]), len(weights))
    costs = -np.log(np.maximum(np.nan_to_num(weights), 1e-300))
    chosen = set[int]()
    frontier = [(0.0, 0, int(weights.argmax()))]
    while frontier and len(chosen) < MOST_STATES:
        _, steps, state = heapq.heappop(frontier)
        if state not in chosen:
            chosen.add(state)
            for other in graph.indices[graph.indptr[state] : graph.indptr[state + 1]].tolist():
                # Each step away counts as a factor of e, which keeps the picture compact.
                heapq.heappush(frontier, (costs[other] + steps, steps + 1, other))
    return np.array(sorted(chosen))


def on_circle(ranks: Array) -> Array:
    angles = 2 * np.pi * ranks / len(ranks)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def spread_out(ends: Array, count: int) -> Array:
    """Places (count, 2) by stress majorisation, from the classical scaling of the distances."""
    circle = on_circle(np.arange(count))
    if len(ends) >= NEARLY_COMPLETE * count * (count - 1) / 2:
        return circle
    distances = csgraph.shortest_path(adjacency(ends, count), directed=False, unweighted=True)
    distances = np.minimum(distances, distances[np.isfinite(distances)].max() + 1)
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    x = axes[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0))
    x += 0.05 * circle  # which parts states that have the same neighbours
    pulls = 1 / (distances + np.eye(count)) ** 2 - np.eye(count)
    inverse = np.linalg.pinv(np.diag(pulls.sum(axis=1)) - pulls)
    for _ in range(SWEEPS):
        pushes = pulls * distances / np.maximum(np.linalg.norm(x[:, None] - x, axis=2), 1e-9)
        x = inverse @ (np.diag(pushes.sum(axis=1)) - pushes) @ x
    x = x @ np.linalg.svd(x, full_matrices=False)[2].T  # the long way across
    return x / np.abs(x).max()
