"""A field on a mesh as it is: its values at nodes, at points and on a rule, with no check."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.field import Field, Lineage
from ..linalg.arrays import Array, chunks, frozen
from ..mesh.geometry import ALL, Cells
from ..mesh.mesh import Mesh
from ..values.value import cached
from .rule import CellFunction, Rule

POINT_COST = 100  # numbers at each point: about the basis functions of a high order
FEW_CELLS = 100  # so few are sampled alone; more share the samples of the whole field
FADING = ("density", "densities", "current", "currents", "right", "reactive_current")


class Sites(Protocol):
    """Where a field's values sit, if not at the points of its rule."""

    @property
    def points(self) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False)
class SampledField(Field):
    """This is a function of the cells, `evaluate`, with the values that define it."""

    rule: Rule
    evaluate: CellFunction
    is_vector: bool
    given_values: Callable[[], Array] | None = None  # else they are `evaluate` on the rule
    space: Sites | None = None
    lineage: Lineage | None = None  # by which its numbers are checked
    is_positive: bool = False
    given_sizes: Callable[[], Array] | None = None
    formula: Callable[[Array], Array] | None = None  # of the position, if it needs no mesh

    @property
    def mesh(self) -> Mesh:
        """The mesh that carries the field: the user's, or a refinement of it."""
        return self.rule.mesh

    @property
    def components(self) -> tuple[int, ...]:
        """The shape of one value."""
        return (self.mesh.dim,) if self.is_vector else ()

    @cached
    def values(self) -> Array:
        """The numbers that define the field, read-only."""
        if self.given_values is not None:
            return frozen(self.given_values())
        return frozen(self.rule.sample(self.evaluate).reshape(-1, *self.components))

    @cached
    def points(self) -> Array:
        """(n, d): where the values sit."""
        if self.space is not None:
            return frozen(self.space.points)
        return frozen(self.rule.sample(self.rule.geometry.position).reshape(-1, self.mesh.dim))

    @property
    def samples(self) -> Array:
        """(cells, points, ...) on the rule."""
        if self.space is None:
            return self.values.reshape(*self.rule.shape, *self.components)
        return self.rule.sample(self.evaluate)

    def sizes(self, cells: Cells = ALL) -> Array:
        """In each of these cells, the largest of the terms that make up the field."""
        if self.given_sizes is not None:
            return self.given_sizes()[cells]
        if isinstance(cells, slice) or len(cells) > FEW_CELLS:
            samples = self.samples[cells]
        else:
            samples = self.evaluate(cells, self.rule.xi)
        moduli = np.nan_to_num(np.abs(samples), posinf=0)
        return moduli.reshape(len(moduli), -1).max(axis=1)

    def at(self, cells: Array, xi: Array) -> Array:
        """At one reference point in each of these cells."""
        parts = chunks(len(cells), POINT_COST)
        values = [self.evaluate(cells[part], xi[part, None])[:, 0] for part in parts]
        return np.concatenate(values) if values else np.empty((0, *self.components))

    def unchecked(self, points: Array) -> Array:
        if self.formula is not None and self.mesh.unbounded.any():
            self.mesh.locate(self.within_cut(points))
            return self.formula(points)
        return self.at(*self.mesh.locate(points))

    def within_cut(self, points: Array) -> Array:
        """The points, with those beyond the cut of an unbounded box moved onto it."""
        mesh = self.mesh
        return points.clip(*np.where(mesh.unbounded, mesh.vertex_bounds, [[-np.inf], [np.inf]]))

    @property
    def fades(self) -> bool:
        """Whether it is a density or a current, which is next to nothing beyond a cut."""
        lineage = self.lineage
        return lineage is not None and lineage.name in FADING and not lineage.steps

    def near(self, points: Array) -> Array:
        """At points of another mesh of the domain, which may miss this one by a hair."""
        moved = self.within_cut(points)
        values = self.at(*self.mesh.locate(moved, nearest=True))
        if self.fades:
            values[(moved != points).any(axis=1)] = 0
        return values

    def total(self) -> Array:
        return np.tensordot(self.rule.measure, self.samples, 2)
