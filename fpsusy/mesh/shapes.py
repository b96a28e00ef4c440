"""Built-in domains: block-structured simplices, mapped onto the exact shape."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..errors import InputError, positive_number, unknown, whole_number
from ..linalg.arrays import Array, finite_array
from .geometry import Chart, Geometry
from .mesh import Mesh, Recipe, require_cells
from .topology import local_entities, unique_rows

Block = tuple[Array, Array]  # simplices with rising vertices, and their corners' chart coordinates

DEFAULT_GRID_CELLS = {1: 32, 2: 144, 3: 100}
FEWEST_PERIODIC_CELLS = 3  # with fewer, two edges would join the same pair of vertices


def box(
    lower: Any, upper: Any, *, cells: Any = None, size: float | None = None, periodic: Any = ()
) -> Mesh:
    """The box between two corners, in 1 to 3 dimensions, with boundaries `xmin` … `zmax`.

    `cells` is the number of grid cells on each axis, or `size` their width. `periodic` lists the
    axes that wrap round, by name or number; each gets at least three cells.
    """
    lower, upper = np.atleast_1d(finite_array("lower", lower), finite_array("upper", upper))
    if lower.ndim != 1 or lower.shape != upper.shape or not 1 <= len(lower) <= 3:
        raise InputError("lower and upper must both have 1, 2 or 3 coordinates")
    if (upper <= lower).any():
        raise InputError(
            f"upper, {upper.tolist()}, must exceed lower, {lower.tolist()}, on each axis"
        )
    dim, extent = len(lower), upper - lower
    if cells is not None and size is not None:
        raise InputError("give cells or size, not both")
    if cells is None:
        width = _default_width(extent) if size is None else positive_number("size", size)
        counts = [_count(length, width) for length in extent]
    else:
        counts = cell_counts(cells, dim)
    wraps = _periodic_axes(periodic, dim)
    counts = [max(n, FEWEST_PERIODIC_CELLS * wrap) for n, wrap in zip(counts, wraps, strict=True)]
    require_cells(math.prod(map(float, counts)) * math.factorial(dim))
    lines = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, counts, strict=True)]
    return grid(lines, wraps, free=cells is None and size is None)


def cell_counts(cells: Any, dim: int) -> list[int]:
    """A user's `cells`, as a number for each axis."""
    counts = [whole_number("cells", n, 1) for n in (cells if np.iterable(cells) else [cells] * dim)]
    if len(counts) != dim:
        raise InputError(f"cells must be one number or {dim}, one for each axis")
    return counts


def grid(lines: Sequence[Array], wraps: Sequence[bool], free: bool = False) -> Mesh:
    """The box with these grid lines on each axis."""
    require_cells(math.prod(len(line) - 1 for line in lines) * math.factorial(len(lines)))
    block = _POINT
    for line, wrap in zip(lines, wraps, strict=True):
        block = _extrude(block, line, wrap)
    walls = {
        "xyz"[axis] + end: (axis, line[index])
        for axis, line in enumerate(lines)
        for end, index in (("min", 0), ("max", -1))
        if not wraps[axis]
    }
    periods = np.array([np.ptp(line) for line in lines]) * wraps

    def remake(factor: float, free: bool = False) -> Mesh:
        finer = []
        for line, wrap in zip(lines, wraps, strict=True):
            old = len(line) - 1
            new = max(round(old * factor), FEWEST_PERIODIC_CELLS if wrap else 1)
            finer.append(np.interp(np.linspace(0, old, new + 1), np.arange(old + 1), line))
        return grid(finer, wraps, free)

    return _mesh(block, None, walls, Recipe(remake, free, tuple(lines)), periods)


def ball(radius: float = 1, *, size: float | None = None) -> Mesh:
    """The ball round the origin, with the boundary `wall`. `size` is the cell width."""
    radius = positive_number("radius", radius)

    def build(counts: Sequence[int]) -> tuple[Block, Chart, dict[str, tuple[int, float]]]:
        require_cells(20.0 * counts[0] ** 3)
        return _cone(_icosahedron(), counts[0]), lambda y, _: radius * _round(y), {"wall": (3, 1)}

    return _shape(build, [radius], [2], size, radius / 3)


def shell(inner: float, outer: float, *, size: float | None = None) -> Mesh:
    """The space between two spheres, with the boundaries `inner` and `wall`."""
    inner, outer = _radii("inner", inner, "outer", outer)

    def build(counts: Sequence[int]) -> tuple[Block, Chart, dict[str, tuple[int, float]]]:
        require_cells(60.0 * counts[0] ** 2 * counts[1])
        sphere = _subdivide(_icosahedron(), counts[0])
        block = _extrude(sphere, np.geomspace(inner, outer, counts[1] + 1), False)
        walls = {"wall": (3, outer), "inner": (3, inner)}
        return block, lambda y, _: y[..., :3] * y[..., 3:] / _length(y[..., :3]), walls

    return _shape(build, [outer, outer * math.log(outer / inner)], [1, 1], size, outer / 2)


