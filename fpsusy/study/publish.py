"""Write a run's folder: its summary, report, figures, fields and results."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError, progress
from ..io.earlier import REPORT, SUMMARY, earlier_files
from ..io.output import as_json, plain, require_writable, staged
from ..io.problem import Problem
from ..parallel import ranks
from .bounded import Tree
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
        summary: Tree,
        figures: Iterator[Captioned],
        writers: Mapping[str, Writer] | None = None,
    ) -> Tree:
        """Give the summary as plain data. A figure or a writer that fails is marked in it."""
        shown: Tree = plain(summary)
        if self.folder is None:
            return shown
        with _staged_together(self.folder, self.problem.inputs) as stage:
            for name, write in (writers or {}).items():
                progress(f"writing the {name}")
                try:
                    write(stage)
                except OSError:
                    raise
                except Exception as error:
                    self._note(name, error)
            drawn = self._save_figures(figures, stage)
            for name, failure in self.failures.items():
                shown.setdefault("failed", {})[name] = reason_of(failure)
            if ranks.is_first():
                write_report(stage / REPORT, shown, self.problem.text, drawn)
                (stage / SUMMARY).write_text(as_json(shown))
        return shown

    def _note(self, name: str, error: Exception) -> None:
        ranks.require_common_failure(f"error: the {name} failed: {reason_of(error)}")
        self.failures[name] = error

    def _save_figures(self, figures: Iterator[Captioned], stage: Path) -> Mapping[Path, str]:
        """A figure reads fields that all the ranks share, so each draws it, and the first saves."""
        drawn = self._until_a_failure(figures)
        if ranks.is_first():
            return save_figures(drawn, stage, self.formats)
        if self.formats:
            for _ in drawn:
                pass
        return {}

    def _until_a_failure(self, figures: Iterator[Captioned]) -> Iterator[Captioned]:
        try:
            for figure in figures:
                yield figure
                ranks.from_all(None)  # so that a failure in the next finds the ranks in step
        except Exception as error:
            self._note("figures", error)


@contextmanager
def _staged_together(folder: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """The first rank makes the stage, and moves its files in once all have written theirs."""
    with ExitStack() as stack:
        yield ranks.on_first(stack.enter_context, staged(folder, inputs))
        ranks.from_all(None)
        ranks.on_first(stack.close)
