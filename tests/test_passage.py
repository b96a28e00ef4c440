"""First passage, periodic domains and current fluctuations."""

from fractions import Fraction

import numpy as np
import pytest
from problems import carved, generator, random_chain
from scipy import integrate, linalg, sparse

import fpsusy as fp


def tilted_cosine(**options):
    mesh = fp.box([0, 0], [2 * np.pi, 1], cells=options.pop("cells", None), periodic="x")
    return fp.Diffusion(mesh, ["0.5 + sin(x)", 0], 0.5, **options)


def test_a_chain_agrees_with_dense_algebra():
    chain = random_chain(5, 8)
    H, passage = generator(chain), chain.passage([0], avoid=1)
    inner = H[2:, 2:]
    assert passage.mean_time.values[2:] == pytest.approx(np.linalg.solve(inner.T, np.ones(6)))
    assert passage.probability.values == pytest.approx([1, 0, *np.linalg.solve(inner.T, -H[0, 2:])])
    assert passage.decay_rate == pytest.approx(np.linalg.eigvals(inner).real.min())
    assert passage.survival(3, [0, 2]) == pytest.approx([1, linalg.expm(-2 * inner)[:, 1].sum()])


def test_a_stiff_chain_keeps_ten_digits_at_huge_times():
    up, down = np.full(6, 0.01), np.array([1, 1e3, 2, 1e-2, 5, 1.0])
    chain = fp.JumpProcess(sparse.diags([down, up], [-1, 1]), convention="rows")
    step = total = Fraction(0)
    for forward, backward in zip(up, [0, *down], strict=False):
        step = (1 + Fraction(backward) * step) / Fraction(forward)
        total += step
    passage = chain.passage(6)
    assert total > 1e12 and passage.mean_time[0] == pytest.approx(float(total), rel=1e-12)
    assert passage.survival(0, [1 / passage.decay_rate]) == pytest.approx([np.exp(-1)], rel=1e-4)


def test_the_mean_time_is_infinite_where_arrival_is_not_certain():
    passage = fp.JumpProcess.from_edges(["s", "s", "u"], ["a", "b", "a"], [1, 3, 2]).passage("a")
    assert [passage.mean_time[s] for s in "subb"] == [np.inf, 0.5, np.inf, np.inf]
    assert passage.probability["s"] == pytest.approx(0.25) and passage.decay_rate == 0


def test_a_disconnected_mesh_still_evolves_and_passes():
    process = fp.Diffusion(carved(fp.box(0, 3, cells=12), lambda x: np.abs(x - 1.5) > 0.5), order=4)
    with pytest.raises(fp.InputError, match="disconnected: its 2 pieces"):
        process.steady()
    assert process.evolve(0.3, [9]).mean("x") == pytest.approx([0.5])
    assert process.passage("x < 0.4").mean_time([1, 2.5]) == pytest.approx([0.18, np.inf])


def test_exit_from_a_ball():
    passage = fp.Diffusion(fp.ball(), diffusion=2, tol=1e-4).passage("wall")
    assert passage.mean_time([[0, 0, 0], [0.3, 0.4, 0]]) == pytest.approx(
        [1 / 12, 0.75 / 12], rel=1e-4
    )
    assert passage.decay_rate == pytest.approx(2 * np.pi**2, rel=1e-4)
    n = np.arange(1, 30)
    survival = 2 * (-1.0) ** (n + 1) @ np.exp(-0.2 * (n * np.pi) ** 2)
    assert passage.survival([0, 0, 0], [0, 0.1]) == pytest.approx([1, survival], rel=1e-3)


@pytest.mark.parametrize("options", [{"tol": 1e-5}, {}])
def test_the_time_over_a_high_barrier_keeps_four_digits(options):
    x = np.linspace(-1.7, 0.83, 40_001)
    U = 20 * (x**2 - 1) ** 2
    inner = integrate.cumulative_trapezoid(np.exp(-U), x, initial=0) * np.exp(U)
    process = fp.Diffusion(
        fp.box([-1.7, -1], [1.7, 1]), potential="20*(x^2 - 1)^2 + y^2", **options
    )
    exact = integrate.trapezoid(inner[x >= -1], x[x >= -1])
    assert process.passage("x > 0.83").mean_time([-1, 0.2]) == pytest.approx(exact, rel=2e-5)


def test_a_curved_condition_is_followed_by_the_mesh():
    process = fp.Diffusion(fp.box([-1.2, -1.2], [1.2, 1.2]), tol=1e-4)
    passage = process.passage("x^2 + y^2 < 0.09", lambda x, y: np.hypot(x, y) > 1)
    assert passage.probability([0.6, 0]) == pytest.approx(np.log(0.6) / np.log(0.3), rel=1e-4)


