"""A 3D density, cut open."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.geometry import inverse
from ..mesh.section import Section, walls
from .colours import Colours, Scale
from .frame import Framing, Limits, box_round, is_unbounded, outline, quantiles
from .kinds import Steady
from .marginal import density_on_mesh, fitted_solid
from .plane import PlaneName, plane_for
from .sampling import resolved
from .slices import cut
from .streamlines import traced
from .style import INK, authored, given_axes, new_figure

BODY = 0.95  # of the probability lies inside the surface that is drawn in place of distant walls
CORE = 0.5  # ... and inside the translucent one
COMPACT = 0.25  # of the volume round it: a surface that holds more tells little, and is left out
PIECES = 4000  # of the walls, and of the cut to start from
COLOUR_STEP = 0.025  # of the peak, between neighbouring triangles, which have one colour each
SHADE_STEP = 0.06  # the same for their lighting
LEVEL_ERROR = 0.1  # in ln p, which moves the isosurface of a Gaussian by about 1% of its radius
MARGIN = 0.8  # in ln p: a piece whose corners all lie further below a level does not reach it
DEPTH = 10  # in ln p: how far below a level the density is followed
NUDGE = 1e-5  # in reference coordinates, for the slope of the density
ELEVATION = 27  # degrees
AZIMUTH = -55
EYE = np.array([0.51, -0.73, 0.45])  # the direction of those angles
LIGHT = np.array([0.25, -0.75, 0.6])
STEEL = np.array([1.1, 1, 0.85])  # how much of red, green and blue a shadow takes
BAR_GAP = 0.65  # inches, which clears the labels of the z axis
FLATTEST = 0.05  # of the longest side: a shorter one is drawn longer than it is

# mplot3d has no depth buffer. The eye is on the side that is cut away, so this order is right.
GHOST, BOWL, CAP, LINES, DOME, FLOW = range(6)


@dataclass(frozen=True)
class Body:
    """It is the part of the domain that is drawn: inside a box, where the density tops a level."""

    density: MeshField
    box: Array | None
    level: float  # zero for everywhere

    def within_box(self, section: Section) -> Section:
        if self.box is None:
            return section
        for axis in range(3):
            section = section.clipped(section.points[:, axis] - self.box[0, axis])
            section = section.clipped(self.box[1, axis] - section.points[:, axis])
        return section

    def part_of(self, section: Section) -> Section:
        section = self.within_box(section)
        if not self.level:
            return section
        section, heights = _across_level(self.density, section, self.level)
        return section.clipped(heights)


def _across_level(
    density: MeshField, section: Section, level: float, thin: bool = False
) -> tuple[Section, Array]:
    """The part of a section that may reach the level, or with `thin` cross it, in pieces that
    place it well; and ln(density / level), which is far nearer to linear than the density is.
    """

    def logarithm(cells: Array, xi: Array) -> Array:
        return np.log(np.maximum(np.abs(density.at(cells, xi)) / level, np.exp(-DEPTH)))

    def is_near(corners: Array) -> Array:
        ceiling = MARGIN / 4 if thin else np.inf  # a hill bulges up between its corners, not down
        return (corners.max(axis=1) > -MARGIN) & (corners.min(axis=1) < ceiling)

    return resolved(section, logarithm, LEVEL_ERROR / DEPTH, peak=DEPTH, keep=is_near)


def cutaway(
    steady: Steady | MeshField,
    *,
    plane: PlaneName = None,
    limits: Limits = None,
    label: str = "density $p^*$",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A 3D domain cut open at a plane, which shows the density, with the current's streamlines in
    the part that is cut away.

    Where the probability fills little of the domain, the isosurface that holds 95% of it is drawn
    in place of the walls. A compact half of it is shown by a translucent isosurface.

    Args:
        steady: a steady state, or any density on a 3D mesh.
        limits: (low, high) for x, y and z; or "domain" to draw the walls in any case.
        ax: axes with a 3D projection.
        plane, label, cmap, vmin, vmax: see `help(fp.plot)`.

    >>> import fpsusy as fp
    >>> process = fp.Diffusion(fp.box([-1] * 3, [1] * 3, cells=2), ["-y", "x", "-z"], order=2)
    >>> figure = fp.plot.cutaway(process.steady(), plane="z = 0")
    """
    density = density_on_mesh(steady)
    mesh = density.mesh
    if mesh.dim != 3:
        raise InputError("a cut-away needs the steady state of a 3D diffusion; use plot.steady")
    current = getattr(steady, "current", None)
    if current is not None and not current.values.any():
        current = None
    colours = Colours(cmap, vmin, vmax)
    ax = _axes_3d(ax)
    chosen = plane_for(plane, density if current is None else current)
    side = 1 if chosen.normal @ EYE >= 0 else -1

    def above(points: Array) -> Array:
        return side * (points @ chosen.normal - chosen.offset)

    solid = fitted_solid(density)[0]
    outer, inner = _levels(density, solid)
    body = Body(density, Framing(limits).given(3), 0.0 if isinstance(limits, str) else outer)

    scale = _draw_cap(ax, body, cut(mesh, chosen, PIECES), colours)

    wall = body.part_of(walls(mesh, PIECES))
    surfaces = [wall]
    shading = [_facing]
    notes = []
    if body.level:
        surfaces.append(body.within_box(_isosurface(density, solid, body.level)))
        shading.append(partial(_facing_gradient, density))
        notes.append(f"grey: {BODY:.0%} of the probability")
    for surface, facing in zip(surfaces, shading, strict=True):
        heights = above(surface.points)
        for part, shadow, layer in ((-heights, 0.45, BOWL), (heights, 0.12, GHOST)):
            half = surface.clipped(part)
            _triangles(ax, half, 1 - np.outer(shadow * (1 - 0.8 * facing(half)), STEEL), layer)
    if inner:
        dome = body.within_box(_isosurface(density, solid, inner))
        dome = dome.clipped(above(dome.points))
        light = _facing_gradient(density, dome)
        tint = np.outer(0.55 + 0.45 * light, [0.8, 0.9, 1])
        _triangles(ax, dome, np.column_stack([tint, 0.45 - 0.3 * light]), DOME)
        notes.append(
            f"glass: {CORE:.0%}" if body.level else f"glass: {CORE:.0%} of the probability"
        )

    corners = np.vstack([part.points[part.simplices.ravel()] for part in surfaces])
    box = box_round(corners) if body.box is None else body.box
    heading = f"cut at {chosen.title}"
    if current is not None:
        _draw_flow(ax, current, box, above)
        heading += ";  orange: the current"
    _frame(ax, box)
    tallness = np.ptp(box[:, 2]) / np.ptp(box, axis=0).max()
    title = f"{heading}\n{';  '.join(notes)}".strip()
    ax.set_title(title, fontsize="medium", y=0.78 + 0.17 * tallness)  # just above the box
    scale.bar(ax, authored(label), 0.55, BAR_GAP)
    return ax.figure


