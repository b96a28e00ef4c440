"""Colour scales and their bars."""

import re
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from ..errors import InputError, unknown
from ..linalg.arrays import Array, finite_array
from .style import OwnFigure, RoundTicks

NARROWEST = 0.3  # of a colour scale, over its top: a uniform field must not show as its noise
DEEPEST = 1e-12  # the foot of a logarithmic scale, over its top
NOISE = 1e-3  # of the largest value: a density no more negative than this counts as positive
MISSING = "0.75"  # the grey of a value that is infinite or undefined
PHASE_TICKS = (-np.pi, 0, np.pi)
PHASE_LABELS = ("−π", "0", "π")

# In inches.
BAR_GAP = 0.1
BAR_WIDTH = 0.11
SHORTEST_BAR = 0.9
LABELS_WIDTH = 0.7  # of the ticks and the label of an upright axis


@dataclass(frozen=True)
class Scale:
    """It maps values to colours."""

    norm: Normalize
    cmap: Colormap
    extend: str = "neither"  # the ends of the bar beyond which there are values
    is_phase: bool = False

    @property
    def is_log(self) -> bool:
        return isinstance(self.norm, LogNorm)

    def bar(self, ax: Axes, label: str, height: float = 1.0, gap: float = BAR_GAP) -> None:
        """Beside the axes, with that share of their height. It stays out of the next panel."""
        figure = ax.figure
        inches = ax.get_position().height * figure.bbox.height / figure.dpi
        height = max(height, SHORTEST_BAR / inches)
        from_the_edge = figure.dpi_scale_trans + ScaledTranslation(1, 0, ax.transAxes)
        strip = ax.inset_axes(
            [gap, (1 - height) / 2, BAR_WIDTH, height],
            transform=blended_transform_factory(from_the_edge, ax.transAxes),
        )
        # A bar widens a narrow norm in place, and panels may share this one.
        norm = type(self.norm)(self.norm.vmin, self.norm.vmax)
        bar = figure.colorbar(ScalarMappable(norm, self.cmap), cax=strip, extend=self.extend)
        bar.outline.set_linewidth(0.6)
        strip.xaxis.set_visible(False)  # it is empty, but takes time to lay out
        if re.fullmatch(r"\|?\$[^$]{1,8}\$\|?", label):  # a symbol reads better upright
            bar.set_label(label, labelpad=6, rotation=0, ha="left", va="center")
        else:
            bar.set_label(label, labelpad=7)
        if self.is_phase:
            bar.set_ticks(PHASE_TICKS, labels=PHASE_LABELS)
        elif not self.is_log:
            bar.locator = RoundTicks(4, 3)
            bar.formatter = ScalarFormatter(useOffset=False)
            bar.formatter.set_powerlimits((-3, 4))
            strip.yaxis.set_offset_position("left")
        if not isinstance(figure, OwnFigure) and figure.get_layout_engine() is None:
            _make_room(ax, strip)


def _make_room(ax: Axes, strip: Axes) -> None:
    """Narrow the user's axes, so that their bar leaves the next panel room for its labels."""
    figure = ax.figure
    left, bottom, width, height = ax.get_position(original=True).bounds
    needed = (strip.get_tightbbox().x1 - ax.bbox.x1) / figure.bbox.width
    # The gaps on both sides count, so that the last panel in a row is as wide as the others.
    others = [other.get_position(original=True) for other in figure.axes]
    gaps = [max(other.x0 - left - width, left - other.x1) for other in others]
    gap = min((gap for gap in gaps if gap >= 0), default=np.inf)
    needed += max(LABELS_WIDTH * figure.dpi / figure.bbox.width - gap, 0)
    ax.set_position([left, bottom, max(width - needed, width / 4), height])
    ax.set_in_layout(True)  # so that a later tight_layout still moves them


@dataclass(frozen=True)
class Colours:
    """These are the author's wishes for a colour scale; None leaves the choice to us."""

    cmap: str | Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cmap, Colormap | None) and str(self.cmap) not in colormaps:
            raise unknown("cmap", self.cmap, colormaps)
        for name, value in (("vmin", self.vmin), ("vmax", self.vmax)):
            if value is not None and finite_array(name, value).ndim:
                raise InputError(f"{name} must be one number, not {value!r}")

    def scale(self, values: Array, kind: str = "auto", among: Array | None = None) -> Scale:
        """`kind` is "positive", "signed", "log", "phase", or "auto" to tell by the values. With a
        mask `among`, only those values must fit.
        """
        if kind == "phase":
            return Scale(Normalize(-np.pi, np.pi), _with_grey("twilight"), is_phase=True)
        least, most = _extremes(values)
        if kind == "auto":
            kind = "signed" if least < -NOISE * abs(most) else "positive"
        if kind == "log" and most <= 0:
            kind = "positive"
        low, high = _natural_range(*_extremes(values if among is None else values[among]), kind)
        low = low if self.vmin is None else float(self.vmin)
        high = high if self.vmax is None else float(self.vmax)
        if low >= high:
            raise InputError(f"vmin must be below vmax, but they are {low:.4g} and {high:.4g}")
        if kind == "log" and low <= 0:
            raise InputError(f"vmin must be positive on a logarithmic scale, not {low:.4g}")
        slack = 0 if kind == "log" else NOISE * (high - low)
        ends = {(True, True): "both", (True, False): "min", (False, True): "max"}
        extend = ends.get((least < low - slack, most > high + slack), "neither")
        norm = LogNorm(low, high, clip=True) if kind == "log" else Normalize(low, high)
        cmap = self.cmap or ("RdBu_r" if kind == "signed" else "viridis")
        return Scale(norm, _with_grey(cmap), extend)


def _extremes(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def _natural_range(least: float, most: float, kind: str) -> tuple[float, float]:
    largest = max(abs(least), abs(most)) or 1.0
    if kind == "signed":
        return -largest, largest
    if kind == "log":
        return min(max(least, DEEPEST * most), most / 10), most
    if least > most / 2:
        half = max(most - least, NARROWEST * most) / 2
        return (least + most) / 2 - half, (least + most) / 2 + half
    return 0.0, largest


def _with_grey(cmap: str | Colormap) -> Colormap:
    return colormaps.get_cmap(cmap).with_extremes(bad=MISSING)
