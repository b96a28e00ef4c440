"""Meshes whose faces follow surfaces: those of a target, or those where a coefficient jumps."""

import numpy as np

from ..linalg.arrays import Array
from ..mesh.cut import Cut, Levels, cut
from ..mesh.geometry import ALL, quadrature
from ..mesh.mesh import Mesh
from .coefficients import Coefficients
from .condition import trace
from .gauge import Gauge
from .remesh import regridded
from .weighting import cell_masses

MOST_CUT_CELLS = {1: 10_000, 2: 30_000, 3: 4000}
MOST_INTERFACES = 12


def following(gauge: Gauge, levels: Levels, tol: float | None) -> tuple[Gauge, Cut | None]:
    """On a mesh that follows the zero sets of the levels; with the cut, unless it is a grid."""
    coefficients, mesh = gauge.coefficients, gauge.mesh
    if lines := _grid_lines(mesh, levels, coefficients.probes(200)):
        return Gauge(coefficients, regridded(mesh, lines, free=False)), None
    # The faces miss the surface by about the cube of the bend.
    bend = float(np.clip(0.45 * (tol or 1e-2) ** (1 / 3), 0.003, 0.1 if mesh.dim == 3 else 0.04))
    done = cut(mesh, levels, bend, MOST_CUT_CELLS[mesh.dim] + 2 * len(mesh.cells))
    return Gauge(coefficients, done.mesh), done


def _grid_lines(mesh: Mesh, levels: Levels, points: Array) -> list[Array] | None:
    """A box stays a grid if every surface is a plane across an axis."""
    lines, unit = list(mesh._grid), (points - mesh._bounds[0]) / np.ptp(mesh._bounds, axis=0)
    for level in levels(points).T if lines else ():
        for axis, x in enumerate(unit.T):
            slope, offset = np.polyfit(x, level, 1)
            if np.abs(slope * x + offset - level).max() < 1e-10 * np.ptp(level):
                line = lines[axis]
                place = line[0] - offset / slope * np.ptp(line)
                if line[0] < place < line[-1] and np.abs(line - place).min() > 1e-9 * np.ptp(line):
                    lines[axis] = np.union1d(line, [place])
                break
        else:
            return None
    return lines


class Interfaces:
    """Where a coefficient jumps or has a kink. Inside a cell no rule sees just where that is, so
    all orders can agree on a wrong answer.
    """

    def __init__(self, coefficients: Coefficients) -> None:
        self._functions = [f for f in coefficients.functions if not f.is_constant]
        self._kept: Array | slice = slice(None)
        if self._levels(coefficients.probes(5)).size:
            levels = self._levels(np.vstack([coefficients.probes(2000), coefficients.mesh.points]))
            crossing = np.flatnonzero((levels.min(axis=0) < 0) & (levels.max(axis=0) > 0))
            shapes = np.abs(levels[:50, crossing]) / np.abs(levels[:, crossing]).max(axis=0)
            self._kept = crossing[np.unique(shapes.round(9), axis=1, return_index=True)[1]]
        self.count = self._levels(coefficients.probes(5)).shape[1]

    def _levels(self, points: Array) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        found = [level for f in self._functions for level in trace(f, flat, kinks=True)[0]]
        levels = np.nan_to_num(np.reshape(found, (len(found), len(flat)))[self._kept].T)
        return levels.reshape(*points.shape[:-1], levels.shape[1])

    def cross(self, points: Array) -> Array:
        """For each row of points, (rows, n, d), whether it has some on both sides of one."""
        if not self.count:
            return np.zeros(len(points), bool)
        levels = self._levels(points)
        return ((levels.min(axis=1) < 0) & (levels.max(axis=1) > 0)).any(axis=1)

    def followed(self, gauge: Gauge, tol: float | None) -> tuple[Gauge, float]:
        """The gauge on a mesh that follows them, and the relative error that is left."""
        if not (missed := self.missed(gauge)) or self.count > MOST_INTERFACES:
            return gauge, missed
        gauge, done = following(gauge, self._levels, tol)
        return gauge, 3 * done.misfit if done else 0.0

    def missed(self, gauge: Gauge) -> float:
        """The share of the probability in cells that they cross."""
        if not self.count:
            return 0.0
        mesh = gauge.mesh
        crossed = self.cross(mesh._geometry.position(ALL, quadrature(mesh.dim, 9)[0]))
        masses = cell_masses(gauge, 4)
        return float(masses @ crossed / masses.sum())
