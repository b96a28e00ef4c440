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
from .generator import Generator
from .goals import Pair

# The moments, as parts of the whole time, at which the error of an evolution is looked for.
MOMENTS_OF_ERROR = np.array([1, 4, 8, 16, 24, 32, 40, 48, 56, 60, 63]) / 64
SKETCH = 1e-4  # the error in time with which that is done; it is smooth, and so does not show
FADED = 1e-3  # of the start: a smaller remainder loses digits as a displacement from it
MOST_HALVINGS = 7


def as_times(times: ArrayLike) -> Array:
    array = np.atleast_1d(finite_array("times", times))
    if array.ndim != 1 or not len(array) or (array < 0).any():
        raise InputError("times must be a list of one or more numbers, none of them negative")
    return frozen(array)


def moved(
    generator: Generator,
    first: Callable[[float], Array],
    times: Array,
    transpose: bool = False,
    tolerance: float = TOLERANCE,
) -> Array:
    """exp(-tH) x - x as rows, from the implicit step `first(γ)` = (1 + γH)⁻¹ x - x."""
    pencil = generator.linear
    what = f"an evolution to {len(times)} times"
    require_memory(16.0 * len(times) * pencil.size, what, "ask for fewer")
    mass = generator.mass.T if transpose else generator.mass
    scale = np.ones(pencil.size) if transpose else 1 / mass.diagonal()  # to probabilities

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
    transpose: bool = False,
    tolerance: float = TOLERANCE,
) -> Array:
    """The density x or, with `transpose`, the observable x."""
    load = (generator.mass.T if transpose else generator.mass) @ x

    def first(step: float) -> Array:
        return wells.solve(generator, load / step + supply, 1 / step, transpose) - x

    return x + moved(generator, first, times, transpose, tolerance)


def fade(generator: Generator, p: Array, times: Array) -> Array:
    """As `propagate`, for a density that dies out: the earliest row keeps its relative accuracy."""
    earliest = times[times > 0].min(initial=np.inf)
    rows = propagate(generator, p, times)
    if earliest == np.inf or not _has_faded(generator, p, rows[times == earliest][0]):
        return rows
    later = times > 0
    start = _by_halves(generator, p, earliest, MOST_HALVINGS)
    rows[later] = propagate(generator, start, times[later] - earliest)
    return rows


def _has_faded(generator: Generator, before: Array, after: Array) -> bool:
    sizes = np.abs(generator.masses)
    return bool(sizes @ np.abs(after) < FADED * (sizes @ np.abs(before)))


def _by_halves(generator: Generator, p: Array, time: float, halvings: int) -> Array:
    (after,) = propagate(generator, p, np.array([time]))
    if not (halvings and _has_faded(generator, p, after)):
        return after
    halfway = _by_halves(generator, p, time / 2, halvings - 1)
    return _by_halves(generator, halfway, time / 2, halvings - 1)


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
        backward = _by_krylov(generator, last.real, lags[-1] - lags, 0, True, SKETCH)
    except SolverError:
        return []
    return [Pair(*pair) for pair in zip(forward, backward, strict=True)]
