"""Sample a field where it varies, whatever the size of its cells, and turn that into pixels."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import Array
from ..mesh.section import Section
from ..mesh.topology import unique_rows

# (cells, reference coordinates) -> values (n,) or (n, components), as `MeshField.at`
Sampler: TypeAlias = Callable[[Array, Array], Array]

MOST_ROUNDS = 30  # each halves the edges that need it, so features of 1e-9 of a cell are found
MOST_NEW_POINTS = 30_000  # a jump inside the cells, or noise, would take any number
MOST_TESTED = 60_000  # pieces in a round; of a finer mesh, only the widest can be seen
LONGEST = 0.2  # of the window: a longer edge could pass over a feature
SHORTEST = 1e-3  # of the window, which is about a pixel
ON_THE_EDGE = 1e-6  # pixels, so that no pixel falls between two triangles


def resolved(
    section: Section,
    function: Sampler,
    tolerance: float,
    *,
    peak: float = 0.0,
    flat: bool = False,
    thrifty: bool = False,
    window: Array | None = None,
    keep: Callable[[Array], Array] | None = None,
) -> tuple[Section, Array]:
    """A finer section and the values at its points.

    Args:
        tolerance: edges are halved until linear pieces follow the function this well, as a share
            of its peak.
        peak: to be used in place of the function's own.
        flat: whether the pieces are constant instead.
        thrifty: whether the edges that pass are halved in the end too, as their middles are known.
        window: (2, d), the box that is seen. Pieces outside it are dropped.
        keep: which pieces are wanted, from the values at their corners.
    """
    section = section.compact()
    values = function(section.cells, section.xi)
    room = MOST_NEW_POINTS
    known = []
    tested = 0  # the pieces whose points are all below this number have passed
    for _ in range(MOST_ROUNDS):
        if window is not None:
            section = section.only(overlapping(section, window))
        if keep is not None:
            section = section.only(keep(values[section.simplices]))
        new = section.only(section.simplices.max(axis=1) >= tested)
        if not len(new.simplices) or room <= 0:
            break
        if len(new.simplices) > MOST_TESTED:
            new = new.only(np.argpartition(-new.widths(), MOST_TESTED)[:MOST_TESTED])
        edges, of_piece = new.edges()
        a, b = edges.T
        middles = function(section.cells[a], (section.xi[a] + section.xi[b]) / 2)
        highest = peak or max(_sizes(values)[section.simplices].max(), _sizes(middles).max()) or 1.0
        urgency = _errors(values[a], middles, values[b], flat) / (tolerance * highest)
        lengths = np.linalg.norm(section.xi[a] - section.xi[b], axis=1)
        if window is not None:
            sides = (section.points[a] - section.points[b]) / np.ptp(window, axis=0)
            lengths = np.abs(sides).max(axis=1)
            urgency = np.where(lengths < SHORTEST, 0, np.maximum(urgency, lengths / LONGEST))
        failing = _to_halve(urgency, lengths, of_piece, room)
        known.append((edges, middles))
        room -= len(failing)
        tested = len(values)
        priority = np.argsort(np.argsort(lengths[failing]))
        section = section.split(edges[failing], np.full(len(failing), 0.5), priority)
        values = np.concatenate([values, middles[failing]])
    return _all_halved(section, values, known) if thrifty and known else (section, values)


def _all_halved(
    section: Section, values: Array, known: list[tuple[Array, Array]]
) -> tuple[Section, Array]:
    """With a point at the middle of each edge whose value there is known."""
    tested, middles = (np.concatenate(parts) for parts in zip(*known, strict=True))
    edges, places = unique_rows(tested)
    latest = np.empty(len(edges), int)
    latest[places] = np.arange(len(tested))
    lengths = np.linalg.norm(section.points[edges[:, 0]] - section.points[edges[:, 1]], axis=1)
    halved = section.split(edges, np.full(len(edges), 0.5), np.argsort(np.argsort(lengths)))
    return halved, np.concatenate([values, middles[latest]])


def _errors(start: Array, middle: Array, end: Array, flat: bool) -> Array:
    with np.errstate(invalid="ignore"):  # where the values are infinite
        if flat:
            return np.maximum(_sizes(middle - start), _sizes(middle - end))
        return _sizes(middle - (start + end) / 2)


def _to_halve(urgency: Array, lengths: Array, of_piece: Array, most: int) -> Array:
    """The sorted edges that fail, and the longest edge of each piece that has one.

    An edge through an inflection passes by chance. Were it never halved, ever thinner pieces would
    crowd against it.
    """
    longest = of_piece[np.arange(len(of_piece)), lengths[of_piece].argmax(axis=1)]
    urgency = urgency.copy()
    np.maximum.at(urgency, longest, urgency[of_piece].max(axis=1))
    failing = np.flatnonzero(urgency > 1)
    return np.sort(failing[np.argsort(-urgency[failing])[:most]])


def _sizes(values: Array) -> Array:
    """The largest modulus among the components, and zero where that is not finite."""
    sizes = np.abs(values) if values.ndim == 1 else np.abs(values).max(axis=1)
    return np.where(np.isfinite(sizes), sizes, 0)


def overlapping(section: Section, window: Array) -> Array:
    """Which simplices reach into the box."""
    sides = np.hstack([section.points < window[0], section.points > window[1]])
    codes = sides @ 2 ** np.arange(sides.shape[1])
    return np.bitwise_and.reduce(codes[section.simplices], axis=1) == 0


def rasterised(section: Section, values: Array, window: Array, counts: Array) -> Array:
    """Values at the corners of triangles in a plane, at the middles of `counts` pixels across and
    up the window: (rows, columns, ...), and NaN where there is no triangle.
    """
    columns, rows = counts
    x, y = ((section.points - window[0]) / np.ptp(window, axis=0) * counts - 0.5).T
    carried = np.column_stack([x, np.where(np.isfinite(values), values, np.nan)])
    order = np.argsort(y[section.simplices], axis=1)
    low, middle, high = np.take_along_axis(section.simplices, order, 1).T

    # A row of pixels meets the triangle's tallest side, and one of the other two.
    triangle, row = _whole_numbers(y[low], y[high], rows)

    def crossing(start: Array, end: Array) -> Array:
        share = _share(row, y[start], y[end])
        return carried[start] + share[:, None] * (carried[end] - carried[start])

    middle = middle[triangle]
    tall = crossing(low[triangle], high[triangle])
    short = crossing(middle, np.where(row < y[middle], low[triangle], high[triangle]))
    start = tall[:, 0].real
    end = short[:, 0].real
    span, column = _whole_numbers(np.minimum(start, end), np.maximum(start, end), columns)
    share = _share(column, start[span], end[span])

    image = np.full((rows * columns, carried.shape[1] - 1), np.nan, carried.dtype)
    rise = (short - tall)[:, 1:].take(span, axis=0)
    image[row[span] * columns + column] = tall[:, 1:].take(span, axis=0) + share[:, None] * rise
    return image.reshape(rows, columns, *values.shape[1:])


def _share(at: Array, start: Array, end: Array) -> Array:
    length = end - start
    return ((at - start) / np.where(length == 0, np.inf, length)).clip(0, 1)


def _whole_numbers(low: Array, high: Array, limit: int) -> tuple[Array, Array]:
    """Those below the limit in each range: the range that each belongs to, and the number."""
    first = np.ceil(low - ON_THE_EDGE).clip(0, limit).astype(int)
    counts = (np.floor(high + ON_THE_EDGE).clip(-1, limit - 1).astype(int) + 1 - first).clip(0)
    owners = np.repeat(np.arange(len(low)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts - first)[owners]
