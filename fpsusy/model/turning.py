"""Singular noise with a Boltzmann state: F = (D + Q) grad φ, for a constant antisymmetric Q.

Q turns the drift along the levels of φ, as inertia does. The underdamped particle is of this
kind in any potential, and so is every linear drift. Since Q grad p has no divergence, the
process is the same as one with the tensor D + Q, and that one has a gauge.
"""

from itertools import combinations
from weakref import WeakKeyDictionary

import numpy as np

from ..linalg.arrays import Array
from .lines import line_integrals
from .model import Model
from .transport import DIFFERENCED_NOISE
from .walls import true_walls

PROBES = 24  # points at which the form of the force is tested
ROUND_OFF = 1e-12  # of the force along a period: a smaller tilt is none
NUDGE = 1e-4  # of the box, for a central difference
SYMMETRIC = 1e-6  # relative: what those differences leave of the asymmetry of a Hessian


class TurnedModel(Model):
    """The model with the `mobility` D + Q for its diffusion, and F = (D + Q)(grad φ + `tilt`).

    The tilt is a constant, and lies along the periodic axes.
    """

    mobility: Array
    tilt: Array

    has_affinity = True
    has_rest = True
    has_boltzmann_part = False
    is_regular_on_walls = True
    noise = DIFFERENCED_NOISE

    def diffusion(self, points: Array) -> Array:
        return self.mobility[(None,) * (points.ndim - 1)]

    def affinity(self, points: Array, with_potential: bool = True) -> Array:
        return self.force(points) @ np.linalg.inv(self.mobility).T - self.tilt

    def boltzmann_part(self, points: Array) -> Array:
        return np.zeros(points.shape[:-1])


def mobility_of(model: Model) -> Array | None:
    """D + Q, if there is one for which (D + Q)⁻¹ F has no curl at a few points."""
    if not model.is_uniform or model.depends_on_time or model.has_jumps or model.dim == 1:
        return None
    widths = np.ptp(model.mesh.vertex_bounds, axis=0)  # the units of the axes
    points = model.probes(PROBES)
    steps = NUDGE * np.diag(widths)
    with np.errstate(invalid="ignore"):
        force = model.unchecked_force
        rises = np.stack([force(points + h) - force(points - h) for h in steps], axis=2)
    jacobians = rises / (2 * NUDGE * widths[:, None])
    if not np.isfinite(jacobians).all():
        return None
    axes = np.eye(model.dim)
    turns = np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(axes, 2)])

    def asymmetry(M: Array) -> Array:
        """Of J Mᵀ, which is M times the Hessian of φ times Mᵀ."""
        products = jacobians @ M.T
        return (products - products.swapaxes(1, 2)).ravel()

    areas = np.outer(widths, widths)
    D = model.spread.constant / areas
    columns = np.transpose([asymmetry(turn) for turn in turns])
    M = D + np.tensordot(np.linalg.lstsq(columns, -asymmetry(D), rcond=None)[0], turns, 1)
    is_gradient = np.abs(asymmetry(M)).max() <= SYMMETRIC * np.abs(jacobians @ M.T).max()
    return areas * M if is_gradient and np.linalg.cond(M) < 1 / DIFFERENCED_NOISE else None


_TURNED: WeakKeyDictionary[Model, TurnedModel | None] = WeakKeyDictionary()


def turned(model: Model) -> TurnedModel | None:
    """None unless D is singular and such a Q exists. A wall would tell the two currents apart,
    so there must be none.
    """
    if model not in _TURNED:
        is_apt = type(model) is Model and not model.has_affinity
        _TURNED[model] = _turned(model) if is_apt and not len(true_walls(model.mesh)) else None
    return _TURNED[model]


def _turned(model: Model) -> TurnedModel | None:
    mobility = mobility_of(model)
    if mobility is None:
        return None
    other = object.__new__(TurnedModel)
    other.__dict__.update(model.__getstate__(), mobility=mobility, tilt=np.zeros(model.dim))
    periods = model.mesh.periods
    if periods.any():
        starts = np.tile(model.mesh.vertex_bounds.mean(axis=0), (len(model.mesh.periodic), 1))
        starts[:, periods > 0] = model.mesh.vertex_bounds[0, periods > 0]
        ends = starts + np.diag(periods)[periods > 0]
        rises, slack = line_integrals(other.rest, starts, ends, ROUND_OFF)
        rises = np.where(np.abs(rises) > slack, rises, 0)
        other.tilt[periods > 0] = rises / periods[periods > 0]
    return other if other.is_equilibrium else None
