"""Cut a mesh's cells into pieces on which quadratics follow some fields.

A cell may be far wider than a peak that it holds, so neither its size nor the order tells how many
pieces it needs. Each piece is tested against the fields, and halved across its worst edge.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.bisect import bisect
from ..mesh.geometry import reference_corners
from ..mesh.mesh import Mesh
from ..mesh.section import lattice
from ..mesh.topology import local_entities, unique_rows
from .samples import distinct_points, sample

TOLERANCE = 0.006  # of a field's peak, at the test points; it leaves under 1% between them
CHORD_TOLERANCE = 0.007  # the same for straight lines between nodes, as ParaView's slices draw them
SHAPE_TOLERANCE = 1e-4  # of the diameter, for curved cells
MOST_PIECES = 150_000  # which make a file of about 100 MB with six modes
MOST_SHAPELY_PIECES = 50_000  # new ones; a field that needs more has a layer
SHORT = 0.9  # of a piece's longest edge, which is cut before a shorter one to keep it shapely
MOST_ROUNDS = 60  # each halves one edge of a piece
MOST_EVEN_PIECES = 11_000  # cutting all cells alike is quick, but wasteful beyond this
FEW_FAILURES = 0.3  # the share of failing pieces below which only those are cut
TRIED_CELLS = 24  # a random sample, which shows how finely all must be cut
ON_SEAM = 1e-9  # of a period: round-off
PIECES_AT_ONCE = 6000  # whose test values fit in about 50 MB

# The order in which VTK lists the middles of a cell's edges.
EDGES = {
    1: [(0, 1)],
    2: [(0, 1), (1, 2), (0, 2)],
    3: [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
}


@dataclass(frozen=True)
class Pieces:
    """Simplices that fill the cells of a mesh, and meet each other face to face."""

    vertices: Array  # (n, d + 1) numbers; a vertex on a periodic seam has one for each side
    corners: Array  # (n, d + 1, d), in the reference coordinates of ...
    cells: Array  # (n,) these cells

    def __len__(self) -> int:
        return len(self.cells)

    def edges(self) -> tuple[Array, Array]:
        """The vertices of each distinct edge, and the edges of each piece in VTK's order."""
        ends = np.sort(self.vertices[:, EDGES[self.corners.shape[2]]], axis=2)
        edges, of_piece = unique_rows(ends.reshape(-1, 2))
        return edges, of_piece.reshape(len(self), -1)


def fitted_pieces(
    mesh: Mesh, groups: Sequence[Sequence[MeshField]], peaks: Array | float = 0.0
) -> Pieces:
    """Pieces on which each field is within 1% of the highest peak in its group, or else as many
    as MOST_PIECES allows, spent where the errors are largest. The first field, and below 3D every
    field, is that close even along straight lines between the nodes. `peaks` are those that
    the groups have beyond this mesh.
    """
    pieces = _even_pieces(mesh, 1)
    if len(pieces) >= MOST_PIECES:
        return pieces
    test = _Test(mesh, groups, peaks)
    errors = test.errors(pieces, np.arange(len(pieces)))
    if _are_many(errors):
        pieces = _even_pieces(mesh, _even_parts(mesh, test))
        if len(pieces) > len(errors):
            errors = test.errors(pieces, np.arange(len(pieces)))
    # VTK's search for a point loses its way among slivers, but only they fit a thin layer.
    most = min(len(pieces) + MOST_SHAPELY_PIECES, MOST_PIECES)
    shapely, is_fitted = _refined(test, pieces, errors, most, True)
    return shapely if is_fitted else _refined(test, pieces, errors, MOST_PIECES, False)[0]


