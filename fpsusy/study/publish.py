"""Write a run's folder: its summary, report, figures, fields and results."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, progress
from ..io.earlier import REPORT, SUMMARY, earlier_files
from ..io.output import as_json, plain, require_writable, staged
from ..io.problem import Problem
from ..parallel.ranks import is_first
from .figures import Captioned, check_formats, save_figures
from .report import write_report
from .run import reason_of

Writer = Callable[[Path], None]


class Publisher:
    """It checks at once that the folder can be written, and writes it when the run is done."""

    def __init__(
        self, problem: Problem, output: str | os.PathLike[str] | None, figures: Sequence[str]
    ) -> None:
        self.problem = problem
        self.formats = check_formats(figures)
        self.folder = None if output is None else Path(output)
        self.failures: dict[str, Exception] = {}
        if self.folder is not None:
            require_writable(self.folder)

    def require_free(self, files: Iterable[str], figures: Iterable[str]) -> None:
        """Refuse now, and not after the solve, to write these over an input or a user's file."""
        if self.folder is None or not self.folder.is_dir():
            return
        names = [SUMMARY, REPORT, *files]
        names += [f"{stem}.{suffix}" for stem in figures for suffix in self.formats]
        taken = [self.folder / name for name in names if (self.folder / name).exists()]
        ours = earlier_files(self.folder)[0] if taken else set()
        for file in taken:
            is_input = any(given.exists() and file.samefile(given) for given in self.problem.inputs)
            if is_input or file.name not in ours:
                what = "is an input" if is_input else "no run has written"
                raise InputError(
                    f"the results would overwrite {file}, which {what}; move it, or pass another "
                    "output folder"
                )

    def publish(
        self,
        summary: Mapping[str, Any],
        figures: Iterator[Captioned],
        writers: Mapping[str, Writer] | None = None,
    ) -> dict[str, Any]:
        """Give the summary as plain data. A figure or a writer that fails is marked in it."""
        shown: dict[str, Any] = plain(summary)
        if self.folder is None or not is_first():
            return shown
        with staged(self.folder, self.problem.inputs) as stage:
            for name, write in (writers or {}).items():
                progress(f"writing the {name}")
                try:
                    write(stage)
                except OSError:
                    raise
                except Exception as error:
                    self.failures[name] = error
            drawn = save_figures(self._until_a_failure(figures), stage, self.formats)
            for name, failure in self.failures.items():
                shown.setdefault("failed", {})[name] = reason_of(failure)
            write_report(stage / REPORT, shown, self.problem.text, drawn)
            (stage / SUMMARY).write_text(as_json(shown))
        return shown

    def _until_a_failure(self, figures: Iterator[Captioned]) -> Iterator[Captioned]:
        try:
            yield from figures
        except Exception as error:
            self.failures["figures"] = error