def cylinder(radius: float, height: float, *, inner: float = 0, size: float | None = None) -> Mesh:
    """The cylinder round the z axis, from z = -height/2 to height/2; hollow if `inner` > 0.

    Its boundaries are `wall`, `top`, `bottom` and, when hollow, `inner`.
    """
    radius, height = positive_number("radius", radius), positive_number("height", height)

    def solid(counts: Sequence[int]) -> tuple[Block, Chart, dict[str, tuple[int, float]]]:
        require_cells(18.0 * counts[0] ** 2 * counts[1])
        levels = np.linspace(-height / 2, height / 2, counts[1] + 1)
        walls = {"wall": (2, 1.0), "top": (4, height / 2), "bottom": (4, -height / 2)}
        return (
            _extrude(_cone(_hexagon(), counts[0]), levels, False),
            lambda y, _: np.concatenate([radius * _round(y[..., :4]), y[..., 4:]], axis=-1),
            walls,
        )

    def hollow(counts: Sequence[int]) -> tuple[Block, Chart, dict[str, tuple[int, float]]]:
        require_cells(6.0 * math.prod(counts))
        block = _extrude(_POINT, np.geomspace(inner, radius, counts[0] + 1), False)
        block = _extrude(block, np.linspace(-height / 2, height / 2, counts[1] + 1), False)
        walls = {"wall": (0, radius), "inner": (0, inner)}
        walls |= {"top": (1, height / 2), "bottom": (1, -height / 2)}
        return (
            _revolve(block, counts[2]),
            lambda y, _: _turn(y[..., 0], y[..., 1], y[..., 2]),
            walls,
        )

    if np.isscalar(inner) and inner == 0:
        return _shape(solid, [radius, height], [2, 1], size, max(radius / 3, height / 20))
    inner, radius = _radii("inner", inner, "radius", radius)
    lengths = [radius * math.log(radius / inner), height, 2 * math.pi * radius]
    return _shape(hollow, lengths, [1, 1, 6], size, max(radius / 4, height / 20))


def torus(major: float, minor: float, *, size: float | None = None) -> Mesh:
    """The solid torus round the z axis, with the boundary `wall`."""
    minor, major = _radii("minor", minor, "major", major)

    def chart(y: Array, _: Array) -> Array:
        section = minor * _round(y[..., :4])
        return _turn(major + section[..., 0], section[..., 1], y[..., 4])

    def build(counts: Sequence[int]) -> tuple[Block, Chart, dict[str, tuple[int, float]]]:
        require_cells(18.0 * counts[0] ** 2 * counts[1])
        return _revolve(_cone(_hexagon(), counts[0]), counts[1]), chart, {"wall": (2, 1)}

    return _shape(build, [minor, 2 * math.pi * major], [2, 6], size, 2 * math.pi * major / 16)


def _shape(
    build: Callable[[Sequence[int]], tuple[Block, Chart, dict[str, tuple[int, float]]]],
    lengths: Sequence[float],
    fewest: Sequence[int],
    size: float | None,
    default_size: float,
) -> Mesh:
    """A curved shape whose directions have these lengths and at least so many cells."""

    def make(wanted: Sequence[int], free: bool) -> Mesh:
        counts = [max(n, least) for n, least in zip(wanted, fewest, strict=True)]
        recipe = Recipe(
            lambda factor, free=False: make([round(n * factor) for n in counts], free), free
        )
        return _mesh(*build(counts), recipe, np.zeros(3))

    width = default_size if size is None else positive_number("size", size)
    return make([_count(length, width) for length in lengths], size is None)


def _mesh(
    block: Block,
    chart: Chart | None,
    walls: dict[str, tuple[int, float]],
    recipe: Recipe,
    periods: Array,
) -> Mesh:
    """A wall is named by the chart coordinate that is constant on it, and its value there."""
    cells, corners = block
    boundaries = {}
    for name, (axis, value) in walls.items():
        on_wall = corners[..., axis] == value
        touching = on_wall.sum(axis=1) == cells.shape[1] - 1
        boundaries[name] = cells[touching][on_wall[touching]]
    mesh = Mesh._of(cells, Geometry(corners, np.arange(len(cells)), chart), boundaries, periods)
    mesh._recipe = recipe
    return mesh


def _count(length: float, width: float) -> int:
    return max(1, math.ceil(min(length / width, 1e15) - 1e-9))


def _default_width(extent: Array) -> float:
    """Cubic cells, about as many as the default; a thin axis takes one cell and no share."""
    wanted, longest_first = DEFAULT_GRID_CELLS[len(extent)], np.sort(extent)[::-1]
    return max((longest_first[:n].prod() / wanted) ** (1 / n) for n in range(1, len(extent) + 1))


