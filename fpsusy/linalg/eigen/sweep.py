"""Rule out slow modes far up the imaginary axis, without finding the fast ones below them.

A real shift s sees best the eigenvalues at heights from s/3 to 4s. So a few short Krylov runs,
with shifts that rise geometrically, clear a tall strip: the cost grows as its logarithm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arnoldi import Arnoldi, Operator
from .ranking import CREDIBLE, cleared_height, suspects

STRIDE = 10.0  # the ratio of heights that one shift is meant to clear
LEAST_STRIDE = 1.5  # with less, a sweep has stalled
FIRST_STEPS = 8
# The steps of one run, which is never restarted. A stride takes about 80, unless the mesh's short
# waves are so little damped that they crowd the strip; then no affordable run gets through.
USUAL_STEPS = 100
MOST_STEPS = 300


class Cleared(NamedTuple):
    """Nothing hides below this `height`. An `intruder` is a slow eigenvalue that was met."""

    height: float
    intruder: complex | None = None


def clear(
    ritz: Arnoldi, corner: complex, low: float, hoped: float, needed: float, leftmost: float
) -> Cleared:
    """Grow a space that began as noise, until the strip to the left of the corner is clear from
    the height `low` to `hoped`. Try harder to get as far as `needed`. Values whose real part is
    below `leftmost` are false, and are passed over.
    """
    while True:
        is_false = ritz.values.real < leftmost
        errors = np.where(suspects(ritz, corner, low) & ~is_false, ritz.errors, np.inf)
        if errors.min() < CREDIBLE:
            intruders = ritz.values[errors < CREDIBLE]
            return Cleared(low, complex(intruders[np.abs(intruders.imag).argmax()]))
        height = cleared_height(ritz, corner, low, np.flatnonzero(is_false))
        steps = MOST_STEPS if height < needed else USUAL_STEPS
        if height >= hoped or ritz.work >= steps:
            return Cleared(height)
        ritz.grow(min(max(ritz.work // 3, 4), steps - ritz.work))


def probe(resolvent: Operator, size: int, shift: float) -> Arnoldi:
    """A short Krylov space of one vector of fresh noise."""
    noise = np.random.default_rng(1).standard_normal((size, 1))
    return Arnoldi(resolvent, noise, shift, FIRST_STEPS)


def sweep(
    probe_at: Callable[[float], Arnoldi],
    corner: complex,
    low: float,
    needed: float,
    leftmost: float,
) -> Cleared:
    """Clear the strip from the height `low` up to the corner, or as far as can be afforded.

    `probe_at` gives a probe whose shift is so far to the left of the spectrum.
    """
    while low < corner.imag:
        hoped = corner.imag if corner.imag < 2 * STRIDE * low else STRIDE * low
        shift = 0.7 * float(np.sqrt(low * hoped))  # the low end is the harder one
        cleared = clear(probe_at(shift), corner, low, hoped, min(needed, hoped), leftmost)
        worthwhile = LEAST_STRIDE * low if cleared.height < needed else STRIDE / 2 * low
        if cleared.intruder is not None or cleared.height < min(hoped, worthwhile):
            return cleared._replace(height=max(cleared.height, low))
        low = cleared.height
    return Cleared(low)
