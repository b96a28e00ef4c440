"""Each number that is read is within tol, and within its bound. No test here may warn."""

import importlib
import warnings
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from problems import ROOT
from scipy import integrate, special

import fpsusy as fp
from fpsusy.core import passage


def line(lower, upper, force=None, diffusion=None, **options):
    return fp.Diffusion(fp.box(lower, upper), force, diffusion, **options)


def trap(tol):
    return line(-8, 8, "-x", tol=tol)


def plane_trap(tol):
    return fp.Diffusion(fp.box([-7, -7], [7, 7]), ["-x - y", "-y + x"], tol=tol)


def inverse_gaussian(force, distance, t):
    root = np.sqrt(2 * t)
    image = np.exp(force * distance + special.log_ndtr(-(distance + force * t) / root))
    return special.ndtr((distance - force * t) / root) - image


def bessel_i(order, z):
    k = np.arange(30)
    return ((z / 2) ** (2 * k + order) / special.gamma(k + 1) / special.gamma(k + order + 1)).sum()


def hopf_density(r):
    return np.exp(-((r**2 - 1) ** 2) / 0.08) / (np.pi * np.sqrt(0.08 * np.pi) * special.ndtr(5))


HOPF = ["x*(1 - x^2 - y^2) - 2*y", "y*(1 - x^2 - y^2) + 2*x"]
TIMES = np.array([0.003, 0.004, 0.005])
# What is asked of a tolerance, the exact answer, and that tolerance.
KNOWN = {
    "survival under a strong drift": (
        lambda tol: line(0, 1, 200, tol=tol).passage("xmax").survival([0.2], TIMES),
        inverse_gaussian(200, 0.8, TIMES),
        1e-6,
    ),
    "a correlation that has faded": (
        lambda tol: trap(tol).correlation("x > 0", "x > 0", [18]),
        [np.arcsin(np.exp(-18)) / (2 * np.pi)],
        1e-6,
    ),
    "a correlation far from the origin": (
        lambda tol: line(9992, 10008, "1e4 - x", tol=tol).correlation("x", "x", [0, 3]),
        np.exp([0, -3]),
        1e-6,
    ),
    "early survival": (
        lambda tol: line(0, 1, tol=tol).passage("xmax").survival([0.9], TIMES),
        special.erf(0.1 / np.sqrt(4 * TIMES)),
        1e-6,
    ),
    "late survival": (
        lambda tol: line(0, 1, tol=tol).passage("xmax").survival([0], [20]),
        4 / np.pi * np.exp(-5 * np.pi**2),
        1e-5,
    ),
    "committor against a drift": (
        lambda tol: line(0, 1, -40, tol=tol).passage("xmax", "xmin").probability(0.1),
        np.expm1(4) / np.expm1(40),
        1e-6,
    ),
    "smooth bin": (
        lambda tol: trap(tol).steady().mean("exp(-(x - 1)^2/0.005)"),
        np.exp(-1 / 2.005) * np.sqrt(0.005 / 2.005),
        1e-6,
    ),
    "tail": (
        lambda tol: trap(tol).steady().mean("x > 5"),
        special.ndtr(-5) - special.ndtr(-8),
        1e-8,
    ),
    "waves": (
        lambda tol: line([0, 0], [1, 1], [0, -1], tol=tol).steady().mean("cos(10*pi*x)^2"),
        0.5,
        1e-6,
    ),
    "density inside a limit cycle": (
        lambda tol: line([-2, -2], [2, 2], HOPF, 0.02, tol=tol).steady().density([0, 0]),
        hopf_density(0),
        1e-5,
    ),
    "far start": (
        lambda tol: line(-110, 110, "-x", tol=tol).evolve([100], [0, 1]).mean("x^2"),
        [1e4, 1e4 * np.exp(-2) + 1 - np.exp(-2)],
        1e-5,
    ),
    "deep tweezer in a chamber": (  # by spectral elements
        lambda tol: line(-10, 10, potential="-100*exp(-x^2/2)", tol=tol).modes(4).energies[1:4],
        [0.053252763023635, 0.053252763033136, 0.47562923603078],
        1e-6,
    ),
    "square-root noise": (
        lambda tol: (
            line(1e-10, 5, "2.5*(0.2 - x)", "x/8", convention="ito", tol=tol).steady().mean("x")
        ),
        0.2,
        1e-4,
    ),
    "thin layer": (
        lambda tol: (
            line(0, 1, None, "where(x < 0.005, 0.005, 1)", tol=tol)
            .passage("xmin", "xmax")
            .probability(0.75)
        ),
        0.25 / 1.995,
        1e-7,
    ),
    "wide target": (
        lambda tol: line(0, 1, tol=tol).passage("x > 0.01").decay_rate,
        (50 * np.pi) ** 2,
        1e-6,
    ),
    "generating function": (
        lambda tol: plane_trap(tol).current_statistics(["-y", "x"]).scgf(-0.5),
        1 - np.sqrt(2),
        1e-5,
    ),
    "correlation of a sign": (
        lambda tol: trap(tol).correlation("sign(x)", "sign(x)", [0, 0.5]),
        2 / np.pi * np.arcsin(np.exp([0, -0.5])),
        1e-6,
    ),
    "split": (
        lambda tol: (
            line([0, 0], [1, 1], tol=tol)
            .helmholtz(["sin(8*pi*x)*cos(8*pi*y)", "-3*cos(8*pi*x)*sin(8*pi*y)"])
            .solenoidal.norm()
        ),
        np.sqrt(2),
        1e-6,
    ),
    "gradient of a mean time": (
        lambda tol: line(0, 1, 3, tol=tol).passage("xmax").mean_time.grad()(0.4),
        np.expm1(-1.2) / 3,
        1e-7,
    ),
    "current of a relaxing trap": (  # the Gaussian's own: the sign of `currents`
        lambda tol: trap(tol).evolve([2], [1]).currents[0](2 / np.e),
        -2 / np.e / np.sqrt(2 * np.pi * (1 - np.exp(-2))),
        1e-6,
    ),
}


