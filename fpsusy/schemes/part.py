"""One MPI rank's share of a mesh, and the gauged operators on it."""

import hashlib
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError, SolverError
from ..fem.facets import facet_numbers
from ..linalg.arrays import Array
from ..mesh.geometry import ALL, Cells, Geometry
from ..mesh.mesh import Mesh
from ..parallel.matrices import MPI, Layout, reduced
from ..parallel.ranks import from_all
from .densities import NODAL
from .discretisation import GaugedDiscretisation
from .gauge import Gauge
from .gauged import GaugedOperators


class Share(NamedTuple):
    """A rank's cells as a `mesh`, with their numbers and their vertices' in the whole one."""

    mesh: Mesh
    cells: Array
    vertices: Array


_shares: WeakKeyDictionary[Mesh, dict[tuple[str, ...], Share]] = WeakKeyDictionary()


def share_of(mesh: Mesh, walls: tuple[str, ...]) -> Share:
    """With these boundaries. It is the same for all orders, which then share quadratures."""
    known = _shares.setdefault(mesh, {})
    if walls not in known:
        _require_same(mesh)
        cells = _own_cells(mesh, MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size)
        known[walls] = _share(mesh, cells, walls)
    return known[walls]


def _require_same(mesh: Mesh) -> None:
    digest = hashlib.blake2b(mesh.cells.tobytes())
    digest.update(mesh.points.tobytes())
    if len(set(from_all(digest.digest()))) > 1:
        raise InputError(
            "the ranks have different meshes; all must make the same calls, on machines of one kind"
        )


def _own_cells(mesh: Mesh, rank: int, ranks: int) -> Array:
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


def _share(mesh: Mesh, cells: Array, walls: tuple[str, ...]) -> Share:
    geometry = mesh.geometry
    used = np.bincount(mesh.cells[cells].ravel(), minlength=len(mesh.points)) > 0
    numbers = np.cumsum(used) - 1
    boundaries = {}
    for name in walls:
        facets = facet_numbers(mesh, name)
        is_own = np.isin(mesh.topology.owners(mesh.dim - 1)[0][facets], cells)
        boundaries[name] = numbers[mesh.topology.facets[facets[is_own]]]
    part = Geometry(geometry.corners[cells], geometry.patches[cells], geometry.chart)
    own = Mesh.unchecked(numbers[mesh.cells[cells]], part, boundaries, mesh.periods)
    return Share(own, cells, np.flatnonzero(used))


class PartGauge(Gauge):
    """A gauge on a share of its cells, where it is kept to the same `degree` as on all of them."""

    def __init__(self, whole: Gauge, share: Share, degree: int) -> None:
        super().__init__(whole.model, share.mesh)
        self._whole = whole
        self._cells = share.cells
        self._degree = degree
        self.is_flat = whole.is_flat
        self.spans = whole.spans[share.cells]
        self.depths = whole.depths[share.cells]

    @property
    def is_exact(self) -> bool:
        return self._whole.is_exact

    @property
    def degree(self) -> int:
        return self._degree

    def phi(self, cells: Cells, xi: Array) -> Array:
        return self._whole.phi(self._cells[cells], xi)

    def velocity(self, cells: Cells, xi: Array, x: Array, D: Array, inverses: Array) -> Array:
        return self._whole.velocity(self._cells[cells], xi, x, D, inverses)


class PartOperators(GaugedOperators):
    """Their basis densities are those of the whole mesh, so that their matrices add up to its."""

    def __init__(self, data: GaugedDiscretisation, cells: Array, dofs: Array, size: int) -> None:
        """`cells` and their `dofs` are numbered as in the whole mesh, which has `size` unknowns."""
        super().__init__(data)
        space = self.space
        self.layout = Layout.touching(size, space.at_nodes(dofs))
        local = self.layout.local
        # Where φ jumps at a node, one process would take it from the last cell.
        last = space.at_nodes(np.broadcast_to(cells[:, None], dofs.shape))
        is_last = last == self._highest(last)[local]
        at_nodes = self.layout.summed(is_last * space.at_nodes(data.phi(ALL, space.element.nodes)))
        highest = self._highest(self.highest_tops)
        self.all_raw_levels = at_nodes.clip(highest - NODAL, highest + NODAL)
        own_mass = GaugedOperators.log_mass.func(self)
        self._log_mass = float(np.logaddexp.reduce(from_all(own_mass)))

    def _highest(self, local_values: Array) -> Array:
        whole = np.full(self.layout.size, -np.inf)
        whole[self.layout.local] = local_values
        return reduced(whole, "MAX")

    @property
    def raw_levels(self) -> Array:
        return self.all_raw_levels[self.layout.local]

    @property
    def log_mass(self) -> float:
        return self._log_mass

    @staticmethod
    def summed(value: Any) -> Any:
        return reduced(value)

    @staticmethod
    def largest(value: Any) -> Any:
        return reduced(value, "MAX")
