"""The first mesh and order for each kind of gauge."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..core.solution import Question
from ..fem.space import unknowns
from ..mesh.mesh import Mesh
from ..schemes.action import ActionGauge, Actions
from ..schemes.gauge import FittedGauge, Gauge, steady_gauge
from . import tuning
from .features import resolved
from .grading import drawn_in, graded, graded_in_tails, most_graded_cells
from .layout import Draft
from .outflow import with_outflow_layers
from .paths import graded_on_paths, rare_region
from .places import Place
from .setup import Setup
from .singular_walls import layered
from .weak_noise import actions_if_weak, graded_by_action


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


def first_actions(setup: Setup) -> Actions | None:
    if setup.settings.order:
        return None
    return setup.remember("actions", partial(actions_if_weak, setup.model, setup.mesh))


def action_start(setup: Setup, actions: Actions, places: tuple[Place, ...]) -> Start:
    mesh, depth = graded_by_action(setup.model, actions, places, tuning.ACTION_RISE[setup.mesh.dim])
    flat = Gauge(setup.model, with_outflow_layers(setup.model, mesh))
    flat, unresolved = resolved(flat, setup.settings.tol, True)
    return Start(ActionGauge(setup.model, flat.mesh, depth), unresolved)


def flat_start(
    setup: Setup, has_layers: bool, actions: Actions | None, places: tuple[Place, ...]
) -> Start:
    """With `actions`, it is graded round the wells and on the way to the `places`."""
    mesh = _first_mesh(setup, is_flat=True)
    if actions is not None:
        # A narrow well that the action has not seen would be lost at all orders alike.
        finer = resolved(Gauge(setup.model, mesh), setup.settings.tol, True)[0].mesh
        actions = actions if finer is mesh else Actions(setup.model, finer)
        mesh = graded_by_action(setup.model, actions, places, tuning.FLAT_RISE)[0]
    if has_layers:
        mesh = layered(setup.model, with_outflow_layers(setup.model, mesh))
    gauge = Gauge(setup.model, mesh)
    return Start(*resolved(gauge, setup.settings.tol, setup.may_change_mesh))


def first_gauge(setup: Setup) -> Gauge:
    def make() -> Gauge:
        return steady_gauge(setup.model, _first_mesh(setup, is_flat=False))

    return setup.remember("first gauge", make)


def _early_start(setup: Setup) -> Start:
    """As far as it is graded at little cost. Each round fits the gauge anew, and round a limit
    cycle or a chaotic flow that takes longer than the whole solve with no gauge.
    """
    gauge = first_gauge(setup)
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


def gauged_start(setup: Setup, question: Question) -> Start:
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


def draft_from(setup: Setup, question: Question, start: Start) -> Draft:
    base = start.gauge.mesh
    settings = setup.settings
    accuracy = tuning.FIXED_ORDER_SURFACES[base.dim] if settings.order else settings.tolerance
    depth = start.gauge.depth if isinstance(start.gauge, ActionGauge) else 0.0
    draft = Draft(base, start.gauge.is_flat, 0, accuracy, start.unresolved, depth)
    layout = setup.layout(draft, question.places, start.gauge)
    order = _first_order(setup, layout.mesh, base)
    usual = tuning.FIRST_ORDER[base.dim]
    if depth and unknowns(layout.mesh, usual) <= setup.budget:
        order = max(order, usual)  # lower ones cannot make up for the roughness of the action
    return replace(draft, order=order)
