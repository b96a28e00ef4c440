"""Refine a mesh until its vertices tell the shape of each surface, however small that is."""

from functools import cache

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array, chunks
from .geometry import barycentric, determinant
from .mesh import Mesh
from .planes import Surfaces
from .refine import edges_to_halve
from .topology import local_entities

BEND = 0.17  # a level may depart from linear by this share of its range: cells about a radius wide
SMALLEST = 1e-6  # of the domain: at a tip or a point of contact, refinement ends here
TOUCHING = 1e-5  # radians: a surface that meets a wall at a smaller angle only touches it
MOST_NEW_CELLS = {2: 60_000, 3: 120_000}  # a smooth surface needs far fewer
FIRST_SAMPLES = 100_000  # the first look is dense, for a level that is flat except at its surface
UPRIGHT = 0.05  # the least share of a curved cell's volume that its straight one must have
LONGEST_TURN = 0.4  # of a period, so that an edge is known by its two ends
FIRST_STEPS = (3, 16)  # along an edge, at least and at most, in that first look
LATER_STEPS = 4  # in new cells, which are known to lie near a surface
ON_SIDE = 1e-12  # of a period or of a cell: round-off


def cannot_follow(place: str, cause: str) -> InputError:
    return InputError(
        f"the surface of a condition cannot be followed near {place}: {cause}. Write it as "
        "comparisons of smooth functions, joined by `and` and `or`, or mesh that surface"
    )


@cache
def _lattice(dim: int, steps: int) -> Array:
    """Reference points, with the corners first."""
    grid = np.indices((steps + 1,) * dim).reshape(dim, -1).T
    inner = grid[(grid.sum(axis=1) <= steps) & (grid.sum(axis=1) > 0) & (grid.max(axis=1) < steps)]
    return np.vstack([np.eye(dim + 1, dim, -1), inner / steps])


def resolved(mesh: Mesh, surfaces: Surfaces, walls_only: bool) -> tuple[Mesh, Array]:
    """The refined mesh, and the cell of the given one that holds each of its cells."""
    most = len(mesh.cells) + MOST_NEW_CELLS[mesh.dim]
    ancestors = np.arange(len(mesh.cells))
    fresh = ancestors
    steps = int(np.clip((FIRST_SAMPLES / len(mesh.cells)) ** (1 / mesh.dim), *FIRST_STEPS))
    while True:
        xi = _lattice(mesh.dim, steps)
        coarse = np.zeros(len(mesh.cells), bool)
        is_side = _sides(mesh)
        for part in chunks(len(fresh), len(xi) * (len(surfaces.is_flat) + mesh.dim)):
            cells = fresh[part]
            coarse[cells] = _too_coarse(mesh, surfaces, cells, xi, is_side[cells], walls_only)
        if not coarse.any():
            return mesh, ancestors
        if len(mesh.cells) > most:
            cause = "it has a crease there, touches another, or bounds a very thin layer"
            raise cannot_follow(mesh.show_cell(int(coarse.argmax())), cause)
        old_count = len(mesh.points)
        mesh, parents = mesh.halved(edges_to_halve(mesh, coarse, longest_only=True))
        ancestors = ancestors[parents]
        fresh = np.flatnonzero(mesh.cells[:, -1] >= old_count)
        steps = LATER_STEPS


def _sides(mesh: Mesh) -> Array:
    """(cells, facets of a cell): which are walls, or lie in a seam."""
    is_side = mesh.topology.on_wall
    for axis in np.flatnonzero(mesh.periods):
        x = mesh.geometry.vertices()[..., axis] - mesh.vertex_bounds[0, axis]
        turns = (x / mesh.periods[axis])[:, local_entities(mesh.dim, mesh.dim - 1)]
        is_side |= (np.abs(turns - turns[..., :1].round()) < ON_SIDE).all(axis=2)
    return is_side


def _too_coarse(
    mesh: Mesh, surfaces: Surfaces, cells: Array, xi: Array, is_side: Array, walls_only: bool
) -> Array:
    dim = mesh.dim
    x = mesh.geometry.position(cells, xi[None].repeat(len(cells), axis=0))
    values = surfaces(x)
    weights = barycentric(xi)
    departures = np.abs(values - weights @ values[:, : dim + 1])
    coarse = np.zeros(len(cells), bool)
    if not walls_only:
        coarse = _is_bent(values, departures, 0)
    noise = TOUCHING * np.ptp(values, axis=1)
    for facet in range(dim + 1):
        rows = np.flatnonzero(is_side[:, facet])
        on = np.ix_(rows, np.flatnonzero(np.abs(weights[:, facet]) < ON_SIDE))
        coarse[rows] |= _is_bent(values[on], departures[on], noise[rows])
    extents = np.ptp(x[:, : dim + 1], axis=1)
    coarse |= (extents > LONGEST_TURN * mesh.periods)[:, mesh.periods > 0].any(axis=1)
    if mesh.geometry.chart is not None:  # the cells will be straightened, and must not turn over
        curved = determinant(mesh.geometry.jacobian(cells, np.full((1, dim), 1 / (dim + 1))))[:, 0]
        coarse |= determinant(x[:, 1 : dim + 1] - x[:, :1]) / curved < UPRIGHT
    return coarse & (extents.max(axis=1) > SMALLEST * mesh.diameter)


def _is_bent(values: Array, departures: Array, noise: Array | float) -> Array:
    """From (cells, points, levels): whether a level may be zero and is far from linear."""
    bend = departures.max(axis=1)
    lowest = values.min(axis=1)
    highest = values.max(axis=1)
    near = (lowest < bend / 2) & (highest > -bend / 2)
    return (near & (bend > BEND * (highest - lowest) + noise)).any(axis=1)
