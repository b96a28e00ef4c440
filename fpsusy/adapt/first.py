"""The first drafts for a question: which gauges to try, in which order, and on what meshes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..core.solution import Question
from ..fem.field import MeshField
from ..fem.space import unknowns
from ..mesh.geometry import ALL
from ..mesh.mesh import Mesh
from ..model.turning import turned
from ..schemes.gauge import FittedGauge, Gauge, has_steady_gauge, steady_gauge
from ..schemes.given import Watched
from . import tuning
from .features import resolved
from .grading import drawn_in, graded, graded_in_tails, most_graded_cells
from .layout import Draft
from .outflow import with_outflow_layers
from .paths import graded_on_paths, rare_region
from .setup import Setup
from .singular_walls import layered


class Start(NamedTuple):
    """A gauge on its first mesh, the error from narrow features, and whether it looks apt."""

    gauge: Gauge
    unresolved: float
    is_promising: bool = True


def lower_order(order: int, dim: int) -> int:
    return order - (2 if dim < 3 and order >= tuning.DOUBLE_STEP_FROM else 1)


def higher_order(order: int, dim: int) -> int:
    return order + (2 if dim < 3 and order >= tuning.DOUBLE_STEP_FROM else 1)


def _first_mesh(setup: Setup, is_flat: bool) -> Mesh:
    mesh = setup.mesh
    if setup.core is not None:  # a cut is graded already
        return mesh
    if not (setup.settings.tol and mesh.is_free and mesh.recipe) or (is_flat and mesh.dim < 3):
        return mesh
    if not mesh.grid_lines:
        return mesh.recipe.remake(tuning.COARSE_SHAPE, True)
    is_exact = setup.model.is_equilibrium and not is_flat
    return mesh.recipe.remake(tuning.COARSE_EXACT_BOX if is_exact else tuning.COARSE_BOX, True)


def _flat_start(setup: Setup, has_layers: bool) -> Start:
    mesh = _first_mesh(setup, is_flat=True)
    if has_layers:
        mesh = layered(setup.model, with_outflow_layers(setup.model, mesh))
    gauge = Gauge(setup.model, mesh)
    return Start(*resolved(gauge, setup.settings.tol, setup.may_change_mesh))


def _early_start(setup: Setup) -> Start:
    """As far as it is graded at little cost. Each round fits the gauge anew, and round a limit
    cycle or a chaotic flow that takes longer than the whole solve with no gauge.
    """
    gauge = steady_gauge(setup.model, _first_mesh(setup, is_flat=False))
    if not setup.may_change_mesh:
        return Start(gauge, 0.0)
    gauge = drawn_in(gauge) if setup.core is None else gauge
    if not isinstance(gauge, FittedGauge) or setup.settings.order:
        return Start(gauge, 0.0)
    finer, sufficed = graded(gauge, setup.settings.tol, tuning.EARLY_CELLS[gauge.mesh.dim])
    assert isinstance(finer, FittedGauge)
    return Start(finer, 0.0, sufficed or finer.swirl < tuning.CARRIED[gauge.mesh.dim])


def early_start(setup: Setup) -> Start:
    return setup.remember("early start", partial(_early_start, setup))


def _steady_start(setup: Setup) -> Start:
    tol = setup.settings.tol
    gauge = early_start(setup).gauge
    if not setup.may_change_mesh:
        return Start(*resolved(gauge, tol, False))
    most_cells = most_graded_cells(gauge.mesh)
    if not (gauge.is_exact or setup.settings.order):
        most_cells = tuning.MOST_FITTED_CELLS[gauge.mesh.dim] + 2 * len(gauge.mesh.cells)
    gauge, sufficed = graded(gauge, tol, most_cells)
    finer, unresolved = resolved(gauge, tol, True)
    if finer is not gauge:
        gauge = graded(finer, tol, max(most_cells, 2 * len(finer.mesh.cells)))[0]
    return Start(gauge, unresolved, sufficed)


def _most_tail_cells(setup: Setup, mesh: Mesh) -> int:
    if setup.settings.order:
        return most_graded_cells(mesh)
    return tuning.MOST_TAIL_CELLS[mesh.dim] + 2 * len(mesh.cells)


def graded_where_read(
    setup: Setup, question: Question, gauge: Gauge, most_cells: int
) -> Gauge | None:
    """Graded in all the tails if they are read, or else where a flux runs through them. None if
    the tails would need too many cells.
    """
    if question.kind.USES_TAILS:
        return graded_in_tails(gauge, most_cells)
    if question.kind.USES_PATHS or setup.model.is_open:
        return graded_on_paths(gauge, question.places, most_cells)
    return gauge


def _gauged_start(setup: Setup, question: Question) -> Start:
    """Where the tails cost too much, the paths through them must do."""
    start = steady_start(setup)
    if not setup.may_change_mesh:
        return start
    most_cells = _most_tail_cells(setup, start.gauge.mesh)
    grade = partial(graded_where_read, setup, question, start.gauge, most_cells)
    gauge = setup.remember("gauge in tails", grade) if question.kind.USES_TAILS else grade()
    if gauge is not None:
        return start._replace(gauge=gauge)
    gauge = graded_on_paths(start.gauge, question.places, most_cells)
    is_apt = rare_region(gauge, question.places) is not None
    return Start(gauge, start.unresolved, start.is_promising and is_apt)


def steady_start(setup: Setup) -> Start:
    return setup.remember("steady start", partial(_steady_start, setup))


def _start_depth(gauge: Gauge, start: object) -> float:
    """How far the start of an evolution lies below the top of its well, on average."""
    mesh = gauge.mesh
    if isinstance(start, np.ndarray):
        cells, xi = mesh.locate(start, nearest=True)
        return float(gauge.well_tops[cells[0]] - gauge.phi(cells, xi)[0, 0])
    x = mesh.geometry.position(ALL, gauge.nodes)
    if isinstance(start, Watched):
        density = np.nan_to_num(start.function.unchecked(x), posinf=0)
    elif isinstance(start, MeshField):
        density = start.near(x.reshape(-1, mesh.dim)).reshape(x.shape[:2])
    else:
        return 0.0
    masses = np.abs(density) * mesh.cell_volumes[:, None]
    depths = gauge.well_tops[:, None] - gauge.at_nodes
    return float(np.vdot(masses, depths) / masses.sum()) if masses.any() else np.inf


def _first_order(setup: Setup, mesh: Mesh, base: Mesh) -> int:
    settings = setup.settings
    if settings.order:
        return settings.order
    order = (tuning.FIRST_ORDER if settings.tol else tuning.DEFAULT_ORDER)[mesh.dim]
    most = tuning.QUICK_UNKNOWNS * (3 if settings.tol else 1)
    if mesh is not base:  # cells that were added to follow a surface are no finer elsewhere
        most = max(most, min(unknowns(mesh, 3), setup.budget))
    while order > 2 and unknowns(mesh, order) > most:
        order -= 1
    return order


def _draft(setup: Setup, question: Question, start: Start) -> Draft:
    base = start.gauge.mesh
    settings = setup.settings
    accuracy = tuning.FIXED_ORDER_SURFACES[base.dim] if settings.order else settings.tolerance
    draft = Draft(base, start.gauge.is_flat, 0, accuracy, start.unresolved)
    layout = setup.layout(draft, question.places, start.gauge)
    return replace(draft, order=_first_order(setup, layout.mesh, base))


def may_be_gauged(setup: Setup, question: Question) -> bool:
    """The gauge of a singular noise changes the current by a curl, which a passage's reactive
    current and a weight that varies would see.
    """
    if has_steady_gauge(setup.model):
        return True
    weight = question.arguments.get("weight")
    is_uniform = weight is None or (isinstance(weight, Watched) and weight.function.is_constant)
    is_blind = is_uniform and not (question.places or question.kind.USES_STEADY_MESH)
    return is_blind and turned(setup.model) is not None


def first_drafts(
    setup: Setup, question: Question, density: object = None
) -> dict[bool, Callable[[], Draft]]:
    """By `is_flat`, the likeliest first. Each is made only if it is needed. `density` is
    the start of an evolution that is not in the question itself.
    """

    def flat() -> Draft:
        # A passage's fields are smooth at a singular wall, where thin cells only cost digits.
        has_layers = setup.may_change_mesh and not question.places
        start = setup.remember(("flat start", has_layers), partial(_flat_start, setup, has_layers))
        return _draft(setup, question, start)

    gauged_start = cache(partial(_gauged_start, setup, question))

    def steady() -> Draft:
        return _draft(setup, question, gauged_start())

    if not may_be_gauged(setup, question):
        return {True: flat}
    if not early_start(setup).is_promising:
        return {True: flat, False: steady}
    start = gauged_start()
    if setup.settings.order or (start.gauge.is_exact and not start.gauge.spans.any()):
        return {False: steady}
    depth = _start_depth(start.gauge, question.arguments.get("start", density))
    if depth > tuning.HOPELESS_START:
        return {True: flat}
    # With no gauge, a narrow well behind a high barrier is lost at all orders alike.
    is_exact = start.gauge.is_exact and not question.kind.USES_TAILS
    if (start.is_promising or is_exact) and depth < tuning.DEEP_START:
        return {False: steady, True: flat}
    return {True: flat, False: steady}
