"""Which Ritz values are the slowest, and when no slower eigenvalue can be hiding."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .arnoldi import Arnoldi
from .davidson import Davidson
from .pairs import DEGENERATE, match

RISK = 1e-3  # the chance, at most, that the noise hides an eigenvalue on the very edge
CREDIBLE = 1e-6  # far from normal, Ritz values with larger residuals may be near no eigenvalue
EMERGING = 1e-2  # with a smaller residual, a Ritz value will soon be credible
CLEARANCE = 1.1  # times the height of a mode: a search that goes so high is sure to see it
NEAR = 3.0  # one shift clears heights up to this many times the modes' own distance from it
ROUGHLY_INSIDE = 0.95  # of a radius: a value from a start may be off by the rest
SAMPLES = 24  # heights at which a line is tested, besides those of the Ritz values


class Choice(NamedTuple):
    """This is a verdict on a set of Ritz values, which it names by their numbers."""

    wanted: Array
    tracked: Array  # all that a restart must keep
    late: Array  # those that need more work
    done: bool
    cleared: float = math.inf  # the height up to which nothing slower hides, once it is done


@dataclass(frozen=True)
class Ranking:
    """This orders a spectrum that lies in the parabola |Im E| ≤ drift · sqrt(Re E - lowest).

    Real parts that agree to `resolution` are tied. `noise` is the round-off in an eigenvalue.
    """

    drift: float
    resolution: float
    lowest: float
    noise: float

    def leading(self, values: Array, among: Array, count: int) -> Array:
        """The `count` of smallest real part, and those tied with the last."""
        order = among[np.lexsort((values[among].imag, values[among].real))]
        real = values[order].real
        count = min(count, len(order))
        last = real[count - 1] + self.resolution * abs(real[count - 1])
        while count < len(order):
            rounding = DEGENERATE * abs(values[order[count]]) + self.noise
            if real[count] > max(last, real[count - 1] + rounding):
                break
            count += 1
        return order[:count]

    def corner(self, values: Array) -> complex:
        """The corner of the part of the parabola that could hold an eigenvalue as slow as these."""
        depth = np.abs(values.real - self.lowest).max()
        depth += self.resolution * np.abs(values.real).max() + self.noise
        height = max(self.drift * math.sqrt(max(depth, 1e-300)), np.abs(values.imag).max())
        return complex(self.lowest + depth, height)

    def near_corner(self, values: Array, shift: float, height: float = 0.0) -> complex:
        """The same, cut down to what this shift can clear at little cost, or else to `height`."""
        corner = self.corner(values)
        distance = np.abs(values + shift).max()
        if corner.imag <= NEAR * distance:
            return corner
        return complex(corner.real, min(max(distance, height), corner.imag))

    def by_disc(self, ritz: Arnoldi | Davidson, count: int, height: float, given: Array) -> Choice:
        """Find every eigenvalue in a disc round the near corner, and one beyond it.

        That one must come from the noise, so the values `given` by a start do not count.
        """
        values = ritz.values
        distance = np.abs(values + ritz.shift)
        order = np.argsort(distance)
        wanted = order[:count]
        for _ in range(3):  # slower values shrink the disc
            corner = self.near_corner(values[wanted], ritz.shift, height)
            within = np.searchsorted(distance[order], abs(corner + ritz.shift), "right")
            inside = order[: max(count, int(within))]
            wanted = self.leading(values, inside, count)
        beyond = 1 + (np.abs(given + ritz.shift) > ROUGHLY_INSIDE * distance[inside].max()).sum()
        tracked = np.flatnonzero(distance <= distance[order[: len(inside) + beyond]].max())
        # The others need only be known well enough to tell that they are faster.
        margin = (values.real - values[wanted].real.max()) / distance
        needed = np.clip(0.03 * margin, ritz.tolerance, 0.01)
        needed[wanted] = ritz.tolerance
        late = tracked[ritz.errors[tracked] > needed[tracked]]
        if len(tracked) <= len(inside):
            late = tracked
        return Choice(wanted, tracked, late, not len(late), corner.imag)

    def by_exclusion(self, ritz: Arnoldi, count: int, height: float) -> Choice:
        """Find the wanted values alone, and rule out others up to the near corner or `height`."""
        values = ritz.values
        distance = np.abs(values + ritz.shift)
        nearest = np.argsort(distance)[:count]
        radius = abs(self.corner(values[nearest].real + 0j) + ritz.shift)
        tied = distance <= distance[nearest].max() * (1 + DEGENERATE)  # a conjugate or a copy
        converged = ritz.errors <= max(CREDIBLE, ritz.tolerance)
        credible = np.flatnonzero(tied | (converged & (distance <= radius)))
        wanted = self.leading(values, credible, count)
        height = max(height, _emerging_height(ritz, wanted))
        corner = self.near_corner(values[wanted], ritz.shift, height)
        tracked = np.flatnonzero(distance <= abs(corner + ritz.shift))
        late = wanted[ritz.errors[wanted] > ritz.tolerance]
        if len(late):
            return Choice(wanted, tracked, late, False)
        # The wanted values are poles of the bound, so test it a little to their right.
        faster = values.real[(values.real > corner.real) & (np.abs(values.imag) <= corner.imag)]
        gap = (faster - corner.real).min(initial=corner.real + ritz.shift)
        line = complex(corner.real + gap / 10, corner.imag)
        if cleared_height(ritz, line, 0.0, wanted) < corner.imag:
            return Choice(wanted, tracked, late, False)
        return Choice(wanted, tracked, late, True, corner.imag)

    def by_residual(self, ritz: Arnoldi, count: int) -> Choice:
        """Improve the modes that the start holds, and look for no others."""
        tracked = np.flatnonzero(ritz.errors <= np.sort(ritz.errors)[ritz.block - 1])
        wanted = self.leading(ritz.values, tracked, count)
        late = wanted[ritz.errors[wanted] > ritz.tolerance]
        return Choice(wanted, tracked, late, not len(late), 0.0)

    def by_value(self, ritz: Arnoldi | Davidson, targets: Array) -> Choice:
        """Find eigenvalues that are known already."""
        wanted = match(ritz.values, targets)
        distance = np.abs(ritz.values + ritz.shift)
        tracked = np.flatnonzero(distance <= np.abs(targets + ritz.shift).max())
        tracked = np.union1d(tracked, wanted)
        if (np.abs(ritz.values[wanted] - targets) > 1e-3 * distance[wanted] + self.noise).any():
            return Choice(wanted, tracked, tracked, False)
        late = wanted[ritz.errors[wanted] > ritz.tolerance]
        return Choice(wanted, tracked, late, not len(late))


def _emerging_height(ritz: Arnoldi, wanted: Array) -> float:
    """Just above any slower mode that is showing already. To wait for it costs far less than to
    meet it in the sweep, and start again.
    """
    distance = np.abs(ritz.values + ritz.shift)
    is_slower = ritz.values.real < ritz.values[wanted].real.max()
    is_near = distance < NEAR * distance[wanted].max()
    is_slower[wanted] = False
    emerging = ritz.values[is_slower & is_near & (ritz.errors < EMERGING)]
    return CLEARANCE * float(np.abs(emerging.imag).max(initial=0))


def suspects(ritz: Arnoldi, corner: complex, low: float) -> Array:
    """Which Ritz values lie to the left of the corner, at heights from `low` up to it."""
    corner += 1j * DEGENERATE * abs(corner)  # an eigenvalue may lie on the parabola itself
    heights = np.abs(ritz.values.imag)
    within = np.abs(ritz.values + ritz.shift) <= abs(corner + ritz.shift)
    return within & (ritz.values.real <= corner.real) & (low <= heights) & (heights <= corner.imag)


def cleared_height(ritz: Arnoldi, corner: complex, low: float, known: Array | None = None) -> float:
    """The height, from `low` up to the corner's, below which no eigenvalue hides to the left of
    the corner but the `known` Ritz values. It is negative if not even `low` is clear.

    Away from Ritz values the chance of a miss is largest on the boundary, so that is all we test.
    """
    blocking = suspects(ritz, corner, low)
    if known is not None:
        blocking[known] = False
    peaks = ritz.values.imag[(low < ritz.values.imag) & (ritz.values.imag < corner.imag)]
    base = corner.real + ritz.shift if low == 0 else low
    spread = np.geomspace(base, base + corner.imag - low, SAMPLES) - base + low
    heights = np.unique(np.concatenate([[low, corner.imag], spread[1:-1], peaks]))
    clear = ritz.chance_of_missing(corner.real + 1j * heights) <= RISK
    clear &= heights < (1 - 2 * DEGENERATE) * np.abs(ritz.values.imag[blocking]).min(initial=np.inf)
    return float(heights[np.logical_and.accumulate(clear)].max(initial=-1.0))
