"""What a jump process or a discretised diffusion supplies to the core."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import Array, Sparse
from ..linalg.eigen import Search
from ..linalg.pencil import Pencil
from .field import Field
from .generator import Generator


class Operators(Generator):
    """I maps observables, and J densities, to vectors. W is the vectors' inner product and
    `mass` pairs observables with densities, so that H = Iᵀ W J. The constant observable is all
    ones.
    """

    I: Any
    J: Any
    W: Sparse
    resolution: float  # real parts of energies that agree to this are tied
    is_equilibrium: Any  # a flag, or a property that gives it
    is_irreducible: Any
    nonnegative: bool  # the unknowns are probabilities
    searcher = Search

    def __init__(self) -> None:
        self.memo: dict[str, Any] = {}  # what one analysis leaves for the next

    def div(self, v: Array) -> Array:
        """I†v, tested against each observable."""
        return self.I.T @ (self.W @ v)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        return self.J.T @ (self.W @ (self.I @ x)) if transpose else self.div(self.J @ x)

    @cached_property
    def masses(self) -> Array:
        """The probability in each basis density."""
        return self.mass.T @ np.ones(self.size)

    def traffic(self, p: Array) -> float:
        """The sum of the moduli of all terms of H p."""
        return float((abs(self.H) @ np.abs(p)).sum())

    @abstractmethod
    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        """Iᵀ W I and the observables' inner product, or Jᵀ W J and the densities'."""

    @abstractmethod
    def require_one_steady_state(self) -> None: ...

    @abstractmethod
    def steady_guess(self) -> tuple[Array, bool]:
        """A positive density, and whether it is already the steady state."""

    @property
    def steady_pencil(self) -> Pencil:
        return self.balanced

    @abstractmethod
    def entropy_production(self, p: Array, j: Array) -> float: ...

    @abstractmethod
    def drift(self, p: Array) -> float:
        """The largest |j/p| in the metric of D⁻¹: the spectrum has |Im E| ≤ drift · sqrt(Re E)."""

    @abstractmethod
    def negative_mass(self, p: Array) -> float: ...

    def distortion(self, modes: Array) -> Array:
        """How far stabilising J has raised the energy of each column, a mode of unit norm."""
        return np.zeros(modes.shape[1])

    @abstractmethod
    def mobility(self, g: Array, p: Array) -> Array:
        """The vector D p g: half the traffic of p, times g."""

    @abstractmethod
    def dot_load(self, g: Array, j: Array) -> Array:
        """The scalar g · j, tested against each observable."""

    @abstractmethod
    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        """H with each path weighted by exp(∫ g · dx), and a bound on its growth rate."""

    # From coefficients to fields ...

    @abstractmethod
    def density(self, p: Array) -> Field: ...

    @abstractmethod
    def observable(self, l: Array) -> Field: ...

    @abstractmethod
    def current(self, p: Array) -> Field:
        """J p"""

    @abstractmethod
    def gradient(self, l: Array) -> Field:
        """I l"""

    # ... and from what a user gives to fields and coefficients.

    @abstractmethod
    def as_scalar(self, f: Any) -> Field: ...

    @abstractmethod
    def as_vector(self, v: Any) -> Field:
        """Its `values`, flattened, are a vector in the range space of I and J."""

    @abstractmethod
    def as_density(self, start: Any) -> Array: ...

    @abstractmethod
    def load(self, f: Field) -> Array:
        """The scalar f, tested against each observable."""


class Matrices:
    """The operators of a process, which act on the `values` of fields, flattened.

    `I` and `J` map scalars to vectors, and `W` is the vectors' inner product. `mass` pairs
    observables (rows) with densities (columns). `H` = Iᵀ W J, so that mass · dp/dt = -H p, and
    `partner` = J mass⁻¹ Iᵀ W moves currents. For a chain all are SciPy sparse arrays, and `W` and
    `mass` are identities. At high order `I` and `J` are linear operators, with `tocsr()`.
    """

    def __init__(self, operators: Operators) -> None:
        self._operators = operators

    I = property(lambda self: self._operators.I, doc="Minus the gradient: vectors × scalars.")
    J = property(lambda self: self._operators.J, doc="The current: vectors × scalars.")
    W = property(lambda self: self._operators.W, doc="The inner product of vectors.")
    H = property(lambda self: self._operators.H, doc="Iᵀ W J: scalars × scalars.")
    mass = property(lambda self: self._operators.mass, doc="<observable, density>.")

    @cached_property
    def partner(self) -> Any:
        """J I†, vectors × vectors. On a mesh it is a linear operator."""
        ops = self._operators
        if ops.nonnegative:
            return (ops.J @ ops.I.T).tocsr()
        return LinearOperator(ops.W.shape, lambda j: ops.J @ ops.from_load(ops.div(j)), dtype=float)

    def __repr__(self) -> str:
        return f"Matrices({self.I.shape[1]:,} scalars, {self.I.shape[0]:,} vector components)"
