"""Which gauges to try for a question, and in which order."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..core.solution import Question
from ..fem.field import MeshField
from ..mesh.geometry import ALL
from ..model.turning import turned
from ..schemes.action import ActionGauge, Actions
from ..schemes.gauge import FittedGauge, Gauge, has_steady_gauge
from ..schemes.gaussian import gaussian_log_density
from ..schemes.given import Watched
from . import tuning
from .features import resolved
from .first import (
    Start,
    action_start,
    draft_from,
    early_start,
    first_actions,
    first_gauge,
    flat_start,
    gauged_start,
)
from .layout import Draft, GaugeKind
from .setup import Setup
from .weak_noise import contradicts, deepest_pass

Routes = dict[GaugeKind, Callable[[], Draft]]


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


def _by_the_fit(
    setup: Setup, question: Question, density: object, gauged: Callable[[], Start]
) -> list[GaugeKind]:
    """The gauge of the steady state goes first, unless it costs too much or the start is far."""
    if not early_start(setup).is_promising:
        return ["flat", "steady"]
    start = gauged()
    if setup.settings.order or (start.gauge.is_exact and not start.gauge.spans.any()):
        return ["steady"]
    depth = _start_depth(start.gauge, density)
    if depth > tuning.HOPELESS_START:
        return ["flat"]
    # With no gauge, a narrow well behind a high barrier is lost at all orders alike.
    is_exact = start.gauge.is_exact and not question.kind.USES_TAILS
    if (start.is_promising or is_exact) and depth < tuning.DEEP_START:
        return ["steady", "flat"]
    return ["flat", "steady"]


def _has_narrow_features(setup: Setup) -> bool:
    """No straight step follows the floor of a narrow valley, so the action is far too large."""
    flat = Gauge(setup.model, setup.mesh)
    return setup.remember("is narrow", lambda: resolved(flat, None, False)[1] > tuning.RESOLVED)


def _by_the_action(
    setup: Setup,
    question: Question,
    density: object,
    actions: Actions,
    usual: Callable[[], list[GaugeKind]],
) -> list[GaugeKind]:
    """For weak noise out of equilibrium, where the fit of φ may be far off."""
    barrier = deepest_pass(setup.model, actions, question.places)
    fit = first_gauge(setup)
    assert isinstance(fit, FittedGauge)
    depth = max(barrier, tuning.HIGH_PASS)
    if setup.remember(("swirl", depth), partial(actions.swirl, depth)) > tuning.ACTION_SWIRL:
        is_hopeless = setup.mesh.dim == 2 and contradicts(actions, fit)
        return ["flat", "steady"] if is_hopeless else usual()
    if barrier < tuning.HIGH_PASS or _has_narrow_features(setup):
        return usual()
    gauge = ActionGauge(setup.model, actions.space.mesh, barrier + tuning.BELOW_PASS)
    if density is not None and _start_depth(gauge, density) > tuning.DEEP_START:
        return usual()
    if fit.obliquity(barrier) * barrier < tuning.FIT_ERROR and usual()[0] == "steady":
        return ["steady", "action", "flat"]
    return ["action", "steady", "flat"]


def _actions_for(setup: Setup, question: Question) -> Actions | None:
    """A linear trap has its exact gauge, and no barrier but on the way to an exit."""
    model = setup.model
    if model.mesh.dim == 1 or not has_steady_gauge(model) or model.is_equilibrium:
        return None
    has_exits = question.places or model.is_open
    if not has_exits and gaussian_log_density(model, model.mesh.points[:1]) is not None:
        return None
    return first_actions(setup)


def first_drafts(setup: Setup, question: Question, density: object = None) -> Routes:
    """The likeliest first. Each is made only if it is needed. `density` is the start of an
    evolution that is not in the question itself.
    """
    density = question.arguments.get("start", density)
    actions = _actions_for(setup, question)
    gauged = cache(partial(gauged_start, setup, question))

    def flat() -> Draft:
        # A passage's fields are smooth at a singular wall, where thin cells only cost digits.
        has_layers = setup.may_change_mesh and not question.places
        # In 3D, cells that follow the action with no gauge would be too many.
        guide = actions if setup.mesh.dim == 2 and density is None else None
        choices = has_layers, guide, question.places if guide else ()
        start = setup.remember(("flat start", choices), partial(flat_start, setup, *choices))
        return draft_from(setup, question, start)

    def steady() -> Draft:
        return draft_from(setup, question, gauged())

    def action() -> Draft:
        assert actions is not None
        return draft_from(setup, question, action_start(setup, actions, question.places))

    if not may_be_gauged(setup, question):
        return {"flat": flat}
    usual = partial(_by_the_fit, setup, question, density, gauged)
    kinds = _by_the_action(setup, question, density, actions, usual) if actions else usual()
    routes: Routes = {"flat": flat, "steady": steady, "action": action}
    return {kind: routes[kind] for kind in kinds}
