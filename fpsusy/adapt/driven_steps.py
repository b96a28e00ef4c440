"""How closely a drive is followed in time, for each order in space."""

import math
from typing import TYPE_CHECKING

from ..core.drive.schedule import Schedule
from ..linalg.time.steps import FINEST
from ..schemes.discretisation import GaugedDiscretisation
from ..schemes.driven import DrivenGaugedOperators
from ..schemes.driven_mean import MeanModel
from ..schemes.driven_parts import departures
from . import tuning

if TYPE_CHECKING:
    from .setup import Settings

TIME_SHARE = 0.05  # of tol, at the first order: the steps' tolerance is relative to the whole state
ALLOWED_SHARE = 0.25  # of tol, that the error in time of any one number may take
LOOSEST = {1: 1e-5, 2: 1e-4, 3: 1e-4}  # at the first order; looser steps would save little
FIXED_ORDER = {1: 1e-9, 2: 1e-7, 3: 1e-6}  # where the user gave the order
GAIN = 2.0  # with each order, so that comparing orders shows the error in time of a field too
SLACK = 3.0  # times the steps' tolerance: an error in time that is always allowed
LEAST_LIMIT = tuning.STALLS_BELOW  # smaller round-off is noticed by the climb itself
TABLE_SHARE = 1e-3  # of the steps' tolerance, for a drive that is separated by sampling


def driven_operators(
    mean: MeanModel, data: GaugedDiscretisation, settings: "Settings"
) -> DrivenGaugedOperators:
    """From the discretisation of the mean."""
    dim = data.mesh.dim
    if settings.order:
        tolerance = FIXED_ORDER[dim] * GAIN ** (settings.order - data.order)
        allowed = SLACK * tolerance
        limit = math.inf
    else:
        first = min(TIME_SHARE * settings.tolerance, LOOSEST[dim])
        tolerance = max(first * GAIN ** (tuning.FIRST_ORDER[dim] - data.order), FINEST)
        allowed = max(SLACK * tolerance, ALLOWED_SHARE * settings.tolerance)
        limit = max(settings.tolerance, LEAST_LIMIT)
    factors, parts = departures(mean, data, TABLE_SHARE * tolerance)
    schedule = Schedule(factors, mean.knots.breaks, tolerance, allowed, limit)
    return DrivenGaugedOperators(data, schedule, parts)
