"""The factors of H, and what else the core needs of a process in terms of coefficients."""

from abc import abstractmethod
from typing import TypeVar

import numpy as np

from ..linalg.arrays import Array, Sparse
from ..linalg.eigen.search import Search
from ..linalg.pencil import Pencil
from ..values.value import cached, forget
from .generator import Generator

Numbers = TypeVar("Numbers")


class Algebra(Generator):
    """The factors of H = Iᵀ W J + losses.

    I maps observables, and J densities, to vectors. W is the vectors' inner product, and `mass`
    pairs observables with densities. The constant observable is all ones. In an open system
    M dp/dt = -H p + supply, and the `held` unknowns keep their `held_values`.
    """

    @property
    def searcher(self) -> type[Search]:
        return Search

    # On several MPI ranks, each holds only its own entries of a vector. So any sum or maximum
    # over those entries must pass through these.

    @staticmethod
    def summed(value: Numbers) -> Numbers:
        return value

    @staticmethod
    def largest(value: Numbers) -> Numbers:
        return value

    def whole_vector(self, v: Array) -> Array:
        return v

    @property
    @abstractmethod
    def I(self) -> Sparse: ...

    @property
    @abstractmethod
    def J(self) -> Sparse: ...

    @property
    @abstractmethod
    def W(self) -> Sparse: ...

    @property
    @abstractmethod
    def resolution(self) -> float:
        """Real parts of energies that agree to this are tied."""

    @property
    @abstractmethod
    def is_equilibrium(self) -> bool:
        """Whether A has no circulation round any cycle."""

    @property
    @abstractmethod
    def is_irreducible(self) -> bool: ...

    def release(self) -> None:
        """Free the matrices and their factors, which are made again if they are needed."""
        steady = self.kept.get("steady")
        forget(self)
        if steady is not None:
            self.kept["steady"] = steady

    # Open systems. A closed one has none of these.

    @property
    def losses(self) -> Sparse | None:
        """The part of H from links to the reservoir."""
        return None

    @property
    def supply(self) -> Array:
        return np.zeros(self.size)

    @property
    def held(self) -> Array:
        return np.zeros(self.size, bool)

    @property
    def held_values(self) -> Array:
        return np.zeros(self.size)

    def exits(self, name: str) -> Array:
        """The rate at which each basis density is lost at this reactive boundary."""
        raise NotImplementedError

    @property
    def boundary_names(self) -> tuple[str, ...]:
        return ()

    def exit_probability(self, name: str) -> Array:
        """From each place, the chance of leaving by this boundary."""
        raise NotImplementedError

    def fluxes(self, p: Array) -> dict[str, float]:
        """The steady flux out through each boundary."""
        return {}

    def flux_with_terms(self, name: str, p: Array) -> tuple[float, float]:
        """One of the `fluxes`, and the size of what cancels in it."""
        fluxes = self.fluxes(p)
        return fluxes[name], sum(map(abs, fluxes.values()))

    @property
    def conserves(self) -> bool:
        return self.losses is None and not self.held.any()

    @cached
    def leak(self) -> Array:
        return np.zeros(self.size) if self.losses is None else self.losses.T @ np.ones(self.size)

    @property
    def moving(self) -> Generator:
        """The generator of the unknowns that are not held."""
        return self.absorbed(self.held) if self.held.any() else self

    def padded(self, x: Array) -> Array:
        """From the unknowns of `moving` to all of them."""
        return self.absorbed(self.held).padded(x) if self.held.any() else x

    # Products.

    def div(self, v: Array) -> Array:
        """I†v, tested against each observable."""
        return self.I.T @ (self.W @ v)

    def apply(self, x: Array, transpose: bool = False) -> Array:
        image = self.J.T @ (self.W @ (self.I @ x)) if transpose else self.div(self.J @ x)
        if self.losses is None:
            return image
        return image + (self.losses.T if transpose else self.losses) @ x

    def current_products(self, left: Array, right: Array) -> Array:
        """<I l, J r> for each pair of columns, over this rank's entries."""
        return (self.W @ (self.I @ left)).T @ (self.J @ right)

    def traffic(self, p: Array) -> float:
        """The sum of the moduli of all terms of H p."""
        return float((abs(self.H) @ np.abs(p)).sum())

    @abstractmethod
    def gram(self, which: str) -> tuple[Sparse, Sparse]:
        """Iᵀ W I and the observables' inner product, or Jᵀ W J and the densities'."""

    # The steady state, and its currents.

    @abstractmethod
    def require_connected(self) -> None:
        """Refuse a domain on which I has more than the constants in its kernel."""

    @abstractmethod
    def require_one_steady_state(self) -> None: ...

    @abstractmethod
    def steady_guess(self) -> tuple[Array, bool]:
        """A positive density, and whether it is already the steady state."""

    @property
    def steady_pencil(self) -> Pencil:
        return self.balanced

    @property
    def has_affinity(self) -> bool:
        """Whether A exists, and with it the entropy production."""
        return True

    @abstractmethod
    def affinity(self, p: Array) -> Array:
        """A vector a whose product with the steady current is the entropy production."""

    def out_of_wells(self, g: Array, p: Array, noise: float) -> tuple[Array, Array] | None:
        """g - I ψ and ψ, such that nothing is left in the wells of p if the curl of g there is
        below `noise`. None if these operators cannot do that with no solve.
        """
        return None

    @property
    def only_cycle(self) -> Array | None:
        """The vector of unit norm along which any steady current runs, if there is just one."""
        return None

    @abstractmethod
    def drift(self, p: Array) -> float:
        """The largest |j/p| in the metric of D⁻¹: the spectrum has |Im E| ≤ drift · sqrt(Re E)."""

    @abstractmethod
    def negative_mass(self, p: Array) -> float: ...

    @abstractmethod
    def over_steady(self, modes: Array, p: Array) -> Array:
        """The products of the columns, as the sum or the integral of conj(r) s / p."""

    @abstractmethod
    def mobility(self, g: Array, p: Array) -> Array:
        """The vector D p g: half the traffic of p, times g."""

    @abstractmethod
    def dot_load(self, g: Array, j: Array) -> Array:
        """The scalar g · j, tested against each observable."""

    @abstractmethod
    def tilted(self, g: Array, p: Array) -> tuple[Sparse, float]:
        """H with each path weighted by exp(∫ g · dx), and a bound on its growth rate."""
