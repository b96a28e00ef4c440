"""The points at which the force vanishes, at whatever distance and on whatever scale."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...functions.probes import far_probes
from ...linalg.arrays import Array
from ...model.model import Model
from .cut import OUTWARDS
from .slopes import NUDGE

STARTS = 6  # of Newton's method, for each length
MOST_STEPS = 24
MOST_WELLS = 12
SETTLED = 1e-7  # of the start's distance, or of the point's: a shorter step ends the search
STIFFEST = 1e-9  # of the fastest rate: a slower one cannot be told from zero
FAR_ALONG = 1e3  # widths: where a valley is looked at
FLATTEST = 1e-12  # of a well's widest variance, with each axis in its own units


class Well(NamedTuple):
    """A stable point, and the `frame` L of the Gaussian round it, whose covariance is L Lᵀ."""

    centre: Array
    frame: Array

    def box(self, depth: float) -> Array:
        """Round all that lies less deep than this in that Gaussian."""
        return self.centre + OUTWARDS * np.sqrt(2 * depth) * np.linalg.norm(self.frame, axis=1)


def jacobians(model: Model, points: Array, steps: Array) -> tuple[Array, Array]:
    """F, (n, d), and its Jacobian, by forward differences with these steps, (n, d)."""
    shifts = np.eye(model.dim + 1, model.dim, -1) * steps[:, None]
    forces = model.unchecked_force(points[:, None] + shifts)
    slopes = (forces[:, 1:] - forces[:, :1]) / steps[..., None]
    return forces[:, 0], slopes.swapaxes(1, 2)


def _zeros(model: Model) -> tuple[Array, Array]:
    """Points with F = 0 and their Jacobians, many of them more than once."""
    x = np.concatenate(far_probes(model.mesh, STARTS))
    first_sizes = np.abs(x).max(axis=1, keepdims=True)
    points = [x[:0]]
    slopes = [np.empty((0, model.dim, model.dim))]
    for _ in range(MOST_STEPS):
        sizes = np.maximum(np.abs(x), 1e-3 * first_sizes)
        force, jacobian = jacobians(model, x, NUDGE * sizes)
        is_finite = np.isfinite(jacobian.sum(axis=(1, 2)))
        is_sound = is_finite & (np.linalg.det(np.where(is_finite[:, None, None], jacobian, 0)) != 0)
        step = np.full(x.shape, np.nan)
        step[is_sound] = np.linalg.solve(jacobian[is_sound], force[is_sound, :, None])[..., 0]
        x = x - step
        is_inside = ((x > model.mesh.bounds[0]) & (x < model.mesh.bounds[1])).all(axis=1)
        is_done = is_inside & (np.abs(step) < SETTLED * sizes).all(axis=1)
        points.append(x[is_done])
        slopes.append(jacobian[is_done])
        x = x[is_inside & ~is_done]
        first_sizes = first_sizes[is_inside & ~is_done]
        if not len(x):
            break
    return np.concatenate(points), np.concatenate(slopes)


def frame_of(covariance: Array) -> Array | None:
    """L with that L Lᵀ, or None if some axis has no width."""
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return None
    spread = np.sqrt(covariance.diagonal())
    variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    return spread[:, None] * (axes * np.sqrt(variances.clip(FLATTEST))) @ axes.T


def gaussian_well(centre: Array, jacobian: Array, D: Array) -> Well | None:
    """Of a linear drift; None unless that is stable, and the noise reaches each axis."""
    if not (np.isfinite(D).all() and np.isfinite(jacobian).all() and _is_stable(jacobian)):
        return None
    balanced, (scales, _) = linalg.matrix_balance(jacobian, permute=False, separate=True)
    units = np.outer(scales, scales)
    frame = frame_of(units * linalg.solve_continuous_lyapunov(balanced, -2 * D / units))
    return None if frame is None else Well(centre, frame)


def _is_stable(jacobians: Array) -> Array:
    rates = np.linalg.eigvals(jacobians)
    fastest = np.abs(rates).max(axis=-1, keepdims=True, initial=0)
    return np.asarray((rates.real < -STIFFEST * fastest).all(axis=-1))


def has_level_valley(model: Model, box: Array) -> bool:
    """Whether the force vanishes along a whole line through this box's centre. Rays that are
    oblique to such a valley all climb its sides.
    """
    centre = box.mean(axis=0)
    widths = box[1] - box[0]
    jacobian = jacobians(model, centre[None], widths[None])[1][0] * widths / widths[:, None]
    if model.dim == 1 or not np.isfinite(jacobian).all():
        return False
    axes = np.linalg.svd(jacobian)[2]
    x = centre + FAR_ALONG * axes[[0, -1]] * widths
    across, along = np.abs(model.unchecked_force(x) / widths).max(axis=1)
    is_inside = (x[1] == x[1].clip(*model.mesh.bounds)).all()
    return bool(is_inside and along < STIFFEST * across)


def noise_reaches_everywhere(model: Model) -> bool:
    """Whether the drift carries a uniform noise into every direction (Hörmander's condition)."""
    if model.depends_on_time or not model.is_uniform or model.has_affinity:
        return True
    x = np.concatenate(far_probes(model.mesh, 2))
    with np.errstate(all="ignore"):
        slopes = jacobians(model, x, np.abs(x).max(axis=1, keepdims=True) + 0 * x)[1]
    slopes = slopes[np.isfinite(slopes.sum(axis=(1, 2)))]
    directions = model.spread.constant
    for _ in range(model.dim - 1):
        directions = np.hstack([directions, *(slopes @ directions)])
        directions = directions / np.maximum(np.abs(directions).max(axis=0), np.finfo(float).tiny)
    sizes = np.abs(directions).max(axis=1, keepdims=True)  # which take out the units of the axes
    return bool(sizes.all() and np.linalg.cond(directions / sizes) < 1 / STIFFEST)


def find_wells(model: Model) -> tuple[list[Well], Array]:
    """The distinct stable points that are nearest to the origin, and the places of the rest."""
    with np.errstate(all="ignore"):
        points, slopes = _zeros(model)
    pending = np.flatnonzero(_is_stable(slopes))
    pending = pending[np.argsort(np.abs(points[pending]).max(axis=1), kind="stable")]
    wells = []
    for _ in range(MOST_WELLS):
        if not len(pending):
            break
        first = pending[0]
        well = gaussian_well(
            points[first], slopes[first], model.spread.unchecked(points[[first]])[0]
        )
        reach = 10 * SETTLED * np.abs(points[first])
        if well is not None:
            wells.append(well)
            reach = reach + np.linalg.norm(well.frame, axis=1)
        pending = pending[(np.abs(points[pending] - points[first]) > reach).any(axis=1)]
    return wells, points[pending]
