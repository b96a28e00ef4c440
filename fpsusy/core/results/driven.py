"""Evolution, the periodic state and first passage under a drive."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from ...errors import InputError
from ...linalg.arrays import Array
from ...values import archive
from ...values.value import Value
from .. import evolve
from ..answer import DOUBTFUL
from ..drive import evolution, periodic, survival
from ..drive.operators import needs_constant
from ..goals import Goal
from ..propagate import as_times
from ..solution import Question
from .base import Result
from .temporal import Evolution, Passage

if TYPE_CHECKING:
    from ..process import Process


class DrivenEvolution(Evolution, tag="driven evolution"):
    """The density p_t under a drive at each of the `times`, which are in the order given."""

    @property
    def mass(self) -> Array:
        """The integral of p_t, one value for each time."""
        return self.answer.read(evolution.MASSES)

    def mean(self, f: object) -> Array:
        """The mean of `f` at each time; `f` is as for `Steady.mean`.

        >>> import fpsusy as fp
        >>> dragged = fp.Diffusion(fp.box([-8], [10]), ["t - x"], tol=1e-6)
        >>> print(dragged.evolve([0], [1, 2]).mean("x").round(5))
        [0.36788 1.13534]
        """
        return self.answer.read(evolution.timed(evolve.mean_goal(self.arguments.scalar(f))))


class PeriodicState(DrivenEvolution, tag="periodic state"):
    """The density that repeats with the drive, at each of the `times`, and its averages."""

    PUBLIC = f"{Evolution.PUBLIC} average average_current entropy_production period"
    SHOWN = ("period",)

    @property
    def period(self) -> float:
        """That of the drive."""
        assert isinstance(self.solution, periodic.PeriodicSolution)
        return self.solution.period

    def _read(self, goal: Goal[Any]) -> float:
        return self.answer.read(goal)[0].item()

    def average(self, f: object) -> float:
        """The mean of the observable `f`, averaged over the whole period.

        >>> import fpsusy as fp
        >>> shaken = fp.Diffusion(fp.box([-8], [8]), ["cos(t) - x"], period="2*pi", tol=1e-6)
        >>> print(round(shaken.periodic_state().average("x^2"), 5))
        1.25
        """
        return self._read(periodic.average_goal(self.arguments.scalar(f)))

    def average_current(self, weight: object) -> float:
        """∫ weight · j, averaged over the period. The `weight` is a vector field, or a number for
        each link; with a unit vector this is the mean velocity along it.

        >>> import fpsusy as fp
        >>> ring = fp.Diffusion(fp.box([0], [1], periodic=True), ["sin(t)^2"], period="pi")
        >>> print(round(ring.periodic_state().average_current([1]), 6))
        0.5
        """
        return self._read(periodic.current_goal(self.arguments.vector(weight)))

    @property
    def entropy_production(self) -> float:
        """The entropy produced per unit time, averaged over the period."""
        return self._read(periodic.ENTROPY_PRODUCTION)


class DrivenPassage(Value, tag="driven passage"):
    """First passage to a target under a drive, for paths that start at t = 0. Each curve is
    solved for when it is asked for.
    """

    PUBLIC = "arrivals save survival"

    def __init__(self, process: "Process", question: Question) -> None:
        self.process: Process | None = process
        self.question: Question | None = question
        self.fingerprint = process.fingerprint()

    def __getstate__(self) -> dict[str, object]:
        """A copy keeps no Python function."""
        if self.process and self.question and self.process.is_data(self.question):
            return super().__getstate__()
        return {"process": None, "question": None, "fingerprint": ""}

    def __deepcopy__(self, memo: object) -> "DrivenPassage":
        return self

    def __getattr__(self, name: str) -> NoReturn:
        if name in Passage.PUBLIC.split() and name not in ("checks", "error_estimate"):
            raise needs_constant(name)
        raise AttributeError(f"a passage under a drive has no attribute {name!r}")

    def survival(self, start: object, times: ArrayLike) -> Array:
        """The chance that the path has not ended by each of the `times`, from a `start`.

        >>> import fpsusy as fp
        >>> trap = fp.Diffusion(fp.box([-1], [1]), ["2*sin(5*t) - x"], 0.5, tol=1e-5)
        >>> print(trap.passage(["xmin", "xmax"]).survival([0.2], [0, 1]).round(4))
        [1.     0.2862]
        """
        return self._curve("survival", start, times).clip(0, 1)

    def arrivals(self, start: object, times: ArrayLike) -> Array:
        """The density in time of ending at the target, at each of the `times`, from a `start`.

        >>> import fpsusy as fp
        >>> trap = fp.Diffusion(fp.box([-1], [1]), ["2*sin(5*t) - x"], 0.5, tol=1e-5)
        >>> print(trap.passage("xmax", "xmin").arrivals([0.2], [0]))
        [0.]
        """
        return self._curve("arrivals", start, times).clip(min=0)

    def _curve(self, name: str, start: object, times: ArrayLike) -> Array:
        process = self.process
        if process is None or self.question is None or process.fingerprint() != self.fingerprint:
            raise InputError(
                f"the {name} must be solved for, but a Python function of its process is gone, or "
                "no longer gives the same values; call passage again"
            )
        own = {"curve": name, "start": process.arguments.start(start), "times": as_times(times)}
        arguments = {**self.question.arguments, **own}
        question = replace(self.question, analysis="driven survival solution", arguments=arguments)
        result: Result[survival.SurvivalSolution] = process.ask(Result, question)
        answer = result.answer
        if answer.is_judged and answer.estimate > (answer.tolerance or DOUBTFUL):
            return answer.read_owed(survival.CURVE)  # it has had its warning
        return answer.read(survival.CURVE)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file at `path`, which `fpsusy.load` reads. What is loaded gives curves
        if the process holds no Python function.
        """
        archive.write(path, self)

    def __repr__(self) -> str:
        return "Passage(under a drive)"
