"""Walls that react, sinks and sources, against closed forms and scikit-fem's plain scheme."""

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special

import fpsusy as fp
from fpsusy.schemes.galerkin import galerkin_matrices

SQUARE = fp.box([0, 0], [1, 1], cells=3)
TERMS = {
    "diffusion": {"diffusion": [[2, "x/2"], ["x/2", 1]]},
    "sink": {"sink": "1 + x - y"},
    "reaction": {"walls": {"xmax": {"reactivity": "1 + y"}}},
    "source": {"source": "x^2", "sink": 1},
    "influx": {"walls": {"ymin": {"influx": "x", "reactivity": 2}}},
}


@pytest.mark.parametrize("term", TERMS)
def test_each_term_is_that_of_scikit_fem(term):
    """With no force the gauge is constant, and the two schemes have the same matrices."""
    process = fp.Diffusion(SQUARE, **TERMS[term], order=3)
    plain, ops = galerkin_matrices(process.model, SQUARE, 3), process.present_operators()
    assert abs(ops.H - plain.H).max() < 1e-10 and abs(ops.mass - plain.mass).max() < 1e-13
    assert ops.supply == pytest.approx(plain.supply, abs=1e-12)


def test_a_drift_with_losses_converges_to_the_plain_scheme():
    physics = {"force": ["2*y", "-x"], "sink": "x", "walls": {"ymax": {"reactivity": 3}}}
    process = fp.Diffusion(SQUARE, **physics, tol=1e-7)
    plain = galerkin_matrices(process.model, SQUARE, 7)
    energies = np.sort_complex(linalg.eigvals(plain.H.toarray(), plain.mass.toarray()))
    assert process.modes(2).energies == pytest.approx(energies[:2], rel=1e-6)


def test_the_binding_rate_is_that_of_resistances_in_series():
    walls = {"inner": {"reactivity": 3}, "wall": {"density": 1}}
    process = fp.Diffusion(
        fp.shell(1, 3), potential="-2/sqrt(x^2 + y^2 + z^2)", walls=walls, tol=1e-4
    )
    resistance = (np.exp(-2 / 3) - np.exp(-2)) / 2 + np.exp(-2) / 3
    assert process.steady().fluxes["inner"] == pytest.approx(
        4 * np.pi * np.exp(-2 / 3) / resistance, rel=1e-4
    )


def test_the_fluxes_balance_to_round_off():
    walls = {"xmin": {"density": "1 + y"}, "ymin": {"density": 1}, "xmax": {"reactivity": 2}}
    steady = fp.Diffusion(SQUARE, ["y", 1], walls=walls, source=3, sink=1, order=4).steady()
    assert sum(steady.fluxes.values()) + steady.mass == pytest.approx(3, abs=1e-11)
    assert steady.fluxes["ymax"] == 0


def test_held_walls_that_meet_each_get_their_own_flux():
    walls = {name: {"density": "1 + x + 3*y"} for name in SQUARE.boundaries}
    fluxes = fp.Diffusion(SQUARE, walls=walls, tol=1e-8).steady().fluxes
    assert dict(fluxes) == pytest.approx({"xmin": 1, "xmax": -1, "ymin": 3, "ymax": -3}, rel=1e-8)


def test_a_fed_disc_fills_up_to_its_steady_mass():
    process = fp.Diffusion(fp.disc(), walls={"wall": "absorbing"}, source=1, tol=1e-6)
    assert process.steady().mass == pytest.approx(np.pi / 8, rel=1e-6)
    assert process.evolve("1", [10]).mass == pytest.approx(np.pi / 8, rel=1e-6)
    modes = process.modes(1)
    assert modes.energies == pytest.approx(special.jn_zeros(0, 1) ** 2, rel=1e-6)
    assert modes.right[0].integral() == pytest.approx(1)


def test_a_reactive_target_keeps_its_reactivity():
    process = fp.Diffusion(fp.box(0, 1), walls={"xmax": {"reactivity": 5}}, sink=4, tol=1e-8)
    passage = process.passage("xmax")
    assert passage.probability(0) == pytest.approx(5 / (5 * np.cosh(2) + 2 * np.sinh(2)), rel=1e-8)
    wave = optimize.brentq(lambda k: k * np.tan(k) - 5, 0.1, 1.5)
    assert passage.decay_rate == pytest.approx(4 + wave**2, rel=1e-8)


