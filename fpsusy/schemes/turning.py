"""The scheme for a `TurnedModel`: J p = exp(φ) (velocity u - (D + Q) grad u).

That differs from the true current by Q grad p, which has no divergence. In this form inertia is
antisymmetric whatever the quadrature, the steady state of an untilted model is exact, and the
cut of an unbounded box needs no condition of its own.
"""

from functools import partial

import numpy as np

from ..fem.field import MeshField
from ..linalg.arrays import Array, Sparse
from ..mesh.geometry import Cells, inverse, times
from ..values.value import cached
from .gauged import GaugedOperators
from .streamline import streamline_diffusion

ROUND_OFF = 1e-12  # of exp(φ) over itself


class TurningOperators(GaugedOperators, tag="turning operators"):
    """Its `data.diffusion` is D + Q, and its velocity that of the tilt."""

    @cached
    def _turn(self) -> Array:
        mobility = self.data.diffusion
        return (mobility - mobility.swapaxes(2, 3)) / 2

    def _turned_slopes(self, cells: Cells, xi: Array) -> Array:
        """Q grad φ"""
        inverses = inverse(self.mesh.geometry.jacobian(cells, xi))
        slopes = times(inverses.swapaxes(2, 3), self.data.phi.gradient(cells, xi))
        return times(self._turn, slopes)

    @cached
    def _streamline(self) -> Array | None:
        """With one weight for each cell, since a weight that varies could make it negative."""
        velocity = self.rule.sample(self._turned_slopes) + self.data.velocity
        tensors = streamline_diffusion(self.rule, self.order, self.data.diffusion, velocity)
        weights = self.floored @ self.rule.weights / self.rule.weights.sum()
        return None if tensors is None else weights[:, None, None, None] * tensors

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self.levels), not np.any(self.data.velocity)

    def drift(self, p: Array) -> float:
        return np.inf

    def current_of(self, local: Array) -> Array:
        """The exact steady state carries none at all, so that a mean current can be zero."""
        j = super().current_of(local)
        is_level = np.abs(local - local[:, :1]).max(axis=1) <= ROUND_OFF * np.abs(local[:, 0])
        return 0 * j if is_level.all() and not np.any(self.data.velocity) else j

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        """The growth rate is at most that of the fastest point."""
        with np.errstate(invalid="ignore"):  # the bound of a regular diffusion is infinite
            matrix = super().tilted(g, p)[0]
        g = g.reshape(*self.rule.shape, -1)
        velocity = self.rule.sample(self._turned_slopes) + self.data.velocity
        rates = (g * (velocity + times(self.data.diffusion, g))).sum(axis=2)
        return matrix, float(np.abs(rates).max())

    def hiding(self, energy: float, tilt: Array | None = None) -> Array | None:
        """Inertia carries a mode out of any cell in which the floor could hide it."""
        return None

    def _true_current_at(self, p: Array, cells: Cells, xi: Array) -> Array:
        local = self.local(p, cells)
        assert self.data.velocity is not None
        velocity = self._turned_slopes(cells, xi) + self.data.velocity[0, 0]
        carried = self.space.element.evaluate("value", local, xi) * velocity
        diffused = times(self.data.diffusion - self._turn, self.space.gradients(local, cells, xi))
        return self.weight_at(cells, xi)[..., None] * (carried - diffused)

    def current(self, p: Array) -> MeshField:
        return MeshField(self.rule, partial(self._true_current_at, p), True)
