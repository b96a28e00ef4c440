"""Arithmetic typed by a user, and the parameters that it may use."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

from ..errors import InputError
from ..values.value import Value
from .operations import ALIASES, FUNCTIONS, JUMPS, Numbers
from .parse import KEYWORDS, NAME, parse
from .program import Program

Parameters: TypeAlias = Mapping[str, Any]  # numbers, and tables


class Expression(Value, tag="expression"):
    """An expression is arithmetic on one-letter `variables` and on named `parameters`.

    >>> from fpsusy.expressions.expression import Expression
    >>> float(Expression("k*x^2", "x", {"k": 2})(3.0))
    18.0
    """

    def __init__(
        self, text: str, variables: str = "", parameters: Parameters | None = None
    ) -> None:
        self.text = text
        self.variables = variables
        self.parameters = dict(parameters or {})
        self.program  # noqa: B018 (bad text is refused at once)

    @cached_property
    def program(self) -> Program:
        return parse(self.text, self.variables, self.parameters)

    @property
    def uses(self) -> frozenset[str]:
        """The variables on which the value depends."""
        return self.program.uses[self.program.result]

    @property
    def is_constant(self) -> bool:
        return not self.uses

    @property
    def is_smooth(self) -> bool:
        """Whether no operation in it can jump. It may still have kinks."""
        return not any(step.name in (*JUMPS, "atan2") for step in self.program.steps)

    def __call__(self, *variables: Numbers) -> Numbers:
        """The value, from a number or an array for each variable. They are broadcast."""
        return self.program(*variables)

    def gradient(self, *variables: Numbers) -> list[Numbers]:
        """The derivative by each variable: exact, by the chain rule."""
        slopes = self.program.run(variables, len(variables))[1]
        return [slopes.get(axis, 0.0) for axis in range(len(variables))]

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"


def resolve_parameters(parameters: object) -> dict[str, Any]:
    """Numbers, from numbers or from expressions in the other parameters. Tables are kept."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must map names to numbers")
    pending = dict(parameters or {})
    reserved = (*"xyz", *KEYWORDS, *FUNCTIONS, *ALIASES)
    for name in pending:
        if not (isinstance(name, str) and name.isidentifier()) or name in reserved:
            raise InputError(f"{name!r} cannot be the name of a parameter")
    known: dict[str, Any] = {}
    while pending:
        ready = [
            name
            for name, value in pending.items()
            if not (isinstance(value, str) and pending.keys() & NAME.findall(value))
        ]
        if not ready:
            raise InputError(f"the parameters {', '.join(pending)} are defined in a circle")
        for name in ready:
            known[name] = _resolve(name, pending.pop(name), known)
    return known


def _resolve(name: str, value: Any, known: Parameters) -> float | Value:
    if isinstance(value, Value):
        return value
    try:
        number = float(Expression(value, "", known)() if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"parameter {name} must be a number or a Grid: {error}") from None
    if not math.isfinite(number):
        raise InputError(f"parameter {name} must be finite, not {value}")
    return number
