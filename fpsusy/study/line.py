"""A sweep along one parameter: which points to solve, and which to take from their neighbours."""

import traceback
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..adapt.warm import Hints
from ..diffusion.process import Diffusion
from ..linalg.arrays import Array
from .between import FEWEST_NODES, MOST_NODES, evenly, interpolated
from .bounded import Bounded
from .build import gathering_doubts
from .points import PROBES, Family, Point, Values, WarmDiffusion, digest_of
from .watch import stage

FEWEST_POINTS = 20  # of a line; with fewer, nearly all would have to be solved anyway
FIRST_NODES = 7  # one more than a bound needs
LOOSEST = 1e-3  # at a looser tol, a narrow peak could hide between two solved points
MARGIN = 4.0  # solved points beat tol by this, because interpolation adds up their bounds
CONFIRMATIONS = 2  # new solves that must come out as foreseen, before any point is left unsolved
ROUND_OFF = 1e-13  # relative, in each solved value


class _Foreseen(NamedTuple):
    """A point as its neighbours give it, and its worst bound."""

    point: Point | None
    bound: float


class _Row(NamedTuple):
    """These are the numbers of a solved point, what their bounds are relative to, and those."""

    values: Array
    sizes: Array
    bounds: Array


UNKNOWN = _Foreseen(None, np.inf)


