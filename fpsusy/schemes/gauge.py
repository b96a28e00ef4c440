"""The split 2A = grad φ + a, and how steep φ is in each cell."""

import numpy as np

from ..fem.element import lagrange
from ..fem.rule import Rule
from ..fem.space import Lagrange
from ..linalg.arrays import Array, chunks
from ..mesh.geometry import ALL, Cells, inverse, reference_corners, times
from ..mesh.mesh import Mesh
from ..mesh.topology import local_entities
from ..model.lines import edge_ends, fixed_integrals, line_integrals
from ..model.model import Model
from ..model.turning import TurnedModel, turned
from ..values.value import cached
from .fit import Fit
from .gaussian import gaussian_log_density

# Any φ gives a consistent scheme, and a finer fit gains next to nothing; in 3D it would cost most.
FIT_ORDER = {1: 4, 2: 3, 3: 2}
MANY_CELLS = 15_000  # from here on order 1 will do, if φ is gentle
GENTLE = 2.0  # its range in a cell
UNSEEN = 36.0  # a depth at which exp(φ) is round-off beside the top of its well
LINE_POINTS = (2, 8)  # of the rules for a line integral: for polynomials of degree 3, and others
PLATEAU = 2.0  # a cell in which φ varies less than this is no slope


class Gauge:
    """A function φ on a mesh. This base is flat: φ holds only the jumps of the potential."""

    is_flat = True

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.model = model
        self.mesh = mesh

    def on(self, mesh: Mesh) -> "Gauge":
        """The same kind of gauge on another mesh."""
        return type(self)(self.model, mesh)

    @property
    def is_exact(self) -> bool:
        """Whether a = 0, so that exp(φ) is the steady state."""
        return False

    @property
    def uses_potential(self) -> bool:
        """Whether φ holds the model's Boltzmann part."""
        return self.model.has_jumps

    @property
    def degree(self) -> int | None:
        """Of φ in each cell, if it is a polynomial."""
        return None if self.uses_potential else 0

    def phi(self, cells: Cells, xi: Array) -> Array:
        if self.uses_potential:
            return self.model.boltzmann_part(self.mesh.geometry.position(cells, xi))
        return np.zeros((len(self.mesh.cells[cells]), xi.shape[-2]))

    def velocity(self, cells: Cells, xi: Array, x: Array, D: Array, inverses: Array) -> Array:
        """D a, given the positions, D and the inverse Jacobians."""
        return self.model.force(x, with_potential=not self.uses_potential)

    @property
    def node_degree(self) -> int:
        """Of a small lattice in each cell: the more cells, the coarser."""
        count = len(self.mesh.cells)
        return 4 if count < 2000 else 2 if count < 30_000 else 1

    @cached
    def nodes(self) -> Array:
        """That lattice, in the reference cell."""
        return lagrange(self.mesh.dim, self.node_degree).nodes

    def _everywhere(self, xi: Array) -> Array:
        parts = chunks(len(self.mesh.cells), 8 * len(xi))
        return np.concatenate([self.phi(part, xi) for part in parts])

    @cached
    def at_nodes(self) -> Array:
        return self._everywhere(self.nodes)

    @cached
    def at_vertices(self) -> Array:
        values = np.empty(len(self.mesh.points))
        values[self.mesh.cells] = self.at_nodes[:, : self.mesh.dim + 1]
        return values

    @cached
    def spans(self) -> Array:
        """The range of φ in each cell."""
        return np.ptp(self.at_nodes, axis=1)

    @cached
    def profiles(self) -> Array:
        """(cells, edges, 5): φ in equal steps along the edges; in a grid, the `axis_edges`."""
        mesh = self.mesh
        edges = np.array(local_entities(mesh.dim, 1))
        a, b = reference_corners(mesh.dim)[edges.T][:, :, None]
        xi = (a + np.linspace(0, 1, 5)[:, None] * (b - a)).reshape(-1, mesh.dim)
        phi = self._everywhere(xi).reshape(len(mesh.cells), len(edges), 5)
        return np.take_along_axis(phi, axis_edges(mesh)[..., None], 1) if mesh.grid_lines else phi

    @property
    def well_tops(self) -> Array:
        """For each cell, the highest φ in its well."""
        return self.depths + self.at_nodes.max(axis=1)

    @cached
    def spans_to_follow(self) -> Array:
        """The range of φ that each cell's rule must follow: the deeper the cell, the less of it."""
        return self.spans * (1 - self.depths / UNSEEN).clip(0)

    @property
    def steepness(self) -> float:
        return float(self.spans_to_follow.max())

    @cached
    def depths(self) -> Array:
        """How far each cell's highest φ lies below the top of its own well. A plateau is a well
        of its own, however deep: it has slow modes of its own.
        """
        tops = self.at_nodes.max(axis=1)
        cells = self.mesh.cells
        order = np.argsort(tops)
        highest = np.zeros(len(self.mesh.points), np.int64)  # as a rank, at each vertex
        np.maximum.at(
            highest, cells[order].ravel(), np.repeat(np.arange(len(order)), cells.shape[1])
        )
        uphill = order[highest[cells].max(axis=1)]
        widths = self.mesh.edge_lengths().max(axis=1)
        is_level = self.spans * self.mesh.diameter < PLATEAU * widths
        uphill[is_level] = np.flatnonzero(is_level)
        while (uphill != uphill[uphill]).any():
            uphill = uphill[uphill]
        return tops[uphill] - tops


