"""Built-in domains: block-structured simplices, mapped onto the exact shape."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, positive_number, whole_number
from ..linalg.arrays import Array
from .blocks import POINT, Block, extrude
from .geometry import Chart, Geometry
from .mesh import Mesh, require_cells
from .periodic import periodic_axes
from .recipe import Recipe
from .solids import Ball, Cylinder, Shell, Solid, Torus, Tube, Walls

DEFAULT_GRID_CELLS = {1: 32, 2: 144, 3: 100}  # few, since the solver raises the order
FEWEST_PERIODIC_CELLS = 3  # with fewer, two edges would join the same pair of vertices
MOST_COUNTED = 1e15  # cells on an axis: still a whole number, and refused for its memory
NEARLY_WHOLE = 1e-9  # a count so little above a whole number is round-off
FEWEST_SECTORS = 6  # round an axis, so that no cell turns by more than 60°
# The default cells along the outer radius: as few as leave the curved cells shapely.
DISC_CELLS = 6
RING_CELLS = 5
BALL_CELLS = 3
SHELL_CELLS = 2
CYLINDER_CELLS = 3
TUBE_CELLS = 4
TORUS_CELLS = 16  # round its long circle
MOST_LAYERS = 20  # along a cylinder by default; a longer one has wider cells


class GridRecipe(Recipe, tag="grid recipe"):
    """A box is made from its grid lines."""

    def __init__(
        self, lines: Sequence[Array], wraps: Sequence[bool], free: bool, unbounded: Array
    ) -> None:
        self.lines = tuple(lines)
        self.wraps = [bool(wrap) for wrap in wraps]
        self.free = free
        self.unbounded = unbounded

    @property
    def grid(self) -> tuple[Array, ...]:
        return self.lines

    def remake(self, factor: float, free: bool = False) -> Mesh:
        finer = []
        for line, wrap in zip(self.lines, self.wraps, strict=True):
            old = len(line) - 1
            new = max(round(old * factor), FEWEST_PERIODIC_CELLS if wrap else 1)
            finer.append(np.interp(np.linspace(0, old, new + 1), np.arange(old + 1), line))
        return self.regridded(finer, free)

    def regridded(self, lines: Sequence[Array], free: bool) -> Mesh:
        return grid(lines, self.wraps, free, self.unbounded)


class SolidRecipe(Recipe, tag="solid recipe"):
    """A curved shape is made from the number of cells in each of its directions."""

    def __init__(self, solid: Solid, counts: list[int], fewest: list[int], free: bool) -> None:
        self.solid = solid
        self.counts = [max(n, least) for n, least in zip(counts, fewest, strict=True)]
        self.fewest = fewest
        self.free = free

    def make(self) -> Mesh:
        block, walls = self.solid.block(self.counts)
        return _mesh(block, self.solid, walls, self, np.zeros(block[0].shape[1] - 1))

    def remake(self, factor: float, free: bool = False) -> Mesh:
        counts = [round(n * factor) for n in self.counts]
        return SolidRecipe(self.solid, counts, self.fewest, free).make()


def box(
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    cells: int | Sequence[int] | None = None,
    size: float | None = None,
    periodic: object = (),
) -> Mesh:
    """The box between two corners, in 1 to 3 dimensions, with boundaries `xmin` … `zmax`.

    Args:
        lower, upper: the corners, (d,). With `-inf` or `inf` the box has no wall on that side.
        cells: the number of grid cells, for all axes or for each.
        size: their width, in place of `cells`.
        periodic: the axes that wrap round, by name or number; each gets at least three cells.

    >>> import fpsusy as fp
    >>> list(fp.box([0, 0], [float("inf"), 1], periodic="y").boundaries)
    ['xmin']
    """
    ends = _corners(lower, upper)
    dim = ends.shape[1]
    wraps = periodic_axes(periodic, dim)
    unbounded = np.isinf(ends)
    if unbounded[:, wraps].any():
        raise InputError("a periodic axis needs finite ends, which give its period")
    # Until a question places the cut, an unbounded side ends one unit away.
    anchors = np.where(unbounded[::-1], 0, ends[::-1])
    ends = np.where(unbounded, anchors + np.array([[-1], [1]]), ends)
    extent = ends[1] - ends[0]
    if cells is not None and size is not None:
        raise InputError("give cells or size, not both")
    if cells is None:
        width = _default_width(extent) if size is None else positive_number("size", size)
        counts = [_count(length, width) for length in extent]
    else:
        counts = cell_counts(cells, dim)
    for axis in np.flatnonzero(wraps):
        counts[axis] = max(counts[axis], FEWEST_PERIODIC_CELLS)
    require_cells(math.prod(map(float, counts)) * math.factorial(dim))
    lines = [np.linspace(a, b, n + 1) for (a, b), n in zip(ends.T, counts, strict=True)]
    return grid(lines, wraps, cells is None and size is None, unbounded)


def _corners(lower: ArrayLike, upper: ArrayLike) -> Array:
    """(2, d)"""
    corners = []
    for name, given in (("lower", lower), ("upper", upper)):
        try:
            if np.iscomplexobj(given):
                raise InputError(f"{name} must be real")
            corners.append(np.atleast_1d(np.array(given, dtype=float)))
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numbers, not {given!r:.60}") from None
        if np.isnan(corners[-1]).any():
            raise InputError(f"{name} must be finite or infinite, but holds nan")
    first, last = corners
    if first.ndim != 1 or first.shape != last.shape or not 1 <= len(first) <= 3:
        raise InputError("lower and upper must both have 1, 2 or 3 coordinates")
    if (last <= first).any():
        raise InputError(
            f"upper, {last.tolist()}, must exceed lower, {first.tolist()}, on each axis"
        )
    return np.array(corners)


def cell_counts(cells: object, dim: int) -> list[int]:
    """A user's `cells`, as a number for each axis."""
    counts = [whole_number("cells", n, 1) for n in (cells if np.iterable(cells) else [cells] * dim)]
    if len(counts) != dim:
        raise InputError(f"cells must be one number or {dim}, one for each axis")
    return counts


