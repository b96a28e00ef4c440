"""An expression as a flat list of steps, with its values and its exact gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .operations import OPERATIONS, Numbers, Operation, Table, table_operation

Slopes = dict[int, Numbers]  # by the number of the variable; those that are missing are zero


class Step(NamedTuple):
    """A "variable", a "number", or the named operation or table applied to earlier steps."""

    name: str
    operands: tuple[int, ...] = ()
    number: float = 0.0  # a number's value, or a variable's place
    table: Table | None = None

    @property
    def operation(self) -> Operation:
        return OPERATIONS[self.name] if self.table is None else table_operation(self.table)


class Program:
    """Steps that each use the results of earlier ones. The first are the variables.

    A step is stored once however often it is written, and one on numbers alone is done at once.
    """

    def __init__(self, variables: str) -> None:
        self.variables = variables
        self.steps: list[Step] = []
        self.uses: list[frozenset[str]] = []  # the variables on which each step depends
        self.result = 0
        self._places: dict[Step, int] = {}
        for place, variable in enumerate(variables):
            self._store(Step("variable", number=place), frozenset(variable))

    def _store(self, step: Step, uses: frozenset[str]) -> int:
        if step not in self._places:
            self._places[step] = len(self.steps)
            self.steps.append(step)
            self.uses.append(uses)
        return self._places[step]

    def number(self, value: float) -> int:
        """Add a number, and return its place."""
        return self._store(Step("number", number=np.float64(value)), frozenset())

    def apply(self, name: str, *operands: int, table: Table | None = None) -> int:
        """Add an operation on the steps at these places, and return its place."""
        step = Step(name, operands, table=table)
        uses = frozenset[str]().union(*(self.uses[i] for i in operands))
        if uses:
            return self._store(step, uses)
        with np.errstate(all="ignore"):
            value = step.operation.function(*(self.steps[i].number for i in operands))
        return self.number(float(value))

    def part(self, result: int) -> "Program":
        """The program of one step, with only the steps that it needs."""
        needed = {result}
        for place in range(result, -1, -1):
            if place in needed:
                needed.update(self.steps[place].operands)
        part = Program(self.variables)
        moved = {place: place for place in range(len(self.variables))}
        for place in sorted(needed - moved.keys()):
            step = self.steps[place]
            step = step._replace(operands=tuple(moved[i] for i in step.operands))
            moved[place] = part._store(step, self.uses[place])
        part.result = moved[result]
        return part

    def __call__(self, *variables: Numbers) -> Numbers:
        return self.run(variables, 0)[0]

    def run(self, variables: Sequence[Numbers], differentiated: int) -> tuple[Numbers, Slopes]:
        """The value, and its derivatives by the first so many variables."""
        values: dict[int, Numbers] = {}
        slopes: dict[int, Slopes] = {place: {place: 1.0} for place in range(differentiated)}
        last_use = {i: place for place, step in enumerate(self.steps) for i in step.operands}
        with np.errstate(all="ignore"):  # the caller names the point where a value is not finite
            for place, step in enumerate(self.steps):
                if not step.operands:
                    values[place] = variables[place] if step.name == "variable" else step.number
                    continue
                arguments = [values[i] for i in step.operands]
                values[place] = step.operation.function(*arguments)
                if differentiated:
                    inner = [slopes.get(i, {}) for i in step.operands]
                    slopes[place] = _chain_rule(step, [*arguments, values[place]], inner)
                for i in step.operands:
                    if last_use[i] == place:  # so that few arrays are alive at once
                        values.pop(i, None)
                        slopes.pop(i, None)
        return values[self.result], slopes.get(self.result, {})


def _chain_rule(step: Step, arguments: list[Numbers], inner: list[Slopes]) -> Slopes:
    total: Slopes = {}
    for partial, slopes in zip(step.operation.partials, inner, strict=False):
        if not slopes:
            continue
        factor = partial(*arguments)
        for axis, slope in slopes.items():
            term: Numbers
            if step.name == "where":  # the branch that is not taken may be undefined
                term = np.where(factor, slope, 0)
            elif step.name == "sqrt":  # sqrt(max(x, 0)) is flat where x < 0
                term = np.where(slope == 0, 0, factor * slope)
            else:
                term = factor * slope
            total[axis] = total[axis] + term if axis in total else term
    return total
