"""Points for the circulation of a vector round a closed curve."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ...errors import InputError
from ...linalg.arrays import Array, finite_array
from ...mesh.mesh import Mesh
from ..rule import CellFunction
from .points import Group, Points, along_directions, directed
from .refine import SAFETY, relative

Curve: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

COARSE_POINTS = 7  # Gauss points on an arc; the rule that is kept has more
FINE_POINTS = 10  # six degrees more, so that the difference is the error of the coarse
FIRST_ARCS = 64  # of a function of t; the faces of cells and the error then split them
CLOSED = 1e-12  # of the domain: a smaller gap between the ends of a curve is round-off
# Of the coordinates. A curve along a face is looked up this far to one side, in a direction
# that no mesh follows, so that round-off does not pick the side.
NUDGE = 1e-13 * np.array([1, np.sqrt(0.5), 1 / np.pi])
RESOLUTION = 1e-11  # in t, to which a face is found; a polygon's t grows by 1 along each side
SHORTEST = 10 * RESOLUTION  # of an arc that can still be split
MOST_ROUNDS = 60  # of halvings, which have then long reached the resolution
MOST_ARCS = 200_000  # a curve that needs more is noisy, and its bound says so


def curve_points(mesh: Mesh, curve: Curve, integrand: CellFunction, tol: float) -> Points:
    """Points round a closed curve, with its tangents.

    `curve` is the corners of a polygon, (n, d), or a function from t in [0, 1] to a point. A
    straight line joins its end to its start, or to the nearest periodic image of that. The
    circulation of the vector `integrand` is within `tol` of the integral of its modulus.

    >>> import fpsusy as fp
    >>> mesh = fp.box([0, 0], [1, 1], cells=3)
    >>> swirl = lambda cells, xi: mesh.geometry.position(cells, xi)[..., ::-1] * [-1, 1]
    >>> points = curve_points(mesh, [[0, 0], [1, 0], [0, 1]], swirl, 1e-9)
    >>> print(f"{points.integrate(swirl):.8f}")
    1.00000000
    """
    path = _Path(mesh, curve)
    arcs = path.within_cells(np.column_stack([path.knots[:-1], path.knots[1:]]))
    error, modulus = _errors(path, arcs, integrand)
    for _ in range(MOST_ROUNDS):
        allowed = tol * modulus.sum()
        split = (error > allowed / (2 * len(arcs))) & (np.diff(arcs)[:, 0] > SHORTEST)
        if error.sum() <= allowed or not split.any() or len(arcs) > MOST_ARCS:
            break
        halves = path.within_cells(_split(arcs[split], np.arange(split.sum()), arcs[split].mean(1)))
        new_error, new_modulus = _errors(path, halves, integrand)
        arcs = np.vstack([arcs[~split], halves])
        error = np.append(error[~split], new_error)
        modulus = np.append(modulus[~split], new_modulus)
    group = path.group(arcs, FINE_POINTS)
    # The nudge moves every point, and so the integrand, by about this share.
    nudged = np.linalg.norm(path.nudge) / np.linalg.norm(np.ptp(group.x, axis=(0, 1)))
    # Each face is misplaced by up to the resolution, which costs the jump there.
    rates = (modulus / np.maximum(np.diff(arcs)[:, 0], SHORTEST))[np.argsort(arcs[:, 0])]
    total = error.sum() + RESOLUTION * np.abs(np.diff(rates)).sum()
    return Points((group,), relative(total, modulus.sum()) + float(nudged), float(modulus.sum()))


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    """Nodes on [0, 1], and the matrix from positions there to weights times velocities."""
    nodes, weights = legendre.leggauss(count)
    slopes = legendre.legval(nodes, legendre.legder(np.eye(count))).T
    derivative = slopes @ np.linalg.inv(legendre.legvander(nodes, count - 1))
    return (nodes + 1) / 2, weights[:, None] * derivative


def _split(arcs: Array, rows: Array, at: Array) -> Array:
    """The arcs, (n, 2), with each of `rows` cut at that t."""
    rows = np.append(np.repeat(np.arange(len(arcs)), 2), rows)
    at = np.append(arcs, at)
    order = np.lexsort((at, rows))
    parts = np.column_stack([at[order][:-1], at[order][1:]])
    return parts[np.diff(rows[order]) == 0]


class _Path:
    """A path is a closed curve as a function of t, smooth between its `knots`."""

    def __init__(self, mesh: Mesh, curve: Curve) -> None:
        self.mesh = mesh
        self.function = curve if callable(curve) else None
        self.nudge = NUDGE[: mesh.dim] * np.abs(mesh.vertex_bounds).max(axis=0)
        corners = self._called(np.array([0.0, 1.0])) if callable(curve) else mesh.as_points(curve)
        if len(corners) < 2:
            raise InputError("a curve needs at least two points")
        turns = np.round((corners[-1] - corners[0]) / np.where(mesh.periods, mesh.periods, np.inf))
        end = corners[0] + turns * mesh.periods
        if np.linalg.norm(end - corners[-1]) > CLOSED * mesh.diameter:
            corners = np.vstack([corners, end])
        self.corners = corners
        self.knots = np.arange(len(corners), dtype=float)
        if callable(curve):
            self.knots = np.union1d(self.knots, np.linspace(0, 1, FIRST_ARCS + 1))
        if not np.ptp(self.position(self.knots), axis=0).any():
            raise InputError("the curve stays at one point")

    def _called(self, t: Array) -> Array:
        assert self.function is not None
        points = finite_array("the curve", [self.function(float(each)) for each in t])
        if points.size != len(t) * self.mesh.dim:
            raise InputError(f"the curve must give one point of {self.mesh.dim} coordinates")
        return points.reshape(len(t), -1)

    def position(self, t: Array) -> Array:
        """(n, d), from t (n,)."""
        x = np.column_stack([np.interp(t, np.arange(len(c)), c) for c in self.corners.T])
        if self.function is not None and (t <= 1).any():
            x[t <= 1] = self._called(t[t <= 1])
        return x

    def locate(self, x: Array) -> tuple[Array, Array]:
        cells, xi = self.mesh.search(x + self.nudge)
        if (cells < 0).any():
            try:
                cells[cells < 0], xi[cells < 0] = self.mesh.locate(x[cells < 0])
            except InputError as error:
                raise InputError(f"the curve must stay in the domain, but {error}") from None
        return cells, xi

    def within_cells(self, arcs: Array) -> Array:
        """The arcs, cut where they pass from one cell to another."""
        fractions = np.concatenate([[0], _gauss(COARSE_POINTS)[0], [1]])
        done = []
        for _ in range(MOST_ROUNDS):
            inner = np.maximum(np.diff(arcs) - 2 * RESOLUTION, 0)
            t = arcs.mean(axis=1, keepdims=True) + inner * (fractions - 0.5)
            cells = self.locate(self.position(t.ravel()))[0].reshape(t.shape)
            changes = (np.diff(cells) != 0) & (np.diff(arcs) > SHORTEST)
            crossing = changes.any(axis=1)
            if not crossing.any() or len(arcs) > MOST_ARCS:
                break
            done.append(arcs[~crossing])
            faces = self._exits(cells[:, :-1][changes], t[:, :-1][changes], t[:, 1:][changes])
            arcs = _split(arcs[crossing], np.nonzero(changes[crossing])[0], faces)
        return np.vstack([*done, arcs])

    def _exits(self, cells: Array, inside: Array, outside: Array) -> Array:
        """The t at which the path leaves each cell, by bisection."""
        halvings = np.log2(np.max(outside - inside) / RESOLUTION)
        for _ in range(int(halvings) + 1):
            middle = (inside + outside) / 2
            stays = self.locate(self.position(middle))[0] == cells
            inside = np.where(stays, middle, inside)
            outside = np.where(stays, outside, middle)
        return (inside + outside) / 2

    def group(self, arcs: Array, count: int) -> Group:
        """So many Gauss points on each arc, each as a set of its own."""
        nodes, to_steps = _gauss(count)
        x = self.position((arcs[:, :1] + np.diff(arcs) * nodes).ravel())
        by_arc = x.reshape(len(arcs), count, -1)
        steps = to_steps @ (by_arc - by_arc[:, :1])
        cells, xi = self.locate(x)
        return directed(cells, xi[:, None], x[:, None], steps.reshape(len(x), 1, -1))


def _errors(path: _Path, arcs: Array, integrand: CellFunction) -> tuple[Array, Array]:
    """For each arc, a bound on the error of its integral, and the integral of the modulus."""
    integrals = []
    for count in (COARSE_POINTS, FINE_POINTS):
        group = path.group(arcs, count)
        values, moduli = along_directions(group, integrand)
        integrals.append((group.weights * values).reshape(len(arcs), -1).sum(axis=1))
    modulus = (group.weights * moduli).reshape(len(arcs), -1).sum(axis=1)
    # A corner of the curve beyond the last point of both rules shows only in the chord.
    steps = (group.weights[..., None] * group.directions).reshape(len(arcs), FINE_POINTS, -1)
    chords = path.position(arcs[:, 1]) - path.position(arcs[:, 0])
    gaps = np.linalg.norm(steps.sum(axis=1) - chords, axis=1)
    largest = np.linalg.norm(group.evaluate(integrand), axis=2).reshape(len(arcs), -1).max(axis=1)
    return SAFETY * (np.abs(integrals[1] - integrals[0]) + gaps * largest), modulus
