"""Choose the mesh and the order, estimate the error, and climb until a tolerance is met."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..core.result import DOUBTFUL
from ..errors import SolverError, progress
from ..fem.element import lagrange
from ..fem.space import count_unknowns
from ..mesh.mesh import Mesh
from .coefficients import Coefficients
from .compare import cell_errors, gap
from .discrete import MeshOperators, solver_plan
from .gauge import Gauge
from .gauged import GaugedOperators
from .remesh import adapted, graded
from .whitney import WhitneyOperators

HIGHEST_ORDER = 6
FIRST_ORDER = 4  # of a climb: with the two below it, it shows how fast the error falls
DEFAULT_UNKNOWNS = 14_000  # the default order is the highest that stays under this
MOST_UNKNOWNS = {1: 30_000, 2: 300_000, 3: 130_000}  # that we add of our own accord
MOST_STEPS = 40
# Orders can agree by chance or by symmetry, so no order is believed to gain more than this.
LUCKIEST = 3e-3
Analysis = Callable[[Any], Any]


def unknowns(mesh: Mesh, order: int) -> int:
    return count_unknowns(mesh, lagrange(mesh.dim, order))


class Level:
    """The discretisations of all orders on one mesh."""

    def __init__(self, gauge: Gauge, solver: str) -> None:
        self.gauge, self.mesh, self._solver = gauge, gauge.mesh, solver
        self._built: dict[int, GaugedOperators] = {}

    def at(self, order: int, keep: bool = True) -> GaugedOperators:
        ops = self._built.get(order) or GaugedOperators(self.gauge, order, self._solver)
        if keep:
            self._built[order] = ops
        return ops

    def forget_below(self, order: int) -> None:
        self._built = {k: ops for k, ops in self._built.items() if k >= order}

    @cached_property
    def whitney(self) -> WhitneyOperators:
        return WhitneyOperators(self.gauge, self._solver)


class Ladder:
    """With `tol`, the mesh and the order only ever rise, so later analyses start where earlier
    ones ended. `prepare` may change the graded mesh before any solve; `rough` says that the
    solution may have singularities, where a higher order gains little.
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
        self.coefficients, self.tol, self._solver, self._prepare = coefficients, tol, solver, prepare
        self._given_order, self.has_climbed = order, False
        self._rough = prepare is not None or mesh._recipe is None
        solver_plan(mesh, order or 2, solver)
        self._budget = max(MOST_UNKNOWNS[mesh.dim], 0 if order else 4 * unknowns(mesh, 2))

    @cached_property
    def level(self) -> Level:
        mesh = self.coefficients.mesh
        if self.tol and mesh._is_free and mesh._recipe:
            mesh = mesh._recipe.remake(0.45 if mesh._grid else 0.67, True)
        may_change = self._given_order is None or mesh._is_free
        gauge = Gauge(self.coefficients, mesh)
        gauge = graded(gauge) if may_change else gauge
        return Level(self._prepare(gauge, may_change) if self._prepare else gauge, self._solver)

    @cached_property
    def order(self) -> int:
        if self._given_order:
            return self._given_order
        highest = FIRST_ORDER if self.tol else 5 if self.level.mesh.dim == 3 else HIGHEST_ORDER
        limit = DEFAULT_UNKNOWNS * (3 if self.tol else 1)
        return max([2] + [k for k in range(3, highest + 1) if unknowns(self.level.mesh, k) <= limit])

    @property
    def present(self) -> MeshOperators:
        return self.level.whitney if self.order == 1 else self.level.at(self.order)

    def run(self, analysis: Analysis) -> Any:
        if self.tol:
            return self._climb(analysis, self.tol)
        result, level, order = analysis(self.present), self.level, self.order
        result._notes.discretisation_error = lambda: self._estimate(analysis, level, order, result)
        return result

    def warn_if_coarse(self, result: Any, analysis: Analysis) -> None:
        """The order below is cheap and overstates the error; only if that is large, look closer."""
        orders = _Orders(analysis, self.level, keep=False)
        orders.results[self.order] = result
        if orders.gap(self.order) > DOUBTFUL:
            result.error_estimate  # noqa: B018  (warns if it is large)

    def _estimate(self, analysis: Analysis, level: Level, order: int, result: Any) -> float:
        """From the next order if that is affordable: the difference is then nearly the error."""
        progress("estimating the error")
        others = _Orders(analysis, level, keep=False)
        others.results[order] = result
        if order > 1 and unknowns(level.mesh, order + 1) > self._budget:
            return self._from_below(others, order)
        up = others.gap(order + 1)
        down = others.gap(order) if order > 1 else 4 * up
        ratio = min(up / down, 0.8) if 0 < down < math.inf else 0.5
        least = LUCKIEST * down if down < math.inf else 0
        return max(up, least) * max(3 if self._rough else 2, 1.5 / (1 - ratio))

    def _from_below(self, orders: "_Orders", order: int) -> float:
        """The last difference, times the sum of the geometric series that would follow it."""
        last = orders.gap(order)
        before = orders.gap(order - 1) if order > 2 and last < math.inf else math.inf
        if before == math.inf:
            return last * (2.5 if self._rough else 1.5)
        ratio = min(last / max(before, 1e-11), 0.7)
        return max(last, LUCKIEST * before) * max(2.5 if self._rough else 1, 2 * ratio / (1 - ratio))

    def _climb(self, analysis: Analysis, tol: float) -> Any:
        orders, self.has_climbed, errors = _Orders(analysis, self.level), True, list[float]()
        best: tuple[float, Any, Level, int] | None = None
        for _ in range(MOST_STEPS):
            result = orders.result(self.order)
            error = self._from_below(orders, self.order)
            own = 0.0 if isinstance(result, SolverError) else result._own_error()
            errors.append(max(error, own))
            if not isinstance(result, SolverError) and (best is None or errors[-1] < best[0]):
                best = errors[-1], result, self.level, self.order
            progress(f"estimated error {errors[-1]:.1e}, for a tolerance of {tol:.1e}")
            stalled = len(errors) > 3 and min(errors[:-3]) < 2 * min(errors[-3:]) < 1e-6
            if errors[-1] <= tol or errors[-1] < 1e-11 or stalled or not self._step(orders, errors[-1] / tol):
                break
            if orders.level is not self.level:
                orders = _Orders(analysis, self.level)
        if best is None:
            raise result
        reached, result, self.level, self.order = best
        self.level.forget_below(self.order - (2 if unknowns(self.level.mesh, self.order) < 30_000 else 0))
        result._notes.discretisation_error, result._notes.judged = (lambda: reached), True
        if reached > tol:
            result._notes.doubts.append(
                f"tol = {tol:g} was not reached: the estimated error is {reached:.1e}, at order "
                f"{self.order} with {unknowns(self.level.mesh, self.order):,} unknowns"
            )
        return result

    def _step(self, orders: "_Orders", excess: float) -> bool:
        """Raise the order while that pays; else refine. False if neither is affordable."""
        mesh, order = self.level.mesh, self.order
        last, before = orders.gap(order), orders.gap(order - 1) if order > 2 else math.inf
        ratio = last / before if 0 < before < math.inf else 0.2
        can_rise = order < HIGHEST_ORDER and unknowns(mesh, order + 1) <= self._budget
        result = orders.result(order)
        floored = not isinstance(result, SolverError) and result._own_error() > last
        pays = excess * ratio ** (HIGHEST_ORDER - order) < 2 or (order < 5 and ratio < 0.1)
        if not (can_rise and pays and not floored):
            for reduction in (3 * excess, 3):
                if self._move_to(self._finer(result, reduction)):
                    return True
        self.order += can_rise
        return can_rise

    def _finer(self, result: Any, reduction: float) -> Mesh:
        mesh = self.level.mesh
        if isinstance(result, SolverError) or reduction == math.inf:
            return mesh.refined()
        errors = cell_errors(result, self.level.at(self.order))
        # With no polynomial part to speak of, the error is the quadrature's, in the steep cells.
        if errors.sum() < 1e-4 * reduction * (self.tol or 0) ** 2:
            errors = np.ones(errors.shape)
        return adapted(mesh, errors, reduction, 2 * self.order - 2)

    def _move_to(self, mesh: Mesh) -> bool:
        if unknowns(mesh, self.order) > self._budget:
            return False
        self.level = Level(Gauge(self.coefficients, mesh), self._solver)
        return True


class _Orders:
    """One analysis at several orders on one mesh. An order that fails counts as infinitely far."""

    def __init__(self, analysis: Analysis, level: Level, keep: bool = True) -> None:
        self._analysis, self.level, self._keep = analysis, level, keep
        self.results: dict[int, Any] = {}
        self._gaps: dict[int, float] = {}

    def result(self, order: int) -> Any:
        if order not in self.results:
            try:
                self.results[order] = self._analysis(self.level.at(order, self._keep))
            except SolverError as error:
                self.results[order] = error
        return self.results[order]

    def gap(self, order: int) -> float:
        """Between this order and the one below."""
        if order not in self._gaps:
            pair = self.result(order), self.result(order - 1)
            failed = any(isinstance(result, SolverError) for result in pair)
            self._gaps[order] = math.inf if failed else gap(*pair)
        return self._gaps[order]
