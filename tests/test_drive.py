"""Coefficients and rates that change in time, against closed forms and other frames and clocks."""

import math
import pickle

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from pytest import approx
from scipy.integrate import solve_ivp

import fpsusy as fp
from fpsusy.core.drive.equation import Equation
from fpsusy.linalg.time.radau import Stepper, rule
from fpsusy.linalg.time.system import Frames

pytestmark = pytest.mark.filterwarnings("error::fpsusy.AccuracyWarning")
TIMES = np.array([0.5, 1, 3])
chain = fp.JumpProcess.from_edges


def line(*arguments, **keywords):
    return fp.Diffusion(fp.box([-10], [10]), *arguments, **keywords)


def ring(*arguments, **keywords):
    return fp.Diffusion(fp.box([0], [2 * pi], periodic=True), *arguments, **keywords)


def slab(*arguments, **keywords):
    return fp.Diffusion(fp.box([0], [1]), *arguments, **keywords)


@pytest.mark.parametrize("force", ["cos(t) - x", lambda x, t: math.cos(t) - x])
def test_a_shaken_trap_lags_within_its_bound_and_keeps_its_mass(force):
    evolution = line([force], tol=1e-5).evolve([0], TIMES)
    means, bounds = fp.with_bound(evolution.mean, "x")
    errors = np.abs(means / ((cos(TIMES) + sin(TIMES) - exp(-TIMES)) / 2) - 1)
    assert (errors <= bounds).all() and bounds.max() <= 1e-5
    assert evolution.mass == approx(1, abs=1e-12)


def test_a_trap_that_nearly_lets_go_and_a_noise_in_time_follow_their_variance():
    def slope(t, variance):
        return (1 + sin(t)) ** 2 - 2 * (1 + 0.9 * sin(2 * t)) * variance

    exact = solve_ivp(slope, (0, 3), [0], t_eval=TIMES, rtol=1e-10, atol=1e-12).y[0]
    process = line(["-(1 + 0.9*sin(2*t))*x"], noise="1 + sin(t)", tol=1e-4)
    assert process.evolve([0], TIMES).mean("x^2") == approx(exact, rel=1e-4)


def test_a_short_pulse_is_not_stepped_over():
    kicked = line(["1e3*exp(-((t - 2)/1e-3)^2) - x"], tol=1e-4)
    assert kicked.evolve("exp(-x^2/2)", [3]).mean("x") == approx(pi**0.5 / math.e, rel=1e-4)
    decay = chain("a", "b", [lambda t: 100.0 if 1 < t < 1.01 else 0.0])
    assert decay.evolve("a", [500]).mean("a") == approx(exp(-1), rel=1e-9)


@pytest.mark.parametrize("stages", [2, 3])
def test_the_order_in_time_is_twice_the_stages_less_one(stages):
    ops = chain("a", "b", ["1 + sin(3*t)"]).evolve("a", [1]).solution.operators
    system = Equation(ops, ops.held, True).system

    def error(count):
        p = np.array([1.0, 0.0])
        for n in range(count):
            frames = Frames(system, rule(stages).times(n / count, (n + 1) / count))
            p = Stepper(system).step(frames, 1 / count, np.tile(p, (stages + 1, 1)), 1e-14)[-1]
        return abs(p[0] - exp(-1 - (1 - cos(3)) / 3))

    assert np.log2(error(16) / error(32)) == approx(2 * stages - 1, abs=0.3)


def test_slow_driving_follows_the_steady_state_and_fast_driving_that_of_the_mean():
    def periodic(frequency):
        force = [f"x - x^3 + 0.3 + cos({frequency}*t)/2"]
        process = fp.Diffusion(fp.box([-3], [3]), force, 0.3, period=2 * pi / frequency, tol=1e-6)
        return process.periodic_state([0]).mean("x")[0]

    def steady(tilt):
        return fp.Diffusion(fp.box([-3], [3]), [f"x - x^3 + {tilt}"], 0.3, tol=1e-7).steady()

    assert periodic(1e-4) == approx(steady(0.8).mean("x"), rel=1e-5)
    assert periodic(1e3) == approx(steady(0.3).mean("x"), rel=1e-5)


def test_a_square_wave_gives_its_known_lag_and_heat():
    state = line(["sign(sin(t)) - x"], period="2*pi", tol=1e-5).periodic_state([0])
    assert state.mean("x") == approx(-np.tanh(pi / 2), rel=1e-5)
    assert state.entropy_production == approx(2 * np.tanh(pi / 2) / pi, rel=1e-5)


def test_a_temperature_in_time_produces_the_entropy_of_its_gaussian():
    state = line(["-x"], "1 + cos(t)/2", period="2*pi", tol=1e-5).periodic_state()
    D = 1 + cos(state.times) / 2
    variance = 1 + (2 * cos(state.times) + sin(state.times)) / 5
    assert state.mean("x^2") == approx(variance, rel=1e-5)
    assert state.entropy_production == approx(np.mean((D - variance) ** 2 / D / variance), rel=1e-5)


def test_a_wave_that_does_not_separate_pumps_as_it_does_in_its_own_frame():
    state = ring(["sin(x - t)*exp(cos(x - t))"], 0.3, period="2*pi", tol=1e-5).periodic_state()
    comoving = ring(["sin(x)*exp(cos(x)) - 1"], 0.3, tol=1e-8).current_statistics([1])
    assert state.average_current([1]) == approx(comoving.mean + 1, rel=1e-5)


