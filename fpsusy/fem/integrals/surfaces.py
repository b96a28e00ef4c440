"""Points for the flux of a vector through the zeros of a level function, or through a wall."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.geometry import determinant, inverse, reference_entities, times
from ...mesh.mesh import Mesh
from ...mesh.topology import find_rows
from ..rule import CellFunction
from .cut import Scheme, barycentric_of, cut_pieces, rules
from .levels import finite_levels, survey
from .pieces import Pieces, simplex_rule
from .points import Group, Points, along_directions, directed
from .refine import Estimate, Sample, compare, refine, relative

FIRST_DEGREE = 8  # the field's order is not known here; the degree rises where it must
FACET_DEGREE = 4  # a level that is zero at the points of this rule is zero on the facet
INSET = 1e-3  # of the way from a facet to the centre of its cell, where the side is told


class Region(Protocol):
    """A region is where a condition holds, such as an `expressions.condition.Condition`."""

    def levels(self, points: Array) -> Array:
        """(..., comparisons): positive where each holds."""

    def holds(self, points: Array, truths: Array) -> Array:
        """At points (n, d), if the comparisons come out as in `truths`, (n, comparisons)."""


def surface_points(
    mesh: Mesh,
    level: Callable[[Array], Array],
    where: Region | None,
    integrand: CellFunction,
    tol: float,
) -> Points:
    """Points on the zeros of `level`, with normals towards its positive side.

    `level` maps points (..., d) to values (...). Only the part in `where` counts. The flux of
    the vector `integrand` is within `tol` of the integral of its modulus. Where the surface runs
    along faces of cells, the points are in the cells on its positive side, if there are any.

    >>> import fpsusy as fp
    >>> mesh = fp.box([-2, -2], [2, 2], cells=3)
    >>> position = mesh.geometry.position
    >>> circle = surface_points(mesh, lambda x: (x**2).sum(axis=-1) - 1, None, position, 1e-9)
    >>> print(f"{circle.integrate(position) / 2:.8f}")
    3.14159265
    """

    def levels(x: Array) -> Array:
        first = level(x)[..., None]
        return first if where is None else np.concatenate([first, where.levels(x)], axis=-1)

    cells = Pieces.whole(mesh.geometry)
    parts = [refine(cells, partial(_assess_zeros, levels, where, integrand), FIRST_DEGREE, tol)]
    ends = _ends_of_negative_side(mesh, levels)
    if len(ends):
        parts.append(refine(ends, partial(_assess_facets, where, integrand), FIRST_DEGREE, tol))
    groups = tuple(group for part in parts for group in part.groups)
    if not groups:
        raise InputError(
            "the surface misses the domain"
            + ("" if where is None else ", or the part of it in which the condition holds")
            + "; its two sides must change order somewhere within it"
        )
    modulus = sum(part.modulus for part in parts)
    error = sum(part.error * part.modulus for part in parts if part.modulus)
    return Points(groups, relative(error, modulus), modulus)


def wall_points(
    mesh: Mesh, facets: Array, where: Region | None, integrand: CellFunction, tol: float
) -> Points:
    """Points on a part of the wall, with outward normals.

    `facets` is (f, d) vertex numbers, as in `mesh.boundaries`. The rest is as in `surface_points`.

    >>> import fpsusy as fp
    >>> mesh = fp.box([0, 0], [2, 3], cells=2)
    >>> wall = wall_points(mesh, mesh.boundaries["xmax"], None, mesh.geometry.position, 1e-9)
    >>> print(f"{wall.integrate(mesh.geometry.position):.8f}")
    6.00000000
    """
    pieces = _wall_pieces(mesh, facets)
    points = refine(pieces, partial(_assess_facets, where, integrand), FIRST_DEGREE, tol)
    if not points.groups:
        raise InputError("the condition holds nowhere on this boundary")
    return points


def wall_rule(mesh: Mesh, facets: Array, degree: int, width: float = np.inf) -> Group:
    """A plain rule of this degree on a part of the wall, in pieces no wider than `width`."""
    pieces = _wall_pieces(mesh, facets)
    narrow = []
    while len(pieces):
        wide = np.ptp(pieces.position(np.eye(mesh.dim)), axis=1).max(axis=1) > width
        narrow.append(pieces[~wide])
        pieces = pieces[wide].split()
    pieces = Pieces.joined(narrow)
    points, weights = simplex_rule(pieces.dim, degree)
    return _group(pieces, pieces.xi(points), weights[:, None] * _outward_areas(pieces)[:, None])


def _wall_pieces(mesh: Mesh, facets: Array) -> Pieces:
    topology = mesh.topology
    numbers = np.unique(find_rows(topology.facets, np.sort(facets, axis=1)))
    if not len(numbers) or numbers[0] < 0 or (topology.cells_per_facet[numbers] > 1).any():
        raise InputError(
            "this boundary is not all on the wall, so it has no outward side; give the surface "
            'by a formula instead, such as "x = 0"'
        )
    cells, local = topology.owners(mesh.dim - 1)
    return _facets(mesh, cells[numbers], local[numbers])


def _facets(mesh: Mesh, cells: Array, local: Array) -> Pieces:
    """Facet number `local` of each cell: the one that faces the corner of that number."""
    corners = reference_entities(mesh.dim, mesh.dim - 1)[local]
    return Pieces(mesh.geometry, cells, corners)


def _ends_of_negative_side(mesh: Mesh, levels: Callable[[Array], Array]) -> Pieces:
    """The facets on the surface that have no positive side: on a wall, or on a periodic seam."""
    cells = Pieces.whole(mesh.geometry)
    noise = survey(cells, lambda x: levels(x)[..., :1]).noise
    points = simplex_rule(mesh.dim - 1, FACET_DEGREE)[0]
    centre = np.full(mesh.dim, 1 / (mesh.dim + 1))
    on_surface = np.empty((len(cells), mesh.dim + 1), bool)
    negative = np.empty_like(on_surface)
    for local, corners in enumerate(reference_entities(mesh.dim, mesh.dim - 1)):
        inside = corners.mean(axis=0) + INSET * (centre - corners.mean(axis=0))
        x = mesh.geometry.position(cells.cells, np.vstack([points @ corners, inside]))
        values = finite_levels(levels, x)[..., 0]
        on_surface[:, local] = (np.abs(values[:, :-1]) <= noise).all(axis=1)
        negative[:, local] = values[:, -1] < -noise[:, 0]
    numbers = mesh.topology.entities(mesh.dim - 1)[1]
    sides = np.bincount(numbers[on_surface], minlength=numbers.max() + 1)
    return _facets(mesh, *np.nonzero(on_surface & negative & (sides[numbers] == 1)))


def _group(pieces: Pieces, xi: Array, areas: Array) -> Group:
    """From vector areas in the reference cell, by Nanson's formula."""
    jacobian = pieces.geometry.jacobian(pieces.cells, xi)
    areas = times(inverse(jacobian).swapaxes(2, 3), areas)
    areas *= np.abs(determinant(jacobian))[..., None]
    return directed(pieces.cells, xi, pieces.geometry.position(pieces.cells, xi), areas)