def test_a_negative_sink_is_growth():
    process = fp.Diffusion(
        fp.box(0, 2 * np.pi, periodic=True), 0, 0.1, sink="-0.8*cos(x)", tol=1e-8
    )
    assert process.modes(1).energies[0].real == pytest.approx(
        special.mathieu_a(0, 16) / 40, rel=1e-8
    )
    growing = fp.Diffusion(fp.box(0, 1), sink=-2, tol=1e-7).evolve("1 + x", [1, 8])
    assert growing.mass == pytest.approx(np.exp([2, 16]), rel=1e-7)


def test_arrivals_are_a_sine_series_and_give_the_conditional_time():
    passage = fp.Diffusion(fp.box(0, 1), 1.5, 0.5, tol=1e-6).passage("xmax", "xmin")
    waves = np.pi * np.arange(1, 60)
    rates = (waves**2 + 1.5**2) / 2
    sizes = waves * np.sin(0.6 * waves) * np.exp(1.5 * 0.6)
    times = np.array([0.05, 0.2, 1])
    assert passage.arrivals([0.4], times) == pytest.approx(
        np.exp(-np.outer(times, rates)) @ sizes, rel=1e-6
    )
    conditional = (1 / np.tanh(3 / 2) - 0.4 / np.tanh(0.6)) / 1.5
    assert passage.conditional_time(0.4) == pytest.approx(conditional, rel=1e-6)


def test_transition_paths_at_equilibrium():
    process = fp.Diffusion(fp.box(-2, 2), potential="5*(x^2 - 1)^2", tol=1e-7)
    passage = process.passage("x > 0.8", "x < -0.8")
    mass = integrate.quad(lambda x: np.exp(-5 * (x * x - 1) ** 2), -2, 2)[0]
    rate = 1 / mass / integrate.quad(lambda x: np.exp(5 * (x * x - 1) ** 2), -0.8, 0.8)[0]
    assert passage.reactive_rate == pytest.approx(rate, rel=1e-7)
    assert passage.reactive_current(0.3) == pytest.approx([rate], rel=1e-6)
    assert passage.backward_probability(0.3) == pytest.approx(
        1 - passage.probability(0.3), rel=1e-6
    )


def test_the_backward_committor_is_that_of_the_reversed_drift():
    ring, ends = fp.box(0, 3, periodic=True), ("2 < x < 2.5", "0.5 < x < 1")
    backward = fp.Diffusion(ring, 2, tol=1e-7).passage(*ends).backward_probability(1.3)
    assert backward == pytest.approx(1 - np.expm1(0.6) / np.expm1(2), rel=1e-7)


def test_what_has_no_meaning_is_refused():
    lossy = fp.Diffusion(SQUARE, sink=1)
    with pytest.raises(fp.InputError, match="modes gives the quasi-stationary"):
        lossy.steady()
    with pytest.raises(fp.InputError, match="loss|lost"):
        fp.Diffusion(SQUARE, source=1).steady()
    for ask in (lambda: lossy.correlation("x", "x", 1), lambda: lossy.current_statistics([1, 0])):
        with pytest.raises(fp.InputError, match="open system"):
            ask()


def test_a_supply_with_no_loss_has_no_modes():
    with pytest.raises(fp.InputError, match="no loss"):
        fp.Diffusion(fp.box([0], [1]), source=1).modes(2)


@pytest.mark.parametrize(("where", "share"), [(None, 1), ("x > 0", 0.5)])
def test_all_of_a_source_leaves_by_a_window_whose_rim_makes_the_current_infinite(where, share):
    disc = fp.disc().named(window="y > 0.95")
    current = fp.Diffusion(disc, source=1, walls={"window": "absorbing"}).steady().current
    flux, bound = fp.with_bound(lambda: current.flux("window", where))
    assert abs(flux / (share * np.pi) - 1) < bound < 0.02
