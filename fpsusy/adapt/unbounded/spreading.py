"""What the Gaussian on a path leaves out: magnified errors, hops, and heavy tails."""

from collections.abc import Iterator

import numpy as np
from scipy import integrate

from ...linalg.arrays import Array
from ...model.model import Model
from .cut import OUTWARDS
from .faces import FINE_STEPS
from .path import Cloud, clouds
from .slopes import BOTTOMLESS, Slopes
from .tails import BODY

STRETCHED = 3.0  # times the variance that the noise alone gives
OVER_THE_PASS = 3.0  # the fall beyond a barrier, from which a path seldom returns
FAR_POWER = 4  # of x, in the observables for which a rare flight is foreseen
MOST_STRETCH = 1e6  # times the reach of a Gaussian


def _free_variances(model: Model, cloud: Cloud) -> Array:
    """What the noise alone would have added by its time."""
    D = model.at_time(cloud.time).spread.unchecked(cloud.mean[None])[0]
    return 2 * cloud.time * D.diagonal()


def before_stretching(model: Model, path: list[Cloud]) -> list[Cloud]:
    """The first in which the drift outruns the noise: it magnifies any error made until then."""
    for cloud in path[1:]:
        free = _free_variances(model, cloud)
        if (cloud.spread**2 > STRETCHED * (path[0].spread ** 2 + free))[free > 0].any():
            return [cloud]
    return []


def chances_to_leave(model: Model, path: list[Cloud]) -> float:
    """In a well the spread stays, and each relaxation time is a new chance to leave."""
    chances = 1.0
    for cloud in path[1:] if model.depends_on_time else path[-1:]:
        ratios = _free_variances(model, cloud) / np.maximum(cloud.spread**2, 1e-300)
        chances = np.nanmax(ratios, initial=chances)
    return float(chances)


def flights(model: Model, trapped: Cloud, depth: float, end: float) -> Iterator[Cloud]:
    """The paths of those who cross a barrier: too few to count, unless they then go far."""
    sides, axes = np.nonzero(model.mesh.unbounded)
    steps = OUTWARDS[sides] * np.diag(trapped.spread)[axes]
    profiles = Slopes(model.at_time(trapped.time)).heights(trapped.mean, steps, FINE_STEPS)
    for axis, step, heights in zip(axes, steps, profiles, strict=True):
        passes = np.minimum.accumulate(heights)
        beyond = (heights > passes + OVER_THE_PASS).argmax()
        if not beyond or passes[beyond] < -BOTTOMLESS:
            continue
        tops = np.maximum.accumulate(heights[beyond:])
        caught = (heights[beyond:] < tops - OVER_THE_PASS).argmax()
        if caught:  # by the next well
            place = FINE_STEPS[beyond + heights[beyond:][:caught].argmax()]
            path = [trapped._replace(mean=trapped.mean + place * step)]
        else:
            first = Cloud(0.0, trapped.mean + FINE_STEPS[beyond] * step, 0 * trapped.covariance)
            path = [first, *clouds(model, first, np.array([end]))]
            if path[-1].time < end:  # the drift blows up, and only the well has a meaning
                continue
        length = np.abs(path[-1].box(BODY) - trapped.mean)[:, axis].max() / trapped.spread[axis]
        if -passes[beyond] < depth + FAR_POWER * np.log(length):
            yield from path


def stretched(model: Model, cloud: Cloud, depth: float) -> Array:
    """Where D grows outwards the tails are heavy: they are Gaussian in ∫ dx / √D."""
    noise = model.at_time(cloud.time).spread
    box = cloud.box(depth)
    steps = np.append(0, np.geomspace(1e-2, MOST_STRETCH, 100))
    for side, axis in np.argwhere(model.mesh.unbounded):
        x = np.tile(cloud.mean, (len(steps), 1))
        x[:, axis] += steps * (box[side, axis] - cloud.mean[axis])
        D = noise.unchecked(x)[:, axis, axis]
        if (D > 0).all():
            distances = integrate.cumulative_trapezoid(np.sqrt(D[0] / D), steps, initial=0)
            box[side, axis] = np.interp(1, distances, x[:, axis])
    return box
