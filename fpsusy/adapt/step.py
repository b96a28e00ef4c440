"""From an attempt that missed to the next draft: a higher order, a finer mesh, or more layers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..fem.space import unknowns
from ..linalg.arrays import Array
from ..schemes.gauged import GaugedOperators
from . import tuning
from .attempt import Attempt
from .first import higher_order, lower_order
from .grading import steepest_edges
from .indicator import cell_errors
from .layout import Draft
from .refining import adapted, centres_of, halved
from .setup import Setup


def _affordable_orders(setup: Setup, last: Attempt, highest: int) -> list[int]:
    """The present one, and those above it."""
    mesh = last.layout.mesh
    orders = [last.draft.order]
    while True:
        following = min(higher_order(orders[-1], mesh.dim), highest)
        if following <= orders[-1] or unknowns(mesh, following) > setup.budget:
            return orders
        orders.append(following)


def _places(last: Attempt) -> Array | None:
    """Where the cells of the solution lie in the base, unless they are its own."""
    return None if last.layout.mesh is last.draft.base else centres_of(last.layout.mesh)


def _errors(setup: Setup, last: Attempt) -> Array | None:
    """(cells, axes), from the entries that are furthest off. None if the solve gives no hint."""
    solution = last.solutions[0]
    if last.failure or solution is None:
        return None
    ops = solution.operators
    assert isinstance(ops, GaugedOperators)
    missed = [
        (min(bound, 1), goal, entry)
        for goal, measured in last.measures.items()
        for entry, bound in enumerate(measured.bounds)
        if bound > setup.settings.tolerance
    ]
    missed.sort(key=lambda item: -item[0])
    errors = np.zeros((len(ops.mesh.cells), ops.mesh.dim))
    picks = np.linspace(0, len(missed) - 1, min(len(missed), tuning.WORST_ENTRIES))
    for bound, goal, entry in (missed[n] for n in picks.round().astype(int)):
        try:
            pairs = goal.pairs(solution, entry)
        except SolverError:
            continue
        if pairs:
            errors += bound * cell_errors(last.layout.gauge, ops, pairs, bound)
    return errors if errors.any() else None


def _without_blame(last: Attempt) -> Draft | None:
    """Halve the cells that are too steep for a reading to be believed."""
    blamed = last.blamed
    if blamed is None:
        return None
    base = last.draft.base
    gauge = last.layout.gauge
    halve = np.repeat(blamed[:, None], base.dim, axis=1)
    if gauge.mesh.grid_lines:
        halve &= steepest_edges(gauge, halve[:, 0])
    return replace(last.draft, base=halved(base, halve, _places(last)))


def _needs_more_layers(last: Attempt, errors: Array) -> bool:
    places = _places(last)
    if places is None or last.layout.mesh.grid_lines:
        return False
    base = last.draft.base
    homes = base.cell_volumes[base.locate(places, nearest=True)[0]]
    is_singular = last.layout.mesh.cell_volumes < tuning.SINGULAR_CELLS * homes
    return bool(errors[is_singular].sum() > errors.sum() / 2)


def _is_wavy(last: Attempt) -> bool:
    """With no gauge, or a rough one, a steep but smooth density rings until it is resolved. Where
    high orders are cheap, they get there with far fewer unknowns.
    """
    mesh = last.layout.mesh
    is_plain = last.draft.gauge_kind != "steady" and bool(mesh.grid_lines)
    return is_plain and mesh.dim < 3 and last.error > tuning.UNRESOLVED


def _rate_in_width(last: Attempt, order: int) -> float:
    """How fast the bound of this order falls with the width of the cells. Until they are fine,
    narrower cells gain no more than an order that is higher in the same proportion.
    """
    below = lower_order(order, last.layout.mesh.dim)
    gain = -math.log(max(last.ratio, tuning.LEAST_ERROR)) / (order - below)
    return below * min(2, gain)


def next_drafts(setup: Setup, last: Attempt, highest: int) -> Iterator[Draft]:
    """The best first; the caller takes the first that it can afford.

    The order is raised if that will do. Else the mesh is refined: for the highest order if the
    error falls as it should, and otherwise, as near a singularity, for the present one.
    """
    draft = last.draft
    unblamed = _without_blame(last)
    if unblamed is not None:
        yield unblamed
        return
    # A lowest order that is far off makes a bound infinite, though the others may nearly agree.
    excess = min(last.error, 1) / setup.settings.tolerance
    orders = _affordable_orders(setup, last, highest)
    if len(orders) > 1 and not last.failure and None in last.solutions[1:2]:
        yield replace(draft, order=orders[1])  # these cells will do, but not for the order below
    left = excess * last.ratio ** (len(orders) - 1)
    if left > (tuning.ORDER_OPTIMISM if last.ratio < tuning.SMOOTH else 2) or len(orders) == 1:
        errors = _errors(setup, last)
        if errors is None:
            yield replace(draft, base=draft.base.refined())
        else:
            if _needs_more_layers(last, errors):
                draft = replace(draft, accuracy=draft.accuracy / 10)
            bold = min(2 * excess, tuning.ROUGH_REDUCTION)
            plans = [(draft.order, bold, tuning.ROUGH_RATE), (draft.order, 3, tuning.ROUGH_RATE)]
            if last.ratio < tuning.SMOOTH and last.error < 2 * tuning.RESOLVED:
                reduction = max(left, 2) * tuning.MARGIN[draft.base.dim]
                plans.insert(0, (orders[-1], reduction, _rate_in_width(last, orders[-1])))
            elif len(orders) > 1 and _is_wavy(last):
                plans.insert(0, (orders[1], 3, tuning.ROUGH_RATE))
            for order, reduction, rate in plans:
                finer = adapted(draft.base, errors, _places(last), reduction, rate)
                yield replace(draft, base=finer, order=order)
    if len(orders) > 1:
        yield replace(last.draft, order=orders[1])
