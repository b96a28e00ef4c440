"""The first cut for each kind of question."""

from dataclasses import replace
from itertools import product

import numpy as np

from ...core.solution import Question
from ...errors import InputError
from ...linalg.arrays import Array
from ...model.model import Model
from ..routes import may_be_gauged
from ..setup import Setup
from ..singular_walls import INTEGRABLE, wall_powers
from .cut import OUTWARDS, Cut, hull, padded
from .faces import face_reach, tightened
from .path import Cloud, clouds
from .seeds import body_of, start_cloud, support_beyond, target_boxes
from .slopes import BOTTOMLESS
from .spreading import before_stretching, chances_to_leave, flights, stretched
from .tails import BODY, Tails
from .wells import noise_reaches_everywhere

# Depths are of the logarithm of the probability.
FIXED_ORDER_TOLERANCE = {1: 1e-10, 2: 1e-8, 3: 1e-5}  # of the cut, where the user gave the order
SPARE = 4.0  # beyond ln(1/tol): for the powers of x in an observable
SPARE_IF_GUESSED = 4.0  # more, where the tails are known only roughly and a gauge makes depth cheap
SPARE_PER_MODE = 2.5  # along one axis: mode n is the steady state times x^n
OUTER = 1.3  # times the depth of the inner box
NEUTRAL = 2.0, 8.0  # of the body's width: the inner and outer margins where no drift sets them
WATCHED_TIMES = 5
TRAPPED = 2.0  # relaxation times, after which a density has felt its well

NOT_CONFINED = (
    "the force does not confine the probability, which escapes to infinity, so this unbounded "
    "box has no steady state and no discrete slow modes; evolve and passage still work. Add a "
    "confining force, or give the box finite or periodic sides"
)


def cut_tolerance(setup: Setup) -> float:
    settings = setup.settings
    return FIXED_ORDER_TOLERANCE[setup.model.dim] if settings.order else settings.tolerance


def _depth(setup: Setup) -> float:
    return SPARE - np.log(cut_tolerance(setup))


