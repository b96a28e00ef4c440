"""Damping where the drift is strong over a cell: along the streamlines, and at a cut."""

import numpy as np

from ..fem.rule import Rule
from ..linalg.arrays import Array
from ..mesh.geometry import times

STRENGTH = 0.5  # times the time to cross a cell, over the order: as much as upwinding would add


def streamline_diffusion(rule: Rule, order: int, diffusion: Array, velocity: Array) -> Array | None:
    """A tensor (cells, 1, d, d), or None if the diffusion is enough everywhere.

    It acts only on the highest degree of the gradient, so it vanishes as fast as the error does.
    It is a part of the current, so probability stays conserved. Without it, a wave as short as
    the cells travels undamped, and can pass for a slow mode.
    """
    if order < 2:
        return None
    shares = rule.weights / rule.weights.sum()
    outer = np.einsum("q,cqi,cqj->cij", shares, velocity, velocity)
    in_cells = times(rule.inverse, velocity)
    squares = (in_cells**2).sum(axis=2) @ shares  # of the rate of crossing the cell
    covectors = times(rule.inverse.swapaxes(2, 3), in_cells)  # so that no axis's unit matters
    along = np.einsum("cqi,cqi->cq", covectors, times(diffusion, covectors)) @ shares
    tiny = np.finfo(float).tiny
    upwind_times = 1 / np.maximum(order * np.sqrt(squares), np.sqrt(tiny))
    diffusion_times = along / np.maximum(squares**2, tiny)
    delays = STRENGTH * (upwind_times - 2 * diffusion_times).clip(0)
    tensors = delays[:, None, None] * outer
    return tensors[:, None] if tensors.any() else None


def with_sponge(rule: Rule, order: int, diffusion: Array, velocity: Array) -> Array:
    """D, with enough added beside the cut of an unbounded box to turn back the drift that runs
    into it. Else probability would pile up there in a layer that no cell resolves.
    """
    mesh = rule.mesh
    x = rule.sample(rule.geometry.position)
    added = np.zeros(x.shape)
    for side, axis in np.argwhere(mesh.unbounded):
        cut = mesh.vertex_bounds[side, axis]
        distances = np.abs(mesh.geometry.vertices()[..., axis] - cut)
        slab = distances[distances.min(axis=1) == 0].max()
        nearness = (1 - np.abs(x[..., axis] - cut) / slab).clip(0)
        outflow = velocity[..., axis] if side else -velocity[..., axis]
        lack = (outflow * slab / order - diffusion[..., axis, axis]).clip(0)
        added[..., axis] += lack * nearness**order
    return diffusion + added[..., None] * np.eye(mesh.dim) if added.any() else diffusion
