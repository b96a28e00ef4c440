"""A user's scalar, vector or tensor function of position and time, however it was given."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..errors import InputError, show_point
from ..expressions.expression import Parameters
from ..expressions.features import smooth_spots
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..values.value import Value
from .given import Given, as_term, copied
from .interfaces import Interfaces, find_interfaces
from .probes import SAMPLE_TIME, far_probes, probes
from .terms import Coordinates, Formula, Term

EXPLAINED = 10  # points without a value, at which a table is asked for the reason
POINTWISE = 1e-6  # relative: a value may depend on its neighbours in a call by round-off only
POINTWISE_PROBES = 24  # more than any function has components
TABLE_PROBES = 200  # between the vertices, where a table may have a gap
FAR_PROBES = 4  # for each length of an unbounded domain
SPOT_HALVINGS = 32  # of the domain: what is narrower than 2e-10 of it is taken for a pole
INSIDE = 0.25  # each reference coordinate of a point that lies inside a cell in any dimension


class Function(Value, tag="function"):
    """A function on a mesh's domain, which `name` stands for in messages.

    `given` is a number, an expression, a Python function, a `Grid`, an entry of `mesh.data` or a
    field; or a list of those, or a mapping from region names to those. Points are (..., d).
    Where they are (rows, n, d), a row that lies in one cell takes that cell's side of a jump.

    >>> import numpy as np
    >>> import fpsusy as fp
    >>> from fpsusy.functions.function import Function
    >>> force = Function("the force", ["-k*x", "t"], fp.box([0, 0], [1, 1]), {"k": 2.0})
    >>> force.at_time(3)(np.array([[0.5, 0.5]])).tolist()
    [[-1.0, 3.0]]
    """

    def __init__(self, name: str, given: Given, mesh: Mesh, parameters: Parameters) -> None:
        self.name = name
        self.given = copied(name, given)
        self.mesh = mesh
        self.parameters = dict(parameters)
        self.time: float | None = None
        inside = mesh.geometry.position(np.zeros(1, int), np.full((1, mesh.dim), INSIDE))
        self.shape: tuple[int, ...] = self.at_time(SAMPLE_TIME).unchecked(inside).shape[2:]
        if not self.is_data:
            self._require_pointwise()
        self.at_time(0)._require_tables()

    def _require_pointwise(self) -> None:
        """A function such as `lambda x: x[0]` takes x for the point, and would seem constant."""
        points = probes(self.mesh, POINTWISE_PROBES)
        now = self.at_time(SAMPLE_TIME)
        with np.errstate(all="ignore"):
            forward = np.nan_to_num(now.unchecked(points))
            backward = np.nan_to_num(now.unchecked(points[::-1]))[::-1]
            differs = np.abs(forward - backward).max() > POINTWISE * np.abs(forward).max()
        if differs:
            raise InputError(
                f"{self.name} must give each point its own value, the same at every call: its "
                f"arguments {', '.join('xyz'[: self.mesh.dim])} are each an array of many points"
            )

    def _require_tables(self) -> None:
        """Tables must cover the domain. Later values are checked too, for small gaps."""
        if not any(formula.has_tables for formula in self.formulas):
            return
        far = far_probes(self.mesh, FAR_PROBES)
        points = np.vstack([self.mesh.points, probes(self.mesh, TABLE_PROBES), *far])
        self._explain_gaps(points, self.unchecked(points))

    def _explain_gaps(self, points: Array, values: Array) -> None:
        gaps = np.argwhere(np.isnan(values))[:, : points.ndim - 1]
        for place in gaps[:: len(gaps) // EXPLAINED + 1]:
            for formula in self.formulas:
                fault = formula.table_fault(points[tuple(place)], self._now)
                if fault:
                    raise InputError(f"{self.name}: {fault}")

    def _checked(self, name: str, values: Array, points: Array) -> Array:
        if not np.isfinite(values).all():
            self._explain_gaps(points, values)
            require_finite(name, values, points)
        return values

    @cached_property
    def term(self) -> Term:
        return as_term(self.name, self.given, self.mesh, self.parameters)

    @cached_property
    def terms(self) -> list[Term]:
        return self.term.walk()

    @property
    def formulas(self) -> list[Formula]:
        return [term for term in self.terms if isinstance(term, Formula)]

    @property
    def is_data(self) -> bool:
        """Whether it holds no Python function, and so can be saved."""
        return all(term.is_data for term in self.terms)

    @property
    def is_exact(self) -> bool:
        """Whether its gradient needs no differences."""
        return all(term.is_exact for term in self.terms)

    @property
    def is_smooth(self) -> bool:
        """Whether it surely has no jump inside a cell."""
        return all(term.is_smooth for term in self.terms)

    @property
    def is_piecewise(self) -> bool:
        """Whether it may jump between the mesh's cells, being given by region or by cell."""
        return any(term.is_piecewise for term in self.terms)

    @property
    def is_located(self) -> bool:
        """Whether it is tied to the mesh's cells, through regions or mesh data."""
        return any(term.is_located for term in self.terms)

    @property
    def is_flat(self) -> bool:
        """Whether its gradient is surely zero inside each cell."""
        return all(term.is_flat for term in self.terms)

    @property
    def is_uniform(self) -> bool:
        """Whether it is surely the same everywhere, at any one time."""
        return all(term.is_uniform for term in self.terms)

    @property
    def depends_on_time(self) -> bool:
        return self.time is None and self._holds_time

    @cached_property
    def _holds_time(self) -> bool:
        return any(term.depends_on_time for term in self.terms)

    @property
    def is_constant(self) -> bool:
        """Whether it is surely the same everywhere and always."""
        return self.is_uniform and not self.depends_on_time

    @property
    def is_zero(self) -> bool:
        """Whether it is surely zero everywhere and always."""
        return self.is_constant and not self.unchecked(self.mesh.points[:1]).any()

    @cached_property
    def interfaces(self) -> Interfaces | None:
        """Levels that are zero where it jumps or has a kink inside the mesh's cells; or None."""
        return interfaces_of([self])

    def spots(self, box: Array) -> Array:
        """Boxes, (n, 2, d), within this one, in which a formula changes over a short distance."""
        boxes = [
            smooth_spots(formula.expression.program, box, self.time or 0.0, SPOT_HALVINGS)
            for formula in self.formulas
            if not formula.has_tables
        ]
        return np.concatenate([np.empty((0, *box.shape)), *boxes])

    @property
    def is_rough(self) -> bool:
        """Whether it has jumps, kinks or spots, which a fixed rule could miss."""
        if self.is_uniform:
            return False
        return self.interfaces is not None or len(self.spots(self.mesh.vertex_bounds)) > 0

    def at_time(self, t: float) -> "Function":
        """The function as it is at the time t, for all times."""
        if not self.depends_on_time:
            return self
        frozen = object.__new__(Function)
        frozen.__dict__.update(self.__getstate__(), term=self.term, terms=self.terms)
        frozen.time = float(t)
        return frozen

    @property
    def _now(self) -> float:
        if self.depends_on_time:
            raise InputError(
                f"{self.name} depends on the time t, which has no value in this question; "
                "evolve, periodic_state and survival follow coefficients that change in time"
            )
        return self.time or 0.0

    def call(self, *coordinates: Array) -> Array:
        """(*shape, n), from flat coordinates."""
        return self.term.values(coordinates, self._now)

    def _evaluate(self, method: Callable[[Coordinates, float], Array], points: Array) -> Array:
        """Terms want the coordinates and the components first, and the points last, in rows."""
        *leading, dim = points.shape
        row = leading[-1] if len(leading) > 1 and points.size else 1
        x = np.array(points.transpose(-1, *range(len(leading))), float, order="C")
        values = method(list(x.reshape(dim, -1, row)), self._now)
        if not values.flags.writeable:
            values = values.copy()
        components = values.shape[:-2]
        points_first = values.transpose(-2, -1, *range(len(components)))
        return points_first.reshape((*leading, *components))

    def unchecked(self, points: Array) -> Array:
        """(..., *shape), finite or not."""
        return self._evaluate(self.term.values, points)

    def __call__(self, points: Array) -> Array:
        """(..., *shape)"""
        return self._checked(self.name, self.unchecked(points), points)

    def unchecked_gradient(self, points: Array) -> Array:
        """(..., *shape, d), finite or not."""
        return self._evaluate(self.term.gradient, points)

    def gradient(self, points: Array) -> Array:
        """(..., *shape, d): by differences for Python functions and fields, else exact."""
        slopes = self.unchecked_gradient(points)
        return self._checked(f"the gradient of {self.name}", slopes, points)

    def __repr__(self) -> str:
        return f"Function({self.name}: {self.given!r:.60})"


