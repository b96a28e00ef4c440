"""Figures of a whole domain: a 3D cut-away, and the marginal densities."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator, NullLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..core.steady import Steady
from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.section import plane_section, walls
from .style import INK, LINES, Scale, new_figure, tidy
from .views import Line, Slice

STREAMLINES, STEPS = 14, 100


def _density(given: Any) -> MeshField:
    density = given.density if isinstance(given, Steady) else given
    if not isinstance(density, MeshField) or density._is_vector:
        raise InputError(
            "this figure needs the steady state of a diffusion, or a density on a mesh"
        )
    return density


def cutaway(steady: Steady, *, plane: Any = None, ax: Any = None) -> Any:
    """The domain cut open at a plane, which shows the density, with the current's streamlines in
    the part that is cut away. `ax` must have a 3D projection.
    """
    density, current = _density(steady), getattr(steady, "current", None)
    if density.mesh.dim != 3 or current is None:
        raise InputError("a cut-away needs the steady state of a 3D diffusion; use plot.steady")
    mesh, view = density.mesh, Slice(current if current.values.any() else density, plane)
    ax = new_figure(5.6, 4.6).add_subplot(projection="3d") if ax is None else ax
    ax.computed_zorder = False
    normal = view.plane.normal
    eye = np.array([0.5, -0.7, 0.5])
    normal = normal * (1 if normal @ eye >= 0 else -1)
    offset = view.plane.offset * float(normal @ view.plane.normal)
    surface = walls(mesh, 9000)
    heights = surface.points @ normal - offset
    below = heights[surface.simplices].min(axis=1) < 0
    flattened = surface.points - np.outer(heights.clip(0), normal)
    _surface(
        ax, flattened[surface.simplices[below]], surface.points[surface.simplices[below]], 0.55, 1
    )
    values, scale = view.sample(density), Scale.of(view.sample(density), "positive")
    colours = scale.cmap(scale.norm(values[view.section.simplices].mean(axis=1)))
    ax.add_collection3d(
        Poly3DCollection(
            view.section.points[view.section.simplices],
            facecolors=colours,
            antialiased=False,
            linewidths=0,
            zorder=2,
            rasterized=True,
        )
    )
    ax.add_collection3d(
        Line3DCollection(
            view.section.points[view.section.rim(mesh)], colors=INK, linewidths=0.7, zorder=3
        )
    )
    if (~below).any():
        ghost = surface.points[surface.simplices[~below]]
        _surface(ax, ghost, ghost, 0.9, 0.5)  # pale, and behind all else
    if current.values.any():
        _streamlines(ax, current, normal, offset)
    low, high = mesh.bounds
    ax.set(
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        zlim=(low[2], high[2]),
        xlabel="$x$",
        ylabel="$y$",
        zlabel="$z$",
    )
    ax.set_box_aspect(high - low, zoom=0.92)
    ax.view_init(27, -55)
    ax.grid(False)
    for axis, extent in zip((ax.xaxis, ax.yaxis, ax.zaxis), high - low, strict=True):
        axis.set_pane_color((1, 1, 1, 0))
        share = extent / (high - low).max()
        axis.set_major_locator(
            MaxNLocator(int(1 + 3 * share), steps=[1, 2, 5, 10], prune="both")
            if share > 0.15
            else NullLocator()
        )
    scale.bar(ax, "density $p^*$", shrink=0.55, pad=0.08)
    return ax.figure


def _surface(ax: Any, triangles: Array, shapes: Array, darkest: float, zorder: float) -> None:
    normals = np.cross(shapes[:, 1] - shapes[:, 0], shapes[:, 2] - shapes[:, 0])
    light = np.abs(normals @ [0.25, -0.75, 0.6]) / np.linalg.norm(normals, axis=1)
    colours = 1 - np.outer((1 - darkest) * (1 - 0.8 * light), [1.1, 1, 0.85])
    ax.add_collection3d(
        Poly3DCollection(
            triangles,
            facecolors=colours,
            antialiased=False,
            linewidths=0,
            zorder=zorder,
            rasterized=True,
        )
    )


def _streamlines(ax: Any, current: MeshField, normal: Array, offset: float) -> None:
    """From seeds drawn in proportion to |j|, by midpoint steps of one length."""
    mesh, samples = current.mesh, current._pointwise()
    speeds = np.linalg.norm(samples.values, axis=1)
    chances = speeds * current._rule.measure.ravel() * (samples.points @ normal > offset)
    if not chances.any():
        return
    x = samples.points[
        np.random.default_rng(0).choice(len(speeds), STREAMLINES, p=chances / chances.sum())
    ]
    step = 8 * np.sqrt(np.cov(samples.points.T, aweights=chances).trace()) / STEPS

    def velocity(points: Array) -> Array:
        cells, xi = mesh._search(points)
        j = np.zeros(points.shape)
        j[cells >= 0] = current._at(cells[cells >= 0], xi[cells >= 0])
        return j

    def advanced(points: Array, j: Array, length: float) -> Array:
        return points + length * j / np.maximum(np.linalg.norm(j, axis=1, keepdims=True), 1e-300)

    path, sizes = [x], []
    for _ in range(STEPS):
        j = velocity(advanced(path[-1], velocity(path[-1]), step / 2))
        path.append(advanced(path[-1], j, step).clip(*mesh.bounds))
        sizes.append(np.linalg.norm(j, axis=1))
    segments = np.stack([path[:-1], path[1:]], axis=2).reshape(-1, 2, 3)
    seen = (segments @ normal).min(axis=1) >= offset
    shades = colormaps["Oranges"](0.35 + 0.6 * Normalize(0, speeds.max())(np.ravel(sizes)[seen]))
    ax.add_collection3d(
        Line3DCollection(segments[seen], colors=shades, linewidths=1.1, capstyle="round", zorder=4)
    )
    ax.quiver(
        *path[0].T,
        *(path[1] - path[0]).T,
        color=LINES[1],
        arrow_length_ratio=1.3,
        linewidth=1.1,
        zorder=4,
    )


def marginals(density: Steady | MeshField, axes: str | None = None, *, ax: Any = None) -> Any:
    """The density integrated over all other coordinates, for each of the `axes`, such as "xz".

    With `ax` the curves share it; otherwise each has a panel.
    """
    density = _density(density)
    mesh, names = density.mesh, (axes or "xyz"[: density.mesh.dim]).lower()
    if not set(names) <= set("xyz"[: mesh.dim]):
        raise InputError(f"axes must be letters from {'xyz'[: mesh.dim]!r}, not {axes!r}")
    panels = (
        [ax] * len(names)
        if ax
        else new_figure(0.6 + 2.7 * len(names), 2.7).subplots(1, len(names), squeeze=False)[0]
    )
    for panel, name, colour in zip(panels, names, LINES, strict=False):
        panel.plot(*_marginal(density, "xyz".index(name)), color=colour, label=f"${name}$")
        tidy(panel, "position" if ax else f"${name}$", "marginal density" if ax else f"$p({name})$")
    for panel in panels:
        panel.set_ylim(0, 1.08 * panel.dataLim.y1)
    if ax:
        ax.legend(frameon=False)
    return panels[0].figure


def _marginal(density: MeshField, axis: int) -> tuple[Array, Array]:
    mesh = density.mesh
    if mesh.dim == 1:
        line = Line(density)
        return line.x, line.sample(density).real
    # Evenly over the part that holds the probability, and sparsely over the rest.
    samples = density._pointwise()
    live = samples.points[np.abs(samples.values) > 1e-3 * np.abs(samples.values).max(), axis]
    places = np.union1d(
        np.linspace(live.min(), live.max(), 61),
        np.linspace(mesh.bounds[0, axis], mesh.bounds[1, axis], 12),
    )
    totals = []
    for place in places:
        cut = plane_section(mesh, np.eye(mesh.dim)[axis], place, 5000)
        totals.append(
            cut.measures() @ density._at(cut.cells, cut.xi).real[cut.simplices].mean(axis=1)
        )
    return places, np.array(totals)
