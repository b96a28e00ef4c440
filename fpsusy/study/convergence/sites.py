"""Put a diffusion's questions to its jump model: functions become values at the sites."""

from dataclasses import dataclass, field

import numpy as np

from ...adapt.places import Place
from ...diffusion.process import Diffusion
from ...errors import InputError
from ...functions.function import scalar_function, vector_function
from ...jump.process import JumpProcess
from ...linalg.arrays import Array
from ...mesh.mesh import Mesh
from ..run import Run

# The steps that tend to those of the diffusion. I and J themselves have other units on a chain.
ON_SITES = (
    *("modes", "steady", "observables", "transport", "current_statistics", "correlation"),
    *("evolution", "passage", "survival", "arrivals", "transition_paths"),
)
HAIR = 1e-7  # of the diameter: a site this near to a place lies in it
NEAR_SITES = 4  # to the power d: those among which a point is shared out


@dataclass
class SiteRun(Run):
    """The `process` is a jump model of the `diffusion`. A lattice has a `spacing` on each axis."""

    diffusion: Diffusion = field(kw_only=True)
    spacing: Array | None = field(default=None, kw_only=True)

    @property
    def _chain(self) -> JumpProcess:
        assert isinstance(self.process, JumpProcess)
        return self.process

    @property
    def _mesh(self) -> Mesh:
        return self.diffusion.mesh

    @property
    def sites(self) -> Array:
        """Without the last state of an open system, which is outside."""
        positions = self._chain.positions
        assert positions is not None
        return positions[np.isfinite(positions[:, 0])]

    @property
    def volumes(self) -> Array:
        assert self._chain.volumes is not None
        return self._chain.volumes[: len(self.sites)]

    def _padded(self, values: Array) -> Array:
        return np.pad(values, (0, len(self._chain.arguments) - len(values)))

    def _between(self, start: Array, end: Array) -> Array:
        """The shortest step, which may cross a periodic seam."""
        periods = self._mesh.periods
        steps = end - start
        return steps - periods * np.round(steps / np.where(periods > 0, periods, np.inf))

    def scalar(self, given: object) -> Array:
        f = scalar_function("the observable", given, self._mesh, self.diffusion.model.parameters)
        return self._padded(f(self.sites))

    def vector(self, given: object) -> Array:
        """The line integral along each link, by its midpoint."""
        g = vector_function("the weight", given, self._mesh, self.diffusion.model.parameters)
        start, end = self.sites[self._chain.links.T]
        steps = self._between(start, end)
        return (g(start + steps / 2) * steps).sum(axis=1)

    @property
    def periodic_axes(self) -> dict[str, Array]:
        axes = Run(self.problem, self.diffusion).periodic_axes
        return {name: self.vector(axis) for name, axis in axes.items()}

    def start(self, given: object) -> Array:
        if isinstance(given, str):
            return self.scalar(given) * self._padded(self.volumes)
        return self._padded(self._shares(self._mesh.as_points(given)[0]))

    def _shares(self, point: Array) -> Array:
        """The probabilities with the least spread whose mean is the point."""
        from scipy.optimize import linprog  # it is slow to import

        steps = self._between(point, self.sites)
        squares = (steps**2).sum(axis=1)
        near = np.argsort(squares)[: NEAR_SITES**self._mesh.dim]
        reach = np.sqrt(squares[near].max())
        moments = np.vstack([np.ones(len(near)), steps[near].T / reach])
        found = linprog(squares[near] / reach**2, A_eq=moments, b_eq=np.eye(len(moments))[0])
        shares = np.zeros(len(steps))
        # Between a wall and the outermost sites, only the nearest will do.
        shares[near] = found.x.clip(0) if found.success else np.eye(len(near))[0]
        return shares

    def places(self) -> list[Array]:
        """What is lost has not reached the target, but its path has ended."""
        table = self.problem["passage"]
        target, avoid = (self._mask(table.get(key)) for key in ("target", "avoid"))
        avoid[len(self.sites) :] = True
        return [target, avoid & ~target]

    def _mask(self, given: object) -> Array:
        mesh = self._mesh
        place = Place("the target", given, self.diffusion.model)
        if place.reactive or set(place.boundaries) & set(self.diffusion.model.walls):
            raise InputError("a jump model does not tell apart the walls at which it loses")
        x = self.sites
        inside = np.zeros(len(x), bool)
        tests = [given.function for given in place.functions]
        tests += [scalar_function("a region", name, mesh, {}) for name in place.regions]
        for shift in HAIR * mesh.diameter * np.vstack([np.eye(mesh.dim), -np.eye(mesh.dim)]):
            shifted = np.where(mesh.contains(x + shift)[:, None], x + shift, x)
            for test in tests:
                inside |= test(shifted) > 0
        for name in place.boundaries:
            inside |= self._beside(name)
        return self._padded(inside)

    def _beside(self, boundary: str) -> Array:
        """The vertices of a boundary. A lattice has no sites there, and takes its outermost."""
        from scipy.spatial import KDTree

        mesh = self._mesh
        x = self.sites
        facets = mesh.boundaries[boundary]
        if self.spacing is None:
            return KDTree(mesh.points[np.unique(facets)]).query(x)[0] < HAIR * mesh.diameter
        walls = mesh.points[mesh.topology.facets[mesh.topology.walls]].mean(axis=1)
        is_own = KDTree(mesh.points[facets].mean(axis=1)).query(walls)[0] < HAIR * mesh.diameter
        beside = np.zeros(len(x), bool)
        for step in np.vstack([np.diag(self.spacing), -np.diag(self.spacing)]):
            beside |= ~mesh.contains(x + step) & is_own[KDTree(walls).query(x + step / 2)[1]]
        return beside
