"""The search for slow modes, against closed forms and dense solves."""

import math

import numpy as np
import pytest
from matrices import Axis, galerkin
from scipy import linalg, sparse

from fpsusy.linalg.eigen.pairs import match
from fpsusy.linalg.eigen.search import Search
from fpsusy.linalg.pencil import Pencil
from fpsusy.linalg.plan import Plan
from fpsusy.linalg.solvers.direct import Direct

TRAP = [{(1, 0): -1, (0, 1): -2}, {(0, 1): -1, (1, 0): 2}]
UNDERDAMPED = [{(0, 1): 1}, {(0, 1): -0.5, (1, 0): -1}]


def closed(K, M, **options):
    pencil = Pencil(K, M, Plan())
    steady = pencil.solver(pencil.ground).solve(pencil.one)
    return Search(pencil, (steady / np.abs(steady).max(), pencil.one), **options)


def trap(order=7, **options):
    axes = [Axis(6.5, 6, order)] * 2
    return closed(*galerkin(axes, TRAP, [1, 1]), **{"drift": 20, "resolution": 3e-3, **options})


def trap_energies(levels):
    return np.array([n + 2j * m for n in range(1, levels + 1) for m in range(-n, n + 1, 2)])


def assert_same(found, expected, tolerance):
    assert len(found.values) == len(expected) and not found.doubts
    assert found.values[match(found.values, expected)] == pytest.approx(expected, rel=tolerance)


def blocks(*parts, **options):
    K = sparse.csr_array(sparse.block_diag(parts))
    plan = Plan(options.pop("iterative", False))
    return Search(Pencil(K, sparse.csr_array(sparse.identity(K.shape[0])), plan), **options)


def line(size=300):
    """Its energies are near 1, 4, 9, ..."""
    K = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size)) * ((size + 1) / np.pi) ** 2
    return K, linalg.eigvalsh(K.toarray())


