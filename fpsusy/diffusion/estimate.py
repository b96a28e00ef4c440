"""The error of an analysis, from its results at neighbouring orders."""

import math
from collections.abc import Callable
from typing import Any

from ..errors import SolverError
from .compare import gap
from .level import Level

# Orders can agree by chance or by symmetry, so no order is believed to gain more than this.
LUCKIEST = 1e-2
Analysis = Callable[[Any], Any]


class Orders:
    """One analysis at several orders on one mesh. An order that fails counts as infinitely far.

    `rough` says that the solution may have singularities, where a higher order gains little.
    """

    def __init__(self, analysis: Analysis, level: Level, rough: bool, keep: bool) -> None:
        self._rough = rough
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

    def ratio(self, order: int) -> tuple[float, float]:
        """How fast the differences fall, and the one before the last. On a smooth domain the mesh
        before this one has told both, which saves a solve.
        """
        if self.known and order - 2 not in self.results:
            return self.known
        last = self.gap(order)
        before = self.gap(order - 1) if order > 2 and last < math.inf else math.inf
        return (min(last / max(before, 1e-11), 0.7), before) if before < math.inf else (0.43, 0.0)

    def from_below(self, order: int) -> float:
        """The last difference, times the sum of the geometric series that would follow it."""
        ratio, before = self.ratio(order)
        factor = max(2.5 if self._rough else 1.5, 2 * ratio / (1 - ratio))
        return max(self.gap(order), LUCKIEST * before) * factor

    def from_above(self, order: int) -> float:
        """The difference to the next order is nearly the error itself."""
        up = self.gap(order + 1)
        down = self.gap(order) if order > 1 else 4 * up
        ratio = min(up / down, 0.8) if 0 < down < math.inf else 0.5
        least = LUCKIEST / 3 * down if down < math.inf else 0
        return max(up, least) * max(3 if self._rough else 2, 1.5 / (1 - ratio))
