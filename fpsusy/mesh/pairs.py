"""Tell from the pairs of nodes that a file declares periodic which axes wrap round."""

import numpy as np

from ..errors import InputError, show_point
from ..linalg.arrays import Array

SAME_PLACE = 1e-6  # of the mesh's extent; single precision is ten times finer
_RULE = "only whole, flat, opposite sides, a shift along x, y or z apart, can be periodic"
_OR_WALLS = "or, to have walls there, remove the pairs (in a Gmsh file, the section $Periodic)"


def paired_axes(pairs: Array, points: Array, used: Array) -> tuple[str, ...]:
    """`pairs` is (n, 2). `used` tells which points are vertices of cells."""
    pairs = pairs[used[pairs].all(axis=1) & (pairs[:, 0] != pairs[:, 1])]
    if not len(pairs):
        return ()
    lower = points[used].min(axis=0)
    extent = points[used].max(axis=0) - lower
    slack = SAME_PLACE * extent.max()
    shifts = np.abs(points[pairs[:, 1]] - points[pairs[:, 0]])
    moved = shifts > slack
    across = np.abs(shifts - extent) <= slack
    wraps = (moved & across)[moved.sum(axis=1) == 1].any(axis=0)
    # A corner may be paired with the one that lies across two periodic axes at once.
    odd = (moved & ~(across & wraps)).any(axis=1) | ~moved.any(axis=1)
    if odd.any():
        first, second = points[pairs[odd.argmax()]]
        raise InputError(
            f"it pairs the node at {show_point(first)} with that at {show_point(second)} as "
            f"periodic, but {_RULE}; mesh a piece of the medium that repeats between such sides, "
            f"{_OR_WALLS}"
        )
    paired = np.zeros(len(points), bool)
    paired[pairs] = True
    on_side = np.abs(np.abs(points - lower - extent / 2) - extent / 2) <= slack
    left_out = used & ~paired & on_side[:, wraps].any(axis=1)
    if left_out.any():
        raise InputError(
            f"its periodic pairs leave out the node at {show_point(points[left_out.argmax()])}, "
            f"but {_RULE}; pair all of the side, {_OR_WALLS}"
        )
    return tuple("xyz"[axis] for axis in np.flatnonzero(wraps))
