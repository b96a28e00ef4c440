"""Run a problem file."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..errors import progress
from ..io.output import as_json, plain, require_writable, staged
from ..io.problem import Problem
from ..linalg.ranks import is_first
from .analyses import analyse
from .build import build_process, load, noting_doubts
from .figures import Captioned, check_formats, figures_of, save_figures
from .files import write_fields
from .report import write_report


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
) -> dict[str, Any]:
    """Run a problem file or a rate file, or else the embedded rotating trap; return the summary.

    With an `output` folder, also write the summary, the fields, a report, and `figures` in these
    formats ("png", "pdf", "svg"). The other arguments override the file's.
    """
    problem = load(path, convention, modes=modes, order=order, tol=tol, solver=solver)
    publish = publisher(problem, output, figures)
    with noting_doubts() as doubts:
        run = analyse(problem, build_process(problem))
    return publish(
        run.summary | {"warnings": doubts}, figures_of(run), lambda to: write_fields(run, to)
    )


def publisher(
    problem: Problem, output: Any, figures: Sequence[str]
) -> Callable[..., dict[str, Any]]:
    """Check now that the results can be written, and give the function that writes them."""
    formats = check_formats(figures)
    if output is not None:
        require_writable(Path(output))

    def publish(
        summary: dict[str, Any],
        drawn: Iterator[Captioned],
        fields: Callable[[Path], None] | None = None,
    ) -> dict[str, Any]:
        summary = plain(summary)
        if output is not None and is_first():
            with staged(Path(output), problem.inputs) as stage:
                progress("writing the results")
                if fields:
                    fields(stage)
                write_report(
                    stage / "report.html",
                    summary,
                    problem.text,
                    save_figures(drawn, stage, formats),
                )
                (stage / "summary.json").write_text(as_json(summary))
        return summary

    return publish
