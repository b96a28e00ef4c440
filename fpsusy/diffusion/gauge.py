"""The split 2A = grad φ + a, and how steep φ is in each cell."""

from functools import cached_property

import numpy as np

from ..fem.element import lagrange
from ..fem.space import Lagrange
from ..linalg.arrays import Array, chunks
from ..mesh.geometry import Cells, reference_corners, times
from ..mesh.mesh import Mesh
from ..mesh.topology import local_entities
from .coefficients import Coefficients
from .fit import Fit
from .lines import fixed_integrals

# Any φ gives a consistent scheme, and a finer fit gains next to nothing; in 3D it would cost most.
FIT_ORDER = {1: 4, 2: 3, 3: 2}
MANY_CELLS = 15_000  # from here on order 1 will do, if φ is gentle
GENTLE = 2.0  # its range in a cell


class Gauge:
    """At equilibrium a = 0, and φ is the line integral of 2A itself. Otherwise φ is whatever part
    of the potential is known, plus a fit to the rest.
    """

    def __init__(self, coefficients: Coefficients, mesh: Mesh) -> None:
        self.coefficients, self.mesh = coefficients, mesh
        if coefficients.is_equilibrium:
            if coefficients.has_rest:
                self._rest_at_vertices = mesh._topology.forest.from_root(
                    coefficients.edge_affinities(mesh)[0]
                )
            return
        for order in (1, FIT_ORDER[mesh.dim])[len(mesh.cells) < MANY_CELLS :]:
            self._space = Lagrange(mesh, order)
            self._fit = Fit(coefficients, self._space).solve()
            if order == 1 and np.ptp(self._fit[mesh.cells], axis=1).max() < GENTLE:
                break

    def phi(self, cells: Cells, xi: Array, points: int = 8) -> Array:
        """`points` is the size of the rule for the line integral from the cell's first vertex."""
        coefficients, geometry = self.coefficients, self.mesh._geometry
        if not coefficients.is_equilibrium:
            fit = self._space.values(self._fit, cells, xi)
            if not coefficients.has_boltzmann_part:
                return fit
            return fit + coefficients.boltzmann_part(geometry.position(cells, xi))
        x = geometry.position(cells, xi)
        phi = coefficients.boltzmann_part(x)
        if coefficients.has_rest:
            rise = fixed_integrals(coefficients.rest, geometry.vertices(cells)[:, :1], x, points)
            phi += self._rest_at_vertices[self.mesh.cells[cells, :1]] + rise
        return phi

    def velocity(self, cells: Cells, xi: Array, x: Array, D: Array, inverses: Array) -> Array:
        """D a, out of equilibrium, given the positions, D and the inverse Jacobians."""
        reference = self._space.element.evaluate("grad", self._fit[self._space.dofs[cells]], xi)
        force = self.coefficients.force(x, not self.coefficients.has_boltzmann_part)
        return force - times(D, times(inverses.swapaxes(2, 3), reference))

    @cached_property
    def nodes(self) -> Array:
        return lagrange(
            self.mesh.dim, 4 if len(self.mesh.cells) < 2000 else 1 + (len(self.mesh.cells) < 30_000)
        ).nodes

    @cached_property
    def at_nodes(self) -> Array:
        """φ on a small lattice in each cell."""
        parts = chunks(len(self.mesh.cells), 8 * len(self.nodes))
        return np.concatenate([self.phi(part, self.nodes, 4) for part in parts])

    @cached_property
    def at_vertices(self) -> Array:
        values = np.empty(len(self.mesh.points))
        values[self.mesh.cells] = self.at_nodes[:, : self.mesh.dim + 1]
        if self.coefficients.is_equilibrium and self.coefficients.has_rest:
            return self._rest_at_vertices + self.coefficients.boltzmann_part(self.mesh.points)
        return values

    @cached_property
    def spans(self) -> Array:
        """The range of φ in each cell."""
        return np.ptp(self.at_nodes, axis=1)

    @cached_property
    def profiles(self) -> Array:
        """(cells, edges, 5): φ in equal steps along the edges; in a grid, the `axis_edges`."""
        mesh = self.mesh
        edges = np.array(local_entities(mesh.dim, 1))
        a, b = reference_corners(mesh.dim)[edges.T][:, :, None]
        xi = (a + np.linspace(0, 1, 5)[:, None] * (b - a)).reshape(-1, mesh.dim)
        phi = np.concatenate(
            [self.phi(part, xi, 4) for part in chunks(len(mesh.cells), 8 * len(xi))]
        )
        phi = phi.reshape(len(phi), len(edges), 5)
        return np.take_along_axis(phi, self.axis_edges[..., None], 1) if mesh._grid else phi

    @cached_property
    def axis_edges(self) -> Array:
        """(cells, axes): in a grid, the edge of each cell that runs along each axis."""
        ends = self.mesh._geometry.vertices()[:, local_entities(self.mesh.dim, 1)]
        moves = ends[:, :, 0] != ends[:, :, 1]
        return (moves & (moves.sum(axis=2, keepdims=True) == 1)).argmax(axis=1)

    @property
    def well_tops(self) -> Array:
        """For each cell, the highest φ in its well."""
        return self.depths + self.at_nodes.max(axis=1)

    @cached_property
    def demands(self) -> Array:
        """The range of φ that each cell's rule must follow: the deeper the cell, the less of it."""
        return self.spans * (1 - self.depths / 36).clip(0)

    @property
    def steepness(self) -> float:
        return float(self.demands.max())

    @cached_property
    def depths(self) -> Array:
        """How far each cell's highest φ lies below the top of its own well."""
        tops, cells = self.at_nodes.max(axis=1), self.mesh.cells
        order = np.argsort(tops)
        highest = np.zeros(len(self.mesh.points), np.int64)  # as a rank, at each vertex
        np.maximum.at(
            highest, cells[order].ravel(), np.repeat(np.arange(len(order)), cells.shape[1])
        )
        uphill = order[highest[cells].max(axis=1)]
        while (uphill != uphill[uphill]).any():
            uphill = uphill[uphill]
        return tops[uphill] - tops
