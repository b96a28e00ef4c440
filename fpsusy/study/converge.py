"""How the jump models and the lowest orders converge to a diffusion."""

import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..adapt.places import Place
from ..adapt.tuning import FIXED_ORDER_ACCURACY
from ..diffusion import refusals
from ..diffusion.process import Diffusion
from ..errors import InputError, SolverError, doubt
from ..fem.space import unknowns
from ..io.problem import FORMAT, Problem
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .analyses import check_early, describe, take
from .bounded import Tree
from .build import DEFAULT_MODES, build_process, gathering_doubts, load, noting_doubts
from .convergence.levels import FEWEST_LEVELS, Ladder, Rung
from .convergence.reference import Reference, at_order, find_reference
from .convergence.sites import ON_SITES, SiteRun
from .figures import Captioned
from .publish import Publisher
from .run import Run, reason_of
from .watch import stage

ORDERS = {"lattice": 1, "mesh_jump": 1, "order1": 1, "order2": 2, "order3": 3, "galerkin": 1}
# The numbers that have keys of their own in a series, by how those start.
KEYS = {"energies": "", "density": "density_", "entropy_production": "entropy_"}
FEWEST_SITES = 3  # of a lattice, on each axis
ROUND_OFF = 1e-11  # a smaller error tells nothing of a rate
DENSITY_NOISE = FIXED_ORDER_ACCURACY  # quadrature leaves this even in a density that is exact
MOST_FIGURES = 8  # of single numbers


class Level(NamedTuple):
    """This is what one model gave on one mesh."""

    width: float
    unknowns: int
    seconds: float
    errors: dict[str, float]
    failures: dict[str, Exception]


def converge(
    problem: Diffusion | str | os.PathLike[str] | None = None,
    *,
    modes: int | None = None,
    exact: Mapping[str, object] | None = None,
    output: str | os.PathLike[str] | None = None,
    figures: Sequence[str] = ("png",),
) -> Tree:
    """The errors and rates of the jump models, orders 1 to 3 and the plain Galerkin scheme.

    They are measured for the energies, the steady density, the entropy production, and each other
    number that a problem file asks for. The summary is returned.

    Args:
        problem: a diffusion or a problem file. Without one, the embedded rotating trap runs.
        modes: how many, with the steady state.
        exact: any of `energies`, `density` and `entropy_production`. The rest comes from a far
            more accurate solve.
        output: a folder for the summary, the figures and a report.
        figures: their formats, from "png", "pdf" and "svg".

    >>> import fpsusy as fp
    >>> series = fp.converge(fp.Diffusion(fp.box(0, 1), 2), modes=2)["series"]
    >>> round(series["order2"]["rate"]), round(series["galerkin"]["rate"])
    (4, 2)
    """
    file = _as_problem(problem, modes)
    publisher = Publisher(file, output, figures)
    with noting_doubts() as doubts:
        process = problem if isinstance(problem, Diffusion) else build_process(file)
        assert isinstance(process, Diffusion)
        if process.mesh.unbounded.any():
            raise InputError("converge measures cell widths, so it needs a box with finite sides")
        check_early(Run(file, process))
        publisher.require_free([], ["convergence", "cost"])
        ladder = Ladder(process.model, _start_point(process, file))
        with stage("reference", 1, len(ORDERS) + 1):
            reference = find_reference(process, file, ladder, {**file["exact"], **(exact or {})})
        ladder = ladder.with_places(_places(process, reference))
        series: Tree = {}
        for number, name in enumerate(ORDERS, 2):
            with stage(name, number, len(ORDERS) + 1):
                series |= _series(name, process, ladder, reference)
    summary: Tree = {"format": FORMAT, "title": file.title}
    if reference.energies is not None:
        zero = [] if process.model.is_open else [0j]
        summary["energies"] = np.append(zero, reference.energies).astype(complex)
        summary["error_estimate"] = reference.floors.get("energies", 0.0)
    summary["reference"] = {
        name: {"value": number.value, "error": reference.floors.get(name)}
        for name, number in reference.numbers.items()
    }
    summary |= {"series": series, "warnings": doubts}
    return publisher.publish(summary, _figures(summary))


def _as_problem(given: Diffusion | str | os.PathLike[str] | None, modes: int | None) -> Problem:
    if isinstance(given, Diffusion):
        settings = {"modes": modes or DEFAULT_MODES, "solver": given.settings.solver}
        problem = Problem("Convergence", "", Path(), {"solve": settings})
    else:
        problem = load(given, modes=modes)
    if "chain" in problem:
        raise InputError(f"{given}: a chain has no discretisation; converge needs a [domain]")
    if problem["solve"]["solver"] == "petsc":
        raise InputError(
            "converge is not offered by the distributed solver; run it without mpiexec"
        )
    return problem


def _start_point(process: Diffusion, problem: Problem) -> Array | None:
    for name in ("passage", "evolve"):
        start = problem[name].get("start")
        if not isinstance(start, str | None):
            return process.mesh.as_points(start)[0]
    return None


def _places(process: Diffusion, reference: Reference) -> tuple[Place, ...]:
    """Those of the passage, if it has any number to measure."""
    if not any(name.startswith("passage.") for name in reference.numbers):
        return ()
    return process.passage_question(*Run(reference.problem, process).places()).places


