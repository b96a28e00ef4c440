"""Fields on a mesh whose cells are shared among MPI ranks, to and from coefficients.

A scalar is a whole vector of coefficients, on every rank. A vector has values at the quadrature
points of the rank's own cells only. Every rank makes the same calls.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from copy import copy
from functools import partial
from typing import NoReturn

import numpy as np

from ..core.operators import Weights
from ..errors import InputError
from ..fem.field import MeshField, Sites
from ..fem.rule import CellFunction, Rule
from ..fem.space import Lagrange
from ..linalg.arrays import Array
from ..mesh.geometry import Cells
from ..parallel.matrices import reduced
from ..parallel.ranks import from_all, on_each
from ..values.value import cached
from . import floor
from .discretisation import Physics, discretise, gauge_degree
from .gauge import Gauge
from .gauged import GaugedOperators
from .given import Watched
from .part import PartGauge, PartOperators, share_of

_is_alone = ContextVar("is_alone", default=False)  # a rank is reading its own cells by itself


class SharedFields(GaugedOperators):
    """Each rank discretises its own cells, as its `part`, and evaluates fields only there."""

    def __init__(
        self, gauge: Gauge, order: int, surplus: int, accuracy: float, physics: Physics
    ) -> None:
        self.gauge = gauge
        self._choices = order, surplus, "iterative", accuracy, physics
        share = share_of(gauge.mesh, tuple(gauge.model.walls))
        self.share = share
        own = PartGauge(gauge, share, gauge_degree(gauge, order, accuracy))
        data = on_each(discretise, own, *self._choices)
        whole = Lagrange(gauge.mesh, order)  # not kept, as only fields need it
        self._part = PartOperators(data, share.cells, whole.dofs[share.cells], whole.size)
        self.layout = self._part.layout

    @property
    def data(self) -> NoReturn:  # type: ignore[override]
        raise NotImplementedError("no rank holds the discretisation of the whole mesh")

    def __reduce__(self) -> tuple[type[GaugedOperators], tuple[object]]:
        """A copy lives on one process."""
        if not self.gauge.model.is_unchanged():
            raise InputError("this result cannot be copied: a function of its model has changed")
        return GaugedOperators, (discretise(self.gauge, *self._choices),)

    def release(self) -> None:
        super().release()
        self.part.release()

    mesh = property(lambda self: self.gauge.mesh)
    order = property(lambda self: self._choices[0])
    part = property(lambda self: self._part)
    size = property(lambda self: self.layout.size)
    own_cells = property(lambda self: self.share.cells)

    @cached
    def rule(self) -> Rule:
        return Rule(self.mesh, self.part.rule.degree, self.part.rule.domain)

    def own(self, x: Array) -> Array:
        return x[self.layout.local]

    def on_all_cells(self, values: Array) -> Array:
        whole = np.zeros((len(self.mesh.cells), *values.shape[1:]), values.dtype)
        whole[self.own_cells] = values
        return reduced(whole, "LOR" if values.dtype == bool else "SUM")

    def whole_vector(self, v: Array) -> Array:
        return self.on_all_cells(v.reshape(len(self.own_cells), -1)).ravel()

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

    def is_under_floor(self, cells: Array, xi: Array) -> Array:
        return self._collected(partial(floor.is_under, self.part), cells, xi) > 0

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
        return self.layout.summed(own)

    def _load(self, own: Array) -> Array:
        """A user's function may be complex in only some of the cells."""
        return self.layout.summed(own.astype(np.result_type(*from_all(own.dtype)), copy=False))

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
        return self.layout.summed(on_each(self.part.start_integrals, start))

    def start_masses(self, start: Watched) -> Array:
        return self.on_all_cells(on_each(self.part.start_masses, start))


class _Collected(partial[Array]):
    """The formula of a field that no rank has whole."""

    def __reduce__(self) -> NoReturn:
        raise InputError("a field that is shared among ranks cannot be copied; copy its result")


def _unsampled(cells: Cells, xi: Array) -> NoReturn:
    raise NotImplementedError("this field is known only at the points of its rule")
