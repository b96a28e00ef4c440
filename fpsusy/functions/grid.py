"""A table of values on a rectangular grid, as a smooth function."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, show_point
from ..expressions.operations import Numbers
from ..linalg.arrays import Array, finite_array, frozen
from ..memory import require_memory
from ..mesh import shapes
from ..mesh.mesh import Mesh
from ..mesh.periodic import periodic_axes
from ..values.value import Value
from .splines import filled, spline

OVERHANG = 1e-5  # of an axis: a table whose ends were typed to six digits still reaches the wall
REPEATED = 1e-6  # of the range of the values: two ends that differ by less may be one node
ON_A_NODE = 1e-9  # of a spacing: a point so near to a node needs no value beyond it
COPIES = 5  # of the values that are alive while the spline is made


class Grid(Value, tag="grid"):
    """A grid is a table with a smooth interpolant: a quintic spline, if an axis has six nodes.

    `axes` lists the nodes along each of 1 to 3 axes, evenly spaced or not. `values[i, j, k]`
    belongs to `(axes[0][i], axes[1][j], axes[2][k])`; further axes hold the components of a vector
    or tensor. NaN or infinity marks a gap, which is refused only if a value next to it is needed.

    `periodic` lists the axes that wrap round, by name or number. Such an axis closes one spacing
    after its last node, unless that node repeats the first.

    >>> import numpy as np
    >>> from fpsusy.functions.grid import Grid
    >>> x = np.linspace(0, 2, 9)
    >>> round(float(Grid([x], x**3)(0.6)), 12)
    0.216
    """

    PUBLIC = "axes bounds box dim gradient periodic values"

    def __init__(self, axes: ArrayLike, values: ArrayLike, *, periodic: object = ()) -> None:
        lines = _checked_axes(axes)
        table = _checked_values(values, lines)
        self.periods = np.zeros(len(lines))
        for axis, wraps in enumerate(periodic_axes(periodic, len(lines))):
            if lines[axis][0] > lines[axis][-1]:
                lines[axis] = lines[axis][::-1]
                table = np.flip(table, axis)
            line = lines[axis]
            if wraps and _repeats_its_start(np.moveaxis(table, axis, 0)):
                self.periods[axis] = np.ptp(line)
                lines[axis] = line[:-1]
                table = np.delete(table, -1, axis)
            elif wraps:
                self.periods[axis] = np.ptp(line) + np.diff(line)[[0, -1]].mean()
        self.nodes = tuple(frozen(line) for line in lines)
        self.table = frozen(table)

    @property
    def axes(self) -> tuple[Array, ...]:
        """The rising nodes along each axis."""
        return self.nodes

    @property
    def values(self) -> Array:
        """The table, read-only."""
        return self.table

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.nodes)

    @property
    def spacings(self) -> list[float]:
        return [float(np.diff(line).min()) for line in self.nodes]

    @property
    def periodic(self) -> tuple[str, ...]:
        """The names of the periodic axes."""
        return tuple("xyz"[axis] for axis in np.flatnonzero(self.periods))

    @property
    def bounds(self) -> Array:
        """The lower and upper corner of the table's domain, (2, d)."""
        first, last = np.transpose([line[[0, -1]] for line in self.nodes])
        return np.array([first, np.where(self.periods, first + self.periods, last)])

    def box(self, *, cells: int | Sequence[int] | None = None, size: float | None = None) -> Mesh:
        """The table's domain as a mesh, periodic where it is. `cells` and `size` are `box`'s.

        >>> Grid([[0, 1, 3]], [0, 1, 9]).box().volume
        3.0
        """
        lower, upper = self.bounds
        return shapes.box(lower, upper, cells=cells, size=size, periodic=self.periodic)

    @cached_property
    def components(self) -> list["Grid"]:
        """A grid for each entry along the first axis of components; none for a scalar."""
        if self.table.ndim == self.dim:
            return []
        parts = []
        for table in np.moveaxis(self.table, self.dim, 0):
            part = object.__new__(Grid)
            part.__setstate__({**self.__getstate__(), "table": table})
            parts.append(part)
        return parts

    @cached_property
    def _spline(self) -> Callable[..., Array]:
        require_memory(COPIES * self.table.nbytes, "the spline of a table", "use a coarser table")
        return spline(self.nodes, self.periods, filled(self.table))

    @cached_property
    def _gaps(self) -> Array | None:
        gaps = ~np.isfinite(self.table)
        return gaps if gaps.any() else None

    def interpolate(self, coordinates: Sequence[Numbers], along: int | None = None) -> Array:
        """The values, or their derivative along one axis; NaN where the table has none."""
        if self.components:
            raise InputError("a Grid with several components cannot be used in an expression")
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).view(np.ndarray)
        flat = self._wrapped(points.reshape(-1, self.dim))
        known = self._covers(flat)
        known[known] = ~self._needs_a_gap(flat[known])
        orders = np.zeros(self.dim, np.intc)
        if along is not None:
            orders[along] = 1
        values = np.full(len(flat), np.nan)
        if known.any():
            values[known] = self._spline(flat[known], nu=orders)
        return values.reshape(points.shape[:-1])

    def _wrapped(self, points: Array) -> Array:
        points = points.astype(float)
        for axis in np.flatnonzero(self.periods):
            first = self.nodes[axis][0]
            points[:, axis] = first + (points[:, axis] - first) % self.periods[axis]
        return points

    def _covers(self, points: Array) -> Array:
        lower, upper = self.bounds
        margin = OVERHANG * (upper - lower)
        return ((lower - margin <= points) & (points <= upper + margin)).all(axis=1)

    def _needs_a_gap(self, points: Array) -> Array:
        """Whether a corner of the table's cell round each point is a gap."""
        needs = np.zeros(len(points), bool)
        if self._gaps is None:
            return needs
        sides = []
        for x, line, period in zip(points.T, self.nodes, self.periods, strict=True):
            closed = np.append(line, line[0] + period) if period else line
            place = np.interp(x, closed, np.arange(len(closed)))
            ends = np.array([np.floor(place + ON_A_NODE), np.ceil(place - ON_A_NODE)])
            sides.append(ends.astype(int) % len(line))
        for corner in product(*sides):
            needs |= self._gaps[corner]
        return needs

    def fault(self, point: Array) -> str:
        """Why there is no value at this point."""
        if self._covers(self._wrapped(point[None]))[0]:
            return f"the table has a gap next to {show_point(point)}; fill it, or leave that out"
        lower, upper = map(show_point, self.bounds)
        return (
            f"the table reaches from {lower} to {upper}, and does not cover {show_point(point)}; "
            "use a domain inside it, such as grid.box()"
        )

    def __call__(self, points: ArrayLike) -> Array:
        """The values at points (n, d), as (n, *components); or at one point."""
        return self._at(points, None)

    def gradient(self, points: ArrayLike) -> Array:
        """The exact gradient of the spline at `points` (n, d), as (n, *components, d).

        >>> Grid([[0, 1, 3]], [0, 1, 9]).gradient([[2]]).round(9).tolist()
        [[4.0]]
        """
        return np.stack([self._at(points, axis) for axis in range(self.dim)], axis=-1)

    def _at(self, points: ArrayLike, along: int | None) -> Array:
        x = finite_array("the points", points)
        if self.dim == 1 and (x.ndim < 2 or x.shape[-1] != 1):
            x = x[..., None]
        if x.shape[-1:] != (self.dim,):
            raise InputError(f"points must have shape (n, {self.dim}), not {x.shape}")
        if self.components:
            return np.stack([part._at(points, along) for part in self.components], axis=x.ndim - 1)
        values = self.interpolate(list(np.moveaxis(x, -1, 0)), along)
        if np.isnan(values).any():
            raise InputError(self.fault(x[np.isnan(values)][0]))
        return values[()]

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.table.shape))
        lower, upper = map(show_point, self.bounds)
        return f"Grid({size} values, from {lower} to {upper})"


