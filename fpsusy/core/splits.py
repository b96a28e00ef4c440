"""Orthogonal splits of a vector by I and by J, and the projectors onto physical currents."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .factor import Factor
from .field import Field
from .operators import Operators
from .result import Result, relative
from .steady import solve_singular, steady_density

ILL_CONDITIONED = 1e11  # J⁺ keeps fewer than five digits beyond this ratio of singular values


@dataclass(frozen=True, eq=False, repr=False)
class Helmholtz(Result):
    """v = gradient + solenoidal, with gradient = I potential and I† solenoidal = 0.

    `potential` = I⁺v has zero mean. On a domain I = -grad, so gradient = -grad potential.
    """

    potential: Field
    gradient: Field
    solenoidal: Field

    def _checks(self) -> dict[str, float]:
        return {"orthogonality": _overlap(self.gradient, self.solenoidal)}

    def _summary(self) -> dict[str, object]:
        return {"|gradient|": self.gradient.norm(), "|solenoidal|": self.solenoidal.norm()}


@dataclass(frozen=True, eq=False, repr=False)
class CurrentSplit(Result):
    """u = physical + unphysical, with physical = J density, density = J⁺u and J† unphysical = 0."""

    density: Field
    physical: Field
    unphysical: Field

    def _checks(self) -> dict[str, float]:
        return {"orthogonality": _overlap(self.physical, self.unphysical)}

    def _summary(self) -> dict[str, object]:
        return {"|physical|": self.physical.norm(), "|unphysical|": self.unphysical.norm()}


def _overlap(a: Field, b: Field) -> float:
    return relative(abs(a.inner(b)), a.norm() ** 2 + b.norm() ** 2)


def split_by(ops: Operators, which: str, v: Any) -> tuple[Field, Field, Field]:
    """v = A x + rest, with A† rest = 0: x, A x and the rest."""
    factor, field = Factor.of(ops, which), ops.as_vector(v)
    x = factor.pseudo_inverse(field.values.ravel())
    image = factor.image(x)
    return factor.scalar(x), image, field - image


def helmholtz(ops: Operators, v: Any) -> Helmholtz:
    return Helmholtz(*split_by(ops, "I", v))


def split_current(ops: Operators, u: Any) -> CurrentSplit:
    result, factor = CurrentSplit(*split_by(ops, "J", u)), Factor.of(ops, "J")
    if (
        factor.is_dense
        and factor.rank
        and factor.dense[1][-1] > ILL_CONDITIONED * factor.dense[1][0]
    ):
        result._notes.doubts.append("J is so nearly singular that J⁺ keeps fewer than five digits")
    return result


def steady_gradient(ops: Operators) -> Field:
    """i_0 = (J⁺)† l_0, so that <i_0, J p> is the probability in p."""
    if ops.is_equilibrium:
        raise InputError(
            "i_0 does not exist at equilibrium, where J p* = 0; the other gradients do: use [1:]"
        )
    return ops.current(Factor.of(ops, "J").solve_gram(ops.masses))


def oblique_projection(ops: Operators, u: Any) -> Field:
    """Σ j_n <i_n, u> over all modes: the physical current with the divergence of u."""
    field = ops.as_vector(u)
    density = solve_singular(ops, ops.div(field.values.ravel()))
    if not ops.is_equilibrium:
        density = density + steady_density(ops) * steady_gradient(ops).inner(field)
    return ops.current(density)
