"""A Markov jump process."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.answer import DOUBTFUL, Answer, show_bound
from ..core.field import Field
from ..core.modes import ModesSolution
from ..core.process import Process
from ..core.solution import Question, Solution
from ..core.turns import solving
from ..errors import InputError, unknown
from ..linalg.arrays import Array, Sparse
from ..linalg.plan import check_solver
from ..parallel.offered import not_offered, require_offered
from ..parallel.ranks import libraries
from . import foreign
from .cycles import Cycles, circulations, null_space
from .field import ChainField
from .labels import Label, distinct, doubt_twins, is_pandas
from .operators import ChainOperators
from .rates import Edges, as_convention, links_of, matrix_edges, numbered_edges, numbered_ends
from .recipe import Recipe, own_rates
from .states import States


class JumpProcess(Process):
    """A jump process is a continuous-time Markov chain, given here by its rates.

    Args:
        rates: a dense or sparse N × N matrix; a DataFrame, whose rows and columns are matched by
            label; a networkx graph, whose edges have a `rate` or a `weight`; or a mapping or
            Series from pairs of states (from, to) to rates.
        convention: for a matrix, "rows" (row = from) or "columns". It is inferred when the
            diagonal settles it.
        labels: the names of the N states, in the order of a field's values.
        solver: "auto", "direct", "iterative", or "petsc" for a run on several MPI ranks.

    >>> import fpsusy as fp
    >>> print(fp.JumpProcess([[-1, 1], [3, -3]], labels=["shut", "open"]).steady().mean("open"))
    0.25
    """

    PUBLIC = """
        circulation correlation current current_statistics cycles diffusion evolve evolve_current
        from_edges helmholtz labels links modes null_space operators passage period
        periodic_state positions project_current rates scalar_potential split_current steady svd
        vector_potential volumes with_parameters
    """

    _recipe: Recipe | None = None  # kept only where there are parameters to change

    def __init__(
        self,
        rates: object,
        *,
        convention: str | None = None,
        labels: Iterable[object] | None = None,
        solver: str = "auto",
    ) -> None:
        names = None if labels is None else distinct(labels)
        listed = foreign.edge_list(rates)
        if listed is not None:
            if as_convention(convention) == "columns":
                raise InputError("these edges run from → to; leave the convention out")
            edges, names = numbered_edges(*listed[:3], names or listed.labels)
        else:
            if is_pandas(rates):
                rates, names = foreign.frame_matrix(rates, names)
            edges, size = matrix_edges(rates, convention, names)
            names = names or range(size)
        doubt_twins(names)
        self.build(edges, names, solver)

    @classmethod
    def from_edges(
        cls,
        sources: Iterable[object],
        targets: Iterable[object],
        rates: ArrayLike | Sequence[float | str | Callable[..., float]],
        *,
        labels: Iterable[object] | None = None,
        solver: str = "auto",
        parameters: Mapping[str, object] | None = None,
        period: float | str | None = None,
    ) -> "JumpProcess":
        """The chain with rates[i] from sources[i] to targets[i]. Repeated edges add up.

        Args:
            sources, targets: a label for each edge. The rows of an (edges, k) array are tuples.
            rates: for each edge a number, an expression, which may hold the time t, or a
                function of t.
            labels: the states in order. Without it, whole numbers and the rows of integer arrays
                are sorted, and other labels come as they first appear.
            solver: as for `JumpProcess`.
            parameters: what the names in the expressions stand for.
            period: that of the rates which hold t.

        >>> import fpsusy as fp
        >>> gate = fp.JumpProcess.from_edges("ab", "ba", ["3*k", 2], parameters={"k": 2})
        >>> print(gate.steady().density)
        Field(on 2 states: [0.25 0.75])
        """
        if not isinstance(parameters, Mapping | None):
            raise InputError("parameters must map names to numbers")
        sources, targets, rates = foreign.aligned(sources, targets, rates)
        a, b, names = numbered_ends(sources, targets, None if labels is None else distinct(labels))
        recipe = Recipe(a, b, own_rates(rates), names, solver, dict(parameters or {}), period)
        if recipe.is_driven:
            return _driven(recipe)
        doubt_twins(names)
        return cls._from_recipe(recipe)

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> "JumpProcess":
        process = cls.from_numbered(recipe.edges(), recipe.labels, recipe.solver)
        if recipe.parameters:
            process._recipe = recipe
        return process

    @classmethod
    def from_numbered(
        cls,
        edges: Edges,
        labels: Sequence[Label],
        solver: str = "auto",
        *,
        positions: Array | None = None,
        volumes: Array | None = None,
    ) -> Self:
        """From edges that are known to be sound, between the numbers of plain, distinct labels."""
        process = cls.__new__(cls)
        process.build(edges, labels, solver, positions, volumes)
        return process

    def build(
        self,
        edges: Edges,
        labels: Sequence[Label],
        solver: str,
        positions: Array | None = None,
        volumes: Array | None = None,
    ) -> None:
        """What each constructor ends with, a subclass's too."""
        links, forward, backward = links_of(edges, len(labels))
        if not len(links):
            raise InputError("the chain has no transitions: all its rates between states are zero")
        states = States(labels, links, positions, volumes)
        if check_solver(solver, "petsc") == "petsc":
            libraries()
        self._operators = ChainOperators(states, forward, backward, solver)

    def with_parameters(self, **values: object) -> "JumpProcess":
        """The same chain, with these `values` for some of its parameters.

        >>> import fpsusy as fp
        >>> gate = fp.JumpProcess.from_edges("ab", "ba", ["k", 1], parameters={"k": 1})
        >>> print(gate.with_parameters(k=3).steady().density)
        Field(on 2 states: [0.25 0.75])
        """
        if not values:
            return self
        if self._recipe is None:
            raise unknown("parameter", next(iter(values)), ())
        return JumpProcess._from_recipe(self._recipe.with_parameters(values))

    @property
    def states(self) -> States:
        return self._operators.states

    @property
    def arguments(self) -> States:
        return self.states

    def present_operators(self) -> ChainOperators:
        return self._operators

    def answer(self, question: Question) -> Answer[Any]:
        if self._operators.solver == "petsc":
            require_offered(question.analysis)
        return Answer(_with_doubts(question.solve(self._operators, *question.places)))

    def passage_question(self, target: object, avoid: object) -> Question:
        goal = self.states.mask(target)
        other = self.states.mask([] if avoid is None else avoid)
        if not goal.any():
            raise InputError("the target is empty; name at least one state")
        both = np.flatnonzero(goal & other)
        if len(both):
            raise InputError(f"target and avoid overlap: both hold {self.states.labels[both[0]]!r}")
        return Question("passage solution", places=(goal, other))

    @property
    def labels(self) -> list[Label]:
        """The names of the N states, in the order of a field's values."""
        return list(self.states.labels)

    @property
    def links(self) -> Array:
        """(M, 2) state numbers (a, b) with a < b, sorted. A positive current runs from a to b."""
        return self.states.links.view()

    @property
    def positions(self) -> Array | None:
        """(N, d): the sites of a diffusion's jump model. None for any other chain."""
        return None if self.states.positions is None else self.states.positions.view()

    @property
    def volumes(self) -> Array | None:
        """(N,): the volume of each site, so that probability / volume tends to the density."""
        return None if self.states.volumes is None else self.states.volumes.view()

    @property
    def rates(self) -> Sparse:
        """N × N and sparse, with row = from and a zero diagonal. It is a copy."""
        H = self.present_operators().H
        return sparse.csr_array(-(sparse.triu(H, 1) + sparse.tril(H, -1)).T)

    @property
    def diffusion(self) -> Field:
        """D = sqrt(w(a → b) w(b → a)) on each link; zero on a one-way link."""
        ops = self.present_operators()
        D = np.sqrt(ops.forward) * np.sqrt(ops.backward)
        return ChainField(D, ops.states, on_links=True, against=D)

    @property
    def vector_potential(self) -> Field:
        """A = ln(w(a → b) / w(b → a)) / 2 on each link. It does not exist on a one-way link."""
        ops = self.present_operators()
        one_way = ~np.isfinite(ops.A)
        if one_way.any():
            a, b = (ops.states.labels[state] for state in ops.links[one_way.argmax()])
            raise InputError(
                f"the vector potential is infinite on the {one_way.sum()} one-way links, such as "
                f"the one between {a!r} and {b!r}; cycles() still gives the circulations"
            )
        return ops.vector(ops.A)

    @property
    def scalar_potential(self) -> Field:
        """V: the escape rate H(x, x) of each state."""
        ops = self.present_operators()
        return ops.observable(ops.escape)

    def current(self, density: object) -> Field:
        """J p on each link, for a `density` given as an observable is. It is not normalised.

        >>> import fpsusy as fp
        >>> print(fp.JumpProcess.from_edges("ab", "ba", [3, 1]).current([2, 1]))
        Field(on 1 links: [5.])
        """
        return self.present_operators().current(self.states.values(density, "the density"))

    def circulation(self, curve: Iterable[object]) -> float:
        """The sum of A along `curve`, a list of states of which the last leads back to the first.

        It is infinite with a one-way link, and NaN if the path cannot be run either way.

        >>> import fpsusy as fp
        >>> print(fp.JumpProcess.from_edges("abc", "bca", [1, 2, 4]).circulation(["c", "b", "a"]))
        -inf
        """
        loop = self.states.loops([self.states.walk(curve)])
        return float(circulations(self.present_operators(), loop)[0])

    def cycles(self, paths: Iterable[Iterable[object]] | None = None) -> Cycles:
        """A basis of the independent cycles, with their `paths`, `circulations` and `currents`.

        Args:
            paths: a basis of your own, with a list of states for each cycle.

        >>> import fpsusy as fp
        >>> print(fp.ring([1], [0.5]).cycles([[0, 2, 1]]))
        Cycles(circulations=[-1.5])
        """
        if paths is not None and not np.iterable(paths):
            raise InputError(f"paths must be a list of lists of states, not {paths!r:.60}")
        walks = None if paths is None else [self.states.walk(path) for path in paths]
        return self.ask(Cycles, Question("cycles solution", {"walks": walks}))

    def null_space(self, which: str) -> Array:
        """Orthonormal columns, (M, ·), for a small chain: the divergence-free currents, on which
        I† vanishes, if `which` is "I"; the unphysical ones, on which J† vanishes, for "J".

        >>> import fpsusy as fp
        >>> fp.ring([1, 1], [0.5, 0]).null_space("I").shape
        (10, 6)
        """
        if which not in ("I", "J"):
            raise unknown("operator", which, "IJ")
        with solving():
            return null_space(self.present_operators(), which)

    def __repr__(self) -> str:
        return f"JumpProcess({len(self.states):,} states, {len(self.links):,} links)"


def _driven(recipe: Recipe) -> JumpProcess:
    from .driven import driven_chain  # it imports this module, for its class is a subclass

    if recipe.solver == "petsc":
        raise not_offered("rates that depend on time")
    return driven_chain(
        [recipe.labels[state] for state in recipe.sources],
        [recipe.labels[state] for state in recipe.targets],
        list(recipe.rates),
        labels=recipe.labels,
        solver=recipe.solver,
        parameters=recipe.parameters,
        period=recipe.period,
    )


def _with_doubts(solution: Solution) -> Solution:
    """A chain has no finer discretisation to go to, so energies that are poor must be told."""
    if not isinstance(solution, ModesSolution) or solution.doubts:
        return solution
    worst = solution.errors.max(initial=0)
    if worst <= DOUBTFUL:
        return solution
    message = (
        f"an energy {show_bound(worst if worst < 1 else np.inf)}: the chain is too far from "
        "symmetric for double precision; evolve and passage do not depend on the modes"
    )
    return replace(solution, doubts=(message,))
