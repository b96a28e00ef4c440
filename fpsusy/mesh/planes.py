"""Surfaces that are planes, which need no curved cells, and keep a grid if they cross its axes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import Array
from .mesh import Mesh
from .refine import split_edges

Levels: TypeAlias = Callable[[Array], Array]  # points (..., d) -> (..., functions)

SAMPLES = 4096  # along a line; a pair of roots between two samples is found from the dip there
ZOOM = 16  # samples in each look at a dip, or at a root
ZOOMS = 14  # which then reach round-off
MOST_DIPS = 2000  # more are the noise of a constant
PROBES = 400  # random points, at which a level is tested for being one of planes
STEP = 1e-5  # of the domain, in differences that give the direction of a gradient
PARALLEL = 1e-8  # radians: the noise of those differences
SAME_LINE = 1e-12  # of the domain
MOVABLE = 0.3  # a grid line within this share of its spacing from a plane is moved onto it
GROWTH = 3.0  # from one slab of a graded grid to the next
NOT_PARALLEL = 100 * PARALLEL  # gradients that spread by more are surely of a curved surface
BEYOND_SAMPLES = 0.01  # of a curved domain: more than it can bulge between the samples of its box


def crossings(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    """Where a function changes sign in each bracket. It takes and gives (brackets, points)."""
    rows = np.arange(len(lower))
    for _ in range(ZOOMS):
        t = np.linspace(lower, upper, ZOOM + 1, axis=1)
        positive = function(t) > 0
        changed = positive != positive[:, :1]
        changed[:, -1] = True
        after = changed.argmax(axis=1)
        lower = t[rows, after - 1]
        upper = t[rows, after]
    return (lower + upper) / 2


def all_roots(function: Callable[[Array], Array], lower: float, upper: float) -> Array:
    """Every change of sign of a function of one variable, also in pairs that are very close."""
    t = np.linspace(lower, upper, SAMPLES + 1)
    values = function(t)
    size = np.pad(np.abs(values), 1, constant_values=np.inf)
    dips = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))[:MOST_DIPS]
    # A dip may lie beside a sample that is itself nearly a root, so look to both sides apart.
    start = np.concatenate([t[np.maximum(dips - 1, 0)], t[dips]])
    end = np.concatenate([t[dips], t[np.minimum(dips + 1, SAMPLES)]])
    side = np.tile(np.where(values[dips] > 0, 1, -1), 2)[:, None]
    rows = np.arange(len(start))
    for _ in range(ZOOMS):
        near = np.linspace(start, end, ZOOM + 1, axis=1)
        lowest = (side * function(near)).argmin(axis=1)
        start = near[rows, np.maximum(lowest - 1, 0)]
        end = near[rows, np.minimum(lowest + 1, ZOOM)]
    t = np.union1d(t, (start + end) / 2)
    values = function(t)
    t = t[values != 0]  # to touch zero is not to cross it
    changes = np.flatnonzero(np.diff(values[values != 0] > 0))
    roots = crossings(function, t[changes], t[changes + 1]) if len(changes) else t[:0]
    margin = SAME_LINE * (upper - lower)
    return roots[(roots > lower + margin) & (roots < upper - margin)]


class Surfaces:
    """These are the zero sets of some levels on a mesh, as planes and as curved surfaces.

    A level that varies along one direction only is replaced by a plane at each of its roots.
    Calling gives a column for each plane, and then one for each curved level.
    """

    def __init__(self, levels: Levels, mesh: Mesh) -> None:
        self._levels = levels
        box = mesh.vertex_bounds if mesh.geometry.chart is None else mesh.bounds
        if mesh.geometry.chart is not None:  # those bounds come from samples
            box = box + BEYOND_SAMPLES * np.array([[-1], [1]]) * np.ptp(box, axis=0)
        probes = box[0] + np.random.default_rng(0).random((PROBES, mesh.dim)) * np.ptp(box, axis=0)
        values = levels(probes)
        moves = STEP * np.diag(np.ptp(box, axis=0))
        rises = levels(probes[:, None] + moves) - levels(probes[:, None] - moves)
        self.count = values.shape[1]
        self._extents = np.ptp(box, axis=0)
        self._at_start = np.zeros(self.count, bool)
        self._curved: list[int] = []
        planes = []
        for index in range(self.count):
            normal = _direction(rises[..., index], box)
            found = None if normal is None else self._roots(index, normal, box, probes, values)
            if normal is None or found is None:
                self._curved.append(index)
            else:
                planes += [[*normal, offset, index] for offset in found]
        table = np.reshape(planes, (-1, mesh.dim + 2))
        self.normals = table[:, :-2]
        self.offsets = table[:, -2]
        self._owners = table[:, -1].astype(int)
        self.is_flat = np.arange(len(planes) + len(self._curved)) < len(planes)

    def _roots(
        self, index: int, normal: Array, box: Array, probes: Array, values: Array
    ) -> Array | None:
        """The offsets of a level's planes, from the diagonal of the box that crosses them all."""
        start = np.where(normal >= 0, box[0], box[1])
        diagonal = np.where(normal >= 0, box[1], box[0]) - start

        def along(offsets: Array) -> Array:
            share = (offsets - start @ normal) / (diagonal @ normal)
            return self._levels(start + share[..., None] * diagonal)[..., index]

        own = values[:, index]
        if np.abs(along(probes @ normal) - own).max() > PARALLEL * np.abs(own).max():
            return None
        ends = np.array([start @ normal, (start + diagonal) @ normal])
        roots = all_roots(along, *ends)
        first_piece = np.linspace(ends[0], np.append(roots, ends[1])[0], ZOOM)[1:-1]
        self._at_start[index] = (along(first_piece) > 0).any()
        return roots

    def __call__(self, points: Array) -> Array:
        flat = points @ self.normals.T - self.offsets
        if not self._curved:
            return flat
        return np.concatenate([flat, self._levels(points)[..., self._curved]], axis=-1)

    def truths(self, sides: Array) -> Array:
        """(cells, levels): where each level is positive, from where each column is."""
        truths = np.tile(self._at_start, (len(sides), 1))
        for column, owner in enumerate(self._owners):
            truths[:, owner] ^= sides[:, column]
        truths[:, self._curved] = sides[:, len(self._owners) :]
        return truths

    @property
    def are_across_axes(self) -> bool:
        return not self._curved and bool((np.count_nonzero(self.normals, axis=1) == 1).all())

    def places(self, axis: int) -> Array:
        """Where planes cross this axis at a right angle. Those that nearly agree count once."""
        places = np.sort(self.offsets[self.normals[:, axis] == 1])
        return places[np.diff(places, prepend=-np.inf) > SAME_LINE * self._extents[axis]]


