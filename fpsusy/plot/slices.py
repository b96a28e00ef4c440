"""Fields in a plane: a 2D domain, or a slice through a 3D one."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.ndimage import binary_erosion

from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..mesh.section import Section, plane_section, whole
from .colours import Scale
from .frame import Framing, box_round, outline
from .plane import Plane
from .sampling import Sampler, overlapping, rasterised, resolved
from .style import ARROWS, INK, RoundTicks, name_axes, set_title
from .views import INVISIBLE, View

LARGE = 560  # pixels across a square figure of one panel
SMALL = 280  # ... and across a panel of a gallery
PIECES_PER_PIXEL = {True: 9, False: 1}  # of that width, to start from; curved walls need more
TOLERANCE = 0.014  # of the peak; the last halving leaves a quarter, one step of a colour map
RIM_PIECES = 12_000  # in the cells at a curved wall, for a line that is smooth in print
MOST_UNEQUAL = 8  # a frame that is longer than this over its width is stretched ...
STRETCHED = 2.5  # ... to this shape
ARROWS_ACROSS = 12  # a panel; more would hide the colours
STREAM_GRID = 90  # points across, between which streamlines are interpolated
WALL_MARGIN = 0.02  # of the frame, so that a curved wall does not touch the axes


def cut(mesh: Mesh, plane: Plane, pieces: int, among: Array | None = None) -> Section:
    """The mesh's triangles in the plane."""
    if mesh.dim == 2:
        return whole(mesh, pieces, among)
    section = plane_section(mesh, plane.normal, plane.offset, pieces, among)
    if not len(section.simplices):
        raise InputError(f"the plane {plane.title.replace('$', '')} misses the domain")
    return section


