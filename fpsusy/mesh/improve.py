"""Turn a draft that has been cut into few, shapely cells, whose size follows the curvature."""

import numpy as np

from ..linalg.arrays import Array
from .draft import Draft
from .geometry import barycentric_slopes, inverse
from .mesh import require_cells
from .reconnect import LONGEST, Reconnector, relative_lengths, shape_quality

TURN = {2: 0.55, 3: 0.7}  # radians by which a surface turns along an edge
GROWTH = {2: 0.7, 3: 0.55}  # of the cells' size with the distance from a surface
CYCLES = 8  # at most; three or four are usual
ROUNDS = 12  # of removals in a cycle, each of which takes about a sixth of the vertices
POWER = 2  # of 1 / quality in the sum that smoothing lowers, so that the worst cells count most
SMOOTHING_STEPS = 4  # in a cycle; each does most of what the vertices can do alone
DAMPING = 0.7  # since neighbours move at once
LONGEST_STEP = 0.15  # of the longest edge at the vertex
KEPT = 0.2  # of a cell's quality: no move onto a surface takes more than the rest
STILL = 0.02  # a cycle that changes no more than this share of the vertices is the last
SWAP_ROUNDS = 3  # of removals of edges; later ones find next to nothing
TOO_SHORT = 1e-3  # of the edges near by: the curvature of a shorter one is round-off
SMALLER = 0.99  # a size that falls by less is not passed on, so that the spreading ends
CELLS_ROUND_EDGE = 6.0  # about so many are split with each edge
REGULAR = 1e-12  # keeps the matrix of a vertex with no free direction invertible
HALVINGS = 3  # of a step that spoils a cell, before it is given up
KEPT_IN_STEP = 0.5  # of a cell's quality, in one step of smoothing
KEPT_OF_WORST = 0.9  # of the worst quality near by, after all of those steps


def improve(draft: Draft) -> None:
    """Remove, split and move, until little changes."""
    for cycle in range(CYCLES):
        if cycle < 2:
            fit_sizes(draft)
        changes = split_long_edges(draft) if cycle else 0
        reconnector = Reconnector(draft)
        changes += reconnector.remove_vertices(ROUNDS)
        reconnector.remove_edges(SWAP_ROUNDS)
        draft.compact()
        smooth(draft)
        if cycle and changes <= STILL * np.count_nonzero(draft.loose):
            break
    Reconnector(draft).remove_edges(SWAP_ROUNDS)
    smooth(draft)


def reach(draft: Draft) -> Array:
    """The longest edge at each vertex."""
    edges = draft.edges(draft.cells)
    longest = np.zeros(len(draft.points))
    np.maximum.at(longest, edges.ravel(), np.repeat(draft.lengths(edges), 2))
    return longest


def fit_sizes(draft: Draft) -> None:
    """Ask for edges along which the new surfaces, and their rims, turn by a set angle at most."""
    edges = draft.edges(draft.simplices[draft.dim - 1])
    edges = edges[draft.is_on_surface(edges)]
    near = reach(draft)[edges].min(axis=1)
    used = draft.is_curved(edges) & (draft.lengths(edges) > TOO_SHORT * near)
    edges = edges[used]
    if len(edges):
        x = np.array([[1, 0], [0.5, 0.5], [0, 1]]) @ draft.corners(edges)
        found = draft.project(edges, x, near[used])
        start, middle, end = found.points.reshape(x.shape).swapaxes(0, 1)
        offset = middle - (start + end) / 2
        sags = np.linalg.norm(offset - (found.tangents[1::3] @ offset[..., None])[..., 0], axis=1)
        chords = np.linalg.norm(end - start, axis=1)
        sure = ~found.failed.reshape(-1, 3).any(axis=1) & (sags > 0)
        sure &= chords > TOO_SHORT * near[used]
        radii = chords[sure] ** 2 / (8 * sags[sure]) + sags[sure] / 2
        sizes = draft.scale * TURN[draft.dim] * radii
        np.minimum.at(draft.sizes, edges[sure].ravel(), np.repeat(sizes, 2))
    spread_sizes(draft)


def spread_sizes(draft: Draft) -> None:
    """Let the size grow only gently with the distance from where it is small."""
    edges = draft.edges(draft.cells)
    a, b = np.vstack([edges, edges[:, ::-1]]).T
    sources = np.arange(len(draft.points))
    own = draft.sizes.copy()
    while True:
        distances = np.linalg.norm(draft.steps(sources[a], b), axis=1)
        offered = own[sources[a]] + GROWTH[draft.dim] * distances
        better = np.flatnonzero(offered < SMALLER * draft.sizes[b])
        if not len(better):
            return
        better = better[np.lexsort((offered[better], b[better]))]
        better = better[np.diff(b[better], prepend=-1) > 0]
        draft.sizes[b[better]] = offered[better]
        sources[b[better]] = sources[a[better]]


