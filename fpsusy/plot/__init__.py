"""Figures. Each function returns a matplotlib figure, needs no display and changes no setting.

A `plane` is "xy", "xz" or "yz"; an equation such as "z = 0.3"; or (point, normal). By default it
is one in which the current can be seen.
"""

from .curves import (
    convergence,
    correlation,
    relaxation,
    scgf,
    singular_values,
    spectrum,
    survival,
)
from .fields import animation, field, helmholtz, modes, passage, potentials, snapshots, steady
from .graph import cycles, network
from .solid import cutaway, marginals

__all__ = [
    "animation", "convergence", "correlation", "cutaway", "cycles", "field", "helmholtz",
    "marginals", "modes", "network", "passage", "potentials", "relaxation", "scgf",
    "singular_values", "snapshots", "spectrum", "steady", "survival",
]  # fmt: skip
