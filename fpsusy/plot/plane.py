"""The plane in which a 3D field is shown: as the user names it, or where there is most to see."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array, finite_array

SLABS = 15


@dataclass(frozen=True)
class Plane:
    axes: Array  # (2, d), orthonormal
    normal: Array
    offset: float

    @staticmethod
    def across(axis: int, offset: float) -> "Plane":
        return Plane(np.delete(np.eye(3), axis, 0), np.eye(3)[axis], offset)

    @property
    def labels(self) -> list[str]:
        """Of the two axes, and of the normal."""
        return [
            f"${'xyz'[v.argmax()]}$"
            if v.max() == 1
            else "(" + ", ".join(f"{x + 0:.2g}" for x in v.round(2)) + r") $\cdot\,r$"
            for v in (*self.axes, self.normal)
        ]

    @property
    def title(self) -> str:
        return (
            f"{self.labels[2]} = {self.offset + 0:.3g}".replace("-", "−")
            if self.normal.any()
            else ""
        )


FLAT = Plane(np.eye(2), np.zeros(2), 0.0)


def choose_plane(given: Any, points: Array, volumes: Array, values: Array) -> Plane:
    """`values`, scalars or vectors at the points, are what should be visible in it."""
    if points.shape[1] < 3:
        return FLAT
    if isinstance(given, Plane):
        return given
    text = given.lower().replace(" ", "").replace("−", "-") if isinstance(given, str) else ""
    if match := re.fullmatch(r"([xyz])=(.+)", text):
        return Plane.across(
            "xyz".index(match[1]), float(finite_array("the plane's position", match[2]))
        )
    if given is None or "".join(sorted(text)) in ("xy", "xz", "yz"):
        candidates = [
            _best_across(axis, points, volumes, values)
            for axis in (2, 1, 0)
            if "xyz"[axis] not in text
        ]
        best = max(score for score, _ in candidates)
        return next(plane for score, plane in candidates if score >= 0.8 * best)
    pair = np.empty(0) if text else finite_array("the plane", given)
    if pair.shape != (2, 3) or not pair[1].any():
        raise InputError(
            f'a plane is "xy", "xz", "yz", such as "z = 0.3", or (point, normal); not {given!r}'
        )
    normal = pair[1] / np.linalg.norm(pair[1])
    if np.count_nonzero(normal) == 1:
        return Plane.across(axis := int(np.abs(normal).argmax()), pair[0, axis])
    first = np.cross([0, 0, 1], normal)
    first /= np.copysign(np.linalg.norm(first), first[0] or first[1])
    second = np.cross(normal, first)
    return Plane(np.array([first, second * np.sign(second[2])]), normal, float(normal @ pair[0]))


def _best_across(axis: int, points: Array, volumes: Array, values: Array) -> tuple[float, Plane]:
    """Through the middle, unless another slab holds far more of what lies in the plane."""
    squares = np.abs(np.nan_to_num(values, posinf=0)) ** 2
    seen = volumes * (squares if values.ndim == 1 else np.delete(squares, axis, 1).sum(axis=1))
    x, extents = points[:, axis], np.ptp(points, axis=0)
    shares, edges = np.histogram(x, SLABS, weights=seen)
    offset, score = volumes @ x / volumes.sum(), seen.sum()
    if shares[np.searchsorted(edges, offset) - 1] < 0.25 * shares.max():
        slab = (x >= edges[shares.argmax()]) & (x <= edges[shares.argmax() + 1])
        offset, score = seen[slab] @ x[slab] / seen[slab].sum(), 0.6 * score
    step = 10 ** np.floor(np.log10(extents[axis] / 30))
    # A section along the domain shows more than one across it.
    return score * (extents.min() / extents[axis]) ** 0.2, Plane.across(
        axis, float(np.round(offset / step) * step)
    )
