"""The full Helmholtz split on a domain, and the steady current that has no divergence anywhere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.splits import Helmholtz
from ..core.steady import Steady
from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.threads import one_blas_thread
from .discrete import MeshOperators


def _project(ops: MeshOperators, v: Any) -> tuple[MeshField, dict[str, float]]:
    """The nearest field with no divergence and no flux through the walls, and its defects."""
    if ops.mesh.dim == 1:  # only a constant, and only round a ring
        constant = v.integral() / ops.mesh.volume * bool(ops.mesh.periodic)
        return v._operand(constant), {"pointwise_divergence": 0.0, "wall_flux": 0.0}
    with one_blas_thread():
        local = ops.solenoidal.project(v)
        return ops.solenoidal.field(local), ops.solenoidal.defects(local)


@dataclass(frozen=True, eq=False, repr=False)
class DiffusionSteady(Steady):
    """The steady state of a diffusion."""

    _operators: MeshOperators

    @cached_property
    def _projected(self) -> tuple[MeshField, dict[str, float]]:
        return _project(self._operators, self.current)

    @property
    def divergence_free_current(self) -> MeshField:
        """The L2 projection of j* onto the Raviart-Thomas fields with no divergence in any cell,
        a continuous normal flux, and none through the walls.
        """
        return self._projected[0]


@dataclass(frozen=True, eq=False, repr=False)
class DiffusionHelmholtz(Helmholtz):
    """v = gradient + curl + harmonic + remainder, all orthogonal, with curl = curl ω.

    `solenoidal` is the sum of the last three. The remainder is what this order cannot represent.
    """

    _operators: MeshOperators

    @cached_property
    def _projected(self) -> tuple[MeshField, dict[str, float]]:
        return _project(self._operators, self.solenoidal)

    @cached_property
    def harmonic(self) -> MeshField:
        """The part that circles the handles: no curl, no divergence, no flux through walls."""
        free = self._projected[0]
        if self._operators.mesh.dim == 1:
            return free
        with one_blas_thread():
            return sum((h * h.inner(free) for h in self._operators.solenoidal.harmonics), 0 * free)

    @cached_property
    def curl(self) -> MeshField:
        """curl ω. In 2D it is (∂ω/∂y, -∂ω/∂x)."""
        return self._projected[0] - self.harmonic

    @cached_property
    def remainder(self) -> MeshField:
        """What is left of v; it vanishes under refinement."""
        return self.solenoidal - self._projected[0]

    @cached_property
    def omega(self) -> MeshField:
        """ω, with div ω = 0 weakly and no tangential part on the walls. A scalar in 2D."""
        if self._operators.mesh.dim == 1:
            raise InputError("ω does not exist in one dimension, where no field has a curl")
        with one_blas_thread():
            return self._operators.solenoidal.potential(self.curl)

    def _checks(self) -> dict[str, float]:
        parts = self.gradient, self.curl, self.harmonic
        square = (self.gradient + self.solenoidal).norm() ** 2 or np.inf
        overlap = max(abs(a.inner(b)) for i, a in enumerate(parts) for b in parts[:i])
        remainder = self.remainder.norm() / np.sqrt(square)
        return {"orthogonality": overlap / square, "remainder": remainder, **self._projected[1]}

    def _summary(self) -> dict[str, object]:
        return {
            f"|{name}|": getattr(self, name).norm() for name in ("gradient", "curl", "harmonic")
        }
