"""The jump process between the centres of the cells of a regular grid."""

import math

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError, show_point
from ...fem.integrals.surfaces import wall_rule
from ...jump.process import JumpProcess
from ...linalg.arrays import Array
from ...linalg.graph import components
from ...memory import require_memory
from ...mesh.mesh import Mesh
from ...mesh.shapes import cell_counts
from ...mesh.topology import unique_rows
from ...model.lines import line_integrals
from ...model.model import Model
from ...model.walls import Wall, facets_of
from .chain import chain, is_diagonal, loss_rates, require_a_chain
from .links import STEEPEST, Links, affinities, tamed, wrapped
from .selling import selling

BYTES_PER_SITE = 1500.0  # at the peak, with the line integrals of a force in three dimensions
WALL_SAMPLES = 16  # for each spacing, on a link near a wall: a thinner gap may be jumped
LEAST_KEPT = 0.95  # of the sites: a staircase wall cuts off fewer than the rest
WALL_SPACING = 0.5  # of the lattice's: the width of the parts of a wall that go to one site
NEAREST_WALL = 0.05  # of the spacing: a site that is nearer to a wall is taken to be so far


class _Grid:
    """A grid is the centres of equal cells that fill the bounding box of a mesh."""

    def __init__(self, mesh: Mesh, cells: object) -> None:
        self.mesh = mesh
        self.counts = np.array(cell_counts(cells, mesh.dim))
        self.wraps = mesh.periods > 0
        if (self.counts[self.wraps] < 3).any():
            raise InputError("a periodic axis needs at least three cells")
        size = math.prod(self.counts.tolist())
        require_memory(BYTES_PER_SITE * size, f"a lattice of {size:,} sites", "use fewer cells")
        self.widths = np.ptp(mesh.bounds, axis=0) / self.counts
        self.indices = np.indices(tuple(self.counts)).reshape(mesh.dim, -1).T
        self.positions = mesh.bounds[0] + self.widths * (self.indices + 0.5)
        self.is_box = bool(mesh.grid_lines)
        # The mesh's cell at each site, or -1; in a box it does not matter which.
        self.cells = np.zeros(size, int) if self.is_box else mesh.search(self.positions)[0]
        self.inside = self.cells >= 0

    def neighbours(self, offset: Array) -> Array:
        """(m, 2): the sites in the domain that are this many cells apart."""
        targets = self.indices + offset
        within = (self.wraps | ((targets >= 0) & (targets < self.counts))).all(axis=1)
        numbers = np.ravel_multi_index(tuple(targets[within].T), tuple(self.counts), "wrap")
        sites = np.column_stack([np.flatnonzero(within), numbers])
        return sites[self.inside[sites].all(axis=1)]

    def links(self, sites: Array, offsets: Array) -> Links:
        starts = self.positions[sites[:, 0]]
        return Links(sites, starts, starts + offsets * self.widths)


def lattice(model: Model, cells: object) -> JumpProcess:
    """Rates D/h² · exp(±A) between the centres of a grid's cells, so many along each axis.

    A tensor that is not diagonal is split into weights along longer lattice vectors too.

    >>> import fpsusy as fp
    >>> lattice(Model(fp.box(0, 1), diffusion=2), 3).rates.toarray().round(9).tolist()
    [[0.0, 18.0, 0.0], [18.0, 0.0, 18.0], [0.0, 18.0, 0.0]]
    """
    require_a_chain(model, "a lattice")
    grid = _Grid(model.mesh, cells)
    if not grid.inside.any():
        raise InputError("the lattice has no site in the domain; use more cells")
    D = model.diffusion(grid.positions[grid.inside])
    sites, offsets, weights = _along_axes(grid) if is_diagonal(D) else _along_vectors(grid, D)
    links = grid.links(sites, offsets)
    used = _stay_inside(grid, links)
    kept = _main_pieces(grid, sites[used])
    used &= kept[sites[:, 0]]
    links = Links((np.cumsum(kept) - 1)[sites[used]], links.starts[used], links.ends[used])
    weights = weights[used] * _harmonic_means(model, links) if is_diagonal(D) else weights[used]
    positions = grid.positions[kept]
    values = affinities(model, links.starts, links.ends)
    A = tamed(model, links.sites, values, len(positions)) / 2
    rates = (weights * np.exp(A), weights * np.exp(-A))
    losses = _losses(model, grid, positions) if model.is_open else None
    return chain(links.sites, rates, losses, positions, np.full(len(positions), grid.widths.prod()))


