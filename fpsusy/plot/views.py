"""How scalars and vectors are drawn on a line, or in a plane through a mesh."""

import re
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.tri import Triangulation

from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.section import plane_section, whole
from .plane import choose_plane
from .style import ARROWS, INK, LINES, Scale, number, panel_grid, tidy

INVISIBLE = 1e-3  # of a vector field's largest value; less may be discretisation error
PIECES = 16_000
SLIVER = 0.01  # of the largest piece of the same cell


class View(ABC):
    aspect = 0.7  # height over width
    title = ""
    has_colours = True

    @abstractmethod
    def sample(self, field: Any) -> Array:
        """The values that `scalar` draws; of a vector field, the lengths."""

    @abstractmethod
    def scalar(self, ax: Any, values: Array, scale: Scale) -> None: ...

    @abstractmethod
    def arrows(self, ax: Any, field: Any, largest: float = 0.0) -> None:
        """`largest` is the length that gets a full arrow, if several panels share it."""

    def flow(self, ax: Any, current: Any) -> None:
        self.arrows(ax, current)

    def panels(self, rows: int, columns: int, size: float = 2.1, gap: float = 1.55) -> Array:
        aspect = float(np.clip(self.aspect, 0.1, 3))
        width = size / np.sqrt(aspect) if aspect > 1 or columns == 1 else size / aspect**0.3
        axes = panel_grid(
            rows,
            columns,
            min(width, 5.5),
            min(width, 5.5) * aspect,
            gap if self.has_colours else 0.85,
        )
        axes[0, 0].set_title(self.title, loc="left", fontsize="medium")
        return axes

    def paint(self, ax: Any, values: Array, label: str, kind: str = "auto") -> None:
        """A scalar with its own colour bar."""
        self.scalar(ax, values, scale := Scale.of(values, kind))
        if self.has_colours:
            scale.bar(ax, label)
        else:
            ax.set_ylabel(label)

    def vector(self, ax: Any, field: Any, label: str, scale: Scale | None = None) -> None:
        """Lengths in colour under the arrows, with a colour bar unless the scale is shared."""
        if scale:
            self.scalar(ax, self.sample(field), scale)
        else:
            length = re.sub(
                r"^(\w* ?)\$(.*)\$$", r"$|\\mathrm{\1}\\,\2|$" if " " in label else r"$|\2|$", label
            )
            self.paint(ax, self.sample(field), length if self.has_colours else label)
        self.arrows(ax, field, (scale.norm.vmax or 0) if scale else 0)


class Line(View):
    has_colours = False

    def __init__(self, field: MeshField) -> None:
        self.mesh, self.section = field.mesh, whole(field.mesh, 1200)
        self._order = np.argsort(self.section.points[:, 0], kind="stable")
        self.x = self.section.points[self._order, 0]

    def sample(self, field: MeshField) -> Array:
        return _on_section(field, self.mesh, self.section).reshape(-1)[self._order]

    def scalar(self, ax: Any, values: Array, scale: Scale) -> None:
        ax.plot(self.x, np.where(np.isfinite(values), values, np.nan), color=LINES[0])
        ax.set_xlim(self.x[0], self.x[-1])
        if isinstance(scale.norm, LogNorm):
            ax.set_yscale("log")
        else:
            low, high = scale.norm.vmin or 0.0, scale.norm.vmax or 1.0
            ax.set_ylim(low - 0.03 * (high - low), high + 0.05 * (high - low))
        tidy(ax, "$x$", "")

    def arrows(self, ax: Any, field: MeshField, largest: float = 0.0) -> None:
        """The curve of a vector's one component says it all."""

    def flow(self, ax: Any, current: MeshField) -> None:
        mean = current.integral()[0] / current.mesh.volume
        ax.set_title(f"$j^*$ = {number(mean, 4)}", loc="right", fontsize="medium")


