"""exp(-tH), for densities and for observables."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, SolverError, progress
from ..linalg.arrays import Array, finite_array, frozen
from ..linalg.exponential import TOLERANCE, displacements
from ..linalg.sketch import sketches
from ..linalg.time.uniformisation import uniformised, within_reach
from ..memory import require_memory
from . import wells
from .generator import DEEPEST_BALANCE, Generator
from .goals import Pair

# The moments, as parts of the whole time, at which the error of an evolution is looked for.
MOMENTS_OF_ERROR = np.array([1, 4, 8, 16, 24, 32, 40, 48, 56, 60, 63]) / 64
SKETCH = 1e-4  # the error in time with which that is done; it is smooth, and so does not show
FADED = 1e-3  # of the start: a smaller remainder loses digits as a displacement from it
MOST_HALVINGS = 7  # so many steps that each fade reach the smallest float
NOISE_HALVINGS = 2  # and so many, the round-off in a start
VISITED = 1e-3  # of the largest probability: where a density has less, it hardly goes


def as_times(times: ArrayLike) -> Array:
    array = np.atleast_1d(finite_array("times", times))
    if array.ndim != 1 or not len(array) or (array < 0).any():
        raise InputError("times must be a list of one or more numbers, none of them negative")
    return frozen(array)


def moved(
    generator: Generator,
    first: Callable[[float], Array],
    times: Array,
    units: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Array:
    """exp(-tH) x - x as rows, from the implicit step `first(γ)` = (1 + γH)⁻¹ x - x. It is a
    density, or else an observable whose errors count in these `units`.
    """
    transpose = units is not None
    pencil = generator.linear
    what = f"an evolution to {len(times)} times"
    require_memory(16.0 * len(times) * pencil.size, what, "ask for fewer")
    mass = generator.mass.T if transpose else generator.mass
    scale = 1 / mass.diagonal() if units is None else units  # a density's are probabilities

    def stepper(step: float) -> tuple[Callable[[Array], Array], Array]:
        progress(f"evolving with steps of {step:.1g}")

        def implicit(x: Array) -> Array:
            return wells.solve(generator, mass @ (scale * x) / step, 1 / step, transpose) / scale

        return implicit, first(step) / scale

    return scale * displacements(
        stepper, times, pencil.size, _longest_step(generator, times), tolerance
    )


def _longest_step(generator: Generator, times: Array) -> float:
    pencil = generator.linear
    if generator.growth:
        return 0.5 / generator.growth  # a longer one could be singular
    if pencil.exact or times.max() * pencil.ground < 1:
        return np.inf
    # With no wells, all has long settled by a time that round-off would hide.
    return np.inf if wells.wells_of(generator) else 1 / pencil.ground


def propagate(generator: Generator, p: Array, times: Array, supply: Array | float = 0) -> Array:
    """The density p at each time, as rows."""
    if np.iscomplexobj(p):
        return propagate(generator, p.real, times, supply) + 1j * propagate(
            generator, p.imag, times
        )
    near = np.zeros(len(times), bool)
    if generator.is_markov and not (np.any(supply) or generator.eliminates):
        near = within_reach(generator.H, times)  # products with H are then cheaper than factors
    if not near.any():
        return _by_krylov(generator, p, times, supply)
    rows = np.empty((len(times), len(p)))
    rows[near] = uniformised(generator.H, p, times[near])
    if not near.all():
        rows[~near] = _by_krylov(generator, p, times[~near])
    return rows


def _by_krylov(
    generator: Generator,
    x: Array,
    times: Array,
    supply: Array | float = 0,
    units: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Array:
    """The density x or, with `units`, the observable x."""
    transpose = units is not None
    load = (generator.mass.T if transpose else generator.mass) @ x

    def first(step: float) -> Array:
        return wells.solve(generator, load / step + supply, 1 / step, transpose) - x

    return x + moved(generator, first, times, units, tolerance)


def fade(generator: Generator, p: Array, times: Array, steady: Array | None = None) -> Array:
    """As `propagate`, for a density that dies out: the earliest row keeps its relative accuracy.

    In a closed system, which has the state `steady`, it is one with no net probability.
    """

    def onward(p: Array, times: Array) -> Array:
        rows = propagate(generator, p, times)
        return rows if steady is None else rows - np.outer(rows @ generator.masses, steady)

    def by_halves(p: Array, time: float, halvings: int) -> Array:
        """For a stretch over which it is known to fade."""
        for _ in range(2):
            (after,) = onward(p, np.array([time / 2]))
            is_lost = halvings > 1 and remainder(generator, p, after) < FADED
            p = by_halves(p, time / 2, halvings - 1) if is_lost else after
        return p

    earliest = times[times > 0].min(initial=np.inf)
    rows = onward(p, times)
    if earliest == np.inf or remainder(generator, p, rows[times == earliest][0]) >= FADED:
        return rows
    later = times > 0
    start = by_halves(p, earliest, MOST_HALVINGS if steady is None else NOISE_HALVINGS)
    rows[later] = onward(start, times[later] - earliest)
    return rows


def remainder(generator: Generator, before: Array, after: Array) -> float:
    """The size of one density over that of another; 1 if that is nothing."""
    sizes = np.abs(generator.masses)
    size = sizes @ np.abs(before)
    return float(sizes @ np.abs(after) / size) if size else 1.0


def sketched(generator: Generator, start: Array, load: Array, times: Array) -> Iterator[Array]:
    """Ever better values of the functional `load` of a density that dies out, from the load of
    its start. They use the factors of the steady solves, with no refinement.
    """
    pencil = generator.linear
    pinned = wells.wells_of(generator)
    shift = 0.0 if pinned else pencil.ground

    def solve(b: Array) -> Array:
        if pinned is None:
            return pencil.solver(shift).solve(b)
        return pencil.to_scaled(pinned.solve(b / pencil.left, shift))

    first = solve(pencil.left * start)
    return sketches(lambda x: solve(pencil.M @ x), first, pencil.right * load, times, shift)


def _observable_units(generator: Generator, densities: Array) -> Array:
    """They grow in the tails beyond these densities, where an observable on a mesh is noise."""
    balance = None if generator.is_markov else generator.log_balance
    if balance is None:
        return np.ones(generator.size)
    probabilities = np.abs(densities * generator.masses).max(axis=0)
    deepest = balance.min(where=probabilities >= VISITED * probabilities.max(), initial=0)
    return np.exp((deepest - balance).clip(0, DEEPEST_BALANCE))


def path_pairs(
    generator: Generator, p: Array, load: Array, time: float, supply: Array | float = 0
) -> list[Pair]:
    """For the functional `load` of the density at this time: the density on its way, and the
    observable on its way back.
    """
    moments = time * MOMENTS_OF_ERROR
    # One implicit step takes each to the first moment, and removes what would die before it.
    rate = 1 / moments[0] if time else generator.linear.rate
    lags = moments - moments[0]
    try:
        first = wells.solve(generator, rate * (generator.mass @ p) + supply, rate)
        last = wells.solve(generator, rate * load, rate, transpose=True)
        forward = _by_krylov(generator, first.real, lags, supply, tolerance=SKETCH)
        units = _observable_units(generator, forward)
        backward = _by_krylov(generator, last.real, lags[-1] - lags, 0, units, SKETCH)
    except SolverError:
        return []
    return [Pair(*pair) for pair in zip(forward, backward, strict=True)]
