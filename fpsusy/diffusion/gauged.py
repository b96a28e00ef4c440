"""Orders 2 to 6: densities exp(φ) P_k, and vectors at the quadrature points."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import progress
from ..fem.field import MeshField
from ..fem.rule import Rule
from ..linalg.arrays import Array, Sparse
from ..mesh.geometry import ALL, Cells, inverse, quadrature, times
from .discrete import NEGLIGIBLE, TRUSTED, MeshOperators, solver_plan
from .gauge import Gauge
from .weighting import weight_floors

NODAL = 200.0  # how far φ at a node may be from the top of its cells and still scale its function


class PointOperator(LinearOperator):
    """From a space to vectors at the quadrature points, by products with the reference tables."""

    def __init__(
        self,
        ops: "GaugedOperators",
        forward: Callable[[Array], Array],
        backward: Callable[[Array], Array],
    ) -> None:
        self._space, self._forward, self._backward = ops.space, forward, backward
        self._layout = (*ops.rule.shape, ops.mesh.dim)
        super().__init__(float, (math.prod(self._layout), ops.size))

    def _matvec(self, x: Array) -> Array:
        return self._forward(x.ravel()[self._space.dofs]).ravel()

    def _rmatvec(self, v: Array) -> Array:
        return self._space.scatter(self._backward(v.reshape(self._layout)))

    def _matmat(self, X: Array) -> Array:
        return np.array([self._matvec(x) for x in X.T]).reshape(-1, self.shape[0]).T

    def tocsr(self) -> Sparse:
        dofs = self._space.dofs
        units = (np.broadcast_to(unit, dofs.shape) for unit in np.eye(dofs.shape[1]))
        entries = np.stack([self._forward(unit) for unit in units], axis=-1)
        columns = np.broadcast_to(dofs[:, None, None], entries.shape)
        starts = np.arange(0, entries.size + 1, dofs.shape[1])
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), self.shape)


class GaugedOperators(MeshOperators):
    """<I v, J(exp(φ) u)> = ∫ exp(φ) grad v · D (grad u - a u).

    Basis density i is exp(φ - level_i) v_i, with the level at its node, so that the unknowns are
    the density's values. Each cell works relative to its own top, so that nothing underflows.
    """

    def __init__(self, gauge: Gauge, order: int, surplus: int, solver: str) -> None:
        coefficients, mesh = gauge.coefficients, gauge.mesh
        how = solver_plan(mesh, order, solver)
        self.degree = 2 * order + surplus
        if (mesh.dim, order, self.degree) == (3, 6, 16):
            self.degree = 15  # the last compact rule, with 214 points in place of 729
        rule = Rule(mesh, self.degree, coefficients.mesh)
        super().__init__(coefficients, rule, order, how)
        progress(f"order {order} on {len(mesh.cells):,} cells: {self.size:,} unknowns")
        self.gauge, self.symmetric = gauge, self.is_equilibrium
        phi = rule.sample(self._phi)
        self._tops = phi.max(axis=1, keepdims=True)
        self.weight = np.exp(phi - self._tops)
        self._floors = weight_floors(gauge, surplus)
        self.steep = (self.weight < self._floors).any(axis=1)
        self.floored = np.maximum(self.weight, self._floors) if self.steep.any() else self.weight
        self.velocity = None if self.is_equilibrium else rule.sample(self._velocity)
        highest = np.full(self.size, -np.inf)
        np.maximum.at(
            highest, self.space.dofs.ravel(), np.repeat(self._tops, self.space.element.size)
        )
        at_nodes = self.space.at_nodes(self._phi(ALL, self.space.element.nodes))
        levels = at_nodes.clip(highest - NODAL, highest + NODAL)
        self.scales = np.exp(self._tops - levels[self.space.dofs])
        peak = self._tops.max()
        self.log_mass = log_mass = peak + np.log(
            np.vdot(rule.measure, self.weight * np.exp(self._tops - peak))
        )
        self.levels, self.log_tops = levels - log_mass, self._tops - log_mass
        self.density_space = copy(self.space)  # the same nodes, but other functions between them

    # Made on demand: kept, they would form a cycle, and hold the factors long after their use.
    I = property(
        lambda self: PointOperator(self, self._minus_gradient, self._minus_gradient_transposed)
    )
    J = property(lambda self: PointOperator(self, self._current, self._current_transposed))

    def _phi(self, cells: Cells, xi: Array) -> Array:
        return self.gauge.phi(cells, xi, self.order + 3)

    def _velocity(self, part: Cells, xi: Array) -> Array:
        x = self.rule.geometry.position(part, xi)
        return self.gauge.velocity(part, xi, x, self.D_at(part), self.rule.inverse[part])

    @property
    def W(self) -> Sparse:
        return self.point_weights

    def _minus_gradient(self, local: Array) -> Array:
        reference = self.space.element.evaluate("grad", -local, self.rule.xi)
        return times(self.rule.inverse.swapaxes(2, 3), reference)

    def _minus_gradient_transposed(self, v: Array) -> Array:
        return -self.space.element.test("grad", times(self.rule.inverse, v), self.rule.xi)

    def _current(self, local: Array) -> Array:
        local = local * self.scales
        j = times(self.D, self._minus_gradient(local))
        j *= self.floored[..., None]
        if self.velocity is not None:
            j += (
                self.weight[..., None]
                * self.space.element.evaluate("value", local, self.rule.xi)
                * self.velocity
            )
        return j

    def _current_transposed(self, v: Array) -> Array:
        local = self._minus_gradient_transposed(self.floored[..., None] * times(self.D, v))
        if self.velocity is not None:
            along = self.weight * np.einsum("cqi,cqi->cq", self.velocity, v)
            local += self.space.element.test("value", along, self.rule.xi)
        return local * self.scales

    def _current_map(self, part: slice, left: Array | None = None) -> Array:
        """j from the reference gradient and the value of u, (cells, points, d, d + 1), optionally
        times matrices on the left.
        """
        dim, spread = self.mesh.dim, -self.D_at(part) @ self.rule.inverse[part].swapaxes(2, 3)
        matrix = np.zeros((*self.weight[part].shape, dim, dim + 1))
        matrix[..., :dim] = self.floored[part, :, None, None] * (
            spread if left is None else left @ spread
        )
        if self.velocity is not None:
            velocity = self.velocity[part] if left is None else times(left, self.velocity[part])
            matrix[..., dim] = self.weight[part, :, None] * velocity
        return matrix

    @cached_property
    def H(self) -> Sparse:
        def coefficients(part: slice) -> Array:
            matrix = self._current_map(part, -self.rule.inverse[part])
            matrix *= self.rule.measure[part, :, None, None]
            return matrix

        return self.space.form(
            self.rule, ("grad",), coefficients, ("grad", "value"), (None, self.scales)
        )

    @cached_property
    def mass(self) -> Sparse:
        return self.space.mass(self.rule, self.weight, scales=(None, self.scales))

    @property
    def log_balance(self) -> Array:
        return self.levels / 2

    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        if which == "I":
            return self.space.stiffness(self.rule), self.observable_mass

        def coefficients(part: slice) -> Array:
            matrix = self._current_map(part)
            return self.rule.measure[part, :, None, None] * (matrix.swapaxes(2, 3) @ matrix)

        scales = self.scales, self.scales
        gram = self.space.form(self.rule, ("grad", "value"), coefficients, scales=scales)
        return gram, self.space.mass(self.rule, self.weight**2, scales=scales)

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self.levels), self.is_equilibrium

    def entropy_production(self, p: Array, j: Array) -> float:
        """∫ j·D⁻¹j/p = ∫ j·a, as j has no divergence; this form does not divide by the tails."""
        assert self.velocity is not None
        return max(float(j @ (self.W @ times(inverse(self.D), self.velocity).ravel())), 0.0)

    def drift(self, p: Array) -> float:
        assert self.velocity is not None
        density, j = self.density(p)._samples, (self.J @ p).reshape(self.velocity.shape)
        flux, gauged = (
            np.einsum("cqi,cqi->cq", v, times(inverse(self.D), v)) for v in (j, self.velocity)
        )
        actual = flux / np.maximum(np.abs(density), 1e-100 * density.max()) ** 2
        trusted = density > TRUSTED * density.max()
        alive = (self.gauge.depths[:, None] < NEGLIGIBLE + np.log(self.floored)) & (
            self.weight > self._floors
        )
        return float(np.sqrt(np.where(trusted, actual, np.minimum(actual, gauged) * alive).max()))

    def balanced_local(self, p: Array, cells: Cells = ALL) -> Array:
        """Local coefficients of p / sqrt(exp φ) at each cell's top."""
        dofs = self.space.dofs[cells]
        return p[dofs] * self.scales[cells] * np.exp(np.minimum(-self.log_tops[cells] / 2, 300))

    def dissipation(self, local: Array, weight: Array) -> Array:
        """∫ weight · |∂u/∂x_i|² D_ii, for each cell and axis."""
        parts = (
            (local.real, local.imag)
            if np.iscomplexobj(local) and local.imag.any()
            else (local.real,)
        )
        squares = sum(self._minus_gradient(part) ** 2 for part in parts)
        D = np.einsum("cqii->cqi", self.D)
        weights = (self.rule.measure * weight)[:, None]
        return (weights @ squares * D if D.shape[1] == 1 else weights @ (squares * D))[:, 0]

    def distortion(self, modes: Array) -> Array:
        """The floor adds a nearly constant weight, so a small rule is enough."""
        if not len(cells := np.flatnonzero(self.steep)):
            return np.zeros(modes.shape[1])
        xi, weights = quadrature(self.mesh.dim, 2 * self.order - 1)
        added = ((self.floored - self.weight) * self.rule.measure)[cells].sum(axis=1)
        D = self.D if self.coefficients.is_uniform else self.D[cells].mean(axis=1, keepdims=True)
        gradients = (
            self.space.gradients(self.balanced_local(p, cells), cells, xi) for p in modes.T
        )
        return (
            np.array(
                [added @ (g.conj() * times(D, g)).real.sum(axis=2) @ weights for g in gradients]
            )
            / weights.sum()
        )

    def mobility(self, g: Array, p: Array) -> Array:
        u = self.space.element.evaluate("value", p[self.space.dofs] * self.scales, self.rule.xi)
        return (
            self.floored[..., None] * u * times(self.D, g.reshape(*self.rule.shape, -1))
        ).ravel()

    def dot_load(self, g: Array, j: Array) -> Array:
        products = (g * j).reshape(*self.rule.shape, -1).sum(axis=2)
        return self.space.load(self.rule, "value", self.rule.measure * products)

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        """-∫ (grad v + g v) · (J p + D g p)"""
        g, dim = g.reshape(*self.rule.shape, -1), self.mesh.dim
        pushed = times(self.D, g)

        def coefficients(part: slice) -> Array:
            current = self._current_map(part)
            current[..., dim] += self.floored[part, :, None] * pushed[part]
            rows = self.rule.inverse[part] @ current, g[part, :, None] @ current
            return -self.rule.measure[part, :, None, None] * np.concatenate(rows, axis=2)

        K = self.space.form(self.rule, ("grad", "value"), coefficients, scales=(None, self.scales))
        size = np.sqrt(np.einsum("cqi,cqi->cq", g, pushed).max())
        return K, size * (size + (0 if self.is_equilibrium else self.drift(p)))

    def _local(self, p: Array, cells: Cells) -> Array:
        return p[self.space.dofs[cells]] * self.scales[cells]

    def _weight_at(self, cells: Cells, xi: Array) -> Array:
        if xi is self.rule.xi:
            return self.weight[cells]
        return np.exp(np.minimum(self._phi(cells, xi) - self._tops[cells], NODAL))

    def density(self, p: Array) -> MeshField:
        def evaluate(cells: Cells, xi: Array) -> Array:
            u = self.space.element.evaluate("value", self._local(p, cells), xi)[..., 0]
            return self._weight_at(cells, xi) * u

        return MeshField(self.rule, evaluate, False, lambda: p, self.density_space)

    def current(self, p: Array) -> MeshField:
        def evaluate(cells: Cells, xi: Array) -> Array:
            x, local = self.rule.geometry.position(cells, xi), self._local(p, cells)
            inverses, D = (
                inverse(self.rule.geometry.jacobian(cells, xi)),
                self.coefficients.diffusion(x),
            )
            weight, shape = self._weight_at(cells, xi)[..., None], self.space.element
            gradient = times(inverses.swapaxes(2, 3), shape.evaluate("grad", local, xi))
            j = -np.maximum(weight, self._floors[cells, None]) * times(D, gradient)
            if not self.is_equilibrium:
                j += (
                    weight
                    * shape.evaluate("value", local, xi)
                    * self.gauge.velocity(cells, xi, x, D, inverses)
                )
            return j

        return MeshField(self.rule, evaluate, True, lambda: (self.J @ p).reshape(-1, self.mesh.dim))

    def gradient(self, l: Array) -> MeshField:
        return MeshField(
            self.rule,
            lambda cells, xi: -self.space.gradients(l[self.space.dofs[cells]], cells, xi),
            True,
            lambda: (self.I @ l).reshape(-1, self.mesh.dim),
        )
