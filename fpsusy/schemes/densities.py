"""The densities exp(φ) P_k of a gauged discretisation, and the fields that they make."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..core.operators import Weights
from ..core.steady import steady_density
from ..fem.field import MeshField
from ..fem.integrals.moments import cell_moments
from ..fem.integrals.points import Samples
from ..fem.polynomials import Polynomials
from ..linalg.arrays import Array
from ..mesh.geometry import ALL, Cells, inverse, times
from ..values.value import cached
from .discrete import MeshOperators
from .discretisation import GaugedDiscretisation
from .given import Watched

NODAL = 200.0  # how far φ at a node may be from the top of its cells and still scale its function


class Nodes:
    """Where a density's values sit. Two densities add as their values only if they share one."""

    def __init__(self, points: Array, dofs: Array) -> None:
        self.points = points
        self.dofs = dofs


class _Moments(NamedTuple):
    """These are the `cell_moments` of an observable with the weight exp(φ - top), to an order."""

    phi: Polynomials
    tops: Array
    order: int
    values: Array

    def serve(self, data: GaugedDiscretisation) -> bool:
        """A φ that differs between the orders must show in their comparison, so none is shared."""
        is_in_range = np.abs(data.tops - self.tops).max() < NODAL
        return data.order <= self.order and is_in_range and data.phi.equals(self.phi)


# The last that were taken on each rule. The orders on one mesh share the rule, and mostly φ too.
_moments: WeakKeyDictionary[Samples, _Moments] = WeakKeyDictionary()