def grid(
    lines: Sequence[Array],
    wraps: Sequence[bool],
    free: bool = False,
    unbounded: Array | None = None,
    mirrored: Sequence[Array] = (),
) -> Mesh:
    """The box with these grid lines. `unbounded`, (2, d), marks the sides that are only a cut.

    The diagonals rise along each axis, except in the slabs that are `mirrored`.
    """
    require_cells(math.prod(len(line) - 1 for line in lines) * math.factorial(len(lines)))
    if unbounded is None:
        unbounded = np.zeros((2, len(lines)), bool)
    block = POINT
    for axis, line in enumerate(lines):
        block = extrude(block, line, wraps[axis], mirrored[axis] if mirrored else False)
    walls = {
        "xyz"[axis] + end: (axis, line[index])
        for axis, line in enumerate(lines)
        for end, index in (("min", 0), ("max", -1))
        if not wraps[axis] and not unbounded[index, axis]
    }
    periods = np.where(wraps, [np.ptp(line) for line in lines], 0.0)
    mesh = _mesh(block, None, walls, GridRecipe(lines, wraps, free, unbounded), periods)
    mesh.unbounded = unbounded
    return mesh


def disc(radius: float = 1, *, inner: float = 0, size: float | None = None) -> Mesh:
    """The disc round the origin, with the boundary `wall`.

    Args:
        radius: its radius.
        inner: the radius of a hole at the centre, whose boundary is `inner`.
        size: the width of the cells.

    >>> import fpsusy as fp
    >>> round(fp.disc().volume, 8)
    3.14159265
    """
    radius = positive_number("radius", radius)
    if np.isscalar(inner) and inner == 0:
        return _shape(Ball(radius, 2), [radius], [2], size, radius / DISC_CELLS)
    inner, radius = _radii("inner", inner, "radius", radius)
    lengths = [radius, radius * math.log(radius / inner)]
    return _shape(Shell(inner, radius, 2), lengths, [2, 1], size, radius / RING_CELLS)


