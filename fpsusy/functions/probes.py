"""Points in no special position, at which to look at a function."""

from functools import lru_cache

import numpy as np

from ..linalg.arrays import Array, frozen
from ..mesh.mesh import Mesh

SAMPLE_TIME = 0.618  # in no special relation to a drive; any time shows a function's shape
# An unbounded domain has no length of its own. These span nanometres to kilometres, in metres.
LENGTHS = 10.0 ** np.arange(-10, 7, 0.5)
KEPT_DRAWS = 32  # each model asks for the same few, and a sweep makes many models


def probes(mesh: Mesh, count: int, together: int = 0, spread: float = 1.0) -> Array:
    """The same points at every call: (count, d), or (count, together, d) in one cell each.

    Points that are together fill the share `spread` of their cell's width.
    """
    cells = np.arange(count) * len(mesh.cells) // count
    points = mesh.geometry.position(cells, _in_reference_cell(mesh.dim, count, together, spread))
    return points if together else points[:, 0]


@lru_cache(maxsize=KEPT_DRAWS)
def _in_reference_cell(dim: int, count: int, together: int, spread: float) -> Array:
    rng = np.random.default_rng(0)
    uniform = np.ones(dim + 1)
    centres = rng.dirichlet(uniform, (count, 1))
    weights = centres + spread * (rng.dirichlet(uniform, (count, together or 1)) - centres)
    return frozen(weights[..., 1:])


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