@pytest.mark.parametrize("by_default", [False, True])
@pytest.mark.parametrize("name", KNOWN)
def test_a_number_is_within_its_bound_and_that_within_tol(name, by_default):
    ask, exact, tol = KNOWN[name]
    value, bound = fp.with_bound(ask, None if by_default else tol)
    assert np.abs(value / np.array(exact) - 1).max() <= max(np.max(bound), 1e-11)
    assert np.max(bound) <= (0.02 if by_default else tol)


@pytest.mark.parametrize("seed", [*range(5), *range(6, 13), 56, 393, 1167, 1262, 1443, 1903])
def test_random_problems_are_right(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "benchmarks")
    assert importlib.import_module("trust").run(seed).verdict == "right"


@pytest.mark.parametrize(("mesh", "area"), [(fp.disc(), np.pi), (fp.box([-1, -1], [1, 1]), 4)])
def test_a_binding_site_that_no_edge_comes_near_holds_its_share(mesh, area):
    site = "-14*exp(-((x - 0.31)^2 + (y - 0.17)^2) / 2e-6)"
    excess = integrate.quad(lambda r: 2e-6 * np.pi * r * np.expm1(14 * np.exp(-r * r / 2)), 0, 9)[0]
    mean = fp.Diffusion(mesh, potential=site, tol=1e-4).steady().mean("x")
    assert mean == pytest.approx(0.31 * excess / (excess + area), rel=1e-4)


@pytest.mark.parametrize("width", [0.5, 0.001])
def test_a_weight_that_counts_only_in_a_strip_gives_the_flux_through_it(width):
    mesh = fp.box([0, 0], [2 * np.pi, 1], periodic=True)
    process = fp.Diffusion(mesh, ["1 - sin(x)", 0], tol=1e-6)
    strip = process.current_statistics([f"1 + (abs(x - 1.234) < {width}) / {2 * width}", 0])
    speed = np.sinh(np.pi) / np.pi / abs(bessel_i(1j, 1)) ** 2  # Stratonovich's formula
    assert strip.mean == pytest.approx(speed * (1 + 1 / (2 * np.pi)), rel=1e-6)


