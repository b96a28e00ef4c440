"""Solves that keep their relative accuracy over any barrier.

One unknown is pinned in each metastable well. What is left relaxes quickly, and is solved as
usual. The pins form a small jump process, which is eliminated with no subtraction.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..errors import SolverError, progress
from ..linalg.arrays import Array
from ..linalg.mkl import product
from ..linalg.pencil import MULTIGRID_GROUND, Pencil
from ..linalg.solvers.elimination import Elimination
from .generator import Generator

METASTABLE = 1e-10  # of the rates within a well: a slower escape would keep under six digits
SETTLED = 10.0  # the ratio of two estimates of the slowest rate
MOST_ITERATIONS = 8  # of the search for slow modes, which mostly settles in two
SMALLEST = np.finfo(float).tiny
SEEN_BY_MULTIGRID = 10 * MULTIGRID_GROUND  # of the typical rate: clear of its own shift
MOST_WELLS = 256  # each costs a solve and a dense column


class _Reduction(NamedTuple):
    densities: Array  # as rows, the r_a that is 1 at pin a and 0 at the others
    chain: Elimination  # of the pins
    outflows: Array  # of each r_a, to all the other pins and out of the system


class Wells:
    """A generator, reduced to the unknowns `pins`."""

    def __init__(self, generator: Generator, pins: Array) -> None:
        self.generator = generator
        self.pins = pins
        self.interior = generator.absorbed(np.isin(np.arange(generator.size), pins))
        self._reductions: dict[float, _Reduction] = {}

    def _shifted(self, x: Array, shift: float, transpose: bool = False) -> Array:
        mass = self.generator.mass.T if transpose else self.generator.mass
        return self.generator.apply(x, transpose) + shift * (mass @ x)

    def _inside(self, b: Array, shift: float, transpose: bool = False) -> Array:
        """The solution that vanishes at the pins."""
        interior = self.interior
        return interior.padded(interior.solve(interior.linear, b[interior.free], shift, transpose))

    def _extended(self, at_pins: Array, b: Array, shift: float, transpose: bool = False) -> Array:
        """The solution that has these values at the pins."""
        x = np.zeros(self.generator.size, np.result_type(at_pins, b))
        x[self.pins] = at_pins
        return x + self._inside(b - self._shifted(x, shift, transpose), shift, transpose)

    def _reduction(self, shift: float) -> _Reduction:
        """The flow from a to b is -(H r_a)(b), a sum of terms that are all as small as it is."""
        if shift not in self._reductions:
            generator = self.generator
            nothing = np.zeros(generator.size)
            units = np.eye(len(self.pins))
            densities = np.array([self._extended(unit, nothing, shift) for unit in units])
            flows = np.transpose([self._shifted(r, shift)[self.pins] for r in densities])
            losses = densities @ (generator.leak + shift * generator.masses)
            chain = Elimination(sparse.csr_array(flows), losses)
            outflows = (np.abs(flows) * (1 - units)).sum(axis=0) + np.abs(losses)
            self._reductions = {shift: _Reduction(densities, chain, outflows)}
        return self._reductions[shift]

    def steady_state(self) -> Array:
        """A null vector of H."""
        densities, chain, _ = self._reduction(0.0)
        return chain.null_vector() @ densities

    def lesser_shares(self) -> tuple[float, ...]:
        """The steady probabilities of all wells but the likeliest, by falling size."""
        densities, chain, _ = self._reduction(0.0)
        masses = chain.null_vector() * (densities @ self.generator.masses)
        return tuple((masses[np.argsort(-np.abs(masses))[1:]] / masses.sum()).tolist())

    def barrier(self) -> float:
        """The logarithm of the typical rate over the slowest rate of escape."""
        densities, _, outflows = self._reduction(0.0)
        slowest = (outflows / np.abs(densities @ self.generator.masses)).min()
        return float(np.log(self.generator.steady_pencil.rate) - np.log(slowest + SMALLEST))

    def crossings(self) -> Array:
        """For each unknown, the traffic there of paths that go on to another well or leave, over
        the least flow out of any well. In an open system each well gets the same supply.
        """
        densities, chain, outflows = self._reduction(0.0)
        generator = self.generator
        others = 1 - np.eye(len(self.pins))
        if generator.conserves:
            shares = np.abs(chain.null_vector())
            least_flow = (shares * outflows).min()
        else:
            shares = np.abs(chain.solve(np.ones(len(self.pins))))
            least_flow = 1.0
        onward = [self._extended(pins, generator.leak, 0.0, transpose=True) for pins in others]
        paths = shares @ np.abs(densities * onward)
        return paths * np.abs(generator.H.diagonal()) / (least_flow + SMALLEST)

    def solve(self, b: Array, shift: float, transpose: bool = False) -> Array:
        densities, chain, _ = self._reduction(shift)
        if transpose:
            return self._extended(chain.solve(densities @ b, True), b, shift, True)
        inside = self._inside(b, shift)
        arriving = (b - self._shifted(inside, shift))[self.pins]
        return inside + chain.solve(arriving) @ densities


class RoughWells(Wells):
    """The same with the assembled H and no refinement, which is enough to tell where paths run."""

    def _shifted(self, x: Array, shift: float, transpose: bool = False) -> Array:
        H = self.generator.H
        mass = self.generator.mass
        return H.T @ x + shift * (mass.T @ x) if transpose else H @ x + shift * (mass @ x)

    def _inside(self, b: Array, shift: float, transpose: bool = False) -> Array:
        interior = self.interior
        shift = max(shift, interior.linear.ground)
        return interior.padded(interior.linear.solve(b[interior.free], shift, transpose))


def _slow_space(pencil: Pencil, width: int) -> tuple[Array, Array]:
    """Orthonormal columns near the slowest modes, and the orders of magnitude of their rates."""
    solver = pencil.solver(pencil.ground)
    X = np.random.default_rng(0).standard_normal((pencil.size, min(width, pencil.size)))
    rates = np.zeros(1)
    for _ in range(MOST_ITERATIONS):  # far from normal, the first few show only transients
        last = rates[0]
        images = solver.approximate(product(pencil.M, X))
        X, lifetimes, _ = linalg.qr(images, mode="economic", pivoting=True)
        rates = 1 / np.maximum(np.abs(lifetimes.diagonal()), SMALLEST)
        if rates[0] / SETTLED < last < rates[0] * SETTLED:
            break
    return X, rates


def _find(generator: Generator) -> Wells | None:
    pencil = generator.steady_pencil
    expected = 1 if generator.conserves else 0  # the steady state is slow, and does no harm
    width = expected + 1
    while True:
        X, rates = _slow_space(pencil, width)
        within = np.maximum(pencil.rates @ X**2, pencil.rate)
        slow = rates < METASTABLE * within
        if not slow.all() or width >= pencil.size:
            break
        if width > MOST_WELLS:
            raise SolverError(f"there are more than {MOST_WELLS} metastable wells")
        width = 2 * width + 1
    if slow.sum() <= expected:
        return None
    progress(f"pinning {slow.sum()} metastable wells")
    # By their loads, for in a steep cell a coefficient can be large and stand for nothing.
    places = linalg.qr((pencil.M @ X[:, slow]).T, mode="r", pivoting=True)[1]
    return Wells(generator, np.sort(places[: slow.sum()]))


def wells_of(generator: Generator) -> Wells | None:
    """None if no escape is too slow for an ordinary solve, or if the solver cannot tell."""
    if generator.eliminates or generator.plan.iterative:
        return None
    return generator.remember("wells", lambda: _find(generator))


def multigrid_doubts(generator: Generator) -> tuple[str, ...]:
    """Multigrid has no relative accuracy on a barrier."""
    pencil = generator.steady_pencil
    if not pencil.plan.iterative:
        return ()
    rates = _slow_space(pencil, 2 if generator.conserves else 1)[1]
    if rates[-1] > SEEN_BY_MULTIGRID * pencil.rate:
        return ()
    return ('multigrid may misjudge the weights of metastable wells; try solver="direct"',)


def may_matter(generator: Generator, rate: float) -> bool:
    """Whether anything this slow needs the wells to be pinned."""
    return rate < METASTABLE * generator.linear.fastest


def solve(generator: Generator, b: Array, shift: float = 0.0, transpose: bool = False) -> Array:
    """(H + shift M)⁻¹ b, or the same for the transpose, however small the shift."""
    pencil = generator.linear
    wells = wells_of(generator) if may_matter(generator, shift) else None
    if wells is None:
        return generator.solve(pencil, b, shift, transpose)
    return wells.solve(b, shift, transpose)
