"""Finer meshes: graded to the steepness of φ before a solve, or to the error after one."""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array
from ..mesh.geometry import ALL
from ..mesh.mesh import Mesh
from ..mesh.shapes import grid
from .gauge import Gauge

# The range of φ along an edge at the top of a well: 7 deviations of a Gaussian; or 10, if a
# tolerance will refine further wherever that is not enough.
SPAN, FIRST_SPAN = 25.0, 55.0
MILD = 20.0
FEW_CELLS = 200
LOW = 3.0  # a pass lower than this is no barrier
RIDGE = 12.0  # a barrier shapes the slow modes as far as φ is within this of its pass
DEAD = 45.0  # cells this far below the top of their well carry nothing that a float can see
MOST_GRADED_CELLS = {1: 5000, 2: 40_000, 3: 15_000}


def _intervals(mesh: Mesh) -> list[Array]:
    """For each axis of a grid, the interval in which each cell lies."""
    centres = mesh._geometry.vertices().mean(axis=1)
    return [np.searchsorted(line, centres[:, axis]) - 1 for axis, line in enumerate(mesh._grid)]


def _subdivided(line: Array, counts: Array, keep: bool) -> Array:
    """Cut interval i in counts[i]; fractions move the old lines, unless they are kept."""
    places = np.append(0, np.cumsum(np.round(counts) if keep else counts))
    return np.interp(np.linspace(0, places[-1], round(places[-1]) + 1), places, line)


def regridded(mesh: Mesh, lines: Sequence[Array], free: bool = True) -> Mesh:
    return grid(lines, list(mesh._periods > 0), free and mesh._is_free)


def most_graded_cells(mesh: Mesh) -> int:
    return MOST_GRADED_CELLS[mesh.dim] + 2 * len(mesh.cells)


def graded(
    gauge: Gauge, tol: float | None = None, everywhere: float | None = None, snug: bool = True
) -> Gauge:
    """Refine, as far as is affordable, until no cell that carries probability is too steep, and
    barriers are resolved across their ridge. Deeper cells may be steeper, unless one span is
    demanded `everywhere`.
    """
    gauge = _snug(gauge) if snug and gauge.mesh._grid and gauge.mesh._is_free else gauge
    first, dim = gauge, gauge.mesh.dim
    span = everywhere or (FIRST_SPAN if tol else SPAN) * dim
    for _ in range(40):
        if (finer := _eased(gauge, span, tol, bool(everywhere))) is None:
            break
        if len(finer.cells) > most_graded_cells(first.mesh):
            return first if everywhere else gauge
        gauge = Gauge(gauge.coefficients, finer)
    # While the cells are few, halving them costs less than the larger rule that they would need.
    while not everywhere and gauge.steepness > MILD:
        finer = _eased(gauge, gauge.steepness / 1.5, tol, False)
        if finer is None or not len(gauge.mesh.cells) < len(finer.cells) <= FEW_CELLS:
            break
        gauge = Gauge(gauge.coefficients, finer)
    return gauge


def _eased(gauge: Gauge, span: float, tol: float | None, everywhere: bool) -> Mesh | None:
    """One round of halving, or None if no cell needs it."""
    mesh, profiles = gauge.mesh, gauge.profiles
    steep = (gauge.spans if everywhere else gauge.demands) > span
    rises = np.ptp(profiles, axis=2) * steep[:, None]
    halve = (rises > 0.5 * rises.max(axis=1, keepdims=True)) | _across_barriers(
        gauge, profiles, tol
    )
    return halved(mesh, halve) if halve.any() else None


def _across_barriers(gauge: Gauge, profiles: Array, tol: float | None) -> Array:
    """The edges that are too long for a barrier. There φ is convex and a slow mode varies as
    exp(-φ); the error at order 3 is about 1e-4 times the cube of φ'' h² / 2.
    """
    bends, slopes = np.diff(profiles, 2), (profiles[..., 2:] - profiles[..., :-2]) / 2
    drops = slopes**2 / np.maximum(2 * bends, 1e-9)  # from here to the ridge
    depths = gauge.well_tops[:, None, None] - profiles[..., 1:-1]
    lowest_pass = (depths + drops)[(np.abs(slopes) < 2 * bends) & (bends > 1e-3)].min(
        initial=np.inf
    )
    if not LOW < lowest_pass < DEAD:
        return np.zeros(profiles.shape[:2], bool)
    allowed = 12 * max(tol or 1e-3, 1e-6) ** (1 / 3) * (1 if gauge.mesh._grid else 8)
    return ((8 * bends > allowed) & (np.abs(depths - lowest_pass) < RIDGE)).any(axis=2)


