"""The growth rate of a tilted generator that counts only rare hops.

That rate is far below the round-off in the assembled matrix. So the weight is moved out of the
wells altogether, and one unknown is pinned in each, as in `wells`.
"""

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array
from ..linalg.pencil import pencil_of
from ..linalg.solvers.elimination import Elimination
from . import wells
from .currents import CurrentWeight
from .operators import Operators
from .steady import steady_density

LEVEL = 1e-5  # of its range: where the corrector is this near to its value at a pin, it takes that
MOST_ITERATIONS = 8  # a rate that is slow beside the wells settles in far fewer
CANCELLED = 1e-14  # of a shift: what subtracting it again leaves in the rate


def _pins(ops: Operators) -> Array:
    pinned = wells.wells_of(ops)
    if pinned is not None:
        return pinned.pins
    return np.array([(ops.masses * steady_density(ops)).argmax()])


def hop_weight(weight: CurrentWeight) -> Array | None:
    """A g - I ψ that is smooth on the barriers, and exactly zero round the pins. None if these
    operators cannot find one.
    """
    ops = weight.ops
    if ops.plan.iterative or ops.plan.pencil or weight.on_barriers is None:
        return None
    g = weight.on_barriers.g
    psi = CurrentWeight.of(ops, g).corrected.psi
    for level in psi[_pins(ops)]:
        psi = np.where(np.abs(psi - level) < LEVEL * np.ptp(psi), level, psi)
    return g - ops.I @ psi


def hop_growth(ops: Operators, g: Array) -> tuple[float, float] | None:
    """The principal eigenvalue of -H(g) for a `hop_weight`, and its absolute error. None if it is
    not slow beside the relaxation within the wells.
    """
    pins = _pins(ops)
    free = ~np.isin(np.arange(ops.size), pins)
    K = ops.tilted(g, steady_density(ops))[0]
    balance = None if ops.log_balance is None else ops.log_balance[free]
    inside = pencil_of(K[free][:, free], ops.mass[free][:, free], ops.plan, balance)
    weighted = ops.W @ g
    densities = np.zeros((ops.size, len(pins)))
    densities[pins] = np.eye(len(pins))
    rate = 0.0
    for _ in range(MOST_ITERATIONS):
        shifted = K + rate * ops.mass
        densities[free] = -inside.solve(shifted[free][:, pins].toarray(), rate)
        # The sum of all the equations, with the terms of H left out because they cancel.
        gains = np.array([weighted @ (ops.J @ r + ops.mobility(g, r)) for r in densities.T])
        last = rate
        rate, noise = _growth_of_pins(shifted[pins] @ densities, gains, ops.masses @ densities)
        if abs(rate - last) <= max(noise, ops.accuracy * abs(rate)):
            return rate, noise + abs(rate - last)
    return None


def _growth_of_pins(flows: Array, gains: Array, masses: Array) -> tuple[float, float]:
    """Of their small chain, from a shift at which its elimination subtracts nothing."""
    shift = 2 * float(np.abs(gains / masses).max())
    if not 0 < shift < np.inf:
        return 0.0, shift
    chain = Elimination(sparse.csr_array(flows), shift * masses - gains)
    lifetimes = np.linalg.eigvals(chain.solve(np.diag(masses)))
    return float(shift - 1 / lifetimes.real.max()), CANCELLED * shift
