"""What the links to a reservoir add to the gauged operators: losses, a supply, and held walls."""

import numpy as np
from scipy import sparse

from ..core import wells
from ..core.goals import ROUND_OFF
from ..fem.facets import FacetRule
from ..fem.forms import mass_matrix
from ..linalg.arrays import Array, Sparse
from ..values.value import cached
from .densities import GaugedDensities
from .exchange import WallSamples

RETURNED = 1e-5  # of its terms: a smaller flux has lost too many digits in their difference


class OpenDensities(GaugedDensities):
    """At a reactive wall or a sink, (I f) = f and (J p) = κ p, so the link adds ∫ κ f p to H."""

    @property
    def _walls(self) -> dict[str, WallSamples]:
        return {} if self.data.exchange is None else self.data.exchange.walls

    @property
    def wall_names(self) -> list[str]:
        """Those that do not reflect."""
        return list(self._walls)

    def _facet_rule(self, name: str) -> FacetRule:
        return FacetRule(self.mesh, self._walls[name].facets, self.data.degree)

    def _reaction(self, name: str) -> Sparse:
        rule = self._facet_rule(name)
        weight = self._walls[name].reactivity * self.weight_at(rule.cells, rule.xi)
        return rule.mass(self.space, weight, self.scales[rule.cells])

    @cached
    def losses(self) -> Sparse | None:
        exchange = self.data.exchange
        if exchange is None:
            return None
        losses = sparse.csr_array((self.size, self.size))
        if exchange.sink is not None:
            weight = exchange.sink * self.data.weight
            losses = losses + mass_matrix(self.space, self.rule, weight, (None, self.scales))
        for name, wall in exchange.walls.items():
            if wall.reactivity is not None:
                losses = losses + self._reaction(name)
        return losses

    @cached
    def growth(self) -> float:
        exchange = self.data.exchange
        if exchange is None or exchange.sink is None:
            return 0.0
        return float(max(-exchange.sink.min(), 0))

    def exits(self, name: str) -> Array:
        if self._walls[name].reactivity is None:
            return np.zeros(self.size)
        return self._reaction(name).T @ np.ones(self.size)

    def influx(self, name: str) -> Array:
        influx = self._walls[name].influx
        if influx is None:
            return np.zeros(self.size)
        return self._facet_rule(name).load(self.space, influx)

    @cached
    def supply(self) -> Array:
        exchange = self.data.exchange
        source = np.zeros(self.size) if not exchange or exchange.source is None else exchange.source
        return sum(map(self.influx, self._walls), source)

    @cached
    def held_walls(self) -> dict[str, Array]:
        """For each, a mask of its unknowns."""
        held = {name: wall for name, wall in self._walls.items() if wall.density is not None}
        return {name: self.space.on_facets(wall.facets) for name, wall in held.items()}

    @cached
    def held(self) -> Array:
        return np.any([np.zeros(self.size, bool), *self.held_walls.values()], axis=0)

    def held_at(self, name: str) -> Array:
        """The values of the unknowns of one held wall, and zero elsewhere."""
        cells = self._facet_rule(name).cells
        at_own_node = self.weight_at(cells, self.space.element.nodes) * self.scales[cells]
        values = np.zeros(self.size)
        density = self._walls[name].density
        values[self.space.dofs[cells]] = density / np.maximum(at_own_node, np.finfo(float).tiny)
        return self.held_walls[name] * values

    @cached
    def held_values(self) -> Array:
        """Where two walls meet, the mean of theirs."""
        totals = np.zeros(self.size)
        counts = np.zeros(self.size)
        for name, mask in self.held_walls.items():
            totals += self.held_at(name)
            counts += mask
        return totals / np.maximum(counts, 1)

    def fluxes(self, p: Array) -> dict[str, float]:
        """At a held wall, what the equations of its unknowns leave over; so the fluxes balance.

        Where two held walls meet, each takes its own j·n, and they share the remainder.
        """
        fluxes = super().fluxes(p)
        for name in self.wall_names:
            fluxes[name] = float(self.exits(name) @ p - self.influx(name).sum())
        left_over = self.supply - self.apply(p)
        sharers = np.maximum(np.sum(list(self.held_walls.values()), axis=0), 1)
        own = {name: self.normal_current(name, p) for name in self.held_walls}
        remainder = (left_over - sum(own.values())) / sharers
        for name, mask in self.held_walls.items():
            fluxes[name] = float((own[name] + remainder)[mask].sum())
        return fluxes

    def normal_current(self, name: str, p: Array) -> Array:
        rule = self._facet_rule(name)
        j = self.current(p).evaluate(rule.cells, rule.xi)
        return rule.load(self.space, (j * rule.normals).sum(axis=2))

    def _chance_to_end(self, held: Array, losses: Array) -> Array:
        """At the held unknowns of this mask, or through these losses."""
        load = (losses - self.apply(1.0 * held, True))[~self.held]
        return held + self.padded(wells.solve(self.moving, load, transpose=True))

    def exit_probability(self, name: str) -> Array:
        on_wall = self.held_walls.get(name, np.zeros(self.size, bool))
        reacting = self.exits(name) if name in self.wall_names else np.zeros(self.size)
        return self._chance_to_end(on_wall, reacting)

    def flux_with_terms(self, name: str, p: Array) -> tuple[float, float]:
        """A wall that feeds a well gets nearly all of it back. Its net flux is then what comes from
        the other supplies, less what goes to the other losses.
        """
        fluxes = self.fluxes(p)
        others = [mask for other, mask in self.held_walls.items() if other != name]
        on_wall = self.held_walls.get(name, np.zeros(self.size, bool))
        if name not in self.wall_names or any((on_wall & mask).any() for mask in others):
            return fluxes[name], sum(map(abs, fluxes.values()))
        reacting = self.exits(name)
        influx = self.influx(name)
        terms = np.abs(reacting) @ np.abs(p) + np.abs(influx).sum()
        terms += on_wall @ np.abs(self.H.diagonal() * p)
        if abs(fluxes[name]) >= RETURNED * terms:
            return fluxes[name], float(terms)
        here = self.exit_probability(name)
        elsewhere = self._chance_to_end(self.held & ~on_wall, _less(self.leak, reacting))
        from_held = (reacting - self.apply(here, True)) * p
        to_others = (self.leak - self.apply(elsewhere, True)) * p
        comes = here @ _less(self.supply, influx) + from_held[self.held & ~on_wall].sum()
        goes = elsewhere @ influx + to_others[on_wall].sum()
        return float(comes - goes), float(abs(comes) + abs(goes))


def _less(whole: Array, part: Array) -> Array:
    """The difference, with no round-off where the part is the whole."""
    rest = whole - part
    return np.where(np.abs(rest) > ROUND_OFF * np.abs(whole), rest, 0)
