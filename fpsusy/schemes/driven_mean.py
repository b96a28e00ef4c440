"""A driven model averaged over time, from which its one gauge and its first mesh come."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.drive.schedule import GOLDEN, Knots, find_knots
from ..expressions.separate import TimeFactor
from ..functions.function import Function
from ..functions.interfaces import Interfaces
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..model.noise import Noise
from ..model.walls import Wall
from ..values.value import cached

MEAN_POINTS = 8  # in time. Any gauge is consistent, so the mean need not be exact
CANCELLED = 1e-13  # of the terms of a mean: what is left below this is round-off
EVEN_SNAPSHOTS = {1: 48, 2: 16, 3: 6}  # in which a feature that may travel is looked for
MOST_PULSES = 12  # the briefest stretches between knots, each of which gets a snapshot


class Quadrature(NamedTuple):
    """These are times, and weights that sum to one."""

    times: Array
    weights: Array

    def mean(self, evaluate: Callable[[float], Array]) -> Array:
        terms = (weight * evaluate(time) for time, weight in zip(*self, strict=True))
        total = next(terms)
        moduli = np.abs(total)
        with np.errstate(invalid="ignore"):
            for term in terms:
                total += term
                moduli += np.abs(term)
            return np.where(np.abs(total) < CANCELLED * moduli, 0, total)


class MeanFunction(Function):
    """This is the mean over time of a function."""

    def __init__(self, function: Function, quadrature: Quadrature) -> None:
        self.__dict__.update(function.at_time(quadrature.times[0]).__dict__)
        self._function = function
        self._quadrature = quadrature

    def unchecked(self, points: Array) -> Array:
        return self._quadrature.mean(lambda t: self._function.at_time(t).unchecked(points))

    def unchecked_gradient(self, points: Array) -> Array:
        return self._quadrature.mean(lambda t: self._function.at_time(t).unchecked_gradient(points))


class MeanNoise(Noise):
    """This is the mean of D and of its drift, neither of which need be linear in what was given."""

    def __init__(self, noise: Noise, quadrature: Quadrature) -> None:
        function = MeanFunction(noise.function, quadrature)
        super().__init__(function, noise.is_amplitude, noise.convention)
        self._frozen = {time: noise.at_time(time) for time in quadrature.times}
        self._quadrature = quadrature

    def unchecked(self, points: Array) -> Array:
        return self._quadrature.mean(lambda t: self._frozen[t].unchecked(points))

    def __call__(self, points: Array) -> Array:
        return self._quadrature.mean(lambda t: self._frozen[t](points))

    def drift(self, points: Array) -> Array:
        return self._quadrature.mean(lambda t: self._frozen[t].drift(points))


class MeanModel(Model, tag="mean model"):
    """This constant model is the mean of a `driven` one, from t = 0 to the `end`.

    If the drive `is_strong`, the density is nothing like the steady state of the mean.
    """

    period = None
    time = None

    def __init__(self, driven: Model, end: float, is_strong: bool = False) -> None:
        self.driven = driven
        self.end = end
        self.is_strong = is_strong
        self.mesh = driven.mesh
        self.parameters = driven.parameters
        self.checked_times = []

    @cached
    def quadrature(self) -> Quadrature:
        period = self.driven.period
        if period is not None and period <= self.end:
            times = period * (np.arange(MEAN_POINTS) + GOLDEN) / MEAN_POINTS
            return Quadrature(times, np.full(MEAN_POINTS, 1 / MEAN_POINTS))
        points, weights = np.polynomial.legendre.leggauss(MEAN_POINTS)
        return Quadrature(self.end * (points + 1) / 2, weights / 2)

    def _mean(self, function: Function | None) -> Function | None:
        if function is None or not function.depends_on_time:
            return function
        return MeanFunction(function, self.quadrature)

    @cached
    def drift(self) -> Function | None:
        return self._mean(self.driven.drift)

    @cached
    def potential(self) -> Function | None:
        return self._mean(self.driven.potential)

    @cached
    def sink(self) -> Function | None:
        return self._mean(self.driven.sink)

    @cached
    def source(self) -> Function | None:
        return self._mean(self.driven.source)

    @cached
    def spread(self) -> Noise:
        noise = self.driven.spread
        return MeanNoise(noise, self.quadrature) if noise.function.depends_on_time else noise

    @cached
    def walls(self) -> dict[str, Wall]:
        return {
            name: Wall(**{key: self._mean(function) for key, function in wall.functions.items()})
            for name, wall in self.driven.walls.items()
        }

    @cached
    def interfaces(self) -> Interfaces | None:
        return self.driven.interfaces

    @cached
    def is_regular_on_walls(self) -> bool:
        """Denying it is how a model asks for the flat gauge."""
        return not self.is_strong and super().is_regular_on_walls

    def is_unchanged(self) -> bool:
        return self.driven.is_unchanged()

    def fingerprint(self) -> str:
        return self.driven.fingerprint()

    def on(self, mesh: Mesh) -> "MeanModel":
        if mesh is self.mesh:
            return self
        return MeanModel(self.driven.on(mesh), self.end, self.is_strong)

    def as_strong(self) -> "MeanModel":
        """The same for a strong drive, with what has been found out about that."""
        strong = MeanModel(self.driven, self.end, True)
        strong.__dict__.update(terms=self.terms, knots=self.knots, moments=self.moments)
        return strong

    # The drive itself.

    @cached
    def terms(self) -> list[tuple[TimeFactor, Model]] | None:
        """Those that change in time; None if the coefficients do not separate."""
        terms = self.driven.separated()
        return terms and [term for term in terms if not term[0].expression.is_constant]

    @cached
    def knots(self) -> Knots:
        def search(start: float, end: float) -> tuple[Array, Array]:
            knots = self.driven.time_knots(start, end)
            if (
                not self.driven.is_data
            ):  # sampling twice is slow, and the steps find a table's jumps
                return np.zeros(0), knots
            return self.driven.time_breaks(start, end), knots

        return find_knots(search, self.end, not self.driven.is_data)

    @cached
    def moments(self) -> list[Model]:
        """The driven model at the times that show its extremes and its pulses."""
        if self.terms is not None:
            lattice = self.knots.lattice()
            factors = [factor(lattice) for factor, _ in self.terms]
            picks = [factor.argmin() for factor in factors]
            picks += [factor.argmax() for factor in factors]
            times = lattice[np.unique(picks)] if picks else lattice[:1]
        else:
            count = EVEN_SNAPSHOTS[self.dim]
            even = (np.arange(count) + GOLDEN * np.arange(1, count + 1) % 1) / count * self.end
            edges = self.knots.edges
            shortest = np.argsort(np.diff(edges) / edges[1:])[:MOST_PULSES]
            times = np.union1d(even, (edges[shortest] + edges[shortest + 1]) / 2)
        return [self.driven.at_time(time) for time in times]
