"""A Markov jump process."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..core.field import Field
from ..core.passage import Passage, passage
from ..core.process import Process
from ..errors import InputError, unknown
from ..linalg.arrays import Array, Sparse, frozen
from ..linalg.plan import check_solver
from .cycles import Cycles, null_space
from .operators import ChainOperators
from .rates import Edges, links_of, matrix_edges, numbered_edges
from .states import States


class JumpProcess(Process):
    """A continuous-time Markov chain, from a dense or sparse square matrix of rates.

    `convention` is "rows" (row = from) or "columns"; it is inferred when the diagonal settles it.
    `labels` names the states. `solver` is "auto", "direct" or "iterative".
    """

    def __init__(
        self,
        rates: Any,
        *,
        convention: str | None = None,
        labels: Sequence[Any] | None = None,
        solver: str = "auto",
    ) -> None:
        labels = _as_labels(labels)
        edges, size = matrix_edges(rates, convention, labels)
        self._build(edges, range(size) if labels is None else labels, solver)

    @classmethod
    def from_edges(
        cls,
        sources: Any,
        targets: Any,
        rates: Any,
        *,
        labels: Sequence[Any] | None = None,
        solver: str = "auto",
    ) -> "JumpProcess":
        """The chain with rates[i] from sources[i] to targets[i]. Repeated edges add up.

        `labels` fixes the order of the states. Without it, whole numbers are sorted and other
        labels come as they first appear.
        """
        return cls._of(*numbered_edges(sources, targets, rates, _as_labels(labels)), solver)

    @classmethod
    def _of(cls, edges: Edges, labels: Sequence[Any], solver: str) -> "JumpProcess":
        process = cls.__new__(cls)
        process._build(edges, labels, solver)
        return process

    def _build(self, edges: Edges, labels: Sequence[Any], solver: str) -> None:
        links = links_of(edges, len(labels))
        if not len(links[0]):
            raise InputError("the chain has no transitions: all its rates between states are zero")
        self._operators = ChainOperators(States(labels, links[0]), *links[1:], check_solver(solver))

    def _present(self) -> ChainOperators:
        return self._operators

    @property
    def labels(self) -> list[Any]:
        """The names of the N states, in the order of a field's values."""
        return list(self._operators.states.labels)

    @property
    def links(self) -> Array:
        """(M, 2) state numbers (a, b) with a < b, sorted. A positive current runs from a to b."""
        return frozen(self._operators.links)

    @property
    def positions(self) -> Array | None:
        """(N, d): the sites of a diffusion's jump model. None for any other chain."""
        return self._operators.states.positions

    @property
    def volumes(self) -> Array | None:
        """(N,): the volume of each site, so that probability / volume tends to the density."""
        return self._operators.states.volumes

    @property
    def rates(self) -> Sparse:
        """N × N and sparse, with row = from and a zero diagonal."""
        rates = -(sparse.triu(self._operators.H, 1) + sparse.tril(self._operators.H, -1)).T
        return sparse.csr_array(rates)

    @property
    def diffusion(self) -> Field:
        """D = sqrt(w(a → b) w(b → a)) on each link; zero on a one-way link."""
        ops = self._operators
        return ops.as_vector(np.sqrt(ops.forward) * np.sqrt(ops.backward))

    @property
    def vector_potential(self) -> Field:
        """A = ln(w(a → b) / w(b → a)) / 2 on each link. It does not exist on a one-way link."""
        ops = self._operators
        if (one_way := (ops.forward == 0) | (ops.backward == 0)).any():
            a, b = (ops.states.labels[state] for state in ops.links[one_way.argmax()])
            raise InputError(
                f"the vector potential is infinite on the {one_way.sum()} one-way links, such as "
                f"the one between {a!r} and {b!r}; cycles() still gives the circulations"
            )
        return ops.as_vector((np.log(ops.forward) - np.log(ops.backward)) / 2)

    @property
    def scalar_potential(self) -> Field:
        """V: the escape rate H(x, x) of each state."""
        return self._operators.observable(self._operators.escape)

    def cycles(self) -> Cycles:
        """A basis of the independent cycles, with their `paths`, `circulations` and `currents`."""
        return Cycles(self._operators)

    def null_space(self, which: str) -> Array:
        """Orthonormal columns, (M, ·), for a small chain: the divergence-free currents, on which
        I† vanishes, for "I"; the unphysical ones, on which J† vanishes, for "J".
        """
        if which not in ("I", "J"):
            raise unknown("operator", which, "IJ")
        return null_space(self._operators, which)

    def _passage(self, target: Any, avoid: Any) -> Passage:
        states = self._operators.states
        goal, other = states.mask(target), states.mask([] if avoid is None else avoid)
        if not goal.any():
            raise InputError("the target is empty; name at least one state")
        if (both := goal & other).any():
            raise InputError(
                f"target and avoid overlap: both hold {states.labels[int(both.argmax())]!r}"
            )
        return passage(self._operators, goal, other)

    def __repr__(self) -> str:
        return f"JumpProcess({self._operators.size:,} states, {len(self.links):,} links)"


def _as_labels(labels: Any) -> list[Any] | None:
    if labels is None:
        return None
    labels, seen = labels.tolist() if isinstance(labels, np.ndarray) else list(labels), set()
    for name in map(str, labels):
        if name in seen:
            raise InputError(f"the label {name!r} is given to two states")
        seen.add(name)
    return labels
