"""Move points onto strata and surfaces, and onto where several of them meet."""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from .planes import Surfaces
from .strata import Strata

MOST_STEPS = 14  # four are usual
SETTLED = 1e-7  # of the reach: Newton's method squares this, and the next step would be round-off
STEP = 1e-7  # of the domain, in the differences that give a normal
NEAR = 0.05  # of the reach: from so near, the search for the nearest point converges fast
GRAZING = 1e-9  # the square of an angle below which two surfaces count as one
BEYOND = 0.5  # of a cell: farther outside it its chart may fold, so a nearer cell is sought
ROUND_OFF = 1e-14  # of the coordinates


@dataclass
class Constraints:
    """Point `rows[i]`, moved by whole periods `shifts[i]`, must lie on `labels[i]`."""

    rows: Array
    labels: Array
    shifts: Array


@dataclass
class Projection:
    """These are the moved points, with the projectors onto the directions that stay free."""

    points: Array
    tangents: Array
    failed: Array


class _Feet:
    """This follows the foot of each constraint's point on its stratum or surface."""

    def __init__(self, strata: Strata, surfaces: Surfaces, labels: Array, x: Array) -> None:
        self._strata = strata
        self._surfaces = surfaces
        self._labels = labels
        self._is_level = labels >= strata.count
        own = np.flatnonzero(~self._is_level)
        self._curved_dim = np.zeros(len(labels), int)
        self._curved_dim[own] = np.where(strata.is_flat, 0, strata.dims)[labels[own]]
        self._pieces = np.zeros(len(labels), int)
        self._weights = np.zeros((len(labels), x.shape[1]))
        for dim in range(1, x.shape[1]):
            on = self._curved_dim == dim
            if on.any():
                self._pieces[on], self._weights[on, : dim + 1] = strata.nearest(
                    dim, labels[on], x[on]
                )

    def __call__(self, which: Array, x: Array) -> tuple[Array, Array, Array]:
        """The projectors onto the normals, the ways to the feet, and how far the feet slid."""
        space = x.shape[1]
        normals = np.empty((len(x), space, space))
        ways = np.empty(x.shape)
        slides = np.zeros(len(x))
        labels = self._labels[which]
        on = self._is_level[which]
        if on.any():
            normals[on], ways[on] = self._on_levels(labels[on] - self._strata.count, x[on])
        on = ~on & (self._curved_dim[which] == 0)
        normals[on] = self._strata.normals[labels[on]]
        ways[on] = self._strata.origins[labels[on]] - x[on]
        for dim in range(1, space):
            on = self._curved_dim[which] == dim
            if on.any():
                normals[on], ways[on] = self._on_pieces(dim, which[on], x[on])
                slides[on] = np.abs(ways[on]).max(axis=1)
        return normals, (normals @ ways[..., None])[..., 0], slides

    def _on_levels(self, columns: Array, x: Array) -> tuple[Array, Array]:
        space = x.shape[1]
        step = STEP * self._strata.mesh.diameter
        moves = step * np.vstack([np.zeros(space), np.eye(space), -np.eye(space)])
        values = self._surfaces(x[:, None] + moves)[np.arange(len(x)), :, columns]
        slopes = (values[:, 1 : space + 1] - values[:, space + 1 :]) / (2 * step)
        is_plane = self._surfaces.is_flat[columns]
        slopes[is_plane] = self._surfaces.normals[columns[is_plane]]
        steepness = np.linalg.norm(slopes, axis=1, keepdims=True)
        steepness[steepness == 0] = np.inf
        unit = slopes / steepness
        return unit[:, :, None] * unit[:, None], -values[:, :1] / steepness * unit

    def _on_pieces(self, dim: int, which: Array, x: Array) -> tuple[Array, Array]:
        pieces = self._strata.pieces[dim]
        rows = self._pieces[which]
        weights = self._weights[which, : dim + 1]
        tangents, dual = pieces.tangents(rows, weights)
        slide = (dual @ (x - pieces.at(rows, weights[:, None])[:, 0])[..., None])[..., 0]
        weights[:, 0] -= slide.sum(axis=1)
        weights[:, 1:] += slide
        has_left = (weights < -BEYOND).any(axis=1)
        if has_left.any():
            labels = self._labels[which[has_left]]
            rows[has_left], weights[has_left] = self._strata.nearest(dim, labels, x[has_left])
        self._pieces[which] = rows
        self._weights[which, : dim + 1] = weights
        return np.eye(x.shape[1]) - tangents @ dual, pieces.at(rows, weights[:, None])[:, 0] - x


def project(
    strata: Strata, surfaces: Surfaces, constraints: Constraints, points: Array, reach: Array
) -> Projection:
    """Newton's method, for the shortest moves. No step is longer than the point's `reach`."""
    count, space = points.shape
    rows = constraints.rows
    x = points.copy()
    feet = _Feet(strata, surfaces, constraints.labels, x[rows] + constraints.shifts)
    tangents = np.tile(np.eye(space), (count, 1, 1))
    held = np.bincount(rows, minlength=count)
    moving = held > 0
    noise = ROUND_OFF * np.abs(strata.mesh.vertex_bounds).max()
    for _ in range(MOST_STEPS):
        which = np.flatnonzero(moving[rows])
        if not len(which):
            break
        normals, ways, slides = feet(which, x[rows[which]] + constraints.shifts[which])
        order = np.argsort(rows[which], kind="stable")
        active, starts = np.unique(rows[which][order], return_index=True)
        across = np.add.reduceat(normals[order], starts)
        steps = np.add.reduceat(ways[order], starts)
        several = held[active] > 1
        if several.any():
            sizes, axes = np.linalg.eigh(across[several])
            sizes = np.where(sizes > GRAZING, sizes, np.inf)
            solver = (axes / sizes[:, None]) @ axes.swapaxes(1, 2)
            steps[several] = (solver @ steps[several, :, None])[..., 0]
            across[several] = solver @ across[several]
        tangents[active] = np.eye(space) - across
        # Undo any drift along the surface, which would vary roughly from point to point.
        drifts = (tangents[active] @ (x - points)[active, :, None])[..., 0]
        is_near = np.linalg.norm(x - points, axis=1)[active] < NEAR * reach[active]
        steps[is_near] -= drifts[is_near]
        lengths = np.linalg.norm(steps, axis=1)
        x[active] += steps * (reach[active] / np.maximum(lengths, reach[active]))[:, None]
        left = np.maximum(slides, np.abs(ways).max(axis=1))
        left = np.maximum(lengths, np.maximum.reduceat(left[order], starts))
        moving[active] = left > SETTLED * reach[active] + noise
    x[moving] = points[moving]
    return Projection(x, tangents, moving)