def test_a_wall_in_time_sends_in_a_damped_wave_and_may_jump():
    walls = {"xmin": {"density": "2 + cos(5*t)"}}
    state = slab(walls=walls, period="2*pi/5", tol=1e-5).periodic_state([0.3])
    k = np.sqrt(5j)
    wave = exp(1.5j) / np.cosh(k)
    assert state.densities[0](0.6) == approx(2 + (wave * np.cosh(0.4 * k)).real, rel=1e-5)
    assert state.currents[0](0.2)[0] == approx((wave * k * np.sinh(0.8 * k)).real, rel=1e-5)
    filled = slab(walls={"xmin": {"density": "1 + (t > 0.5)"}}, tol=1e-4).evolve("1", [0.4, 1])
    n = (np.arange(20) + 0.5) * pi
    assert filled.mass == approx([1, 2 - (2 / n**2 * exp(-(n**2) / 2)).sum()], rel=1e-4)


def test_a_sink_and_a_source_in_time_set_the_mass():
    evolution = slab(sink="1 + cos(t)", source="2 + 2*cos(t)", tol=1e-6).evolve("1", TIMES)
    assert evolution.mass == approx(2 - exp(-TIMES - sin(TIMES)), rel=1e-6)


def test_a_common_factor_in_time_only_changes_the_clock_of_a_passage():
    walls = {"xmax": {"reactivity": "2 + sin(t)"}}
    driven = slab(diffusion="1 + sin(t)/2", walls=walls, tol=1e-4).passage("xmax")
    constant = slab(walls={"xmax": {"reactivity": 2}}, tol=1e-6).passage("xmax")
    clock = TIMES + (1 - cos(TIMES)) / 2
    assert driven.survival([0.2], TIMES) == approx(constant.survival([0.2], clock), rel=1e-4)
    arrivals = constant.arrivals([0.2], clock) * (1 + sin(TIMES) / 2)
    assert driven.arrivals([0.2], TIMES) == approx(arrivals, rel=1e-4)


def test_a_chain_has_its_periodic_state_and_its_arrivals():
    gate = chain("ab", "ba", ["1 + a*sin(t)", "1 - a*sin(t)"], parameters={"a": 0}, period="2*pi")
    state = gate.with_parameters(a=1).periodic_state()
    assert state.mean("b") == approx(0.5 + (2 * sin(state.times) - cos(state.times)) / 5)
    assert state.average_current([1]) == approx(0, abs=1e-12)
    assert state.entropy_production == approx(0.4, rel=1e-6)
    race = chain("aa", "bc", ["2*t", 1]).passage("b", "c")
    assert race.arrivals("a", TIMES) == approx(2 * TIMES * exp(-(TIMES**2) - TIMES), rel=1e-7)


def test_an_unbounded_box_is_cut_for_the_drive():
    trap = fp.Diffusion(fp.box([-np.inf], [np.inf]), ["cos(t) - x"], period="2*pi", tol=1e-5)
    assert trap.periodic_state().average("x^2") == approx(1.25, rel=1e-5)


def test_a_result_is_data_and_calls_no_function_again(tmp_path):
    calls = []

    def force(x, t):
        calls.append(t)
        return cos(t) - x

    line([force], period=2 * pi, tol=1e-4).periodic_state([0]).save(tmp_path / "state")
    calls.clear()
    state = pickle.loads(pickle.dumps(fp.load(tmp_path / "state")))
    assert state.currents[0](0.5)[0] == approx(0.5 / np.sqrt(2 * pi), rel=1e-4)
    assert state.entropy_production == approx(0.25, rel=1e-4)
    assert not calls
    chain("a", "b", ["2*t"]).passage("b").save(tmp_path / "passage")
    assert fp.load(tmp_path / "passage").survival("a", [1]) == approx(exp(-1))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: line(["cos(t) - x"]).steady(), "time.*periodic_state"),
        (lambda: line(["cos(t) - x"]).to_jump(), "time.*evolve"),
        (lambda: line(["cos(t) - x"]).passage("xmax").mean_time, "time.*survival"),
        (lambda: line(["cos(t) - x"]).periodic_state(), "pass period"),
        (lambda: line(["-x"]).periodic_state(), "use steady"),
        (lambda: line(["-x"], "cos(t)").evolve([0], [3]), "time.*must be positive"),
        (lambda: slab(sink="2 + cos(t)", period="2*pi").periodic_state(), "no supply"),
        (lambda: chain("ab", "ba", ["2 + sin(t)", 1]).modes(), "time.*evolve"),
        (lambda: chain("ab", "ba", ["2 + sin(t)", 1]).rates, "time.*evolve"),
        (lambda: chain("ab", "ba", ["2 + sin(t)", 1], period=3), "a to b.*period 3"),
        (lambda: chain("ab", "ba", ["cos(t)", 1]).evolve("a", [3]), "a to b.*negative"),
    ],
)
def test_what_has_no_meaning_under_a_drive_is_refused(ask, words):
    with pytest.raises(fp.InputError, match=words):
        ask()


def test_hops_that_round_off_would_swamp_are_refused_at_once():
    process = fp.Diffusion(fp.box(-2, 2), potential="36*(x^2 - 1)^2 + x*sin(t/1e13)")
    with pytest.raises(fp.InputError, match="seldom left"):
        process.evolve(-1, [3e13])
    assert process.evolve(-1, [1]).mean("x < 0") == pytest.approx(1)
