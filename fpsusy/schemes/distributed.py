"""The gauged operators on several MPI ranks: matrices, walls, and sums over the cells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..core.field import Field
from ..core.goals import Reading
from ..core.operators import Operators
from ..linalg.arrays import Array, Sparse
from ..linalg.eigen.search import Search
from ..linalg.plan import Plan
from ..parallel.matrices import Layout, Summed, own_rows, reduced
from ..parallel.pencil import shared_plan
from ..parallel.slepc import SlepcSearch
from ..values.value import cached
from .discretisation import HIGH_ORDER, chosen_plan
from .part import PartOperators
from .shared_fields import SharedFields


def _of_the_part(name: str) -> Any:
    """An attribute that is the same on all ranks."""
    return property(lambda self: getattr(self.part, name))


class DistributedOperators(SharedFields):
    """Each method gives what one process would, from the `part` of each rank."""

    summed = staticmethod(PartOperators.summed)
    largest = staticmethod(PartOperators.largest)
    W = _of_the_part("W")
    accuracy = _of_the_part("accuracy")
    boundary_names = _of_the_part("boundary_names")
    has_affinity = _of_the_part("has_affinity")
    is_equilibrium = _of_the_part("is_equilibrium")
    is_flat = _of_the_part("is_flat")
    is_irreducible = _of_the_part("is_irreducible")
    log_mass = _of_the_part("log_mass")
    only_cycle = _of_the_part("only_cycle")
    raw_levels = _of_the_part("all_raw_levels")
    require_connected = _of_the_part("require_connected")
    symmetric = _of_the_part("symmetric")

    # Matrices.

    def _matrix(self, part: Sparse) -> Summed:
        return Summed(self.layout, self.layout, part)

    @cached
    def plan(self) -> Plan:
        coarse = None
        if self.order > 1:
            vertices = Layout.touching(len(self.mesh.points), self.share.vertices)
            hats = own_rows(self.layout, self.part.space.from_vertices())
            coarse = Summed(self.layout, vertices, hats)
        suits_multigrid = self.mesh.dim == 3 and self.order < HIGH_ORDER
        alone = None if suits_multigrid else chosen_plan(self.mesh, self.order, "auto")
        return shared_plan(self.size, coarse, alone)

    @property
    def searcher(self) -> type[Search]:
        return SlepcSearch if self.plan.iterative else Search

    def _to_vectors(self, own: LinearOperator) -> LinearOperator:
        def forward(x: Array) -> Array:
            return own @ self.own(x)

        def backward(v: Array) -> Array:
            return self.layout.summed(own.T @ v.ravel())

        return LinearOperator((own.shape[0], self.size), forward, backward, forward, dtype=float)

    @property
    def I(self) -> LinearOperator:
        return self._to_vectors(self.part.I)

    @property
    def J(self) -> LinearOperator:
        return self._to_vectors(self.part.J)

    @cached
    def _matrices(self) -> tuple[Summed, Summed]:
        matrices = self._matrix(self.part.H), self._matrix(self.part.mass)
        vars(self.part.space).pop("pattern", None)  # as large as a matrix, and seldom used again
        return matrices

    H = property(lambda self: self._matrices[0])
    mass = property(lambda self: self._matrices[1])

    @cached
    def masses(self) -> Array:
        return self.layout.summed(self.part.masses)

    @cached
    def volumes(self) -> Array:
        return self.layout.summed(self.part.volumes)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self.layout.summed(self.part.apply(self.own(x), transpose))

    def current_products(self, left: Array, right: Array) -> Array:
        return self.part.current_products(self.own(left), self.own(right))

    def gram(self, which: str) -> tuple[Summed, Summed]:
        gram, mass = self.part.gram(which)
        return self._matrix(gram), self._matrix(mass)

    def tilted(self, g: Array, p: Array) -> tuple[Summed, float]:
        matrix, bound = self.part.tilted(g, self.own(p))
        is_finite = np.isfinite(matrix.data).all() and np.isfinite(bound)
        return self._matrix(matrix), self.largest(bound if is_finite else np.inf)

    # Open systems.

    @property
    def losses(self) -> Summed | None:
        return None if self.part.losses is None else self._matrix(self.part.losses)

    @cached
    def growth(self) -> float:
        return self.largest(self.part.growth)

    @cached
    def supply(self) -> Array:
        return self.layout.summed(self.part.supply)

    @cached
    def wall_names(self) -> list[str]:
        return list(self.gauge.model.walls)

    @cached
    def held_walls(self) -> dict[str, Array]:
        walls = self.gauge.model.walls
        masks = {}
        for name in (name for name, wall in walls.items() if wall.density is not None):
            masks[name] = self.layout.summed(self._marked(name)) > 0
        return masks

    def _marked(self, name: str) -> Array:
        return self.part.held_walls.get(name, np.zeros(self.part.size, bool))

    def _on_wall(self, name: str, work: Callable[..., Array], *arguments: Array) -> Array:
        """The sum over those ranks that have some of this wall."""
        is_here = name in self.part.wall_names
        return self.layout.summed(work(name, *arguments) if is_here else np.zeros(self.part.size))

    def exits(self, name: str) -> Array:
        return self._on_wall(name, self.part.exits)

    def influx(self, name: str) -> Array:
        return self._on_wall(name, self.part.influx)

    def normal_current(self, name: str, p: Array) -> Array:
        return self._on_wall(name, self.part.normal_current, self.own(p))

    def held_at(self, name: str) -> Array:
        sharers = self.layout.summed(self._marked(name))
        return self._on_wall(name, self.part.held_at) / np.maximum(sharers, 1)

    # Vectors, and sums over the cells.

    def affinity(self, p: Array) -> Array:
        return self.part.affinity(self.own(p))

    def mobility(self, g: Array, p: Array) -> Array:
        return self.part.mobility(g, self.own(p))

    def dot_load(self, g: Array, j: Array) -> Array:
        return self.layout.summed(self.part.dot_load(g, j))

    def drift(self, p: Array) -> float:
        return self.largest(self.part.drift(self.own(p)))

    def negative_mass(self, p: Array) -> float:
        return reduced(self.part.negative_mass(self.own(p)))

    def over_steady(self, modes: Array, p: Array) -> Array:
        return reduced(self.part.over_steady(self.own(modes), self.own(p)))

    def from_order(self, other: Operators, densities: Array) -> Array:
        assert isinstance(other, DistributedOperators)
        own = self.part.from_order(other.part, other.own(densities))
        return self.layout.summed(self.layout.owns[:, None] * own)

    def distortion(self, modes: Array) -> Array:
        return reduced(self.part.distortion(self.own(modes)))

    @cached
    def steep(self) -> Array:
        return self.on_all_cells(self.part.steep)

    def hiding(self, energy: float, tilt: Array | None = None) -> Array | None:
        own = self.part.hiding(energy, tilt)
        marks = self.on_all_cells(np.zeros(len(self.own_cells), bool) if own is None else own)
        return marks if marks.any() else None

    def floored_above(self, depth: float) -> Array:
        return self.on_all_cells(self.part.floored_above(depth))

    def stabilised_at(self, unknowns: Array) -> Array:
        return self.on_all_cells(self.part.stabilised_at(self.own(unknowns)))

    def moments(self, densities: Sequence[Array]) -> Reading:
        return self.part.moments([self.own(p) for p in densities])

    def moment_load(self, p: Array, entry: int) -> Array:
        return self.layout.summed(self.part.moment_load(self.own(p), entry))

    def shapes(self, fields: Sequence[Field]) -> Reading:
        return self.part.shapes([self.on_own_cells(field) for field in fields])  # type: ignore[arg-type]