def _refined(
    test: "_Test", pieces: Pieces, errors: Array, most: int, is_shapely: bool
) -> tuple[Pieces, bool]:
    """Up to about `most` pieces, and whether they all pass."""
    for _ in range(MOST_ROUNDS):
        worst = errors.max(axis=1)
        room = (most - len(pieces)) // 2**test.mesh.dim  # neighbours are cut too
        failing = np.flatnonzero(worst > 1)
        if not len(failing) or room <= 0 or (is_shapely and len(failing) > room):
            break
        failing = failing[np.argsort(-worst[failing])[:room]]
        pieces, parents = _halved(test.mesh, pieces, failing, errors, is_shapely)
        errors = errors[parents]
        new = np.flatnonzero(np.bincount(parents)[parents] > 1)
        errors[new] = test.errors(pieces, new)
    return pieces, bool(errors.max() <= 1)


def _are_many(errors: Array) -> bool:
    return bool(np.mean(errors.max(axis=1) > 1) > FEW_FAILURES)


def _even_parts(mesh: Mesh, test: "_Test") -> int:
    """Into how many parts to cut every edge, judged on a few of the cells."""
    tried = np.random.default_rng(0).permutation(len(mesh.cells))[:TRIED_CELLS]
    parts = 1
    while True:
        finer = parts + 1 + parts // 4
        if len(mesh.cells) * finer**mesh.dim > MOST_EVEN_PIECES:
            return parts
        parts = finer
        pieces = _even_pieces(mesh, parts)
        if not _are_many(test.errors(pieces, np.flatnonzero(np.isin(pieces.cells, tried)))):
            return parts


def _even_pieces(mesh: Mesh, parts: int) -> Pieces:
    beyond_seam = np.abs(mesh.geometry.vertices() - mesh.vertex_bounds[1]) < ON_SEAM * mesh.periods
    numbers = 8 * mesh.cells.astype(np.int64) + beyond_seam @ 2 ** np.arange(mesh.dim)
    weights, simplices = lattice(mesh.dim, parts)
    # A point of the lattice is the mean of `parts` vertices, and is known by their numbers.
    counts = np.round(weights * parts).astype(int)
    members = np.array([np.repeat(np.arange(mesh.dim + 1), row) for row in counts])
    names = np.sort(numbers[:, members], axis=2).reshape(-1, parts)
    vertices = unique_rows(names)[1].reshape(len(numbers), -1)
    corners = (weights @ reference_corners(mesh.dim))[simplices]
    return Pieces(
        vertices[:, simplices].reshape(-1, mesh.dim + 1),
        np.tile(corners, (len(numbers), 1, 1)),
        np.repeat(np.arange(len(numbers)), len(simplices)),
    )


def _halved(
    mesh: Mesh, pieces: Pieces, failing: Array, errors: Array, is_shapely: bool
) -> tuple[Pieces, Array]:
    """The pieces after cutting the worst edge of each that fails, and the parent of each."""
    edges, of_piece = pieces.edges()
    lengths = _lengths(mesh.geometry.position(pieces.cells, pieces.corners))
    shares = lengths / lengths.max(axis=1, keepdims=True)
    blame = errors[:, :-1] + errors[:, -1:] * shares**3  # an error inside is that of the long edges
    is_cut = np.zeros(len(edges), bool)
    is_cut[of_piece[failing, blame[failing].argmax(axis=1)]] = True
    if is_shapely:
        longest = of_piece[np.arange(len(pieces)), lengths.argmax(axis=1)]
        while True:
            needed = longest[(is_cut[of_piece] & (shares < SHORT)).any(axis=1)]
            if is_cut[needed].all():
                break
            is_cut[needed] = True
    chosen = np.flatnonzero(is_cut)
    urgency = np.zeros(len(edges))
    np.maximum.at(urgency, of_piece.ravel(), (lengths if is_shapely else blame).ravel())
    priority = np.argsort(np.argsort(urgency[chosen]))
    halves = np.full(len(chosen), 0.5)
    first = int(pieces.vertices.max()) + 1
    vertices, corners, parents = bisect(
        pieces.vertices, pieces.corners, edges[chosen], halves, priority, first
    )
    return Pieces(vertices, corners, pieces.cells[parents]), parents


def _lengths(corners: Array) -> Array:
    ends = corners[:, EDGES[corners.shape[2]]]
    return np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)


