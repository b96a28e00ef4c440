"""The meshes of a convergence study, which follow the jumps and narrow features of the model."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ...adapt.features import resolved
from ...adapt.grading import drawn_in, graded, most_graded_cells
from ...adapt.places import Place, cells_and_facets, levels_of
from ...adapt.shaping import shaped
from ...fem.space import unknowns
from ...io.problem import Problem
from ...linalg.arrays import Array
from ...mesh.mesh import Mesh
from ...mesh.planes import Surfaces
from ...model.model import Model
from ...schemes.gauge import Gauge, has_steady_gauge, steady_gauge

FINEST = {1: 50, 2: 10_000, 3: 16_000}  # unknowns: quick, and in 1D still above round-off
WIDTHS = (2.4, 1.8, 1.35, 1.0)  # of the levels, over the finest
COARSEST = 8.0  # the same, for a first level that is halved up to three times
SURFACES = {1: 1e-12, 2: 1e-9, 3: 1e-4}  # their accuracy: about that of the reference
FEWEST_LEVELS = 3  # two give a rate, and the third shows whether it holds
MOST_REFINED = 4  # times FINEST: the unknowns of a mesh that can only be refined ...
MOST_NEEDED = 8  # ... or this, if it would have too few levels


class Rung(NamedTuple):
    """The `mesh` of one level, and the number of `cells` that gives its width."""

    mesh: Mesh
    cells: int


class Ladder:
    """A ladder has meshes from coarse to fine for each order, all graded like its `base`.

    `start` is a point at which numbers are read. In a box it is made a vertex, or else its place
    in its cell would change from level to level, and with that the error.
    """

    def __init__(self, model: Model, start: Array | None = None) -> None:
        self.model = model
        self.start = start
        self.places: Sequence[Place] = ()
        gauge = Gauge(model.at_time(0), model.mesh)
        if not model.depends_on_time and has_steady_gauge(model):
            gauge = drawn_in(steady_gauge(model, model.mesh))
            gauge = graded(gauge, None, most_graded_cells(model.mesh))[0]
        finer = resolved(gauge, None, True)[0]
        self.has_features = finer is not gauge
        self.base = finer.mesh

    def with_places(self, places: Sequence[Place]) -> Self:
        """The same ladder, whose cells also follow the conditions of a passage's places."""
        ladder = copy(self)
        ladder.places = places
        return ladder

    @property
    def _has_surfaces(self) -> bool:
        return self.model.interfaces is not None or any(place.conditions for place in self.places)

    def _levels(self, points: Array) -> Array:
        levels = levels_of(self.places, points)
        if self.model.interfaces is not None:
            levels.append(self.model.interfaces(points))
        return np.concatenate(levels, axis=-1)

    @property
    def _cuts_cells(self) -> bool:
        """Whether a surface is more than a grid line. The cells at such a one take their size
        from its shape, whatever the level; so it is followed once, and those cells are refined.
        """
        return self._has_surfaces and not Surfaces(self._levels, self.base).are_across_axes

    def rungs(self, order: int) -> list[Rung]:
        if self._cuts_cells:
            coarsest = self._remade(order, COARSEST) if self._can_remake else self.base
            meshes = _refinements(self._followed(coarsest), order)
            return [Rung(mesh, len(mesh.cells)) for mesh in meshes]
        return [Rung(self._followed(mesh), len(mesh.cells)) for mesh in self._uncut_meshes(order)]

    @property
    def _can_remake(self) -> bool:
        """No level may lose sight of a narrow feature."""
        return self.base.recipe is not None and not self.has_features

    def _remade(self, order: int, width: float) -> Mesh:
        base = self.base
        assert base.recipe is not None
        factor = (FINEST[base.dim] / unknowns(base, order)) ** (1 / base.dim)
        return self._through_start(base.recipe.remake(factor / width))

    def _uncut_meshes(self, order: int) -> list[Mesh]:
        if not self._can_remake:
            return _refinements(self.base, order)
        meshes = [self._remade(order, width) for width in WIDTHS]
        return list({len(mesh.cells): mesh for mesh in meshes}.values())

    def _through_start(self, mesh: Mesh) -> Mesh:
        """Stretch each axis a little, so that its nearest inner grid line meets the start."""
        if self.start is None or not mesh.grid_lines:
            return mesh
        lines = []
        for line, x in zip(mesh.grid_lines, self.start, strict=True):
            nearest = line[np.abs(line - x).argmin()]
            ends = line[[0, -1]]
            if ends[0] < nearest < ends[1]:
                line = np.interp(line, np.insert(ends, 1, nearest), np.insert(ends, 1, x))
            lines.append(line)
        return mesh.regridded(lines)

    def lattice_widths(self) -> list[float]:
        dim = self.base.dim
        finest = (self.base.volume / FINEST[dim]) ** (1 / dim)
        return [finest * width for width in WIDTHS]

    def _followed(self, mesh: Mesh) -> Mesh:
        """With faces on all the surfaces, and a region for each place that has a condition."""
        if not self._has_surfaces:
            return mesh
        cut = shaped(mesh, self._levels, None, SURFACES[mesh.dim], False)
        mesh = cut.mesh
        marks = cells_and_facets(self.places, mesh, cut.truths)
        named = mesh.derived(mesh.cells, mesh.geometry, mesh.boundaries, np.arange(len(mesh.cells)))
        for place, (cells, _) in zip(self.places, marks, strict=True):
            if place.conditions:
                named.named_cells[_region_of(place)] = np.flatnonzero(cells)
        return named

    def by_names(self, problem: Problem) -> Problem:
        """With those regions for the conditions, so that no solve cuts the cells again."""
        table = problem["passage"]
        for key, place in zip(("target", "avoid"), self.places, strict=False):
            if place.conditions:
                table = table | {key: [*place.boundaries, *place.reactive, _region_of(place)]}
        return problem.with_table("passage", table) if self.places else problem


def _region_of(place: Place) -> str:
    return f"the cells of {place.name}"


def _refinements(base: Mesh, order: int) -> list[Mesh]:
    """Halve every edge while that is cheap. In 3D that soon makes too many cells, and then a
    level in which only the longest edge of each cell is halved comes in between.
    """
    levels = [base if base.dim > 1 else base.refined().refined()]  # where cells cost nothing
    finest = FINEST[base.dim] if base.dim > 1 else 4 * unknowns(levels[0], order)
    while len(levels) < len(WIDTHS):
        most = finest * (MOST_NEEDED if len(levels) < FEWEST_LEVELS else MOST_REFINED)
        if unknowns(levels[-1], order) * 2**base.dim > most:
            break
        levels.append(levels[-1].refined())
    if len(levels) == FEWEST_LEVELS - 1:
        levels.insert(1, _bisected(base))
    while len(levels) < FEWEST_LEVELS:
        finer = _bisected(levels[-1])
        if unknowns(finer, order) > MOST_NEEDED * finest:
            break
        levels.append(finer)
    return levels


def _bisected(mesh: Mesh) -> Mesh:
    return mesh.refined_at(np.ones(len(mesh.cells), bool), longest_only=True)
