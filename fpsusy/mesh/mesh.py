"""The domain of a diffusion."""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from copy import copy
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, show_point
from ..expressions.condition import Given
from ..linalg.arrays import Array, finite_array, frozen
from ..memory import require_memory
from ..values.value import Value, forget
from . import measures, raw, refine
from .cleanup import clean
from .data import MeshData, checked_regions, checked_tables
from .faults import checked_geometry, refuse_bad_cells, warn_of_cracks
from .geometry import Geometry
from .locate import Locator, SqueezedLocator, locator_for
from .periodic import SAME_PLACE, joined, periodic_axes
from .recipe import Recipe
from .topology import Topology

if TYPE_CHECKING:
    import meshio
    import skfem

# At the peak of building the topology; a caller who knows what the mesh is for may raise it.
bytes_per_cell = ContextVar("bytes_per_cell", default=1500.0)


def require_cells(count: float) -> None:
    require_memory(count * bytes_per_cell.get(), f"a mesh of {count:.3g} cells", "use fewer cells")


def _read_only(arrays: Mapping[str, Array]) -> Mapping[str, Array]:
    return MappingProxyType({name: frozen(array) for name, array in arrays.items()})


class Mesh(Value, tag="mesh"):
    """A mesh is a domain cut into intervals, triangles or tetrahedra, straight or curved.

    Most meshes come from a shape, `read_mesh` or `from_meshio`.

    Args:
        points: (n, d).
        cells: (m, d + 1) point numbers.
        boundaries: for each name, its facets, (f, d) point numbers.
        midpoints: (m, edges, d), which curve the cells to second order. The edges come as 01, 02,
            03, 12, 13, 23.
        regions: for each name, its cell numbers.
        data: for each name, `("point", values)` or `("cell", values)`.
        periodic: the axes that wrap round, as for `box`. The two sides must have matching points.
        unit: the unit of length, if a file states one.

    >>> import fpsusy as fp
    >>> fp.Mesh([[0, 0], [2, 0], [0, 1]], [[0, 1, 2]], {"base": [[0, 1]]}).volume
    1.0
    """

    PUBLIC = """
        boundaries bounds cells contains data dim from_meshio from_skfem handles named periodic
        pieces points quality refined regions to_skfem volume where
    """

    points: Array
    cells: Array
    geometry: Geometry
    periods: Array  # for each axis; zero where it is not periodic
    unbounded: Array  # (2, d): the lower and upper sides on which the domain goes on for ever
    named_facets: dict[str, Array]
    named_cells: dict[str, Array]
    tables: dict[str, tuple[str, Array]]
    source: "Mesh | None" = None  # the mesh that the tables were given on, unless it is this one
    recipe: Recipe | None = None
    unit: str | None = None
    misfit = 0.0  # the relative error in answers that inexact walls can cause

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        boundaries: Mapping[str, ArrayLike] | None = None,
        *,
        midpoints: ArrayLike | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
        data: Mapping[str, tuple[str, ArrayLike]] | None = None,
        periodic: object = (),
        unit: str | None = None,
    ) -> None:
        points = finite_array("the mesh's points", points)
        cells = np.asarray(cells)
        geometry = checked_geometry(points, cells, midpoints)
        self._build(cells, geometry, boundaries or {}, np.zeros(geometry.dim))
        refuse_bad_cells(self.geometry, self.topology)
        warn_of_cracks(self.geometry, self.topology)
        tables = checked_tables(data or {}, len(points), len(cells))
        wraps = periodic_axes(periodic, self.dim)
        if any(wraps):
            if tables:  # their values need not be periodic
                self.source = copy(self)
            self._build(*joined(self.geometry, self.topology, self.named_facets, wraps))
        self.named_cells = checked_regions(regions or {}, len(cells))
        self.tables = tables
        self.unit = unit

    @classmethod
    def unchecked(
        cls, cells: Array, geometry: Geometry, boundaries: Mapping[str, Array], periods: Array
    ) -> "Mesh":
        """A mesh that we made ourselves, and so need not check."""
        mesh = cls.__new__(cls)
        mesh._build(cells, geometry, boundaries, periods)
        return mesh

    def derived(
        self, cells: Array, geometry: Geometry, boundaries: Mapping[str, Array], parents: Array
    ) -> "Mesh":
        """A mesh whose cells lie in these `parents`, and inherit their regions and data."""
        mesh = Mesh.unchecked(cells, geometry, boundaries, self.periods)
        for name, members in self.named_cells.items():
            inside = np.zeros(len(self.cells), bool)
            inside[members] = True
            mesh.named_cells[name] = np.flatnonzero(inside[parents])
        if self.tables:
            mesh.tables = self.tables
            mesh.source = self.source or self
        mesh.unbounded = self.unbounded
        mesh.unit = self.unit
        mesh.misfit = self.misfit
        return mesh

    def _build(
        self, cells: Array, geometry: Geometry, boundaries: Mapping[str, ArrayLike], periods: Array
    ) -> None:
        forget(self)
        # With each cell's vertices in rising order, elements conform without permutations.
        if (np.diff(cells.astype(np.int64)) < 0).any():
            order = np.argsort(cells, axis=1)
            cells = np.take_along_axis(cells, order, 1)
            corners = geometry.corners[np.arange(len(cells))[:, None], order]
            geometry = Geometry(corners, geometry.patches, geometry.chart)
        self.cells = frozen(cells.astype(np.int32))
        self.geometry = geometry
        self.periods = periods
        points = np.empty((self.topology.vertex_count, self.dim))
        vertices = geometry.vertices()
        points[self.cells] = vertices
        self.vertex_bounds = np.array([points.min(axis=0), points.max(axis=0)])
        for axis in np.flatnonzero(periods):
            lower = vertices[..., axis].min()
            self.vertex_bounds[:, axis] = lower, vertices[..., axis].max()
            points[points[:, axis] - lower > (1 - SAME_PLACE) * periods[axis], axis] = lower
        self.points = frozen(points)
        self.named_facets = {
            name: np.sort(np.asarray(facets, np.int32).reshape(-1, self.dim), axis=1)
            for name, facets in boundaries.items()
        }
        self.named_cells = {}
        self.tables = {}
        self.unbounded = np.zeros((2, self.dim), bool)

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.cells)

    @property
    def boundaries(self) -> Mapping[str, Array]:
        """The facets of each named boundary, as (f, d) point numbers."""
        return _read_only(self.named_facets)

    @property
    def regions(self) -> Mapping[str, Array]:
        """The cell numbers of each named part of the domain."""
        return _read_only(self.named_cells)

    @cached_property
    def data(self) -> Mapping[str, MeshData]:
        """The arrays that came with the mesh, on its points or cells. Each can be a coefficient."""
        return MappingProxyType({
            name: MeshData(self.source or self, values, place == "point")
            for name, (place, values) in self.tables.items()
        })  # fmt: skip

    @classmethod
    def from_meshio(cls, mesh: "meshio.Mesh", *, scale: float = 1) -> "Mesh":
        """The volume cells of a `meshio.Mesh`, split into simplices, with its boundary names.

        Args:
            mesh: in 1 to 3 dimensions, with cells of first or second order.
            scale: multiplies the coordinates.

        >>> import fpsusy as fp, meshio
        >>> square = meshio.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [("quad", [[0, 1, 2, 3]])])
        >>> fp.Mesh.from_meshio(square, scale=2).volume
        4.0
        """
        return cls.from_raw(raw.from_meshio(mesh), scale)

    @classmethod
    def from_skfem(cls, mesh: "skfem.Mesh", *, scale: float = 1) -> "Mesh":
        """A scikit-fem `mesh`, with its curvature and its boundary names.

        `scale` multiplies the coordinates.

        >>> import fpsusy as fp, skfem
        >>> fp.Mesh.from_skfem(skfem.MeshTri(), scale=2).volume
        4.0
        """
        return cls.from_raw(raw.from_skfem(mesh), scale)

    @classmethod
    def from_raw(cls, given: raw.Raw, scale: float) -> "Mesh":
        return cls(**clean(given, scale))

    @property
    def dim(self) -> int:
        """The dimension d of the domain."""
        return self.cells.shape[1] - 1

    @property
    def periodic(self) -> tuple[str, ...]:
        """The names of the periodic axes."""
        return tuple("xyz"[axis] for axis in np.flatnonzero(self.periods))

    @cached_property
    def bounds(self) -> Array:
        """The lower and upper corner of a box round the domain, (2, d)."""
        if self.geometry.chart is None:
            return frozen(np.where(self.unbounded, [[-np.inf], [np.inf]], self.vertex_bounds))
        return frozen(measures.curved_bounds(self.geometry, self.topology))

    @cached_property
    def volume(self) -> float:
        """The volume of the domain: its area in 2D, its length in 1D."""
        return np.inf if self.unbounded.any() else float(self.cell_volumes.sum())

    @property
    def pieces(self) -> int:
        """The number of connected pieces."""
        return 1 if self.recipe else int(self.topology.pieces.max()) + 1

    @property
    def handles(self) -> int:
        """The number of independent loops that cannot be shrunk; a periodic axis is one."""
        return self.topology.cocycles.shape[1]

    @cached_property
    def quality(self) -> Array:
        """Each cell's volume over that of the regular simplex with its rms edge, in (0, 1]."""
        return frozen(measures.quality(self.geometry))

    def contains(self, points: ArrayLike) -> Array:
        """Whether each of the points, (n, d), is in the domain. A point on the wall is.

        >>> import fpsusy as fp
        >>> fp.disc().contains([[0.6, 0.8], [0.7, 0.8]]).tolist()
        [True, False]
        """
        limits = np.where(self.unbounded, self.vertex_bounds, [[-np.inf], [np.inf]])
        return self.search(self.as_points(points).clip(*limits))[0] >= 0

    def refined(self) -> "Mesh":
        """The mesh with every edge halved. Curvature, boundaries, regions and data are kept.

        >>> import fpsusy as fp
        >>> len(fp.box([0, 0], [1, 1], cells=1).refined().cells)
        8
        """
        require_cells(len(self.cells) * 2**self.dim)
        if self.recipe:
            return self.recipe.remake(2)
        return refine.everywhere(self)

    def where(
        self, condition: Given, name: str = "cut", *, parameters: Mapping[str, float] | None = None
    ) -> "Mesh":
        """The part of the domain in which a condition holds. Periodic axes stay periodic.

        Args:
            condition: comparisons of x, y, z, as an expression or a Python function of arrays.
            name: the name of the new wall, which the cells follow to about nine digits.
            parameters: the values of other names in the condition.

        >>> import fpsusy as fp
        >>> plate = fp.box([-2, -2], [2, 2]).where("x^2 + y^2 > 1", name="hole")
        >>> round(16 - plate.volume, 7)
        3.1415927
        """
        from .carve import carved  # which is built on this class

        return carved(self, condition, name, parameters or {})

    def named(self, parameters: Mapping[str, float] | None = None, /, **patches: Given) -> "Mesh":
        """The same domain, with the part of its wall in which each condition holds as a boundary.

        A patch is taken out of the boundaries that it lay in, and the cells follow its rim.

        Args:
            parameters: the values of other names in the conditions.
            patches: for each new name, a condition as for `where`.

        >>> import fpsusy as fp
        >>> list(fp.disc().named(door="x > 0.9").boundaries)
        ['wall', 'door']
        """
        from .carve import with_patch  # which is built on this class

        mesh = self
        for name, condition in patches.items():
            mesh = with_patch(mesh, name, condition, parameters or {})
        return mesh

    def to_skfem(self) -> "skfem.Mesh":
        """The scikit-fem mesh with these points and cells, boundaries and regions.

        Curved cells are given to second order, which is the most that scikit-fem holds.

        >>> import fpsusy as fp
        >>> fp.box([0, 0], [1, 1], cells=2).to_skfem().t.shape
        (3, 8)
        """
        from .export import to_skfem  # scikit-fem is slow to import

        return to_skfem(self)

    def refined_at(self, marked: Array, longest_only: bool = False) -> "Mesh":
        """Halve the edges of the marked cells, and as few others as keep the cells shapely."""
        return self.halved(refine.edges_to_halve(self, marked, longest_only))[0]

    def halved(self, edges: Array) -> tuple["Mesh", Array]:
        """The mesh with these edges halved, the longest first, and the parent of each cell."""
        priority = refine.edge_ranks(self)[edges]
        return refine.split_edges(self, edges, np.full(len(edges), 0.5), priority)

    def regridded(self, lines: Sequence[Array], free: bool = False) -> "Mesh":
        """This box with other grid lines. Its periodic axes and unbounded sides are kept."""
        assert self.recipe is not None
        return self.recipe.regridded(lines, free)

    def edge_lengths(self) -> Array:
        """(cells, edges of a cell), from end to end."""
        return measures.edge_lengths(self.geometry)

    @cached_property
    def cell_volumes(self) -> Array:
        return measures.cell_volumes(self.geometry)

    @property
    def grid_lines(self) -> tuple[Array, ...]:
        return self.recipe.grid if self.recipe else ()

    @property
    def is_free(self) -> bool:
        return self.recipe is not None and self.recipe.free

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.vertex_bounds[1] - self.vertex_bounds[0]))

    @cached_property
    def _locator(self) -> Locator | SqueezedLocator:
        return locator_for(self.geometry)

    def as_points(self, given: object) -> Array:
        points = finite_array("the points", given)
        if points.ndim < 2 and (self.dim == 1 or points.size == self.dim):
            points = points.reshape(-1, self.dim)
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise InputError(f"points must have shape (n, {self.dim}), not {points.shape}")
        return points

    def search(self, points: Array) -> tuple[Array, Array]:
        """Cells (-1 outside) and reference coordinates. Periodic axes wrap round."""
        points = points.copy()
        for axis in np.flatnonzero(self.periods):
            lower = self.vertex_bounds[0, axis]
            points[:, axis] = lower + (points[:, axis] - lower) % self.periods[axis]
        return self._locator(points)

    def locate(self, points: Array, nearest: bool = False) -> tuple[Array, Array]:
        """With `nearest`, a point just beyond a curved wall is given to the cell beside it."""
        cells, xi = self.search(points)
        lost = cells < 0
        if nearest and lost.any():
            cells[lost], xi[lost] = self._locator.nearest(points[lost])
        if (cells < 0).any():
            raise InputError(
                f"the point {show_point(points[cells.argmin()])} is outside the domain"
            )
        return cells, xi

    def show_cell(self, cell: int) -> str:
        return show_point(self.geometry.centre(cell))

    def __repr__(self) -> str:
        kind = ("intervals", "triangles", "tetrahedra")[self.dim - 1]
        curved = "curved " if self.geometry.chart else ""
        return f"Mesh({len(self.cells):,} {curved}{kind}, boundaries: {list(self.boundaries)})"
