"""A model on one mesh at one order, as arrays. It holds none of the user's functions."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import progress
from ..fem.polynomials import HIGHEST_DEGREE, Polynomials
from ..fem.rule import Rule
from ..fem.space import unknowns
from ..linalg.arrays import Array
from ..linalg.plan import Plan, plan
from ..memory import require_memory
from ..mesh.geometry import Cells, quadrature
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..values.value import Value, cached
from .exchange import Exchange, exchange_of
from .gauge import Gauge, TurningGauge
from .streamline import with_sponge
from .weighting import rule_degree, weight_floors

# Between the points of the rule, φ is kept as a polynomial of so many degrees above the order.
# Its error then differs from order to order, and their comparison sees it.
GAUGE_DEGREES = {1: 8, 2: 4, 3: 2}
MANY_CELLS = 30_000  # from here on, one degree above the order must do
FEW_CELLS = 3000  # up to here, it is nearly the highest at any order, ...
EXACT = 1e-9  # ... if this accuracy is wanted, as it is at a fixed order
HIGH_ORDER = 4  # from here Gauss-Seidel smooths poorly, so a factorisation pays for longer
BYTES_PER_ENTRY = 50.0  # of a cell's matrices
BYTES_PER_POINT = 130.0  # of its quadrature


def cell_bytes(dim: int, order: int) -> float:
    entries = math.comb(order + dim, order) ** 2
    return BYTES_PER_ENTRY * entries + BYTES_PER_POINT * len(quadrature(dim, 2 * order)[1])


def solver_plan(mesh: Mesh, order: int, solver: str) -> Plan:
    """Refuse what cannot fit, from counts alone, and choose the solver."""
    cells = len(mesh.cells)
    needed = cells * cell_bytes(mesh.dim, order)
    require_memory(needed, f"order {order} on {cells:,} cells", "use fewer cells or a lower order")
    return chosen_plan(mesh, order, solver)


def chosen_plan(mesh: Mesh, order: int, solver: str) -> Plan:
    size = unknowns(mesh, order)
    separator = size ** (1 - 1 / mesh.dim)
    if mesh.grid_lines:
        separator = size / (order * max(map(len, mesh.grid_lines)) - order + 1)
    return plan(solver, size, separator, patience=1 if order < HIGH_ORDER else 4)


@dataclass(frozen=True, eq=False, repr=False)
class Physics(Value, tag="physics"):
    """The verdicts on a model that its operators need."""

    is_equilibrium: bool
    has_affinity: bool
    # Where A has no curl in a periodic box: the constant with the same circulations.
    uniform_affinity: Array | None = None
    core: Array | None = None  # (2, d): where goals are owed, if the far tails do not count
    finite: Array | None = None  # the same, less the rims in which the density is infinite

    @classmethod
    def of(cls, model: Model) -> "Physics":
        mesh = model.mesh
        if model.is_equilibrium or not (mesh.grid_lines and model.is_curl_free):
            return cls(model.is_equilibrium, model.has_affinity)
        rises = model.edge_affinities(mesh)[0]
        sides = np.diff(mesh.points[mesh.topology.edges], axis=1)[:, 0]
        wraps = np.where(mesh.periods > 0, mesh.periods, np.inf)
        sides = sides - mesh.periods * np.round(sides / wraps)
        loops = np.transpose([mesh.topology.forest.circulations(side) for side in sides.T])
        circulations = mesh.topology.forest.circulations(rises)
        slopes = np.linalg.lstsq(loops[:, mesh.periods > 0], circulations, rcond=None)[0]
        affinity = np.zeros(mesh.dim)
        affinity[mesh.periods > 0] = slopes
        return cls(False, True, affinity)


@dataclass(frozen=True, eq=False, repr=False)
class Discretisation(Value, tag="discretisation"):
    """The mesh, the order, and the coefficients at the points of the rule of this `degree`.

    `domain` is the user's mesh. `diffusion` has axes of length one where it is constant.
    `accuracy` is the relative error that integrals and solvers may leave.
    """

    mesh: Mesh
    domain: Mesh
    order: int
    degree: int
    solver: str
    accuracy: float
    physics: Physics
    diffusion: Array

    @cached
    def rule(self) -> Rule:
        return Rule(self.mesh, self.degree, self.domain)


@dataclass(frozen=True, eq=False, repr=False)
class GaugedDiscretisation(Discretisation, tag="gauged discretisation"):
    """With a gauge: `weight` is exp(φ - top) at the points, for the highest φ in each cell.

    `velocity` is D a = F - D grad φ, and None where that vanishes.
    """

    is_flat: bool
    phi: Polynomials
    tops: Array
    weight: Array
    floors: Array
    depths: Array
    velocity: Array | None
    exchange: Exchange | None


def diffusion_samples(model: Model, rule: Rule) -> Array:
    if model.is_uniform:
        return model.diffusion(np.empty((0, 0, 0)))
    return rule.sample(lambda cells, xi: model.diffusion(rule.geometry.position(cells, xi)))


def gauge_degree(gauge: Gauge, order: int, accuracy: float) -> int:
    mesh = gauge.mesh
    if gauge.degree is not None:
        return max(gauge.degree, 1)
    if len(mesh.cells) >= MANY_CELLS:
        return order + 1
    degree = order + GAUGE_DEGREES[mesh.dim]
    if accuracy > EXACT or len(mesh.cells) > FEW_CELLS:
        return degree
    return max(degree, HIGHEST_DEGREE[mesh.dim] - order % 3)


def discretise(
    gauge: Gauge, order: int, surplus: int, solver: str, accuracy: float, physics: Physics
) -> GaugedDiscretisation:
    """Evaluate the user's functions, for the last time."""
    model = gauge.model
    mesh = gauge.mesh
    solver_plan(mesh, order, solver)
    progress(f"order {order} on {len(mesh.cells):,} cells: {unknowns(mesh, order):,} unknowns")
    rule = Rule(mesh, rule_degree(mesh.dim, order, surplus), model.mesh)
    diffusion = diffusion_samples(model, rule)

    def velocity(part: Cells, xi: Array) -> Array:
        D = diffusion if model.is_uniform else diffusion[part]
        return gauge.velocity(part, xi, rule.geometry.position(part, xi), D, rule.inverse[part])

    drift = None if gauge.is_exact else rule.sample(velocity)
    if drift is not None and mesh.unbounded.any() and not isinstance(gauge, TurningGauge):
        diffusion = with_sponge(rule, order, diffusion, drift)
    phi = rule.sample(gauge.phi)
    tops = phi.max(axis=1, keepdims=True)
    data = GaugedDiscretisation(
        mesh=mesh,
        domain=model.mesh,
        order=order,
        degree=rule.degree,
        solver=solver,
        accuracy=accuracy,
        physics=physics,
        diffusion=diffusion,
        is_flat=gauge.is_flat,
        phi=Polynomials.through_nodes(gauge.phi, mesh, gauge_degree(gauge, order, accuracy)),
        tops=tops,
        weight=np.exp(phi - tops),
        floors=weight_floors(gauge, order, surplus),
        depths=gauge.depths,
        velocity=drift,
        exchange=exchange_of(model, rule, order, accuracy) if model.is_open else None,
    )
    vars(data)["rule"] = rule  # it has the cells' maps already, and curved ones are costly
    return data
