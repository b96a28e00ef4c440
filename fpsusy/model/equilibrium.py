"""The equilibrium verdict: whether A circulates round any loop."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..expressions.features import narrow_boxes
from ..functions.probes import LENGTHS, far_probes, window
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from .lines import DEEPEST, line_integrals

if TYPE_CHECKING:
    from .transport import Transport

# How many triangles, and their share of a cell's width. The first few settle most cases.
TRIANGLES = ((16, 0.05), (500, 0.05), (500, 1.0))
FAR_TRIANGLES = 24  # for each length of an unbounded domain
HALVINGS = 22  # of the domain, in the search for narrow features: down to 2e-7 of it
UNBOUNDED_HALVINGS = 46  # the same, from the longest of the lengths
QUICK_HALVINGS = 1  # of the sides of those extra triangles; one that needs more just says nothing
SECOND_CUT = 0.41  # of a segment: no halving puts a node there
BEYOND_CHANCE = 1e6  # times its slack: so large a circulation needs no second look
MARGIN = 1e3  # far away and beside a pole, terms cancel, and A has more than its usual noise


def _confirmed(
    model: "Transport",
    starts: Array,
    ends: Array,
    values: Array,
    slack: Array,
    deepest: int = DEEPEST,
) -> Array:
    """A slack that also covers a second integration, since two rules can agree by chance."""
    cuts = starts + SECOND_CUT * (ends - starts)
    first, first_slack = line_integrals(model.rest, starts, cuts, model.noise, deepest)
    second, second_slack = line_integrals(model.rest, cuts, ends, model.noise, deepest)
    return np.maximum(slack, first_slack + second_slack + 2 * np.abs(first + second - values))


def _circulates(
    model: "Transport", corners: Array, margin: float = 1.0, deepest: int = DEEPEST
) -> bool:
    """Whether A circulates round any of these triangles, (n, 3, d), by more than its noise."""
    if not len(corners):
        return False
    starts = corners.reshape(-1, model.dim)
    ends = np.roll(corners, 1, axis=1).reshape(-1, model.dim)
    values, slack = line_integrals(model.rest, starts, ends, model.noise, deepest)

    def stands_out() -> Array:
        circulations = values.reshape(-1, 3).sum(axis=1)
        return np.abs(circulations) > margin * slack.reshape(-1, 3).sum(axis=1)

    sides = np.repeat(stands_out(), 3)
    if sides.any():
        found = values[sides], slack[sides]
        slack[sides] = _confirmed(model, starts[sides], ends[sides], *found, deepest)
    return bool(stands_out().any())


def edges_pass(model: "Transport", test: Callable[[Array, Array], bool]) -> bool:
    """Whether the integrals along the mesh's edges, with their slack, pass this test."""
    values, slack = model.edge_affinities(model.mesh)
    if test(values, slack):
        return True
    if not test(values, BEYOND_CHANCE * slack):
        return False
    return test(values, _confirmed(model, *model.edge_ends(model.mesh), values, slack))


def _on_narrow_features(model: "Transport") -> Iterator[Array]:
    """Triangles where an expression changes within a short distance, and about as wide as that."""
    mesh = model.mesh
    is_unbounded = mesh.unbounded.any()
    box = window(mesh, LENGTHS[-1]) if is_unbounded else mesh.bounds
    depth = UNBOUNDED_HALVINGS if is_unbounded else HALVINGS
    widest = mesh.edge_lengths().max() / 2  # the cells' own triangles see what is wider
    rng = np.random.default_rng(0)
    for function in model.transport_functions:
        if function is model.potential and model.is_uniform and model.is_isotropic:
            continue  # it adds a gradient
        for formula in function.formulas:
            program = formula.expression.program
            for boxes in narrow_boxes(program, box, function.time or 0.0, depth):
                if not is_unbounded:
                    boxes = boxes[np.diff(boxes, axis=1)[:, 0].min(axis=1) < widest]
                shares = rng.random((len(boxes), 3, model.dim))
                yield boxes[:, :1] + shares * np.diff(boxes, axis=1)


def _in_one_cell(mesh: Mesh, corners: Array) -> Array:
    """Those of the triangles that lie in a cell; another could be outside, or hold a hole."""
    cells = mesh.search(corners.reshape(-1, mesh.dim))[0].reshape(-1, 3)
    return corners[(cells[:, 0] >= 0) & (np.ptp(cells, axis=1) == 0)]


def _clearly_circulates(model: "Transport", corners: Array) -> bool | None:
    """None where a coefficient has no value, which is refused if the place is ever needed."""
    try:
        with np.errstate(all="ignore"):
            return _circulates(model, corners, MARGIN, QUICK_HALVINGS)
    except InputError:
        return None


def triangles_see_curl(model: "Transport") -> bool:
    """Small triangles in no special position see a B that cancels on each face, too."""
    if model.dim == 1:
        return False
    if any(_circulates(model, model.probes(count, 3, spread)) for count, spread in TRIANGLES):
        return True
    for corners in chain(far_probes(model.mesh, FAR_TRIANGLES, 3), _on_narrow_features(model)):
        verdict = _clearly_circulates(model, corners)
        if verdict is not False and not model.mesh.unbounded.any():  # locating is the slow part
            verdict = _clearly_circulates(model, _in_one_cell(model.mesh, corners))
        if verdict:
            return True
    return False


def faces_see_curl(model: "Transport") -> bool:
    """Whether A circulates round any face of the mesh."""
    sides = model.mesh.topology.sides

    def is_closed(values: Array, slack: Array) -> bool:
        return bool((np.abs(values[sides] @ [1, -1, 1]) <= slack[sides].sum(axis=1)).all())

    return not edges_pass(model, is_closed)
