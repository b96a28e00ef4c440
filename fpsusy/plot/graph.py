"""Chains, drawn as networks."""

import heapq
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import csgraph

from ..core.steady import Steady
from ..errors import InputError
from ..jump.process import JumpProcess
from ..jump.states import ChainField
from ..linalg.arrays import Array
from ..linalg.graph import adjacency
from .style import INK, LINES, Scale, expect, literal, number
from .views import INVISIBLE, View

MOST_STATES = 32
MOST_LINKS = 90
MOST_CYCLES = 6


class Network(View):
    """A large chain is reduced to its likeliest state, and those that it reaches most readily."""

    def __init__(self, field: ChainField, weights: Array, loop: list[int] | None = None) -> None:
        states = field._states
        self.shown = _likeliest(states.links, np.abs(weights)) if loop is None else np.sort(loop)
        inside = np.flatnonzero(np.isin(states.links, self.shown).all(axis=1))
        self.links, self.ends = inside, np.searchsorted(self.shown, states.links[inside])
        if loop is None:
            self.places = _layout(self.ends, len(self.shown))
        else:
            angles = 2 * np.pi * np.argsort(loop) / len(loop)
            self.places = np.column_stack([np.cos(angles), np.sin(angles)])
        self.labels = [states.labels[state] for state in self.shown]
        self.aspect = float((np.ptp(self.places[:, 1]) + 0.5) / (np.ptp(self.places[:, 0]) + 0.5))
        if len(self.shown) < len(states):
            self.title = f"{len(self.shown)} of {len(states):,} states"

    def sample(self, field: ChainField) -> Array:
        return np.abs(field.values[self.links]) if field._on_links else field.values[self.shown]

    def _diameter(self, ax: Any) -> float:
        """Of a node, in points."""
        width = 72 * ax.figure.get_figwidth() * ax.get_position(original=True).width
        gaps = np.sort(np.linalg.norm(self.places[:, None] - self.places, axis=2))[:, 1]
        return float(
            np.clip(
                0.5 * np.median(gaps) * width / (np.ptp(self.places[:, 0]) + 0.5),
                4,
                min(26, width / 7),
            )
        )

    def scalar(self, ax: Any, values: Array | None, scale: Scale) -> None:
        diameter = self._diameter(ax)
        ax.add_collection(
            LineCollection(self.places[self.ends], colors="0.82", linewidths=0.8, zorder=0)
        )
        colours = (
            np.ones((len(self.shown), 4))
            if values is None
            else scale.cmap(scale.norm(np.ma.masked_invalid(values)))
        )
        ax.scatter(
            *self.places.T,
            s=diameter**2,
            c=colours,
            edgecolors=INK,
            linewidths=0.6,
            zorder=2,
            clip_on=False,
        )
        for place, label, colour in zip(self.places, map(str, self.labels), colours, strict=True):
            size = min(0.5 * diameter, 1.35 * diameter / len(label) if label else 9, 9)
            if size >= 5.5:
                ink = INK if colour[:3] @ [0.3, 0.59, 0.11] > 0.5 else "white"
                ax.text(
                    *place, literal(label), size=size, color=ink, ha="center", va="center_baseline"
                )
            elif diameter > 10:  # beside the node, where it has room
                up = 1 if place[1] >= 0 else -1
                text = literal(label if len(label) <= 18 else label[:17] + "…")
                ax.annotate(
                    text,
                    place,
                    (0, up * (diameter / 2 + 6)),
                    textcoords="offset points",
                    size=7,
                    ha="center",
                    va="center",
                    bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 0.5},
                )
        low, high = self.places.min(axis=0) - 0.25, self.places.max(axis=0) + 0.25
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()

    def vector(self, ax: Any, field: ChainField, label: str, scale: Scale | None = None) -> None:
        self.scalar(ax, None, Scale.of(np.ones(1)))
        self.arrows(ax, field, (scale.norm.vmax or 0) if scale else 0)
        ax.set_title(label, fontsize="medium")

    def arrow(
        self, ax: Any, a: int, b: int, width: float, colour: str = INK, bend: float = 0
    ) -> None:
        gap = self._diameter(ax) / 2 + 1.5
        ax.add_patch(
            FancyArrowPatch(
                self.places[a],
                self.places[b],
                arrowstyle="-|>",
                mutation_scale=min(gap, 6 + 2.5 * width),
                shrinkA=gap,
                shrinkB=gap,
                linewidth=width,
                color=colour,
                connectionstyle=f"arc3,rad={bend}",
                zorder=1,
            )
        )

    def arrows(self, ax: Any, field: ChainField, largest: float = 0.0) -> None:
        values = field.values[self.links].real
        largest = largest or np.abs(values).max(initial=0)
        for link in np.argsort(-np.abs(values))[:MOST_LINKS]:
            if (share := abs(values[link]) / (largest or 1)) > INVISIBLE:
                a, b = self.ends[link] if values[link] > 0 else self.ends[link, ::-1]
                self.arrow(ax, a, b, (0.3 + 2.2 * share) * min(self._diameter(ax) / 20, 1))

    def flow(self, ax: Any, current: ChainField) -> None:
        self.arrows(ax, current)
        largest = np.abs(current.values[self.links]).max(initial=0)
        ax.set_title(
            f"widest arrow: $j^*$ = {number(largest)}" if largest else "$j^*$ = 0",
            loc="right",
            fontsize="medium",
        )


