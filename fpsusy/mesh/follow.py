"""Meshes whose faces follow the zero sets of level functions.

The steps: refine until the vertices tell each surface's shape; split the edges at their roots; turn
the fragments into few, shapely cells; and bend those onto the surfaces.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import show_point
from ..linalg.arrays import Array
from .curving import SENSITIVITY, Curving
from .draft import Draft, cell_metrics
from .improve import halve, improve
from .mesh import Mesh
from .planes import Surfaces, crossings, with_grid_lines, with_points
from .resolve import cannot_follow, resolved
from .strata import on_seam
from .topology import Topology, find_rows, local_entities

SNAP = 1e-9  # of a cell: a vertex nearer than this to a surface is on it
RIDGE_SAMPLES = 32  # a narrower bite is too shallow to matter
BITE = 1e-3  # of the level's largest value on that ridge
DEGREES = (4, 6, 8, 10)  # each step gains about two digits
BEST_GAIN = 300.0  # of a step: a degree that would not do even so is left out
EVEN = 0.25  # a cell whose Jacobian falls below this share of its mean slows high orders down
FOLDED = 0.02  # and below this it is flattened, at the cost of the fit
ATTEMPTS = 8  # at finer cells where the surface is not met, or cells fold
MOST_GROWTH = 3  # of the cells, by those attempts; surfaces that touch would go on for ever
WORST = 0.03  # an attempt refines where the miss is at least this share of the largest
HOPELESS = 0.05  # a misfit beyond which no answer is worth giving
FLATTENED = 0.7  # of its bending is left to a folded cell at each try, so that little is lost
HALVED_SIZE = 0.6  # of an edge that is halved: its halves then fit, and the whole does not


@dataclass(frozen=True)
class Followed:
    """This is a mesh with `truths`, (cells, levels): where each level is positive."""

    mesh: Mesh
    truths: Array


def followed(mesh: Mesh, surfaces: Surfaces, accuracy: float, scale: float) -> Followed:
    """The mesh with faces on all the surfaces. Its `misfit` is below `accuracy`, if possible.

    `scale` multiplies the usual size of the cells at a curved surface.
    """
    mesh, sides = aligned(mesh, surfaces)
    if sides is not None:
        return Followed(mesh, surfaces.truths(sides))
    draft = cut_draft(mesh, surfaces)
    if not draft.loose.any() and not (draft.labels[mesh.dim - 1] >= draft.strata.count).any():
        return Followed(draft.mesh, surfaces.truths(draft.sides))
    draft.scale = scale
    draft.lasting = len(mesh.points)  # or else a refinement of the base could be undone
    mesh, draft = finished(draft, accuracy)
    return Followed(mesh, surfaces.truths(draft.sides[draft.labels[mesh.dim]]))


def aligned(mesh: Mesh, surfaces: Surfaces) -> tuple[Mesh, Array | None]:
    """The mesh with any new grid lines. If that follows every surface, also its cells' sides."""
    if mesh.grid_lines:
        mesh = with_grid_lines(mesh, surfaces)
    elif mesh.dim == 1:
        mesh = with_points(mesh, surfaces.places(0))
    if surfaces.are_across_axes and (mesh.grid_lines or mesh.dim == 1):
        return mesh, surfaces(mesh.geometry.vertices().mean(axis=1)) > 0
    # A mesh may have been made with these surfaces in it.
    dim = mesh.dim
    corners = np.eye(dim + 1, dim, -1)
    middles = corners[local_entities(dim, 1)].mean(axis=1)
    values = surfaces(mesh.geometry.position(slice(None), np.vstack([corners, middles])))
    signs = _signs(values)
    is_plain = surfaces.is_flat.all() and mesh.geometry.chart is None
    if is_plain and not ((signs > 0).any(axis=1) & (signs < 0).any(axis=1)).any():
        return mesh, signs.sum(axis=1) > 0
    return mesh, None


def _signs(values: Array) -> Array:
    return np.where(
        np.abs(values) > SNAP * np.ptp(values, axis=1, keepdims=True), np.sign(values), 0
    )


