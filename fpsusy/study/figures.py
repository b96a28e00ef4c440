"""The figures of a run, as files."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, progress, unknown
from ..jump.process import JumpProcess
from .analyses import Run
from .bounded import Tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..plot.frame import Limits

FORMATS = ("png", "pdf", "svg")
DPI = 150
MODE_ROWS_3D = 3  # slices are dear, and a 3D run has two figures more
MOST_CYCLES = 10_000  # with more, their figure is left out
Captioned = tuple[str, str, "Figure"]  # the file's stem, a caption and the figure


def check_formats(formats: str | Sequence[str]) -> list[str]:
    """The report needs the PNG files, so any format brings them along."""
    given = [formats] if isinstance(formats, str) else formats
    names = [name.lower().lstrip(".") for name in given]
    for name in names:
        if name not in FORMATS:
            raise unknown("figure format", name, FORMATS)
    return sorted({"png", *names}) if names else []


def figures_of(run: Run) -> Iterator[Captioned]:
    """A figure for each result, the main one first. Nothing is drawn until it is asked for."""
    yield from _of_the_steady_state(run)
    yield from _of_time(run)
    yield from _of_the_spectrum(run)
    yield from _of_the_splits(run)
    yield from _of_the_curves(run.summary)


def _dimension(run: Run) -> int:
    return 0 if isinstance(run.process, JumpProcess) else run.process.mesh.dim


def _limits(run: Run) -> "Limits":
    """The frame of a field that does not fade: on an unbounded domain, where the probability is."""
    if isinstance(run.process, JumpProcess) or not run.process.mesh.unbounded.any():
        return None
    if "steady" in run.results:
        return run.results["steady"].density
    return run.results["modes"].right[0] if "modes" in run.results else None


def _of_the_steady_state(run: Run) -> Iterator[Captioned]:
    from .. import plot  # matplotlib is slow to import

    if "steady" not in run.results:
        return
    steady = run.results["steady"]
    caption = "The steady state and its current"
    if _dimension(run) == 3:
        with suppress(InputError):  # its plane may pass between two parts of the domain
            yield "cutaway", f"{caption}, cut open", plot.cutaway(steady)
        yield "steady", f"{caption}, in a slice", plot.steady(steady)
        yield "marginals", "The steady density along each axis", plot.marginals(steady)
    else:
        yield "steady", caption, plot.steady(steady)
    if isinstance(run.process, JumpProcess) and 0 < len(run.process.cycles()) <= MOST_CYCLES:
        yield "cycles", "The cycles with the largest currents", plot.cycles(run.process)


def _of_time(run: Run) -> Iterator[Captioned]:
    from .. import plot
    from ..plot.curves import means_over_time
    from ..plot.style import wrapped

    for key, densities, means, span in (
        ("periodic_state", "periodic_state", "periodic_means", "over one period"),
        ("evolution", "snapshots", "relaxation", "over time"),
    ):
        if key in run.results:
            yield densities, f"The density {span}", plot.snapshots(run.results[key])
        entry = run.summary.get(key, {})
        if entry.get("observables") and "times" in entry:
            curves = [(wrapped(name), values) for name, values in entry["observables"].items()]
            yield means, f"The observables {span}", means_over_time(entry["times"], curves, None)
    if "passage" in run.results:
        figure = plot.passage(run.results["passage"], limits=_limits(run))
        yield "passage", "First passage, by the starting place", figure


def _of_the_spectrum(run: Run) -> Iterator[Captioned]:
    from .. import plot
    from ..plot.galleries import MOST_ROWS, first_few

    if "modes" in run.results:
        modes = run.results["modes"]
        if modes.energies.any():
            which = first_few(modes.energies, MODE_ROWS_3D if _dimension(run) == 3 else MOST_ROWS)
            yield "modes", "The slowest modes", plot.modes(modes, which)
        yield "spectrum", "The slowest energies", plot.spectrum(modes)
    if "singular" in run.results:
        figure = plot.singular_values(*run.results["singular"].values())
        yield "singular_values", "The smallest singular values", figure


def _of_the_splits(run: Run) -> Iterator[Captioned]:
    from .. import plot

    if "splits" not in run.results or not _dimension(run):
        return
    process: Any = run.process
    with suppress(InputError):  # none of A, B and V may exist
        yield "potentials", "The electromagnetic picture", plot.potentials(process)
    for name, split in run.results["splits"].items():
        limits = run.results["steady"].density if name == "steady_current" else _limits(run)
        figure = plot.helmholtz(split, limits="domain" if limits is None else limits)
        yield f"helmholtz_{name}", f"The split of the {name.replace('_', ' ')}", figure


def _of_the_curves(summary: Tree) -> Iterator[Captioned]:
    from .. import plot

    curves: list[tuple[str, str, str, Callable[..., Figure], str]] = [
        ("passage", "times", "survival", plot.survival, "The survival probability"),
        ("passage", "times", "arrivals", plot.arrivals, "The times of arrival at the target"),
        ("correlation", "times", "values", plot.correlation, "The steady correlation"),
        ("current_statistics", "s", "scgf", plot.scgf, "The scaled cumulant generating function"),
    ]
    for table, x, y, draw, caption in curves:
        entry = summary.get(table, {})
        if y in entry:
            yield draw.__name__, caption, draw(entry[x], entry[y])


@contextmanager
def _collecting_no_garbage() -> Iterator[None]:
    """Figures make so many small objects that Python would search them all again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def save_figures(
    figures: Iterator[Captioned], folder: Path, formats: Sequence[str]
) -> Mapping[Path, str]:
    """Write each figure in each format, and give the PNG files with their captions."""
    if not formats:
        return {}
    from ..plot.style import save_png

    saved = {}
    with _collecting_no_garbage():
        for stem, caption, figure in figures:
            progress(f"drawing {stem}")
            save_png(figure, folder / f"{stem}.png", DPI)
            for suffix in set(formats) - {"png"}:
                figure.savefig(folder / f"{stem}.{suffix}", dpi=2 * DPI)
            saved[folder / f"{stem}.png"] = caption
    return saved
