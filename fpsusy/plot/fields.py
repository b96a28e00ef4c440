"""Figures of fields, on a domain or a chain."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.evolve import Evolution
from ..core.field import Field
from ..core.modes import Modes
from ..core.passage import Passage
from ..core.process import Process
from ..core.splits import Helmholtz
from ..core.steady import Steady
from ..diffusion.helmholtz import DiffusionHelmholtz
from ..diffusion.process import Diffusion
from ..errors import InputError, positive_number, whole_number
from ..fem.field import MeshField
from .graph import Network, network
from .sites import Sites, SitesOnLine
from .style import Scale, expect, literal, number
from .views import INVISIBLE, PIECES, Line, Slice, View

SMALL = 7000  # pieces of a slice in a panel of a gallery
MOST_ROWS = 4
MOST_SNAPSHOTS = 8


def _view(visible: Any, plane: Any, density: Any = None, pieces: int = PIECES) -> View:
    """A view in which this field can be seen; or, if it vanishes, the density."""
    if density is not None and not visible.values.any():
        visible = density
    if isinstance(visible, MeshField):
        return Line(visible) if visible.mesh.dim == 1 else Slice(visible, plane, pieces)
    if (positions := visible._states.positions) is not None:
        return SitesOnLine(visible) if positions.shape[1] == 1 else Sites(visible, plane)
    scalar = visible if density is None else density
    weights = (
        np.bincount(visible._states.links.ravel(), np.repeat(np.abs(scalar.values), 2))
        if scalar._on_links
        else scalar.values
    )
    return Network(visible, weights)


def _per_volume(density: Any) -> Any:
    """A jump model's probabilities, as a density that compares with the diffusion's."""
    volumes = getattr(getattr(density, "_states", None), "volumes", None)
    return density if volumes is None else density / volumes


def _single(view: View, ax: Any) -> Any:
    ax = view.panels(1, 1, 3.2)[0, 0] if ax is None else ax
    ax.set_title(view.title, loc="left", fontsize="medium")
    return ax


def _draw(view: View, ax: Any, shown: Any, label: str, kind: str = "auto") -> None:
    if getattr(shown, "_is_vector", False) or getattr(shown, "_on_links", False):
        view.vector(ax, shown, label)
    else:
        view.paint(ax, view.sample(shown), label, kind)


def steady(state: Steady | Process, *, plane: Any = None, log: bool = False, ax: Any = None) -> Any:
    """The steady density with the streamlines of its current; for a chain, the network."""
    state = state.steady() if isinstance(state, Process) else state
    expect(state, Steady, "steady()")
    view = _view(state.current, plane, state.density)
    if isinstance(view, Network):
        return network(state, ax=ax)
    ax = _single(view, ax)
    view.paint(
        ax, view.sample(_per_volume(state.density)), "density $p^*$", "log" if log else "positive"
    )
    view.flow(ax, state.current)
    return ax.figure


def field(shown: Field, *, plane: Any = None, label: str = "", ax: Any = None) -> Any:
    """Any real field: a scalar in colour, or a vector's length in colour with arrows."""
    expect(shown, Field, "an analysis, such as steady().density")
    if np.iscomplexobj(shown.values):
        raise InputError("this field is complex; draw its .real, its .imag or its abs()")
    view = _view(shown, plane)
    _draw(view, ax := _single(view, ax), shown, literal(label))
    return ax.figure


def modes(found: Modes, which: Sequence[int] | None = None, *, plane: Any = None) -> Any:
    """A row for each mode, with r_n, l_n and j_n; for a complex one, two: modulus and phase.

    `which` lists their numbers. By default they are the first few, one of each conjugate pair.
    With no `plane`, each row has the one that shows its mode best.
    """
    expect(found, Modes, "modes(k)")
    E = found.energies
    default = [n for n in range(1, len(E)) if E[n].imag >= 0] or [0]
    default = default[: np.searchsorted(np.cumsum(1 + (E[default].imag > 0)), MOST_ROWS, "right")]
    chosen = [
        whole_number("a mode's number", n, 0, len(E) - 1)
        for n in (default if which is None else np.atleast_1d(which))
    ]
    views = [_view(found.right[n], plane, pieces=SMALL) for n in chosen]
    axes = max(views, key=lambda view: view.aspect).panels(
        len(chosen) + int(np.count_nonzero(E[chosen].imag)), 3, 1.8
    )
    rows = iter(axes)
    for view, n in zip(views, chosen, strict=True):
        first, second = next(rows), next(rows) if E[n].imag else None
        for i, mode in enumerate((_per_volume(found.right[n]), found.left[n])):
            name, values = f"{'rl'[i]}_{{{n}}}", view.sample(mode)
            if second is None:
                view.paint(first[i], values, f"${name}$", "signed" if n else "positive")
                continue
            view.paint(first[i], sizes := np.abs(values), f"$|{name}|$", "positive")
            view.paint(
                second[i],
                np.where(sizes > INVISIBLE**2 * sizes.max(), np.angle(values), np.nan),
                f"arg ${name}$",
                "phase",
            )
        view.vector(first[2], found.currents[n].real, "Re " * (second is not None) + f"$j_{{{n}}}$")
        if second is not None:
            view.vector(second[2], found.currents[n].imag, f"Im $j_{{{n}}}$")
        first[0].set_title(
            f"$E_{{{n}}}$ = {number(E[n], 4)}" + f",  {view.title}" * bool(view.title),
            loc="left",
            fontsize="medium",
        )
    return axes[0, 0].figure


