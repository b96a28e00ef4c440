"""How scalars and vectors are drawn in any view, and on a line."""

import math
from abc import ABC, abstractmethod

import numpy as np
from matplotlib.axes import Axes

from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.section import whole
from .colours import PHASE_LABELS, PHASE_TICKS, Colours, Scale
from .frame import Framing, with_sizes
from .kinds import AnyField
from .style import COLUMN_GAP, FAINT, LINES, Panels, given_axes, number, panel_grid, set_title, tidy

INVISIBLE = 1e-3  # of a vector field's largest value; less may be discretisation error
UNIFORM = 0.02  # a current in 1D that varies by less is given as one number
LINE_POINTS = 1500  # more than the pixels across a panel
WIDEST_PANEL = 5.5  # inches
CURVE_GAP = 0.9  # inches between panels that have no colour bar


class View(ABC):
    """A view has fixed places, at which it samples any field, and draws those samples."""

    aspect = 0.7  # height over width
    title = ""
    has_colours = True  # or else values are heights
    has_lengths = True  # whether a vector's length is drawn under its arrows

    @abstractmethod
    def sample(self, field: AnyField) -> Array:
        """The values of a scalar, or the vectors, at the view's places."""

    def sample_beside(self, field: AnyField, peak: float) -> Array:
        """The same for a scale that ends at `peak`, which settles how much detail is seen."""
        return self.sample(field)

    def sample_deeply(self, field: AnyField, foot: float) -> Array:
        """The same for a logarithmic scale that starts at `foot`."""
        return self.sample(field)

    @abstractmethod
    def scalar(self, ax: Axes, values: Array, scale: Scale) -> None: ...

    @abstractmethod
    def arrows(self, ax: Axes, vectors: Array, largest: float = 0.0) -> None:
        """`largest` is the length that gets a full arrow, if several panels share it."""

    def lengths(self, vectors: Array) -> Array:
        return np.sqrt(np.einsum("...i,...i", vectors, vectors)) if self.has_lengths else vectors

    def flow(self, ax: Axes, current: AnyField) -> None:
        """A steady current, over its density."""
        self.arrows(ax, self.sample(current))

    def panels(
        self, given: Panels, rows: int, columns: int, size: float = 2.1, gap: float = COLUMN_GAP
    ) -> Array:
        """The user's axes in a flat array, or new ones of about `size` inches in this shape."""
        if given is None:
            aspect = self.aspect
            width = size / np.sqrt(aspect) if aspect > 1 or columns == 1 else size / aspect**0.3
            width = min(width, WIDEST_PANEL)
            gap = gap if self.has_colours else CURVE_GAP
            given = panel_grid(rows, columns, width, width * aspect, gap)
        axes = given_axes(given, rows * columns)
        if self.title:
            set_title(axes[0], self.title, "left")
        return axes

    def wrapped_panels(
        self, given: Panels, count: int, most_across: int, size: float, gap: float = COLUMN_GAP
    ) -> Array:
        """So many panels, in as few and as even rows as will do."""
        if given is not None:
            return self.panels(given, 1, count)
        rows = math.ceil(count / most_across)
        axes = self.panels(None, rows, math.ceil(count / rows), size, gap)
        for spare in axes[count:]:
            spare.remove()
        return axes[:count]

    def paint(
        self, ax: Axes, values: Array, label: str, colours: Colours, kind: str = "auto"
    ) -> None:
        """A scalar on a scale of its own."""
        scale = colours.scale(values, kind)
        self.scalar(ax, values, scale)
        self.key(ax, scale, label)

    def key(self, ax: Axes, scale: Scale, label: str) -> None:
        if self.has_colours:
            scale.bar(ax, label)
        else:
            ax.set_ylabel(label)

    def vector(
        self, ax: Axes, vectors: Array, label: str, colours: Colours, kind: str = "auto"
    ) -> None:
        """Lengths in colour under the arrows, on a scale of their own."""
        self.paint(ax, self.lengths(vectors), label, colours, kind)
        self.arrows(ax, vectors)

    def shared_vector(self, ax: Axes, vectors: Array, scale: Scale, largest: float) -> None:
        """The same on a scale that several panels share."""
        self.scalar(ax, self.lengths(vectors), scale)
        self.arrows(ax, vectors, largest)

    def modulus(self, symbol: str) -> str:
        """The label for what `vector` draws."""
        return f"|{symbol}|" if self.has_lengths else symbol


class Curve(View):
    """It draws values against the one coordinate `x`."""

    has_colours = False
    has_lengths = False
    x: Array
    window: Array

    def scalar(self, ax: Axes, values: Array, scale: Scale) -> None:
        heights = np.where(np.isfinite(values), values, np.nan)
        if scale.is_phase:  # a turn from π to −π is no jump
            heights[1:][np.abs(np.diff(heights)) > np.pi] = np.nan
            ax.set_yticks(PHASE_TICKS, PHASE_LABELS)
        ax.plot(self.x, heights, color=LINES[0])
        ax.set_xlim(*self.window[:, 0])
        low = scale.norm.vmin
        high = scale.norm.vmax
        if scale.is_log:
            ax.set(yscale="log", ylim=(low, high * (high / low) ** 0.04))
        else:
            ax.set_ylim(low - 0.03 * (high - low), high + 0.05 * (high - low))
        if low < 0:
            ax.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
        tidy(ax, "$x$", "")

    def arrows(self, ax: Axes, vectors: Array, largest: float = 0.0) -> None:
        """The curve of a vector's one component says it all."""

    def flow(self, ax: Axes, current: AnyField) -> None:
        j = self.sample(current)
        text = f"$j^*$ = {number(self._mean(current, j), 4)}"
        if np.ptp(j) > UNIFORM * np.abs(j).max():  # there are sources or sinks
            low, high = (np.round([j.min(), j.max()] / np.ptp(j), 3) + 0) * np.ptp(j)
            text = f"$j^*$ from {number(low, 2)} to {number(high, 2)}"
        set_title(ax, text, "right")

    def _mean(self, current: AnyField, samples: Array) -> float:
        return float(samples.mean())


class Line(Curve):
    """It shows fields on a 1D mesh."""

    def __init__(self, field: MeshField, framing: Framing) -> None:
        self.window = framing.window(lambda mesh: whole(mesh, LINE_POINTS), field.mesh)
        low, high = self.window[:, 0].clip(*field.mesh.vertex_bounds[:, 0])
        # Even steps would miss a peak that is narrower than they are.
        fitted = with_sizes(whole(field.mesh, LINE_POINTS // 10), field)[0].points[:, 0]
        x = np.union1d(np.linspace(low, high, LINE_POINTS), fitted.clip(low, high))
        self.x = x.clip(max=high - 1e-12 * (high - low))  # a periodic axis would wrap round

    def sample(self, field: MeshField) -> Array:
        return field.near(self.x[:, None]).ravel()

    def _mean(self, current: MeshField, samples: Array) -> float:
        return float(current.integral()[0] / current.rule.measure.sum())
