"""Points in no special position, at which to look at a function."""

import numpy as np

from ..linalg.arrays import Array
from ..mesh.mesh import Mesh

SAMPLE_TIME = 0.618  # in no special relation to a drive; any time shows a function's shape
# An unbounded domain has no length of its own. These span nanometres to kilometres, in metres.
LENGTHS = 10.0 ** np.arange(-10, 7, 0.5)


def probes(mesh: Mesh, count: int, together: int = 0, spread: float = 1.0) -> Array:
    """The same points at every call: (count, d), or (count, together, d) in one cell each.

    Points that are together fill the share `spread` of their cell's width.
    """
    rng = np.random.default_rng(0)
    uniform = np.ones(mesh.dim + 1)
    centres = rng.dirichlet(uniform, (count, 1))
    weights = centres + spread * (rng.dirichlet(uniform, (count, together or 1)) - centres)
    cells = np.arange(count) * len(mesh.cells) // count
    points = mesh.geometry.position(cells, weights[..., 1:])
    return points if together else points[:, 0]


def far_probes(mesh: Mesh, count: int, together: int = 0) -> list[Array]:
    """For each of the `LENGTHS`, probes so far along the unbounded axes; none if there are none."""
    if not mesh.unbounded.any():
        return []
    points = probes(mesh, count, together)
    lower, upper = mesh.vertex_bounds
    unit = (points - lower) / (upper - lower)
    return [a + (b - a) * unit for a, b in (window(mesh, length) for length in LENGTHS)]


def window(mesh: Mesh, length: float) -> Array:
    """The corners of the domain, (2, d), cut at this distance from its wall or from the origin."""
    anchors = np.where(mesh.unbounded[::-1], 0, mesh.vertex_bounds[::-1])
    return np.where(mesh.unbounded, anchors + [[-length], [length]], mesh.vertex_bounds)
