"""A user's observables, vector fields and starts on a domain, as the operators take them."""

import hashlib
import numbers
from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from ..core.arguments import Arguments
from ..core.field import Field
from ..errors import InputError
from ..fem.field import MeshField
from ..fem.integrals.points import Samples
from ..functions.function import Function, require_finite, scalar_function, vector_function
from ..linalg.arrays import Array, frozen
from ..mesh.geometry import quadrature
from ..mesh.mesh import Mesh
from ..values.value import Value, cached

FINER = 0.01  # a variance is seldom smaller than this, beside the square of the mean
OFFSET = 3.0  # times its spread: a larger constant in an observable costs a variance digits
WATCHED_CELLS = 100  # in which a Python function is watched for changes


class _Lowered(Function):
    """It is a function less a constant, with the same jumps and spots."""

    def __init__(self, function: Function, constant: float) -> None:
        self.__dict__.update(function.__dict__)
        self.constant = constant

    def unchecked(self, points: Array) -> Array:
        return super().unchecked(points) - self.constant


class Watched(Value, tag="given function"):
    """A function of position, with what it gave when the user passed it."""

    share = 1.0  # of the usual error that its quadrature may leave

    def __init__(self, function: Function) -> None:
        self.function = function
        self.first_values = None if function.is_data else self._fingerprint()

    @property
    def is_data(self) -> bool:
        return self.function.is_data

    def _fingerprint(self) -> str:
        mesh = self.function.mesh
        cells = np.linspace(0, len(mesh.cells) - 1, min(WATCHED_CELLS, len(mesh.cells))).astype(int)
        points = mesh.geometry.position(cells, quadrature(mesh.dim, 5)[0])
        return hashlib.sha256(self.function.unchecked(points).tobytes()).hexdigest()

    def is_unchanged(self) -> bool:
        return self.is_data or self._fingerprint() == self.first_values

    @cached
    def rules(self) -> dict[Mesh, Samples]:
        """On the quadrature that was fitted to it on the last mesh, which all orders share."""
        return {}

    @cached
    def finer(self) -> Self:
        """The same function, for integrals whose terms cancel."""
        twin = copy(self)
        twin.share = FINER
        return twin

    @cached
    def centred(self) -> dict[Mesh, Self]:
        """Less its usual value on the last mesh, which all orders share."""
        return {}

    def less_usual(self, points: Array, weights: Array) -> Self:
        """Less its median at these points, if it varies little beside that."""
        with np.errstate(all="ignore"):
            values = np.nan_to_num(1.0 * self.function.unchecked(points).real, posinf=0, neginf=0)
        rising = values.argsort()
        below = np.cumsum(weights[rising])
        median = values[rising[np.searchsorted(below, below[-1] / 2)]]
        spread = weights @ np.abs(values - median) / below[-1]
        if not 0 < OFFSET * spread < abs(median):
            return self
        twin = copy(self)
        twin.function = _Lowered(self.function, float(median))
        return twin

    @cached
    def sought(self) -> set[bool]:
        """Empty until its support has been looked for beyond the cut of an unbounded box."""
        return set()


class BeyondCutError(InputError):
    """An observable vanishes on a whole cut, so no comparison of cuts can see what it misses."""

    def __init__(self, observable: Watched) -> None:
        super().__init__(f"{observable.function.name} lies beyond the cut of the unbounded box")
        self.observable = observable


class DomainArguments(Arguments, tag="arguments on a domain"):
    """Reads functions against a mesh and the values of the parameters."""

    def __init__(self, mesh: Mesh, values: Mapping[str, object]) -> None:
        self.mesh = mesh
        self.values = dict(values)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def parameters(self) -> Mapping[str, object]:
        return self.values

    def _read(self, name: str, given: object, is_vector: bool) -> Watched | MeshField:
        if not isinstance(given, Field):
            make = vector_function if is_vector else scalar_function
            function = make(name, given, self.mesh, self.values)
            if function.depends_on_time:
                raise InputError(f"{name} cannot depend on the time t")
            return Watched(function)
        if not isinstance(given, MeshField) or given.is_vector != is_vector:
            kind = f"vector field with {self.mesh.dim} components" if is_vector else "scalar field"
            raise InputError(f"{name} must be a {kind} on this mesh, not {given!r}")
        given.require_domain(self.mesh)
        if not np.isfinite(given.values).all():
            require_finite(name, given.values, given.points)
        return given

    def scalar(self, f: object) -> Watched | MeshField:
        return self._read("the observable", f, False)

    def vector(self, v: object) -> Watched | MeshField:
        return self._read("the vector field", v, True)

    def start(self, start: object) -> Watched | MeshField | Array:
        """A point comes back as an array (1, d)."""
        is_number = isinstance(start, numbers.Real) and self.mesh.dim == 1
        if not (is_number or isinstance(start, list | tuple | np.ndarray)):
            return self._read("the start", start, False)
        point = self.mesh.as_points(start)
        if len(point) != 1:
            raise InputError(f"the start must be one point, with {self.mesh.dim} coordinate(s)")
        if not self.mesh.contains(point)[0]:
            self.mesh.locate(point)
        return frozen(point)
