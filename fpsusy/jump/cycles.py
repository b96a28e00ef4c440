"""A basis of the independent cycles of a chain, and the steady state found through them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu

from ..core.answer import DOUBTFUL
from ..core.factor import Factor
from ..core.field import Field, LazyList
from ..core.goals import Goal, Reading, curve_scale
from ..core.results.base import Result
from ..core.solution import Solution, relative
from ..core.steady import steady_density
from ..core.turns import solving
from ..errors import InputError, doubt
from ..linalg.arrays import Array, Sparse, frozen
from ..values.value import cached
from . import trees
from .labels import Label
from .operators import ChainOperators

MOST_DENSE_LINKS = 5000  # a dense square matrix of so many is 200 MB
ZERO_PIVOT = 1e-9  # of a matrix of small integers: round-off, where the exact pivot is zero


@dataclass(frozen=True, eq=False, repr=False)
class CyclesSolution(Solution, tag="cycles solution"):
    """A basis: closed `walks` over state numbers, or None for the cycles of a spanning forest."""

    operators: ChainOperators
    walks: list[list[int]] | None

    @classmethod
    def solve(cls, ops: ChainOperators, walks: list[list[int]] | None) -> Self:
        found = cls(ops, walks)
        if walks is not None:
            _require_basis(found.matrix[found.chords])
        return found

    @property
    def chords(self) -> Array:
        """The links outside the forest. Their currents settle all the others."""
        return self.operators.states.forest.chords

    @cached
    def _depths(self) -> Array:
        return trees.depths(self.operators.states.forest)

    def walk(self, cycle: int) -> list[int]:
        """The user's; or along the chord from a to b, and then back through the tree."""
        if self.walks is not None:
            return self.walks[cycle]
        forest = self.operators.states.forest
        a, b = forest.links[self.chords[cycle]].tolist()
        down = [a]
        up = [b]
        while down[-1] != up[-1]:
            deeper = down if self._depths[down[-1]] >= self._depths[up[-1]] else up
            deeper.append(int(forest.parent[deeper[-1]]))
        return [a, *up, *down[-2::-1]][:-1]

    @cached
    def matrix(self) -> Sparse:
        states = self.operators.states
        if self.walks is None:
            return trees.closed_by(states, states.forest, self.chords)
        return states.loops(self.walks)

    @cached
    def currents(self) -> Reading:
        j, errors = self.operators.steady_current_with_errors
        currents = j[self.chords]
        errors = errors[self.chords]
        if self.walks:
            currents = splu(self.matrix[self.chords].tocsc()).solve(currents)
            errors = np.full(len(errors), errors.sum())
        scale = np.maximum(curve_scale(currents), np.finfo(float).tiny)
        bounds = np.where(errors < scale, errors / np.maximum(scale, errors), np.inf)
        return Reading(frozen(currents), scale, error=bounds)

    def owed(self) -> list[Goal[Self]]:
        return []

    def checks(self) -> dict[str, float]:
        j = self.operators.steady_current_with_errors[0]
        rest = self.matrix @ self.currents.values - j
        return {"decomposition": relative(np.abs(rest).sum(), np.abs(j).sum())}


CURRENTS = Goal[CyclesSolution]("a cycle's current", lambda found: found.currents, lambda *_: [])


class Cycles(Result[CyclesSolution], tag="cycles"):
    """These are C = links - states + 1 independent cycles: those given, or else those that the
    links outside a spanning tree close.
    """

    PUBLIC = "checks circulations currents matrix paths save steady_density"
    SHOWN = ("circulations",)

    def __len__(self) -> int:
        return len(self.solution.chords)

    def _path(self, cycle: int) -> tuple[Label, ...]:
        labels = self.solution.operators.states.labels
        return tuple(labels[state] for state in self.solution.walk(cycle))

    @cached
    def paths(self) -> LazyList[tuple[Label, ...]]:
        """For each cycle, the labels of its states in order; the last leads back to the first."""
        return LazyList(len(self), self._path)

    @property
    def matrix(self) -> Sparse:
        """links × cycles: +1 where a cycle runs along a link, -1 against it. I† matrix = 0."""
        return self.solution.matrix.copy()

    @cached
    def circulations(self) -> Array:
        """The sum of A round each cycle: half the log of the forward over the backward product of
        rates. Infinite with a one-way link, and NaN if the cycle cannot be run either way.
        """
        ops = self.solution.operators
        if self.solution.walks is None and np.isfinite(ops.A).all():
            return frozen(ops.states.forest.circulations(ops.A))  # with no need of the matrix
        return frozen(circulations(ops, self.solution.matrix))

    @property
    def currents(self) -> Array:
        """The steady current of each cycle: j* = matrix @ currents."""
        return self.answer.read(CURRENTS)

    def steady_density(self) -> Field:
        """p* by the second road, for a small chain out of equilibrium: the sum of cycle currents
        that is orthogonal to the unphysical space, mapped by J⁺ and normalised.

        >>> import fpsusy as fp
        >>> print(fp.JumpProcess.from_edges("abc", "bca", [1, 1, 2]).cycles().steady_density())
        Field(on 3 states: [0.4 0.4 0.2])
        """
        ops = self.solution.operators
        if ops.is_equilibrium:
            raise InputError("at equilibrium all cycle currents vanish, and say nothing about p*")
        with solving():
            overlaps = (self.matrix.T @ null_space(ops, "J")).T
            currents = linalg.svd(overlaps)[2][-1] if len(overlaps) else np.ones(1)
            p = Factor.of(ops, "J").pseudo_inverse(self.matrix @ currents)
            p = p / p.sum()
            error = np.abs(p - steady_density(ops)).sum()
        if not error <= DOUBTFUL:
            doubt(f"J is too near singular for this road, which is off by {error:.1g}; use steady")
        return ops.density(p)


def _require_basis(on_chords: Sparse) -> None:
    needed, given = on_chords.shape
    if given != needed:
        raise InputError(
            f"these paths are no basis: the chain has {needed} independent cycles, not {given}"
        )
    if not needed:
        return
    try:
        smallest = np.abs(splu(on_chords.tocsc()).U.diagonal()).min()
    except RuntimeError:  # a pivot is exactly zero
        smallest = 0
    if smallest > ZERO_PIVOT:
        return
    which = "one of them"
    if needed <= MOST_DENSE_LINKS:
        new_parts = np.abs(linalg.qr(on_chords.toarray(), mode="r")[0].diagonal())
        which = f"paths[{np.argmax(new_parts <= ZERO_PIVOT)}]"
    raise InputError(f"these paths are no basis: {which} is a combination of the others")


def circulations(ops: ChainOperators, loops: Sparse) -> Array:
    """The sum of A along each column of `loops`, links × cycles, which stores no zeros."""
    with np.errstate(invalid="ignore"):  # one-way links in both senses give NaN
        return loops.T @ ops.A


def null_space(ops: ChainOperators, which: str) -> Array:
    """Orthonormal columns that span the vectors on which I†, or J†, vanishes."""
    if len(ops.links) > MOST_DENSE_LINKS:
        raise InputError(
            f"a null space is dense, and is offered up to {MOST_DENSE_LINKS:,} links, not "
            f"{len(ops.links):,}; helmholtz and split_current project onto it at any size"
        )
    factor = Factor.of(ops, which)
    return linalg.svd(factor.matrix.toarray())[0][:, factor.rank :]
