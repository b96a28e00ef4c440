"""A quadrature rule on every cell of a mesh."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import Array, Sparse, chunks, diagonal, joined
from ..mesh.geometry import Cells, determinant, inverse, quadrature
from ..mesh.mesh import Mesh

# (cells, reference points) -> values (cells, points, ...), as in `Geometry.position`
CellFunction: TypeAlias = Callable[[Cells, Array], Array]

USUAL_COST = 8  # numbers at each point: a position, a vector and their temporaries


class Rule:
    """A rule is the same reference points in every cell, exact for polynomials of a degree.

    `domain` is the user's mesh, of which `mesh` may be a refinement. `shape` is (cells, points).
    """

    def __init__(self, mesh: Mesh, degree: int, domain: Mesh | None = None) -> None:
        self.mesh = mesh
        self.domain = domain or mesh
        self.degree = degree
        self.geometry = mesh.geometry
        self.xi, self.weights = quadrature(mesh.dim, degree)
        self.shape = (len(mesh.cells), len(self.xi))

    def parts(self, cost: int = USUAL_COST) -> Iterator[slice]:
        """Runs of cells, for work that takes `cost` numbers at each point."""
        return chunks(self.shape[0], cost * self.shape[1])

    def sample(self, function: CellFunction) -> Array:
        """(cells, points, ...): a function at all the points."""
        return joined(lambda part: function(part, self.xi), self.parts(), self.shape[0])

    @cached_property
    def jacobian(self) -> Array:
        """(cells, points, d, d), with one point only where cells are straight."""
        return self.sample(self.geometry.jacobian)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        """Both in one pass, since the Jacobians of curved cells are costly to make and to keep."""
        inverses = []
        determinants = []
        for part in self.parts():
            jacobian = self.geometry.jacobian(part, self.xi)
            inverses.append(inverse(jacobian))
            determinants.append(determinant(jacobian))
        return np.concatenate(inverses), np.concatenate(determinants)

    @property
    def inverse(self) -> Array:
        return self._maps[0]

    @property
    def determinant(self) -> Array:
        """Signed, as the Piola maps need it."""
        return self._maps[1]

    @cached_property
    def measure(self) -> Array:
        """(cells, points): the volume that each point stands for."""
        return np.abs(self.determinant) * self.weights

    def vector_weights(self) -> Sparse:
        """The inner product of vectors at the points, as a diagonal matrix."""
        return diagonal(np.repeat(self.measure.ravel(), self.mesh.dim))