def _along_axes(grid: _Grid) -> tuple[Array, Array, Array]:
    """Nearest neighbours, their offsets, and 1/h²."""
    offsets = np.eye(grid.mesh.dim, dtype=int)
    sites = [grid.neighbours(offset) for offset in offsets]
    axes = np.repeat(np.arange(len(offsets)), [len(part) for part in sites])
    return np.vstack(sites), offsets[axes], grid.widths[axes] ** -2.0


def _harmonic_means(model: Model, links: Links) -> Array:
    """Of D_ii along each link on axis i: its parts are resistances in series."""
    sides = links.ends - links.starts
    if model.is_uniform:
        return np.diag(model.spread.constant)[np.abs(sides).argmax(axis=1)]

    def inverses(x: Array) -> Array:
        return 1 / np.einsum("...ii->...i", model.diffusion(wrapped(model.mesh, x)))

    # In units of a typical resistance, since `line_integrals` expects numbers near 1.
    unit = np.median(np.abs((inverses(links.at(0.5)) * sides).sum(axis=1)))
    resistances = line_integrals(
        lambda x: inverses(x) / unit, links.starts, links.ends, model.noise
    )
    return sides.sum(axis=1) / (unit * resistances[0])


def _along_vectors(grid: _Grid, D: Array) -> tuple[Array, Array, Array]:
    """Pairs of sites, their offsets, and the mean of Selling's weights at their two ends.

    A weight is continuous in D, and falls to zero before its vector is replaced by another.
    """
    weights, vectors = selling(D / np.outer(grid.widths, grid.widths))
    reach = np.abs(vectors).max()
    offsets, places = unique_rows(vectors[weights > 0] + reach)
    offsets -= reach
    too_long = (np.abs(offsets) > 1) & (2 * np.abs(offsets) >= grid.counts)
    if too_long.any():
        raise InputError(
            f"this diffusion tensor needs links that are {show_point(offsets[too_long.any(1)][0])} "
            "cells long, which is half the lattice or more; use more cells, or to_jump()"
        )
    owners = np.nonzero(weights > 0)[0]
    positive = weights[weights > 0]
    parts = []
    for number, offset in enumerate(offsets):
        at_sites = np.zeros(len(grid.inside))
        mine = places == number
        at_sites[grid.inside] = np.bincount(owners[mine], positive[mine], len(weights))
        sites = grid.neighbours(offset)
        means = at_sites[sites].mean(axis=1)
        sites = sites[means > 0]
        parts.append((sites, np.broadcast_to(offset, (len(sites), len(offset))), means[means > 0]))
    sites, offsets, means = map(np.concatenate, zip(*parts, strict=True))
    return sites, offsets, means


def _stay_inside(grid: _Grid, links: Links) -> Array:
    """Whether each link keeps clear of the walls."""
    mesh = grid.mesh
    if grid.is_box or not len(mesh.topology.walls) or not len(links.sites):
        return np.ones(len(links.sites), bool)
    cells = grid.cells[links.sites]
    stays = np.diff(mesh.topology.pieces[cells])[:, 0] == 0
    at_wall = mesh.geometry.vertices(np.flatnonzero(mesh.topology.on_wall.any(axis=1)))
    centres = at_wall.mean(axis=1)
    longest = np.linalg.norm(links.ends - links.starts, axis=1).max()
    reach = np.linalg.norm(at_wall - centres[:, None], axis=2).max() + longest
    near = np.isfinite(KDTree(centres).query(grid.positions, distance_upper_bound=reach)[0])
    rows = np.flatnonzero(stays & near[links.sites].any(axis=1) & (cells[:, 0] != cells[:, 1]))
    samples = WALL_SAMPLES * round((np.abs(links.ends - links.starts) / grid.widths).max())
    for fraction in np.arange(1, samples) / samples:
        stays[rows] &= mesh.search(links[rows].at(fraction))[0] >= 0
    return stays


