"""exp(-tH) by both methods, against closed forms and dense exponentials."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats
from scipy.sparse.linalg import splu

from fpsusy.linalg.exponential import displacements
from fpsusy.linalg.time.uniformisation import uniformised, within_reach


def evolved(H, start, times):
    def stepper(step):
        solve = splu(sparse.csc_matrix(sparse.identity(len(start)) + step * H)).solve
        return solve, solve(start) - start

    return start + displacements(stepper, times, len(start), np.inf)


def one_way_ring(size):
    return sparse.csr_array(np.eye(size) - np.roll(np.eye(size), 1, axis=0))


def on_ring(size, times):
    energies = 1 - np.exp(-2j * np.pi * np.arange(size) / size)
    return np.fft.ifft(np.exp(-np.outer(times, energies))).real


@pytest.mark.parametrize("method", [evolved, uniformised])
def test_many_times_are_all_right_and_none_depends_on_the_others(method):
    times = np.append(np.linspace(0, 50, 30_000), np.geomspace(1e-9, 1, 20))
    H = one_way_ring(30)
    rows = method(H, np.eye(30)[0], times)
    assert np.abs(rows - on_ring(30, times)).max() < 1e-10
    assert method(H, np.eye(30)[0], times[[777]]) == pytest.approx(rows[[777]], abs=1e-15)


def test_a_pulse_is_followed_many_times_round_a_ring():
    times = np.append(np.linspace(2100, 4000, 500), [77777, 1e7])
    rows = evolved(one_way_ring(1000), np.eye(1000)[0], times)
    assert np.abs(rows - on_ring(1000, times)).max() < 1e-10


@pytest.mark.parametrize("method", [evolved, uniformised])
def test_a_signed_start_in_a_leaky_chain_agrees_with_a_dense_exponential(method):
    random = np.random.default_rng(0)
    rates = random.random((40, 40)) ** 8
    H = np.diag(rates.sum(axis=0) + random.random(40) / 10) - rates
    start = random.standard_normal(40)
    times = np.array([30, 0, 0.02, 1])
    expected = np.array([linalg.expm(-time * H) @ start for time in times])
    assert method(sparse.csr_array(H), start, times) == pytest.approx(expected, abs=1e-10)


def test_a_large_chain_is_followed_on_its_occupied_states():
    counts = np.arange(200.0)
    deaths = sparse.diags([counts, -counts[1:]], [0, 1])
    H = sparse.csr_array(sparse.kronsum(deaths, deaths / 2))
    start = np.zeros(H.shape[0])
    start[-1] = 1
    times = np.array([0.1, 2])
    assert within_reach(H, times).all() and not within_reach(H, 1e6 * times).any()
    for time, row in zip(times, uniformised(H, start, times), strict=True):
        alive = [stats.binom.pmf(counts, 199, np.exp(-rate * time)) for rate in (0.5, 1)]
        assert np.abs(row - np.kron(*alive)).sum() < 1e-11
        assert row.min() >= 0
