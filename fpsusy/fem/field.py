"""Fields on a mesh: values that define them, and a formula that holds at any point."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..core.field import Field
from ..errors import InputError
from ..linalg.arrays import Array, chunks, frozen
from ..mesh.geometry import Cells
from ..mesh.mesh import Mesh
from .rule import CellFunction, Rule


class MeshField(Field):
    """A scalar or vector function on a domain. `values[i]` belongs to `points[i]`.

    Densities and observables hold their values at the nodes. Vectors hold (n, d) values at the
    quadrature points or, at order 1, one line integral for each edge.
    """

    def __init__(
        self,
        rule: Rule,
        evaluate: CellFunction,
        is_vector: bool,
        values: Callable[[], Array] | None = None,
        space: Any = None,
    ) -> None:
        """`space` has the `points` of the `values`; with none, they are samples on the rule."""
        super().__init__(values or (lambda: rule.sample(evaluate).reshape(-1, *self._shape)))
        self._rule, self._evaluate, self._is_vector, self._space = rule, evaluate, is_vector, space

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.mesh.dim,) if self._is_vector else ()

    @property
    def mesh(self) -> Mesh:
        """The mesh that carries the field: the user's, or a refinement of it."""
        return self._rule.mesh

    @cached_property
    def points(self) -> Array:
        """(n, d): where the values sit."""
        if self._space is not None:
            return frozen(self._space.points)
        return frozen(self._rule.sample(self._rule.geometry.position).reshape(-1, self.mesh.dim))

    @property
    def _samples(self) -> Array:
        if self._space is None:
            return self.values.reshape(*self._rule.shape, *self._shape)
        return self._rule.sample(self._evaluate)

    def __call__(self, points: Any) -> Any:
        """The values at points (n, d): (n,) for a scalar, (n, d) for a vector; or at one point."""
        dim = self.mesh.dim
        values = self._at(*self.mesh._locate(self.mesh._as_points(points)))
        return values[0] if np.ndim(points) == (dim > 1) else values

    def _at(self, cells: Array, xi: Array) -> Array:
        parts = [
            self._evaluate(cells[part], xi[part, None])[:, 0] for part in chunks(len(cells), 100)
        ]
        return np.concatenate(parts) if parts else np.empty((0, *self._shape))

    def _near(self, points: Array) -> Array:
        """At points of another mesh of the domain, which may miss this one by a hair."""
        return self._at(*self.mesh._locate(points, nearest=True))

    def integral(self) -> Any:
        """The integral over the domain: a number, or d numbers for a vector."""
        total = np.tensordot(self._rule.measure, self._samples, 2)
        return total if self._is_vector else total.item()

    def inner(self, other: Any) -> Any:
        other = self._operand(other)
        if other._is_vector != self._is_vector:
            raise InputError("there is no inner product of a scalar and a vector field")
        rule = max(self._rule, other._rule, key=lambda rule: rule.shape)
        a, b = self._on(rule)._samples, other._on(rule)._samples
        return np.tensordot(rule.measure, a.conj() * b, 2).sum().item()

    def _on(self, rule: Rule) -> "MeshField":
        """The same function, integrated by another rule on the same domain."""
        if rule is self._rule:
            return self
        if rule.domain is not self._rule.domain:
            raise InputError(
                "this field belongs to another mesh; pass it as a function of (x, y, z)"
            )
        if rule.mesh is self.mesh:
            return MeshField(rule, self._evaluate, self._is_vector)

        def transferred(cells: Cells, xi: Array) -> Array:
            x = rule.geometry.position(cells, xi)
            return self._near(x.reshape(-1, x.shape[2])).reshape(*x.shape[:2], *self._shape)

        return MeshField(rule, transferred, self._is_vector)

    def _pointwise(self) -> "MeshField":
        return (
            self if self._space is None else MeshField(self._rule, self._evaluate, self._is_vector)
        )

    def _operand(self, other: Any) -> "MeshField":
        if isinstance(other, MeshField):
            return other
        if isinstance(other, Field) or np.shape(other) not in ((), self._shape):
            raise InputError("a field on a mesh combines with another such field, or with a number")
        constant, count = np.asarray(other), np.arange(len(self.mesh.cells))

        def evaluate(cells: Cells, xi: Array) -> Array:
            return np.broadcast_to(constant, (len(count[cells]), xi.shape[-2], *constant.shape))

        return MeshField(self._rule, evaluate, constant.ndim == 1)

    def _map(self, function: Callable[[Array], Array], linear: bool) -> "MeshField":
        field = self if linear else self._pointwise()
        return MeshField(
            self._rule,
            lambda cells, xi: function(self._evaluate(cells, xi)),
            self._is_vector,
            lambda: function(field.values),
            field._space,
        )

    def _combine(
        self, function: Callable[[Array, Array], Array], other: Any, linear: bool
    ) -> "MeshField":
        a, b = self, self._operand(other)._on(self._rule)
        if linear and a._is_vector != b._is_vector:
            raise InputError("a scalar and a vector field cannot be added")
        if not (linear and a._space is b._space):
            a, b = a._pointwise(), b._pointwise()

        def apply(x: Array, y: Array) -> Array:
            return function(
                x[..., None] if x.ndim < y.ndim else x, y[..., None] if y.ndim < x.ndim else y
            )

        return MeshField(
            self._rule,
            lambda cells, xi: apply(a._evaluate(cells, xi), b._evaluate(cells, xi)),
            a._is_vector or b._is_vector,
            lambda: apply(a.values, b.values),
            a._space,
        )

    def __abs__(self) -> "MeshField":
        """The modulus of a scalar, or the length of a vector."""
        if not self._is_vector:
            return self._map(np.abs, False)
        return MeshField(
            self._rule, lambda c, xi: np.linalg.norm(self._evaluate(c, xi), axis=2), False
        )

    def __repr__(self) -> str:
        return (
            f"Field({'vector' if self._is_vector else 'scalar'} on {len(self.mesh.cells):,} cells)"
        )
