"""How far a side of a box must lie for the drift across it to hold the paths."""

import numpy as np

from ...linalg.arrays import Array
from ...model.model import Model
from .cut import OUTWARDS
from .slopes import BOTTOMLESS

FACE_POINTS = np.linspace(0.0005, 0.9995, 9)  # not to its edges, as a wall may be singular
STEPS = np.append(0, np.geomspace(1e-4, 1e9, 200))  # of the box's width
FINE_STEPS = np.append(0, np.geomspace(1e-4, 1e9, 2000))  # which follow a row of barriers


def face_reach(
    model: Model, box: Array, body: Array, depth: float, sign: int = 1, spare: float = 0.0
) -> Array:
    """(2, d): how far beyond the `body` each side must lie for the drift to hold all but
    exp(-depth) within it, even at the worst point of the `box`'s face; infinite if it never does.

    With the sign -1 it is how far a path must go for the drift to keep it from returning.
    What lies behind a barrier counts too, unless that is higher than the depth by `spare`.
    """
    reach = OUTWARDS * np.full(box.shape, np.inf)
    steps = FINE_STEPS if spare else STEPS
    for side, axis in np.argwhere(model.mesh.unbounded):
        outwards = OUTWARDS[side, 0]
        line = body[side, axis] + outwards * steps * np.ptp(box[:, axis])
        lines = [lower + FACE_POINTS * (upper - lower) for lower, upper in box.T]
        lines[axis] = (line[1:] + line[:-1]) / 2
        x = np.moveaxis(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1), axis, 0)
        x = x.reshape(len(line) - 1, -1, model.dim)
        with np.errstate(all="ignore"):
            inwards = -sign * outwards * model.unchecked_force(x)[..., axis]
            D = model.spread.constant if model.is_uniform else model.spread.unchecked(x)
            slopes = np.nan_to_num(inwards / D[..., axis, axis]).min(axis=1)
            rises = (slopes * np.abs(np.diff(line))).clip(-BOTTOMLESS, BOTTOMLESS)
        heights = np.append(0, np.cumsum(rises))
        climbed = heights - np.minimum.accumulate(heights)
        end = (climbed > depth + spare).argmax() or len(line) - 1
        last = np.flatnonzero(climbed[: end + 1] <= depth)[-1]
        if last < end:
            reach[side, axis] = np.interp(depth, climbed[last : last + 2], line[last : last + 2])
    return reach


def tightened(model: Model, box: Array, body: Array, depth: float) -> Array:
    """A Gaussian overrates the reach where the force stiffens."""
    for _ in range(min(model.dim, 2)):
        tighter = box.clip(*face_reach(model, box.clip(*model.mesh.bounds), body, depth))
        if (tighter == box).all():
            break
        box = tighter
    return box
