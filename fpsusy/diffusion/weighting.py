"""How exp(φ) is integrated: the degree of the rule, and a floor where no rule can follow it."""

import math

import numpy as np

from ..fem.rule import Rule
from ..linalg.arrays import Array
from ..mesh.geometry import quadrature
from .gauge import Gauge

# In the diffusion term exp(φ) is at least this part of its largest value in the cell, and more
# where the rule cannot follow it. Otherwise one quadrature point carries a steep cell, whose other
# functions then relax at no cost.
FLOOR = 1e-11
# That a rule needs for exp(φ), over the root of the range of φ; more where points are cheap.
DEGREES = {1: 4.0, 2: 3.0, 3: 1.7}
MOST_DEGREES = {1: 60, 2: 36, 3: 20}
MOST_POINTS = 4e6  # in the whole mesh


def cell_masses(gauge: Gauge, degree: int) -> Array:
    """∫ exp(φ) over each cell, relative to the top of its well."""
    rule = Rule(gauge.mesh, degree)
    return (
        rule.measure * np.exp(np.minimum(rule.sample(gauge.phi) - gauge.well_tops[:, None], 300))
    ).sum(axis=1)


def surplus_degree(gauge: Gauge, tol: float | None) -> int:
    """Beyond the 2k for the polynomials: for exp(φ), in the cells that carry probability.

    It does not depend on the order, so no two orders share a rule, and comparing them shows the
    quadrature's error too.
    """
    mesh = gauge.mesh

    def affordable(surplus: int) -> bool:
        return (
            surplus <= MOST_DEGREES[mesh.dim]
            and len(mesh.cells) * len(quadrature(mesh.dim, 8 + surplus)[1]) <= MOST_POINTS
        )

    surplus = min(int(DEGREES[mesh.dim] * math.sqrt(gauge.steepness)), MOST_DEGREES[mesh.dim])
    while surplus and not affordable(surplus):
        surplus -= 1
    if tol and gauge.steepness > 2 and affordable(surplus + 2):
        masses = cell_masses(gauge, 6 + surplus)
        while affordable(surplus + 2):
            last, masses = masses, cell_masses(gauge, 8 + surplus)
            if np.abs(masses - last).sum() < tol * masses.sum():
                break
            surplus += 2
    return max(surplus, mesh._geometry.chart is not None)


def weight_floors(gauge: Gauge, surplus: int) -> Array:
    """Where the rule cannot follow exp(φ), the floor rises: as far as the cell's depth hides it,
    a thousandfold more in a live cell, and at most until the cell relaxes at its true rate.
    """
    followed = ((surplus + 1) / DEGREES[3]) ** 2
    hidden = gauge.depths + (gauge.demands - followed).clip(0, 7)
    enough = np.log((1 + gauge.spans) ** 2 / FLOOR)
    return FLOOR * np.exp((gauge.spans - followed).clip(0, np.minimum(hidden, enough)))[:, None]
