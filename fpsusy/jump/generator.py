"""A chain's matrices, its communicating classes, and the scales that balance it."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..core.operators import Operators
from ..core.steady import steady_density
from ..errors import InputError
from ..linalg.arrays import Array, Sparse, diagonal, frozen
from ..linalg.eigen.search import Search
from ..linalg.graph import Forest, adjacency, components, incidence
from ..linalg.pencil import LOG_LIMIT, Pencil
from ..linalg.plan import Plan, plan
from ..linalg.solvers import elimination
from ..values.value import cached
from . import balance
from .states import States

BALANCE_SLACK = 1e-13  # in ln(forward / backward) on one link: the round-off of computed rates
EVEN = 1e-4  # steady probabilities within this ratio need no balancing
TIED = 1e-7  # relative: real parts of energies that agree to this are one cluster
SYMMETRIC_RANGE = 2 * LOG_LIMIT - 20  # of ln p*: in a wider one, the balance would be cut off
MULTIGRID_FLOOR = 1e-12  # of the largest probability: multigrid knows none that is smaller
SMALLEST = 1e-280  # a probability or a flow that can still be divided by
MOST_SWEEPS = 40  # of inverse iteration for a first steady state, each of which gains 14 decades
SETTLED = 0.1  # the relative change of every probability at which those sweeps end
MOST_CONTINUED = 20_000  # states where p* underflows: to balance more would outlast the solve
MOST_NAMED = 10  # states in an error message


class ChainGenerator(Operators):
    """This is a chain's generator, from the rates a -> b and b -> a of each link (a, b)."""

    resolution = TIED
    is_markov = True

    def __init__(self, states: States, forward: Array, backward: Array, solver: str) -> None:
        self.states = states
        self.forward = frozen(forward)
        self.backward = frozen(backward)
        self.solver = solver

    @property
    def links(self) -> Array:
        return self.states.links

    @property
    def size(self) -> int:
        return len(self.states)

    @cached
    def I(self) -> Sparse:
        return incidence(self.links, self.size)

    @cached
    def J(self) -> Sparse:
        return incidence(self.links, self.size, self.forward, -self.backward)

    @cached
    def W(self) -> Sparse:
        return diagonal(np.ones(len(self.links)))

    @cached
    def A(self) -> Array:
        """Half the logarithm of the ratio of each link's rates; infinite on a one-way link."""
        with np.errstate(divide="ignore"):
            return (np.log(self.forward) - np.log(self.backward)) / 2

    @cached
    def plan(self) -> Plan:
        is_small = self.size <= elimination.LARGEST
        solver = "auto" if self.solver == "petsc" else self.solver
        alone = plan(solver, self.size, 0 if is_small else self._separator())
        if self.solver != "petsc" or is_small:  # each rank eliminates a small chain by itself
            return alone
        from ..parallel.pencil import shared_plan  # loads MPI

        return shared_plan(self.size, None, alone)

    @property
    def searcher(self) -> type[Search]:
        if self.plan.pencil is None or not self.plan.iterative:
            return Search
        from ..parallel.slepc import SlepcSearch

        return SlepcSearch

    @property
    def eliminates(self) -> bool:
        return self.size <= elimination.LARGEST and not self.plan.iterative

    def _separator(self) -> float:
        """The widest front of a breadth-first search, without the dead ends of a tree."""
        graph = adjacency(self.links, self.size)
        depths = csgraph.dijkstra(graph, directed=False, indices=0, unweighted=True)
        widest = np.bincount(depths[np.isfinite(depths)].astype(int)).max()
        return min(widest, len(self.links) - self.size + 2)

    @cached
    def escape(self) -> Array:
        return np.bincount(self.links.T.ravel(), np.append(self.forward, self.backward), self.size)

    def with_rates(self, forward: Array, backward: Array) -> Sparse:
        """H, with these rates off its diagonal."""
        a, b = self.links.astype(np.int32).T
        nodes = np.arange(self.size, dtype=np.int32)
        rates = np.append(forward, backward)
        entries = np.append(-rates, self.escape)
        keep = np.append(rates != 0, np.ones(self.size, bool))
        rows = np.concatenate([b, a, nodes])[keep]
        columns = np.concatenate([a, b, nodes])[keep]
        return sparse.csr_array((entries[keep], (rows, columns)), shape=(self.size, self.size))

    @cached
    def H(self) -> Sparse:
        return self.with_rates(self.forward, self.backward)

    @cached
    def mass(self) -> Sparse:
        return diagonal(np.ones(self.size))

    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        factor = self.I if which == "I" else self.J
        return (factor.T @ factor).tocsr(), self.mass

    @cached
    def _closed_classes(self) -> tuple[Array, Array]:
        """The communicating class of each state, and the classes that are never left."""
        count, classes = csgraph.connected_components(self.H, connection="strong")
        a, b = classes[self.links.T]
        left = np.append(a[(a != b) & (self.forward > 0)], b[(a != b) & (self.backward > 0)])
        return classes, np.setdiff1d(np.arange(count), left)

    @property
    def recurrent(self) -> Array:
        return np.isin(*self._closed_classes)

    @cached
    def is_irreducible(self) -> bool:
        return not self._closed_classes[0].any()

    def _members(self, classes: Array, chosen: Array) -> str:
        """A state of each of the chosen classes."""
        members = sorted(int(np.argmax(classes == c)) for c in chosen[:MOST_NAMED])
        names = ", ".join(repr(self.states.labels[member]) for member in members)
        return names + (", …" if len(chosen) > MOST_NAMED else "")

    def require_connected(self) -> None:
        pieces = components(self.links, self.size)
        if pieces.any():
            raise InputError(
                f"the chain has {pieces.max() + 1} pieces with no link between them, which hold "
                f"the states {self._members(pieces, np.unique(pieces))}; join them or solve each "
                "alone (evolve and passage still work)"
            )

    def require_one_steady_state(self) -> None:
        classes, closed = self._closed_classes
        if len(closed) > 1:
            raise InputError(
                f"the chain has {len(closed)} closed classes, which hold the states "
                f"{self._members(classes, closed)}, so its steady state is not unique; join them "
                "or solve each alone (evolve and passage still work)"
            )

    @cached
    def _log_equilibrium(self) -> Array | None:
        """ln p* up to a constant, if Kolmogorov's criterion holds on the recurrent states."""
        recurrent = self.recurrent
        inside = recurrent[self.links].all(axis=1)
        affinity = 2 * self.A[inside]
        if not np.isfinite(affinity).all():
            return None
        forest = Forest(self.links[inside], self.size)
        slack = BALANCE_SLACK * (1 + np.abs(affinity))
        if not forest.is_gradient(affinity, slack):
            return None
        return np.where(recurrent, forest.from_root(affinity), -np.inf)

    @cached
    def is_equilibrium(self) -> bool:
        return self._log_equilibrium is not None

    @cached
    def symmetric(self) -> bool:
        logs = self._log_equilibrium
        return self.is_irreducible and logs is not None and np.ptp(logs) < SYMMETRIC_RANGE

    def _balance_within_classes(self, states: Array) -> Array:
        classes = self._closed_classes[0][self.links]
        inside = (classes[:, 0] == classes[:, 1]) & states[self.links[:, 0]]
        if not inside.any():
            return np.zeros(self.size)
        rates = self.forward[inside], self.backward[inside]
        may_factorise = not self.plan.iterative
        return balance.within_classes(self.links[inside], *rates, self.size, may_factorise)

    def _recurrent_balance(self) -> Array:
        """Half the logarithm of p*; and of its least value, on the transient states."""
        recurrent = self.recurrent
        logs = self._log_equilibrium
        if logs is not None:
            logs = logs - logs.max()
            b = (logs - np.log(np.exp(logs).sum())) / 2
            return np.where(recurrent, b, b[recurrent].min())
        p = steady_density(self)
        floor = MULTIGRID_FLOOR * p.max() if self.plan.iterative else np.exp(-2 * LOG_LIMIT)
        b = np.log(np.maximum(p, max(p[recurrent].min(), floor))) / 2
        beyond = recurrent & (p < floor)
        if self.plan.iterative or not 0 < beyond.sum() <= MOST_CONTINUED:
            return b
        inside = recurrent[self.links].all(axis=1)
        rates = self.forward[inside], self.backward[inside]
        return balance.continued(self.links[inside], *rates, b, beyond)

    @cached
    def log_balance(self) -> Array | None:
        classes, closed = self._closed_classes
        if len(closed) > 1:
            return None
        b = self._recurrent_balance()
        transient = ~self.recurrent
        within = self._balance_within_classes(transient)
        if within.any():
            entries = self.H.tocoo()
            jumps = np.column_stack([entries.col, entries.row])
            jumps = jumps[classes[entries.col] != classes[entries.row]]
            b = balance.below_their_exits(np.where(transient, within, b), classes, transient, jumps)
        is_even = not self.symmetric and 2 * np.ptp(b) < -np.log(EVEN)
        return None if is_even else b

    @cached
    def balanced(self) -> Pencil:
        b = self.log_balance
        if self.eliminates and b is not None and b.min() < -LOG_LIMIT:
            return balance.DeepPencil(self.H, self.mass, self.plan, b)
        return super().balanced

    @property
    def steady_pencil(self) -> Pencil:
        return self.plain

    def steady_guess(self) -> tuple[Array, bool]:
        if self.eliminates:
            return elimination.Elimination(self.H, self.leak).null_vector(), True
        logs = self._log_equilibrium
        if logs is not None:
            return np.exp(logs - logs.max()), True
        p = self.recurrent / self.size
        # These steps subtract nothing, so the smallest probabilities get their leading digits.
        for _ in range(0 if self.plan.iterative else MOST_SWEEPS):
            last = p
            p = np.abs(self.plain.solve(p, self.plain.ground)) * self.recurrent
            p /= p.sum()
            if np.allclose(p, last, SETTLED, SMALLEST):
                break
        return p, False
