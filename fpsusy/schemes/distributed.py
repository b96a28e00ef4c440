"""The gauged operators on several MPI ranks, each of which discretises its own cells.

A scalar is a whole vector of coefficients, on every rank. A vector has values at the quadrature
points of the rank's own cells only. Every rank makes the same calls.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from copy import copy
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..core.field import Field
from ..core.goals import Reading
from ..core.operators import Operators, Weights
from ..errors import InputError
from ..fem.field import MeshField, Sites
from ..fem.rule import CellFunction, Rule
from ..linalg.arrays import Array, Sparse
from ..linalg.eigen.search import Search
from ..linalg.plan import Plan
from ..mesh.geometry import Cells
from ..parallel.matrices import Layout, Summed, own_rows, reduced
from ..parallel.pencil import shared_plan
from ..parallel.ranks import from_all, on_each
from ..parallel.slepc import SlepcSearch
from ..values.value import cached
from . import floor
from .discretisation import HIGH_ORDER, Physics, chosen_plan, discretise, gauge_degree
from .gauge import Gauge
from .gauged import GaugedOperators
from .given import Watched
from .part import PartGauge, PartOperators, share_of

_is_alone = ContextVar("is_alone", default=False)  # a rank is reading its own cells by itself


def _of_the_part(name: str) -> Any:
    """An attribute that is the same on all ranks."""
    return property(lambda self: getattr(self.part, name))


class DistributedOperators(GaugedOperators):
    """Each method gives what one process would, from the `part` of each rank."""

    summed = staticmethod(PartOperators.summed)
    largest = staticmethod(PartOperators.largest)

    def __init__(
        self, gauge: Gauge, order: int, surplus: int, accuracy: float, physics: Physics
    ) -> None:
        self._gauge = gauge
        self._choices = order, surplus, "iterative", accuracy, physics
        self._share = share = share_of(gauge.mesh, tuple(gauge.model.walls))
        own = PartGauge(gauge, share, gauge_degree(gauge, order, accuracy))
        data = on_each(discretise, own, *self._choices)
        self._part = PartOperators(data, share.cells, self.space.dofs[share.cells], self.size)
        self._layout = self._part.layout

    @property
    def data(self) -> NoReturn:  # type: ignore[override]
        raise NotImplementedError("no rank holds the discretisation of the whole mesh")

    def __reduce__(self) -> tuple[type[GaugedOperators], tuple[object]]:
        """A copy lives on one process."""
        if not self._gauge.model.is_unchanged():
            raise InputError("this result cannot be copied: a function of its model has changed")
        return GaugedOperators, (discretise(self._gauge, *self._choices),)

    def release(self) -> None:
        super().release()
        self.part.release()

    mesh = property(lambda self: self._gauge.mesh)
    order = property(lambda self: self._choices[0])
    part = property(lambda self: self._part)
    own_cells = property(lambda self: self._share.cells)
    W = _of_the_part("W")
    accuracy = _of_the_part("accuracy")
    boundary_names = _of_the_part("boundary_names")
    has_affinity = _of_the_part("has_affinity")
    is_equilibrium = _of_the_part("is_equilibrium")
    is_flat = _of_the_part("is_flat")
    is_irreducible = _of_the_part("is_irreducible")
    log_mass = _of_the_part("log_mass")
    raw_levels = _of_the_part("all_raw_levels")
    require_connected = _of_the_part("require_connected")
    symmetric = _of_the_part("symmetric")

    @cached
    def rule(self) -> Rule:
        return Rule(self.mesh, self.part.rule.degree, self.part.rule.domain)

    def own(self, x: Array) -> Array:
        return x[self._layout.local]

    def on_all_cells(self, values: Array) -> Array:
        whole = np.zeros((len(self.mesh.cells), *values.shape[1:]), values.dtype)
        whole[self.own_cells] = values
        return reduced(whole, "LOR" if values.dtype == bool else "SUM")

    def whole_vector(self, v: Array) -> Array:
        return self.on_all_cells(v.reshape(len(self.own_cells), -1)).ravel()

    # Matrices.

    def _matrix(self, part: Sparse) -> Summed:
        return Summed(self._layout, self._layout, part)

    @cached
    def plan(self) -> Plan:
        coarse = None
        if self.order > 1:
            vertices = Layout.touching(len(self.mesh.points), self._share.vertices)
            hats = own_rows(self._layout, self.part.space.from_vertices())
            coarse = Summed(self._layout, vertices, hats)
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
            return self._layout.summed(own.T @ v.ravel())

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
        return self._layout.summed(self.part.masses)

    @cached
    def volumes(self) -> Array:
        return self._layout.summed(self.part.volumes)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self._layout.summed(self.part.apply(self.own(x), transpose))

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
        return self._layout.summed(self.part.supply)

    @cached
    def wall_names(self) -> list[str]:
        return list(self._gauge.model.walls)

    @cached
    def held_walls(self) -> dict[str, Array]:
        walls = self._gauge.model.walls
        masks = {}
        for name in (name for name, wall in walls.items() if wall.density is not None):
            masks[name] = self._layout.summed(self._marked(name)) > 0
        return masks

    def _marked(self, name: str) -> Array:
        return self.part.held_walls.get(name, np.zeros(self.part.size, bool))

    def _on_wall(self, name: str, work: Callable[..., Array], *arguments: Array) -> Array:
        """The sum over those ranks that have some of this wall."""
        is_here = name in self.part.wall_names
        return self._layout.summed(work(name, *arguments) if is_here else np.zeros(self.part.size))

    def exits(self, name: str) -> Array:
        return self._on_wall(name, self.part.exits)

    def influx(self, name: str) -> Array:
        return self._on_wall(name, self.part.influx)

    def normal_current(self, name: str, p: Array) -> Array:
        return self._on_wall(name, self.part.normal_current, self.own(p))

    def held_at(self, name: str) -> Array:
        sharers = self._layout.summed(self._marked(name))
        return self._on_wall(name, self.part.held_at) / np.maximum(sharers, 1)

    # Vectors, and sums over the cells.

    def affinity(self, p: Array) -> Array:
        return self.part.affinity(self.own(p))

    only_cycle = _of_the_part("only_cycle")

    def mobility(self, g: Array, p: Array) -> Array:
        return self.part.mobility(g, self.own(p))

    def dot_load(self, g: Array, j: Array) -> Array:
        return self._layout.summed(self.part.dot_load(g, j))

    def drift(self, p: Array) -> float:
        return self.largest(self.part.drift(self.own(p)))

    def negative_mass(self, p: Array) -> float:
        return reduced(self.part.negative_mass(self.own(p)))

    def over_steady(self, modes: Array, p: Array) -> Array:
        return reduced(self.part.over_steady(self.own(modes), self.own(p)))

    def from_order(self, other: Operators, densities: Array) -> Array:
        assert isinstance(other, DistributedOperators)
        own = self.part.from_order(other.part, other.own(densities))
        return self._layout.summed(self._layout.owns[:, None] * own)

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

    def is_under_floor(self, cells: Array, xi: Array) -> Array:
        return self._collected(partial(floor.is_under, self.part), cells, xi) > 0

    def moments(self, densities: Sequence[Array]) -> Reading:
        return self.part.moments([self.own(p) for p in densities])

    def moment_load(self, p: Array, entry: int) -> Array:
        return self._layout.summed(self.part.moment_load(self.own(p), entry))

    def shapes(self, fields: Sequence[Field]) -> Reading:
        return self.part.shapes([self.on_own_cells(field) for field in fields])  # type: ignore[arg-type]

    # From coefficients to fields.

    @cached
    def _places(self) -> Array:
        """Of each cell among this rank's, or -1."""
        places = np.full(len(self.mesh.cells), -1, np.int32)
        places[self.own_cells] = np.arange(len(self.own_cells))
        return places

    def _collected(self, evaluate: CellFunction, cells: Cells, xi: Array) -> Array:
        """A function of the part, in any cells: each is evaluated by the rank that has it."""
        places = self._places[cells]
        is_own = places >= 0
        if _is_alone.get():
            assert is_own.all()
            return evaluate(places, xi)
        if is_own.any():
            own = evaluate(places[is_own], xi if xi.ndim == 2 else xi[is_own])
        else:  # for the shape and the type alone
            own = evaluate(np.zeros(1, int), self.rule.xi[:1])[:0]
        values = np.zeros((len(places), xi.shape[-2], *own.shape[2:]), np.result_type(own, float))
        values[is_own] = own
        return reduced(values)

    def _gathered(self, own: Callable[[], Array]) -> Array:
        return self.on_all_cells(own())

    def _vector_values(self, own: MeshField) -> Array:
        return self.whole_vector(own.values).reshape(-1, self.mesh.dim)

    def _spread(self, own: MeshField, p: Array | None = None) -> MeshField:
        """The field on the whole mesh: a vector, or the density with these coefficients."""
        return MeshField(
            self.rule,
            _Collected(self._collected, own.evaluate),
            own.is_vector,
            partial(self._vector_values, own) if p is None else partial(np.asarray, p),
            None if p is None else self._density_sites,
            given_sizes=partial(self._gathered, own.sizes),
        )

    @cached
    def _density_sites(self) -> Sites:
        """Another object than the observables' space, so that the two do not add as values."""
        return copy(self.space)

    def density(self, p: Array) -> MeshField:
        return self._spread(self.part.density(self.own(p)), p)

    def current(self, p: Array) -> MeshField:
        return self._spread(self.part.current(self.own(p)))

    def gradient(self, l: Array) -> MeshField:
        return self._spread(self.part.gradient(self.own(l)))

    def vector(self, values: Array) -> MeshField:
        return self._spread(self.part.vector(values))

    def _alone(self, evaluate: CellFunction, cells: Cells, xi: Array) -> Array:
        token = _is_alone.set(True)
        try:
            return evaluate(self.own_cells[cells], xi)
        finally:
            _is_alone.reset(token)

    def on_own_cells(self, field: MeshField) -> MeshField:
        return MeshField(self.part.rule, partial(self._alone, field.evaluate), field.is_vector)

    # From a user's functions to coefficients.

    def _for_part(self, f: object) -> object:
        """A field, which may be of another mesh, is needed only at the points of the rule."""
        if not isinstance(f, MeshField):
            return f
        samples = self.as_field(f).samples[self.own_cells]
        values = partial(np.asarray, samples.reshape(-1, *samples.shape[2:]))
        return MeshField(self.part.rule, _unsampled, f.is_vector, values)

    def as_vector(self, v: object) -> Array:
        own = on_each(self.part.as_vector, self._for_part(v))
        return own.astype(np.result_type(*from_all(own.dtype)), copy=False)

    def as_density(self, start: object) -> Array:
        if isinstance(start, MeshField) and start.space is self._density_sites:
            return start.values
        return self.from_load(self.start_load(start))

    def tested_by_densities(self, cells: Array, xi: Array, values: Array) -> Array:
        places = self._places[cells]
        is_own = places >= 0
        own = np.zeros(self.part.size, values.dtype)
        if is_own.any():
            xi = xi if xi.ndim == 2 else xi[is_own]
            own = self.part.tested_by_densities(places[is_own], xi, values[is_own])
        return self._layout.summed(own)

    def _load(self, own: Array) -> Array:
        """A user's function may be complex in only some of the cells."""
        return self._layout.summed(own.astype(np.result_type(*from_all(own.dtype)), copy=False))

    def weights(self, f: object, where: Sequence[Array]) -> Weights:
        densities = [self.own(p) for p in where]
        own = on_each(self.part.weights, self._for_part(f), densities)
        sizes = np.array([abs(own.moduli @ p) for p in densities])
        errors = reduced(np.where(sizes > 0, own.error, 0) * sizes)
        errors /= np.maximum(reduced(sizes), np.finfo(float).tiny)
        return Weights(self._load(own.load), self._load(own.moduli), float(errors.max()))

    def product_load(self, f: object, p: Array) -> Array:
        return self._load(on_each(self.part.product_load, self._for_part(f), self.own(p)))

    def product_mean(self, f: object, g: object, p: Array) -> complex:
        both = self._for_part(f), self._for_part(g)
        return sum(from_all(on_each(self.part.product_mean, *both, self.own(p))))

    def start_samples(self, start: Watched) -> tuple[Array, Array]:
        """Only the extremes of each rank."""
        x, values = on_each(self.part.start_samples, start)
        ends = [values.argmin(), values.argmax()]
        return np.concatenate(from_all(x[ends])), np.concatenate(from_all(values[ends]))

    def start_integrals(self, start: Watched) -> Array:
        return self._layout.summed(on_each(self.part.start_integrals, start))

    def start_masses(self, start: Watched) -> Array:
        return self.on_all_cells(on_each(self.part.start_masses, start))


class _Collected(partial[Array]):
    """The formula of a field that no rank has whole."""

    def __reduce__(self) -> NoReturn:
        raise InputError("a field that is shared among ranks cannot be copied; copy its result")


def _unsampled(cells: Cells, xi: Array) -> NoReturn:
    raise NotImplementedError("this field is known only at the points of its rule")
