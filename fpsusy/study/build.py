"""From a problem file, and the options that override it, to a process."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from ..diffusion.discrete import cell_bytes
from ..diffusion.process import Diffusion
from ..errors import AccuracyWarning, InputError, doubt
from ..io.chain import read_chain
from ..io.mesh import read_mesh
from ..io.problem import Problem, read_problem
from ..jump.process import JumpProcess
from ..linalg.ranks import launched
from ..mesh import shapes
from ..mesh.mesh import Mesh, bytes_per_cell
from .examples import example

DEFAULT_MODES = 6


def load(path: Any, convention: str | None = None, **overrides: Any) -> Problem:
    """The embedded problem if there is no path. An order replaces the file's tol, and so back."""
    problem = read_problem(example() if path is None else path)
    overrides = {key: value for key, value in overrides.items() if value is not None}
    replaced = {"order", "tol"} if {"order", "tol"} & overrides.keys() else set()
    settings = {key: value for key, value in problem["solve"].items() if key not in replaced}
    problem.tables["solve"] = {"modes": DEFAULT_MODES, "solver": "auto"} | settings | overrides
    problem["solve"]["solver"] = str(problem["solve"]["solver"]).lower()
    if launched():
        problem["solve"]["solver"] = "petsc"
    if problem["solve"]["solver"] == "petsc":
        _refuse_other_analyses(problem)
    if convention is not None:
        problem.tables.setdefault("chain" if problem["chain"] else "process", {})["convention"] = (
            convention
        )
    return problem


def _refuse_other_analyses(problem: Problem) -> None:
    others = [
        f"[{t}]"
        for t in ("chain", "evolve", "passage", "correlation", "current_statistics")
        if problem[t]
    ]
    others += [key for key in ("singular_values", "helmholtz") if problem["solve"].get(key)]
    if others:
        raise InputError(
            "the distributed solver offers the steady state and the modes of a diffusion, but not "
            f"{' or '.join(others)}; leave that out, or run without mpiexec"
        )


@contextmanager
def within(problem: Problem, table: str) -> Iterator[None]:
    """Name the file and the table in an error."""
    try:
        yield
    except InputError as error:
        file = str(problem.inputs[0]) if problem.inputs else ""
        place = f"{file}: [{table}] " if problem.text else "" if file in str(error) else f"{file}: "
        raise InputError(f"{place}{error}") from None


@contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Gather the accuracy warnings for the summary, and give each once at the end."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield doubts
    doubts += dict.fromkeys(str(w.message) for w in caught if w.category is AccuracyWarning)
    for other in (w for w in caught if w.category is not AccuracyWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    for message in doubts:
        doubt(message)


def build_mesh(problem: Problem) -> Mesh:
    arguments = dict(problem["domain"])
    with within(problem, "domain"):
        if (shape := arguments.pop("shape")) == "mesh":
            return read_mesh(problem.file(arguments.pop("mesh")), **arguments)
        # A mesh that is too large to solve on is refused before it is built.
        lower, order = arguments.get("lower", [0] * 3), problem["solve"].get("order", 2)
        dim = len(lower) if isinstance(lower, list) else 1
        context = copy_context()
        if dim in (1, 2, 3) and order in range(1, 7) and problem["solve"]["solver"] != "petsc":
            context.run(bytes_per_cell.set, cell_bytes(dim, int(order)))
        return context.run(getattr(shapes, shape), **arguments)


def build_diffusion(problem: Problem, mesh: Mesh, **accuracy: Any) -> Diffusion:
    with within(problem, "process"):
        return Diffusion(
            mesh,
            **problem["process"],
            parameters=problem["parameters"],
            solver=problem["solve"]["solver"],
            **accuracy,
        )


def build_process(problem: Problem) -> Diffusion | JumpProcess:
    settings, chain = problem["solve"], problem["chain"]
    if not chain:
        return build_diffusion(
            problem, build_mesh(problem), order=settings.get("order"), tol=settings.get("tol")
        )
    with within(problem, "chain"):
        file = problem.file(chain["file"])
        if "order" in settings:
            raise InputError("a chain has no order; leave it out")
        return read_chain(file, convention=chain.get("convention"), solver=settings["solver"])
