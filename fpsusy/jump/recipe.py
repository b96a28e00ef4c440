"""An edge list whose rates may be expressions in parameters and in the time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import InputError, unknown
from ..expressions.expression import Expression, resolve_parameters
from ..linalg.arrays import Array
from ..values.value import Value, cached
from .labels import Label
from .rates import UNEVEN, Edges, checked_edges


@dataclass(frozen=True, eq=False)
class Recipe(Value):
    """These are edges between numbered states, with all that is needed to make them again."""

    sources: Array
    targets: Array
    rates: Array | list[object]
    labels: Sequence[Label]
    solver: str
    parameters: dict[str, object]  # as they were given, for some may depend on others
    period: float | str | None

    @cached
    def _expressions(self) -> dict[str, Expression]:
        parameters = resolve_parameters(self.parameters)
        if isinstance(self.rates, np.ndarray):
            return {}
        if len(self.rates) != len(self.sources):
            raise InputError(UNEVEN)
        variables = "" if "t" in parameters else "t"
        expressions = {}
        for a, b, rate in zip(self.sources, self.targets, self.rates, strict=True):
            if isinstance(rate, str) and rate not in expressions:
                try:
                    expressions[rate] = Expression(rate, variables, parameters)
                except InputError as error:
                    edge = f"from {self.labels[a]} to {self.labels[b]}"
                    raise InputError(f"the rate {edge}: {error}") from None
        return expressions

    @property
    def is_driven(self) -> bool:
        """Whether a rate depends on the time."""
        if not all(expression.is_constant for expression in self._expressions.values()):
            return True
        return isinstance(self.rates, list) and any(map(callable, self.rates))

    def edges(self) -> Edges:
        """For rates that do not depend on the time."""
        if self.period is not None:
            raise InputError("a period is given, but no rate holds t; leave the period out")
        rates = self.rates
        if self._expressions:
            with np.errstate(all="ignore"):  # a rate that is not finite is refused by name
                values = {text: _constant(each) for text, each in self._expressions.items()}
            rates = [values[rate] if isinstance(rate, str) else rate for rate in rates]
        return checked_edges(self.sources, self.targets, rates, self.labels)

    def with_parameters(self, values: Mapping[str, object]) -> Self:
        for name in values:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        return replace(self, parameters={**self.parameters, **values})


def _constant(expression: Expression) -> float:
    return float(expression(*np.zeros(len(expression.variables))))


def own_rates(rates: object) -> Array | list[object]:
    """A copy: an array if all are numbers, or else a list, with SymPy's expressions as text."""
    if isinstance(rates, str) or not np.iterable(rates):
        raise InputError(UNEVEN)
    if isinstance(rates, np.ndarray) and rates.dtype.kind in "biufc":
        return rates.copy()
    entries = list(rates)
    if set(map(type, entries)) <= {int, float, np.float64}:
        return np.array(entries, float)
    return [_as_text(rate) for rate in entries]


def _as_text(rate: object) -> object:
    return str(rate) if isinstance(rate, str) or hasattr(rate, "free_symbols") else rate
