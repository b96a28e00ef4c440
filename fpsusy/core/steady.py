"""The steady state H p* = 0, and solves with the singular H."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import SolverError
from ..linalg.arrays import Array
from ..linalg.pencil import MULTIGRID_GROUND, Pencil, refine
from .field import Field
from .generator import Absorbed
from .operators import Operators
from .result import Estimated, relative

NEGATIVE_MASS = 1e-2  # more than this, and the cells are too coarse for the density
METASTABLE = 1e-7  # a gap below this part of the typical rate hides from a residual


@dataclass(frozen=True, eq=False, repr=False)
class Steady(Estimated):
    """The steady state p*, with H p* = 0 and unit probability, and its current j* = J p*."""

    _operators: Operators

    @cached_property
    def density(self) -> Field:
        """p*: a probability for each state, or a density on the domain."""
        return self._operators.density(steady_density(self._operators))

    @cached_property
    def current(self) -> Field:
        """j* = J p*, exactly zero at equilibrium."""
        return self._operators.current(steady_density(self._operators) * (not self.is_equilibrium))

    @property
    def is_equilibrium(self) -> bool:
        """Whether detailed balance holds: A has no circulation round any cycle or handle."""
        return self._operators.is_equilibrium

    @cached_property
    def entropy_production(self) -> float:
        """∫ j*·D⁻¹j*/p*, or Σ j* ln(forward flow / backward flow); in k_B per unit time."""
        if self.is_equilibrium:
            return 0.0
        p = steady_density(self._operators)
        return self._operators.entropy_production(p, self.current.values.ravel())

    def mean(self, f: Any) -> Any:
        """The steady mean of f: an expression, function or field; or values or a list of states."""
        return self._operators.as_scalar(f).conj().inner(self.density)

    def _checks(self) -> dict[str, float]:
        ops, p = self._operators, steady_density(self._operators)
        return {
            "mass_error": abs(self.mean(1.0) - 1),
            "negative_mass": ops.negative_mass(p),
            "divergence": relative(np.abs(ops.apply(p)).sum(), ops.traffic(p)),
            "residual": ops.memo["steady"][1],
        }

    def _summary(self) -> dict[str, object]:
        return {
            "is_equilibrium": self.is_equilibrium,
            "entropy_production": self.entropy_production,
        }


def steady(ops: Operators, kind: type[Steady] = Steady) -> Steady:
    result = kind(ops)
    result._notes.doubts += steady_doubts(ops)
    return result


def steady_doubts(ops: Operators) -> list[str]:
    p = steady_density(ops)
    doubts = list(ops.memo["steady"][2])
    if not ops.is_equilibrium and (negative := ops.negative_mass(p)) > NEGATIVE_MASS:
        doubts.append(
            f"the steady density has a negative mass of {negative:.1g}; pass tol or refine"
        )
    return doubts


def steady_density(ops: Operators) -> Array:
    """The coefficients of p*."""
    if "steady" not in ops.memo:
        ops.require_one_steady_state()
        p, exact = ops.steady_guess()
        p = p / (ops.masses @ p)
        ops.memo["steady"] = (p, 0.0, []) if exact else _inverse_iteration(ops, p)
    return ops.memo["steady"][0]


def _inverse_iteration(ops: Operators, p: Array) -> tuple[Array, float, list[str]]:
    pencil = ops.steady_pencil

    def correction(p: Array) -> Array:
        residual = ops.apply(p)
        if pencil.plan.iterative:  # a Krylov method cannot remove the round-off in its sum
            residual -= (ops.mass @ p) * residual.sum()
        better = p - pencil.solve(residual, pencil.ground)
        return better / (ops.masses @ better) - p

    p = p + (step := correction(p))
    gap, doubts = _gap(pencil, p) / pencil.rate, []
    if gap < 2 * pencil.ground / pencil.rate:
        raise SolverError(
            "the slowest relaxation is over 1e14 times slower than the fastest, so double "
            "precision cannot share the probability between the wells; lower the barrier"
        )
    if pencil.plan.iterative and gap < 10 * MULTIGRID_GROUND:
        doubts.append('multigrid may misjudge the weights of metastable wells; try solver="direct"')
    p, error = refine(
        correction, p, careful=gap < METASTABLE, first=np.abs(step).max() / np.abs(p).max()
    )
    return np.maximum(p, 0) if ops.nonnegative else p, error, doubts


def _gap(pencil: Pencil, p: Array) -> float:
    """The order of magnitude of the slowest non-zero energy, from two inverse iterations."""
    null, x = pencil.to_scaled(p), np.cos(np.arange(pencil.size) ** 2.0)
    dual, norms = pencil.M.T @ pencil.one, []
    for step in range(3):
        x = pencil.solver(pencil.ground).approximate(pencil.M @ x) if step else x
        x = x - null * (dual @ x) / (dual @ null)
        norms.append(np.linalg.norm(x))
    return float(norms[1] / norms[2])


def solve_singular(ops: Operators, b: Array) -> Array:
    """The x of zero probability with H x = b, for a load b that sums to zero."""
    p = steady_density(ops)
    if ops.leak is not None:
        rest = Absorbed(ops, np.arange(ops.size) != p.argmax())
        x = rest.padded(rest.plain.solve(b[rest.free], 0.0))
        return x - p * x.sum()
    pencil = ops.steady_pencil

    def correction(x: Array) -> Array:
        residual = b - ops.apply(x) if x.any() else b
        step = pencil.solve(residual - (ops.mass @ p) * residual.sum(), pencil.ground)
        return step - p * (ops.masses @ step)

    return refine(correction, np.zeros_like(b))[0]
