"""Rates that are numbers, expressions in t or functions of t, as multiples of a few factors."""

import hashlib
import inspect
import numbers
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..core.drive.factors import Factors, Formulas, tabulate
from ..core.drive.schedule import GOLDEN, Knots, find_knots
from ..errors import InputError
from ..expressions.expression import Expression, Parameters
from ..expressions.sampled import sampled_times
from ..expressions.separate import CONSTANT, separate
from ..expressions.times import time_breaks, time_knots
from ..linalg.arrays import Array, Sparse
from ..values.value import Value, cached

FEW_FORMULAS = 12  # more are quicker to read from a table
ACCURACY = 1e-13  # of a table, relative to each factor's size in each piece
NEGLIGIBLE = 1e-30  # of a factor's largest value: below this it needs no relative accuracy
SAMPLES = 2**13  # of a Python function, in each stretch of time that is searched for pulses
ROUND_OFF = 1e-12  # of a rate's largest value: it may come out so far below zero
PERIODIC = 1e-6  # relative: how far a period may have been rounded
TURNS = (1, 37)  # periods later, at which the rates are compared; the far one shows a slow drift
PHASES = np.arange(1, 13) * GOLDEN % 1

_Factor: TypeAlias = str | Callable[..., float]  # the text of an expression in t, or a function


