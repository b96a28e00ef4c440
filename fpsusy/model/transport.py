"""The current j = F p - D grad p: its coefficients, where they are singular, and their gauge."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..functions.function import (
    Function,
    require_finite,
)
from ..functions.probes import probes
from ..linalg.arrays import Array
from ..mesh.geometry import inverse
from ..mesh.mesh import Mesh
from ..values.value import Value
from . import singular
from .boltzmann import Boltzmann, make_boltzmann
from .equilibrium import edges_pass, faces_see_curl, triangles_see_curl
from .lines import edge_ends, line_integrals
from .noise import Noise
from .walls import facets_of

EXACT_NOISE = 1e-12  # relative, in A
DIFFERENCED_NOISE = 1e-8  # the same, where a gradient is found by differences


class Transport(Value):
    """Transport is the part of a `Model` that moves probability and neither makes nor loses it."""

    mesh: Mesh
    drift: Function | None  # the force as it was given, in the sense of the convention
    potential: Function | None
    spread: Noise

    @property
    def snapshots(self) -> Sequence["Transport"]:
        """If it depends on time, it as it is at a few times; else nothing."""
        return []

    @property
    def dim(self) -> int:
        return self.mesh.dim

    @property
    def convention(self) -> str:
        return self.spread.convention

    @property
    def transport_functions(self) -> list[Function]:
        """Those that make F and D."""
        return [f for f in (self.spread.function, self.drift, self.potential) if f]

    @cached_property
    def noise(self) -> float:
        """The relative round-off of A."""
        differenced = [self.potential, self.spread.function if self.spread.has_drift else None]
        is_exact = all(function.is_exact for function in differenced if function)
        return EXACT_NOISE if is_exact else DIFFERENCED_NOISE

    def probes(self, count: int, together: int = 0, spread: float = 1.0) -> Array:
        """Points in no special position: (count, d), or (count, together, d) in one cell each."""
        return probes(self.mesh, count, together, spread)

    # D and F

    @property
    def is_uniform(self) -> bool:
        """Whether D is the same everywhere and always."""
        return self.spread.is_uniform

    @property
    def is_isotropic(self) -> bool:
        return self.spread.is_isotropic

    def diffusion_at(self, points: Array) -> Array:
        """D as (..., d, d)."""
        return self.spread(points)

    def diffusion(self, points: Array) -> Array:
        """The same, with axes of length one in place of the points' where D is uniform."""
        if self.is_uniform:
            return self.spread.constant[(None,) * (points.ndim - 1)]
        return self.spread(points)

    def unchecked_force(self, points: Array, with_potential: bool = True) -> Array:
        """`force`, finite or not."""
        F = self.drift.unchecked(points) if self.drift else np.zeros(points.shape)
        is_taken = not with_potential and self.boltzmann.takes_the_potential
        with np.errstate(invalid="ignore"):
            if self.potential and not self.potential.is_flat and not is_taken:
                F = F - self.potential.unchecked_gradient(points)
            if self.spread.has_drift:
                F = F - self.spread.drift(points)
        if with_potential or not self.has_boltzmann_part:
            return F
        if is_taken and self.spread.function.is_flat:
            return F
        return F - self.diffusion(points)[..., 0, :1] * self.boltzmann_gradient(points)

    def force(self, points: Array, with_potential: bool = True) -> Array:
        """F as (..., d). Without the potential, it is F - D grad(`boltzmann_part`)."""
        F = self.unchecked_force(points, with_potential)
        if not np.isfinite(F).all():
            for function in self.transport_functions:
                function(points)  # it may know the cause
                if function is self.potential:
                    function.gradient(points)
            require_finite("the force", F, points)
        return F

    # Singular noise

    @cached_property
    def has_affinity(self) -> bool:
        """Whether D is positive definite inside the domain. It may still vanish on a wall."""
        if self.spread.function.depends_on_time:
            return all(model.has_affinity for model in self.snapshots)
        return singular.is_regular_inside(self.spread, self.mesh)

    @cached_property
    def singular_facets(self) -> Array:
        """The numbers of the wall facets on which n·Dn vanishes, or the force is infinite."""
        if self.snapshots:
            return np.unique(np.concatenate([model.singular_facets for model in self.snapshots]))
        return singular.singular_facets(self)

    @cached_property
    def singular_walls(self) -> tuple[str, ...]:
        """The names of the boundaries that have such facets."""
        return tuple(
            name
            for name in self.mesh.boundaries
            if np.isin(facets_of(self.mesh, name), self.singular_facets).any()
        )

    @cached_property
    def is_regular_on_walls(self) -> bool:
        """Whether A can be evaluated on the walls too, their corners included."""
        if self.snapshots:
            return all(model.is_regular_on_walls for model in self.snapshots)
        return singular.is_regular_on_walls(self)

    # The gauge: 2A = grad(boltzmann_part) + rest

    def affinity(self, points: Array, with_potential: bool = True) -> Array:
        """2A = D⁻¹F, as (..., d)."""
        if not self.has_affinity:
            raise InputError(
                "the diffusion is singular, so the vector potential A = D⁻¹F/2 does not exist, "
                "and nor do B, V and the entropy production"
            )
        F = self.force(points, with_potential)
        D = self.diffusion(points)
        with np.errstate(all="ignore"):
            if self.is_isotropic:
                values = F / D[..., 0, :1]
            elif self.is_uniform:
                values = F @ np.linalg.inv(self.spread.constant)
            else:
                values = np.einsum("...ij,...j->...i", inverse(D), F)
        if self.is_uniform:
            return values
        return require_finite("the vector potential A = D⁻¹F/2", values, points)

    @cached_property
    def boltzmann(self) -> Boltzmann:
        if not self.spread.is_checked:  # a part of a drive has no gauge of its own
            return Boltzmann(self.potential, self.spread)
        return make_boltzmann(self.potential, self.spread, self.mesh)

    @property
    def has_boltzmann_part(self) -> bool:
        """Whether a part of the gauge is known as it stands, as -potential / D often is."""
        return self.boltzmann.exists

    @property
    def has_jumps(self) -> bool:
        """Whether the density jumps between regions. `boltzmann_part` then has all the jumps."""
        return self.boltzmann.has_jumps

    def boltzmann_part(self, points: Array) -> Array:
        """That part of the gauge, (...); zero if there is none."""
        return self.boltzmann(points)

    def boltzmann_gradient(self, points: Array) -> Array:
        """Its gradient inside the cells, (..., d)."""
        return self.boltzmann.gradient(points)

    @cached_property
    def has_rest(self) -> bool:
        """Whether 2A may have more to it than the gradient of the Boltzmann part."""
        has_drift = self.drift is not None and not self.drift.is_zero
        return has_drift or self.spread.has_drift or not self.boltzmann.takes_the_potential

    def rest(self, points: Array) -> Array:
        """2A less the gradient of the Boltzmann part, as (..., d)."""
        return self.affinity(points, with_potential=False)

    def edge_affinities(self, mesh: Mesh) -> tuple[Array, Array]:
        """The integral of `rest` along each edge of a mesh of this domain, and its error.

        Unless A is regular on the walls, the edges end at `singular.inset_vertices(mesh)`.
        """
        if not self.has_rest:
            count = len(mesh.topology.edges)
            return np.zeros(count), np.zeros(count)
        return line_integrals(self.rest, *self.edge_ends(mesh), self.noise)

    def edge_ends(self, mesh: Mesh) -> tuple[Array, Array]:
        """Where those integrals start and end, (edges, d) each."""
        starts, ends = edge_ends(mesh)
        if self.is_regular_on_walls:
            return starts, ends
        shifts = (singular.inset_vertices(mesh) - mesh.points)[mesh.topology.edges]
        return starts + shifts[:, 0], ends + shifts[:, 1]

    @cached_property
    def _may_be_gradient(self) -> bool:
        if any(function.depends_on_time for function in self.transport_functions):
            return False
        return self.has_affinity and not (self.has_rest and triangles_see_curl(self))

    @cached_property
    def is_equilibrium(self) -> bool:
        """Whether A circulates round no face or handle. Losses and supplies do not enter.

        A itself is integrated, so no discretisation does either.
        """
        if not self._may_be_gradient:
            return False
        if not self.has_rest or (self.dim == 1 and not self.mesh.periodic):
            return True
        return edges_pass(self, self.mesh.topology.forest.is_gradient)

    @cached_property
    def is_curl_free(self) -> bool:
        """Whether B = curl A vanishes. A may still circulate round a handle."""
        return self.is_equilibrium or (self._may_be_gradient and not faces_see_curl(self))
