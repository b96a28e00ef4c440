"""Evolution, first passage and the statistics of a current."""

import numpy as np
from numpy.typing import ArrayLike

from ...linalg.arrays import Array, finite_array
from ...values.value import cached
from .. import evolve, fluctuations, passage
from ..field import Field, LazyList
from ..propagate import as_times
from ..scgf import scgf_goal
from .base import Estimated, Result


class Evolution(Estimated[evolve.EvolutionSolution], tag="evolution"):
    """The density p_t at each of the `times`, which are in the order given."""

    PUBLIC = "checks currents densities error_estimate mass mean save times"
    SHOWN = ("times",)

    @property
    def times(self) -> Array:
        """The times that were asked for."""
        return self.solution.times

    @cached
    def densities(self) -> LazyList[Field]:
        """p_t, one field for each time."""
        return self.fields("densities", len(self.times))

    @cached
    def currents(self) -> LazyList[Field]:
        """j_t = J p_t, one field for each time."""
        return self.fields("currents", len(self.times))

    @property
    def mass(self) -> Array:
        """The integral of p_t, one value for each time."""
        return self.answer.read(evolve.MASSES)

    def mean(self, f: object) -> Array:
        """The mean of `f` at each time; `f` is as for `Steady.mean`.

        >>> import fpsusy as fp
        >>> trap = fp.Diffusion(fp.box([-8], [8]), ["-x"], tol=1e-6)
        >>> print(trap.evolve([2], [0, 1]).mean("x").round(5))
        [2.      0.73576]
        """
        return self.answer.read(evolve.mean_goal(self.arguments.scalar(f)))


class CurrentEvolution(Result[evolve.CurrentEvolutionSolution], tag="current evolution"):
    """j_t = exp(-t J I†) j_0 at each of the `times`."""

    PUBLIC = "checks currents save times"
    SHOWN = ("times",)

    @property
    def times(self) -> Array:
        """The times that were asked for."""
        return self.solution.times

    @cached
    def currents(self) -> LazyList[Field]:
        """j_t, one field for each time."""
        return self.fields("currents", len(self.times))


class Passage(Estimated[passage.PassageSolution], tag="passage"):
    """First passage to a target, from each starting place. A path ends at the target, at the
    avoided set, or where the system loses it.
    """

    PUBLIC = """
        arrivals backward_probability checks conditional_time decay_rate error_estimate from_start
        mean_time probability reactive_current reactive_rate save survival
    """
    SHOWN = ("decay_rate",)

    @cached
    def mean_time(self) -> Field:
        """The mean time until the path ends, with H† T = 1; infinite where that is not certain."""
        return self.field("mean_time")

    @cached
    def probability(self) -> Field:
        """The committor: the chance that the path ends at the target, with H† q = 0."""
        return self.field("probability")

    @cached
    def conditional_time(self) -> Field:
        """The mean time, given that the path ends at the target; NaN where it cannot."""
        return self.field("conditional_time")

    @cached
    def backward_probability(self) -> Field:
        """In the steady state, the chance of having left `avoid` last, and not the target."""
        return self.field("backward_probability")

    @cached
    def reactive_current(self) -> Field:
        """The steady current of the paths that lead from `avoid` straight to the target."""
        return self.field("reactive_current")

    @property
    def reactive_rate(self) -> float:
        """The number of those paths per unit time."""
        return float(self.answer.read(passage.REACTIVE_RATE)[0])

    @property
    def decay_rate(self) -> float:
        """The rate at which the survival finally decays; zero if an end is not certain."""
        return float(self.answer.read(passage.DECAY_RATE)[0])

    def from_start(self, name: str, start: object) -> float:
        """The "mean_time" or the "probability", by `name`, averaged over a `start`: a point, a
        state or a density.

        >>> import fpsusy as fp
        >>> exit = fp.Diffusion(fp.box([0], [1]), tol=1e-6).passage("xmax")
        >>> print(round(exit.from_start("mean_time", "1"), 6))
        0.333333
        """
        return float(self.answer.read(passage.start_goal(name, self.arguments.start(start)))[0])

    def survival(self, start: object, times: ArrayLike) -> Array:
        """The chance that the path has not ended by each of the `times`, from a `start`.

        >>> import fpsusy as fp
        >>> decay = fp.JumpProcess.from_edges(["a"], ["b"], [1]).passage("b")
        >>> print(decay.survival("a", [0, 1]).round(6))
        [1.       0.367879]
        """
        return self._curve("survival", start, times).clip(0, 1)

    def arrivals(self, start: object, times: ArrayLike) -> Array:
        """The density in time of ending at the target, at each of the `times`, from a `start`.

        >>> import fpsusy as fp
        >>> decay = fp.JumpProcess.from_edges(["a"], ["b"], [2]).passage("b")
        >>> print(decay.arrivals("a", [0, 1]).round(6))
        [2.       0.270671]
        """
        return self._curve("arrivals", start, times).clip(min=0)

    def _curve(self, name: str, start: object, times: ArrayLike) -> Array:
        goal = passage.curve_goal(name, self.arguments.start(start), as_times(times))
        return self.answer.read(goal)


class CurrentStatistics(Estimated[fluctuations.StatisticsSolution], tag="current statistics"):
    """The late-time statistics of X_t = ∫ g ∘ dx, or of the sum of ±g over the jumps along and
    against the links.
    """

    PUBLIC = "checks error_estimate mean save scgf variance"
    SHOWN = ("mean", "variance")

    @property
    def mean(self) -> float:
        """<X_t> / t."""
        self.answer.note_bounds(fluctuations.MEAN)
        return self.solution.mean

    @property
    def variance(self) -> float:
        """Var(X_t) / t."""
        self.answer.note_bounds(fluctuations.VARIANCE)
        return self.solution.variance

    def scgf(self, s: ArrayLike) -> float | Array:
        """lim ln <exp(s X_t)> / t, for a number `s` or an array of them.

        >>> import fpsusy as fp
        >>> drift = fp.Diffusion(fp.box([0], [1], periodic=True), [3], tol=1e-6)
        >>> print(round(drift.current_statistics([1]).scgf(2), 5))
        10.0
        """
        tilts = finite_array("s", s)
        rates = self.answer.read(scgf_goal(tilts.ravel()))
        return np.reshape(rates, tilts.shape) if tilts.ndim else float(rates[0])
