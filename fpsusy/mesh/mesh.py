"""The domain of a diffusion."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, require_memory, show_point
from ..linalg.arrays import Array, chunks, finite_array, frozen
from . import raw
from .bisect import bisect
from .cleanup import clean
from .faults import refuse_bad_cells, warn_of_cracks
from .geometry import Geometry, bulged, determinant, quadrature
from .locate import Locator
from .topology import Topology, local_entities

# At the peak of building the topology; a caller who knows what the mesh is for may raise it.
bytes_per_cell = ContextVar("bytes_per_cell", default=1500.0)


@dataclass(frozen=True)
class Recipe:
    """How a built-in shape was made, so that it can be made again with other cells."""

    remake: Callable[..., "Mesh"]  # (factor, free=False): so many times the cells in each direction
    free: bool  # the user left the cells to us
    grid: tuple[Array, ...] = ()  # the grid lines of a box


def require_cells(count: float) -> None:
    require_memory(count * bytes_per_cell.get(), f"a mesh of {count:.3g} cells", "use fewer cells")


class Mesh:
    """Intervals, triangles or tetrahedra, straight or curved, with named boundaries.

    `points` is (n, d) and `cells` is (m, d + 1); `boundaries` maps each name to its facets,
    (f, d) vertex numbers. `midpoints`, (m, edges, d), curves the cells to second order; its edges
    come as 01, 02, 03, 12, 13, 23. Most meshes come from a shape, `read_mesh` or `from_meshio`.
    """

    points: Array
    cells: Array
    boundaries: Mapping[str, Array]
    _recipe: Recipe | None = None
    _periods: Array  # for each axis; zero where it is not periodic

    def __init__(
        self,
        points: Any,
        cells: Any,
        boundaries: Mapping[str, Any] | None = None,
        *,
        midpoints: Any = None,
    ) -> None:
        points, cells = finite_array("the mesh's points", points), np.asarray(cells)
        dim = points.shape[-1] if points.ndim == 2 else 0
        if not 1 <= dim <= 3 or cells.ndim != 2 or cells.shape[1] != dim + 1 or not len(cells):
            raise InputError(
                "a mesh needs points of shape (n, d), d from 1 to 3, and cells of shape "
                f"(m, d + 1); these are {points.shape} and {cells.shape}"
            )
        if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(points):
            raise InputError(f"the cells must hold point numbers from 0 to {len(points) - 1}")
        if not np.bincount(cells.ravel().astype(np.int64), minlength=len(points)).all():
            raise InputError("some points belong to no cell; Mesh.from_meshio drops such points")
        geometry = Geometry(points[cells], np.arange(len(cells)))
        if midpoints is not None:
            midpoints = finite_array("the midpoints", midpoints)
            if midpoints.shape != (shape := (len(cells), dim * (dim + 1) // 2, dim)):
                raise InputError(f"the midpoints must have shape {shape}, not {midpoints.shape}")
            geometry = bulged(geometry, midpoints[:, ::-1] - geometry.midpoints())
        self._build(cells, geometry, boundaries or {}, np.zeros(dim))
        refuse_bad_cells(self._geometry, self._topology)
        warn_of_cracks(self._geometry, self._topology)

    @classmethod
    def _of(
        cls, cells: Array, geometry: Geometry, boundaries: Mapping[str, Array], periods: Array
    ) -> "Mesh":
        """A mesh that we made ourselves, and so need not check."""
        mesh = cls.__new__(cls)
        mesh._build(cells, geometry, boundaries, periods)
        return mesh

    def _build(
        self, cells: Array, geometry: Geometry, boundaries: Mapping[str, Any], periods: Array
    ) -> None:
        # With each cell's vertices in rising order, elements conform without permutations.
        if (np.diff(cells.astype(np.int64)) < 0).any():
            order = np.argsort(cells, axis=1)
            cells = np.take_along_axis(cells, order, 1)
            corners = geometry.corners[np.arange(len(cells))[:, None], order]
            geometry = Geometry(corners, geometry.patches, geometry.chart)
        self.cells = frozen(cells.astype(np.int32))
        self._geometry, self._topology, self._periods = geometry, Topology(self.cells), periods
        points = np.empty((self._topology.vertex_count, self.dim))
        vertices = geometry.vertices()
        points[self.cells] = vertices
        self._bounds = np.array([points.min(axis=0), points.max(axis=0)])
        for axis in np.flatnonzero(periods):
            self._bounds[:, axis] = vertices[..., axis].min(), vertices[..., axis].max()
            points[points[:, axis] == self._bounds[1, axis], axis] = self._bounds[0, axis]
        self.points = frozen(points)
        self._name(boundaries)

    def _name(self, boundaries: Mapping[str, Any]) -> None:
        self.boundaries = MappingProxyType(
            {
                name: frozen(np.sort(np.asarray(facets, np.int32).reshape(-1, self.dim), axis=1))
                for name, facets in boundaries.items()
            }
        )

    @classmethod
    def from_meshio(cls, mesh: Any, *, scale: float = 1) -> "Mesh":
        """The volume cells of a `meshio.Mesh`, split into simplices, with its boundary names."""
        return cls._from_raw(raw.from_meshio(mesh), scale)

    @classmethod
    def from_skfem(cls, mesh: Any, *, scale: float = 1) -> "Mesh":
        """A scikit-fem mesh, with its curvature and its boundary names."""
        return cls._from_raw(raw.from_skfem(mesh), scale)

    @classmethod
    def _from_raw(cls, given: raw.Raw, scale: float) -> "Mesh":
        points, cells, boundaries, midpoints = clean(given, scale)
        return cls(points, cells, boundaries, midpoints=midpoints)

    @property
    def dim(self) -> int:
        """The dimension d of the domain."""
        return self.cells.shape[1] - 1

    @property
    def periodic(self) -> tuple[str, ...]:
        """The names of the periodic axes."""
        return tuple("xyz"[axis] for axis in np.flatnonzero(self._periods))

    @cached_property
    def bounds(self) -> Array:
        """The lower and upper corner of a box round the domain, (2, d)."""
        if self._geometry.chart is None:
            return frozen(self._bounds)
        cells = np.unique(self._topology.owners(self.dim - 1)[0][self._topology.walls])
        steps = int(np.clip((2e5 / len(cells)) ** (1 / self.dim), 2, 24))
        xi = np.indices((steps + 1,) * self.dim).reshape(self.dim, -1).T
        x = self._geometry.position(cells, xi[xi.sum(axis=1) <= steps] / steps)
        return frozen(np.array([x.min(axis=(0, 1)), x.max(axis=(0, 1))]))

    @cached_property
    def volume(self) -> float:
        """The volume of the domain: its area in 2D, its length in 1D."""
        return float(self._cell_volumes.sum())

    @property
    def pieces(self) -> int:
        """The number of connected pieces."""
        return 1 if self._recipe else int(self._topology.pieces.max()) + 1

    @property
    def handles(self) -> int:
        """The number of independent loops that cannot be shrunk; a periodic axis is one."""
        return self._topology.cocycles.shape[1]

    @cached_property
    def quality(self) -> Array:
        """Each cell's volume over that of the regular simplex with its rms edge, in (0, 1]."""
        vertices = self._geometry.vertices()
        edge = np.sqrt((self._edge_lengths() ** 2).mean(axis=1))
        regular = np.sqrt((self.dim + 1) / 2**self.dim) * edge**self.dim
        return frozen(np.abs(determinant(vertices[:, 1:] - vertices[:, :1])) / regular)

    def contains(self, points: Any) -> Array:
        """Whether each of the points, (n, d), is in the domain. A point on the wall is."""
        return self._search(self._as_points(points))[0] >= 0

    def refined(self) -> "Mesh":
        """The mesh with every edge halved. Curvature and boundary names are kept."""
        require_cells(len(self.cells) * 2**self.dim)
        if self._recipe:
            return self._recipe.remake(2)
        return self._refined_at(np.ones(len(self.cells), bool))

    def _refined_at(self, marked: Array, longest_only: bool = False) -> "Mesh":
        """Halve the edges of the marked cells, and as few others as keep the cells shapely."""
        edges, of_cell = self._topology.entities(1)
        lengths = np.empty(len(edges))
        lengths[of_cell] = self._edge_lengths()
        # Ties go by number, not by round-off, which would differ with the units.
        rank = np.argsort(np.argsort((lengths / lengths.max()).round(12), kind="stable"))
        longest = of_cell[np.arange(len(of_cell)), rank[of_cell].argmax(axis=1)]
        split = np.zeros(len(edges), bool)
        split[(longest if longest_only else of_cell)[marked]] = True
        while not split[needed := longest[split[of_cell].any(axis=1)]].all():
            split[needed] = True
        return self._split(np.flatnonzero(split), np.full(split.sum(), 0.5), rank[split])

    def _split(self, edges: Array, fractions: Array, priority: Array) -> "Mesh":
        """Put a new vertex on each of these edges, numbered in their order after the old ones."""
        old = self._geometry
        cuts = self._topology.edges[edges], fractions, priority, len(self.points)
        cells, corners, parents = bisect(self.cells, old.corners, *cuts)
        boundaries = {
            name: bisect(facets, np.empty((*facets.shape, 0)), *cuts)[0]
            for name, facets in self.boundaries.items()
        }
        geometry = Geometry(corners, old.patches[parents], old.chart)
        return Mesh._of(cells, geometry, boundaries, self._periods)

    def _edge_lengths(self) -> Array:
        """(cells, edges of a cell), from end to end."""
        vertices = self._geometry.vertices()
        edges = local_entities(self.dim, 1)
        return np.transpose(
            [np.linalg.norm(vertices[:, a] - vertices[:, b], axis=1) for a, b in edges]
        )

    @cached_property
    def _cell_volumes(self) -> Array:
        curved_degree = 14 if len(self.cells) < 5000 else 6
        xi, weights = quadrature(self.dim, curved_degree if self._geometry.chart else 1)
        parts = chunks(len(self.cells), 9 * len(xi))
        return np.concatenate(
            [np.abs(determinant(self._geometry.jacobian(part, xi))) @ weights for part in parts]
        )

    @property
    def _grid(self) -> tuple[Array, ...]:
        return self._recipe.grid if self._recipe else ()

    @property
    def _is_free(self) -> bool:
        return self._recipe is not None and self._recipe.free

    @property
    def _diameter(self) -> float:
        return float(np.linalg.norm(self._bounds[1] - self._bounds[0]))

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._geometry)

    def _as_points(self, points: Any) -> Array:
        points = finite_array("the points", points)
        if points.ndim < 2 and (self.dim == 1 or points.size == self.dim):
            points = points.reshape(-1, self.dim)
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise InputError(f"points must have shape (n, {self.dim}), not {points.shape}")
        return points

    def _search(self, points: Array) -> tuple[Array, Array]:
        """Cells (-1 outside) and reference coordinates. Periodic axes wrap round."""
        points = points.copy()
        for axis in np.flatnonzero(self._periods):
            lower = self._bounds[0, axis]
            points[:, axis] = lower + (points[:, axis] - lower) % self._periods[axis]
        return self._locator(points)

    def _locate(self, points: Array, nearest: bool = False) -> tuple[Array, Array]:
        """With `nearest`, a point just beyond a curved wall is given to the cell beside it."""
        cells, xi = self._search(points)
        if nearest and (lost := cells < 0).any():
            cells[lost], xi[lost] = self._locator.nearest(points[lost])
        if (cells < 0).any():
            raise InputError(
                f"the point {show_point(points[cells.argmin()])} is outside the domain"
            )
        return cells, xi

    def _centre(self, cell: int) -> str:
        return show_point(self._geometry.centre(cell))

    def __repr__(self) -> str:
        kind = ("intervals", "triangles", "tetrahedra")[self.dim - 1]
        curved = "curved " if self._geometry.chart else ""
        return f"Mesh({len(self.cells):,} {curved}{kind}, boundaries: {list(self.boundaries)})"
