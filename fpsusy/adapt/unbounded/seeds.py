"""Where a start, a source or a target lies, in a domain that has no size of its own."""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...errors import InputError
from ...expressions.condition import Condition
from ...fem.field import MeshField
from ...functions.function import Function
from ...linalg.arrays import Array
from ...mesh.mesh import Mesh
from ...schemes.given import Watched
from .cut import OUTWARDS, hull, padded
from .path import Cloud
from .tails import directions

Level = Callable[[Array], Array]

DISTANCES = {1: 20_000, 2: 1200, 3: 300}  # along each ray, over twenty decades
ZOOM_POINTS = {1: 2000, 2: 100, 3: 24}  # on each axis
FAINT = 1e-4  # of its largest value: where a function's body ends
NEWTON_STEPS = 60
NEARBY = 1.1  # times the distance of the nearest part of a support


def _rays(mesh: Mesh, centre: Array) -> Array:
    """(rays, distances, d)"""
    distances = np.geomspace(1e-12, 1e8, DISTANCES[mesh.dim])
    return (centre + directions(mesh.dim)[0][:, None] * distances[:, None]).clip(*mesh.bounds)


def _on_surface(level: Level, start: Array, length: float) -> tuple[Array, Array] | None:
    """By Newton's method: a point at which the level is zero, and the direction of the last
    step. It finds a small ball that all rays miss.
    """
    x = start + length * np.array([0.013, 0.017, 0.019])[: len(start)]
    for _ in range(NEWTON_STEPS):
        nudge = 1e-7 * max(np.abs(x).max(), length)
        values = level(x + nudge * np.eye(len(x) + 1, len(x), -1))
        slope = (values[1:] - values[0]) / nudge
        step = values[0] * slope / (slope @ slope)
        x = x - step
        if not np.isfinite(x).all():
            return None
        if np.abs(step).max() < nudge:
            return x, slope / np.linalg.norm(slope)
    return None


def surface_boxes(levels: Level, mesh: Mesh, centre: Array, length: float) -> list[Array]:
    """For each of the levels, (..., d) -> (..., n), a box round its surface if that is closed;
    else its point that is nearest to the centre.
    """
    boxes = []
    for n in range(levels(centre[None]).shape[1]):

        def level(x: Array, n: int = n) -> Array:
            return levels(x)[..., n]

        with np.errstate(all="ignore"):
            found = _on_surface(level, centre, length)
        if found is None or not mesh.contains(found[0][None])[0]:
            crossings = _crossings(level, _rays(mesh, centre))
            if len(crossings):
                boxes.append(hull(crossings[np.abs(crossings - centre).max(axis=1).argmin()]))
            continue
        point, normal = found
        distances = max(np.abs(point).max(), length) * np.geomspace(1e-6, 1e6, 400)
        opposite = _crossings(level, point + OUTWARDS[..., None] * distances[:, None] * normal)
        if not len(opposite):
            boxes.append(hull(point))
            continue
        middle = (point + opposite[np.abs(opposite - point).max(axis=1).argmin()]) / 2
        around = _crossings(level, _rays(mesh, middle))
        is_closed = len(around) == len(directions(mesh.dim)[0])
        boxes.append(hull(point, around if is_closed else 2 * middle - point))
    return [box.clip(*mesh.bounds) for box in boxes]


def _crossings(level: Level, rays: Array) -> Array:
    """On each ray that has one, the first point beyond the surface."""
    is_positive = level(rays) > 0
    changes = is_positive != is_positive[:, :1]
    return rays[np.arange(len(rays)), changes.argmax(axis=1)][changes.any(axis=1)]


def target_boxes(
    conditions: list[Condition], mesh: Mesh, centre: Array, size: float
) -> list[Array]:
    return [box for each in conditions for box in surface_boxes(each.levels, mesh, centre, size)]


def _moduli(function: Function, x: Array) -> Array:
    return np.nan_to_num(np.abs(function.unchecked(x)), posinf=0)


def body_of(function: Function, mesh: Mesh) -> Array | None:
    """A box round the places at which a function is large; None if it does not fade."""
    origin = np.zeros(mesh.dim).clip(*mesh.bounds)
    x = _rays(mesh, origin).reshape(-1, mesh.dim)
    if function.interfaces is not None:
        boxes = surface_boxes(function.interfaces, mesh, origin, 1.0)
        centres = [box.mean(axis=0) for box in [*boxes, hull(origin, *boxes), *map(hull, boxes)]]
        centres += [hull(*boxes).mean(axis=0)] if boxes else []
        x = np.vstack([x, *(_rays(mesh, centre).reshape(-1, mesh.dim) for centre in centres)])
    values = _moduli(function, x)
    for _ in range(3):  # from the best point so far, the rays are finer
        x = np.vstack([x[values > FAINT * values.max()], *_rays(mesh, x[values.argmax()])])
        values = _moduli(function, x)
    if not values.any():
        raise InputError(
            f"{function.name} is zero wherever it was looked for in the unbounded box; if it is "
            "narrow and far from the origin, move the origin to it, or give finite sides"
        )
    body = hull(x[values > FAINT * values.max()])
    return None if (np.abs(body - origin)[mesh.unbounded] > 5e7).any() else body


def support_beyond(function: Function, box: Array) -> Array | None:
    """A box round the nearest places at which it is not zero, if it is zero in all of this box."""
    mesh = function.mesh
    centre = box.mean(axis=0)
    widths = box[1] - box[0]
    centres = [centre]
    if function.interfaces is not None:
        found = surface_boxes(function.interfaces, mesh, centre, widths.max())
        centres += [each.mean(axis=0) for each in found]
    x = np.concatenate([_rays(mesh, each).reshape(-1, mesh.dim) for each in centres])
    x = x[_moduli(function, x).reshape(len(x), -1).any(axis=1)]
    if not len(x) or (x == x.clip(*box)).all(axis=1).any():
        return None
    distances = np.abs((x - centre) / widths).max(axis=1)
    return hull(x[distances < NEARBY * distances.min()])


def start_cloud(start: object, mesh: Mesh) -> tuple[Cloud, Array]:
    """The Gaussian with a start's mean and covariance, and a box round the start's body."""
    if isinstance(start, np.ndarray):
        return Cloud(0.0, start[0], np.zeros((mesh.dim, mesh.dim))), hull(start)
    if isinstance(start, MeshField):
        x = start.rule.sample(start.rule.geometry.position).reshape(-1, mesh.dim)
        values = np.abs(start.samples).ravel()
        masses = values * start.rule.measure.ravel()
        body = hull(x[values > FAINT * values.max()])
    else:
        assert isinstance(start, Watched)
        found = body_of(start.function, mesh)
        if found is None:
            raise InputError(
                "the start does not fall off towards infinity, so it is no density on an "
                "unbounded box; give one that does, or a point"
            )
        body = found
        count = ZOOM_POINTS[mesh.dim]
        lower, upper = padded(body, 0.1).clip(*mesh.bounds)
        lines = np.linspace(lower, upper, count).T
        x = np.array(list(product(*lines)))
        masses = _moduli(start.function, x) + np.finfo(float).tiny
    mean = np.average(x, axis=0, weights=masses)
    covariance = np.cov(x.T, aweights=masses / masses.max(), ddof=0)
    return Cloud(0.0, mean, np.atleast_2d(covariance)), body
