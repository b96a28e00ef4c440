"""An eigenproblem in the scaled coordinates of a pencil, with what is known of its spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, Sparse
from ..mkl import product
from ..pencil import Pencil
from .arnoldi import TOLERANCE, Operator
from .pairs import real_span
from .ranking import Ranking


@dataclass(frozen=True)
class Eigenproblem:
    """This says where to look: in the parabola |Im E| ≤ drift · sqrt(Re E - lowest).

    `drift` is infinite where no useful bound is known.
    `kernel` holds the right and left null vectors, which are left out.
    Real parts that agree to `resolution` are tied, and kept together. `tolerance` is the relative
    residual wanted. `start` may hold approximate modes as columns, real or complex, with their
    whole clusters; they change the cost of a search, and not what it finds. A mesh
    `has_false_modes`, which may lie to the left of `lowest` where its cells miss the drift.
    A `least_shift` keeps energies at round-off from swamping a pencil that is far from normal.
    """

    pencil: Pencil
    kernel: tuple[Array, Array] | None = None
    drift: float = 0.0
    resolution: float = 1e-6
    transpose: bool = False
    tolerance: float = TOLERANCE
    start: Array | None = None
    lowest: float = 0.0
    has_false_modes: bool = False
    least_shift: float = 0.0

    def mirrored(self) -> Self:
        """The same problem for the transposed pencil."""
        kernel = None if self.kernel is None else self.kernel[::-1]
        return replace(self, transpose=True, kernel=kernel, start=None)

    def resolvent(self, shift: float) -> Operator:
        """x -> (K + shift M)⁻¹ M x, away from the null vector."""
        solver = self.pencil.solver(shift)
        mass = self.mass
        return lambda x: self.project(solver.solve(product(mass, self.project(x)), self.transpose))

    def project(self, block: Array) -> Array:
        """The columns without their parts along the null vector."""
        if self.kernel is None:
            return block
        return block - np.outer(self._dual @ block, self.kernel[0]).T

    @property
    def mass(self) -> Sparse:
        return self.pencil.M.T if self.transpose else self.pencil.M

    @cached_property
    def ranking(self) -> Ranking:
        noise = 0.0 if self.pencil.exact else self.pencil.ground
        return Ranking(self.drift, self.resolution, self.lowest, noise)

    @cached_property
    def _dual(self) -> Array:
        assert self.kernel is not None
        dual = self.mass.T @ self.kernel[1]
        return dual / (dual @ self.kernel[0])

    @property
    def floor(self) -> float:
        """Any shift above this is to the left of the spectrum."""
        return max(-self.lowest, 0.0)

    @cached_property
    def guesses(self) -> Array:
        """Orthonormal real columns that span the start, away from the null vector."""
        if self.start is None:
            return np.empty((self.pencil.size, 0))
        lengths = np.linalg.norm(self.start, axis=0)
        usable = np.isfinite(lengths) & (lengths > 0)
        return real_span(self.project(self.start[:, usable] / lengths[usable]))
