"""The slowest rate at which a generator that absorbs loses its probability.

For a jump process this is a Perron root, and needs no eigensolver, which a strong bias would
mislead. For any positive observable y the root lies between the least and the largest of
(H†y) / y (Collatz and Wielandt). Inverse iteration from a shift at the lower bound (Noda) closes
that bracket. Each y is taken into the rates, w(a → b) y(b) / y(a), so that it may span any range.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import SolverError
from ..linalg.arrays import Array, Sparse, diagonal, rowwise
from ..linalg.eigen.arnoldi import dominant
from ..linalg.pencil import ACCEPTABLE, LOG_LIMIT
from ..linalg.plan import Plan
from ..values.value import cached
from . import wells
from .generator import Absorbed, Generator
from .goals import ROUND_OFF

CONVERGED = 1e-7  # the largest residual that is accepted on a mesh
MOST_SHIFTS = 400  # each may widen the range of y by a factor of 1e300
SWEEPS = 16  # of inverse iteration from one shift: they cost about as much as its factors
MARGIN = 1e-3  # of the bracket: a shift stays so far below it, to be regular
BRISK = 0.1  # a bracket that shrinks by this factor needs no bolder shift
SHIFT_ERROR = 1e-14  # of a shift below zero: what its cancellation leaves in the root
DEEPER = 8.0  # from one trial of a first shift to the next
BALANCE = 1e-9  # of a state's escape rate: by more than this, a solve has not met its equation


def slowest_decay(survivors: Absorbed) -> tuple[float, float]:
    """The rate, and the relative error that the solver leaves in it."""
    if survivors.is_markov:
        rate, error = perron_root(survivors.H, survivors.leak, survivors)
        return rate, max(error / rate, ROUND_OFF)
    pencil = survivors.balanced

    # Under a strong drift the mode lives where no float holds the steady state; only its scaled
    # coordinates do.
    balance = survivors.log_balance
    is_deep = balance is not None and balance.min() < -LOG_LIMIT and not wells.wells_of(survivors)

    def inverse(X: Array) -> Array:
        if is_deep:
            return pencil.solver(0.0).solve(pencil.M @ X)
        loads = survivors.mass @ rowwise(pencil.right, X)
        if wells.wells_of(survivors):
            return pencil.to_scaled(np.transpose([wells.solve(survivors, b) for b in loads.T]))
        return pencil.to_scaled(survivors.solve(pencil, loads, 0.0))

    lifetime, error = dominant(inverse, survivors.size)
    if not (error < CONVERGED and lifetime > 0):
        raise SolverError("the slowest decay rate did not converge; refine the mesh")
    unrefined = pencil.ground * lifetime if is_deep else 0.0
    return 1 / lifetime, max(error, ROUND_OFF, unrefined)


class _Leaky(Generator):
    """This is a chain with `rates` from column to row, whose states also lose at `losses`."""

    is_markov = True
    conserves = False
    log_balance = None

    def __init__(self, rates: Sparse, losses: Array, like: Generator) -> None:
        self._rates = rates
        self._losses = losses
        self._like = like

    @property
    def size(self) -> int:
        return self._like.size

    @property
    def plan(self) -> Plan:
        return replace(self._like.plan, keep=1)

    @property
    def eliminates(self) -> bool:
        return self._like.eliminates

    @property
    def leak(self) -> Array:
        return self._losses

    @cached
    def H(self) -> Sparse:
        return (diagonal(self._rates.sum(axis=0) + self._losses) - self._rates).tocsr()

    @cached
    def mass(self) -> Sparse:
        return diagonal(np.ones(self.size))

    def apply(self, x: Array, transpose: bool = False) -> Array:
        """For observables, by differences, which keep a loss that is far below the rates."""
        if not transpose:
            return self.H @ x
        rates = self._rates
        return self._losses * x + np.bincount(
            rates.col, rates.data * (x[rates.col] - x[rates.row]), self.size
        )


class _Bracket:
    """This is H in the gauge of the best y so far, where (H†y) / y = lowest + excess.

    The root of a reducible H is the least of those of its communicating classes, so the jumps
    between classes count as losses.
    """

    def __init__(self, H: Sparse, leak: Array, like: Generator) -> None:
        entries = sparse.coo_array(H)
        jumps = (entries.row != entries.col) & (entries.data != 0)
        targets = entries.row[jumps]
        sources = entries.col[jumps]
        rates = -entries.data[jumps]
        graph = sparse.csr_array((rates, (targets, sources)), H.shape)
        self._classes = csgraph.connected_components(graph, connection="strong")[1]
        inside = self._classes[sources] == self._classes[targets]
        self._rates = sparse.coo_array((rates[inside], (targets[inside], sources[inside])), H.shape)
        self._like = like
        self._escape = H.diagonal()
        self.drift = 0.0  # the most by which round-off has moved an entry of the diagonal
        self.lowest = 0.0
        self.width = np.inf  # while some excess is negative, and `lowest` is no bound
        self._excess = leak + np.bincount(sources[~inside], rates[~inside], like.size)
        if self._excess.min() >= 0:
            self._settle(0.0, self._excess)

    def _largest_in_class(self, values: Array) -> Array:
        largest = np.zeros(self._classes.max() + 1)
        np.maximum.at(largest, self._classes, values)
        return largest[self._classes]

    def _settle(self, shift: float, losses: Array) -> None:
        self.lowest = shift + float(losses.min())
        self._excess = losses - losses.min()
        self.width = float(self._largest_in_class(self._excess).min())

    def is_closed(self, scale: float) -> bool:
        return self.width <= max(ROUND_OFF / 10 * abs(self.lowest), SHIFT_ERROR * scale)

    def narrow(self, stride: float, scale: float) -> bool:
        """Iterate from the shift lowest + stride. Above the root, that fails harmlessly."""
        shift = self.lowest + stride
        rates = self._rates
        shifted = _Leaky(rates, self._excess - stride, self._like)
        y = np.ones(shifted.size)
        for sweep in range(SWEEPS):
            try:
                with np.errstate(all="ignore"):
                    image = wells.solve(shifted, y, transpose=True)
                    losses = y / image
                    twisted = rates.data * (image[rates.row] / image[rates.col])
            except (SolverError, np.linalg.LinAlgError):
                return sweep > 0
            outflow = np.bincount(rates.col, twisted, shifted.size)
            drift = np.abs(outflow + losses + shift - self._escape)
            is_positive = (image > 0).all() and (losses > 0).all()
            if not (is_positive and (drift <= BALANCE * (self._escape + abs(shift))).all()):
                return sweep > 0
            self._rates = sparse.coo_array((twisted, (rates.row, rates.col)), rates.shape)
            self.drift = float(drift.max())
            self._settle(shift, losses)
            if self.is_closed(scale):
                break
            y = image / self._largest_in_class(image)
        return True


def perron_root(H: Sparse, leak: Array, like: Generator, scale: float = 0.0) -> tuple[float, float]:
    """The eigenvalue of least real part of H, and a bound on its absolute error.

    No entry of H off its diagonal is positive, and `leak` holds its column sums. It is solved
    with the solver of `like`. If a sum is negative, `scale` must be a guess at the
    size of the root.
    """
    bracket = _Bracket(H, leak, like)
    # The least column sum is a bound, but one fast state can put it so low that no digit is left.
    deepest = scale
    while bracket.width == np.inf and not bracket.narrow(-deepest, scale):
        deepest *= DEEPER
        if not 0 < deepest < DEEPER**2 * max(-leak.min(), scale):
            raise SolverError('no bound on the growth rate was found; try solver="direct"')
    stride = 0.0
    for _ in range(MOST_SHIFTS):
        if bracket.is_closed(scale):
            break
        width = bracket.width
        if stride and bracket.narrow(min(stride, width / 2), scale):
            stride = 2 * min(stride, width / 2)
        elif bracket.narrow(-MARGIN * min(width, abs(bracket.lowest) + scale), scale):
            stride = stride / 4 or min(abs(bracket.lowest) + scale, bracket.width / 2)
        else:
            break
        if bracket.width < BRISK * width:
            stride = 0.0
    root = bracket.lowest + bracket.width / 2
    # Elimination subtracts nothing. Other solvers keep the digits of a root far below the rates
    # by refinement, which may stop at ACCEPTABLE.
    drift = 0.0 if like.eliminates else min(bracket.drift, ACCEPTABLE * abs(root))
    return root, bracket.width / 2 + drift + SHIFT_ERROR * deepest
