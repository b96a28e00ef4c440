"""Orthogonal splits of a vector by I and by J, and the projectors onto physical currents."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .evolve import require_closed
from .factor import Factor
from .field import Field
from .goals import Goal, Pair, Reading
from .operators import Operators
from .solution import Solution, relative
from .steady import solve_singular, steady_density

ILL_CONDITIONED = 1e11  # J⁺ keeps fewer than five digits beyond this ratio of singular values


@dataclass(frozen=True, eq=False, repr=False)
class SplitSolution(Solution):
    """v = A x + rest, for A = I or J. Its fields are the "scalar" x, its "image" and the "rest"."""

    which: ClassVar[str]

    v: Array
    x: Array

    @classmethod
    def solve(cls, ops: Operators, v: object) -> Self:
        factor = Factor.of(ops, cls.which)
        vector = ops.as_vector(v)
        doubts: tuple[str, ...] = ()
        if factor.is_dense and factor.rank:
            values = factor.dense[1]
            if values[-1] > ILL_CONDITIONED * values[0]:
                doubts = ("J is so nearly singular that J⁺ keeps fewer than five digits",)
        return cls(ops, vector, factor.pseudo_inverse(vector), doubts=doubts)

    def field(self, name: str, index: int, like: Self) -> Field:
        ops = self.operators
        if name == "scalar":
            return ops.observable(self.x) if self.which == "I" else ops.density(self.x)
        whole = ops.vector(self.v)
        image = ops.gradient(self.x) if self.which == "I" else ops.current(self.x)
        return (image if name == "image" else whole - image).as_part_of(whole)

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        return self._pairs(0)

    def _pairs(self, _: int) -> list[Pair]:
        ops = self.operators
        return [ops.observable_pair(self.x) if self.which == "I" else ops.density_pair(self.x)]

    def _shares(self) -> Reading:
        """The squared norms of v and of the image, against that of v."""
        ops = self.operators
        image = (ops.I if self.which == "I" else ops.J) @ self.x
        squares = np.array([np.vdot(part, ops.W @ part).real for part in (self.v, image)])
        return Reading(squares, squares[0])

    def owed(self) -> list[Goal["SplitSolution"]]:
        return [SHARES]

    def checks(self) -> dict[str, float]:
        image = self.field("image", 0, self)
        rest = self.field("rest", 0, self)
        squares = image.norm() ** 2 + rest.norm() ** 2
        return {"orthogonality": relative(abs(image.inner(rest)), squares)}


SHARES = Goal[SplitSolution]("the norm of a part", SplitSolution._shares, SplitSolution._pairs)


class HelmholtzSolution(SplitSolution, tag="helmholtz solution"):
    """v = I g + v0, with I† v0 = 0 and g of zero mean."""

    USES_FORCE = False
    USES_STEADY_MESH = True
    which = "I"


class CurrentSplitSolution(SplitSolution, tag="current split solution"):
    """u = J k + u0, with J† u0 = 0."""

    USES_STEADY_MESH = True
    which = "J"


class ObliqueSolution(CurrentSplitSolution, tag="oblique solution"):
    """The image is Σ j_n <i_n, u> over all modes: the physical current with u's divergence."""

    @classmethod
    def solve(cls, ops: Operators, v: object) -> Self:
        require_closed(ops, "the projector onto physical currents")
        u = ops.as_vector(v)
        density = solve_singular(ops, ops.div(u))
        if not ops.is_equilibrium:
            share = (ops.J @ _steady_dual(ops)) @ (ops.W @ u)
            density = density + share * steady_density(ops)
        return cls(ops, u, density)


def _steady_dual(ops: Operators) -> Array:
    return Factor.of(ops, "J").solve_gram(ops.masses)


def steady_gradient(ops: Operators) -> Field:
    """i_0 = (J⁺)† l_0, so that <i_0, J p> is the probability in p."""
    if ops.is_equilibrium:
        raise InputError(
            "i_0 does not exist at equilibrium, where J p* = 0; the other gradients do: use [1:]"
        )
    return ops.current(_steady_dual(ops))
