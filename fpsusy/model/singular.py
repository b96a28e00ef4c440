"""Where D is singular or the force is infinite, and whether the problem is then well posed."""

from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, show_point
from ..functions.probes import probes
from ..linalg.arrays import Array
from ..mesh.geometry import barycentric, determinant
from ..mesh.mesh import Mesh
from .noise import Noise, correlations
from .walls import approach, facets_of, true_walls

if TYPE_CHECKING:
    from .transport import Transport

DEPENDENT = 1e-12  # the determinant of D with a unit diagonal: below it, D is singular
NEAR = 1e-3  # of the way from a wall to the centre of its cell
# From there to the wall. A true zero or pole is met to round-off, and gives about 1e-12.
VANISHING = 1e-9
TANGENT = 1e-9  # relative: a drift with so small a normal part runs along the wall
PROBES = 500  # points at which D is tested, besides the vertices
STENCIL = 5  # points on each axis in a step of the search: so it can halve its reach
SEARCHED_CELLS = 16  # those with the least D, in which a zero is looked for
HALVINGS = 36  # of the search: it ends well above the round-off of the coordinates
STILL_FALLING = 1e-2  # over the search's second half; sqrt|x| falls by 2e-3


def is_regular(D: Array) -> Array:
    """Whether each of the tensors (..., d, d) is positive definite."""
    with np.errstate(invalid="ignore"):
        return determinant(correlations(D)) > DEPENDENT


def wall_vertices(mesh: Mesh, facets: Array) -> Array:
    """For each vertex, whether one of these facets has it."""
    marked = np.zeros(len(mesh.points), bool)
    marked[mesh.topology.facets[facets]] = True
    return marked


def is_regular_inside(noise: Noise, mesh: Mesh) -> bool:
    """Whether D is positive definite everywhere but on the walls."""
    if noise.is_uniform:
        return bool(is_regular(noise.constant))
    inner = mesh.points[~wall_vertices(mesh, true_walls(mesh))]
    D = noise.unchecked(np.vstack([probes(mesh, PROBES), inner]))
    if not is_regular(D[np.isfinite(D).all(axis=(1, 2))]).all():
        return False
    if noise.function.is_flat:
        centres = mesh.geometry.position(slice(None), np.full((1, mesh.dim), 1 / (mesh.dim + 1)))
        return bool(is_regular(noise(centres)).all())
    return not _has_inner_zero(noise, mesh)


