from fractions import Fraction

import numpy as np
import pytest
from problems import generator, random_chain, spectral_error
from scipy import linalg, sparse

import fpsusy as fp

D, A = np.array([1, 0.6, 0.25]), np.array([0.4, -0.3, 0.9])
JUMPS, SITES = np.arange(1, 4), 7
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
    sense, jump = np.where(length <= 3, 1, -1), np.minimum(length, SITES - length) - 1
    assert ring.steady().current.values == pytest.approx(sense * (2 * D * np.sinh(A) / SITES)[jump])
    assert ring.vector_potential.values == pytest.approx(sense * A[jump])
    assert ring.diffusion.values == pytest.approx(D[jump])
    assert ring.scalar_potential.values == pytest.approx(2 * D @ np.cosh(A))


def test_the_rings_own_cycles_have_their_circulations_and_currents():
    ring = fp.ring(D, A)
    number = {tuple(link): n for n, link in enumerate(ring.links.tolist())}

    def along(path):
        vector = np.zeros(len(number))
        for a, b in zip(np.mod(path, SITES), np.roll(path, -1) % SITES, strict=True):
            vector[number[min(a, b), max(a, b)]] += np.sign(b - a)
        return vector

    loops = [along([x, *range(x + y, x, -1)]) for y in (2, 3) for x in range(SITES)]
    basis, flows = np.array([*loops, along(list(range(SITES)))]), 2 * D * np.sinh(A) / SITES
    circulations = np.append(np.repeat(A[1:] - JUMPS[1:] * A[0], SITES), SITES * A[0])
    assert basis @ ring.vector_potential.values == pytest.approx(circulations)
    currents = np.append(np.repeat(flows[1:], SITES), JUMPS @ flows)
    assert currents @ basis == pytest.approx(ring.steady().current.values)


@pytest.mark.parametrize("seed", range(12))
def test_random_chains_agree_with_dense_algebra(seed):
    chain = random_chain(seed, 4 + seed, decades=2, two_way=seed % 3 > 0)
    H, ops = generator(chain), chain.operators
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
    f, g = np.arange(len(H)) ** 2.0, np.cos(np.arange(len(H)))
    p = p / p.sum()
    connected = f @ linalg.expm(-1.5 * H) @ (g * p) - (f @ p) * (g @ p)
    assert chain.correlation(f, g, [1.5]) == pytest.approx([connected], abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_cycles_span_the_steady_current_and_lead_back_to_the_density(seed):
    chain = random_chain(seed, 8)
    cycles, steady, rates = chain.cycles(), chain.steady(), chain.rates.toarray()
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
    modes, u = chain.modes(5), np.cos(np.arange(len(chain.links)))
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
    n, right, left = 60, 3.0, 1.0
    step = sparse.csr_array(np.roll(np.eye(n), 1, axis=1))
    rates = sparse.kron(right * step + left * step.T, np.eye(n)) + sparse.kron(
        np.eye(n), 9 * (step + step.T)
    )
    phases = np.exp(2j * np.pi * np.array([1, -1, 2, -2]) / n)
    exact = right * (1 - phases) + left * (1 - 1 / phases)
    modes = fp.JumpProcess(rates, convention="rows").modes(5)
    assert spectral_error(modes.energies, exact) < min(modes.error_estimate, 1e-8)
