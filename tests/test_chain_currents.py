"""The statistics of currents in chains that are strongly biased, or have deep wells."""

import numpy as np
import pytest
from scipy import sparse
from test_hard_chains import biased, washboard

import fpsusy as fp

TILTS = np.array([-3, -1, 0.5, 2])


@pytest.mark.parametrize("size", [90, 2500])
def test_the_generating_function_depends_on_the_circulation_of_the_weight_alone(size):
    step = sparse.diags([np.ones(size - 1), [1.0]], [1, 1 - size])
    chain = fp.JumpProcess(10 * step + step.T, convention="rows")
    statistics = chain.current_statistics({(n, n + 1): 2 for n in range(size // 2)})
    exact = 10 * np.expm1(TILTS) + np.expm1(-TILTS)
    assert statistics.scgf(TILTS) == pytest.approx(exact, rel=1e-11)
    line = fp.JumpProcess(biased(size, 10, absorbs=False)[0], convention="rows")
    assert line.current_statistics(np.ones(size - 1)).scgf(TILTS) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_generating_function_is_the_largest_tilted_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    rates = (np.roll(np.eye(8), 1, axis=1) + (rng.random((8, 8)) < 0.3)) * (1 - np.eye(8))
    chain = fp.JumpProcess(rates, convention="rows")
    weights = rng.normal(size=(8, 8))
    weights -= weights.T
    tilted = [rates * np.exp(s * weights) - np.diag(rates.sum(axis=1)) for s in TILTS]
    exact = np.linalg.eigvals(tilted).real.max(axis=1)
    statistics = chain.current_statistics(weights[tuple(chain.links.T)])
    assert statistics.scgf(TILTS) == pytest.approx(exact, rel=1e-9)


def test_states_that_are_left_at_once_do_not_blur_the_generating_function():
    rates = np.array([[0, 2, 0], [0, 0, 1e40], [1, 0, 0]])
    statistics = fp.JumpProcess(rates, convention="rows").current_statistics({(0, 1): 1})
    assert statistics.scgf(TILTS) == pytest.approx((np.sqrt(1 + 8 * np.exp(TILTS)) - 3) / 2)


@pytest.mark.parametrize(("size", "barrier", "wells"), [(60, 100, 2), (90, 70, 3), (2500, 100, 2)])
def test_a_rare_current_is_the_same_on_every_link(size, barrier, wells):
    rates, current = washboard(size, barrier, wells)
    chain = fp.JumpProcess(rates, convention="rows")
    senses = np.where(np.diff(chain.links)[:, 0] == 1, 1, -1)
    assert chain.steady().current.values / current == pytest.approx(senses, rel=1e-9)
    in_a_well = chain.current_statistics({(0, 1): 1})
    spread = chain.current_statistics(senses / size)
    assert [in_a_well.mean / current, spread.mean / current] == pytest.approx([1, 1], rel=1e-8)
    assert in_a_well.variance / spread.variance == pytest.approx(1, rel=1e-8)
    # The uncertainty relation bounds it from below, and a single barrier gives the most.
    assert 2 / 3 < spread.variance / current < 1 / np.tanh(3 / 2)


def test_no_path_has_left_avoid_last_where_the_steady_state_is_in_a_trap():
    paths = fp.JumpProcess.from_edges("aammb", "mtbtm", np.ones(5)).passage("b", avoid="a")
    assert paths.reactive_rate == 0 == paths.backward_probability["t"]


def test_a_large_steep_chain_balances_the_flows_of_its_rarest_states():
    chain = fp.Diffusion(fp.box([-7, -7], [7, 7]), ["-x^3 - y", "x - y^3"]).lattice(120)
    p = chain.steady().density.values
    H = chain.operators.H
    assert (np.abs(H @ p) <= 1e-9 * (abs(H) @ p) + 1e-250).all()