def _main_pieces(grid: _Grid, sites: Array) -> Array:
    """Drop the stray sites that a staircase wall cuts off; refuse a lattice that falls apart."""
    if not len(sites):
        raise InputError("the lattice has no two neighbouring sites in the domain; use more cells")
    labels = components(sites, len(grid.inside))
    largest = np.argsort(-np.bincount(labels, grid.inside))[: grid.mesh.pieces]
    kept = np.isin(labels, largest) & grid.inside
    if kept.sum() < LEAST_KEPT * grid.inside.sum():
        stray = grid.positions[(grid.inside & ~kept).argmax()]
        raise InputError(
            f"the lattice is too coarse for the domain, and falls apart near {show_point(stray)}; "
            "use more cells"
        )
    return kept


def _losses(model: Model, grid: _Grid, positions: Array) -> Array:
    """The rate at which each site loses probability, to the sink and through the walls."""
    losses = loss_rates(model.sink, positions) if model.sink else np.zeros(len(positions))
    tree = KDTree(positions)
    for name, wall in model.walls.items():
        x, normals, areas = _wall_parts(grid, name)
        sites = tree.query(x)[1]
        spacings = np.linalg.norm(normals * grid.widths, axis=1)
        depths = np.maximum(((x - positions[sites]) * normals).sum(axis=1), NEAREST_WALL * spacings)
        speeds = _exit_speeds(model, wall, positions[sites], x, normals, depths)
        losses = losses + np.bincount(sites, speeds * areas, len(positions)) / grid.widths.prod()
    return losses


def _exit_speeds(
    model: Model, wall: Wall, starts: Array, x: Array, normals: Array, depths: Array
) -> Array:
    """j·n at points x of a wall, over the density at the sites `starts`.

    The way to the wall is a short link, in series with the wall's own reactivity.
    """
    D = model.diffusion((starts + x) / 2)
    conductances = (normals[:, None] @ D @ normals[..., None])[:, 0, 0] / depths
    A = affinities(model, starts, x).clip(-STEEPEST, STEEPEST) / 2
    if wall.reactivity is None:
        return conductances * np.exp(A)
    kappa = loss_rates(wall.reactivity, x)
    return conductances * np.exp(A) * kappa / (kappa + conductances * np.exp(-A))


def _wall_parts(grid: _Grid, name: str) -> tuple[Array, Array, Array]:
    """Points on a boundary, their outward normals, and the true area that each stands for."""
    mesh = grid.mesh
    facets = facets_of(mesh, name)
    if (mesh.topology.cells_per_facet[facets] > 1).any():
        raise InputError(
            f"the boundary {name!r} lies inside the domain, where a lattice has no sites on it; "
            "use to_jump()"
        )
    on_side = mesh.points[mesh.topology.facets[mesh.topology.walls]][:, :, None] == mesh.bounds
    for side, axis in np.ndindex(2, mesh.dim):
        whole_side = mesh.topology.walls[on_side[:, :, side, axis].all(axis=1)]
        if grid.is_box and np.array_equal(np.sort(facets), whole_side):  # it is the cells' faces
            x = grid.positions[grid.indices[:, axis] == side * (grid.counts[axis] - 1)]
            x[:, axis] = mesh.bounds[side, axis]
            normals = np.tile((2 * side - 1) * np.eye(mesh.dim)[axis], (len(x), 1))
            return x, normals, np.full(len(x), grid.widths.prod() / grid.widths[axis])
    group = wall_rule(mesh, mesh.boundaries[name], 1, WALL_SPACING * grid.widths.min())
    assert group.directions is not None
    return group.x[:, 0], group.directions[:, 0], group.weights[:, 0]
