"""The analyses of a run. Each asks its process, and enters the numbers in the summary."""

from typing import Any

import numpy as np

from ..core.propagate import as_times
from ..core.results.temporal import Evolution
from ..diffusion.process import Diffusion
from ..errors import InputError
from ..fem.rule import Rule
from ..functions.cells import known_name
from ..functions.given import Given
from ..io.problem_keys import Table
from ..jump.process import JumpProcess
from ..linalg.arrays import finite_array
from . import meaning
from .bounded import Bounded
from .run import Run

MOST_LISTED_STATES = 10_000  # with more, the summary leaves out their probabilities
FINER_RULE = 4  # degrees more, for the integral of a formula
FORMULA_ERROR = 1e-7  # what the rules along curves and surfaces reach in 3D
RARE = 1e-3  # of all paths
# The vector fields whose flux or circulation a file may ask for, and what has them.
OWNERS = {
    "current": "steady",
    "reactive_current": "passage",
    "vector_potential": "process",
    "magnetic_field": "process",
}


def modes(run: Run) -> None:
    found = run.process.modes(run.problem["solve"]["modes"])
    run.results["modes"] = found
    run.found["energies"] = run.attribute(found, "energies")
    if run.wants_checks:
        run.found["error_estimate"] = found.error_estimate
        run.entry("checks").update(found.checks)


def steady(run: Run) -> None:
    process = run.process
    state = process.steady()
    run.results["steady"] = state
    if run.wants_checks and "modes" not in run.results:
        run.entry("checks").update(state.checks)
    if meaning.is_open(process):
        run.found["mass"] = run.attribute(state, "mass")
    else:
        run.found["equilibrium"] = state.is_equilibrium
    reason = meaning.no_entropy_production(process)
    if reason:
        run.omitted["entropy_production"] = reason
    else:
        run.found["entropy_production"] = run.attribute(state, "entropy_production")
    run.entry("observables")
    if "chain" in run.problem and len(state.density) <= MOST_LISTED_STATES:
        assert isinstance(process, JumpProcess)
        chances = run.read(lambda: state.density.values).entries()
        run.found["steady"] = dict(zip(process.labels, chances, strict=True))


def observables(run: Run) -> None:
    for name, f in run.observables.items():
        run.entry("observables")[name] = run.read(run.results["steady"].mean, f)


def wall_fluxes(run: Run) -> None:
    through = run.results["steady"].fluxes
    for name in through:
        run.entry("fluxes")[name] = run.read(through.__getitem__, name)


def field_name(entry: Table) -> str:
    return known_name("field", entry.get("field", "current"), OWNERS)


def surface_of(run: Run, entry: Table) -> list[Given]:
    """What a flux is through, and the part of that to keep, if given."""
    places = [run.scalar(entry[key]) for key in ("through", "where") if key in entry]
    if places and isinstance(run.process, Diffusion) and "=" not in str(places[0]):
        places[0] = known_name("boundary", places[0], run.process.mesh.boundaries)
    return places


def _field(run: Run, entry: Table) -> Any:
    name = field_name(entry)
    owner = run.process if OWNERS[name] == "process" else run.results.get(OWNERS[name])
    if owner is None or name not in dir(owner):
        raise InputError(f"this run has found no {name.replace('_', ' ')}")
    return getattr(owner, name)


def _integral(run: Run, entry: Table, kind: str, *places: object) -> Bounded:
    """A flux or a circulation. That of a formula has only the error of the quadrature."""
    field = _field(run, entry)
    number = run.read(getattr(field, kind), *places)
    if "chain" in run.problem or OWNERS[field_name(entry)] != "process":
        return number
    mesh = field.mesh
    extent = mesh.diameter ** (mesh.dim - 1 if kind == "flux" else 1)
    terms = extent * field.norm() / np.sqrt(mesh.cell_volumes.sum())
    is_noise = abs(number.value) < FORMULA_ERROR * terms
    return Bounded(number.value, FORMULA_ERROR, terms if is_noise else 0.0)


