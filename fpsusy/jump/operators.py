"""A jump process as the core sees it: sparse I and J, and identities for inner products."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..core.field import Field
from ..core.operators import Operators
from ..core.steady import steady_density
from ..errors import InputError
from ..linalg import elimination
from ..linalg.arrays import Array, Sparse, diagonal, finite_array
from ..linalg.graph import Forest, adjacency, incidence
from ..linalg.pencil import LOG_LIMIT, Pencil
from ..linalg.plan import plan
from .states import ChainField, States

BALANCE_SLACK = 1e-13  # in ln(forward / backward) on one link: the round-off of computed rates
EVEN = 1e-4  # steady probabilities within this ratio need no balancing


class ChainOperators(Operators):
    """`forward` and `backward` are the rates a -> b and b -> a of each link (a, b), a < b."""

    resolution = 1e-7
    nonnegative = True

    def __init__(self, states: States, forward: Array, backward: Array, solver: str):
        super().__init__()
        links = states.links
        self.states, self.links, self.forward, self.backward = states, links, forward, backward
        self.size = len(states)
        self.I = incidence(links, self.size)
        self.J = incidence(links, self.size, forward, -backward)
        self.W = diagonal(np.ones(len(links)))
        is_small = self.size <= elimination.LARGEST
        self.plan = plan(solver, self.size, 0 if is_small else self._separator())
        if is_small and not self.plan.iterative:
            self.leak = np.zeros(self.size)

    def _separator(self) -> float:
        """The widest front of a breadth-first search, without the dead ends of a tree."""
        graph = adjacency(self.links, self.size)
        depths = csgraph.dijkstra(graph, directed=False, indices=0, unweighted=True)
        widest = np.bincount(depths[np.isfinite(depths)].astype(int)).max()
        return min(widest, len(self.links) - self.size + 2)

    @cached_property
    def escape(self) -> Array:
        return np.bincount(self.links.T.ravel(), np.append(self.forward, self.backward), self.size)

    def _generator(self, forward: Array, backward: Array) -> Sparse:
        a, b = self.links.astype(np.int32).T
        nodes, rates = np.arange(self.size, dtype=np.int32), np.append(forward, backward)
        entries = np.append(-rates, self.escape)
        keep = np.append(rates != 0, np.ones(self.size, bool))
        where = np.concatenate([b, a, nodes])[keep], np.concatenate([a, b, nodes])[keep]
        return sparse.csr_array((entries[keep], where), shape=(self.size, self.size))

    @cached_property
    def H(self) -> Sparse:
        return self._generator(self.forward, self.backward)

    @cached_property
    def mass(self) -> Sparse:
        return diagonal(np.ones(self.size))

    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        factor = self.I if which == "I" else self.J
        return (factor.T @ factor).tocsr(), self.mass

    @cached_property
    def _closed_classes(self) -> tuple[Array, Array]:
        """The communicating class of each state, and the classes that are never left."""
        count, classes = csgraph.connected_components(self.H, connection="strong")
        a, b = classes[self.links.T]
        left = np.append(a[(a != b) & (self.forward > 0)], b[(a != b) & (self.backward > 0)])
        return classes, np.setdiff1d(np.arange(count), left)

    @property
    def recurrent(self) -> Array:
        return np.isin(*self._closed_classes)

    @cached_property
    def is_irreducible(self) -> bool:
        return not self._closed_classes[0].any()

    def require_one_steady_state(self) -> None:
        classes, closed = self._closed_classes
        if len(closed) > 1:
            members = sorted(int(np.argmax(classes == c)) for c in closed[:10])
            names = ", ".join(repr(self.states.labels[member]) for member in members)
            raise InputError(
                f"the chain has {len(closed)} closed classes, which hold the states {names}"
                f"{', …' * (len(closed) > 10)}, so its steady state is not unique; join them or "
                "solve each alone (evolve and passage still work)"
            )

    @cached_property
    def _log_equilibrium(self) -> Array | None:
        """ln p* up to a constant, if Kolmogorov's criterion holds on the recurrent states."""
        recurrent = self.recurrent
        inside = recurrent[self.links].all(axis=1)
        forward, backward = self.forward[inside], self.backward[inside]
        if not (forward.all() and backward.all()):
            return None
        forest, affinity = Forest(self.links[inside], self.size), np.log(forward) - np.log(backward)
        slack = BALANCE_SLACK * (1 + np.abs(affinity))
        if not forest.is_gradient(affinity, slack):
            return None
        return np.where(recurrent, forest.from_root(affinity), -np.inf)

    @cached_property
    def is_equilibrium(self) -> bool:
        return self._log_equilibrium is not None

    @cached_property
    def symmetric(self) -> bool:
        logs = self._log_equilibrium
        return self.is_irreducible and logs is not None and np.ptp(logs) < 2 * LOG_LIMIT - 20

    @cached_property
    def log_balance(self) -> Array | None:
        if len(self._closed_classes[1]) > 1:
            return None
        if self.is_irreducible and (logs := self._log_equilibrium) is not None:
            logs = logs - logs.max() - np.log(np.exp(logs - logs.max()).sum())
            return logs / 2 if self.leak is None else np.maximum(logs / 2, -LOG_LIMIT)
        p = steady_density(self)
        if p.min() > EVEN * p.max():
            return None
        # Multigrid knows small probabilities to an absolute accuracy only.
        least = max(
            p[p > 0].min(), 1e-12 * p.max() if self.plan.iterative else np.exp(-2 * LOG_LIMIT)
        )
        return np.log(np.maximum(p, least)) / 2

    @property
    def steady_pencil(self) -> Pencil:
        return self.plain

    def steady_guess(self) -> tuple[Array, bool]:
        if self.leak is not None:
            return elimination.Elimination(self.H, self.leak).null_vector(), True
        if (logs := self._log_equilibrium) is not None:
            return np.exp(logs - logs.max()), True
        p = self.recurrent / self.size
        # These steps subtract nothing, so the smallest probabilities get their leading digits.
        for _ in range(0 if self.plan.iterative else 40):
            last, p = p, np.abs(self.plain.solve(p, self.plain.ground)) * self.recurrent
            p /= p.sum()
            if np.allclose(p, last, 0.1, 1e-290):
                break
        return p, False

    def _flows(self, p: Array) -> tuple[Array, Array]:
        return self.forward * p[self.links[:, 0]], self.backward * p[self.links[:, 1]]

    def entropy_production(self, p: Array, j: Array) -> float:
        inside = self.recurrent[self.links].all(axis=1)
        if not (self.forward[inside].all() and self.backward[inside].all()):
            return np.inf
        forward, backward = self._flows(p)
        used = (forward > 0) & (backward > 0)
        return float(j[used] @ (np.log(forward[used]) - np.log(backward[used])))

    def drift(self, p: Array) -> float:
        """From the numerical range in the inner product weighted by 1/p*."""
        forward, backward = self._flows(p)
        traffic = np.maximum(forward + backward, 1e-300)
        activity = np.repeat((forward - backward) / traffic * (forward - backward), 2)
        known = p > (1e-12 * p.max() if self.plan.iterative else 1e-280)
        speeds = np.bincount(self.links.ravel(), activity, self.size)[known] / p[known]
        return float(np.sqrt(max(speeds.max(), 2 * self.escape[~self.recurrent].max(initial=0))))

    def negative_mass(self, p: Array) -> float:
        return float(np.abs(np.minimum(p, 0)).sum())

    def mobility(self, g: Array, p: Array) -> Array:
        return g * np.add(*self._flows(p)) / 2

    def dot_load(self, g: Array, j: Array) -> Array:
        return abs(self.I).T @ (g * j) / 2

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            K = self._generator(self.forward * np.exp(g), self.backward * np.exp(-g))
            return K, float(-K.sum(axis=0).min())

    def _field(self, values: Array, on_links: bool = False) -> Field:
        return ChainField(lambda: values, self.states, on_links)

    def density(self, p: Array) -> Field:
        return self._field(p)

    def observable(self, l: Array) -> Field:
        return self._field(l)

    def current(self, p: Array) -> Field:
        return self._field(self.J @ p, True)

    def gradient(self, l: Array) -> Field:
        return self._field(self.I @ l, True)

    def as_scalar(self, f: Any) -> Field:
        return self._field(self.states.values(self._own(f, False), "an observable"))

    def as_vector(self, v: Any) -> Field:
        values = finite_array("a vector on the links", self._own(v, True), True)
        if values.shape != (len(self.links),):
            raise InputError(
                f"a vector needs {len(self.links)} values, one for each link, not shape "
                f"{values.shape}"
            )
        return self._field(values, True)

    def as_density(self, start: Any) -> Array:
        p = self.states.values(self._own(start, False), "the start")
        if isinstance(start, Field):
            return p
        if np.iscomplexobj(p) or p.min() < 0 or not p.sum():
            raise InputError("the start must be a state, or probabilities that are not negative")
        return p / p.sum()

    def load(self, f: Field) -> Array:
        return f.values

    def _own(self, value: Any, on_links: bool) -> Any:
        if isinstance(value, Field) and getattr(value, "_on_links", None) != on_links:
            raise InputError(
                f"expected a field on the {'links' if on_links else 'states'} of a chain"
            )
        return value
