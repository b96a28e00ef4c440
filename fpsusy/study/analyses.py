"""Choose the analyses that a problem asks for and that have a meaning, and run each by itself."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from ..core.process import mode_count
from ..core.propagate import as_times
from ..errors import InputError, doubt, whole_number
from ..fem.space import unknowns
from ..io.problem_keys import Table
from ..jump.process import JumpProcess
from ..parallel.offered import not_offered
from ..parallel.ranks import require_common_failure
from . import meaning, steps
from .bounded import Tree, flattened
from .build import within
from .run import Run as Run
from .run import reason_of
from .watch import stage

PASSAGE_NEEDS = {
    "times": "start",
    "arrivals": "times",
    "conditional_time": "start",
    "transition_paths": "avoid",
}


@dataclass(frozen=True)
class Step:
    """A step is one analysis, which the file's `table` governs.

    It reads the result of the step that it `needs`. One that was not `asked` for by name is left
    out if there is a `reason` why it does not exist.
    """

    work: Callable[[Run], None]
    table: str = "solve"
    needs: str = ""
    asked: bool = True
    reason: str = ""

    @property
    def name(self) -> str:
        return self.work.__name__


def plan(run: Run) -> list[Step]:
    """The steps to take. Those that have no meaning are noted in the run."""
    problem = run.problem
    chosen = [*_of_the_steady_state(run), *_of_time(run), *_of_the_passage(run)]
    for work in (steps.fluxes, steps.circulations):
        if work.__name__ in problem:
            chosen.append(Step(work, work.__name__))
    reason = meaning.no_single_state(run.process)
    if reason and not ("evolve" in problem or "passage" in problem):
        with within(problem, "domain" if "domain" in problem else "chain"):
            raise InputError(reason)
    if reason:
        doubt(f"no steady state or modes are given, because {reason}")
        lasting = {step.name for step in _of_the_steady_state(run)}
        chosen = [replace(s, reason=reason) if s.name in lasting else s for s in chosen]
    run.omitted |= {step.name: step.reason for step in chosen if step.reason}
    left = [step for step in chosen if not step.reason and step.needs not in run.omitted]
    if not left:
        with within(problem, "process" if "domain" in problem else "chain"):
            raise InputError(
                f"there is no steady state, because {run.omitted['steady']}; ask for [evolve]"
                + (", or give the period of the drive" if run.process.is_driven else "")
            )
    return left


def _of_the_steady_state(run: Run) -> Iterator[Step]:
    problem = run.problem
    process = run.process
    settings = problem["solve"]
    no_state = meaning.no_steady_state(process)
    not_closed = no_state or (meaning.OPEN if meaning.is_open(process) else "")
    unbounded = meaning.UNBOUNDED if meaning.is_unbounded(process) else ""
    no_modes = "" if no_state == meaning.DRAINS else no_state
    yield Step(steps.modes, asked=False, reason=no_modes)
    yield Step(steps.steady, asked=False, reason=no_state)
    if problem["observables"]:
        yield Step(steps.observables, "observables", "steady")
    if meaning.is_open(process):
        yield Step(steps.wall_fluxes, "process", "steady")
    if settings.get("singular_values"):
        yield Step(steps.singular_values, reason=meaning.no_modes(process) or unbounded)
    if settings.get("helmholtz"):
        yield Step(steps.helmholtz, needs="steady", reason=no_state or unbounded)
    if run.periodic_axes and not process.is_driven:
        yield Step(steps.transport, asked=False, reason=not_closed)
    for work in (steps.current_statistics, steps.correlation, steps.cycles):
        if work.__name__ in problem:
            yield Step(work, work.__name__, reason=not_closed)


def _of_time(run: Run) -> Iterator[Step]:
    problem = run.problem
    if "periodic_state" in problem:
        yield Step(steps.periodic_state, "periodic_state")
    elif run.process.is_driven and run.process.period:
        reason = meaning.no_lasting_state(run.process)
        yield Step(steps.periodic_state, "process", asked=False, reason=reason)
    if "evolve" in problem:
        yield Step(steps.evolution, "evolve")


def _of_the_passage(run: Run) -> Iterator[Step]:
    table = run.problem["passage"]
    process = run.process
    if not table:
        return
    yield Step(steps.passage, "passage")
    if "times" in table:
        yield Step(steps.survival, "passage", "passage")
        if table.get("arrivals", True):
            yield Step(steps.arrivals, "passage", "survival", asked=False)
    may_miss = "avoid" in table or meaning.is_open(process)
    if table.get("conditional_time", may_miss and "start" in table and not process.is_driven):
        reason = meaning.no_modes(process)
        yield Step(steps.conditional_time, "passage", "passage", asked=False, reason=reason)
    if table.get("transition_paths", "avoid" in table and not process.is_driven):
        reason = meaning.no_transition_paths(process, table["target"], table["avoid"])
        yield Step(steps.transition_paths, "passage", "passage", asked=False, reason=reason)


def check_early(run: Run) -> None:
    """So that a slip in the last table does not show only after a long solve."""
    problem = run.problem
    arguments = run.process.arguments
    with within(problem, "solve"):
        mode_count(problem["solve"]["modes"])
        whole_number("singular_values", problem["solve"].get("singular_values", 0), 0)
    with within(problem, "observables"):
        for f in run.observables.values():
            arguments.scalar(f)
    for name in ("evolve", "periodic_state", "passage", "correlation", "current_statistics"):
        with within(problem, name):
            _check_table(run, problem[name])
    for name in ("fluxes", "circulations"):
        with within(problem, name):
            for entry in problem[name].values():
                field = steps.field_name(entry)
                is_of_force = steps.OWNERS[field] == "process" and "domain" in problem
                if is_of_force and problem["solve"]["solver"] == "petsc":
                    raise not_offered(f"the {field.replace('_', ' ')}")
                steps.surface_of(run, entry)


def _check_table(run: Run, table: Table) -> None:
    arguments = run.process.arguments
    if "times" in table:
        as_times(table["times"])
    if "start" in table:
        arguments.start(run.start(table["start"]))
    if "weight" in table:
        arguments.vector(run.vector(table["weight"]))
    if "f" in table:
        for f in steps.correlated(run):
            arguments.scalar(f)
    if "target" in table:
        run.process.passage_question(*run.places())
        for key, needed in PASSAGE_NEEDS.items():
            if table.get(key, False) is not False and needed not in table:
                raise InputError(f"{key} needs {needed} too")
        if run.process.is_driven and "times" not in table:
            raise InputError("under a drive a passage has only curves, so it needs start and times")


def take(run: Run, chosen: Sequence[Step], spare: int = 0) -> None:
    """Take each step. One that fails is noted, and loses no other; if all fail, that is raised.

    `spare` is the number of stages that will follow, for the count that is shown.
    """
    for number, step in enumerate(chosen, 1):
        if step.needs and step.needs not in run.results | run.given_by:
            continue
        words = step.name.replace("_", " ")
        earlier = dict(flattened(run.found))
        try:
            with stage(words, number, len(chosen) + spare), within(run.problem, step.table):
                step.work(run)
            run.given_by[step.name] = [n for n, _ in flattened(run.found) if n not in earlier]
        except Exception as error:
            require_common_failure(f"error: {words} failed: {reason_of(error)}")
            # Only a solve shows whether a force confines, and so whether these exist.
            may_not_exist = not step.asked and meaning.is_unbounded(run.process)
            if isinstance(error, InputError) and may_not_exist:
                run.omitted[step.name] = str(error).rpartition(f"[{step.table}] ")[2]
            else:
                run.failures[step.name] = error
                traceback.clear_frames(error.__traceback__)  # they may hold large factors
    if run.results or run.found:
        return
    if run.failures:
        raise next(iter(run.failures.values()))
    with within(run.problem, "process"):
        raise InputError(run.omitted[chosen[-1].name])


def describe(run: Run) -> Tree:
    """The size of the model. For a diffusion, that of a result which is there already."""
    process = run.process
    if isinstance(process, JumpProcess):
        sizes = {"states": len(process.arguments), "links": len(process.links)}
        return sizes if process.is_driven else sizes | {"cycles": len(process.cycles())}
    return {"volume": process.mesh.volume, **_discretisation(run)}


def _discretisation(run: Run) -> dict[str, int]:
    for key in ("steady", "modes", "periodic_state", "evolution", "passage"):
        if key in run.results:
            operators = run.results[key].solution.operators
            return {"order": operators.order, "unknowns": unknowns(operators.mesh, operators.order)}
    return {}
