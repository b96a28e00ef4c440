"""What a jump process or a discretised diffusion supplies to the core."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..linalg.arrays import Array
from .approximation import Approximation
from .field import Field


class Weights(NamedTuple):
    """An observable as a functional: its mean in the density p is `load @ p`."""

    load: Array
    moduli: Array  # the same for its modulus
    error: float = 0.0  # of the quadrature, relative to the mean of the modulus


class Operators(Approximation):
    """These are the `Algebra` of a process, with the way from its coefficients to fields, and
    from a user's arguments to coefficients.
    """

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

    def is_rough(self, weight: object) -> bool:
        """Whether it has jumps or spots that `as_vector` could miss."""
        return False

    def rough_flow(self, weight: object, j: Field, p: Array) -> tuple[float, float]:
        """∫ weight · j for such a weight and its absolute error, if j lives where p does."""
        raise NotImplementedError

    def start_point(self, start: object) -> Array | None:
        """The place of a start that is a point of a domain."""
        return None

    def value_at(self, f: object, point: Array) -> complex:
        """An observable at such a point."""
        raise NotImplementedError

    def free_share(self, start: object, stops: Array) -> float:
        """The probability in a start that is not absorbed at once by the unknowns `stops`."""
        return float(self.start_load(start)[~stops].sum())
