"""A question under a drive: the same climb, with the gauge and the first mesh of its mean."""

from collections import OrderedDict
from typing import Any

import numpy as np

from ..core.answer import Answer
from ..core.drive.schedule import end_of
from ..core.solution import Question
from ..errors import InputError
from ..fem.rule import Rule
from ..linalg.arrays import Array
from ..mesh.geometry import ALL, inverse, times
from ..mesh.mesh import Mesh
from ..schemes.driven_mean import MeanModel
from ..schemes.exchange import exchange_of
from ..schemes.gauge import Gauge, has_steady_gauge
from .answers import answer
from .first import steady_start
from .setup import Setup
from .unbounded.seeds import body_of

KEPT_ENDS = 2  # times up to which the drive was followed, whose work is kept for later questions
STRONG = 2.0  # the strength of a drive from which the gauge of its mean does more harm than good


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=2)


def _strength(gauge: Gauge, mean: MeanModel) -> float:
    """The drive over the pull of φ. For a trap that is moved, it is the shift in its widths.

    It is measured where the density is; and everywhere by the rate at which ∫ p² / exp(φ) can
    grow, which is large if a trap loosens so far that its tails outgrow the gauge.
    """
    mesh = gauge.mesh
    rule = Rule(mesh, 4)
    x = rule.sample(mesh.geometry.position)
    masses = rule.measure * np.exp(np.minimum(rule.sample(gauge.phi) - gauge.well_tops[:, None], 0))
    masses /= masses.sum()
    D = mean.diffusion(x)
    force = mean.force(x)
    pull = force if gauge.is_exact else force - gauge.velocity(ALL, rule.xi, x, D, rule.inverse)
    slope = times(inverse(D), pull)

    def growth(F: Array, diffusion: Array) -> Array:
        return _dot(slope, times(diffusion, slope) - 2 * F).clip(0)

    rate = 0.0
    for model in mean.moments:
        F = model.force(x)
        diffusion = model.diffusion(x)
        change = F - force - times(diffusion - D, slope)
        rate = max(rate, np.vdot(masses, _dot(change, times(inverse(D), change))))
        rate = max(rate, (growth(F, diffusion) - growth(force, D)).max())
    return float(np.sqrt(mesh.dim * rate / (np.vdot(masses, _dot(slope, pull)) or np.inf)))


def _require_valid(mean: MeanModel) -> None:
    """A part of a coefficient may have any sign, so the whole is checked at its extremes."""
    driven = mean.driven
    rule = Rule(mean.mesh, 2)
    points = driven.probes(200)
    has_walls = any(wall.reactivity for wall in driven.walls.values())
    for model in mean.moments:
        try:
            model.diffusion(points)
            if has_walls:
                exchange_of(model.replaced(sink=None, source=None), rule, 1, 1.0)
        except InputError as error:
            raise InputError(f"at the time t = {model.time:.6g}, {error}") from None


def _mean_setup(setup: Setup, end: float) -> Setup:
    """From that of a driven model in a box."""
    mean = MeanModel(setup.model, end)
    _require_valid(mean)

    def posed(model: MeanModel) -> Setup:
        found = Setup(model, setup.settings)
        found.core = setup.core
        return found

    gentle = posed(mean)
    if has_steady_gauge(mean) and _strength(steady_start(gentle).gauge, mean) < STRONG:
        return gentle
    return posed(mean.as_strong())


def _require_resting_source(mean: MeanModel) -> None:
    """The cut is placed round the source as it is at t = 0."""
    source = mean.driven.source
    if source is None or not source.depends_on_time:
        return
    first = body_of(source.at_time(0), mean.mesh)
    for model in mean.moments:
        body = None if model.source is None else body_of(model.source, mean.mesh)
        if body is None:
            continue
        if first is None or (np.abs(body - body.clip(*first)) > np.ptp(first, axis=0) / 4).any():
            raise InputError(
                "on an unbounded box, a source that changes in time must stay where it is at "
                "t = 0, and not vanish then; give the box finite sides"
            )


class UncutSetup(Setup, tag="uncut driven setup"):
    """On an unbounded box the drive itself places the cut, and each cut has its own mean."""

    def __init__(self, setup: Setup, end: float) -> None:
        super().__init__(setup.model, setup.settings)
        self.end = end
        _require_resting_source(MeanModel(setup.model, end))

    def on_cut(self, mesh: Mesh, core: Array) -> Setup:  # type: ignore[override]
        return _mean_setup(super().on_cut(mesh, core), self.end)


def driven_answer(setup: Setup, question: Question) -> Answer[Any]:
    """The answer to a question on a model that depends on time."""
    kept: OrderedDict[float, Setup] = setup.remember("means", OrderedDict)
    end = end_of(question)
    if end not in kept:
        kept[end] = UncutSetup(setup, end) if setup.is_uncut else _mean_setup(setup, end)
    kept.move_to_end(end)
    if len(kept) > KEPT_ENDS:
        kept.popitem(last=False)
    return answer(kept[end], question)