def _likeliest(links: Array, weights: Array) -> Array:
    if len(weights) <= MOST_STATES:
        return np.arange(len(weights))
    graph = adjacency(np.vstack([links, links[:, ::-1]]), len(weights))
    costs = -np.log(np.maximum(np.nan_to_num(weights), 1e-300))
    chosen, frontier = set[int](), [(0.0, 0, int(weights.argmax()))]
    while frontier and len(chosen) < MOST_STATES:
        _, steps, state = heapq.heappop(frontier)
        if state not in chosen:
            chosen.add(state)
            for other in graph.indices[graph.indptr[state] : graph.indptr[state + 1]].tolist():
                # Each step away counts as a factor of e, which keeps the picture compact.
                heapq.heappush(frontier, (costs[other] + steps, steps + 1, other))
    return np.array(sorted(chosen))


def _layout(ends: Array, count: int) -> Array:
    """Stress majorisation, from the classical scaling of the distances along links."""
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if len(ends) >= 0.7 * count * (count - 1) / 2:
        return circle
    distances = csgraph.shortest_path(adjacency(ends, count), directed=False, unweighted=True)
    distances = np.minimum(distances, distances[np.isfinite(distances)].max() + 1)
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    x = axes[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0)) + 0.05 * circle
    pulls = 1 / (distances + np.eye(count)) ** 2 - np.eye(count)
    inverse = np.linalg.pinv(np.diag(pulls.sum(axis=1)) - pulls)
    for _ in range(200):
        pushes = pulls * distances / np.maximum(np.linalg.norm(x[:, None] - x, axis=2), 1e-9)
        x = inverse @ (np.diag(pushes.sum(axis=1)) - pushes) @ x
    x = x @ np.linalg.svd(x, full_matrices=False)[2].T
    return x / np.abs(x).max()


def spread(values: Array) -> str:
    """The kind of colour scale for probabilities."""
    return "log" if values.max() > 100 * values[values > 0].min(initial=np.inf) else "positive"


def network(chain: JumpProcess | Steady, *, ax: Any = None) -> Any:
    """The states coloured by their steady probability, and arrows as wide as the currents."""
    steady = chain.steady() if isinstance(chain, JumpProcess) else chain
    expect(getattr(steady, "density", steady), ChainField, "a chain's steady()")
    density: Any = steady.density
    view = Network(density, density.values)
    ax = view.panels(1, 1, 3.6)[0, 0] if ax is None else ax
    ax.set_title("", loc="left")
    view.paint(ax, values := view.sample(density), "probability $p^*$", spread(values))
    view.flow(ax, steady.current)  # type: ignore[arg-type]
    if view.title:
        ax.text(
            0.5,
            0,
            f"{view.title}, with {100 * values.sum():.3g}% of the probability",
            transform=ax.transAxes,
            ha="center",
            va="top",
        )
    return ax.figure


def cycles(chain: JumpProcess) -> Any:
    """A panel for each of the cycles with the largest currents, run the way its current runs."""
    expect(chain, JumpProcess, "JumpProcess(...)")
    found, density = chain.cycles(), chain.steady().density
    if not len(found):
        raise InputError("this chain is a tree, and has no cycles to draw")
    chosen = np.argsort(-np.abs(found.currents), kind="stable")[:MOST_CYCLES]
    walks = [found._walk(cycle) for cycle in chosen]
    is_small = len(density.values) <= MOST_STATES
    views = [Network(density, density.values, None if is_small else w) for w in walks]  # type: ignore[arg-type]
    columns = min(len(chosen), 3)
    axes = views[0].panels(-(-len(chosen) // columns), columns, 2.3, 0.3).ravel()
    axes[0].set_title("", loc="left")
    if len(chosen) < len(found):
        axes[0].figure.supxlabel(f"{len(chosen)} of {len(found):,} cycles", fontsize="medium")
    for ax, view, cycle, walk in zip(axes, views, chosen, walks, strict=False):
        sense = -1 if found.currents[cycle] < 0 else 1
        nodes = np.searchsorted(view.shown, walk[::sense])
        view.scalar(ax, None, Scale.of(np.ones(1)))
        for a, b in zip(nodes, np.roll(nodes, -1), strict=True):
            view.arrow(ax, a, b, 1.5, LINES[1])
        circulation = sense * found.circulations[cycle]
        circulation = (
            0.0 if chain._operators.is_equilibrium and np.isfinite(circulation) else circulation
        )
        ax.set_title(
            f"current {number(abs(found.currents[cycle]))}\ncirculation {number(circulation)}",
            fontsize="medium",
        )
    for ax in axes[len(chosen) :]:
        ax.remove()
    return axes[0].figure