def _run_on(name: str, process: Diffusion, mesh: Mesh, problem: Problem) -> Run:
    if name == "galerkin":
        from .convergence.baseline import Baseline, straightened  # scikit-fem is slow to import

        model = at_order(process, straightened(mesh), 2)
        return Run(problem, Baseline.of(model.model, model.settings))
    model = at_order(process, mesh, ORDERS[name])
    if name == "mesh_jump":
        return SiteRun(problem, model.to_jump(), diffusion=model)
    refusals.require_scheme(model.model, model.settings)
    return Run(problem, model)


def _measure(
    name: str, process: Diffusion, ladder: Ladder, reference: Reference, level: Rung | float
) -> Level:
    """`level` is a rung of the ladder, or the width of a lattice."""
    start = time.perf_counter()
    domain = process.mesh
    if isinstance(level, Rung):
        run = _run_on(name, process, level.mesh, ladder.by_names(reference.problem))
        cubes = level.cells / math.factorial(domain.dim)
    else:
        lengths = np.ptp(domain.bounds, axis=0)
        cells = np.maximum(np.round(lengths / level), FEWEST_SITES)
        chain = process.lattice(cells)
        spacing = lengths / cells
        run = SiteRun(reference.problem, chain, diffusion=process, spacing=spacing)
        cubes = len(run.sites)
    run.wants_bounds = False
    run.wants_checks = False
    is_chain = isinstance(run, SiteRun)
    take(run, [step for step in reference.steps if step.name in ON_SITES or not is_chain])
    seconds = time.perf_counter() - start
    size = len(run.sites) if isinstance(run, SiteRun) else _unknowns(name, run)
    width = (domain.volume / cubes) ** (1 / domain.dim)
    return Level(width, size, seconds, reference.errors(run), run.failures)


def _unknowns(name: str, run: Run) -> int:
    assert isinstance(run.process, Diffusion)
    return describe(run).get("unknowns") or unknowns(run.process.mesh, ORDERS[name])


def _series(name: str, process: Diffusion, ladder: Ladder, reference: Reference) -> dict[str, Tree]:
    """The series under its name; nothing, with a warning, if the model cannot take the problem."""
    levels = []
    cause = "the mesh is too large to refine"
    planned: Sequence[Rung | float] = []
    try:
        planned = ladder.lattice_widths() if name == "lattice" else ladder.rungs(ORDERS[name])
    except InputError as error:  # a surface cannot be followed
        cause = str(error)
    for number, level in enumerate(planned, 1):
        try:
            # The true error is measured here, so no estimate of it need warn.
            with stage("level", number, len(planned)), gathering_doubts():
                levels.append(_measure(name, process, ladder, reference, level))
        except (InputError, SolverError) as error:
            cause = str(error)
    if len(levels) < 2:
        doubt(f"{name} is left out: {cause}")
        return {}
    if len(levels) < FEWEST_LEVELS:
        doubt(f"the rates of {name} rest on two levels only, because {cause}")
    for step, failure in levels[-1].failures.items():
        doubt(f"{name} gives no {step.replace('_', ' ')}: {reason_of(failure)}")
    widths = np.array([level.width for level in levels])
    found: Tree = {"widths": widths, "numbers": {}}
    found["unknowns"] = [level.unknowns for level in levels]
    found["seconds"] = [level.seconds for level in levels]
    for key in [*KEYS, *reference.numbers]:
        errors = np.array([level.errors.get(key, np.nan) for level in levels])
        noise = DENSITY_NOISE if key == "density" else ROUND_OFF
        rate = _rate(widths, errors, max(reference.floors.get(key, 0), noise))
        if key in KEYS:
            found |= {f"{KEYS[key]}errors": errors, f"{KEYS[key]}rate": rate}
        elif not np.isnan(errors).all():
            found["numbers"][key] = {"errors": errors, "rate": rate}
    return {name: found}


def _rate(widths: Array, errors: Array, floor: float) -> float | None:
    """Fitted to the three finest levels whose errors stand above the `floor`."""
    usable = np.flatnonzero((errors > floor) & np.isfinite(errors))
    usable = usable[-FEWEST_LEVELS:]
    if len(set(widths[usable])) < 2:
        return None
    return float(np.polyfit(np.log(widths[usable]), np.log(errors[usable]), 1)[0])


def _figures(summary: Tree) -> Iterator[Captioned]:
    from ..plot import convergence
    from ..plot.style import set_title

    if "energies" in summary and summary["series"]:
        yield "convergence", "Errors against the cell width", convergence(summary)
        yield "cost", "Errors against the time taken", convergence(summary, against="seconds")
    for count, key in enumerate(list(summary["reference"])[:MOST_FIGURES], 1):
        series = {name: _only(entry, key) for name, entry in summary["series"].items()}
        if any(entry["rate"] is not None for entry in series.values()):
            figure = convergence({"series": series})
            set_title(figure.axes[0], key)
            yield f"convergence_{count}", f"Errors of {key}", figure


def _only(entry: Tree, key: str) -> Tree:
    """A series with one number in the place of the energies."""
    absent = {"errors": np.full(len(entry["widths"]), np.nan), "rate": None}
    return {
        **entry,
        "density_rate": None,
        "entropy_rate": None,
        **entry["numbers"].get(key, absent),
    }
