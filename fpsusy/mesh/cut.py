"""Cut a mesh along the zero sets of level functions, so that they become faces of cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from .faults import squeeze
from .geometry import (
    ALL,
    barycentric,
    barycentric_slopes,
    bulged,
    inverse,
    quadrature,
    reference_corners,
    reference_entities,
)
from .mesh import Mesh
from .topology import local_entities

Levels = Callable[[Array], Array]  # points (..., d) -> (..., functions)
SNAP = 1e-7  # of an edge: a crossing nearer than this to a vertex is taken to be at the vertex
MOST_ROUNDS = 80


@dataclass(frozen=True)
class Cut:
    """`values` holds the levels at the vertices of the cells before the cut, in which they are
    linear. `misfit` is how far the faces lie from the true surfaces, over those surfaces' size.
    """

    mesh: Mesh
    values: Array
    misfit: float

    def truths(self, mesh: Mesh) -> Array:
        """(cells, functions): where each level is positive, on the cut mesh or a refinement."""
        geometry = mesh._geometry
        return (geometry.corners.mean(axis=1)[:, None] @ self.values[geometry.patches])[:, 0] > 0


def cut(mesh: Mesh, levels: Levels, bend: float, most_cells: float) -> Cut:
    """Refine until each level departs from linear by at most `bend` of its range in a cell; bend
    the cells, so that it is linear to third order; then split the edges that it crosses.
    """
    for _ in range(MOST_ROUNDS):
        bends = _bends(mesh, levels)
        # The worst first, so that a small surface is resolved before the cells run out.
        coarse = bends > max(bend, min(0.7 * bends.max(), 0.3))
        if (
            not coarse.any()
            or len((finer := mesh._refined_at(coarse, longest_only=True)).cells) > most_cells
        ):
            break
        mesh = finer
    values = levels(mesh._geometry.vertices())
    values[np.abs(values) < SNAP * np.ptp(values, axis=1).min(axis=0)] = 0
    (shifts, slides), of_cell = (
        _straightening_moves(mesh, levels, values),
        mesh._topology.entities(1)[1],
    )
    least = 0.3 * squeeze(mesh._geometry)
    while (
        folded := squeeze(bent := bulged(mesh._geometry, shifts[of_cell], slides[of_cell])) < least
    ).any():
        shifts[of_cell[folded]] *= 0.7
        slides[of_cell[folded]] *= 0.7
    mesh = Mesh._of(mesh.cells, bent, mesh.boundaries, mesh._periods)
    for index in range(values.shape[2]):
        mesh = _split_at_zero(mesh, _at_corners(mesh, values)[..., index])
    return Cut(mesh, values, _misfit(mesh, levels, values))


def _at_corners(mesh: Mesh, values: Array) -> Array:
    return mesh._geometry.corners @ values[mesh._geometry.patches]


def _bends(mesh: Mesh, levels: Levels) -> Array:
    """In each cell that a zero set may cross, how far its level is from linear, over its range."""
    xi = np.vstack([reference_corners(mesh.dim), quadrature(mesh.dim, 4)[0]])
    values = levels(mesh._geometry.position(ALL, xi))
    bent = np.abs(values - barycentric(xi) @ values[:, : mesh.dim + 1]).max(axis=1)
    near = (values.min(axis=1) < bent) & (values.max(axis=1) > -bent)
    return (near * bent / np.maximum(np.ptp(values, axis=1), 1e-300)).max(axis=1)


def _slopes(levels: Levels, x: Array, step: Array) -> Array:
    """(points, functions, d)"""
    moves = step[:, None, None] * np.eye(x.shape[1])
    return (
        (levels(x[:, None] + moves) - levels(x[:, None] - moves)) / (2 * step[:, None, None])
    ).swapaxes(1, 2)


def _straightening_moves(mesh: Mesh, levels: Levels, values: Array) -> tuple[Array, Array]:
    """Move the middle of each edge of a crossed cell to where the levels have their mean. On a
    curved wall it may only slide along the edge.
    """
    topology, geometry = mesh._topology, mesh._geometry
    crossed = np.zeros((len(topology.edges), values.shape[2]), bool)
    np.logical_or.at(
        crossed,
        topology.entities(1)[1],
        ((values.min(axis=1) <= 0) & (values.max(axis=1) >= 0))[:, None],
    )
    edges = np.flatnonzero(crossed.any(axis=1))
    cells, local = (x[edges] for x in topology.owners(1))
    ends = np.array(local_entities(mesh.dim, 1))[local]
    wanted = values[cells[:, None], ends].mean(axis=1)
    start, lengths = geometry.midpoints()[cells, local], mesh._edge_lengths()[cells, local]
    (free, curved), shift = (x[edges] for x in _tangential(mesh)), np.zeros(start.shape)
    chords = np.diff(geometry.vertices()[cells[:, None], ends], axis=1)[:, 0] / lengths[:, None]
    free[curved] = chords[curved, :, None] * chords[curved, None]
    for _ in range(4 * bool(len(edges))):  # Newton, for the shortest move that stays on the walls
        slopes = _slopes(levels, start + shift, 1e-5 * lengths)
        sizes = np.maximum(np.linalg.norm(slopes, axis=2), 1e-300)
        normals = (slopes / sizes[..., None] * crossed[edges, :, None]) @ free
        misses = (wanted - levels(start + shift)) / sizes * crossed[edges]
        gram = normals @ normals.swapaxes(1, 2) + 1e-3 * np.eye(values.shape[2])
        shift += (np.linalg.solve(gram, misses[..., None]) * normals).sum(axis=1)
        shift *= np.minimum(1, 0.25 * lengths / np.maximum(np.linalg.norm(shift, axis=1), 1e-300))[
            :, None
        ]
    shifts, slides = np.zeros((len(topology.edges), mesh.dim)), np.zeros(len(topology.edges))
    shifts[edges], slides[edges] = (
        shift * ~curved[:, None],
        curved * (shift * chords).sum(axis=1) / lengths,
    )
    return shifts, slides


def _tangential(mesh: Mesh) -> tuple[Array, Array]:
    """For each edge, the projector onto moves along the walls, and whether one is curved."""
    topology, dim = mesh._topology, mesh.dim
    cells, facets = (x[topology.walls] for x in topology.owners(dim - 1))
    normal_parts, curved = (
        np.zeros((len(topology.edges), dim, dim)),
        np.zeros(len(topology.edges), bool),
    )
    if dim > 1:
        corners = reference_entities(dim, dim - 1)[facets]  # facet i faces corner i
        slopes = barycentric_slopes(dim)[facets, None, None]
        inset = 0.7 * corners + 0.3 * corners.mean(axis=1, keepdims=True)
        normals = (slopes @ inverse(mesh._geometry.jacobian(cells, inset)))[:, :, 0]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        for local, edge in enumerate(local_entities(dim, 1)):
            on = ~np.isin(facets, edge)
            edges = topology.entities(1)[1][cells[on], local]
            np.add.at(normal_parts, edges, normals[on, 0, :, None] * normals[on, :1])
            curved[edges[np.ptp(normals[on], axis=1).max(axis=1) > 1e-9]] = True
    sizes, axes = np.linalg.eigh(normal_parts)
    return (axes * (sizes < 1e-4)[:, None]) @ axes.swapaxes(1, 2), curved


def _split_at_zero(mesh: Mesh, values: Array) -> Mesh:
    cells, local = mesh._topology.owners(1)
    a, b = values[cells[:, None], np.array(local_entities(mesh.dim, 1))[local]].T
    edges = np.flatnonzero((a * b < 0) & (np.minimum(abs(a), abs(b)) > SNAP * abs(a - b)))
    fractions = a[edges] / (a - b)[edges]
    return mesh._split(
        edges, fractions, np.argsort(np.argsort(np.minimum(fractions, 1 - fractions)))
    )


def _misfit(mesh: Mesh, levels: Levels, values: Array) -> float:
    corners, dim, worst = _at_corners(mesh, values), mesh.dim, 0.0
    for index in range(values.shape[2]):
        own = corners[..., index]
        on = (
            np.abs(own)
            <= 10 * SNAP * np.ptp(values[..., index], axis=1)[mesh._geometry.patches, None]
        )
        if not len(cells := np.flatnonzero(on.sum(axis=1) == dim)):
            continue
        x = mesh._geometry.position(cells, (on[cells, None] / dim)[..., 1:])[:, 0]
        faces = mesh._geometry.vertices(cells)[on[cells]].reshape(len(cells), dim, dim)
        sides = faces[:, 1:] - faces[:, :1]
        areas = np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2))))
        slopes = _slopes(levels, x, np.full(len(x), 1e-7 * mesh._diameter))[:, index]
        distances = levels(x)[:, index] / np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
        size = np.linalg.norm(np.ptp(x, axis=0)) / 2 if len(x) > 2 else mesh._diameter
        worst = max(worst, float(areas @ np.abs(distances) / areas.sum() / size))
    return worst