class DrivenRates(Value, tag="driven rates"):
    """These are the rates as they were `given`, with their `names` for messages."""

    def __init__(self, given: list[object], names: list[str], parameters: Parameters) -> None:
        self.given = [float(rate) if isinstance(rate, numbers.Real) else rate for rate in given]
        self.names = names
        self.parameters = dict(parameters)

    @cached
    def _separated(self) -> tuple[list[Expression | Callable[..., float]], Sparse]:
        columns: dict[_Factor, int] = {}
        known: dict[str, dict[_Factor, float]] = {}
        entries = []
        for edge, rate in enumerate(self.given):
            if isinstance(rate, str):
                if rate not in known:
                    known[rate] = self._terms_of(edge, rate)
                terms = known[rate]
            elif isinstance(rate, float):
                terms = {CONSTANT: rate}
            elif callable(rate):
                terms = {rate: 1.0}
            else:
                raise InputError(
                    f"{self.names[edge]} must be a number, an expression in t or a function of t, "
                    f"not {rate!r:.60}"
                )
            for factor, size in terms.items():
                entries.append((edge, columns.setdefault(factor, len(columns)), size))
        edges, places, sizes = zip(*entries, strict=True)
        factors = [
            Expression(f, "t", self.parameters) if isinstance(f, str) else f for f in columns
        ]
        return factors, sparse.csr_array((sizes, (edges, places)), (len(self.given), len(columns)))

    def _terms_of(self, edge: int, text: str) -> dict[_Factor, float]:
        """Only a lone factor is taken out, since a sum of terms may cancel."""
        try:
            expression = Expression(text, "t", self.parameters)
        except InputError as error:
            raise InputError(f"{self.names[edge]}: {error}") from None
        if expression.is_constant:
            return {CONSTANT: float(expression(0.0))}
        terms = separate(expression) or {}
        if len(terms) != 1:
            return {text: 1.0}
        return {f: float(Expression(size, "", self.parameters)()) for f, size in terms.items()}

    @property
    def terms(self) -> Sparse:
        """(edges, factors): the multiple of each factor in each rate."""
        return self._separated[1]

    @property
    def _expressions(self) -> list[Expression]:
        return [factor for factor in self._separated[0] if isinstance(factor, Expression)]

    @property
    def _functions(self) -> list[Callable[..., float]]:
        return [factor for factor in self._separated[0] if not isinstance(factor, Expression)]

    @property
    def is_data(self) -> bool:
        return not self._functions

    @property
    def depends_on_time(self) -> bool:
        return not self.is_data or not all(each.is_constant for each in self._expressions)

    @property
    def is_zero(self) -> Array:
        """For each edge, whether its rate surely is."""
        return abs(self.terms) @ np.ones(self.terms.shape[1]) == 0

    def _called(self, function: Callable[..., float], times: Array) -> Array:
        """An argument that is named after a parameter gets that; the other gets the time."""
        try:
            names = list(inspect.signature(function).parameters)
        except (TypeError, ValueError):
            names = []
        known = {name: self.parameters[name] for name in names if name in self.parameters}
        others = [name for name in names if name not in known]
        try:
            if not known:
                return np.array([float(function(t)) for t in times])
            return np.array(
                [float(function(**dict.fromkeys(others[:1], t), **known)) for t in times]
            )
        except (TypeError, ValueError) as error:
            name = self.names[self.given.index(function)]
            raise InputError(
                f"{name} must be a function from the time t to a number, but calling it so gave: "
                f"{error}"
            ) from error

    def _values(self, times: Array) -> Array:
        """(times, factors)"""
        values = np.empty((len(times), self.terms.shape[1]))
        for column, factor in enumerate(self._separated[0]):
            if isinstance(factor, Expression):
                values[:, column] = factor(times)
            else:
                values[:, column] = self._called(factor, times)
        return values

    def at(self, times: Array) -> Array:
        """(times, edges)"""
        return (self.terms @ self._values(times).T).T

    def fingerprint(self) -> str:
        return "" if self.is_data else hashlib.sha256(self.at(PHASES).tobytes()).hexdigest()

    def knots(self, end: float) -> Knots:
        def called(times: Array) -> Array:
            return np.transpose([self._called(function, times) for function in self._functions])

        def search(start: float, end: float) -> tuple[Array, Array]:
            jumps = time_breaks(self._expressions, start, end)
            knots = time_knots(self._expressions, start, end)
            if self.is_data:
                return jumps, knots
            more_jumps, more_knots = sampled_times(called, start, end, SAMPLES)
            return np.union1d(jumps, more_jumps), np.union1d(knots, more_knots)

        return find_knots(search, end, not self.is_data)

    def factors(self, knots: Knots) -> Factors:
        """As data, up to the last of the knots."""
        count = self.terms.shape[1]
        if self.is_data and count <= FEW_FORMULAS:
            return Formulas(self._expressions, np.zeros(count))
        lattice = knots.lattice()
        self.checked_mean(self._values, lattice)
        floor = NEGLIGIBLE * np.abs(self._values(lattice)).max(axis=0)

        def sizes(values: Array) -> Array:
            return np.maximum(np.abs(values).max(axis=0), floor)

        return tabulate(self._values, knots.edges.tolist(), ACCURACY, sizes)

    def checked_mean(self, factors: Callable[[Array], Array], times: Array) -> Array:
        """The mean of the factors at these times, at which no rate may be negative."""
        values = factors(times)
        slack = ROUND_OFF * np.nan_to_num(np.abs(values), posinf=0).max(axis=0)
        entries = self.terms.tocoo()
        # Each rate is a multiple of one factor, so the extremes of that are the rate's.
        lowest = np.where(np.isfinite(values), values, -np.inf).argmin(axis=0)
        highest = np.where(np.isfinite(values), values, np.inf).argmax(axis=0)
        worst = np.where(entries.data >= 0, lowest[entries.col], highest[entries.col])
        rates = entries.data * values[worst, entries.col]
        is_bad = ~(np.isfinite(rates) & (rates >= -np.abs(entries.data) * slack[entries.col]))
        if is_bad.any():
            n = is_bad.argmax()
            raise InputError(
                f"{self.names[entries.row[n]]} is {rates[n]:g} at the time t = "
                f"{times[worst[n]]:.6g}, but a rate must be finite and not negative"
            )
        return values.mean(axis=0)

    def require_period(self, period: float) -> None:
        edges = self.knots(2 * period).edges
        times = np.append(
            period * PHASES, (edges[1:] + GOLDEN * edges[:-1]) / (1 + GOLDEN) % period
        )
        first = self._values(times)
        for turns in TURNS:
            # A period that was rounded shifts the phase a little.
            shifts = turns * period * (1 + PERIODIC * np.arange(-1, 2))
            later = np.array([self._values(times + shift) for shift in shifts])
            allowed = np.ptp(later, axis=0) + (PERIODIC * np.abs(first)).max(axis=0)
            differs = np.abs(later[1] - first) > allowed
            if differs.any():
                when, column = np.argwhere(differs)[0]
                name = self.names[self.terms.tocsc()[:, [column]].indices[0]]
                raise InputError(
                    f"{name} does not have the period {period:g}: it differs between "
                    f"t = {times[when]:.6g} and t = {times[when] + turns * period:.6g}"
                )
