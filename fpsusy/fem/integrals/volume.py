"""Points for the integral of an observable times a density."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import NamedTuple

import numpy as np

from ...errors import InputError, show_point
from ...linalg.arrays import Array
from ...mesh.geometry import determinant
from ...mesh.mesh import Mesh
from ..rule import CellFunction
from .cut import Scheme, rules
from .levels import Levels, Survey, survey
from .pieces import Pieces
from .points import Group, Points
from .refine import DEGREE_STEP, SAFETY, Estimate, Sample, compare, refine, smallest
from .search import search, split_at_spots

PROBES = {1: 30_000, 2: 200_000, 3: 400_000}  # by dimension; far cheaper than a solve
SECOND_LOOK = 30  # times the probes, before an integrand that is zero at all of them is believed
MOST_PROBES = 4096  # in a piece that came from splitting, whose parent was searched already
ZERO_PLACE = 2e-15  # of the coordinates: how well the zero of a level is known
INSET = 1e-3  # of a piece: its corners are probed from just inside
STEEP = 30  # a density so much larger at a corner than at any point of the rule is unresolved
ROUGH = 1e-6  # of a piece's modulus: with a smaller error it has no singularity
NEGLIGIBLE = 0.1  # of the allowed error: pieces that share so little need no graded rules
SLOW = 0.2  # of one change with the degree: if the next is larger, the rules converge as a power
STILL_SLOW = 0.02  # of it, at twice the degree: √x keeps 0.08, and x^1.5 about this
ALIKE = 10  # errors within this factor may have one cause
GAIN = 0.05  # of the plain rule's error: a graded rule must do better, to be worth its points
MOST_MISSES = 300  # if graded rules fail on more pieces, the roughness is not on their faces
CROWDED = 1e-7  # of the modulus: what round-off does to 1/√x at the last points of a graded rule
SEGMENTS = 2  # about how many times the points of a plain rule a cut one has
CORNER_SHARE = 1e-2  # of a piece: more than lies between a corner and the points of a rule


def volume_points(
    mesh: Mesh,
    function: Callable[[Array], Array],
    density: CellFunction,
    degree: int,
    tol: float,
    levels: Levels | None = None,
    spots: Array | None = None,
) -> Points:
    """Points for ∫ function(x) density, within `tol` of the integral of its modulus.

    `function` maps points (..., d) to values (...), and may be infinite at single points.
    `density` is a scalar, smooth in each cell, and about a polynomial of `degree` times an
    exponential. `levels` maps points (..., d) to (..., n) numbers that change sign where
    `function` jumps or has a kink. `spots` are boxes, (n, 2, d), on its narrow features. The
    weights hold the volume alone, and points at which `function` is zero may be left out.

    >>> import fpsusy as fp
    >>> mesh = fp.box([0, 0], [1, 1], cells=2)
    >>> one = lambda cells, xi: np.ones((len(cells), xi.shape[-2]))
    >>> level = lambda x: 1 - (x**2).sum(axis=-1, keepdims=True)
    >>> inside = lambda x: 1.0 * (level(x)[..., 0] > 0)
    >>> points = volume_points(mesh, inside, one, 0, 1e-10, level)
    >>> area = sum((group.weights * inside(group.x)).sum() for group in points)
    >>> print(f"{4 * area:.9f}")
    3.141592654
    """
    cells = Pieces.whole(mesh.geometry)
    if spots is not None:
        cells = split_at_spots(cells, mesh, spots, PROBES[mesh.dim])
    for probes in (PROBES[mesh.dim], SECOND_LOOK * PROBES[mesh.dim]):
        integrand = _Integrand(function, density, levels, probes, tol)
        points = refine(cells, integrand.assess, degree + DEGREE_STEP, tol)
        if points.modulus > 0:
            break
    return points


def _group(pieces: Pieces, xi: Array, weights: Array) -> Group:
    stretch = determinant(pieces.geometry.jacobian(pieces.cells, xi))
    measure = np.abs(stretch * determinant(pieces.sides)[:, None]) * weights
    return Group(pieces.cells, xi, pieces.geometry.position(pieces.cells, xi), measure)


def _moved_off(group: Group, values: Array) -> tuple[Group, Array]:
    """Replace each point with no finite value by a weightless copy of another in its set."""
    finite = np.isfinite(values)
    places = np.where(finite, np.arange(finite.shape[1]), finite.argmax(axis=1)[:, None])
    chosen = (np.arange(len(places))[:, None], places)
    weights = np.where(finite, group.weights, 0)
    return Group(group.cells, group.xi[chosen], group.x[chosen], weights), values[chosen]


class _Peaks(NamedTuple):
    """These are the largest moduli at the points of the rules on each piece."""

    density: Array
    function: Array


@dataclass
class _Integrand:
    """The integrand is a cheap function times a dear density."""

    function: Callable[[Array], Array]
    density: CellFunction
    levels: Levels | None
    probes: int
    tol: float
    negligible: float = 0.0  # an error that the pieces of one batch may keep between them
    largest: float = 0.0  # the largest modulus of the function so far
    is_first: bool = True
    patience: int = MOST_MISSES  # how many more pieces may try graded rules in vain

    def assess(self, pieces: Pieces, degree: int) -> Estimate:
        count = len(pieces)
        found = survey(pieces, self.levels)
        peaks = _Peaks(np.zeros(count), np.zeros(count))
        estimate = compare(count, partial(self._sample, pieces, found, peaks, False), degree)
        at_corners, volumes = self._at_corners(pieces)
        most_mass = volumes * np.maximum(peaks.density, at_corners)
        whole = found.is_whole
        steep = whole & (at_corners > STEEP * peaks.density)
        unseen = np.where(steep, CORNER_SHARE * volumes * peaks.function * at_corners, 0)
        probes = self.probes / count
        if not self.is_first:
            probes = min(probes, MOST_PROBES)
        if whole.any():
            missed, seen = search(pieces[whole], self.function, degree + DEGREE_STEP, probes)
            unseen[whole] += SAFETY * missed * most_mass[whole]
            self.largest = max(self.largest, seen.max())
        if not whole.all():
            fine = Scheme(degree + DEGREE_STEP)
            missed = self._missed(pieces[~whole], found[~whole], fine, probes / SEGMENTS)
            unseen[~whole] += SAFETY * missed * (most_mass / volumes)[~whole]
        # The search sees a singularity too. What is far beyond that is something else.
        rough = (estimate.error > ROUGH * estimate.modulus) & (unseen < ALIKE * estimate.error)
        estimate.error += unseen
        rough &= ~found.hidden & ~smallest(estimate.error, self.negligible)
        if self.is_first:
            self.negligible = NEGLIGIBLE * self.tol * estimate.modulus.sum()
        elif self.patience > 0 and rough.any():
            self._grade(pieces, found, np.flatnonzero(rough), degree, probes, estimate)
        self.is_first = False
        self.largest = max(self.largest, peaks.function.max())
        if not whole.all():
            estimate.hidden = np.where(found.hidden, most_mass * (self.largest or 1), 0)
            blur = ZERO_PLACE * volumes / pieces.relative_size()
            estimate.floor = np.where(whole, 0, blur * peaks.density * peaks.function)
        return estimate

    def _sample(
        self, pieces: Pieces, found: Survey, peaks: _Peaks, graded: bool, degree: int
    ) -> Iterator[Sample]:
        for rows, group, values in self._function_on(pieces, found, Scheme(degree, graded)):
            needed = np.count_nonzero(values, axis=1) > 0
            if not needed.any():
                continue
            if not needed.all():
                group = group[needed]
            density = group.evaluate(self.density)
            np.maximum.at(peaks.density, rows[needed], np.abs(density).max(axis=1))
            np.maximum.at(peaks.function, rows, np.abs(values).max(axis=1))
            product = values[needed] * density
            yield rows[needed], group, product, np.abs(product)

    def _function_on(
        self, pieces: Pieces, found: Survey, scheme: Scheme
    ) -> Iterator[tuple[Array, Group, Array]]:
        for rows, xi, weights in rules(pieces, self.levels, found, scheme):
            group = _group(pieces[rows], xi, weights)
            with np.errstate(all="ignore"):
                values = self.function(group.x)
            finite = np.isfinite(values)
            if finite.all():
                yield rows, group, values
            elif scheme.graded or scheme.panels > 1 or self._has_closed_in(values):
                # Those are points of no weight, or only probes.
                kept = np.flatnonzero(finite.any(axis=1))
                yield rows[kept], *_moved_off(group[kept], values[kept])
            else:
                point = show_point(group.x[~finite][0])
                raise InputError(f"the function to integrate is not finite at {point}")

    def _has_closed_in(self, values: Array) -> bool:
        """Whether splitting has come so near to a singularity that a point is rounded onto it."""
        return not (self.is_first or np.isnan(values).any())

    def _sums(self, pieces: Pieces, found: Survey, scheme: Scheme) -> tuple[Array, Array]:
        """The integrals of the function alone, and of its modulus, over each piece."""
        sums = np.zeros(len(pieces), complex)
        moduli = np.zeros(len(pieces))
        for rows, group, values in self._function_on(pieces, found, scheme):
            np.add.at(sums, rows, (group.weights * values).sum(axis=1).astype(complex))
            moduli += np.bincount(rows, (group.weights * np.abs(values)).sum(axis=1), len(pieces))
        return sums, moduli

    def _missed(self, pieces: Pieces, found: Survey, scheme: Scheme, probes: float) -> Array:
        """What a scheme misses of the function alone, by one with about `probes` in a piece."""
        panels = int((probes / scheme.size(pieces.dim)) ** (1 / pieces.dim))
        if panels < 2 and not scheme.graded:
            return np.zeros(len(pieces))
        sums, moduli = self._sums(pieces, found, scheme)
        missed = np.abs(self._sums(pieces, found, scheme._replace(panels=max(panels, 2)))[0] - sums)
        return np.where(missed > CROWDED * moduli, missed, 0) if scheme.graded else missed

    def _converge_slowly(self, pieces: Pieces, found: Survey, degree: int) -> Array:
        """Whether plain rules on the function alone converge only as a power, in each piece."""
        schemes = [Scheme(degree + step * DEGREE_STEP) for step in range(3)]
        sums, moduli = zip(*(self._sums(pieces, found, s) for s in schemes), strict=True)
        first, second = np.abs(np.diff(sums, axis=0))
        is_slow = (second > SLOW * first) & (first > ROUGH * moduli[-1])
        rows = np.flatnonzero(is_slow)
        if len(rows):  # a smooth peak may start as slowly, but does not go on so
            schemes = [Scheme(2 * degree + step * DEGREE_STEP) for step in range(2)]
            lower, higher = (self._sums(pieces[rows], found[rows], s)[0] for s in schemes)
            is_slow[rows] = np.abs(higher - lower) > STILL_SLOW * first[rows]
        return is_slow

    def _grade(
        self,
        pieces: Pieces,
        found: Survey,
        rows: Array,
        degree: int,
        probes: float,
        estimate: Estimate,
    ) -> None:
        """Try graded rules on those `rows` on which plain ones converge only as a power."""
        rows = rows[self._converge_slowly(pieces[rows], found[rows], degree)]
        if not len(rows):
            return
        peaks = _Peaks(np.zeros(len(rows)), np.zeros(len(rows)))
        sample = partial(self._sample, pieces[rows], found[rows], peaks, True)
        graded = compare(len(rows), sample, degree)
        fine = Scheme(degree + DEGREE_STEP, graded=True)
        gains = graded.error < GAIN * estimate.error[rows]
        if gains.any():
            missed = self._missed(pieces[rows[gains]], found[rows[gains]], fine, probes)
            graded.error[gains] += missed * peaks.density[gains]
        taken = graded.error < GAIN * estimate.error[rows]
        estimate.replace(rows, graded, taken)
        self.patience -= len(rows) - 2 * int(taken.sum())  # a success makes up for a miss

    def _at_corners(self, pieces: Pieces) -> tuple[Array, Array]:
        """The largest density at the corners and the centre of each piece, and its volume."""
        corners = pieces.dim + 1
        centre = np.full(corners, 1 / corners)
        points = np.vstack([(1 - INSET) * np.eye(corners) + INSET * centre, centre])
        weights = np.full(len(points), 1 / (len(points) * factorial(pieces.dim)))
        group = _group(pieces, pieces.xi(points), weights)
        return np.abs(group.evaluate(self.density)).max(axis=1), group.weights.sum(axis=1)