def fluxes(run: Run) -> None:
    for name, entry in run.problem["fluxes"].items():
        places = surface_of(run, entry)
        run.entry("fluxes")[name] = _integral(run, entry, "flux", *places)


def circulations(run: Run) -> None:
    for name, entry in run.problem["circulations"].items():
        curve = run.curve(entry["curve"])
        run.entry("circulations")[name] = _integral(run, entry, "circulation", curve)


def singular_values(run: Run) -> None:
    count = run.problem["solve"]["singular_values"]
    for which in "IJ":
        found = run.process.svd(which, count)
        run.results.setdefault("singular", {})[which] = found
        run.entry("singular_values")[which] = run.attribute(found, "values")


def helmholtz(run: Run) -> None:
    process = run.process
    state = run.results["steady"]
    fields = {}
    reason = meaning.no_vector_potential(process)
    if reason:
        run.omitted["vector_potential"] = reason
    else:
        fields["vector_potential"] = process.vector_potential
    fields["steady_current"] = state.current
    parts = ["gradient", "curl", "harmonic"]
    if isinstance(process, JumpProcess):
        parts = ["gradient", "solenoidal"]
    for name, v in fields.items():
        split = process.helmholtz(v)
        run.results.setdefault("splits", {})[name] = split
        whole = np.sqrt(abs(v.inner(v)))
        run.entry("helmholtz")[name] = {p: run.norm(getattr(split, p), whole) for p in parts}
    if isinstance(process, JumpProcess):
        return
    if not reason:
        B = _norm_of_curl(process) if process.mesh.dim > 1 else Bounded.exact(0.0)
        run.found["magnetic_field_rms"] = B.times(1 / np.sqrt(process.mesh.volume))
    if run.wants_checks and not meaning.is_open(process):
        run.entry("checks").update(state.current_defects())


def _norm_of_curl(process: Diffusion) -> Bounded:
    """B is a formula, so its only error is that of the quadrature, which a finer rule shows."""
    B = process.magnetic_field
    rough = B.norm()
    norm = B.on(Rule(B.mesh, B.rule.degree + FINER_RULE, B.rule.domain)).norm()
    noise = FORMULA_ERROR * process.vector_potential.norm() / process.mesh.diameter
    scale = noise / FORMULA_ERROR if norm < noise else 0.0
    return Bounded(norm, 2 * abs(norm - rough) / (scale or norm or 1) + FORMULA_ERROR, scale)


def cycles(run: Run) -> None:
    process = run.process
    paths = run.problem["cycles"]["paths"]
    if not (isinstance(process, JumpProcess) and isinstance(paths, list)):
        raise InputError("paths are lists of the states of a chain; see also [circulations]")
    basis = process.cycles([run.path(path) for path in paths])
    run.found["cycle_basis"] = {
        "paths": [" > ".join(map(str, path)) for path in basis.paths],
        "circulations": run.attribute(basis, "circulations"),
        "currents": run.attribute(basis, "currents"),
    }


def transport(run: Run) -> None:
    found = [run.process.current_statistics(axis) for axis in run.periodic_axes.values()]
    run.found["transport"] = {
        "axes": list(run.periodic_axes),
        "velocity": Bounded.stacked([run.attribute(each, "mean") for each in found]),
        "diffusivity": Bounded.stacked([run.attribute(x, "variance") for x in found]).times(0.5),
    }


def current_statistics(run: Run) -> None:
    table = run.problem["current_statistics"]
    found = run.process.current_statistics(run.vector(table["weight"]))
    run.results["current_statistics"] = found
    entry = run.entry("current_statistics")
    entry |= {name: run.attribute(found, name) for name in ("mean", "variance")}
    if "s" in table:
        s = finite_array("s", table["s"]).ravel()
        entry |= {"s": s, "scgf": run.read(found.scgf, s)}