def test_a_condition_in_a_ball_leaves_the_wall_in_place():
    passage = fp.Diffusion(fp.ball(size=0.5), order=2).passage("x > 0.5", "x < -0.5")
    assert passage.mean_time.mesh.volume == pytest.approx(4 * np.pi / 3, rel=1e-4)
    assert passage.probability([0, 0.3, 0.2]) == pytest.approx(0.5, abs=2e-3)


def test_a_langevin_simulation_agrees():
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=8), ["2*y", "-3*x"], 0.5, order=4)
    passage, rng, step = process.passage("xmax", "xmin"), np.random.default_rng(0), 2e-4
    x, times, hits, now = np.full((4000, 2), 0.4), [], [], 0.0
    while len(x):
        last, now = x[:, 0], now + step
        x = x + step * x[:, ::-1] * [2, -3] + np.sqrt(step) * rng.standard_normal(x.shape)
        x[:, 1] = 1 - np.abs(1 - np.abs(x[:, 1]))
        # A Brownian bridge may have touched a wall between two steps.
        low, high = (
            rng.random(len(x)) < np.exp(np.minimum(-2 * (last - w) * (x[:, 0] - w) / step, 0))
            for w in (0, 1)
        )
        times += [now] * (low | high).sum()
        hits += high[low | high].tolist()
        x = x[~(low | high)]
    for field, samples in ((passage.mean_time, times), (passage.probability, hits)):
        assert field([0.4, 0.4]) == pytest.approx(
            np.mean(samples), abs=3 * np.std(samples) / np.sqrt(4000)
        )


@pytest.mark.parametrize(
    ("target", "avoid", "message"),
    [
        ("xmaxx", None, "nearest is 'xmax'"),
        ([], None, "empty"),
        ("x > 2", None, "empty"),
        ("x > 0.4", "x < 0.6", "overlap"),
    ],
)
def test_bad_targets_are_refused(target, avoid, message):
    with pytest.raises(fp.InputError, match=message):
        fp.Diffusion(fp.box([0, 0], [1, 1], cells=3)).passage(target, avoid)


def test_a_tilted_cosine_has_the_drift_and_diffusivity_of_the_quadratures():
    """The exact values are one-dimensional integrals of exp(±U/D)."""
    exact = [0.175593406037, 2 * 0.4235887974433]
    for options, accuracy in (({"tol": 1e-7}, 1e-7), ({"order": 1, "cells": [150, 1]}, 2e-3)):
        statistics = tilted_cosine(**options).current_statistics([1, 0])
        assert [statistics.mean, statistics.variance] == pytest.approx(exact, rel=accuracy)
    for chain in (tilted_cosine(cells=[150, 2]).to_jump(), tilted_cosine().lattice([150, 2])):
        steps = np.diff(chain.positions[chain.links, 0])[:, 0]
        statistics = chain.current_statistics((steps + np.pi) % (2 * np.pi) - np.pi)
        assert [statistics.mean, statistics.variance] == pytest.approx(exact, rel=2e-3)


def test_a_constant_force_round_a_period_is_a_harmonic_drive():
    process = fp.Diffusion(fp.box([0, 0], [2 * np.pi, 1], periodic="x"), [3, 0], tol=1e-6)
    assert process.modes(3).energies[1:] == pytest.approx([1 - 3j, 1 + 3j], rel=1e-6)
    assert (
        process.steady().entropy_production == pytest.approx(9)
        and process.magnetic_field.norm() == 0
    )
    assert process.helmholtz(process.vector_potential).harmonic([1, 0.5]) == pytest.approx([1.5, 0])
    assert process.circulation([[0, 0.5], [2 * np.pi, 0.5]]) == pytest.approx(3 * np.pi)
    with pytest.raises(fp.InputError, match="not periodic along x"):
        fp.Diffusion(process.mesh, ["x", 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: random_chain(4),
        lambda: fp.Diffusion(fp.box([-1, -1], [1, 1], cells=6), ["-x - y", "x"], order=5),
    ],
)
def test_gallavotti_cohen_symmetry_and_the_uncertainty_relation(make):
    process = make()
    entropy = process.current_statistics(2 * process.vector_potential)
    produced = process.steady().entropy_production
    assert entropy.mean == pytest.approx(produced, rel=1e-6)
    s = np.array([-0.3, 0.0, 0.4])
    assert entropy.scgf(s) == pytest.approx(entropy.scgf(-1 - s), abs=1e-6 * produced)
    for statistics in (entropy, process.current_statistics(process.steady().current)):
        assert 1 <= statistics.variance * produced / (2 * statistics.mean**2) < 50
