"""From a draft, which is a few choices, to the operators that they lead to."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from ..core.solution import Question, Solution
from ..fem.facets import facet_numbers
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..schemes.action import ActionGauge
from ..schemes.discrete import MeshOperators
from ..schemes.discretisation import discretise
from ..schemes.driven_mean import MeanModel
from ..schemes.gauge import GENTLE, Gauge, TurningGauge, steady_gauge
from ..schemes.gauged import GaugedOperators
from ..schemes.turning import TurningOperators
from ..schemes.weighting import surplus_degree
from ..schemes.whitney import WhitneyOperators, discretise_on_edges
from ..values.value import Value, cached
from .driven_steps import driven_operators
from .features import crossed_share
from .paths import rare_region
from .places import Place, cells_and_facets, levels_of, require_distinct, unknowns_in
from .shaping import shaped
from .silent_walls import require_noise_across

if TYPE_CHECKING:
    from .setup import Setup

GaugeKind: TypeAlias = Literal["flat", "steady", "action"]


@dataclass(frozen=True, eq=False)
class Draft(Value, tag="draft"):
    """The choices for one solve. `base` is the mesh before it follows surfaces or gets layers,
    which it does to this `accuracy`. `unresolved` is the relative error from narrow features.
    With a `depth`, the gauge is the least action down to there.
    """

    base: Mesh
    is_flat: bool
    order: int
    accuracy: float
    unresolved: float = 0.0
    depth: float = 0.0

    @property
    def gauge_kind(self) -> GaugeKind:
        return "flat" if self.is_flat else "action" if self.depth else "steady"

    def gauge(self, model: Model, mesh: Mesh) -> Gauge:
        if self.depth:
            return ActionGauge(model, mesh, self.depth)
        return Gauge(model, mesh) if self.is_flat else steady_gauge(model, mesh)


class Layout:
    """A draft's final mesh and its gauge, with the operators of each order that was asked for."""

    def __init__(
        self, setup: "Setup", draft: Draft, places: tuple[Place, ...], known: Gauge | None = None
    ) -> None:
        """`known` is the gauge on the base, if it has been found already."""
        model = setup.model
        self._model = model
        self._settings = setup.settings
        self._physics = setup.physics
        self._places = places
        self._operators: dict[int, MeshOperators] = {}
        self._follows_interfaces = setup.may_change_mesh and model.interfaces is not None
        has_surfaces = self._follows_interfaces or any(place.conditions for place in places)
        absorbing = self._absorbing if places or model.walls else None
        layers = setup.settings.order is None
        surfaces = self._levels if has_surfaces else None
        result = shaped(draft.base, surfaces, absorbing, draft.accuracy, layers)
        self.mesh = result.mesh
        self.marks = cells_and_facets(places, self.mesh, result.truths) if places else []
        require_distinct(places, self.mesh, self.marks)
        require_noise_across(model, self.mesh, self.marks)
        self.gauge = known if known and known.mesh is self.mesh else draft.gauge(model, self.mesh)
        if layers and self._physics.finite is None:
            region = rare_region(self.gauge, places)
            self._physics = replace(self._physics, core=region, finite=region)
        crossed = 0.0 if self._follows_interfaces else crossed_share(self.gauge)
        self.shared_error = draft.unresolved + result.misfit + crossed
        # Steep 3D cells get small rules, whose error falls erratically with the order.
        is_steep = self.mesh.dim == 3 and self.gauge.steepness > GENTLE
        self.quadrature_error = setup.settings.accuracy if is_steep else 0.0
        self.is_rough = self.mesh.recipe is None or bool(places)

    def _levels(self, points: Array) -> Array:
        levels = levels_of(self._places, points)
        if self._follows_interfaces and self._model.interfaces is not None:
            levels.append(self._model.interfaces(points))
        return np.concatenate(levels, axis=-1)

    def _absorbing(self, mesh: Mesh, truths: Array) -> Array:
        mask = np.zeros(len(mesh.topology.facets), bool)
        for _, facets in cells_and_facets(self._places, mesh, truths):
            mask |= facets
        for name in self._model.walls:
            mask[facet_numbers(mesh, name)] = True
        return mask

    @cached
    def _surplus(self) -> int:
        return surplus_degree(self.gauge, self._settings.tol)

    def operators(self, order: int) -> MeshOperators:
        if order not in self._operators:
            self._operators[order] = self._build(order)
        return self._operators[order]

    def _build(self, order: int) -> MeshOperators:
        solver = self._settings.solver
        accuracy = self._settings.accuracy
        if solver == "petsc":
            from ..schemes.distributed import DistributedOperators  # loads MPI

            return DistributedOperators(self.gauge, order, self._surplus, accuracy, self._physics)
        if order == 1 and self._settings.order == 1:
            return WhitneyOperators(discretise_on_edges(self.gauge, solver, accuracy))
        data = discretise(self.gauge, order, self._surplus, solver, accuracy, self._physics)
        if isinstance(self._model, MeanModel):
            return driven_operators(self._model, data, self._settings)
        if isinstance(self.gauge, TurningGauge):
            return TurningOperators(data)
        return GaugedOperators(data)

    def solve(self, question: Question, ops: MeshOperators, **hints: object) -> Solution:
        masks = [unknowns_in(ops.space, *mark) for mark in self.marks]
        return question.solve(ops, *masks, **hints)
