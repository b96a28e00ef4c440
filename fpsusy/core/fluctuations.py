"""Statistics of a time-integrated current, from the tilted generator."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, SolverError
from ..linalg.arnoldi import dominant
from ..linalg.arrays import Array, finite_array
from ..linalg.pencil import Pencil
from ..linalg.threads import one_blas_thread
from .operators import Operators
from .result import Estimated, relative
from .steady import Steady, solve_singular, steady_density, steady_doubts


@dataclass(frozen=True, eq=False, repr=False)
class CurrentStatistics(Estimated):
    """For X_t = ∫ g ∘ dx, or the sum of ±g over jumps along and against the links: the `mean`
    <X_t>/t and the `variance` Var(X_t)/t, at late times.
    """

    mean: float
    variance: float
    _operators: Operators
    _weight: Array
    _response: Array  # the first-order change of the steady state
    _free_variance: float  # 2 <g, D p* g>, which bounds the round-off in the variance
    _residual: float

    def scgf(self, s: Any) -> Any:
        """lim ln <exp(s X_t)> / t, for a number s or an array of them."""
        tilts = finite_array("s", s)
        with one_blas_thread():
            rates = [
                _growth_rate(self._operators, t * self._weight) if t else 0.0 for t in tilts.flat
            ]
        return np.reshape(rates, tilts.shape) if tilts.ndim else rates[0]

    def _checks(self) -> dict[str, float]:
        return {"residual": self._residual}

    def _own_error(self) -> float:
        return max(1e-12, 1e-15 * relative(self._free_variance, self.variance or np.inf))

    def _summary(self) -> dict[str, object]:
        return {"mean": self.mean, "variance": self.variance}


def current_statistics(ops: Operators, weight: Any) -> CurrentStatistics:
    """First and second order perturbation of the zero mode of H(s) = H + s H' + s² H''/2."""
    g = ops.as_vector(weight).values.ravel()
    if np.iscomplexobj(g):
        raise InputError("the weight of a current must be real")
    p, j, Wg = steady_density(ops), Steady(ops).current.values.ravel(), ops.W @ g
    mean, pushed = Wg @ j, ops.mobility(g, p)
    source = ops.dot_load(g, j) - ops.div(pushed) - mean * (ops.mass @ p)  # -(H' + mean) p*
    response = solve_singular(ops, source)
    variance = 2 * Wg @ (pushed + ops.J @ response)
    residual = np.abs(ops.apply(response) - source).sum()
    scale = abs(ops.H) @ np.abs(response) + np.abs(source)
    result = CurrentStatistics(
        float(mean),
        max(float(variance), 0.0),
        ops,
        g,
        response,
        2 * Wg @ pushed,
        relative(residual, scale.sum()),
    )
    result._notes.doubts += steady_doubts(ops)
    return result


def _growth_rate(ops: Operators, g: Array) -> float:
    """The principal eigenvalue of -H(g). From a shift above it, it is the nearest one; so start
    at a bound, and step down until the shift no longer swamps it.
    """
    K, bound = ops.tilted(g, steady_density(ops))
    if not (np.isfinite(K.data).all() and np.isfinite(bound)):
        raise InputError("s times the weight is so large that the tilted rates overflow")
    pencil = Pencil(K, ops.mass, replace(ops.plan, keep=1), ops.log_balance)
    closest = 1e4 * pencil.ground
    shift = 1.1 * abs(bound) + closest
    for _ in range(40):
        lifetime, error = dominant(partial(_inverse, pencil, shift), pencil.size, steps=12)
        rate = shift - 1 / lifetime
        if error < 1e-10 and 1 / lifetime < max(100 * abs(rate), 10 * closest):
            return rate
        shift = rate + max(min(0.5, max(1e-3, 100 * error)) / lifetime, closest)
    raise SolverError("the tilted generator's principal eigenvalue did not converge")


def _inverse(pencil: Pencil, shift: float, X: Array) -> Array:
    solver, loads = pencil.solver(shift), pencil.M @ X
    Y = solver.solve(loads)
    return Y + solver.solve(loads - pencil.K @ Y - shift * (pencil.M @ Y))
