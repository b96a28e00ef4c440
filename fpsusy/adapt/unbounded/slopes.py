"""The slope of ln p* far from any mesh, from the coefficients alone."""

import numpy as np

from ...functions.probes import far_probes
from ...linalg.arrays import Array
from ...mesh.geometry import inverse
from ...model.model import Model
from ...model.turning import mobility_of

NUDGE = 1e-5  # of the distance, for a difference
CURL_NOISE = 1e-3  # of the largest second derivative
BOTTOMLESS = 700.0  # a depth that no float sees


class Slopes:
    """M⁻¹F, where M is the `mobility` D + Q if there is one, and else D.

    They `are_exact` if that has no curl. Otherwise they only show which way is up.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.mobility: Array | None = None
        self.are_exact = model.has_affinity and self._seem_curl_free()
        if not model.has_affinity:
            self.mobility = mobility_of(model)
            self.are_exact = self.mobility is not None
        elif not self.are_exact and model.mesh.unbounded.all():  # a wall would stop the turning
            self.mobility = mobility_of(model)
            self.are_exact = self.mobility is not None and self._seem_curl_free()
        if not self.are_exact:
            self.mobility = None

    def __call__(self, x: Array) -> Array:
        """(..., d), finite or not."""
        model = self.model
        force = model.unchecked_force(x)
        if self.mobility is not None:
            return force @ np.linalg.inv(self.mobility).T
        D = model.spread.constant if model.is_uniform else model.spread.unchecked(x)
        if not model.has_affinity:
            return force / np.trace(D, axis1=-2, axis2=-1)[..., None]
        if model.is_uniform:
            return force @ np.linalg.inv(D)
        return np.einsum("...ij,...j->...i", inverse(D), force)

    def along(self, start: Array, steps: Array, shares: Array) -> Array:
        """d ln p* / ds at the points start + s step: (steps, shares)."""
        x = (start + shares[:, None] * steps[:, None]).clip(*self.model.mesh.bounds)
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.einsum("nki,ni->nk", self(x), steps))

    def heights(self, start: Array, steps: Array, shares: Array) -> Array:
        """ln p* at those points, over that at the first."""
        slopes = self.along(start, steps, (shares[1:] + shares[:-1]) / 2)
        with np.errstate(over="ignore"):
            rises = (slopes * np.diff(shares)).clip(-BOTTOMLESS, BOTTOMLESS)
        return np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))

    def _seem_curl_free(self) -> bool:
        """At a few points on every scale. That is quick, and a wrong verdict only moves the cut."""
        dim = self.model.dim
        if dim == 1:
            return True
        points = np.concatenate(far_probes(self.model.mesh, 3))
        sizes = np.abs(points)[:, None]
        x = points[:, None] + NUDGE * sizes * np.vstack([np.eye(dim), -np.eye(dim)])
        with np.errstate(all="ignore"):
            slopes = self(x) * sizes
            rises = slopes[:, :dim] - slopes[:, dim:]
            curls = np.abs(rises - rises.swapaxes(1, 2)).max(axis=(1, 2))
            scales = np.abs(rises).max(axis=(1, 2)) + NUDGE * np.abs(slopes).max(axis=(1, 2))
        return not (curls > CURL_NOISE * scales).any()
