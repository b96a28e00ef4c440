"""What happens at the cut itself: paths that end there or reach it, and modes that live there."""

from dataclasses import dataclass

import numpy as np

from ...core.evolve import EvolutionSolution
from ...core.modes import ModesSolution
from ...core.operators import Operators
from ...core.propagate import propagate
from ...core.solution import Question, Solution
from ...linalg.arrays import Array
from ...schemes.discrete import MeshOperators

AT_THE_CUT = 0.01  # of a mode's weight: with more beyond the inner box, it belongs to the box


@dataclass(frozen=True, eq=False)
class EscapingPassage(Question, tag="escaping passage"):
    """A path that reaches one of the `escapes`, the sides (2, d) of the cut, is lost."""

    escapes: Array | None = None

    def solve(self, operators: Operators, *masks: Array, **hints: object) -> Solution:
        assert isinstance(operators, MeshOperators)
        target, avoid = masks
        mesh = operators.mesh
        walls = mesh.topology.walls
        corners = mesh.points[mesh.topology.facets[walls]]
        on_side = (corners[:, :, None] == mesh.vertex_bounds).all(axis=1)
        lost = operators.space.on_facets(walls[(on_side & self.escapes).any(axis=(1, 2))])
        return super().solve(operators, target, avoid | (lost & ~target), **hints)


def _beyond(ops: Operators, box: Array) -> Array:
    """A mask of the unknowns."""
    assert isinstance(ops, MeshOperators)
    x = ops.space.points
    return np.asarray((x != x.clip(*box)).any(axis=1))


def modes_of_the_box(modes: ModesSolution, inner: Array) -> Array:
    """For each mode, whether it lives out to the cut, as those of a continuum do."""
    ops = modes.operators
    weights = np.abs(modes.left * (ops.mass @ modes.right))
    return weights[_beyond(ops, inner)].sum(axis=0) > AT_THE_CUT * weights.sum(axis=0)


def chance_of_leaving(evolution: Solution, inner: Array) -> float:
    """That a path has ever been outside the inner box, by the last time. Zero under a drive or
    a supply, where it is not known.
    """
    ops = evolution.operators
    if type(evolution) is not EvolutionSolution or ops.supply.any() or ops.held_values.any():
        return 0.0
    inside = ops.absorbed(_beyond(ops, inner) | ops.held)
    start = inside.from_load((ops.mass @ evolution.start)[inside.free])
    last = evolution.times.argmax()
    stayed = propagate(inside, start, evolution.times[[last]])[0] @ ops.masses[inside.free]
    return float(abs(1 - stayed / (evolution.rows[last] @ ops.masses)))
