"""Domains and boundaries that are written down as conditions."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from ..errors import InputError
from ..expressions.condition import Condition, Given, condition_on
from ..linalg.arrays import Array
from .draft import Draft
from .follow import aligned, cut_draft, finished, walls
from .geometry import Geometry, reference_entities
from .mesh import Mesh
from .planes import Surfaces
from .ridge_grids import even_between_planes, ready_for_layers
from .strata import named_facets
from .topology import find_rows

FIT = 3e-9  # the misfit of a new wall: below any tolerance that a curved domain can reach
# Of a shape's cells in each direction, if they are ours to choose: the surface adds its own.
COARSER = {1: 1.0, 2: 0.5, 3: 0.6}
# The same in a box that stays a grid. In 3D the layers at its edges make most of the cells.
COARSER_GRID = {1: 1.0, 2: 0.5, 3: 0.45}
TRIAL_POINTS = 8  # at which a condition is first called, to see that it is one


def carved(mesh: Mesh, given: Given, name: str, parameters: Mapping[str, float]) -> Mesh:
    """The part of a mesh in which a condition holds; see `Mesh.where`."""
    if not isinstance(name, str) or not name:
        raise InputError(f"the name of the new wall must be a string, not {name!r}")
    condition = _condition(mesh, "the condition", given, parameters)
    surfaces = Surfaces(condition.levels, mesh)

    def holds(centres: Array, sides: Array) -> Array:
        kept = condition.holds(centres, surfaces.truths(sides))
        if not kept.any():
            raise InputError(f"the condition {_shown(given)} leaves nothing of the domain")
        return kept

    start, sides = aligned(_coarser(mesh, surfaces), surfaces)
    if sides is not None:
        if start.grid_lines and start.dim > 1:
            start = ready_for_layers(start, surfaces, np.zeros((2, mesh.dim), bool))
            start, sides = aligned(start, surfaces)
        assert sides is not None
        kept = holds(start.geometry.vertices().mean(axis=1), sides)
        return mesh if kept.all() else _part(start, kept, name)
    draft = cut_draft(start, surfaces)
    kept = holds(draft.corners(draft.cells).mean(axis=1), draft.sides)
    if kept.all():
        return mesh
    was_wall = np.zeros(len(draft.is_flat), bool)
    marks = draft.keys(draft.simplices[mesh.dim - 1])
    was_wall[draft.labels[mesh.dim - 1][np.isin(marks, draft.keys(walls(draft)))]] = True
    draft.keep_cells(kept)
    _unmark_inner_surfaces(draft)
    result, draft = finished(draft, FIT)
    old = np.sort(draft.simplices[mesh.dim - 1][was_wall[draft.labels[mesh.dim - 1]]])
    return _with_new_wall(result, old, name)


def _condition(mesh: Mesh, name: str, given: Given, parameters: Mapping[str, float]) -> Condition:
    if mesh.unbounded.any():
        raise InputError("an unbounded box cannot be cut or given patches; give it finite sides")
    return condition_on(name, given, np.resize(mesh.points, (TRIAL_POINTS, mesh.dim)), parameters)


def _shown(given: Given) -> str:
    return repr(given) if isinstance(given, str) else getattr(given, "__name__", "given")


def _coarser(mesh: Mesh, surfaces: Surfaces) -> Mesh:
    if mesh.recipe is None or not mesh.is_free:
        return mesh
    if mesh.grid_lines and surfaces.are_across_axes:
        return even_between_planes(mesh, surfaces, COARSER_GRID[mesh.dim])
    return mesh.recipe.remake(COARSER[mesh.dim])


def _unmark_inner_surfaces(draft: Draft) -> None:
    """The surface of a comparison matters only where it is the wall."""
    dim = draft.dim - 1
    facets = draft.simplices[dim]
    labels = draft.labels[dim]
    needed = (labels < draft.strata.count) | np.isin(draft.keys(facets), draft.keys(walls(draft)))
    draft.replace(dim, facets[needed], labels[needed])


def _part(mesh: Mesh, kept: Array, name: str) -> Mesh:
    """Some of the cells, as they are."""
    topology = mesh.topology
    number = np.cumsum(np.bincount(mesh.cells[kept].ravel(), minlength=len(mesh.points)) > 0) - 1
    remains = kept[topology.neighbours].any(axis=1)
    boundaries = {
        known: number[topology.facets[members & remains]]
        for known, members in zip(mesh.boundaries, named_facets(mesh).T, strict=True)
        if (members & remains).any()
    }
    old = mesh.geometry
    geometry = Geometry(old.corners[kept], old.patches[kept], old.chart)
    part = mesh.derived(number[mesh.cells[kept]], geometry, boundaries, np.flatnonzero(kept))
    old_walls = topology.facets[(topology.cells_per_facet == 1) & remains]
    return _with_new_wall(part, number[old_walls], name)


def _with_new_wall(mesh: Mesh, old_walls: Array, name: str) -> Mesh:
    topology = mesh.topology
    is_new = topology.cells_per_facet == 1
    is_new[find_rows(topology.facets, old_walls)] = False
    before = mesh.named_facets.get(name, topology.facets[:0])
    if is_new.any():
        mesh.named_facets[name] = np.unique(np.vstack([before, topology.facets[is_new]]), axis=0)
    return mesh


def with_patch(mesh: Mesh, name: str, given: Given, parameters: Mapping[str, float]) -> Mesh:
    """The mesh with a patch of its wall named; see `Mesh.named`."""
    if name in mesh.boundaries:
        raise InputError(f"the mesh has a boundary {name!r} already; choose another name")
    condition = _condition(mesh, f"the condition for {name!r}", given, parameters)
    surfaces = Surfaces(condition.levels, mesh)
    result, sides = aligned(_coarser(mesh, surfaces), surfaces)
    if sides is None:
        draft = cut_draft(result, surfaces, walls_only=True)
        has_rim = (draft.labels[mesh.dim - 2] >= draft.strata.count).any()
        result = finished(draft, FIT)[0] if has_rim else mesh
    elif result.grid_lines and result.dim > 1:
        x = result.points[_patch(result, condition, mesh.points)]
        on_side = (x[:, :, None] == result.vertex_bounds).all(axis=1)
        result = ready_for_layers(result, surfaces, on_side.any(axis=0) & (mesh.periods == 0))
    patch = _patch(result, condition, mesh.points)
    if not len(patch):
        raise InputError(f"the condition {_shown(given)} for {name!r} holds on no part of the wall")
    result = copy(result)
    result.recipe = None  # which would make the shape again without the patch
    others = {known: f[find_rows(patch, f) < 0] for known, f in result.named_facets.items()}
    result.named_facets = {known: f for known, f in others.items() if len(f)} | {name: patch}
    return result


def _patch(mesh: Mesh, condition: Condition, probes: Array) -> Array:
    """The facets of the wall at whose centres the condition holds."""
    topology = mesh.topology
    cells, local = (x[topology.walls] for x in topology.owners(mesh.dim - 1))
    middles = reference_entities(mesh.dim, mesh.dim - 1).mean(axis=1)[local, None]
    centres = mesh.geometry.position(cells, middles)[:, 0]
    return topology.facets[topology.walls[condition.holds_on_wall(centres, probes)]]
