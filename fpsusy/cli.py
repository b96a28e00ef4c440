"""The `fpsusy` command: arguments in, exit status out."""

import argparse
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from . import __version__
from .errors import AccuracyWarning, InputError, SolverError
from .linalg import ranks

QUIET_SECONDS = 3.0  # between lines of progress, where no terminal can redraw one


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
    converge = command("converge", "measure how jump models and orders 1 to 3 converge")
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
    solve.add_argument("--order", type=int, metavar="K", help="a fixed order, 1 to 6")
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
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):  # a label may not exist in the terminal's encoding
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = _show_warning
            {"example": _example, "mesh": _mesh}.get(options.command, _run)(options)
            sys.stdout.flush()
    except (InputError, SolverError, MemoryError) as error:
        cause = (
            "out of memory; use fewer cells or a lower order"
            if isinstance(error, MemoryError)
            else error
        )
        return ranks.fail_together(f"error: {cause}", 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        print("interrupted; earlier results are unchanged", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not ranks.launched():
            raise
        return ranks.fail_together(
            f"error: {type(error).__name__}: {error}", 1
        )  # or they would hang
    return 0


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    if ranks.is_first():
        print(f"warning: {message}", file=sys.stderr)


def _run(options: argparse.Namespace) -> None:
    from .io.output import as_json
    from .study.report import tables

    figures = [] if options.no_figures else options.formats.replace(",", " ").split()
    shared = {"output": options.output, "figures": figures, "modes": options.modes}
    if ranks.launched() or getattr(options, "solver", "") == "petsc":
        ranks.libraries()[1].Options().insertString(getattr(options, "petsc", ""))
    with _showing_progress() if ranks.is_first() else nullcontext():
        if options.command == "converge":
            from .study.converge import converge

            summary = converge(options.file, **shared)
        else:
            from .study.solve import solve

            own = {key: getattr(options, key) for key in ("order", "tol", "solver", "convention")}
            summary = solve(options.file, **shared, **own)
    if not ranks.is_first():
        return
    if options.json:
        sys.stdout.write(as_json(summary))
        return
    for table in tables(summary):
        _print_table(*table)
    print(f"Results are in {options.output}; open {os.path.join(options.output, 'report.html')}")


def _example(options: argparse.Namespace) -> None:
    from .study.examples import example, examples

    if options.name:
        sys.stdout.write(example(options.name).read_text(encoding="utf-8"))
        return
    for name, path in examples().items():
        print(f"{name:15}", path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))


def _mesh(options: argparse.Namespace) -> None:
    from .io.mesh import read_mesh
    from .io.output import as_json, plain

    mesh = read_mesh(options.file)
    facts: Mapping[str, Any] = plain({
        "dimension": mesh.dim, "cells": len(mesh.cells), "vertices": len(mesh.points),
        "curved": mesh._geometry.chart is not None, "volume": mesh.volume, "bounds": mesh.bounds,
        "boundaries": {name: len(facets) for name, facets in mesh.boundaries.items()},
        "pieces": mesh.pieces, "handles": mesh.handles, "worst_quality": mesh.quality.min(),
    })  # fmt: skip
    if options.json:
        sys.stdout.write(as_json(facts))
        return
    shown = {
        **facts,
        "curved": "yes" if facts["curved"] else "no",
        "volume": f"{mesh.volume:.8g}",
        "bounds": " × ".join(f"[{low:.6g}, {high:.6g}]" for low, high in mesh.bounds.T),
        "boundaries": ", ".join(f"{name} ({n} facets)" for name, n in facts["boundaries"].items())
        or "none named",
        "worst_quality": f"{facts['worst_quality']:.3g} (1 is a regular cell)",
    }
    for name, value in shown.items():
        print(f"{name.replace('_', ' '):14}", value)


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


@contextmanager
def _showing_progress() -> Iterator[None]:
    """On standard error: one line that is redrawn, or in a log a line every few seconds."""
    last, redraw = time.monotonic(), sys.stderr.isatty()

    class Progress(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            nonlocal last
            if redraw:
                print(f"\x1b[K{record.getMessage()[:78]}", end="\r", file=sys.stderr, flush=True)
            elif time.monotonic() - last > QUIET_SECONDS:
                last = time.monotonic()
                print(f"... {record.getMessage()}", file=sys.stderr, flush=True)

    logger, handler = logging.getLogger("fpsusy"), Progress()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        print("\x1b[K" * redraw, end="", file=sys.stderr, flush=True)
