"""Figures. Each function returns a matplotlib figure, needs no display and changes no setting.

The figures of fields share these options:

    plane: "xy", "xz" or "yz"; an equation such as "z = 0.3"; or (point, normal). By default it is
        one in which the current can be seen.
    limits: (low, high) for each axis of the picture; "domain" for all of it; or a density, to frame
        where that is. By default the frame is where the field is, if that leaves out much.
    label: of the colour bar, or in 1D of the upright axis. It may hold mathematics, as in "$p(x)$".
    cmap: a matplotlib colour map, or its name.
    vmin, vmax: the ends of the colour scale, or in 1D of the upright axis.
    ax: the matplotlib axes to draw into. A colour bar takes its room from them.
    axes: the same for a figure of several panels, row by row.
"""

from .curves import arrivals, correlation, relaxation, scgf, singular_values, spectrum, survival
from .fields import field, passage, steady
from .galleries import helmholtz, modes, potentials
from .graph import cycles, network
from .history import animation, snapshots
from .marginal import marginals
from .solid import cutaway
from .studies import convergence, sweep

__all__ = [
    "animation", "arrivals", "convergence", "correlation", "cutaway", "cycles", "field",
    "helmholtz", "marginals", "modes", "network", "passage", "potentials", "relaxation", "scgf",
    "singular_values", "snapshots", "spectrum", "steady", "survival", "sweep",
]  # fmt: skip
