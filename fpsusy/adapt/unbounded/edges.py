"""What happens at the cut itself: paths that end there or reach it, and modes that live there."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import wells
from ...core.answer import Solved
from ...core.drive.equation import Equation
from ...core.drive.evolution import DrivenSolution
from ...core.evolve import EvolutionSolution
from ...core.modes import ModesSolution
from ...core.operators import Operators
from ...core.propagate import propagate
from ...core.solution import Question, Solution
from ...core.steady_solution import SteadySolution
from ...linalg.arrays import Array
from ...linalg.time.steps import FINEST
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


def with_and_without_leavers(solution: Solved, inner: Array) -> list[Solved]:
    """The solution, and the same without the paths that have ever been outside the inner box.
    Nothing if it is of a kind that follows no paths.
    """
    ops = solution.operators
    stops = _beyond(ops, inner) | ops.held
    inside = ops.absorbed(stops)
    held = ops.held_values
    supply = (ops.supply - ops.apply(held))[~stops]
    if isinstance(solution, SteadySolution):
        return [solution, replace(solution, p=held + _padded(wells.solve(inside, supply), stops))]
    if not isinstance(solution, EvolutionSolution):
        return []
    start = inside.from_load((ops.mass @ (solution.start - held))[~stops])
    if not isinstance(solution, DrivenSolution):
        rows = held + _padded(propagate(inside, start, solution.times, supply), stops)
        return [solution, replace(solution, rows=rows)]
    equation = Equation(solution.drive, stops, True)
    found = equation.evolve(held + _padded(start, stops), solution.times, solution.tolerance)
    whole = replace(solution, tolerance=FINEST)  # so that no reading solves it again
    return [whole, replace(whole, rows=found.rows, rough=found.rough)]


def _padded(values: Array, stops: Array) -> Array:
    """With zeros on the last axis for the unknowns that absorb."""
    padded = np.zeros((*values.shape[:-1], len(stops)), values.dtype)
    padded[..., ~stops] = values
    return padded
