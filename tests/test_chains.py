from fractions import Fraction

import numpy as np
import pytest
from problems import generator, random_chain, spectral_error
from scipy import linalg, sparse

import fpsusy as fp

D = np.array([1, 0.6, 0.25])
A = np.array([0.4, -0.3, 0.9])
JUMPS = np.arange(1, 4)
SITES = 7
ANGLES = 2 * np.pi * np.outer(np.arange(-3, 4), JUMPS) / SITES


def edges(*rows):
    return fp.JumpProcess.from_edges(*zip(*rows, strict=True))


def test_the_ring_has_its_closed_forms():
    ring = fp.ring(D, A)
    energies = (np.exp(A) * (1 - np.exp(-1j * ANGLES)) + np.exp(-A) * (1 - np.exp(1j * ANGLES))) @ D
    assert spectral_error(ring.modes(7).energies, np.delete(energies, 3)) < 1e-13
    of_J = np.sqrt((2 * np.cosh(2 * A) - 2 * np.cos(ANGLES)) @ D**2)
    assert ring.svd("J", 7).values == pytest.approx(np.sort(of_J))
    assert ring.svd("I", 7).values == pytest.approx(
        np.sort(np.sqrt((2 - 2 * np.cos(ANGLES)).sum(1)))
    )
    assert ring.steady().density.values == pytest.approx(1 / SITES)
    length = np.diff(ring.links)[:, 0]
    sense = np.where(length <= 3, 1, -1)
    jump = np.minimum(length, SITES - length) - 1
    assert ring.steady().current.values == pytest.approx(sense * (2 * D * np.sinh(A) / SITES)[jump])
    assert ring.vector_potential.values == pytest.approx(sense * A[jump])
    assert ring.diffusion.values == pytest.approx(D[jump])
    assert ring.scalar_potential.values == pytest.approx(2 * D @ np.cosh(A))


@pytest.mark.parametrize("D", [D, [2, 0, 0.5]])
def test_the_rings_closed_forms_by_name_agree_with_the_solvers(D):
    ring = fp.ring(D, A)
    exact = ring.exact
    assert ring.modes(SITES).energies == pytest.approx(exact.energies)
    for which in "IJ":
        assert ring.svd(which, SITES).values == pytest.approx(exact.singular_values(which))
    steady = ring.steady()
    assert (steady.density - exact.density).norm() < 1e-15
    assert (steady.current - exact.current).norm() < 1e-14
    assert steady.entropy_production == pytest.approx(exact.entropy_production)
    cycles = ring.cycles(exact.paths)
    assert list(cycles.paths) == exact.paths
    assert cycles.circulations == pytest.approx(exact.circulations)
    assert cycles.currents == pytest.approx(exact.cycle_currents)
    assert cycles.steady_density().values == pytest.approx(1 / SITES)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (["abc"], "2 independent cycles, not 1"),
        (["abc", "cba"], r"paths\[1\] is a combination"),
        (["abc", "abd"], "no link joins 'b' and 'd'"),
        (["abc", "ab"], "three states"),
        (["abc", "acx"], "unknown state 'x'"),
        (3, "list of lists"),
    ],
)
def test_paths_that_are_no_basis_are_refused(paths, message):
    with pytest.raises(fp.InputError, match=message):
        fp.JumpProcess.from_edges("abccd", "bcada", [1, 2, 3, 4, 5]).cycles(paths)


@pytest.mark.parametrize(("targets", "sense"), [("bca", 1), ("cab", -1)])
def test_a_one_way_cycles_circulation_has_the_sign_of_its_jumps(targets, sense):
    chain = fp.JumpProcess.from_edges("abc", targets, [1, 2, 4], labels="abc")
    assert chain.circulation("abc") == sense * np.inf
    assert chain.cycles(["abca"]).circulations == [sense * np.inf]
    cycles = chain.cycles()
    assert cycles.paths[0] == ("b", "c", "a")
    assert cycles.circulations == [sense * np.inf]
    assert cycles.currents == pytest.approx([sense * 4 / 7])
    assert np.isnan(fp.JumpProcess.from_edges("aab", "bcc", [1, 1, 1]).cycles().circulations).all()


def test_an_evolutions_currents_run_from_the_full_state_to_the_empty_one():
    times = np.array([0, 0.5])
    evolution = edges(("a", "b", 2), ("b", "a", 3)).evolve("a", times)
    assert np.ravel(evolution.currents) == pytest.approx(2 * np.exp(-5 * times))
    assert evolution.currents[1]["b", "a"] == pytest.approx(-2 * np.exp(-2.5))


