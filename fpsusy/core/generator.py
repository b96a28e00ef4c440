"""A generator in weak form, M dp/dt = -H p, and accurate solves with it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse, restricted_alike, share_pattern
from ..linalg.pencil import Pencil, pencil_of, refine
from ..linalg.plan import Plan
from ..values.value import Value, cached

REFINE_BELOW = 1e-3  # of the typical rate; a larger shift hides the round-off in the assembled H
INSTANT = 1e-11  # over the typical rate: a step in time that changes nothing but a singular mass
# Depths of the balance, which are half those in kT. Above the first, a solve that stalls counts in
# full; between them, by the share NOISY; and beyond the second, not at all.
TAILS = 8.0
FAR_TAILS = 60.0
NOISY = 1e-3
DEEPEST_BALANCE = 200.0  # exp of this, times any answer, is still a float
Work = TypeVar("Work")


class Generator(Value, ABC):
    """A pair of matrices whose rows belong to observables, and whose columns to densities."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def plan(self) -> Plan: ...

    @property
    @abstractmethod
    def H(self) -> Sparse: ...

    @property
    @abstractmethod
    def mass(self) -> Sparse: ...

    @property
    @abstractmethod
    def log_balance(self) -> Array | None:
        """Roughly half the logarithm of the steady state."""

    @abstractmethod
    def apply(self, x: Array, transpose: bool = False) -> Array:
        """H x as I†(J x). Unlike the assembled H, this conserves probability to round-off in the
        currents, and so sees rates that are 1e-14 of the diagonal.
        """

    @property
    def symmetric(self) -> bool:
        """Whether H is symmetric, once it is balanced."""
        return False

    @property
    def is_markov(self) -> bool:
        """Whether -H holds the rates of a jump process, and the unknowns are probabilities."""
        return False

    @property
    def eliminates(self) -> bool:
        """Whether H is a small matrix of rates, which is eliminated with no subtraction."""
        return False

    @property
    def conserves(self) -> bool:
        """Whether probability is conserved, so that zero is an energy."""
        return True

    @property
    def leak(self) -> Array:
        """The column sums of H, found with no cancellation: each basis density's rate of loss."""
        return np.zeros(self.size)

    @property
    def growth(self) -> float:
        """No density grows faster than at this rate."""
        return 0.0

    @cached
    def kept(self) -> dict[Hashable, object]:
        return {}

    def remember(self, key: Hashable, work: Callable[[], Work]) -> Work:
        """What one analysis leaves for the next. A copy starts without it."""
        kept = self.kept
        if key not in kept:
            kept[key] = work()
        return cast(Work, kept[key])

    @cached
    def masses(self) -> Array:
        """The probability in each basis density."""
        return self.mass.T @ np.ones(self.size)

    def _pencil(self, log_balance: Array, symmetric: bool) -> Pencil:
        leak = self.leak if self.eliminates else None
        return pencil_of(self.H, self.mass, self.plan, log_balance, symmetric, leak)

    @cached
    def plain(self) -> Pencil:
        """Scaled to probabilities."""
        return self._pencil(-np.log(self.mass.diagonal()) / 2, symmetric=False)

    @cached
    def balanced(self) -> Pencil:
        """Scaled to be nearly symmetric, for the spectrum."""
        if self.log_balance is None:
            return self.plain
        return self._pencil(self.log_balance, self.symmetric)

    @cached
    def linear(self) -> Pencil:
        """For linear solves. A factorisation that pivots keeps each entry's relative accuracy only
        if the matrix is balanced; so it is, as far down as a float can undo that.
        """
        balance = None if self.is_markov else self.log_balance  # a chain's comes from a solve
        if balance is None:
            return self.plain
        if balance.min() > -DEEPEST_BALANCE:
            return self.balanced
        return self._pencil(np.maximum(balance, -DEEPEST_BALANCE), symmetric=False)

    @property
    def steady_pencil(self) -> Pencil:
        """The pencil for solves with no shift."""
        return self.linear

    def from_load(self, load: Array, transpose: bool = False) -> Array:
        """The density with these integrals against the observables, or the other way round."""
        if self.mass.nnz == self.size:
            return (load.T / self.mass.diagonal()).T
        # One very short step in time: in a steep cell the mass matrix alone is singular.
        shift = self.linear.fastest / INSTANT
        return shift * self.solve(self.linear, load, shift, transpose)

    @property
    def accuracy(self) -> float:
        """The relative error that an iterative solver may leave."""
        return 0.0

    def solve(self, pencil: Pencil, b: Array, shift: float, transpose: bool = False) -> Array:
        """(H + shift M)⁻¹ b, refined against the factorised form. It needs a shift or a leak that
        stands above the round-off in H; `wells.solve` does not.
        """
        if pencil.exact or (shift > REFINE_BELOW * pencil.rate and not self.plan.iterative):
            return pencil.solve(b, shift, transpose)
        mass = self.mass.T if transpose else self.mass

        def correction(x: Array) -> Array:
            residual = b - self.apply(x, transpose) - shift * (mass @ x) if x.any() else b
            return pencil.solve(residual, max(shift, pencil.ground), transpose)

        weights = self.stall_weights if transpose else None
        return refine(correction, np.zeros_like(b), accuracy=self.accuracy, weights=weights)[0]

    @property
    def stall_weights(self) -> Array | None:
        """Behind the steep cells of a mesh, round-off in an observable is magnified. That noise
        differs between orders, so it shows in whatever depends on it.
        """
        balance = None if self.is_markov else self.log_balance
        if balance is None:
            return None
        depths = balance.max(initial=-np.inf) - balance
        return np.select([depths < TAILS, depths < FAR_TAILS], [1.0, NOISY])

    def absorbed(self, stops: Array) -> "Absorbed":
        """The generator in which the unknowns of this mask absorb what reaches them."""
        return self.remember(("absorbed", stops.tobytes()), lambda: Absorbed(self, ~stops))


