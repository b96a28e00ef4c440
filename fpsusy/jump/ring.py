"""The translation-invariant ring, which is solved exactly."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.field import Field
from ..errors import InputError, unknown
from ..linalg.arrays import Array, finite_array
from ..values.value import Value
from .field import ChainField
from .process import JumpProcess
from .rates import checked_edges
from .states import States


class ClosedForms(Value):
    """These are the ring's answers by formula, with θ = 2π q y / N for q = -L … L, y = 1 … L."""

    PUBLIC = """
        circulations current cycle_currents density energies entropy_production paths
        singular_values
    """

    def __init__(self, D: Array, A: Array, states: States) -> None:
        self._D = D[D > 0]
        self._A = A[D > 0]
        self._jumps = np.flatnonzero(D > 0) + 1
        self._states = states
        self._size = len(states)

    @property
    def _angles(self) -> Array:
        waves = np.arange(self._size) - self._size // 2
        return 2 * np.pi * np.outer(waves, self._jumps) / self._size

    @property
    def _flows(self) -> Array:
        return 2 * self._D * np.sinh(self._A) / self._size

    @property
    def density(self) -> Field:
        """p* = 1 / N."""
        return ChainField(np.full(self._size, 1 / self._size), self._states, False)

    @property
    def current(self) -> Field:
        """j*(x → x + y) = 2 D_y sinh(A_y) / N."""
        a, b = self._states.links.T
        ahead = np.zeros(self._size)
        ahead[self._jumps] = self._flows
        ahead[-self._jumps] = -self._flows
        return ChainField(ahead[b - a], self._states, True)

    @property
    def entropy_production(self) -> float:
        """Σ_y 4 D_y A_y sinh(A_y)."""
        return float(2 * self._size * self._flows @ self._A)

    @property
    def energies(self) -> Array:
        """E_q = Σ_y 2 D_y [cosh(A_y) (1 - cos θ) + i sinh(A_y) sin θ], in the order of `modes`."""
        decay = 4 * np.sin(self._angles / 2) ** 2 @ (self._D * np.cosh(self._A))
        frequency = 2 * np.sin(self._angles) @ (self._D * np.sinh(self._A))
        half = (decay + 1j * frequency)[self._size // 2 :]
        return np.sort_complex(np.append(half, half[1:].conj()))

    def singular_values(self, which: str) -> Array:
        """All N, rising, of `which`: their squares are Σ_y 2 (1 - cos θ) for "I", and
        Σ_y 2 D_y² [cosh(2 A_y) - cos θ] for "J".

        >>> import fpsusy as fp
        >>> print((fp.ring([1], [0.3]).exact.singular_values("I") ** 2).round(6))
        [0. 3. 3.]
        """
        if which not in ("I", "J"):
            raise unknown("operator", which, "IJ")
        squares = 4 * np.sin(self._angles / 2) ** 2
        if which == "J":
            squares = (squares + 4 * np.sinh(self._A) ** 2) * self._D**2
        return np.sort(np.sqrt(squares.sum(axis=1)))

    def _require_neighbours(self) -> None:
        if self._jumps[0] != 1:
            raise InputError("the ring's own cycles walk between neighbours, and need D_1 > 0")

    @property
    def paths(self) -> list[tuple[int, ...]]:
        """A basis for `cycles`: for each y > 1 and each x, the jump from x to x + y and the walk
        back; and last, the walk round the ring.
        """
        self._require_neighbours()
        sites = range(self._size)
        loops = [(x, *range(x + y, x, -1)) for y in self._jumps[1:].tolist() for x in sites]
        return [*(tuple(site % self._size for site in loop) for loop in loops), tuple(sites)]

    @property
    def circulations(self) -> Array:
        """Of the `paths`: A_y - y A_1, and last N A_1."""
        self._require_neighbours()
        loops = (self._A - self._jumps * self._A[0])[1:]
        return np.append(np.repeat(loops, self._size), self._size * self._A[0])

    @property
    def cycle_currents(self) -> Array:
        """Of the `paths`: j*(x → x + y), and last Σ_y y j*(x → x + y)."""
        self._require_neighbours()
        return np.append(np.repeat(self._flows[1:], self._size), self._jumps @ self._flows)


class Ring(JumpProcess):
    """A ring is a jump process that also has its answers by formula."""

    PUBLIC = JumpProcess.PUBLIC + " exact"

    def __init__(self, D: Array, A: Array) -> None:
        sites = range(2 * len(D) + 1)
        start, length = np.divmod(np.arange(len(sites) * len(D)), len(D))
        end = (start + length + 1) % len(sites)
        with np.errstate(over="ignore", invalid="ignore"):  # such a rate is refused by name
            rates = np.append((D * np.exp(A))[length], (D * np.exp(-A))[length])
        edges = checked_edges(np.append(start, end), np.append(end, start), rates, sites)
        self.build(edges, sites, "auto")
        self._exact = ClosedForms(D, A, self.states)

    @property
    def exact(self) -> ClosedForms:
        """The closed forms of the steady state, the spectra and the cycles."""
        return self._exact


def ring(D: ArrayLike, A: ArrayLike) -> Ring:
    """The ring of N = 2L + 1 sites, where `D` and `A` have L entries.

    For y = 1 … L the rate x → x + y is D_y exp(A_y), and the rate back is D_y exp(-A_y).

    >>> import fpsusy as fp
    >>> ring = fp.ring([1, 0.6], [0.4, -0.3])
    >>> bool(abs(ring.modes(5).energies - ring.exact.energies).max() < 1e-12)
    True
    """
    D = np.atleast_1d(finite_array("D", D))
    A = np.atleast_1d(finite_array("A", A))
    if D.ndim != 1 or D.shape != A.shape or not len(D):
        raise InputError("D and A must be lists of one length, with an entry for each jump length")
    return Ring(D, A)
