"""Figures of many solves: a sweep over parameters, and a convergence study."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from ..errors import InputError, unknown
from ..linalg.arrays import Array, finite_array
from .colours import Colours
from .curves import curve, spans_decades
from .style import LINES, Panels, given_axes, new_figure, panel_grid, set_title, tidy, wrapped

MOST_PANELS = 12  # of a sweep, one for each column
MOST_ACROSS = 3  # panels in a row
FAILED = {"marker": "x", "color": LINES[1], "linestyle": "", "clip_on": False, "label": "failed"}
SERIES = {
    "lattice": "lattice",
    "mesh_jump": "jump model",
    "order1": "order 1",
    "order2": "order 2",
    "order3": "order 3",
}
ABSCISSAE = {"widths": "cell width", "seconds": "seconds", "unknowns": "unknowns"}
# The start of each error's keys in a summary, and its title.
ERRORS = {"": "slow energies", "density_": "steady density", "entropy_": "entropy production"}
ROUND_OFF = 1e-16  # an error of zero is drawn here, on a logarithmic axis


def sweep(
    parameters: Mapping[str, ArrayLike],
    columns: Mapping[str, ArrayLike],
    failed: ArrayLike | None = None,
    *,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Panels = None,
) -> Figure:
    """A panel for each column of a table: a curve against one parameter, or a map over two.

    Whatever spans decades gets a logarithmic scale. Names are drawn as text.

    Args:
        parameters: one or two names, each with its value in each of the n rows. Two may instead
            have the a and b values of a grid; the rows are then (a, b), or flat in that order.
        columns: names, each with n numbers. A complex column has two panels.
        failed: (n,), true in the rows that have no answer. They are marked with crosses.
        cmap, vmin, vmax: for the values in every panel.
        axes: one for each panel. Without them, the first twelve panels are drawn.

    >>> import fpsusy as fp
    >>> figure = fp.plot.sweep({"force": [1, 2, 3]}, {"rate": [0.5, 0, 4]}, [False, True, False])
    """
    if len(parameters) not in (1, 2) or not columns:
        raise InputError("a sweep's figure needs one or two parameters, and at least one column")
    table = _real_columns(columns)
    count = len(next(iter(table.values())))
    places = _places(parameters, count)
    is_failed = np.zeros(count, bool) if failed is None else np.ravel(failed).astype(bool)
    if {len(values) for values in [*table.values(), *places, is_failed]} != {count}:
        raise InputError(
            f"each parameter and column, and failed, needs {count} rows like the first"
        )
    colours = Colours(cmap, vmin, vmax)
    names = [wrapped(name) for name in parameters]
    panels = _panels(min(len(table), MOST_PANELS)) if axes is None else given_axes(axes, len(table))
    for ax, (name, column) in zip(panels, table.items(), strict=False):
        values = np.where(is_failed | ~np.isfinite(column), np.nan, column)
        is_log = spans_decades(values) and not (values == 0).any()
        if len(places) == 1:
            _against_one(ax, places[0], values, is_failed, is_log)
            ax.set_ylim(vmin, vmax)
            tidy(ax, names[0], wrapped(name))
        else:
            scale = colours.scale(values, "log" if is_log else "auto")
            grid = _over_two(ax, places, values, is_failed)
            ax.pcolormesh(*grid, norm=scale.norm, cmap=scale.cmap)
            ax.set(xlabel=names[0], ylabel=names[1])
            scale.bar(ax, wrapped(name))
    if is_failed.any():
        corner = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        panels[0].legend(frameon=False, handletextpad=0, **corner)
    if len(panels) < len(table):
        panels[0].figure.suptitle(f"{len(panels)} of {len(table)} columns", fontsize="medium")
    return panels[0].figure


def _real_columns(columns: Mapping[str, ArrayLike]) -> dict[str, Array]:
    table = {}
    for name, values in columns.items():
        try:
            numbers = np.array(values, dtype=complex).ravel()
        except (TypeError, ValueError):
            raise InputError(f"the column {name!r} must hold one number in each row") from None
        if np.nan_to_num(numbers.imag).any():
            table[f"Re {name}"] = numbers.real
            table[f"Im {name}"] = numbers.imag
        else:
            table[name] = numbers.real
    return table


def _places(parameters: Mapping[str, ArrayLike], count: int) -> list[Array]:
    places = [finite_array(name, values).ravel() for name, values in parameters.items()]
    if len(places) == 2 and len(places[0]) * len(places[1]) == count:
        return [x.ravel() for x in np.meshgrid(*places, indexing="ij")]
    return places


def _panels(count: int) -> Array:
    rows = math.ceil(count / MOST_ACROSS)
    width, height = (3.8, 2.8) if count == 1 else (2.5, 2.0)
    panels = panel_grid(rows, math.ceil(count / rows), width, height, 1.8).ravel()
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]


def _against_one(ax: Axes, x: Array, values: Array, is_failed: Array, is_log: bool) -> None:
    line = curve(ax, x, values)
    if is_log:
        ax.set_yscale("log")
    if is_failed.any():
        line.set_marker("o")  # a point between two failures has no line
        ax.plot(
            x[is_failed], np.zeros(is_failed.sum()), transform=ax.get_xaxis_transform(), **FAILED
        )


def _over_two(ax: Axes, places: list[Array], values: Array, is_failed: Array) -> list[Array]:
    """Scale the axes and mark the failures; give the borders of the tiles, and their values."""
    borders = []
    indices = []
    for x, set_scale in zip(places, (ax.set_xscale, ax.set_yscale), strict=True):
        distinct, index = np.unique(x, return_inverse=True)
        indices.append(index)
        if spans_decades(distinct) and distinct[0] > 0:
            set_scale("log")
            borders.append(np.exp(_borders(np.log(distinct))))
        else:
            borders.append(_borders(distinct))
    tiles = np.full((len(borders[1]) - 1, len(borders[0]) - 1), np.nan)
    tiles[indices[1], indices[0]] = values
    if is_failed.any():
        ax.plot(places[0][is_failed], places[1][is_failed], **FAILED)
    return [*borders, tiles]


def _borders(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + (abs(centres[0]) or 1) * np.array([-0.5, 0.5])
    extended = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (extended[1:] + extended[:-1]) / 2


def convergence(
    summary: Mapping[str, Any], *, against: str = "widths", axes: Panels = None
) -> Figure:
    """The errors of each model in a convergence study.

    Args:
        summary: the result of `converge`.
        against: "widths", "seconds" or "unknowns".
        axes: one for the energies, and one each for the density and the entropy production if
            they have a rate.

    >>> import fpsusy as fp
    >>> summary = fp.converge(fp.Diffusion(fp.box(0, 1), 2), modes=2)
    >>> figure = fp.plot.convergence(summary, against="unknowns")
    """
    if against not in ABSCISSAE:
        raise unknown("axis", against, ABSCISSAE)
    series = summary["series"]
    kinds = [k for k in ERRORS if not k or any(s[k + "rate"] is not None for s in series.values())]
    given = axes
    if axes is None:
        given = new_figure(0.5 + 3.2 * len(kinds), 3.7, "constrained").subplots(1, len(kinds))
    panels = given_axes(given, len(kinds))
    for ax, kind in zip(panels, kinds, strict=True):
        _errors(ax, series, kind, against)
        set_title(ax, ERRORS[kind])
        tidy(ax, ABSCISSAE[against], "" if kind else "relative error")
    legend = {"handles": panels[0].lines[:], "ncols": 5 if len(kinds) > 1 else 3, "frameon": False}
    has_layout = panels[0].figure.get_constrained_layout()
    panels[0].figure.legend(loc="outside lower center" if has_layout else "upper center", **legend)
    return panels[0].figure


def _errors(ax: Axes, series: Mapping[str, Any], kind: str, against: str) -> None:
    rates = {}
    for (name, entry), colour, marker in zip(series.items(), LINES, "s^oDvP", strict=False):
        errors = np.maximum(np.array(entry[kind + "errors"], float), ROUND_OFF)
        style = {"color": colour, "markersize": 4, "label": SERIES.get(name, name)}
        (line,) = ax.loglog(entry[against], errors, marker + "-", **style)
        if against == "widths" and entry[kind + "rate"] is not None:
            rates[line] = f"{entry[kind + 'rate']:.1f}"
    if rates:
        fonts = {"fontsize": "small", "title_fontsize": "small", "handlelength": 1.2}
        place = {"loc": "center left", "bbox_to_anchor": (0.98, 0.5), "frameon": False}
        ax.legend(list(rates), list(rates.values()), title="rate", **fonts, **place)
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