class Line:
    """A line has `settings` of the parameters, in which only the one that is `x` changes.

    `first` and `total` place it in the whole sweep. `hints` are those of its first point.
    """

    def __init__(
        self,
        family: Family,
        settings: Sequence[Values],
        x: Array,
        hints: Hints,
        first: int,
        total: int,
    ) -> None:
        self.family = family
        self.settings = settings
        self.x = x
        self.points: dict[int, Point] = {}
        self._rows: dict[int, _Row] = {}  # of the points that others may be taken from
        self._trails = {-1: hints}
        self._first = first
        self._total = total
        self._probes: Array | None = None
        self._digests: dict[int, Array | None] = {}

    @property
    def first_hints(self) -> Hints:
        return self._trails.get(0, {})

    def run(self) -> list[Point]:
        """x must rise."""
        tol = self.family.tol
        count = len(self.x)
        is_long = count >= FEWEST_POINTS and (np.diff(self.x) > 0).all()
        if tol is not None and tol <= LOOSEST and is_long:
            self._solve_some(tol)
        else:
            for index in range(count):
                self._solve(index)
        return [self.points[index] for index in range(count)]

    def _solve(self, index: int, tol: float | None = None) -> None:
        """If a tighter `tol` than the user's gives any trouble, the user's is used."""
        with stage("point", self._first + len(self.points) + 1, self._total):
            point = self._attempt(index, tol)
            if tol is not None and (point.failure or point.doubts):
                point = self._attempt(index, None)
        self.points[index] = point
        numbers = point.numbers.values()
        row = _Row(
            np.array([number.value for number in numbers]),
            np.array([number.size for number in numbers]),
            np.array([number.bound for number in numbers], float),
        )
        if np.isfinite(row).all() and not (point.failure or point.doubts):
            self._rows[index] = row

    def _attempt(self, index: int, tol: float | None) -> Point:
        nearest = min(self._trails, key=lambda other: abs(other - index))
        try:
            with gathering_doubts() as doubts:
                process = self.family.pose(self.settings[index])
                if isinstance(process, Diffusion):
                    process = WarmDiffusion.like(process, self._trails[nearest], tol)
                point = self.family.ask(process, self.settings[index])
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they may hold large factors
            return Point(failure=error)
        if isinstance(process, WarmDiffusion):
            self._trails[index] = process.trail.left
            if tol is not None:
                self._digest(index, process)
        point.doubts = doubts
        return point

    def _solve_some(self, tol: float) -> None:
        """Solve where the neighbours say least, until they give every other point within tol."""
        self.x = evenly(self.x)
        spread = (1 - np.cos(np.linspace(0, np.pi, FIRST_NODES))) / 2  # Chebyshev's points
        for place in self.x[0] + np.ptp(self.x) * spread:
            index = int(np.abs(self.x - place).argmin())
            if index not in self.points:
                self._solve(index, tol / MARGIN)
        left = {n: self._foresee(n) for n in range(len(self.x)) if n not in self.points}
        confirmed = 0
        while left:
            index = max(left, key=lambda n: (left[n].bound, self._room(n)))
            if left[index].bound <= tol and confirmed >= CONFIRMATIONS:
                strays = (n for n in left if not self._has_foreseen_coefficients(n, tol))
                index = next(strays, -1)
                if index < 0:
                    break
            foreseen = left.pop(index)
            self._solve(index, tol / MARGIN)
            confirmed = confirmed + 1 if _agree(foreseen.point, self.points[index]) else 0
            left |= {n: self._foresee(n) for n in left if index in self._nodes(n)}
        self.points |= {n: foreseen.point for n, foreseen in left.items() if foreseen.point}

    def _room(self, index: int) -> int:
        return min(abs(index - other) for other in self.points)

    def _nodes(self, index: int) -> list[int]:
        """The solved points that a point is taken from: those on either side, then the nearest."""
        solved = np.array(list(self.points))
        sides = [int(solved[solved < index].max()), int(solved[solved > index].min())]
        nearest = solved[np.argsort(np.abs(self.x[solved] - self.x[index]))].tolist()
        return list(dict.fromkeys([*sides, *nearest]))[:MOST_NODES]

    def _sound_nodes(self, index: int) -> list[int]:
        """Up to the first that has a failure or a doubt, or other columns."""
        nodes = self._nodes(index)
        names = list(self.points[nodes[0]].numbers)
        for count, node in enumerate(nodes):
            if node not in self._rows or list(self.points[node].numbers) != names:
                return nodes[:count]
        return nodes

    def _foresee(self, index: int) -> _Foreseen:
        nodes = self._sound_nodes(index)
        if len(nodes) < FEWEST_NODES:
            return UNKNOWN
        names = list(self.points[nodes[0]].numbers)
        values, sizes, bounds = map(np.array, zip(*(self._rows[n] for n in nodes), strict=True))
        guess = interpolated(self.x[nodes], values, (bounds + ROUND_OFF) * sizes, self.x[index])
        # Where the solved values on both sides are relative to something larger, so is this one.
        scales = np.where(sizes > np.abs(values), sizes, 0)[:2].min(axis=0)
        margins = np.maximum(np.abs(guess.values) - guess.errors, scales)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.where(guess.errors == 0, 0, guess.errors / margins)
        numbers = map(Bounded, guess.values, relative, scales)
        point = Point(dict(zip(names, numbers, strict=True)), is_solved=False)
        return _Foreseen(point, float(np.nan_to_num(relative, nan=np.inf).max(initial=0)))

    def _has_foreseen_coefficients(self, index: int, tol: float) -> bool:
        """Whether its process exists, and is the one that its neighbours' would make us expect."""
        nodes = self._sound_nodes(index)
        own = self._digest(index)
        others = [self._digest(node) for node in nodes]
        if own is None or any(other is None or other.shape != own.shape for other in others):
            return False
        table = np.array(others).reshape(len(nodes), -1)
        guess = interpolated(self.x[nodes], table, ROUND_OFF * np.abs(table), self.x[index])
        excess = np.abs(guess.values - own.ravel()) - 2 * guess.errors
        return bool((excess.reshape(own.shape) <= tol * np.abs(own).max(1, keepdims=True)).all())

    def _digest(self, index: int, process: Diffusion | None = None) -> Array | None:
        """Of the coefficients at a point; None if its process cannot be made without a word."""
        if index not in self._digests:
            self._digests[index] = None
            try:
                with gathering_doubts() as doubts:
                    posed = process or self.family.pose(self.settings[index])
            except Exception:  # solving the point will say why
                return None
            assert isinstance(posed, Diffusion)
            if self._probes is None:
                self._probes = posed.model.probes(PROBES)
            if not doubts:
                self._digests[index] = digest_of(posed, self._probes)
        return self._digests[index]


def _agree(foreseen: Point | None, solved: Point) -> bool:
    """Whether each solved number lies within the bounds of the two."""
    if foreseen is None or solved.failure or foreseen.numbers.keys() != solved.numbers.keys():
        return False
    pairs = ((number, solved.numbers[name]) for name, number in foreseen.numbers.items())
    return all(
        b.bound is not None and abs(a.value - b.value) <= a.bound * a.size + b.bound * b.size
        for a, b in pairs
    )