def ball(radius: float = 1, *, size: float | None = None) -> Mesh:
    """The ball of this `radius` round the origin, with the boundary `wall`.

    `size` is the width of the cells.

    >>> import fpsusy as fp
    >>> round(fp.ball().volume, 5)
    4.18879
    """
    radius = positive_number("radius", radius)
    return _shape(Ball(radius, 3), [radius], [2], size, radius / BALL_CELLS)


def shell(inner: float, outer: float, *, size: float | None = None) -> Mesh:
    """The space between spheres of radii `inner` and `outer`; `size` is the width of the cells.

    >>> import fpsusy as fp
    >>> list(fp.shell(1, 2).boundaries)
    ['wall', 'inner']
    """
    inner, outer = _radii("inner", inner, "outer", outer)
    lengths = [outer, outer * math.log(outer / inner)]
    return _shape(Shell(inner, outer, 3), lengths, [1, 1], size, outer / SHELL_CELLS)


def cylinder(radius: float, height: float, *, inner: float = 0, size: float | None = None) -> Mesh:
    """The cylinder of this `radius` round the z axis, from z = -height/2 to height/2.

    It is hollow up to the radius `inner`. `size` is the width of the cells.

    >>> import fpsusy as fp
    >>> list(fp.cylinder(2, 1, inner=1).boundaries)
    ['wall', 'inner', 'top', 'bottom']
    """
    radius = positive_number("radius", radius)
    height = positive_number("height", height)
    if np.isscalar(inner) and inner == 0:
        width = max(radius / CYLINDER_CELLS, height / MOST_LAYERS)
        return _shape(Cylinder(radius, height), [radius, height], [2, 1], size, width)
    inner, radius = _radii("inner", inner, "radius", radius)
    lengths = [radius * math.log(radius / inner), height, 2 * math.pi * radius]
    width = max(radius / TUBE_CELLS, height / MOST_LAYERS)
    return _shape(Tube(inner, radius, height), lengths, [1, 1, FEWEST_SECTORS], size, width)


def torus(major: float, minor: float, *, size: float | None = None) -> Mesh:
    """The solid torus round the z axis, with radii `major` and `minor`, and the boundary `wall`.

    `size` is the width of the cells.

    >>> import fpsusy as fp
    >>> fp.torus(2, 0.5).handles
    1
    """
    minor, major = _radii("minor", minor, "major", major)
    circle = 2 * math.pi * major
    return _shape(
        Torus(major, minor), [minor, circle], [2, FEWEST_SECTORS], size, circle / TORUS_CELLS
    )


def _shape(
    solid: Solid, lengths: list[float], fewest: list[int], size: float | None, default_size: float
) -> Mesh:
    """A curved shape whose directions have these lengths and at least so many cells."""
    width = default_size if size is None else positive_number("size", size)
    counts = [_count(length, width) for length in lengths]
    return SolidRecipe(solid, counts, fewest, size is None).make()


def _mesh(block: Block, chart: Chart | None, walls: Walls, recipe: Recipe, periods: Array) -> Mesh:
    cells, corners = block
    boundaries = {}
    for name, (axis, value) in walls.items():
        on_wall = corners[..., axis] == value
        touching = on_wall.sum(axis=1) == cells.shape[1] - 1
        boundaries[name] = cells[touching][on_wall[touching]]
    geometry = Geometry(corners, np.arange(len(cells)), chart)
    mesh = Mesh.unchecked(cells, geometry, boundaries, periods)
    mesh.recipe = recipe
    return mesh


def _count(length: float, width: float) -> int:
    return max(1, math.ceil(min(length / width, MOST_COUNTED) - NEARLY_WHOLE))


def _default_width(extent: Array) -> float:
    """Cubic cells, about as many as the default; a thin axis takes one cell and no share."""
    wanted = DEFAULT_GRID_CELLS[len(extent)]
    longest_first = np.sort(extent)[::-1]
    return max((longest_first[:n].prod() / wanted) ** (1 / n) for n in range(1, len(extent) + 1))


def _radii(small_name: str, small: float, large_name: str, large: float) -> tuple[float, float]:
    small = positive_number(small_name, small)
    large = positive_number(large_name, large)
    if small >= large:
        raise InputError(f"{small_name} ({small:g}) must be less than {large_name} ({large:g})")
    return small, large
