"""A mesh in the making: straight cells that can be changed, and the surfaces that they keep to."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from .bisect import bisect
from .geometry import determinant, inverse, reference_entities
from .mesh import Mesh
from .planes import Surfaces
from .projection import Constraints, Projection, project
from .strata import Strata, label_codes, wrapping
from .topology import find_rows, local_entities, ranges, unique_rows


@dataclass
class Memberships:
    """These are the pairs of an entity and a label of a marked simplex that holds it."""

    keys: Array  # of the entities, rising
    labels: Array
    anchors: Array  # the centre of that simplex, which tells its side of a seam


class Draft:
    """A draft holds `simplices[k]` and their `labels[k]` for each dimension k.

    The cells, k = d, are positively oriented, and labelled by rows of `parents` and `sides`. Lower
    simplices are marks: they lie in a stratum of the first mesh, whose number is their label, or on
    surface i, with the label `strata.count + i`. Across a seam, an edge goes the shorter way.
    """

    def __init__(self, mesh: Mesh, surfaces: Surfaces, metrics: Array, loose: Array) -> None:
        self.mesh = mesh
        self.dim = mesh.dim
        self.surfaces = surfaces
        self.strata = Strata(mesh)
        self.points = mesh.points.copy()
        self.origins = np.arange(len(self.points))  # each vertex's number in the first mesh, or -1
        self.metrics = metrics  # (points, d, d), in which the user's edges have about unit length
        self.loose = loose  # the vertices that may be moved or removed
        self.sizes = np.full(len(self.points), np.inf)  # the lengths that the surfaces ask for
        self.lasting = 0  # so many first vertices stay, unless a surface passes near
        self.scale = 1.0  # of those lengths
        cells = mesh.cells.astype(np.int64)
        mirrored = self.volumes(cells) < 0
        cells[mirrored, :2] = cells[mirrored, 1::-1]
        self.simplices = {**self.strata.simplices, self.dim: cells}
        self.labels = {**self.strata.labels, self.dim: np.arange(len(cells))}
        self.parents = np.arange(len(cells))
        self.sides = np.zeros((len(cells), len(surfaces.is_flat)), bool)
        self.is_flat = np.concatenate([self.strata.is_flat, surfaces.is_flat])
        self._codes = label_codes(len(self.is_flat))
        self._memberships: dict[int, Memberships] = {}

    @property
    def cells(self) -> Array:
        return self.simplices[self.dim]

    def copy(self) -> "Draft":
        twin = copy(self)
        for name in ("points", "loose", "sizes", "simplices", "labels"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def replace(self, dim: int, simplices: Array, labels: Array) -> None:
        self.simplices[dim] = simplices
        self.labels[dim] = labels
        if dim < self.dim:
            self._memberships = {}

    def shortest(self, steps: Array) -> Array:
        periods = self.mesh.periods
        if not periods.any():
            return steps
        return steps - periods * np.round(steps / np.where(periods, periods, 1))

    def steps(self, start: Array, end: Array) -> Array:
        return self.shortest(self.points.take(end, axis=0) - self.points.take(start, axis=0))

    def lengths(self, edges: Array) -> Array:
        steps = self.steps(edges[:, 0], edges[:, 1])
        return np.sqrt(np.einsum("ni,ni->n", steps, steps))

    def corners(self, simplices: Array) -> Array:
        """(n, corners, d): the positions, on one side of any seam."""
        x = self.points[simplices]
        periods = self.mesh.periods
        if periods.any():
            x -= periods * np.round((x - x[:, :1]) / np.where(periods, periods, 1))
            x -= wrapping(x.mean(axis=1, keepdims=True), self.mesh.vertex_bounds[0], periods)
        return x

    def volumes(self, cells: Array) -> Array:
        return determinant(self.steps(cells[:, :1], cells[:, 1:]))

    def keys(self, entities: Array) -> Array:
        """One number for each set of up to three vertices."""
        if entities.shape[-1] == 2:
            first = entities[..., 0].astype(np.int64)
            second = entities[..., 1]
            return np.minimum(first, second) * len(self.points) + np.maximum(first, second)
        return np.sort(entities) @ len(self.points) ** np.arange(entities.shape[-1])[::-1]

    def edges(self, simplices: Array) -> Array:
        """The distinct edges of these simplices, in order."""
        keys = np.unique(self.keys(simplices[:, local_entities(simplices.shape[1] - 1, 1)]))
        return np.column_stack(np.divmod(keys, len(self.points)))

    def memberships(self, size: int) -> Memberships:
        """Of the entities with so many vertices."""
        if size not in self._memberships:
            parts = []
            for dim in range(size - 1, self.dim):
                local = local_entities(dim, size - 1)
                centres = self.corners(self.simplices[dim]).mean(axis=1)
                parts.append((
                    self.keys(self.simplices[dim][:, local]).ravel(),
                    np.repeat(self.labels[dim], len(local)),
                    np.repeat(centres, len(local), axis=0),
                ))  # fmt: skip
            if not parts:
                return Memberships(np.zeros(0, int), np.zeros(0, int), self.points[:0])
            keys, labels, anchors = map(np.concatenate, zip(*parts, strict=True))
            order = np.lexsort((labels, keys))
            new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(labels[order], prepend=0) != 0)
            order = order[new]
            self._memberships[size] = Memberships(keys[order], labels[order], anchors[order])
        return self._memberships[size]

    def labels_of(self, entities: Array) -> tuple[Array, Array, Array]:
        """For each label that holds one of these entities: its row, the label, and the anchor."""
        known = self.memberships(entities.shape[1])
        keys = self.keys(entities)
        starts = np.searchsorted(known.keys, keys)
        rows, places = ranges(starts, np.searchsorted(known.keys, keys, side="right") - starts)
        return rows, known.labels[places], known.anchors[places]

    def signatures(self, entities: Array) -> Array:
        """A number for the set of labels that hold each entity; zero if there are none."""
        known = self.memberships(entities.shape[1])
        keys = self.keys(entities)
        totals = np.append(0, np.cumsum(self._codes[known.labels]))  # overflow cancels below
        ends = np.searchsorted(known.keys, keys, side="right")
        return totals[ends] - totals[np.searchsorted(known.keys, keys)]

    def is_curved(self, entities: Array) -> Array:
        rows, labels, _ = self.labels_of(entities)
        return np.bincount(rows[~self.is_flat[labels]], minlength=len(entities)) > 0

    def is_on_surface(self, entities: Array) -> Array:
        rows, labels, _ = self.labels_of(entities)
        return np.bincount(rows[labels >= self.strata.count], minlength=len(entities)) > 0

    def project(self, entities: Array, points: Array, reach: Array) -> Projection:
        """Take points, (entities, n, d), to all that holds their entity, by steps of `reach`."""
        count = points.shape[1]
        rows, labels, anchors = self.labels_of(entities)
        # Of the strata, the lowest implies the others. It has the highest label.
        is_level = labels >= self.strata.count
        lowest = np.full(len(entities), -1)
        np.maximum.at(lowest, rows[~is_level], labels[~is_level])
        used = is_level | (labels == lowest[rows])
        away = anchors[used] - points[rows[used], 0]
        constraints = Constraints(
            (rows[used, None] * count + np.arange(count)).ravel(),
            np.repeat(labels[used], count),
            np.repeat(away - self.shortest(away), count, axis=0),
        )
        flat = points.reshape(-1, self.dim)
        return project(self.strata, self.surfaces, constraints, flat, np.repeat(reach, count))

    def split(self, edges: Array, fractions: Array, priority: Array) -> Array:
        """Put a vertex on each of these edges, which are in order. Returns the new vertices."""
        first = len(self.points)
        a, b = edges.T
        self.points = np.vstack(
            [self.points, self.points[a] + fractions[:, None] * self.steps(a, b)]
        )
        share = fractions[:, None, None]
        between = (1 - share) * self.metrics[a] + share * self.metrics[b]
        self.metrics = np.concatenate([self.metrics, between])
        self.sizes = np.append(self.sizes, (self.sizes[a] + self.sizes[b]) / 2)
        self.origins = np.append(self.origins, np.full(len(edges), -1))
        self.loose[edges] = True
        self.loose = np.append(self.loose, np.ones(len(edges), bool))
        for dim, simplices in self.simplices.items():
            nothing = np.empty((*simplices.shape, 0))
            children, _, parents = bisect(simplices, nothing, edges, fractions, priority, first)
            self.replace(dim, children, self.labels[dim][parents])
        return np.arange(first, len(self.points))

    def keep_cells(self, kept: Array) -> None:
        """Drop the other cells, and the marks that only they had."""
        self.replace(self.dim, self.cells[kept], self.labels[self.dim][kept])
        for dim in range(self.dim):
            present = self.keys(self.cells[:, local_entities(self.dim, dim)])
            held = np.isin(self.keys(self.simplices[dim]), present)
            self.replace(dim, self.simplices[dim][held], self.labels[dim][held])

    def compact(self) -> None:
        """Drop the vertices that no cell has."""
        used = np.bincount(self.cells.ravel(), minlength=len(self.points)) > 0
        number = np.cumsum(used) - 1
        self.points = self.points[used]
        self.origins = self.origins[used]
        self.metrics = self.metrics[used]
        self.sizes = self.sizes[used]
        self.loose = self.loose[used]
        for dim, simplices in self.simplices.items():
            self.replace(dim, number[simplices], self.labels[dim])

    def first_bulges(self, edges: Array) -> tuple[Array, Array]:
        """Which edges are still those of the first mesh, and how far their middles bulge there."""
        topology = self.mesh.topology
        is_still = (self.origins >= 0) & (self.points == self.mesh.points[self.origins]).all(axis=1)
        rows = np.flatnonzero(is_still[edges].all(axis=1))
        numbers = find_rows(topology.edges, self.origins[edges[rows]])
        cells, local = (x[numbers[numbers >= 0]] for x in topology.owners(1))
        xi = np.array([[0.5, 0.5], [1, 0], [0, 1]]) @ reference_entities(self.dim, 1)[local]
        x = self.mesh.geometry.position(cells, xi)
        return rows[numbers >= 0], x[:, 0] - x[:, 1:].mean(axis=1)

    def mark(self, simplices: Array, surface: int) -> None:
        dim = simplices.shape[1] - 1
        simplices = unique_rows(np.sort(simplices))[0]
        labels = np.append(self.labels[dim], np.full(len(simplices), self.strata.count + surface))
        self.replace(dim, np.vstack([self.simplices[dim], simplices]), labels)


def cell_metrics(mesh: Mesh) -> Array:
    """(cells, d, d): the metric in which each cell is a regular simplex with unit edges."""
    vertices = mesh.geometry.vertices()
    spokes = vertices - vertices.mean(axis=1, keepdims=True)
    return inverse(2 * spokes.swapaxes(1, 2) @ spokes)