@pytest.fixture
def solves(monkeypatch):
    counts = []
    solve = Direct.solve

    def counted(self, b, transpose=False):
        counts.append(b.size // len(b))
        return solve(self, b, transpose)

    monkeypatch.setattr(Direct, "solve", counted)
    return counts


@pytest.mark.parametrize(("count", "levels"), [(4, 2), (14, 4)])
def test_a_rotating_trap_has_whole_levels_at_a_modest_cost(count, levels, solves):
    search = trap()
    found = search.slowest(count)
    assert_same(found, trap_energies(levels), 1e-3)
    assert sum(solves) < 350 and found.height == math.inf
    overlaps = search.left(found).T @ (search.pencil.M @ found.vectors)
    assert np.abs(overlaps / overlaps.diagonal() - np.eye(len(overlaps))).max() < 1e-6


def test_an_underdamped_oscillator_needs_no_parabola():
    matrices = galerkin([Axis(6.5, 6, 7)] * 2, UNDERDAMPED, [0, 0.5])
    found = closed(*matrices, drift=math.inf, resolution=3e-3).slowest(4)
    root = 0.25 + 0.25j * math.sqrt(15)
    assert_same(
        found, np.array([root, root.conjugate(), 0.5, 2 * root, 2 * root.conjugate()]), 1e-3
    )
    assert found.height > 10


@pytest.mark.parametrize("frequency", [6, 70, 3000])
@pytest.mark.parametrize("way", ["parabola", "no parabola", "start"])
def test_a_slow_oscillation_is_found_however_fast_it_turns(frequency, way):
    K, energies = line()
    oscillator = np.array([[3, frequency], [-frequency, 3]])
    start = None
    if way == "start":  # which misses the oscillation
        start = np.pad(linalg.eigh(K.toarray())[1][:, :3], ((0, 2), (0, 0)))
    drift = math.inf if way == "no parabola" else frequency
    found = blocks(K, oscillator, drift=drift, start=start).slowest(3)
    assert_same(found, np.array([energies[0], 3 + 1j * frequency, 3 - 1j * frequency]), 1e-8)


@pytest.mark.parametrize("given", [0, 1, 4, 5])
def test_a_fivefold_energy_is_whole_whatever_the_start_holds(given):
    K, energies = line(100)
    mode = linalg.eigh(K.toarray())[1][:, :1]
    found = blocks(*[K] * 5, start=linalg.block_diag(*[mode] * 5)[:, :given]).slowest(1)
    assert_same(found, np.full(5, energies[0]), 1e-9)


def test_a_start_from_a_lower_order_and_a_loose_tolerance_save_solves(solves):
    def work(find):
        solves.clear()
        assert_same(find(4), trap_energies(2), 1e-3)
        return sum(solves)

    low = trap(6)
    along = Axis(6.5, 6, 8).projection(Axis(6.5, 6, 6))
    modes = np.kron(along, along) @ (low.pencil.right[:, None] * low.slowest(4).vectors)
    start = trap(8).pencil.to_scaled(modes)
    tight = work(trap(8, drift=3).slowest)
    loose = work(trap(8, drift=3, tolerance=1e-6).slowest)
    warm = work(trap(8, drift=3, tolerance=1e-6, start=start).continued)
    assert warm < loose < tight


def test_continuing_a_start_still_shows_a_far_slower_mode():
    K, energies = line()
    start = np.pad(linalg.eigh(K.toarray())[1][:, :3], ((0, 1), (0, 0)))
    slow = energies[0].real / 20
    found = blocks(K, np.array([[slow]]), start=start).continued(3)
    assert_same(found, np.array([slow, *energies[:2]]), 1e-8)


@pytest.mark.parametrize(("size", "iterative"), [(40, False), (300, False), (300, True)])
@pytest.mark.parametrize("slack", [0, 5])
def test_energies_may_be_negative(size, iterative, slack):
    K, energies = line(size)
    search = blocks(
        K - 6 * sparse.identity(size), lowest=energies[0] - 6 - slack, iterative=iterative
    )
    assert_same(search.slowest(4), energies[:4] - 6, 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_driven_ring_with_shortcuts_agrees_with_a_dense_solve(seed):
    random = np.random.default_rng(seed)
    size = 400
    rates = np.roll(np.diag(random.uniform(20, 40, size)), 1, axis=0)
    rates[tuple(random.integers(size, size=(2, 5 * seed)))] += 3
    K = np.diag(rates.sum(axis=0)) - rates
    energies = linalg.eigvals(K)
    energies = energies[np.argsort(energies.real)][1:]
    M = sparse.csr_array(sparse.identity(size))
    found = closed(sparse.csr_array(K), M, drift=math.sqrt(2 * K.max())).slowest(8)
    assert_same(found, energies[energies.real <= energies[7].real + 1e-9], 1e-8)


@pytest.mark.parametrize("iterative", [False, True])
def test_the_harmonics_of_a_fast_limit_cycle_agree_with_a_dense_solve(iterative):
    force = [
        {(1, 0): 0.5, (3, 0): -1, (1, 2): -0.5, (0, 1): 25},
        {(0, 1): 0.5, (0, 3): -1, (2, 1): -1, (1, 0): -25},
    ]
    K, M = galerkin([Axis(2.2, 5, 5)] * 2, force, [0.5, 0.05])
    energies = linalg.eigvals(linalg.solve(M.toarray(), K.toarray()))
    energies = energies[np.argsort(energies.real)][1:]
    search = Search(Pencil(K, M, Plan(iterative)), closed(K, M).kernel, math.inf)
    assert_same(search.slowest(6), energies[energies.real <= energies[5].real + 1e-9], 1e-7)


@pytest.mark.parametrize("iterative", [False, True])
def test_a_start_that_skips_modes_does_not_hide_them(iterative):
    K, energies = line()
    start = linalg.eigh(K.toarray())[1][:, [0, 1, 2, 3, 4, 5, 6, 7, 10, 11, 12]]
    assert_same(blocks(K, start=start, iterative=iterative).slowest(10), energies[:10], 1e-8)


def test_a_mass_that_is_singular_to_round_off_gives_no_growing_mode():
    K, energies = line(20)
    weightless = sparse.csr_array([[1, 1 + 4e-16], [1 + 4e-16, 1]])
    K = sparse.csr_array(sparse.block_diag([K, 1e3 * np.eye(2)]))
    M = sparse.csr_array(sparse.block_diag([sparse.identity(20), weightless]))
    assert_same(Search(Pencil(K, M, Plan())).slowest(3), energies[:3], 1e-10)
