"""The meshes of a convergence study, which follow the jumps and narrow features of the model."""

import numpy as np

from ...adapt import tuning
from ...adapt.features import resolved
from ...adapt.grading import drawn_in, graded, most_graded_cells
from ...adapt.shaping import Levels, shaped
from ...fem.space import unknowns
from ...linalg.arrays import Array
from ...mesh.mesh import Mesh
from ...model.model import Model
from ...schemes.gauge import Gauge, has_steady_gauge, steady_gauge

FINEST = {1: 50, 2: 10_000, 3: 16_000}  # unknowns: quick, and in 1D still above round-off
WIDTHS = (2.4, 1.8, 1.35, 1.0)  # of the levels, over the finest
FEWEST_LEVELS = 3  # two give a rate, and the third shows whether it holds
MOST_REFINED = 4  # times FINEST: the unknowns of a mesh that can only be refined ...
MOST_NEEDED = 8  # ... or this, if it would have too few levels


class Ladder:
    """A ladder has meshes from coarse to fine for each order, all graded like its `base`.

    `start` is a point at which numbers are read. In a box it is made a vertex, or else its place
    in its cell would change from level to level, and with that the error.
    """

    def __init__(self, model: Model, start: Array | None = None) -> None:
        self.model = model
        self.start = start
        gauge = Gauge(model.at_time(0), model.mesh)
        if not model.depends_on_time and has_steady_gauge(model):
            gauge = drawn_in(steady_gauge(model, model.mesh))
            gauge = graded(gauge, None, most_graded_cells(model.mesh))[0]
        finer = resolved(gauge, None, True)[0]
        self.has_features = finer is not gauge
        self.base = finer.mesh

    def meshes(self, order: int) -> list[Mesh]:
        base = self.base
        if base.recipe is None or self.has_features:  # no level may lose sight of those
            return _refinements(base, order)
        factor = (FINEST[base.dim] / unknowns(base, order)) ** (1 / base.dim)
        meshes = [self._through_start(base.recipe.remake(factor / width)) for width in WIDTHS]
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

    def followed(self, mesh: Mesh, others: Levels | None = None) -> Mesh:
        """With faces wherever a coefficient jumps, and on the `others` surfaces."""
        parts = [levels for levels in (self.model.interfaces, others) if levels is not None]
        if not parts:
            return mesh

        def surfaces(points: Array) -> Array:
            return np.concatenate([levels(points) for levels in parts], axis=-1)

        return shaped(mesh, surfaces, None, tuning.FIXED_ORDER_SURFACES[mesh.dim], False).mesh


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
