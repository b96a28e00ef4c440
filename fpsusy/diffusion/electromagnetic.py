"""The electromagnetic picture, H = -(∇ - A) D (∇ - A) + V with B = curl A; and the current J p."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..core.solution import Solution
from ..errors import InputError
from ..fem.field import MeshField
from ..fem.rule import Rule
from ..linalg.arrays import Array, finite_array
from ..mesh.geometry import Cells, times
from ..model.lines import line_integrals
from ..model.model import Model

PROBES = 20  # points, from which the size of D is taken
CURVE_POINTS = 2048  # of the coarser of two polygons that stand for a curve
CHECKED_POINTS = 20  # along the domain's diameter: a longer side could jump over a hole


def _half_affinity(model: Model, points: Array) -> Array:
    return model.affinity(points) / 2


def _squared(model: Model, points: Array) -> Array:
    """A·DA"""
    return (model.affinity(points) * model.force(points)).sum(axis=-1) / 4


def vector_potential(model: Model, rule: Rule) -> MeshField:
    model.affinity(model.probes(1))  # which says so, if A does not exist
    return MeshField.from_formula(rule, partial(_half_affinity, model), True)


def scalar_potential(model: Model, rule: Rule) -> MeshField:
    """A·DA + div F / 2"""
    model.affinity(model.probes(1))
    force = MeshField.from_formula(rule, model.force, True)
    return MeshField.from_formula(rule, partial(_squared, model), False) + force.div() / 2


def magnetic_field(model: Model, rule: Rule) -> MeshField:
    if model.dim == 1:
        raise InputError("there is no magnetic field in one dimension; see circulation")
    A = vector_potential(model, rule)
    if model.is_curl_free:  # its differences would be all round-off
        return MeshField.from_formula(rule, _zeros, model.dim == 3)
    return A.curl()


def _zeros(points: Array) -> Array:
    return np.zeros(points.shape if points.shape[-1] == 3 else points.shape[:-1])


def _current_at(model: Model, density: MeshField, cells: Cells, xi: Array) -> Array:
    x = density.mesh.geometry.position(cells, xi)
    carried = model.force(x) * density.evaluate(cells, xi)[..., None]
    return carried - times(model.diffusion(x), density.grad().evaluate(cells, xi))


def _current_step(model: Model, _: Solution | None, density: MeshField) -> MeshField:
    rate = np.abs(model.diffusion(model.probes(PROBES))).max()
    sizes = (density * rate).grad().sizes
    return MeshField(density.rule, partial(_current_at, model, density), True, given_sizes=sizes)


def current(model: Model, density: MeshField) -> MeshField:
    """F p - D grad p"""
    field = _current_step(model, None, replace(density, lineage=None))
    if density.lineage is None:
        return field
    return field.descended(density.lineage.then(partial(_current_step, model)))


def circulation(model: Model, curve: ArrayLike | Callable[[float], ArrayLike]) -> float:
    if not callable(curve):
        return _round_polygon(model, curve)
    # A chord's error is of second order, so two polygons give the curve to fourth.
    points = finite_array("the curve", [curve(t) for t in np.linspace(0, 1, 2 * CURVE_POINTS + 1)])
    return (4 * _round_polygon(model, points) - _round_polygon(model, points[::2])) / 3


def _round_polygon(model: Model, curve: ArrayLike) -> float:
    mesh = model.mesh
    corners = mesh.as_points(curve)
    if len(corners) < 2:
        raise InputError("a curve needs at least two points")
    # An end that is a periodic image of the start closes the curve already.
    turns = np.round((corners[-1] - corners[0]) / np.where(mesh.periods, mesh.periods, np.inf))
    corners = np.vstack([corners, corners[0] + turns * mesh.periods])
    starts = corners[:-1]
    sides = np.diff(corners, axis=0)
    is_long = np.linalg.norm(sides, axis=1) > mesh.diameter / CHECKED_POINTS
    t = np.linspace(0, 1, CHECKED_POINTS + 1)[:, None, None]
    on_curve = np.vstack([corners, (starts[is_long] + t * sides[is_long]).reshape(-1, mesh.dim)])
    mesh.locate(on_curve[~mesh.contains(on_curve)])  # which names a point outside
    return float(line_integrals(model.affinity, starts, corners[1:], model.noise)[0].sum() / 2)
