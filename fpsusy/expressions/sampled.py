"""Jumps and short pulses of a function of time that can only be called."""

from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array
from .times import distinct_times, merged_times

DEGREE = 10  # a piece is resolved if a polynomial of this degree follows all its samples
FOLLOWS = 1e-6  # of the function's range
FEWEST_SAMPLES = 32  # in a piece; three times the degree, so that a fit cannot hide a feature
STEEPER = 3.0  # than a neighbouring step between samples: such a step may be a jump
NO_JUMP = 1e-9  # of the function's range
HALVINGS = 40  # of the step between samples, down to the round-off of t


def sampled_times(
    evaluate: Callable[[Array], Array], start: float, end: float, count: int
) -> tuple[Array, Array]:
    """The jumps, and knots as `time_knots` gives them, from `count` samples in equal steps.

    `evaluate` takes times (n,) to values (n, k). What lies between two samples is not seen.
    """
    times = np.linspace(start, end, count)
    values = np.nan_to_num(evaluate(times), posinf=0, neginf=0)
    ranges = np.ptp(values, axis=0) + NO_JUMP * np.abs(values).max(axis=0)
    ranges[ranges == 0] = 1
    values = values / ranges
    jumps = _jumps(lambda t: np.nan_to_num(evaluate(t)) / ranges, times, values)
    jumps = distinct_times(jumps, start, end)
    # The samples next to a jump or an end may belong to either side.
    edges = np.concatenate([[0], np.searchsorted(times, jumps), [count]])
    pieces = list(zip(edges[:-1] + 1, edges[1:] - 1, strict=True))
    cuts = []
    while pieces:
        first, last = pieces.pop()
        if last - first >= FEWEST_SAMPLES and not _is_polynomial(values[first:last]):
            middle = (first + last) // 2
            cuts.append(times[middle])
            pieces += [(first, middle + 1), (middle, last)]
    return jumps, merged_times(jumps, np.array(cuts), start, end)


def _is_polynomial(values: Array) -> bool:
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), DEGREE)
    fit = basis @ np.linalg.solve(basis.T @ basis, basis.T @ values)
    return bool(np.abs(fit - values).max() <= FOLLOWS)


def _jumps(evaluate: Callable[[Array], Array], times: Array, values: Array) -> Array:
    """Follow each steep step into its steeper half; a jump keeps its height to the end."""
    heights = np.abs(np.diff(values, axis=0)).max(axis=1)
    padded = np.pad(heights, 1, constant_values=np.inf)
    steep = np.flatnonzero(heights > STEEPER * np.minimum(padded[:-2], padded[2:]) + NO_JUMP)
    ends = np.array([times[steep], times[steep + 1]])
    at_ends = np.array([values[steep], values[steep + 1]])
    for _ in range(HALVINGS if len(steep) else 0):
        middles = ends.mean(axis=0)
        at_middles = evaluate(middles)
        gentler = np.abs(at_ends - at_middles).max(axis=2).argmin(axis=0)
        ends[gentler, np.arange(len(steep))] = middles
        at_ends[gentler, np.arange(len(steep))] = at_middles
    left = np.abs(at_ends[1] - at_ends[0]).max(axis=1)
    return ends[1, left > heights[steep] / STEEPER]
