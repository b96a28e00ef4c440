"""The figures of a run, as files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..diffusion.process import Diffusion
from ..errors import progress, unknown
from .analyses import Run

FORMATS = ("png", "pdf", "svg")
DPI = 150
Captioned = tuple[str, str, Any]  # the file's stem, a caption and the figure


def check_formats(formats: str | Sequence[str]) -> list[str]:
    """The report needs the PNG files, so any format brings them along."""
    names = [
        name.lower().lstrip(".") for name in ([formats] if isinstance(formats, str) else formats)
    ]
    for name in names:
        if name not in FORMATS:
            raise unknown("figure format", name, FORMATS)
    return sorted({"png", *names}) if names else []


def figures_of(run: Run) -> Iterator[Captioned]:
    from .. import plot

    results, summary, process = run.results, run.summary, run.process
    if steady := results.get("steady"):
        yield "steady", "The steady state and its current", plot.steady(steady)
        yield "spectrum", "The slowest energies", plot.spectrum(results["modes"])
        if len(results["modes"].energies) > 1:
            yield "modes", "The slowest modes", plot.modes(results["modes"])
        if not isinstance(process, Diffusion) and 0 < summary["cycles"] <= 10_000:
            yield "cycles", "The cycles with the largest currents", plot.cycles(process)
    if singular := results.get("singular"):
        yield (
            "singular_values",
            "The smallest singular values",
            plot.singular_values(*singular.values()),
        )
    if "splits" in results and isinstance(process, Diffusion):
        yield "potentials", "The electromagnetic picture", plot.potentials(process)
        for name, split in results["splits"].items():
            yield (
                f"helmholtz_{name}",
                f"The split of the {name.replace('_', ' ')}",
                plot.helmholtz(split),
            )
    if evolution := results.get("evolution"):
        yield "snapshots", "The density over time", plot.snapshots(evolution)
        if run.observables:
            yield (
                "relaxation",
                "The observables over time",
                plot.relaxation(evolution, run.observables),
            )
    if passage := results.get("passage"):
        yield "passage", "First passage, by the starting place", plot.passage(passage)
    for table, x, y, draw, caption in (
        ("passage", "times", "survival", plot.survival, "The survival probability"),
        ("correlation", "times", "values", plot.correlation, "The steady correlation"),
        ("current_statistics", "s", "scgf", plot.scgf, "The scaled cumulant generating function"),
    ):
        if y in (entry := summary.get(table, {})):
            yield draw.__name__, caption, draw(entry[x], entry[y])


def save_figures(
    figures: Iterator[Captioned], folder: Path, formats: Sequence[str]
) -> Mapping[Path, str]:
    """The PNG files and their captions."""
    saved = {}
    for stem, caption, figure in figures if formats else ():
        progress(f"drawing {stem}")
        for suffix in formats:
            figure.savefig(folder / f"{stem}.{suffix}", dpi=DPI if suffix == "png" else 2 * DPI)
        saved[folder / f"{stem}.png"] = caption
    return saved
