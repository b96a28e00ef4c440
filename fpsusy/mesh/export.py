"""Hand a mesh to scikit-fem."""

import numpy as np
import skfem

from ..errors import InputError
from .mesh import Mesh
from .topology import find_rows

_STRAIGHT = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}
_CURVED = {2: skfem.MeshTri2, 3: skfem.MeshTet2}


def to_skfem(mesh: Mesh) -> skfem.Mesh:
    """See `Mesh.to_skfem`."""
    if mesh.periodic or mesh.unbounded.any():
        raise InputError(
            "scikit-fem's meshes are neither periodic nor unbounded; use a box with walls"
        )
    topology = mesh.topology
    points = mesh.points
    kind = _STRAIGHT[mesh.dim]
    if mesh.geometry.chart is not None and mesh.dim > 1:
        middles = np.empty((len(topology.edges), mesh.dim))
        middles[topology.entities(1)[1]] = mesh.geometry.midpoints()
        points = np.vstack([points, middles])  # both number the edges in lexicographic order
        kind = _CURVED[mesh.dim]
    result = kind(np.ascontiguousarray(points.T), np.ascontiguousarray(mesh.cells.T))
    if mesh.boundaries:
        numbers = {name: find_rows(topology.facets, f) for name, f in mesh.boundaries.items()}
        result = result.with_boundaries({name: n[n >= 0] for name, n in numbers.items()})
    if mesh.regions:
        result = result.with_subdomains({name: np.array(c) for name, c in mesh.regions.items()})
    return result