def interfaces_of(functions: Sequence[Function]) -> Interfaces | None:
    """The levels of all these functions, each once. Those that move in time are left out."""
    terms = [(term, function.time) for function in functions for term in function.terms]
    return find_interfaces(terms, functions[0].mesh)


def require_finite(name: str, values: Array, points: Array) -> Array:
    """The values, unless one is not finite; then the error names its point."""
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0][: points.ndim - 1]
        raise InputError(f"{name} is not finite at {show_point(points[tuple(where)])}")
    return values


def vector_function(name: str, given: Given, mesh: Mesh, parameters: Parameters) -> Function:
    """A function with d components. In one dimension a scalar will do."""
    function = Function(name, given, mesh, parameters)
    if mesh.dim == 1 and function.shape == ():
        return Function(name, [given], mesh, parameters)
    if function.shape != (mesh.dim,):
        raise InputError(
            f"{name} needs {mesh.dim} components in this {mesh.dim}D domain, but has "
            f"{' × '.join(map(str, function.shape)) or 1}"
        )
    return function


def scalar_function(name: str, given: Given, mesh: Mesh, parameters: Parameters) -> Function:
    """A function with one value at each point."""
    function = Function(name, given, mesh, parameters)
    if function.shape:
        raise InputError(f"{name} must be a scalar, but has {np.prod(function.shape)} components")
    return function
