"""The `fpsusy` command: arguments in, exit status out."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from . import __version__
from .errors import AccuracyWarning, InputError, SolverError
from .parallel import ranks
from .study.watch import INTERRUPTED, INTERRUPTED_STATUS, OUT_OF_MEMORY, watched

if TYPE_CHECKING:
    from .study.bounded import Tree

FAILURE = 1
BAD_INPUT = 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fpsusy",
        description="Steady states, currents and relaxation of diffusions and jump processes.",
    )
    parser.add_argument("--version", action="version", version=f"fpsusy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    solve = command("solve", "solve a problem file or a rate file")
    converge = command("converge", "measure how the jump models and the lowest orders converge")
    for sub, folder in ((solve, "fpsusy-out"), (converge, "fpsusy-convergence")):
        sub.add_argument(
            "file", nargs="?", metavar="FILE", help="default: the embedded rotating trap"
        )
        sub.add_argument("-o", "--output", default=folder, metavar="DIR", help=f"default: {folder}")
        sub.add_argument("--json", action="store_true", help="print the summary, and nothing else")
        sub.add_argument("--no-figures", action="store_true", help="draw nothing")
        sub.add_argument(
            "--formats", default="png", metavar="LIST", help="of the figures: png,pdf,svg"
        )
        sub.add_argument("--modes", type=int, metavar="K", help="how many, with the steady state")
    solve.add_argument("--order", type=int, metavar="K", help="a fixed order, in place of tol")
    solve.add_argument("--tol", type=float, metavar="T", help="a relative accuracy to reach")
    solve.add_argument("--solver", help="auto, direct, iterative or petsc")
    solve.add_argument("--convention", help="of a rate matrix: rows (row = from) or columns")
    solve.add_argument(
        "--petsc", default="", metavar="OPTIONS", help='under mpiexec, as --petsc="-eps_monitor"'
    )
    command("example", "list the embedded problems, or print one").add_argument(
        "name", nargs="?", metavar="NAME"
    )
    mesh = command("mesh", "tell what a mesh file holds")
    mesh.add_argument("file", metavar="FILE")
    mesh.add_argument("--json", action="store_true", help="print JSON")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):  # a label may not exist in the terminal's encoding
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    command = {"example": _example, "mesh": _mesh}.get(options.command, _run)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = _show_warning
            status = command(options)
            sys.stdout.flush()
    except InputError as error:
        return ranks.fail_together(f"error: {error}", BAD_INPUT)
    except SolverError as error:
        return ranks.fail_together(f"error: {error}", FAILURE)
    except MemoryError:
        return ranks.fail_together(f"error: {OUT_OF_MEMORY}", FAILURE)
    except KeyboardInterrupt:
        print(INTERRUPTED, file=sys.stderr)
        return INTERRUPTED_STATUS
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if not ranks.launched():
            raise
        # The other ranks would wait for this one for ever.
        return ranks.fail_together(f"error: {type(error).__name__}: {error}", FAILURE)
    return status


def _show_warning(message: object, *_: object, **__: object) -> None:
    if ranks.is_first():
        erase = "\x1b[K" if sys.stderr.isatty() else ""  # the line of progress
        print(f"{erase}warning: {message}", file=sys.stderr)


def _outcome(options: argparse.Namespace) -> tuple["Tree", list[Exception]]:
    """The summary, and the errors of the analyses that failed."""
    figures = [] if options.no_figures else options.formats.replace(",", " ").split()
    if options.command == "converge":
        from .study.converge import converge

        shared = {"output": options.output, "figures": figures, "modes": options.modes}
        return converge(options.file, **shared), []
    from .study.build import load
    from .study.solve import run_problem

    overrides = {key: getattr(options, key) for key in ("modes", "order", "tol", "solver")}
    return run_problem(load(options.file, options.convention, **overrides), options.output, figures)


def _run(options: argparse.Namespace) -> int:
    from .io.output import as_json
    from .study.tables import tables

    if ranks.launched() or getattr(options, "solver", "") == "petsc":
        ranks.libraries()[1].Options().insertString(getattr(options, "petsc", ""))
    with watched(is_shown=ranks.is_first()):
        summary, failures = _outcome(options)
    if ranks.is_first() and options.json:
        sys.stdout.write(as_json(summary))
    elif ranks.is_first():
        for table in tables(summary):
            _print_table(*table)
        report = os.path.join(options.output, "report.html")
        print(f"Results are in {options.output}; open {report}", flush=True)
    if not failures:
        return 0
    lines = [f"error: {name} failed: {reason}" for name, reason in summary["failed"].items()]
    is_bad_input = any(isinstance(error, InputError) for error in failures)
    return ranks.fail_together("\n".join(lines), BAD_INPUT if is_bad_input else FAILURE)


def _example(options: argparse.Namespace) -> int:
    from .study.examples import example, examples

    if options.name:
        sys.stdout.write(example(options.name).read_text(encoding="utf-8"))
        return 0
    for name, path in examples().items():
        print(f"{name:15}", path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
    return 0


def _mesh(options: argparse.Namespace) -> int:
    from .io.meshes.read import read_mesh
    from .io.output import as_json, plain

    with watched():
        mesh = read_mesh(options.file)
    facts = plain({
        "dimension": mesh.dim,
        "cells": len(mesh.cells),
        "vertices": len(mesh.points),
        "curved": mesh.geometry.chart is not None,
        "unit": mesh.unit,
        "volume": mesh.volume,
        "bounds": mesh.bounds,
        "periodic": mesh.periodic,
        "boundaries": {name: len(facets) for name, facets in mesh.boundaries.items()},
        "regions": {name: len(cells) for name, cells in mesh.regions.items()},
        "data": {
            name: {"on": f"{place}s", "components": values[0].size}
            for name, (place, values) in mesh.tables.items()
        },
        "pieces": mesh.pieces,
        "handles": mesh.handles,
        "worst_quality": mesh.quality.min(),
    })  # fmt: skip
    if options.json:
        sys.stdout.write(as_json(facts))
        return 0
    for name, value in _in_words(facts).items():
        print(f"{name.replace('_', ' '):14}", value)
    return 0


def _in_words(facts: "Tree") -> dict[str, object]:
    def listed(key: str, detail: Callable[[Any], str]) -> str:
        return ", ".join(f"{name} ({detail(x)})" for name, x in facts[key].items()) or "none named"

    def array(entry: "Tree") -> str:
        count = entry["components"]
        return f"on {entry['on']}" + (f", {count} components" if count > 1 else "")

    bounds = zip(*facts["bounds"], strict=True)
    return facts | {
        "curved": "yes" if facts["curved"] else "no",
        "unit": facts["unit"] or "not stated",
        "volume": f"{facts['volume']:.8g}",
        "bounds": " × ".join(f"[{low:.6g}, {high:.6g}]" for low, high in bounds),
        "periodic": ", ".join(facts["periodic"]) or "no",
        "boundaries": listed("boundaries", "{} facets".format),
        "regions": listed("regions", "{} cells".format),
        "data": listed("data", array),
        "worst_quality": f"{facts['worst_quality']:.3g} (1 is a regular cell)",
    }


def _print_table(title: str, header: Sequence[str], rows: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)  # labels are text
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, show_header=list(header) != ["", "value"])
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(title, style="bold")
    console.print(table)
    console.print()
