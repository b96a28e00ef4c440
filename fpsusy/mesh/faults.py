"""What can be wrong with cells that another program made."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, doubt, show_point
from ..linalg.arrays import Array, chunks, finite_array
from .geometry import Geometry, bulged, determinant, quadrature, reference_corners
from .locate import Locator
from .topology import Topology

FLAT = 1e-12  # volume over the product of the sides at a corner, below which a cell is flat
BEYOND = 1e-3  # of a cell's height
MOST_PROBED = 5000  # wall facets; a crack has many, so a sample finds it


def squeeze(geometry: Geometry) -> Array:
    """Each cell's smallest Jacobian over that of the straight cell; negative where it folds."""
    vertices = geometry.vertices()
    xi = np.vstack([reference_corners(geometry.dim), quadrature(geometry.dim, 4)[0]])
    straight = determinant(vertices[:, 1:] - vertices[:, :1])[:, None]
    parts = chunks(len(vertices), 9 * len(xi))
    return np.concatenate(
        [(determinant(geometry.jacobian(p, xi)) / straight[p]).min(axis=1) for p in parts]
    )


def checked_geometry(points: Array, cells: Array, midpoints: ArrayLike | None) -> Geometry:
    """The geometry of a user's arrays, if their shapes and numbers fit together."""
    dim = points.shape[-1] if points.ndim == 2 else 0
    if not 1 <= dim <= 3 or cells.ndim != 2 or cells.shape[1] != dim + 1 or not len(cells):
        raise InputError(
            "a mesh needs points of shape (n, d), d from 1 to 3, and cells of shape "
            f"(m, d + 1); these are {points.shape} and {cells.shape}"
        )
    if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"the cells must hold point numbers from 0 to {len(points) - 1}")
    if not np.bincount(cells.ravel().astype(np.int64), minlength=len(points)).all():
        raise InputError("some points belong to no cell; Mesh.from_meshio drops such points")
    geometry = Geometry(points[cells], np.arange(len(cells)))
    if midpoints is None:
        return geometry
    midpoints = finite_array("the midpoints", midpoints)
    shape = (len(cells), dim * (dim + 1) // 2, dim)
    if midpoints.shape != shape:
        raise InputError(f"the midpoints must have shape {shape}, not {midpoints.shape}")
    return bulged(geometry, midpoints[:, ::-1] - geometry.midpoints())


def refuse_bad_cells(geometry: Geometry, topology: Topology) -> None:
    """Flat cells, curved cells that fold, and cells that overlap their neighbours."""
    dim = geometry.dim

    def refuse(bad: Array, fault: str) -> None:
        if bad.any():
            raise InputError(
                f"the mesh has {bad.sum()} {fault}, one near "
                f"{show_point(geometry.centre(int(bad.argmax())))}; mesh the domain again"
            )

    vertices = geometry.vertices()
    sides = vertices[:, 1:] - vertices[:, :1]
    volumes = determinant(sides)
    refuse(np.abs(volumes) <= FLAT * np.linalg.norm(sides, axis=2).prod(axis=1), "flat cells")
    if geometry.chart:
        refuse(squeeze(geometry) < -FLAT, "tangled curved cells, which fold over themselves")
    # Two cells that share a facet lie on opposite sides of it.
    facets = topology.entities(dim - 1)[1]
    facing = np.array([1, 0]) if dim == 1 else np.arange(dim + 1) % 2
    side = np.bincount(facets.ravel(), np.outer(np.sign(volumes), 1 - 2 * facing).ravel())
    shared = topology.cells_per_facet
    overlapping = (shared > 2) | ((shared == 2) & (side != 0))
    refuse(overlapping[facets].any(axis=1), "tangled cells, which overlap their neighbours")


def warn_of_cracks(geometry: Geometry, topology: Topology) -> None:
    """Cells that touch without sharing their nodes have a wall between them."""
    dim = geometry.dim
    cells, local = (x[topology.walls] for x in topology.owners(dim - 1))
    facing = np.eye(dim + 1)[1 - local if dim == 1 else local]
    outside = ((1 - facing) * (1 + BEYOND) / dim - facing * BEYOND)[:, None, 1:]
    if not len(cells):
        return
    step = len(cells) // MOST_PROBED + 1
    points = geometry.position(cells[::step], outside[::step])[:, 0]
    near = np.unique(cells)
    skin = Geometry(geometry.corners[near], geometry.patches[near], geometry.chart)
    touching = Locator(skin)(points)[0] >= 0
    if touching.any():
        doubt(
            f"cells touch without sharing their nodes, as near {show_point(points[touching][0])}, "
            "so a wall stands between them; unless it is meant, merge the nodes or mesh again"
        )
