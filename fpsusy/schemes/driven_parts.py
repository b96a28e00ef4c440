"""How a drive departs from its mean: a sum of factors in time, times samples in space.

An expression mostly separates as it is written. Anything else is separated by sampling it: a few
snapshots span all the others, and the factors go into a table.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import solve_triangular

from ..core.drive.factors import Factors, Formulas, Table, tabulate
from ..errors import InputError, progress
from ..expressions.expression import Expression
from ..expressions.separate import CONSTANT
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..functions.function import Function
from ..linalg.arrays import Array
from ..memory import require_memory
from ..mesh.geometry import inverse, times
from ..model.model import Model
from ..model.walls import Wall
from ..values.value import cached
from .discretisation import GaugedDiscretisation, diffusion_samples
from .driven_mean import MeanModel
from .exchange import Exchange, exchange_of

# By (kind, wall), where the wall is "" for a coefficient inside the domain.
Samples: TypeAlias = dict[tuple[str, str], Array]

SKETCH = 800  # random sums that stand for all the samples of one moment
MOST_PARTS = SKETCH // 2  # more would not show in the sketch
FINEST = 2e-14  # relative: what sampling can follow


class Sampler:
    """This samples those coefficients that depend on time, as the discretisation `data` does."""

    def __init__(self, mean: MeanModel, data: GaugedDiscretisation) -> None:
        self._mean = mean
        self._data = data
        self._rule = Rule(data.mesh, data.degree, data.domain)
        self._x = self._rule.sample(self._rule.geometry.position)

    @cached
    def _slope(self) -> Array:
        """grad φ, from the velocity F - D grad φ of the mean."""
        data = self._data
        pull = self._mean.force(self._x) - (0 if data.velocity is None else data.velocity)
        return pull if data.is_flat else times(inverse(self._mean.diffusion(self._x)), pull)

    def _transport(self, model: Model) -> Samples:
        driven = self._mean.driven
        if not any(function.depends_on_time for function in driven.transport_functions):
            return {}
        velocity = np.concatenate([model.force(self._x[part]) for part in self._rule.parts()])
        if not driven.spread.function.depends_on_time:
            return {("velocity", ""): velocity}
        D = diffusion_samples(model, self._rule)
        return {("velocity", ""): velocity - times(D, self._slope), ("diffusion", ""): D}

    def _on_wall(self, name: str, kind: str, function: Function) -> Array:
        """A part of a reactivity may be negative, so it is sampled as an influx is."""
        wall = Wall(density=function) if kind == "density" else Wall(influx=function)
        samples = self._exchange(walls={name: wall}).walls[name]
        return np.asarray(samples.density if kind == "density" else samples.influx)

    def _source(self, source: Function, is_fitted: bool) -> Array:
        if is_fitted:
            return np.asarray(self._exchange(source=source).source)
        return self._space.load(self._rule, "value", self._rule.measure * source(self._x))

    def _exchange(self, **terms: object) -> Exchange:
        """That of these terms alone."""
        alone = self._mean.driven.replaced(**{"sink": None, "source": None, "walls": {}, **terms})
        return exchange_of(alone, self._rule, self._data.order, self._data.accuracy)

    @cached
    def _space(self) -> Lagrange:
        return Lagrange(self._data.mesh, self._data.order)

    def __call__(self, model: Model, is_fitted: bool = True) -> Samples:
        """With `is_fitted`, a source gets a quadrature of its own, which is not linear in it."""
        driven = self._mean.driven
        found = self._transport(model)
        if model.sink and driven.sink and driven.sink.depends_on_time:
            found["sink", ""] = model.sink(self._x)
        if model.source and driven.source and driven.source.depends_on_time:
            found["source", ""] = self._source(model.source, is_fitted)
        for name, wall in model.walls.items():
            for kind, function in wall.functions.items():
                if driven.walls[name].functions[kind].depends_on_time:
                    found[kind, name] = self._on_wall(name, kind, function)
        return found


def departures(
    mean: MeanModel, data: GaugedDiscretisation, accuracy: float
) -> tuple[Factors, list[Samples]]:
    """The factors, of which the first is 1 and belongs to the mean; and the other parts."""
    sample = Sampler(mean, data)
    if mean.terms is None:
        return _by_sampling(mean, lambda model: sample(model, False), max(accuracy, FINEST))
    expressions = [Expression(CONSTANT, "t"), *(factor.expression for factor, _ in mean.terms)]
    moments, weights = mean.quadrature
    offsets = np.array([0, *(weights @ factor(moments) for factor, _ in mean.terms)])
    return Formulas(expressions, offsets), [sample(part) for _, part in mean.terms]


class _Departure:
    """This gives all the samples at one time, less their mean, as one vector without units."""

    def __init__(self, mean: MeanModel, sample: Callable[[Model], Samples]) -> None:
        self._driven = mean.driven
        self._sample = sample
        self._centre = sample(mean)
        self._sizes = {key: np.abs(values).max() for key, values in self._centre.items()}
        for model in mean.moments:
            for key, values in sample(model).items():
                self._sizes[key] = max(self._sizes[key], np.abs(values).max())
        self.size = sum(values.size for values in self._centre.values())

    def __call__(self, time: float) -> Array:
        found = self._sample(self._driven.at_time(time))
        blocks = [
            (found[key] - self._centre[key]) / (size or 1) for key, size in self._sizes.items()
        ]
        return np.concatenate([block.ravel() for block in blocks])

    def samples(self, vector: Array) -> Samples:
        """The other way round."""
        blocks = np.split(vector, np.cumsum([values.size for values in self._centre.values()]))
        return {
            key: (self._sizes[key] or 1) * block.reshape(values.shape)
            for (key, values), block in zip(self._centre.items(), blocks, strict=False)
        }


def _by_sampling(
    mean: MeanModel, sample: Callable[[Model], Samples], accuracy: float
) -> tuple[Table, list[Samples]]:
    departure = _Departure(mean, sample)
    width = min(departure.size, SKETCH)
    random = np.random.default_rng(0)
    bins = random.permutation(departure.size) % width
    signs = random.choice([-1.0, 1.0], departure.size) / np.sqrt(departure.size / width)

    def sketches(moments: Array) -> Array:
        return np.array([np.bincount(bins, signs * departure(t), width) for t in moments])

    table = tabulate(sketches, mean.knots.edges.tolist(), accuracy, lambda values: 1.0)
    rows = table.samples
    chosen, basis, left = _spanning(rows, max(accuracy, 3 * table.error))
    progress(f"the drive separates into {len(chosen)} terms")
    require_memory(24.0 * len(chosen) * departure.size, "this drive", "pass a larger tol")
    snapshots = np.reshape([departure(t) for t in table.times[chosen]], (-1, departure.size))
    modes = snapshots
    if chosen:
        modes = solve_triangular(rows[chosen] @ basis.T, snapshots, lower=True)
    # Turned, so that no factor is mere noise, which the steps in time would try to follow.
    turn = np.linalg.qr(random.standard_normal((len(chosen), len(chosen))))[0]
    constant = np.zeros((*table.coefficients.shape[:2], 1))
    constant[:, 0] = 1
    coefficients = np.concatenate([constant, table.coefficients @ (basis.T @ turn)], axis=2)
    parts = [departure.samples(mode) for mode in turn.T @ modes]
    return Table(table.edges, coefficients, table.error + left), parts


def _spanning(rows: Array, accuracy: float) -> tuple[list[int], Array, float]:
    """The rows that span all others, their orthonormal basis, and the largest entry left over."""
    rest = rows.copy()
    chosen: list[int] = []
    basis = np.zeros((0, rows.shape[1]))
    while np.abs(rest).max() > accuracy:
        if len(chosen) == MOST_PARTS:
            raise InputError(
                "a narrow feature of the coefficients travels too far in time to be followed; ask "
                "for earlier times, or pose the problem in the frame that moves with it"
            )
        chosen.append(int(np.einsum("ij,ij->i", rest, rest).argmax()))
        direction = rest[chosen[-1]] - (basis @ rest[chosen[-1]]) @ basis
        direction /= np.linalg.norm(direction)
        rest -= np.outer(rest @ direction, direction)
        basis = np.vstack([basis, direction])
    return chosen, basis, float(np.abs(rest).max())
