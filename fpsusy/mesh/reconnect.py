"""Remove vertices and edges of a draft, where that leaves fewer or better cells.

Both are one move: the cells round the entity are replaced by the cone over their hull from one
of their vertices, the target. Many such moves are tried at once, and those that share no cell are
made.
"""

import numpy as np

from ..linalg.arrays import Array
from .draft import Draft
from .geometry import determinant
from .topology import local_entities, ranges

GOOD_ENOUGH = {2: 0.6, 3: 0.36}  # a vertex is removed if the cells stay above this quality
POOR = {2: 0.8, 3: 0.55}  # the edges of cells below this are worth trying to remove
LONGEST = 1.45  # of the wanted length: just over √2, so that the halves of a longer edge are kept
SHORT = 0.25  # an edge so much shorter than wanted goes even at some loss of quality
CROWDED = 0.6  # of the wanted length: a surface so near may take the place of a lasting vertex
LONGEST_TURN = 0.45  # of a period: two vertices then have only one edge between them
FOLDS = 1e-3  # the share of its quality left to a cell that will be flat once it is curved
TARGETS = 4  # the nearest neighbours that are tried for each vertex
FLAT = 1e-13  # a quality that round-off could give to a cell with no volume
LOSS = 0.5  # the share of the quality that removing a short edge must leave
GAIN = 1.02  # an edge is removed only for so much more quality, which rules out cycles
NO_LOSS = 0.999  # what removing any other edge must leave: all of it, but for ties
BITS = 64  # in the set of labels of a vertex; labels that share one only make a move look worse


def shape_quality(draft: Draft, cells: Array) -> Array:
    """Volume over that of the regular simplex with the same rms edge; negative if inverted."""
    dim = draft.dim
    sides = draft.steps(cells[:, :1], cells[:, 1:])
    total = np.einsum("cij->cj", sides)
    squares = (dim + 1) * np.einsum("cij,cij->c", sides, sides)
    squares -= np.einsum("ci,ci->c", total, total)
    mean_square = squares / (dim * (dim + 1) / 2)
    return determinant(sides) / (
        np.sqrt((dim + 1) / 2**dim) * np.sqrt(mean_square) ** (dim - 2) * mean_square
    )


def relative_lengths(draft: Draft, a: Array, b: Array) -> tuple[Array, Array]:
    """The lengths of edges, over what the surfaces ask for, and over those of the user's cells."""
    steps = draft.steps(a, b)
    wanted = np.sqrt(draft.sizes[a] * draft.sizes[b])
    metrics = (draft.metrics[a] + draft.metrics[b]) / 2
    given = np.sqrt(np.einsum("ni,ni->n", np.einsum("nij,nj->ni", metrics, steps), steps))
    periods = draft.mesh.periods
    if periods.any():
        turns = (np.abs(steps[:, periods > 0]) / periods[periods > 0]).max(axis=1)
        given = np.maximum(given, turns * LONGEST / LONGEST_TURN)
    return np.sqrt(np.einsum("ni,ni->n", steps, steps)) / wanted, given