def test_a_spike_on_a_background_counts_in_an_observable_and_in_a_source():
    spiked = "1 + exp(-((x - 0.31)^2 + (y - 0.17)^2) / 1e-10) / (pi*1e-10)"
    process = fp.Diffusion(fp.box([0, 0], [1, 1]), tol=1e-4)
    assert process.steady().mean(spiked) == pytest.approx(2, rel=1e-4)
    assert fp.Diffusion(process.mesh, sink=1, source=spiked).steady().mass == pytest.approx(2, 1e-3)


def test_a_narrow_patch_on_a_wall_supplies_its_share():
    influx = "1 + exp(-(x - 0.9734)^2 / 1e-7) / sqrt(pi*1e-7)"
    mesh = fp.box([0, 0], [1, 1], periodic=[True, False])
    process = fp.Diffusion(mesh, sink=1, walls={"ymax": {"influx": influx}}, tol=1e-3)
    assert process.steady().mass == pytest.approx(2, rel=1e-3)


def test_a_thin_strip_of_a_vector_counts_in_a_split_and_in_a_driven_current():
    strip = "(abs(x - 0.4234) < 0.001) / 0.002"
    potential = fp.Diffusion(fp.box(0, 1), tol=1e-5).helmholtz([strip]).potential
    assert abs(np.diff(potential([[0.1], [0.9]]))) == pytest.approx(1, rel=1e-5)
    ring = fp.Diffusion(fp.box(0, 1, periodic=True), "3 + sin(2*pi*t)", period=1, tol=1e-5)
    assert ring.periodic_state().average_current([f"1 + {strip}"]) == pytest.approx(6, rel=1e-5)


def test_a_narrow_well_far_up_the_wall_of_a_trap_has_the_slowest_mode():
    def potential(x):
        return x**2 / 2 - 16 * np.exp(-((x - 11.3) ** 2) / 2e-8)

    x = 11.3 + np.append(np.linspace(-3, -2e-3, 30_000), np.linspace(-1.99e-3, 2e-3, 30_000))
    heights = potential(x) - 11.3**2 / 2
    held = integrate.trapezoid(np.exp(-heights[30_000:]), x[30_000:])
    resistance = integrate.trapezoid(np.exp(heights[x < 11.3]), x[x < 11.3])
    process = line(-12, 12, potential="x^2/2 - 16*exp(-(x - 11.3)^2 / 2e-8)", tol=1e-5)
    assert process.modes(2).energies[1] == pytest.approx(1 / (held * resistance), rel=0.01)


def test_a_singular_mean_that_round_off_limits_has_an_honest_bound():
    steady = line(0, 1, order=2).steady()
    mean, bound = fp.with_bound(steady.mean, "1/sqrt(abs(x - 0.3))")
    assert abs(mean / (2 * 0.3**0.5 + 2 * 0.7**0.5) - 1) <= bound < 1e-6


@pytest.mark.parametrize("name", ["survival", "arrivals"])
@pytest.mark.parametrize(("force", "lifetime"), [("sin(2*x) - x", 1), ("120*(x - x^3)", 4e11)])
def test_a_curve_is_evolved_once_and_bounded_as_if_at_all_orders(
    name, force, lifetime, monkeypatch
):
    found = line(-2, 2, force, tol=1e-4).passage("x > 0.9")
    times = lifetime * np.array([0, 0.5, 1, 2])
    goal = passage.curve_goal(name, found.arguments.start([-0.8]), times)
    in_full = found.answer.measure(replace(goal, sketches=None)).bounds
    monkeypatch.setattr(passage, "fade", Mock(wraps=passage.fade))
    bounds = found.answer.measure(goal).bounds
    assert passage.fade.call_count == 1
    assert (in_full <= 1.01 * bounds + 1e-9).all()
    assert (bounds <= 3 * in_full + 3e-5).all()


def test_an_early_survival_in_a_box_that_is_far_too_large_does_not_overflow():
    survival = line(-4, 65, "-x").passage("x < 0").survival(0.1, [0.004])
    assert survival == pytest.approx(special.erf(0.1 / np.sqrt(2 * np.expm1(0.008))), rel=0.02)


