"""Orders from 2: densities exp(φ) P_k, and vectors at the quadrature points."""

from collections.abc import Callable

import numpy as np

from ..core.goals import Pair
from ..core.operators import Operators
from ..errors import InputError
from ..fem.forms import (
    GRAD,
    ROUGH_GRAD,
    VALUE,
    Term,
    assemble,
    laplacian,
    mass_matrix,
    of_cells,
    table,
)
from ..linalg.arrays import Array, Sparse, joined
from ..linalg.pencil import LOG_LIMIT
from ..mesh.geometry import inverse, times
from ..values.value import cached
from . import floor
from .discrete import TRUSTED
from .point_operator import PointOperator
from .reservoir import OpenDensities
from .seams import onto_seams
from .streamline import streamline_diffusion

NEGLIGIBLE = 30.0  # in φ: so far below its well, a velocity moves no mode
SMALLEST_SCALE = 1e-100
STEADY_DIP = 0.1  # of its largest value in a cell: a steady density that changes sign is no lower


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("cqi,cqi->cq", a, b)


class GaugedOperators(OpenDensities, tag="gauged operators"):
    """<I v, J(exp(φ) u)> = ∫ exp(φ) grad v · (D grad u - velocity u)."""

    # Made on demand: kept, they would form a cycle, and hold the factors long after their use.
    @property
    def I(self) -> PointOperator:
        return PointOperator(self.space, self.rule, self.minus_gradient, self._divergence)

    @property
    def J(self) -> PointOperator:
        return PointOperator(self.space, self.rule, self._current, self._current_transposed)

    @property
    def W(self) -> Sparse:
        """Kept, it would be larger than any vector that it weighs."""
        return self.rule.vector_weights()

    @property
    def symmetric(self) -> bool:
        return self.data.velocity is None

    @cached
    def _streamline(self) -> Array | None:
        data = self.data
        if not data.is_flat or data.velocity is None:
            return None
        return streamline_diffusion(self.rule, self.order, data.diffusion, data.velocity)

    @cached
    def _rough_slopes(self) -> Array:
        return table(self.space, self.rule, ROUGH_GRAD).reshape(-1, self.space.element.size)

    # I, J and their transposes on a run of cells, between local coefficients and vectors at the
    # points. On all cells at once, their temporaries would take more memory than the matrices.

    def _minus_gradient_in(self, part: slice, local: Array, what: str = GRAD) -> Array:
        # From differences, or round-off would give a constant a gradient that currents can feel.
        falls = local[:, :1] - local
        if what == ROUGH_GRAD:
            reference = (falls @ self._rough_slopes.T).reshape(len(local), self.rule.shape[1], -1)
        else:
            reference = self.space.element.evaluate(GRAD, falls, self.rule.xi)
        return times(self.rule.inverse[part].swapaxes(2, 3), reference)

    def _divergence_in(self, part: slice, v: Array, what: str = GRAD) -> Array:
        reference = times(self.rule.inverse[part], v)
        if what == ROUGH_GRAD:
            return -(reference.reshape(len(v), -1) @ self._rough_slopes)
        return -self.space.element.test(GRAD, reference, self.rule.xi)

    def _current_in(self, part: slice, local: Array) -> Array:
        data = self.data
        j = times(of_cells(data.diffusion, part), self._minus_gradient_in(part, local))
        j *= self.floored[part, :, None]
        if data.velocity is not None:
            u = self.space.element.evaluate(VALUE, local, self.rule.xi)
            j += data.weight[part, :, None] * u * of_cells(data.velocity, part)
        if self._streamline is not None:
            j += times(self._streamline[part], self._minus_gradient_in(part, local, ROUGH_GRAD))
        return j

    def _current_transposed_in(self, part: slice, v: Array) -> Array:
        data = self.data
        pushed = times(of_cells(data.diffusion, part).swapaxes(2, 3), v)
        local = self._divergence_in(part, self.floored[part, :, None] * pushed)
        if data.velocity is not None:
            along = data.weight[part] * _dot(of_cells(data.velocity, part), v)
            local += self.space.element.test(VALUE, along, self.rule.xi)
        if self._streamline is not None:
            local += self._divergence_in(part, times(self._streamline[part], v), ROUGH_GRAD)
        return local

    def _in_all_cells(self, work: Callable[[slice, Array], Array], given: Array) -> Array:
        return joined(lambda part: work(part, given[part]), self.rule.parts(), len(given))

    def minus_gradient(self, local: Array) -> Array:
        return self._in_all_cells(self._minus_gradient_in, local)

    def _divergence(self, v: Array) -> Array:
        return self._in_all_cells(self._divergence_in, v)

    def current_of(self, local: Array) -> Array:
        """j at the points, from the polynomials that multiply each cell's weight."""
        return self._in_all_cells(self._current_in, local)

    def _current(self, local: Array) -> Array:
        return self.current_of(local * self.scales)

    def _current_transposed(self, v: Array) -> Array:
        return self._in_all_cells(self._current_transposed_in, v) * self.scales

    def apply(self, x: Array, transpose: bool = False) -> Array:
        """Each run of cells goes to its points and back, so no whole current is ever held."""
        if x.ndim > 1:
            return super().apply(x, transpose)
        measure = self.rule.measure[..., None]

        def forward(part: slice, local: Array) -> Array:
            j = self._current_in(part, local * self.scales[part])
            return self._divergence_in(part, measure[part] * j)

        def backward(part: slice, local: Array) -> Array:
            v = measure[part] * self._minus_gradient_in(part, local)
            return self._current_transposed_in(part, v) * self.scales[part]

        local = self._in_all_cells(backward if transpose else forward, x[self.space.dofs])
        image = self.space.scatter(local)
        if self.losses is None:
            return image
        return image + (self.losses.T if transpose else self.losses) @ x

    def _current_terms(self) -> list[Term]:
        """-∫ grad v · J p, with j = exp(φ) (velocity u - D grad u)."""
        data = self.data
        form = [Term(GRAD, data.diffusion, GRAD, self.floored)]
        if data.velocity is not None:
            form.append(Term(GRAD, data.velocity, VALUE, -data.weight))
        if self._streamline is not None:
            form.append(Term(GRAD, self._streamline, ROUGH_GRAD))
        return form

    def _assembled(self, form: list[Term]) -> Sparse:
        return assemble(self.space, self.rule, form, (None, self.scales))

    @cached
    def H(self) -> Sparse:
        H = self._assembled(self._current_terms())
        return H if self.losses is None else (H + self.losses).tocsr()

    @cached
    def mass(self) -> Sparse:
        return mass_matrix(self.space, self.rule, self.data.weight, (None, self.scales))

    @cached
    def masses(self) -> Array:
        return self.tested_by_densities(
            np.arange(self.rule.shape[0]), self.rule.xi, self.rule.measure
        )

    @property
    def log_balance(self) -> Array | None:
        return None if self.is_flat else self.levels / 2

    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        if which == "I":
            return laplacian(self.space, self.rule), self.observable_mass
        terms = self._current_terms()
        form = [_product(test, trial) for test in terms for trial in terms]
        scales = self.scales, self.scales
        mass = mass_matrix(self.space, self.rule, self.data.weight**2, scales)
        return assemble(self.space, self.rule, form, scales), mass

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self.levels), self.symmetric

    def affinity(self, p: Array) -> Array:
        physics = self.data.physics
        if not physics.has_affinity:
            raise InputError(
                "the entropy production does not exist, because the diffusion tensor is singular"
            )
        if physics.uniform_affinity is not None:
            return np.tile(physics.uniform_affinity, self.data.weight.size)
        assert self.data.velocity is not None
        return times(inverse(self.data.diffusion), self.data.velocity).ravel()

    @property
    def only_cycle(self) -> Array | None:
        if self.mesh.dim > 1 or not self.conserves:
            return None
        return np.full(self.data.weight.size, 1 / np.sqrt(self.summed(self.rule.measure.sum())))

    def out_of_wells(self, g: Array, p: Array, noise: float) -> tuple[Array, Array]:
        return onto_seams(self, g, p, noise)

    def drift(self, p: Array) -> float:
        data = self.data
        if data.is_flat or data.velocity is None:
            return np.inf
        density = self.density(p).samples
        j = (self.J @ p).reshape(data.velocity.shape)
        metric = inverse(data.diffusion)
        peak = self.largest(density.max())
        # As large as a float's square allows.
        actual = _dot(j, times(metric, j)) / np.maximum(np.abs(density), 1e-100 * peak) ** 2
        gauged = _dot(data.velocity, times(metric, data.velocity))
        trusted = density > TRUSTED * peak
        shallow = data.depths[:, None] - np.log(self.floored) < NEGLIGIBLE
        alive = shallow & (data.weight > data.floors)
        return float(np.sqrt(np.where(trusted, actual, np.minimum(actual, gauged) * alive).max()))

    def balanced_local(self, p: Array) -> Array:
        """Local coefficients of p / sqrt(exp φ) at each cell's top."""
        return self.local(p) * np.exp(np.minimum(-self.log_tops / 2, LOG_LIMIT))

    def over_steady(self, modes: Array, p: Array) -> Array:
        """With u = r / exp(φ) the integrand is exp(φ) conj(u) u' / u*, with nothing small in it."""

        def polynomial(local: Array) -> Array:
            return self.space.element.evaluate("value", local, self.rule.xi)[..., 0]

        steady = polynomial(
            self.balanced_local(p) * np.exp(np.minimum(-self.log_tops / 2, LOG_LIMIT))
        )
        if self.symmetric and self.conserves:
            steady = np.ones(self.rule.shape)
        is_noise = steady.min(axis=1, keepdims=True) <= 0
        least = np.where(is_noise, STEADY_DIP * np.abs(steady).max(axis=1, keepdims=True), 0)
        steady = np.maximum(np.abs(steady), least)
        weights = self.rule.measure * self.data.weight / np.where(steady > 0, steady, np.inf)
        samples = np.array([polynomial(self.balanced_local(r)).ravel() for r in modes.T])
        samples = samples.reshape(modes.shape[1], weights.size)
        return (samples.conj() * weights.ravel()) @ samples.T

    def mobility(self, g: Array, p: Array) -> Array:
        u = self.space.element.evaluate("value", self.local(p), self.rule.xi)
        pushed = times(self.data.diffusion, g.reshape(*self.rule.shape, -1))
        return (self.floored[..., None] * u * pushed).ravel()

    def dot_load(self, g: Array, j: Array) -> Array:
        products = (g * j).reshape(*self.rule.shape, -1).sum(axis=2)
        return self.space.load(self.rule, "value", self.rule.measure * products)

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        """-∫ (grad v + g v) · (J p + D g p)"""
        g = g.reshape(*self.rule.shape, -1)
        pushed = times(self.data.diffusion, g)
        form = [*self._current_terms(), Term(GRAD, pushed, VALUE, -self.floored)]
        along = [Term(VALUE, _along(g, term), term.trial, term.weight) for term in form]
        size = np.sqrt(_dot(g, pushed).max())
        if self.data.velocity is None:
            carried = 0.0
        elif self.data.is_flat:
            carried = np.abs(_dot(g, self.data.velocity)).max()
        else:
            carried = size * self.drift(p)
        return self._assembled(form + along), size**2 + carried

    @property
    def changes_order(self) -> bool:
        return not self.plan.iterative

    def from_order(self, other: Operators, densities: Array) -> Array:
        assert isinstance(other, GaugedOperators)
        to_nodes = other.space.element.table(VALUE, self.space.element.nodes)[:, 0].T
        # Where a scale has underflowed, the cell holds nothing beside its neighbours.
        scales = np.exp(self.data.tops - other.data.tops) / np.maximum(self.scales, SMALLEST_SCALE)
        columns = [self.space.at_nodes(other.local(p) @ to_nodes * scales) for p in densities.T]
        return np.reshape(columns, (-1, self.size)).T

    def distortion(self, modes: Array) -> Array:
        return floor.distortion(self, modes)

    def hiding(self, energy: float, tilt: Array | None = None) -> Array | None:
        return floor.hiding(self, energy, tilt)

    def short_circuits(self, depth: float) -> Array | None:
        """Under the floor p / exp(φ) stays level, where out of equilibrium it should change. That
        error is nearly the same under any floor, so all orders agree on it.
        """
        if depth < floor.SHALLOWEST or self.symmetric:
            return None
        if not self.floored_above(depth).any():
            return None
        return self.floored_above(depth + floor.DEEPENING)

    def floored_above(self, depth: float) -> Array:
        """The cells in which the floor begins less than this far below the top of their well."""
        is_deep = self.data.weight.min(axis=1) < floor.SEEN * self.data.floors[:, 0]
        return is_deep & (self.data.depths - np.log(self.data.floors[:, 0]) < depth)

    def stabilised_at(self, unknowns: Array) -> Array:
        dofs = self.space.dofs
        is_under = self.levels[dofs] - self.log_tops < np.log(floor.SEEN * self.data.floors)
        return (unknowns[dofs] & is_under).any(axis=1)

    def steep_at(self, points: Array) -> Array | None:
        return floor.steep_at(self, points)

    def is_under_floor(self, cells: Array, xi: Array) -> Array:
        return floor.is_under(self, cells, xi)

    def density_pair(self, p: Array) -> Pair:
        return Pair(p, p * np.exp(np.minimum(-self.levels, 2 * LOG_LIMIT)))

    def observable_pair(self, l: Array) -> Pair:
        return Pair(l * np.exp(self.levels), l)


def _along(g: Array, term: Term) -> Array:
    """The coefficient of a term, with the vector g in place of grad v."""
    if term.trial == VALUE:
        return _dot(g, term.coefficient)
    return times(term.coefficient.swapaxes(2, 3), g)


def _product(test: Term, trial: Term) -> Term:
    """The product of two parts of the current, each given as its term in H."""
    left, right = (
        t.coefficient[..., None] if t.trial == VALUE else t.coefficient for t in (test, trial)
    )
    product = left.swapaxes(2, 3) @ right
    if trial.trial == VALUE:
        product = product[..., 0]
    if test.trial == VALUE:
        product = product[:, :, 0]
    weights = [term.weight for term in (test, trial) if term.weight is not None]
    return Term(test.trial, product, trial.trial, np.prod(weights, axis=0) if weights else None)
