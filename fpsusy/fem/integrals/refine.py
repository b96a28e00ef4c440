"""Raise the degree on pieces, or split them, until the errors of their rules add up to little."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ...linalg.arrays import Array
from .pieces import Pieces
from .points import Group, Points

DEGREE_STEP = 4  # between the two rules that are compared, and from one attempt to the next
MOST_RAISES = 3  # beyond these, splitting gains more than a higher degree
RESOLVED = 1e-2  # rules that differ by less, relative to the modulus, converge fast
SAFETY = 2  # times the difference of two rules; the finer is then far better than that
ROUGH_SAFETY = 8  # where the rules converge slowly, their difference understates the error
ROUND_OFF = 1e-13  # of the modulus: what no rule improves on
SPREAD = 1e-4  # errors so far below the largest wait, since the modulus may still grow
MOST_POINTS = 6_000_000  # that refinement may add: some hundreds of megabytes, and seconds
MOST_PIECES = 200_000  # that refinement may add, for pieces that hold few points or none
MOST_ROUNDS = 150  # 1/√x needs 70 halvings for ten digits
PATIENCE = 2  # rounds, in which splitting brings most hidden zeros to light
# By dimension. If more pieces than this then have hidden zeros, they lie along a kink or a double
# zero of a level, which no splitting untangles.
MOST_HIDDEN = {0: 0, 1: 20_000, 2: 5_000, 3: 400}

# For each set of points its piece; the points; the integrand there, and its modulus.
Sample: TypeAlias = tuple[Array, Group, Array, Array]


@dataclass
class Estimate:
    """An estimate holds the rules on n pieces, and what is known of their errors."""

    groups: list[tuple[Array, Group]]  # with the piece of each set of points
    modulus: Array  # (n,)
    error: Array  # (n,)
    # (n,): what a piece might hold between the points of its rule, for want of a zero of a level
    hidden: Array = field(default_factory=lambda: np.zeros(1))
    floor: Array = field(default_factory=lambda: np.zeros(1))  # (n,): error that splitting keeps

    def replace(self, rows: Array, other: "Estimate", taken: Array) -> None:
        """Take the rules of `other`, whose pieces are these `rows`, where the mask says so."""
        kept = np.ones(len(self.error), bool)
        kept[rows[taken]] = False
        theirs = [(rows[owners], group) for owners, group in _only(other.groups, taken)]
        self.groups = _only(self.groups, kept) + theirs
        self.modulus[rows[taken]] = other.modulus[taken]
        self.error[rows[taken]] = other.error[taken]


def _only(groups: list[tuple[Array, Group]], pieces: Array) -> list[tuple[Array, Group]]:
    """The points of the pieces in a mask."""
    found = []
    for owners, group in groups:
        kept = pieces[owners]
        if kept.all():
            found.append((owners, group))
        elif kept.any():
            found.append((owners[kept], group[kept]))
    return found


def compare(count: int, sample: Callable[[int], Iterable[Sample]], degree: int) -> Estimate:
    """Integrate over `count` pieces with rules of two degrees, and keep the finer."""
    coarse = np.zeros(count, complex)
    for rows, group, values, _ in sample(degree):
        np.add.at(coarse, rows, (group.weights * values).sum(axis=1).astype(complex))
    groups = []
    fine = np.zeros(count, complex)
    modulus = np.zeros(count)
    for rows, group, values, moduli in sample(degree + DEGREE_STEP):
        np.add.at(fine, rows, (group.weights * values).sum(axis=1).astype(complex))
        modulus += np.bincount(rows, (group.weights * moduli).sum(axis=1), count)
        groups.append((rows, group))
    difference = np.abs(fine - coarse)
    safety = np.where(difference < RESOLVED * modulus, SAFETY, ROUGH_SAFETY)
    return Estimate(groups, modulus, safety * difference)


def smallest(errors: Array, total: float) -> Array:
    """A mask of the smallest errors, as many as add up to no more than the total."""
    rising = np.argsort(errors)
    mask = np.zeros(len(errors), bool)
    mask[rising] = np.cumsum(errors[rising]) <= total
    return mask


class _Leaves:
    """The leaves are all pieces that were ever assessed; those replaced since count for nothing."""

    def __init__(self, assess: Callable[[Pieces, int], Estimate], pieces: Pieces) -> None:
        self.assess = assess
        self.pieces = pieces[:0]
        self.groups: list[tuple[Array, Group]] = []
        self.degrees = np.zeros(0, int)
        self.current = np.zeros(0, bool)
        self.error = np.zeros(0)
        self.hidden = np.zeros(0)
        self.floor = np.zeros(0)
        self.modulus = np.zeros(0)
        self.points = np.zeros(0)

    def add(self, pieces: Pieces, degrees: Array) -> None:
        for degree in np.unique(degrees):
            alike = pieces[degrees == degree]
            count = len(alike)
            estimate = self.assess(alike, int(degree))
            points = np.zeros(count)
            for rows, group in estimate.groups:
                points += np.bincount(rows, minlength=count) * group.weights.shape[1]
                self.groups.append((rows + len(self.pieces), group))
            self.pieces = Pieces.joined([self.pieces, alike])
            self.degrees = np.append(self.degrees, np.full(count, degree))
            self.current = np.append(self.current, np.ones(count, bool))
            self.error = np.append(self.error, estimate.error)
            self.hidden = np.append(self.hidden, np.broadcast_to(estimate.hidden, count))
            self.floor = np.append(self.floor, np.broadcast_to(estimate.floor, count))
            self.modulus = np.append(self.modulus, estimate.modulus)
            self.points = np.append(self.points, points)

    def remove(self, rows: Array) -> None:
        self.current[rows] = False
        self.error[rows] = 0
        self.hidden[rows] = 0
        self.modulus[rows] = 0
        self.groups = _only(self.groups, self.current)

    def worst(self, allowed: float) -> Array:
        """The pieces to improve, the worst first, so that the rest have half the allowed error."""
        error = self.error + np.where(self.hidden > allowed, self.hidden, 0)
        if error.sum() <= allowed:
            return np.zeros(0, int)
        falling = np.argsort(error)[::-1]
        rows = falling[~smallest(error, allowed / 2)[falling]]
        free = self.pieces[rows].can_split()
        stuck = error[rows[~free]].sum()
        rows = rows[free]
        if error[rows].sum() <= stuck / 2:  # the others no longer matter
            return np.zeros(0, int)
        return rows[error[rows] >= SPREAD * error[rows[0]]]


def refine(
    pieces: Pieces, assess: Callable[[Pieces, int], Estimate], degree: int, tol: float
) -> Points:
    """Points on `pieces` whose error is within `tol` of the modulus, if the work allows.

    `assess(pieces, degree)` compares rules on some pieces, and `degree` is the first to try.
    """
    leaves = _Leaves(assess, pieces)
    leaves.add(pieces, np.full(len(pieces), degree))
    most_points = leaves.points.sum() + MOST_POINTS
    children = 2**pieces.dim
    for done in range(MOST_ROUNDS):
        allowed = max(tol - ROUND_OFF, ROUND_OFF) * leaves.modulus.sum()
        if done >= PATIENCE and np.count_nonzero(leaves.hidden > allowed) > MOST_HIDDEN[pieces.dim]:
            leaves.hidden[:] = 0
        rows = leaves.worst(allowed)
        rows = rows[children * np.cumsum(leaves.points[rows]) <= most_points - leaves.points.sum()]
        rows = rows[: max(0, len(pieces) + MOST_PIECES - len(leaves.pieces)) // children]
        if not len(rows):
            break
        smooth = leaves.error[rows] < SAFETY * RESOLVED * leaves.modulus[rows]
        smooth &= leaves.degrees[rows] < degree + MOST_RAISES * DEGREE_STEP
        smooth &= leaves.hidden[rows] <= allowed
        leaves.remove(rows)
        raised = rows[smooth]
        split = rows[~smooth]
        leaves.add(leaves.pieces[raised], leaves.degrees[raised] + DEGREE_STEP)
        leaves.add(leaves.pieces[split].split(), np.repeat(leaves.degrees[split], children))
    groups = tuple(group for _, group in leaves.groups)
    error = leaves.error.sum() + leaves.floor[leaves.current].sum()
    modulus = float(leaves.modulus.sum())
    return Points(groups, relative(error, modulus), modulus)


def relative(error: float, modulus: float) -> float:
    """An error as a share of the modulus, round-off included."""
    if modulus > 0:
        return float(error / modulus + ROUND_OFF)
    return np.inf if error > 0 else 0.0
