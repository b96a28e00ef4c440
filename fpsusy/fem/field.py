"""The fields that a user holds on a mesh: their checked numbers, and the fields made from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.field import Binary, Field, Lineage, Operand, Unary
from ..errors import InputError, doubt
from ..linalg.arrays import Array
from ..mesh.geometry import Cells
from ..mesh.mesh import Mesh
from . import calculus, formulas, readings
from .polynomials import HIGHEST_DEGREE
from .rule import Rule
from .sampled import SampledField
from .sampled import Sites as Sites


@dataclass(frozen=True, eq=False, repr=False)
class MeshField(SampledField):
    """A scalar or vector function on a domain. `values[i]` belongs to `points[i]`.

    Densities and observables hold their values at the nodes. Vectors hold (n, d) values at the
    quadrature points or, at order 1, one line integral for each edge.
    """

    PUBLIC = """
        circulation conj curl div flux grad imag inner integral mesh norm points real to_skfem
        values
    """

    operands: tuple[Binary, "MeshField", "MeshField"] | None = None  # if from different answers

    @classmethod
    def from_formula(cls, rule: Rule, formula: Callable[[Array], Array], is_vector: bool) -> Self:
        return cls(
            rule, partial(formulas.at_positions, formula, rule.mesh), is_vector, formula=formula
        )

    def product(self, other: "MeshField") -> complex:
        rule = max(self.rule, other.rule, key=lambda rule: rule.shape)
        products = self.on(rule).samples.conj() * other.on(rule).samples
        return np.tensordot(rule.measure, products, 2).sum().item()

    # Numbers for the user, which are checked if the field knows its answer.

    def __call__(self, points: ArrayLike) -> Array:
        """The values at `points` (n, d): (n,) for a scalar, (n, d) for a vector; or at one."""
        values = self._called(self.mesh.as_points(points))
        is_one_point = np.ndim(points) == (0 if self.mesh.dim == 1 else 1)
        return values[0] if is_one_point else values

    def _called(self, points: Array) -> Array:
        if self.operands is None:
            return readings.values_at(self, points).reshape(len(points), *self.components)
        function, a, b = self.operands
        return formulas.applied(function, a._called(points), b._called(points))

    def integral(self) -> Any:
        """The integral over the domain: a number, or d numbers for a vector.

        >>> import fpsusy as fp
        >>> print(round(fp.Diffusion(fp.box([0], [2]), [1]).steady().density.integral(), 9))
        1.0
        """
        total = readings.integral(self)
        return total if self.is_vector else total.item()

    def inner(self, other: Operand) -> complex:
        """∫ conj(self) · `other`, which is a field on the same domain, or a number.

        >>> import fpsusy as fp
        >>> p = fp.Diffusion(fp.box([0], [2])).steady().density
        >>> print(round(p.inner(p), 9))
        0.5
        """
        operand = self.operand(other)
        if operand.is_vector != self.is_vector:
            raise InputError("there is no inner product of a scalar and a vector field")
        return self.product(operand)

    def norm(self) -> float:
        """sqrt(∫ |self|²).

        >>> import fpsusy as fp
        >>> print(round(fp.Diffusion(fp.box([0], [4])).steady().density.norm(), 9))
        0.5
        """
        return readings.norm(self)

    def circulation(self, curve: ArrayLike | Callable[[float], ArrayLike]) -> complex:
        """∮ v · dx round a `curve`: the corners of a polygon, (n, d), or a function of t from 0
        to 1. The end is joined to the start, or to its nearest periodic image.

        >>> import fpsusy as fp
        >>> A = fp.Diffusion(fp.box([0, 0], [1, 1]), ["-y", "x"]).vector_potential
        >>> print(round(A.circulation([[0, 0], [1, 0], [0, 1]]), 6))
        0.5
        """
        self._require_vector("a circulation")
        return readings.circulation(self, curve)

    def flux(self, through: str, where: object = None) -> complex:
        """∫ v · n `through` a boundary, outwards; or through a surface such as "z = 0", towards
        the side where the left is larger. `where` is a condition that keeps a part of it.

        >>> import fpsusy as fp
        >>> A = fp.Diffusion(fp.box([0, 0], [1, 1]), ["2*y", 0]).vector_potential
        >>> print(round(A.flux("x = 0.3", where="y > 0.5"), 6))
        0.375
        """
        self._require_vector("a flux")
        return readings.flux(self, through, where)

    def to_skfem(self) -> tuple[object, Array]:
        """A scikit-fem basis on the field's mesh, and the field's coefficients in it.

        >>> import fpsusy as fp
        >>> basis, p = fp.Diffusion(fp.box([0], [2])).steady().density.to_skfem()
        >>> print(round((basis.interpolate(p) * basis.dx).sum(), 9))
        1.0
        """
        from .adapter import to_skfem  # scikit-fem is slow to import

        order = min(self.rule.degree // 2 + 1, HIGHEST_DEGREE[self.mesh.dim])
        return to_skfem(self.mesh, order, self.evaluate)

    def _require_vector(self, what: str) -> None:
        if not self.is_vector:
            raise InputError(f"{what} needs a vector field, and this one is a scalar")

    # Fields from fields.

    def grad(self) -> Self:
        """The gradient of a scalar field, which is -I applied to it.

        >>> import fpsusy as fp
        >>> time = fp.Diffusion(fp.box([0], [1]), tol=1e-6).passage("xmax").mean_time
        >>> print(time.grad()(0.5).round(6))
        [-0.5]
        """
        if self.is_vector:
            raise InputError("grad needs a scalar field; a vector field has div and curl")
        return self._derivative(calculus.gradient, True)

    def div(self) -> Self:
        """The divergence of a vector field, which is I† applied to it.

        >>> import fpsusy as fp
        >>> A = fp.Diffusion(fp.box([0, 0], [1, 1]), ["x", "y"]).vector_potential
        >>> print(A.div()([0.3, 0.4]).round(6))
        1.0
        """
        self._require_vector("div")
        return self._derivative(calculus.divergence, False)

    def curl(self) -> Self:
        """The curl of a vector field. In 2D it is a scalar, and that of a scalar is (∂y, -∂x).

        >>> import fpsusy as fp
        >>> A = fp.Diffusion(fp.box([0, 0], [1, 1]), ["-y", "x"]).vector_potential
        >>> print(A.curl()([0.3, 0.4]).round(6))
        1.0
        """
        if self.mesh.dim == 1:
            raise InputError("no field has a curl in one dimension")
        if self.mesh.dim == 3:
            self._require_vector("curl")
        return self._derivative(calculus.curl, self.mesh.dim == 3 or not self.is_vector)

    def _derivative(self, derivative: Callable[..., Array], is_vector: bool) -> Self:
        if self.operands is not None:
            doubt(
                "the derivative of a field that combines different results has no bound; "
                "differentiate each before combining them"
            )
        evaluate = partial(derivative, self.evaluate, self.rule.geometry)
        field = type(self)(self.rule, evaluate, is_vector, given_sizes=self._slope_sizes)
        return field._following(self, "_derivative", derivative, is_vector)

    def _slope_sizes(self) -> Array:
        return self.sizes() / self.mesh.cell_volumes ** (1 / self.mesh.dim)

    def _following(self, parent: "MeshField", method: str, *arguments: object) -> Self:
        """With the lineage of `parent`, from which this method made it."""
        if parent.lineage is None:
            return self
        return self.descended(parent.lineage.then(partial(formulas.repeat, method, arguments)))

    def descended(self, lineage: Lineage) -> Self:
        return replace(self, lineage=lineage)

    def as_positive(self) -> Self:
        return replace(self, is_positive=True)

    def as_part_of(self, whole: Field) -> Self:
        assert isinstance(whole, MeshField)
        return replace(self, given_sizes=whole.sizes)

    def require_domain(self, mesh: Mesh) -> None:
        """A copy or a loaded result has its own mesh object, so they are compared by value."""
        own = self.rule.domain
        if own is mesh or (
            np.array_equal(own.cells, mesh.cells) and np.array_equal(own.points, mesh.points)
        ):
            return
        is_same_box = np.array_equal(own.bounds, mesh.bounds) and own.periodic == mesh.periodic
        if own.unbounded.any() and is_same_box:  # each question has a cut of its own
            return
        raise InputError("this field belongs to another mesh; pass it as a function of (x, y, z)")

    def on(self, rule: Rule) -> "MeshField":
        """The same function, integrated by another rule on the same domain."""
        if rule is self.rule:
            return self
        self.require_domain(rule.domain)
        if self.formula is not None:
            return MeshField.from_formula(rule, self.formula, self.is_vector)
        if rule.mesh is not self.mesh:
            return MeshField(rule, partial(self._on_cells_of, rule.mesh), self.is_vector)
        if self.space is None and rule.xi is self.rule.xi:
            return MeshField(rule, self.evaluate, self.is_vector, self.given_values)
        return MeshField(rule, self.evaluate, self.is_vector)

    def _on_cells_of(self, mesh: Mesh, cells: Cells, xi: Array) -> Array:
        x = mesh.geometry.position(cells, xi)
        return self.near(x.reshape(-1, mesh.dim)).reshape(*x.shape[:2], *self.components)

    def pointwise(self) -> Self:
        """With its values at the points of its rule."""
        return self if self.space is None else replace(self, given_values=None, space=None)

    def operand(self, other: Operand) -> "MeshField":
        if isinstance(other, MeshField):
            return other
        if isinstance(other, Field) or np.shape(other) not in ((), self.components):
            raise InputError("a field on a mesh combines with another such field, or with a number")
        constant = np.array(other)
        evaluate = partial(formulas.constant, constant, len(self.mesh.cells))
        return MeshField(self.rule, evaluate, constant.ndim == 1)

    def mapped(self, function: Unary, linear: bool) -> Self:
        source = self if linear else self.pointwise()
        field = type(self)(
            self.rule,
            partial(formulas.mapped, function, self.evaluate),
            self.is_vector,
            partial(formulas.mapped_values, function, source),
            source.space,
            given_sizes=partial(formulas.mapped_sizes, function, self) if linear else None,
        )
        if self.operands is not None:
            return replace(
                field, operands=(partial(formulas.of_first, function), self, self.operand(0.0))
            )
        return field._following(self, "mapped", function, linear)

    def combined(self, function: Binary, other: Operand, linear: bool) -> Self:
        operand = self.operand(other)
        a = self
        b = operand.on(self.rule)
        if linear and a.is_vector != b.is_vector:
            raise InputError("a scalar and a vector field cannot be added")
        if not (linear and a.space is b.space):
            a = a.pointwise()
            b = b.pointwise()
        field = type(self)(
            self.rule,
            partial(formulas.combined, function, a.evaluate, b.evaluate),
            a.is_vector or b.is_vector,
            partial(formulas.combined_values, function, a, b),
            a.space,
            given_sizes=partial(formulas.summed_sizes, a, b) if linear else None,
        )
        if not (operand.lineage or operand.operands or self.operands):
            return field._following(self, "combined", function, other, linear)
        if self.lineage and operand.lineage and self.lineage.answer is operand.lineage.answer:
            step = partial(formulas.combine_within, function, operand.lineage, linear)
            return field.descended(self.lineage.then(step))
        return replace(field, operands=(function, self, operand))

    def __abs__(self) -> "MeshField":
        """The modulus of a scalar, or the length of a vector."""
        if not self.is_vector:
            return self.mapped(np.abs, False)
        evaluate = partial(formulas.mapped, formulas.lengths, self.evaluate)
        field = MeshField(self.rule, evaluate, False, given_sizes=self.sizes)
        return field._following(self, "__abs__")

    def __repr__(self) -> str:
        kind = "vector" if self.is_vector else "scalar"
        return f"Field({kind} on {len(self.mesh.cells):,} cells)"
