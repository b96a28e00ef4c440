"""The plane in which a 3D field is shown: as the user names it, or where there is most to see."""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array, finite_array
from .frame import FAINTEST
from .style import number

# "xy", "xz" or "yz"; an equation such as "z = 0.3"; (point, normal); or None for our choice.
PlaneName: TypeAlias = "str | ArrayLike | None"

SLABS = 15  # across the domain, in which a field is weighed to place a plane
MOST_SAMPLES = 200_000  # of a field; more would not move the plane
WORTH_LEAVING = 0.25  # the middle is left if it holds less than this share of the best slab
OFF_CENTRE = 0.6  # the score of a plane that has left the middle, over that of one that has not
NEARLY_BEST = 0.8  # among scores this close, "xy" comes before "xz", and that before "yz"
PLACES = 30  # a position is rounded such that at least so many fit across the field


@dataclass(frozen=True)
class Plane:
    """It holds the points with normal · x = offset."""

    axes: Array  # (2, d), orthonormal
    normal: Array
    offset: float

    @staticmethod
    def across(axis: int, offset: float) -> "Plane":
        return Plane(np.delete(np.eye(3), axis, 0), np.eye(3)[axis], offset)

    @property
    def labels(self) -> list[str]:
        """Of the two axes."""
        return [_coordinate(axis) for axis in self.axes]

    @property
    def title(self) -> str:
        if not self.normal.any():
            return ""
        return f"{_coordinate(self.normal)} = {number(self.offset + 0, 4)}"


FLAT = Plane(np.eye(2), np.zeros(2), 0.0)


def _coordinate(direction: Array) -> str:
    if direction.max() == 1:
        return f"${'xyz'[direction.argmax()]}$"
    return "(" + ", ".join(number(x + 0, 2) for x in direction.round(2)) + r") $\cdot\,r$"


def plane_for(given: PlaneName, field: MeshField) -> Plane:
    """The plane that the user names, or else one in which the field can be seen."""
    if field.mesh.dim < 3:
        return FLAT
    samples = field.pointwise()
    step = 2 * (len(samples.values) // MOST_SAMPLES // 2) + 1  # odd, to vary within the cells
    volumes = field.rule.measure.ravel()
    return choose_plane(given, samples.points[::step], volumes[::step], samples.values[::step])


def choose_plane(given: PlaneName, points: Array, volumes: Array, values: Array) -> Plane:
    """`values`, scalars or vectors at the points, are what should be visible in it."""
    if points.shape[1] < 3:
        return FLAT
    text = given.lower().replace(" ", "").replace("−", "-") if isinstance(given, str) else ""
    equation = re.fullmatch(r"([xyz])=(.+)", text)
    if equation:
        offset = float(finite_array("the plane's position", equation[2]))
        return Plane.across("xyz".index(equation[1]), offset)
    if given is None or "".join(sorted(text)) in ("xy", "xz", "yz"):
        normals = [axis for axis in (2, 1, 0) if "xyz"[axis] not in text]
        candidates = [_best_across(axis, points, volumes, values) for axis in normals]
        best = max(score for score, _ in candidates)
        return next(plane for score, plane in candidates if score >= NEARLY_BEST * best)
    pair = np.empty(0) if text else finite_array("the plane", given)
    if pair.shape != (2, 3) or not pair[1].any():
        raise InputError(
            f'a plane is "xy", "xz", "yz", such as "z = 0.3", or (point, normal); not {given!r}'
        )
    return _through(pair[0], pair[1] / np.linalg.norm(pair[1]))


def _through(point: Array, normal: Array) -> Plane:
    if np.count_nonzero(normal) == 1:
        axis = int(np.abs(normal).argmax())
        return Plane.across(axis, point[axis])
    level = np.cross([0, 0, 1], normal)
    level /= np.copysign(np.linalg.norm(level), level[0] or level[1])
    rising = np.cross(normal, level)
    return Plane(np.array([level, rising * np.sign(rising[2])]), normal, float(normal @ point))


def _best_across(axis: int, points: Array, volumes: Array, values: Array) -> tuple[float, Plane]:
    """Through the middle, unless another slab holds far more of what lies in the plane."""
    sizes = np.abs(np.nan_to_num(values, posinf=0))
    squares = (sizes / (sizes.max() or 1)) ** 2
    if values.ndim == 2:
        squares = np.delete(squares, axis, 1).sum(axis=1)
    seen = volumes * squares
    x = points[:, axis]
    extents = np.ptp(points, axis=0)
    offset = volumes @ x / volumes.sum()
    width = extents[axis]
    live = x[squares >= FAINTEST**2 * squares.max()]
    if 0 < np.ptp(live) < width / 2:  # the middle of the field, not of a domain far wider
        width = np.ptp(live)
        centre = seen @ x / seen.sum()
        if abs(centre - offset) > width / SLABS:  # less may be the error of the quadrature
            offset = centre
    shares, edges = np.histogram(x, SLABS, (live.min(), live.max()), weights=seen)
    score = seen.sum()
    middle = np.clip(np.searchsorted(edges, offset) - 1, 0, SLABS - 1)
    if shares[middle] < WORTH_LEAVING * shares.max():
        slab = (x >= edges[shares.argmax()]) & (x <= edges[shares.argmax() + 1])
        offset = seen[slab] @ x[slab] / seen[slab].sum()
        score *= OFF_CENTRE
    step = 10 ** np.floor(np.log10(width / PLACES))
    # A section along the domain shows more than one across it.
    score *= (extents.min() / extents[axis]) ** 0.2
    return score, Plane.across(axis, float(np.round(offset / step) * step))
