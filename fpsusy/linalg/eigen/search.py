"""The eigenvalues of smallest real part of a pencil, with whole clusters.

A search has two parts. It finds the slow modes near its shift, and then sweeps up the imaginary
axis to rule out others; if it meets one, it starts again from a shift that sees it. Everything
here is in the pencil's scaled coordinates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...errors import SolverError, progress
from ...memory import require_memory
from ..arrays import Array
from .arnoldi import Arnoldi, Stepping
from .davidson import Davidson
from .dense import SPREAD, is_small, whole_spectrum
from .iterative import without_factors
from .pairs import Eigenpairs, match, real_basis, real_span
from .problem import Eigenproblem
from .ranking import CLEARANCE, CREDIBLE, Choice, cleared_height
from .sweep import probe, sweep

BLOCK = 3  # vectors of noise: enough to show that a double eigenvalue is no more than double
FEW_MODES = 8  # a wider block would need more solves than one of noise
MOST_SOLVES = 6000
MESH_SOLVES = 1000, 40  # and for each mode: with more, the strip is crowded with false modes
MOST_SHIFTS = 4  # times that a search may start again
HEADROOM = 5.0  # with no parabola, a sweep must get to so many times the largest |E| found
WARM_STEPS = 10  # a start that needs more steps than this is no better than noise
GROWTH = 1e-6  # of the typical rate: a mode that grows faster is no round-off
QUALITY = 1e7  # |Im E| over Re E: no mesh resolves an oscillation that is more coherent
WORTH_REPORTING = 30_000  # unknowns
UNFINISHED = "the search for slow modes far up the imaginary axis did not finish"


def require_room(size: int, count: int) -> None:
    """Refuse a search for `count` modes of `size` unknowns that would not fit in the memory."""
    needed = 8.0 * size * (8 * min(count, size) + 60)
    require_memory(needed, f"a search for {count} modes", "ask for fewer")


def false_growth(energy: complex) -> SolverError:
    return SolverError(
        f"a mode grows, with energy {energy:.3g}: the cells are too coarse for the drift; "
        "pass tol or refine the mesh"
    )


@dataclass(frozen=True)
class Search(Eigenproblem):
    """This finds the slowest modes of a problem.

    With a finite `drift` it searches all of the parabola, or leaves a doubt. With an infinite one,
    the sweep goes as high as it can at a fair cost, and says how high.
    """

    def slowest(self, count: int) -> Eigenpairs:
        """The `count` eigenpairs of smallest real part, and those tied with the last."""
        if count == 0:
            return Eigenpairs(np.empty(0, complex), np.empty((self.pencil.size, 0)), 0.0)
        require_room(self.pencil.size, count)
        block = count + 2 if self.pencil.plan.iterative else BLOCK
        found = None
        while found is None and not is_small(self.pencil, count + block):
            found = self._from_noise(count, block)
            block = 2 * block + 1
        if found is not None and not self._is_swamped(found):
            return found
        values, vectors = self._all()
        wanted = self.ranking.leading(values, np.arange(len(values)), count)
        shift = self.floor + np.abs(values[wanted] + self.floor).max()
        return Eigenpairs(values[wanted], vectors[:, wanted], shift)

    def left(self, right: Eigenpairs) -> Array:
        """The eigenvectors of the transpose for the same values, from the same factorisation."""
        if self.pencil.symmetric:
            return right.vectors
        mirror = self.mirrored()
        count = len(right.values)
        block = count + 2 if self.pencil.plan.iterative else max(BLOCK, right.multiplicity)
        if is_small(self.pencil, count + block) or self._is_swamped(right):
            values, vectors = mirror._all()
            chosen = match(values, right.values)
            return real_basis(right.values, Eigenpairs(values[chosen], vectors[:, chosen], 0.0))
        # The nearer the balanced pencil is to normal, the nearer this is to the answer.
        start = real_span(right.vectors / np.linalg.norm(right.vectors, axis=0))
        ritz: Arnoldi | Davidson
        if start.shape[1] == count <= FEW_MODES and not self.pencil.plan.iterative:
            ritz = Arnoldi(mirror.resolvent(right.shift), start, right.shift, 1, self.tolerance)
        else:
            ritz = mirror._begin(count, block, right.shift)
        select = partial(self.ranking.by_value, targets=right.values)
        # Values that are too ill conditioned to be matched would keep a small search going.
        choice = self._converge(ritz, select, most=min(MOST_SOLVES, 3 * self.pencil.size))
        return real_basis(right.values, self._collect(ritz, choice))

    def _is_swamped(self, found: Eigenpairs) -> bool:
        """Whether the shift has cost a value its digits, where an elimination can keep them."""
        return self.pencil.exact and np.abs(found.values).min() < found.shift / SPREAD

    def _all(self) -> tuple[Array, Array]:
        count = self.pencil.size if self.kernel is None else self.pencil.size - 1
        return whole_spectrum(self.pencil, self.resolvent, count, self.floor, self.ranking.noise)

    def _from_noise(self, count: int, block: int) -> Eigenpairs | None:
        """The slowest modes, or None if a cluster fills the block, which finds no more copies."""
        shift = self._first_shift
        height = 0.0
        for _ in range(MOST_SHIFTS):
            found = self._near(count, block, shift, height)
            if found.multiplicity >= block:
                return None
            found, intruder = self._swept(found)
            if intruder is None:
                return found
            height = CLEARANCE * abs(intruder.imag)
            shift = self.floor + height / 3
        raise SolverError("the search keeps meeting slower modes; refine the mesh")

    @property
    def _first_shift(self) -> float:
        return self.floor + max(self.pencil.ground, self.least_shift)

    @property
    def _leftmost(self) -> float:
        """A mode with a smaller real part is false."""
        return self.lowest - GROWTH * self.pencil.rate if self.has_false_modes else -math.inf

    def _near(self, count: int, block: int, shift: float, height: float) -> Eigenpairs:
        """The slowest of the modes that this shift sees, which is at least up to the `height`."""
        ritz = self._begin(count, block, shift)
        if isinstance(ritz, Stepping):
            height = self._fastest_oscillation  # its disc is so large as to be a half-plane
        if isinstance(ritz, Davidson | Stepping):
            G = self.guesses
            given = np.linalg.eigvals(
                np.linalg.solve(G.T @ (self.pencil.M @ G), G.T @ (self.pencil.K @ G))
            )
            select = partial(self.ranking.by_disc, count=count, height=height, given=given)
            return self._collect(ritz, self._converge(ritz, select))
        select = partial(self.ranking.by_exclusion, count=count, height=height)
        most = MESH_SOLVES[0] + MESH_SOLVES[1] * count if self.has_false_modes else MOST_SOLVES
        choice = self._converge(ritz, select, until_uneven=True, most=most)
        for _ in range(MOST_SHIFTS):
            shift = self._even_shift(ritz, choice)
            if choice.done or shift == ritz.shift:
                break
            del ritz  # with its factors, before the next are made
            ritz = self._begin(count, block, shift)
            choice = self._converge(ritz, select, until_uneven=True, most=most)
        assert isinstance(ritz, Arnoldi)
        found = self._collect(ritz, choice)
        corner = self._corner(found)
        if choice.done and found.height < corner.imag:
            height = cleared_height(ritz, corner, found.height, choice.wanted)
            return replace(found, height=max(height, found.height))
        return found

    def continued(self, count: int) -> Eigenpairs | None:
        """The same as `slowest`, where the start is known to hold the slowest modes roughly, so
        that no others need be ruled out. One vector of noise would still show a far slower one.
        None if they do not converge soon.
        """
        size = self.pencil.size
        given = self.guesses.shape[1]
        if self.pencil.plan.iterative or not 0 < count <= given or is_small(self.pencil, 2 * given):
            return None
        start = np.hstack([self.guesses, np.random.default_rng(0).standard_normal((size, 1))])
        shift = self._first_shift
        select = partial(self.ranking.by_residual, count=count)
        for _ in range(MOST_SHIFTS):
            ritz = Arnoldi(self.resolvent(shift), start, shift, 1, self.tolerance)
            shift = self._even_shift(ritz, select(ritz))
            if shift == ritz.shift:
                break
        choice = self._converge(ritz, select, most=WARM_STEPS * ritz.block)
        return self._collect(ritz, choice) if choice.done else None

    def _corner(self, found: Eigenpairs) -> complex:
        """The upper right corner of the strip in which a slower mode could hide."""
        corner = self.ranking.corner(found.values)
        own = self.ranking.near_corner(found.values, found.shift).imag
        if corner.imag <= own:
            return corner
        return complex(corner.real, max(min(corner.imag, self._fastest_oscillation), own))

    @cached_property
    def _fastest_oscillation(self) -> float:
        """Twice the norm of the skew part, which bounds |Im E| but for the mass's off-diagonal."""
        return self.pencil.skew_norm

    def _swept(self, found: Eigenpairs) -> tuple[Eigenpairs, complex | None]:
        """What was found, with any doubt that is left, and an eigenvalue that was missed."""

        def probe_at(distance: float) -> Arnoldi:
            shift = self.floor + distance
            return probe(self.resolvent(shift), self.pencil.size, shift)

        corner = self._corner(found)
        needed = corner.imag
        if math.isinf(self.drift):
            needed = min(HEADROOM * np.abs(found.values + self.floor).max(), needed)
            highest = max(QUALITY * (corner.real - self.lowest), needed)
            corner = complex(corner.real, min(corner.imag, highest))
        # Well clear of the strip, so that a false mode cannot shield a true one.
        leftmost = 2 * self._leftmost - corner.real
        cleared = sweep(probe_at, corner, found.height, needed, leftmost)
        if cleared.height >= corner.imag:
            return replace(found, height=math.inf), None
        doubts = (UNFINISHED,) if cleared.height < needed else found.doubts
        return replace(found, doubts=doubts, height=cleared.height), cleared.intruder

    def _even_shift(self, ritz: Arnoldi | Davidson, choice: Choice) -> float:
        """A shift from which the wanted values are not too unequally far."""
        distances = np.abs(ritz.values[choice.wanted] + ritz.shift)
        if distances.max() <= SPREAD * distances.min():
            return ritz.shift
        return ritz.shift + float(distances.max()) / 10

    def _begin(self, count: int, block: int, shift: float) -> Arnoldi | Davidson:
        noise = np.random.default_rng(0).standard_normal((self.pencil.size, block))
        if self.pencil.plan.iterative:
            return without_factors(self, noise)
        return Arnoldi(self.resolvent(shift), noise, shift, count + 4 * block, self.tolerance)

    def _converge(
        self,
        ritz: Arnoldi | Davidson,
        select: Callable[..., Choice],
        until_uneven: bool = False,
        most: int = MOST_SOLVES,
    ) -> Choice:
        """Advance until the choice is done, the work is spent, or another shift would be better."""
        while True:
            choice = select(ritz)
            slowest = choice.wanted[0]
            if ritz.errors[slowest] < CREDIBLE and ritz.values[slowest].real < self._leftmost:
                raise false_growth(ritz.values[slowest])
            if choice.done or ritz.work > most:
                return choice
            if until_uneven and self._even_shift(ritz, choice) != ritz.shift:
                return choice
            if self.pencil.size > WORTH_REPORTING:
                progress(f"modes: {len(choice.late)} still to converge after {ritz.work} solves")
            ritz.advance(choice.tracked, choice.late)

    def _collect(self, ritz: Arnoldi | Davidson, choice: Choice) -> Eigenpairs:
        worst = float(ritz.errors[choice.wanted].max())
        if not worst <= 100 * ritz.tolerance:
            raise SolverError(
                f"the eigensolver stopped at a residual of {worst:.1g}; the drift may be too "
                "strong for this mesh: refine it, or ask for fewer modes"
            )
        return Eigenpairs(
            ritz.values[choice.wanted],
            ritz.vectors(choice.wanted),
            ritz.shift or self.pencil.ground,
            max(worst, np.finfo(float).eps),  # zero would pass for a dense solve
            () if choice.done else (UNFINISHED,),
            choice.cleared,
        )
