"""One mesh with its discretisations of all orders, and the mesh to start from."""

import gc
from functools import cached_property
from typing import Any

from ..fem.element import lagrange
from ..fem.space import count_unknowns
from ..mesh.mesh import Mesh
from .coefficients import Coefficients
from .features import resolved
from .gauge import Gauge
from .gauged import GaugedOperators
from .remesh import graded
from .surfaces import Interfaces
from .weighting import surplus_degree
from .whitney import WhitneyOperators

COLLECT_FROM = 14_000  # unknowns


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
        if unknowns(self.mesh, order) > COLLECT_FROM and self._solver != "petsc":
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


def first_gauge(
    coefficients: Coefficients, tol: float | None, may_change: bool
) -> tuple[Gauge, float]:
    """On a mesh that suits the coefficients, and the relative error where it cannot."""
    mesh = coefficients.mesh
    if tol and mesh._is_free and mesh._recipe:
        # Start coarse; coarsest in a box at equilibrium, where φ tells exactly what is needed.
        share = 0.67 if not mesh._grid else 0.2 if coefficients.is_equilibrium else 0.45
        mesh = mesh._recipe.remake(share, True)
    gauge = Gauge(coefficients, mesh)
    gauge = graded(gauge, tol) if may_change else gauge
    interfaces = Interfaces(coefficients)
    gauge, missed = (
        interfaces.followed(gauge, tol) if may_change else (gauge, interfaces.missed(gauge))
    )
    finer, unresolved = resolved(gauge, interfaces, tol, may_change)
    return gauge if finer is gauge else graded(finer, tol, snug=False), missed + unresolved
