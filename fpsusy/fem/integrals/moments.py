"""Integrals against the orthonormal polynomials of each cell, which serve all lower orders too."""

from math import comb

import numpy as np

from ...linalg.arrays import Array
from ...mesh.mesh import Mesh
from ..element import orthonormal
from ..rule import CellFunction
from .points import Samples


def cell_moments(mesh: Mesh, f: Samples, weight: CellFunction, degree: int) -> Array:
    """(2, cells, polynomials): ∫ f weight P over each cell, and the same for the modulus of f.

    The polynomials P come by rising degree, so the first columns are those of a lower one.
    """
    moments = np.zeros((len(mesh.cells), 2, comb(degree + mesh.dim, degree)))
    for group, values in f:
        weights = group.weights * group.evaluate(weight)
        both = np.stack([weights * values, weights * np.abs(values)], axis=1)
        moments = moments.astype(np.result_type(moments, both), copy=False)
        if group.xi.ndim == 2:
            np.add.at(moments, group.cells, np.tensordot(both, orthonormal(group.xi, degree), 1))
            continue
        for rows in group.runs():
            xi = group.xi[rows]
            table = orthonormal(xi.reshape(-1, mesh.dim), degree).reshape(*xi.shape[:2], -1)
            np.add.at(moments, group.cells[rows], both[rows] @ table)
    return moments.swapaxes(0, 1)
