"""Fewer points for a large rule, with the same sums over polynomials.

A steep weight needs thousands of points, but what it multiplies in a form is a polynomial. That is
fixed by its values at a few hundred nodes, to which the weights can be moved.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import basix
import numpy as np

from ..linalg.arrays import Array
from ..mesh.geometry import CELL_TYPES, quadrature
from .element import orthonormal

WORTHWHILE = 2.0  # points for each node, from which moving the weights costs less than it saves
HIGHEST_DEGREE = 14  # beyond it, interpolation on the nodes amplifies round-off a hundredfold


class Condensed(NamedTuple):
    """Σ w f at a rule's points equals Σ `moved`(w) f at the `nodes`, for polynomials f."""

    nodes: Array
    to_moments: Array | None = None
    to_nodes: Array | None = None

    def moved(self, weights: Array) -> Array:
        """From (cells, points, ...) to (cells, nodes, ...)."""
        if self.to_moments is None:
            return weights
        by_point = np.moveaxis(weights, 1, -1)
        rows = by_point.reshape(-1, weights.shape[1]) @ self.to_moments @ self.to_nodes
        return np.moveaxis(rows.reshape(*by_point.shape[:-1], -1), -1, 1)


@lru_cache(maxsize=12)
def condensed(dim: int, rule_degree: int, degree: int) -> Condensed:
    """For polynomials of this degree. A rule that is small already keeps its own points."""
    points = quadrature(dim, rule_degree)[0]
    if degree > HIGHEST_DEGREE or len(points) < WORTHWHILE * comb(degree + dim, dim):
        return Condensed(points)
    lattice = basix.LatticeType.gll
    method = basix.LatticeSimplexMethod.warp
    nodes = np.asarray(basix.create_lattice(CELL_TYPES[dim], degree, lattice, True, method))
    return Condensed(nodes, orthonormal(points, degree), np.linalg.inv(orthonormal(nodes, degree)))
