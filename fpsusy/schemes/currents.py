"""I, J and W of the gauged scheme, whose vectors are values at the quadrature points."""

from collections.abc import Callable

import numpy as np

from ..fem.forms import GRAD, ROUGH_GRAD, VALUE, Term, of_cells, table
from ..linalg.arrays import Array, Sparse, joined
from ..mesh.geometry import points_last, times
from ..values.value import cached
from .point_operator import PointOperator
from .reservoir import OpenDensities
from .streamline import streamline_diffusion


def dot(a: Array, b: Array) -> Array:
    """Of two vectors at each (cell, point)."""
    return np.einsum("cqi,cqi->cq", a, b)


def _as_rows(vectors: list[Array]) -> Array:
    return np.array([points_last(v) for v in vectors]).reshape(len(vectors), -1)


class GaugedCurrents(OpenDensities):
    """I l = -grad l, and J (exp(φ) u) = exp(φ) (velocity u - D grad u). Neither is assembled."""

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
            along = data.weight[part] * dot(of_cells(data.velocity, part), v)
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

    def current_products(self, left: Array, right: Array) -> Array:
        total = np.zeros((left.shape[1], right.shape[1]), np.result_type(left, right))
        for part in self.rule.parts():
            dofs = self.space.dofs[part]
            measure = self.rule.measure[part, :, None]
            falls = [measure * self._minus_gradient_in(part, l[dofs]) for l in left.T]
            currents = [self._current_in(part, self.local(r, part)) for r in right.T]
            total += _as_rows(falls) @ _as_rows(currents).T
        return total

    def current_terms(self) -> list[Term]:
        """-∫ grad v · J p, with j = exp(φ) (velocity u - D grad u)."""
        data = self.data
        form = [Term(GRAD, data.diffusion, GRAD, self.floored)]
        if data.velocity is not None:
            form.append(Term(GRAD, data.velocity, VALUE, -data.weight))
        if self._streamline is not None:
            form.append(Term(GRAD, self._streamline, ROUGH_GRAD))
        return form