def _radii(small_name: str, small: Any, large_name: str, large: Any) -> tuple[float, float]:
    small, large = positive_number(small_name, small), positive_number(large_name, large)
    if small >= large:
        raise InputError(f"{small_name} ({small:g}) must be less than {large_name} ({large:g})")
    return small, large


def _periodic_axes(periodic: Any, dim: int) -> list[bool]:
    if periodic is None or isinstance(periodic, bool):
        return [bool(periodic)] * dim
    axes = list(periodic) if np.iterable(periodic) else [periodic]
    if len(axes) == dim and all(isinstance(axis, bool | np.bool_) for axis in axes):
        return [bool(axis) for axis in axes]
    names = [str(axis).lower() for axis in axes]
    for name in names:
        if name not in [*"xyz"[:dim], *"012"[:dim]]:
            raise unknown("periodic axis", name, "xyz"[:dim])
    return ["xyz"[axis] in names or str(axis) in names for axis in range(dim)]


_POINT: Block = (np.zeros((1, 1), np.int64), np.zeros((1, 1, 0)))


def _extrude(block: Block, levels: Array, wrap: bool) -> Block:
    """Simplices times intervals, each prism cut into a staircase; on a grid, Kuhn's cells."""
    cells, corners = block
    layers, size = len(levels) - 1, cells.shape[1]
    base = np.array([[*range(step + 1), *range(step, size)] for step in range(size)])
    level = np.arange(layers)[:, None, None] + (np.arange(size + 1) > np.arange(size)[:, None])
    count = layers + (not wrap)
    vertices = cells[:, None, base] * count + level % count
    lifted = np.empty((*vertices.shape, corners.shape[2] + 1))
    lifted[..., :-1], lifted[..., -1] = corners[:, None, base], levels[level]
    return vertices.reshape(-1, size + 1), lifted.reshape(-1, size + 1, lifted.shape[-1])


def _revolve(block: Block, count: int) -> Block:
    return _extrude(block, np.linspace(0, 2 * np.pi, count + 1), True)


def subsimplices(dim: int, n: int) -> Array:
    """Freudenthal's cut of a simplex into n^d: the part of a grid with x ≥ y ≥ z. The corners,
    (n^d, d + 1, d + 1), are barycentric coordinates times n.
    """
    cube = _POINT
    for _ in range(dim):
        cube = _extrude(cube, np.arange(n + 1.0), False)
    steps = cube[1][(np.diff(cube[1].mean(axis=1)) < 0).all(axis=1)]
    return -np.diff(steps, prepend=n, append=0).astype(np.int64)


def _subdivide(block: Block, n: int) -> Block:
    cells, corners = block
    dim = cells.shape[1] - 1
    weights = subsimplices(dim, n)
    # A vertex is known by its weights on the block's own vertices, which are whole numbers.
    names = np.einsum("svw,cwk->csvk", weights, np.eye(cells.max() + 1, dtype=np.int8)[cells])
    vertices = unique_rows(names.reshape(-1, names.shape[-1]))[1].reshape(-1, dim + 1)
    points = (np.einsum("svw,cwk->csvk", weights, corners) / n).reshape(len(vertices), dim + 1, -1)
    order = np.argsort(vertices, axis=1)
    return np.take_along_axis(vertices, order, 1), np.take_along_axis(points, order[..., None], 1)


def _cone(surface: Block, n: int) -> Block:
    """A polytope in n layers. Its coordinates are the point, its layer and how round that is."""
    cells, corners = surface
    corners = np.concatenate([corners, np.ones((*cells.shape, 1))], axis=2)
    apex = np.pad(cells + 1, ((0, 0), (1, 0))), np.pad(corners, ((0, 0), (1, 0), (0, 0)))
    cells, corners = _subdivide(apex, n)
    core = max(1, n // 3) / n  # straight, because no rounding is smooth at the centre
    roundness = ((corners[..., -1:] - core) / (1 - core)).clip(min=0)
    return cells, np.concatenate([corners, roundness], axis=2)


def _round(y: Array) -> Array:
    point, layer, roundness = y[..., :-2], y[..., -2:-1], y[..., -1:]
    length = _length(point)
    return point * (1 + roundness * (layer / np.where(length == 0, 1, length) - 1))


def _length(y: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", y, y))[..., None]


def _turn(radius: Array, z: Array, angle: Array) -> Array:
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1)


def _hexagon() -> Block:
    cells = np.sort([(i, (i + 1) % 6) for i in range(6)])
    return cells, np.stack([np.cos(cells * np.pi / 3), np.sin(cells * np.pi / 3)], axis=-1)


def _icosahedron() -> Block:
    golden = (1 + 5**0.5) / 2
    points = [np.roll([0, a, b], i) for i in range(3) for a in (1, -1) for b in (golden, -golden)]
    unit = np.array(points) / math.hypot(1, golden)
    triples = np.array(list(combinations(range(12), 3)))
    faces = triples[((unit @ unit.T)[tuple(triples[:, local_entities(2, 1)].T)] > 0).all(axis=0)]
    return faces, unit[faces]
