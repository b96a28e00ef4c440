"""Chains that are strongly biased, reducible, or have deep wells."""

import numpy as np
import pytest
from scipy import linalg, sparse

import fpsusy as fp


def line(up, down):
    """The rates of a birth-death chain, with row = from."""
    return sparse.csr_array(sparse.diags([up, down], [1, -1]))


def biased(size, up, absorbs):
    """Its rates, and its three slowest energies but zero, from the symmetric form."""
    ups = np.full(size - 1, float(up))
    downs = np.append(np.ones(size - 2), 0 if absorbs else 1)
    escape = np.append(ups, 0) + np.append(0, downs)
    exact = linalg.eigvalsh_tridiagonal(escape, np.sqrt(ups * downs))[1:4]
    return line(ups, downs), exact


def with_rotor(rates):
    """Beside each state runs a fast one-way cycle, which leaves the slow energies as they are."""
    rotor = 20 * np.roll(np.eye(3), 1, axis=1)
    return sparse.kron(rates, np.eye(3)) + sparse.kron(sparse.identity(rates.shape[0]), rotor)


@pytest.mark.parametrize(("size", "up"), [(91, 10), (200, 1e6), (2500, 10)])
def test_a_biased_chains_decay_rate_is_within_its_bound(size, up):
    rates, exact = biased(size, up, absorbs=True)
    passage = fp.JumpProcess(rates, convention="rows").passage(size - 1)
    rate, bound = fp.with_bound(lambda: passage.decay_rate)
    assert abs(rate / exact[0] - 1) <= bound < 1e-9


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_decay_rate_of_a_large_biased_lattice(solver):
    rates, exact = biased(48, 4, absorbs=False)
    chain = fp.JumpProcess(sparse.kronsum(rates, rates), convention="rows", solver=solver)
    rate = chain.passage(lambda state: state >= 47 * 48).decay_rate
    assert rate == pytest.approx(biased(48, 4, absorbs=True)[1][0], rel=1e-9)


def test_the_decay_rate_is_that_of_the_slowest_class():
    """Fifty equal pairs in a row make a Jordan block."""
    pairs = sparse.kron(sparse.identity(51), [[0, 3.0], [1, 0]])
    onwards = sparse.kron(sparse.diags([np.ones(50)], [1]), [[0, 0], [2.0, 0]])
    passage = fp.JumpProcess(pairs + onwards, convention="rows").passage([100, 101])
    assert passage.decay_rate == pytest.approx(3 - np.sqrt(3), rel=1e-12)


@pytest.mark.parametrize("absorbs", [False, True])
@pytest.mark.parametrize(("size", "turns"), [(90, False), (400, False), (100, True)])
def test_a_biased_chains_energies_are_within_their_bounds(size, turns, absorbs):
    rates, exact = biased(size, 1000 if turns else 10, absorbs)
    rates = with_rotor(rates / 100) if turns else rates
    modes = fp.JumpProcess(rates, convention="rows").modes(4)
    errors = modes.energies[1:4] / (exact / 100 if turns else exact) - 1
    assert np.abs(errors).max() <= modes.error_estimate < 1e-8


@pytest.mark.parametrize("size", [200, 2500])
def test_transition_paths_over_a_barrier_of_80(size):
    x = np.linspace(-1.3, 1.3, size)
    potential = 80 * (x**2 - 1) ** 2 + 2 * x
    up = np.exp(-np.diff(potential) / 2)
    chain = fp.JumpProcess(line(up, 1 / up), convention="rows")
    p = np.exp(-potential) / np.exp(-potential).sum()
    start = size // 9
    end = size - size // 9
    resistances = (1 / (p[:-1] * up))[start:end]
    rate = 1 / resistances.sum()
    ahead = np.append(0, np.cumsum(resistances)) * rate
    behind = np.append(np.cumsum(resistances[::-1])[::-1], 0) * rate
    between = slice(start, end + 1)
    paths = chain.passage(end, avoid=start)
    close = {"rel": 1e-8, "abs": 0}
    assert paths.reactive_rate == pytest.approx(rate, **close)
    assert paths.reactive_current.values[start:end] == pytest.approx(rate, **close)
    assert paths.probability.values[between] == pytest.approx(ahead, **close)
    assert paths.backward_probability.values[between] == pytest.approx(behind, **close)
    duration = p[between] @ (ahead * behind) / rate
    assert paths.conditional_time[start + 1] == pytest.approx(duration, **close)
    escape = rate / p[x < 0].sum()
    assert chain.passage(end).decay_rate == pytest.approx(escape, **close)


