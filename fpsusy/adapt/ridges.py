"""What the cells at singular ridges need for an accuracy: layers, and in 3D to be squeezed."""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..mesh.layers import cut_in_layers
from ..mesh.mesh import Mesh
from ..mesh.rims import squeezed
from ..mesh.squeeze import Squeeze
from ..mesh.topology import find_rows
from ..mesh.wedges import edges_facing, exponents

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

# Squeezing the cells at a ridge doubles its λ, but halves their order for what is smooth.
SHARP = 0.6  # a smaller λ is always worth it: the rim of a patch has 1/2, or near it on facets
BLUNT = 0.75  # up to this λ, which takes in a re-entrant right angle, it is worth it only ...
REPLACED_LAYERS = 3  # ... in place of so many layers, and ...
OUTER_DEPTH = 0.4  # ... inside a plain one, which holds what is smooth
BLEMISH = 0.12  # the least sin²(πλ) that is left: no real cell is quite straight in the root
SQUEEZED_RATIOS = (0.3, 0.45)  # the limits, if all ridges are squeezed; lengths go as the square
# No rule is exact in the cells on a squeezed ridge, and its error can offset the gain of an order.
UNSEEN = 0.15  # of the error that is foreseen there: twice what rules of degree 11 and 13 miss
WIDEST_SQUEEZED = np.radians(125)  # squeezing halves the angle too


@dataclass(frozen=True)
class Plan:
    """A plan lists the singular `ridges`, (n, d - 1), and what is done to them, in this order.

    All get plain layers at the `outer_depths`. What is left inside may be squeezed. Then each gets
    as many layers as its count, at the falling `depths`. Comparing orders may not show the
    relative error `unseen`.
    """

    ridges: Array
    outer_depths: Array
    is_squeezed: Array
    counts: Array
    depths: Array
    unseen: float


def planned(mesh: Mesh, held: Array, materials: Array, accuracy: float) -> Plan:
    """`held` and `materials` are as for `exponents`."""
    dim = mesh.dim
    numbers, powers = exponents(mesh, held, materials)
    errors = _plain_errors(powers, dim)
    matters = errors > accuracy
    singular, ridge = np.unique(numbers[matters], return_inverse=True)
    powers = powers[matters]
    errors = errors[matters]
    counts, depths = _layers_needed(errors, powers, accuracy, dim, RATIOS[dim])
    outer_depths = np.zeros(0)
    is_squeezed = np.zeros(len(singular), bool)
    is_worth_it = (powers < SHARP) | ((powers < BLUNT) & (counts >= REPLACED_LAYERS))
    if is_worth_it.any() and _may_be_squeezed(mesh):
        if powers.min() >= SHARP:
            outer_depths = np.array([OUTER_DEPTH])
        is_squeezed[ridge[is_worth_it]] = True
        doubled = is_squeezed[ridge]
        errors[doubled] = _errors(2 * powers[doubled], dim, BLEMISH)
        errors *= outer_depths.prod() ** (2 * powers)
        powers[doubled] *= 2
        limits = SQUEEZED_RATIOS if doubled.all() else RATIOS[dim]
        counts, depths = _layers_needed(errors, powers, accuracy, dim, limits)
    most = is_squeezed.astype(int)  # one layer at least, which keeps the unseen error small
    np.maximum.at(most, ridge, counts)
    left = errors * depths[most[ridge] - 1] ** (2 * powers)
    unseen = UNSEEN * left[is_squeezed[ridge]].max(initial=0)
    ridges = mesh.topology.entities(dim - 2)[0][singular]
    return Plan(ridges, outer_depths, is_squeezed, most, depths, unseen)


def _may_be_squeezed(mesh: Mesh) -> bool:
    """Faces bend, so not if data are tied to them. In 2D layers are cheap."""
    return mesh.dim == 3 and not mesh.tables and not isinstance(mesh.geometry.chart, Squeeze)


