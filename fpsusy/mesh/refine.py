"""Finer meshes, which keep the curvature, the boundaries, the regions and the data."""

from typing import TYPE_CHECKING

import numpy as np

from ..linalg.arrays import Array
from .bisect import bisect
from .geometry import Geometry
from .uniform import TIED_DIGITS, shortest_diagonals, subdivided

if TYPE_CHECKING:
    from .mesh import Mesh


def everywhere(mesh: "Mesh") -> "Mesh":
    """The mesh with every edge halved."""
    old = mesh.geometry
    middles = mesh.topology.edges, len(mesh.points)
    order = np.arange(len(mesh.cells))[:, None], shortest_diagonals(old.vertices())
    cells, corners, parents = subdivided(mesh.cells[order], old.corners[order], *middles)
    boundaries = {
        name: subdivided(facets, np.empty((*facets.shape, 0)), *middles)[0]
        for name, facets in mesh.boundaries.items()
    }
    geometry = Geometry(corners, old.patches[parents], old.chart)
    return mesh.derived(cells, geometry, boundaries, parents)


def log_lengths(mesh: "Mesh") -> Array:
    """Of the edges. They are rounded, so that no tie is broken by round-off or by the units."""
    edges, of_cell = mesh.topology.entities(1)
    lengths = np.empty(len(edges))
    lengths[of_cell] = mesh.edge_lengths()
    return np.log(lengths / lengths.max()).round(TIED_DIGITS)


def edge_ranks(mesh: "Mesh") -> Array:
    """By length, and then by number."""
    return np.argsort(np.argsort(log_lengths(mesh), kind="stable"))


def edges_to_halve(mesh: "Mesh", marked: Array, longest_only: bool) -> Array:
    """Those of the marked cells, and the longest edge of every cell that is split."""
    edges, of_cell = mesh.topology.entities(1)
    longest = of_cell[np.arange(len(of_cell)), edge_ranks(mesh)[of_cell].argmax(axis=1)]
    split = np.zeros(len(edges), bool)
    needed = (longest if longest_only else of_cell)[marked]
    while not split[needed].all():
        split[needed] = True
        needed = longest[split[of_cell].any(axis=1)]
    return np.flatnonzero(split)


def split_edges(
    mesh: "Mesh", edges: Array, fractions: Array, priority: Array
) -> tuple["Mesh", Array]:
    """The mesh with a vertex on each of these edges, and the parent of each of its cells.

    The new vertices are numbered after the old ones, in the order of their edges.
    """
    old = mesh.geometry
    cuts = mesh.topology.edges[edges], fractions, priority, len(mesh.points)
    cells, corners, parents = bisect(mesh.cells, old.corners, *cuts)
    boundaries = {
        name: bisect(facets, np.empty((*facets.shape, 0)), *cuts)[0]
        for name, facets in mesh.boundaries.items()
    }
    geometry = Geometry(corners, old.patches[parents], old.chart)
    return mesh.derived(cells, geometry, boundaries, parents), parents
