"""The shares of metastable wells, which must settle before anything that rests on them can.

Until a barrier is resolved, the share of a lesser well is noise. That can be small at two orders
by chance, and their means then agree, and are wrong.
"""

import numpy as np

from ..linalg.arrays import Array
from .goals import Goal, Reading
from .solution import Solution
from .steady import steady_density

NEGLIGIBLE_SHARE = 1e-8  # false wells in steep tails hold less
UNSETTLED = 0.05  # the error that is charged for shares that differ: above any tolerance


class _Shares(Reading):
    """They need only roughly agree, as far as both solutions have pinned those wells."""

    def distance(self, other: Reading) -> Array:
        theirs = np.pad(other.values, (0, len(self.values)))[: len(self.values)]
        larger = np.maximum(np.abs(self.values), np.abs(theirs))
        differs = np.abs(self.values - theirs) > larger / 2
        return np.where(differs & (larger > NEGLIGIBLE_SHARE) & (theirs != 0), UNSETTLED, 0)


BALANCE = Goal[Solution](
    "the balance of the wells",
    lambda found: _Shares(np.array(found.lesser_shares or [0.0]), 1.0, blamed=found.all_leaks()),
    lambda found, _: [found.operators.density_pair(steady_density(found.operators))],
)


def guards(solution: Solution) -> list[Goal[Solution]]:
    """The goals that an attempt must meet, whatever it was made for."""
    return [BALANCE] if solution.lesser_shares or solution.all_leaks() is not None else []
