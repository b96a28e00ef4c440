"""A sweep along one parameter: which points to solve, and which to take from their neighbours."""

import traceback
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..adapt.warm import Hints
from ..diffusion.process import Diffusion
from ..linalg.arrays import Array
from .between import FEWEST_NODES, evenly, interpolated, nearest_nodes
from .bounded import Bounded
from .build import gathering_doubts
from .points import PROBES, Family, Point, Values, WarmDiffusion, digest_of
from .watch import stage

FEWEST_POINTS = 20  # of a line; with fewer, nearly all would have to be solved anyway
FIRST_NODES = 5  # more would be wasted where the curve is flat
LOOSEST = 1e-3  # at a looser tol, a narrow peak could hide between two solved points
MARGIN = 4.0  # solved points beat tol by this, because interpolation adds up their bounds
CONFIRMATIONS = 2  # new solves that must come out as foreseen, before any point is left unsolved
ROUND_OFF = 1e-13  # relative, in each solved value


class _Row(NamedTuple):
    """These are the numbers of a point, by the `names` of their columns. Each of the `bounds` is
    relative to the larger of its value and its scale.
    """

    names: tuple[str, ...]
    values: Array
    bounds: Array
    scales: Array

    @property
    def errors(self) -> Array:
        return (self.bounds + ROUND_OFF) * np.maximum(np.abs(self.values), self.scales)

    def as_point(self) -> Point:
        numbers = map(Bounded, self.values, self.bounds, self.scales)
        return Point(dict(zip(self.names, numbers, strict=True)), is_solved=False)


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
        self._foreseen: dict[int, _Row] = {}  # of the others, if enough of those lie near
        self._worst = np.full(len(x), np.inf)  # the largest bound that is foreseen for each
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
            tuple(point.numbers),
            np.array([number.value for number in numbers]),
            np.array([number.bound for number in numbers], float),
            np.array([number.scale for number in numbers], float),
        )
        if np.isfinite(row.errors).all() and not (point.failure or point.doubts):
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
        left = np.setdiff1d(np.arange(len(self.x)), list(self.points))
        self._foresee(left)
        confirmed = 0
        while len(left):
            index = self._least_known(left)
            if self._worst[index] <= tol and confirmed >= CONFIRMATIONS:
                strays = self._strays(left, tol)
                if not strays:
                    break
                index = min(strays)
            self._solve(index, tol / MARGIN)
            is_foreseen = _agree(self._foreseen.get(index), self._rows.get(index))
            confirmed = confirmed + 1 if is_foreseen else 0
            left = left[left != index]
            self._foresee(left[(self._nodes(left) == index).any(axis=1)])
        self.points |= {index: self._foreseen[index].as_point() for index in left.tolist()}

    def _least_known(self, left: Array) -> int:
        """The point with the worst bound; of several, the farthest from any solved one."""
        worst = left[self._worst[left] == self._worst[left].max()]
        room = np.abs(self._nodes(worst) - worst[:, None]).min(axis=1)
        return int(worst[room.argmax()])

    def _nodes(self, wanted: Array) -> Array:
        return nearest_nodes(self.x, np.array(sorted(self.points)), wanted)

    def _groups(self, wanted: Array) -> Iterator[tuple[Array, list[int], Array]]:
        """Points that can be interpolated together, the solved points that they are taken from,
        and (points, nodes): which of those each one takes.

        A point's nodes end at the first that has a failure or a doubt, or other columns.
        """
        kinds = np.full(len(self.x), -1)
        known: dict[tuple[str, ...], int] = {}
        for index, row in self._rows.items():
            kinds[index] = known.setdefault(row.names, len(known))
        nodes = self._nodes(wanted)
        first = kinds[nodes[:, 0]]
        counts = np.cumprod(kinds[nodes] == first[:, None], axis=1).sum(axis=1)
        for kind, count in set(zip(first.tolist(), counts.tolist(), strict=True)):
            if kind >= 0 and count >= FEWEST_NODES:
                members = (first == kind) & (counts == count)
                used, taken = np.unique(nodes[members, :count], return_inverse=True)
                yield wanted[members], used.tolist(), taken.reshape(-1, count)

    def _foresee(self, wanted: Array) -> None:
        self._worst[wanted] = np.inf
        for index in wanted.tolist():
            self._foreseen.pop(index, None)
        for members, used, taken in self._groups(wanted):
            rows = [self._rows[index] for index in used]
            values = np.array([row.values for row in rows])[taken]
            errors = np.array([row.errors for row in rows])[taken]
            guess = interpolated(self.x[used][taken] - self.x[members, None], values, errors)
            # Where the solved values on both sides are relative to something larger, so is this.
            scales = np.array([row.scales for row in rows])[taken[:, :2]]
            scales = np.where(scales > np.abs(values[:, :2]), scales, 0).min(axis=1)
            margins = np.maximum(np.abs(guess.values) - guess.errors, scales)
            with np.errstate(divide="ignore", invalid="ignore"):
                bounds = np.where(guess.errors == 0, 0, guess.errors / margins)
            self._worst[members] = np.nan_to_num(bounds, nan=np.inf).max(axis=1, initial=0)
            for n, index in enumerate(members.tolist()):
                self._foreseen[index] = _Row(rows[0].names, guess.values[n], bounds[n], scales[n])

    def _strays(self, left: Array, tol: float) -> list[int]:
        """The points whose process does not exist, or is not what their neighbours foretell."""
        strays = []
        for members, used, taken in self._groups(left):
            digests = _stacked([self._digest(index) for index in [*used, *members.tolist()]])
            own = digests[len(used) :]
            table = digests.reshape(len(digests), -1)[taken]
            offsets = self.x[used][taken] - self.x[members, None]
            guess = interpolated(offsets, table, ROUND_OFF * np.abs(table))
            excess = np.abs(guess.values - own.reshape(len(own), -1)) - 2 * guess.errors
            is_close = excess.reshape(own.shape) <= tol * np.abs(own).max(axis=2, keepdims=True)
            strays += members[~is_close.all(axis=(1, 2))].tolist()
        return strays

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


def _stacked(digests: list[Array | None]) -> Array:
    """With NaN for one that is missing, or that is of other functions than the first."""
    shape = next((digest.shape for digest in digests if digest is not None), (1, 1))
    missing = np.full(shape, np.nan)
    return np.array([missing if each is None or each.shape != shape else each for each in digests])


def _agree(foreseen: _Row | None, solved: _Row | None) -> bool:
    """Whether each solved number lies within the bounds of the two."""
    if foreseen is None or solved is None or foreseen.names != solved.names:
        return False
    with np.errstate(invalid="ignore"):  # an infinite bound on a zero
        allowed = foreseen.errors + solved.errors
    return bool((np.abs(foreseen.values - solved.values) <= allowed).all())
