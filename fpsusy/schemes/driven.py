"""The gauged operators of a drive: those of its mean, and of each departure from that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.drive.operators import DrivenOperators
from ..core.drive.schedule import Schedule
from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.geometry import inverse, times
from ..values.value import cached
from .discretisation import GaugedDiscretisation
from .driven_parts import Samples
from .exchange import Exchange, WallSamples
from .gauged import GaugedOperators

FEW_PARTS = 8  # up to here, the entropy production is a small quadratic form in the factors
PROPORTIONAL = 1e-13  # relative: the round-off of a D that is a multiple of another
COLDEST = 1e-12  # of the mean D: a smaller one is taken for zero
ZERO = np.zeros(())


class DrivenGaugedOperators(GaugedOperators, DrivenOperators, tag="driven gauged operators"):
    """The `departures` are the samples of each part but the first, which is the mean itself."""

    def __init__(
        self, data: GaugedDiscretisation, schedule: Schedule, departures: list[Samples]
    ) -> None:
        super().__init__(data)
        self.schedule = schedule
        self.departures = departures

    def _part(self, samples: Samples) -> GaugedOperators:
        """With the same mesh, gauge and spaces."""
        data = self.data
        exchange = None
        if data.exchange is not None:
            walls = {
                name: WallSamples(
                    wall.facets,
                    None if wall.reactivity is None else samples.get(("reactivity", name), ZERO),
                    samples.get(("influx", name)),
                    None if wall.density is None else samples.get(("density", name), ZERO),
                )
                for name, wall in data.exchange.walls.items()
            }
            exchange = Exchange(samples.get(("sink", "")), samples.get(("source", "")), walls)
        own = replace(
            data,
            diffusion=samples.get(("diffusion", ""), np.zeros((1, 1, *data.diffusion.shape[2:]))),
            velocity=samples.get(("velocity", "")),
            exchange=exchange,
            is_flat=False,  # damping along streamlines is not linear, and is left to the mean
        )
        part = GaugedOperators(own)
        shared = ("rule", "space", "scales", "floored", "point_weights")
        part.__dict__.update({name: getattr(self, name) for name in shared})
        return part

    @cached
    def _others(self) -> list[GaugedOperators]:
        return [self._part(samples) for samples in self.departures]

    @property
    def parts(self) -> Sequence[GaugedOperators]:
        return [self, *self._others]

    def _departure(self, factors: Array) -> GaugedOperators:
        """All parts but the mean, added up."""
        total: Samples = {}
        for factor, samples in zip(factors[1:], self.departures, strict=True):
            for key, values in samples.items():
                total[key] = total.get(key, 0) + factor * values
        return self._part(total)

    def current_at(self, factors: Array, p: Array) -> MeshField:
        return self.current(p) + self._departure(factors).current(p)

    def affinity(self, p: Array) -> Array:
        return self._pull(self, self.data.diffusion)

    def _pull(self, part: GaugedOperators, diffusion: Array) -> Array:
        """D⁻¹ times the velocity of a part."""
        if part.data.velocity is None:
            return np.zeros(self.J.shape[0])
        return times(inverse(diffusion), part.data.velocity).ravel()

    @cached
    def _heating(self) -> Array | None:
        """The D of each part as a multiple of the mean's; None if it is not one."""
        D = self.data.diffusion
        shares = []
        for part in self.parts:
            own = np.broadcast_arrays(part.data.diffusion, D)
            shares.append(np.vdot(*own) / np.vdot(own[1], own[1]))
            if np.abs(own[0] - shares[-1] * own[1]).max() > PROPORTIONAL * np.abs(own[0]).max():
                return None
        return np.array(shares)

    @cached
    def _entropy_loads(self) -> Array:
        """(parts, parts, unknowns): the pull of one part, along the current of another."""
        pulls = [self.W @ self._pull(part, self.data.diffusion) for part in self.parts]
        return np.array([[part.J.T @ pull for part in self.parts] for pull in pulls])

    def entropy_rates(self, factors: Array, rows: Array) -> Array:
        """∫ j·D⁻¹j/p = ∫ j·D⁻¹velocity + d/dt <φ - ln p>; this form does not divide by p."""
        if not self.data.physics.has_affinity:
            raise _singular_diffusion()
        if self._heating is None or len(self.parts) > FEW_PARTS:
            return np.array([self._entropy_rate(*pair) for pair in zip(factors, rows, strict=True)])
        heating = factors @ self._heating
        if heating.min() <= COLDEST:
            raise _singular_diffusion()
        form = self._entropy_loads @ rows.T
        return np.einsum("tk,tl,klt->t", factors, factors, form) / heating

    def _entropy_rate(self, factors: Array, p: Array) -> float:
        departure = self._departure(factors)
        D = self.data.diffusion + departure.data.diffusion
        if (np.linalg.det(D) <= COLDEST * np.linalg.det(self.data.diffusion)).any():
            raise _singular_diffusion()
        pull = self._pull(self, D) + self._pull(departure, D)
        return float(pull @ (self.W @ (self.J @ p + departure.J @ p)))


def _singular_diffusion() -> InputError:
    return InputError(
        "the entropy production does not exist, because the diffusion tensor is singular at "
        "some time"
    )