def _tails(setup: Setup) -> list[Tails]:
    """Of the model, or of a drive at a few times."""
    models = setup.model.snapshots[:: len(setup.model.snapshots) // 4 + 1] or [setup.model]
    return setup.remember("tails", lambda: [Tails(model) for model in models])


def confines(setup: Setup) -> bool:
    return all(tails.confines for tails in _tails(setup))


def starts_in_a_well(setup: Setup, start: object) -> bool:
    """Whether it lies in the bulk of a steady state, whose gauge then suits it."""
    if setup.model.depends_on_time or not confines(setup):
        return False
    mean = start_cloud(start, setup.model.mesh)[0].mean
    return any((mean == mean.clip(*spot)).all() for spot in _tails(setup)[0].spots)


def _steady_boxes(setup: Setup, depth: float) -> tuple[list[Array], Array, Array]:
    """The spots, the inner box and the outer one."""
    surveys = _tails(setup)
    inner = hull(*(tails.box(depth) for tails in surveys))
    outer = hull(*(tails.box(OUTER * depth) for tails in surveys))
    return [spot.clip(*inner) for tails in surveys for spot in tails.spots], inner, outer


def first_cut(setup: Setup, question: Question) -> Cut:
    arguments = question.arguments
    if "start" in arguments and "times" in arguments:
        return _for_evolution(setup, arguments["start"], arguments["times"])
    if question.places:
        return _for_passage(setup, question)
    model = setup.model
    if not noise_reaches_everywhere(model):
        raise InputError(
            "the noise does not reach every direction, not even through the drift, so there is no "
            "steady density; drop the variable that moves without it, or give that some noise"
        )
    depth = _depth(setup) + SPARE_PER_MODE * (arguments.get("count", 1) ** (1 / model.dim) - 1)
    if not _tails(setup)[0].slopes.are_exact and may_be_gauged(setup, question):
        depth += SPARE_IF_GUESSED
    if confines(setup):
        spots, inner, outer = _steady_boxes(setup, depth)
        cut = Cut.of(model.mesh, np.array(spots), inner, outer)
        needed = _sources(model) + _far_sinks(model, cut)
        return holding(setup, question, cut, hull(*needed)) if needed else cut
    if model.sink is None:
        raise InputError(NOT_CONFINED)
    cut = _for_losses(setup, depth)
    needed = _sheltered_wells(setup, arguments["count"]) if "count" in arguments else []
    return holding(setup, question, cut, hull(*needed)) if needed else cut


def _anchor(model: Model) -> Array:
    return np.zeros(model.dim).clip(*model.mesh.bounds)


def _sources(model: Model) -> list[Array]:
    body = body_of(model.source.at_time(0), model.mesh) if model.source else None
    return [] if body is None else [body]


def _far_sinks(model: Model, cut: Cut) -> list[Array]:
    """However seldom it is reached, the only loss sets the slowest rate."""
    if model.sink is None:
        return []
    beyond = support_beyond(model.sink.at_time(0), cut.inner)
    return [] if beyond is None else [beyond]


def _for_losses(setup: Setup, depth: float) -> Cut:
    """A sink confines what the force does not: follow a density until it has died."""
    model = setup.model
    body = hull(*_sources(model) or [_anchor(model)])
    cloud = Cloud(0.0, body.mean(axis=0), np.diag((np.ptp(body, axis=0) / 6) ** 2))
    path = [cloud]
    with np.errstate(all="ignore"):
        for cloud in clouds(model, path[0], np.geomspace(1e-15, 1e15, 61)):
            path.append(cloud)
            if cloud.loss > OUTER * depth:
                break
        else:
            raise InputError(NOT_CONFINED)

    def reach(limit: float) -> Array:
        return hull(body, *(each.box(max(limit - each.loss, 0)) for each in path))

    spots = [reach(BODY / 2), *_sources(model)]
    cut = Cut.of(model.mesh, np.array(spots), reach(depth), reach(OUTER * depth))
    return replace(cut, may_hop=any(tails.wells for tails in _tails(setup)))


def _sheltered_wells(setup: Setup, count: int) -> list[Array]:
    """Each has a slow mode. Two more are taken, for the hops to either side."""
    sink = setup.model.sink
    assert sink is not None
    wells = sorted(_tails(setup)[0].wells, key=lambda well: sink.unchecked(well.centre[None])[0])
    return [well.box(BODY) for well in wells[: count + 2]]


def _for_evolution(setup: Setup, start: object, times: Array) -> Cut:
    model = setup.model
    first, body = start_cloud(start, model.mesh)
    later = np.unique(times[times > 0])
    watched = later[
        np.unique(np.linspace(0, len(later) - 1, WATCHED_TIMES).astype(int))[: len(later)]
    ]
    if not len(watched):
        watched = np.ones(1)
    with np.errstate(all="ignore"):
        path = [first, *clouds(model, first, watched)]
    spots = [each.box(BODY) for each in path if each.time in watched or each is path[-1]]
    spots += [each.box(BODY) for each in before_stretching(model, path)]
    spots += [box for box in [body, *_sources(model)] if (box[1] > box[0]).all()]
    body = hull(body, *_sources(model), *(each.mean for each in path))
    last = path[-1]
    chances = chances_to_leave(model, [*path[:-1], last._replace(time=watched[-1])])
    depth = _depth(setup) + np.log(chances)

    def reach(limit: float) -> Array:
        box = hull(body, *(each.box(limit) for each in path))
        if not model.is_uniform:
            box = hull(box, stretched(model, last, limit))
        for source in _sources(model):
            box = hull(box, source + last.box(limit) - first.mean)
        return box if model.depends_on_time else tightened(model, box, body, limit)

    inner = reach(depth)
    outer = reach(OUTER * depth)
    is_trapped = chances > TRAPPED
    if is_trapped and confines(setup):
        steady_spots, steady_inner, steady_outer = _steady_boxes(setup, depth)
        spots += steady_spots
        inner = hull(inner, steady_inner)
        outer = hull(outer, steady_outer)
    elif is_trapped:
        moments = path[:: -len(path) // WATCHED_TIMES] if model.depends_on_time else [last]
        with np.errstate(all="ignore"):
            flown = [each for cloud in moments for each in flights(model, cloud, depth, last.time)]
        inner = hull(inner, *(each.box(depth) for each in flown))
        outer = hull(outer, *(each.box(OUTER * depth) for each in flown))
        body = hull(body, *(each.mean for each in flown))
    spots.append(hull(*spots, body))
    cut = Cut.of(model.mesh, _sized(np.clip(spots, *inner)), inner, outer)
    is_surveyed = not is_trapped or (confines(setup) and not model.depends_on_time)
    return replace(cut, may_hop=not is_surveyed)


def _sized(spots: Array) -> Array:
    """With some width on an axis along which nothing spreads."""
    widths = spots[:, 1] - spots[:, 0]
    widest = widths.max(axis=0)
    spare = np.where(widest > 0, widest, widest.max() or 1)
    return spots + OUTWARDS * np.where(widths > 0, 0, spare)[:, None] / 2


def _for_passage(setup: Setup, question: Question) -> Cut:
    model = setup.model
    mesh = model.mesh
    (tails,) = _tails(setup)
    depth = _depth(setup)
    is_confined = tails.confines and not (wall_powers(model).greatest < INTEGRABLE).any()
    if is_confined:
        spots, inner, outer = _steady_boxes(setup, depth)
    else:
        spots = [well.box(BODY) for well in tails.wells[:2]]
    centre = spots[0].clip(*mesh.bounds).mean(axis=0) if spots else _anchor(model)
    size = np.ptp(spots[0], axis=0).max() if spots else 1.0
    conditions = [condition for place in question.places for condition in place.conditions]
    targets = target_boxes(conditions, mesh, centre, size)
    walls = np.where(mesh.unbounded, mesh.vertex_bounds[::-1], mesh.vertex_bounds)
    body = hull(*spots, *targets) if spots or targets else hull(centre)
    body = np.where(mesh.unbounded.all(axis=0), body, hull(body, walls))
    body = _sized(body[None])[0].clip(*mesh.bounds)
    spots += [padded(box, 0.25) for box in targets if (box[1] > box[0]).all()]
    if is_confined:
        return holding(setup, question, Cut.of(mesh, np.array(spots), inner, outer), body)
    return holding(setup, question, Cut.of(mesh, np.array([*spots, body]), body, body), body)


def _highest_barrier(setup: Setup, cut: Cut, body: Array) -> float:
    """On the straight ways from the cut's first spot to the corners of this box."""
    centre = cut.spots[0].mean(axis=0)
    corners = np.array(list(product(*body.T)))
    heights = _tails(setup)[0].slopes.heights(centre, corners - centre, np.linspace(0, 1, 400))
    return float(np.clip(np.ptp(heights), 1, BOTTOMLESS))


def holding(setup: Setup, question: Question, cut: Cut, body: Array) -> Cut:
    """Wide enough for this box too, and for the paths that start in it."""
    model = setup.model.at_time(0)
    mesh = model.mesh
    whole = hull(body, cut.spots)
    is_free = cut.escapes.any() or not confines(setup)
    # A path that waits to cross a barrier has the time to cross another as high.
    may_escape = is_free and bool(question.places)
    spare = _highest_barrier(setup, cut, whole) if may_escape else 0.0
    sticks_out = whole != hull(cut.spots)
    ends = []
    for known, depth, margin in zip(
        (cut.inner, cut.outer), _depth(setup) * np.array([1, OUTER]), NEUTRAL, strict=True
    ):
        face = hull(known, body)
        reach = face_reach(model, face, body, depth, spare=spare)
        if is_free:
            reach = np.where(np.isfinite(reach), reach, face_reach(model, face, body, depth, -1))
        neutral = body + OUTWARDS * margin * np.ptp(whole, axis=0) / (1 if is_free else 20)
        reach = np.where(np.isfinite(reach), reach, neutral)
        ends.append(hull(known, reach if is_free else np.where(sticks_out, reach, known)))
    wider = Cut.of(mesh, np.array([*cut.spots, whole]), *ends)
    escapes = cut.escapes
    if may_escape:
        is_held = np.isfinite(face_reach(model, wider.inner, body, _depth(setup), spare=spare))
        escapes = escapes | (mesh.unbounded & ~is_held)
    return replace(wider, escapes=escapes, may_hop=cut.may_hop)
