"""The questions that jump processes and diffusions both answer."""

from abc import ABC, abstractmethod
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, doubt, unknown, whole_number
from ..linalg.arrays import Array
from ..values.value import Value
from .answer import Answer
from .arguments import Arguments
from .evolve import CORRELATION, CorrelationSolution
from .field import Field
from .matrices import Matrices
from .operators import Operators
from .propagate import as_times
from .results.base import Result
from .results.driven import DrivenEvolution, DrivenPassage, PeriodicState
from .results.parts import CurrentSplit, Helmholtz
from .results.spectral import Modes, Singular, Steady
from .results.temporal import CurrentEvolution, CurrentStatistics, Evolution, Passage
from .solution import Question
from .turns import solving

MOST_MODES = 2000  # more are surely a mistake: each is a dense column
PHASES = 32  # of a period, at which a periodic state is given if no times are asked for
Given = TypeVar("Given", bound=Result[Any])


def mode_count(k: object) -> int:
    return whole_number("the number of modes", k, 1, MOST_MODES)


class Process(Value, ABC):
    """A Markov process, with H = I†J."""

    @property
    @abstractmethod
    def arguments(self) -> Arguments: ...

    @abstractmethod
    def present_operators(self) -> Operators:
        """Those of the steady state, for work that is exact algebra on them."""

    @abstractmethod
    def answer(self, question: Question) -> Answer[Any]:
        """The answer, which depends on no earlier question."""

    @abstractmethod
    def passage_question(self, target: object, avoid: object) -> Question: ...

    @property
    def is_driven(self) -> bool:
        """Whether a coefficient depends on time."""
        return False

    @property
    def period(self) -> float | None:
        """That of the drive, if it was given."""
        return None

    def fingerprint(self) -> str:
        """A digest that changes if a Python function of the drive gives other values."""
        return ""

    def is_data(self, question: Question) -> bool:
        """Whether neither it nor the places of this question hold a Python function."""
        return True

    def ask(self, kind: type[Given], question: Question) -> Given:
        with solving():
            answer = self.answer(question)
            doubts = answer.doubts()
        for message in doubts:
            doubt(message)
        return kind(answer, self.arguments)

    @property
    def operators(self) -> Matrices:
        """`I`, `J`, `H`, `partner`, and the inner products `W` and `mass`."""
        with solving():
            return Matrices(self.present_operators())

    def steady(self) -> Steady:
        """The steady state p*, with H p* = 0, and its current j* = J p*.

        >>> import fpsusy as fp
        >>> print(round(fp.ring([1], [0.3]).steady().entropy_production, 6))
        0.365424
        """
        return self.ask(Steady, Question("steady solution"))

    def modes(self, k: int = 6) -> Modes:
        """The `k` modes of smallest real part, counting the steady state; or all, if fewer.

        A conjugate pair or a degenerate cluster is never cut, so there may be more than k.

        >>> import fpsusy as fp
        >>> print(fp.Diffusion(fp.box([-8], [8]), ["-x"]).modes(3).energies.real.round(6))
        [0. 1. 2.]
        """
        return self.ask(Modes, Question("modes solution", {"count": mode_count(k)}))

    def svd(self, which: str, k: int = 6) -> Singular:
        """The `k` smallest singular values of `which`, "I" or "J", with their scalars and vectors.

        >>> import fpsusy as fp
        >>> print(fp.Diffusion(fp.box([0], [1])).svd("I", 2).values.round(6))
        [0.       3.141593]
        """
        if which not in ("I", "J"):
            raise unknown("operator", which, "IJ")
        count = whole_number("the number of singular values", k, 1, MOST_MODES)
        return self.ask(Singular, Question(f"singular solution of {which}", {"count": count}))

    def split_question(self, analysis: str, v: object) -> Question:
        return Question(analysis, {"v": self.arguments.vector(v)})

    def helmholtz(self, v: object) -> Helmholtz:
        """Split the vector field `v` orthogonally as v = I g + v0, with g = I⁺v and I† v0 = 0.

        >>> import fpsusy as fp
        >>> print(fp.ring([1], [0.3]).helmholtz([1, 0, 0]).solenoidal)
        Field(on 3 links: [ 0.333333 -0.333333  0.333333])
        """
        return self.ask(Helmholtz, self.split_question("helmholtz solution", v))

    def split_current(self, u: object) -> CurrentSplit:
        """Split the vector field `u` orthogonally as u = J k + u0, with k = J⁺u and J† u0 = 0.

        >>> import fpsusy as fp
        >>> ring = fp.ring([1], [0.3])
        >>> print(ring.split_current(ring.steady().current).density)
        Field(on 3 states: [0.333333 0.333333 0.333333])
        """
        return self.ask(CurrentSplit, self.split_question("current split solution", u))

    def project_current(self, u: object, *, oblique: bool = False) -> Field:
        """`u` projected onto the physical currents: J J⁺ u, or if `oblique` Σ_n j_n <i_n, u>.

        >>> import fpsusy as fp
        >>> print(round(fp.ring([1], [0.3]).project_current([3, 0, 4]).norm(), 9))
        5.0
        """
        analysis = "oblique solution" if oblique else "current split solution"
        return self.ask(CurrentSplit, self.split_question(analysis, u)).physical

    def evolve(self, start: object, times: ArrayLike) -> Evolution:
        """The density at each of the `times`, from a `start`: a point, a state or a density.

        A density given as numbers, an expression or a function is normalised; a field is not.

        >>> import fpsusy as fp
        >>> print(fp.JumpProcess.from_edges(["a"], ["b"], [1]).evolve("a", [1]).densities[0])
        Field(on 2 states: [0.367879 0.632121])
        """
        arguments = {"times": as_times(times), "start": self.arguments.start(start)}
        if self.is_driven:
            return self.ask(DrivenEvolution, Question("driven evolution solution", arguments))
        return self.ask(Evolution, Question("evolution solution", arguments))

    def periodic_state(self, times: ArrayLike | None = None) -> PeriodicState:
        """The state that repeats with the drive, at each of the `times`: by default 32 equal steps
        from t = 0. Its averages are over the whole period, whatever the times.

        >>> import fpsusy as fp
        >>> shaken = fp.Diffusion(fp.box([-8], [8]), ["cos(t) - x"], period="2*pi", tol=1e-6)
        >>> print(shaken.periodic_state([0]).mean("x").round(5))
        [0.5]
        """
        if not self.is_driven:
            raise InputError(
                "a periodic state needs a coefficient that depends on the time t; with constant "
                "ones, use steady"
            )
        period = self.period
        if period is None:
            raise InputError(
                "a periodic state needs the period in time of the drive: pass period when you make "
                "the process; without one, use evolve"
            )
        times = as_times(period * np.arange(PHASES) / PHASES if times is None else times)
        question = Question("periodic solution", {"times": times, "period": period})
        return self.ask(PeriodicState, question)

    def evolve_current(self, j: object, times: ArrayLike) -> CurrentEvolution:
        """j_t = exp(-t J I†) j: any vector field `j`, moved by the partner to each of the `times`.

        >>> import fpsusy as fp
        >>> print(fp.ring([1], [0]).evolve_current([1, 0, 0], [50]).currents[0])
        Field(on 3 links: [ 0.333333 -0.333333  0.333333])
        """
        arguments = {"times": as_times(times), "j": self.arguments.vector(j)}
        return self.ask(CurrentEvolution, Question("current evolution solution", arguments))

    def correlation(self, f: object, g: object, times: ArrayLike) -> Array:
        """<f(t) g(0)> - <f><g> in the steady state, for the observables `f` and `g`, at each of
        the `times`.

        >>> import fpsusy as fp
        >>> print(fp.Diffusion(fp.box([-8], [8]), ["-x"]).correlation("x", "x", [0, 1]).round(5))
        [1.      0.36788]
        """
        scalar = self.arguments.scalar
        arguments = {"times": as_times(times), "f": scalar(f), "g": scalar(g)}
        question = Question("correlation solution", arguments)
        result: Result[CorrelationSolution] = self.ask(Result, question)
        return result.answer.read_owed(CORRELATION)

    def passage(self, target: object, avoid: object = None) -> Passage:
        """First passage to `target`, or to `avoid`; all other walls stay as they are.

        Each is the name of a boundary or a region, a condition such as "x > 0.8", or a state; or
        a list of those. Under a drive, it gives `survival` and `arrivals` only.

        >>> import fpsusy as fp
        >>> print(fp.Diffusion(fp.box([0], [1])).passage("xmax").mean_time(0).round(6))
        0.5
        """
        question = self.passage_question(target, avoid)
        if self.is_driven:
            return cast(Passage, DrivenPassage(self, question))
        return self.ask(Passage, question)

    def current_statistics(self, weight: object) -> CurrentStatistics:
        """Statistics of ∫ weight ∘ dx; the `weight` is a vector field, or a number for each link.

        >>> import fpsusy as fp
        >>> fp.Diffusion(fp.box([0], [1], periodic=True), [3]).current_statistics([1])
        CurrentStatistics(mean=3, variance=2)
        """
        arguments = {"weight": self.arguments.vector(weight)}
        return self.ask(CurrentStatistics, Question("statistics solution", arguments))
