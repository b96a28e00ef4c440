"""Figures of several fields side by side: modes, potentials and the parts of a split."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from ..errors import InputError, whole_number
from ..fem.field import MeshField
from ..linalg.arrays import Array
from .choose import is_vector, per_volume, view_of
from .colours import Colours
from .frame import Framing, Limits, is_unbounded
from .kinds import AnyField, Modes, Process, Split, Steady, expect
from .plane import PlaneName
from .slices import SMALL, Slice
from .style import Panels, authored, number, set_title
from .views import View

MOST_ROWS = 4  # of modes, unless the user chooses them
FAINT_MODE = 0.03  # of a mode's peak: small panels leave out what is fainter
WORTH_RESAMPLING = 0.4  # of a field's peak: a scale that ends lower would show its pieces
NO_PHASE = 1e-6  # of a mode's peak: where it is smaller, its phase is noise
ROUND_OFF = 1e-9  # of a field's norm: a part that is smaller is called zero


def modes(
    found: Modes,
    which: Sequence[int] | None = None,
    *,
    plane: PlaneName = None,
    limits: Limits = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Panels = None,
) -> Figure:
    """A row for each mode, with r_n, l_n and j_n; for a complex one, two: modulus and phase.

    Args:
        found: the result of `modes`.
        which: their numbers. By default the first few that decay, one of each conjugate pair.
        plane, limits: by default each row has those that show its r_n best.
        cmap, vmin, vmax: for every panel but the phases.
        axes: three for each row.

    >>> import fpsusy as fp
    >>> figure = fp.plot.modes(fp.Diffusion(fp.box(0, 1), order=3).modes(3), [1, 2])
    """
    expect(found, Modes, "modes(k)")
    E = found.energies
    wanted = first_few(E, MOST_ROWS) if which is None else np.atleast_1d(which)
    chosen = [whole_number("a mode's number", n, 0, len(E) - 1) for n in wanted]
    if not chosen:
        raise InputError("which must hold the number of at least one mode")
    colours = Colours(cmap, vmin, vmax)
    rights = [found.right[n] for n in chosen]
    views = [
        view_of(right, plane, Framing(limits, [right], FAINT_MODE), pixels=SMALL)
        for right in rights
    ]
    tallest = max(views, key=lambda view: view.aspect)
    panels = tallest.panels(axes, len(chosen) + int(np.count_nonzero(E[chosen].imag)), 3, 1.8)
    rows = iter(panels.reshape(-1, 3))
    for view, n in zip(views, chosen, strict=True):
        row = next(rows)
        rest = [next(rows)] if E[n].imag else []
        _draw_mode(view, [row, *rest], found, n, colours)
        title = f"$E_{{{n}}}$ = {number(E[n], 4)}"
        set_title(row[0], f"{title},  {view.title}" if view.title else title, "left")
    return panels[0].figure


def first_few(energies: Array, most_rows: int) -> list[int]:
    """The numbers of the slowest decaying modes that fit, one of each conjugate pair."""
    chosen = []
    rows = 0
    for n in np.flatnonzero((energies != 0) & (energies.imag >= 0)).tolist():
        rows += 2 if energies[n].imag else 1
        if rows <= most_rows:
            chosen.append(n)
    return chosen or [0]


def _draw_mode(view: View, rows: list[Array], found: Modes, n: int, colours: Colours) -> None:
    right = view.sample(per_volume(found.right[n]))
    left = view.sample(found.left[n])
    among = None
    if isinstance(view, Slice):
        # A left mode grows where there is no probability, which must not set its scale.
        among = np.abs(right) >= FAINT_MODE * np.nanmax(np.abs(right), initial=0)
        peak = np.nanmax(np.abs(left[among]), initial=0)
        if peak < WORTH_RESAMPLING * np.nanmax(np.abs(left), initial=0):
            left = view.sample_beside(found.left[n], peak)
    scalars = {f"$r_{{{n}}}$": right, f"$l_{{{n}}}$": left}
    is_complex = len(rows) == 2
    for column, (symbol, values) in enumerate(scalars.items()):
        shown = np.abs(values) if is_complex else values.real
        scale = colours.scale(shown, "auto", among if column else None)
        view.scalar(rows[0][column], shown, scale)
        view.key(rows[0][column], scale, f"|{symbol}|" if is_complex else symbol)
        if is_complex:
            has_phase = shown > NO_PHASE * np.nanmax(shown, initial=0)
            phases = np.where(has_phase, np.angle(values), np.nan)
            view.paint(rows[1][column], phases, f"arg {symbol}", colours, "phase")
    currents = view.sample(found.currents[n])
    symbol = f"$j_{{{n}}}$"
    parts = {symbol: currents.real}
    if is_complex:
        imaginary = np.where(np.isnan(currents), np.nan, currents.imag)
        parts = {f"Re {symbol}": currents.real, f"Im {symbol}": imaginary}
    for row, (name, vectors) in zip(rows, parts.items(), strict=True):
        view.vector(row[2], vectors, view.modulus(name), colours)


def potentials(
    process: Process,
    *,
    plane: PlaneName = None,
    limits: Limits = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Panels = None,
) -> Figure:
    """The vector potential A, the magnetic field B and the scalar potential V, side by side.

    In 3D the colour of B is its component across the plane. One that does not exist is left out,
    as is B on a line or a chain.

    Args:
        process: a diffusion or a chain.
        limits: by default the whole domain or, if that is unbounded, where the probability is.
        cmap, vmin, vmax: for every panel.
        plane, axes: see `help(fp.plot)`.

    >>> import fpsusy as fp
    >>> figure = fp.plot.potentials(fp.Diffusion(fp.box(0, 1), "-x", order=3))
    """
    expect(process, Process, "Diffusion(...) or JumpProcess(...)")
    fields = _existing_potentials(process)
    first = next(iter(fields.values()))
    state: Steady | None = None
    with suppress(InputError):  # an open or driven system may have none
        state = process.steady()
    if state is None:
        view = view_of(first, plane, Framing(limits), pixels=SMALL)
    else:
        is_open = isinstance(first, MeshField) and is_unbounded(first.mesh)
        framing = Framing(limits, [state.density] if is_open else [])
        view = view_of(state.current, plane, framing, state.density, SMALL)
    colours = Colours(cmap, vmin, vmax)
    panels = view.panels(axes, 1, len(fields))
    for ax, (name, shown) in zip(panels, fields.items(), strict=True):
        values = view.sample(shown)
        if name == "B":
            assert isinstance(view, Slice)
            largest = np.abs(shown.samples).max()
            across = values @ view.plane.normal if shown.is_vector else values
            # What lies in the plane sets the scale too, or noise across it would look like a field.
            scale = colours.scale(np.append(across, largest), "signed")
            view.scalar(ax, across, scale)
            scale.bar(ax, r"$B_\perp$" if shown.is_vector else "$B$")
            if not largest:
                set_title(ax, "$B$ = 0")
            elif shown.is_vector:
                view.arrows(ax, values, largest)
        elif is_vector(shown):
            view.vector(ax, values, view.modulus(f"${name}$"), colours)
        else:
            view.paint(ax, values, f"${name}$", colours)
    return panels[0].figure


def _existing_potentials(process: Process) -> dict[str, AnyField]:
    names = {"A": "vector_potential", "B": "magnetic_field", "V": "scalar_potential"}
    mesh = getattr(process, "mesh", None)
    if mesh is None or mesh.dim == 1:
        del names["B"]
    fields = {}
    refusals = []
    for symbol, name in names.items():
        try:
            fields[symbol] = getattr(process, name)
        except InputError as refusal:
            refusals.append(refusal)
    if not fields:
        raise refusals[0]
    return fields


def helmholtz(
    split: Split,
    *,
    plane: PlaneName = None,
    limits: Limits = None,
    label: str = "length",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Panels = None,
) -> Figure:
    """A real vector field and the parts of its split, side by side on one scale.

    Args:
        split: the result of `helmholtz`.
        limits: by default, where the field is.
        axes: four on a mesh, for the field and its gradient, curl and harmonic parts; three on a
            chain, for the field and its gradient and solenoidal parts.
        plane, label, cmap, vmin, vmax: see `help(fp.plot)`.

    >>> import fpsusy as fp
    >>> process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=2), order=2)
    >>> figure = fp.plot.helmholtz(process.helmholtz(["y", 0]))
    """
    expect(split, Split, "helmholtz(v)")
    total = (split.gradient + split.solenoidal).real
    names = ["curl", "harmonic"] if isinstance(total, MeshField) else ["solenoidal"]
    parts = {name: getattr(split, name).real for name in ["gradient", *names]}
    view = view_of(total, plane, Framing(limits, [total]), pixels=SMALL)
    panels = view.panels(axes, 1, 1 + len(parts), 1.9, 0.3)
    set_title(panels[0], "", "left")
    parts = {"field": total} | parts
    norms = np.array([part.norm() for part in parts.values()])
    norms[norms < ROUND_OFF * norms[0]] = 0
    samples = [view.sample(total)]
    peak = np.nanmax(np.abs(samples[0]), initial=0)
    for part, norm in list(zip(parts.values(), norms, strict=True))[1:]:
        samples.append(view.sample_beside(part, peak) if norm else 0 * samples[0])
    lengths = np.array([view.lengths(vectors) for vectors in samples])
    largest = float(np.nanmax(np.abs(lengths), initial=0))
    scale = Colours(cmap, vmin, vmax).scale(lengths, "positive" if view.has_lengths else "signed")
    for ax, name, vectors, norm in zip(panels, parts, samples, norms, strict=True):
        view.shared_vector(ax, vectors, scale, largest)
        set_title(ax, f"{name}\nnorm {number(norm)}")
    if view.has_lengths:
        for ax in panels[1:] if axes is None else ():
            ax.tick_params(labelleft=False)
            ax.yaxis.get_offset_text().set_visible(False)
        label = authored(label)
        scale.bar(panels[-1], f"{label} at {view.title}" if view.title else label)
    return panels[0].figure
