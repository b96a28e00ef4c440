"""The jump models of a diffusion, drawn as sites in space."""

from typing import Any

import numpy as np

from ..jump.states import ChainField
from ..linalg.arrays import Array
from .plane import choose_plane
from .style import ARROWS, Scale, number
from .views import INVISIBLE, Line, View


class Sites(View):
    """The sites of a jump model in a thin slab, with the currents gathered into vectors."""

    def __init__(self, field: ChainField, plane: Any) -> None:
        states = field._states
        assert states.positions is not None and states.volumes is not None
        self._states, self.volumes, x = states, states.volumes, states.positions
        self.plane = choose_plane(
            plane, x, self.volumes, self._vectors(field) if field._on_links else field.values
        )
        distances = np.abs(
            x @ self.plane.normal - self.plane.offset - 1e-9 * self.volumes.mean() ** (1 / 3)
        )
        self.shown = distances <= np.maximum(0.5 * self.volumes ** (1 / 3), distances.min())
        self.uv, self.title = x[self.shown] @ self.plane.axes.T, self.plane.title
        extent = np.ptp(self.uv, axis=0) + self.volumes.max() ** (1 / x.shape[1])
        self.aspect = float(extent[1] / extent[0])

    def _vectors(self, field: ChainField) -> Array:
        x, links = self._states.positions, self._states.links
        assert x is not None
        sides = x[links[:, 1]] - x[links[:, 0]]
        seam = (np.abs(sides) > 0.6 * np.ptp(x, axis=0)).any(axis=1, keepdims=True)
        total = np.zeros(x.shape, field.values.dtype)
        np.add.at(
            total, links.ravel(), np.repeat(field.values[:, None] * sides * ~seam / 2, 2, axis=0)
        )
        return total / self.volumes[:, None]

    def sample(self, field: ChainField) -> Array:
        values = np.linalg.norm(self._vectors(field), axis=1) if field._on_links else field.values
        return values[self.shown]

    def scalar(self, ax: Any, values: Array, scale: Scale) -> None:
        widths = self.volumes[self.shown] ** (1 / len(self.plane.normal))
        spacing = (
            72
            * ax.figure.get_figwidth()
            * ax.get_position().width
            * widths
            / (np.ptp(self.uv[:, 0]) + widths.max())
        )
        ax.scatter(
            *self.uv.T,
            s=(0.7 * spacing) ** 2,
            c=values,
            norm=scale.norm,
            cmap=scale.cmap,
            linewidths=0,
            rasterized=len(values) > 2000,
        )
        ax.set(xlabel=self.plane.labels[0], ylabel=self.plane.labels[1], aspect="equal")
        ax.margins(*(0.6 * widths.max() / np.maximum(np.ptp(self.uv, axis=0), widths.max())))
        ax.locator_params(nbins=4)

    def arrows(self, ax: Any, field: ChainField, largest: float = 0.0) -> None:
        full = self._vectors(field).real
        vectors = full[self.shown] @ self.plane.axes.T
        step = np.sqrt(np.ptp(self.uv, axis=0).prod() / min(len(self.uv), 170)) or 1.0
        some = np.unique(np.floor(self.uv / step + 0.37), axis=0, return_index=True)[1]
        some = some[np.hypot(*vectors[some].T) > INVISIBLE * (largest or np.abs(full).max())]
        if len(some):
            scale = (largest or np.hypot(*vectors.T).max()) / step
            ax.quiver(
                *self.uv[some].T,
                *vectors[some].T,
                **ARROWS,
                linewidth=0.4,
                scale=scale,
            )


class SitesOnLine(Line):
    def __init__(self, field: ChainField) -> None:
        assert field._states.positions is not None
        self._places = field._states.positions[:, 0]
        self._order = np.argsort(self._places)
        self.x = self._places[self._order]

    def sample(self, field: Any) -> Array:
        if not field._on_links:
            return field.values[self._order]
        ends = self._places[field._states.links]
        near = np.abs(np.diff(ends))[:, 0] < 0.6 * np.ptp(self.x)
        order = np.argsort(ends[near].mean(axis=1))
        return np.interp(
            self.x,
            ends[near].mean(axis=1)[order],
            (field.values * np.sign(np.diff(ends))[:, 0])[near][order],
        )

    def flow(self, ax: Any, current: Any) -> None:
        ax.set_title(
            f"$j^*$ = {number(self.sample(current).mean(), 4)}", loc="right", fontsize="medium"
        )