class Reconnector:
    """A reconnector works on a draft whose vertices stay where they are meanwhile."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        known = draft.memberships(1)
        bits = np.uint64(1) << (known.labels % BITS).astype(np.uint64)
        curved = ~draft.is_flat[known.labels]
        self._on_curved = np.zeros(len(draft.points), np.uint64)
        np.bitwise_or.at(self._on_curved, known.keys[curved], bits[curved])
        self._on_any = np.zeros(len(draft.points), np.uint64)
        np.bitwise_or.at(self._on_any, known.keys, bits)
        self.qualities = self._quality(draft.cells)

    def _quality(self, cells: Array) -> Array:
        """A cell is poor if it lies wholly on a curved surface, or has a face on a curved ridge."""
        curved = self._on_curved[cells.T]
        folds = np.bitwise_and.reduce(curved) != 0
        if self.draft.dim == 3:
            near = np.flatnonzero(np.count_nonzero(curved, axis=0) >= 3)
            faces = cells[near].T[np.transpose(local_entities(3, 2))]
            shared = np.bitwise_and.reduce(self._on_any[faces])
            several = (shared & (shared - np.uint64(1))) != 0
            on_curved = np.bitwise_and.reduce(self._on_curved[faces]) != 0
            folds[near] |= (several & on_curved).any(axis=0)
        return shape_quality(self.draft, cells) * np.where(folds, FOLDS, 1)

    def remove_vertices(self, rounds: int) -> int:
        """Returns how many went."""
        draft = self.draft
        pending = draft.loose.copy()
        removed = 0
        for _ in range(rounds):
            edges = draft.edges(draft.cells[pending[draft.cells].any(axis=1)])
            lengths = np.tile(np.maximum(*relative_lengths(draft, *edges.T)), 2)
            pairs = np.vstack([edges, edges[:, ::-1]])
            tried = np.flatnonzero(pending[pairs[:, 0]] & (lengths < 1))
            origins = draft.origins[pairs[tried, 0]]
            is_crowded = (lengths[tried] < CROWDED) & draft.is_on_surface(pairs[tried, 1:])
            tried = tried[(origins < 0) | (origins >= draft.lasting) | is_crowded]
            tried = tried[draft.signatures(pairs[tried]) == draft.signatures(pairs[tried, :1])]
            tried = tried[np.lexsort((lengths[tried], pairs[tried, 0]))]
            vertices = pairs[tried, 0]
            tried = tried[np.arange(len(tried)) - np.searchsorted(vertices, vertices) < TARGETS]
            entities = pairs[tried, :1]
            targets = pairs[tried, 1]
            before, after = self._outcomes(entities, targets)
            floor = np.where(lengths[tried] < SHORT, LOSS, NO_LOSS) * before
            good = after > np.minimum(floor, GOOD_ENOUGH[draft.dim]).clip(min=FLAT)
            merit = np.minimum(after, 1) / lengths[tried]
            count, touched = self._apply(entities[good], targets[good], merit[good])
            pending = touched & draft.loose
            removed += count
            if not count:
                break
        return removed

    def remove_edges(self, rounds: int) -> int:
        """Returns how many went."""
        draft = self.draft
        pending = draft.loose.copy()
        removed = 0
        for _ in range(rounds):
            poor = (self.qualities < POOR[draft.dim]) & pending[draft.cells].any(axis=1)
            edges = draft.edges(draft.cells[poor])
            edges = edges[draft.loose[edges].any(axis=1)]
            rows, cells = _stars(draft.cells, edges)
            pairs = np.unique(rows[:, None] * len(draft.points) + draft.cells[cells])
            rows, targets = np.divmod(pairs, len(draft.points))
            triples = np.column_stack([edges[rows], targets])
            triples = triples[(triples[:, :2] != triples[:, 2:]).all(axis=1)]
            triples = triples[draft.signatures(triples) == draft.signatures(triples[:, :2])]
            before, after = self._outcomes(triples[:, :2], triples[:, 2])
            good = after > (GAIN * before).clip(min=FLAT)
            count, pending = self._apply(
                triples[good, :2], triples[good, 2], (after / before)[good]
            )
            removed += count
            if not count:
                break
        return removed

    def _outcomes(self, entities: Array, targets: Array) -> tuple[Array, Array]:
        """The worst quality before and after each move; -1 after one that is not allowed."""
        draft = self.draft
        rows, old = _stars(draft.cells, entities)
        before = _least(rows, self.qualities[old], len(entities))
        rows, cells, _ = _coned(draft.cells, entities, targets, rows, old)
        after = _least(rows, self._quality(cells), len(entities))
        hopeful = (after > np.minimum(LOSS * before, GOOD_ENOUGH[draft.dim]))[rows]
        # No new edge may be too long, unless it replaces a longer one.
        pairs = np.unique(rows[hopeful, None] * len(draft.points) + cells[hopeful])
        rows, ends = np.divmod(pairs, len(draft.points))
        new = relative_lengths(draft, targets[rows], ends)
        other = ends if entities.shape[1] == 1 else entities[rows, 1]
        replaced = relative_lengths(draft, entities[rows, 0], other)
        for lengths, limits in zip(new, replaced, strict=True):
            after[rows[lengths > np.maximum(limits, LONGEST)]] = -1
        if draft.mesh.periods.any():
            direct = draft.steps(targets[rows], ends)
            gone = entities[rows, 0]
            around = draft.steps(targets[rows], gone) + draft.steps(gone, ends)
            wraps = np.abs(direct - around) > draft.mesh.periods / 2
            after[rows[wraps[:, draft.mesh.periods > 0].any(axis=1)]] = -1
        valid = np.flatnonzero(after > 0)
        after[valid[self._pinches(entities[valid], targets[valid])]] = -1
        return before, after

    def _pinches(self, entities: Array, targets: Array) -> Array:
        """The moves that would lay an edge of one surface onto an edge of another."""
        draft = self.draft
        marks = draft.simplices[draft.dim - 1]
        rows, facets, old = _coned(marks, entities, targets, *_stars(marks, entities))
        is_end = facets != targets[rows, None]
        which = np.nonzero(is_end)[0]
        edges = np.column_stack([targets[rows[which]], facets[is_end]])
        edge, labels, _ = draft.labels_of(edges)
        own = labels == draft.labels[draft.dim - 1][old[which[edge]]]
        foreign = np.setdiff1d(edge, edge[own])
        return rows[which[foreign]]

    def _apply(self, entities: Array, targets: Array, merit: Array) -> tuple[int, Array]:
        """Make the best moves that share no cell. Returns their number, and the vertices near."""
        draft = self.draft
        rows, cells = _stars(draft.cells, entities)
        chosen = _independent(rows, cells, merit, len(draft.cells))
        touched = np.zeros(len(draft.points), bool)
        touched[draft.cells[cells[chosen[rows]]]] = True
        touched[entities[~chosen]] = True
        entities = entities[chosen]
        for dim in range(entities.shape[1] - 1, draft.dim + 1):
            simplices = draft.simplices[dim]
            rows, old = _stars(simplices, entities)
            if not len(old):
                continue
            _, new, parents = _coned(simplices, entities, targets[chosen], rows, old)
            kept = np.delete(np.arange(len(simplices)), old)
            labels = draft.labels[dim][np.append(kept, parents)]
            draft.replace(dim, np.vstack([simplices[kept], new]), labels)
            if dim == draft.dim:
                self.qualities = np.append(self.qualities[kept], self._quality(new))
        return len(entities), touched


def _stars(simplices: Array, entities: Array) -> tuple[Array, Array]:
    """The pairs of an entity's row and a simplex that has it."""
    vertices = simplices.ravel()
    size = max(vertices.max(initial=0), entities.max(initial=0)) + 1
    wanted = np.zeros(size, bool)
    wanted[entities[:, 0]] = True
    order = np.flatnonzero(wanted[vertices])
    order = order[np.argsort(vertices[order], kind="stable")]
    counts = np.bincount(vertices[order], minlength=size)
    rows, places = ranges((np.cumsum(counts) - counts)[entities[:, 0]], counts[entities[:, 0]])
    found = order[places] // simplices.shape[1]
    if entities.shape[1] == 1:
        return rows, found
    has = _holds(simplices[found], entities[rows, 1])
    return rows[has], found[has]