@cache
def nodes(dim: int) -> Array:
    """The barycentric coordinates of the nodes of VTK's quadratic simplex."""
    corners = np.eye(dim + 1)
    return np.vstack([corners, corners[EDGES[dim]].mean(axis=1)])


@cache
def _test_points(dim: int) -> tuple[Array, Array, Array]:
    """Two on each edge, then one in each face and in the middle; the weights of the nodes there in
    a quadratic; and for those on edges, the weights in a straight line between the nearest nodes.
    """
    corners = np.eye(dim + 1)
    points = [t * corners[a] + (1 - t) * corners[b] for a, b in EDGES[dim] for t in (0.25, 0.75)]
    if dim == 3:
        points += list(corners[local_entities(3, 2)].mean(axis=1))
    golden = 1.618 ** (np.arange(dim + 1) / dim)  # off centre, where symmetry hides nothing
    weights = np.array([*points, golden / golden.sum()])
    a, b = np.transpose(EDGES[dim])
    quadratics = np.hstack([weights * (2 * weights - 1), 4 * weights[:, a] * weights[:, b]])
    chords = (quadratics[: 2 * len(a)] > 0) / 2
    return weights, quadratics, chords


class _Test:
    """It compares quadratics with the fields, and remembers the highest peaks that it has met."""

    def __init__(
        self, mesh: Mesh, groups: Sequence[Sequence[MeshField]], peaks: Array | float
    ) -> None:
        self.mesh = mesh
        self.fields = [field for group in groups for field in group]
        self.group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self.peaks = np.zeros(len(groups)) + peaks

    def errors(self, pieces: Pieces, which: Array) -> Array:
        """(which, edges + 1): on each edge and inside, as multiples of the tolerance."""
        dim = self.mesh.dim
        count = len(EDGES[dim])
        errors = np.empty((len(which), count + 1))
        order = np.argsort(pieces.cells[which], kind="stable")
        for part in np.array_split(order, len(order) // PIECES_AT_ONCE + 1):
            misses = self._misses(pieces.cells[which[part]], pieces.corners[which[part]])
            errors[part, :-1] = misses[:, : 2 * count].reshape(-1, count, 2).max(axis=2)
            errors[part, -1] = misses[:, 2 * count :].max(axis=1)
        # On a singular ridge a current is infinite, and no cutting fits it.
        errors[self.mesh.geometry.pinched(pieces.cells[which]).any(axis=1)] = 0
        return errors

    def _misses(self, cells: Array, corners: Array) -> Array:
        mesh = self.mesh
        tests, quadratics, chords = _test_points(mesh.dim)
        xi = np.vstack([nodes(mesh.dim), tests]) @ corners
        cells, xi, places = distinct_points(cells, xi)
        columns = [
            np.nan_to_num(v, posinf=0, neginf=0) for v in sample(self.fields, mesh, cells, xi)
        ]
        np.maximum.at(self.peaks, self.group_of, [np.abs(column).max() for column in columns])
        allowed = list(TOLERANCE * self.peaks[self.group_of])
        if mesh.geometry.chart:
            columns.append(mesh.geometry.position(cells, xi[:, None])[:, 0])
            allowed.append(SHAPE_TOLERANCE * mesh.diameter)
        worst = np.zeros((len(places), len(tests)))
        for number, (column, limit) in enumerate(zip(columns, allowed, strict=True)):
            # Straight pieces for every field in 3D would make the file ten times as large.
            is_straight = number == 0 or (mesh.dim < 3 and number < len(self.fields))
            for component in column.reshape(len(column), -1).T if limit else ():
                values = (component / limit)[places]
                at_nodes, at_tests = np.hsplit(values, [quadratics.shape[1]])
                np.maximum(worst, np.abs(at_nodes @ quadratics.T - at_tests), out=worst)
                if is_straight:
                    misses = np.abs(at_nodes @ chords.T - at_tests[:, : len(chords)])
                    on_edges = worst[:, : len(chords)]
                    np.maximum(on_edges, misses * TOLERANCE / CHORD_TOLERANCE, out=on_edges)
        return worst
