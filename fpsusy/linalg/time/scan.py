"""Resolve the coefficients in time before stepping, so that no step spans a jump or a pulse."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array
from .system import INSIDE, System

OCTAVES = 14  # below the end, each sampled equally often, so that early pulses are seen too
SAMPLES = 4096  # in an octave, of factors that are evaluated all at once
COSTLY_SAMPLES = (16, 96)  # the fewest and the most, of a matrix or a source
COSTLY_ENTRIES = 2e6  # evaluated for each octave, which sets the number between those
ROUND_OFF = 1e-13  # of a coefficient


def inside(times: Array, start: float, end: float) -> Array:
    """The times, moved off the ends of a step, at which a coefficient may jump."""
    margin = min(INSIDE * end, (end - start) / 4)
    return np.clip(times, start + margin, end - margin)


class Scan:
    """These are fine samples of the coefficients up to the time `end`.

    A stretch is smooth if a polynomial of the given `degree` follows them there, to the
    `tolerance` of their typical variation.
    """

    def __init__(self, system: System, end: float, degree: int, tolerance: float) -> None:
        self._system = system
        self._breaks = np.unique([*(time for time in system.breaks if 0 < time < end), end])
        self._nodes = chebyshev.chebpts2(degree + 1)
        self._between = chebyshev.chebpts1(degree)
        self._fit = np.linalg.inv(chebyshev.chebvander(self._nodes, degree))
        self.times = _sample_times(system, end)
        self.signal = system.signal(self.times)
        variation = np.abs(self.signal - np.median(self.signal, axis=0)).mean(axis=0)
        self.allowed = tolerance * variation + 1e-300

    def roughness(self, start: float, end: float) -> float:
        """How far the coefficients are from a polynomial, over what is allowed."""
        own = np.concatenate([self._nodes, self._between])
        own = inside(start + (own + 1) * (end - start) / 2, start, end)
        values = self._system.signal(own)
        count = len(self._nodes)
        within = slice(*np.searchsorted(self.times, [own[0], own[count - 1]]))
        times = np.concatenate([own[count:], self.times[within]])
        actual = np.vstack([values[count:], self.signal[within]])
        places = 2 * (times - start) / (end - start) - 1
        fitted = chebyshev.chebvander(places, count - 1) @ (self._fit @ values[:count])
        # The times themselves are rounded, which a steep coefficient shows.
        blur = min(10 * INSIDE * end / (end - start), 0.01) * np.ptp(values, axis=0)
        allowed = self.allowed + ROUND_OFF * np.abs(values).max(axis=0) + blur
        return float((np.abs(fitted - actual) / allowed).max())

    def smooth_until(self, start: float, wanted: float) -> float:
        """The latest time, up to the one wanted, until which the coefficients stay smooth."""
        bad = min(wanted, self._breaks[np.searchsorted(self._breaks, start, "right")])
        if self.roughness(start, bad) <= 1:
            return float(bad)
        good = start
        while bad - good > INSIDE * max(bad, self.times[0]) / 4:
            middle = (good + bad) / 2
            roughness = self.roughness(start, middle)
            if roughness > 1:
                bad = middle
            elif roughness > 0.03:  # it is no jump, so its exact place does not matter
                return float(middle)
            else:
                good = middle
        return float(good if good > start else bad)


def _sample_times(system: System, end: float) -> Array:
    """They lie on a binary lattice, which does not move with the end."""
    count = SAMPLES
    if system.factors is None or (callable(system.source) and not callable(system.matrix)):
        entries = system.mass.nnz if system.factors is None else system.size
        count = int(np.clip(COSTLY_ENTRIES / entries, *COSTLY_SAMPLES))
    octaves = 2.0 ** (math.ceil(math.log2(end)) - np.arange(OCTAVES, 0, -1))
    fractions = (np.arange(count) + 0.5) / count
    times = np.append(octaves[0] * fractions, np.outer(octaves, 1 + fractions))
    return times[times < end]