def _axes_3d(ax: Axes | None) -> Axes:
    if ax is None:
        ax = new_figure(6.9, 5).add_axes((0.03, 0.04, 0.667, 0.92), projection="3d")
    if given_axes(ax, 1)[0].name != "3d":
        raise InputError('a cut-away needs 3D axes; make them with add_subplot(projection="3d")')
    ax.computed_zorder = False
    return ax


def _levels(density: MeshField, solid: Section) -> tuple[float, float]:
    """The densities on the outer and the inner isosurface; zero for one that is left out."""
    volumes = solid.measures()
    densities = np.abs(density.at(*solid.centres()))
    levels = quantiles(densities, volumes * densities, [1 - BODY, 1 - CORE])
    outer, inner = (volumes[densities >= level].sum() for level in levels)
    has_outer = is_unbounded(density.mesh) or outer < COMPACT * volumes.sum()
    has_inner = inner < COMPACT * outer
    return (levels[0] if has_outer else 0.0), (levels[1] if has_inner else 0.0)


def _draw_cap(ax: Axes, body: Body, section: Section, colours: Colours) -> Scale:
    density = body.density
    section = resolved(section, density.at, COLOUR_STEP, flat=True)[0]
    cap = body.part_of(section)
    if not len(cap.simplices):
        raise InputError(
            'the plane misses the part that is drawn; pass another, or limits="domain"'
        )
    values = density.at(*cap.centres())
    scale = colours.scale(values, "auto")
    _triangles(ax, cap, scale.cmap(scale.norm(values)), CAP)
    edges = [cap.points[outline(cap, density.mesh)]]
    if body.level:
        section, heights = _across_level(density, body.within_box(section), body.level)
        contour = section.cut(heights)
        edges.append(contour.points[contour.simplices])
    _segments(ax, np.concatenate(edges), colors=INK, linewidths=0.7, zorder=LINES)
    return scale


