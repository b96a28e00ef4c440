"""The force and the diffusion tensor in Fick's form, and whether they are in equilibrium."""

from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, show_point, unknown
from ..linalg.arrays import Array
from ..mesh.geometry import inverse
from ..mesh.mesh import Mesh
from .expression import resolve_parameters
from .function import Function, require_finite, scalar_function, vector_function
from .lines import edge_ends, line_integrals

CONVENTIONS = ("fick", "ito", "stratonovich")
PERIODIC = 1e-5  # a period typed to six digits still counts
EXACT_NOISE, DIFFERENCED_NOISE = 1e-12, 1e-8  # relative, in A


class Coefficients:
    """j = F p - D grad p. Points are (..., d); D comes as (..., d, d), or (d, d) if constant."""

    def __init__(
        self,
        mesh: Mesh,
        force: Any,
        diffusion: Any,
        potential: Any,
        convention: str,
        parameters: Any,
    ) -> None:
        self.mesh, self.dim = mesh, mesh.dim
        self.parameters = parameters = resolve_parameters(parameters)
        self.convention = str(convention).lower().replace("ô", "o")
        if self.convention not in CONVENTIONS:
            raise unknown("convention", convention, CONVENTIONS)
        self._force = (
            None if force is None else vector_function("the force", force, mesh, parameters)
        )
        self._potential = None
        if potential is not None:
            self._potential = scalar_function("the potential", potential, mesh, parameters)
        self._diffusion = Function("the diffusion", diffusion, mesh, parameters)
        if self._diffusion.shape not in ((), (self.dim,), (self.dim, self.dim)):
            raise InputError(
                f"the diffusion must be a scalar, {self.dim} diagonal entries or a {self.dim} × "
                f"{self.dim} tensor, but has shape {self._diffusion.shape}"
            )
        self.functions = [f for f in (self._diffusion, self._force, self._potential) if f]
        self.is_uniform = self._diffusion.is_constant
        self._corrected = self.convention != "fick" and not self.is_uniform
        differenced = [self._potential, self._diffusion if self._corrected else None]
        self.noise = (
            EXACT_NOISE if all(f is None or f.is_exact for f in differenced) else DIFFERENCED_NOISE
        )
        self._validate()

    def _validate(self) -> None:
        """Fail early. Every later evaluation is checked too."""
        inside = self.probes(200)
        for function in self.functions:
            if np.iscomplexobj(function(inside)):
                raise InputError(f"{function.name} must be real")
            # 0/0 at a single vertex, as x/r has at the origin, does no harm.
            at_vertices = function.unchecked(self.mesh.points)
            require_finite(
                function.name, np.where(np.isnan(at_vertices), 0, at_vertices), self.mesh.points
            )
        self.diffusion(np.vstack([inside, self.mesh.points]))
        self.force(inside)
        if self._potential and not self._potential.is_smooth:
            self._refuse_jumps(self._potential, "its force")
        if self._corrected and not self._diffusion.is_smooth:
            self._refuse_jumps(self._diffusion, f"the drift of the {self.convention} convention")
        for axis in np.flatnonzero(self.mesh._periods):
            ends = np.stack([inside, inside])
            ends[:, :, axis] = self.mesh._bounds[:, axis, None]
            for name, field in (("force", self.force), ("diffusion", self.diffusion_at)):
                gaps = np.abs(np.subtract(*field(ends))).reshape(len(inside), -1).max(axis=1)
                if gaps.max() > PERIODIC * np.abs(field(inside)).max():
                    raise InputError(
                        f"the {name} is not periodic along {'xyz'[axis]}: it differs between "
                        + " and ".join(map(show_point, ends[:, gaps.argmax()]))
                    )

    def _refuse_jumps(self, function: Function, consequence: str) -> None:
        """The gradient would miss a step."""
        ends = np.vstack([self.probes(400, 2), self._across_facets(3000)])
        heights = function(ends).reshape(len(ends), 2, -1).sum(axis=2)
        scale = np.ptp(heights) + 1e-6 * np.abs(heights).max() or 1.0

        def slopes(x: Array) -> Array:
            return function.gradient(x).reshape(*x.shape[:-1], -1, self.dim).sum(axis=-2) / scale

        rises = line_integrals(slopes, ends[:, 0], ends[:, 1], self.noise)[0]
        missed = np.abs(rises - np.diff(heights)[:, 0] / scale)
        if missed.max() > 1e-2:
            raise InputError(
                f"{function.name} jumps near "
                f"{show_point(ends[missed.argmax()].mean(axis=0))}, where "
                f"{consequence} is not finite; round the step off, with tanh for instance"
            )

    def _across_facets(self, most: int) -> Array:
        """Pairs of points in neighbouring cells."""
        topology, centres = self.mesh._topology, self.mesh._geometry.vertices().mean(axis=1)
        others = topology.owners(self.dim - 1)[0][topology.entities(self.dim - 1)[1]]
        pairs = np.column_stack([np.repeat(np.arange(len(others)), self.dim + 1), others.ravel()])
        ends = centres[pairs[pairs[:, 0] != pairs[:, 1]][:: len(pairs) // (2 * most) + 1]]
        return ends[
            (
                np.ptp(ends, axis=1) <= np.where(self.mesh._periods, self.mesh._periods / 2, np.inf)
            ).all(axis=1)
        ]

    def probes(self, count: int, together: int = 0, spread: float = 1.0) -> Array:
        """Points in no special position: (count, d), or (count, together, d) in one cell each."""
        rng, mesh = np.random.default_rng(0), self.mesh
        centres = rng.dirichlet(np.ones(self.dim + 1), (count, 1))
        weights = centres + spread * (
            rng.dirichlet(np.ones(self.dim + 1), (count, together or 1)) - centres
        )
        points = mesh._geometry.position(
            np.arange(count) * len(mesh.cells) // count, weights[..., 1:]
        )
        return points if together else points[:, 0]

    def _as_tensor(self, values: Array, trailing: int = 0) -> Array:
        """`values` is (..., *shape, *trailing axes)."""
        if trailing:
            return np.moveaxis(self._as_tensor(np.moveaxis(values, -1, 0)), 0, -1)
        rank = len(self._diffusion.shape)
        return values if rank == 2 else values[(..., *[None] * (2 - rank))] * np.eye(self.dim)

    def diffusion_at(self, points: Array) -> Array:
        values = self._diffusion(points)
        D = self._as_tensor(values)
        if len(self._diffusion.shape) == 2:
            skew = np.abs(D - D.swapaxes(-1, -2)).max(axis=(-1, -2)) > 1e-9 * np.abs(D).max(
                axis=(-1, -2)
            )
            if skew.any():
                raise InputError(
                    f"the diffusion tensor is not symmetric at {show_point(points[skew][0])}"
                )
            unit = D / np.abs(D).max(initial=1e-300)
            values = np.stack(
                [np.linalg.det(unit[..., :n, :n]) for n in range(1, self.dim + 1)], -1
            )
        if (bad := (values <= 0).reshape(*points.shape[:-1], -1).any(axis=-1)).any():
            raise InputError(
                f"the diffusion must be positive{' definite' * (len(self._diffusion.shape) == 2)}, "
                f"but at {show_point(points[bad][0])} it is "
                f"{self._diffusion(points[bad][:1])[0].tolist()}"
            )
        return D

    @cached_property
    def _constant(self) -> Array:
        return self.diffusion_at(self.mesh.points[:1])[0]

    def diffusion(self, points: Array) -> Array:
        """With axes of length one in place of the points' where D is constant."""
        if self.is_uniform:
            return self._constant[(None,) * (points.ndim - 1)]
        return self.diffusion_at(points)

    @cached_property
    def is_isotropic(self) -> bool:
        if self._diffusion.shape == () or self.dim == 1:
            return True
        D = self.diffusion(self.probes(500))
        return bool((D[:, :1, :1] * np.eye(self.dim) == D).all())

    def force(self, points: Array, with_potential: bool = True) -> Array:
        F = self._force(points) if self._force else np.zeros(points.shape)
        if self._potential and with_potential:
            F = F - self._potential.gradient(points)
        return F - self._noise_drift(points) if self._corrected else F

    def _noise_drift(self, points: Array) -> Array:
        """div D for Itô; σ div σ, with the symmetric root σ of D, for Stratonovich."""
        slopes = self._diffusion.gradient(points)
        if len(self._diffusion.shape) < 2:
            divergence = np.einsum("...ii->...i", slopes) if self._diffusion.shape else slopes
            return divergence if self.convention == "ito" else divergence / 2
        if self.convention == "ito":
            return np.einsum("...ijj->...i", slopes)
        values, V = np.linalg.eigh(self.diffusion_at(points))
        roots = np.sqrt(values)
        turned = np.einsum("...ia,...ijk,...jb->...abk", V, slopes, V, optimize=True)
        share = roots[..., :, None] / (
            roots[..., :, None] + roots[..., None, :]
        )  # σ dσ + dσ σ = dD
        return np.einsum("...ia,...abk,...kb->...i", V, share[..., None] * turned, V, optimize=True)

    def affinity(self, points: Array, with_potential: bool = True) -> Array:
        """2A = D⁻¹F"""
        F, D = self.force(points, with_potential), self.diffusion(points)
        if self.is_isotropic:
            return F / D[..., 0, :1]
        return (
            F @ np.linalg.inv(self._constant)
            if self.is_uniform
            else np.einsum("...ij,...j->...i", inverse(D), F)
        )

    @cached_property
    def has_boltzmann_part(self) -> bool:
        """Whether -potential / D is, as it stands, a part of the gauge."""
        return bool(
            self._potential and self.is_uniform and self.is_isotropic and not self.mesh.periodic
        )

    def boltzmann_part(self, points: Array) -> Array:
        if self._potential and self.has_boltzmann_part:
            return -self._potential(points) / self._constant[0, 0]
        return np.zeros(points.shape[:-1])

    @cached_property
    def has_rest(self) -> bool:
        """Whether 2A has more to it than the gradient of the Boltzmann part."""
        return bool(
            self._force or self._corrected or (self._potential and not self.has_boltzmann_part)
        )

    def rest(self, points: Array) -> Array:
        return self.affinity(points, not self.has_boltzmann_part)

    def edge_affinities(self, mesh: Mesh) -> tuple[Array, Array]:
        """The integral of `rest` along each edge of a mesh of this domain, and its error."""
        if not self.has_rest:
            return np.zeros((2, len(mesh._topology.edges)))  # type: ignore[return-value]
        return line_integrals(self.rest, *edge_ends(mesh), self.noise)

    @cached_property
    def _probes_see_curl(self) -> bool:
        """Small triangles in no special position see a B that cancels on each face, too."""
        for count, spread in ((16, 0.05), (500, 0.05), (500, 1.0)):
            corners = self.probes(count, 3, spread)
            starts, ends = (x.reshape(-1, self.dim) for x in (corners, np.roll(corners, 1, axis=1)))
            values, slack = (
                x.reshape(-1, 3).sum(axis=1)
                for x in line_integrals(self.rest, starts, ends, self.noise)
            )
            if (np.abs(values) > slack).any():
                return True
        return False

    @cached_property
    def is_equilibrium(self) -> bool:
        """Whether A has no circulation round any face or handle. It is integrated itself, so no
        discretisation enters.
        """
        if not self.has_rest:
            return True
        return not self._probes_see_curl and self.mesh._topology.forest.is_gradient(
            *self.edge_affinities(self.mesh)
        )

    @cached_property
    def is_curl_free(self) -> bool:
        if self.is_equilibrium or self._probes_see_curl:
            return self.is_equilibrium
        values, slack = (x[self.mesh._topology.sides] for x in self.edge_affinities(self.mesh))
        return bool((np.abs(values @ [1, -1, 1]) <= slack.sum(axis=1)).all())
