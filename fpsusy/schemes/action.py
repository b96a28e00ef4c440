"""How far the density falls from each well, out of equilibrium, with no solve; and its gauge.

For weak noise the density is exp(-S), where S is the least action of a path from the well
(Freidlin and Wentzell). Here the paths run between the nodes of a mesh. That is right only to a
few per cent, but it cannot ring or change sign, as a solution on coarse cells does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..fem.forms import mass_matrix
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..linalg.arrays import Array, chunks, joined
from ..linalg.graph import adjacency, components
from ..linalg.solvers.direct import Direct
from ..linalg.solvers.elimination import Elimination
from ..mesh.geometry import inverse
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..values.value import cached
from .gauge import FittedGauge

NODE_DEGREES = (4, 3, 2)  # of the lattice in each cell, any two of whose nodes are joined ...
MOST_STEPS = 2e6  # ... the finest that has no more such steps than this
MOST_ATTRACTORS = 24  # that are looked at; each costs a search of all paths
AT_REST = 10  # nodes: so short a cycle only steps off a point of rest, and back
SHALLOW = 3.0  # an attractor that costs less to leave for another is no well
BOTTOMLESS = 600.0  # exp(-S) of a larger action is hardly a float
GAUGE_ORDER = 2  # a higher one would follow the kinks that straight steps leave in S
SOFTNESS = 5.0  # beyond its depth, the gauge falls as this times the logarithm of S
TINY = np.finfo(float).tiny


class Well(NamedTuple):
    """These are the `nodes` of an attractor, and the least `actions` from there to every node."""

    nodes: Array
    actions: Array


class Actions:
    """These are the straight steps between the nodes of each cell, with their actions."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        spaces = (Lagrange(mesh, degree) for degree in NODE_DEGREES)
        for self.space in spaces:
            if self.space.dofs.size * self.space.element.size <= MOST_STEPS:
                break
        nodes = self.space.element.nodes
        size = self.space.size

        def of_cells(part: slice) -> Array:
            return _step_actions(model, mesh.geometry.position(part, nodes))

        costs = joined(of_cells, chunks(len(mesh.cells), len(nodes) ** 2), len(mesh.cells))
        dofs = self.space.dofs.astype(np.int64)
        keys = size * dofs[:, :, None] + dofs[:, None]
        is_step = dofs[:, :, None] != dofs[:, None]
        keys, once = np.unique(keys[is_step], return_index=True)
        actions, hardest = costs[is_step][once].T.clip(TINY)  # a free step must still be a link
        self._links = np.column_stack(np.divmod(keys, size))
        self._hardest = hardest
        self._graph = adjacency(self._links, size, actions)

    def _attractors(self) -> Iterator[Array]:
        """The cycles of nodes in which the steps along the drift end, the largest basin first."""
        starts = self._graph.indptr
        against_drift = self._graph.data / self._hardest
        least = np.minimum.reduceat(against_drift, starts[:-1])
        best = self._links[against_drift == np.repeat(least, np.diff(starts))]
        best = best[np.unique(best[:, 0], return_index=True)[1]]
        basins = components(best, self.space.size)
        ends = best[:, 1]
        for _ in range(self.space.size.bit_length()):
            ends = ends[ends]
        for basin in np.argsort(-np.bincount(basins), kind="stable")[:MOST_ATTRACTORS]:
            cycle = np.unique(ends[basins == basin])
            yield cycle if len(cycle) > AT_REST else cycle[[least[cycle].argmax()]]

    def _from(self, nodes: Array, limit: float = np.inf) -> Array:
        return csgraph.dijkstra(self._graph, indices=nodes, min_only=True, limit=limit)

    @cached
    def wells(self) -> list[Well]:
        """The attractors that have a barrier round them."""
        kept = list(self._attractors())
        for n in reversed(range(len(kept))):
            is_near = self._from(kept[n], SHALLOW) < SHALLOW
            if any(is_near[nodes].any() for nodes in kept[:n] + kept[n + 1 :]):
                del kept[n]
        return [Well(nodes, self._from(nodes)) for nodes in kept]

    def _climbs(self, ends: Sequence[Array]) -> Array:
        """(wells, ends): the least action from each well to any node of each end."""
        return np.array([[well.actions[end].min() for end in ends] for well in self.wells])

    @cached
    def _well_depths(self) -> Array:
        """Of each well below the likeliest, from the steady state of the hops between them."""
        climbs = self._climbs([well.nodes for well in self.wells])
        rates = np.exp(-climbs.clip(max=BOTTOMLESS))
        shares = Elimination(sparse.csr_array(-rates.T), np.zeros(len(rates))).null_vector()
        return -np.log(np.maximum(shares / shares.max(), np.exp(-BOTTOMLESS)))

    @cached
    def depths(self) -> Array:
        """At each node, about -ln p*, from 0 in the likeliest well."""
        actions = np.array([well.actions for well in self.wells])
        return (actions + self._well_depths[:, None]).min(axis=0)

    def deepest_pass(self, exits: Sequence[Array]) -> float:
        """The depth to which paths must go, to join the wells and these masks of nodes."""
        ends = [well.nodes for well in self.wells] + [mask for mask in exits if mask.any()]
        passes = self._well_depths[:, None] + self._climbs(ends)
        for n in range(len(passes)):  # a path may rest in a well on its way
            passes = np.minimum(passes, np.maximum(passes[:, [n]], passes[n]))
        return float(passes[passes < BOTTOMLESS].max(initial=0))

    def swirl(self, depth: float) -> float:
        """Down to this depth, the size of F over that of D grad S: under 2 for a gradient. The
        error of S grows with it, since no step is quite along the drift.
        """
        starts, ends = self.depths[self._links.T]
        is_above = np.minimum(starts, ends) < depth
        rises = np.abs(ends[is_above] - starts[is_above])
        return float(self._hardest[is_above].sum() / (rises.sum() + TINY))


