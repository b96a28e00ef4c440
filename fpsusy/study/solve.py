"""Run a problem file."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ..errors import doubt
from ..io.problem import FORMAT, Problem
from ..jump.process import JumpProcess
from .analyses import Step, check_early, describe, plan, take
from .bounded import Tree
from .build import build_process, load, noting_doubts
from .figures import Captioned, figures_of
from .files import write_fields
from .publish import Publisher, Writer
from .run import Run
from .swept import Swept

SUFFIX = ".fpsusy"
# The saved results of each step, and its figures, as far as they are certain.
SAVED = {
    "singular_values": ["singular_I", "singular_J"],
    "helmholtz": ["splits_steady_current"],
    **{name: [name] for name in ("modes", "steady", "evolution", "periodic_state", "passage")},
    "current_statistics": ["current_statistics"],
}
DRAWN = {
    "modes": "spectrum",
    "evolution": "snapshots",
    **{name: name for name in ("steady", "singular_values", "periodic_state", "passage")},
    **{name: name for name in ("survival", "arrivals", "correlation")},
}


class Outcome(NamedTuple):
    """This is the summary of a run, and the errors of the analyses that it marks as failed."""

    summary: Tree
    failures: list[Exception]


def solve(
    path: str | os.PathLike[str] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    figures: Sequence[str] = ("png",),
    modes: int | None = None,
    order: int | None = None,
    tol: float | None = None,
    solver: str | None = None,
    convention: str | None = None,
) -> Tree:
    """Run a problem file or a rate file, and return the summary.

    An analysis that fails is marked under `failed`, with a warning. If all fail, that is raised.

    Args:
        path: the file. Without one, the embedded rotating trap runs.
        output: a folder for the summary, the fields, the saved results, the figures and a report.
        figures: their formats, from "png", "pdf" and "svg".
        modes, order, tol, solver, convention: override those of the file.

    >>> import fpsusy as fp, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "gate.csv")
    ...     _ = file.write_text("from,to,rate\\nopen,shut,3\\nshut,open,1\\n")
    ...     print(round(fp.solve(file)["steady"]["open"], 12))
    0.25
    """
    problem = load(path, convention, modes=modes, order=order, tol=tol, solver=solver)
    summary = run_problem(problem, output, figures).summary
    for name, reason in summary.get("failed", {}).items():
        doubt(f"{name} failed: {reason}")
    return summary


def run_problem(
    problem: Problem, output: str | os.PathLike[str] | None, figures: Sequence[str]
) -> Outcome:
    publisher = Publisher(problem, output, figures)
    with noting_doubts() as doubts:
        run = Run(problem, build_process(problem))
        check_early(run)
        swept = Swept(run) if "sweep" in problem else None
        steps = plan(run)
        publisher.require_free(*_foreseen(run, steps))
        take(run, steps, spare=0 if swept is None else 1)
        if swept is not None:
            swept.take(steps)
    summary = {"format": FORMAT, "title": problem.title, "checks": {}}
    summary |= run.summary | describe(run) | {"warnings": doubts}
    writers: dict[str, Writer] = {"fields": partial(write_fields, run)}
    if problem["solve"]["solver"] != "petsc":  # there no rank holds a whole result
        writers["results"] = partial(_save_results, run)
    drawn: Iterator[Captioned] = figures_of(run)
    if swept is not None:
        writers["sweep table"] = swept.write
        drawn = chain(swept.figures(), drawn)
    shown = publisher.publish(summary, drawn, writers)
    return Outcome(shown, [*run.failures.values(), *publisher.failures.values()])


def _foreseen(run: Run, steps: Sequence[Step]) -> tuple[list[str], list[str]]:
    """The names of files, and the stems of figures, that these steps will write."""
    names = [step.name for step in steps]
    is_chain = isinstance(run.process, JumpProcess)
    files = [stem + SUFFIX for name in names for stem in SAVED.get(name, ())]
    if is_chain:
        files += ["states.csv", "links.csv"]
    elif run.is_shared:
        files += [f"{name}.pvtu" for name in ("modes", "steady", "passage") if name in names]
    elif {"modes", "steady"} & set(names):
        files.append("fields.vtu")
    for name in {"evolution", "periodic_state"} & set(names):
        files.append(f"{name}.csv" if is_chain else f"{name}.pvd")
    figures = [DRAWN[name] for name in names if name in DRAWN]
    if "sweep" in run.problem:
        files.append("sweep.csv")
        figures.append("sweep")
    return files, figures


def _save_results(run: Run, folder: Path) -> None:
    for name, found in run.results.items():
        if isinstance(found, dict):
            for part, result in found.items():
                result.save(folder / f"{name}_{part}{SUFFIX}")
        else:
            found.save(folder / f"{name}{SUFFIX}")
