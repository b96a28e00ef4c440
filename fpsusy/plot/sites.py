"""The jump models of a diffusion, drawn as sites in space."""

import numpy as np
from matplotlib.axes import Axes

from ..jump.field import ChainField
from ..linalg.arrays import Array
from .colours import Scale
from .frame import Framing, box_round
from .plane import PlaneName, choose_plane
from .style import ARROWS, name_axes
from .views import INVISIBLE, Curve, View

SEAM = 0.6  # of the domain: a link that is longer crosses a periodic seam
MOST_ARROWS = 170  # in a panel; more would overlap
MOST_SHAPES = 2000  # more dots than this make a PDF file slow, and become an image in it
DOT = 0.7  # of the distance between sites


def _sites(field: ChainField) -> int:
    """How many states have a place. The outside of an open model has none, and comes last."""
    assert field.states.positions is not None
    return int(np.isfinite(field.states.positions[:, 0]).sum())


class Sites(View):
    """It shows the sites in a thin slab, with the currents of their links gathered into vectors."""

    def __init__(self, field: ChainField, plane: PlaneName, framing: Framing) -> None:
        states = field.states
        assert states.positions is not None and states.volumes is not None
        self.count = _sites(field)
        self.positions = states.positions[: self.count]
        self.volumes = states.volumes[: self.count]
        self.is_inner = states.links.max(axis=1) < self.count
        self.links = states.links[self.is_inner]
        values = self._values(field)
        self.plane = choose_plane(plane, self.positions, self.volumes, values)
        self.title = self.plane.title
        widths = self.volumes ** (1 / self.positions.shape[1])
        # The nudge picks one of two layers of sites that are equally near.
        heights = self.positions @ self.plane.normal - self.plane.offset - 1e-9 * widths.mean()
        self.shown = np.abs(heights) <= np.maximum(widths / 2, np.abs(heights).min())
        self.uv = self.positions[self.shown] @ self.plane.axes.T
        self.widths = widths[self.shown]
        given = framing.given(2)
        around = box_round(self.uv) + 0.6 * self.widths.max() * np.array([[-1], [1]])
        self.window = around if given is None else given
        width, height = np.ptp(self.window, axis=0)
        self.aspect = float(np.clip(height / width, 0.1, 3))

    def _vectors(self, field: ChainField) -> Array:
        x = self.positions
        sides = x[self.links[:, 1]] - x[self.links[:, 0]]
        sides[(np.abs(sides) > SEAM * np.ptp(x, axis=0)).any(axis=1)] = 0
        total = np.zeros(x.shape, field.values.dtype)
        for ends in self.links.T:
            np.add.at(total, ends, field.values[self.is_inner, None] * sides / 2)
        return total / self.volumes[:, None]

    def _values(self, field: ChainField) -> Array:
        return self._vectors(field) if field.on_links else field.values[: self.count]

    def sample(self, field: ChainField) -> Array:
        return self._values(field)[self.shown]

    def scalar(self, ax: Axes, values: Array, scale: Scale) -> None:
        ax.set(xlim=self.window[:, 0], ylim=self.window[:, 1], aspect="equal")
        name_axes(ax, *self.plane.labels)
        ax.locator_params(nbins=4)
        points_across = 72 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        spacing = points_across * self.widths / np.ptp(self.window[:, 0])
        ax.scatter(
            *self.uv.T,
            s=(DOT * spacing) ** 2,
            c=values,
            norm=scale.norm,
            cmap=scale.cmap,
            linewidths=0,
            rasterized=len(values) > MOST_SHAPES,
        )

    def arrows(self, ax: Axes, vectors: Array, largest: float = 0.0) -> None:
        projected = vectors @ self.plane.axes.T
        lengths = np.hypot(*projected.T)
        step = np.sqrt(np.ptp(self.window, axis=0).prod() / min(len(self.uv), MOST_ARROWS))
        # One site in each square of a grid, which is shifted so that none lies on its lines.
        some = np.unique(np.floor(self.uv / step + 0.37), axis=0, return_index=True)[1]
        some = some[lengths[some] > INVISIBLE * (largest or np.abs(vectors).max())]
        if len(some):
            scale = (largest or lengths.max()) / step
            ax.quiver(*self.uv[some].T, *projected[some].T, **ARROWS, linewidth=0.4, scale=scale)


class SitesOnLine(Curve):
    """It shows the sites of a 1D model as a curve."""

    def __init__(self, field: ChainField, framing: Framing) -> None:
        assert field.states.positions is not None
        self._places = field.states.positions[:, 0]
        self._order = np.argsort(self._places[: _sites(field)])
        self.x = self._places[self._order]
        given = framing.given(1)
        self.window = box_round(self.x[:, None]) if given is None else given

    def sample(self, field: ChainField) -> Array:
        if not field.on_links:
            return field.values[self._order]
        start, end = self._places[field.states.links].T
        is_near = np.abs(end - start) < SEAM * np.ptp(self.x)
        middles = (start + end)[is_near] / 2
        rightwards = (field.values * np.sign(end - start))[is_near]
        order = np.argsort(middles)
        return np.interp(self.x, middles[order], rightwards[order])