def _errors(powers: Array, dim: int, least: float = 0.0) -> Array:
    roughness = np.maximum(np.sin(np.pi * powers) ** 2, least)
    return STRENGTH[dim] * roughness / ORDER[dim] ** (4 * powers)


def _plain_errors(powers: Array, dim: int) -> Array:
    errors = _errors(powers, dim)
    errors[powers > 1] *= CONVEX
    # Of many faint creases, only those that stand out from the rest get layers.
    faint = np.abs(powers - powers.round()) < FAINT
    errors[faint] *= SHORT_CREASE[dim]
    ranked = np.sort(errors[faint])[::-1]
    if len(ranked) > FEW_FAINT:
        errors[faint & (errors < STANDING_OUT * ranked[FEW_FAINT])] = 0
    return errors


def _layers_needed(
    errors: Array, powers: Array, accuracy: float, dim: int, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """How many layers bring each of the errors down to the accuracy, and their falling depths.

    Layers down to the depth t cut an error by t^(2λ).
    """
    counts = np.zeros(len(errors), int)
    ratios = []
    depth = 1.0
    left = errors
    while depth > THINNEST[dim] and (left > accuracy).any():
        counts += left > accuracy
        ratios.append(np.clip(RATIO_SCALE * left.max() ** RATIO_POWER, *limits))
        depth *= ratios[-1]
        left = errors * depth ** (2 * powers)
    return counts, np.cumprod([*ratios[:-1], min(limits)])


def layered_by(mesh: Mesh, plan: Plan, truths: Array, fit: float) -> tuple[Mesh, Array]:
    """The mesh of a plan, and the parent of each cell. Faces between cells whose `truths` differ
    stay where they are. `fit` is the misfit that squeezing may add.
    """
    mesh, ancestors = _opened(mesh, plan)
    outer_counts = np.full(len(plan.ridges), len(plan.outer_depths))
    mesh, parents = _cut(mesh, plan.ridges, outer_counts, plan.outer_depths)
    ancestors = ancestors[parents]
    if plan.is_squeezed.any():
        sides = truths[ancestors][mesh.topology.neighbours]
        fixed = (sides[:, 0] != sides[:, 1]).any(axis=1)
        mesh = squeezed(mesh, plan.ridges[plan.is_squeezed], fixed, fit)
    mesh, parents = _cut(mesh, plan.ridges, plan.counts, plan.depths)
    return mesh, ancestors[parents]


def _opened(mesh: Mesh, plan: Plan) -> tuple[Mesh, Array]:
    """With no edge from ridge to ridge, and no wide angle at a strong one; and the parents."""
    ancestors = np.arange(len(mesh.cells))
    while True:
        # Layers run along every edge between two marked vertices, so only ridges may be such.
        is_marked = np.isin(np.arange(len(mesh.points)), plan.ridges)
        across = is_marked[mesh.topology.edges[:, 0]] & is_marked[mesh.topology.edges[:, 1]]
        if mesh.dim == 3:
            across[find_rows(mesh.topology.edges, plan.ridges)] = False
        if not across.any():
            break
        mesh, parents = mesh.halved(np.flatnonzero(across))
        ancestors = ancestors[parents]
    wide = np.union1d(
        edges_facing(mesh, plan.ridges[plan.counts >= MANY_LAYERS], WIDEST[mesh.dim]),
        edges_facing(mesh, plan.ridges[plan.is_squeezed], WIDEST_SQUEEZED),
    )
    if len(wide):
        mesh, parents = mesh.halved(wide)
        ancestors = ancestors[parents]
    return mesh, ancestors


def _cut(mesh: Mesh, ridges: Array, counts: Array, depths: Array) -> tuple[Mesh, Array]:
    at_vertices = np.zeros(len(mesh.points), int)
    np.maximum.at(at_vertices, ridges, counts[:, None])
    return cut_in_layers(mesh, at_vertices, depths)
