"""First passage: the mean time, the committor, the decay rate and the survival."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import SolverError
from ..linalg.arnoldi import dominant
from ..linalg.arrays import Array, Sparse, rowwise, with_data
from ..linalg.threads import one_blas_thread
from .evolve import as_times, propagate
from .field import Field
from .generator import Absorbed
from .operators import Operators
from .result import Estimated, relative


@dataclass(frozen=True, eq=False, repr=False)
class Passage(Estimated):
    """From each starting place: `mean_time` to reach the target or the avoided set, which solves
    H† T = 1 and is infinite where arrival is not certain; and the `probability` of reaching the
    target first, which solves H† q = 0.
    """

    mean_time: Field
    probability: Field
    _operators: Operators
    _stops: Array
    _errors: dict[str, float]

    @cached_property
    def _survivors(self) -> Absorbed:
        return Absorbed(self._operators, ~self._stops)

    @cached_property
    def decay_rate(self) -> float:
        """The rate at which the survival finally decays; zero if arrival is not certain."""
        if np.isinf(self.mean_time.values).any():
            return 0.0
        if self._stops.all():
            return np.inf
        survivors = self._survivors
        pencil = survivors.balanced

        def inverse(X: Array) -> Array:
            loads = survivors.mass @ rowwise(pencil.right, X)
            return pencil.to_scaled(survivors.solve(pencil, loads, 0.0))

        with one_blas_thread():
            lifetime, error = dominant(inverse, survivors.size)
        if not (error < 1e-7 and lifetime > 0):
            raise SolverError("the slowest decay rate did not converge; refine the mesh")
        return 1 / lifetime

    def survival(self, start: Any, times: Any) -> Array:
        """The probability of not having arrived by each time, from a point, state or density."""
        ops, survivors, times = self._operators, self._survivors, as_times(times)
        load = ops.mass @ ops.as_density(start)
        if not survivors.size:
            return np.zeros(len(times))
        with one_blas_thread():
            rows = propagate(survivors, survivors.from_load(load[survivors.free]), times)
        alive = rows @ ops.masses[survivors.free]
        # On a mesh the projected start has rough parts, which die at once and matter at t = 0 only.
        began = (
            load[survivors.free].sum()
            if ops.nonnegative
            else float(np.abs(load[survivors.free]).sum() > 1e-9)
        )
        return np.where(times == 0, began, alive).clip(0, 1)

    def _checks(self) -> dict[str, float]:
        return self._errors

    def _summary(self) -> dict[str, object]:
        return {"longest_mean_time": self.mean_time.values.max(), "decay_rate": self.decay_rate}


def passage(ops: Operators, target: Array, avoid: Array) -> Passage:
    """`target` and `avoid` are masks of unknowns. Where they meet, at an edge, q is 1/2."""
    stops = target | avoid
    lost = uncertain = np.zeros(ops.size, bool)
    if not ops.is_irreducible:
        lost = ~_can_reach(ops.H, stops, ~stops)
        uncertain = _can_reach(ops.H, lost, ~stops)
    inner = Absorbed(ops, ~stops & ~lost)
    time, probability = np.zeros(ops.size), target / (1.0 + avoid)
    if inner.size:
        time = inner.padded(inner.solve(inner.plain, ops.masses[inner.free], 0.0, True))
    if inner.size and (avoid.any() or lost.any()):
        inflow = -ops.apply(probability, True)[inner.free]
        probability += inner.padded(inner.solve(inner.plain, inflow, 0.0, True))
    else:
        probability[inner.free] = 1
    scale = with_data(ops.H, np.abs(ops.H.data)).T @ np.abs(time)
    residual = np.abs(ops.apply(time, True) - ops.masses)[inner.free].sum()
    errors = {"residual": relative(residual, scale[inner.free].sum())}
    time[uncertain] = np.inf
    return Passage(ops.observable(time), ops.observable(probability), ops, stops, errors)


def _can_reach(H: Sparse, goals: Array, through: Array) -> Array:
    """The goals, and the unknowns with a path to one that stays in `through`."""
    backward = with_data(H, through[H.indices].astype(float)).copy()
    backward.eliminate_zeros()
    size = len(goals)
    graph = sparse.vstack([backward, sparse.csr_array(goals[None].astype(float))], format="csr")
    graph.resize(size + 1, size + 1)
    found = csgraph.breadth_first_order(graph, size, return_predecessors=False)
    return np.isin(np.arange(size), found)
