"""How the jump models and the lowest orders converge to a diffusion."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..diffusion.gauge import Gauge
from ..diffusion.level import unknowns
from ..diffusion.process import Diffusion
from ..diffusion.remesh import graded
from ..errors import AccuracyWarning, InputError, SolverError, doubt, progress, unknown
from ..fem.rule import Rule
from ..io.problem import FORMAT, Problem
from ..jump.process import JumpProcess
from ..linalg.arrays import Array, finite_array
from ..linalg.eigen import match
from ..mesh.mesh import Mesh
from .build import DEFAULT_MODES, build_diffusion, build_mesh, load, noting_doubts, within
from .figures import Captioned
from .solve import publisher

ORDERS = {"lattice": 1, "mesh_jump": 1, "order1": 1, "order2": 2, "order3": 3}
FINEST = {1: 50, 2: 10_000, 3: 16_000}  # unknowns
WIDTHS = (2.4, 1.8, 1.35, 1.0)  # of the levels, over the finest
MOST_REFERENCE_UNKNOWNS = 80_000
MOST_SAMPLES = 20_000
_ERRORS = {"errors": "rate", "density_errors": "density_rate", "entropy_errors": "entropy_rate"}
_EXACT = dict(zip(("energies", "density", "entropy_production"), _ERRORS, strict=True))


@dataclass(frozen=True)
class Reference:
    energies: Array  # without the zero
    density: Callable[[Array], Array]
    entropy_production: float
    errors: Mapping[str, float] = field(default_factory=dict)  # of those that are not exact


def converge(
    problem: Diffusion | str | os.PathLike[str] | None = None,
    *,
    modes: int | None = None,
    exact: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    figures: Sequence[str] = ("png",),
) -> dict[str, Any]:
    """The errors and rates of the lattice, the mesh's jump model and orders 1 to 3.

    `problem` is a diffusion or a problem file. `exact` may hold `energies`, `density` and
    `entropy_production`; what it lacks comes from a far more accurate solve. The summary is
    returned, and written with its figures if there is an `output` folder.
    """
    if isinstance(problem, Diffusion):
        file = Problem("Convergence", "", Path(), {"solve": {"modes": modes or DEFAULT_MODES}})
    elif (file := load(problem, modes=modes))["chain"]:
        raise InputError(f"{problem}: a chain has no discretisation; converge needs a [domain]")
    if file["solve"].get("solver") == "petsc":
        raise InputError(
            "converge is not offered by the distributed solver; run it without mpiexec"
        )
    publish = publisher(file, output, figures)
    with noting_doubts() as doubts:
        process = (
            problem if isinstance(problem, Diffusion) else build_diffusion(file, build_mesh(file))
        )
        base = graded(Gauge(process._coefficients, process.mesh)).mesh
        with within(file, "solve"):
            reference = _reference(
                process, base, file["solve"]["modes"], {**file["exact"], **(exact or {})}
            )
        series = {
            name: found for name in ORDERS if (found := _series(name, process, base, reference))
        }
    summary = {"format": FORMAT, "title": file.title, "energies": np.append(0j, reference.energies)}
    summary |= {
        "error_estimate": reference.errors.get("errors", 0.0),
        "series": series,
        "warnings": doubts,
    }
    return publish(summary, _figures(summary))


def _figures(summary: Mapping[str, Any]) -> Iterator[Captioned]:
    from ..plot import convergence

    yield "convergence", "Errors against the cell width", convergence(summary)
    yield "cost", "Errors against the time taken", convergence(summary, against="seconds")


def _reference(process: Diffusion, base: Mesh, count: int, exact: Mapping[str, Any]) -> Reference:
    """The highest affordable order on the finest mesh of order 3; its errors are less than its
    distance from the order below.
    """
    for key in exact.keys() - _EXACT.keys():
        raise unknown("exact value", key, _EXACT)
    mesh, values = [base, *_meshes(base, 3)][-1], dict(exact)
    order = max([4] + [k for k in (5, 6) if unknowns(mesh, k) < MOST_REFERENCE_UNKNOWNS])
    fine = process._like(mesh, order=order)
    progress("solving the reference")
    if "energies" not in exact:
        values["energies"] = fine.modes(max(count, 2)).energies
    if _EXACT.keys() - values.keys():
        steady = fine.steady()
        values.setdefault("density", steady.density)
        values.setdefault("entropy_production", steady.entropy_production)
    given = [complex(*e) if isinstance(e, list | tuple) else e for e in values["energies"]]
    energies = np.trim_zeros(finite_array("the exact energies", given, True), "f")
    if not len(energies) or not energies.all():
        raise InputError("the exact energies must hold at least one that is not zero")
    density = fine._ladder.present.as_scalar(values["density"])
    reference = Reference(
        energies, (density / density.integral())._near, float(values["entropy_production"])
    )
    if not (solved := [_EXACT[key] for key in _EXACT.keys() - exact.keys()]):
        return reference
    distances = _errors(process._like(mesh, order=order - 1), reference)
    return replace(reference, errors={key: distances[key] for key in solved})


def _meshes(base: Mesh, order: int) -> list[Mesh]:
    """Coarse to fine. A mesh file can only be refined, so it may have fewer levels."""
    most = FINEST[base.dim]
    if base._recipe is None:
        levels = [base, base.refined()] if unknowns(base, order) * 2**base.dim < 20 * most else []
        while 0 < len(levels) < 4 and unknowns(levels[-1], order) * 2**base.dim < 4 * most:
            levels.append(levels[-1].refined())
        return levels
    factor = (most / unknowns(base, order)) ** (1 / base.dim)
    meshes = [base._recipe.remake(factor / width) for width in WIDTHS]
    return list({len(mesh.cells): mesh for mesh in meshes}.values())


def _model(name: str, process: Diffusion, level: Any) -> tuple[Diffusion | JumpProcess, float]:
    """The model on a mesh, or the lattice of a width; and how many cubes its cells amount to."""
    if name == "lattice":
        chain = process.lattice(
            np.maximum(np.round(np.ptp(process.mesh.bounds, axis=0) / level), 3)
        )
        return chain, chain._operators.size
    model = process._like(level, order=ORDERS[name])
    return model.to_jump() if name == "mesh_jump" else model, len(level.cells) / math.factorial(
        level.dim
    )


def _series(
    name: str, process: Diffusion, base: Mesh, reference: Reference
) -> dict[str, Any] | None:
    rows, cause = list[dict[str, Any]](), "the mesh is too large to refine"
    finest = (base.volume / FINEST[base.dim]) ** (1 / base.dim)
    for level in finest * np.array(WIDTHS) if name == "lattice" else _meshes(base, ORDERS[name]):
        progress(f"{name}: level {len(rows) + 1}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)  # the true error is measured here
                rows.append(_measure(name, process, level, reference))
        except (InputError, SolverError) as error:
            cause = str(error)
    if len(rows) < 2:
        doubt(f"{name} is left out: {cause}")
        return None
    if len(rows) == 2:
        doubt(f"the rates of {name} rest on two levels only, because {cause}")
    found: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0]}
    for key, rate in _ERRORS.items():
        found[rate] = _rate(
            np.array(found["widths"]), np.array(found[key]), reference.errors.get(key, 0)
        )
    return found


def _measure(name: str, process: Diffusion, level: Any, reference: Reference) -> dict[str, Any]:
    start = time.perf_counter()
    model, cubes = _model(name, process, level)
    built, found = time.perf_counter() - start, _errors(model, reference)
    width = (process.mesh.volume / cubes) ** (1 / process.mesh.dim)
    return found | {"widths": width, "seconds": built + found["seconds"]}


def _errors(model: Diffusion | JumpProcess, reference: Reference) -> dict[str, Any]:
    start = time.perf_counter()
    # Two spare modes, because the discretisation may reorder those with nearly equal real parts.
    energies, steady = model.modes(len(reference.energies) + 3).energies[1:], model.steady()
    produced, seconds = steady.entropy_production, time.perf_counter() - start
    if len(energies) < len(reference.energies):
        raise InputError("it has too few unknowns for these modes")
    density: Any = steady.density
    if isinstance(model, JumpProcess):
        assert model.positions is not None and model.volumes is not None
        points, weights, values = model.positions, model.volumes, density.values / model.volumes
    else:
        # Not at the points of its own rule, where a density may be better than elsewhere.
        samples = density._on(rule := Rule(model.mesh, 2 * model.order + 3))
        points, weights, values = samples.points, rule.measure.ravel(), samples.values
    some = np.random.default_rng(0).permutation(len(points))[:MOST_SAMPLES]
    true, wanted = reference.density(points[some]), reference.energies
    return {
        "unknowns": len(density.values),
        "errors": np.abs(energies[match(energies, wanted)] / wanted - 1).max(),
        "density_errors": np.sqrt(
            weights[some] @ (values[some] - true) ** 2 / (weights[some] @ true**2)
        ),
        "entropy_errors": abs(produced / reference.entropy_production - 1)
        if reference.entropy_production
        else produced,
        "seconds": seconds,
    }


def _rate(widths: Array, errors: Array, floor: float) -> float | None:
    """Fitted to the three finest levels whose errors stand above the reference's and round-off."""
    usable = np.flatnonzero((errors > max(floor, 1e-11)) & np.isfinite(errors))[-3:]
    if len(set(widths[usable])) < 2:
        return None
    return float(np.polyfit(np.log(widths[usable]), np.log(errors[usable]), 1)[0])
