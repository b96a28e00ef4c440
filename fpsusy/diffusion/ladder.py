"""Choose the mesh and the order, estimate the error, and climb until a tolerance is met."""

import gc
import math
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..core.result import DOUBTFUL
from ..errors import SolverError, progress
from ..fem.element import lagrange
from ..fem.space import count_unknowns
from ..linalg.eigen import require_room
from ..mesh.mesh import Mesh
from .coefficients import Coefficients
from .compare import cell_errors, gap
from .discrete import MeshOperators, solver_plan
from .features import resolved
from .gauge import Gauge
from .gauged import GaugedOperators
from .remesh import adapted, graded
from .surfaces import Interfaces
from .weighting import surplus_degree
from .whitney import WhitneyOperators

HIGHEST_ORDER = 6
FIRST_ORDER = 4  # of a climb: with the two below it, it shows how fast the error falls
DEFAULT_UNKNOWNS = 14_000  # the default order is the highest that stays under this
MOST_UNKNOWNS = {1: 30_000, 2: 300_000, 3: 130_000}  # that we add of our own accord
MOST_STEPS = 40
# Orders can agree by chance or by symmetry, so no order is believed to gain more than this.
LUCKIEST = 1e-2
STEEP = 25.0  # the range of φ in a cell, from which false modes are possible
SMOOTH = 0.25  # the ratio of errors from order to order, above which we suspect a singularity
Analysis = Callable[[Any], Any]


def unknowns(mesh: Mesh, order: int) -> int:
    return count_unknowns(mesh, lagrange(mesh.dim, order))


class Level:
    """The discretisations of all orders on one mesh."""

    def __init__(self, gauge: Gauge, solver: str, tol: float | None) -> None:
        self._surplus = surplus_degree(gauge, tol)
        self.gauge, self.mesh, self._solver = gauge, gauge.mesh, solver
        self._built: dict[int, GaugedOperators] = {}

    def at(self, order: int, keep: bool = True) -> GaugedOperators:
        ops = self._built.get(order) or self._build(order)
        if keep:
            self._built[order] = ops
        return ops

    def _build(self, order: int) -> Any:
        if unknowns(self.mesh, order) > DEFAULT_UNKNOWNS and self._solver != "petsc":
            gc.collect()  # results refer to themselves, and the last ones may hold large factors
        if self._solver != "petsc":
            return GaugedOperators(self.gauge, order, self._surplus, self._solver)
        from .distributed import DistributedOperators

        return DistributedOperators(self.gauge, order, self._surplus)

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
        self.coefficients, self.tol, self._solver, self._prepare = (
            coefficients,
            tol,
            solver,
            prepare,
        )
        self._given_order, self.has_climbed, self._model_error = order, False, 0.0
        self._rough = prepare is not None or mesh._recipe is None
        if solver != "petsc":  # there each rank checks its own part
            solver_plan(mesh, order or 2, solver)
        self._budget = max(MOST_UNKNOWNS[mesh.dim], 0 if order else 4 * unknowns(mesh, 2))

    @cached_property
    def level(self) -> Level:
        mesh = self.coefficients.mesh
        if self.tol and mesh._is_free and mesh._recipe:
            mesh = mesh._recipe.remake(
                0.67 if not mesh._grid else 0.2 if self.coefficients.is_equilibrium else 0.45, True
            )
        may_change = self._given_order is None or mesh._is_free
        gauge = Gauge(self.coefficients, mesh)
        gauge = graded(gauge, self.tol) if may_change else gauge
        if not (interfaces := Interfaces(self.coefficients)).count:
            rough, (gauge, self._model_error) = gauge, resolved(gauge, self.tol, may_change)
            gauge = gauge if gauge is rough else graded(gauge, self.tol, snug=False)
        elif may_change:
            gauge, self._model_error = interfaces.followed(gauge, self.tol)
        else:
            self._model_error = interfaces.missed(gauge)
        return Level(
            self._prepare(gauge, may_change) if self._prepare else gauge, self._solver, self.tol
        )

    @cached_property
    def order(self) -> int:
        if self._given_order:
            return self._given_order
        highest = FIRST_ORDER if self.tol else 5 if self.level.mesh.dim == 3 else HIGHEST_ORDER
        limit = DEFAULT_UNKNOWNS * (3 if self.tol else 1)
        if (
            self._prepare or self._model_error
        ):  # cells that were added to follow a surface are no finer elsewhere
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
        result._notes.discretisation_error = lambda: self._estimate(analysis, level, order, own())
        # Nobody has vouched for a default order, nor can anyone for cells wider than the trap.
        if not self._given_order or level.gauge.spans.max() > STEEP or self._model_error > DOUBTFUL:
            # The order below is cheap and overstates the error; only if that is large, look closer.
            orders = _Orders(analysis, level, keep=False)
            orders.results[order] = result
            if order == 1 or orders.gap(order) + self._model_error > DOUBTFUL:
                result.error_estimate  # noqa: B018  (warns if it is large)
        return result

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
        least = LUCKIEST / 3 * down if down < math.inf else 0
        return max(up, least) * max(3 if self._rough else 2, 1.5 / (1 - ratio))

    def _ratio(self, orders: "_Orders", order: int) -> tuple[float, float]:
        """How fast the differences fall, and the one before the last. On a smooth domain the mesh
        before this one has told both, which saves a solve.
        """
        if orders.known and order - 2 not in orders.results:
            return orders.known
        last = orders.gap(order)
        before = orders.gap(order - 1) if order > 2 and last < math.inf else math.inf
        return (min(last / max(before, 1e-11), 0.7), before) if before < math.inf else (0.43, 0.0)

    def _from_below(self, orders: "_Orders", order: int) -> float:
        """The last difference, times the sum of the geometric series that would follow it."""
        ratio, before = self._ratio(orders, order)
        factor = max(2.5 if self._rough else 1.5, 2 * ratio / (1 - ratio))
        return max(orders.gap(order), LUCKIEST * before) * factor

    def _climb(self, analysis: Analysis, tol: float) -> Any:
        orders, self.has_climbed, errors = _Orders(analysis, self.level), True, list[float]()
        best: tuple[float, Any, Level, int] | None = None
        for _ in range(MOST_STEPS):
            result = orders.result(self.order)
            error = self._from_below(orders, self.order)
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
            if not (orders := self._step(orders, errors[-1] / tol)):  # type: ignore[assignment]
                break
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

    def _step(self, orders: "_Orders", excess: float) -> "_Orders | None":
        """Raise the order if that will do. Else refine for the highest order or, near a
        singularity, for this one. None if nothing is affordable.
        """
        mesh, order, result = self.level.mesh, self.order, orders.result(self.order)
        ratio, last = self._ratio(orders, order)[0], orders.gap(order)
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
                if (
                    unknowns(finer := self._finer(result, reduction, target), target)
                    <= self._budget
                ):
                    self.level, self.order = (
                        Level(Gauge(self.coefficients, finer), self._solver, self.tol),
                        target,
                    )
                    following = _Orders(orders.analysis, self.level)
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


class _Orders:
    """One analysis at several orders on one mesh. An order that fails counts as infinitely far."""

    def __init__(self, analysis: Analysis, level: Level, keep: bool = True) -> None:
        self.analysis, self.level, self._keep = analysis, level, keep
        self.results: dict[int, Any] = {}
        self.known: tuple[float, float] | None = None
        self._gaps: dict[int, float] = {}

    def result(self, order: int) -> Any:
        if order not in self.results:
            try:
                self.results[order] = self.analysis(self.level.at(order, self._keep))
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
