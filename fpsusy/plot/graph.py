"""Chains, drawn as networks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from ..errors import InputError
from ..jump.field import ChainField
from ..jump.process import JumpProcess
from ..linalg.arrays import Array
from .colours import Colours, Scale
from .kinds import Steady, steady_state
from .layout import MOST_STATES, likeliest, on_circle, spread_out
from .style import INK, LINES, Panels, authored, literal, number, set_title
from .views import INVISIBLE, View

MOST_LINKS = 90  # the strongest, which get an arrow
MOST_CYCLES = 6  # panels, unless the user gives the axes
MARGIN = 0.25  # round places that reach from -1 to 1
WIDE = 100  # probabilities that span more than this factor get a logarithmic scale
LONGEST_NAME = 18  # characters
LUMINANCE = [0.3, 0.59, 0.11]  # of red, green and blue

# In points.
NODE_SIZES = 4, 26
FONT_SIZES = 5.5, 9
SMALLEST_NAMED = 10  # in points: a smaller node has no label


class Network(View):
    """It shows a chain's states as dots. A large chain is reduced to its heaviest states."""

    has_lengths = False

    def __init__(self, field: ChainField, weights: Array, loop: list[int] | None = None) -> None:
        """With a `loop`, only those states are shown, round a circle."""
        states = field.states
        self.shown = likeliest(states.links, np.abs(weights)) if loop is None else np.sort(loop)
        self.links = np.flatnonzero(np.isin(states.links, self.shown).all(axis=1))
        self.ends = np.searchsorted(self.shown, states.links[self.links])
        if loop is None:
            self.places = spread_out(self.ends, len(self.shown))
        else:
            self.places = on_circle(np.argsort(loop))
        self.labels = [str(states.labels[state]) for state in self.shown]
        self.extent = np.ptp(self.places, axis=0) + 2 * MARGIN
        self.aspect = float(self.extent[1] / self.extent[0])
        distances = np.linalg.norm(self.places[:, None] - self.places, axis=2)
        self.spacing = float(np.median(np.sort(distances)[:, 1]))
        if len(self.shown) < len(states):
            self.title = f"{len(self.shown)} of {len(states):,} states"

    def sample(self, field: ChainField) -> Array:
        return field.values[self.links if field.on_links else self.shown]

    def _diameter(self, ax: Axes) -> float:
        """Of a node, in points."""
        width = 72 * ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
        smallest, largest = NODE_SIZES
        half_spacing = self.spacing / 2 * width / self.extent[0]
        return float(np.clip(half_spacing, smallest, min(largest, width / 7)))

    def scalar(self, ax: Axes, values: Array, scale: Scale) -> None:
        self.nodes(ax, scale.cmap(scale.norm(np.ma.masked_invalid(values))))

    def nodes(self, ax: Axes, colours: Array | None = None) -> None:
        """The links in grey, and the named states in these colours or in white."""
        colours = np.ones((len(self.shown), 4)) if colours is None else colours
        diameter = self._diameter(ax)
        links = LineCollection(self.places[self.ends], colors="0.82", linewidths=0.8, zorder=0)
        ax.add_collection(links)
        edge = {"edgecolors": INK, "linewidths": 0.6, "zorder": 2, "clip_on": False}
        ax.scatter(*self.places.T, s=diameter**2, c=colours, **edge)
        for place, label, colour in zip(self.places, self.labels, colours, strict=True):
            _name_node(ax, place, label, colour, diameter)
        left, bottom = self.places.min(axis=0) - MARGIN
        right, top = self.places.max(axis=0) + MARGIN
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()

    def vector(
        self, ax: Axes, vectors: Array, label: str, colours: Colours, kind: str = "auto"
    ) -> None:
        self.nodes(ax)
        self.arrows(ax, vectors)
        largest = np.abs(vectors).max(initial=0)
        set_title(ax, f"{label}, up to {number(largest)}".removeprefix(", "))

    def shared_vector(self, ax: Axes, vectors: Array, scale: Scale, largest: float) -> None:
        self.nodes(ax)
        self.arrows(ax, vectors, largest)

    def arrow(self, ax: Axes, a: int, b: int, width: float, colour: str = INK) -> None:
        gap = self._diameter(ax) / 2 + 1.5
        head = {"arrowstyle": "-|>", "mutation_scale": min(gap, 6 + 2.5 * width)}
        shaft = {"shrinkA": gap, "shrinkB": gap, "linewidth": width, "color": colour, "zorder": 1}
        ax.add_patch(FancyArrowPatch(self.places[a], self.places[b], **head, **shaft))

    def arrows(self, ax: Axes, vectors: Array, largest: float = 0.0) -> None:
        sizes = np.abs(vectors)
        shares = sizes / (largest or sizes.max(initial=0) or 1)
        thinning = min(self._diameter(ax) / 20, 1)
        for link in np.argsort(-shares)[:MOST_LINKS]:
            if shares[link] > INVISIBLE:
                a, b = self.ends[link] if vectors[link] > 0 else self.ends[link, ::-1]
                self.arrow(ax, a, b, (0.3 + 2.2 * shares[link]) * thinning)

    def flow(self, ax: Axes, current: ChainField) -> None:
        values = self.sample(current)
        self.arrows(ax, values)
        largest = np.abs(values).max(initial=0)
        set_title(
            ax, f"widest arrow: $j^*$ = {number(largest)}" if largest else "$j^*$ = 0", "right"
        )


