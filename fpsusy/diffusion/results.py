"""What only the results of a diffusion have: the full Helmholtz split, and a steady current with
no divergence at any point.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.field import Field, Lineage
from ..core.results.parts import Helmholtz
from ..core.results.spectral import Steady
from ..core.solution import Solution
from ..core.turns import solving
from ..errors import InputError
from ..fem.field import MeshField
from ..schemes.discrete import MeshOperators
from ..values.value import cached

EDDY = 0.1  # of the diameter: an ω that vanishes is measured against v times this length


class _Projection(NamedTuple):
    """The nearest field with no divergence and no flux through the walls, and its defects."""

    field: MeshField
    defects: dict[str, float]


def _operators(solution: Solution) -> MeshOperators:
    assert isinstance(solution.operators, MeshOperators)
    return solution.operators


def _projection(solution: Solution, v: MeshField) -> _Projection:
    """Each solution has one field that is projected, so the result is kept with it."""
    ops = _operators(solution)

    def project() -> _Projection:
        if ops.mesh.dim > 1:
            local = ops.solenoidal.project(v)
            return _Projection(ops.solenoidal.field(local), ops.solenoidal.defects(local))
        constant = v.total() / ops.mesh.volume if ops.mesh.periodic else np.zeros(1)
        return _Projection(v.operand(constant), {"pointwise_divergence": 0.0, "wall_flux": 0.0})

    return ops.remember(("projection", solution), project)


# Each of these is a step of a `Lineage`: from a solution and its field, to another field.


def _divergence_free(solution: Solution, v: MeshField) -> Field:
    return _projection(solution, v).field.as_part_of(v)


def _harmonic(solution: Solution, v: MeshField) -> Field:
    free = _projection(solution, v).field
    ops = _operators(solution)
    if ops.mesh.dim == 1:
        return free.as_part_of(v)
    parts = (field * field.product(free) for field in ops.solenoidal.harmonics)
    return sum(parts, 0 * free).as_part_of(v)


def _curl(solution: Solution, v: MeshField) -> Field:
    return (_projection(solution, v).field - _harmonic(solution, v)).as_part_of(v)


def _remainder(solution: Solution, v: MeshField) -> Field:
    return (v - _projection(solution, v).field).as_part_of(v)


def _omega(solution: Solution, v: MeshField) -> Field:
    ops = _operators(solution)
    curl = _curl(solution, v)
    assert isinstance(curl, MeshField)
    omega = ops.remember(("omega", solution), lambda: ops.solenoidal.potential(curl))
    return omega.as_part_of(v * (EDDY * ops.mesh.diameter))


def _derived(field: Field, step: Callable[[Solution, MeshField], Field]) -> Field:
    assert isinstance(field, MeshField) and isinstance(field.lineage, Lineage)
    with solving():
        return field.lineage.then(step).checked_field()


class DiffusionSteady(Steady, tag="steady diffusion"):
    """The steady state of a diffusion."""

    PUBLIC = f"{Steady.PUBLIC} divergence_free_current"

    @cached
    def divergence_free_current(self) -> Field:
        """The L2 projection of j* onto the Raviart-Thomas fields with no divergence in any cell,
        a continuous normal flux, and none through the walls.
        """
        if not self.solution.operators.conserves:
            raise InputError(
                "the current of an open system has sources, and is not divergence-free"
            )
        return _derived(self.current, _divergence_free)

    def current_defects(self) -> dict[str, float]:
        """Those of the divergence-free current."""
        current = self.solution.current
        assert isinstance(current, MeshField)
        with solving():
            return _projection(self.solution, current).defects


class DiffusionHelmholtz(Helmholtz, tag="helmholtz on a domain"):
    """v = gradient + curl + harmonic + remainder, all orthogonal, with curl = curl ω.

    `solenoidal` is the sum of the last three. The remainder is what this order cannot represent.
    """

    PUBLIC = f"{Helmholtz.PUBLIC} curl harmonic omega remainder"
    SHOWN = ("gradient", "curl", "harmonic")

    @cached
    def harmonic(self) -> Field:
        """The part that circles the handles: no curl, no divergence, no flux through walls."""
        return _derived(self.solenoidal, _harmonic)

    @cached
    def curl(self) -> Field:
        """curl ω. In 2D it is (∂ω/∂y, -∂ω/∂x)."""
        return _derived(self.solenoidal, _curl)

    @cached
    def remainder(self) -> Field:
        """What is left of v; it vanishes under refinement."""
        return _derived(self.solenoidal, _remainder)

    @cached
    def omega(self) -> Field:
        """ω, with div ω = 0 weakly and no tangential part on the walls. A scalar in 2D."""
        if _operators(self.solution).mesh.dim == 1:
            raise InputError("ω does not exist in one dimension, where no field has a curl")
        return _derived(self.solenoidal, _omega)

    def _identities(self) -> dict[str, float]:
        parts = self.gradient, self.curl, self.harmonic
        whole = self.gradient + self.solenoidal
        square = abs(whole.inner(whole)) or np.inf
        overlap = max(abs(a.inner(b)) for n, a in enumerate(parts) for b in parts[:n])
        assert isinstance(self.solenoidal, MeshField)
        return {
            "orthogonality": overlap / square,
            "remainder": np.sqrt(abs(self.remainder.inner(self.remainder)) / square),
            **_projection(self.solution, self.solenoidal).defects,
        }
