"""The shares of metastable wells, which must settle before anything that rests on them can.

Until a barrier is resolved, the share of the lesser well is noise. That can be small at two orders
by chance, and their means then agree, and are wrong.
"""

import numpy as np

from ..linalg.arrays import Array
from .goals import Goal, Reading
from .solution import Solution
from .steady import steady_density

NEGLIGIBLE_SHARE = 1e-8  # false wells in steep tails hold less
UNSETTLED = 0.05  # the error that is charged for shares that differ: above any tolerance


class _Share(Reading):
    """It need only roughly agree."""

    def distance(self, other: Reading) -> Array:
        larger = np.maximum(np.abs(self.values), np.abs(other.values))
        differs = np.abs(self.values - other.values) > larger / 2
        return np.where(differs & (larger > NEGLIGIBLE_SHARE) & (other.values != 0), UNSETTLED, 0)


BALANCE = Goal[Solution](
    "the balance of the wells",
    lambda found: _Share(np.array([found.lesser_share]), 1.0, blamed=found.all_leaks()),
    lambda found, _: [found.operators.density_pair(steady_density(found.operators))],
)


def guards(solution: Solution) -> list[Goal[Solution]]:
    """The goals that an attempt must meet, whatever it was made for."""
    return [BALANCE] if solution.lesser_share or solution.all_leaks() is not None else []
