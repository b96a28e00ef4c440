"""What the discretisations of a diffusion share: spaces, and the way to fields."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from ..core.field import Field
from ..core.goals import Reading
from ..core.operators import Operators
from ..errors import InputError
from ..fem.derham import Solenoidal
from ..fem.field import MeshField
from ..fem.forms import mass_matrix
from ..fem.polynomials import Polynomials
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..linalg.arrays import Array, Sparse
from ..linalg.plan import Plan
from ..mesh.geometry import ALL, Cells
from ..mesh.mesh import Mesh
from ..values.value import cached, forget
from . import summaries
from .discretisation import Discretisation, solver_plan

TIES = {1: 3e-2, 2: 2e-2}  # by order: a discretisation splits a cluster by about its own error
TIES_AT_HIGH_ORDER = 3e-3


class MeshSpaces(Operators):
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
        return self.density_load(samples)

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

    def density_load(self, samples: Array) -> Array:
        """Values at the points of the rule, tested against each basis density."""
        cells = np.arange(len(self.mesh.cells))
        return self.tested_by_densities(cells, self.rule.xi, self.rule.measure * samples)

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
