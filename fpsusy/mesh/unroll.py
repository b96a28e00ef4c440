"""A periodic mesh, cut open along its seams."""

import numpy as np

from ..linalg.arrays import Array
from .mesh import Mesh
from .topology import unique_rows


def unrolled(mesh: Mesh) -> tuple[Mesh, Array]:
    """The same cells with a vertex on each side of a seam, and the old number of each vertex.

    Cells and their corners keep their order. Names are not kept.
    """
    if not mesh.periodic:
        return mesh, np.arange(len(mesh.points))
    shifts = np.abs(mesh.geometry.vertices() - mesh.points[mesh.cells])
    far_side = shifts > np.where(mesh.periods, mesh.periods / 2, np.inf)
    # Numbered by the old vertex first, so that each cell's vertices stay sorted.
    keys = np.column_stack([mesh.cells.ravel(), far_side.reshape(-1, mesh.dim)])
    distinct, numbers = unique_rows(keys)
    cells = numbers.reshape(mesh.cells.shape)
    return Mesh.unchecked(cells, mesh.geometry, {}, np.zeros(mesh.dim)), distinct[:, 0]
