"""First passage on a domain: from boundary names and conditions to absorbing unknowns."""

from typing import Any

import numpy as np

from ..core.passage import Passage, passage
from ..core.result import DOUBTFUL
from ..errors import InputError, unknown
from ..linalg.arrays import Array
from ..mesh.cut import Cut
from ..mesh.mesh import Mesh
from ..mesh.topology import find_rows
from .coefficients import Coefficients
from .condition import Condition
from .discrete import MeshOperators
from .function import Function
from .gauge import Gauge
from .gauged import GaugedOperators
from .remesh import graded
from .surfaces import following

SPAN = 16.0  # of φ in any cell: a mean time is asked for in the tails too, so no weight is floored


class Region:
    """A union of named boundaries and of conditions."""

    def __init__(self, name: str, given: Any, coefficients: Coefficients) -> None:
        mesh, self.name = coefficients.mesh, name
        self.boundaries, self.conditions = list[str](), list[Condition]()
        for part in (
            given if isinstance(given, list | tuple | set) else [] if given is None else [given]
        ):
            if callable(part) or (
                isinstance(part, str) and part not in mesh.boundaries and set(part) & set("<>≤≥=")
            ):
                function = Function(name, part, mesh, coefficients.parameters)
                self.conditions.append(Condition(function, coefficients.probes(50)))
                continue
            alike = [known for known in mesh.boundaries if known.lower() == str(part).lower()]
            if part not in alike and len(alike) != 1:
                raise unknown("boundary", part, mesh.boundaries)
            self.boundaries.append(part if part in alike else alike[0])

    def __bool__(self) -> bool:
        return bool(self.boundaries or self.conditions)


class Targets:
    """Prepares a mesh that follows the regions' surfaces, and solves the passage on it."""

    def __init__(
        self, target: Any, avoid: Any, coefficients: Coefficients, tol: float | None
    ) -> None:
        self._regions = (
            Region("the target", target, coefficients),
            Region("avoid", avoid, coefficients),
        )
        if not self._regions[0]:
            raise InputError(
                'the target is empty; name a boundary, or give a condition such as "x > 0.8"'
            )
        self._conditions = [c for region in self._regions for c in region.conditions]
        self._cut: Cut | None = None
        self._tol = tol

    def _levels(self, points: Array) -> Array:
        return np.concatenate([condition.levels(points) for condition in self._conditions], axis=-1)

    def prepare(self, gauge: Gauge, may_change: bool) -> Gauge:
        gauge = graded(gauge, everywhere=SPAN, snug=False) if may_change else gauge
        if not self._conditions:
            return gauge
        gauge, self._cut = following(gauge, self._levels, self._tol)
        return gauge

    def _cells_and_facets(self, mesh: Mesh) -> list[tuple[Array, Array]]:
        """For each region, a mask of cells and one of facets."""
        centres = mesh._geometry.position(slice(None), np.full((1, mesh.dim), 1 / (mesh.dim + 1)))[
            :, 0
        ]
        truths = (
            self._cut.truths(mesh)
            if self._cut
            else self._levels(centres) > 0
            if self._conditions
            else None
        )
        found, topology = [], mesh._topology
        for region in self._regions:
            cells, facets = np.zeros(len(centres), bool), np.zeros(len(topology.facets), bool)
            for condition in region.conditions:
                assert truths is not None
                own, truths = np.split(truths, [condition.levels(centres[:4]).shape[1]], axis=1)
                cells |= condition.holds(centres, own)
            for name in region.boundaries:
                numbers = find_rows(topology.facets, mesh.boundaries[name])
                facets[numbers[numbers >= 0]] = True
            facets[topology.entities(mesh.dim - 1)[1][cells]] = True
            if region and not facets.any():
                raise InputError(
                    f"{region.name} is empty: no part of the domain meets it (for a wall, give its "
                    f"name: {', '.join(mesh.boundaries) or 'this mesh has none'})"
                )
            found.append((cells, facets))
        if (shared := found[0][1] & found[1][1]).any():
            place = mesh._centre(topology.owners(mesh.dim - 1)[0][shared.argmax()])
            raise InputError(f"the target and avoid overlap near {place}")
        return found

    def solve(self, ops: MeshOperators) -> Passage:
        regions = self._cells_and_facets(ops.mesh)
        result = passage(
            ops, *(ops.space.on_facets(np.flatnonzero(facets)) for _, facets in regions)
        )
        result._notes.model_error = 3 * self._cut.misfit if self._cut else 0.0
        if result._notes.model_error > DOUBTFUL:
            result._notes.doubts.append(
                "the cells do not follow the surface of a condition, and the answers may be off by "
                f"{result._notes.model_error:.0%}; mesh that surface, and name it as a boundary"
            )
        if (
            isinstance(ops, GaugedOperators)
            and (steep := ops.steep & ~regions[0][0] & ~regions[1][0]).any()
        ):
            local = np.nan_to_num(result.mean_time.values, posinf=0)[ops.space.dofs]
            scale = np.exp(ops.log_tops)
            added, whole = (
                ops.dissipation(local, scale * w).sum()
                for w in (ops.floored - ops.weight, ops.floored)
            )
            result._notes.model_error += 2 * added / (whole or 1)
            result._notes.doubts.append(
                f"the density falls too steeply within {steep.sum()} cells, as near "
                f"{ops.mesh._centre(steep.argmax())}: times from starts in those cells are "
                "approximate; use finer cells or a smaller domain"
            )
        return result
