"""A diffusion whose matrices are those of the plain Galerkin scheme, assembled by scikit-fem."""

from typing import Any

import numpy as np

from ...adapt import tuning
from ...adapt.layout import Draft
from ...core.answer import Answer
from ...core.solution import Question
from ...diffusion import refusals
from ...diffusion.process import Diffusion
from ...linalg.arrays import Array, Sparse
from ...mesh.geometry import Geometry
from ...mesh.mesh import Mesh
from ...schemes.discretisation import GaugedDiscretisation, discretise
from ...schemes.galerkin import Galerkin, galerkin_matrices
from ...schemes.gauged import GaugedOperators
from ...values.value import cached

ORDER = 1  # the straight cells of a curved domain allow no higher rate
SURPLUS_DEGREE = 2  # of the rule for means and currents, for coefficients that vary


class GalerkinOperators(GaugedOperators):
    """With a flat gauge, the basis densities are the Lagrange polynomials of the `scheme`."""

    def __init__(self, data: GaugedDiscretisation, scheme: Galerkin) -> None:
        super().__init__(data)
        self.scheme = scheme

    @cached
    def H(self) -> Sparse:
        return self.scheme.H.sorted_indices()

    @cached
    def mass(self) -> Sparse:
        return self.scheme.mass.sorted_indices()

    @cached
    def supply(self) -> Array:
        return self.scheme.supply

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return (self.H.T if transpose else self.H) @ x


class Baseline(Diffusion):
    """It answers on its own mesh, which must have straight cells, and vouches for nothing."""

    @cached
    def _operators(self) -> dict[Mesh, GalerkinOperators]:
        return {}

    def answer(self, question: Question) -> Answer[Any]:
        setup = self.setup
        refusals.require_constant(setup.model, "the plain Galerkin scheme")
        refusals.require_meaning(setup.model, self.settings, question)
        draft = Draft(setup.mesh, True, ORDER, tuning.FIXED_ORDER_SURFACES[self.mesh.dim])
        layout = setup.layout(draft, question.places)
        if layout.mesh not in self._operators:
            scheme = galerkin_matrices(setup.model, straightened(layout.mesh), ORDER)
            accuracy = self.settings.accuracy
            data = discretise(layout.gauge, ORDER, SURPLUS_DEGREE, "auto", accuracy, setup.physics)
            self._operators[layout.mesh] = GalerkinOperators(data, scheme)
        return Answer(layout.solve(question, self._operators[layout.mesh]))


def straightened(mesh: Mesh) -> Mesh:
    """The same vertices, joined by straight edges."""
    if mesh.geometry.chart is None:
        return mesh
    geometry = Geometry(mesh.geometry.vertices(), np.zeros(len(mesh.cells), int))
    return mesh.derived(mesh.cells, geometry, mesh.boundaries, np.arange(len(mesh.cells)))
