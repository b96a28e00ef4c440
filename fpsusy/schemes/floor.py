"""What the floor under exp(φ) may have done to an answer."""

from typing import TYPE_CHECKING

import numpy as np

from ..linalg.arrays import Array
from ..mesh.geometry import Cells, quadrature, times

if TYPE_CHECKING:
    from .gauged import GaugedOperators

SHALLOWEST = 12.0  # depth to which a floor could matter, given that the gauge may be off
DEEPENING = 5.0  # by so much a depth is expected to grow, once the leaks to it are stopped
SEEN = (
    0.05  # of the floor: where exp(φ) stays above this, its change between orders shows its effect
)
LOOKED_AT = 100  # points in each cell; φ is smooth, and a rule may have thousands


def _mask(ops: "GaugedOperators", cells: Array) -> Array | None:
    return np.isin(np.arange(len(ops.steep)), cells) if len(cells) else None


def _diffusion_in(ops: "GaugedOperators", cells: Array) -> Array:
    D = ops.data.diffusion
    return D if len(D) == 1 else D[cells]


def distortion(ops: "GaugedOperators", modes: Array) -> Array:
    """How far it has raised the energy of each column. It adds a nearly constant weight, so a
    small rule is enough.
    """
    cells = np.flatnonzero(ops.steep)
    raised = np.zeros(modes.shape[1])
    if not len(cells):
        return raised
    xi, weights = quadrature(ops.mesh.dim, 2 * ops.order - 1)
    added = ((ops.floored - ops.data.weight) * ops.rule.measure)[cells].sum(axis=1)
    D = _diffusion_in(ops, cells).mean(axis=1, keepdims=True)
    for n, mode in enumerate(modes.T):
        slopes = ops.space.gradients(ops.balanced_local(mode)[cells], cells, xi)
        raised[n] = added @ (slopes.conj() * times(D, slopes)).real.sum(axis=2) @ weights
    return raised / weights.sum()


def hiding(ops: "GaugedOperators", energy: float, tilt: Array | None) -> Array | None:
    """The cells in which a mode below this energy could live under the floor.

    A mode fades wherever the potential V = grad φ · D grad φ / 4 exceeds its energy. That fails
    on a plateau, and round any point at which φ is level.
    """
    cells = np.flatnonzero(ops.steep)
    if not len(cells):
        return None
    data = ops.data
    some = np.random.default_rng(0).permutation(len(ops.rule.xi))[:LOOKED_AT]

    def at_points(samples: Array) -> Array:
        samples = samples if len(samples) == 1 else samples[cells]
        return samples if samples.shape[1] == 1 else samples[:, some]

    under = at_points(data.weight) < data.floors[cells]
    reference = data.phi.gradient(cells, ops.rule.xi[some])
    slopes = times(at_points(ops.rule.inverse).swapaxes(2, 3), reference)
    D = at_points(data.diffusion)
    potential = (slopes * times(D, slopes)).sum(axis=2) / 4
    if tilt is not None:
        g = at_points(tilt.reshape(*ops.rule.shape, -1))
        carried = times(D, g) + (0 if data.velocity is None else at_points(data.velocity))
        potential = potential - (g * carried).sum(axis=2)
    is_low = (under & (potential < energy)).any(axis=1)
    rises = (under[..., None] & (slopes > 0)).any(axis=1)
    falls = (under[..., None] & (slopes < 0)).any(axis=1)
    may_be_level = np.all(rises & falls, axis=1) & (data.depths[cells] > 1) & ops.symmetric
    return _mask(ops, cells[is_low | may_be_level])


def is_under(ops: "GaugedOperators", cells: Cells, xi: Array) -> Array:
    """(cells, points): whether it acts there."""
    return ops.steep[cells, None] & (ops.weight_at(cells, xi) < ops.data.floors[cells])


def steep_at(ops: "GaugedOperators", points: Array) -> Array | None:
    """The cells of those points at which it acts, or nearly."""
    cells, xi = ops.mesh.locate(points)
    under = ops.is_under_floor(cells, xi[:, None])
    # All values of one call are relative to the largest, which some point above the floor has.
    return _mask(ops, cells) if under.all() else None
