"""The smallest singular values of I and of J."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..linalg.arrays import Array, frozen
from .factor import Factor
from .field import Field, alignment, near_values
from .goals import ROUND_OFF, Goal, Pair, Reading
from .operators import Operators
from .solution import Solution

SEARCH_ERROR = 1e-10  # that the eigensolver leaves
DENSE_ERROR = 5 * np.finfo(float).eps  # of the largest value, in a dense decomposition
FEW_DIGITS = 1e-4  # a larger error gets a warning


@dataclass(frozen=True, eq=False, repr=False)
class SingularSolution(Solution):
    """Rising singular `values`, with their orthonormal `scalars` as columns."""

    which: ClassVar[str]

    values: Array
    scalars: Array
    error: float

    @classmethod
    def solve(cls, ops: Operators, count: int) -> Self:
        factor = Factor.of(ops, cls.which)
        values, scalars = factor.smallest(min(count, ops.size))
        error = SEARCH_ERROR
        if factor.is_dense:
            largest = np.sqrt((factor.gram.diagonal() / factor.mass.diagonal()).max())
            smallest = values[values > 0].min(initial=np.inf)
            error = max(ROUND_OFF, DENSE_ERROR * largest / smallest)
        doubts: tuple[str, ...] = ()
        if error > FEW_DIGITS:
            doubts = (
                "the rates span so many decades that the smallest singular value may be off by "
                f"{error:.1g}",
            )
        return cls(ops, frozen(values), scalars, error, doubts=doubts)

    def _scalar(self, x: Array) -> Field:
        return self.operators.observable(x) if self.which == "I" else self.operators.density(x)

    def _aligned(self, index: int, like: Self) -> tuple[Array, float]:
        if like is self:
            return self.scalars[:, index], self.values[index]
        cluster = near_values(self.values, like.values[index])
        candidates = [self._scalar(self.scalars[:, n]) for n in cluster]
        mixture = alignment(like._scalar(like.scalars[:, index]), candidates)
        return self.scalars[:, cluster] @ mixture, self.values[cluster].mean()

    def field(self, name: str, index: int, like: Self) -> Field:
        x, value = self._aligned(index, like)
        if name == "scalars":
            return self._scalar(x)
        image = self.operators.gradient if self.which == "I" else self.operators.current
        return image(x / value if value else 0 * x)

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        return [Factor.of(self.operators, self.which).pair(self._aligned(index, like)[0])]

    def _read(self) -> Reading:
        """In a steep cell, J has the floor as H does."""
        blamed = None if self.which == "I" else self.operators.hiding(0.0)
        return Reading(self.values, self.values, error=self.error, blamed=blamed)

    def _pairs(self, index: int) -> list[Pair]:
        return self.field_pairs("scalars", index, None, self)

    def owed(self) -> list[Goal["SingularSolution"]]:
        return [VALUES]

    def checks(self) -> dict[str, float]:
        factor = Factor.of(self.operators, self.which)
        X = self.scalars
        residuals = factor.gram @ X - (factor.mass @ X) * self.values**2
        scale = factor.gram.diagonal()[:, None] + factor.mass.diagonal()[:, None] * self.values**2
        residuals *= np.sqrt(factor.mass.diagonal())[:, None] / np.where(scale, scale, 1)
        return {
            "residual": np.linalg.norm(residuals, axis=0).max(),
            "orthogonality": np.abs(X.T @ (factor.mass @ X) - np.eye(X.shape[1])).max(),
        }


class SingularOfI(SingularSolution, tag="singular solution of I"):
    """They depend on the domain alone."""

    USES_FORCE = False
    which = "I"


class SingularOfJ(SingularSolution, tag="singular solution of J"):
    """Their scalars are densities."""

    which = "J"


VALUES = Goal[SingularSolution]("a singular value", SingularSolution._read, SingularSolution._pairs)
