"""Finer meshes: graded to the steepness of φ before a solve, or to the error after one."""

import math
from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..mesh.shapes import grid
from .gauge import Gauge

SPAN = 32.0  # of φ in a cell at the top of a well: a Gaussian, 4.6 deviations along each of 3 axes
DEAD = 45.0  # cells this far below the top of their well carry nothing that a float can see
MOST_GRADED_CELLS = {1: 5000, 2: 40_000, 3: 15_000}


def _intervals(mesh: Mesh) -> list[Array]:
    """For each axis of a grid, the interval in which each cell lies."""
    centres = mesh._geometry.vertices().mean(axis=1)
    return [np.searchsorted(line, centres[:, axis]) - 1 for axis, line in enumerate(mesh._grid)]


def _subdivided(line: Array, counts: Array, keep: bool) -> Array:
    """Cut interval i into counts[i] parts; unless the old lines are kept, those may be fractions."""
    places = np.append(0, np.cumsum(np.ceil(counts - 0.1) if keep else counts))
    return np.interp(np.linspace(0, places[-1], math.ceil(places[-1] - 0.1) + 1), places, line)


def regridded(mesh: Mesh, lines: Sequence[Array], free: bool = True) -> Mesh:
    return grid(lines, list(mesh._periods > 0), free and mesh._is_free)


def graded(gauge: Gauge, everywhere: float | None = None) -> Gauge:
    """Refine until no cell that carries probability is too steep, as far as that is affordable.
    Deeper cells may be steeper, unless one span is demanded `everywhere`.
    """
    first = gauge
    for _ in range(40):
        mesh = gauge.mesh
        steep = (gauge.spans > SPAN + 2 * gauge.depths) & (gauge.depths < DEAD)
        steep = steep if everywhere is None else gauge.spans > everywhere
        if not steep.any():
            return gauge
        if mesh._grid:
            finer = _halve_steep_axes(gauge, steep, merge=mesh._is_free and not everywhere)
        else:
            finer = mesh._refined_at(steep)
        if len(finer.cells) > MOST_GRADED_CELLS[mesh.dim] + 2 * len(first.mesh.cells):
            break
        gauge = Gauge(gauge.coefficients, finer)
    return first if everywhere else gauge


def _halve_steep_axes(gauge: Gauge, steep: Array, merge: bool) -> Mesh:
    """Each steep cell halves the axes along which φ varies most. Lines between two slabs that
    carry nothing are dropped, so a box that is far too large costs no more than a snug one.
    """
    mesh, cells = gauge.mesh, np.flatnonzero(steep)
    x, phi = mesh._geometry.position(cells, gauge.nodes), gauge.at_nodes[cells]
    x = (x - x.mean(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)
    # Linear and square terms, because a trap may sit in the middle of a cell.
    terms = np.concatenate([x, x**2, np.ones((*phi.shape, 1))], axis=2)
    fit = np.abs(np.linalg.pinv(terms) @ phi[..., None])[..., 0]
    rises = fit[:, : mesh.dim] + fit[:, mesh.dim : -1] / 4
    chosen = rises >= 0.5 * rises.max(axis=1, keepdims=True)
    lines = []
    for axis, (line, slabs) in enumerate(zip(mesh._grid, _intervals(mesh), strict=True)):
        halved = np.isin(np.arange(len(line) - 1), slabs[cells[chosen[:, axis]]])
        dead = np.bincount(slabs, gauge.depths < DEAD) == 0
        kept = np.concatenate([[True], ~(merge & dead[1:] & dead[:-1] & (len(line) > 5)), [True]])
        lines.append(np.union1d(line[kept], (line[1:] + line[:-1])[halved] / 2))
    return regridded(mesh, lines)


def adapted(mesh: Mesh, errors: Array, reduction: float, rate: int) -> Mesh:
    """A mesh that should cut the error by `reduction`, given each cell's share for each axis and
    the rate at which the error falls with the cell width.
    """
    if mesh._grid:
        shares = [np.bincount(slabs, errors[:, axis]) for axis, slabs in enumerate(_intervals(mesh))]
        parts = _parts(np.concatenate(shares), reduction, rate)
        counts = np.split(parts, np.cumsum([len(share) for share in shares])[:-1])
        lines = [_subdivided(line, n, not mesh._is_free) for line, n in zip(mesh._grid, counts, strict=True)]
        if sum(map(len, lines)) == sum(map(len, mesh._grid)):
            return mesh.refined()
        return regridded(mesh, lines)
    shares = errors.sum(axis=1)
    order = np.argsort(-shares)
    count = 1 + np.searchsorted(np.cumsum(shares[order]), np.clip(1 - 1 / reduction, 0.5, 0.9) * shares.sum())
    if mesh._recipe and count > len(order) / 5:
        for factor in (np.clip(reduction ** (1 / rate), 1.3, 2), 2):
            if len((finer := mesh._recipe.remake(factor)).cells) > len(mesh.cells):
                return finer
    return mesh._refined_at(np.isin(np.arange(len(order)), order[:count]))


def _parts(shares: Array, reduction: float, rate: int) -> Array:
    """The fewest parts n_i ≥ 1 with Σ shares_i / n_i^rate = Σ shares_i / reduction."""
    ideal = (shares / shares.max()) ** (1 / (rate + 1))
    for scale in np.geomspace(1.2, 4, 30):
        parts = np.maximum(scale * ideal, 1)
        if (shares / parts**rate).sum() * reduction <= shares.sum():
            break
    return parts
