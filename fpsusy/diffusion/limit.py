"""Jump processes that converge to a diffusion: on a mesh's vertices, and on a lattice."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, require_memory, show_point
from ..jump.process import JumpProcess
from ..linalg.arrays import Array, frozen
from ..linalg.graph import Forest, components
from ..mesh.mesh import Mesh
from ..mesh.shapes import cell_counts
from ..mesh.topology import unique_rows
from ..mesh.voronoi import voronoi_weights
from .coefficients import Coefficients
from .lines import edge_ends, line_integrals
from .whitney import fitted_rates

STEEPEST = 600.0  # of 2A on a link; beyond it the slower rate would underflow and cut the link
SAME = 1e-9


def to_jump(coefficients: Coefficients, mesh: Mesh) -> JumpProcess:
    """Order 1 with diagonal masses: Voronoi weights on the links, volumes on the sites."""
    D = coefficients.diffusion(coefficients.probes(500))
    volumes = np.bincount(mesh.cells.ravel(), np.repeat(mesh._cell_volumes, mesh.dim + 1)) / (
        mesh.dim + 1
    )
    if mesh.dim == 1 or (mesh._grid and _is_diagonal(D)):
        links, (starts, ends) = mesh._topology.edges, edge_ends(mesh)
        along_axis = (starts != ends).sum(axis=1) == 1
        links, starts, ends = links[along_axis], starts[along_axis], ends[along_axis]
        widths = volumes[:, None] if mesh.dim == 1 else _dual_widths(mesh)
        volumes, axes = widths.prod(axis=1), (starts != ends).argmax(axis=1)
        areas = volumes[links[:, 0]] / widths[links[:, 0], axes]
        conductances = (
            _along(coefficients, starts, ends, axes) * areas / np.abs(ends - starts).sum(axis=1)
        )
    else:
        shape = _uniform_shape(D, mesh)
        links, weights = voronoi_weights(
            mesh, mesh.points @ np.linalg.inv(np.linalg.cholesky(shape)).T
        )
        starts, ends = mesh.points[links.T]
        size = np.einsum("...ii->...", coefficients.diffusion((starts + ends) / 2)) / np.trace(
            shape
        )
        conductances = weights * size
    forward, backward = fitted_rates(_affinities(coefficients, links, starts, ends, len(volumes)))
    rates = (
        conductances * forward / volumes[links[:, 0]],
        conductances * backward / volumes[links[:, 1]],
    )
    return _sited(links, *rates, mesh.points, volumes)


def _is_diagonal(D: Array) -> bool:
    return bool(np.abs(D * (1 - np.eye(D.shape[-1]))).max() <= SAME * D.max())


def _uniform_shape(D: Array, mesh: Mesh) -> Array:
    """The tensor of unit determinant of which D is everywhere a multiple."""
    shapes = D / np.einsum("nii->n", D)[:, None, None]
    if mesh.periodic or np.abs(shapes - shapes[0]).max() > SAME:
        raise InputError(
            "to_jump needs coordinates in which the diffusion tensor is isotropic, or else a box "
            "and a diagonal tensor; this tensor "
            + (
                "is not diagonal in a periodic box"
                if mesh.periodic
                else "changes its shape in space"
            )
            + ", so positive rates would converge to the wrong process. Use order=1"
        )
    return shapes[0] / np.linalg.det(shapes[0]) ** (1 / mesh.dim)


def _dual_widths(mesh: Mesh) -> Array:
    """(vertices, d): the sides of the box round each vertex of a grid."""
    widths = []
    for axis, line in enumerate(mesh._grid):
        steps = np.pad(np.diff(line), 1, "wrap" if mesh._periods[axis] else "constant")
        widths.append((steps[1:] + steps[:-1])[np.searchsorted(line, mesh.points[:, axis])] / 2)
    return np.transpose(widths)


def _along(coefficients: Coefficients, starts: Array, ends: Array, axes: Array) -> Array:
    """D_ii in the middle of each link along axis i."""
    D = np.einsum("nii->ni", coefficients.diffusion((starts + ends) / 2))
    return np.broadcast_to(D, starts.shape)[np.arange(len(axes)), axes]


def _affinities(
    coefficients: Coefficients, links: Array, starts: Array, ends: Array, size: int
) -> Array:
    """∫ 2A · dx along each link. At equilibrium no quadrature error is left as a circulation."""
    values = coefficients.boltzmann_part(ends) - coefficients.boltzmann_part(starts)
    if coefficients.has_rest:
        values += line_integrals(coefficients.rest, starts, ends, coefficients.noise)[0]
    if not coefficients.is_equilibrium:
        return values.clip(-STEEPEST, STEEPEST)
    phi = Forest(links, size).from_root(values)
    steps = np.diff(phi[links])[:, 0]
    return steps * min(1, STEEPEST / np.abs(steps).max(initial=1))


def _sited(
    links: Array, forward: Array, backward: Array, positions: Array, volumes: Array
) -> JumpProcess:
    edges = links.T.ravel(), links.T[::-1].ravel(), np.append(forward, backward)
    process = JumpProcess._of(edges, range(len(volumes)), "auto")
    states = process._operators.states
    states.positions, states.volumes = frozen(positions), frozen(volumes)
    return process


def lattice(coefficients: Coefficients, cells: Any) -> JumpProcess:
    """Rates D/h² · exp(±A_e) between the centres of the cells of a regular grid."""
    mesh, dim = coefficients.mesh, coefficients.dim
    if not _is_diagonal(coefficients.diffusion(coefficients.probes(500))):
        raise InputError(
            "a lattice of nearest neighbours cannot carry the off-diagonal entries "
            "of the diffusion "
            "tensor, and would converge to the wrong process; use to_jump() or order=1"
        )
    counts = cell_counts(cells, dim)
    if any(period and n < 3 for period, n in zip(mesh._periods, counts, strict=True)):
        raise InputError("a periodic axis needs at least three cells")
    require_memory(
        1500.0 * math.prod(counts), f"a lattice of {math.prod(counts):,} sites", "use fewer cells"
    )
    widths, sites = (
        np.ptp(mesh.bounds, axis=0) / counts,
        np.arange(math.prod(counts)).reshape(counts),
    )
    positions = mesh.bounds[0] + widths * (np.indices(counts).reshape(dim, -1).T + 0.5)
    inside = np.ones(sites.size, bool) if mesh._grid else mesh.contains(positions)
    found = []
    for axis in range(dim):
        pairs = np.stack([sites, np.roll(sites, -1, axis)], axis=-1)
        pairs = (pairs if mesh._periods[axis] else np.delete(pairs, -1, axis)).reshape(-1, 2)
        found.append(np.column_stack([pairs, np.full(len(pairs), axis)])[inside[pairs].all(axis=1)])
    links, axes = np.vstack(found)[:, :2], np.vstack(found)[:, 2]
    starts = positions[links[:, 0]]
    ends = starts + np.diag(widths)[axes]
    keep = np.ones(len(links), bool) if mesh._grid else mesh.contains((starts + ends) / 2)
    kept = _main_pieces(links[keep], inside, positions, mesh.pieces)
    keep &= kept[links[:, 0]]
    links, starts, ends, axes = (
        (np.cumsum(kept) - 1)[links[keep]],
        starts[keep],
        ends[keep],
        axes[keep],
    )
    wraps = (links[:, 0] > links[:, 1])[:, None]
    starts, ends = np.where(wraps, ends, starts), np.where(wraps, starts, ends)
    links, places = unique_rows(np.sort(links, axis=1))
    starts, ends, axes = (x[np.argsort(places)] for x in (starts, ends, axes))
    A = _affinities(coefficients, links, starts, ends, kept.sum()) / 2
    rates = _along(coefficients, starts, ends, axes) / widths[axes] ** 2
    return _sited(
        links,
        rates * np.exp(A),
        rates * np.exp(-A),
        positions[kept],
        np.full(kept.sum(), widths.prod()),
    )


def _main_pieces(links: Array, inside: Array, positions: Array, pieces: int) -> Array:
    """Drop the stray sites that a staircase wall cuts off; refuse a lattice that falls apart."""
    if not len(links):
        raise InputError("the lattice has no two neighbouring sites in the domain; use more cells")
    labels = components(links, len(inside))
    kept = np.isin(labels, np.argsort(-np.bincount(labels, inside))[:pieces]) & inside
    if kept.sum() < 0.95 * inside.sum():
        raise InputError(
            f"the lattice is too coarse for the domain, and falls apart near "
            f"{show_point(positions[(inside & ~kept).argmax()])}; use more cells"
        )
    return kept
