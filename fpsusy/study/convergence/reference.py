"""The values that the models should tend to, and how far a model is from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...adapt.answers import AdaptedAnswer
from ...adapt.setup import Settings
from ...core.goals import curve_scale
from ...core.results.spectral import Steady
from ...diffusion.process import Diffusion
from ...errors import InputError, doubt, unknown
from ...fem.rule import Rule
from ...fem.space import unknowns
from ...io.problem import Problem
from ...linalg.arrays import Array, finite_array
from ...linalg.eigen.search import match
from ...mesh.mesh import Mesh
from ..analyses import Step, plan, take
from ..bounded import Bounded, Tree
from ..build import gathering_doubts
from ..run import Run, reason_of
from .levels import Ladder
from .sites import SiteRun

EXACT = ("energies", "density", "entropy_production")
NOT_NUMBERS = ("energies", "entropy_production", "steady")  # measured in their own way, or not
ORDERS = (4, 5, 6)  # of a reference: the highest of these that is small enough
MOST_UNKNOWNS = 80_000  # of that reference, which then takes seconds
TOL = {1: 1e-10, 2: 1e-8, 3: 3e-5}  # of an adaptive reference: as much as takes seconds
SPARE_MODES = 3  # the zero; and two, since a model may reorder modes with nearly equal real parts
MOST_SAMPLES = 20_000  # of a density; they give its error to about a percent
VANISHING = 0.1  # a number with a larger relative error cannot be told from zero


@dataclass
class Reference:
    """`floors` are the relative errors of the reference itself, by the name of the number."""

    problem: Problem  # with as many modes as a model must find
    steps: Sequence[Step]
    energies: Array | None = None  # without the zero
    density: Callable[[Array], Array] | None = None
    entropy_production: float | None = None
    numbers: dict[str, Bounded] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)

    def errors(self, run: Run) -> dict[str, float]:
        """Of each number that both have; for an array, of its worst entry."""
        errors = {}
        if self.energies is not None and "energies" in run.found:
            errors["energies"] = _energy_error(run.found["energies"].value, self.energies)
        if self.density is not None and "steady" in run.results:
            errors["density"] = _density_error(run, self.density)
        if self.entropy_production is not None and "entropy_production" in run.found:
            distance = abs(run.found["entropy_production"].value - self.entropy_production)
            errors["entropy_production"] = distance / (self.entropy_production or 1)
        for name, number in numbers_of(run.found).items():
            true = self.numbers.get(name)
            if true is not None and np.shape(true.value) == np.shape(number.value):
                sizes = np.maximum(curve_scale(true.value), true.scale)
                errors[name] = float(np.max(np.abs(number.value - true.value) / sizes))
        return errors


def numbers_of(tree: Mapping[str, object], prefix: str = "") -> dict[str, Bounded]:
    """Each number or array of a summary, by a name such as `passage.survival`."""
    found: dict[str, Bounded] = {}
    for key, entry in tree.items():
        if isinstance(entry, Mapping) and prefix + key not in NOT_NUMBERS:
            found |= numbers_of(entry, f"{prefix}{key}.")
        elif isinstance(entry, Bounded) and prefix + key not in NOT_NUMBERS:
            found[prefix + key] = entry
    return found


def _energy_error(found: Array, wanted: Array) -> float:
    found = np.trim_zeros(found, "f")
    if len(found) < len(wanted):
        raise InputError("it has too few unknowns for these modes")
    return float(np.abs(found[match(found, wanted)] / wanted - 1).max())


def _density_error(run: Run, true: Callable[[Array], Array]) -> float:
    density = run.results["steady"].density
    if isinstance(run, SiteRun):
        points = run.sites
        weights = run.volumes
        values = density.values / weights
    else:
        # Not at the points of its own rule, where a density may be better than elsewhere.
        order = run.results["steady"].solution.operators.order
        rule = Rule(density.mesh, 2 * order + 3, density.rule.domain)
        samples = density.on(rule)
        points = samples.points
        weights = rule.measure.ravel()
        values = samples.values
    some = np.random.default_rng(0).permutation(len(points))[:MOST_SAMPLES]
    wanted = true(points[some])
    square = weights[some] @ (values[some] - wanted) ** 2
    return float(np.sqrt(square / (weights[some] @ wanted**2)))


def at_order(process: Diffusion, mesh: Mesh, order: int) -> Diffusion:
    """The same physics, discretised in another way."""
    return Diffusion.of(process.model.on(mesh), Settings(order, None, process.settings.solver))


def _accurate(process: Diffusion, problem: Problem, ladder: Ladder) -> list[Diffusion]:
    """A process that vouches for itself; or one at a high order, and another just below it.

    A high order alone gains little where the solution may be singular.
    """
    model = process.model
    is_smooth = not (model.walls or model.interfaces or "passage" in problem)
    if ladder.base.recipe is None or not is_smooth:
        settings = Settings(None, TOL[model.mesh.dim], process.settings.solver)
        return [Diffusion.of(model, settings)]
    mesh = ladder.rungs(3)[-1].mesh
    order = max([ORDERS[0], *(k for k in ORDERS if unknowns(mesh, k) < MOST_UNKNOWNS)])
    return [at_order(process, mesh, order), at_order(process, mesh, order - 1)]


def find_reference(process: Diffusion, problem: Problem, ladder: Ladder, exact: Tree) -> Reference:
    for key in exact.keys() - set(EXACT):
        raise unknown("exact value", key, EXACT)
    fine, *below = _accurate(process, problem, ladder)
    settings = problem["solve"]
    at_least_two = problem.with_table("solve", settings | {"modes": max(settings["modes"], 2)})
    run = Run(at_least_two, fine, wants_bounds=not below, wants_checks=False)
    steps = plan(run)
    with gathering_doubts():  # its bounds are used instead
        take(run, [step for step in steps if step.name != "modes" or "energies" not in exact])
    for name, error in run.failures.items():
        doubt(f"{name} is left out, because its reference failed: {reason_of(error)}")
    reference = Reference(problem, [step for step in steps if step.name not in run.failures])
    _fill(reference, run, exact)
    if below:
        rougher = Run(reference.problem, below[0], wants_bounds=False, wants_checks=False)
        with gathering_doubts():
            take(rougher, reference.steps)
        floors = reference.errors(rougher)
    else:
        bounded = numbers_of(run.found) | {k: run.found[k] for k in EXACT if k in run.found}
        floors = {name: np.max(x.bound) for name, x in bounded.items() if x.bound is not None}
        if "steady" in run.results:
            floors["density"] = _density_floor(run.results["steady"])
    reference.floors = {name: floor for name, floor in floors.items() if name not in exact}
    for name in [name for name in reference.numbers if floors.get(name, 0) > VANISHING]:
        del reference.numbers[name]
    return reference


def _density_floor(state: Steady) -> float:
    """How far the density of an adaptive solve is from that of the order below, in L2."""
    assert isinstance(state.answer, AdaptedAnswer)
    below = state.answer.coarser[0]
    if below is None:
        return np.inf
    density = state.solution.density
    return (density - below.density).norm() / density.norm()


def _fill(reference: Reference, run: Run, exact: Tree) -> None:
    solved = {key: run.found[key].value for key in EXACT if key in run.found}
    values = solved | dict(exact)
    if "energies" in values:
        given = [complex(*e) if isinstance(e, list | tuple) else e for e in values["energies"]]
        energies = np.trim_zeros(finite_array("the exact energies", given, True), "f")
        if not len(energies) or not energies.all():
            raise InputError("the exact energies must hold at least one that is not zero")
        reference.energies = energies
        settings = reference.problem["solve"] | {"modes": len(energies) + SPARE_MODES}
        reference.problem = reference.problem.with_table("solve", settings)
    if "entropy_production" in values:
        reference.entropy_production = float(values["entropy_production"])
    if "steady" in run.results:
        density = run.results["steady"].density
        if "density" in exact:
            operators = run.results["steady"].solution.operators
            density = operators.as_field(run.process.arguments.scalar(exact["density"]))
            if operators.conserves:
                density = density / density.integral()
        reference.density = density.near
    for name, number in numbers_of(run.found).items():
        if np.isfinite(number.value).all() and np.any(number.value):
            reference.numbers[name] = number