class GaugedDensities(MeshOperators):
    """Basis density i is exp(φ - level_i) v_i, with the level at its node, so that the unknowns
    are the density's values. Each cell works relative to its own top, so that nothing underflows.
    """

    data: GaugedDiscretisation

    @property
    def is_flat(self) -> bool:
        return self.data.is_flat

    @property
    def highest_tops(self) -> Array:
        """At each node, the highest φ in its cells."""
        space = self.space
        highest = np.full(self.size, -np.inf)
        np.maximum.at(highest, space.dofs.ravel(), np.repeat(self.data.tops, space.element.size))
        return highest

    @cached
    def raw_levels(self) -> Array:
        space = self.space
        highest = self.highest_tops
        at_nodes = space.at_nodes(self.data.phi(ALL, space.element.nodes))
        return at_nodes.clip(highest - NODAL, highest + NODAL)

    @cached
    def log_mass(self) -> float:
        """ln ∫ exp(φ)"""
        tops = self.data.tops
        shares = self.data.weight * np.exp(tops - tops.max())
        return float(tops.max() + np.log(np.vdot(self.rule.measure, shares)))

    @cached
    def levels(self) -> Array:
        """φ at each node, less the logarithm of its integral."""
        return self.raw_levels - self.log_mass

    @cached
    def log_tops(self) -> Array:
        """(cells, 1): the same for the highest φ in each cell."""
        return self.data.tops - self.log_mass

    @cached
    def scales(self) -> Array:
        """(cells, functions): from unknowns to the polynomial that multiplies a cell's weight."""
        return np.exp(self.data.tops - self.raw_levels[self.space.dofs])

    @cached
    def steep(self) -> Array:
        """The cells in which the floor acts."""
        return self.data.weight.min(axis=1) < self.data.floors[:, 0]

    @cached
    def floored(self) -> Array:
        """The weight in the diffusion term."""
        weight = self.data.weight
        return np.maximum(weight, self.data.floors) if self.steep.any() else weight

    def local(self, p: Array, cells: Cells = ALL) -> Array:
        return p[self.space.dofs[cells]] * self.scales[cells]

    def weight_at(self, cells: Cells, xi: Array) -> Array:
        if xi is self.rule.xi:
            return self.data.weight[cells]
        return np.exp(np.minimum(self.data.phi(cells, xi) - self.data.tops[cells], NODAL))

    def tested_by_densities(self, cells: Array, xi: Array, values: Array) -> Array:
        local = self.space.tested(cells, xi, values * self.weight_at(cells, xi))
        return self.space.scatter(local * self.scales[cells], cells)

    def finely(self, f: object) -> object:
        """A constant changes no correlation, and would only cancel in it."""
        if not isinstance(f, Watched):
            return f
        if self.mesh not in f.centred:
            f.centred.clear()
            shares = np.abs(self.masses * steady_density(self))
            f.centred[self.mesh] = f.less_usual(self.space.points, shares)
        return super().finely(f.centred[self.mesh])

    def weights(self, f: object, where: Sequence[Array]) -> Weights:
        if not isinstance(f, Watched) or f.function.is_constant:
            return super().weights(f, where)
        data = self.data
        samples = self.sampled_under(f, where)
        moments = _moments.get(samples)
        if moments is None or not moments.serve(data):
            values = cell_moments(self.mesh, samples, self.weight_at, self.order)
            moments = _Moments(data.phi, data.tops, self.order, values)
            _moments[samples] = moments
        if not moments.values.any():  # it may lie beyond the cut of an unbounded box
            return super().weights(f, where)
        element = self.space.element
        local = moments.values[..., : element.size] @ element.basix.coefficient_matrix.T
        load, moduli = local * np.exp(moments.tops - data.tops) * self.scales
        error = samples.points.error
        return Weights(self.space.scatter(load), self.space.scatter(moduli.real), error)

    @cached
    def _nodes(self) -> Nodes:
        return Nodes(self.space.points, self.space.dofs)

    def _density_at(self, p: Array, cells: Cells, xi: Array) -> Array:
        u = self.space.element.evaluate("value", self.local(p, cells), xi)[..., 0]
        return self.weight_at(cells, xi) * u

    def density(self, p: Array) -> MeshField:
        evaluate = partial(self._density_at, p)
        return MeshField(self.rule, evaluate, False, partial(np.asarray, p), self._nodes)

    def as_density(self, start: object) -> Array:
        if isinstance(start, MeshField) and start.space is self._nodes:
            return start.values
        return super().as_density(start)

    @cached
    def _diffusion_between(self) -> Polynomials | None:
        D = self.data.diffusion
        return None if D.shape[:2] == (1, 1) else Polynomials.fitted(D, self.rule)

    @cached
    def _velocity_between(self) -> Polynomials | None:
        velocity = self.data.velocity
        return None if velocity is None else Polynomials.fitted(velocity, self.rule)

    def _current_at(self, p: Array, cells: Cells, xi: Array) -> Array:
        local = self.local(p, cells)
        element = self.space.element
        weight = self.weight_at(cells, xi)[..., None]
        inverses = inverse(self.mesh.geometry.jacobian(cells, xi))
        gradient = times(inverses.swapaxes(2, 3), element.evaluate("grad", local, xi))
        between = self._diffusion_between
        D = self.data.diffusion if between is None else between(cells, xi)
        j = -np.maximum(weight, self.data.floors[cells, None]) * times(D, gradient)
        if self._velocity_between is None:
            return j
        return j + weight * element.evaluate("value", local, xi) * self._velocity_between(cells, xi)

    def _on_rule(self, which: str, x: Array) -> Array:
        return (getattr(self, which) @ x).reshape(-1, self.mesh.dim)

    def current(self, p: Array) -> MeshField:
        evaluate = partial(self._current_at, p)
        return MeshField(self.rule, evaluate, True, partial(self._on_rule, "J", p))

    def _minus_gradient_at(self, l: Array, cells: Cells, xi: Array) -> Array:
        return -self.space.gradients(l[self.space.dofs[cells]], cells, xi)

    def gradient(self, l: Array) -> MeshField:
        evaluate = partial(self._minus_gradient_at, l)
        return MeshField(self.rule, evaluate, True, partial(self._on_rule, "I", l))
