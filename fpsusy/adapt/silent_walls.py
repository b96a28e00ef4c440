"""An absorbing surface with no noise across it takes a condition only where the drift enters."""

import numpy as np

from ..errors import InputError, show_point
from ..fem.facets import facet_numbers
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..model.singular import DEPENDENT, TANGENT
from ..model.walls import approach


def require_noise_across(model: Model, mesh: Mesh, marks: list[tuple[Array, Array]]) -> None:
    """Refuse such a surface if the drift also leads out of it. `marks` are masks of the cells
    and the facets of a passage's places.
    """
    if model.depends_on_time or model.has_affinity:
        return
    topology = mesh.topology
    cells = np.zeros(len(mesh.cells), bool)
    held = np.zeros(len(topology.facets), bool)
    for own_cells, own_facets in marks:
        cells |= own_cells
        held |= own_facets
    for name, wall in model.walls.items():
        held[facet_numbers(mesh, name)] |= wall.is_absorbing
    borders = topology.entities(mesh.dim - 1)[1][~cells]
    facets = np.intersect1d(np.flatnonzero(held), borders)
    if not len(facets):
        return
    points, normals = approach(mesh, facets, [0])
    x = points[:, :, 0]
    is_owner_absorbing = cells[topology.owners(mesh.dim - 1)[0][facets]]
    inwards = np.where(is_owner_absorbing[:, None, None], -normals, normals)
    D = model.spread.unchecked(x)
    across = np.einsum("fqi,fqij,fqj->fq", inwards, D, inwards)
    force = model.unchecked_force(x)
    entering = np.einsum("fqi,fqi->fq", force, inwards)
    is_silent = across <= DEPENDENT * np.abs(D).max(axis=(2, 3))
    leaves = is_silent & (entering < -TANGENT * np.abs(force).max())
    if leaves.any():
        raise InputError(
            f"there is no noise across the absorbing surface at {show_point(x[leaves][0])}, and "
            "the drift leads out of it there, so it needs a half-range condition, which is not "
            "offered for a singular diffusion; absorb with a steep sink, or take an escape rate "
            "from modes"
        )