def _name_node(ax: Axes, place: Array, label: str, colour: Array, diameter: float) -> None:
    smallest, largest = FONT_SIZES
    size = min(diameter / 2, 1.35 * diameter / max(len(label), 1), largest)
    if size >= smallest:
        ink = INK if colour[:3] @ LUMINANCE > 0.5 else "white"
        ax.text(*place, literal(label), size=size, color=ink, ha="center", va="center_baseline")
    elif diameter > SMALLEST_NAMED:  # beside the node, on the outer side
        if len(label) > LONGEST_NAME:
            label = label[: LONGEST_NAME - 1] + "…"
        shift = 0, np.copysign(diameter / 2 + 6, place[1])
        backing = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 0.5}
        style = {"size": 7, "ha": "center", "va": "center", "bbox": backing}
        ax.annotate(literal(label), place, shift, textcoords="offset points", **style)


def network(
    chain: JumpProcess | Steady,
    *,
    log: bool | None = None,
    label: str = "probability $p^*$",
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The states coloured by their steady probability, and arrows as wide as the currents.

    Args:
        chain: a chain, or its steady state.
        log: whether the colours are logarithmic; by default, if they span over two decades.
        label, cmap, vmin, vmax, ax: see `help(fp.plot)`.

    >>> import fpsusy as fp
    >>> figure = fp.plot.network(fp.JumpProcess.from_edges("abc", "bca", [1, 2, 4]))
    """
    steady = steady_state(chain)
    density = steady.density
    if not isinstance(density, ChainField):
        raise InputError("this figure needs a chain or its steady(); for a diffusion, use steady")
    view = Network(density, density.values)
    (ax,) = view.panels(ax, 1, 1, 3.6)
    values = view.sample(density)
    if log is None:
        log = values.max() > WIDE * values[values > 0].min(initial=np.inf)
    view.paint(ax, values, authored(label), Colours(cmap, vmin, vmax), "log" if log else "positive")
    view.flow(ax, steady.current)
    if view.title:
        set_title(ax, "", "left")
        share = values.sum() / density.values.sum()
        note = f"{view.title}, with {100 * share:.3g}% of the probability"
        ax.text(0.5, 0, note, transform=ax.transAxes, ha="center", va="top")
    return ax.figure


def cycles(chain: JumpProcess, *, axes: Panels = None) -> Figure:
    """A panel for each of the cycles with the largest currents, run the way its current runs.

    Args:
        chain: a chain with at least one cycle.
        axes: to draw into, one for each cycle that is wanted. By default up to six are drawn.

    >>> import fpsusy as fp
    >>> figure = fp.plot.cycles(fp.JumpProcess.from_edges("abc", "bca", [1, 2, 4]))
    """
    if not isinstance(chain, JumpProcess):
        raise InputError(f"this figure needs a JumpProcess, not a {type(chain).__name__}")
    found = chain.cycles()
    if not len(found):
        raise InputError("this chain is a tree, and has no cycles to draw")
    steady = chain.steady()
    density = steady.density
    assert isinstance(density, ChainField)
    most = MOST_CYCLES if axes is None else np.size(axes)
    chosen = np.argsort(-np.abs(found.currents), kind="stable")[:most].tolist()
    walks = [[density.states.number(label) for label in found.paths[cycle]] for cycle in chosen]
    is_small = len(density.values) <= MOST_STATES
    views = [Network(density, density.values, None if is_small else walk) for walk in walks]
    panels = views[0].wrapped_panels(axes, len(chosen), 3, 2.3, 0.3)
    set_title(panels[0], "", "left")
    if axes is None and len(chosen) < len(found):
        panels[0].figure.supxlabel(f"{len(chosen)} of {len(found):,} cycles", fontsize="medium")
    for ax, view, cycle, walk in zip(panels, views, chosen, walks, strict=True):
        sense = -1 if found.currents[cycle] < 0 else 1
        nodes = np.searchsorted(view.shown, walk[::sense])
        view.nodes(ax)
        for a, b in zip(nodes, np.roll(nodes, -1), strict=True):
            view.arrow(ax, a, b, 1.5, LINES[1])
        circulation = sense * found.circulations[cycle]
        if steady.is_equilibrium and np.isfinite(circulation):
            circulation = 0.0  # not its round-off
        current = number(abs(found.currents[cycle]))
        set_title(ax, f"current {current}\ncirculation {number(circulation)}")
    return panels[0].figure
