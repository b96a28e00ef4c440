"""Cells that are squeezed towards a ridge, so that polynomials hold the square root there.

Across the rim of a window, the solution is a smooth function of w = √ζ, where the complex number ζ
is the way from the rim. So the cells at the rim are made straight in w: the distance from it goes
with the square of their coordinates, and the edges that face it are bent into parabolas.
"""

import numpy as np

from ..linalg.arrays import Array
from .curving import SENSITIVITY
from .geometry import (
    ALL,
    Bulge,
    Geometry,
    determinant,
    quadrature,
    reference_corners,
    reference_entities,
    whole_patches,
)
from .measures import edge_lengths
from .mesh import Mesh
from .squeeze import Squeeze
from .strata import lasting_facets
from .topology import find_rows, local_entities

SAY = 10.0  # in the bending of an edge, of a cell along the ridge against one that only touches it
KEPT = 0.15  # of the Jacobian, at any point: bending that would leave less is eased
EASED = 0.7  # of the bending is left at each try
INSET = 0.05  # towards the centre, of the points at which that is checked: on a ridge all is flat
DEGREES = (10, 12, 14)  # for a table that is not exact; no base has a higher one than the first
CHECK_DEGREE = 5  # of the rule at whose points a table is compared with its chart


def squeezed(mesh: Mesh, ridges: Array, fixed: Array, fit: float) -> Mesh:
    """The same tetrahedra, squeezed towards these edges, (n, 2), at a `misfit` of about `fit`.

    No other edge may join two of their vertices. Walls, seams, the borders of regions and the mask
    of `fixed` facets stay where they are.
    """
    topology = mesh.topology
    marked = np.isin(mesh.cells, ridges)
    shifts = _parabolas(mesh, ridges, marked)
    staying = topology.facets[fixed | lasting_facets(mesh)]
    shifts[find_rows(topology.edges, staying[:, local_entities(2, 1)].reshape(-1, 2))] = 0
    shifts = _eased(mesh, marked, shifts)
    cells = np.arange(len(mesh.cells))
    for degree in _degrees(mesh.geometry):
        chart = Squeeze(mesh.geometry, marked, shifts, degree)
        misfit = _table_misfit(chart)
        if misfit <= fit:
            break
    result = mesh.derived(mesh.cells, whole_patches(chart, cells, 3), mesh.boundaries, cells)
    result.misfit += misfit
    return result


def _parabolas(mesh: Mesh, ridges: Array, marked: Array) -> Array:
    """(edges, 3): how far the middle of each edge that faces a ridge must move, to be the square
    of the mean of its ends' roots.
    """
    cells = np.flatnonzero(marked.any(axis=1))
    marked = marked[cells]
    ways = _ways_across(mesh, ridges, cells, marked)
    local = np.array(local_entities(3, 1))
    rows, edge = np.nonzero(~marked[:, local].any(axis=2))
    ends = ways[rows[:, None], local[edge]]
    distances = np.linalg.norm(ends, axis=2, keepdims=True)
    bisectors = (ends / distances).sum(axis=1)
    bisectors /= np.linalg.norm(bisectors, axis=1, keepdims=True)
    wanted = np.sqrt(distances.prod(axis=1)) * bisectors / 2 - ends.sum(axis=1) / 4
    numbers = mesh.topology.entities(1)[1][cells[rows], edge]
    says = np.where(marked[rows].sum(axis=1) > 1, SAY, 1.0)
    shares = says / np.bincount(numbers, says)[numbers]
    shifts = np.zeros((len(mesh.topology.edges), 3))
    np.add.at(shifts, numbers, shares[:, None] * wanted)
    return shifts


def _ways_across(mesh: Mesh, ridges: Array, cells: Array, marked: Array) -> Array:
    """(cells, corners, 3): the way to each corner as it sets out from the middle of the marked
    ones, without its part along the ridge. At a vertex, that part is the mean for its ridges.
    """
    corners = reference_corners(3)
    starts = (marked / marked.sum(axis=1, keepdims=True)) @ corners
    jacobians = mesh.geometry.jacobian(cells, starts[:, None])[:, 0]
    ways = (corners - starts[:, None]) @ jacobians.swapaxes(1, 2)
    first = marked.argmax(axis=1)
    along = _mean_projectors(mesh, ridges)[mesh.cells[cells, first]]
    has_ridge = marked.sum(axis=1) > 1
    along[has_ridge] = _projectors(ways[has_ridge, first[has_ridge]])
    return ways - ways @ along


def _mean_projectors(mesh: Mesh, ridges: Array) -> Array:
    """(points, 3, 3): onto the ridges at each vertex."""
    cells, local = (x[find_rows(mesh.topology.edges, ridges)] for x in mesh.topology.owners(1))
    ends = mesh.geometry.position(cells, reference_entities(3, 1)[local])
    sums = np.zeros((len(mesh.points), 3, 3))
    np.add.at(sums, ridges, _projectors(ends[:, 1] - ends[:, 0])[:, None])
    return sums / np.bincount(ridges.ravel(), minlength=len(sums)).clip(min=1)[:, None, None]


def _projectors(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None] / (vectors**2).sum(axis=1)[:, None, None]


def _eased(mesh: Mesh, marked: Array, shifts: Array) -> Array:
    """(cells, edges, 3): the shifts of the edges, made smaller where they would crush a cell."""
    of_cell = mesh.topology.entities(1)[1]
    bent = np.flatnonzero(shifts[of_cell].any(axis=(1, 2)))
    nodes = np.vstack([reference_corners(3), reference_entities(3, 1).mean(axis=1)])
    xi = np.vstack([INSET / 4 + (1 - INSET) * nodes, quadrature(3, CHECK_DEGREE)[0]])

    only_drawn = Squeeze(mesh.geometry, marked, np.zeros((*of_cell.shape, 3)))
    unbent = whole_patches(only_drawn, bent, 3).jacobian(ALL, xi)
    nothing = Geometry(np.zeros((*marked.shape, 3)), mesh.geometry.patches)
    shifts = shifts.copy()
    while True:
        bending = whole_patches(Bulge(nothing, shifts[of_cell]), bent, 3).jacobian(ALL, xi)
        kept = determinant(unbent + bending) / determinant(unbent)
        crushed = bent[kept.min(axis=1) < KEPT]
        if not len(crushed):
            return shifts[of_cell]
        shifts[np.unique(of_cell[crushed])] *= EASED


def _degrees(base: Geometry) -> tuple[int, ...]:
    """For the table of the chart, which has twice the degree of its base."""
    exact = 2 * (1 if base.chart is None else base.chart.degree)
    return (exact,) if exact <= DEGREES[0] else DEGREES


def _table_misfit(chart: Squeeze) -> float:
    """The relative error in answers from tabulating the chart, as in `Curving.misfit`."""
    cells = np.flatnonzero(chart.marked.any(axis=1))
    geometry = whole_patches(chart, cells, 3)
    xi = quadrature(3, CHECK_DEGREE)[0]
    direct = geometry.position(ALL, np.tile(xi, (len(cells), 1, 1)))
    misses = np.linalg.norm(geometry.position(ALL, xi) - direct, axis=2).mean(axis=1)
    widths = edge_lengths(geometry).max(axis=1)
    return SENSITIVITY * float(misses @ widths / (widths @ widths))
