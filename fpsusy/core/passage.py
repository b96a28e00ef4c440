"""First passage: the mean time, the committor, the survival, and transition path theory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..linalg.arrays import Array, Sparse, with_data
from ..values.value import cached
from . import wells
from .decay import slowest_decay
from .evolve import TIME_ERROR
from .field import Field
from .generator import Absorbed
from .goals import Goal, Pair, Reading, curve_scale
from .operators import Operators
from .propagate import fade, path_pairs, sketched
from .solution import Solution, relative
from .steady import leaks_of, steady_density


@dataclass(frozen=True, eq=False, repr=False)
class PassageSolution(Solution, tag="passage solution"):
    """The coefficients of the mean `time`, with H† T = 1, and of the `probability`, with H† q = 0.

    `target` and `avoid` are masks of unknowns; where they meet, at an edge, q is 1/2. `reacting`
    is the rate at which each basis density reaches the reactive walls among the targets.
    """

    USES_TAILS = True

    target: Array
    avoid: Array
    reacting: Array
    lost: Array  # the unknowns from which nothing is ever reached
    time: Array
    probability: Array
    residual: float

    @classmethod
    def solve(
        cls, ops: Operators, target: Array, avoid: Array, reactive: tuple[str, ...] = ()
    ) -> Self:
        if ops.growth:
            raise InputError("first passage has no meaning where a negative sink makes growth")
        reacting = sum((ops.exits(name) for name in reactive), np.zeros(ops.size))
        stops = target | avoid | ops.held
        lost = np.zeros(ops.size, bool)
        if not ops.is_irreducible:
            lost = ~_can_reach(ops.H, stops | (ops.leak != 0), ~stops)
        inner = ops.absorbed(stops | lost)
        time = _backward(inner, ops.masses)
        probability = np.where(target & avoid, 0.5, target)
        leaves_otherwise = (stops & ~target).any() or avoid.any() or (ops.leak != reacting).any()
        if lost.any() or leaves_otherwise:
            probability = probability + _backward(inner, reacting - ops.apply(probability, True))
        else:
            probability[inner.free] = 1
        terms = abs(ops.H).T @ np.abs(time)
        imbalance = np.abs(ops.apply(time, True) - ops.masses)
        residual = relative(imbalance[inner.free].sum(), terms[inner.free].sum())
        if lost.any():
            time[_can_reach(ops.H, lost, ~stops)] = np.inf
        doubts = wells.multigrid_doubts(inner) if inner.size else ()
        arrays = target, avoid, reacting, lost, time, probability
        return cls(ops, *arrays, residual, doubts=doubts, leaks=leaks_of(ops, inner))

    @property
    def survivors(self) -> Absorbed:
        return self.operators.absorbed(self.target | self.avoid | self.operators.held)

    @property
    def _inner(self) -> Absorbed:
        """The survivors that are not lost."""
        return self.operators.absorbed(~self.survivors.free | self.lost)

    @cached
    def _weighted_time(self) -> Array:
        """q times the conditional time, which solves H† (q T) = q."""
        return _backward(self._inner, self.operators.mass.T @ self.probability)

    @cached
    def _left_avoid_last(self) -> Array:
        """p* times the backward committor: the steady density with `target` absorbing and
        `avoid` held at p*.
        """
        ops = self.operators
        if not (ops.conserves and self.avoid.any()):
            raise InputError(
                "transition paths run from avoid to target, in the steady state of a closed "
                "system: pass avoid, and no walls, sink or source"
            )
        held = np.where(self.avoid, np.where(self.target, 0.5, 1), 0) * steady_density(ops)
        inner = self._inner
        if not inner.size:
            return held
        return held + inner.padded(wells.solve(inner, -ops.apply(held)[inner.free]))

    def field(self, name: str, index: int, like: Self) -> Field:
        ops = self.operators
        q = ops.observable(self.probability).as_positive()
        if name == "probability":
            return q
        if name == "mean_time":
            return ops.observable(self.time).as_positive()
        if name == "conditional_time":
            return ops.observable(self._weighted_time).as_positive().quotient(q)
        tagged = ops.density(self._left_avoid_last).as_positive()
        if name == "backward_probability":
            return tagged.quotient(ops.density(steady_density(ops)))
        return ops.reactive_current(self._left_avoid_last, self.probability)

    def _green_pairs(self, load: Array, observables: list[Array]) -> list[Pair]:
        """The time spent at each place, from the start `load`, is adjoint to a backward solve."""
        inner = self._inner
        if not inner.size:
            return []
        occupation = inner.padded(wells.solve(inner, load[inner.free]))
        return [Pair(occupation, np.nan_to_num(l, posinf=0)) for l in observables]

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        ops = self.operators
        load = ops.volumes if points is None else ops.point_load(points, False)
        if name == "mean_time":
            return self._green_pairs(load, [self.time])
        if name == "probability":
            return self._green_pairs(load, [self.probability])
        if name == "conditional_time":
            return self._green_pairs(load, [self._weighted_time, self.probability])
        pairs = [*self._rate_pairs(0), ops.density_pair(self._left_avoid_last)]
        return pairs + self._green_pairs(load, [self.probability])

    def _averages(self) -> Reading:
        volumes = self.operators.volumes
        finite_time = np.nan_to_num(self.time, posinf=0)
        return Reading.of(np.array([volumes @ finite_time, volumes @ self.probability]))

    def _owed_pairs(self, entry: int) -> list[Pair]:
        return self.field_pairs(_OWED_FIELDS[entry], 0, None, self)

    def owed(self) -> list[Goal["PassageSolution"]]:
        return [AVERAGES, *map(_shape_goal, _OWED_FIELDS)]

    @cached
    def _decay(self) -> Reading:
        if np.isinf(self.time).any():
            return Reading.of(0.0)
        if not self.survivors.size:
            return Reading.of(np.inf)
        rate, error = slowest_decay(self.survivors)
        return Reading(np.array([rate]), rate, error=error, blamed=self.operators.hiding(rate))

    def _decay_pairs(self, _: int) -> list[Pair]:
        survivors = self.survivors
        if not survivors.size:
            return []
        right = left = np.ones(survivors.size)
        for _ in range(INVERSE_ITERATIONS):
            right = wells.solve(survivors, survivors.mass @ (right / np.abs(right).max()))
            left = wells.solve(survivors, survivors.mass.T @ (left / np.abs(left).max()), 0, True)
        return [Pair(survivors.padded(right), survivors.padded(left))]

    def _reactive_rate(self) -> Reading:
        """The flow into the target of the density that left `avoid` last. That density vanishes
        there, so nothing cancels.
        """
        arriving = -self.operators.apply(self._left_avoid_last)
        return Reading.of(arriving[self.target] @ self.probability[self.target])

    def _rate_pairs(self, _: int) -> list[Pair]:
        return [Pair(self._left_avoid_last, self.probability)]

    def free_load(self, start: object) -> Array:
        """Of the part of a start that is not absorbed at once."""
        return self.operators.start_load(start)[self.survivors.free]

    def checks(self) -> dict[str, float]:
        return {"residual": self.residual}


INVERSE_ITERATIONS = 8
_OWED_FIELDS = ("mean_time", "probability")
AVERAGES = Goal[PassageSolution](
    "the average of a field", PassageSolution._averages, PassageSolution._owed_pairs
)
DECAY_RATE = Goal[PassageSolution](
    "the decay rate", lambda found: found._decay, PassageSolution._decay_pairs
)
REACTIVE_RATE = Goal[PassageSolution](
    "the reactive rate", PassageSolution._reactive_rate, PassageSolution._rate_pairs
)


def _shape_goal(name: str) -> Goal[PassageSolution]:
    return Goal(
        f"the {name.replace('_', ' ')}",
        lambda found: found.operators.shapes([found.field(name, 0, found)]),
        lambda found, _: found.field_pairs(name, 0, None, found),
    )


def start_goal(name: str, start: object) -> Goal[PassageSolution]:
    """The mean time or the probability, averaged over a start."""

    def read(found: PassageSolution) -> Reading:
        load = found.operators.start_load(start)
        values = found.time if name == "mean_time" else found.probability
        return Reading.of(load[load != 0] @ values[load != 0])

    def pairs(found: PassageSolution, _: int) -> list[Pair]:
        values = found.time if name == "mean_time" else found.probability
        return found._green_pairs(found.operators.start_load(start), [values])

    return Goal(f"the {name.replace('_', ' ')}", read, pairs)


def curve_goal(name: str, start: object, times: Array) -> Goal[PassageSolution]:
    """The "survival", or the density in time of "arrivals" at the target."""

    def functional(found: PassageSolution) -> Array:
        ops = found.operators
        if name == "survival":
            return ops.masses[found.survivors.free]
        # What has not arrived yet, but will, is <q, p>; it falls at the rate <q, H p>.
        survivors = found.survivors
        return survivors.apply(found.probability[survivors.free], True)

    def with_start(found: PassageSolution, values: Array) -> Array:
        """On a mesh the projected start has rough parts, which matter at t = 0 only."""
        ops = found.operators
        if name == "survival" and not times.all():
            values[times == 0] = ops.free_share(start, ~found.survivors.free)
        elif not ops.is_markov:
            values[times == 0] = 0
        return values

    def read(found: PassageSolution) -> Reading:
        survivors = found.survivors
        load = found.free_load(start)
        if not survivors.size:
            return Reading.of(np.zeros(len(times)))
        rows = fade(survivors, survivors.from_load(load), times)
        values = with_start(found, rows @ functional(found))
        scale = np.maximum(curve_scale(values), np.finfo(float).tiny)
        return Reading(values, scale, error=TIME_ERROR * np.abs(values).max() / scale)

    def sketches(found: PassageSolution) -> Iterator[Array]:
        survivors = found.survivors
        if survivors.size and not found.lost.any():
            for values in sketched(survivors, found.free_load(start), functional(found), times):
                yield with_start(found, values)

    def pairs(found: PassageSolution, index: int) -> list[Pair]:
        survivors = found.survivors
        p = survivors.from_load(found.free_load(start))
        on_path = path_pairs(survivors, p, functional(found), times[index])
        return [Pair(*map(survivors.padded, pair)) for pair in on_path]

    return Goal(f"the {name}", read, pairs, start=start, sketches=sketches)


def _backward(inner: Absorbed, load: Array) -> Array:
    """The observable with H† f = load where it is free, and zero elsewhere."""
    if not inner.size:
        return np.zeros(len(load))
    return inner.padded(wells.solve(inner, load[inner.free], transpose=True))


def _can_reach(H: Sparse, goals: Array, through: Array) -> Array:
    """The goals, and the unknowns with a path to one that stays in `through`."""
    backward = with_data(H, through[H.indices].astype(float)).copy()
    backward.eliminate_zeros()
    size = len(goals)
    graph = sparse.vstack([backward, sparse.csr_array(goals[None].astype(float))], format="csr")
    graph.resize(size + 1, size + 1)
    found = csgraph.breadth_first_order(graph, size, return_predecessors=False)
    return np.isin(np.arange(size), found)
