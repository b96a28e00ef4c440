"""Join the opposite sides of a mesh, so that an axis wraps round."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, show_point, unknown
from ..linalg.arrays import Array
from ..linalg.graph import components
from .geometry import Geometry
from .topology import Topology, find_rows, unique_rows

SAME_PLACE = 1e-7  # of the period: files hold their coordinates to about so many digits


def periodic_axes(periodic: object, dim: int) -> list[bool]:
    """A user's `periodic`, as a truth for each axis."""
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


def joined(
    geometry: Geometry, topology: Topology, boundaries: Mapping[str, Array], wraps: Sequence[bool]
) -> tuple[Array, Geometry, dict[str, Array], Array]:
    """The cells, geometry, boundaries and periods of the mesh with these axes wrapped round."""
    points = np.empty((topology.vertex_count, topology.dim))
    points[topology.cells] = geometry.vertices()
    walls = topology.facets[topology.walls]
    twins = [_twins(points, walls, axis) for axis in np.flatnonzero(wraps).tolist()]
    number = components(np.vstack([pairs.reshape(-1, 2) for pairs in twins]), len(points))
    _refuse_short_loops(points, topology, number, wraps)
    sides = [pairs[..., side] for pairs in twins for side in (0, 1)]
    seams = unique_rows(np.sort(np.vstack(sides)))[0]
    kept = {}
    for name, facets in boundaries.items():
        remaining = facets[find_rows(seams, facets) < 0]
        if len(remaining):
            kept[name] = number[remaining]
    return number[topology.cells], geometry, kept, np.ptp(points, axis=0) * np.array(wraps)


def _twins(points: Array, walls: Array, axis: int) -> Array:
    """(facets, d, 2): each vertex of the facets on the lower side, and its twin on the upper."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    x = points[:, axis]
    slack = SAME_PLACE * np.ptp(x)
    lower = walls[(x[walls] < x.min() + slack).all(axis=1)]
    upper = walls[(x[walls] > x.max() - slack).all(axis=1)]
    cannot = f"the mesh cannot be periodic in {'xyz'[axis]}"
    remedy = "mesh the two sides alike (in Gmsh, with a periodic constraint)"
    if not len(lower) or not len(upper):
        raise InputError(f"{cannot}: it needs a flat wall across that axis at each end")
    if len(lower) != len(upper):
        raise InputError(f"{cannot}: its sides have {len(lower)} and {len(upper)} facets; {remedy}")
    candidates = np.unique(upper)
    moved = points[lower]
    moved[..., axis] = x.max()
    distances, nearest = KDTree(points[candidates]).query(moved)
    opposite = candidates[nearest]
    unmatched = (distances > 3 * slack).any(axis=1) | (find_rows(upper, np.sort(opposite)) < 0)
    if unmatched.any():
        place = show_point(points[lower[unmatched.argmax()]].mean(axis=0))
        raise InputError(f"{cannot}: the facet at {place} has no twin on the other side; {remedy}")
    return np.stack([lower, opposite], axis=-1)


def _refuse_short_loops(
    points: Array, topology: Topology, number: Array, wraps: Sequence[bool]
) -> None:
    """Two edges that are not twins must not come to join the same two vertices."""
    ends = number[topology.edges]
    steps = np.diff(points[topology.edges], axis=1)[:, 0] * np.sign(np.diff(ends))
    distinct, which = unique_rows(np.sort(ends))
    one_step = np.empty((len(distinct), points.shape[1]))
    one_step[which] = steps
    differ = np.abs(steps - one_step[which]) > np.ptp(points, axis=0) / 2
    if differ[:, wraps].any() or (ends[:, 0] == ends[:, 1]).any():
        raise InputError("a periodic axis needs at least three cells along it; use finer cells")
