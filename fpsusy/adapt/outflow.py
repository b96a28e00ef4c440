"""Thin cells at the sides of a box that the drift runs into, for a solve with no gauge.

Probability piles up there in a layer of width D / F. Cells that miss it have false modes, which
can swamp the steady state even where the true layer is all but empty.
"""

import numpy as np

from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..model.model import Model
from . import tuning
from .refining import regridded


def _thinnest_layer(model: Model, mesh: Mesh, side: int, axis: int) -> float:
    """Over the vertices of one side; infinite if the drift nowhere runs into it."""
    x = mesh.points[mesh.points[:, axis] == mesh.vertex_bounds[side, axis]]
    outflow = model.force(x)[:, axis] * (1 if side else -1)
    across = np.broadcast_to(model.diffusion(x)[..., axis, axis], outflow.shape)
    is_layer = (outflow > 0) & (across > 0)
    return float((across[is_layer] / outflow[is_layer]).min(initial=np.inf))


def _depths(cell: float, layer: float) -> Array:
    """The distances of the new lines from the wall."""
    depths = cell * tuning.OUTFLOW_RATIO ** np.arange(tuning.MOST_OUTFLOW_LAYERS)
    return depths[depths > tuning.OUTFLOW_WIDTHS * layer] * tuning.OUTFLOW_RATIO


def with_outflow_layers(model: Model, mesh: Mesh) -> Mesh:
    """The mesh itself, if it needs none or is no grid. In 3D the layers would triple its cells."""
    if not (mesh.grid_lines and mesh.dim < 3 and model.is_regular_on_walls):
        return mesh
    lines = list(mesh.grid_lines)
    for side, axis in np.argwhere(~mesh.unbounded & (mesh.periods == 0)):
        wall, beside = mesh.grid_lines[axis][[-1, -2] if side else [0, 1]]
        depths = _depths(abs(beside - wall), _thinnest_layer(model, mesh, side, axis))
        lines[axis] = np.union1d(lines[axis], wall + np.sign(beside - wall) * depths)
    if sum(map(len, lines)) == sum(map(len, mesh.grid_lines)):
        return mesh
    return regridded(mesh, lines)
