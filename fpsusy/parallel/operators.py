"""The gauged operators on several MPI ranks, each of which assembles its own cells."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import SolverError
from ..linalg.arrays import Array
from ..mesh.geometry import Cells, Geometry
from ..mesh.mesh import Mesh
from ..schemes.discrete import TRUSTED
from ..schemes.discretisation import GaugedDiscretisation, Physics, discretise
from ..schemes.gauge import Gauge
from ..schemes.gauged import GaugedOperators
from ..values.value import cached
from .pencil import MPI, DistributedPencil, Layout, reduced
from .slepc import SlepcSearch

FACTORISED = 3000  # unknowns; up to here every rank factorises the whole preconditioner


def own_cells(mesh: Mesh, rank: int, ranks: int) -> Array:
    """By recursive bisection of the cells' centres along their longest extent."""
    cells = np.arange(len(mesh.cells))
    centres = mesh.geometry.vertices().mean(axis=1)
    if len(cells) < ranks:
        raise SolverError(f"{len(cells)} cells cannot be shared among {ranks} ranks; use fewer")
    while ranks > 1:
        x = centres[cells]
        cells = cells[np.argsort(x[:, np.ptp(x, axis=0).argmax()], kind="stable")]
        lower = ranks // 2
        cut = len(cells) * lower // ranks
        if rank < lower:
            cells = cells[:cut]
            ranks = lower
        else:
            cells = cells[cut:]
            rank -= lower
            ranks -= lower
    return np.sort(cells)


class _Part(Gauge):
    """A gauge on some of its cells."""

    def __init__(self, whole: Gauge, cells: Array) -> None:
        mesh = whole.mesh
        geometry = mesh.geometry
        used = np.bincount(mesh.cells[cells].ravel(), minlength=len(mesh.points)) > 0
        part = Geometry(geometry.corners[cells], geometry.patches[cells], geometry.chart)
        own = Mesh.unchecked((np.cumsum(used) - 1)[mesh.cells[cells]], part, {}, mesh.periods)
        super().__init__(whole.model, own)
        self._whole = whole
        self._cells = cells
        self.vertices = np.flatnonzero(used)
        self.is_flat = whole.is_flat
        self.spans = whole.spans[cells]
        self.depths = whole.depths[cells]

    @property
    def is_exact(self) -> bool:
        return self._whole.is_exact

    @property
    def degree(self) -> int | None:
        return self._whole.degree

    def phi(self, cells: Cells, xi: Array) -> Array:
        return self._whole.phi(self._cells[cells], xi)

    def velocity(self, cells: Cells, xi: Array, x: Array, D: Array, inverses: Array) -> Array:
        return self._whole.velocity(self._cells[cells], xi, x, D, inverses)


class DistributedOperators(GaugedOperators):
    """The steady state and the modes take all their sums over the ranks.

    The arrays of the whole mesh are made only if a field is asked for.
    """

    searcher = SlepcSearch
    solves_transposed = False

    def __init__(
        self, gauge: Gauge, order: int, surplus: int, accuracy: float, physics: Physics
    ) -> None:
        self._gauge = gauge
        self._choices = order, surplus, "iterative", accuracy, physics
        self._cells = own_cells(gauge.mesh, MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size)
        own = _Part(gauge, self._cells)
        self._vertices = own.vertices
        self._part = part = GaugedOperators(discretise(own, *self._choices))
        self._layout = Layout(self.size, part.space.at_nodes(self.space.dofs[self._cells]))
        # Each part has normalised itself, and may have clipped a level that it shares.
        own_levels = part.levels + part.log_mass
        levels = np.full(self.size, -np.inf)
        levels[self._layout.local] = own_levels
        levels = reduced(levels, "MAX")
        peak = reduced(part.log_mass, "MAX")
        log_mass = peak + np.log(reduced(np.exp(part.log_mass - peak)))
        part.scales = part.scales * np.exp(own_levels - levels[self._layout.local])[part.space.dofs]
        part.log_tops = part.log_tops + part.log_mass - log_mass
        self._levels = levels - log_mass

    @cached
    def data(self) -> GaugedDiscretisation:  # type: ignore[override]
        return discretise(self._gauge, *self._choices)

    def __reduce__(self) -> tuple[type[GaugedOperators], tuple[GaugedDiscretisation]]:
        """A copy lives on one process."""
        return GaugedOperators, (self.data,)

    def release(self) -> None:
        """All ranks would have to build the matrices again together, so they stay."""

    mesh = property(lambda self: self._gauge.mesh)
    order = property(lambda self: self._part.order)
    is_equilibrium = property(lambda self: self._part.is_equilibrium)
    is_irreducible = property(lambda self: self._part.is_irreducible)
    symmetric = property(lambda self: self._part.symmetric)
    has_affinity = property(lambda self: True)
    accuracy = property(lambda self: self._part.accuracy)
    plan = property(lambda self: self._part.plan)
    log_balance = property(lambda self: self._levels / 2)
    losses = property(lambda self: None)
    growth = property(lambda self: 0.0)
    held = property(lambda self: np.zeros(self.size, bool))
    supply = property(lambda self: np.zeros(self.size))

    def require_connected(self) -> None:
        self._part.require_connected()

    @cached
    def _pencil_and_traffic(self) -> tuple[DistributedPencil, Array]:
        part = self._part
        coarse = Layout(len(self.mesh.points), self._vertices)
        plan = part.plan if self.size > FACTORISED else replace(part.plan, coarse=None)
        matrices = part.H, part.mass
        traffic = abs(part.H).T @ np.ones(part.size)
        del part.H, part.mass, part.space.pattern  # PETSc holds them from here on
        balance = self._levels / 2
        pencil = DistributedPencil(self._layout, *matrices, plan, balance, coarse, self.symmetric)
        return pencil, traffic

    @cached
    def balanced(self) -> DistributedPencil:
        return self._pencil_and_traffic[0]

    @cached
    def mass(self) -> LinearOperator:
        pencil = self.balanced

        def apply(p: Array) -> Array:
            return pencil.M @ pencil.to_scaled(p.ravel()) / pencil.left

        return LinearOperator((self.size,) * 2, apply, dtype=float)

    @cached
    def masses(self) -> Array:
        return self._layout.summed(self._part.masses)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self._layout.summed(self._part.apply(x[self._layout.local], transpose))

    def traffic(self, p: Array) -> float:
        return reduced(self._pencil_and_traffic[1] @ np.abs(p[self._layout.local]))

    def steady_guess(self) -> tuple[Array, bool]:
        return np.exp(self._levels), self.symmetric

    def drift(self, p: Array) -> float:
        own = p[self._layout.local]
        return reduced(self._part.drift(own) if own.max() > TRUSTED * p.max() else 0.0, "MAX")

    def negative_mass(self, p: Array) -> float:
        return reduced(self._part.negative_mass(p[self._layout.local]))

    def distortion(self, modes: Array) -> Array:
        return reduced(self._part.distortion(modes[self._layout.local]))

    def hiding(self, energy: float, tilt: Array | None = None) -> Array | None:
        own = self._part.hiding(energy)
        marks = np.zeros(len(self.mesh.cells))
        if own is not None:
            marks[self._cells] = own
        marks = reduced(marks)
        return marks > 0 if marks.any() else None