def test_the_calculus_of_fields_is_that_of_the_matrices():
    chain = random_chain(1, 8)
    I = chain.operators.I
    time = chain.passage(0).mean_time
    j = chain.current(time)
    assert j.values == pytest.approx(chain.operators.J @ time.values)
    assert time.grad().values == pytest.approx(-I @ time.values)
    assert j.div().values == pytest.approx(generator(chain) @ time.values)
    assert time.grad().curl() == pytest.approx(0, abs=1e-13)
    cycles = chain.cycles()
    assert j.curl() == pytest.approx(cycles.matrix.T @ j.values)
    assert j.curl() == pytest.approx([j.circulation(path) for path in cycles.paths])
    assert j.flux([1, 2, 5]) == pytest.approx(j.div().values[[1, 2, 5]].sum())
    assert j.flux(1, where=0) == pytest.approx(-j.values[0])
    with pytest.raises(fp.InputError, match="on the links"):
        time.div()
    with pytest.raises(fp.InputError, match="no link leads out"):
        j.flux(lambda label: True)


@pytest.mark.parametrize("seed", range(3))
def test_the_modes_have_their_stated_scale(seed):
    modes = random_chain(seed, two_way=seed > 0).modes(7)
    assert np.abs(modes.right) ** 2 @ (1 / modes.right[0].values) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_random_chains_agree_with_dense_algebra(seed):
    chain = random_chain(seed, 4 + seed, decades=2, two_way=seed % 3 > 0)
    H = generator(chain)
    ops = chain.operators
    assert (ops.I.T @ ops.J).toarray() == pytest.approx(H, abs=1e-14)
    exact = np.linalg.eigvals(H)
    assert spectral_error(chain.modes(len(H)).energies, exact[np.abs(exact).argsort()][1:]) < 1e-9
    p = linalg.null_space(H)[:, 0]
    assert chain.steady().density.values == pytest.approx(p / p.sum(), rel=1e-9)
    assert chain.svd("J", 3).values == pytest.approx(linalg.svdvals(ops.J.toarray())[::-1][:3])
    evolved = np.asarray(chain.evolve(0, [0.1, 30]).densities)
    assert evolved == pytest.approx(
        np.array([linalg.expm(-t * H)[:, 0] for t in (0.1, 30)]), abs=1e-10
    )
    j = np.cos(np.arange(len(chain.links)))
    moved = linalg.expm(-2 * ops.partner.toarray()) @ j
    assert chain.evolve_current(j, 2).currents[0].values == pytest.approx(moved, abs=1e-9)
    f = np.arange(len(H)) ** 2.0
    g = np.cos(np.arange(len(H)))
    p = p / p.sum()
    connected = f @ linalg.expm(-1.5 * H) @ (g * p) - (f @ p) * (g @ p)
    assert chain.correlation(f, g, [1.5]) == pytest.approx([connected], abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_cycles_span_the_steady_current_and_lead_back_to_the_density(seed):
    chain = random_chain(seed, 8)
    cycles = chain.cycles()
    steady = chain.steady()
    rates = chain.rates.toarray()
    assert len(cycles) == len(chain.links) - 7 == chain.null_space("I").shape[1]
    assert chain.null_space("J").shape[1] == len(cycles) - 1
    assert np.abs(chain.operators.J.T @ chain.null_space("J")).max() < 1e-13
    for path, circulation in zip(cycles.paths, cycles.circulations, strict=True):
        ahead = np.roll(path, -1)
        assert np.log(rates[path, ahead] / rates[ahead, path]).sum() == pytest.approx(
            2 * circulation
        )
    assert cycles.matrix @ cycles.currents == pytest.approx(steady.current.values, abs=1e-14)
    assert 2 * cycles.currents @ cycles.circulations == pytest.approx(steady.entropy_production)
    assert cycles.steady_density().values == pytest.approx(steady.density.values)


def test_the_oblique_projector_is_the_sum_over_modes_and_not_the_orthogonal_one():
    chain = random_chain(3, 5)
    modes = chain.modes(5)
    u = np.cos(np.arange(len(chain.links)))
    total = np.asarray(modes.currents).T @ np.asarray(modes.gradients).conj() @ u
    J = chain.operators.J.toarray()
    assert chain.project_current(u, oblique=True).values == pytest.approx(total.real)
    assert chain.project_current(u).values == pytest.approx(J @ np.linalg.pinv(J) @ u)
    assert np.abs(total - chain.project_current(u).values).max() > 0.01


def ladder(size, seed=0):
    """A birth-death chain with rates over 30 decades, and its exact steady state."""
    rng = np.random.default_rng(seed)
    down = 10 ** rng.uniform(-15, 15, size - 1)
    up = down * 10 ** np.diff(rng.uniform(-40, 40, size))
    p = [Fraction(1)]
    for forward, backward in zip(up, down, strict=True):
        p.append(Fraction(float(p[-1] * Fraction(forward) / Fraction(backward))))
    chain = fp.JumpProcess(sparse.diags([down, up], [-1, 1]), convention="rows")
    return chain, np.array([float(x / sum(p)) for x in p[:50]]), up, down


@pytest.mark.parametrize("size", [30, 2000])
def test_stiff_chains_get_every_probability(size):
    chain, exact, *_ = ladder(size)
    assert chain.steady().density.values[:50] == pytest.approx(exact, rel=1e-12, abs=0)
    assert chain.steady().is_equilibrium and chain.steady().entropy_production == 0


def test_stiff_and_late_times_do_not_depend_on_the_other_times():
    chain = edges(("a", "b", 1e9), ("b", "a", 1e9), ("b", "c", 1e-9), ("c", "b", 1e-9))
    times = np.array([1e-10, 1.0, 1e9, 1e15])
    evolution = chain.evolve("a", times)
    assert evolution.mean("c") == pytest.approx(-np.expm1(-1.5e-9 * times) / 3, abs=1e-10)
    assert np.asarray(evolution.densities).sum(axis=1) == pytest.approx(1, abs=1e-13)
    assert chain.evolve("a", [1e9]).mean("c")[0] == pytest.approx(evolution.mean("c")[2], rel=1e-13)
    assert chain.modes(3).energies[1:] == pytest.approx([1.5e-9, 2e9], rel=1e-10)


def test_a_jordan_block_evolves_and_its_modes_warn():
    chain = edges((0, 1, 1), (1, 2, 1), (2, 3, 1))
    assert chain.evolve(0, [2]).densities[0].values[:3] == pytest.approx(
        np.exp(-2) * np.array([1, 2, 2])
    )
    with pytest.warns(fp.AccuracyWarning, match="parallel"):
        chain.modes(4)


def test_what_does_not_exist_is_said_clearly():
    tree = edges(("a", "b", 2), ("b", "a", 3))
    assert tree.modes(9).energies == pytest.approx([0, 5]) and len(tree.cycles()) == 0
    assert not tree.steady().current.values.any() and tree.svd("J", 2).values[0] == 0
    with pytest.raises(fp.InputError, match="i_0 does not exist"):
        tree.modes(2).gradients[0]
    one_way = edges((0, 1, 1), (1, 2, 2), (2, 0, 4), (3, 0, 1))
    assert one_way.steady().density.values == pytest.approx([4 / 7, 2 / 7, 1 / 7, 0])
    assert one_way.steady().entropy_production == np.inf
    assert np.isinf(one_way.cycles().circulations).all()
    with pytest.raises(fp.InputError, match="one-way"):
        _ = one_way.vector_potential


def test_several_closed_classes_are_named_and_still_evolve():
    chain = edges(("s", "a", 1), ("s", "b", 3))
    with pytest.raises(fp.InputError, match="2 closed classes.*'a', 'b'"):
        chain.steady()
    assert chain.evolve("s", [50]).mean("b") == pytest.approx([0.75])
    assert chain.svd("I", 3).values ** 2 == pytest.approx([0, 1, 3])
    with pytest.raises(fp.InputError, match="2 pieces.*'a', 'c'"):
        edges(("a", "b", 1), ("c", "d", 1)).svd("I")


@pytest.mark.parametrize(
    ("rates", "convention", "message"),
    [
        ([[0, 1], [2, 0]], None, "convention"),
        ([[-1, 1], [2, -2]], "columns", "contradicts"),
        ([[1, -1], [2, -2]], None, "row 0, column 1"),
        ([[0.9, 0.1], [0.3, 0.7]], None, "sum to one"),
        ([[-5, 1], [2, -7]], None, "neither"),
        ([[0, np.nan], [1, 0]], "rows", "finite"),
        ([[0, 1, 2]], "rows", "square"),
        ([[0, 1], [2, 0]], "row", "nearest is 'rows'"),
    ],
)
def test_bad_matrices_are_refused(rates, convention, message):
    with pytest.raises(fp.InputError, match=message):
        fp.JumpProcess(rates, convention=convention)


def test_a_large_driven_lattice_has_its_slow_modes_far_up_the_imaginary_axis():
    n = 60
    right = 3.0
    left = 1.0
    step = sparse.csr_array(np.roll(np.eye(n), 1, axis=1))
    rates = sparse.kron(right * step + left * step.T, np.eye(n)) + sparse.kron(
        np.eye(n), 9 * (step + step.T)
    )
    phases = np.exp(2j * np.pi * np.array([1, -1, 2, -2]) / n)
    exact = right * (1 - phases) + left * (1 - 1 / phases)
    modes = fp.JumpProcess(rates, convention="rows").modes(5)
    assert spectral_error(modes.energies, exact) < min(modes.error_estimate, 1e-8)
