"""How singular a solution is at each ridge of a mesh: an edge in 3D, a vertex in 2D.

In a wedge of angle ω it varies as r^λ, with λ = π/ω between like walls, and π/2ω between a held
and a reflecting one. That is smooth only if λ is a whole number.
"""

import numpy as np

from ..linalg.arrays import Array
from ..linalg.graph import components
from .geometry import barycentric_slopes, inverse, reference_entities
from .mesh import Mesh
from .topology import find_rows, local_entities

RIGHT = 0.02  # of a right angle: an interface within this of one meets a wall smoothly
JUNCTION = 2 / 3  # λ where interfaces meet; it is that of a corner of a very good conductor


def exponents(mesh: Mesh, held: Array, materials: Array) -> tuple[Array, Array]:
    """The ridges that walls, held facets or interfaces meet in, and λ for each wedge there.

    `held` is a mask of facets, and `materials` has a number for each cell. A ridge comes once for
    each of its wedges. Cells with all their facets held are inside a target, and do not count.
    """
    dim = mesh.dim
    topology = mesh.topology
    facets_of = topology.entities(dim - 1)[1]
    ridges_of = topology.entities(dim - 2)[1]
    is_end = held | (topology.cells_per_facet == 1)
    is_interface = ~is_end & (np.ptp(materials[topology.neighbours], axis=1) > 0)
    beside = _corners_beside(dim)
    special = np.zeros(ridges_of.max() + 1, bool)
    special[ridges_of[(is_end | is_interface)[facets_of[:, beside]].any(axis=2)]] = True
    cells, local = np.nonzero(special[ridges_of] & ~held[facets_of].all(axis=1, keepdims=True))
    if not len(cells):
        return np.zeros(0, int), np.zeros(0)
    ridges = ridges_of[cells, local]
    facets = facets_of[cells[:, None], beside[local]]
    angles = _angles(mesh, cells, local, beside[local])

    wedge = _joined(ridges, facets, ~is_end)
    openings = np.bincount(wedge, angles)
    held_ends = np.bincount(wedge, held[facets].sum(axis=1))
    is_closed = np.bincount(wedge, is_end[facets].sum(axis=1)) == 0
    powers = np.where(held_ends == 1, np.pi / 2, np.pi) / openings
    powers[is_closed] = 1

    # Within a wedge, interfaces are harmless if reflections in its walls make them one plane.
    sector = _joined(ridges, facets, ~is_end & ~is_interface)
    wedge_of = np.zeros(sector.max() + 1, int)
    wedge_of[sector] = wedge
    sectors = np.bincount(wedge_of)
    plain = np.where(is_closed, np.pi, np.pi / 2)[wedge_of]
    skew = np.zeros(len(powers))
    np.maximum.at(skew, wedge_of, np.bincount(sector, angles) / plain)
    square = np.abs(skew - 1) < RIGHT
    square &= np.abs(openings - np.where(is_closed, 2 * np.pi, np.pi)) < RIGHT * np.pi
    worst = np.where(sectors > 2, np.minimum(1 / skew, JUNCTION), 1 / skew)
    mixed = (sectors > 1) & ~(square & (sectors == 2))
    is_smooth = np.abs(powers - powers.round()) < RIGHT
    powers[mixed] = np.where(is_smooth, worst, np.minimum(powers, worst))[mixed]
    ridge_of = np.zeros(len(powers), int)
    ridge_of[wedge] = ridges
    return ridge_of, powers


def edges_facing(mesh: Mesh, ridges: Array, angle: float) -> Array:
    """The edges that face one of these ridges, (n, d - 1), in a cell that opens wider than this."""
    entities, ridges_of = mesh.topology.entities(mesh.dim - 2)
    cells, local = np.nonzero(np.isin(ridges_of, find_rows(entities, ridges)))
    opposite = _corners_beside(mesh.dim)[local]
    wide = _angles(mesh, cells, local, opposite) > angle
    return np.unique(find_rows(mesh.topology.edges, mesh.cells[cells[:, None], opposite][wide]))


def _corners_beside(dim: int) -> Array:
    """The two corners that each ridge of a cell lacks. It lies in the facets that face them."""
    return np.array([sorted({*range(dim + 1)} - {*r}) for r in local_entities(dim, dim - 2)])


def _angles(mesh: Mesh, cells: Array, local: Array, facets: Array) -> Array:
    """The angle between two facets of each cell, at the middle of their ridge."""
    xi = reference_entities(mesh.dim, mesh.dim - 2).mean(axis=1)[local, None]
    normals = (
        barycentric_slopes(mesh.dim)[facets] @ inverse(mesh.geometry.jacobian(cells, xi))[:, 0]
    )
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    return np.arccos(np.clip(-(normals[:, 0] * normals[:, 1]).sum(axis=1), -1, 1))


def _joined(ridges: Array, facets: Array, is_open: Array) -> Array:
    """Groups of (cell, ridge) pairs, which are joined round their ridge through open facets."""
    rows, side = np.nonzero(is_open[facets])
    keys = ridges[rows].astype(np.int64) * len(is_open) + facets[rows, side]
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    return components(rows[order][twins[:, None] + (0, 1)], len(ridges))
