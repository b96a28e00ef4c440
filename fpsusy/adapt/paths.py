"""The mesh before any solve, graded along the easiest paths between the wells and the exits.

A rare flux is set by the highest barriers on its way. If the floor of a steep cell hides one, all
orders agree on a flux that is too large.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..fem.facets import facet_numbers
from ..fem.space import Lagrange
from ..linalg.arrays import Array
from ..linalg.graph import adjacency, busiest_tree
from ..mesh.geometry import ALL
from ..schemes.gauge import Gauge
from . import tuning
from .grading import steepest_edges
from .places import Exits, Place
from .refining import halved

TIE = 1e-3  # two cells agree on φ at a node to this, even where it is a line integral


def _exits(gauge: Gauge, places: Sequence[Place]) -> Iterator[Array]:
    """For each way out or in, and each cell, the logarithm of roughly how busy it is there."""
    mesh = gauge.mesh
    owners = mesh.topology.owners(mesh.dim - 1)[0]
    exits = Exits.of(gauge.model, places)
    for name in exits.boundaries:
        facets = facet_numbers(mesh, name)
        heights = np.full(len(mesh.cells), -np.inf)
        heights[owners[facets]] = gauge.at_vertices[mesh.topology.facets[facets]].max(axis=1)
        yield heights
    for name in exits.regions:
        is_inside = np.isin(np.arange(len(mesh.cells)), mesh.regions[name])
        yield np.where(is_inside, gauge.at_nodes.max(axis=1), -np.inf)
    x = mesh.geometry.position(ALL, gauge.nodes)
    for function in exits.functions:
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = gauge.at_nodes + np.log(np.abs(1.0 * function.unchecked(x)))
        yield np.fmax.reduce(heights, axis=1, initial=-np.inf)


def _has_summit(gauge: Gauge) -> Array:
    """The cells whose highest node is the highest of all the cells that share it."""
    dofs = Lagrange(gauge.mesh, gauge.node_degree).dofs
    tops = gauge.at_nodes.max(axis=1)
    round_about = np.full(dofs.max() + 1, -np.inf)
    np.maximum.at(round_about, dofs, tops[:, None])
    highest = dofs[np.arange(len(dofs)), gauge.at_nodes.argmax(axis=1)]
    return round_about[highest] <= tops + TIE


class Paths(NamedTuple):
    """These are masks of the cells on the paths, and of those that could hide a barrier from
    them. The paths go down to a `depth`.
    """

    cells: Array
    hiding: Array
    depth: float


def easiest_paths(gauge: Gauge, places: Sequence[Place]) -> Paths:
    """They join the wells and the exits by the least descent. Only the faces between cells count
    for that, so a cell that may hold a barrier is chosen, and can be looked into.
    """
    topology = gauge.mesh.topology
    tops = gauge.at_nodes.max(axis=1)
    is_inner = topology.cells_per_facet > 1
    links, facets = np.unique(topology.neighbours[is_inner], axis=0, return_index=True)
    passes = gauge.at_vertices[topology.facets[is_inner][facets]].max(axis=1)
    in_tree = busiest_tree(links, len(tops), passes)
    tree = adjacency(links[in_tree], len(tops))
    parents = csgraph.breadth_first_order(tree, tops.argmax(), directed=False)[1]
    is_well = _has_summit(gauge) & (tops > tops.max() - tuning.HIGHEST_PASS)
    lowest = np.where(is_well, tops, np.inf)  # to which a path descends in each cell
    for heights in _exits(gauge, places):
        if heights.max() > tops.max() - tuning.HIGHEST_PASS:
            lowest[heights.argmax()] = min(lowest[heights.argmax()], heights.max())
    is_on = np.zeros(len(tops), bool)
    front = np.flatnonzero(lowest < np.inf)
    while len(front):
        is_on[front] = True
        front = parents[front]
        front = np.unique(front[(front >= 0) & ~is_on[front.clip(0)]])
    is_used = in_tree & is_on[links].all(axis=1)
    np.minimum.at(lowest, links[is_used], passes[is_used, None])
    along = gauge.profiles
    has_dip = (along.min(axis=2) < np.minimum(along[..., 0], along[..., -1]) - 1).any(axis=1)
    descends = has_dip | (tops - lowest > tuning.TAIL_SPAN / 2)
    hiding = is_on & descends & (gauge.spans > tuning.TAIL_SPAN)
    return Paths(is_on, hiding, float((gauge.well_tops - lowest).max()))


def graded_on_paths(gauge: Gauge, places: Sequence[Place], most_cells: int) -> Gauge:
    """Refine until no cell hides a barrier, as far as the cells allow."""
    for _ in range(tuning.MOST_ROUNDS):
        if gauge.spans.max() <= tuning.TAIL_SPAN:
            break
        hiding = easiest_paths(gauge, places).hiding
        if not hiding.any():
            break
        finer = halved(gauge.mesh, steepest_edges(gauge, hiding))
        if len(finer.cells) > most_cells:
            break
        gauge = gauge.on(finer)
    return gauge


def rare_region(gauge: Gauge, places: Sequence[Place]) -> Array | None:
    """The box, (2, d), round the paths of a passage over a high barrier, if the tails are too steep
    to follow. The time that is spent outside it hardly counts.
    """
    if not (places and gauge.is_exact and gauge.spans.max() > tuning.STEEP):
        return None
    paths = easiest_paths(gauge, places)
    if paths.depth < tuning.HIGH_PASS:
        return None
    corners = gauge.mesh.geometry.vertices()[paths.cells]
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