def _samples(
    rows: Array, group: Group, where: Region | None, integrand: CellFunction
) -> Iterator[Sample]:
    """The integrand on the sets of points in `where`, whose edge passes through none of them."""
    if where is not None and len(rows):
        middles = group.x[:, group.x.shape[1] // 2]
        inside = where.holds(middles, where.levels(middles) > 0)
        rows = rows[inside]
        group = group[inside]
    if len(rows):
        yield rows, group, *along_directions(group, integrand)


def _most_flux(pieces: Pieces, hidden: Array, integrand: CellFunction) -> Array:
    """Roughly the largest flux through each piece with `hidden` zeros, and 0 for the others."""
    flux = np.zeros(len(pieces))
    if hidden.any():
        chosen = pieces[hidden]
        points = simplex_rule(chosen.dim, FACET_DEGREE)[0]
        x = chosen.position(points)
        group = Group(chosen.cells, chosen.xi(points), x, np.ones(x.shape[:2]))
        largest = np.linalg.norm(group.evaluate(integrand), axis=2).max(axis=1)
        width = np.linalg.norm(np.ptp(x, axis=1), axis=1)
        flux[hidden] = np.maximum(largest * width ** (x.shape[2] - 1), np.finfo(float).tiny)
    return flux


def _assess_zeros(
    levels: Callable[[Array], Array],
    where: Region | None,
    integrand: CellFunction,
    pieces: Pieces,
    degree: int,
) -> Estimate:
    found = survey(pieces, levels, surface=True)

    def sample(degree: int) -> Iterator[Sample]:
        for cut in cut_pieces(pieces, levels, found, Scheme(degree)):
            rows, t, areas = cut.surface_rule()
            owners = cut.pieces[rows]
            edges = np.diff(owners.corners, axis=1)  # row j is dxi / dt_j
            areas = np.abs(determinant(edges))[:, None, None] * (inverse(edges) @ areas[..., None])
            xi = barycentric_of(t[:, None]) @ owners.corners
            if len(rows):
                group = _group(owners, xi, areas.swapaxes(1, 2))
                yield from _samples(cut.rows[rows], group, where, integrand)

    estimate = compare(len(pieces), sample, degree)
    estimate.hidden = _most_flux(pieces, found.hidden, integrand)
    return estimate


def _outward_areas(pieces: Pieces) -> Array:
    """(n, d): outward normals in the reference cell, each as long as its piece is stretched."""
    sides = pieces.sides
    dim = sides.shape[2]
    if dim == 1:
        normals = np.ones((len(pieces), 1))
    elif dim == 2:
        normals = sides[:, 0, ::-1] * (1, -1)
    else:
        normals = np.cross(sides[:, 0], sides[:, 1])
    from_centre = pieces.corners[:, 0] - 1 / (dim + 1)
    return normals * np.sign((normals * from_centre).sum(axis=1, keepdims=True))


def _assess_facets(
    where: Region | None, integrand: CellFunction, pieces: Pieces, degree: int
) -> Estimate:
    levels = None if where is None or pieces.dim == 0 else where.levels
    found = survey(pieces, levels)
    normals = _outward_areas(pieces)

    def sample(degree: int) -> Iterator[Sample]:
        for rows, xi, weights in rules(pieces, levels, found, Scheme(degree)):
            group = _group(pieces[rows], xi, weights[..., None] * normals[rows, None])
            yield from _samples(rows, group, where, integrand)

    estimate = compare(len(pieces), sample, degree)
    estimate.hidden = _most_flux(pieces, found.hidden, integrand)
    return estimate
