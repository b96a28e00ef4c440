"""Choose the order, and climb in order and mesh until a tolerance is met."""

import math
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..core.result import DOUBTFUL
from ..errors import SolverError, progress
from ..linalg.eigen import require_room
from ..mesh.mesh import Mesh
from .coefficients import Coefficients
from .compare import cell_errors
from .discrete import MeshOperators, solver_plan
from .estimate import Analysis, Orders
from .gauge import Gauge
from .level import Level, first_gauge, unknowns
from .remesh import adapted

HIGHEST_ORDER = 6
FIRST_ORDER = 4  # of a climb: with the two below it, it shows how fast the error falls
DEFAULT_UNKNOWNS = 14_000  # the default order is the highest that stays under this
MOST_UNKNOWNS = {1: 30_000, 2: 300_000, 3: 130_000}  # that we add of our own accord
MOST_STEPS = 40
STEEP = 25.0  # the range of φ in a cell, from which false modes are possible
SMOOTH = 0.25  # the ratio of errors from order to order, above which we suspect a singularity


class Ladder:
    """With `tol`, the mesh and the order only ever rise, so later analyses start where earlier
    ones ended. `prepare` may change the graded mesh before any solve.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        order: int | None,
        tol: float | None,
        solver: str,
        prepare: Callable[[Gauge, bool], Gauge] | None = None,
    ) -> None:
        mesh = coefficients.mesh
        self.coefficients, self.tol = coefficients, tol
        self._solver, self._prepare = solver, prepare
        self._given_order, self.has_climbed, self._model_error = order, False, 0.0
        self._rough = prepare is not None or mesh._recipe is None
        if solver != "petsc":  # there each rank checks its own part
            solver_plan(mesh, order or 2, solver)
        self._budget = max(MOST_UNKNOWNS[mesh.dim], 0 if order else 4 * unknowns(mesh, 2))

    @cached_property
    def level(self) -> Level:
        may_change = self._given_order is None or self.coefficients.mesh._is_free
        gauge, self._model_error = first_gauge(self.coefficients, self.tol, may_change)
        return self._level(self._prepare(gauge, may_change) if self._prepare else gauge)

    def _level(self, gauge: Gauge) -> Level:
        return Level(gauge, self._solver, self.tol)

    @cached_property
    def order(self) -> int:
        if self._given_order:
            return self._given_order
        highest = FIRST_ORDER if self.tol else 5 if self.level.mesh.dim == 3 else HIGHEST_ORDER
        limit = DEFAULT_UNKNOWNS * (3 if self.tol else 1)
        # Cells that were added to follow a surface are no finer elsewhere.
        if self._prepare or self._model_error:
            limit = max(limit, min(unknowns(self.level.mesh, 3), self._budget))
        return max(
            [2] + [k for k in range(3, highest + 1) if unknowns(self.level.mesh, k) <= limit]
        )

    @property
    def present(self) -> MeshOperators:
        return self.level.whitney if self.order == 1 else self.level.at(self.order)

    def with_room_for(self, count: int) -> int:
        """Refuse a number of modes that cannot fit, before anything is built."""
        require_room(unknowns(self.coefficients.mesh, self._given_order or 2), count)
        return count

    def run(self, plain_analysis: Analysis) -> Any:
        def analysis(ops: Any) -> Any:
            result = plain_analysis(ops)
            result._notes.model_error += self._model_error
            return result

        if self.tol:
            return self._climb(analysis, self.tol)
        result, level, order = analysis(self.present), self.level, self.order
        own = weakref.ref(result)
        result._notes.discretisation_error = lambda: self._estimate(analysis, own())
        # Nobody has vouched for a default order, nor can anyone for cells wider than the trap.
        if not self._given_order or level.gauge.spans.max() > STEEP or self._model_error > DOUBTFUL:
            # The order below is cheap and overstates the error; only if that is large, look closer.
            orders = self._orders(analysis, result)
            if order == 1 or orders.gap(order) + self._model_error > DOUBTFUL:
                result.error_estimate  # noqa: B018  (warns if it is large)
        return result

    def _orders(self, analysis: Analysis, result: Any = None) -> Orders:
        """With the result at the present order, the others are only for its estimate."""
        orders = Orders(analysis, self.level, self._rough, keep=result is None)
        if result is not None:
            orders.results[self.order] = result
        return orders

    def _estimate(self, analysis: Analysis, result: Any) -> float:
        progress("estimating the error")
        orders, order = self._orders(analysis, result), self.order
        affordable = order == 1 or unknowns(self.level.mesh, order + 1) <= self._budget
        return orders.from_above(order) if affordable else orders.from_below(order)

    def _climb(self, analysis: Analysis, tol: float) -> Any:
        orders, self.has_climbed, errors = self._orders(analysis), True, list[float]()
        best: tuple[float, Any, Level, int] | None = None
        for _ in range(MOST_STEPS):
            result = orders.result(self.order)
            error = orders.from_below(self.order)
            own = 0.0 if isinstance(result, SolverError) else result._shared_error()
            errors.append(max(error, own))
            if not isinstance(result, SolverError) and (best is None or errors[-1] < best[0]):
                best = errors[-1], result, self.level, self.order
            progress(f"estimated error {errors[-1]:.1e}, for a tolerance of {tol:.1e}")
            stalled = len(errors) > 3 and min(errors[:-3]) < 2 * min(errors[-3:]) < 1e-6
            if not isinstance(result, SolverError):  # no refinement mends the shape of a surface
                stalled |= result._notes.model_error > max(error, tol)
            if errors[-1] <= tol or errors[-1] < 1e-11 or stalled:
                break
            if (following := self._step(orders, errors[-1] / tol)) is None:
                break
            orders = following
        if best is None:
            raise result
        reached, result, self.level, self.order = best
        self.level.forget_below(
            self.order - (2 if unknowns(self.level.mesh, self.order) < 30_000 else 0)
        )
        result._notes.discretisation_error, result._notes.judged = (lambda: reached), True
        if reached > tol:
            result._notes.doubts.append(
                f"tol = {tol:g} was not reached: the estimated error is {reached:.1e}, at order "
                f"{self.order} with {unknowns(self.level.mesh, self.order):,} unknowns"
            )
        return result

    def _step(self, orders: Orders, excess: float) -> Orders | None:
        """Raise the order if that will do. Else refine for the highest order or, near a
        singularity, for this one. None if nothing is affordable.
        """
        mesh, order, result = self.level.mesh, self.order, orders.result(self.order)
        ratio, last = orders.ratio(order)[0], orders.gap(order)
        floored = not isinstance(result, SolverError) and result._shared_error() > last
        highest = max(
            k
            for k in range(order, HIGHEST_ORDER + 1)
            if k == order or unknowns(mesh, k) <= self._budget
        )
        left = excess * ratio ** (highest - order)
        if floored or left > 2 or highest == order:
            settled = ratio < SMOOTH and last < 0.02 and not floored
            trials = [(highest, left)] * settled + [(order, 2 * excess), (order, 3)]
            for target, reduction in trials:
                finer = self._finer(result, reduction, target)
                if unknowns(finer, target) <= self._budget:
                    self.level, self.order = self._level(Gauge(self.coefficients, finer)), target
                    following = self._orders(orders.analysis)
                    if settled and not self._rough:
                        following.known = ratio, last * ratio ** (target - order)
                    return following
        self.order = min(order + 1, highest)
        return orders if self.order > order else None

    def _finer(self, result: Any, reduction: float, order: int) -> Mesh:
        mesh = self.level.mesh
        if isinstance(result, SolverError) or reduction == math.inf:
            return mesh.refined()
        errors = cell_errors(result, self.level.at(self.order))
        return adapted(mesh, errors + 1e-300, reduction, 2 * order - 2)