def _holds(simplices: Array, vertices: Array) -> Array:
    """By columns, which is several times faster than a reduction along short rows."""
    found = simplices[:, 0] == vertices
    for column in simplices.T[1:]:
        found |= column == vertices
    return found


def _coned(
    simplices: Array, entities: Array, targets: Array, rows: Array, old: Array
) -> tuple[Array, Array, Array]:
    """From the stars of the entities: each new simplex's move, its vertices, and its parent."""
    stays = ~_holds(simplices[old], targets[rows])
    rows = rows[stays]
    old = old[stays]
    vertices = simplices[old]
    new = [
        np.where(vertices == gone[rows, None], targets[rows, None], vertices) for gone in entities.T
    ]
    return np.tile(rows, len(new)), np.vstack(new), np.tile(old, len(new))


def _least(rows: Array, values: Array, count: int) -> Array:
    least = np.ones(count)
    np.minimum.at(least, rows, values)
    return least


def _independent(rows: Array, cells: Array, merit: Array, cell_count: int) -> Array:
    """A greedy choice of moves, no two of which share a cell."""
    rank = np.argsort(np.argsort(merit, kind="stable"))
    chosen = np.zeros(len(merit), bool)
    while len(rows):
        best = np.full(cell_count, -1)
        np.maximum.at(best, cells, rank[rows])
        beaten = np.bincount(rows[best[cells] != rank[rows]], minlength=len(merit)) > 0
        chosen[rows[~beaten[rows]]] = True
        taken = np.bincount(cells[chosen[rows]], minlength=cell_count) > 0
        closed = np.bincount(rows[taken[cells]], minlength=len(merit)) > 0
        cells = cells[~closed[rows]]
        rows = rows[~closed[rows]]
    return chosen
