"""What a discretisation knows of its own error, and where to look for it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..linalg.arrays import Array
from .algebra import Algebra
from .field import Field
from .goals import Pair, Reading

if TYPE_CHECKING:
    from .operators import Operators


class Approximation(Algebra):
    """The methods here are those of a chain, which has no such error. A scheme replaces them."""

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
