"""The operators of a process, as a user sees them."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..linalg.arrays import Array, Sparse
from ..values.value import Value
from .factor import Factor
from .operators import Operators
from .turns import solving


def _own_copy(operator: Sparse) -> Sparse:
    """Changing it cannot change a later answer."""
    return operator.copy() if sparse.issparse(operator) else operator


class Matrices(Value):
    """The operators of a process, which act on the `values` of fields, flattened.

    `I` and `J` map scalars to vectors, and `W` is the vectors' inner product. `mass` pairs
    observables (rows) with densities (columns), so that mass · dp/dt = -H p. For a chain all are
    SciPy sparse arrays, and `W` and `mass` are identities. At high order `I` and `J` are linear
    operators, with `tocsr()`. Each is a copy.

    >>> import fpsusy as fp
    >>> ops = fp.ring([1], [0.3]).operators
    >>> bool(abs(ops.H - ops.I.T @ ops.W @ ops.J).max() < 1e-15)
    True
    """

    PUBLIC = "H I IIt ItI J JJt JtJ W losses mass partner"

    def __init__(self, operators: Operators) -> None:
        self._operators = operators

    @property
    def I(self) -> Sparse:
        """Minus the gradient: vectors × scalars."""
        return _own_copy(self._operators.I)

    @property
    def J(self) -> Sparse:
        """The current: vectors × scalars."""
        return _own_copy(self._operators.J)

    @property
    def W(self) -> Sparse:
        """The inner product of vectors."""
        return _own_copy(self._operators.W)

    @property
    def H(self) -> Sparse:
        """Iᵀ W J + `losses`: scalars × scalars."""
        return _own_copy(self._operators.H)

    @property
    def mass(self) -> Sparse:
        """<observable, density>."""
        return _own_copy(self._operators.mass)

    @property
    def losses(self) -> Sparse:
        """The part of H from the links to a reservoir: sinks and reactive walls."""
        losses = self._operators.losses
        return sparse.csr_array(self._operators.H.shape) if losses is None else losses.copy()

    @property
    def ItI(self) -> Sparse:
        """The Laplacian I†I in weak form, Iᵀ W I: scalars × scalars."""
        return _own_copy(self._operators.gram("I")[0])

    @property
    def JtJ(self) -> Sparse:
        """J†J in weak form, Jᵀ W J: scalars × scalars."""
        return _own_copy(self._operators.gram("J")[0])

    @property
    def IIt(self) -> Sparse:
        """I I†, vectors × vectors. On a mesh it is a linear operator."""
        return self._round_trip("I")

    @property
    def JJt(self) -> Sparse:
        """J J†, vectors × vectors. On a mesh it is a linear operator."""
        return self._round_trip("J")

    @property
    def partner(self) -> Sparse:
        """J I†, which moves currents: vectors × vectors. On a mesh it is a linear operator."""
        ops = self._operators
        if ops.is_markov:
            return (ops.J @ ops.I.T).tocsr()

        def inverse_mass(load: Array, transpose: bool = False) -> Array:
            with solving():
                return ops.from_load(np.ravel(load), transpose)

        inverse = LinearOperator(
            ops.mass.shape, inverse_mass, lambda load: inverse_mass(load, True), dtype=float
        )
        return self._between(ops.J, inverse, ops.I)

    def _round_trip(self, which: str) -> Sparse:
        ops = self._operators
        factor = ops.I if which == "I" else ops.J
        if ops.is_markov:
            return (factor @ factor.T).tocsr()

        def inverse_mass(load: Array) -> Array:
            with solving():
                return Factor.of(ops, which).from_load(np.ravel(load))

        inverse = LinearOperator(ops.mass.shape, inverse_mass, inverse_mass, dtype=float)
        return self._between(factor, inverse, factor)

    def _between(self, left: Sparse, middle: LinearOperator, right: Sparse) -> LinearOperator:
        """left · middle · rightᵀ W"""
        weights = aslinearoperator(self._operators.W)
        return aslinearoperator(left) @ middle @ aslinearoperator(right).T @ weights

    def __repr__(self) -> str:
        vectors, scalars = self._operators.I.shape
        return f"Matrices({scalars:,} scalars, {vectors:,} vector components)"
