"""The grid of a box that is cut, or given a patch, along planes across its axes.

Layers will be put at the ridges where those planes meet, and they make most of the cells. So the
grid is coarse, with cells round each ridge that are about square, and that open by equal angles.
"""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array
from .mesh import Mesh
from .planes import SAME_LINE, Surfaces, gently_graded
from .shapes import FEWEST_PERIODIC_CELLS, grid

# In units of the narrowest gap between planes: a slab beside a plane is cut if it is wider than
# WIDE, and its first part is then FIRST wide.
WIDE = 3.5
FIRST = 1.3


def even_between_planes(mesh: Mesh, surfaces: Surfaces, share: float) -> Mesh:
    """A grid with about this share of the slabs on each axis, equal from one plane to the next."""
    lines = []
    for axis, old in enumerate(mesh.grid_lines):
        least = FEWEST_PERIODIC_CELLS if mesh.periods[axis] else 1
        ends = _stops(mesh, surfaces, axis)
        parts = np.diff(ends) / np.ptp(old)
        wanted = np.round(parts * share * (len(old) - 1))
        counts = np.maximum(wanted, np.ceil(parts * least)).astype(int)
        steps = np.append(0, np.cumsum(counts))
        lines.append(np.interp(np.arange(steps[-1] + 1), steps, ends))
    return mesh.regridded(lines)


def _stops(mesh: Mesh, surfaces: Surfaces, axis: int) -> Array:
    """The planes across an axis, and its two ends."""
    line = mesh.grid_lines[axis]
    return np.concatenate([line[:1], surfaces.places(axis), line[-1:]])


def ready_for_layers(mesh: Mesh, surfaces: Surfaces, sides: Array) -> Mesh:
    """A grid that has lines on the planes, graded towards them and fanned out from them.

    `sides`, (2, d), marks the lower and upper sides of the box that count as planes too.
    """
    places = [
        np.append(surfaces.places(axis), line[[0, -1]][sides[:, axis]])
        for axis, line in enumerate(mesh.grid_lines)
    ]
    crossed = [axis for axis in range(mesh.dim) if len(surfaces.places(axis))]
    if not crossed or sum(len(each) > 0 for each in places) < 2:  # there is no ridge
        return gently_graded(mesh)
    narrowest = min(np.diff(_stops(mesh, surfaces, axis)).min() for axis in crossed)
    lines = [_narrowed(*pair, narrowest) for pair in zip(mesh.grid_lines, places, strict=True)]
    return _fanned_out(gently_graded(mesh.regridded(lines)), places)


def _distances(line: Array, places: Array) -> Array:
    """From each grid line to the nearest place, over the length of the axis."""
    return (np.abs(line[:, None] - places) / np.ptp(line)).min(axis=1, initial=1)


def _narrowed(line: Array, places: Array, narrowest: float) -> Array:
    is_place = _distances(line, places) <= SAME_LINE
    is_wide = np.diff(line) > WIDE * narrowest
    above = line[:-1][is_wide & is_place[:-1]] + FIRST * narrowest
    below = line[1:][is_wide & is_place[1:]] - FIRST * narrowest
    return np.sort(np.concatenate([line, above, below]))


def _fanned_out(mesh: Mesh, places: Sequence[Array]) -> Mesh:
    """With diagonals that leave the nearest place on each axis, and so halve its right angles."""
    mirrored = [
        np.diff(_distances(*pair)) < -SAME_LINE
        for pair in zip(mesh.grid_lines, places, strict=True)
    ]
    return grid(mesh.grid_lines, list(mesh.periods > 0), mirrored=mirrored)
