"""The state that repeats with the drive, solved for directly."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .mean import MeanSystem
from .scan import Scan
from .shooting import Pieces, quadrature, solve_pieces
from .steps import FINEST
from .system import INSIDE, Frames, System
from .waves import MOST, Waves, harmonics_of, solve_waves

MEAN_STAGES = 6  # points in each smooth stretch, for the mean of K


@dataclass(frozen=True)
class Periodic:
    """This is a periodic `state`, and a `rough` one that was solved for with a lower order.

    Each has `at(times)`, which gives rows for any times, and `quadrature()`, which gives times and
    weights for averages over the period; each can be saved. An average's error is generously
    estimated by its change from one to the other, each with its own quadrature. `error` bounds
    that of the state at all times, relative and in the system's norm.
    """

    state: Waves | Pieces
    rough: Waves | Pieces
    error: float


def periodic_state(system: System, period: float, tolerance: float) -> Periodic:
    """The solution with p(t + period) = p(t), to a relative `tolerance` in the system's norm.

    The caller vouches that the coefficients have this period, and that there is one such state.
    A conserving system has no source, and its state has Σ M p = 1. If the tolerance cannot be
    met, `error` says so.

    >>> from scipy import sparse
    >>> one = sparse.csr_array([[1.0]])
    >>> lagging = System(one, lambda t: one, source=lambda t: np.cos([t]))
    >>> periodic_state(lagging, 2 * np.pi, 1e-9).state.at(np.zeros(1)).round(8)  # (cos + sin) / 2
    array([[0.5]])
    """
    assert system.source is None or not system.conserving, "a source would add up without end"
    tolerance = max(tolerance, FINEST)
    scan = Scan(system, period, 2 * MEAN_STAGES - 2, tolerance)
    mean = MeanSystem(*_mean_frames(system, scan, period))
    round_off = mean.round_off(mean.state)
    noise = system.norm(round_off) / (system.norm(mean.state) or 1.0)
    tolerance = max(tolerance, 10 * noise)
    found: tuple[Waves | Pieces, Waves | Pieces, float] | None = None
    if not len(system.breaks):
        harmonics = harmonics_of(scan, system, period)
        if harmonics < MOST / 2:
            found = solve_waves(system, mean, period, tolerance, harmonics)
    state, rough, error = found or solve_pieces(system, mean, period, tolerance)
    rough.values = rough.values + round_off
    return Periodic(state, rough, error + noise + 10 * INSIDE)


def _mean_frames(system: System, scan: Scan, period: float) -> tuple[Frames, Array]:
    """A quadrature over the period that follows the coefficients, with weights that sum to one."""
    edges = [0.0]
    while edges[-1] < period:
        edges.append(scan.smooth_until(edges[-1], period))
    times, weights = quadrature(np.array(edges), MEAN_STAGES)
    return Frames(system, times), weights
