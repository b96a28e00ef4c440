"""Derivatives of any function of the cells that is smooth in each."""

import numpy as np

from ..linalg.arrays import Array
from ..mesh.geometry import Cells, Geometry, inverse, reference_corners
from .rule import CellFunction

STEP = 2e-3  # of the way to a corner; at sixth order, truncation and round-off are near 1e-11
STENCIL = (6, -15 / 2, 20 / 3, -15 / 4, 6 / 5, -1 / 6)  # one-sided, for f(n STEP) - f(0)


def gradient(function: CellFunction, geometry: Geometry, cells: Cells, xi: Array) -> Array:
    """(cells, points, ..., d): the last axis is the direction of the derivative.

    The differences run towards the cell's corners, so none crosses a wall, a jump or a kink.
    """
    here = function(cells, xi)
    towards = []
    for corner in reference_corners(geometry.dim):
        rises = (
            weight * (function(cells, xi + n * STEP * (corner - xi)) - here)
            for n, weight in enumerate(STENCIL, 1)
        )
        towards.append(sum(rises) / STEP)
    slopes = [slope - towards[0] for slope in towards[1:]]
    reference = np.stack(slopes, axis=-1)
    inverses = inverse(geometry.jacobian(cells, xi))
    if reference.ndim == 4:
        return reference @ inverses
    return (reference[:, :, None] @ inverses)[:, :, 0]


def divergence(function: CellFunction, geometry: Geometry, cells: Cells, xi: Array) -> Array:
    return np.einsum("cqii->cq", gradient(function, geometry, cells, xi))


def curl(function: CellFunction, geometry: Geometry, cells: Cells, xi: Array) -> Array:
    """In 2D the curl of a vector is a scalar, and that of a scalar is (∂y, -∂x)."""
    slopes = gradient(function, geometry, cells, xi)
    if slopes.ndim == 3:
        return slopes[..., ::-1] * [1, -1]
    turns = slopes.swapaxes(2, 3) - slopes
    return turns[..., 0, 1] if geometry.dim == 2 else turns[..., [1, 2, 0], [2, 0, 1]]
