"""A jump process as the core sees it: its flows, and the way to and from fields."""

from collections.abc import Sequence

import numpy as np

from ..core.answer import DOUBTFUL
from ..core.field import Field
from ..core.operators import Weights
from ..core.steady import steady_density
from ..errors import doubt
from ..linalg.arrays import Array, Sparse
from ..values.value import cached
from . import trees
from .field import ChainField
from .generator import BALANCE_SLACK, EVEN, MULTIGRID_FLOOR, SMALLEST, ChainGenerator

WEIGHT_SLACK = 1e-14  # relative: the round-off in a weight that was computed


class ChainOperators(ChainGenerator, tag="chain operators"):
    """These are a chain's operators: its generator, with what the analyses read from its flows."""

    def _flows(self, p: Array) -> tuple[Array, Array]:
        return self.forward * p[self.links[:, 0]], self.backward * p[self.links[:, 1]]

    @cached
    def steady_current_with_errors(self) -> tuple[Array, Array]:
        """j* on each link, and its absolute error."""
        p = steady_density(self)
        if self.is_equilibrium:
            return np.zeros(len(self.links)), np.zeros(len(self.links))
        return trees.steady_current(self.states, *self._flows(p))

    def steady_current(self, p: Array) -> Field:
        """J p*, with the digits that the difference of two large flows would lose."""
        j, errors = self.steady_current_with_errors
        if errors.max() > DOUBTFUL * np.abs(j).max():
            doubt(
                f"the steady current has an error of up to {errors.max():.1g} on the busiest "
                "cycles, where it is below the round-off of the flows; current_statistics gives "
                "the current over a barrier"
            )
        return self.vector(j)

    def affinity(self, p: Array) -> Array:
        """Twice the circulation of each cycle, on its quietest link, where the current has the
        most digits. It is infinite if a one-way link is used.
        """
        inside = self.recurrent[self.links].all(axis=1)
        affinity = np.where(inside, 2 * self.A, 0)
        if not np.isfinite(affinity).all():
            return np.full(len(self.links), np.inf)
        slack = BALANCE_SLACK * (1 + np.abs(affinity))
        traffic = np.where(inside, np.add(*self._flows(p)), -1)
        return inside * trees.onto_quiet_links(self.states, traffic, affinity, slack)[0]

    def out_of_wells(self, g: Array, p: Array, noise: float) -> tuple[Array, Array]:
        """Onto the links that the busiest tree leaves out. Only round-off counts as noise."""
        if p[self.recurrent].min() > EVEN * p.max():
            return g, np.zeros(self.size)
        slack = np.full(len(g), WEIGHT_SLACK * np.abs(g).max())
        return trees.onto_quiet_links(self.states, np.add(*self._flows(p)), g, slack)

    def over_steady(self, modes: Array, p: Array) -> Array:
        """Not finite where a mode lives on states that p* leaves empty."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scaled = np.where(modes == 0, 0, modes / np.sqrt(np.abs(p))[:, None])
            return scaled.conj().T @ scaled

    def drift(self, p: Array) -> float:
        """From the numerical range in the inner product weighted by 1/p*."""
        forward, backward = self._flows(p)
        traffic = np.maximum(forward + backward, np.finfo(float).tiny)
        activity = np.repeat((forward - backward) / traffic * (forward - backward), 2)
        known = p > (MULTIGRID_FLOOR * p.max() if self.plan.iterative else SMALLEST)
        speeds = np.bincount(self.links.ravel(), activity, self.size)[known] / p[known]
        return float(np.sqrt(max(speeds.max(), 2 * self.escape[~self.recurrent].max(initial=0))))

    def negative_mass(self, p: Array) -> float:
        return float(np.abs(np.minimum(p, 0)).sum())

    def mobility(self, g: Array, p: Array) -> Array:
        return g * np.add(*self._flows(p)) / 2

    def dot_load(self, g: Array, j: Array) -> Array:
        return abs(self.I).T @ (g * j) / 2

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            K = self.with_rates(self.forward * np.exp(g), self.backward * np.exp(-g))
            return K, float(-K.sum(axis=0).min())

    def _field(self, values: Array, on_links: bool = False) -> Field:
        return ChainField(values, self.states, on_links)

    def density(self, p: Array) -> Field:
        return self._field(p)

    def observable(self, l: Array) -> Field:
        return self._field(l)

    def current(self, p: Array) -> Field:
        return self._field(self.J @ p, True)

    def gradient(self, l: Array) -> Field:
        return self._field(self.I @ l, True)

    def vector(self, values: Array) -> Field:
        return self._field(values, True)

    def reactive_current(self, p: Array, q: Array) -> Field:
        forward, backward = self._flows(p)
        return self.vector(forward * q[self.links[:, 1]] - backward * q[self.links[:, 0]])

    def as_vector(self, v: object) -> Array:
        return np.asarray(v)

    def start_load(self, start: object) -> Array:
        return np.asarray(start)

    def weights(self, f: object, where: Sequence[Array]) -> Weights:
        return Weights(np.asarray(f), np.abs(np.asarray(f)))

    def product_load(self, f: object, p: Array) -> Array:
        return np.asarray(f) * p
