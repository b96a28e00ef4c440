"""The pair (K, M) of K x = E M x, scaled once and factorised once for each shift."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from ..errors import SolverError
from .arrays import Array, Sparse, rowwise, scaling, share_pattern, with_data
from .plan import Plan
from .solvers.direct import Direct
from .solvers.elimination import Elimination
from .solvers.multigrid import Multigrid

GROUND = 1e-14  # the smallest shift, over the typical rate: just above the round-off in K
MULTIGRID_GROUND = 1e-9  # the same for a preconditioner, which must not amplify that round-off
TYPICAL = 0.25  # the quantile of the rates that stands for them: layers may hold most unknowns
NO_COARSE_LEVEL = 200  # unknowns: fewer are factorised whatever the plan
ALIVE = 1e-10  # of the largest root of a probability
LOG_LIMIT = 300.0  # exp of twice this is still a float


class Solver(Protocol):
    """Solves with K + shift M or its transpose, for a vector or a block of columns."""

    def solve(self, b: Array, transpose: bool = False) -> Array: ...
    def approximate(self, b: Array, transpose: bool = False) -> Array: ...


def entry_scales(matrix: Sparse, balance: Array, root: Array) -> Array:
    """Only ratios between neighbours enter, so the matrices are exact at any depth."""
    if np.abs(balance).max() < LOG_LIMIT:
        return scaling(matrix, np.exp(-balance) / root, np.exp(balance) / root)
    steps = balance[matrix.indices] - np.repeat(balance, np.diff(matrix.indptr))
    return np.exp(np.minimum(steps, LOG_LIMIT)) * scaling(matrix, 1 / root, 1 / root)


def _typical(rates: Array) -> float:
    return float(np.quantile(rates[rates > 0], TYPICAL)) if rates.any() else 1.0


class Pencil:
    """`K` and `M` are the given matrices, scaled as diag(left) · diag(right) to a unit mass.

    With `log_balance` b, the unknowns are also divided by exp(b) and the equations too: for half
    the logarithm of the steady state, that makes a generator as nearly symmetric as it can be.
    `leak`, the column sums of K, marks a generator that is solved by exact elimination.
    """

    def __init__(
        self,
        K: Sparse,
        M: Sparse,
        plan: Plan,
        log_balance: Array | None = None,
        symmetric: bool = False,
        leak: Array | None = None,
    ) -> None:
        self.plan = plan
        self.symmetric = symmetric
        self.size = K.shape[0]
        self._leak = leak
        self._unscaled = None if leak is None else K
        root = np.sqrt(M.diagonal())
        balance = np.zeros(self.size) if log_balance is None else log_balance
        self.right = np.exp(balance) / root
        self.left = np.exp(np.minimum(-balance, LOG_LIMIT)) / root

        self._one_pattern = share_pattern(K, M)
        scale = entry_scales(K, balance, root)
        self.K = with_data(K, K.data * scale)
        if not self._one_pattern:
            scale = entry_scales(M, balance, root)
        self.M = with_data(M, np.multiply(M.data, scale, out=scale))
        self.one = np.exp(balance) * root  # the constant function, in the scaled left coordinates
        self._solvers: dict[float, Solver] = {}

    @property
    def exact(self) -> bool:
        return self._leak is not None

    @cached_property
    def rates(self) -> Array:
        """The moduli on the diagonal of K."""
        return np.abs(self.K.diagonal())

    @cached_property
    def rate(self) -> float:
        """The typical entry of the diagonal of M⁻¹K, not counting those of geometric layers, or
        of tails in which no probability lives.
        """
        rates = self.rates
        alive = rates[self.one >= ALIVE * self.one.max(initial=0)]
        return min(_typical(rates), _typical(alive)) if alive.any() else _typical(rates)

    @cached_property
    def fastest(self) -> float:
        """Near the largest entry of that diagonal, but for a few in very small cells."""
        rates = self.rates
        return float(np.quantile(rates[rates > 0], 1 - TYPICAL)) if rates.any() else 1.0

    @property
    def ground(self) -> float:
        return GROUND * self.rate

    @property
    def skew_norm(self) -> float:
        """The largest sum of the moduli in a row of K - Kᵀ."""
        return float(abs(self.K - self.K.T).sum(axis=1).max())

    def to_scaled(self, x: Array) -> Array:
        """Where the scale has underflowed, so has any density."""
        return rowwise(1 / np.maximum(self.right, 1e-290), x)

    def shifted(self, shift: float) -> Sparse:
        if self._one_pattern:
            data = shift * self.M.data
            data += self.K.data
            return with_data(self.K, data)
        return (self.K + shift * self.M).tocsr()

    def solver(self, shift: float) -> Solver:
        """For the scaled matrices."""
        if shift not in self._solvers:
            while len(self._solvers) >= self.plan.keep:
                self._solvers.pop(next(reversed(self._solvers)))  # the first is used most
            self._solvers[shift] = self._make_solver(shift)
        return self._solvers[shift]

    def _make_solver(self, shift: float) -> Solver:
        if self._leak is not None:
            return _ScaledElimination(Elimination(self._unscaled, self._leak + shift), self)
        if not self.plan.iterative or self.size < NO_COARSE_LEVEL:
            return Direct(self.shifted(shift), self.symmetric, self._one_pattern, overwrite=True)
        nearby = self.shifted(max(shift, MULTIGRID_GROUND * self.rate))
        matrix = self.K if shift <= self.ground else self.shifted(shift)
        smooth = np.maximum(self.one / self.one.max(), 1e-100)
        return Multigrid(matrix, nearby, smooth, self.plan.coarse)

    def solve(self, b: Array, shift: float, transpose: bool = False) -> Array:
        """(K + shift M)⁻¹ b for the matrices as they were given."""
        if np.iscomplexobj(b):
            return self.solve(b.real, shift, transpose) + 1j * self.solve(b.imag, shift, transpose)
        before, after = (self.right, self.left) if transpose else (self.left, self.right)
        return rowwise(after, self.solver(shift).solve(rowwise(before, b), transpose))


def pencil_of(
    K: Sparse,
    M: Sparse,
    plan: Plan,
    log_balance: Array | None = None,
    symmetric: bool = False,
    leak: Array | None = None,
) -> Pencil:
    """On one process, or shared among ranks, as the plan says."""
    return (plan.pencil or Pencil)(K, M, plan, log_balance, symmetric, leak)


class _ScaledElimination:
    def __init__(self, factors: Elimination, pencil: Pencil) -> None:
        self._factors = factors
        self._balance = pencil.right

    def solve(self, b: Array, transpose: bool = False) -> Array:
        scale = 1 / self._balance if transpose else self._balance
        return rowwise(1 / scale, self._factors.solve(rowwise(scale, b), transpose))

    approximate = solve


ROUND_OFF = 1e-13
MOST_CORRECTIONS = 60
STALLED = 0.7  # a correction that is this large beside the last is only round-off
ACCEPTABLE = 1e-7  # a correction that stalls above this leaves too few digits


def refine(
    correction: Callable[[Array], Array],
    x: Array,
    scale: float = 0.0,
    goal: float = ROUND_OFF,
    accuracy: float = 0.0,
    weights: Array | None = None,
) -> tuple[Array, float]:
    """Add corrections to x until they vanish; give x and the relative error that is left.

    The error is foreseen from the last two corrections. It is relative to x, or to `scale` if that
    is larger. It may stall at the `accuracy` to which the matrices themselves are known. A
    stall counts in each entry by its `weights`.
    """
    sizes: list[float] = []
    while len(sizes) < MOST_CORRECTIONS:
        step = correction(x)
        x = x + step
        sizes.append(float(np.abs(step).max(initial=0) / (np.abs(x).max(initial=scale) or 1)))
        ratio = sizes[-1] / sizes[-2] if len(sizes) > 1 else 1.0
        error = sizes[-1] * min(ratio, 1)
        if error <= goal or (ratio > STALLED and len(sizes) > 3):
            break
    if weights is not None and x[weights > 0].any():
        stall = np.abs(rowwise(weights, step)).max() / np.abs(x[weights > 0]).max()
        error = min(error, float(stall))
    if not error <= max(ACCEPTABLE, accuracy):
        raise SolverError(
            f"a linear solve stalled at a relative error of {error:.1g}: the slowest and fastest "
            "rates are too far apart for double precision, or the mesh is far too coarse"
        )
    return x, error
