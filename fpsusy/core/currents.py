"""The weight g of a steady current ∫ g·j*, and the gradients that may be taken from it.

A gradient changes no cumulant of a current. Taking the right one leaves a weight that lives on
the barriers, where a rare current can be told from the flows that circle in the wells.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..linalg.arrays import Array
from ..values.value import cached
from . import wells
from .operators import Operators
from .steady import depth_of, solve_singular, steady_density

RARE = 1e-4  # of what the weight alone would drive: a smaller current loses digits in J p*
NOISE = 1e-11  # of a weight: what is left of it below this, once a gradient is removed, is noise
DROPPED = 0.1  # of the accuracy of the solves: so much more is noise


def dropped_share(ops: Operators) -> float:
    """Of a weight's largest value: a smaller remainder is taken for noise."""
    return max(NOISE, ops.accuracy * DROPPED)


class MeanCurrent(NamedTuple):
    """With the size of its `terms`. A rare one has the `traffic` over its barrier, which never
    vanishes and so tells noise from zero, and any cells through which it may bypass that.
    """

    value: float
    terms: float
    traffic: float
    leaks: Array | None


@dataclass(frozen=True, eq=False)
class CurrentWeight:
    """A weight `g`, which is the user's less I `psi`, and the steady current `j` that it counts.

    Values below `noise` mean nothing. Each product is a pass over all cells, and so is kept.
    """

    ops: Operators
    j: Array
    g: Array
    psi: Array
    noise: float

    @classmethod
    def of(cls, ops: Operators, g: Array) -> Self:
        j = ops.J @ steady_density(ops)
        noise = dropped_share(ops) * ops.largest(np.abs(g).max())
        return cls(ops, j, g, np.zeros(ops.size), noise)

    @cached
    def weighted(self) -> Array:
        """W g"""
        return self.ops.W @ self.g

    @cached
    def pushed(self) -> Array:
        """D p* g"""
        return self.ops.mobility(self.g, steady_density(self.ops))

    @cached
    def load(self) -> Array:
        """The current that each basis density would give."""
        return self.ops.J.T @ self.weighted

    @cached
    def flow(self) -> float:
        """∫ g·j* as it stands, which for a rare current is round-off."""
        return float(self.ops.summed(self.weighted @ self.j))

    @cached
    def terms(self) -> float:
        """The size of what cancels in the `flow`."""
        return float(self.ops.summed(np.abs(self.g) @ np.abs(self.ops.W @ self.j)))

    @cached
    def traffic(self) -> float:
        """∫ g · D p* g: half the variance of the current, if the weight is `corrected`."""
        return abs(float(self.ops.summed(self.weighted @ self.pushed)))

    @property
    def is_rare(self) -> bool:
        return abs(self.flow) < RARE * self.traffic

    @cached
    def on_barriers(self) -> Self | None:
        """With nothing left in the wells. None if the operators cannot do that with no solve."""
        moved = self.ops.out_of_wells(self.g, steady_density(self.ops), self.noise)
        if moved is None:
            return None
        g, step = moved
        return replace(self, g=g, psi=self.psi + step)

    def _less_gradient(self, step: Array) -> Self:
        g = self.g - self.ops.I @ step
        g[np.abs(g) <= self.noise] = 0
        return replace(self, g=g, psi=self.psi + step)

    @cached
    def corrected(self) -> Self:
        """With the same mean rate from every starting place."""
        ops = self.ops
        weight = self
        if ops.eliminates or self.is_rare:  # a small chain has no pinned wells, so always needs it
            weight = self.on_barriers or self
        pinned = wells.wells_of(ops)
        if pinned is not None:  # first well by well, or round-off would swamp the flows between
            within = pinned.interior
            step = wells.solve(within, weight.load[within.free], transpose=True)
            weight = weight._less_gradient(within.padded(step))
        excess = weight.load - weight.flow * ops.masses
        return weight._less_gradient(solve_singular(ops, excess, transpose=True))

    @property
    def mean(self) -> float:
        """∫ g·j*. A rare one is read on the barriers.

        The corrected weight is the last resort: its tails, however faint, meet the strong currents
        that circle in the wells, so cutting them off changes the mean by a fair part of itself.
        """
        if not self.is_rare:
            return self.flow
        return (self.on_barriers or self.corrected).flow

    def judged_mean(self, cancelled: float = 0.0) -> MeanCurrent:
        """The `mean`. It counts as rare too if it is below the share `cancelled` of its terms."""
        mean = self.mean
        if abs(mean) >= max(RARE * self.traffic, cancelled * self.terms):
            return MeanCurrent(mean, self.terms, 0.0, None)
        corrected = self.corrected
        leaks = self.ops.short_circuits(depth_of(corrected.traffic, self.traffic))
        return MeanCurrent(mean, corrected.terms, corrected.traffic, leaks)
