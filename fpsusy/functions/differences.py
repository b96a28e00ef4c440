"""The gradient of a function that can only be called."""

from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array
from ..mesh.mesh import Mesh

STEP = 2e-4  # of the domain, in fourth-order differences: truncation and round-off near 1e-12
SHRINK = 30  # from one step to the next, where a feature is too narrow for it
SHORTEST = 1e-10  # of the domain: below it the round-off of the coordinates takes over
RESOLVED = 1e-4  # between the slopes of second and fourth order; the error is about its square
ROUND_OFF = 1e-13  # of the values, with room for a long calculation

Evaluate = Callable[[Array], Array]  # from points (d, n) to values (..., n)


def differentiate(evaluate: Evaluate, points: Array, mesh: Mesh) -> Array:
    """(..., d, n), at points (d, n)."""
    slopes = [_slope(evaluate, points, mesh, axis, STEP)[0] for axis in range(mesh.dim)]
    return np.stack(slopes, axis=-2)


def _slope(
    evaluate: Evaluate, points: Array, mesh: Mesh, axis: int, step: float
) -> tuple[Array, Array]:
    """The slopes, and how doubtful they are. A shorter step is taken where that helps."""
    slope, doubt = _cubic_slope(evaluate, points, mesh, axis, step)
    rough = np.flatnonzero(doubt > RESOLVED)
    if len(rough) and step / SHRINK > SHORTEST:
        finer, finer_doubt = _slope(evaluate, points[:, rough], mesh, axis, step / SHRINK)
        # A flat stretch of rounded values looks perfect, so an exact zero is no improvement.
        is_flat = ~finer.reshape(-1, len(rough)).any(axis=0) & np.isfinite(doubt[rough])
        better = (finer_doubt < doubt[rough] / SHRINK) & ~is_flat
        slope[..., rough[better]] = finer[..., better]
        doubt[rough[better]] = finer_doubt[better]
    return slope, doubt


def _cubic_slope(
    evaluate: Evaluate, points: Array, mesh: Mesh, axis: int, step: float
) -> tuple[Array, Array]:
    """Of the cubic through four points, which move inward at a wall: a table may end there."""
    lower, upper = mesh.vertex_bounds[:, axis]
    h = step * (upper - lower)
    x = points[axis]
    centres = x
    if mesh.geometry.chart is None and not mesh.periods[axis]:
        is_within = (lower <= x) & (x <= upper)  # an unbounded box goes on beyond its cut
        centres = np.where(is_within, x.clip(lower + 2 * h, upper - 2 * h), x)
    f = []
    for shift in (-2, -1, 1, 2, 0):
        moved = points.copy()
        moved[axis] = centres + shift * h
        f.append(evaluate(moved))
    s = (x - centres) / h
    with np.errstate(all="ignore"):
        near = f[2] - f[1]
        far = f[3] - f[0]
        bend = f[3] + f[0] - f[2] - f[1]
        twist = far - 2 * near
        slope = (8 * near - far + 4 * s * bend + 3 * s**2 * twist) / (12 * h)
        # The fourth difference speaks up where the third derivative happens to vanish.
        fourth = np.nan_to_num(f[0] + f[3] - 4 * (f[1] + f[2]) + 6 * f[4], posinf=0, neginf=0)
        excess = (np.abs(twist) + np.abs(fourth) - ROUND_OFF * np.abs(f[0])).clip(0)
        doubt = np.where(excess == 0, 0, excess / (np.abs(far) + np.abs(bend)))
    doubt = np.where(np.isfinite(slope), doubt, np.inf)
    return slope, doubt.reshape(-1, len(x)).max(axis=0)
