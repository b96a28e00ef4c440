"""Walls on which D vanishes or the force is infinite: there p goes as a power of the distance."""

from typing import NamedTuple

import numpy as np

from ..core.solution import Question
from ..errors import InputError, show_point
from ..expressions.condition import Condition
from ..linalg.arrays import Array
from ..mesh.geometry import inverse
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..model.walls import approach, facets_of

DEPTHS = [1e-7, 1e-5]  # of the way to the centre of the wall's cell
INTEGRABLE = -1 + 1e-3  # the least power, with room for the error of a finite depth
WHOLE = 1e-3  # a power so near to a whole number leaves the density smooth
LAYERS = {1: 8, 2: 4, 3: 2}  # of the first mesh, at a wall with any other power
LAYER_RATIO = 0.25
RIM = 0.02  # of the box or the core: so near to an infinite density, its shape is not owed


class Powers(NamedTuple):
    """For each singular facet: a point beside it, the least and the greatest power along it,
    and whether the Itô drift runs into it without fading.
    """

    facets: Array
    points: Array
    least: Array
    greatest: Array
    is_driven: Array


def wall_powers(model: Model) -> Powers:
    facets = model.singular_facets
    if not len(facets):
        return Powers(facets, *np.empty((4, 0)))
    model = model.at_time(0)
    points, normals = approach(model.mesh, facets, [0, *DEPTHS])
    x = points[:, :, 1:]
    distances = np.abs(np.einsum("fqki,fqi->fqk", x - points[:, :, :1], normals))
    inwards = -np.einsum("fqki,fqi->fqk", model.unchecked_force(x), normals)
    across = np.einsum("fqi,fqkij,fqj->fqk", normals, model.spread.unchecked(x), normals)
    with np.errstate(all="ignore"):
        powers = distances * inwards / across
        vanishing = np.diff(np.log(across)) / np.diff(np.log(distances))
        # With D going as the distance to that power, this is F + dD/ds.
        drift = (powers + vanishing) * across / distances
    is_driven = (drift[..., 0] < 0) & (drift[..., 0] < drift[..., 1] / 2)
    is_driven &= (powers + vanishing)[..., 0] < -WHOLE
    nearest = powers[..., 0]
    return Powers(
        facets, x[:, 0, 0], nearest.min(axis=1), nearest.max(axis=1), is_driven.all(axis=1)
    )


def dissipates_without_limit(model: Model) -> bool:
    """Whether the entropy production diverges, by a drift along a wall at which all of D fades."""
    facets = model.singular_facets
    if not len(facets) or model.dim == 1 or model.depends_on_time or model.is_equilibrium:
        return False
    points, normals = approach(model.mesh, facets, DEPTHS)
    force = model.unchecked_force(points)
    D = model.spread.unchecked(points)
    pushed = np.einsum("fqkij,fqj->fqki", D, normals)
    with np.errstate(all="ignore"):
        # The gradient of p across the wall takes up the part of the force that lies along D n.
        shares = np.einsum("fqki,fqi->fqk", force, normals)
        shares = shares / np.einsum("fqki,fqi->fqk", pushed, normals)
        velocity = force - shares[..., None] * pushed
        rates = np.einsum("fqki,fqkij,fqkj->fqk", velocity, inverse(D), velocity)
        powers = np.diff(np.log(rates))[..., 0] / np.diff(np.log(DEPTHS))
    diverges = (powers < -WHOLE) & (wall_powers(model).least[:, None] + powers < INTEGRABLE)
    return bool(diverges.all(axis=1).any())


def require_return(model: Model, question: Question) -> None:
    """Refuse a reflecting wall from which paths never return, unless the question allows it."""
    powers = wall_powers(model)
    holds = powers.greatest < INTEGRABLE
    if not (holds.any() and question.kind.USES_FORCE):
        return
    names = [name for name, wall in model.walls.items() if wall.is_absorbing]
    names += [name for place in question.places for name in place.boundaries]
    for name in names:
        holds &= ~np.isin(powers.facets, facets_of(model.mesh, name))
    for place in question.places:
        for condition in place.conditions:
            holds &= ~_is_met(condition, powers.points)
    if "start" in question.arguments:  # an evolution follows what collects there
        holds &= powers.is_driven
    if holds.any():
        raise InputError(
            f"paths are drawn into the wall near {show_point(powers.points[holds][0])} and never "
            "leave it, so it cannot reflect: all probability collects there, and the problem has "
            "no solution as a density; make that wall absorbing, or a target or avoid of a passage"
        )


def _is_met(condition: Condition, points: Array) -> Array:
    return condition.holds(points, condition.levels(points) > 0)


def _sides(model: Model, chosen: Array) -> Array:
    """(2, d): the sides of a box that have one of the chosen singular facets."""
    mesh = model.mesh
    corners = mesh.points[mesh.topology.facets[model.singular_facets[chosen]]]
    return (corners[:, :, None] == mesh.vertex_bounds).all(axis=1).any(axis=0)


def layered(model: Model, mesh: Mesh) -> Mesh:
    """A grid with thin slabs along the walls at which the density is not smooth."""
    if not (len(model.singular_facets) and mesh.grid_lines):
        return mesh
    powers = wall_powers(model)
    is_rough = (powers.least < -WHOLE) | (np.abs(powers.least - powers.least.round()) > WHOLE)
    shares = LAYER_RATIO ** np.arange(1, LAYERS[mesh.dim] + 1)
    lines = list(mesh.grid_lines)
    for side, axis in np.argwhere(_sides(model, is_rough & (powers.least < 2))):
        wall, inner = lines[axis][[-1, -2] if side else [0, 1]]
        lines[axis] = np.union1d(lines[axis], wall + shares * (inner - wall))
    return mesh.regridded(lines, mesh.is_free)


def without_poles(model: Model, core: Array | None) -> Array | None:
    """The core, or the whole box, less a rim at the walls where the density is infinite."""
    mesh = model.mesh
    if not (len(model.singular_facets) and mesh.grid_lines):
        return core
    box = np.array([[-np.inf], [np.inf]]) + np.zeros(mesh.dim) if core is None else core
    rims = RIM * np.ptp(box.clip(*mesh.vertex_bounds), axis=0) * np.array([[1], [-1]])
    return np.where(
        _sides(model, wall_powers(model).least < -WHOLE), mesh.vertex_bounds + rims, box
    )
