"""Finer meshes, from marks or from each cell's share of the error."""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array
from ..mesh.mesh import Mesh

MOST_PARTS = 4  # into which one step cuts a slab
BULK = 0.5, 0.9  # the least and the most of the error in the cells that are halved
WIDESPREAD = 0.2  # of the cells: if more must be halved, a shape is made anew, and stays regular


def regridded(mesh: Mesh, lines: Sequence[Array]) -> Mesh:
    return mesh.regridded(lines, mesh.is_free)


def slabs_of(mesh: Mesh, places: Array) -> list[Array]:
    """For each axis of a grid, the interval in which each place lies."""
    return [
        np.searchsorted(line[1:-1], x) for line, x in zip(mesh.grid_lines, places.T, strict=True)
    ]


def centres_of(mesh: Mesh) -> Array:
    middle = np.full((1, mesh.dim), 1 / (mesh.dim + 1))
    return mesh.geometry.position(slice(None), middle)[:, 0]


def halved(mesh: Mesh, halve: Array, places: Array | None = None) -> Mesh:
    """Halve the cells with a marked edge; in a grid, their slabs along the marked axes. The rows
    of `halve` belong to the mesh's own cells, or to those at these places.
    """
    if not mesh.grid_lines:
        return mesh.refined_at(_by_cell(mesh, halve.max(axis=1), places) > 0)
    lines = []
    slabs = slabs_of(mesh, centres_of(mesh) if places is None else places)
    for axis, line in enumerate(mesh.grid_lines):
        marked = np.bincount(slabs[axis], halve[:, axis], len(line) - 1) > 0
        lines.append(np.union1d(line, (line[1:] + line[:-1])[marked] / 2))
    return regridded(mesh, lines)


def in_parts(mesh: Mesh, parts: Array) -> Mesh:
    """A grid whose slabs are cut in as many parts as any of their cells needs, (cells, axes)."""
    lines = []
    for axis, slabs in enumerate(slabs_of(mesh, centres_of(mesh))):
        counts = np.ones(slabs.max() + 1)
        np.maximum.at(counts, slabs, parts[:, axis])
        counts = counts * np.ceil(counts.sum()) / counts.sum() if mesh.is_free else counts.round()
        lines.append(_subdivided(mesh.grid_lines[axis], counts))
    return regridded(mesh, lines)


def _by_cell(mesh: Mesh, values: Array, places: Array | None) -> Array:
    if places is None:
        return values
    return np.bincount(mesh.locate(places, nearest=True)[0], values, len(mesh.cells))


def adapted(mesh: Mesh, errors: Array, places: Array | None, reduction: float, rate: float) -> Mesh:
    """A mesh that should cut the error by `reduction`, given its shares (rows, axes) as in
    `halved`, and the rate at which it falls with the cell width.
    """
    if mesh.grid_lines:
        slabs = slabs_of(mesh, centres_of(mesh) if places is None else places)
        shares = [
            np.bincount(slabs[axis], errors[:, axis], len(line) - 1)
            for axis, line in enumerate(mesh.grid_lines)
        ]
        return regridded(mesh, _finer_lines(mesh, shares, reduction, rate))
    of_cell = _by_cell(mesh, errors.sum(axis=1), places)
    worst_first = np.argsort(-of_cell)
    bulk = np.clip(1 - 1 / reduction, *BULK) * of_cell.sum()
    count = 1 + np.searchsorted(np.cumsum(of_cell[worst_first]), bulk)
    if mesh.recipe and count > WIDESPREAD * len(of_cell):
        for factor in (np.clip(reduction ** (1 / rate), 1.3, 2), 2):
            finer = mesh.recipe.remake(factor)
            if len(finer.cells) > len(mesh.cells):
                return finer
    return mesh.refined_at(np.isin(np.arange(len(of_cell)), worst_first[:count]))


def _finer_lines(mesh: Mesh, shares: list[Array], reduction: float, rate: float) -> list[Array]:
    """The fewest cells with Σ share / parts^rate = Σ share / reduction, over all slabs. A line
    costs more on an axis that has few.
    """
    ideals = [(share * len(share)) ** (1 / (rate + 1)) for share in shares]
    for most in np.geomspace(1.1, MOST_PARTS, 40):
        parts = [np.maximum(most * ideal / max(map(np.max, ideals)), 1) for ideal in ideals]
        if mesh.is_free:
            parts = [n * round(n.sum()) / n.sum() for n in parts]
        else:
            parts = [np.round(n) for n in parts]
        left = sum((share / n**rate).sum() for share, n in zip(shares, parts, strict=True))
        is_finer = round(sum(map(np.sum, parts))) > sum(map(len, parts))
        if is_finer and left * reduction <= sum(map(np.sum, shares)):
            break
    return [_subdivided(line, n) for line, n in zip(mesh.grid_lines, parts, strict=True)]


def _subdivided(line: Array, counts: Array) -> Array:
    """Cut interval i in counts[i]; fractions move the old lines."""
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.linspace(0, places[-1], round(places[-1]) + 1), places, line)