def test_an_evolution_that_loses_mass_is_judged_alike_far_from_the_origin():
    def estimate(x):
        process = line(x, x + 1, -8, walls={"xmin": "absorbing"}, order=4)
        return process.evolve(x + 0.3, [0.04]).error_estimate

    assert estimate(1e4) == pytest.approx(estimate(0), rel=0.01)


def test_nothing_diffuses_through_a_shared_corner():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [1, 2]]
    mesh = fp.Mesh(points, [[0, 1, 2], [0, 2, 3], [2, 4, 5], [2, 5, 6]]).refined()
    assert fp.Diffusion(mesh, order=3).evolve([0.3, 0.3], [20]).mean("x < 1") == pytest.approx(1)


def test_a_value_that_vanishes_is_no_miss():
    process = plane_trap(1e-6)
    steady = process.steady()
    assert abs(steady.mean("x")) < 1e-6 and np.abs(steady.current([0, 0])).max() < 1e-6
    assert abs(process.current_statistics(["x", "y"]).variance) < 1e-6
    assert abs(line(0, 1, tol=1e-6).passage("xmax").mean_time(1)) < 1e-12


def test_the_modes_are_scaled_by_the_steady_state():
    modes = fp.Diffusion(fp.box([0, 0], [1, 1]), ["4*y", "-3*x*y"], tol=1e-7).modes(4)
    for right in modes.right:
        assert (abs(right) ** 2 / modes.right[0]).integral() == pytest.approx(1, rel=1e-6)


# At a low order each estimate must see an error that is there: the question, its number, the truth.
def coarse(force, periodic=False):
    return fp.Diffusion(fp.box(0, 2 * np.pi, cells=5, periodic=periodic), force, order=2)


def ring_velocity():
    resistance = integrate.quad(lambda y: special.i0(2 * np.sin(y / 2)) * np.exp(-y), 0, 2 * np.pi)[
        0
    ]
    return -np.expm1(-2 * np.pi) / resistance


ESTIMATED = {
    "steady": (
        lambda: coarse("1 - sin(x)", True).steady(),
        lambda r: r.entropy_production,
        ring_velocity(),
    ),
    "statistics": (
        lambda: coarse("1 - sin(x)", True).current_statistics([1]),
        lambda r: r.mean,
        ring_velocity(),
    ),
    "svd": (lambda: coarse(0).svd("I", 3), lambda r: r.values[2], 1),
    "evolve": (
        lambda: coarse(0).evolve("1 + cos(x)", [1]),
        lambda r: r.mean("2 + cos(x)")[0],
        2 + 0.5 / np.e,
    ),
    "passage": (
        lambda: coarse(-1).passage("xmax"),
        lambda r: r.from_start("mean_time", "1"),
        np.exp(2 * np.pi) - np.expm1(2 * np.pi) / (2 * np.pi) - np.pi,
    ),
}


@pytest.mark.parametrize("name", ESTIMATED)
def test_each_estimate_sees_the_error_of_a_low_order(name):
    ask, read, exact = ESTIMATED[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fp.AccuracyWarning)
        result = ask()
        assert 1e-8 < abs(read(result) / exact - 1) <= result.error_estimate < 0.5


def test_the_checks_see_a_broken_identity():
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=2), ["4*y", "-x"], order=2)
    broken = [
        (process.steady(), "p", ["mass_error", "divergence", "negative_mass"]),
        (process.evolve("1 + x", [1]), "rows", ["mass_error", "negative_mass"]),
        (process.svd("I", 3), "scalars", ["residual", "orthogonality"]),
        (process.split_current(["y", 1]), "x", ["orthogonality"]),
        (process.evolve_current(["y", 1], [1]), "rows", ["mass_error"]),
    ]
    for result, array, names in broken:
        assert max(result.checks[name] for name in names) < 1e-8
        state = result.solution.__getstate__()
        noise = np.random.default_rng(0).normal(size=state[array].shape)
        spoilt = type(result.solution)(**state | {array: state[array] + 2 * noise})
        assert min(spoilt.checks()[name] for name in names) > 1e-4
    rough = process.helmholtz(["sin(9*y)", 0]).checks
    assert rough["remainder"] > 0.01 and 0 < process.modes(3).checks["residual"] < 1e-8