def _direction(rises: Array, box: Array) -> Array | None:
    """The unit vector along all of these differences, (probes, d), if there is one."""
    if rises.shape[1] == 1:
        return np.ones(1)
    sizes = np.abs(rises).max(axis=1)
    if not sizes.any() or not np.isfinite(sizes).all():
        return None
    _, spread, axes = np.linalg.svd(rises / sizes.max(), full_matrices=False)
    if spread[1] > NOT_PARALLEL * spread[0]:
        return None
    normal = np.where(np.abs(axes[0]) > PARALLEL, axes[0], 0) / np.ptp(box, axis=0)
    normal /= normal[np.abs(normal).argmax()]
    return normal / np.linalg.norm(normal)


def with_grid_lines(mesh: Mesh, surfaces: Surfaces) -> Mesh:
    """The grid with a line on each plane across an axis; itself, if it has them all."""
    lines = []
    for axis, old in enumerate(mesh.grid_lines):
        places = surfaces.places(axis)
        slack = SAME_LINE * np.ptp(old)
        distances = np.abs(old[:, None] - places)
        missing = places[distances.min(axis=0) > slack]
        gaps = np.diff(old)
        spacing = np.concatenate([[0], np.minimum(gaps[1:], gaps[:-1]), [0]])
        nearest = distances.min(axis=1, initial=np.inf)
        lines.append(np.union1d(old[(nearest <= slack) | (nearest >= MOVABLE * spacing)], missing))
    return _regridded(mesh, lines)


def gently_graded(mesh: Mesh) -> Mesh:
    """The grid with no slab more than a few times as wide as its neighbour."""
    lines = []
    for line, period in zip(mesh.grid_lines, mesh.periods, strict=True):
        while True:
            gaps = np.diff(line)
            padded = np.pad(gaps, 1, mode="wrap" if period else "edge")
            wide = gaps > (GROWTH + 1) * np.minimum(padded[:-2], padded[2:])
            if not wide.any():
                break
            share = np.where(padded[:-2] < padded[2:], 1, GROWTH) / (GROWTH + 1)
            line = np.union1d(line, (line[:-1] + share * gaps)[wide])
        lines.append(line)
    return _regridded(mesh, lines)


def _regridded(mesh: Mesh, lines: list[Array]) -> Mesh:
    if all(map(np.array_equal, lines, mesh.grid_lines)):
        return mesh
    return mesh.regridded(lines, free=False)


def with_points(mesh: Mesh, places: Array) -> Mesh:
    """A mesh of intervals, with a vertex at each of these places that it holds."""
    for place in places:
        (cell,), ((fraction,),) = mesh.search(np.array([[place]]))
        if cell >= 0 and SAME_LINE < fraction < 1 - SAME_LINE:
            edge = mesh.topology.entities(1)[1][cell]
            mesh = split_edges(mesh, edge, np.array([fraction]), np.zeros(1, int))[0]
    return mesh
