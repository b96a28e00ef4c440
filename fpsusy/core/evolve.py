"""Densities under H, currents under the partner, and steady correlations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, progress, require_memory
from ..linalg.arrays import Array, finite_array, frozen
from ..linalg.exponential import displacements
from .field import Field, Fields
from .generator import Generator
from .operators import Operators
from .result import Estimated, Result, relative
from .steady import NEGATIVE_MASS, Steady, steady_density


def as_times(times: Any) -> Array:
    times = np.atleast_1d(finite_array("times", times))
    if times.ndim != 1 or not len(times) or (times < 0).any():
        raise InputError("times must be a list of one or more numbers, none of them negative")
    return frozen(times)


def _moved(generator: Generator, first: Callable[[float], Array], times: Array) -> Array:
    """exp(-tH) x - x as rows, from the implicit step `first(γ)` = (1 + γH)⁻¹ x - x."""
    pencil, mass = generator.plain, generator.mass
    require_memory(
        16.0 * len(times) * pencil.size, f"an evolution to {len(times)} times", "ask for fewer"
    )
    scale = pencil.right

    def stepper(step: float) -> tuple[Callable[[Array], Array], Array]:
        progress(f"evolving with steps of {step:.1g}")

        def implicit(x: Array) -> Array:
            return generator.solve(pencil, mass @ (scale * x) / step, 1 / step) / scale

        return implicit, first(step) / scale

    return scale * displacements(
        stepper, times, pencil.size, np.inf if pencil.exact else 1 / pencil.ground
    )


def propagate(generator: Generator, p: Array, times: Array) -> Array:
    """exp(-tH) p for each time, as rows."""
    if np.iscomplexobj(p):
        return propagate(generator, p.real, times) + 1j * propagate(generator, p.imag, times)

    def first(step: float) -> Array:
        return generator.solve(generator.plain, generator.mass @ p / step, 1 / step) - p

    return p + _moved(generator, first, times)


@dataclass(frozen=True, eq=False, repr=False)
class Evolution(Estimated):
    """p_t = exp(-tH) p_0 at each of the `times`, which are in the order given."""

    times: Array
    _operators: Operators
    _start: Array
    _rows: Array

    @cached_property
    def densities(self) -> Fields:
        """p_t, one field for each time."""
        return Fields(len(self.times), lambda n: self._operators.density(self._rows[n]))

    @cached_property
    def currents(self) -> Fields:
        """j_t = J p_t, one field for each time."""
        return Fields(len(self.times), lambda n: self._operators.current(self._rows[n]))

    def mean(self, f: Any) -> Array:
        """The mean of f at each time; f is as for `Steady.mean`."""
        observable = self._operators.as_scalar(f).conj()
        return np.array([observable.inner(self._operators.density(p)) for p in self._rows])

    def _checks(self) -> dict[str, float]:
        ops, later = self._operators, self._rows[self.times > 0]
        drift = np.abs((self._rows - self._start) @ ops.masses).max()
        total = float(abs(ops.masses @ self._start))
        scale = float(np.abs(ops.masses) @ np.abs(self._start))
        is_density = total > 1e-6 * scale and not np.iscomplexobj(self._start)
        negative = max(map(ops.negative_mass, later), default=0) / total if is_density else 0
        return {
            "mass_error": relative(drift, total if is_density else scale),
            "negative_mass": negative,
        }

    def _own_error(self) -> float:
        return 1e-9

    def _summary(self) -> dict[str, object]:
        return {"times": self.times}


def evolve(ops: Operators, start: Any, times: Array) -> Evolution:
    p = ops.as_density(start)
    rows = propagate(ops, p, times)
    if ops.nonnegative and not np.iscomplexobj(p) and p.min() >= 0:
        rows = np.maximum(rows, 0)  # the exact answer is not negative; round-off may be
    result = Evolution(times, ops, p, rows)
    if (
        not isinstance(start, Field)
        and (negative := result.checks["negative_mass"]) > 5 * NEGATIVE_MASS
    ):
        result._notes.doubts.append(
            "the early density is narrower than the cells, and has a negative mass "
            f"of {negative:.1g}; "
            "smooth means are still good. Refine the mesh, or ask for later times"
        )
    return result


@dataclass(frozen=True, eq=False, repr=False)
class CurrentEvolution(Result):
    """j_t = exp(-t J I†) j_0 at each of the `times`, as the fields `currents`."""

    times: Array
    currents: Fields
    _operators: Operators
    _moved: Array

    def _checks(self) -> dict[str, float]:
        masses = self._operators.masses
        moved = (np.abs(self._moved) @ np.abs(masses)).max()
        return {"mass_error": relative(np.abs(self._moved @ masses).max(), moved)}

    def _summary(self) -> dict[str, object]:
        return {"times": self.times}


def evolve_current(ops: Operators, j: Any, times: Array) -> CurrentEvolution:
    """j_t = j_0 + J q_t, where q_t is the probability that has moved: dq/dt = -H q - I† j_0."""
    field, steady = ops.as_vector(j), steady_density(ops)
    source = ops.div(field.values.ravel())

    def moved(source: Array) -> Array:
        def first(step: float) -> Array:
            q = -ops.solve(ops.plain, source - (ops.mass @ steady) * source.sum(), 1 / step)
            return q - steady * (ops.masses @ q)  # a long step amplifies round-off along p*

        return _moved(ops, first, times)

    rows = (
        moved(source.real) + 1j * moved(source.imag) if np.iscomplexobj(source) else moved(source)
    )
    return CurrentEvolution(
        times, Fields(len(times), lambda n: field + ops.current(rows[n])), ops, rows
    )


@dataclass(frozen=True, eq=False, repr=False)
class Correlation(Estimated):
    values: Array
    bound: float  # the product of the standard deviations


def correlation(ops: Operators, f: Any, g: Any, times: Array) -> Correlation:
    """<δf, exp(-tH) δg p*>"""
    steady = Steady(ops)
    f, g = (field - steady.mean(field) for field in (ops.as_scalar(f), ops.as_scalar(g)))
    rows = propagate(ops, ops.from_load(ops.load(g * steady.density)), times)
    bound = np.sqrt(abs(f.inner(f * steady.density) * g.inner(g * steady.density)))
    return Correlation(np.array([f.conj().inner(ops.density(p)) for p in rows]), float(bound))
