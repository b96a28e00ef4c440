"""What the two discretisations of a diffusion share: spaces, and the way to and from fields."""

import math
import numbers
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..core.field import Field
from ..core.operators import Operators
from ..errors import InputError, require_memory, show_point
from ..fem.derham import Solenoidal
from ..fem.element import lagrange
from ..fem.field import MeshField
from ..fem.rule import Rule
from ..fem.space import Lagrange, count_unknowns
from ..linalg.arrays import Array, Sparse, diagonal
from ..linalg.plan import Plan, plan
from ..mesh.geometry import Cells, quadrature
from ..mesh.mesh import Mesh
from .coefficients import Coefficients
from .function import Function, require_finite, scalar_function, vector_function

TRUSTED = 1e-3  # of the largest density: below it, j/p may be mostly discretisation error
NEGLIGIBLE = 30.0  # in φ


def cell_bytes(dim: int, order: int) -> float:
    """For the entries of a cell's matrices, and the values at its quadrature points."""
    return 50.0 * math.comb(order + dim, order) ** 2 + 130.0 * len(quadrature(dim, 2 * order)[1])


def solver_plan(mesh: Mesh, order: int, solver: str) -> Plan:
    """Refuse what cannot fit, from counts alone, and choose the solver."""
    cells = len(mesh.cells)
    needed = cells * cell_bytes(mesh.dim, order)
    require_memory(needed, f"order {order} on {cells:,} cells", "use fewer cells or a lower order")
    size = count_unknowns(mesh, lagrange(mesh.dim, order))
    separator = size ** (1 - 1 / mesh.dim)
    if mesh._grid:
        separator = size / (order * max(map(len, mesh._grid)) - order + 1)
    # Gauss-Seidel smooths high orders poorly, so a factorisation pays for longer.
    return plan(solver, size, separator, patience=1 if order < 4 else 4)


class MeshOperators(Operators):
    """Observables are continuous polynomials of this order on the rule's mesh."""

    nonnegative = False
    density_space: Any  # says which fields' values may be added as they are

    def __init__(self, coefficients: Coefficients, rule: Rule, order: int, how: Plan) -> None:
        super().__init__()
        self.coefficients, self.rule, self.mesh, self.order = coefficients, rule, rule.mesh, order
        self.space = Lagrange(self.mesh, order)
        self.size, self.plan = self.space.size, how.with_coarse(self.space.from_vertices)
        self.is_equilibrium = coefficients.is_equilibrium
        self.is_irreducible = coefficients.mesh.pieces == 1
        # Discretisation splits a degenerate cluster by about its own error.
        self.resolution = {1: 3e-2, 2: 2e-2}.get(order, 3e-3)
        if coefficients.is_uniform:
            self.D = coefficients.diffusion(np.empty((0, 0, 0)))
        else:
            self.D = rule.sample(
                lambda c, xi: coefficients.diffusion(rule.geometry.position(c, xi))
            )

    def D_at(self, part: Cells) -> Array:
        return self.D if self.coefficients.is_uniform else self.D[part]

    @cached_property
    def point_weights(self) -> Sparse:
        return diagonal(np.repeat(self.rule.measure.ravel(), self.mesh.dim))

    @cached_property
    def observable_mass(self) -> Sparse:
        return self.space.mass(self.rule)

    @cached_property
    def solenoidal(self) -> Solenoidal:
        return Solenoidal(self.rule, self.order)

    def require_one_steady_state(self) -> None:
        mesh = self.coefficients.mesh
        if not self.is_irreducible:
            members = np.unique(mesh._topology.pieces, return_index=True)[1]
            raise InputError(
                f"the mesh is disconnected: its {len(members)} pieces, near "
                f"{', '.join(map(mesh._centre, members[:10]))}, each have their own steady state; "
                "join them or solve each alone (evolve and passage still work)"
            )

    def negative_mass(self, p: Array) -> float:
        return abs(float(np.vdot(self.rule.measure, np.minimum(self.density(p)._samples, 0))))

    @abstractmethod
    def density(self, p: Array) -> MeshField: ...

    @abstractmethod
    def current(self, p: Array) -> MeshField: ...

    def observable(self, l: Array) -> MeshField:
        return MeshField(
            self.rule, lambda c, xi: self.space.values(l, c, xi), False, lambda: l, self.space
        )

    def from_function(self, function: Function) -> MeshField:
        position = self.rule.geometry.position
        return MeshField(self.rule, lambda c, xi: function(position(c, xi)), bool(function.shape))

    def _as_field(self, given: Any, is_vector: bool, name: str) -> MeshField:
        if not isinstance(given, Field):
            make = vector_function if is_vector else scalar_function
            return self.from_function(
                make(name, given, self.coefficients.mesh, self.coefficients.parameters)
            )
        if not isinstance(given, MeshField) or given._is_vector != is_vector:
            kind = f"vector field with {self.mesh.dim} components" if is_vector else "scalar field"
            raise InputError(f"{name} must be a {kind} on this mesh, not {given!r}")
        field = given._on(self.rule)
        if not np.isfinite(field.values).all():
            require_finite(name, field.values, field.points)
        return field

    def as_scalar(self, f: Any) -> MeshField:
        return self._as_field(f, False, "the observable")

    def as_vector(self, v: Any) -> MeshField:
        return self._as_field(v, True, "the vector field")._pointwise()

    def load(self, f: Any) -> Array:
        return self.space.load(self.rule, "value", self.rule.measure * f._on(self.rule)._samples)

    def as_density(self, start: Any) -> Array:
        if isinstance(start, list | tuple | np.ndarray) or (
            isinstance(start, numbers.Real) and self.mesh.dim == 1
        ):
            point = self.mesh._as_points(start)
            if len(point) != 1:
                raise InputError(f"the start must be one point, with {self.mesh.dim} coordinate(s)")
            cell, xi = self.mesh._locate(point)
            load = np.zeros(self.size)
            load[self.space.dofs[cell[0]]] = self.space.element.evaluate(
                "value", np.eye(self.space.element.size), xi
            )[:, 0, 0]
            return self.from_load(load)
        field = self._as_field(start, False, "the start")
        if isinstance(start, Field):
            return (
                field.values
                if field._space is self.density_space
                else self.from_load(self.load(field))
            )
        values = field.values
        if np.iscomplexobj(values) or values.min() < -1e-12 * values.max() or not values.any():
            raise InputError(
                f"the start must be a density, positive somewhere and negative nowhere, but it is "
                f"{values.min():g} at {show_point(field.points[values.argmin()])}"
            )
        return self.from_load(self.load(field) / field.integral())
