"""The gauged operators on several MPI ranks, each of which assembles its own cells."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import SolverError
from ..fem.space import Lagrange
from ..linalg.arrays import Array
from ..linalg.distributed import MPI, DistributedPencil, Layout, reduced
from ..linalg.slepc import SlepcSearch
from ..mesh.geometry import Cells, Geometry
from ..mesh.mesh import Mesh
from .discrete import TRUSTED
from .gauge import Gauge
from .gauged import GaugedOperators

FACTORISED = 3000  # unknowns; up to here every rank factorises the whole preconditioner
_POINTWISE = {
    "rule", "weight", "floored", "scales", "steep", "D", "degree", "log_tops", "density", "current",
    "gradient", "observable", "as_scalar", "entropy_production", "balanced_local", "dissipation",
}  # fmt: skip


def own_cells(mesh: Mesh, rank: int, ranks: int) -> Array:
    """By recursive bisection of the cells' centres along their longest extent."""
    cells, centres = np.arange(len(mesh.cells)), mesh._geometry.vertices().mean(axis=1)
    if len(cells) < ranks:
        raise SolverError(f"{len(cells)} cells cannot be shared among {ranks} ranks; use fewer")
    while ranks > 1:
        x, lower = centres[cells], ranks // 2
        order, cut = (
            np.argsort(x[:, np.ptp(x, axis=0).argmax()], kind="stable"),
            len(cells) * lower // ranks,
        )
        cells = cells[order[:cut] if rank < lower else order[cut:]]
        rank, ranks = (rank, lower) if rank < lower else (rank - lower, ranks - lower)
    return np.sort(cells)


class _Part(Gauge):
    """A gauge on some of its cells."""

    def __init__(self, whole: Gauge, cells: Array) -> None:
        mesh, geometry = whole.mesh, whole.mesh._geometry
        self._whole, self._cells, self.coefficients = whole, cells, whole.coefficients
        used = np.bincount(mesh.cells[cells].ravel(), minlength=len(mesh.points)) > 0
        self.vertices = np.flatnonzero(used)
        part = Geometry(geometry.corners[cells], geometry.patches[cells], geometry.chart)
        self.mesh = Mesh._of((np.cumsum(used) - 1)[mesh.cells[cells]], part, {}, mesh._periods)
        self.spans, self.depths = whole.spans[cells], whole.depths[cells]

    def phi(self, cells: Cells, xi: Array, points: int = 8) -> Array:
        return self._whole.phi(self._cells[cells], xi, points)

    def velocity(self, cells: Cells, *arguments: Any) -> Array:
        return self._whole.velocity(self._cells[cells], *arguments)


class DistributedOperators:
    """What the steady state and the modes ask of `Operators`, with all sums taken over the ranks.

    Fields, which are made only for the output, live on the whole mesh.
    """

    nonnegative, searcher = False, SlepcSearch

    def __init__(self, gauge: Gauge, order: int, surplus: int) -> None:
        self.gauge, self.mesh, self.order, self._surplus = gauge, gauge.mesh, order, surplus
        cells = own_cells(self.mesh, MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size)
        self._part = part = GaugedOperators(_Part(gauge, cells), order, surplus, "iterative")
        self.space = Lagrange(self.mesh, order)
        self.size, self.memo = self.space.size, dict[str, Any]()
        self.is_equilibrium, self.resolution = part.is_equilibrium, part.resolution
        self.require_one_steady_state = part.require_one_steady_state
        self._layout = Layout(self.size, part.space.at_nodes(self.space.dofs[cells]))
        # Each part has normalised itself, and may have clipped a level that it shares.
        own, levels = part.levels + part.log_mass, np.full(self.size, -np.inf)
        levels[self._layout.local] = own
        levels, peak = reduced(levels, "MAX"), reduced(part.log_mass, "MAX")
        log_mass = peak + np.log(reduced(np.exp(part.log_mass - peak)))
        part.scales *= np.exp(own - levels[self._layout.local])[part.space.dofs]
        part.log_tops += part.log_mass - log_mass
        self.levels = levels - log_mass

    @cached_property
    def _whole(self) -> GaugedOperators:
        return GaugedOperators(self.gauge, self.order, self._surplus, "iterative")

    def __getattr__(self, name: str) -> Any:
        if name not in _POINTWISE:
            raise AttributeError(name)
        return getattr(self._whole, name)

    @cached_property
    def balanced(self) -> DistributedPencil:
        part, coarse = self._part, Layout(len(self.mesh.points), self._part.gauge.vertices)  # type: ignore[attr-defined]
        plan = part.plan if self.size > FACTORISED else replace(part.plan, coarse=None)
        H, mass = part.H, part.mass
        self._traffic = abs(H).T @ np.ones(part.size)
        del part.H, part.mass, part.space.pattern  # PETSc holds them from here on
        return DistributedPencil(
            self._layout, H, mass, plan, self.levels / 2, coarse, self.is_equilibrium
        )

    @property
    def steady_pencil(self) -> DistributedPencil:
        return self.balanced

    @property
    def mass(self) -> LinearOperator:
        pencil = self.balanced
        return LinearOperator(
            (self.size,) * 2,
            lambda p: pencil.M @ pencil.to_scaled(p.ravel()) / pencil.left,
            dtype=float,
        )

    @cached_property
    def masses(self) -> Array:
        part = self._part
        local = part.space.element.test("value", part.rule.measure * part.weight, part.rule.xi)
        return self._layout.summed(part.space.scatter(local * part.scales))

    def apply(self, p: Array) -> Array:
        return self._layout.summed(self._part.apply(p[self._layout.local]))

    def traffic(self, p: Array) -> float:
        self.balanced  # noqa: B018
        return reduced(self._traffic @ np.abs(p[self._layout.local]))

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self.levels), self.is_equilibrium

    def drift(self, p: Array) -> float:
        own = p[self._layout.local]
        return reduced(self._part.drift(own) if own.max() > TRUSTED * p.max() else 0.0, "MAX")

    def negative_mass(self, p: Array) -> float:
        return reduced(self._part.negative_mass(p[self._layout.local]))

    def distortion(self, modes: Array) -> Array:
        return reduced(self._part.distortion(modes[self._layout.local]))

    @property
    def W(self) -> Any:
        raise SolverError(
            "a mode is too slow for the distributed solver to resolve; run on one process"
        )
