"""Where a density goes from its start: a Gaussian that follows the averaged drift."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...linalg.arrays import Array
from ...model.model import Model
from .cut import OUTWARDS

MOST_STEPS = 300
FEWEST_STEPS = 8
SLACK = 0.3  # of the spread: how far two estimates of one step may differ
TURN = 0.8  # the most radians in a step, while the mean still swings
FINEST = 1e-9  # of its position: the least spread that differences can resolve


class Cloud(NamedTuple):
    """A Gaussian at a time. `loss` is minus the logarithm of what a sink has left of it."""

    time: float
    mean: Array
    covariance: Array
    loss: float = 0.0

    @property
    def spread(self) -> Array:
        return np.sqrt(self.covariance.diagonal().clip(0))

    def box(self, depth: float) -> Array:
        return self.mean + OUTWARDS * np.sqrt(2 * depth) * self.spread


class Linear(NamedTuple):
    """The drift b + A (x - centre), the diffusion D and the sink k that a cloud feels."""

    centre: Array
    b: Array
    A: Array
    D: Array
    k: float


@cache
def _rule(dim: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(6 if dim < 3 else 4)
    products = np.prod(list(product(weights, repeat=dim)), axis=1)
    return np.array(list(product(nodes, repeat=dim))), products / products.sum()


def linearised(model: Model, cloud: Cloud, spread: Array) -> Linear:
    model = model.at_time(cloud.time)
    z, weights = _rule(model.dim)
    nudges = np.maximum(1e-3 * spread, FINEST * np.abs(cloud.mean))
    lower, upper = model.mesh.bounds
    x = (cloud.mean + z * spread).clip(lower + 2 * nudges, upper - 2 * nudges)
    drift = model.unchecked_force(x)
    D = model.spread.unchecked(x)
    if not model.is_uniform:  # the mean moves with F + div D
        for axis, nudge in enumerate(np.diag(nudges)):
            change = model.spread.unchecked(x + nudge) - model.spread.unchecked(x - nudge)
            drift = drift + change[..., axis] / (2 * nudges[axis])
    b = weights @ drift
    slopes = (weights * (drift - b).T) @ z / spread
    sink = float(weights @ model.sink.unchecked(x)) if model.sink else 0.0
    return Linear(cloud.mean, b, slopes, np.tensordot(weights, D, 1), sink)


def _flow(A: Array, b: Array, x: Array, step: float) -> Array:
    """x after a step of dx/dt = A x + b."""
    count = len(x)
    # With a spare row, since older SciPy has a formula for 2 × 2 that overflows in a long step.
    generator = np.zeros((count + 2, count + 2))
    generator[:count, :-1] = step * np.column_stack([A, b])
    if not np.isfinite(generator).all():
        return np.full(count, np.nan)
    return linalg.expm(generator)[:count, :-1] @ np.append(x, 1)


def _moved(model: Model, cloud: Cloud, law: Linear, step: float, units: Array) -> Cloud:
    A = law.A * units / units[:, None]
    areas = np.outer(units, units)
    shift = _flow(A, law.b / units, (cloud.mean - law.centre) / units, step)
    both = np.kron(A, np.eye(len(A))) + np.kron(np.eye(len(A)), A)
    covariance = _flow(both, (2 * law.D / areas).ravel(), (cloud.covariance / areas).ravel(), step)
    mean = (law.centre + units * shift).clip(*model.mesh.bounds)
    loss = cloud.loss + step * law.k
    return Cloud(cloud.time + step, mean, areas * covariance.reshape(A.shape), loss)


def _width(model: Model, cloud: Cloud) -> Array:
    """Its spread; but never zero, nor wider than the domain."""
    least = FINEST * np.maximum(np.abs(cloud.mean), cloud.spread.max() or FINEST)
    return np.minimum(np.maximum(cloud.spread, least), np.ptp(model.mesh.bounds, axis=0) / 3)


def clouds(model: Model, cloud: Cloud, times: Array) -> Iterator[Cloud]:
    """From this cloud on to the last of the rising times, and at each of them on the way.

    It ends early if the steps run out, as they do where the drift blows up.
    """
    law = linearised(model, cloud, _width(model, cloud))
    longest = times[-1] / FEWEST_STEPS
    step = longest / 8
    for _ in range(MOST_STEPS):
        if cloud.time >= times[-1]:
            return
        goal = times[times > cloud.time][0]
        taken = min(step, goal - cloud.time)
        first = _moved(model, cloud, law, taken, _width(model, cloud))
        width = _width(model, first)
        later = linearised(model, first, width) if np.isfinite(width).all() else law
        second = _moved(model, cloud, later, taken, width)
        misses = np.abs(second.mean - first.mean) + 2 * np.abs(second.spread - first.spread)
        allowed = SLACK * width + np.abs(first.mean - cloud.mean) / 20
        if not (misses <= allowed).all():
            step = taken / 4
            continue
        is_swinging = (np.abs(first.mean - cloud.mean) > SLACK * width).any()
        cloud = first._replace(time=goal) if taken < step else first
        law = later
        yield cloud
        turning = np.abs(np.linalg.eigvals(law.A).imag).max() if is_swinging else 0
        step = min(step * (3 if (misses < allowed / 3).all() else 1), longest)
        step = min(step, TURN / turning) if turning else step
