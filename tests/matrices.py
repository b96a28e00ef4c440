"""Galerkin matrices of Fokker-Planck operators on boxes, built without fpsusy's schemes."""

from functools import reduce

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

POINTS = 11  # in each cell: exact for order 8 with a cubic force


class Axis:
    """Continuous polynomials of an order on [-half, half], whose cells each are `growth` times
    as wide as the last.
    """

    def __init__(self, half, cells, order, growth=1):
        inner = legendre.Legendre.basis(order).deriv().roots()
        nodes = np.concatenate([[-1], inner, [1]])
        points, weights = legendre.leggauss(POINTS)
        shapes = np.linalg.inv(legendre.legvander(nodes, order))
        widths = float(growth) ** np.arange(cells)
        widths *= 2 * half / widths.sum()
        centres = -half + np.cumsum(widths) - widths / 2
        unknowns = (order * np.arange(cells)[:, None] + np.arange(order + 1)).ravel()
        gather = sparse.csr_array((np.ones(len(unknowns)), (np.arange(len(unknowns)), unknowns)))
        each = sparse.identity(cells)
        slopes = legendre.legval(points, legendre.legder(shapes)).T
        self.value = sparse.kron(each, legendre.legval(points, shapes).T) @ gather
        self.slope = sparse.kron(sparse.diags(2 / widths), slopes) @ gather
        self.points = (centres[:, None] + np.outer(widths / 2, points)).ravel()
        self.weights = np.outer(widths / 2, weights).ravel()

    def projection(self, other):
        """From another axis' unknowns to these; the two must have the same cells."""
        mass = self.form(self.value, 0, self.value).toarray()
        return np.linalg.solve(mass, self.form(self.value, 0, other.value).toarray())

    def form(self, test, power, trial):
        return test.T @ sparse.diags(self.weights * self.points**power) @ trial


def product(factors):
    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors))


def galerkin(axes, force, diffusion):
    """K and M. Each component of the force is a dict from powers of the axes to coefficients."""
    masses = [axis.form(axis.value, 0, axis.value) for axis in axes]
    M = product(masses)
    K = 0 * M
    for i, along in enumerate(axes):
        stiffness = along.form(along.slope, 0, along.slope)
        K = K + diffusion[i] * product([*masses[:i], stiffness, *masses[i + 1 :]])
        for powers, coefficient in force[i].items():
            factors = [
                axis.form(axis.slope if j == i else axis.value, powers[j], axis.value)
                for j, axis in enumerate(axes)
            ]
            K = K - coefficient * product(factors)
    return K, M
