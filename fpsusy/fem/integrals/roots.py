"""The zeros of several functions along many lines at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...linalg.arrays import Array

# (the numbers of m lines, a fraction of each) -> the values of the functions there, (m, functions)
AlongLines: TypeAlias = Callable[[Array, Array], Array]

SECANT_STEPS = 12  # enough for a smooth function; after these, every other step bisects
MOST_STEPS = 110  # so that the bisections alone reach round-off
POLISH = 1e-2  # of the noise: the value at which a zero is found, a few roundings of its place
SETTLED = 1e-13  # of a line's length: after so short a step, the secant is at round-off
RESOLUTION = 1e-15  # of a line's length


def roots(along: AlongLines, noise: Array, intervals: int) -> tuple[Array, Array, Array]:
    """Where a function starts or stops being positive: the line, the fraction, the function.

    Each line is sampled at the ends of so many equal `intervals`; samples within `noise`,
    (lines, functions), are zero. Two zeros between samples are found too, if a parabola or a
    zero of another function points between them.
    """
    count = len(noise)
    lines = np.repeat(np.arange(count), intervals + 1)
    at = np.tile(np.linspace(0, 1, intervals + 1), count)
    values = along(lines, at)
    samples = (lines, at, values)
    samples = _with(along, samples, *_dips(values.reshape(count, intervals + 1, -1)))
    found = _between_samples(along, noise, *samples)
    if values.shape[1] == 1:
        return found
    # The level of "abs(x) < 0.001" is negative only round the zero of the level of its kink.
    return _between_samples(along, noise, *_with(along, samples, *found[:2]))


def _dips(values: Array) -> tuple[Array, Array]:
    """The lines and fractions at which parabolas through three samples turn back from zero."""
    before = values[:, :-2]
    middle = values[:, 1:-1]
    after = values[:, 2:]
    bend = before - 2 * middle + after
    turns = (np.abs(before - after) < 2 * np.abs(bend)) & (bend * middle >= 0)
    lines, places, _ = np.nonzero(turns)
    offsets = (before - after)[turns] / (2 * bend[turns])
    return lines, (places + 1 + offsets) / (values.shape[1] - 1)


def _with(
    along: AlongLines, samples: tuple[Array, Array, Array], lines: Array, at: Array
) -> tuple[Array, Array, Array]:
    """The samples and some more, in order along each line."""
    if not len(lines):
        return samples
    values = np.concatenate([samples[2], along(lines, at)])
    lines = np.concatenate([samples[0], lines])
    at = np.concatenate([samples[1], at])
    order = np.lexsort((at, lines))
    return lines[order], at[order], values[order]


def _between_samples(
    along: AlongLines, noise: Array, lines: Array, at: Array, values: Array
) -> tuple[Array, Array, Array]:
    """The Illinois method, in each interval over which a function changes sign."""
    values = np.where(np.abs(values) > noise[lines], values, 0)
    positive = values > 0
    changes = (positive[1:] != positive[:-1]) & (lines[1:] == lines[:-1])[:, None]
    first, which = np.nonzero(changes)
    lines = lines[first]
    a = at[first]
    b = at[first + 1]
    at_a = values[first, which]
    at_b = values[first + 1, which]
    small = POLISH * noise[lines, which]
    b[at_a == 0] = a[at_a == 0]
    open_ = np.flatnonzero((at_a != 0) & (at_b != 0))
    for step in range(MOST_STEPS):
        if not len(open_):
            break
        share = at_b[open_] / (at_b[open_] - at_a[open_])
        if step > SECANT_STEPS and step % 2:
            share = np.full(len(open_), 0.5)
        new = b[open_] + share * (a[open_] - b[open_])
        at_new = along(lines[open_], new)[np.arange(len(open_)), which[open_]]
        crossed = (at_new > 0) != (at_b[open_] > 0)
        a[open_] = np.where(crossed, b[open_], a[open_])
        at_a[open_] = np.where(crossed, at_b[open_], at_a[open_] / 2)
        settled = (np.abs(at_new) <= small[open_]) & (np.abs(new - b[open_]) < SETTLED)
        b[open_] = new
        at_b[open_] = at_new
        open_ = open_[~settled & (at_new != 0) & (np.abs(new - a[open_]) > RESOLUTION)]
    return lines, b, which