def cut_draft(mesh: Mesh, surfaces: Surfaces, walls_only: bool = False) -> Draft:
    """A draft that is cut along each surface, or only along its rim on the walls."""
    fine, ancestors = resolved(mesh, surfaces, walls_only)
    metrics = np.zeros((len(fine.points), mesh.dim, mesh.dim))
    np.add.at(metrics, fine.cells, cell_metrics(mesh)[ancestors, None])
    metrics /= np.bincount(fine.cells.ravel())[:, None, None]
    loose = np.zeros(len(fine.points), bool)
    loose[fine.cells[np.bincount(ancestors)[ancestors] > 1]] = True
    draft = Draft(fine, surfaces, metrics, loose)
    for column in range(len(surfaces.is_flat)):
        if walls_only:
            _cut_walls(draft, column)
        else:
            _cut_cells(draft, column)
    return draft


def _split_at_roots(draft: Draft, column: int, simplices: Callable[[], Array]) -> Array:
    """Split the edges of these simplices. Returns the side of the surface that each is then on."""

    def along(ends: Array) -> Callable[[Array], Array]:
        step = ends[:, 1:] - ends[:, :1]
        return lambda t: draft.surfaces(ends[:, :1] + t[..., None] * step)[..., column]

    if draft.dim == 3:
        _split_ridges_crossed_twice(draft, along(draft.corners(np.sort(draft.simplices[1]))))
    on_surface = np.zeros(len(draft.points), bool)
    for last in (False, False, True):  # the two sides of a seam may have different roots
        vertices = simplices()
        x = draft.corners(vertices)
        values = draft.surfaces(x)[..., column]
        scales = np.zeros(len(draft.points))
        np.maximum.at(scales, vertices, np.ptp(values, axis=1, keepdims=True))
        signs = np.sign(values) * (np.abs(values) > SNAP * scales[vertices]) * ~on_surface[vertices]
        local = np.array(local_entities(vertices.shape[1] - 1, 1))
        rows, edge = np.nonzero(signs[:, local].prod(axis=2) < 0)
        if last or not len(rows):
            break
        first = np.unique(draft.keys(vertices[rows[:, None], local[edge]]), return_index=True)[1]
        rows = rows[first, None]
        corners = local[edge[first]]
        corners = np.take_along_axis(corners, np.argsort(vertices[rows, corners]), 1)
        ends = x[rows, corners]
        fractions = crossings(along(ends), np.zeros(len(ends)), np.ones(len(ends)))
        priority = np.argsort(np.argsort(np.minimum(fractions, 1 - fractions), kind="stable"))
        draft.split(vertices[rows, corners], fractions, priority)
        in_seam = on_seam(ends, draft.mesh.vertex_bounds[0], draft.mesh.periods)
        on_surface = np.append(on_surface, ~in_seam)
    total = signs.sum(axis=1)
    centres = draft.surfaces(x.mean(axis=1))[:, column]
    return np.where(total == 0, centres, total) > 0


def _split_ridges_crossed_twice(draft: Draft, along: Callable[[Array], Array]) -> None:
    """A surface that takes a small bite out of a ridge has no vertex to show for it."""
    ridges = np.sort(draft.simplices[1])
    if not len(ridges):
        return
    t = np.linspace(0, 1, RIDGE_SAMPLES + 1)
    values = along(np.tile(t, (len(ridges), 1)))
    side = np.sign(values[:, :1] + values[:, -1:])
    depths = -side * values
    bitten = (values[:, 0] * values[:, -1] > 0) & (depths.max(axis=1) > BITE * -depths.min(axis=1))
    bitten &= draft.labels[1] < draft.strata.count
    rows = np.flatnonzero(bitten & ~draft.is_curved(ridges))
    rows = rows[np.argsort(draft.keys(ridges[rows]))]
    draft.split(ridges[rows], t[depths[rows].argmax(axis=1)], np.arange(len(rows)))


def _borders(draft: Draft, simplices: Array, sides: Array) -> Array:
    """The facets of these simplices that have some of them on each side of a surface."""
    dim = simplices.shape[1] - 1
    facets = simplices[:, local_entities(dim, dim - 1)]
    inside = facets[sides].reshape(-1, dim)
    found = inside[np.isin(draft.keys(inside), draft.keys(facets[~sides]))]
    # A condition that is not periodic jumps at the seam, which is marked already.
    return found[~on_seam(draft.corners(found), draft.mesh.vertex_bounds[0], draft.mesh.periods)]


