"""What all figures share: their panels, inks and labels."""

import textwrap
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageChops
from PIL.PngImagePlugin import PngInfo

from ..errors import InputError
from ..linalg.arrays import Array

Panels: TypeAlias = Axes | Sequence[Axes] | Array | None  # as from `subplots`

INK = "#20242c"
FAINT = "0.85"
LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
ARROWS = {
    "color": "white",
    "edgecolor": INK,
    "pivot": "middle",
    "angles": "xy",
    "scale_units": "xy",
    "minlength": 0,
}
LABEL_WIDTH = 30  # characters in a line of a label, which then fits beside a small panel
LABEL_LINES = 3
QUICK_COMPRESSION = 3  # of zlib's 9: far quicker than the default, and little larger

# In inches.
CROP_MARGIN = 0.06
COLUMN_GAP = 1.6  # room for a colour bar and the next panel's ticks
ROW_GAP = 0.9
TICK_GAP = 0.5  # nearer labels would touch
MARGINS = {"left": 0.9, "right": 1.2, "bottom": 0.65, "top": 0.55}


class OwnFigure(Figure):
    """It is a figure that was made here, and so has room for its colour bars."""

    def savefig(self, *arguments: object, **options: object) -> None:
        """Cropped to what is drawn, so that no label is cut however long it is."""
        crop = {"bbox_inches": "tight", "pad_inches": CROP_MARGIN}
        super().savefig(*arguments, **crop | options)

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, though pyplot has never heard of it."""
        stream = BytesIO()
        self.savefig(stream, format="png", dpi=120)
        return stream.getvalue()


class RoundTicks(MaxNLocator):
    """It places ticks at round numbers, and none beyond the axis, which would only take time."""

    def __init__(self, most_gaps: int, fewest: int = 2) -> None:
        super().__init__(most_gaps, steps=[1, 2, 5, 10], min_n_ticks=fewest)

    def tick_values(self, vmin: float, vmax: float) -> Array:
        ticks = super().tick_values(vmin, vmax)
        reach = (0.5 + 1e-9) * abs(vmax - vmin)
        return ticks[np.abs(ticks - (vmin + vmax) / 2) <= reach]


def new_figure(width: float, height: float, layout: str | None = None) -> Figure:
    figure = OwnFigure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def save_png(figure: Figure, path: Path, dpi: int) -> None:
    """Cropped by its pixels, in half the time of `savefig`, which lays everything out twice."""
    figure.set_dpi(dpi)
    figure.canvas.draw()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    left, top, right, bottom = ImageChops.invert(picture).getbbox() or (0, 0, 0, 0)
    margin = round(CROP_MARGIN * dpi)
    if min(left, top, picture.width - right, picture.height - bottom) < margin:
        figure.savefig(path, dpi=dpi)  # a long label may have run off the page
        return
    notes = PngInfo()
    notes.add_text("Software", "Matplotlib")
    cropped = picture.crop((left - margin, top - margin, right + margin, bottom + margin))
    cropped.save(path, dpi=(dpi, dpi), pnginfo=notes, compress_level=QUICK_COMPRESSION)


def panel_grid(
    rows: int, columns: int, width: float, height: float, gap: float = COLUMN_GAP
) -> Array:
    """Axes of a size in inches. A layout engine neither foresees equal aspects nor is quick."""
    across = MARGINS["left"] + columns * (width + gap) - gap + MARGINS["right"]
    down = MARGINS["bottom"] + rows * (height + ROW_GAP) - ROW_GAP + MARGINS["top"]
    spacing = {
        "left": MARGINS["left"] / across,
        "right": 1 - MARGINS["right"] / across,
        "bottom": MARGINS["bottom"] / down,
        "top": 1 - MARGINS["top"] / down,
        "wspace": gap / width,
        "hspace": ROW_GAP / height,
    }
    return new_figure(across, down).subplots(rows, columns, squeeze=False, gridspec_kw=spacing)


def one_axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones for curves."""
    return panel_grid(1, 1, 3.8, 2.8)[0, 0] if ax is None else given_axes(ax, 1)[0]


def given_axes(axes: object, count: int) -> Array:
    """The first `count` of the user's axes, row by row."""
    flat = np.array(axes, dtype=object).ravel()
    found = sum(isinstance(ax, Axes) for ax in flat)
    if found < count or found < len(flat):
        raise InputError(
            f"this figure needs {count} matplotlib axes, as from subplots(), and was given {found}"
        )
    return flat[:count]


def set_title(ax: Axes, text: str, side: str = "center") -> None:
    # With a given height, matplotlib skips a slow search for what the title might touch.
    ax.set_title(text, loc=side, fontsize="medium", y=1)


def name_axes(ax: Axes, across: str, upright: str) -> None:
    """In a row of our own, only the first panel names the upright axis: beside the others, that
    name would read as part of the label of their neighbour's colour bar.
    """
    ax.set_xlabel(across)
    place = ax.get_subplotspec()
    if not isinstance(ax.figure, OwnFigure) or place is None or place.is_first_col():
        ax.set_ylabel(upright)


def tidy(ax: Axes, xlabel: str, ylabel: str) -> Figure:
    """Finish a plot of curves, and give its figure."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
        gaps = np.clip(ax.bbox.width / ax.figure.dpi // TICK_GAP, 2, 6)
        ax.locator_params(axis="x", nbins=int(gaps), steps=[1, 2, 5, 10])
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear" and hasattr(axis.get_major_formatter(), "set_powerlimits"):
            axis.get_major_formatter().set_powerlimits((-3, 5))
    return ax.figure


def literal(label: object) -> str:
    """A name from a file as text: dollar signs open no formula."""
    return str(label).replace("$", r"\$")


def wrapped(label: object) -> str:
    """A name from a file as text, in a few short lines."""
    lines = textwrap.wrap(str(label), LABEL_WIDTH)
    if len(lines) > LABEL_LINES:
        lines = [*lines[: LABEL_LINES - 1], "…" + lines[-1]]  # names often differ at their ends
    return literal("\n".join(lines))


def authored(label: object) -> str:
    """A label typed in Python: mathematics between dollar signs, if it can be read as that."""
    text = str(label)
    if "$" not in text:
        return wrapped(text)
    try:
        for line in text.splitlines():
            MathTextParser("path").parse(line)
    except ValueError:
        return wrapped(text)
    return text


def number(value: complex, digits: int = 3) -> str:
    text = f"{value.real:.{digits}g}"
    if value.imag:
        text += f" {'-' if value.imag < 0 else '+'} {abs(value.imag):.{digits}g}i"
    return text.replace("-", "−")
