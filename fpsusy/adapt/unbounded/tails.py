"""How fast a steady density falls, from the force alone, along rays."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ...linalg.arrays import Array
from ...model.model import Model
from ...model.transport import DIFFERENCED_NOISE
from .cut import OUTWARDS, hull, padded
from .faces import tightened
from .hidden import hidden_wells
from .path import Cloud, linearised
from .slopes import BOTTOMLESS, Slopes
from .wells import MOST_WELLS, Well, find_wells, gaussian_well, has_level_valley

NEAREST = -14  # the decade of the least radius, in the units of a frame
FURTHEST = 30  # and of the largest
NEAREST_IN_FRAME = -3  # where the frame is known to fit
RADII_PER_DECADE = {1: 160, 2: 12, 3: 8}  # by the number of unbounded axes
FAR_DECADES = 8  # the last, over each of which a confined density must fall ...
LEAST_FALL = 0.02  # ... by so much in its logarithm
CANCELLED = 0.02  # of the moduli: a smaller flux through a far shell is the rule's own error
FAR = 30.0  # the radius from which a shell is such
OVERFLOWING = 100.0  # a depth beyond which a force with no value has only overflowed
DIFFERENCED_REACH = 1e7  # beyond this distance a gradient by differences is lost in round-off
PEAK = 2.0  # the depth down to which a peak sets the width of the cells
BODY = 7.0  # and that down to which they stay small
USUAL_DEPTH = 25.0  # of a cut
RESHAPINGS = 4
OFFSETS = (np.arange(6) + 0.5) / 6  # across a bounded axis
LOOSEST = 3.0  # times a well's width: in a wider spot the first cells may miss it
MOST_CASTS = 6  # of the rays, each from another well


@cache
def directions(count: int) -> tuple[Array, Array]:
    """Unit vectors in so many dimensions, with the axes among them, and a rule's weights."""
    if count == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    angles = np.linspace(0, 2 * np.pi, 32 if count == 2 else 12, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    if count == 2:
        return circle, np.ones(len(circle))
    heights, weights = np.polynomial.legendre.leggauss(5)
    rings = [np.column_stack([np.sqrt(1 - z**2) * circle, 0 * angles + z]) for z in heights]
    poles = np.array([[0, 0, -1.0], [0, 0, 1.0]])
    return np.vstack([*rings, poles]), np.append(np.repeat(weights, len(circle)), [0, 0])


@dataclass(frozen=True)
class Rays:
    """`points`, (rays, radii, d), with the `heights` ln p relative to the centre, and the
    `masses`, which are the logarithms of the probability for each decade of the radius.
    """

    points: Array
    heights: Array
    masses: Array
    per_decade: int

    @property
    def confines(self) -> bool:
        far = self.masses.max(axis=0)[:: -self.per_decade][: FAR_DECADES + 1]
        return bool((far[:-1] <= far[1:] - LEAST_FALL).all() and far[0] < np.inf)

    def box(self, depth: float) -> Array:
        """Round all that lies less deep than this below the first peak."""
        shells = self.masses.max(axis=0)
        peaks = np.maximum.accumulate(shells)
        level = peaks[(shells < peaks - 1).argmax()]
        return self._hull(self.masses, level - depth)

    def peak(self) -> Array:
        """Round the highest peak. A pole counts only from where it holds much probability."""
        shells = self.masses.max(axis=0)
        first = (shells >= shells.max() - PEAK / 2).argmax()
        box = self._hull(self.heights, self.heights[:, first:].max() - PEAK)
        distance = np.abs(box.mean(axis=0) - self.points[0, 0]).max()
        blur = distance * (10 ** (1 / self.per_decade) - 1)  # a far peak may lie on one ray alone
        return hull(box, box.mean(axis=0) + OUTWARDS * blur / 2)

    def _hull(self, values: Array, level: float) -> Array:
        is_above = values >= level
        rays, radii = np.nonzero(is_above[:, :-1] & ~is_above[:, 1:])
        last = values[rays, radii]
        shares = np.nan_to_num((last - level) / (last - values[rays, radii + 1]))[:, None]
        ends = (1 - shares) * self.points[rays, radii] + shares * self.points[rays, radii + 1]
        return hull(self.points[is_above], ends)

    def summits(self) -> Array:
        """Along one axis: the other peaks that a float can see, the highest first."""
        heights = self.heights
        is_top = (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] > heights[:, 2:])
        is_top &= heights[:, 1:-1] > heights.max() - BOTTOMLESS
        return self.points[:, 1:-1][is_top][np.argsort(-heights[:, 1:-1][is_top])]


