"""Figures of numbers: spectra, and curves in time."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..errors import InputError
from ..linalg.arrays import Array, finite_array
from .kinds import Evolution, Modes, Singular, expect
from .style import FAINT, INK, LINES, OwnFigure, authored, one_axes, tidy

WIDE = 100  # numbers that span more than this factor get a logarithmic axis ...
CROWDED = 0.1  # ... if half of them lie in this share of a linear one
COINCIDENT = 1e-3  # energies that are relatively this close look like one dot
MOST_MULTIPLICITIES = 30  # that are written beside their dots
MOST_MARKED = 15  # a curve with more points is drawn as a plain line
MOST_INSIDE = 4  # lines of a legend in an author's axes, which may have no room beside them
DEEPEST = 1e-12  # of a curve's largest value: the foot of its logarithmic axis


def spectrum(found: Modes, *, ax: Axes | None = None) -> Figure:
    """The energies in the complex plane, with the multiplicity of those that coincide.

    Args:
        found: the result of `modes`. A steady state's zero has a colour of its own.
        ax: the axes to draw into.

    >>> import fpsusy as fp
    >>> figure = fp.plot.spectrum(fp.JumpProcess.from_edges("abc", "bca", [1, 1, 1]).modes(3))
    """
    expect(found, Modes, "modes(k)")
    ax = one_axes(ax)
    E = found.energies
    _zero_line(ax)
    colours = np.where(E == 0, LINES[1], LINES[0])
    size = 36 if len(E) < 60 else 12
    ax.scatter(E.real, E.imag, s=size, c=colours, edgecolors="white", linewidths=0.5)
    together = np.abs(E[:, None] - E) <= COINCIDENT * np.abs(E)
    counts = together.sum(axis=0)
    is_first = together.argmax(axis=0) == np.arange(len(E))
    style = {"textcoords": "offset points", "size": 8, "ha": "center", "color": INK}
    for n in np.flatnonzero(is_first & (counts > 1))[:MOST_MULTIPLICITIES]:
        ax.annotate(f"×{counts[n]}", (E[n].real, E[n].imag), (0, 6), **style)
    ax.update_datalim([(0, 0)])  # so that the gap of an open system shows
    ax.margins(0.07, 0.12)
    rates = np.abs(E.real[E.real != 0])
    if len(rates) and rates.max() > WIDE * rates.min():
        _logarithmic(ax, "x", E.real)
    if not E.imag.any():
        ax.set(ylim=(-1, 1), yticks=[0])
    return tidy(ax, "decay rate, Re $E$", "frequency, Im $E$")


def singular_values(*found: Singular, ax: Axes | None = None) -> Figure:
    """The singular values against their number.

    Args:
        found: one or more results of `svd`.
        ax: the axes to draw into.

    >>> import fpsusy as fp
    >>> chain = fp.JumpProcess.from_edges("abc", "bca", [1, 2, 4])
    >>> figure = fp.plot.singular_values(chain.svd("I"), chain.svd("J"))
    """
    if not found:
        raise InputError("this figure needs at least one result of svd(which, k)")
    ax = one_axes(ax)
    for svd in found:
        expect(svd, Singular, "svd(which, k)")
        if svd.which == "I":
            ax.plot(svd.values, "s", color=LINES[1], markerfacecolor="none", label="$I$")
        else:
            ax.plot(svd.values, "o", color=LINES[0], label="$J$")
    values = np.concatenate([svd.values for svd in found])
    if values.max() > WIDE * values[values > 0].min(initial=np.inf):
        _logarithmic(ax, "y", values)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right")
    return tidy(ax, "$n$", "singular value")


def spans_decades(values: Array) -> bool:
    """Whether a linear axis would crowd them into its start. Even steps are never crowded."""
    positive = values[np.isfinite(values) & (values > 0)]
    if len(positive) < 2 or (values < 0).any():
        return False
    largest = positive.max()
    typical = np.quantile(positive, 0.5, method="lower")
    return bool(largest > WIDE * positive.min() and typical <= CROWDED * largest)


def _logarithmic(ax: Axes, name: str, values: Array) -> None:
    """Make the axis "x" or "y" logarithmic, with a linear part if it must hold zero."""
    set_scale = ax.set_xscale if name == "x" else ax.set_yscale
    if values.min() > 0:
        set_scale("log")
        return
    sizes = np.abs(values[values != 0])
    linear = 10 ** np.floor(np.log10(sizes.min()))
    decades = np.log10(sizes.max() / linear)
    set_scale("symlog", linthresh=linear, linscale=max(1, decades / 6))
    getattr(ax, f"{name}axis").get_major_locator().set_params(numticks=7)
    low = 3 * values.min() if values.min() < 0 else -0.3 * linear
    ax.set(**{f"{name}lim": (low, max(values.max() * 10 ** (decades / 20), linear))})


def curve(
    ax: Axes, x: ArrayLike, y: ArrayLike, colour: str = LINES[0], dashes: str = "-"
) -> Line2D:
    """Values y against rising x, on a logarithmic axis if x spans decades."""
    places = finite_array("the places of a curve", x).ravel()
    values = np.real(np.ravel(y))
    if len(values) != len(places) or not len(places):
        raise InputError(
            f"a curve needs a value at each of {len(places)} places, not {len(values)}"
        )
    order = np.argsort(places)
    marker = "o" if len(places) <= MOST_MARKED else ""
    (line,) = ax.plot(places[order], values[order], marker + dashes, color=colour, markersize=4)
    if spans_decades(places):
        _logarithmic(ax, "x", places)
    return line


def named_curves(ax: Axes, x: ArrayLike, columns: Sequence[tuple[str, ArrayLike]]) -> None:
    """Curves with a legend. Their names are drawn as they are."""
    styles = cycle(product(["-", "--", ":"], LINES))
    lines = [
        curve(ax, x, values, colour, dashes)
        for (_, values), (dashes, colour) in zip(columns, styles, strict=False)
    ]
    # A legend would drop a label that starts with an underscore, but for the space.
    names = [f" {name}".replace("\n", "\n ") for name, _ in columns]
    place = {}
    most_inside = 1 if isinstance(ax.figure, OwnFigure) else MOST_INSIDE
    if sum(len(name.splitlines()) for name in names) > most_inside:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    ax.legend(lines, names, frameon=False, **place)


def means_over_time(
    times: ArrayLike, means: Sequence[tuple[str, ArrayLike]], ax: Axes | None
) -> Figure:
    ax = one_axes(ax)
    named_curves(ax, times, means)
    return tidy(ax, "time $t$", "mean")


def relaxation(evolution: Evolution, observables: object, *, ax: Axes | None = None) -> Figure:
    """The means of observables over time.

    Args:
        evolution: the result of `evolve` or `periodic_state`.
        observables: one, or a mapping from names to them. A name may hold mathematics.
        ax: the axes to draw into.

    >>> import fpsusy as fp
    >>> evolution = fp.Diffusion(fp.box(0, 1), order=3).evolve("1 + x", [0.1, 0.2, 1])
    >>> figure = fp.plot.relaxation(evolution, {"$x^2$": "x^2"})
    """
    expect(evolution, Evolution, "evolve(start, times)")
    if not isinstance(observables, Mapping):
        observables = {observables if isinstance(observables, str) else "f": observables}
    means = [(authored(name), evolution.mean(f)) for name, f in observables.items()]
    return means_over_time(evolution.times, means, ax)


def correlation(times: ArrayLike, values: ArrayLike, *, ax: Axes | None = None) -> Figure:
    """The `values` of `correlation`, (n,), against their `times`, (n,), in the axes `ax`.

    >>> import fpsusy as fp
    >>> figure = fp.plot.correlation([0, 1, 2], [1, 0.4, 0.1])
    """
    ax = one_axes(ax)
    curve(ax, times, values)
    _zero_line(ax)
    return tidy(ax, "time $t$", r"$\langle f(t)\,g(0)\rangle - \langle f\rangle\langle g\rangle$")


def survival(
    times: ArrayLike, values: ArrayLike, *, log: bool = False, ax: Axes | None = None
) -> Figure:
    """The `values` of a passage's `survival`, (n,), against their `times`, (n,), in the axes `ax`.

    With `log` the values have a logarithmic axis.

    >>> import fpsusy as fp
    >>> figure = fp.plot.survival([0, 1, 2], [1, 0.4, 0.1], log=True)
    """
    ax = _positive_curve(ax, times, values, log)
    if not log:
        ax.set_ylim(0, 1.04)
    return tidy(ax, "time $t$", "survival probability")


def arrivals(
    times: ArrayLike, values: ArrayLike, *, log: bool = False, ax: Axes | None = None
) -> Figure:
    """The `values` of a passage's `arrivals`, (n,), against their `times`, (n,), in the axes `ax`.

    With `log` the values have a logarithmic axis.

    >>> import fpsusy as fp
    >>> figure = fp.plot.arrivals([0, 1, 2], [0, 0.4, 0.1])
    """
    ax = _positive_curve(ax, times, values, log)
    if not log:
        ax.set_ylim(bottom=0)
    return tidy(ax, "time $t$", "density of arrival times")


def scgf(s: ArrayLike, values: ArrayLike, *, ax: Axes | None = None) -> Figure:
    """The `values` of a current's `scgf`, (n,), against `s`, (n,), in the axes `ax`.

    >>> import fpsusy as fp
    >>> figure = fp.plot.scgf([-1, 0, 1], [0, 0, 2])
    """
    ax = one_axes(ax)
    curve(ax, s, values)
    _zero_line(ax)
    return tidy(ax, "$s$", r"$\lim\,\ln\langle e^{sX_t}\rangle\,/\,t$")


def _positive_curve(ax: Axes | None, times: ArrayLike, values: ArrayLike, log: bool) -> Axes:
    ax = one_axes(ax)
    heights = np.real(np.ravel(values)).astype(float)
    if log:
        heights[heights <= DEEPEST * heights.max(initial=0)] = np.nan
        ax.set_yscale("log")
    curve(ax, times, heights).set_clip_on(log)  # or a dot at zero would be cut in half
    return ax


def _zero_line(ax: Axes) -> None:
    ax.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