def halved(mesh: Mesh, halve: Array) -> Mesh:
    """Halve the cells with a marked edge; in a grid, their slabs along the marked axes."""
    if not mesh._grid:
        return mesh._refined_at(halve.max(axis=1))
    lines = []
    for axis, (line, slabs) in enumerate(zip(mesh._grid, _intervals(mesh), strict=True)):
        lines.append(
            np.union1d(line, (line[1:] + line[:-1])[np.bincount(slabs, halve[:, axis]) > 0] / 2)
        )
    return regridded(mesh, lines)


def _snug(gauge: Gauge) -> Gauge:
    """Draw the grid lines in round the wells, and leave one slab on each side for the rest: a box
    that is far too large then costs little more than one that fits.
    """
    counts = [max(len(line) - 1, 2) for line in gauge.mesh._grid]
    inner = gauge.mesh._bounds.copy()
    for _ in range(30):
        mesh = gauge.mesh
        x = mesh._geometry.position(ALL, gauge.nodes)
        live = gauge.well_tops[:, None] - gauge.at_nodes < DEAD
        spacing = np.ptp(x, axis=1, keepdims=True) / 4  # of the nodes
        hull = np.array([(x - spacing)[live].min(axis=0), (x + spacing)[live].max(axis=0)]).clip(
            *inner
        )
        hull = np.where(
            np.abs(hull - inner) < 0.05 * np.ptp(hull, axis=0), inner, hull
        )  # no slivers
        if not (shrinks := np.ptp(hull, axis=0) < 0.75 * np.ptp(inner, axis=0)).any():
            break
        inner[:, shrinks] = hull[:, shrinks]
        lines = [
            np.union1d(np.linspace(ends[0], ends[1], n + 1), line[[0, -1]]) if shrunk else line
            for ends, n, line, shrunk in zip(inner.T, counts, mesh._grid, shrinks, strict=True)
        ]
        gauge = Gauge(gauge.coefficients, regridded(mesh, lines))
    return gauge


def adapted(mesh: Mesh, errors: Array, reduction: float, rate: int) -> Mesh:
    """A mesh that should cut the error by `reduction`, given each cell's share for each axis and
    the rate at which the error falls with the cell width.
    """
    if mesh._grid:
        shares = [
            np.bincount(slabs, errors[:, axis]) for axis, slabs in enumerate(_intervals(mesh))
        ]
        lines = _finer_lines(mesh, shares, reduction, rate)
        if sum(map(len, lines)) == sum(map(len, mesh._grid)):
            return mesh.refined()
        return regridded(mesh, lines)
    shares = errors.sum(axis=1)
    order = np.argsort(-shares)
    count = 1 + np.searchsorted(
        np.cumsum(shares[order]), np.clip(1 - 1 / reduction, 0.5, 0.9) * shares.sum()
    )
    if mesh._recipe and count > len(order) / 5:
        for factor in (np.clip(reduction ** (1 / rate), 1.3, 2), 2):
            if len((finer := mesh._recipe.remake(factor)).cells) > len(mesh.cells):
                return finer
    return mesh._refined_at(np.isin(np.arange(len(order)), order[:count]))


def _finer_lines(mesh: Mesh, shares: list[Array], reduction: float, rate: int) -> list[Array]:
    """The fewest cells with Σ share / parts^rate = Σ share / reduction, over all slabs. A line
    costs more on an axis that has few.
    """
    ideals, keep = [(share * len(share)) ** (1 / (rate + 1)) for share in shares], not mesh._is_free
    for scale in np.geomspace(1.1, 4, 40) / max(map(np.max, ideals)):
        parts = [np.maximum(scale * ideal, 1) for ideal in ideals]
        whole = [np.round(n) if keep else n * round(n.sum()) / n.sum() for n in parts]
        left = sum((share / n**rate).sum() for share, n in zip(shares, whole, strict=True))
        if left * reduction <= sum(map(np.sum, shares)):
            break
    return [_subdivided(line, n, keep) for line, n in zip(mesh._grid, parts, strict=True)]
