"""Functions that depend on time: their parts, and the times at which they change abruptly."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from ..expressions.sampled import sampled_times
from ..expressions.separate import CONSTANT, separate
from ..expressions.times import distinct_times, merged_times, time_breaks, time_knots
from ..linalg.arrays import Array
from .function import Function
from .given import Given, as_formula
from .probes import probes
from .python import FEWEST_POINTS, PythonFunction

PROBES = 16  # at which an expression in both position and time is followed
SAMPLES = 2**16  # of a Python function that takes an array of times
SLOW_SAMPLES = 2**13  # of one that must be called for each
TRIAL_TIMES = 7  # at which it is called both ways, to tell which kind it is


def separated(function: Function) -> dict[str, Function] | None:
    """What multiplies each factor in t, by the factor's text; None if it does not separate."""
    if not function.depends_on_time:
        return {CONSTANT: function}
    try:
        parts = _parts(function, function.given)
        if parts is None:
            return None
        return {factor: _like(function, given) for factor, given in parts.items()}
    except InputError:
        return None  # a part has grown beyond the limits of an expression, or has overflowed


def _like(function: Function, given: Given) -> Function:
    return Function(function.name, given, function.mesh, function.parameters)


def _parts(function: Function, given: Given) -> dict[str, Given] | None:
    whole = _like(function, given)
    if not whole.depends_on_time:
        return {CONSTANT: given}
    if isinstance(given, str):
        formula = as_formula(function.name, given, function.mesh, function.parameters)
        return separate(formula.expression)
    if not isinstance(given, list | dict):
        return None
    entries = given if isinstance(given, dict) else dict(enumerate(given))
    zero = np.zeros(whole.shape if isinstance(given, dict) else whole.shape[1:]).tolist()
    found: dict[str, dict[object, Given]] = {}
    for key, entry in entries.items():
        parts = _parts(function, entry)
        if parts is None:
            return None
        for factor, part in parts.items():
            found.setdefault(factor, dict.fromkeys(entries, zero))[key] = part
    if isinstance(given, dict):
        return found
    return {factor: list(part.values()) for factor, part in found.items()}


def abrupt_times(functions: Iterable[Function], start: float, end: float, knots: bool) -> Array:
    """The times of jumps and kinks; with `knots`, also enough others to show each short pulse."""
    driven = [function for function in functions if function.depends_on_time]
    if not driven or not start < end:
        return np.zeros(0)
    points = probes(driven[0].mesh, PROBES)
    expressions = [formula.expression for function in driven for formula in function.formulas]
    breaks = [time_breaks(expressions, start, end, points)]
    others = [time_knots(expressions, start, end, points) if knots else np.zeros(0)]
    for function in driven:
        for term in function.terms:
            if isinstance(term, PythonFunction) and term.depends_on_time:
                jumps, cuts = _sampled_times(term, start, end)
                breaks.append(jumps)
                others.append(cuts)
    all_breaks = distinct_times(np.concatenate(breaks), start, end)
    return merged_times(all_breaks, np.concatenate(others), start, end) if knots else all_breaks


def _sampled_times(term: PythonFunction, start: float, end: float) -> tuple[Array, Array]:
    points = probes(term.mesh, FEWEST_POINTS)

    def one_by_one(times: Array) -> Array:
        return np.array([term.call(list(points.T.copy()), t).real.ravel() for t in times])

    def at_once(times: Array) -> Array:
        x = np.repeat(points.T, len(times), axis=1)
        values = term.call(list(x), np.tile(times, len(points))).real
        return values.reshape(-1, len(times)).T

    trial = np.linspace(start, end, TRIAL_TIMES)
    try:
        takes_arrays = np.allclose(at_once(trial), one_by_one(trial), atol=0, equal_nan=True)
    except Exception:  # it was never promised an array, and may fail on one in any way
        takes_arrays = False
    if takes_arrays:
        return sampled_times(at_once, start, end, SAMPLES)
    return sampled_times(one_by_one, start, end, SLOW_SAMPLES)
