"""What all figures share: their frame, colours and colour bars."""

import re
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..errors import InputError
from ..linalg.arrays import Array

INK = "#20242c"
LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
ARROWS = {
    "color": "white",
    "edgecolor": INK,
    "pivot": "middle",
    "angles": "xy",
    "scale_units": "xy",
    "minlength": 0,
}
NARROWEST = 0.3  # of a colour scale, over its top: a uniform field must not show as its noise


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Cropped to what is drawn, so that no label is cut however long it is."""
        super().savefig(*arguments, **{"bbox_inches": "tight", "pad_inches": 0.06} | options)

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, though pyplot has never heard of it."""
        self.savefig(stream := BytesIO(), format="png", dpi=120)
        return stream.getvalue()


def new_figure(width: float, height: float, layout: str | None = "constrained") -> Any:
    FigureCanvasAgg(figure := _Figure((width, height), layout=layout))
    return figure


def one_axes(ax: Any, width: float = 4.6, height: float = 3.4) -> Any:
    return new_figure(width, height).add_subplot() if ax is None else ax


def panel_grid(rows: int, columns: int, width: float, height: float, gap: float = 1.55) -> Array:
    """Axes of a size in inches. A layout engine neither foresees equal aspects nor is quick."""
    left, right, bottom, top = 0.75, 0.95, 0.55, 0.5
    size = left + columns * (width + gap) - gap + right, bottom + rows * (height + 0.9) - 0.9 + top
    edges = {"left": left / size[0], "right": 1 - right / size[0]}
    edges |= {"bottom": bottom / size[1], "top": 1 - top / size[1]}
    spacing = edges | {"wspace": gap / width, "hspace": 0.9 / height}
    return new_figure(*size, None).subplots(rows, columns, squeeze=False, gridspec_kw=spacing)


def expect(value: Any, kind: Any, call: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"this figure needs the result of {call}, not a {type(value).__name__}")


def literal(label: Any) -> str:
    """A user's label as text: dollar signs open no formula."""
    return str(label).replace("$", r"\$")


def number(value: complex, digits: int = 3) -> str:
    text = f"{value.real:.{digits}g}" + (
        f" {'+-'[int(value.imag < 0)]} {abs(value.imag):.{digits}g}i" if value.imag else ""
    )
    return text.replace("-", "−")


@dataclass(frozen=True)
class Scale:
    norm: Normalize
    cmap: Any

    @staticmethod
    def of(values: Array, kind: str = "auto") -> "Scale":
        """`kind` is "positive", "signed", "log", "phase", or "auto" to tell by the values."""
        values = np.append(values[np.isfinite(values)], [] if np.isfinite(values).any() else [0.0])
        low, high, largest = values.min(), values.max(), np.abs(values).max() or 1.0
        if kind == "phase":
            return Scale(Normalize(-np.pi, np.pi), colormaps["twilight"])
        if kind == "signed" or (kind == "auto" and low < -1e-3 * largest):
            return Scale(Normalize(-largest, largest), colormaps["RdBu_r"])
        if kind == "log" and high > 0:
            norm: Normalize = LogNorm(min(max(low, 1e-12 * high), high / 10), high, clip=True)
        elif low > high / 2:
            half = max(high - low, NARROWEST * high) / 2
            norm = Normalize((low + high) / 2 - half, (low + high) / 2 + half)
        else:
            norm = Normalize(0, largest)
        return Scale(norm, colormaps["viridis"].with_extremes(bad="0.75"))

    def bar(self, ax: Any, label: str = "", **options: Any) -> Any:
        """As tall as the axes, unless they are very flat."""
        if not options:
            ratio = ax.get_data_ratio() if ax.get_aspect() != "auto" else 0.75
            unit, tall = max(ratio, 1), max(0.4 / ratio, 1)
            options = {"cax": ax.inset_axes([1 + 0.04 * unit, (1 - tall) / 2, 0.045 * unit, tall])}
        bar = ax.figure.colorbar(ScalarMappable(self.norm, self.cmap), ax=ax, **options)
        is_symbol = re.fullmatch(r"\$[^$]*\$", label)
        bar.set_label(
            label, labelpad=3, **{"rotation": 0, "ha": "left", "va": "center"} if is_symbol else {}
        )
        bar.outline.set_linewidth(0.6)
        if self.cmap.name == "twilight":
            bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
        elif not isinstance(self.norm, LogNorm):
            bar.locator, bar.formatter = (
                MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3, symmetric=self.norm.vmin < 0),
                _short_numbers(),
            )
            bar.ax.yaxis.set_offset_position("left")
        return bar


def _short_numbers() -> ScalarFormatter:
    formatter = ScalarFormatter(useOffset=False)
    formatter.set_powerlimits((-3, 4))
    return formatter


def tidy(ax: Any, xlabel: str, ylabel: str) -> Any:
    """Finish a plot of curves, and give its figure."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure
