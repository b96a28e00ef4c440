"""A generator in weak form, M dp/dt = -H p, and accurate solves with it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Sparse
from ..linalg.pencil import Pencil, refine
from ..linalg.plan import Plan

REFINE_BELOW = 1e-3  # of the typical rate; a larger shift hides the round-off in the assembled H
INSTANT = 1e-11  # over the typical rate


class Generator(ABC):
    """Rows of `H` and `mass` belong to observables, columns to densities."""

    size: int
    plan: Plan
    symmetric: Any = False  # once balanced
    leak: Array | None = None  # the column sums of H, if it is small enough to eliminate exactly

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
        currents, and so sees rates that are 1e-14 of the diagonal."""

    @cached_property
    def plain(self) -> Pencil:
        """Scaled to probabilities, for answers that must be good in the tails as well."""
        balance = -np.log(self.mass.diagonal()) / 2
        return Pencil(self.H, self.mass, self.plan, balance, leak=self.leak)

    @cached_property
    def balanced(self) -> Pencil:
        """Scaled to be nearly symmetric, for the spectrum."""
        if self.log_balance is None:
            return self.plain
        return Pencil(self.H, self.mass, self.plan, self.log_balance, self.symmetric, self.leak)

    def from_load(self, load: Array) -> Array:
        """The density with these integrals against the observables."""
        if self.mass.nnz == self.size:
            return (load.T / self.mass.diagonal()).T
        # One very short step in time: in a steep cell the mass matrix alone is singular.
        shift = self.plain.rate / INSTANT
        return shift * self.solve(self.plain, load, shift)

    def solve(self, pencil: Pencil, b: Array, shift: float, transpose: bool = False) -> Array:
        """(H + shift M)⁻¹ b, refined against the factorised form."""
        if pencil.exact or (shift > REFINE_BELOW * pencil.rate and not self.plan.iterative):
            return pencil.solve(b, shift, transpose)
        mass = self.mass.T if transpose else self.mass

        def correction(x: Array) -> Array:
            residual = b - self.apply(x, transpose) - shift * (mass @ x) if x.any() else b
            return pencil.solve(residual, shift, transpose)

        return refine(correction, np.zeros_like(b))[0]


class Absorbed(Generator):
    """A generator whose unknowns, but for the `free` ones, absorb what reaches them."""

    def __init__(self, whole: Generator, free: Array) -> None:
        self.whole, self.free, self.size = whole, free, int(free.sum())
        self.plan, self.symmetric = whole.plan, whole.symmetric
        if (coarse := whole.plan.coarse) is not None:
            self.plan = replace(self.plan, coarse=coarse[free][:, free[: coarse.shape[1]]])
        if whole.leak is not None:
            self.leak = -(whole.H.T @ ~free)[free]

    def _restricted(self, matrix: Sparse) -> Sparse:
        return matrix[self.free][:, self.free]

    @cached_property
    def H(self) -> Sparse:
        return self._restricted(self.whole.H)

    @cached_property
    def mass(self) -> Sparse:
        mass = self._restricted(self.whole.mass)
        if np.shares_memory(self.whole.H.indices, self.whole.mass.indices):
            mass.indices, mass.indptr = self.H.indices, self.H.indptr
        return mass

    @property
    def log_balance(self) -> Array | None:
        balance = self.whole.log_balance
        return None if balance is None else balance[self.free]

    def padded(self, x: Array) -> Array:
        full = np.zeros((self.whole.size, *x.shape[1:]), x.dtype)
        full[self.free] = x
        return full

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self.whole.apply(self.padded(x), transpose)[self.free]
