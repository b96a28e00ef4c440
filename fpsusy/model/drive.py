"""Coefficients that change in time: their checks, and their parts."""

from itertools import chain, combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..expressions.separate import CONSTANT, TimeFactor
from ..functions.drive import abrupt_times, separated
from ..functions.function import Function
from ..functions.probes import SAMPLE_TIME, probes
from ..linalg.arrays import Array
from .checks import PERIODIC, ROUND_OFF, validate
from .noise import Noise
from .walls import Wall

if TYPE_CHECKING:
    from .model import Model

PHASES = np.arange(1, 13) * SAMPLE_TIME % 1  # spread over a period, in no special relation to it
CHECKED_PHASES = 3  # at which the whole model is validated
MOST_TIMES = 100  # at which a function is compared with itself a period later
TURNS = (1, 37)  # periods later; the far one shows a slow drift
PROBES = 32  # points at which that is done


def validate_drive(model: "Model") -> list[float]:
    """Refuse a drive that has no meaning, and return the times at which it was checked."""
    if model.period is not None:
        times = (model.period * PHASES[:CHECKED_PHASES]).tolist()
        for t in times:
            validate(model.at_time(t))
        for function in model.all_functions:
            if function.depends_on_time:
                _require_period(function, model.period)
        return times
    # The times that will be asked for are not known, so one at which it is valid is enough.
    try:
        validate(model.at_time(SAMPLE_TIME))
    except InputError:
        validate(model.at_time(0))
        return [0.0]
    return [SAMPLE_TIME]


def _require_period(function: Function, period: float) -> None:
    points = probes(function.mesh, PROBES)

    def at(times: Array) -> Array:
        values = [function.at_time(t).unchecked(points) for t in times]
        return np.reshape(values, (len(times), -1))

    # Between the knots lies each pulse of the first two periods, which the phases would miss.
    knots = np.concatenate([[0], abrupt_times([function], 0, 2 * period, True), [2 * period]])
    middles = (knots[1:] + knots[:-1]) / 2
    times = np.concatenate([period * PHASES, middles[:: len(middles) // MOST_TIMES + 1] % period])
    first = at(times)
    for turns in TURNS:
        # A period that was rounded shifts the phase a little.
        later = np.array([at(times + turns * period * (1 + s * PERIODIC)) for s in (-1, 0, 1)])
        allowed = np.ptp(later, axis=0) / 2 + PERIODIC * np.ptp(first, axis=0).max()
        allowed += ROUND_OFF * np.abs(first).max()
        differs = (np.abs(later[1] - first) > allowed).any(axis=1)
        if differs.any():
            t = times[differs.argmax()]
            raise InputError(
                f"{function.name} does not have the period {period:g}: it differs between "
                f"t = {t:.6g} and t = {t + turns * period:.6g}"
            )


def separate_model(model: "Model") -> list[tuple[TimeFactor, "Model"]] | None:
    """See `Model.separated`."""
    noises = _noise_parts(model.spread)
    functions = [f for f in model.all_functions if f is not model.spread.function]
    parts: dict[Function | None, dict[str, Function]] = {None: {}}
    for function in functions:
        found = separated(function)
        if found is None:
            return None
        parts[function] = found
    if noises is None:
        return None
    zero = Function("nothing", 0, model.mesh, {})
    silence = Noise(zero, False, "fick", is_checked=False)
    factors = dict.fromkeys(chain(noises, *parts.values()))
    pieces = []
    for factor in sorted(factors, key=lambda factor: factor != CONSTANT):
        terms = {
            name: parts[getattr(model, name)].get(factor)
            for name in ("drift", "potential", "sink", "source")
        }
        walls = {
            name: Wall(
                wall.density and parts[wall.density].get(factor, zero),
                parts[wall.reactivity].get(factor),
                parts[wall.influx].get(factor),
            )
            for name, wall in model.walls.items()
        }
        spread = noises.get(factor, silence)
        piece = model.replaced(**terms, walls=walls, spread=spread, period=None, checked_times=[])
        pieces.append((TimeFactor(factor, model.parameters), piece))
    return pieces


def _noise_parts(noise: Noise) -> dict[str, Noise] | None:
    """Both D and its drift are linear in a given D, and bilinear in a given σ."""
    parts = separated(noise.function)
    if parts is None:
        return None
    convention = noise.convention
    if not noise.is_amplitude or list(parts) == [CONSTANT]:
        needs_a_root = convention == "stratonovich" and len(noise.function.shape) == 2
        if len(parts) > 1 and needs_a_root and noise.has_drift:
            return None
        return {
            factor: Noise(part, noise.is_amplitude, convention, is_checked=False)
            for factor, part in parts.items()
        }
    products = {}
    for one, other in combinations_with_replacement(parts, 2):
        if one == other:
            factor = CONSTANT if one == CONSTANT else f"({one})^2"
            products[factor] = Noise(parts[one], True, convention, is_checked=False)
        else:
            products[f"2*({one})*({other})"] = Noise(
                parts[one], True, convention, is_checked=False, partner=parts[other]
            )
    return products