def _cut_cells(draft: Draft, column: int) -> None:
    sides = _split_at_roots(draft, column, lambda: draft.cells)
    rows = draft.labels[draft.dim]
    draft.parents = draft.parents[rows]
    draft.sides = draft.sides[rows]
    draft.sides[:, column] = sides
    draft.replace(draft.dim, draft.cells, np.arange(len(rows)))
    _mark(draft, _borders(draft, draft.cells, sides), column)


def _cut_walls(draft: Draft, column: int) -> None:
    sides = _split_at_roots(draft, column, lambda: walls(draft))
    _mark(draft, _borders(draft, walls(draft), sides), column)


def _mark(draft: Draft, simplices: Array, column: int) -> None:
    draft.mark(simplices, column)
    draft.loose[simplices] = True


def walls(draft: Draft) -> Array:
    topology = Topology(np.sort(draft.cells))
    return topology.facets[topology.walls]


def finished(draft: Draft, accuracy: float) -> tuple[Mesh, Draft]:
    """The curved mesh of a draft that has been cut, and the draft with the same cells."""
    draft.compact()
    improve(draft)
    most = MOST_GROWTH * len(draft.cells)
    best = None
    least = np.inf
    for attempt in range(ATTEMPTS):
        last = attempt == ATTEMPTS - 1 or len(draft.cells) > most
        curving = Curving(draft)
        misfit, coarse = _bend(curving, accuracy, last and best is None)
        if np.isfinite(misfit):
            if misfit > least:
                break
            best = curving
            least = misfit
        if last or not len(coarse):
            break
        draft = draft.copy()
        _refine(draft, coarse)
    assert best is not None
    folded = best.evenness() < FOLDED
    if folded.any():
        while folded.any():
            best.flatten(folded, FLATTENED)
            folded = best.evenness() < FOLDED
        least = best.misfit()[0]
    if least > HOPELESS:
        place = show_point(best.draft.points[best.topology.edges[best.misfit()[1].argmax(), 0]])
        raise cannot_follow(place, "it is not smooth there, or it touches another")
    mesh = _assembled(best.draft, best)
    mesh.misfit += least
    return mesh, best.draft


def _bend(curving: Curving, accuracy: float, last: bool) -> tuple[float, Array]:
    """Raise the degree until the misfit is small. Returns it, and the edges that are too long."""
    edges = curving.topology.edges
    if curving.is_straight:
        return 0.0, edges[:0]
    hoped = 0.0
    for degree in DEGREES:
        hoped /= BEST_GAIN
        if hoped > accuracy and degree < DEGREES[-1]:
            continue
        curving.raise_degree(degree)
        if degree == DEGREES[0] and not last:
            uneven = curving.topology.entities(1)[1][curving.evenness() < EVEN]
            if len(uneven):
                lengths = curving.draft.lengths(edges)[uneven]
                longest = uneven[np.arange(len(uneven)), lengths.argmax(axis=1)]
                return np.inf, edges[np.unique(longest)]
        misfit, misses = curving.misfit()
        if misfit <= accuracy:
            return misfit, edges[:0]
        hoped = misfit
    return misfit, edges[misses > max(accuracy / SENSITIVITY, WORST * misses.max())]


def _refine(draft: Draft, edges: Array) -> None:
    """Halve these edges, and keep the halves from being joined again."""
    np.minimum.at(draft.sizes, edges.ravel(), np.repeat(HALVED_SIZE * draft.lengths(edges), 2))
    draft.loose[draft.cells[np.isin(draft.cells, edges).any(axis=1)]] = True
    halve(draft, edges)
    improve(draft)


def _assembled(draft: Draft, curving: Curving) -> Mesh:
    topology = curving.topology
    facets = np.sort(draft.simplices[draft.dim - 1])
    labels = draft.labels[draft.dim - 1]
    numbers = find_rows(topology.facets, facets)
    torn = topology.cells_per_facet != 2
    torn[numbers] = topology.cells_per_facet[numbers] > 2
    if torn.any() or (numbers < 0).any():
        vertex = np.append(topology.facets[torn], facets[numbers < 0])[0]
        raise cannot_follow(show_point(draft.points[vertex]), "it touches another")
    own = labels < draft.strata.count
    names = draft.strata.names[labels[own]].T
    boundaries = {
        name: facets[own][members]
        for name, members in zip(draft.mesh.boundaries, names, strict=True)
        if members.any()
    }
    parents = draft.parents[draft.labels[draft.dim]]
    return draft.mesh.derived(topology.cells, curving.geometry(), boundaries, parents)