def axis_edges(mesh: Mesh) -> Array:
    """(cells, axes): in a grid, the edge of each cell that runs along each axis."""
    ends = mesh.geometry.vertices()[:, local_entities(mesh.dim, 1)]
    moves = ends[:, :, 0] != ends[:, :, 1]
    return (moves & (moves.sum(axis=2, keepdims=True) == 1)).argmax(axis=1)


class ExactGauge(Gauge):
    """At equilibrium, φ is the line integral of 2A itself."""

    is_flat = False
    is_exact = True
    degree = None

    @property
    def uses_potential(self) -> bool:
        return self.model.has_boltzmann_part

    @cached
    def _edge_rises(self) -> tuple[Array, Array]:
        return self.model.edge_affinities(self.mesh)

    @cached
    def _rest_at_vertices(self) -> Array:
        return self.mesh.topology.forest.from_root(self._edge_rises[0])

    @cached
    def _line_rule(self) -> tuple[int, Array]:
        """How many points integrate along the edges, and the cells where no fixed rule does."""
        rises, slack = self._edge_rises
        for count in LINE_POINTS:
            fixed = fixed_integrals(self.model.rest, *edge_ends(self.mesh), count)
            missed = np.abs(fixed - rises) > 10 * slack
            if not missed.any():
                break
        return count, missed[self.mesh.topology.entities(1)[1]].any(axis=1)

    def phi(self, cells: Cells, xi: Array) -> Array:
        model = self.model
        x = self.mesh.geometry.position(cells, xi)
        phi = model.boltzmann_part(x)
        if not model.has_rest:
            return phi
        count, is_rough = self._line_rule
        starts = np.broadcast_to(self.mesh.geometry.vertices(cells)[:, :1], x.shape)
        rises = fixed_integrals(model.rest, starts, x, count)
        rough = is_rough[cells]
        if rough.any():
            first = starts[rough].reshape(-1, model.dim)
            adaptive = line_integrals(model.rest, first, x[rough].reshape(first.shape), model.noise)
            rises[rough] = adaptive[0].reshape(-1, x.shape[1])
        return phi + self._rest_at_vertices[self.mesh.cells[cells, :1]] + rises

    @cached
    def at_vertices(self) -> Array:
        """With no error of a rule within the cells."""
        known = self.model.boltzmann_part(self.mesh.points)
        return known + self._rest_at_vertices if self.model.has_rest else known


