"""The equation in time of the unknowns that move, for the solvers in linalg/time."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...linalg.arrays import Array, Sparse, with_data
from ...linalg.time.steps import Trajectory, evolve, evolve_backward
from ...linalg.time.system import System
from ...memory import require_memory
from ...values.value import cached
from ..generator import DEEPEST_BALANCE, Generator
from .operators import DrivenOperators

FEW_TERMS = 8  # with more, it is cheaper to add the matrices up at each time than to apply each
BYTES_PER_ENTRY = 40.0  # of each term: its value, its place, and their temporaries
CROWDED = 0.25  # the share of all entries that terms must fill, to be kept as one dense array


class Mixture:
    """This gives Σ f_k K_k from the factors, by one product."""

    def __init__(self, terms: Sequence[Sparse]) -> None:
        count = sum(term.nnz for term in terms)
        needed = BYTES_PER_ENTRY * count
        require_memory(needed, f"a drive with {len(terms)} terms", "pass a larger tol")
        self._pattern = sparse.csr_array(terms[0].shape)
        for term in terms:
            self._pattern = self._pattern + with_data(term, np.ones(term.nnz))
        self._pattern.sort_indices()
        keys = _keys(self._pattern)
        places = np.concatenate([np.searchsorted(keys, _keys(term)) for term in terms])
        starts = np.cumsum([0, *(term.nnz for term in terms)])
        entries = np.concatenate([term.data for term in terms])
        stack = sparse.csc_array((entries, places, starts), (len(keys), len(terms)))
        self._stack = stack.toarray() if count > CROWDED * len(keys) * len(terms) else stack

    def __call__(self, factors: Array) -> Sparse:
        return with_data(self._pattern, self._stack @ factors)


def _keys(matrix: Sparse) -> Array:
    """One number for the place of each entry."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


class Equation:
    """This is M dp/dt = -H(t) p + s(t), in which the unknowns of the mask `stops` absorb.

    Without `is_supplied`, s and the held values are zero. With it, the density is a state of the
    free unknowns plus a lift L(t) of the held values. No free observable sees L, so dL/dt drops
    out, and the held values may jump.
    """

    def __init__(self, ops: DrivenOperators, stops: Array, is_supplied: bool) -> None:
        self.ops = ops
        self.free = ~stops
        self.moving: Generator = ops.absorbed(stops) if stops.any() else ops
        self._is_supplied = is_supplied

    @cached
    def _lifts(self) -> Array | None:
        """One row for each part."""
        if not (self._is_supplied and self.ops.held.any()):
            return None
        lifts = np.array([part.held_values for part in self.ops.parts])
        if not lifts.any():
            return None
        for number in np.flatnonzero(lifts.any(axis=1)):
            seen = (self.ops.mass @ lifts[number])[self.free]
            lifts[number, self.free] = -self.moving.from_load(seen)
        return lifts

    @cached
    def _units(self) -> Array:
        """A state is the density over these. That makes H nearly symmetric, which its factors
        need to be accurate where the gauge is steep.
        """
        balance = None if self.ops.is_markov else self.moving.log_balance
        if balance is None:
            return np.ones(self.moving.size)
        return np.exp(2 * np.maximum(balance, -DEEPEST_BALANCE))

    def _on_states(self, matrix: Sparse) -> Sparse:
        if not self.free.all():
            matrix = matrix[self.free][:, self.free]
        return with_data(matrix, matrix.data * self._units[matrix.indices])

    @cached
    def system(self) -> System:
        ops = self.ops
        schedule = ops.schedule
        free = self.free
        terms = [self._on_states(part.H) for part in ops.parts]
        supplies = None
        if self._is_supplied and not ops.conserves:
            supplies = np.array([part.supply[free] for part in ops.parts])
        mass = self._on_states(ops.mass)
        breaks = schedule.breaks.tolist()
        how = {"breaks": breaks, "conserving": self.moving.conserves, "plan": self.moving.plan}
        lifts = self._lifts
        if lifts is None and len(terms) <= FEW_TERMS:
            return System(mass, terms, schedule.factors, supplies, **how)
        mixture = Mixture(terms)
        whole = None if lifts is None else Mixture([part.H for part in ops.parts])

        def matrix(time: float) -> Sparse:
            return mixture(schedule.at(time))

        def source(time: float) -> Array:
            factors = schedule.at(time)
            if whole is None:
                return factors @ supplies
            return factors @ supplies - (whole(factors) @ (factors @ lifts))[free]

        signal = schedule.factors.signal()
        return System(mass, matrix, signal, None if supplies is None else source, **how)

    def padded(self, states: Array) -> Array:
        """The rows, with zeros for the unknowns that absorb."""
        if self.free.all():
            return states
        rows = np.zeros((len(states), self.ops.size), states.dtype)
        rows[:, self.free] = states
        return rows

    def densities(self, states: Array, times: Array) -> Array:
        """From the states at these times to all the unknowns."""
        rows = self.padded(states * self._units)
        if self._lifts is None:
            return rows
        return rows + self.ops.schedule.factors(times) @ self._lifts

    def first_density(self, start: object) -> Array:
        """From a user's start."""
        if self.free.all():
            return self.ops.as_density(start)
        state = self.moving.from_load(self.ops.start_load(start)[self.free])
        return self.densities(state[None] / self._units, np.zeros(1))[0]

    def evolve(self, start: Array, times: Array, tolerance: float) -> Trajectory:
        """The densities at these times, from the density `start`."""
        lift = self.densities(np.zeros((1, self.moving.size)), np.zeros(1))[0]
        first = (start.real - lift)[self.free] / self._units
        found = evolve(self.system, first, times, tolerance)
        rows = self.densities(found.rows, times)
        rough = self.densities(found.rough, times)
        if not np.iscomplexobj(start):
            return Trajectory(rows, rough, found.error, found.steps)
        other = Equation(self.ops, ~self.free, False).evolve(start.imag, times, tolerance)
        error = max(found.error, other.error)
        return Trajectory(rows + 1j * other.rows, rough + 1j * other.rough, error, found.steps)

    def evolve_backward(self, load: Array, end: float, times: Array, tolerance: float) -> Array:
        """The observables that give, at these earlier times, the functional `load` at the end."""
        final = self.moving.from_load(load.real[self.free], transpose=True)
        return self.padded(evolve_backward(self.system, final, end, times, tolerance).rows)
