"""A basis of the independent cycles of a chain, and the steady state found through them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..core.factor import Factor
from ..core.field import Field, Fields
from ..core.result import Result, relative
from ..core.steady import Steady
from ..errors import InputError
from ..linalg.arrays import Array, Sparse, frozen
from ..linalg.graph import Forest
from .operators import ChainOperators

MOST_DENSE_LINKS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Cycles(Result):
    """The C = links - states + 1 cycles that the links outside a spanning tree close."""

    _operators: ChainOperators

    @cached_property
    def _forest(self) -> Forest:
        return Forest(self._operators.links, self._operators.size)

    def __len__(self) -> int:
        return len(self._forest.chords)

    def _walk(self, cycle: int) -> list[int]:
        """Along the chord from a to b, then back through the tree."""
        forest = self._forest
        a, b = forest.links[forest.chords[cycle]].tolist()
        down, up = [a], [b]
        while down[-1] != up[-1]:
            deeper = down if self._depths[down[-1]] >= self._depths[up[-1]] else up
            deeper.append(int(forest.parent[deeper[-1]]))
        return [a, *up, *down[-2::-1]][:-1]

    @cached_property
    def _depths(self) -> Array:
        return self._forest.from_root(np.ones(len(self._forest.links)), signed=False)

    @cached_property
    def paths(self) -> Any:
        """For each cycle, the labels of its states in order; the last leads back to the first."""
        labels = self._operators.states.labels
        return Fields(len(self), lambda c: tuple(labels[state] for state in self._walk(c)))

    @cached_property
    def matrix(self) -> Sparse:
        """links × cycles: +1 where a cycle runs along a link, -1 against it. I† matrix = 0."""
        ops, walks = self._operators, [self._walk(c) for c in range(len(self))]
        a = np.array([state for walk in walks for state in walk], int)
        b = np.array([state for walk in walks for state in walk[1:] + walk[:1]], int)
        keys = ops.links[:, 0] * ops.size + ops.links[:, 1]
        rows = np.searchsorted(keys, np.minimum(a, b) * ops.size + np.maximum(a, b))
        columns = np.repeat(np.arange(len(self)), [len(walk) for walk in walks])
        return sparse.csr_array((np.sign(b - a) * 1.0, (rows, columns)), (len(keys), len(self)))

    @cached_property
    def circulations(self) -> Array:
        """The sum of A round each cycle: half the log of the forward over the backward product of
        rates. Infinite with a one-way link, and NaN if the cycle cannot be run either way.
        """
        forward, backward = self._operators.forward, self._operators.backward
        two_way = (forward > 0) & (backward > 0)
        A = np.log(np.where(two_way, forward, 1)) / 2 - np.log(np.where(two_way, backward, 1)) / 2
        finite = self._forest.circulations(A)
        if two_way.all():
            return frozen(finite)
        sense = np.sign(forward - backward) * ~two_way
        net, count = self.matrix.T @ sense, abs(self.matrix).T @ np.abs(sense)
        return frozen(
            np.where(
                count == 0, finite, np.where(np.abs(net) == count, np.copysign(np.inf, net), np.nan)
            )
        )

    @cached_property
    def currents(self) -> Array:
        """The steady current of each cycle: j* = matrix @ currents."""
        return frozen(Steady(self._operators).current.values[self._forest.chords])

    def steady_density(self) -> Field:
        """p* by the second road, for a small chain out of equilibrium: the sum of cycle currents
        that is orthogonal to the unphysical space, mapped by J⁺ and normalised.
        """
        ops = self._operators
        if ops.is_equilibrium:
            raise InputError("at equilibrium all cycle currents vanish, and say nothing about p*")
        overlaps = (self.matrix.T @ null_space(ops, "J")).T
        currents = linalg.svd(overlaps)[2][-1] if len(overlaps) else np.ones(1)
        p = Factor.of(ops, "J").pseudo_inverse(self.matrix @ currents)
        return ops.density(p / p.sum())

    def _checks(self) -> dict[str, float]:
        j = Steady(self._operators).current.values
        return {
            "decomposition": relative(
                np.abs(self.matrix @ self.currents - j).sum(), np.abs(j).sum()
            )
        }

    def _summary(self) -> dict[str, object]:
        return {"circulations": self.circulations}


def null_space(ops: ChainOperators, which: str) -> Array:
    """Orthonormal columns that span the vectors on which I†, or J†, vanishes."""
    if len(ops.links) > MOST_DENSE_LINKS:
        raise InputError(
            f"a null space is dense, and is offered up to {MOST_DENSE_LINKS:,} links, not "
            f"{len(ops.links):,}; helmholtz and split_current project onto it at any size"
        )
    factor = Factor.of(ops, which)
    return linalg.svd(factor.matrix.toarray())[0][:, factor.rank :]
