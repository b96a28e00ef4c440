"""The jump process on the vertices of a mesh."""

import numpy as np
from scipy.special import exprel

from ...errors import InputError
from ...fem.integrals.surfaces import wall_rule
from ...jump.process import JumpProcess
from ...linalg.arrays import Array
from ...mesh.geometry import ALL, barycentric, reference_entities
from ...mesh.mesh import Mesh
from ...mesh.topology import find_rows
from ...mesh.unroll import unrolled
from ...mesh.voronoi import voronoi_weights
from ...model.lines import edge_ends
from ...model.model import Model
from .chain import SAME, chain, is_diagonal, loss_rates, require_a_chain
from .links import Links, affinities, tamed

INSET = 1e-9  # of the way from an edge to the centre of a cell, where D has that cell's value
WALL_DEGREE = 2  # of the rule that shares a reactive wall out among its vertices


def to_jump(model: Model, mesh: Mesh) -> JumpProcess:
    """Order 1 with diagonal masses: Voronoi weights on the links, volumes on the sites.

    `mesh` is the model's own, or a refinement. Its vertices are the states, in their order,
    except for those on absorbing walls.

    >>> import fpsusy as fp
    >>> model = Model(fp.box(0, 1, cells=2))
    >>> to_jump(model, model.mesh).rates.toarray().round(9).tolist()
    [[0.0, 8.0, 0.0], [4.0, 0.0, 4.0], [0.0, 8.0, 0.0]]
    """
    require_a_chain(model, "to_jump")
    if model.has_jumps:
        raise InputError(
            "to_jump has sites on the surfaces between regions, where this density jumps and so "
            "has two values; use lattice"
        )
    if not model.is_regular_on_walls:
        raise InputError(
            "to_jump has sites on the walls, where this A = D⁻¹F/2 is infinite; use lattice"
        )
    D = _on_edges(model, mesh)
    at_centres = model.diffusion(mesh.geometry.position(ALL, _centre(mesh)))[:, 0]
    if mesh.dim == 1 or (mesh.grid_lines and is_diagonal(D) and is_diagonal(at_centres)):
        links, conductances, volumes = _along_axes(mesh, D)
    else:
        links, conductances = _across_voronoi_faces(model, mesh, D, at_centres)
        volumes = _lumped_volumes(mesh)
    values = affinities(model, links.starts, links.ends)
    steps = tamed(model, links.sites, values, len(volumes))
    # These are A exp(±A) / sinh A. On a tamed link the faster rate keeps the speed of the drift.
    faster = conductances / exprel(-np.maximum(np.abs(values), np.abs(steps)))
    rates = (
        faster * np.exp(np.minimum(steps, 0)) / volumes[links.sites[:, 0]],
        faster * np.exp(np.minimum(-steps, 0)) / volumes[links.sites[:, 1]],
    )
    if not model.is_open:
        return chain(links.sites, rates, None, mesh.points, volumes)
    losses, kept = _losses(model, mesh, volumes)
    numbers = np.where(kept, np.cumsum(kept) - 1, kept.sum())
    return chain(numbers[links.sites], rates, losses[kept], mesh.points[kept], volumes[kept])


def _centre(mesh: Mesh) -> Array:
    return np.full((1, mesh.dim), 1 / (mesh.dim + 1))


def _lumped_volumes(mesh: Mesh) -> Array:
    corners = mesh.dim + 1
    return np.bincount(mesh.cells.ravel(), np.repeat(mesh.cell_volumes, corners)) / corners


def _on_edges(model: Model, mesh: Mesh) -> Array:
    """D in the middle of each edge. Where it jumps there, the cells conduct side by side."""
    starts, ends = edge_ends(mesh)
    function = model.spread.function
    if model.is_uniform or (function.is_smooth and not function.is_piecewise):
        return model.diffusion((starts + ends) / 2)
    edges = mesh.topology.entities(1)[1]
    middles = reference_entities(mesh.dim, 1).mean(axis=1)
    D = model.diffusion(mesh.geometry.position(ALL, middles + INSET * (_centre(mesh) - middles)))
    totals = np.zeros((len(starts), mesh.dim, mesh.dim))
    np.add.at(totals, edges, D * mesh.cell_volumes[:, None, None, None])
    volumes = np.bincount(edges.ravel(), np.repeat(mesh.cell_volumes, edges.shape[1]))
    return totals / volumes[:, None, None]


