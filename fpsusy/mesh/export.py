"""Hand a mesh to scikit-fem."""

from dataclasses import replace

import numpy as np
import skfem

from ..errors import InputError
from .geometry import ALL
from .mesh import Mesh
from .topology import find_rows, local_entities
from .unroll import unrolled

_STRAIGHT = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}
_CURVED = {2: skfem.MeshTri2, 3: skfem.MeshTet2}


def to_skfem(mesh: Mesh) -> skfem.Mesh:
    """See `Mesh.to_skfem`."""
    if mesh.periodic or mesh.unbounded.any():
        raise InputError(
            "scikit-fem's meshes are neither periodic nor unbounded; use a box with walls"
        )
    return cut_open(mesh)


def cut_open(mesh: Mesh) -> skfem.Mesh:
    """The same cells in the same order, with a vertex for each side of a periodic seam."""
    theirs = _unnamed(mesh)
    if mesh.boundaries:
        cells, local = mesh.topology.owners(mesh.dim - 1)
        their_facets = [tuple(corners) for corners in theirs.refdom.facets]
        their_local = [their_facets.index(f) for f in local_entities(mesh.dim, mesh.dim - 1)]
        their_numbers = theirs.t2f[np.array(their_local)[local], cells]
        numbers = {name: find_rows(mesh.topology.facets, f) for name, f in mesh.boundaries.items()}
        boundaries = {name: their_numbers[n[n >= 0]] for name, n in numbers.items()}
        theirs = theirs.with_boundaries(boundaries)
    if mesh.regions:
        theirs = theirs.with_subdomains({name: np.array(c) for name, c in mesh.regions.items()})
    return theirs


def _unnamed(mesh: Mesh) -> skfem.Mesh:
    flat = unrolled(mesh)[0]
    straight = _STRAIGHT[mesh.dim](flat.points.T.copy(), flat.cells.T.copy())
    if mesh.geometry.chart is None or mesh.dim == 1:
        return straight
    curved = _CURVED[mesh.dim].from_mesh(straight)
    nodes = np.empty_like(curved.doflocs)
    nodes[:, curved.dofs.element_dofs] = mesh.geometry.position(ALL, curved.elem.doflocs).T
    return replace(curved, doflocs=nodes)
