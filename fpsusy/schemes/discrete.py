"""What the discretisations of a diffusion share: spaces, and the way to and from fields."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from ..core.field import Field
from ..core.goals import Reading
from ..core.operators import Operators, Weights
from ..errors import InputError, show_point
from ..fem.derham import Solenoidal
from ..fem.field import MeshField
from ..fem.forms import mass_matrix
from ..fem.integrals.points import Points
from ..fem.integrals.volume import volume_points
from ..fem.polynomials import Polynomials
from ..fem.rule import CellFunction, Rule
from ..fem.space import Lagrange
from ..functions.function import interfaces_of
from ..linalg.arrays import Array, Sparse
from ..linalg.plan import Plan
from ..mesh.geometry import ALL, Cells
from ..mesh.mesh import Mesh
from ..values.value import cached, forget
from . import summaries
from .discretisation import Discretisation, solver_plan
from .exchange import unit_density
from .given import BeyondCutError, Watched

TRUSTED = 1e-3  # of the largest density: below it, j/p may be mostly discretisation error
TIES = {1: 3e-2, 2: 2e-2}  # by order: a discretisation splits a cluster by about its own error
TIES_AT_HIGH_ORDER = 3e-3
BEST_QUADRATURE = {1: 0.0, 2: 1e-12, 3: 1e-8}  # beyond these, a jump takes millions of points
SLIGHTLY_NEGATIVE = 1e-12  # of a start's largest value: round-off in the user's formula


class MeshOperators(Operators):
    """Observables are continuous polynomials of one order. All but `data` is made on demand."""

    def __init__(self, data: Discretisation) -> None:
        self.data = data

    @property
    def mesh(self) -> Mesh:
        return self.data.mesh

    @property
    def order(self) -> int:
        return self.data.order

    @property
    def accuracy(self) -> float:
        return self.data.accuracy

    @cached
    def rule(self) -> Rule:
        return self.data.rule

    def release(self) -> None:
        super().release()
        forget(self.part.data)

    @cached
    def space(self) -> Lagrange:
        return Lagrange(self.mesh, self.order)

    @property
    def size(self) -> int:
        return self.space.size

    @cached
    def plan(self) -> Plan:
        how = solver_plan(self.mesh, self.order, self.data.solver)
        return how.with_coarse(self.space.from_vertices)

    @property
    def is_assembled(self) -> bool:
        """Whether it holds its matrices at present, and so may hold factors."""
        return "H" in self.__dict__

    @property
    def resolution(self) -> float:
        return TIES.get(self.order, TIES_AT_HIGH_ORDER)

    @property
    def is_equilibrium(self) -> bool:
        return self.data.physics.is_equilibrium

    @property
    def has_affinity(self) -> bool:
        return self.data.physics.has_affinity

    @property
    def is_irreducible(self) -> bool:
        return self.data.domain.pieces == 1

    @property
    def boundary_names(self) -> tuple[str, ...]:
        return tuple(self.data.domain.boundaries)

    def fluxes(self, p: Array) -> dict[str, float]:
        return dict.fromkeys(self.boundary_names, 0.0)

    @cached
    def point_weights(self) -> Sparse:
        return self.rule.vector_weights()

    @cached
    def observable_mass(self) -> Sparse:
        return mass_matrix(self.space, self.rule)

    @cached
    def volumes(self) -> Array:
        return self.space.load(self.rule, "value", self.rule.measure * self.in_core)

    @cached
    def in_core(self) -> Array:
        """(cells, 1): 1 in the cells over which goals are owed, and 0 in the far tails."""
        return self._within(self.data.physics.core)

    def _within(self, box: Array | None) -> Array:
        if box is None:
            return np.ones((len(self.mesh.cells), 1))
        corners = self.mesh.geometry.vertices()
        return np.where((corners == corners.clip(*box)).all(axis=(1, 2)), 1.0, 0.0)[:, None]

    @cached
    def solenoidal(self) -> Solenoidal:
        return Solenoidal(self.rule, self.order)

    def require_connected(self) -> None:
        mesh = self.data.domain
        if not self.is_irreducible:
            members = np.unique(mesh.topology.pieces, return_index=True)[1]
            places = ", ".join(map(mesh.show_cell, members[:10]))
            raise InputError(
                f"the mesh is disconnected: its {len(members)} pieces, near {places}, each have "
                "their own steady state; join them or solve each alone (evolve and passage still "
                "work)"
            )

    def require_one_steady_state(self) -> None:
        self.require_connected()

    def negative_mass(self, p: Array) -> float:
        return abs(float(np.vdot(self.rule.measure, np.minimum(self.density(p).samples, 0))))

    def moments(self, densities: Sequence[Array]) -> Reading:
        return summaries.moments([self.density(p) for p in densities], self.in_core, self.summed)

    def moment_load(self, p: Array, entry: int) -> Array:
        samples = summaries.moment_samples(self.density(p), entry, self.in_core, self.summed)
        return self._density_load(samples)

    def shapes(self, fields: Sequence[Field]) -> Reading:
        counted = self._within(self.data.physics.finite)
        return summaries.shapes(fields, counted, self.summed)  # type: ignore[arg-type]

    # On several MPI ranks each has a part of the cells. One process has them all.

    @property
    def part(self) -> Self:
        """The operators on this rank's cells. Only they have `data`."""
        return self

    @property
    def own_cells(self) -> Cells:
        return ALL

    def own(self, x: Array) -> Array:
        """The coefficients of a scalar on the part."""
        return x

    def on_all_cells(self, values: Array) -> Array:
        """From each part's values, (cells, ...)."""
        return values

    def on_own_cells(self, field: MeshField) -> MeshField:
        """One of these operators' fields on the part, where a rank can read it by itself."""
        return field

    # From coefficients to fields.

    @abstractmethod
    def density(self, p: Array) -> MeshField: ...

    @abstractmethod
    def current(self, p: Array) -> MeshField: ...

    @abstractmethod
    def tested_by_densities(self, cells: Array, xi: Array, values: Array) -> Array:
        """Σ_q values times each basis density, over these points of these cells."""

    def observable(self, l: Array) -> MeshField:
        evaluate = partial(self.space.values, l)
        return MeshField(self.rule, evaluate, False, partial(np.asarray, l), self.space)

    def vector(self, values: Array) -> MeshField:
        """Between the points, it is the polynomial that is nearest to them."""
        values = values.reshape(-1, self.mesh.dim)
        formula = Polynomials.fitted(values.reshape(*self.rule.shape, -1), self.rule)
        return MeshField(self.rule, formula, True, partial(np.asarray, values))

    def reactive_current(self, p: Array, q: Array) -> MeshField:
        """q J p + D p grad q"""
        pushed = self.vector(self.mobility(-(self.I @ q), p))
        return self.current(p) * self.observable(q) + pushed

    # From a user's functions to coefficients.

    def as_field(self, f: object) -> MeshField:
        if isinstance(f, MeshField):
            return f.on(self.rule)
        assert isinstance(f, Watched)
        return MeshField.from_formula(self.rule, f.function, bool(f.function.shape))

    def as_vector(self, v: object) -> Array:
        return self.as_field(v).pointwise().values.ravel()

    def _density_load(self, samples: Array) -> Array:
        cells = np.arange(len(self.mesh.cells))
        return self.tested_by_densities(cells, self.rule.xi, self.rule.measure * samples)

    def fitted_points(self, f: Watched, density: CellFunction) -> Points:
        """Fitted once on each mesh, and then shared by all orders."""
        if self.mesh not in f.rules:
            f.rules.clear()
            function = f.function
            degree = 2 * self.order
            accuracy = max(f.share * self.accuracy, BEST_QUADRATURE[self.mesh.dim])
            f.rules[self.mesh] = volume_points(
                self.mesh, function.unchecked, density, degree, accuracy, function.interfaces
            )
        return f.rules[self.mesh]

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
            return Weights(self._density_load(samples), self._density_load(np.abs(samples)))
        points = self.fitted_points(f, self.envelope(where))
        load = moduli = np.zeros(self.size)
        for group in points:
            values = group.weights * f.function(group.x)
            load = load + self.tested_by_densities(group.cells, group.xi, values)
            moduli = moduli + self.tested_by_densities(group.cells, group.xi, np.abs(values))
        if self.mesh.unbounded.any() and not (moduli.any() or f.sought):
            raise BeyondCutError(f)
        return Weights(load, moduli, points.error)

    def _tested(self, f: Watched, density: CellFunction) -> Array:
        load = np.zeros(self.size)
        for group in self.fitted_points(f, density):
            values = group.weights * f.function(group.x) * density(group.cells, group.xi)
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
        for group in self.fitted_points(start, unit_density):
            np.add.at(masses, group.cells, (group.weights * start.function(group.x)).sum(axis=1))
        return masses

    def start_samples(self, start: Watched) -> tuple[Array, Array]:
        """The points at which it is integrated, and its values there."""
        groups = [
            group.x.reshape(-1, self.mesh.dim) for group in self.fitted_points(start, unit_density)
        ]
        x = np.concatenate(groups) if groups else self.mesh.points
        return x, start.function(x)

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
