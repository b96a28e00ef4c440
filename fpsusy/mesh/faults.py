"""What can be wrong with cells that another program made."""

import numpy as np

from ..errors import InputError, doubt, show_point
from ..linalg.arrays import Array, chunks
from .geometry import Geometry, determinant, quadrature, reference_corners
from .locate import Locator
from .topology import Topology

FLAT = 1e-12  # volume over the product of the sides at a corner, below which a cell is flat
BEYOND = 1e-3  # of a cell's height


def squeeze(geometry: Geometry) -> Array:
    """Each cell's smallest Jacobian over that of the straight cell; negative where it folds."""
    vertices = geometry.vertices()
    xi = np.vstack([reference_corners(geometry.dim), quadrature(geometry.dim, 4)[0]])
    straight = determinant(vertices[:, 1:] - vertices[:, :1])[:, None]
    parts = chunks(len(vertices), 9 * len(xi))
    return np.concatenate(
        [(determinant(geometry.jacobian(p, xi)) / straight[p]).min(axis=1) for p in parts]
    )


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
    facing = (np.arange(dim + 1) + (dim == 1)) % 2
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
    step = len(cells) // 5000 + 1
    points = geometry.position(cells[::step], outside[::step])[:, 0]
    near = np.unique(cells)
    skin = Geometry(geometry.corners[near], geometry.patches[near], geometry.chart)
    if len(points) and (touching := Locator(skin)(points)[0] >= 0).any():
        doubt(
            f"cells touch without sharing their nodes, as near {show_point(points[touching][0])}, "
            "so a wall stands between them; unless it is meant, merge the nodes or mesh again"
        )
