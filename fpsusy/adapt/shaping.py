"""Shape a mesh for a question: faces on its surfaces, and layers at its singularities."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import Array
from ..mesh.follow import followed
from ..mesh.layers import cut_in_layers
from ..mesh.mesh import Mesh
from ..mesh.planes import Levels as Levels
from ..mesh.planes import Surfaces, gently_graded
from ..mesh.strata import cell_kinds
from ..mesh.topology import find_rows, unique_rows
from ..mesh.wedges import edges_facing, exponents

OfTruths: TypeAlias = Callable[[Mesh, Array], Array]

GEOMETRY_SHARE = 0.1  # of the error, for the surfaces; a higher degree costs next to nothing
BEST_FIT = 1e-12  # near round-off
# The usual cells at a curved surface reach this accuracy at the highest orders. For a better one
# they shrink, as if the error went with this power of their size, but to no less than FINEST.
REACHED = {1: 1e-14, 2: 1e-10, 3: 3e-6}
RATE = 8
FINEST = 0.5
# The ratio of a layer's depth to the last is RATIO_SCALE times the error within it to this power:
# those that hold less may shrink faster. The innermost has the lowest ratio that is allowed.
RATIO_POWER = 0.22
RATIO_SCALE = 1.13
RATIOS = {2: (0.3, 0.33), 3: (0.1, 0.45)}  # the limits; in 2D layers are cheap
THINNEST = {2: 5e-9, 3: 5e-7}  # of a cell: no further layer is cut, for round-off in the Jacobian
# With no layers, r^λ leaves a relative error of about STRENGTH sin²(πλ) / ORDER^(4λ).
STRENGTH = {2: 3.0, 3: 0.3}
ORDER = {2: 6.0, 3: 4.5}
# Round a strong singularity the error lies in the angle, so wider cells there are halved. The limit
# is a little over the angle of a regular cell, which is 60° in 2D and 71° in 3D.
WIDEST = {2: np.radians(65), 3: np.radians(78)}
MANY_LAYERS = 4
FAINT = 0.14  # a crease of under 25° has λ within this of a whole number
FEW_FAINT = 70  # with more, the wall is a faceted curve, and each crease has a small share of it
STANDING_OUT = 1.5
SHORT_CREASE = {2: 1.0, 3: 0.3}  # in 3D a faint crease is one edge long, and no ridge of the domain
CONVEX = 0.01  # where λ > 1 the gradient vanishes, and the error is smaller than that formula's


@dataclass(frozen=True)
class Shaped:
    """This is a mesh that is ready for high orders.

    `truths`, (cells, levels), says where each level is positive. `misfit` bounds the relative error
    in answers that inexact surfaces cause, the base's own walls included.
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
    ridges, counts, depths = _singular_ridges(mesh, truths, absorbing, materials, accuracy)
    if len(ridges) and found is not None and mesh.grid_lines:
        done = followed(gently_graded(mesh), found, fit, scale)
        mesh = done.mesh
        truths = done.truths
        ridges, counts, depths = _singular_ridges(mesh, truths, absorbing, materials, accuracy)
    if len(ridges):
        mesh, parents = _with_layers(mesh, ridges, counts, depths)
        truths = truths[parents]
    return Shaped(mesh, truths, mesh.misfit)


def _singular_ridges(
    mesh: Mesh,
    truths: Array,
    absorbing: OfTruths | None,
    materials: OfTruths | None,
    accuracy: float,
) -> tuple[Array, Array, Array]:
    """The vertices of the ridges that need layers, how many each needs, and their depths."""
    topology = mesh.topology
    held = np.zeros(len(topology.facets), bool) if absorbing is None else absorbing(mesh, truths)
    if materials is None:
        sides = truths[topology.neighbours[held]]
        bounds_target = (sides[:, 0] != sides[:, 1]).any(axis=0)
        kinds = unique_rows(np.column_stack([cell_kinds(mesh), truths[:, ~bounds_target]]))[1]
    else:
        kinds = materials(mesh, truths)
    ridges, powers = exponents(mesh, held, kinds)
    errors = STRENGTH[mesh.dim] * np.sin(np.pi * powers) ** 2 / ORDER[mesh.dim] ** (4 * powers)
    errors[powers > 1] *= CONVEX
    # Of many faint creases, only those that stand out from the rest get layers.
    faint = np.abs(powers - powers.round()) < FAINT
    errors[faint] *= SHORT_CREASE[mesh.dim]
    ranked = np.sort(errors[faint])[::-1]
    if len(ranked) > FEW_FAINT:
        errors[faint & (errors < STANDING_OUT * ranked[FEW_FAINT])] = 0
    counts, depths = _layers_needed(errors, powers, accuracy, mesh.dim)
    most = np.zeros(len(topology.entities(mesh.dim - 2)[0]), int)
    np.maximum.at(most, ridges, counts)
    return topology.entities(mesh.dim - 2)[0][most > 0], most[most > 0], depths


def _layers_needed(errors: Array, powers: Array, accuracy: float, dim: int) -> tuple[Array, Array]:
    """How many layers bring each of the errors down to the accuracy, and their falling depths.

    Layers down to the depth t cut an error by t^(2λ).
    """
    counts = np.zeros(len(errors), int)
    ratios = []
    depth = 1.0
    left = errors
    while depth > THINNEST[dim] and (left > accuracy).any():
        counts += left > accuracy
        ratios.append(np.clip(RATIO_SCALE * left.max() ** RATIO_POWER, *RATIOS[dim]))
        depth *= ratios[-1]
        left = errors * depth ** (2 * powers)
    return counts, np.cumprod([*ratios[:-1], min(RATIOS[dim])])


def _with_layers(mesh: Mesh, ridges: Array, counts: Array, depths: Array) -> tuple[Mesh, Array]:
    """The layered mesh, and the parent of each cell."""
    ancestors = np.arange(len(mesh.cells))
    while True:
        at_vertices = np.zeros(len(mesh.points), int)
        np.maximum.at(at_vertices, ridges, counts[:, None])
        # Layers run along every edge between two marked vertices, so only ridges may be such.
        across = at_vertices[mesh.topology.edges].min(axis=1) > 0
        if mesh.dim == 3:
            across[find_rows(mesh.topology.edges, ridges)] = False
        if not across.any():
            break
        mesh, parents = mesh.halved(np.flatnonzero(across))
        ancestors = ancestors[parents]
    wide = edges_facing(mesh, ridges[counts >= MANY_LAYERS], WIDEST[mesh.dim])
    if len(wide):
        mesh, parents = mesh.halved(wide)
        ancestors = ancestors[parents]
        at_vertices = np.append(at_vertices, np.zeros(len(wide), int))
    mesh, parents = cut_in_layers(mesh, at_vertices, depths)
    return mesh, ancestors[parents]
