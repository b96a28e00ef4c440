"""How exp(φ) is integrated: the degree of the rule, and a floor where no rule can follow it."""

import math

import numpy as np

from ..fem.rule import Rule
from ..linalg.arrays import Array
from ..linalg.pencil import LOG_LIMIT
from ..mesh.geometry import quadrature
from .gauge import GENTLE, Gauge

# In the diffusion term exp(φ) is at least this part of its largest value in the cell, and more
# where the rule cannot follow it. Otherwise one quadrature point carries a steep cell, whose other
# functions then relax at no cost.
FLOOR = 1e-11
FLOOR_CONTRAST = 3.0  # between orders that are compared, so that the comparison sees the floor
LIVE_RISE = 7.0  # how far the logarithm of the floor may rise in a cell that carries probability
# That a rule needs for exp(φ), over the root of the range of φ; more where points are cheap.
DEGREES = {1: 4.0, 2: 3.0, 3: 1.7}
MOST_DEGREES = {1: 60, 2: 36, 3: 20}
LEAST_DEGREES = {1: 4, 2: 1, 3: 0}  # for coefficients that vary
MOST_POINTS = 4e6  # in the whole mesh, at order 4
LAST_COMPACT = 15  # the degree of the last small rule in 3D: 214 points, where the next has 729


def cell_masses(gauge: Gauge, degree: int) -> Array:
    """∫ exp(φ) over each cell, relative to the top of its well."""
    rule = Rule(gauge.mesh, degree)
    heights = np.minimum(rule.sample(gauge.phi) - gauge.well_tops[:, None], LOG_LIMIT)
    return (rule.measure * np.exp(heights)).sum(axis=1)


def surplus_degree(gauge: Gauge, tol: float | None) -> int:
    """Beyond the 2k for the polynomials: for exp(φ), in the cells that carry probability.

    It does not depend on the order, so no two orders share a rule, and comparing them shows the
    quadrature's error too.
    """
    mesh = gauge.mesh

    def is_affordable(surplus: int) -> bool:
        points = len(mesh.cells) * len(quadrature(mesh.dim, 8 + surplus)[1])
        return surplus <= MOST_DEGREES[mesh.dim] and points <= MOST_POINTS

    surplus = min(int(DEGREES[mesh.dim] * math.sqrt(gauge.steepness)), MOST_DEGREES[mesh.dim])
    while surplus and not is_affordable(surplus):
        surplus -= 1
    if tol and gauge.steepness > GENTLE and is_affordable(surplus + 2):
        coarser = cell_masses(gauge, 6 + surplus)
        while is_affordable(surplus + 2):
            masses = cell_masses(gauge, 8 + surplus)
            if np.abs(masses - coarser).sum() < tol * masses.sum():
                break
            coarser = masses
            surplus += 2
    for_curves = 0 if mesh.geometry.chart is None else 1
    return max(surplus, for_curves, LEAST_DEGREES[mesh.dim])


def rule_degree(dim: int, order: int, surplus: int) -> int:
    """A degree that is one too many for a compact rule is not worth three times the points;
    unless the order is low, so that the weight needs most of it.
    """
    degree = 2 * order + surplus
    is_spare = dim == 3 and degree == LAST_COMPACT + 1 and surplus > 1 and order > 3
    return LAST_COMPACT if is_spare else degree


def weight_floors(gauge: Gauge, order: int, surplus: int) -> Array:
    """Where the rule cannot follow exp(φ), the floor rises: as far as the cell's depth hides it,
    a thousandfold more in a live cell, and at most until the cell relaxes at its true rate.
    """
    followed = ((surplus + 1) / DEGREES[3]) ** 2
    hidden = gauge.depths + (gauge.spans_to_follow - followed).clip(0, LIVE_RISE)
    enough = np.log((1 + gauge.spans) ** 2 / FLOOR)
    rise = (gauge.spans - followed).clip(0, np.minimum(hidden, enough))
    # Orders one or two apart are compared, so no three in a row have the same floor.
    return FLOOR * FLOOR_CONTRAST ** (order % 3 - 1) * np.exp(rise)[:, None]