class Slice(View):
    """It samples fields on a grid of pixels, which is NaN outside the domain."""

    def __init__(self, mesh: Mesh, plane: Plane, framing: Framing, pixels: int) -> None:
        self.mesh = mesh
        self.plane = plane
        self.title = plane.title
        self._pieces = pixels * PIECES_PER_PIXEL[mesh.geometry.chart is not None]
        self._cuts: dict[int, tuple[Mesh, Section]] = {}
        self.window = framing.window(self._tiles, mesh)
        domain = box_round(self._tiles(mesh).points)
        self._is_whole = np.array_equal(self.window, domain)
        if not self._is_whole:
            self._zoom_in()
        width, height = np.ptp(self.window, axis=0)
        self.aspect = height / width
        if not 1 / MOST_UNEQUAL <= self.aspect <= MOST_UNEQUAL:
            self.aspect = STRETCHED if height > width else 1 / STRETCHED
        self._stretch = self.aspect * width / height
        self._counts = self._grid_counts(pixels)

    def _cut(self, mesh: Mesh) -> Section:
        if id(mesh) not in self._cuts:
            self._cuts[id(mesh)] = mesh, cut(mesh, self.plane, self._pieces)
        return self._cuts[id(mesh)][1]

    def _flat(self, section: Section) -> Section:
        return replace(section, points=section.points @ self.plane.axes.T)

    def _tiles(self, mesh: Mesh) -> Section:
        return self._flat(self._cut(mesh).without_slivers().compact())

    def _zoom_in(self) -> None:
        """Spend the pieces on the cells that are seen."""
        section = self._flat(self._cut(self.mesh))
        seen = section.only(overlapping(section, self.window))
        if not len(seen.simplices):
            raise InputError(f"the limits {self.window.T.tolist()} miss the domain")
        cells = np.unique(seen.centres()[0])
        self._cuts[id(self.mesh)] = self.mesh, cut(self.mesh, self.plane, self._pieces, cells)

    def _grid_counts(self, across: int) -> Array:
        """Columns and rows that are evenly spaced on the page."""
        counts = across * np.sqrt([1 / self.aspect, self.aspect])
        return np.maximum(counts.round().astype(int), 4)

    @cached_property
    def _outside(self) -> Array:
        section = self._tiles(self.mesh)
        return np.isnan(rasterised(section, np.zeros(len(section.xi)), self.window, self._counts))

    @cached_property
    def _rim(self) -> Array:
        section = self._cut(self.mesh)
        if self.mesh.geometry.chart and self._pieces > SMALL * PIECES_PER_PIXEL[True]:
            cells = np.unique(section.cells[outline(section, self.mesh)])
            section = cut(self.mesh, self.plane, RIM_PIECES, cells) if len(cells) else section
        return self._flat(section).points[outline(section, self.mesh)]

    def _pixels(self, mesh: Mesh, function: Sampler, peak: float = 0.0) -> Array:
        section = self._tiles(mesh)
        section, values = resolved(
            section, function, TOLERANCE, window=self.window, peak=peak, thrifty=True
        )
        return rasterised(section, values, self.window, self._counts)

    def sample(self, field: MeshField) -> Array:
        return self._pixels(field.mesh, field.at)

    def sample_beside(self, field: MeshField, peak: float) -> Array:
        return self._pixels(field.mesh, field.at, peak)

    def sample_deeply(self, field: MeshField, foot: float) -> Array:
        floor = foot / 10  # lower than the scale, so that the kink is not seen

        def logarithm(cells: Array, xi: Array) -> Array:
            return np.log(np.maximum(field.at(cells, xi), floor)) - np.log(floor)

        return np.exp(self._pixels(field.mesh, logarithm) + np.log(floor))

    def scalar(self, ax: Axes, values: Array, scale: Scale) -> None:
        image = {"extent": self.window.T.ravel(), "origin": "lower", "aspect": self._stretch}
        image |= {"interpolation": "nearest", "cmap": scale.cmap.with_extremes(bad="none")}
        missing = np.isnan(values) & ~self._outside
        if missing.any():
            ax.imshow(missing[..., None] * scale.cmap.get_bad(), **image)
        ax.imshow(values, norm=scale.norm, **image)
        lines = LineCollection(self._rim, colors=INK, linewidths=0.9, capstyle="round", zorder=3)
        ax.add_collection(lines, autolim=False)
        (left, bottom), (right, top) = self.window + self._margin() * [[-1], [1]]
        ax.set(xlim=(left, right), ylim=(bottom, top))
        name_axes(ax, *self.plane.labels)
        ax.xaxis.set_major_locator(RoundTicks(4 if self.aspect < 2 else 2))
        ax.yaxis.set_major_locator(RoundTicks(4 if self.aspect > 0.4 else 2))
        ax.ticklabel_format(scilimits=(-3, 4))

    def _margin(self) -> Array:
        """Along each axis. A box needs none, and a periodic side is no wall."""
        border = [self._outside[[0, -1]].ravel(), self._outside[:, [0, -1]].ravel()]
        if not self._is_whole or not np.concatenate(border).any():
            return np.zeros(2)
        shares = WALL_MARGIN * np.array([max(self.aspect, 1), 1 / min(self.aspect, 1)])
        has_walls = np.abs(self.plane.axes) @ self.mesh.periods == 0
        return has_walls * shares * np.ptp(self.window, axis=0)

    def _in_plane(
        self, vectors: Array, columns: Array, rows: Array, largest: float
    ) -> tuple[Array, Array, np.ma.MaskedArray]:
        """At some pixels: their coordinates u and v, and the vectors (2, v, u) as they point on the
        page, masked where there is nothing to see.
        """
        steps = np.ptp(self.window, axis=0) / self._counts
        u = self.window[0, 0] + (columns + 0.5) * steps[0]
        v = self.window[0, 1] + (rows + 0.5) * steps[1]
        full = np.nan_to_num(vectors[np.ix_(rows, columns)])
        projected = np.moveaxis(full @ self.plane.axes.T, 2, 0)
        hidden = np.hypot(*projected) <= INVISIBLE * (largest or np.abs(full).max())
        return u, v, np.ma.masked_array(projected, [hidden, hidden])

    def arrows(self, ax: Axes, vectors: Array, largest: float = 0.0) -> None:
        counts = self._grid_counts(ARROWS_ACROSS)
        columns, rows = (
            ((np.arange(count) + 0.5) * pixels / count).astype(int)
            for count, pixels in zip(counts, self._counts, strict=True)
        )
        u, v, seen = self._in_plane(vectors, columns, rows, largest)
        if not seen.count():
            return
        step = min(u[1] - u[0], (v[1] - v[0]) * self._stretch)
        if self._stretch != 1 or not largest:
            largest = max(largest, np.hypot(seen[0], seen[1] * self._stretch).max())
        shape = {"minshaft": 1.2, "headwidth": 3.5, "headlength": 3.5, "headaxislength": 3.2}
        size = {"scale": 0.95, "units": "x", "width": 0.11 * step, "linewidth": 0.15}
        ax.quiver(u, v, *(seen * (step / largest)), **ARROWS, **shape, **size)

    def flow(self, ax: Axes, current: MeshField) -> None:
        largest = np.abs(current.samples).max()
        if not largest:
            set_title(ax, "$j^*$ = 0", "right")
            return
        strides = np.maximum(self._counts // self._grid_counts(STREAM_GRID), 1)
        columns, rows = map(np.arange, self._counts % strides // 2, self._counts, strides)
        u, v, seen = self._in_plane(self.sample(current), columns, rows, largest)
        if not seen.count():
            set_title(ax, "no current in this plane", "right")
            return
        speeds = np.hypot(*seen)
        shares = (speeds / speeds.max()).filled(0)
        # A line stops where all four corners round it are zero. A mask does that far more slowly.
        is_clear = binary_erosion(~np.ma.getmaskarray(speeds), np.ones((3, 3)), border_value=1)
        ax.streamplot(
            u,
            v,
            *(seen.filled(0) * is_clear / speeds.max()),
            color=_ink_on(ax),
            linewidth=0.25 + 1.15 * shares,
            density=0.9 * np.sqrt([1 / self.aspect, self.aspect]),
            arrowsize=0.8,
        )


def _ink_on(ax: Axes) -> str:
    """White, unless the author's colour map starts out pale."""
    foot = ax.images[-1].get_cmap()(0.2)
    return INK if np.mean(foot[:3]) > 0.6 else "white"
