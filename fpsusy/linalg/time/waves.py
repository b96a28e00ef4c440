"""The periodic state under a smooth drive, by collocation in a Fourier series."""

import math

import numpy as np

from ...errors import progress
from ...values.value import Value
from ..arrays import Array
from ..mkl import product
from . import krylov
from .mean import MeanSystem
from .scan import Scan
from .system import Frames, System

FEWEST = 3  # harmonics
MOST = 110  # past this, steps that follow the drive are the cheaper way
RUNG = 1.45  # the ratio of the harmonics of one solve to those of the last
BAND = 4.0  # one real shift preconditions the harmonics within this ratio of each other
REDUCTION = 1e-3  # of the residual by one solve; the next, with more harmonics, goes on from it
NEARLY = 30.0  # a solve whose first residual is within this factor of the tolerance may be the last
UNSEEN = 0.1  # the share of the tolerance that its final residual may hide
LAST_DIGIT = 1e-15
MOST_ITERATIONS = 200


class Waves(Value, tag="waves"):
    """This is a trigonometric polynomial, by its `values` at an odd number of even times."""

    def __init__(self, period: float, values: Array) -> None:
        self.period = period
        self.values = values

    def at(self, times: Array) -> Array:
        """The states at any times, as rows."""
        count = len(self.values)
        phases = np.exp(2j * np.pi * np.outer(times / self.period % 1, np.arange(count // 2 + 1)))
        return np.fft.irfft(phases.conj(), count) @ self.values

    def quadrature(self) -> tuple[Array, Array]:
        """Times in the period, and weights that sum to one, for averages."""
        count = len(self.values)
        return _nodes(self.period, count // 2), np.full(count, 1 / count)


def _nodes(period: float, harmonics: int) -> Array:
    count = 2 * harmonics + 1
    return period * np.arange(count) / count


def harmonics_of(scan: Scan, system: System, period: float) -> int:
    """How many harmonics follow the coefficients; more than MOST if they jump or have pulses."""
    allowed = scan.allowed + 1e-12 * np.abs(scan.signal).max(axis=0)

    def follows(waves: Waves, stride: int) -> bool:
        misfit = waves.at(scan.times[::stride]) - scan.signal[::stride]
        return bool((np.abs(misfit) <= allowed).all())

    harmonics = 1
    while harmonics <= MOST:
        waves = Waves(period, system.signal(_nodes(period, harmonics)))
        if follows(waves, 64) and follows(waves, 1):  # most fail on a few samples already
            break
        harmonics = math.ceil(RUNG * harmonics)
    return harmonics


def solve_waves(
    system: System, mean: MeanSystem, period: float, tolerance: float, harmonics: int
) -> tuple[Waves, Waves, float] | None:
    """The state, the same with fewer harmonics, and their relative distance; or None if the drive
    is too strong for this method. `harmonics` are those of the coefficients.
    """
    harmonics = max(harmonics + 1, FEWEST)
    bands: dict[int, krylov.Shifted] = {}
    state = Waves(period, mean.state[None])
    rough = None
    while harmonics <= MOST:
        progress(f"periodic state: {harmonics} harmonics")
        frames = Frames(system, _nodes(period, harmonics))
        guess = state.at(frames.times)
        values = _Collocation(frames, period, mean, bands).solve(guess, tolerance)
        if values is None:
            return None
        error = system.norm(values - guess) / (system.norm(values) or 1.0)
        if rough is not None and error <= tolerance * (1 - UNSEEN):
            error += UNSEEN * tolerance
            return Waves(period, values), rough, error
        state = rough = Waves(period, values)
        harmonics = math.ceil(RUNG * harmonics)
    return None


class _Collocation:
    """This is the equation at the frames' times. Each harmonic has its own preconditioner."""

    def __init__(
        self, frames: Frames, period: float, mean: MeanSystem, bands: dict[int, krylov.Shifted]
    ) -> None:
        self._frames = frames
        self._mean = mean
        count = len(frames.times)
        numbers = np.arange(1, count // 2 + 1)
        rates = 2j * np.pi / period * numbers
        spectrum = np.fft.rfft(np.eye(count), axis=0)[1:]
        self._derivative = self._synthesis(rates[:, None] * spectrum)
        # Rows of cosine and sine parts, so that all products are real.
        self._analysis = np.stack([spectrum.real, spectrum.imag], axis=1).reshape(count - 1, count)
        self._bands = []
        shifts = np.empty(len(numbers))
        band_of = (np.log(numbers + 0.5) / np.log(BAND)).astype(int)
        for band in np.unique(band_of):
            if band not in bands:
                middle = 2 * np.pi / period * BAND ** (band + 0.45)
                bands[band] = krylov.Shifted(mean.pencil, middle)
            shifts[band_of == band] = bands[band].shift
            self._bands.append((np.repeat(band_of == band, 2), bands[band]))
        turns = np.kron(np.diag(np.sqrt(shifts / rates)), [1, 1j])
        self._turned_synthesis = self._synthesis(turns)

    @staticmethod
    def _synthesis(spectrum: Array) -> Array:
        return np.fft.irfft(np.pad(spectrum, ((1, 0), (0, 0))), 2 * len(spectrum) + 1, axis=0)

    def _precondition(self, images: Array, inertia: Array) -> Array:
        parts = self._analysis @ (images + inertia)
        for rows, factors in self._bands:
            parts[rows] = factors.solve(parts[rows])
        # The inertia has no mean, but its round-off would swamp that of a slow system.
        waves = self._mean.without_mass(self._turned_synthesis @ parts)
        return waves + self._mean.solve(images.mean(axis=0))

    def _inertia(self, rows: Array) -> Array:
        slopes = self._derivative @ (rows - rows[0])
        return product(self._frames.system.mass, slopes.T).T

    def solve(self, guess: Array, tolerance: float) -> Array | None:
        frames = self._frames
        system = frames.system

        def apply(x: Array) -> Array:
            return self._precondition(frames.apply(x), self._inertia(x))

        first = self._precondition(frames.source - frames.apply(guess), -self._inertia(guess))
        size = float(np.linalg.norm(guess * system.scale))
        # Even a small residual is cut, so that the change from the guess shows the guess's error.
        residual = float(np.linalg.norm(first * system.scale))
        wanted = REDUCTION * residual
        if residual <= NEARLY * tolerance * size:
            wanted = min(wanted, UNSEEN * tolerance * size / self._mean.leverage)
        goal = krylov.Goal(max(wanted, LAST_DIGIT * size), 0.0)
        change, converged = krylov.solve(apply, first, system.scale, goal, MOST_ITERATIONS)
        if not converged:
            return None
        return system.with_masses(guess + change, 1.0) if system.conserving else guess + change
