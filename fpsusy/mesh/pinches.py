"""Vertices at which cells only touch. Nothing diffuses through a point, or through an edge."""

import numpy as np

from ..linalg.graph import components
from .mesh import Mesh
from .topology import find_rows, local_entities


def without_pinches(mesh: Mesh) -> Mesh:
    """The mesh with a vertex of its own for each fan of cells that share facets round a point."""
    if mesh.recipe is not None or mesh.dim == 1:
        return mesh
    topology = mesh.topology
    facets = topology.entities(mesh.dim - 1)[1]
    owners, sides = topology.owners(mesh.dim - 1)
    on_side = np.array(local_entities(mesh.dim, mesh.dim - 1))
    # Corner i of cell c is the node c (d + 1) + i. A facet joins its corners on its two sides.
    corners = np.arange(mesh.cells.size).reshape(mesh.cells.shape)
    of_facet = corners[owners[:, None], on_side[sides]]
    links = np.column_stack([corners[:, on_side].ravel(), of_facet[facets].ravel()])
    fans = components(links, mesh.cells.size)
    if fans.max() + 1 == len(mesh.points):
        return mesh
    boundaries = {
        name: fans[of_facet[find_rows(topology.facets, named)]]
        for name, named in mesh.boundaries.items()
    }
    return mesh.derived(fans[corners], mesh.geometry, boundaries, np.arange(len(mesh.cells)))
