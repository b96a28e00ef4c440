"""From a problem file, and the options that override it, to a process."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import copy_context

from ..diffusion.process import Diffusion
from ..errors import AccuracyWarning, InputError, doubt
from ..expressions.expression import Parameters
from ..functions.cells import known_name
from ..functions.grid import Grid
from ..io.grids.read import read_grid
from ..io.meshes.read import read_mesh
from ..io.problem import Problem, read_problem
from ..io.problem_keys import Table
from ..io.rates.read import read_chain
from ..jump.process import JumpProcess
from ..launch import launched
from ..mesh import shapes
from ..mesh.mesh import Mesh, bytes_per_cell
from ..parallel.offered import not_offered
from ..schemes.discretisation import cell_bytes
from .examples import example

DEFAULT_MODES = 6
COSTED_ORDERS = range(1, 7)  # those whose memory is foreseen before the mesh is built
NOT_DISTRIBUTED = ("periodic_state", "sweep")
Grids = Mapping[str, Grid]


def load(
    path: str | os.PathLike[str] | None, convention: str | None = None, **overrides: object
) -> Problem:
    """The embedded problem if there is no path. An order replaces the file's tol, and so back."""
    problem = read_problem(example() if path is None else path)
    overrides = {key: value for key, value in overrides.items() if value is not None}
    replaced = {"order", "tol"} if {"order", "tol"} & overrides.keys() else set()
    kept = {key: value for key, value in problem["solve"].items() if key not in replaced}
    settings = {"modes": DEFAULT_MODES, "solver": "auto"} | kept | overrides
    settings["solver"] = "petsc" if launched() else str(settings["solver"]).lower()
    problem = problem.with_table("solve", settings)
    if settings["solver"] == "petsc":
        _refuse_other_analyses(problem)
    if convention is None:
        return problem
    name = "chain" if "chain" in problem else "process"
    return problem.with_table(name, problem[name] | {"convention": convention})


def _refuse_other_analyses(problem: Problem) -> None:
    others = [f"[{name}]" for name in NOT_DISTRIBUTED if name in problem]
    others += [key for key in ("singular_values", "helmholtz") if problem["solve"].get(key)]
    if others:
        raise not_offered(" or ".join(others))


@contextmanager
def within(problem: Problem, table: str) -> Iterator[None]:
    """Name the file and the table in an error."""
    try:
        yield
    except InputError as error:
        file = str(problem.inputs[0]) if problem.inputs else ""
        if problem.text:
            raise InputError(f"{file}: [{table}] {error}") from None
        if file not in str(error):
            raise InputError(f"{file}: {error}") from None
        raise


@contextmanager
def gathering_doubts() -> Iterator[list[str]]:
    """Hold back the accuracy warnings. On leaving, the list has each of them once."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield doubts
    doubts += dict.fromkeys(str(w.message) for w in caught if w.category is AccuracyWarning)
    for other in (w for w in caught if w.category is not AccuracyWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)


@contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Gather the accuracy warnings for the summary, and give each once at the end."""
    with gathering_doubts() as doubts:
        yield doubts
    for message in doubts:
        doubt(message)


def read_grids(problem: Problem) -> Grids:
    grids = {}
    for name, entry in problem["data"].items():
        options = {key: value for key, value in entry.items() if key != "file"}
        with within(problem, f"data.{name}"):
            grids[name] = read_grid(problem.file(entry["file"]), **options)
    return grids


def build_mesh(problem: Problem, grids: Grids) -> Mesh:
    arguments = problem["domain"]
    cuts = arguments.pop("where", {})
    patches = arguments.pop("named", {})
    known: Parameters = {**problem.values, **grids}
    with within(problem, "domain"):
        mesh = _whole_mesh(problem, arguments, grids)
        for name, condition in cuts.items():
            mesh = mesh.where(condition, name, parameters=known)
        return mesh.named(known, **patches)


def _whole_mesh(problem: Problem, arguments: Table, grids: Grids) -> Mesh:
    shape = arguments.pop("shape")
    if shape == "mesh":
        return read_mesh(problem.file(arguments.pop("mesh")), **arguments)
    if shape == "grid":
        return grids[known_name("entry of [data]", arguments.pop("grid"), grids)].box(**arguments)
    # A mesh that is too large to solve on is refused before it is built.
    dim = 2 if shape == "disc" else 3
    if shape == "box":
        dim = len(arguments["lower"]) if isinstance(arguments["lower"], list) else 1
    order = problem["solve"].get("order", 2)
    context = copy_context()
    if dim in (1, 2, 3) and order in COSTED_ORDERS and problem["solve"]["solver"] != "petsc":
        context.run(bytes_per_cell.set, cell_bytes(dim, int(order)))
    return context.run(getattr(shapes, shape), **arguments)


def build_diffusion(problem: Problem, mesh: Mesh, grids: Grids) -> Diffusion:
    settings = problem["solve"]
    with within(problem, "process"):
        return Diffusion(
            mesh,
            **problem["process"],
            parameters={**problem["parameters"], **grids},
            solver=settings["solver"],
            order=settings.get("order"),
            tol=settings.get("tol"),
        )


def build_chain(problem: Problem) -> JumpProcess:
    chain = problem["chain"]
    solver = problem["solve"]["solver"]
    with within(problem, "chain"):
        file = problem.file(chain["file"]) if "file" in chain else None
        if "order" in problem["solve"]:
            raise InputError("a chain has no order; leave it out")
        if file is None:
            return _from_edges(problem, solver)
        if "period" in chain:
            raise InputError("the rates in a file are constant; give rates in t as edges")
        return read_chain(file, convention=chain.get("convention"), solver=solver)


def _from_edges(problem: Problem, solver: str) -> JumpProcess:
    chain = problem["chain"]
    edges = chain["edges"]
    is_rows = isinstance(edges, list) and all(isinstance(e, list) and len(e) == 3 for e in edges)
    if not (is_rows and edges) or "convention" in chain:
        raise InputError(
            'edges are rows of from, to and rate, as in [["a", "b", 2]], and need no convention'
        )
    sources, targets, rates = map(list, zip(*edges, strict=True))
    known = {**problem["parameters"], **read_grids(problem)}
    return JumpProcess.from_edges(
        sources, targets, rates, solver=solver, parameters=known, period=chain.get("period")
    )


def build_process(problem: Problem) -> Diffusion | JumpProcess:
    if "chain" in problem:
        return build_chain(problem)
    grids = read_grids(problem)
    return build_diffusion(problem, build_mesh(problem, grids), grids)
