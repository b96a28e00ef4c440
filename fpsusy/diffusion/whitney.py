"""Order 1: P1 scalars and Nédélec vectors, where I is the mesh's incidence matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import exprel

from ..fem.field import MeshField
from ..fem.rule import Rule
from ..fem.whitney import Whitney
from ..linalg.arrays import Array, Sparse, diagonal
from ..linalg.graph import incidence
from ..mesh.geometry import Cells, barycentric, inverse, times
from .discrete import TRUSTED, MeshOperators, solver_plan
from .gauge import Gauge
from .lines import edge_ends

STEEPEST_BALANCE = 3.0  # along an edge; more would wreck the consistent mass matrix


def fitted_rates(affinity: Array) -> tuple[Array, Array]:
    """A exp(±A) / sinh A for an edge with ∫ 2A · dx = affinity, without overflow."""
    return 1 / exprel(-affinity), 1 / exprel(affinity)


def edge_affinities(gauge: Gauge) -> Array:
    """∫ 2A · dx along each edge; at equilibrium, differences of φ to the last digit."""
    coefficients, mesh = gauge.coefficients, gauge.mesh
    if coefficients.is_equilibrium:
        return np.diff(gauge.at_vertices[mesh._topology.edges])[:, 0]
    known = np.subtract(*map(coefficients.boltzmann_part, edge_ends(mesh)[::-1]))
    return coefficients.edge_affinities(mesh)[0] + known


class WhitneyOperators(MeshOperators):
    """(J p)(ab) = D_e A_e / sinh(A_e) · (exp(A_e) p(a) - exp(-A_e) p(b)).

    A tensor D takes the current out of the Nédélec space; vectors are then held at the points.
    """

    def __init__(self, gauge: Gauge, solver: str) -> None:
        coefficients, mesh = gauge.coefficients, gauge.mesh
        how = solver_plan(mesh, 1, solver)
        super().__init__(
            coefficients, Rule(mesh, 4 if mesh._geometry.chart else 2, coefficients.mesh), 1, how
        )
        self.edges, self.density_space = Whitney(self.rule), self.space
        self._phi, self._affinity = (
            gauge.at_vertices - gauge.at_vertices.max(),
            edge_affinities(gauge),
        )
        links, sampler = mesh._topology.edges, self.edges.sampler
        forward, backward = fitted_rates(self._affinity)
        self._incidence, self._fitted = (
            incidence(links, self.size),
            incidence(links, self.size, forward, -backward),
        )
        self._on_edges = coefficients.is_isotropic
        if self._on_edges:
            self._edge_D = coefficients.diffusion_at(np.mean(edge_ends(mesh), axis=0))[:, 0, 0]
            self.I, self.J = self._incidence, (diagonal(self._edge_D) @ self._fitted).tocsr()
            self.W, self._sampler = (sampler.T @ self.point_weights @ sampler).tocsr(), sampler
        else:
            self.I, self.J = sampler @ self._incidence, self._tensor @ sampler @ self._fitted
            self.W = self.point_weights
            self._sampler = diagonal(np.ones(sampler.shape[0]))

    @cached_property
    def _tensor(self) -> Sparse:
        """D, acting on vectors at the points."""
        dim, count = self.mesh.dim, int(np.prod(self.rule.shape))
        blocks = np.broadcast_to(self.D, (*self.rule.shape, dim, dim)).reshape(count, dim, dim)
        return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()

    @cached_property
    def H(self) -> Sparse:
        return (self.I.T @ self.W @ self.J).tocsr()

    @property
    def mass(self) -> Sparse:
        return self.observable_mass

    @cached_property
    def log_balance(self) -> Array:
        steepest = np.abs(self._incidence @ self._phi).max(initial=1e-300)
        return self._phi / 2 * min(1, STEEPEST_BALANCE / steepest) - np.log(self.mesh.volume) / 2

    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        factor = self.I if which == "I" else self.J
        return (factor.T @ self.W @ factor).tocsr(), self.mass

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self._phi), self.is_equilibrium

    def entropy_production(self, p: Array, j: Array) -> float:
        a = self._affinity + self._incidence @ self._phi
        return max(float((a if self._on_edges else self.edges.sampler @ a) @ (self.W @ j)), 0.0)

    def drift(self, p: Array) -> float:
        density, j = self.density(p)._samples, self.current(p)._samples
        trusted = density > TRUSTED * density.max()
        flux = np.einsum("cqi,cqi->cq", j, times(inverse(self.D), j))
        return float((np.sqrt(flux[trusted]) / density[trusted]).max())

    def _times(self, g: Array) -> Sparse:
        """From a scalar's unknowns to the vector g · scalar at the points."""
        g = (self._sampler @ g).reshape(*self.rule.shape, -1, 1)
        entries = g * barycentric(self.rule.xi)[:, None]
        columns = np.broadcast_to(self.mesh.cells[:, None, None], entries.shape)
        starts = np.arange(0, entries.size + 1, entries.shape[3])
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (g.size, self.size))

    def mobility(self, g: Array, p: Array) -> Array:
        return self._push(g) @ p

    def _push(self, g: Array) -> Sparse:
        """p -> D g p. On an edge, D p is half the traffic, as in a jump process."""
        if not self._on_edges:
            return self._tensor @ self._times(g)
        forward, backward = fitted_rates(self._affinity)
        return (
            diagonal(self._edge_D * g)
            @ incidence(self.mesh._topology.edges, self.size, forward, backward)
            / 2
        )

    def dot_load(self, g: Array, j: Array) -> Array:
        return self._times(g).T @ (self.point_weights @ (self._sampler @ j))

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        push, dot = self._push(g), self._times(g).T @ self.point_weights @ self._sampler
        K = self.H + self.I.T @ self.W @ push - dot @ (self.J + push)
        return K.tocsr(), 2 * float(np.abs(K.sum(axis=0) / self.masses).max())

    def density(self, p: Array) -> MeshField:
        return self.observable(p)

    def gradient(self, l: Array) -> MeshField:
        field = self.edges.field(self._incidence @ l)
        return field if self._on_edges else field._pointwise()

    def current(self, p: Array) -> MeshField:
        if self._on_edges:
            return self.edges.field(self.J @ p)
        values = self._fitted @ p

        def evaluate(cells: Cells, xi: Array) -> Array:
            D = self.coefficients.diffusion(self.rule.geometry.position(cells, xi))
            return times(D, self.edges.evaluate(values, cells, xi))

        return MeshField(self.rule, evaluate, True)

    def as_vector(self, v: Any) -> MeshField:
        field = self._as_field(v, True, "the vector field")
        if not self._on_edges:
            return field._pointwise()
        return (
            field if field._space is self.edges else self.edges.field(self.edges.interpolate(field))
        )
