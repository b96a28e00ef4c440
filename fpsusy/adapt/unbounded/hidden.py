"""Wells that the first search leaves out: narrow ones, kinked ones, and the last of many."""

from collections.abc import Iterator

import numpy as np

from ...expressions.features import narrow_boxes
from ...functions.probes import LENGTHS, window
from ...linalg.arrays import Array
from ...model.equilibrium import UNBOUNDED_HALVINGS
from .cut import OUTWARDS
from .slopes import BOTTOMLESS, Slopes
from .wells import MOST_WELLS, Well

SCAN_POINTS = 30_000  # on each half of an axis, which makes them 0.1% apart
MOST_STEPS = 100
LONGER = 1.2  # the factor on a step that still goes uphill; one that overshoots is halved
LEVEL = 0.05  # the change of ln p* in a step, below which a climb is at the top
STRAYED = 8.0  # times its box: a climb that goes further is left to a larger box
SAME_WELL = 3.0  # widths
WIDTHS = np.geomspace(1e-13, 1e7, 120)  # that are tried for a well
MOST_WEIGHED = 60  # of the nearest wells, and as many of the others
FAINT = 40.0  # the depth from which one well of many no longer counts
_HALF_WAY = np.append(0, np.geomspace(1e-9, 0.5, 1000))
SHARES = np.append(_HALF_WAY, 1 - _HALF_WAY[-2::-1])  # of the way between two narrow wells


def hidden_wells(slopes: Slopes, centre: Array, points: Array, spots: Array) -> list[Well]:
    """Those outside the `spots`, (n, 2, d), the highest first, unless they lie far below the
    `centre`. Some `points` are known already.
    """
    boxes = np.concatenate([spots[:0], *_suspect_boxes(slopes)])
    points = np.vstack([points, _summits(slopes, boxes, spots)])
    points = points[_are_outside(points, spots)]
    centre = centre.clip(*slopes.model.mesh.bounds)
    points = points[np.argsort(np.abs(points - centre).max(axis=1), kind="stable")]
    wells = _distinct(slopes, points)
    if not wells:
        return []
    heights = _heights(slopes, centre, np.array([well.centre for well in wells]))
    # A faint well has a slow mode of its own. But a lattice of wells has no end.
    lowest = -BOTTOMLESS if len(wells) <= MOST_WELLS else -FAINT
    return [wells[n] for n in np.argsort(-heights, kind="stable") if heights[n] > lowest]


def _are_outside(points: Array, spots: Array) -> Array:
    is_within = (spots[:, :1] <= points) & (points <= spots[:, 1:])
    return np.asarray(~is_within.all(axis=2).any(axis=0))


def _suspect_boxes(slopes: Slopes) -> Iterator[Array]:
    """(n, 2, d): where a formula changes within a short distance. Code can only be sampled."""
    model = slopes.model
    everywhere = window(model.mesh, LENGTHS[-1])
    for function in model.transport_functions:
        for formula in function.formulas:
            program = formula.expression.program
            yield from narrow_boxes(program, everywhere, function.time or 0.0, UNBOUNDED_HALVINGS)
    if not all(function.is_data for function in model.transport_functions):
        yield from _turns_on_axes(slopes)


def _turns_on_axes(slopes: Slopes) -> Iterator[Array]:
    """Boxes round the places at which the density rises outwards, and then falls again."""
    mesh = slopes.model.mesh
    origin = np.zeros(mesh.dim).clip(*mesh.bounds)
    distances = np.geomspace(LENGTHS[0], LENGTHS[-1], SCAN_POINTS)
    for side, axis in np.argwhere(mesh.unbounded):
        step = OUTWARDS[side] * np.eye(mesh.dim)[axis]
        rises = slopes.along(origin, step[None], distances)[0] > 0
        turns = np.flatnonzero(rises[:-1] & ~rises[1:])[:MOST_WEIGHED]
        points = origin + distances[turns, None] * step
        yield points[:, None] + OUTWARDS * np.diff(distances)[turns, None, None]


def _summits(slopes: Slopes, boxes: Array, spots: Array) -> Array:
    """Climb from the middle of each box by the signs of the slopes, which a kink does not upset."""
    bounds = slopes.model.mesh.bounds
    starts = boxes.mean(axis=1)
    sizes = boxes[:, 1] - boxes[:, 0]
    x = starts.clip(*bounds)
    steps = sizes / 4
    signs = np.zeros(x.shape)
    has_turned = np.zeros(x.shape, bool)
    summits = [x[:0]]
    going = np.flatnonzero(_are_outside(x, spots))
    for _ in range(MOST_STEPS):
        if not len(going):
            break
        slope = slopes(x[going])
        is_at_wall = x[going] == np.where(slope > 0, bounds[1], bounds[0])
        slope = np.where(is_at_wall, 0, slope)
        turns = (slope * signs[going] < 0) | (slope == 0)
        has_turned[going] |= turns
        steps[going] *= np.where(turns, 0.5, LONGER)
        signs[going] = np.sign(slope)
        is_done = (has_turned[going] & (np.abs(slope) * steps[going] < LEVEL)).all(axis=1)
        summits.append(x[going[is_done]])
        x[going] = (x[going] + signs[going] * steps[going]).clip(*bounds)
        is_near = np.abs(x[going] - starts[going]) < STRAYED * sizes[going].max(axis=1)[:, None]
        going = going[~is_done & is_near.all(axis=1) & _are_outside(x[going], spots)]
    return np.concatenate(summits)


def _widths(slopes: Slopes, centre: Array) -> Array:
    """On each axis, the distance over which ln p* falls by about one, on the gentler side."""
    model = slopes.model
    steps = (OUTWARDS[..., None] * np.eye(model.dim)).reshape(-1, model.dim)
    x = centre + WIDTHS[:, None] * steps[:, None]
    has_ended = (x != x.clip(*model.mesh.bounds)).any(axis=2)
    has_ended |= slopes.along(centre, steps, WIDTHS) * WIDTHS < -1
    return WIDTHS[has_ended.argmax(axis=1)].reshape(2, -1).max(axis=0)


def _distinct(slopes: Slopes, points: Array) -> list[Well]:
    """The first wells among these points, and a choice of the rest that ends with the last."""
    wells: list[Well] = []
    for count in range(2 * MOST_WEIGHED):
        if not len(points):
            break
        if count == MOST_WEIGHED:
            points = points[:: -(len(points) // MOST_WEIGHED + 1)]
        widths = _widths(slopes, points[0])
        if widths.min() > WIDTHS[0]:  # else it is a pole, which gets layers
            wells.append(Well(points[0], np.diag(widths)))
        points = points[(np.abs(points - points[0]) > SAME_WELL * widths).any(axis=1)]
    return wells


def _heights(slopes: Slopes, centre: Array, points: Array) -> Array:
    """ln p* at the points, over that at the centre; too high by what one jump could hide."""
    values = slopes.along(centre, points - centre, (SHARES[1:] + SHARES[:-1]) / 2)
    lengths = np.diff(SHARES)
    return values @ lengths + (np.abs(np.diff(values)) * lengths[1:]).max(axis=1)