def potentials(process: Process, *, plane: Any = None) -> Any:
    """The vector potential A, the magnetic field B and the scalar potential V, side by side.

    In 3D the colour of B is its component across the plane. A chain has A and V.
    """
    expect(process, Process, "Diffusion(...) or JumpProcess(...)")
    source: Any = process
    A, state = source.vector_potential, process.steady()
    view = _view(state.current, plane, state.density, SMALL)
    has_B = isinstance(process, Diffusion) and isinstance(view, Slice)
    axes = view.panels(1, 2 + has_B)
    view.vector(axes[0, 0], A, "$A$")
    view.paint(axes[0, -1], view.sample(source.scalar_potential), "$V$")
    if isinstance(view, Slice) and has_B:
        B = source.magnetic_field
        across = view.components(B) @ view.plane.normal if B._is_vector else view.sample(B)
        view.scalar(
            axes[0, 1],
            across,
            scale := Scale.of(np.append(across, np.abs(B._samples).max()), "signed"),
        )
        scale.bar(axes[0, 1], r"$B_\perp$" if B._is_vector else "$B$")
        axes[0, 1].set_title("$B$ = 0" * (not B.values.any()), fontsize="medium")
        if B._is_vector:
            view.arrows(axes[0, 1], B, np.abs(B._samples).max())
    return axes[0, 0].figure


def helmholtz(split: Helmholtz, *, plane: Any = None) -> Any:
    """A real vector field and the parts of its split, side by side on one scale."""
    expect(split, Helmholtz, "helmholtz(v)")
    names = (
        ("gradient", "curl", "harmonic")
        if isinstance(split, DiffusionHelmholtz)
        else ("gradient", "solenoidal")
    )
    parts = {"field": (split.gradient + split.solenoidal).real} | {
        name: getattr(split, name).real for name in names
    }
    view = _view(parts["field"], plane, pieces=SMALL)
    axes, lengths = (
        view.panels(1, len(parts), 1.9, 0.3),
        [view.sample(part) for part in parts.values()],
    )
    scale = Scale.of(np.concatenate(lengths), "positive" if view.has_colours else "signed")
    for ax, (name, part) in zip(axes.flat, parts.items(), strict=True):
        view.vector(ax, part, "", scale)
        size = part.norm() * (part.norm() > 1e-9 * parts["field"].norm())
        ax.set_title(f"{name}\nnorm {number(size)}", fontsize="medium")
        if view.has_colours and ax is not axes[0, 0]:
            ax.set(ylabel="", yticklabels=[])
    axes[0, 0].set_title("", loc="left")
    if view.has_colours and not isinstance(view, Network):
        scale.bar(axes[0, -1], "length" + f" at {view.title}" * bool(view.title))
    return axes[0, 0].figure


def passage(found: Passage, *, plane: Any = None) -> Any:
    """The mean time by the starting place, and the probability of the target unless that is 1."""
    expect(found, Passage, "passage(target)")
    view = _view(found.mean_time, plane)
    shown = {"mean time": found.mean_time, "probability of the target": found.probability}
    axes = view.panels(1, 1 + bool(found.probability.values.min() < 1 - 1e-9), 2.8)
    for ax, (label, values) in zip(axes.flat, shown.items(), strict=False):
        view.paint(ax, view.sample(values), label, "positive")
    return axes[0, 0].figure


def _frames(evolution: Evolution, plane: Any, most: int) -> tuple[View, Any]:
    expect(evolution, Evolution, "evolve(start, times)")
    order = np.argsort(evolution.times)
    frames = order[
        np.unique(np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int))
    ]
    first = next((n for n in frames if evolution.times[n] > 0), frames[0])
    return _view(
        evolution.densities[first].real, plane, pieces=SMALL if most < 100 else PIECES
    ), frames


def snapshots(evolution: Evolution, *, plane: Any = None) -> Any:
    """The density at up to eight of the times, each with its own colour scale."""
    view, frames = _frames(evolution, plane, MOST_SNAPSHOTS)
    columns = len(frames) if len(frames) <= 3 else min(-(-len(frames) // 2), 4)
    axes = view.panels(-(-len(frames) // columns), columns)
    for ax, n in zip(axes.flat, frames, strict=False):
        view.paint(ax, view.sample(_per_volume(evolution.densities[n]).real), "$p_t$", "positive")
        ax.set_title(f"$t$ = {number(evolution.times[n], 4)}", loc="right", fontsize="medium")
    for ax in axes.flat[len(frames) :]:
        ax.remove()
    return axes[0, 0].figure


def animation(
    evolution: Evolution, path: str | os.PathLike[str], *, plane: Any = None, fps: float = 8
) -> Any:
    """Write a GIF with a frame for each time, on one colour scale; return the last frame."""
    from PIL import Image  # which matplotlib itself needs

    duration = 1000 / positive_number("fps", fps)
    view, frames = _frames(evolution, plane, 1000)
    densities = [view.sample(_per_volume(evolution.densities[n]).real) for n in frames]
    # The first peak of a point start would leave all later frames dark.
    scale = Scale.of(np.array([0, np.quantile([p.max() for p in densities], 0.8)]), "positive")
    ax, images = _single(view, None), list[Image.Image]()
    for n, density in zip(frames, densities, strict=True):
        for artist in [*ax.collections, *ax.lines, *ax.texts]:
            artist.remove()
        view.scalar(ax, density, scale)
        ax.set_title(f"$t$ = {number(evolution.times[n])}", loc="right", fontsize="medium")
        if not images:
            scale.bar(ax, "$p_t$") if view.has_colours else ax.set_ylabel("$p_t$")
        ax.figure.canvas.draw()
        images.append(Image.fromarray(np.array(ax.figure.canvas.buffer_rgba())).convert("RGB"))
    images[0].save(
        partial := f"{os.fspath(path)}.part",
        "GIF",
        save_all=True,
        append_images=images[1:],
        duration=duration,
        loop=0,
    )
    os.replace(partial, path)
    return ax.figure
