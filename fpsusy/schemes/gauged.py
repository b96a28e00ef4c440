"""Orders from 2: densities exp(φ) P_k, and vectors at the quadrature points."""

import numpy as np

from ..core.goals import Pair
from ..core.operators import Operators
from ..errors import InputError
from ..fem.forms import (
    GRAD,
    VALUE,
    Term,
    assemble,
    laplacian,
    mass_matrix,
)
from ..linalg.arrays import Array, Sparse
from ..linalg.pencil import LOG_LIMIT
from ..mesh.geometry import inverse, times
from ..values.value import cached
from . import floor
from .currents import GaugedCurrents, dot
from .discrete import TRUSTED
from .seams import onto_seams

NEGLIGIBLE = 30.0  # in φ: so far below its well, a velocity moves no mode
SMALLEST_SCALE = 1e-100
STEADY_DIP = 0.1  # of its largest value in a cell: a steady density that changes sign is no lower


class GaugedOperators(GaugedCurrents, tag="gauged operators"):
    """<I v, J(exp(φ) u)> = ∫ exp(φ) grad v · (D grad u - velocity u)."""

    @property
    def symmetric(self) -> bool:
        return self.data.velocity is None

    def _assembled(self, form: list[Term]) -> Sparse:
        return assemble(self.space, self.rule, form, (None, self.scales))

    @cached
    def H(self) -> Sparse:
        H = self._assembled(self.current_terms())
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
        terms = self.current_terms()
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
        actual = dot(j, times(metric, j)) / np.maximum(np.abs(density), 1e-100 * peak) ** 2
        gauged = dot(data.velocity, times(metric, data.velocity))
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
        form = [*self.current_terms(), Term(GRAD, pushed, VALUE, -self.floored)]
        along = [Term(VALUE, _along(g, term), term.trial, term.weight) for term in form]
        size = np.sqrt(dot(g, pushed).max())
        if self.data.velocity is None:
            carried = 0.0
        elif self.data.is_flat:
            carried = np.abs(dot(g, self.data.velocity)).max()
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
        """The floor can hide a barrier, and under it p / exp(φ) stays level where it should
        change. Those errors are nearly the same under any floor, so all orders agree on them.
        """
        if depth < floor.SHALLOWEST:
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
        return dot(g, term.coefficient)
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
