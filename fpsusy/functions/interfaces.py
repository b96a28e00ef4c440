"""The surfaces on which functions jump or have a kink, from their own comparisons."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..expressions.condition import smooth_levels, trace
from ..expressions.features import levels
from ..expressions.intervals import Interval, enclose
from ..expressions.program import Program
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .probes import SAMPLE_TIME, probes
from .python import PythonFunction
from .terms import Formula, Term

PROBES = 40  # at which two levels must agree to be one
SAME_LEVEL = 1e-12  # between two levels that are scaled to one: the round-off of a short formula
TELLING_DIGITS = 9  # in which values must differ to tell the shape of a level


class _Written(NamedTuple):
    """This is one level of an expression."""

    program: Program
    t: float
    has_branches: bool = True  # of an abs, a min, a max or a product; only those need tracing

    def __call__(self, points: Array) -> list[Array]:
        if not self.has_branches:
            return [np.broadcast_to(self.program(*points.T, np.float64(self.t)), len(points))]
        return smooth_levels(lambda *x: self.program(*x, np.float64(self.t)), points)


class _Traced:
    """These are the levels of the comparisons that a Python function makes when it is called."""

    shape: tuple[int, ...] = ()

    def __init__(self, term: PythonFunction, t: float) -> None:
        self.name = term.name
        self.term = term
        self.t = t

    def call(self, *coordinates: Array) -> Array:
        return self.term.values(coordinates, self.t)

    def __call__(self, points: Array) -> list[Array]:
        count = len(points)
        padded = points[np.arange(max(count, PROBES)) % count]  # a few would pass for components
        return [level[:count] for level in trace(self, padded, kinks=True)[0]]


class Interfaces:
    """This takes points (..., d) to `count` levels, (..., count), each zero on one surface."""

    def __init__(self, sources: list[tuple[_Written | _Traced, list[int]]]) -> None:
        self._sources = sources
        self.count = sum(len(kept) for _, kept in sources)

    def __call__(self, points: Array) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        columns = []
        for source, kept in self._sources if len(flat) else ():
            found = source(flat)
            columns += [found[number] for number in kept]
        table = np.transpose(columns)
        if not np.isfinite(table).all():
            table = np.nan_to_num(table)
        return table.reshape(*points.shape[:-1], self.count)


def find_interfaces(terms: Iterable[tuple[Term, float | None]], mesh: Mesh) -> Interfaces | None:
    """Of these terms, each with its time. Without a time, surfaces that move are left out.

    A level is dropped only if it repeats another, or if bounds prove that it keeps its sign.
    """
    points = probes(mesh, PROBES)
    shapes: list[Array] = []
    sources = []
    for source, is_still in _sources(terms, mesh, points):
        kept = []
        for number, level in enumerate(source(points)):
            level = np.nan_to_num(level)
            shape = level / (level[np.abs(level).argmax()] or 1)
            # Two narrow bumps look alike from afar, where they are flat.
            is_telling = len(np.unique(shape.round(TELLING_DIGITS))) > PROBES / 2
            is_repeat = any(np.abs(shape - other).max() < SAME_LEVEL for other in shapes)
            if is_still[number] and not (is_telling and is_repeat):
                kept.append(number)
                shapes.append(shape)
        if kept:
            sources.append((source, kept))
    return Interfaces(sources) if sources else None


def _sources(
    terms: Iterable[tuple[Term, float | None]], mesh: Mesh, points: Array
) -> list[tuple[_Written | _Traced, list[bool]]]:
    """Each with, for each of its levels, whether that stands still."""
    written = {}
    traced = {}
    for term, time in terms:
        if isinstance(term, Formula):
            for program in levels(term.expression.program):
                uses = program.uses[program.result]
                if uses == {"t"} or ("t" in uses and time is None):
                    continue
                level = _Written(program, time or 0.0)
                if _may_change_sign(level, mesh):
                    level = level._replace(has_branches=len(level(points)) > 1)
                    written[tuple(program.steps), program.result] = level
        elif isinstance(term, PythonFunction) and term.is_traceable:
            source = _Traced(term, SAMPLE_TIME if time is None else time)
            now = source(points)
            later = _Traced(term, 0.0)(points) if time is None and term.depends_on_time else now
            is_still = [any(np.array_equal(a, b, equal_nan=True) for b in later) for a in now]
            if len(later) == len(now):
                traced[id(term.function)] = (source, is_still)
    return [*((level, [True] * len(level(points))) for level in written.values()), *traced.values()]


def _may_change_sign(level: _Written, mesh: Mesh) -> bool:
    # The bounds of a curved mesh are sampled, but what lies beyond them is far thinner than a cell.
    variables = [*(Interval(*ends) for ends in mesh.bounds.T), Interval(level.t, level.t)]
    low, high = enclose(level.program, variables)[level.program.result]
    # max(u, 0) > 0 switches without a change of sign, but only where u does, which is a level too.
    return bool(low < 0 < high)
