"""Shape a mesh for a question: faces on its surfaces, and layers at its singularities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import Array
from ..mesh.follow import followed
from ..mesh.mesh import Mesh
from ..mesh.planes import Levels as Levels
from ..mesh.planes import Surfaces, gently_graded
from ..mesh.strata import cell_kinds
from ..mesh.topology import unique_rows
from .ridges import Plan, layered_by, planned

OfTruths: TypeAlias = Callable[[Mesh, Array], Array]

GEOMETRY_SHARE = 0.1  # of the error, for the surfaces; a higher degree costs next to nothing
BEST_FIT = 1e-12  # near round-off
# The usual cells at a curved surface reach this accuracy at the highest orders. For a better one
# they shrink, as if the error went with this power of their size, but to no less than FINEST.
REACHED = {1: 1e-14, 2: 1e-10, 3: 3e-6}
RATE = 8
FINEST = 0.5


@dataclass(frozen=True)
class Shaped:
    """This is a mesh that is ready for high orders.

    `truths`, (cells, levels), says where each level is positive. `misfit` bounds the relative error
    in answers that inexact surfaces cause, the base's own walls included, and squeezed cells.
    """

    mesh: Mesh
    truths: Array
    misfit: float


def shaped(
    base: Mesh,
    surfaces: Levels | None,
    absorbing: OfTruths | None,
    accuracy: float,
    layers: bool = True,
    materials: OfTruths | None = None,
) -> Shaped:
    """Follow the surfaces, and put geometric layers where the solution is singular.

    Args:
        base: the mesh to start from. It is returned itself if it needs nothing.
        surfaces: level functions, from points (..., d) to (..., n).
        absorbing: from a mesh and its truths, the mask of the facets that do not simply reflect.
        accuracy: the relative error that the answers are to reach.
        layers: whether to add layers, or only follow the surfaces.
        materials: from a mesh and its truths, a number for each cell that changes where the
            coefficients jump. Without it they may jump between regions, and across any surface
            that bounds no target.
    """
    mesh = base
    truths = np.zeros((len(base.cells), 0), bool)
    found = None if surfaces is None else Surfaces(surfaces, base)
    fit = max(GEOMETRY_SHARE * accuracy, BEST_FIT)
    scale = float(np.clip((accuracy / REACHED[base.dim]) ** (1 / RATE), FINEST, 1))
    if found is not None and found.count:
        done = followed(base, found, fit, scale)
        mesh = done.mesh
        truths = done.truths
    is_plain = mesh.recipe is not None and absorbing is None and not truths.size
    if not layers or mesh.dim == 1 or is_plain:
        return Shaped(mesh, truths, mesh.misfit)
    plan = _planned(mesh, truths, absorbing, materials, accuracy)
    if len(plan.ridges) and found is not None and mesh.grid_lines:
        done = followed(gently_graded(mesh), found, fit, scale)
        mesh = done.mesh
        truths = done.truths
        plan = _planned(mesh, truths, absorbing, materials, accuracy)
    if len(plan.ridges):
        mesh, parents = layered_by(mesh, plan, truths, fit)
        truths = truths[parents]
    return Shaped(mesh, truths, mesh.misfit + plan.unseen)


def _planned(
    mesh: Mesh,
    truths: Array,
    absorbing: OfTruths | None,
    materials: OfTruths | None,
    accuracy: float,
) -> Plan:
    topology = mesh.topology
    held = np.zeros(len(topology.facets), bool) if absorbing is None else absorbing(mesh, truths)
    if materials is None:
        sides = truths[topology.neighbours[held]]
        bounds_target = (sides[:, 0] != sides[:, 1]).any(axis=0)
        kinds = unique_rows(np.column_stack([cell_kinds(mesh), truths[:, ~bounds_target]]))[1]
    else:
        kinds = materials(mesh, truths)
    return planned(mesh, held, kinds, accuracy)