def correlated(run: Run) -> list[Given]:
    """f and g, each of which may be the name of an observable."""
    table = run.problem["correlation"]
    named = run.problem["observables"]
    return [run.scalar(named.get(str(x), x)) for x in (table["f"], table.get("g", table["f"]))]


def correlation(run: Run) -> None:
    times = as_times(run.problem["correlation"]["times"])
    values = run.read(run.process.correlation, *correlated(run), times)
    run.found["correlation"] = {"times": times, "values": values}


def _history(run: Run, key: str, history: Evolution) -> None:
    run.results[key] = history
    entry = run.entry(key)
    entry |= {"times": history.times, "observables": {}}
    for name, f in run.observables.items():
        entry["observables"][name] = run.read(history.mean, f)
    if meaning.is_open(run.process):
        entry["mass"] = run.attribute(history, "mass")


def evolution(run: Run) -> None:
    table = run.problem["evolve"]
    _history(run, "evolution", run.process.evolve(run.start(table["start"]), table["times"]))


def periodic_state(run: Run) -> None:
    table = run.problem["periodic_state"]
    process = run.process
    state = process.periodic_state(table.get("times"))
    _history(run, "periodic_state", state)
    entry = run.entry("periodic_state")
    entry["averages"] = {name: run.read(state.average, f) for name, f in run.observables.items()}
    if "weight" in table:
        entry["average_current"] = run.read(state.average_current, run.vector(table["weight"]))
    if run.periodic_axes:
        axes = run.periodic_axes.items()
        entry["velocity"] = {name: run.read(state.average_current, axis) for name, axis in axes}
    reason = meaning.no_entropy_production(process)
    if reason:
        run.omitted["entropy_production"] = reason
    else:
        entry["entropy_production"] = run.attribute(state, "entropy_production")


def passage(run: Run) -> None:
    table = run.problem["passage"]
    found = run.process.passage(*run.places())
    if run.process.is_driven:
        run.results["driven_passage"] = found  # which has no fields
        run.omitted["mean_time"] = "the process depends on the time t, so only curves are given"
        return
    run.results["passage"] = found
    entry = run.entry("passage")
    entry["decay_rate"] = run.attribute(found, "decay_rate")
    if "start" in table:
        for name in ("mean_time", "probability"):
            entry[name] = run.read(found.from_start, name, run.start(table["start"]))


def conditional_time(run: Run) -> None:
    time = run.results["passage"].conditional_time
    start = run.start(run.problem["passage"]["start"])
    if isinstance(run.process, Diffusion) and not isinstance(start, str):
        run.entry("passage")["conditional_time"] = run.read(lambda: np.ravel(time(start))[0])
    elif isinstance(start, list) and len(start) == 1:
        run.entry("passage")["conditional_time"] = run.read(time.__getitem__, start[0])
    else:
        run.omitted["conditional_time"] = "it needs a start at one place; see the field instead"


def _curve(run: Run, name: str) -> None:
    table = run.problem["passage"]
    times = as_times(table["times"])
    found = run.results["driven_passage" if run.process.is_driven else "passage"]
    values = run.read(getattr(found, name), run.start(table["start"]), times)
    run.entry("passage").update({"times": times, name: values})


def survival(run: Run) -> None:
    _curve(run, "survival")


def arrivals(run: Run) -> None:
    """Unasked, they are left out where they are so rare that they would need a far finer mesh."""
    found = run.entry("passage")
    left = found["survival"].value
    chance = found["probability"].value if "probability" in found else 1
    is_common = chance * np.minimum(left, 1 - left).max() > RARE
    if is_common or run.problem["passage"].get("arrivals") or "chain" in run.problem:
        _curve(run, "arrivals")
    else:
        run.omitted["arrivals"] = "hardly any path arrives at these times; set arrivals = true"


def transition_paths(run: Run) -> None:
    run.entry("passage")["reactive_rate"] = run.attribute(run.results["passage"], "reactive_rate")
