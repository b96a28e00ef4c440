"""Run what a problem file asks for, and gather the summary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.evolve import as_times
from ..core.field import Field
from ..core.process import mode_count
from ..diffusion.process import Diffusion
from ..errors import InputError, doubt, progress, whole_number
from ..io.problem import FORMAT, Problem
from ..jump.process import JumpProcess
from ..linalg.arrays import finite_array
from .build import within

MOST_LISTED_STATES = 10_000


@dataclass
class Run:
    problem: Problem
    process: Diffusion | JumpProcess
    results: dict[str, Any] = field(default_factory=dict)  # by the name of the analysis
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def observables(self) -> dict[str, Any]:
        return {name: self.scalar(f) for name, f in self.problem["observables"].items()}

    def scalar(self, given: Any) -> Any:
        """For a chain a file names states, even when their labels are numbers."""
        if isinstance(self.process, Diffusion) or isinstance(given, dict):
            return given
        return [self.state(label) for label in (given if isinstance(given, list) else [given])]

    def state(self, label: Any) -> str:
        """A label in any letter case, if that leaves no doubt."""
        assert isinstance(self.process, JumpProcess)
        states, name = self.process._operators.states, str(label).strip()
        alike = (
            []
            if name in states
            else [s for s in map(str, states.labels) if s.lower() == name.lower()]
        )
        return str(states.labels[states.number(alike[0] if len(alike) == 1 else name)])


def analyse(problem: Problem, process: Diffusion | JumpProcess) -> Run:
    run = Run(problem, process, summary={"format": FORMAT, "title": problem.title, "checks": {}})
    _check_early(run)
    # Each step, with the table that asks for it.
    steps = [("solve", s) for s in (_spectrum, _steady, _singular_values, _helmholtz, _transport)]
    steps += [("current_statistics", _statistics), ("correlation", _correlation)]
    try:
        with within(problem, "domain" if problem["domain"] else "chain"):
            _any_operators(process).require_one_steady_state()
    except InputError as error:
        if not (problem["evolve"] or problem["passage"]):
            raise
        doubt(f"no steady state or modes are given, because {error}")
        steps = []
    for table, step in (*steps, ("evolve", _evolution), ("passage", _passage)):
        if table in problem.tables:
            with within(problem, table):
                step(run)
    run.summary |= describe(process)
    return run


def _any_operators(process: Diffusion | JumpProcess) -> Any:
    return process._ladder.present if isinstance(process, Diffusion) else process._operators


def _check_early(run: Run) -> None:
    """So that a slip in the last table does not show only after a long solve."""
    problem, process = run.problem, run.process
    with within(problem, "solve"):
        count = mode_count(problem["solve"]["modes"])
        if isinstance(process, Diffusion):
            process._ladder.with_room_for(count)
        ops = _any_operators(process)
    with within(problem, "observables"):
        for f in run.observables.values():
            ops.as_scalar(f)
    for table in ("evolve", "passage", "correlation"):
        with within(problem, table):
            if "times" in problem[table]:
                as_times(problem[table]["times"])
            if isinstance(start := problem[table].get("start"), list) and isinstance(
                process, Diffusion
            ):
                process.mesh._locate(process.mesh._as_points(start))
            elif start is not None:
                run.scalar(start)


def describe(process: Diffusion | JumpProcess) -> dict[str, Any]:
    if isinstance(process, Diffusion):
        ops = process._ladder.present
        return {"volume": process.mesh.volume, "order": ops.order, "unknowns": ops.size}
    return {
        "states": process._operators.size,
        "links": len(process.links),
        "cycles": len(process.cycles()),
    }


def _spectrum(run: Run) -> None:
    progress("finding the modes")
    modes = run.results["modes"] = run.process.modes(run.problem["solve"]["modes"])
    run.summary |= {"energies": modes.energies, "error_estimate": modes.error_estimate}
    run.summary["checks"] |= modes.checks


def _steady(run: Run) -> None:
    progress("finding the steady state")
    steady = run.results["steady"] = run.process.steady()
    run.summary |= {
        "equilibrium": steady.is_equilibrium,
        "entropy_production": steady.entropy_production,
        "observables": {name: steady.mean(f) for name, f in run.observables.items()},
    }
    if isinstance(run.process, JumpProcess) and len(steady.density.values) <= MOST_LISTED_STATES:
        run.summary["steady"] = dict(zip(run.process.labels, steady.density.values, strict=True))


def _singular_values(run: Run) -> None:
    if count := whole_number("singular_values", run.problem["solve"].get("singular_values", 0), 0):
        progress("finding singular values")
        found = run.results["singular"] = {which: run.process.svd(which, count) for which in "IJ"}
        run.summary["singular_values"] = {which: svd.values for which, svd in found.items()}


def _helmholtz(run: Run) -> None:
    if not run.problem["solve"].get("helmholtz"):
        return
    progress("splitting A and the steady current")
    process, steady = run.process, run.results["steady"]
    fields = {"vector_potential": process.vector_potential, "steady_current": steady.current}
    splits = run.results["splits"] = {name: process.helmholtz(v) for name, v in fields.items()}
    parts = (
        ("gradient", "curl", "harmonic")
        if isinstance(process, Diffusion)
        else ("gradient", "solenoidal")
    )
    run.summary["helmholtz"] = {
        name: {part: getattr(split, part).norm() for part in parts}
        for name, split in splits.items()
    }
    if isinstance(process, Diffusion):
        B = process.magnetic_field.norm() if process.mesh.dim > 1 else 0.0
        run.summary["magnetic_field_rms"] = B / np.sqrt(process.mesh.volume)
        run.summary["checks"] |= steady._projected[1]


def _transport(run: Run) -> None:
    if isinstance(process := run.process, Diffusion) and process.mesh.periodic:
        if run.problem["solve"]["solver"] == "petsc":
            doubt(
                "the drift velocity and the diffusivity are not offered by the distributed solver"
            )
            return
        axes = np.eye(process.mesh.dim)[process.mesh._periods > 0]
        found = [process.current_statistics(axis) for axis in axes]
        run.summary["transport"] = {
            "axes": process.mesh.periodic,
            "velocity": [statistics.mean for statistics in found],
            "diffusivity": [statistics.variance / 2 for statistics in found],
        }


def _link_weights(run: Run, process: JumpProcess, given: Any) -> Any:
    """From rows of from, to and weight; or one number for each link, as it is."""
    if not (isinstance(given, list) and all(isinstance(row, list) for row in given)):
        return given
    weights, number = np.zeros(len(process.links)), process._operators.states.number
    for row in given:
        if len(row) != 3 or not isinstance(row[2], int | float):
            raise InputError(f"a weight is [from, to, number], not {row!r}")
        a, b = (number(run.state(label)) for label in row[:2])
        if not (link := (process.links == sorted((a, b))).all(axis=1)).any():
            raise InputError(f"no link joins {row[0]!r} and {row[1]!r}")
        weights[link] = row[2] if a < b else -row[2]
    return weights


def _statistics(run: Run) -> None:
    table, process = run.problem["current_statistics"], run.process
    weight = (
        _link_weights(run, process, table["weight"])
        if isinstance(process, JumpProcess)
        else table["weight"]
    )
    found = process.current_statistics(weight)
    entry = run.summary["current_statistics"] = {"mean": found.mean, "variance": found.variance}
    if "s" in table:
        s = finite_array("s", table["s"]).ravel()
        entry |= {"s": s, "scgf": found.scgf(s)}


def _correlation(run: Run) -> None:
    table = run.problem["correlation"]
    f, g = (
        run.scalar(run.problem["observables"].get(str(x), x))
        for x in (table["f"], table.get("g", table["f"]))
    )
    times = as_times(table["times"])
    run.summary["correlation"] = {"times": times, "values": run.process.correlation(f, g, times)}


def _evolution(run: Run) -> None:
    progress("evolving")
    table = run.problem["evolve"]
    evolution = run.results["evolution"] = run.process.evolve(
        run.scalar(table["start"]), table["times"]
    )
    means = {name: evolution.mean(f) for name, f in run.observables.items()}
    run.summary["evolution"] = {"times": evolution.times, "observables": means}


def _passage(run: Run) -> None:
    progress("solving the first passage")
    table = run.problem["passage"]
    regions = (run.scalar(table[key]) if key in table else None for key in ("target", "avoid"))
    passage = run.results["passage"] = run.process.passage(*regions)
    entry = run.summary["passage"] = {"decay_rate": passage.decay_rate}
    if "start" not in table:
        if "times" in table:
            raise InputError("the survival at these times needs a start")
        return
    start, ops = run.scalar(table["start"]), passage._operators

    def at_start(field: Field) -> float:
        if callable(field) and not isinstance(start, str):
            return float(np.ravel(field(start))[0])
        load = ops.mass @ ops.as_density(start)
        return float(load[load != 0] @ field.values[load != 0])

    entry |= {
        "mean_time": at_start(passage.mean_time),
        "probability": at_start(passage.probability),
    }
    if "times" in table:
        entry |= {
            "times": as_times(table["times"]),
            "survival": passage.survival(start, table["times"]),
        }
