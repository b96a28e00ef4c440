"""The relaxation modes: H r = E r, H† l = conj(E) l, and their partners j and i."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import SolverError
from ..linalg.arrays import Array, frozen, rowwise
from ..linalg.eigen.pairs import DEGENERATE, Eigenpairs, match
from ..linalg.eigen.search import false_growth
from ..values.value import cached
from . import spectrum, wells
from .field import Field, alignment, near_values
from .goals import Goal, Pair, Reading
from .operators import Operators
from .solution import Solution
from .splits import steady_gradient
from .steady import leaks_of
from .steady_solution import SteadySolution

BAD_RESIDUAL = 1e-6
DISTORTION = 1e-3  # of an energy, by the floor: above this the cells are too steep
SETTLED = 0.1  # of a tie: modes that move less from one order to the next were ranked rightly
PROMISING = 6e-3  # of a real part: modes that moved more at the last step will not have settled
LAST = 0.95  # of the largest real part: modes beyond this may change places between orders
ON_DENSITIES = {"right": True, "currents": True, "left": False, "gradients": False}


class Energies(Reading):
    """Compared one to one, each with the nearest, since their order may differ."""

    def distance(self, other: Reading) -> Array:
        count = min(len(self.values), len(other.values))
        mine = self.values[:count]
        distances = np.zeros(len(self.values))
        if not count:
            return distances
        gaps = np.abs(other.values[match(other.values, mine)] - mine)
        by_rank = np.abs(other.values[:count].real - mine.real)
        is_last = mine.real > LAST * mine.real.max()
        swapped = is_last & (gaps > np.maximum((1 - LAST) * np.abs(mine), 10 * by_rank))
        distances[:count] = np.where(swapped, 2 * by_rank, gaps)
        # A cluster that the other solution cut short is as good as the rest of it.
        distances[count:] = distances[count - 1] * np.abs(self.values[count:] / mine[-1])
        return distances


@dataclass(frozen=True, eq=False, repr=False)
class ModesSolution(Solution, tag="modes solution"):
    """The steady state, if probability is conserved, and the slowest other modes.

    `vectors` are the right modes as columns, in the coordinates of the balanced pencil. `duals`
    are the left ones, if they were needed already.
    """

    USES_PATHS = True

    steady: SteadySolution | None
    rates: Array
    vectors: Array
    scale: Array  # from those coordinates to coefficients
    duals: Array | None
    shift: float
    errors: Array  # of the rates, from the solver
    residual: float

    @classmethod
    def solve(
        cls, ops: Operators, count: int, coarser: Self | None = None, on_trial: bool = False
    ) -> Self:
        """`coarser` is a solution at a lower order that has all the slowest modes already. If it
        is `on_trial`, that is believed only if they hardly move.
        """
        if coarser is not None and on_trial:
            refined = cls.solve(ops, count, coarser)
            is_settled = refined._agrees(coarser, SETTLED * ops.resolution)
            return refined if is_settled else cls.solve(ops, count)
        steady = SteadySolution.solve(ops) if ops.conserves else None
        search = spectrum.search_of(ops, is_bounded=False)
        pencil = search.pencil
        count = min(count, pencil.size)
        wanted = count if steady is None else count - 1
        found = None
        if coarser is not None:
            start = ops.from_order(coarser.operators, coarser._unscaled_right)[~ops.held]
            found = replace(search, start=pencil.to_scaled(start)).continued(wanted)
        found = spectrum.tidy(pencil, found or spectrum.search_of(ops).slowest(wanted))
        residual = spectrum.residual(pencil, found)  # what polishes them checks itself
        slow = spectrum.too_slow(pencil, found)
        duals = spectrum.duals(search, found) if slow.any() or ops.is_markov else None
        left_over = 0.0
        if duals is not None and slow.any():
            found, duals, left_over = spectrum.polished(ops, found, duals, slow)
        errors = spectrum.solver_errors(pencil, found, slow, left_over)
        if ops.is_markov:  # on a mesh, the comparison of orders sees the conditioning
            errors = errors * np.linalg.norm(duals, axis=0)  # type: ignore[arg-type]
        _refuse_false_modes(ops, found.values, residual)
        distortion = ops.distortion(ops.padded(rowwise(pencil.right, found.vectors)))
        # In a tiny energy the floor shows between orders, and this would be the modes' round-off.
        distortion = np.where(slow, 0, distortion / np.abs(found.values))
        doubts = (*(steady.doubts if steady else ()), *found.doubts, *_parallel(found))
        symptoms = (*(steady.symptoms if steady else ()), *_distorted(distortion))
        arrays = found.values, found.vectors, pencil.right, duals
        errors = errors + 2 * distortion
        solution = cls(
            ops, steady, *arrays, found.shift, errors, residual, doubts=doubts, symptoms=symptoms
        )
        if steady is None:
            return solution
        return replace(solution, lesser_shares=steady.lesser_shares, leaks=steady.leaks)

    @cached
    def _own_leaks(self) -> Array | None:
        """They cost a factorisation, so they are sought only where an attempt is judged."""
        found = Eigenpairs(self.rates, self.vectors, self.shift)
        has_hops = spectrum.too_slow(self.operators.moving.balanced, found).any()
        return leaks_of(self.operators) if has_hops else None

    def all_leaks(self) -> Array | None:
        were_sought = self.lesser_shares or self.leaks is not None
        return self.leaks if were_sought else self._own_leaks

    def _agrees(self, other: Self, share: float) -> bool:
        """To this share of each real part."""
        if len(self.rates) != len(other.rates):
            return False
        gaps = np.abs(other.rates[match(other.rates, self.rates)] - self.rates)
        return bool((gaps <= share * self.rates.real).all())

    def hints(self, below: Self | None, is_fine: bool = False) -> dict[str, object]:
        """Once two searches agree, to within a tie, a higher order only refines their modes. So
        it does after one search at a fine order, if that then proves to have been right.
        """
        ops = self.operators
        if self.doubts or not ops.changes_order:
            return {}
        if below is not None and self._agrees(below, ops.resolution):
            return {"coarser": self}
        is_worth_a_trial = is_fine and (below is None or self._agrees(below, PROMISING))
        return {"coarser": self, "on_trial": True} if is_worth_a_trial else {}

    @property
    def first(self) -> int:
        """The place of `rates[0]` among the energies."""
        return 0 if self.steady is None else 1

    @cached
    def energies(self) -> Array:
        return frozen(np.concatenate([np.zeros(self.first, complex), self.rates]))

    @cached
    def _unscaled_right(self) -> Array:
        return self.operators.padded(rowwise(self.scale, self.vectors))

    @cached
    def _scaling(self) -> Array:
        """Mixes the columns so that the sum or the integral of |r|² / p* is 1. In an open system
        the first mode, with unit probability, stands for p*.
        """
        ops = self.operators
        right = self._unscaled_right
        p = self.steady.p if self.steady else right[:, 0].real / (ops.masses @ right[:, 0].real)
        gram = ops.over_steady(right, p)
        sizes = gram.diagonal().real
        if not (np.isfinite(gram).all() and (sizes > 0).all()):
            return np.eye(len(self.rates))
        scaling = spectrum.orthonormaliser(self.rates, gram, DEGENERATE * np.abs(self.rates))
        if self.steady is None:
            scaling[:, 0] = np.eye(len(scaling))[0] / (ops.masses @ right[:, 0].real)
        return scaling

    @cached
    def right(self) -> Array:
        """The coefficients of each r_n, as columns."""
        others = self._unscaled_right @ self._scaling
        return others if self.steady is None else np.column_stack([self.steady.p, others])

    @cached
    def left(self) -> Array:
        """The coefficients of each l_n, as columns."""
        ops = self.operators
        search = spectrum.search_of(ops, is_bounded=False)
        found = Eigenpairs(self.rates, self.vectors, self.shift)
        duals = spectrum.duals(search, found) if self.duals is None else self.duals
        duals = spectrum.with_tails(search, found, duals) @ np.linalg.inv(self._scaling).T
        others = ops.padded(rowwise(search.pencil.left, duals)).conj()
        return others if self.steady is None else np.column_stack([np.ones(ops.size), others])

    def _coefficients(self, name: str, n: int) -> Array:
        if n < self.first and not ON_DENSITIES[name]:
            return np.ones(self.operators.size)
        column = (self.right if ON_DENSITIES[name] else self.left)[:, n]
        return column if self.energies[n].imag else column.real

    def _aligned(self, name: str, index: int, like: Self) -> tuple[Array, complex]:
        """The coefficients and the energy of the mode that is mode `index` of `like`."""
        if like is self or index < self.first:
            return self._coefficients(name, index), self.energies[index]
        cluster = self.first + near_values(self.rates, like.energies[index])
        candidates = [self.operators.density(self._coefficients("right", n)) for n in cluster]
        mixture = alignment(like.operators.density(like._coefficients("right", index)), candidates)
        mixed = mixture @ np.array([self._coefficients(name, n) for n in cluster])
        return mixed if like.energies[index].imag else mixed.real, self.energies[cluster].mean()

    def field(self, name: str, index: int, like: Self) -> Field:
        ops = self.operators
        if self.steady and index == 0 and name != "left":
            if name == "gradients":
                return steady_gradient(ops)
            return self.steady.density if name == "right" else self.steady.current
        x, energy = self._aligned(name, index, like)
        if name == "gradients":
            return ops.gradient(x / (energy.conjugate() if np.iscomplexobj(x) else energy.real))
        return {"right": ops.density, "left": ops.observable, "currents": ops.current}[name](x)

    def field_pairs(self, name: str, index: int, points: Array | None, like: Self) -> list[Pair]:
        ops = self.operators
        if self.steady and index == 0:
            return self.steady.field_pairs("density", 0, points, self.steady)
        x, energy = self._aligned(name, index, like)
        on_densities = ON_DENSITIES[name]
        pairs = [ops.density_pair(self._aligned("right", index, like)[0])]
        if points is None:
            return pairs if on_densities else [*pairs, ops.observable_pair(x)]
        load = ops.point_load(points, on_densities)[~ops.held]
        shift = abs(energy) + 2 * ops.growth
        green = ops.padded(wells.solve(ops.moving, load, shift, transpose=on_densities))
        return [*pairs, Pair(x, green) if on_densities else Pair(green, x)]

    def _read_energies(self) -> Reading:
        blamed = self.operators.hiding(self.rates.real.max(initial=0))
        return Energies(self.rates, np.abs(self.rates), error=self.errors, blamed=blamed)

    def _energy_pairs(self, n: int) -> list[Pair]:
        """The left modes would cost a second search; near equilibrium they are r / p*."""
        ops = self.operators
        right = self._unscaled_right[:, n]
        if ops.log_balance is not None:
            return [ops.density_pair(right)]
        return [Pair(right, self.left[:, self.first + n])]

    def owed(self) -> list[Goal["ModesSolution"]]:
        return [ENERGIES]

    def checks(self) -> dict[str, float]:
        overlaps = self.left.conj().T @ (self.operators.mass @ self.right)
        return {
            **(self.steady.checks() if self.steady else {}),
            "residual": self.residual,
            "biorthogonality": np.abs(overlaps - np.eye(len(overlaps))).max(),
        }


ENERGIES = Goal[ModesSolution](
    "an energy", ModesSolution._read_energies, ModesSolution._energy_pairs
)


def _refuse_false_modes(ops: Operators, rates: Array, residual: float) -> None:
    if not residual <= BAD_RESIDUAL:
        raise SolverError(f"the modes have a residual of {residual:.1g}; refine the mesh")
    if len(rates) and rates[0].real <= -ops.growth * (1 + DISTORTION):
        raise false_growth(rates[0])


def _parallel(found: Eigenpairs) -> list[str]:
    unit = found.vectors / np.linalg.norm(found.vectors, axis=0)
    if not len(found.values) or np.linalg.eigvalsh(unit.conj().T @ unit)[0] >= spectrum.PARALLEL**2:
        return []
    return [
        "some modes are nearly parallel, as in a Jordan block, so the left modes and any sum over "
        "modes are unreliable; evolve does not depend on them"
    ]


def _distorted(distortion: Array) -> list[str]:
    if distortion.max(initial=0) <= DISTORTION:
        return []
    return [
        "the density falls too steeply within single cells, and the energies may be off by "
        f"{min(distortion.max(), 1):.1%} or more; pass tol, or use finer cells or a smaller domain"
    ]