def force_and_metric(model: Model, x: Array) -> tuple[Array, Array]:
    """F and D⁻¹ at nodes. Unlike the points of a rule, those may fall on a pole, or on the tip of
    a cone, where either is taken for zero.
    """
    with np.errstate(all="ignore"):
        force = model.unchecked_force(x)
        D = model.spread.constant if model.is_uniform else model.spread.unchecked(x)
        metric = np.broadcast_to(inverse(D), (*x.shape, model.dim))
    return np.where(np.isfinite(force), force, 0), np.where(np.isfinite(metric), metric, 0)


def _step_actions(model: Model, x: Array) -> Array:
    """From nodes (cells, n, d), two numbers (cells, n, n, 2) for the step dx from one to another.

    They are the action ∫ (|F| |dx| - F·dx) / 2 in the metric of D⁻¹, by the trapezoidal rule, and
    what it would be straight against the drift.
    """
    force, metric = force_and_metric(model, x)
    steps = x[:, None] - x[:, :, None]
    lowered = steps @ metric
    speeds = np.sqrt(np.einsum("cni,cnij,cnj->cn", force, metric, force))
    sizes = np.sqrt(np.einsum("cnmi,cnmi->cnm", lowered, steps)) * speeds[..., None]
    along = np.einsum("cnmi,cni->cnm", lowered, force)
    hardest = (sizes + sizes.swapaxes(1, 2)) / 2
    return np.stack([hardest / 2 - (along - along.swapaxes(1, 2)) / 4, hardest], axis=-1)


class ActionGauge(FittedGauge):
    """φ is -S down to a `depth`, and nearly level beyond it.

    A fit of φ can be off by tens where the current is strong, and its steep cells far from all
    paths then hold false wells. This gauge has no such cells: it gives up on the tails instead.
    """

    uses_potential = False

    def __init__(self, model: Model, mesh: Mesh, depth: float) -> None:
        super().__init__(model, mesh)
        self.depth = depth

    def on(self, mesh: Mesh) -> "ActionGauge":
        return ActionGauge(self.model, mesh, self.depth)

    @cached
    def actions(self) -> Actions:
        return Actions(self.model, self.mesh)

    @cached
    def _fit(self) -> tuple[Lagrange, Array]:
        """The L2 projection."""
        fine = self.actions.space
        beyond = (self.actions.depths - self.depth).clip(0)
        depths = self.actions.depths - beyond + SOFTNESS * np.log1p(beyond / SOFTNESS)
        del self.actions  # its graph is far larger than φ
        space = Lagrange(self.mesh, GAUGE_ORDER)
        rule = Rule(self.mesh, fine.element.order + GAUGE_ORDER)
        samples = rule.sample(lambda cells, xi: fine.values(depths, cells, xi))
        load = space.load(rule, "value", rule.measure * samples)
        return space, -Direct(mass_matrix(space, rule), symmetric=True).solve(load)