def _isosurface(density: MeshField, solid: Section, level: float) -> Section:
    shell, heights = _across_level(density, solid, level, thin=True)
    surface = shell.cut(heights)
    return resolved(surface, partial(_lighting, density), SHADE_STEP, flat=True)[0]


def _facing(surface: Section) -> Array:
    """How squarely each triangle faces the light, from 0 to 1."""
    a, b, c = surface.points[surface.simplices].swapaxes(0, 1)
    return _cosines(np.cross(b - a, c - a))


def _facing_gradient(density: MeshField, surface: Section) -> Array:
    """The same for an isosurface, by its true normal, which hides its facets."""
    return _lighting(density, *surface.centres())


def _lighting(density: MeshField, cells: Array, xi: Array) -> Array:
    here = density.at(cells, xi)
    slopes = np.transpose([density.at(cells, xi + step) - here for step in NUDGE * np.eye(3)])
    inverses = inverse(density.mesh.geometry.jacobian(cells, xi[:, None])[:, 0])
    return _cosines(np.einsum("nji,nj->ni", inverses, slopes))


def _cosines(normals: Array) -> Array:
    lengths = np.linalg.norm(normals, axis=1)
    return np.abs(normals @ LIGHT) / np.where(lengths > 0, lengths, 1)


def _triangles(ax: Axes, surface: Section, colours: Array, layer: int) -> None:
    if len(surface.simplices):
        # Smoothed edges would show as a net of pale lines, and in glass hard ones would overlap.
        style = {"antialiased": layer == DOME, "linewidths": 0, "rasterized": True, "zorder": layer}
        corners = surface.points[surface.simplices]
        ax.add_collection3d(Poly3DCollection(corners, facecolors=colours, **style))


def _segments(ax: Axes, segments: Array, **style: object) -> None:
    if len(segments):
        ax.add_collection3d(Line3DCollection(segments, capstyle="round", **style))


def _draw_flow(
    ax: Axes,
    current: MeshField,
    box: Array,
    above: Callable[[Array], Array],
) -> None:
    def is_seen(points: Array) -> Array:
        return (above(points) >= 0) & ((points >= box[0]) & (points <= box[1])).all(axis=-1)

    samples = current.pointwise()
    speeds = np.linalg.norm(samples.values, axis=1)
    chances = speeds * current.rule.measure.ravel() * is_seen(samples.points)
    if not chances.any():
        return
    lines, sizes = traced(current, samples.points, chances)
    segments = np.stack([lines[:, :-1], lines[:, 1:]], axis=2)
    seen = is_seen(segments).all(axis=2) & (np.minimum(sizes[:, :-1], sizes[:, 1:]) > 0)
    shades = colormaps["Oranges"](0.4 + 0.5 * sizes[:, 1:] / sizes.max())
    _segments(ax, segments[seen], colors=shades[seen], linewidths=1.1, zorder=FLOW)

    # An arrowhead at each seed, as two barbs that face the eye.
    middle = segments.shape[1] // 2
    tail, tip = segments[seen[:, middle], middle].swapaxes(0, 1)
    back = 0.9 * (tail - tip)
    across = 0.4 * np.cross(back, EYE)
    barbs = np.stack([tip + back + across, tip, tip + back - across], axis=1)
    _segments(ax, barbs, colors=shades[seen[:, middle], middle], linewidths=1.3, zorder=FLOW)


def _frame(ax: Axes, box: Array) -> None:
    shares = np.ptp(box, axis=0) / np.ptp(box, axis=0).max()
    ax.set(xlim=box[:, 0], ylim=box[:, 1], zlim=box[:, 2], xlabel="$x$", ylabel="$y$", zlabel="$z$")
    ax.set_box_aspect(shares.clip(FLATTEST), zoom=0.95)
    ax.view_init(ELEVATION, AZIMUTH)
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_tick_params(pad=0)  # or a number would stand as near to the next tick
    # The axes meet end to end, where two labels would collide.
    ends = {ax.xaxis: "upper", ax.yaxis: None, ax.zaxis: "lower"}
    for (axis, pruned), share in zip(ends.items(), shares, strict=True):
        axis.set_pane_color((1, 1, 1, 0))
        ticks = MaxNLocator(int(1 + 3 * share), steps=[1, 2, 5, 10], prune=pruned)
        axis.set_major_locator(ticks if share > 0.15 else NullLocator())
