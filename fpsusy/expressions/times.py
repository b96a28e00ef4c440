"""The times that a stepper must not pass over: jumps, kinks and short pulses in t."""

from collections.abc import Callable, Iterable

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from .expression import Expression
from .features import features, levels
from .intervals import Interval, enclose
from .program import Program

HALVINGS = 40  # of the whole span; a feature that is shorter still counts as a jump
SAME_TIME = 1e-12  # of the span, or of the times themselves if they are larger
MOST_TIMES = 200_000  # each costs a step, so a drive with more would take hours
LAST_HALVINGS = 20  # round a switch, which then reach the round-off of t with eight bits to spare
NO_POINTS = np.zeros((1, 0))


def time_breaks(
    expressions: Iterable[Expression], start: float, end: float, points: Array = NO_POINTS
) -> Array:
    """The rising times between `start` and `end` at which an expression jumps or has a kink.

    The last variable is t. `points`, (n, d), are values of the others, in no special position.
    A jump that travels is no break: only those that come at once at these points are.

    >>> from fpsusy.expressions.expression import Expression
    >>> time_breaks([Expression("(t > 1) + abs(t - 2.5)", "t")], 0, 4).round(9).tolist()
    [1.0, 2.5]
    """
    breaks = [np.zeros(0)]
    for program in _driven(expressions):
        for level in levels(program):
            uses = level.uses[level.result]
            if "t" not in uses:
                continue
            roots = _roots(level, points[0], start, end)
            if uses != {"t"} and len(roots):
                others = _roots(level, points[-1], start, end)
                roots = roots[_distances(roots, others) <= _resolution(start, end)]
            breaks.append(roots)
    return distinct_times(np.concatenate(breaks), start, end)


def time_knots(
    expressions: Iterable[Expression], start: float, end: float, points: Array = NO_POINTS
) -> Array:
    """Rising times between `start` and `end`, such that no pulse hides between two neighbours.

    They hold the `time_breaks`, and the arguments are the same. An adaptive stepper that stops at
    each of them sees every feature, such as that of exp(-((t - 3)/0.001)^2).
    """
    expressions = list(expressions)
    breaks = time_breaks(expressions, start, end, points)
    programs = _driven(expressions)
    edges = np.concatenate([[start], breaks, [end]])
    margin = _resolution(start, end)  # keeps each piece on its own side of a jump

    def is_unresolved(lows: Array, highs: Array) -> Array:
        variables = [Interval(x, x) for x in points.T]
        variables.append(Interval(lows[:, None] + margin, highs[:, None] - margin))
        unresolved = np.zeros(len(lows), bool)
        for program in programs:
            for feature in features(program, variables, switches=False):
                unresolved |= feature.is_unresolved.any(axis=1)
        return unresolved & (highs - lows > 4 * margin)

    cuts = _bisect(is_unresolved, edges[:-1], edges[1:])[0]
    return merged_times(breaks, cuts, start, end)


def _driven(expressions: Iterable[Expression]) -> list[Program]:
    """The programs that hold t, each once."""
    programs = [expression.program for expression in expressions if "t" in expression.uses]
    return list({tuple(program.steps): program for program in programs}.values())


def _bisect(
    is_open: Callable[[Array, Array], Array], lows: Array, highs: Array
) -> tuple[Array, Array, Array]:
    """Halve the intervals that stay open. Gives the cuts, and the ends of the last open ones."""
    cuts = [np.zeros(0)]
    for _ in range(HALVINGS):
        kept = is_open(lows, highs)
        lows = lows[kept]
        highs = highs[kept]
        if not len(lows):
            break
        if len(lows) > MOST_TIMES:
            raise InputError(
                f"the drive changes more than {MOST_TIMES:,} times between t = {lows.min():g} and "
                f"{highs.max():g}; ask for a shorter time, or for the periodic state"
            )
        middles = (lows + highs) / 2
        cuts.append(middles)
        lows = np.concatenate([lows, middles])
        highs = np.concatenate([middles, highs])
    return np.concatenate(cuts), lows, highs


def _roots(level: Program, point: Array, start: float, end: float) -> Array:
    """Where the level changes sign, or starts or ceases to be zero."""

    def signs(times: Array) -> Array:
        return np.sign(np.nan_to_num(level(*point, times)))

    def may_switch(lows: Array, highs: Array) -> Array:
        variables = [*(Interval(x, x) for x in point), Interval(lows, highs)]
        bounds = enclose(level, variables)[level.result]
        is_open = bounds.has_zero & (bounds.low < bounds.high)
        if is_open.sum() > MOST_TIMES / 4:  # bounds that are too wide; the samples are dense now
            is_open &= signs(lows) != signs(highs)
        return is_open

    _, lows, highs = _bisect(may_switch, np.array([start], float), np.array([end], float))
    switches = signs(lows) != signs(highs)
    lows = lows[switches]
    highs = highs[switches]
    first = signs(lows)
    for _ in range(LAST_HALVINGS):
        middles = (lows + highs) / 2
        is_before = signs(middles) == first
        lows = np.where(is_before, middles, lows)
        highs = np.where(is_before, highs, middles)
    return np.sort(np.where(first == 0, lows, highs))


def _resolution(start: float, end: float) -> float:
    return SAME_TIME * max(end - start, abs(start), abs(end))


def _distances(times: Array, others: Array) -> Array:
    """From each time to the nearest of the rising `others`."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(padded, times)
    return np.minimum(padded[after] - times, times - padded[after - 1])


def distinct_times(times: Array, start: float, end: float) -> Array:
    """Those strictly between `start` and `end`, rising, and without near repeats."""
    gap = _resolution(start, end)
    times = np.sort(times[(start + gap < times) & (times < end - gap)])
    return times[np.diff(times, prepend=-np.inf) > gap]


def merged_times(breaks: Array, others: Array, start: float, end: float) -> Array:
    """The breaks exactly as they are, with those of the other times that differ from them."""
    others = distinct_times(others, start, end)
    return np.union1d(breaks, others[_distances(others, breaks) > _resolution(start, end)])
