"""Move the weight of a current out of the wells, and onto seams that run along the barriers.

A steady current has no divergence, so taking a gradient from its weight changes no mean. Where the
weight has no curl, it can be removed altogether, up to a seam at which the potential jumps. The
mean then takes nothing from the wells, where the current is round-off, or merely circles.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..fem.forms import GRAD, table
from ..linalg.arrays import Array
from ..linalg.graph import Forest, busiest_tree
from ..mesh.geometry import barycentric, times
from ..mesh.topology import local_entities

if TYPE_CHECKING:
    from .gauged import GaugedOperators

ROUND_OFF = 1e-14  # of a potential, in each term of its gradient
ON_ENTITY = 1e-9  # a node with a larger barycentric coordinate belongs to that vertex too


def _cell_potentials(ops: "GaugedOperators", g: Array) -> Array:
    """(cells, nodes): in each cell by itself, the ψ that brings I ψ nearest to g."""
    rule = ops.rule
    slopes = table(ops.space, rule, GRAD).reshape(-1, ops.space.element.size)
    reference = times(rule.jacobian.swapaxes(2, 3), g).reshape(len(g), -1)
    others = np.linalg.lstsq(slopes[:, 1:], -reference.T, rcond=None)[0]
    return np.pad(others.T, ((0, 0), (1, 0)))


def _vertex_potential(whole: "GaugedOperators", local: Array, p: Array) -> Array:
    """Summed along the edges with the most probability, so that it jumps only on the others."""
    mesh = whole.mesh
    edges, of_cell = mesh.topology.entities(1)
    first, second = np.transpose(local_entities(mesh.dim, 1))
    rises = np.empty(len(edges))
    rises[of_cell] = local[:, second] - local[:, first]
    densities = np.empty(len(mesh.points))
    densities[mesh.cells] = np.abs(p[whole.space.dofs[:, : mesh.dim + 1]])
    in_tree = busiest_tree(edges, len(mesh.points), densities[edges].min(axis=1))
    return Forest(edges[in_tree], len(mesh.points)).from_root(rises[in_tree])


def onto_seams(whole: "GaugedOperators", g: Array, p: Array, noise: float) -> tuple[Array, Array]:
    """g - I ψ and ψ. The first is zero in each cell where no more than `noise` is left."""
    ops = whole.part
    g = g.reshape(*ops.rule.shape, -1)
    local = whole.on_all_cells(_cell_potentials(ops, g))
    # Each node counts from the first vertex of its edge or face, as it does in the next cell.
    anchors = (barycentric(ops.space.element.nodes) > ON_ENTITY).argmax(axis=1)
    local += _vertex_potential(whole, local, p)[whole.mesh.cells[:, anchors]] - local[:, anchors]
    dofs = whole.space.dofs.ravel()
    psi = np.bincount(dofs, local.ravel()) / np.bincount(dofs)
    rest = g - (whole.I @ psi).reshape(g.shape)
    steepest = ops.order**2 * np.abs(ops.rule.inverse).max(axis=(1, 2, 3))
    is_left = np.abs(rest).max(axis=(1, 2)) > noise + ROUND_OFF * steepest * np.abs(psi).max()
    return (rest * is_left[:, None, None]).ravel(), psi
