"""exp(-tH) for a jump process, by uniformisation: products alone, and no subtraction.

With Λ above every rate of leaving, P = 1 - H/Λ is a stochastic matrix, and exp(-tH) is the mean of
P^k over a Poisson number k of mean Λt. That takes Λt products, each on the occupied states only.
"""

import math

import numpy as np
import scipy  # its `special` takes 4 MB, and is loaded on first use
from scipy import sparse

from ...errors import progress
from ..arrays import Array, Sparse, chunks

LEAP = 40  # products between two choices of the occupied states
EMPTY = 1e-22  # of the total: a state with less stays as it is, which moves no sum by 1e-13
CROWDED = 0.6  # of the states: with more occupied, leaving out the rest saves nothing
SMALL = 20_000  # states: in fewer, finding the occupied ones costs more than it saves
DEVIATIONS = 9.0  # of the Poisson number, beyond which its weight is under 1e-18
# Products that cost as much as the implicit method: for a small chain, and over the root of the
# size for a large one. One-way flow multiplies the solves that the implicit method needs.
FEW_PRODUCTS = 1000
PRODUCTS_PER_ROOT = 15
ONE_WAY_PENALTY = 10


def within_reach(H: Sparse, times: Array) -> Array:
    """For each time, whether `uniformised` is likely to be cheaper than `displacements`."""
    traffic = abs(H).sum() - H.diagonal().sum()
    one_way = abs(H - H.T).sum() / (2 * traffic) if traffic > 0 else 0.0
    products = PRODUCTS_PER_ROOT * math.sqrt(H.shape[0]) * (1 + ONE_WAY_PENALTY * one_way**2)
    return H.diagonal().max() * times <= max(products, FEW_PRODUCTS)


def uniformised(H: Sparse, start: Array, times: Array) -> Array:
    """exp(-tH) start for each time, as rows, to 1e-11 of Σ |start|.

    H, of n × n, has no positive entry off its diagonal and no negative column sum. The real
    `start`, of shape (n,), may have either sign. No row depends on the other times asked for.

    >>> H = sparse.csr_array([[1.0, 0], [-1, 0]])
    >>> uniformised(H, np.array([1.0, 0]), np.log([2, 4])).round(12)
    array([[0.5 , 0.5 ],
           [0.25, 0.75]])
    """
    rate = float(H.diagonal().max()) or 1.0
    walk = _Walk(sparse.identity(H.shape[0]) - H / rate, start)
    means = rate * times
    firsts = means - DEVIATIONS * np.sqrt(means)
    lasts = means + DEVIATIONS * np.sqrt(means) + 3 * DEVIATIONS
    rows = np.zeros((len(times), len(start)))
    totals = np.zeros(len(times))
    for count in range(0, int(lasts.max(initial=0)) + 1, LEAP):
        if count % (100 * LEAP) == 0 and count:
            progress(f"evolving: t = {count / rate:.3g}")
        due = np.flatnonzero((firsts < count + LEAP) & (count <= lasts))
        states, powers = walk.leap(keep=len(due) > 0)
        for part in chunks(len(due), max(powers.shape[1] // LEAP, LEAP)):
            weights = _poisson(means[due[part]], count)
            totals[due[part]] += weights.sum(axis=1)
            if states is None:
                rows[due[part]] += weights @ powers
            else:
                rows[due[part, None], states] += weights @ powers
    rows /= totals[:, None]
    return rows


def _poisson(means: Array, first: int) -> Array:
    """The chances of LEAP numbers from the first on, as a row for each mean."""
    ratios = means[:, None] / np.maximum(first + np.arange(LEAP), 1)
    ratios[:, 0] = np.exp(scipy.special.xlogy(first, means) - means - math.lgamma(first + 1))
    return np.cumprod(ratios, axis=1)


class _Walk:
    """This is P^k start, for k rising in leaps."""

    def __init__(self, P: Sparse, start: Array) -> None:
        self._P = sparse.csr_array(P)
        self._targets = sparse.csr_array(P.T)
        self._state = start.astype(float)
        self._empty = EMPTY * np.abs(start).sum()
        self._crowded_for = 0  # leaps, before it is worth looking again

    def leap(self, keep: bool) -> tuple[Array | None, Array]:
        """The states that take part, or None for all; and if kept, the powers on them as rows."""
        states = self._reachable()
        where = slice(None) if states is None else states
        P = self._P if states is None else self._P[states][:, states]
        x = self._state[where]
        powers = np.empty((LEAP if keep else 0, len(x)))
        for k in range(LEAP):
            if keep:
                powers[k] = x
            x = P @ x
        self._state[where] = x
        return states, powers

    def _reachable(self) -> Array | None:
        """The states within a leap of an occupied one."""
        size = len(self._state)
        if self._crowded_for or size < SMALL:
            self._crowded_for = max(self._crowded_for - 1, 0)
            return None
        reached = np.abs(self._state) > self._empty
        edge = np.flatnonzero(reached)
        count = len(edge)
        for _ in range(LEAP):
            if count > CROWDED * size:
                self._crowded_for = LEAP // 4
                return None
            targets = self._targets[edge].indices
            edge = np.unique(targets[~reached[targets]])
            reached[edge] = True
            count += len(edge)
        return np.flatnonzero(reached)