def split_long_edges(draft: Draft) -> int:
    """Returns how many were halved."""
    edges = draft.edges(draft.cells)
    edges = edges[relative_lengths(draft, *edges.T)[0] > LONGEST]
    halve(draft, edges)
    return len(edges)


def halve(draft: Draft, edges: Array) -> None:
    if len(edges):
        require_cells(len(draft.cells) + CELLS_ROUND_EDGE * len(edges))
        priority = np.argsort(np.argsort(draft.lengths(edges), kind="stable"))
        new = draft.split(edges, np.full(len(edges), 0.5), priority)
        settle(draft, new)


def settle(draft: Draft, vertices: Array) -> Array:
    """Move vertices onto their surfaces, as far as cells allow. Returns their free directions."""
    entities = vertices[:, None]
    found = draft.project(entities, draft.points[entities], reach(draft)[vertices] / 2)
    _move(draft, vertices, found.points - draft.points[vertices], KEPT)
    return np.where(found.failed[:, None, None], 0, found.tangents)


def _move(draft: Draft, vertices: Array, steps: Array, kept: float) -> None:
    """Shorten the steps that would leave a cell less than this share of its quality."""
    start = draft.points.copy()
    moves = np.zeros(start.shape)
    moves[vertices] = steps
    cells = draft.cells[np.count_nonzero(moves, axis=1)[draft.cells].any(axis=1)]
    floor = kept * shape_quality(draft, cells)
    for share in [0.5] * HALVINGS + [0.0] * (len(vertices) + 1):
        draft.points = start + moves
        spoilt = shape_quality(draft, cells) < np.minimum(floor, floor / kept)
        if not spoilt.any():
            return
        moves[np.unique(cells[spoilt])] *= share


def smooth(draft: Draft) -> None:
    """Lower the sum of quality^-POWER, by damped steps of Newton's method for each vertex alone."""
    dim = draft.dim
    vertices = np.flatnonzero(draft.loose)
    cells = draft.cells[draft.loose[draft.cells].any(axis=1)]
    free = settle(draft, vertices)
    start = draft.points.copy()
    limits = LONGEST_STEP * reach(draft)[vertices, None]

    def gathered(values: Array) -> Array:
        columns = values.reshape(cells.size, -1).T
        sums = [np.bincount(cells.ravel(), column, len(start))[vertices] for column in columns]
        return np.transpose(sums).reshape(len(vertices), *values.shape[2:])

    for _ in range(SMOOTHING_STEPS):
        x = draft.steps(cells[:, :1], cells)
        slopes = barycentric_slopes(dim) @ inverse(x[:, 1:].swapaxes(1, 2))  # of ln(volume)
        spokes = x - x.mean(axis=1, keepdims=True)
        spread = (spokes**2).sum(axis=(1, 2))[:, None, None] / dim
        uphill = slopes - spokes / spread  # of ln(quality)
        weights = shape_quality(draft, cells)[:, None, None] ** -POWER
        stiffness = (
            POWER * uphill[..., None] * uphill[:, :, None] + slopes[..., None] * slopes[:, :, None]
        )
        stiffness += np.eye(dim) / spread[..., None]
        matrices = gathered(weights[..., None] * stiffness)
        scale = np.einsum("vii->v", matrices)[:, None, None]
        matrices = free @ matrices @ free / scale + (1 + REGULAR) * np.eye(dim) - free
        forces = free @ gathered(weights * uphill)[..., None] / scale
        steps = (free @ np.linalg.solve(matrices, forces))[..., 0]
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        _move(draft, vertices, DAMPING * steps * limits / np.maximum(lengths, limits), KEPT_IN_STEP)
    # A vertex that slid along a curved surface must be able to get back onto it.
    entities = vertices[:, None]
    found = draft.project(entities, draft.points[entities], reach(draft)[vertices] / 2)
    moves = np.where(found.failed[:, None], 0, found.points - start[vertices])
    draft.points = start
    _move_or_stay(draft, vertices, moves)


def _move_or_stay(draft: Draft, vertices: Array, steps: Array) -> None:
    """Make the steps, except those that leave a cell worse than the worst near it was."""
    start = draft.points.copy()
    moves = np.zeros(start.shape)
    moves[vertices] = steps
    cells = draft.cells[draft.loose[draft.cells].any(axis=1)]
    worst = np.ones(len(start))
    np.minimum.at(worst, cells.ravel(), np.repeat(shape_quality(draft, cells), draft.dim + 1))
    floor = worst[cells].min(axis=1)
    while True:
        draft.points = start + moves
        spoilt = shape_quality(draft, cells) < np.minimum(floor, KEPT_OF_WORST * floor)
        if not spoilt.any():
            return
        moves[cells[spoilt]] = 0
