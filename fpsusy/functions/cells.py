"""Functions that are tied to a mesh's cells: values by region, and the mesh's own data."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ..errors import InputError, unknown
from ..expressions.operations import Numbers
from ..linalg.arrays import Array
from ..mesh.data import MeshData
from ..mesh.geometry import barycentric, inverse, times
from ..mesh.mesh import Mesh
from .terms import Coordinates, Term

ON_A_FACE = 1e-7  # in cell widths: so little outside a cell, a point is in its closure
NEWTON_STEPS = 8  # from the centre of a row in a curved cell; convergence is quadratic
BEYOND = 0.5  # of a cell: a point is not followed farther outside it


def locate_rows(mesh: Mesh, x: Coordinates) -> tuple[Array, Array]:
    """The cell, (rows, n), and the reference coordinates, (rows, n, d), of each point.

    A row that lies in the closure of one cell is given to it, with the points on its faces.
    """
    points = np.stack(x, axis=-1).view(np.ndarray)
    if points.ndim == 2:
        points = points[:, None]
    cells = np.full(points.shape[:2], -1)
    xi = np.zeros(points.shape)
    if points.shape[1] > 1:
        homes, centres = mesh.search(points.mean(axis=1))
        rows = np.flatnonzero(homes >= 0)
        xi[rows], is_inside = _within(mesh, homes[rows], centres[rows], points[rows])
        cells[rows[is_inside]] = homes[rows[is_inside], None]
    lost = cells < 0
    if lost.any():
        cells[lost], xi[lost] = mesh.locate(points[lost], nearest=True)
    return cells, xi


def _within(mesh: Mesh, cells: Array, centres: Array, points: Array) -> tuple[Array, Array]:
    """The reference coordinates of each row in its cell, and whether they are all inside."""
    geometry = mesh.geometry
    xi = centres[:, None]
    for _ in range(NEWTON_STEPS):
        with np.errstate(all="ignore"):  # the chart may fold beyond the cell
            miss = points - geometry.position(cells, xi)
            step = times(inverse(geometry.jacobian(cells, xi)), miss)
        xi = np.nan_to_num(xi + step).clip(-BEYOND, 1 + BEYOND)
        is_inside = barycentric(xi).min(axis=(1, 2)) >= -ON_A_FACE
        if geometry.chart is None:
            return xi, is_inside
        is_settled = np.abs(step).max(axis=(1, 2)) < ON_A_FACE
        if is_settled.all():
            break
    return xi, is_inside & is_settled


def _points_last(values: Array, x: Coordinates) -> Array:
    """From (rows, n, *components) to (*components, *points)."""
    return np.moveaxis(values, (0, 1), (-2, -1)).reshape((*values.shape[2:], *x[0].shape))


class OnMesh(Term):
    """This is an array on a mesh: linear in each cell if given on points, else constant there.

    A scalar one is also a table, which an expression can use.
    """

    is_located = True

    def __init__(self, data: MeshData) -> None:
        self.data = data
        self.is_piecewise = not data.on_points
        self.is_flat = not data.on_points

    def values(self, x: Coordinates, t: float) -> Array:
        cells, xi = locate_rows(self.data.mesh, x)
        values = self.data.at(cells.ravel(), xi.reshape(-1, 1, len(x)))
        return _points_last(values.reshape((*cells.shape, *values.shape[2:])), x)

    def gradient(self, x: Coordinates, t: float) -> Array:
        mesh = self.data.mesh
        if self.is_flat:
            return np.zeros((*self.data.values.shape[1:], len(x), *x[0].shape))
        cells, xi = locate_rows(mesh, x)
        corners = self.data.values[mesh.cells[cells.ravel()]]
        rises = corners[:, 1:] - corners[:, :1]
        jacobians = mesh.geometry.jacobian(cells.ravel(), xi.reshape(-1, 1, len(x)))
        slopes = np.einsum("pj...,pji->p...i", rises, inverse(jacobians[:, 0]))
        return _points_last(slopes.reshape((*cells.shape, *slopes.shape[1:])), x)

    @property
    def dim(self) -> int:
        return self.data.mesh.dim

    @property
    def spacings(self) -> list[float]:
        return [np.inf] * self.dim  # the cells follow it already

    def interpolate(self, coordinates: Sequence[Numbers], along: int | None = None) -> Array:
        if self.data.values.ndim > 1:
            raise InputError("mesh data with several components cannot be used in an expression")
        x = np.broadcast_arrays(*map(np.atleast_1d, coordinates))
        values = self.values(x, 0) if along is None else self.gradient(x, 0)[along]
        return values.reshape(np.broadcast_shapes(*map(np.shape, coordinates)))

    def fault(self, point: Array) -> str:
        return "the mesh's data has a gap there"


class ByRegion(Term):
    """This is one term in each of some regions, which together are the whole mesh."""

    is_located = True
    is_piecewise = True
    is_flat = True  # its branches speak for themselves

    def __init__(self, name: str, terms: Mapping[object, Term], mesh: Mesh) -> None:
        self.name = name
        self.mesh = mesh
        self.branches = list(terms.values())
        self.choices = _choices(name, list(terms), mesh)

    def values(self, x: Coordinates, t: float) -> Array:
        return self._gather(x, lambda branch, part: branch.values(part, t))

    def gradient(self, x: Coordinates, t: float) -> Array:
        return self._gather(x, lambda branch, part: branch.gradient(part, t))

    def _gather(self, x: Coordinates, evaluate: Callable[[Term, Coordinates], Array]) -> Array:
        """Each branch is evaluated only in its own region, and on whole rows where it can be."""
        if type(x[0]) is not np.ndarray:  # these arrays report the comparisons made with them
            for branch in self.branches:
                evaluate(branch, x)
        choices = self.choices[locate_rows(self.mesh, x)[0]]
        rows = [np.asarray(axis).reshape(choices.shape) for axis in x]
        parts = []
        for number, branch in enumerate(self.branches):
            chosen = choices == number
            whole = chosen.all(axis=1)
            parts.append((whole, evaluate(branch, [axis[whole] for axis in rows])))
            single = chosen & ~whole[:, None]
            if single.any():
                values = evaluate(branch, [axis[single][:, None] for axis in rows])
                parts.append((single, values[..., 0]))
        components = {values.shape[: values.ndim - 3 + mask.ndim] for mask, values in parts}
        if len(components) != 1:
            raise InputError(f"{self.name} must have the same number of entries in each region")
        shape = components.pop()
        kind = np.result_type(*(values for _, values in parts))
        gathered = np.empty((*shape, *choices.shape), kind)
        for mask, values in parts:
            gathered[(*[slice(None)] * len(shape), mask)] = values
        return gathered.reshape((*shape, *x[0].shape))


def known_name(kind: str, name: object, valid: Iterable[str]) -> str:
    """The valid name that is meant, in whatever case it was typed."""
    names = list(valid)
    alike = [known for known in names if known.lower() == str(name).lower()]
    if str(name) in alike:
        return str(name)
    if len(alike) != 1:
        raise unknown(kind, name, names)
    return alike[0]


def _choices(name: str, keys: list[object], mesh: Mesh) -> Array:
    """For each cell, the place of its region among the keys."""
    choices = np.full(len(mesh.cells), -1)
    for number, key in enumerate(keys):
        try:
            cells = mesh.regions[known_name("region", key, mesh.regions)]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        earlier = choices[cells].max(initial=-1)
        if earlier >= 0:
            raise InputError(
                f"{name} is given twice where the regions {keys[earlier]!r} and {key!r} overlap; "
                "use regions that do not"
            )
        choices[cells] = number
    if (choices < 0).any():
        missing = [region for region, cells in mesh.regions.items() if (choices[cells] < 0).any()]
        place = "the cells that are in no region"
        if missing:
            place = "the region " + ", ".join(map(repr, missing))
        raise InputError(
            f"{name} is missing in {place}, near {mesh.show_cell(int(choices.argmin()))}; "
            "give a value for every part of the mesh"
        )
    return choices


def indicator(mesh: Mesh, region: str) -> MeshData:
    """One in the region's cells, and zero in the others."""
    values = np.zeros(len(mesh.cells))
    values[mesh.regions[region]] = 1
    return MeshData(mesh, values, on_points=False)
