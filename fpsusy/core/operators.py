"""What a jump process or a discretised diffusion supplies to the core."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Array, Sparse
from ..linalg.eigen.search import Search
from ..linalg.pencil import Pencil
from ..values.value import cached, forget
from .field import Field
from .generator import Generator
from .goals import Pair, Reading


class Weights(NamedTuple):
    """An observable as a functional: its mean in the density p is `load @ p`."""

    load: Array
    moduli: Array  # the same for its modulus
    error: float = 0.0  # of the quadrature, relative to the mean of the modulus


class Operators(Generator):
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
    def summed(value: Any) -> Any:
        return value

    @staticmethod
    def largest(value: Any) -> Any:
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

    # Algebra.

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

    # What a discretisation knows of its own error. A chain has none.

    @property
    def changes_order(self) -> bool:
        """Whether a search can start from the modes of a lower order."""
        return False

    def from_order(self, other: "Operators", densities: Array) -> Array:
        """Densities, as columns, from the same discretisation at another order."""
        raise NotImplementedError

    def distortion(self, modes: Array) -> Array:
        """How far stabilising J has raised the energy of each column, a mode of unit norm."""
        return np.zeros(modes.shape[1])

    def hiding(self, energy: float, tilt: Array | None = None) -> Array | None:
        """The cells, if any, in which stabilising J could hide a mode below this energy."""
        return None

    def short_circuits(self, depth: float) -> Array | None:
        """The cells, if any, in which stabilising J could carry the steady density too easily
        to places this far down in its logarithm.
        """
        return None

    def stabilised_at(self, unknowns: Array) -> Array:
        """The cells in which J is stabilised at any unknown of this mask."""
        raise NotImplementedError

    def steep_at(self, points: Array) -> Array | None:
        """The cells, if any, in which J is stabilised at one of these points."""
        return None

    def moments(self, densities: Sequence[Array]) -> Reading:
        """A few smooth means, which stand for all others; as many for each density."""
        return Reading.of(np.ones(len(densities)))

    def moment_load(self, p: Array, entry: int) -> Array:
        """The functional of one of a density's `moments`."""
        raise NotImplementedError

    def shapes(self, fields: Sequence[Field]) -> Reading:
        """The fields as a whole, one entry for each."""
        return Reading.of(np.ones(len(fields)))

    @property
    def volumes(self) -> Array:
        """The integral of each basis observable."""
        return np.ones(self.size)

    def density_pair(self, p: Array) -> Pair:
        """For a density that is its own adjoint."""
        return Pair(p, p)

    def observable_pair(self, l: Array) -> Pair:
        """For an observable that is its own adjoint."""
        return Pair(l, l)

    def point_load(self, points: Array, on_densities: bool) -> Array:
        """The functional that sums the values at these points."""
        raise NotImplementedError

    # From coefficients to fields ...

    @abstractmethod
    def density(self, p: Array) -> Field: ...

    @abstractmethod
    def observable(self, l: Array) -> Field: ...

    @abstractmethod
    def current(self, p: Array) -> Field:
        """J p"""

    def steady_current(self, p: Array) -> Field:
        """J p*"""
        return self.current(p)

    @abstractmethod
    def gradient(self, l: Array) -> Field:
        """I l"""

    @abstractmethod
    def vector(self, values: Array) -> Field:
        """The field of any vector in the range space of I and J."""

    @abstractmethod
    def reactive_current(self, p: Array, q: Array) -> Field:
        """The current of those paths in the density p that go on to succeed, with the chance q."""

    # ... and from what a process has made of a user's argument to coefficients.

    @abstractmethod
    def as_vector(self, v: object) -> Array:
        """In the range space of I and J."""

    @abstractmethod
    def start_load(self, start: object) -> Array:
        """The start, tested against each observable."""

    def as_density(self, start: object) -> Array:
        return self.from_load(self.start_load(start))

    @abstractmethod
    def weights(self, f: object, where: Sequence[Array]) -> Weights:
        """The observable f, integrated well enough for the densities `where`."""

    def finely(self, f: object) -> object:
        """The same observable, to be integrated more accurately."""
        return f

    @abstractmethod
    def product_load(self, f: object, p: Array) -> Array:
        """f p, tested against each observable."""

    def product_mean(self, f: object, g: object, p: Array) -> complex:
        """The mean of f g in the density p."""
        return (self.weights(f, [p]).load @ self.from_load(self.product_load(g, p))).item()

    def rough_flow(self, weight: object, j: Field, p: Array) -> tuple[float, float] | None:
        """∫ weight · j and its absolute error, for a current that lives where p does. None if the
        weight is so smooth that `as_vector` follows it.
        """
        return None

    def start_point(self, start: object) -> Array | None:
        """The place of a start that is a point of a domain."""
        return None

    def value_at(self, f: object, point: Array) -> complex:
        """An observable at such a point."""
        raise NotImplementedError

    def free_share(self, start: object, stops: Array) -> float:
        """The probability in a start that is not absorbed at once by the unknowns `stops`."""
        return float(self.start_load(start)[~stops].sum())