class Absorbed(Generator):
    """A generator whose unknowns, but for the `free` ones, absorb what reaches them."""

    def __init__(self, whole: Generator, free: Array) -> None:
        self.whole = whole
        self.free = free

    @cached
    def size(self) -> int:
        return int(self.free.sum())

    @cached
    def plan(self) -> Plan:
        coarse = self.whole.plan.coarse
        if coarse is None:
            return self.whole.plan
        return replace(self.whole.plan, coarse=coarse[self.free][:, self.free[: coarse.shape[1]]])

    @property
    def symmetric(self) -> bool:
        return self.whole.symmetric

    @property
    def eliminates(self) -> bool:
        return self.whole.eliminates

    @property
    def is_markov(self) -> bool:
        return self.whole.is_markov

    @property
    def accuracy(self) -> float:
        return self.whole.accuracy

    @property
    def conserves(self) -> bool:
        return False

    @property
    def growth(self) -> float:
        return self.whole.growth

    @cached
    def leak(self) -> Array:
        return (self.whole.leak - self.whole.H.T @ ~self.free)[self.free]

    @cached
    def _matrices(self) -> tuple[Sparse, Sparse]:
        H = self.whole.H
        mass = self.whole.mass
        if sparse.issparse(H) and share_pattern(H, mass):
            return restricted_alike(H, mass, self.free)
        return H[self.free][:, self.free], mass[self.free][:, self.free]

    @property
    def H(self) -> Sparse:
        return self._matrices[0]

    @property
    def mass(self) -> Sparse:
        return self._matrices[1]

    @property
    def log_balance(self) -> Array | None:
        balance = self.whole.log_balance
        return None if balance is None else balance[self.free]

    def padded(self, x: Array) -> Array:
        """With zeros for the unknowns that absorb."""
        full = np.zeros((self.whole.size, *x.shape[1:]), x.dtype)
        full[self.free] = x
        return full

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self.whole.apply(self.padded(x), transpose)[self.free]
