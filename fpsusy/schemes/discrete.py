"""A discretised diffusion as the core sees it: from a user's functions to coefficients."""

from collections.abc import Sequence

import numpy as np

from ..core.field import Field
from ..core.operators import Weights
from ..errors import InputError, show_point
from ..fem.field import MeshField
from ..fem.integrals.points import Samples
from ..fem.integrals.volume import volume_points
from ..fem.rule import CellFunction
from ..functions.function import interfaces_of
from ..linalg.arrays import Array
from .exchange import unit_density
from .given import BeyondCutError, Watched
from .spaces import MeshSpaces

TRUSTED = 1e-3  # of the largest density: below it, j/p may be mostly discretisation error
BEST_QUADRATURE = {1: 0.0, 2: 1e-12, 3: 1e-8}  # beyond these, a jump takes millions of points
SLIGHTLY_NEGATIVE = 1e-12  # of a start's largest value: round-off in the user's formula


class MeshOperators(MeshSpaces):
    """This is the base of every scheme. It turns observables, weights and starts into loads."""

    def as_field(self, f: object) -> MeshField:
        if isinstance(f, MeshField):
            return f.on(self.rule)
        assert isinstance(f, Watched)
        return MeshField.from_formula(self.rule, f.function, bool(f.function.shape))

    def as_vector(self, v: object) -> Array:
        return self.as_field(v).pointwise().values.ravel()

    def sampled(self, f: Watched, density: CellFunction) -> Samples:
        """On a rule that is fitted once on each mesh, and then shared by all orders."""
        if self.mesh not in f.rules:
            f.rules.clear()
            function = f.function
            degree = 2 * self.order
            accuracy = max(f.share * self.accuracy, BEST_QUADRATURE[self.mesh.dim])
            spots = function.spots(self.mesh.vertex_bounds)
            points = volume_points(
                self.mesh, function.unchecked, density, degree, accuracy, function.interfaces, spots
            )
            f.rules[self.mesh] = Samples(points, function)
        return f.rules[self.mesh]

    def sampled_under(self, f: Watched, densities: Sequence[Array]) -> Samples:
        return f.rules.get(self.mesh) or self.sampled(f, self.envelope(densities))

    def finely(self, f: object) -> object:
        return f.finer if isinstance(f, Watched) else f

    def envelope(self, densities: Sequence[Array]) -> CellFunction:
        """One smooth density that is large wherever any of these is."""
        total = np.zeros(self.size)
        for p in densities:
            total += (p.real + p.imag) / (np.abs(self.masses) @ np.abs(p) or 1)
        return self.density(total).evaluate

    def weights(self, f: object, where: Sequence[Array]) -> Weights:
        if not isinstance(f, Watched) or f.function.is_constant:
            samples = self.as_field(f).samples
            return Weights(self.density_load(samples), self.density_load(np.abs(samples)))
        sampled = self.sampled_under(f, where)
        load = moduli = np.zeros(self.size)
        for group, at_points in sampled:
            values = group.weights * at_points
            load = load + self.tested_by_densities(group.cells, group.xi, values)
            moduli = moduli + self.tested_by_densities(group.cells, group.xi, np.abs(values))
        if self.mesh.unbounded.any() and not (moduli.any() or f.sought):
            raise BeyondCutError(f)
        return Weights(load, moduli, sampled.points.error)

    def _tested(self, f: Watched, density: CellFunction) -> Array:
        load = np.zeros(self.size)
        for group, at_points in self.sampled(f, density):
            values = group.weights * at_points * density(group.cells, group.xi)
            local = self.space.tested(group.cells, group.xi, values)
            load = load + self.space.scatter(local, group.cells)
        return load

    def product_load(self, f: object, p: Array) -> Array:
        density = self.density(p)
        samples = self.as_field(f).samples * density.samples
        plain = self.space.load(self.rule, "value", self.rule.measure * samples)
        if not isinstance(f, Watched):
            return plain
        # The plain rule is that of the mass matrix, whose inverse would amplify any other's error.
        adaptive = self._tested(f, density.evaluate)
        is_plain = np.abs(adaptive - plain).sum() <= self.accuracy * np.abs(adaptive).sum()
        return plain if is_plain else adaptive

    def product_mean(self, f: object, g: object, p: Array) -> complex:
        density = self.density(p)
        if not (isinstance(f, Watched) and isinstance(g, Watched)):
            return (self.as_field(f) * self.as_field(g) * density).total().item()
        both = f.function, g.function

        def product(x: Array) -> Array:
            return f.function.unchecked(x) * g.function.unchecked(x)

        accuracy = max(f.share * self.accuracy, BEST_QUADRATURE[self.mesh.dim])
        levels = interfaces_of(both)
        points = volume_points(self.mesh, product, density.evaluate, self.order, accuracy, levels)
        parts = (
            group.weights * product(group.x) * group.evaluate(density.evaluate) for group in points
        )
        return sum(part.sum() for part in parts)

    def is_rough(self, weight: object) -> bool:
        return isinstance(weight, Watched) and weight.function.is_rough

    def rough_flow(self, weight: object, j: Field, p: Array) -> tuple[float, float]:
        assert isinstance(weight, Watched) and isinstance(j, MeshField)
        function = weight.function

        def modulus(x: Array) -> Array:
            return np.linalg.norm(function.unchecked(x), axis=-1)

        accuracy = max(self.accuracy, BEST_QUADRATURE[self.mesh.dim])
        features = function.interfaces, function.spots(self.mesh.vertex_bounds)
        density = self.envelope([p])
        points = volume_points(self.mesh, modulus, density, 2 * self.order, accuracy, *features)
        terms = [
            group.weights[..., None] * function(group.x) * group.evaluate(j.evaluate)
            for group in points
        ]
        moduli = sum(np.abs(part).sum() for part in terms)
        return float(sum(part.sum() for part in terms)), float(points.error * moduli)

    def point_load(self, points: Array, on_densities: bool) -> Array:
        cells, xi = self.mesh.locate(points)
        ones = np.ones((len(cells), 1))
        if on_densities:
            return self.tested_by_densities(cells, xi[:, None], ones)
        return self.space.scatter(self.space.tested(cells, xi[:, None], ones), cells)

    def start_point(self, start: object) -> Array | None:
        return start if isinstance(start, np.ndarray) else None

    def value_at(self, f: object, point: Array) -> complex:
        return (f.function(point) if isinstance(f, Watched) else self.as_field(f).near(point))[0]

    def start_load(self, start: object) -> Array:
        if isinstance(start, np.ndarray):
            return self.point_load(start, False)
        if isinstance(start, MeshField):
            samples = start.on(self.rule).samples
            return self.space.load(self.rule, "value", self.rule.measure * samples)
        assert isinstance(start, Watched)
        self._require_density(start)
        load = self.start_integrals(start)
        return load / load.sum()

    def start_integrals(self, start: Watched) -> Array:
        """Against each observable, and not normalised."""
        return self._tested(start, unit_density)

    def start_masses(self, start: Watched) -> Array:
        """In each cell, and not normalised."""
        masses = np.zeros(len(self.mesh.cells))
        for group, values in self.sampled(start, unit_density):
            np.add.at(masses, group.cells, (group.weights * values).sum(axis=1))
        return masses

    def start_samples(self, start: Watched) -> tuple[Array, Array]:
        """The points at which it is integrated, and its values there."""
        groups = [*self.sampled(start, unit_density)]
        if not groups:
            return self.mesh.points, start.function(self.mesh.points)
        x = np.concatenate([group.x.reshape(-1, self.mesh.dim) for group, _ in groups])
        return x, np.concatenate([values.ravel() for _, values in groups])

    def _require_density(self, start: Watched) -> None:
        x, values = self.start_samples(start)
        if np.iscomplexobj(values) or not values.min() > -SLIGHTLY_NEGATIVE * values.max():
            raise InputError(
                "the start must be a density, positive somewhere and negative nowhere, but it is "
                f"{values.min():g} at {show_point(x[values.argmin()])}"
            )

    def free_share(self, start: object, stops: Array) -> float:
        """A cell whose unknowns all stop absorbs what starts in it, as does a wall."""
        if isinstance(start, np.ndarray):
            return float(np.abs(self.start_load(start)[~stops]).sum() > 1e-9)
        is_free = ~stops[self.space.dofs].all(axis=1)
        if isinstance(start, MeshField):
            return float((self.rule.measure * start.on(self.rule).samples)[is_free].sum())
        assert isinstance(start, Watched)
        masses = self.start_masses(start)
        return float(masses[is_free].sum() / masses.sum())
