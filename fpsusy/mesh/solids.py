"""The curved shapes. Each is a chart that maps a block of simplices onto the exact shape."""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array
from .blocks import POINT, Block, cone, extrude, hexagon, icosahedron, revolve, subdivide
from .geometry import Chart
from .mesh import require_cells

Walls = dict[str, tuple[int, float]]  # the chart coordinate that is constant on each, and its value

TETRAHEDRA_IN_CUBE = 6.0
TETRAHEDRA_IN_HEXAGON = 18.0  # in one layer of its prism


class Solid(Chart):
    """A solid is a chart that can also make its own cells."""

    def block(self, counts: Sequence[int]) -> tuple[Block, Walls]:
        """With so many cells in each of its directions."""
        raise NotImplementedError


class Ball(Solid, tag="ball"):
    """A ball is a rounded icosahedron, and a disc a rounded hexagon."""

    def __init__(self, radius: float, dim: int) -> None:
        self.radius = radius
        self.dim = dim

    def __call__(self, y: Array, patches: Array) -> Array:
        return self.radius * _round(y)

    def block(self, counts: Sequence[int]) -> tuple[Block, Walls]:
        surface = icosahedron() if self.dim == 3 else hexagon()
        require_cells(len(surface[0]) * float(counts[0]) ** self.dim)
        return cone(surface, counts[0]), {"wall": (self.dim, 1)}


class Shell(Solid, tag="shell"):
    """A shell is a sphere, or in 2D a circle, times an interval of radii."""

    def __init__(self, inner: float, outer: float, dim: int) -> None:
        self.inner = inner
        self.outer = outer
        self.dim = dim

    def __call__(self, y: Array, patches: Array) -> Array:
        return y[..., :-1] * y[..., -1:] / _length(y[..., :-1])

    def block(self, counts: Sequence[int]) -> tuple[Block, Walls]:
        surface = icosahedron() if self.dim == 3 else hexagon()
        require_cells(self.dim * len(surface[0]) * float(counts[0]) ** (self.dim - 1) * counts[1])
        radii = np.geomspace(self.inner, self.outer, counts[1] + 1)
        walls = {"wall": (self.dim, self.outer), "inner": (self.dim, self.inner)}
        return extrude(subdivide(surface, counts[0]), radii, False), walls


class Cylinder(Solid, tag="cylinder"):
    """A cylinder is a disc times an interval."""

    def __init__(self, radius: float, height: float) -> None:
        self.radius = radius
        self.height = height

    def __call__(self, y: Array, patches: Array) -> Array:
        return np.concatenate([self.radius * _round(y[..., :4]), y[..., 4:]], axis=-1)

    def block(self, counts: Sequence[int]) -> tuple[Block, Walls]:
        require_cells(TETRAHEDRA_IN_HEXAGON * counts[0] ** 2 * counts[1])
        top = self.height / 2
        block = extrude(cone(hexagon(), counts[0]), np.linspace(-top, top, counts[1] + 1), False)
        return block, {"wall": (2, 1.0), "top": (4, top), "bottom": (4, -top)}


class Tube(Solid, tag="tube"):
    """A tube is a rectangle turned round the z axis."""

    def __init__(self, inner: float, radius: float, height: float) -> None:
        self.inner = inner
        self.radius = radius
        self.height = height

    def __call__(self, y: Array, patches: Array) -> Array:
        return _turn(y[..., 0], y[..., 1], y[..., 2])

    def block(self, counts: Sequence[int]) -> tuple[Block, Walls]:
        require_cells(TETRAHEDRA_IN_CUBE * counts[0] * counts[1] * counts[2])
        top = self.height / 2
        block = extrude(POINT, np.geomspace(self.inner, self.radius, counts[0] + 1), False)
        block = extrude(block, np.linspace(-top, top, counts[1] + 1), False)
        walls = {"wall": (0, self.radius), "inner": (0, self.inner)}
        return revolve(block, counts[2]), walls | {"top": (1, top), "bottom": (1, -top)}


class Torus(Solid, tag="torus"):
    """A torus is a disc turned round the z axis."""

    def __init__(self, major: float, minor: float) -> None:
        self.major = major
        self.minor = minor

    def __call__(self, y: Array, patches: Array) -> Array:
        section = self.minor * _round(y[..., :4])
        return _turn(self.major + section[..., 0], section[..., 1], y[..., 4])

    def block(self, counts: Sequence[int]) -> tuple[Block, Walls]:
        require_cells(TETRAHEDRA_IN_HEXAGON * counts[0] ** 2 * counts[1])
        return revolve(cone(hexagon(), counts[0]), counts[1]), {"wall": (2, 1)}


def _round(y: Array) -> Array:
    """From the coordinates of a `cone`: the point, its layer, and how round that layer is."""
    point = y[..., :-2]
    layer = y[..., -2:-1]
    roundness = y[..., -1:]
    length = _length(point)
    return point * (1 + roundness * (layer / np.where(length == 0, 1, length) - 1))


def _length(y: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", y, y))[..., None]


def _turn(radius: Array, z: Array, angle: Array) -> Array:
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1)
