"""The equation M dp/dt = -K(t) p + s(t), and its values at a few times at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..arrays import Array, Sparse, rowwise
from ..mkl import product
from ..pencil import Pencil
from ..plan import Plan

INSIDE = 1e-13  # of a time: this far from a jump, round-off cannot put us on its other side
PROBES = 3  # random projections that stand for a matrix whose coefficients are not known


@dataclass(frozen=True, eq=False)
class System:
    """This is M dp/dt = -K(t) p + s(t) for t ≥ 0, with real matrices of n × n.

    Args:
        mass: M.
        matrix: The terms K_k of K(t) = Σ f_k(t) K_k, or a function from one time to K(t).
        factors: From an array of m times to the f_k, of shape (m, terms). With a function for the
            matrix it is optional, and gives any cheap numbers that change when K or s do, such
            as the coefficients at a few places. It is sampled far more finely than the matrix can
            be, so give it wherever a short pulse must be found.
        source: The rows s_k of s(t) = Σ f_k(t) s_k, or a function from one time to s(t).
        breaks: Times at which steps must end: jumps, and the ends or the middle of each pulse that
            is shorter than a thousandth of its time. Longer pulses and all jumps are found anyway.
        conserving: The columns of K sum to zero, so that Σ M p is kept to round-off.
        plan: How to solve with K + shift M.
        weights: Errors are measured as Σ weights |p|. The default is the probability.
    """

    mass: Sparse
    matrix: Sequence[Sparse] | Callable[[float], Sparse]
    factors: Callable[[Array], Array] | None = None
    source: Array | Callable[[float], Array] | None = None
    breaks: Sequence[float] = ()
    conserving: bool = False
    plan: Plan = field(default_factory=Plan)
    weights: Array | None = None

    @property
    def size(self) -> int:
        return int(self.mass.shape[0])

    @cached_property
    def masses(self) -> Array:
        """The probability in each basis density."""
        return self.mass.T @ np.ones(self.size)

    @cached_property
    def scale(self) -> Array:
        """The weight of each unknown in an error."""
        if self.weights is not None:
            return self.weights
        return np.maximum(abs(self.mass).T @ np.ones(self.size), 1e-300)

    def norm(self, rows: Array) -> float:
        """The largest Σ weights |p| among the rows."""
        return float((np.abs(rows) @ self.scale).max(initial=0))

    def with_masses(self, rows: Array, masses: Array | float) -> Array:
        """The rows, with round-off in their Σ M p taken from each unknown by its own size."""
        shares = np.abs(rows) * np.sign(self.masses)
        totals = np.maximum(shares @ self.masses, 1e-300)
        return rows + rowwise((masses - rows @ self.masses) / totals, shares)

    def signal(self, times: Array) -> Array:
        """A row of numbers for each time, which change whenever K or s do."""
        columns: list[Array | list[Array]] = []
        if self.factors is not None:
            columns.append(np.reshape(self.factors(times), (len(times), -1)))
        left, right = self._probes
        if callable(self.matrix) and self.factors is None:
            columns.append([(left * (self.matrix(t) @ right)).sum(axis=0) for t in times])
        if callable(self.source) and (self.factors is None or not callable(self.matrix)):
            columns.append([self.source(t) @ left for t in times])
        signal = np.hstack(columns).astype(float)
        bad = ~np.isfinite(signal).all(axis=1)
        if bad.any():
            raise InputError(f"a coefficient is not finite at t = {times[bad].min():.6g}")
        return signal

    @cached_property
    def _probes(self) -> Array:
        return np.random.default_rng(0).standard_normal((2, self.size, PROBES))

    def adjoint(self, end: float) -> "System":
        """The backward equation -Mᵀ dq/dt = -K(t)ᵀ q, with no source, in the time τ = end - t."""
        matrix = self.matrix
        factors = self.factors
        last = end * (1 - INSIDE)

        def transposed(tau: float) -> Sparse:
            assert callable(matrix)
            return matrix(min(end - tau, last)).T.tocsr()

        return replace(
            self,
            mass=self.mass.T.tocsr(),
            matrix=transposed if callable(matrix) else [term.T.tocsr() for term in matrix],
            factors=factors and (lambda taus: factors(np.minimum(end - taus, last))),
            source=None,
            breaks=[end - time for time in self.breaks],
            conserving=False,
        )


class Frames:
    """These are K and s at several times. States come as one row for each time."""

    def __init__(self, system: System, times: Array) -> None:
        self.system = system
        self.times = times
        if callable(system.matrix):
            self._factors = np.eye(len(times))
            self._terms = [system.matrix(time) for time in times]
        else:
            assert system.factors is not None, "terms need their factors"
            self._factors = np.reshape(system.factors(times), (len(times), -1))
            self._terms = list(system.matrix)

    @cached_property
    def source(self) -> Array:
        source = self.system.source
        if source is None:
            return np.zeros((len(self.times), self.system.size))
        if callable(source):
            return np.array([source(time) for time in self.times])
        return self._factors @ source

    def apply(self, rows: Array) -> Array:
        """K(t_i) rows[i] for each time."""
        if callable(self.system.matrix):
            return np.array([product(K, row) for K, row in zip(self._terms, rows, strict=True)])
        images = np.zeros(rows.shape)
        for factors, term in zip(self._factors.T, self._terms, strict=True):
            images += rowwise(factors, product(term, rows.T).T)
        return images

    @property
    def entries(self) -> tuple[Array, Array, Array]:
        """Rows, columns, and for each time the entries of K there; repeated places add up."""
        terms = [term.tocoo() for term in self._terms]
        rows = np.concatenate([term.row for term in terms])
        columns = np.concatenate([term.col for term in terms])
        factors = np.repeat(self._factors, [term.nnz for term in terms], axis=1)
        return rows, columns, factors * np.concatenate([term.data for term in terms])

    def pencil(self, weights: Array) -> Pencil:
        """The mean of K with these weights, and M."""
        shares = weights @ self._factors
        mass = sparse.csr_array(self.system.mass)
        mean = sum(share * term for share, term in zip(shares, self._terms, strict=True))
        balance = -np.log(mass.diagonal()) / 2
        return Pencil(sparse.csr_array(mean), mass, self.system.plan, balance)
