"""Order 1: P1 scalars and Nédélec vectors, where I is the mesh's incidence matrix."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..fem.field import MeshField
from ..fem.polynomials import Polynomials
from ..fem.rule import Rule
from ..fem.whitney import Whitney
from ..linalg.arrays import Array, Sparse, diagonal
from ..linalg.graph import incidence
from ..mesh.geometry import Cells, barycentric, inverse, times
from ..model.lines import edge_ends
from ..values.value import cached
from .discrete import TRUSTED, MeshOperators
from .discretisation import Discretisation, Physics, diffusion_samples, solver_plan
from .gauge import Gauge

STEEPEST_BALANCE = 3.0  # along an edge; more would wreck the consistent mass matrix


def fitted_rates(affinity: Array) -> tuple[Array, Array]:
    """A exp(±A) / sinh A for an edge with ∫ 2A · dx = affinity, without overflow."""
    from scipy.special import exprel  # it takes 4 MB, and is seldom needed

    return 1 / exprel(-affinity), 1 / exprel(affinity)


@dataclass(frozen=True, eq=False, repr=False)
class EdgeDiscretisation(Discretisation, tag="edge discretisation"):
    """With φ at the vertices, ∫ 2A · dx along each edge, and on each a D that is a scalar."""

    phi: Array
    affinities: Array
    edge_diffusion: Array | None


def discretise_on_edges(gauge: Gauge, solver: str, accuracy: float) -> EdgeDiscretisation:
    model = gauge.model
    mesh = gauge.mesh
    solver_plan(mesh, 1, solver)
    starts, ends = edge_ends(mesh)
    if gauge.is_exact:  # differences of φ, to the last digit
        affinities = np.diff(gauge.at_vertices[mesh.topology.edges])[:, 0]
    else:
        known = model.boltzmann_part(ends) - model.boltzmann_part(starts)
        affinities = model.edge_affinities(mesh)[0] + known
    rule = Rule(mesh, 4 if mesh.geometry.chart else 2)
    on_edges = model.diffusion_at((starts + ends) / 2)[:, 0, 0] if model.is_isotropic else None
    return EdgeDiscretisation(
        mesh=mesh,
        domain=model.mesh,
        order=1,
        degree=rule.degree,
        solver=solver,
        accuracy=accuracy,
        physics=Physics(model.is_equilibrium, True),
        diffusion=diffusion_samples(model, rule),
        phi=gauge.at_vertices - gauge.at_vertices.max(),
        affinities=affinities,
        edge_diffusion=on_edges,
    )


class WhitneyOperators(MeshOperators, tag="whitney operators"):
    """(J p)(ab) = D_e A_e / sinh(A_e) · (exp(A_e) p(a) - exp(-A_e) p(b)).

    A tensor D takes the current out of the Nédélec space; vectors are then held at the points.
    """

    data: EdgeDiscretisation

    @property
    def _on_edges(self) -> bool:
        return self.data.edge_diffusion is not None

    @cached
    def edges(self) -> Whitney:
        return Whitney(self.rule)

    @cached
    def _incidence(self) -> Sparse:
        return incidence(self.mesh.topology.edges, self.size)

    @cached
    def _fitted(self) -> Sparse:
        forward, backward = fitted_rates(self.data.affinities)
        return incidence(self.mesh.topology.edges, self.size, forward, -backward)

    @cached
    def _sampler(self) -> Sparse:
        """From a vector to its components at the points."""
        sampler = self.edges.sampler
        return sampler if self._on_edges else diagonal(np.ones(sampler.shape[0]))

    @cached
    def _tensor(self) -> Sparse:
        """D, acting on vectors at the points."""
        dim = self.mesh.dim
        blocks = np.broadcast_to(self.data.diffusion, (*self.rule.shape, dim, dim))
        places = np.arange(np.prod(self.rule.shape) + 1)
        return sparse.bsr_array((blocks.reshape(-1, dim, dim), places[:-1], places)).tocsr()

    @cached
    def I(self) -> Sparse:
        return self._incidence if self._on_edges else self.edges.sampler @ self._incidence

    @cached
    def J(self) -> Sparse:
        if self.data.edge_diffusion is None:
            return self._tensor @ self.edges.sampler @ self._fitted
        return (diagonal(self.data.edge_diffusion) @ self._fitted).tocsr()

    @cached
    def W(self) -> Sparse:
        return (self._sampler.T @ self.point_weights @ self._sampler).tocsr()

    @cached
    def H(self) -> Sparse:
        return (self.I.T @ self.W @ self.J).tocsr()

    @property
    def mass(self) -> Sparse:
        return self.observable_mass

    @cached
    def log_balance(self) -> Array:
        phi = self.data.phi
        steepest = np.abs(self._incidence @ phi).max(initial=STEEPEST_BALANCE)
        return phi / 2 * STEEPEST_BALANCE / steepest - np.log(self.rule.measure.sum()) / 2

    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        factor = self.I if which == "I" else self.J
        return (factor.T @ self.W @ factor).tocsr(), self.mass

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self.data.phi), self.is_equilibrium

    def affinity(self, p: Array) -> Array:
        a = self.data.affinities + self._incidence @ self.data.phi
        return a if self._on_edges else self.edges.sampler @ a

    def drift(self, p: Array) -> float:
        density = self.density(p).samples
        j = self.current(p).samples
        trusted = density > TRUSTED * density.max()
        flux = np.einsum("cqi,cqi->cq", j, times(inverse(self.data.diffusion), j))
        return float((np.sqrt(flux[trusted]) / density[trusted]).max())

    def over_steady(self, modes: Array, p: Array) -> Array:
        steady = np.abs(self.density(p).samples)
        weights = (self.rule.measure / np.where(steady > 0, steady, np.inf)).ravel()
        samples = np.array([self.density(r).samples for r in modes.T]).reshape(-1, len(weights))
        return (samples.conj() * weights) @ samples.T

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
        if self.data.edge_diffusion is None:
            return self._tensor @ self._times(g)
        traffic = incidence(
            self.mesh.topology.edges, self.size, *fitted_rates(self.data.affinities)
        )
        return diagonal(self.data.edge_diffusion * g) @ traffic / 2

    def dot_load(self, g: Array, j: Array) -> Array:
        return self._times(g).T @ (self.point_weights @ (self._sampler @ j))

    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        push = self._push(g)
        dot = self._times(g).T @ self.point_weights @ self._sampler
        K = self.H + self.I.T @ self.W @ push - dot @ (self.J + push)
        return K.tocsr(), 2 * float(np.abs(K.sum(axis=0) / self.masses).max())

    def density(self, p: Array) -> MeshField:
        return self.observable(p)

    def tested_by_densities(self, cells: Array, xi: Array, values: Array) -> Array:
        return self.space.scatter(self.space.tested(cells, xi, values), cells)

    def as_density(self, start: object) -> Array:
        if isinstance(start, MeshField) and start.space is self.space:
            return start.values
        return super().as_density(start)

    def gradient(self, l: Array) -> MeshField:
        field = self.edges.field(self._incidence @ l)
        return field if self._on_edges else field.pointwise()

    def current(self, p: Array) -> MeshField:
        if self._on_edges:
            return self.edges.field(self.J @ p)
        return MeshField(self.rule, partial(self._current_at, self._fitted @ p), True)

    def _current_at(self, fitted: Array, cells: Cells, xi: Array) -> Array:
        D = self.data.diffusion
        if D.shape[:2] != (1, 1):
            D = D[cells] if xi is self.rule.xi else Polynomials.fitted(D, self.rule)(cells, xi)
        return times(D, self.edges.evaluate(fitted, cells, xi))

    def vector(self, values: Array) -> MeshField:
        return self.edges.field(values) if self._on_edges else super().vector(values)

    def as_vector(self, v: object) -> Array:
        if not self._on_edges:
            return super().as_vector(v)
        field = self.as_field(v)
        return field.values if field.space is self.edges else self.edges.interpolate(field)
