"""Figures of one field, and of a first passage, on a domain or a chain."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from ..errors import InputError
from ..fem.field import MeshField
from ..jump.field import ChainField
from .choose import is_vector, per_volume, view_of
from .colours import DEEPEST, Colours
from .frame import Framing, Limits
from .graph import Network, network
from .kinds import AnyField, Passage, Process, Steady, expect, steady_state
from .plane import PlaneName
from .style import Panels, authored
from .views import View

SINGLE = 3.2  # inches across a square panel that stands alone
CERTAIN = 1 - 1e-9  # a probability that is 1 but for round-off


def steady(
    state: Steady | Process,
    *,
    plane: PlaneName = None,
    log: bool = False,
    limits: Limits = None,
    label: str | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The steady density with the streamlines of its current; for a chain, the network.

    Args:
        state: a steady state, or a process.
        log: whether the scale is logarithmic, over up to twelve decades.
        plane, limits, label, cmap, vmin, vmax, ax: see `help(fp.plot)`.

    >>> import fpsusy as fp
    >>> process = fp.Diffusion(fp.box([-1, -1], [1, 1], cells=3), ["-x - y", "x - y"], order=3)
    >>> figure = fp.plot.steady(process, cmap="magma", label=r"$\\rho(x, y)$")
    """
    found = steady_state(state)
    colours = Colours(cmap, vmin, vmax)
    density = per_volume(found.density)
    view = view_of(found.current, plane, _framing(density, limits, log, colours), density)
    if isinstance(view, Network):
        label = "probability $p^*$" if label is None else label
        return network(found, log=log or None, label=label, cmap=cmap, vmin=vmin, vmax=vmax, ax=ax)
    (ax,) = view.panels(ax, 1, 1, SINGLE)
    label = "density $p^*$" if label is None else authored(label)
    _paint(view, ax, density, label, colours, "log" if log else "positive")
    view.flow(ax, found.current)
    return ax.figure


def field(
    shown: AnyField,
    *,
    plane: PlaneName = None,
    log: bool = False,
    limits: Limits = None,
    label: str = "",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Any real field: a scalar in colour, or a vector's length in colour with arrows.

    Args:
        shown: a field on a mesh or a chain.
        log: whether the scale is logarithmic.
        plane, limits, label, cmap, vmin, vmax, ax: see `help(fp.plot)`.

    >>> import fpsusy as fp
    >>> state = fp.Diffusion(fp.box(-1, 1), potential="x^2", order=3).steady()
    >>> figure = fp.plot.field(state.density, limits=(0, 1), label="$p(x)$")
    """
    if not isinstance(shown, MeshField | ChainField):
        raise InputError(
            f"this figure needs a field, such as steady().density, not a {type(shown).__name__}"
        )
    if np.iscomplexobj(shown.values):
        raise InputError("this field is complex; draw its .real, its .imag or its abs()")
    colours = Colours(cmap, vmin, vmax)
    view = view_of(shown, plane, _framing(shown, limits, log, colours))
    (ax,) = view.panels(ax, 1, 1, SINGLE)
    kind = "log" if log else "auto"
    if is_vector(shown):
        view.vector(ax, view.sample(shown), authored(label), colours, kind)
    else:
        _paint(view, ax, shown, authored(label), colours, kind)
    return ax.figure


def passage(
    found: Passage,
    *,
    plane: PlaneName = None,
    limits: Limits = None,
    label: str = "mean time",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Panels = None,
) -> Figure:
    """The mean time by the starting place, and the probability of the target unless that is 1.

    Args:
        found: the result of `passage`. Where the mean time is infinite, it is grey.
        label, vmin, vmax: for the mean time.
        axes: one for the mean time, and a second if there is a probability to show.
        plane, limits, cmap: see `help(fp.plot)`. By default the whole domain is shown.

    >>> import fpsusy as fp
    >>> figure = fp.plot.passage(fp.Diffusion(fp.box(0, 1), order=3).passage("xmax", "xmin"))
    """
    expect(found, Passage, "passage(target)")
    view = view_of(found.mean_time, plane, Framing(limits))
    is_certain = found.probability.values.min() >= CERTAIN
    panels = view.panels(axes, 1, 1 if is_certain else 2, 2.8)
    times = view.sample(found.mean_time)
    view.paint(panels[0], times, authored(label), Colours(cmap, vmin, vmax), "positive")
    if not is_certain:
        chances = view.sample(found.probability)
        view.paint(panels[1], chances, "probability of the target", Colours(cmap), "positive")
    return panels[0].figure


def _framing(shown: AnyField, limits: Limits, log: bool, colours: Colours) -> Framing:
    if not log:
        return Framing(limits, [shown])
    if colours.vmin is None:
        return Framing(limits, [shown], DEEPEST)
    return Framing(limits, [shown], 0, max(colours.vmin, 0))


def _foot(shown: AnyField, colours: Colours) -> float:
    """Of a logarithmic scale."""
    if colours.vmin is not None and colours.vmin > 0:
        return colours.vmin
    return DEEPEST * (np.nan_to_num(np.abs(shown.values), posinf=0).max() or 1.0)


def _paint(view: View, ax: Axes, shown: AnyField, label: str, colours: Colours, kind: str) -> None:
    if kind == "log":
        values = view.sample_deeply(shown, _foot(shown, colours))
    else:
        values = view.sample(shown)
    view.paint(ax, values, label, colours, kind)
