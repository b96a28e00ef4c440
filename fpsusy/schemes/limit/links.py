"""The links between the sites of a jump model, and the affinity along each."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ...linalg.arrays import Array
from ...linalg.graph import Forest, adjacency
from ...mesh.mesh import Mesh
from ...mesh.topology import unique_rows
from ...model.lines import line_integrals
from ...model.model import Model

STEEPEST = 600.0  # of 2A on a link; beyond it the slower rate would underflow and cut the link
MOST_ROOTS = 20  # each new root of the sums gains sixteen digits, and a number has 308


@dataclass(frozen=True)
class Links:
    """Links are m straight segments between sites. An end may lie beyond a periodic seam."""

    sites: Array  # (m, 2)
    starts: Array  # (m, d)
    ends: Array  # (m, d)

    def __getitem__(self, rows: Array) -> "Links":
        return Links(self.sites[rows], self.starts[rows], self.ends[rows])

    def at(self, fraction: float) -> Array:
        return self.starts + fraction * (self.ends - self.starts)


def wrapped(mesh: Mesh, x: Array) -> Array:
    """The periodic images within the domain; a coefficient may hold only there."""
    if not mesh.periodic:
        return x
    lower, upper = mesh.vertex_bounds
    beyond = (mesh.periods > 0) & ((x < lower) | (x > upper))
    return np.where(beyond, lower + (x - lower) % (upper - lower), x)


def affinities(model: Model, starts: Array, ends: Array) -> Array:
    """∫ 2A · dx along each segment, with the jumps of the density that it crosses."""
    mesh = model.mesh
    images = wrapped(mesh, ends)
    values = model.boltzmann_part(images) - model.boltzmann_part(starts)
    if model.has_boltzmann_part and mesh.periodic:
        # A potential may be tilted, so at a seam within one region its step is no jump.
        rows = np.flatnonzero((images != ends).any(axis=1))
        rows = rows[_in_same_regions(mesh, starts[rows], images[rows])]
        if len(rows):
            values[rows] = line_integrals(
                lambda x: model.boltzmann_gradient(wrapped(mesh, x)),
                starts[rows],
                ends[rows],
                model.noise,
            )[0]
    if model.has_rest:
        rest = line_integrals(lambda x: model.rest(wrapped(mesh, x)), starts, ends, model.noise)
        values = values + rest[0]
    return values


def _in_same_regions(mesh: Mesh, first: Array, second: Array) -> Array:
    cells = [mesh.locate(points, nearest=True)[0] for points in (first, second)]
    same = np.ones(len(first), bool)
    for members in mesh.regions.values():
        same &= np.isin(cells[0], members) == np.isin(cells[1], members)
    return same


def tamed(model: Model, sites: Array, values: Array, size: int) -> Array:
    """The affinities of the links `sites`, (m, 2), with none steeper than rates can hold.

    At equilibrium they are the steps of a potential, so that neither the quadrature nor the
    taming leaves a circulation.
    """
    if not model.is_equilibrium:
        return values.clip(-STEEPEST, STEEPEST)
    pairs, places = unique_rows(np.sort(sites, axis=1))
    steps = np.empty(len(pairs))
    steps[places] = np.where(sites[:, 0] < sites[:, 1], values, -values)
    if np.abs(steps).max() <= STEEPEST:
        phi = Forest(pairs, size).from_root(steps)
    else:
        phi = -_without_cliffs(pairs, _heights(pairs, steps, size))
    return phi[sites[:, 1]] - phi[sites[:, 0]]


def _heights(pairs: Array, steps: Array, size: int) -> Array:
    """-φ above its lowest value in each connected piece.

    The sums start there and follow the gentlest links, or the round-off of a cliff would swamp
    the steps in the wells.
    """
    ranks = np.argsort(np.argsort(np.abs(steps))) + 1.0
    tree = csgraph.minimum_spanning_tree(adjacency(pairs, size, ranks))
    chosen = np.isin(ranks, tree.data)
    order = np.arange(size)  # a piece's root is its first site
    for _ in range(MOST_ROOTS):
        numbers = np.argsort(order)
        ends = numbers[pairs[chosen]]
        links, places = unique_rows(np.sort(ends, axis=1))
        rises = np.empty(len(links))
        rises[places] = np.where(ends[:, 0] < ends[:, 1], -steps[chosen], steps[chosen])
        heights = Forest(links, size).from_root(rises)[numbers]
        if heights.min() > -STEEPEST:
            break
        order = np.argsort(heights, kind="stable")
    return heights - heights.min()


def _without_cliffs(pairs: Array, heights: Array) -> Array:
    """The highest landscape below `heights` in which no link is steeper than STEEPEST.

    It differs only at sites whose probability is below exp(-STEEPEST) of another's.
    """
    size = len(heights)
    to_each = np.column_stack([np.full(size, size), np.arange(size)])
    links = np.vstack([pairs, pairs[:, ::-1], to_each])
    lengths = np.append(np.full(2 * len(pairs), STEEPEST), heights + 1)  # a zero is no link
    return csgraph.dijkstra(adjacency(links, size + 1, lengths), indices=size)[:size] - 1