class Slice(View):
    def __init__(self, field: MeshField, plane: Any, pieces: int = PIECES) -> None:
        mesh, rule = field.mesh, field._rule
        samples = field._pointwise()
        step = len(samples.values) // 200_000 | 1
        self.mesh, self._rule = mesh, rule
        self.plane = choose_plane(
            plane, samples.points[::step], rule.measure.ravel()[::step], samples.values[::step]
        )
        self.title = self.plane.title
        self.section = (
            whole(mesh, 3 * pieces)
            if mesh.dim == 2
            else plane_section(mesh, self.plane.normal, self.plane.offset, pieces)
        )
        if not len(self.section.simplices):
            raise InputError(f"the plane {self.title.replace('$', '')} misses the domain")
        self.uv = self.section.points @ self.plane.axes.T
        self.limits = np.array([self.uv.min(axis=0), self.uv.max(axis=0)])
        self.aspect = float(np.divide(*np.ptp(self.limits, axis=0)[::-1]))
        self._rim = self.uv[self.section.rim(mesh)]

    def components(self, field: MeshField) -> Array:
        return _on_section(field, self.mesh, self.section)

    def sample(self, field: MeshField) -> Array:
        values = self.components(field)
        return np.linalg.norm(values, axis=1) if field._is_vector else values

    @cached_property
    def _triangles(self) -> Triangulation:
        """Without slivers: the renderer widens every triangle, and would smear their colours."""
        areas = self.section.measures()
        largest = np.zeros(len(self.mesh.cells))
        np.maximum.at(largest, cells := self.section.cells[self.section.simplices[:, 0]], areas)
        kept = areas > np.maximum(SLIVER * largest[cells], 1e-6 * areas.mean())
        return Triangulation(self.uv[:, 0], self.uv[:, 1], self.section.simplices[kept])

    def scalar(self, ax: Any, values: Array, scale: Scale) -> None:
        ax.tripcolor(
            self._triangles,
            values,
            shading="gouraud",
            norm=scale.norm,
            cmap=scale.cmap,
            rasterized=True,
        )
        ax.add_collection(
            LineCollection(
                self._rim, colors=INK, linewidths=0.8, capstyle="round", clip_on=False, zorder=3
            )
        )
        margin = (
            0.02 * np.ptp(self.limits, axis=0).max() * np.array([-1, 1]) * (not self.mesh._grid)
        )
        ax.set(xlim=self.limits[:, 0] + margin, ylim=self.limits[:, 1] + margin, aspect="equal")
        ax.set(xlabel=self.plane.labels[0], ylabel=self.plane.labels[1])
        ax.locator_params(nbins=4)
        ax.ticklabel_format(scilimits=(-3, 4))

    def _grid(self, count: int, inset: float) -> tuple[Array, Array, Array, Array, Array]:
        """Lines of a regular grid; and which of its points are inside, their cells and places."""
        extent = np.ptp(self.limits, axis=0)
        counts = np.maximum(np.round(count * extent / np.sqrt(extent.prod())), 4).astype(int)
        u, v = (
            np.linspace(a + inset * e / n, b - inset * e / n, n)
            for a, b, e, n in zip(*self.limits, extent, counts, strict=True)
        )
        uv = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
        cells, xi = self.mesh._search(uv @ self.plane.axes + self.plane.offset * self.plane.normal)
        return u, v, cells >= 0, cells[cells >= 0], xi[cells >= 0]

    @cached_property
    def _arrow_grid(self) -> tuple[Array, Array, Array, Array, Array]:
        return self._grid(11, 0.5)

    def _in_plane(self, field: MeshField, grid: tuple[Array, ...], largest: float) -> Any:
        """(2, v, u), masked where there is nothing to see; None if that is everywhere."""
        u, v, inside, cells, xi = grid
        full = np.zeros((len(inside), self.mesh.dim))
        full[inside] = field._on(self._rule)._at(cells, xi).real
        vectors = (full @ self.plane.axes.T).T.reshape(2, len(v), len(u))
        hidden = np.hypot(*vectors) <= INVISIBLE * (largest or np.abs(full).max())
        return None if hidden.all() else np.ma.masked_array(vectors, [hidden, hidden])

    def arrows(self, ax: Any, field: MeshField, largest: float = 0.0) -> None:
        if (vectors := self._in_plane(field, self._arrow_grid, largest)) is not None:
            u, v = self._arrow_grid[:2]
            step = min(u[1] - u[0], v[1] - v[0])
            vectors = vectors * (step / (largest or np.hypot(*vectors).max()))
            ax.quiver(
                u,
                v,
                *vectors,
                **ARROWS,
                linewidth=0.15,
                scale=0.95,
                units="x",
                width=0.11 * step,
                minshaft=1.2,
                headwidth=3.5,
                headlength=3.5,
                headaxislength=3.2,
            )

    def flow(self, ax: Any, current: MeshField) -> None:
        grid, largest = self._grid(70, 1e-3), np.abs(current._samples).max()
        if (vectors := self._in_plane(current, grid, largest)) is None:
            ax.set_title(
                "no current in this plane" if largest else "$j^*$ = 0",
                loc="right",
                fontsize="medium",
            )
            return
        speed = np.hypot(*vectors)
        density = np.clip(np.sqrt([1 / self.aspect, self.aspect]), 0.3, 3) * 0.9
        ax.streamplot(
            *grid[:2],
            *vectors,
            color="white",
            linewidth=0.25 + 1.15 * (speed / speed.max()).filled(0),
            density=density,
            arrowsize=0.8,
        )


def _on_section(field: MeshField, mesh: Any, section: Any) -> Array:
    return (
        field._at(section.cells, section.xi) if field.mesh is mesh else field._near(section.points)
    )
