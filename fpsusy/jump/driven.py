"""A jump process whose rates change in time."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from ..core.answer import Answer
from ..core.drive.evolution import DrivenSolution
from ..core.drive.operators import DrivenOperators, needs_constant
from ..core.drive.schedule import Schedule, end_of
from ..core.field import Field
from ..core.solution import Question
from ..errors import InputError, positive_number, unknown
from ..expressions.expression import Expression, resolve_parameters
from ..linalg.arrays import Array, Sparse
from ..values.value import cached
from .driven_rates import DrivenRates
from .labels import Label
from .operators import ChainOperators
from .process import JumpProcess
from .states import States

TOLERANCE = 1e-10  # of the steps in time, relative to the whole probability
UNUSED = 1e-30  # of the largest flow: a link with less produces no entropy
ALLOWED = 1e-8  # the error in time of a number, above which it is computed with shorter steps


class DrivenChainOperators(ChainOperators, DrivenOperators, tag="driven chain operators"):
    """Term n adds `sizes[n]` times the factor `columns[n]` to the rate `slots[n]`. The rates are
    those along all the links, and then those against them.
    """

    def __init__(
        self,
        graph: ChainOperators,
        schedule: Schedule,
        terms: tuple[Array, Array, Array],
        mean: Array,
    ) -> None:
        """`mean` is that of each factor."""
        self.schedule = schedule
        self.sizes, self.slots, self.columns = terms
        self.count = len(mean)
        self.states = graph.states
        forward, backward = self._rates(mean).clip(0)
        super().__init__(graph.states, forward, backward, graph.solver)

    @cached
    def _terms(self) -> Sparse:
        shape = 2 * len(self.links), self.count
        return sparse.csr_array((self.sizes, (self.slots, self.columns)), shape)

    def _rates(self, factors: Array) -> Array:
        """(2, links)"""
        return (self._terms @ factors).reshape(2, -1)

    def _at(self, factors: Array) -> ChainOperators:
        forward, backward = self._rates(factors)
        return ChainOperators(self.states, forward, backward, self.solver)

    @cached
    def _parts(self) -> list[ChainOperators]:
        return [self._at(unit) for unit in np.eye(self.count)]

    @property
    def parts(self) -> Sequence[ChainOperators]:
        return self._parts

    def current_at(self, factors: Array, p: Array) -> Field:
        return self._at(factors).current(p)

    def entropy_rates(self, factors: Array, rows: Array) -> Array:
        """Σ (flow - counterflow) ln(flow / counterflow): infinite on a one-way link in use."""
        rates = (self._terms @ factors.T).T.clip(0)
        flows = rates * np.maximum(rows[:, self.links.T.ravel()], np.finfo(float).tiny)
        along, against = np.split(flows, 2, axis=1)
        is_used = np.maximum(along, against) > UNUSED * flows.max(axis=1, keepdims=True)
        is_used &= self.recurrent[self.links].all(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = (along - against) * (np.log(along) - np.log(against))
        return np.where(is_used, terms, 0).sum(axis=1)


class DrivenChain(JumpProcess, tag="driven chain"):
    """A continuous-time Markov chain whose rates depend on time; see `JumpProcess.from_edges`."""

    def __init__(
        self,
        sources: Sequence[Label],
        targets: Sequence[Label],
        rates: DrivenRates,
        given: dict[str, Any],
    ) -> None:
        """`given` holds the keywords of `driven_chain`."""
        self.edges = list(sources), list(targets)
        self.driven_rates = rates
        self.given = given
        marks = np.where(rates.is_zero, 0.0, 1.0)
        graph = JumpProcess.from_edges(
            sources, targets, marks, labels=given["labels"], solver=given["solver"]
        )
        self.graph = graph.present_operators()
        if self.period is not None:
            rates.require_period(self.period)

    @property
    def is_driven(self) -> bool:
        return True

    @property
    def period(self) -> float | None:
        """That of the rates, if it was given."""
        period = self.given["period"]
        if isinstance(period, str):
            period = float(Expression(period, "", self.driven_rates.parameters)())
        return None if period is None else positive_number("period", period)

    def fingerprint(self) -> str:
        return self.driven_rates.fingerprint()

    def is_data(self, question: Question) -> bool:
        return self.driven_rates.is_data

    def with_parameters(self, **values: object) -> JumpProcess:
        """The same process, with these `values` for some of its parameters."""
        parameters = dict(self.given["parameters"] or {})
        for name in values:
            if name not in parameters:
                raise unknown("parameter", name, parameters)
        given = {**self.given, "parameters": {**parameters, **values}}
        return driven_chain(*self.edges, self.driven_rates.given, **given)

    @property
    def states(self) -> States:
        return self.graph.states

    @cached
    def _slots(self) -> Array:
        """For each edge its place among the rates of the links, or -1 if it moves nothing."""
        states = self.graph.states
        a, b = np.array([[states.number(label) for label in ends] for ends in self.edges])
        keys = states.links[:, 0] * len(states) + states.links[:, 1]
        links = np.searchsorted(keys, np.minimum(a, b) * len(states) + np.maximum(a, b))
        slots = np.where(a < b, links, links + len(keys))
        return np.where((a == b) | self.driven_rates.is_zero, -1, slots)

    def _operators_until(self, end: float) -> DrivenChainOperators:
        rates = self.driven_rates
        knots = rates.knots(end)
        factors = rates.factors(knots)
        lattice = knots.lattice()
        mean = rates.checked_mean(factors, lattice)
        terms = rates.terms.tocoo()
        slots = self._slots[terms.row]
        moves = slots >= 0
        schedule = Schedule(factors, knots.breaks, TOLERANCE, ALLOWED)
        entries = terms.data[moves], slots[moves], terms.col[moves]
        return DrivenChainOperators(self.graph, schedule, entries, mean)

    def answer(self, question: Question) -> Answer[Any]:
        if not question.kind.USES_FORCE:
            return Answer(question.solve(self.graph, *question.places))
        if not issubclass(question.kind, DrivenSolution):
            raise needs_constant("this question")
        return Answer(question.solve(self._operators_until(end_of(question)), *question.places))

    def present_operators(self) -> NoReturn:
        raise needs_constant("this question")

    def __repr__(self) -> str:
        return f"JumpProcess({self.graph.size:,} states, {len(self.links):,} links, driven)"


def driven_chain(
    sources: Sequence[Label],
    targets: Sequence[Label],
    rates: Sequence[object],
    *,
    labels: Sequence[Label] | None = None,
    solver: str = "auto",
    parameters: Mapping[str, object] | None = None,
    period: float | str | None = None,
) -> JumpProcess:
    """The chain with rates[i] from sources[i] to targets[i]. Each rate is a number, an expression
    in t and the `parameters`, or a function of t. If none depends on time, it is a plain chain.

    >>> from fpsusy.jump.driven import driven_chain
    >>> print(driven_chain(["a"], ["b"], ["2*t"]).evolve("a", [1]).mean("a").round(6))
    [0.367879]
    """
    if not len(sources) == len(targets) == len(rates) > 0:
        raise InputError("sources, targets and rates must be lists of one length, and not empty")
    sources, targets = (x.tolist() if isinstance(x, np.ndarray) else x for x in (sources, targets))
    names = [f"the rate from {a} to {b}" for a, b in zip(sources, targets, strict=True)]
    driven = DrivenRates(list(rates), names, resolve_parameters(parameters))
    if not driven.depends_on_time:
        numbers = driven.at(np.zeros(1))[0]
        return JumpProcess.from_edges(sources, targets, numbers, labels=labels, solver=solver)
    given = {
        "labels": labels.tolist() if isinstance(labels, np.ndarray) else labels and list(labels),
        "solver": solver,
        "parameters": parameters and dict(parameters),
        "period": period,
    }
    return DrivenChain(sources, targets, driven, given)
