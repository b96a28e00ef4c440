"""A density over time: as snapshots, or as a film."""

import os

import numpy as np
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from PIL import Image

from ..errors import positive_number
from ..linalg.arrays import Array
from .choose import per_volume, view_of
from .colours import Colours
from .fields import SINGLE
from .frame import Framing, Limits
from .kinds import Evolution, expect
from .plane import PlaneName
from .slices import SMALL
from .style import Panels, authored, number, set_title
from .views import View

MOST_SNAPSHOTS = 8  # panels, unless the user gives the axes
ALIKE = 2  # snapshots whose peaks are within this factor can all be seen on one scale
MOST_FRAMES = 1000  # of an animation
FILM_PIXELS = 350  # about as many as a frame has
BRIGHT_FRAMES = 0.8  # the share of frames whose peaks fit the scale of a film


def snapshots(
    evolution: Evolution,
    *,
    plane: PlaneName = None,
    limits: Limits = None,
    label: str = "$p_t$",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Panels = None,
) -> Figure:
    """The density at some of the times: on one scale, or each on its own if the peaks differ much.

    Args:
        evolution: the result of `evolve` or `periodic_state`.
        axes: one for each snapshot that is wanted. By default up to eight are drawn.
        plane, limits, label, cmap, vmin, vmax: see `help(fp.plot)`. One frame holds all the times.

    >>> import fpsusy as fp
    >>> figure = fp.plot.snapshots(fp.Diffusion(fp.box(0, 1), order=3).evolve("1 + x", [0.1, 1]))
    """
    expect(evolution, Evolution, "evolve(start, times)")
    colours = Colours(cmap, vmin, vmax)
    chosen = _some_times(evolution, MOST_SNAPSHOTS if axes is None else np.size(axes))
    view = _view(evolution, plane, limits, SMALL)
    panels = view.wrapped_panels(axes, len(chosen), 3 if len(chosen) <= 6 else 4, 2.1)
    densities = [view.sample(per_volume(evolution.densities[n])).real for n in chosen]
    peaks = [np.nanmax(density) for density in densities]
    scales = [colours.scale(density, "positive") for density in densities]
    if max(peaks) < ALIKE * min(peaks):
        scales = [colours.scale(np.array(densities), "positive")] * len(chosen)
    for ax, n, density, scale in zip(panels, chosen, densities, scales, strict=True):
        view.scalar(ax, density, scale)
        view.key(ax, scale, authored(label))
        set_title(ax, f"$t$ = {number(evolution.times[n], 4)}", "right")
    return panels[0].figure


def animation(
    evolution: Evolution,
    path: str | os.PathLike[str],
    *,
    plane: PlaneName = None,
    fps: float = 8,
    limits: Limits = None,
    label: str = "$p_t$",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Write a GIF with a frame for each time, on one colour scale; return the last frame.

    Args:
        evolution: the result of `evolve` or `periodic_state`.
        path: the file to write.
        fps: frames in a second.
        plane, limits, label, cmap, vmin, vmax: see `help(fp.plot)`.

    >>> import tempfile
    >>> import fpsusy as fp
    >>> evolution = fp.Diffusion(fp.box(0, 1), order=3).evolve("1 + x", [0.1, 1])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     figure = fp.plot.animation(evolution, f"{folder}/spreading.gif")
    """
    expect(evolution, Evolution, "evolve(start, times)")
    duration = 1000 / positive_number("fps", fps)
    chosen = _some_times(evolution, MOST_FRAMES)
    view = _view(evolution, plane, limits, FILM_PIXELS)
    densities = [view.sample(per_volume(evolution.densities[n])).real for n in chosen]
    peaks = np.array([np.nanmax(density) for density in densities])
    # The first peak of a point start would leave all later frames dark.
    top = np.quantile(peaks, BRIGHT_FRAMES) if vmax is None else vmax
    scale = Colours(cmap, vmin, top).scale(np.append(peaks, 0), "positive")
    (ax,) = view.panels(None, 1, 1, SINGLE)
    images = list[Image.Image]()
    for n, density in zip(chosen, densities, strict=True):
        for artist in [*ax.images, *ax.collections, *ax.lines, *ax.texts]:
            artist.remove()
        view.scalar(ax, density, scale)
        set_title(ax, f"$t$ = {number(evolution.times[n])}", "right")
        if not images or not view.has_colours:
            view.key(ax, scale, authored(label))
        ax.figure.canvas.draw()
        images.append(Image.fromarray(np.array(ax.figure.canvas.buffer_rgba())).convert("RGB"))
    partial = f"{os.fspath(path)}.part"
    images[0].save(
        partial, "GIF", save_all=True, append_images=images[1:], duration=duration, loop=0
    )
    os.replace(partial, path)
    return ax.figure


def _some_times(evolution: Evolution, most: int) -> Array:
    """Their numbers, in rising time and evenly among all."""
    order = np.argsort(evolution.times)
    count = np.clip(most, 1, len(order))
    if "period" in dir(evolution):  # the last time is then next to the first
        return order[np.arange(count) * len(order) // count]
    steps = np.linspace(0, len(order) - 1, count)
    return order[np.unique(steps.round().astype(int))]


def _view(evolution: Evolution, plane: PlaneName, limits: Limits, pixels: int) -> View:
    chosen = _some_times(evolution, MOST_SNAPSHOTS)
    # A point start is no density, and the ripples that stand for it would widen the frame.
    later = [n for n in chosen if evolution.times[n] > 0] or list(chosen)
    densities = [evolution.densities[n].real for n in later]
    return view_of(densities[0], plane, Framing(limits, densities), pixels=pixels)