def _along_axes(mesh: Mesh, D: Array) -> tuple[Links, Array, Array]:
    """The edges of a grid that follow its axes, their conductances, and the vertices' volumes."""
    edges = Links(mesh.topology.edges, *edge_ends(mesh))
    rows = np.flatnonzero((edges.starts != edges.ends).sum(axis=1) == 1)
    links = edges[rows]
    axes = (links.starts != links.ends).argmax(axis=1)
    widths = _lumped_volumes(mesh)[:, None] if mesh.dim == 1 else _dual_widths(mesh)
    volumes = widths.prod(axis=1)
    areas = volumes[links.sites[:, 0]] / widths[links.sites[:, 0], axes]
    lengths = np.abs(links.ends - links.starts).sum(axis=1)
    along = np.broadcast_to(np.einsum("nii->ni", D), edges.starts.shape)[rows, axes]
    return links, along * areas / lengths, volumes


def _dual_widths(mesh: Mesh) -> Array:
    """(vertices, d): the sides of the box round each vertex of a grid."""
    widths = []
    for axis, line in enumerate(mesh.grid_lines):
        steps = np.pad(np.diff(line), 1, "wrap" if mesh.periods[axis] else "constant")
        widths.append((steps[1:] + steps[:-1])[np.searchsorted(line, mesh.points[:, axis])] / 2)
    return np.transpose(widths)


def _across_voronoi_faces(
    model: Model, mesh: Mesh, on_edges: Array, at_centres: Array
) -> tuple[Links, Array]:
    """Links and conductances, from Voronoi's cells in coordinates that make D isotropic.

    A periodic mesh is cut open for this, and the halves of a cell on a seam are joined again.
    """
    shape = at_centres[0] / np.linalg.det(at_centres[0]) ** (1 / mesh.dim)
    _sizes(at_centres, shape)
    flat, originals = unrolled(mesh)
    pairs, weights = voronoi_weights(flat, flat.points @ np.linalg.inv(np.linalg.cholesky(shape)).T)
    links = Links(originals[pairs], *flat.points[pairs.T])
    sizes = np.broadcast_to(_sizes(model.diffusion(links.at(0.5)), shape), len(pairs)).copy()
    edges = find_rows(mesh.topology.edges, links.sites)
    of_edges = np.broadcast_to(_sizes(on_edges, shape), len(mesh.topology.edges))
    sizes[edges >= 0] = of_edges[edges[edges >= 0]]
    return links, weights * sizes


def _sizes(D: Array, shape: Array) -> Array:
    """The multiple of `shape` that each tensor is."""
    sizes = np.einsum("nii->n", D) / np.trace(shape)
    roots = np.sqrt(np.diag(shape))
    if (np.abs(D / sizes[:, None, None] - shape) > SAME * np.outer(roots, roots)).any():
        raise InputError(
            "to_jump needs coordinates in which the diffusion tensor is isotropic, or else a box "
            "and a diagonal tensor; this tensor changes its shape in space, so positive rates "
            "would converge to the wrong process. Use lattice, or order=1"
        )
    return sizes


def _losses(model: Model, mesh: Mesh, volumes: Array) -> tuple[Array, Array]:
    """The rate at which each vertex loses probability, and whether it is off absorbing walls."""
    losses = np.zeros(len(volumes))
    if model.sink:  # a sink may jump between cells, so each gives its corners its own value
        corners = reference_entities(mesh.dim, 0)[:, 0]
        x = mesh.geometry.position(ALL, corners + INSET * (_centre(mesh) - corners))
        shares = loss_rates(model.sink, x) * mesh.cell_volumes[:, None] / (mesh.dim + 1)
        losses += np.bincount(mesh.cells.ravel(), shares.ravel()) / _lumped_volumes(mesh)
    kept = np.ones(len(volumes), bool)
    for name, wall in model.walls.items():
        if wall.reactivity is None:
            kept[mesh.boundaries[name]] = False
            continue
        group = wall_rule(mesh, mesh.boundaries[name], WALL_DEGREE)
        flows = group.weights * loss_rates(wall.reactivity, group.x)
        shares = (flows[..., None] * barycentric(group.xi).clip(0)).sum(axis=1)
        losses += np.bincount(mesh.cells[group.cells].ravel(), shares.ravel(), len(kept)) / volumes
    if not kept.any():
        raise InputError("every vertex of the mesh is on an absorbing wall; use more cells")
    return losses, kept
