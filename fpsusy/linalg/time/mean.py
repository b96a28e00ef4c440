"""The system averaged over a period, which is all that its slow modes feel."""

import numpy as np

from ..arrays import Array
from .krylov import Shifted
from .system import Frames

EPSILON = 2e-16
TRIALS = 4  # random patterns of error, of which the worst is taken


class MeanSystem:
    """This is the mean of K with some weights, and its steady `state`, which is a first guess.

    `leverage` bounds how far an error in the oscillating part of a state moves its mean. It is
    huge between wells, whose shares hang on the little density at the barrier.
    """

    def __init__(self, frames: Frames, weights: Array) -> None:
        self._system = frames.system
        self.pencil = frames.pencil(weights)
        self._factors = Shifted(self.pencil, self.pencil.ground)
        if self._system.conserving:
            self.state = self._null_vector()
        else:
            self.state = self._factors.solve(weights @ frames.source)
        self.leverage = max(1.0, *(self._response(frames, weights, n) for n in range(TRIALS)))

    def _null_vector(self) -> Array:
        """By inverse iteration: the shift is so small that nothing else survives."""
        state = np.ones(self._system.size)
        for _ in range(2):
            state = self._factors.solve(self._system.mass @ state)
            state /= self._system.masses @ state
        return state

    def _response(self, frames: Frames, weights: Array, seed: int) -> float:
        """The mean's response to unit noise, which estimates the Frobenius norm of the coupling."""
        scale = self._system.scale
        random = np.random.default_rng(seed)
        wave = random.standard_normal(len(weights)) / np.sqrt(weights)
        noise = np.outer(wave - weights @ wave, random.standard_normal(len(scale)) / scale)
        return float(np.linalg.norm(scale * self.solve(weights @ frames.apply(noise))))

    def without_mass(self, rows: Array) -> Array:
        """Where probability is conserved, the states less their parts along the steady one."""
        if not self._system.conserving:
            return rows
        return rows - np.multiply.outer(rows @ self._system.masses, self.state)

    def solve(self, load: Array) -> Array:
        """K⁻¹ load, which carries no probability if that is conserved."""
        if self._system.conserving:
            load = load - load.sum() * (self._system.mass @ self.state)
        return self.without_mass(self._factors.solve(load))

    def round_off(self, state: Array) -> Array:
        """How far the round-off in the entries of K may move a state. Between wells that are
        seldom left this is far more than the last digit, and every order in time shares it.
        """
        pencil = self.pencil
        terms = abs(pencil.K) @ np.abs(pencil.to_scaled(state)) / pencil.left
        signs = np.random.default_rng(0).standard_normal((TRIALS, len(state)))
        return max((self.solve(EPSILON * terms * row) for row in signs), key=self._system.norm)
