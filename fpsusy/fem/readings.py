"""The numbers that are read from a field on a mesh, each as a goal of the field's answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.goals import ROUND_OFF, Goal, Pair, Reading, mean_reading
from ..core.solution import Solution
from ..core.steady_solution import flux_goal
from ..errors import InputError, unknown
from ..expressions.surface import level_of, region_of
from ..linalg.arrays import Array
from ..mesh.geometry import barycentric, reference_corners
from ..mesh.locate import ON_THE_WALL
from ..mesh.mesh import Mesh
from . import winding
from .integrals.curves import Curve, curve_points
from .integrals.points import Points
from .integrals.surfaces import surface_points, wall_points

if TYPE_CHECKING:
    from .field import MeshField

NEAR = 0.1  # of the way to a corner: about a quarter of a wave of the error
FEW_POINTS = 100  # among more, not all agree by chance
QUADRATURE = {1: 1e-10, 2: 1e-9, 3: 1e-7}  # along curves and surfaces, if no tolerance says less
LOOSER = 100  # times that will do where a tolerance says what is needed
QUADRATURE_SHARE = 0.05  # of the tolerance: the rest is left to the discretisation
TAIL_SHARE = 0.1  # of the tolerance: a smaller value beyond the cut of a box may be given as zero


def _read(
    field: "MeshField",
    name: str,
    read: Callable[["MeshField"], Reading],
    points: Array | None = None,
    is_trace: bool = False,
) -> Array:
    """Check the reading against the field as each other solution of the answer gives it."""
    lineage = field.lineage
    if lineage is None:
        return read(field).values
    like = lineage.answer.solution

    def in_solution(solution: Solution) -> Reading:
        reading = read(field if solution is like else lineage.in_solution(solution))  # type: ignore[arg-type]
        blamed = reading.blamed if points is None else solution.doubtful(points)
        error = reading.error + solution.field_error(lineage.name)
        return replace(reading, error=error, blamed=blamed)

    def pairs(solution: Solution, entry: int) -> list[Pair]:
        components = field.mesh.dim if field.is_vector else 1
        place = None if points is None else points[entry // components][None]
        return solution.field_pairs(lineage.name, lineage.index, place, like)

    return lineage.answer.read(Goal(name, in_solution, pairs, points, is_trace=is_trace))


def _is_checked(field: "MeshField") -> bool:
    """The cut of an unbounded box is checked even at a fixed order."""
    if field.lineage is None:
        return False
    return field.lineage.answer.is_watching or bool(field.mesh.unbounded.any())


def _hides_the_tail(field: "MeshField", points: Array, is_beyond: Array) -> bool:
    """Whether the values on the cut are so small beside the others that zero will do beyond it."""
    assert field.lineage is not None
    values = np.abs(field.unchecked(field.within_cut(points)))
    allowed = TAIL_SHARE * (field.lineage.answer.tolerance or QUADRATURE[3])
    return bool(values[is_beyond].max() < allowed * values[~is_beyond].max(initial=0))


@dataclass(frozen=True, eq=False)
class _AtPoints(Reading):
    """At one point two orders can agree by chance, so they are compared `near` it too."""

    near: Array | None = None  # (corners, values)
    mesh: object = None

    def distance(self, other: Reading) -> Array:
        distances = super().distance(other)
        if self.near is None or not (isinstance(other, _AtPoints) and other.mesh is self.mesh):
            return distances
        with np.errstate(all="ignore"):  # a time may be infinite, and a probability zero
            shrunk = np.minimum(self.scale / np.abs(self.near), 1)  # where the field is larger
            gaps = np.abs(self.near - other.near) * shrunk
        return np.maximum(distances, gaps.max(axis=0, initial=0, where=np.isfinite(gaps)))


class _Places:
    """These are points in the cells of a mesh, which all orders share. If they are few, each has
    companions a little way towards each corner.
    """

    def __init__(self, mesh: Mesh, points: Array) -> None:
        self.cells, xi = mesh.locate(points)
        self.is_on_facet = barycentric(xi).min(axis=1) < ON_THE_WALL
        corners = reference_corners(mesh.dim) if len(xi) <= FEW_POINTS else ()
        self._copies = len(corners) + 1
        self._cells = np.tile(self.cells, self._copies)
        self._xi = np.vstack([xi, *(xi + NEAR * (corner - xi) for corner in corners)])

    def values(self, field: "MeshField") -> tuple[Array, Array | None]:
        """At the points, and at their companions."""
        values = field.at(self._cells, self._xi).reshape(self._copies, -1)
        return values[0], values[1:] if self._copies > 1 else None

    def may_vanish(self, field: "MeshField") -> Array:
        """Their cells. A positive field vanishes only on a facet where it is held at zero."""
        if not field.is_positive:
            return self.cells
        cells = self.cells[self.is_on_facet]
        dofs = getattr(field.space, "dofs", None) if len(cells) else None
        return cells[:0] if dofs is None else cells[(field.values[dofs[cells]] == 0).any(axis=1)]


def values_at(field: "MeshField", points: Array) -> Array:
    """Flattened. All are relative to the largest."""
    located: dict[Mesh, _Places] = {}

    def read(field: "MeshField") -> Reading:
        if field.mesh not in located:
            located[field.mesh] = _Places(field.mesh, points)
        values, near = located[field.mesh].values(field)
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        cells = located[field.mesh].may_vanish(field)
        terms = field.sizes(np.unique(cells)).max() if len(cells) else None
        return _AtPoints(values, largest, terms, near=near, mesh=field.mesh)

    if not len(points):
        return np.empty(0)
    if not _is_checked(field):
        return field.unchecked(points)
    is_beyond = (field.within_cut(points) != points).any(axis=1)
    if field.fades and is_beyond.any() and _hides_the_tail(field, points, is_beyond):
        components = field.mesh.dim if field.is_vector else 1
        values = np.zeros((len(points), components), field.values.dtype)
        values[~is_beyond] = values_at(field, points[~is_beyond]).reshape(-1, values.shape[1])
        return values.ravel()
    return _read(field, "a value at a point", read, points)


def integral(field: "MeshField") -> Array:
    def read(field: "MeshField") -> Reading:
        total = np.atleast_1d(field.total())
        modulus = abs(field).total()
        terms = modulus if field.is_positive else field.mesh.cell_volumes @ field.sizes()
        return replace(mean_reading(total, modulus, 0.0), terms=terms)

    if winding.winds(field):
        return winding.integrals(field, np.eye(field.mesh.dim), "the integral")
    if not _is_checked(field):
        return field.total()
    return _read(field, "the integral", read)


def norm(field: "MeshField") -> float:
    """Its square is checked, in which the error of a part that vanishes is of second order."""

    def read(field: "MeshField") -> Reading:
        square = abs(field.product(field))
        return Reading(np.array([square]), square, field.mesh.cell_volumes @ field.sizes() ** 2)

    return float(np.sqrt(_read(field, "the norm", read)[0]))


def _along(field: "MeshField", name: str, place: Callable[["MeshField", float], Points]) -> complex:
    """The integral over a curve or a surface, on points that serve all solutions on one mesh."""
    tolerance = field.lineage.answer.tolerance if field.lineage else None
    accuracy = QUADRATURE[field.mesh.dim]
    if tolerance:
        accuracy = min(QUADRATURE_SHARE * tolerance, LOOSER * accuracy)
    placed: dict[int, tuple[object, Points]] = {}

    def read(field: "MeshField") -> Reading:
        if id(field.mesh) not in placed:
            placed[id(field.mesh)] = field.mesh, place(field, accuracy)
        points = placed[id(field.mesh)][1]
        sizes = field.sizes()
        terms = sum(float(sizes[group.cells] @ group.weights.sum(axis=1)) for group in points)
        total = np.atleast_1d(points.integrate(field.evaluate))
        reading = mean_reading(total, np.array([points.modulus]), points.error)
        is_noise = points.modulus <= ROUND_OFF * terms
        return replace(reading, terms=terms, error=ROUND_OFF if is_noise else reading.error)

    return _read(field, name, read, is_trace=True)[0].item()


def circulation(field: "MeshField", curve: Curve) -> complex:
    def place(field: "MeshField", accuracy: float) -> Points:
        return curve_points(field.mesh, curve, field.evaluate, accuracy)

    return _along(field, "the circulation", place)


def flux(field: "MeshField", through: str, where: object) -> complex:
    mesh = field.mesh
    if not isinstance(through, str):
        raise InputError(
            f'a flux is through a boundary or a surface such as "z = 0", not {through!r}'
        )
    if through not in mesh.boundaries and "=" not in through:
        raise unknown("boundary", through, mesh.boundaries)
    parameters = field.lineage.parameters if field.lineage else {}
    region = None if where is None else region_of(where, mesh.points, parameters)
    if region is None and through in mesh.boundaries and winding.is_steady_current(field):
        # From the balance of probability, which is right even where a rim makes j infinite.
        assert field.lineage is not None
        return field.lineage.answer.read(flux_goal(through)).item()
    if region is None and through not in mesh.boundaries and winding.winds(field):
        normal = winding.across(mesh, level_of(through, mesh.dim, parameters))
        if normal is not None:
            return winding.integrals(field, normal[None], "the flux").item()

    def place(field: "MeshField", accuracy: float) -> Points:
        if through in mesh.boundaries:
            facets = field.mesh.boundaries[through]
            return wall_points(field.mesh, facets, region, field.evaluate, accuracy)
        level = level_of(through, mesh.dim, parameters)
        return surface_points(field.mesh, level, region, field.evaluate, accuracy)

    return _along(field, "the flux", place)
