"""A density integrated over all coordinates but one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.geometry import barycentric
from ..mesh.mesh import Mesh
from ..mesh.section import Section, whole
from .frame import Framing, quantiles, with_sizes
from .kinds import Steady, is_a
from .sampling import Sampler
from .style import LINES, Panels, given_axes, panel_grid, tidy
from .views import CURVE_GAP, Line

PIECES = {True: 8000, False: 3000}  # to start from; curved walls need more
CUTS = {2: 40, 3: 9}  # to start from: evenly spaced, and half as many where the probability is
TOLERANCE = 0.005  # of the peak: where the curve misses a new cut by more, it gets further ones
MOST_ROUNDS = 5  # of such further cuts
CURVE_POINTS = 400  # of the drawn line; cuts are never put closer
OFF_THE_FACES = 1e-9  # of the frame


def density_on_mesh(given: Steady | MeshField) -> MeshField:
    density = given.density if is_a(given, Steady) else given  # type: ignore[union-attr]
    if not isinstance(density, MeshField) or density.is_vector:
        raise InputError(
            "this figure needs the steady state of a diffusion, or a density on a mesh"
        )
    return density.real


def fitted_solid(density: MeshField) -> tuple[Section, Array]:
    """The domain in pieces that follow the density, and its modulus at their points."""
    mesh = density.mesh
    return with_sizes(whole(mesh, PIECES[mesh.geometry.chart is not None]), density)


def marginals(
    density: Steady | MeshField, axes: str | Panels = None, *, ax: Panels = None
) -> Figure:
    """The density integrated over all other coordinates, as a curve for each coordinate.

    Args:
        density: a steady state, or any density on a mesh.
        axes: the letters of the coordinates, such as "xz"; or matplotlib axes, one for each
            coordinate. By default each coordinate has a new panel.
        ax: axes that all the curves share, or a list with one for each letter.

    >>> import fpsusy as fp
    >>> state = fp.Diffusion(fp.box([0, 0], [1, 1], cells=3), [1, -2], order=3).steady()
    >>> figure = fp.plot.marginals(state, "y")
    """
    field = density_on_mesh(density)
    names = letters = "xyz"[: field.mesh.dim]
    if isinstance(axes, str):
        names = axes.lower() or letters
    elif axes is not None:
        ax = axes
    if not set(names) <= set(letters):
        raise InputError(f"axes must be letters from {letters!r}, not {axes!r}")
    is_shared = isinstance(ax, Axes) and len(names) > 1
    if ax is None:
        ax = panel_grid(1, len(names), 2.2, 1.9, CURVE_GAP)
    panels = given_axes([ax] * len(names) if is_shared else ax, len(names))
    curves = _curves(field, [letters.index(name) for name in names])
    for panel, name, (x, p), colour in zip(panels, names, curves, LINES, strict=False):
        panel.plot(x, p, color=colour, label=f"${name}$")
        labels = ("position", "marginal density") if is_shared else (f"${name}$", f"$p({name})$")
        tidy(panel, *labels)
    for panel in panels:
        low, high = panel.dataLim.intervaly
        panel.set_ylim(1.08 * low if low < -0.01 * high else 0, 1.08 * high or 1)
    if is_shared:
        panels[0].legend(frameon=False)
    return panels[0].figure


def _curves(density: MeshField, axes: list[int]) -> list[tuple[Array, Array]]:
    if density.mesh.dim == 1:
        line = Line(density, Framing(fields=[density]))
        return [(line.x, line.sample(density))] * len(axes)
    solid, sizes = fitted_solid(density)
    window = Framing(fields=[density]).window(lambda _: solid, density.mesh)
    masses = solid.measures() * sizes[solid.simplices].mean(axis=1)
    weights = _true_over_flat(density.mesh, solid)

    def integrand(cells: Array, xi: Array) -> Array:
        return (weights[cells] * barycentric(xi)).sum(axis=1) * density.at(cells, xi)

    return [_marginal(integrand, solid, masses, axis, window[:, axis]) for axis in axes]


def _true_over_flat(mesh: Mesh, solid: Section) -> Array:
    """Flat pieces miss a little of a curved domain. This is the ratio of the volumes round each
    corner, (cells, d + 1); one ratio for each cell would show as steps in the curves.
    """
    flat_volumes = np.bincount(solid.centres()[0], solid.measures())
    true, flat = (
        np.bincount(mesh.cells.ravel(), np.repeat(volumes, mesh.dim + 1))
        for volumes in (mesh.cell_volumes, flat_volumes)
    )
    return (true / flat)[mesh.cells]


def _marginal(
    integrand: Sampler, solid: Section, masses: Array, axis: int, ends: Array
) -> tuple[Array, Array]:
    x = solid.points[:, axis]
    corners = x[solid.simplices]
    lowest = corners.min(axis=1)
    highest = corners.max(axis=1)
    count = CUTS[solid.points.shape[1]]
    low, high = ends + OFF_THE_FACES * np.ptp(ends) * np.array([1, -1])
    crowded = quantiles(corners.mean(axis=1), masses, (np.arange(count // 2) + 0.5) / (count // 2))
    places = np.union1d(np.linspace(low, high, count), crowded.clip(low, high))

    def totals_at(places: Array) -> Array:
        cuts = (solid.only((lowest <= at) & (highest > at)).cut(x - at) for at in places)
        return np.array([cut.measures() @ integrand(*cut.centres()) for cut in cuts])

    totals = totals_at(places)
    is_doubtful = np.ones(len(places), bool)
    for _ in range(MOST_ROUNDS):
        gaps = np.flatnonzero(is_doubtful[1:] | is_doubtful[:-1])
        gaps = gaps[np.diff(places)[gaps] > (high - low) / CURVE_POINTS]
        middles = (places[gaps] + places[gaps + 1]) / 2
        found = totals_at(middles)
        misses = np.abs(found - PchipInterpolator(places, totals)(middles))
        is_missed = misses > TOLERANCE * np.abs(totals).max()
        is_doubtful = np.insert(np.zeros(len(places), bool), gaps + 1, is_missed)
        places = np.insert(places, gaps + 1, middles)
        totals = np.insert(totals, gaps + 1, found)
    fine = np.union1d(np.linspace(low, high, CURVE_POINTS), places)
    return fine, PchipInterpolator(places, totals)(fine)
