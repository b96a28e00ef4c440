"""Densities under H, currents under the partner, and steady correlations."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from . import wells
from .field import Field
from .goals import Goal, Pair, Reading, curve_scale, mean_reading
from .operators import Operators
from .propagate import FADED, fade, moved, path_pairs, propagate, remainder
from .solution import Solution, relative
from .steady import leaks_of, metastability, steady_density, steady_remarks

WATCHED_TIMES = 6  # at which the density as a whole is judged
TIME_ERROR = 1e-11  # of the start: what the Krylov spaces leave
BALANCED = 1e-6  # of the moduli: a start whose probability cancels to this is no density
FAINT = 1e-3  # of its terms: a correlation that is all below this has faded, or is zero
RINGING = 0.05  # a negative mass that says the density is narrower than the cells


def _padded_pairs(ops: Operators, pairs: list[Pair]) -> list[Pair]:
    return [Pair(ops.padded(p) + ops.held_values, ops.padded(l)) for p, l in pairs]


@dataclass(frozen=True, eq=False, repr=False)
class EvolutionSolution(Solution, tag="evolution solution"):
    """The coefficients of the `start`, and as `rows` those of the density at each time."""

    USES_PATHS = True

    times: Array
    point: Array | None  # of the start, if it is one
    start: Array
    rows: Array

    @classmethod
    def solve(cls, ops: Operators, start: object, times: Array) -> Self:
        if ops.held.any():
            load = ops.start_load(start) - ops.mass @ ops.held_values
            p = ops.moving.from_load(load[~ops.held])
        else:
            p = ops.as_density(start)
        supply = _net_supply(ops)
        if ops.conserves or supply.any():
            rows = propagate(ops.moving, p, times, supply)
        else:
            rows = fade(ops.moving, p, times)
        if ops.is_markov and not np.iscomplexobj(p) and p.min() >= 0:
            rows = np.maximum(rows, 0)  # the exact answer is not negative; round-off may be
        rows = ops.padded(rows.T).T + ops.held_values
        found = cls(ops, times, ops.start_point(start), ops.padded(p) + ops.held_values, rows)
        if _reaches_hops(ops, times):
            found = replace(found, **metastability(ops))
            if not found.lesser_shares:  # with those, the leaks have been sought
                found = replace(found, leaks=leaks_of(ops))
        return found if isinstance(start, Field) else replace(found, symptoms=found.ringing())

    @property
    def watched(self) -> Array:
        """A few of the times, by their places, from the earliest after the start to the last."""
        places = np.unique(self.times, return_index=True)[1]
        places = places[self.times[places] > 0]
        picks = np.linspace(0, len(places) - 1, min(len(places), WATCHED_TIMES))
        return places[picks.round().astype(int)]

    def field(self, name: str, index: int, like: Self) -> Field:
        if name == "currents":
            return self.operators.current(self.rows[index])
        return self.operators.density(self.rows[index]).as_positive()

    def load_pairs(self, load: Array, index: int) -> list[Pair]:
        """For a functional of the density at one of the times."""
        ops = self.operators
        free = ~ops.held
        time = self.times[index]
        pairs = path_pairs(ops.moving, self.start[free], load[free], time, _net_supply(ops))
        return _padded_pairs(ops, pairs) or [ops.density_pair(self.rows[index])]

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        ops = self.operators
        if points is not None:
            return self.load_pairs(ops.point_load(points, True), index)
        return self.load_pairs(ops.mass.T @ ops.density_pair(self.rows[index]).observable, index)

    def _moment_pairs(self, entry: int) -> list[Pair]:
        ops = self.operators
        each = len(ops.moments([self.start]).values)
        index = self.watched[entry // each]
        return self.load_pairs(ops.moment_load(self.rows[index], entry % each), index)

    def _shapes(self) -> Reading:
        return self.operators.shapes([self.field("densities", n, self) for n in self.watched])

    def _shape_pairs(self, entry: int) -> list[Pair]:
        return self.field_pairs("densities", self.watched[entry], None, self)

    def owed(self) -> list[Goal["EvolutionSolution"]]:
        return [MOMENTS, SHAPES]

    def checks(self) -> dict[str, float]:
        ops = self.operators
        total = float(abs(ops.masses @ self.start))
        moduli = float(np.abs(ops.masses) @ np.abs(self.start))
        is_density = total > BALANCED * moduli and not np.iscomplexobj(self.start)
        later = self.rows[self.watched] if is_density else ()
        checks = {"negative_mass": relative(max(map(ops.negative_mass, later), default=0), total)}
        if not ops.conserves:
            return checks
        drift = np.abs((self.rows - self.start) @ ops.masses).max()
        return {"mass_error": relative(drift, total if is_density else moduli), **checks}

    def ringing(self) -> tuple[str, ...]:
        negative = self.checks()["negative_mass"]
        if negative <= RINGING:
            return ()
        return (
            f"the early density is narrower than the cells, and has a negative mass of "
            f"{negative:.1g}; smooth means are still good. Refine the mesh, or ask for later times",
        )


def _reaches_hops(ops: Operators, times: Array) -> bool:
    """On a mesh. Asking builds a pencil, which a chain that was uniformised does not have."""
    return not ops.is_markov and wells.may_matter(ops.moving, 1 / times.max(initial=1e-300))


def _net_supply(ops: Operators) -> Array:
    """To the unknowns that move, from the sources and from those that are held."""
    if not ops.held_values.any():
        return ops.supply[~ops.held]
    return (ops.supply - ops.apply(ops.held_values))[~ops.held]


MOMENTS = Goal[EvolutionSolution](
    "the moments",
    lambda found: found.operators.moments([*found.rows[found.watched]]),
    EvolutionSolution._moment_pairs,
)
SHAPES = Goal[EvolutionSolution](
    "the density", EvolutionSolution._shapes, EvolutionSolution._shape_pairs
)


def _read_masses(found: EvolutionSolution) -> Reading:
    masses = found.rows @ found.operators.masses
    return Reading(masses, curve_scale(masses))


MASSES = Goal[EvolutionSolution](
    "the mass", _read_masses, lambda found, n: found.load_pairs(found.operators.masses, n)
)


def mean_goal(f: object) -> Goal[EvolutionSolution]:
    """The mean of f at each time. In an open system it is divided by the mass."""

    def read(found: EvolutionSolution) -> Reading:
        ops = found.operators
        load, moduli, error = ops.weights(f, [*found.rows[found.watched]] or [found.start])
        means = found.rows @ load
        sizes = np.abs(found.rows @ moduli)
        if not ops.conserves:
            masses = found.rows @ ops.masses
            means = means / masses
            sizes = sizes / np.abs(masses)
        if found.point is not None and (found.times == 0).any():  # better than its projection
            means[found.times == 0] = ops.value_at(f, found.point)
            sizes[found.times == 0] = np.abs(means[found.times == 0])
        return mean_reading(means, sizes, error + TIME_ERROR)

    def pairs(found: EvolutionSolution, index: int) -> list[Pair]:
        return found.load_pairs(found.operators.weights(f, [found.rows[index]]).load, index)

    return Goal("a mean", read, pairs)


@dataclass(frozen=True, eq=False, repr=False)
class CurrentEvolutionSolution(Solution, tag="current evolution solution"):
    """j_t = j_0 + J q_t, where q_t is the probability that has moved: dq/dt = -H q - I† j_0."""

    USES_STEADY_MESH = True

    times: Array
    first: Array
    rows: Array  # q_t

    @classmethod
    def solve(cls, ops: Operators, j: object, times: Array) -> Self:
        require_closed(ops, "the partner of H")
        first = ops.as_vector(j)
        source = ops.div(first)
        rows = _moved_by(ops, source.real, times)
        if np.iscomplexobj(source):
            rows = rows + 1j * _moved_by(ops, source.imag, times)
        return cls(ops, times, first, rows)

    def field(self, name: str, index: int, like: Self) -> Field:
        return self.operators.vector(self.first) + self.operators.current(self.rows[index])

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        return [self.operators.density_pair(self.rows[index])]

    def owed(self) -> list[Goal[Self]]:
        return []

    def checks(self) -> dict[str, float]:
        masses = self.operators.masses
        moduli = (np.abs(self.rows) @ np.abs(masses)).max()
        return {"mass_error": relative(np.abs(self.rows @ masses).max(), moduli)}


def _moved_by(ops: Operators, source: Array, times: Array) -> Array:
    steady = steady_density(ops)
    balanced = source - (ops.mass @ steady) * source.sum()

    def first(step: float) -> Array:
        q = -wells.solve(ops, balanced, 1 / step)
        return q - steady * (ops.masses @ q)  # a long step amplifies round-off along p*

    return moved(ops, first, times)


def require_closed(ops: Operators, what: str) -> None:
    if not ops.conserves:
        raise InputError(
            f"{what} has no meaning for an open system, which gains or loses probability; steady, "
            "modes, evolve and passage do"
        )


@dataclass(frozen=True, eq=False, repr=False)
class CorrelationSolution(Solution, tag="correlation solution"):
    """<δf, exp(-tH) δg p*> at each time."""

    USES_PATHS = True

    times: Array
    values: Array
    start: Array  # δg p*
    load: Array  # of δf
    size: float  # the mean of |f| times that of |g|, which bounds what cancels
    error: float
    left: float = 1.0  # of the start: the density that was evolved last

    @classmethod
    def solve(cls, ops: Operators, f: object, g: object, times: Array) -> Self:
        require_closed(ops, "a steady correlation")
        p = steady_density(ops)
        f = ops.finely(f)
        g = ops.finely(g)
        product = ops.product_load(g, p)
        start = ops.from_load(product - product.sum() * (ops.mass @ p))
        rows = fade(ops, start, times, p) if times.all() else propagate(ops, start, times)
        left = min(remainder(ops, start, rows[times.argmin()]) / FADED, 1)
        load, moduli, error = ops.weights(f, [p])
        mean = load @ p
        load = load - mean * ops.masses
        values = rows @ load
        if (times == 0).any():  # which needs no projection of g p* onto the densities
            values[times == 0] = ops.product_mean(f, g, p) - mean * product.sum()
        size = float(np.abs(moduli @ p) * np.abs(product).sum())
        remarks = steady_remarks(ops)
        if not remarks["lesser_shares"] and _reaches_hops(ops, times):
            remarks["leaks"] = leaks_of(ops)
        return cls(ops, times, values, start, load, size, error, left, **remarks)

    def _read(self) -> Reading:
        scale = np.maximum(curve_scale(self.values), np.finfo(float).tiny)
        # The quadrature's error is relative to the terms, and fades as the curve does.
        largest = np.abs(self.values).max(initial=FAINT * self.size)
        cancelled = max(self.size / largest, 1) if largest else 1
        in_time = TIME_ERROR * (self.size / 100 + np.abs(self.load) @ np.abs(self.start) / 4)
        error = self.error * cancelled + self.left * in_time / scale
        return Reading(self.values, scale, self.size, np.where(self.values == 0, 0, error))

    def _pairs(self, index: int) -> list[Pair]:
        ops = self.operators
        time = self.times[index]
        pairs = path_pairs(ops, self.start.real, self.load.real, time) if time else []
        return pairs or [ops.density_pair(self.start)]

    def owed(self) -> list[Goal["CorrelationSolution"]]:
        return [CORRELATION]


CORRELATION = Goal[CorrelationSolution](
    "the correlation", CorrelationSolution._read, CorrelationSolution._pairs
)