def _checked_axes(axes: object) -> list[Array]:
    given = list(axes) if np.iterable(axes) else []
    if given and all(np.isscalar(entry) for entry in given):
        given = [given]  # one axis, on its own
    if not 1 <= len(given) <= 3:
        raise InputError("a Grid's axes must be a list of 1 to 3 arrays, the nodes along each axis")
    lines = [finite_array("a Grid's axes", line) for line in given]
    for name, line in zip("xyz", lines, strict=False):
        if line.ndim != 1 or len(line) < 2:
            raise InputError(
                f"the Grid's {name} axis must list two or more nodes, but has shape {line.shape}"
            )
        if (np.diff(line) * np.sign(line[-1] - line[0]) <= 0).any():
            raise InputError(f"the nodes of the Grid's {name} axis must be in order, each once")
    return lines


def _checked_values(values: ArrayLike, lines: list[Array]) -> Array:
    if np.iscomplexobj(values):
        raise InputError("a Grid's values must be real")
    try:
        table: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"a Grid's values must be numbers, not {values!r:.60}") from None
    shape = tuple(map(len, lines))
    if table.shape[: len(shape)] != shape or table.ndim > len(shape) + 2:
        raise InputError(
            f"a Grid on these axes needs values of shape {shape}, with any components last, but "
            f"they have shape {table.shape}; with numpy.meshgrid, pass indexing='ij'"
        )
    if not np.isfinite(table).any():
        raise InputError("the Grid has no finite value")
    return table


def _repeats_its_start(table: Array) -> bool:
    """Whether the last node along the first axis is the first one again.

    Equal values do not settle it: a symmetric function has them on either side of the seam. The
    reading that is smoother across the seam does.
    """
    known = np.isfinite(table)
    if len(table) < 3 or (known[0] != known[-1]).any():
        return False
    ends = np.where(known[0], table[[0, -1]], 0)
    if np.abs(ends[0] - ends[1]).max() > REPEATED * np.ptp(table[known]):
        return False

    def roughness(rows: Array) -> float:
        seam = rows.take(np.arange(-3, 3), axis=0, mode="wrap")
        return float(np.nansum(np.diff(np.where(np.isfinite(seam), seam, np.nan), 4, axis=0) ** 2))

    return roughness(table[:-1]) < roughness(table)
