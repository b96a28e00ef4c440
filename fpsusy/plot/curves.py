"""Figures of numbers: spectra, curves in time, and convergence."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ..core.evolve import Evolution
from ..core.factor import Singular
from ..core.modes import Modes
from ..errors import unknown
from ..linalg.arrays import Array
from .style import INK, LINES, expect, literal, new_figure, one_axes, tidy

WIDE = 300  # numbers that span more than this factor get a logarithmic axis
SERIES = {
    "lattice": "lattice",
    "mesh_jump": "jump model",
    "order1": "order 1",
    "order2": "order 2",
    "order3": "order 3",
}


def spectrum(found: Modes, *, ax: Any = None) -> Any:
    """The energies in the complex plane, with the multiplicity of those that coincide."""
    expect(found, Modes, "modes(k)")
    ax, E = one_axes(ax), found.energies
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    ax.scatter(
        E.real,
        E.imag,
        s=36 if len(E) < 60 else 12,
        c=[LINES[1]] + [LINES[0]] * (len(E) - 1),
        edgecolors="white",
        linewidths=0.5,
    )
    together = np.abs(E[:, None] - E) <= 1e-3 * np.abs(E)
    for n in np.flatnonzero(
        (together.sum(axis=0) > 1) & (together.argmax(axis=0) == np.arange(len(E)))
    )[:30]:
        ax.annotate(
            f"×{together[:, n].sum()}",
            (E[n].real, E[n].imag),
            (0, 6),
            textcoords="offset points",
            size=8,
            ha="center",
            color=INK,
        )
    if len(E) > 2 and E.real.max() > WIDE * E[1].real:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(E[1].real)), linscale=1.5)
        ax.xaxis.get_major_locator().set_params(numticks=7)
        ax.set_xlim(-0.3 * ax.xaxis.get_transform().linthresh, 3 * E.real.max())
    if not E.imag.any():
        ax.set(ylim=(-1, 1), yticks=[0])
    ax.margins(0.07, 0.12)
    return tidy(ax, "Re $E$", "Im $E$")


def singular_values(*found: Singular, ax: Any = None) -> Any:
    """The singular values of one or more results of `svd`, against their number."""
    ax = one_axes(ax)
    for svd in found:
        expect(svd, Singular, "svd(which, k)")
        is_I = svd._factor.which == "I"
        ax.plot(
            svd.values,
            "s" if is_I else "o",
            color=LINES[is_I],
            markerfacecolor="none" if is_I else None,
            label="$I$" if is_I else "$J$",
        )
    values = np.concatenate([svd.values for svd in found] or [np.zeros(1)])
    if values.max() > WIDE * (least := values[values > 0].min(initial=np.inf)):
        ax.set_yscale("symlog", linthresh=least)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right")
    return tidy(ax, "$n$", "singular value")


def _curve(ax: Any, x: Any, y: Any, colour: str = LINES[0]) -> Any:
    order = np.argsort(x := np.atleast_1d(x))
    if x.min() > 0 and x.max() > WIDE * x.min():
        ax.set_xscale("log")
    return ax.plot(
        x[order],
        np.real(np.atleast_1d(y))[order],
        "o-" if len(x) < 16 else "-",
        color=colour,
        markersize=4,
    )[0]


def relaxation(evolution: Evolution, observables: Any, *, ax: Any = None) -> Any:
    """The means over time of one observable, or of a mapping from names to observables."""
    expect(evolution, Evolution, "evolve(start, times)")
    if not isinstance(observables, Mapping):
        observables = {observables if isinstance(observables, str) else "f": observables}
    ax = one_axes(ax)
    lines = [
        _curve(ax, evolution.times, evolution.mean(f), colour)
        for f, colour in zip(observables.values(), cycle(LINES))
    ]
    # A legend would drop a label that starts with an underscore, but for the space.
    ax.legend(lines, [f" {literal(name)}" for name in observables], frameon=False)
    return tidy(ax, "time $t$", "mean")


def correlation(times: Array, values: Array, *, ax: Any = None) -> Any:
    """The values of `correlation` against their times."""
    _curve(ax := one_axes(ax), times, values)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    return tidy(ax, "time $t$", r"$\langle f(t)\,g(0)\rangle - \langle f\rangle\langle g\rangle$")


def survival(times: Array, values: Array, *, ax: Any = None) -> Any:
    """The values of a passage's `survival` against their times."""
    _curve(ax := one_axes(ax), times, values)
    ax.set_ylim(0, 1.04)
    return tidy(ax, "time $t$", "survival probability")


def scgf(s: Array, values: Array, *, ax: Any = None) -> Any:
    """The values of a current's `scgf` against s."""
    _curve(ax := one_axes(ax), s, values)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    return tidy(ax, "$s$", r"$\lim\,\ln\langle e^{sX_t}\rangle\,/\,t$")


def convergence(summary: Mapping[str, Any], *, against: str = "widths") -> Any:
    """The errors in a summary of `converge`, against "widths", "seconds" or "unknowns"."""
    names = {"widths": "cell width", "seconds": "seconds", "unknowns": "unknowns"}
    if against not in names:
        raise unknown("axis", against, names)
    kinds = {"": "slow energies", "density_": "steady density", "entropy_": "entropy production"}
    series = summary["series"]
    kinds = {
        k: title
        for k, title in kinds.items()
        if not k or any(s[k + "rate"] is not None for s in series.values())
    }
    figure = new_figure(0.5 + 3.2 * len(kinds), 3.7)
    for ax, (kind, title) in zip(
        figure.subplots(1, len(kinds), squeeze=False)[0], kinds.items(), strict=True
    ):
        for (name, entry), colour, marker in zip(series.items(), LINES, "s^oDv", strict=False):
            x, errors = np.array(entry[against]), np.array(entry[kind + "errors"], float)
            ax.loglog(
                x,
                np.maximum(errors, 1e-16),
                marker + "-",
                color=colour,
                markersize=4,
                label=SERIES[name],
            )
            if against == "widths" and (rate := entry[kind + "rate"]) is not None:
                ax.lines[-1].set_gid(f"{rate:.1f}")
        if slopes := [line for line in ax.lines if line.get_gid()]:
            ax.legend(
                slopes,
                [line.get_gid() for line in slopes],
                title="rate",
                frameon=False,
                fontsize="small",
                title_fontsize="small",
                handlelength=1.2,
                loc="center left",
                bbox_to_anchor=(0.98, 0.5),
            )
        ax.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(ax.get_xlim())) < 2 else (1,))
        )
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_title(title, fontsize="medium")
        tidy(ax, names[against], "relative error" * (not kind))
    figure.legend(
        handles=figure.axes[0].lines[:],
        loc="outside lower center",
        ncols=5 if len(kinds) > 1 else 3,
        frameon=False,
    )
    return figure