class Tails:
    """The steady density of a model in an unbounded box, roughly.

    Where grad ln p* is known, it is integrated along each ray. Elsewhere the drift and the
    diffusion are averaged over shells, which is exact for a linear drift.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.axes = np.flatnonzero(model.mesh.unbounded.any(axis=0))
        self.wells, further = find_wells(model)
        self.hidden: list[Well] = []
        self.slopes = Slopes(model)
        self.rays: list[Rays] = []
        self.spots: list[Array] = []
        with np.errstate(all="ignore"):
            self.confines = self._survey()
            if self.confines:
                points = np.vstack([further, *(well.centre for well in self.wells)])
                centre = self.spots[1].mean(axis=0)
                self.hidden = hidden_wells(self.slopes, centre, points, self._fitted_wells())
        self.spots += [well.box(BODY) for well in self.hidden[:MOST_WELLS]]

    def _survey(self) -> bool:
        anchor = np.zeros(self.model.dim).clip(*self.model.mesh.bounds)
        pending: list[Well | Array] = [*self.wells] or [anchor]
        while pending and len(self.rays) < MOST_CASTS:
            seed = pending.pop(0)
            centre = seed.centre if isinstance(seed, Well) else seed
            if any(((a <= centre) & (centre <= b))[self.axes].all() for a, b in self.spots):
                continue
            rays = self._cast(seed) if isinstance(seed, Well) else self._from_anywhere(seed)
            if not rays.confines:
                return False
            if len(self.axes) > 1 and not self.slopes.are_exact:
                rays = self._reshaped(rays)
            if not self.rays and len(self.axes) == 1:
                pending += list(rays.summits()[:20])
            self.rays.append(rays)
            self.spots.append(self._whole(rays.box(BODY)))
            self.spots.append(self._whole(padded(rays.peak(), 0.5)))
        return not has_level_valley(self.model, self.spots[0])

    def _fitted_wells(self) -> Array:
        """(n, 2, d): the bodies of the wells that have a spot of about their width."""
        fitting = [
            self._whole(spot.clip(*well.box(BODY)))
            for spot, well in product(self.spots, self.wells)
            if (well.centre == well.centre.clip(*spot)).all()
            and (np.ptp(spot, axis=0) < LOOSEST * np.ptp(well.box(BODY), axis=0))[self.axes].all()
        ]
        return np.reshape(fitting, (-1, 2, self.model.dim))

    def _whole(self, box: Array) -> Array:
        """Across all of each bounded axis."""
        mesh = self.model.mesh
        return np.where(mesh.unbounded.any(axis=0), box, mesh.vertex_bounds)

    def box(self, depth: float) -> Array:
        """Beyond which the probability is exp(-depth)."""
        return self._whole(hull(self._seen(depth), *(well.box(depth) for well in self.hidden)))

    def _seen(self, depth: float) -> Array:
        """The same, for the wells from which rays were cast."""
        with np.errstate(all="ignore"):
            box = self._whole(hull(*(rays.box(depth) for rays in self.rays)))
        if len(self.axes) == 1:  # the average over the other axes may hide a well
            wells = [well.box(depth) for well in self.wells]
            return box if self.model.dim == 1 else self._whole(hull(box, *wells))
        if self.slopes.are_exact:
            return box
        body = hull(*(np.array(well.centre) for well in self.wells), box.mean(axis=0))
        return tightened(self.model, box, body, depth)

    def _from_anywhere(self, centre: Array) -> Rays:
        """With no well to start from, move to the top and take the frame from its width."""
        rays = self._cast(Well(centre, np.eye(len(centre))), NEAREST)
        for _ in range(8):
            if not rays.confines:
                break
            peak = rays.peak()
            top = rays.points.reshape(-1, len(centre))[rays.heights.argmax()]
            if self.slopes.are_exact or len(self.axes) == 1:
                centre = top
            widths = np.where(peak[1] > peak[0], peak[1] - peak[0], 1)
            rays = self._cast(Well(centre, np.diag(widths / 4)), NEAREST // 2)
            if np.allclose(rays.peak(), peak, rtol=0, atol=widths.min() / 4):
                break
        return rays

    def _reshaped(self, rays: Rays) -> Rays:
        """With shells whose shape suits the drift at the cut, and not that in the well."""
        box = self._whole(rays.box(USUAL_DEPTH))
        for _ in range(RESHAPINGS):
            centre = box.mean(axis=0)
            spread = (box[1] - box[0]) / 4  # it feels the force that an orbit of that width does
            law = linearised(self.model, Cloud(0.0, centre, np.diag(spread**2)), spread)
            well = gaussian_well(centre, law.A, law.D)
            if well is None:
                break
            shape = np.linalg.norm(well.frame, axis=1)[self.axes] / spread[self.axes]
            if shape.max() < 1.2 * shape.min():
                break
            other = self._cast(well)
            if not other.confines:
                break
            rays = other
            box = (box + self._whole(rays.box(USUAL_DEPTH))) / 2
        return rays

    def _offsets(self) -> Array:
        mesh = self.model.mesh
        lines = [
            [0] if axis in self.axes else lower + OFFSETS * (upper - lower)
            for axis, (lower, upper) in enumerate(mesh.vertex_bounds.T)
        ]
        return np.array(list(product(*lines)), float)

    def _cast(self, well: Well, nearest: int = NEAREST_IN_FRAME) -> Rays:
        model = self.model
        axes = self.axes
        per_decade = RADII_PER_DECADE[len(axes)]
        radii = np.logspace(nearest, FURTHEST, (FURTHEST - nearest) * per_decade + 1)
        units, weights = directions(len(axes))
        frame = well.frame[np.ix_(axes, axes)]
        steps = np.zeros((len(units), model.dim))
        normals = np.zeros(steps.shape)
        steps[:, axes] = units @ frame.T
        normals[:, axes] = units @ np.linalg.inv(frame)
        centre = np.where(np.isin(np.arange(model.dim), axes), well.centre, 0)
        edges = np.append(0, radii)
        middles = centre + steps[:, None] * (edges[1:, None] + edges[:-1, None]) / 2
        x = middles + self._offsets()[:, None, None]
        lower, upper = model.mesh.bounds
        is_inside = ((x[0] >= lower) & (x[0] <= upper)).all(axis=2)
        x = x.clip(lower, upper)
        slopes = self._slopes(x, steps, normals, weights[:, None] * is_inside)
        if model.noise == DIFFERENCED_NOISE:
            slopes = _as_power_law(slopes, radii, DIFFERENCED_REACH / np.abs(steps).max())
        heights = np.cumsum(np.nan_to_num(slopes, nan=0) * np.diff(edges), axis=1)
        is_lost = np.isnan(slopes) & (heights < -OVERFLOWING)
        is_lost |= np.isnan(slopes[:, :1])  # the ray runs along a singular wall
        is_lost = np.logical_or.accumulate(is_lost | np.isnan(heights) | ~is_inside, axis=1)
        heights = np.where(is_lost, -np.inf, heights)
        points = (centre + steps[:, None] * radii[:, None]).clip(lower, upper)
        return Rays(points, heights, heights + len(axes) * np.log(radii), per_decade)

    def _slopes(self, x: Array, steps: Array, normals: Array, weights: Array) -> Array:
        """d ln p / dr, (rays, radii), from points (offsets, rays, radii, d)."""
        model = self.model
        if self.slopes.are_exact and len(self.axes) > 1:
            return np.einsum("orki,ri->rk", self.slopes(x), steps) / len(x)
        force = model.unchecked_force(x)
        D = model.spread.constant if model.is_uniform else model.spread.unchecked(x)
        drift = np.einsum("orki,ri->rk", force, normals)
        D = np.broadcast_to(D, (*x.shape, model.dim))
        spread = np.einsum("orkij,rij->rk", D, normals[:, :, None] * normals[:, None])
        if len(self.axes) == 1:
            return drift / spread
        weights = np.where(np.isnan(drift + spread), 0, weights)  # as along a singular wall
        drift = np.where(weights > 0, weights * drift, 0)
        slopes = drift.sum(axis=0) / np.where(weights > 0, weights * spread, 0).sum(axis=0)
        is_noise = np.abs(drift.sum(axis=0)) < CANCELLED * np.abs(drift).sum(axis=0)
        is_far = np.linalg.norm(x[0, 0] - x[0, 0, 0], axis=1) > FAR * np.linalg.norm(steps[0])
        return np.broadcast_to(
            np.where(is_noise & is_far & (slopes > 0), -slopes, slopes), drift.shape
        )


def _as_power_law(slopes: Array, radii: Array, reach: float) -> Array:
    """The slopes, (rays, radii), continued from this radius on."""
    last = np.searchsorted(radii, reach).clip(0, len(radii) - 1)
    return np.where(radii > reach, slopes[:, [last]] * radii[last] / radii, slopes)