class TurningGauge(ExactGauge):
    """Of a `TurnedModel`: φ is a line integral, and only the tilt is left over."""

    is_exact = False

    def velocity(self, cells: Cells, xi: Array, x: Array, D: Array, inverses: Array) -> Array:
        assert isinstance(self.model, TurnedModel)
        return np.broadcast_to(self.model.mobility @ self.model.tilt, x.shape)


class FittedGauge(Gauge):
    """Out of equilibrium, φ is whatever part of the potential is known, plus a fit to the rest."""

    is_flat = False

    @property
    def uses_potential(self) -> bool:
        return self.model.has_boltzmann_part

    @property
    def degree(self) -> int | None:
        return None if self.uses_potential else self._fit[0].element.order

    @cached
    def _fit(self) -> tuple[Lagrange, Array]:
        mesh = self.mesh
        if len(mesh.cells) < MANY_CELLS:
            space = Lagrange(mesh, 2)
            gaussian = gaussian_log_density(self.model, space.points)
            if gaussian is not None:
                return space, gaussian - self.model.boltzmann_part(space.points)
        else:
            space = Lagrange(mesh, 1)
            fit = Fit(self.model, Lagrange(mesh, 1)).solve()  # so that its pattern is not kept
            if np.ptp(fit[mesh.cells], axis=1).max() < GENTLE:
                return space, fit
        space = Lagrange(mesh, FIT_ORDER[mesh.dim])
        return space, Fit(self.model, space).solve()

    def phi(self, cells: Cells, xi: Array) -> Array:
        space, fit = self._fit
        return super().phi(cells, xi) + space.values(fit, cells, xi)

    def velocity(self, cells: Cells, xi: Array, x: Array, D: Array, inverses: Array) -> Array:
        space, fit = self._fit
        reference = space.element.evaluate("grad", fit[space.dofs[cells]], xi)
        pull = times(D, times(inverses.swapaxes(2, 3), reference))
        return super().velocity(cells, xi, x, D, inverses) - pull

    def _parts_of_force(self) -> tuple[Rule, Array, Array, Array]:
        """A small rule; and at its points D⁻¹, the velocity, and D grad φ."""
        rule = Rule(self.mesh, 2 * FIT_ORDER[self.mesh.dim])
        x = rule.sample(rule.geometry.position)
        D = self.model.diffusion(x)
        velocity = self.velocity(ALL, rule.xi, x, D, rule.inverse)
        return rule, inverse(D), velocity, self.model.force(x) - velocity

    @cached
    def swirl(self) -> float:
        """The mean square of the velocity in the density exp(φ), over that of D grad φ."""
        rule, metric, velocity, pull = self._parts_of_force()
        phi = rule.sample(self.phi)
        weights = rule.measure * np.exp(phi - phi.max())
        carried, held = (
            np.vdot(weights, (v * times(metric, v)).sum(axis=2)) for v in (velocity, pull)
        )
        return float(carried / held) if held else np.inf

    def obliquity(self, depth: float) -> float:
        """The relative error in the slope of φ, down to this depth in each well. For weak noise,
        the velocity runs along the level lines of ln p*.
        """
        rule, metric, velocity, pull = self._parts_of_force()
        weights = rule.measure * (self.well_tops[:, None] - rule.sample(self.phi) < depth)
        slopes = times(metric, pull)
        across = np.vdot(weights, np.abs((velocity * slopes).sum(axis=2)))
        held = np.vdot(weights, (pull * slopes).sum(axis=2))
        return float(across / held) if held else np.inf


def has_steady_gauge(model: Model) -> bool:
    """Whether ln p* has a finite approximation up to the walls."""
    return model.has_affinity and model.is_regular_on_walls


def steady_gauge(model: Model, mesh: Mesh) -> Gauge:
    """The gauge that follows the steady state, as far as the model allows."""
    if not has_steady_gauge(model):
        other = turned(model)
        return Gauge(model, mesh) if other is None else TurningGauge(other, mesh)
    return ExactGauge(model, mesh) if model.is_equilibrium else FittedGauge(model, mesh)
