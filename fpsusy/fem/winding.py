"""The steady current round a periodic axis.

Within a deep well it is far below the round-off of the two flows whose difference it is. But it
has no divergence, so its integral and its flux through any cross-section can be read on the
barrier instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core.currents import dropped_share
from ..core.goals import CANCELLED, ROUND_OFF, Goal, Pair, Reading
from ..core.steady_solution import SteadySolution, response_pairs
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh

if TYPE_CHECKING:
    from .field import MeshField

FLAT = 1e-12  # of a level's range: the round-off by which a plane may be off


@dataclass(frozen=True, eq=False)
class _Currents(Reading):
    """Until the `traffic` over a barrier has settled, the terms are noise, and excuse nothing."""

    traffic: Array | float = 0.0

    def distance(self, other: Reading) -> Array:
        assert isinstance(other, _Currents)
        larger = np.maximum(self.traffic, other.traffic)
        is_noise = np.abs(self.traffic - other.traffic) > larger / 2
        return np.where(is_noise, np.inf, super().distance(other))


def is_steady_current(field: "MeshField") -> bool:
    lineage = field.lineage
    if lineage is None or lineage.name != "current" or lineage.steps:
        return False
    return isinstance(lineage.answer.solution, SteadySolution)


def winds(field: "MeshField") -> bool:
    """Whether it is the steady current of a closed, driven system with a periodic axis."""
    if field.lineage is None or not (is_steady_current(field) and np.any(field.mesh.periods)):
        return False
    ops = field.lineage.answer.solution.operators
    return ops.conserves and not ops.is_equilibrium


def _uniform(direction: Array, points: Array) -> Array:
    return np.broadcast_to(direction, points.shape)


def integrals(field: "MeshField", directions: Array, name: str) -> Array:
    """∫ j* · e for each row e. Along an axis that does not wrap round, that is zero."""
    assert field.lineage is not None
    directions = directions * (np.asarray(field.mesh.periods) > 0)

    def weight(found: SteadySolution, entry: int) -> Array:
        uniform = type(field).from_formula(field.rule, partial(_uniform, directions[entry]), True)
        return found.operators.as_vector(uniform)

    def read(found: SteadySolution) -> Reading:
        values, terms, traffic = np.zeros((3, len(directions)))
        blamed = None
        for entry in np.flatnonzero(directions.any(axis=1)).tolist():
            mean = found.judged_current(weight(found, entry), CANCELLED)
            values[entry], terms[entry], traffic[entry], leaks = mean
            blamed = leaks if blamed is None else blamed
        error = ROUND_OFF + dropped_share(found.operators)
        return _Currents(values, np.abs(values), terms, error, blamed, traffic)

    def pairs(found: SteadySolution, entry: int) -> list[Pair]:
        ops = found.operators
        return response_pairs(ops, found.p, ops.J.T @ (ops.W @ weight(found, entry)))

    return field.lineage.answer.read(Goal(name, read, pairs))


def across(mesh: Mesh, level: Callable[[Array], Array]) -> Array | None:
    """If the level's zero is a plane across a periodic axis: its normal, over that period."""
    x = np.vstack([mesh.points, mesh.vertex_bounds])
    with np.errstate(all="ignore"):
        values = level(x)
    lower, upper = values[-2:]
    if not lower * upper <= 0 or lower == upper:
        return None
    for axis in np.flatnonzero(mesh.periods):
        plane = lower + (upper - lower) * (x[:, axis] - x[-2, axis]) / mesh.periods[axis]
        if np.abs(values - plane).max() <= FLAT * abs(upper - lower):
            return np.sign(upper - lower) * np.eye(mesh.dim)[axis] / mesh.periods[axis]
    return None