def _has_inner_zero(noise: Noise, mesh: Mesh) -> bool:
    """Zoom in on the least determinant in some cells. A zero of x² lies between any probes."""
    dim = mesh.dim

    def sizes(cells: Array, xi: Array) -> Array:
        D = noise.unchecked(mesh.geometry.position(cells, xi))
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(determinant(D)), nan=np.inf)

    best = np.full((len(mesh.cells), 1, dim), 1 / (dim + 1))
    order = np.argsort(sizes(np.arange(len(mesh.cells)), best)[:, 0])
    at_wall = wall_vertices(mesh, true_walls(mesh))[mesh.cells]
    # Cells at a wall where D vanishes would otherwise take all the places.
    away = order[~at_wall[order].any(axis=1)]
    cells = np.union1d(order[:SEARCHED_CELLS], away[:SEARCHED_CELLS])
    best = best[cells]
    stencil = np.array(list(product(np.linspace(-1, 1, STENCIL), repeat=dim)))
    highest = []
    for halving in range(HALVINGS):
        weights = barycentric(best + stencil / 2 ** (halving + 1)).clip(0)
        xi = weights[..., 1:] / weights.sum(axis=-1, keepdims=True)
        found = sizes(cells, xi)
        best = np.take_along_axis(xi, found.argmin(axis=1)[:, None, None], 1)
        highest.append(found.max(axis=1))
    is_zero = highest[-1] < STILL_FALLING * highest[HALVINGS // 2]
    from_inner_corners = (barycentric(best[:, 0]) * ~at_wall[cells]).sum(axis=1)
    is_inside = (from_inner_corners > NEAR) | (barycentric(best[:, 0]).min(axis=1) > NEAR)
    return bool((is_zero & is_inside).any())


def _across(D: Array, normals: Array) -> Array:
    """n·Dn, from D (facets, q, depths, d, d) and normals (facets, q, d)."""
    return np.einsum("fqi,fqkij,fqj->fqk", normals, D, normals)


def singular_facets(model: "Transport") -> Array:
    """The wall facets on which n·Dn vanishes though it does not nearby, or F is not finite."""
    facets = true_walls(model.mesh)
    if not len(facets) or all(function.is_uniform for function in model.transport_functions):
        return facets[:0]
    points, normals = approach(model.mesh, facets, [0, NEAR, 1])
    across = _across(model.spread.unchecked(points), normals)
    with np.errstate(all="ignore"):
        sizes = np.abs(model.unchecked_force(points)).max(axis=-1)
        is_infinite = ~(VANISHING * sizes[..., 0] <= sizes[..., 1:].max(axis=-1))
        is_infinite &= sizes[..., 1:].any(axis=-1) | ~np.isfinite(sizes[..., 0])
        vanishes = ~(across[..., 0] > VANISHING * across[..., 1]) & (across[..., 1] > 0)
    vanishes &= is_regular(model.spread.unchecked(points[:, :, 2]))
    return facets[(vanishes | is_infinite).all(axis=1)]


def is_regular_on_walls(model: "Transport") -> bool:
    """Whether A is finite on the walls too, their corners included."""
    if len(model.singular_facets):
        return False
    mesh = model.mesh
    if model.is_uniform or not len(mesh.topology.walls):
        return True
    on_walls = wall_vertices(mesh, mesh.topology.walls)
    D = model.spread.unchecked(mesh.points[on_walls])
    inner = model.spread.unchecked(inset_vertices(mesh)[on_walls])
    with np.errstate(all="ignore"):
        falls = np.einsum("nii->ni", D) <= VANISHING * np.einsum("nii->ni", inner)
    return bool(is_regular(D).all() and not falls.any())


def inset_vertices(mesh: Mesh) -> Array:
    """The mesh's points, with those on the walls moved a little into one of their cells."""
    dim = mesh.dim
    moved = np.flatnonzero(wall_vertices(mesh, mesh.topology.walls))
    cells, local = (owner[moved] for owner in mesh.topology.owners(0))
    corners = np.eye(dim + 1, dim, -1)[local]
    xi = np.stack([corners, corners + NEAR * (1 / (dim + 1) - corners)], axis=1)
    points = mesh.points.copy()
    points[moved] += np.diff(mesh.geometry.position(cells, xi), axis=1)[:, 0]
    return points


def require_well_posed(model: "Transport", absorbing: Iterable[str]) -> None:
    """Refuse a drift into a wall that has no noise across it, unless that wall absorbs."""
    mesh = model.mesh
    facets = np.setdiff1d(true_walls(mesh), model.singular_facets)
    for name in absorbing:
        facets = np.setdiff1d(facets, facets_of(mesh, name))
    if model.has_affinity or not len(facets):
        return
    points, normals = approach(mesh, facets, [0, NEAR, 1])
    D = model.spread.unchecked(points)
    sizes = np.einsum("fqi,fqkij,fqj->fqk", np.abs(normals), np.abs(D), np.abs(normals))
    floor = DEPENDENT**2 * np.abs(D).max(axis=(-1, -2))  # a normal has round-off on other axes
    is_silent = (_across(D, normals) <= DEPENDENT * sizes + floor)[..., 1:].all(axis=-1)
    force = model.unchecked_force(points)
    outward = np.einsum("fqi,fqi->fq", force[:, :, 0], normals)
    piles_up = is_silent & (outward > TANGENT * np.abs(force).max(axis=(-1, -2)))
    if not piles_up.any():
        return
    facet, place = np.argwhere(piles_up)[0]
    names = [name for name in mesh.boundaries if facets[facet] in facets_of(mesh, name)]
    wall = f"the wall {names[0]!r}" if names else "the wall"
    raise InputError(
        f"the drift runs into {wall} at {show_point(points[facet, place, 0])}, and there is no "
        "noise across it, so it cannot reflect and the problem has no solution; make that side "
        "unbounded (inf), periodic or absorbing, or add noise across it"
    )
