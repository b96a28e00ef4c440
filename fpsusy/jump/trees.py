"""The cycles that close a spanning tree, and currents that keep their digits over a barrier.

J p* is a difference of two flows. In a deep well those are far larger than the current, which is
then all round-off. So take the tree of the busiest links: each other link is the quietest of its
cycle, and has a good current; those of the tree follow, as the current has no divergence.
"""

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse
from ..linalg.graph import Forest, busiest_tree
from .network import Network

FLOW_ERROR = 1e-14  # relative: what the round-off in p* leaves in the flow along a link
FEW_DIGITS = 1e-10  # a current with a larger relative error is worth finding again
MOST_STEPS = 1e7  # in all the cycles of a tree: more would take seconds


def depths(forest: Forest) -> Array:
    return forest.from_root(np.ones(len(forest.links)), signed=False)


def closed_by(states: Network, forest: Forest, chords: Array) -> Sparse:
    """links × chords: the cycle that runs along each chord, and back through the forest."""
    depth = depths(forest)
    cycles = np.arange(len(chords))
    first, last = states.links[chords].T
    steps = [np.array([first, last, cycles])]
    while len(cycles):
        climbs = depth[last] >= depth[first]
        below = np.where(climbs, last, first)
        above = forest.parent[below]
        steps.append(np.where(climbs, [below, above, cycles], [above, below, cycles]))
        last = np.where(climbs, above, last)
        first = np.where(climbs, first, above)
        first, last, cycles = np.array([first, last, cycles])[:, first != last]
    a, b, columns = np.hstack(steps)
    links, senses = states.steps(a, b)
    shape = (len(states.links), len(chords))
    return sparse.csr_array((senses.astype(float), (links, columns)), shape)


def steady_current(states: Network, forward: Array, backward: Array) -> tuple[Array, Array]:
    """j* and its absolute error, from the steady flows along and against each link."""
    j = forward - backward
    errors = FLOW_ERROR * (forward + backward)
    if (errors <= FEW_DIGITS * np.abs(j)).all():
        return j, errors
    in_tree = busiest_tree(states.links, len(states), errors)
    chords = np.flatnonzero(~in_tree)
    forest = Forest(states.links[in_tree], len(states))
    if depths(forest)[states.links[chords]].sum() > MOST_STEPS:
        return j, errors
    cycles = closed_by(states, forest, chords)
    summed_errors = abs(cycles) @ errors[chords]
    is_better = summed_errors < errors
    return np.where(is_better, cycles @ j[chords], j), np.minimum(summed_errors, errors)


def onto_quiet_links(
    states: Network, traffic: Array, g: Array, slack: Array
) -> tuple[Array, Array]:
    """g - I ψ and ψ, such that nothing is left on the busiest tree. A circulation that is within
    the sum of the links' `slack` is round-off, and is dropped.
    """
    in_tree = busiest_tree(states.links, len(states), traffic)
    forest = Forest(states.links[in_tree], len(states))
    psi = -forest.from_root(g[in_tree])
    gathered = forest.from_root(slack[in_tree], signed=False)
    a, b = states.links.T
    rest = g - (psi[a] - psi[b])
    is_kept = ~in_tree & (np.abs(rest) > slack + gathered[a] + gathered[b])
    return np.where(is_kept, rest, 0), psi
