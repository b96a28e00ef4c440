"""Scales exp(b) for the states, in which a biased chain is as nearly symmetric as it can be.

The scaled rate from a to b is w exp(b_a - b_b). The spectrum stays the same, but without them it
is so sensitive to round-off that a few dozen biased steps leave no digit.
"""

from functools import partial
from graphlib import TopologicalSorter

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import spsolve

from ..linalg.arrays import Array, Sparse, diagonal
from ..linalg.graph import Forest, incidence
from ..linalg.pencil import Pencil, Solver
from ..linalg.plan import Plan

NEAR_GRADIENT = 1e-9  # in A on one link: a circulation this small is not worth a Newton step
MOST_STEPS = 60  # of Newton's method, each of which removes a factor e from a lopsided link
SETTLED = 0.1  # a step in b that is smaller changes the conditioning by next to nothing
REGULAR = 1e-11  # of its diagonal, added to the Laplacian: it fixes the constant in each class
MOST_HALVINGS = 20  # of a step that does not lower the sum; it is then a millionth


def within_classes(
    links: Array, forward: Array, backward: Array, size: int, may_factorise: bool
) -> Array:
    """The b that makes the sum of the scaled rates least, for links that all lie on cycles of
    jumps. It is half the logarithm of the equilibrium, where there is one.
    """
    with np.errstate(divide="ignore"):
        logs = np.log([forward, backward])
    A = (logs[0] - logs[1]) / 2
    if np.isfinite(A).all():
        forest = Forest(links, size)
        if forest.is_gradient(A, np.full(len(A), NEAR_GRADIENT)):
            return forest.from_root(A)
    return _by_newton(incidence(links, size), logs) if may_factorise else np.zeros(size)


def continued(links: Array, forward: Array, backward: Array, b: Array, unknown: Array) -> Array:
    """The same least sum, with b held where it is known."""
    near = unknown[links].any(axis=1)
    I = incidence(links[near], len(b))
    with np.errstate(divide="ignore"):
        logs = np.log([forward[near], backward[near]]) + np.outer([1, -1], I @ b)
    b = b.copy()
    b[unknown] += _by_newton(I[:, unknown], logs)
    return b


def _by_newton(I: Sparse, logs: Array) -> Array:
    def scaled(b: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(logs + np.outer([1, -1], I @ b))

    b = np.zeros(I.shape[1])
    for _ in range(MOST_STEPS):
        forward, backward = scaled(b)
        laplacian = I.T @ diagonal(forward + backward) @ I
        degrees = laplacian.diagonal()
        regular = laplacian + diagonal(np.where(degrees > 0, REGULAR * degrees, 1))
        step = spsolve(regular.tocsc(), I.T @ (backward - forward))
        for _ in range(MOST_HALVINGS):
            if scaled(b + step).sum() <= (forward + backward).sum():
                b = b + step
                break
            step = step / 2
        if not np.abs(step).max() > SETTLED:
            break
    return b


def below_their_exits(b: Array, classes: Array, transient: Array, jumps: Array) -> Array:
    """Each transient class shifted, so that its largest b is the least of the states that it can
    jump to. Then no scaled rate between classes exceeds the true one. `jumps` are those, (·, 2).
    """
    peaks = np.full(classes.max() + 1, -np.inf)
    np.maximum.at(peaks, classes, b)
    b = np.where(transient, b - peaks[classes], b)
    exits: dict[int, dict[int, float]] = {}
    sources, targets = classes[jumps.T].tolist()
    for source, target, height in zip(sources, targets, b[jumps[:, 1]].tolist(), strict=True):
        heights = exits.setdefault(source, {})
        heights[target] = min(height, heights.get(target, height))
    shifts = np.zeros(len(peaks))
    for source in TopologicalSorter(exits).static_order():
        reached = exits.get(source, {}).items()
        shifts[source] = min((shifts[target] + height for target, height in reached), default=0)
    return b + shifts[classes]


class DeepPencil(Pencil):
    """This is a small chain's pencil for scales that no float can hold.

    Scaling changes no pivot. So the pivots come from the true rates, and the rest of the factors
    from the scaled ones, and still nothing is subtracted.
    """

    def __init__(self, H: Sparse, mass: Sparse, plan: Plan, log_balance: Array) -> None:
        super().__init__(H, mass, plan, log_balance, leak=np.zeros(H.shape[0]))
        self._H = H
        self._last: dict[float, Solver] = {}

    def solver(self, shift: float) -> Solver:
        if shift not in self._last:
            self._last = {shift: _Factors(self._H, self.K, shift)}
        return self._last[shift]


class _Factors:
    """These are L and U of K + shift, where K is a scaled H."""

    def __init__(self, H: Sparse, K: Sparse, shift: float) -> None:
        size = H.shape[0]
        true = np.asfortranarray(np.vstack([H.toarray(), np.full(size, -shift)]))
        self._factors = K.toarray(order="F")
        _eliminate(true, self._factors, 0, size)

    def solve(self, b: Array, transpose: bool = False) -> Array:
        upper = partial(solve_triangular, self._factors, trans=int(transpose), check_finite=False)
        lower = partial(upper, lower=True, unit_diagonal=True)
        return lower(upper(b)) if transpose else upper(lower(b))

    approximate = solve


def _eliminate(true: Array, scaled: Array, start: int, stop: int) -> None:
    """Recursive LU of these columns of both matrices. The last row of `true` holds the losses."""
    if stop - start == 1:
        pivot = -true[stop:, start].sum()
        for a in (true, scaled):
            a[start, start] = pivot
            a[stop:, start] /= pivot
        return
    middle = (start + stop) // 2
    left = slice(start, middle)
    right = slice(middle, stop)
    _eliminate(true, scaled, start, middle)
    for a in (true, scaled):
        a[left, right] = solve_triangular(
            a[left, left], a[left, right], lower=True, unit_diagonal=True, check_finite=False
        )
        a[middle:, right] -= a[middle:, left] @ a[left, right]
    _eliminate(true, scaled, middle, stop)