@pytest.mark.parametrize("seed", range(10))
def test_passage_with_transient_states_and_traps_agrees_with_the_exponential(seed):
    rng = np.random.default_rng(seed)
    rates = (rng.random((8, 8)) < 0.25) * rng.uniform(0.2, 2, (8, 8)) * (1 - np.eye(8))
    passage = fp.JumpProcess(rates, convention="rows").passage(0, avoid=1)
    Q = rates - np.diag(rates.sum(axis=1))
    Q[:2] = 0
    start = rng.dirichlet(np.ones(8))
    q = linalg.expm(1e4 * Q)[:, 0].round(11)
    assert passage.from_start("probability", start) == pytest.approx(start @ q)
    arrivals = [start @ linalg.expm(t * Q) @ Q[:, 0] for t in (0, 0.3, 2)]
    assert passage.arrivals(start, [0, 0.3, 2]) == pytest.approx(arrivals, abs=1e-9)
    hopeful = 2 + np.flatnonzero(q[2:] > 0)
    times = np.linalg.solve(-Q[np.ix_(hopeful, hopeful)], q[hopeful]) / q[hopeful]
    assert passage.conditional_time.values[hopeful] == pytest.approx(times)
    assert np.isnan(passage.conditional_time.values[q == 0]).all()
    assert passage.decay_rate == pytest.approx(np.linalg.eigvals(-Q[2:, 2:]).real.min())


def washboard(size, barrier, wells):
    """The rates of a ring that is tilted by 3, and its current, from sums of positive terms."""
    x = np.arange(size + 1) / size
    potential = barrier * np.sin(np.pi * wells * x) ** 2 + 2 * np.sin(2 * np.pi * x) - 3 * x
    up = np.exp(-np.diff(potential) / 2)
    here = np.arange(size)
    ahead = (here + 1) % size
    rates = sparse.csr_array(
        (np.append(up, 1 / up), (np.append(here, ahead), np.append(ahead, here)))
    )
    resistances = np.exp(potential[:-1]) / up
    onwards = np.cumsum(resistances[::-1])[::-1] + np.exp(-3) * np.cumsum([0, *resistances[:-1]])
    return rates, -np.expm1(-3) / (np.exp(-potential[:-1]) @ onwards)


@pytest.mark.parametrize(("size", "barrier", "wells"), [(60, 100, 1), (90, 70, 3), (2500, 100, 2)])
def test_a_rare_cycle_current_and_its_entropy_keep_their_digits(size, barrier, wells):
    rates, current = washboard(size, barrier, wells)
    chain = fp.JumpProcess(rates, convention="rows")
    assert chain.cycles([range(size)]).currents / current == pytest.approx([1], rel=1e-9)
    assert chain.steady().entropy_production / current == pytest.approx(3, rel=1e-9)


def test_cycle_currents_that_are_lost_in_the_wells_warn():
    rates, current = washboard(60, 100, 1)
    chain = fp.JumpProcess(sparse.kronsum(rates, [[0, 1.0], [2, 0]]), convention="rows")
    assert chain.steady().entropy_production / current == pytest.approx(3, rel=1e-9)
    with pytest.warns(fp.AccuracyWarning, match="cycle's current"):
        _ = chain.cycles().currents


@pytest.mark.parametrize("size", [600, 2400])  # by elimination, and with pinned wells
def test_a_long_chain_with_mild_rates_keeps_the_digits_of_its_slowest_energy(size):
    """The sum of the lifetimes of a birth-death chain has a closed form, and one dominates it."""
    x = np.linspace(0, 2 * np.pi, size)
    V = 26 * np.cos(3 * x) + 19 * np.sin(x + 0.4)
    left = np.arange(size - 1)
    rates = np.exp(np.concatenate([-np.diff(V), np.diff(V)]) / 2)
    chain = fp.JumpProcess.from_edges(np.r_[left, left + 1], np.r_[left + 1, left], rates)
    p = np.exp(-V) / np.exp(-V).sum()
    beyond = np.cumsum(p[::-1])[::-1][1:]
    lifetimes = (np.cumsum(p)[:-1] * beyond / (p[:-1] * rates[: size - 1])).sum()
    assert (1 / chain.modes(3).energies[1:].real).sum() == pytest.approx(lifetimes, rel=1e-8)
