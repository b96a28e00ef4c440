"""High barriers, weak noise and strong drift, against quadrature and spectral elements."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, linalg, special

import fpsusy as fp
from fpsusy.adapt import first
from fpsusy.adapt.routes import first_drafts
from fpsusy.adapt.weak_noise import actions_if_weak
from fpsusy.core.balance import BALANCE
from fpsusy.core.solution import Question
from fpsusy.schemes.action import Actions


def quad(f, a, b, points=None):
    return integrate.quad(f, a, b, points=points, epsabs=0, epsrel=1e-12, limit=200)[0]


def well_time(barrier):
    """From -1 to 1 in barrier (x² - 1)², with a wall at -2."""

    def behind(x):
        return quad(lambda y: np.exp(-barrier * (y * y - 1) ** 2), -2, x, [-1])

    return quad(lambda x: np.exp(barrier * (x * x - 1) ** 2) * behind(x), -1, 1, [0])


def washboard_speed(height, tilt):
    """Stratonovich's formula for the force tilt - height sin x, with D = 1."""

    def resistance(y):
        z = 2 * height * np.sin(y / 2)
        return special.i0e(z) * np.exp(z - tilt * y)

    return -np.expm1(-2 * np.pi * tilt) / quad(resistance, 0, 2 * np.pi, [2.5])


def swirl(barrier, tol, dim=2):
    """A tilted double well, with its gradient added at right angles: p* = exp(-barrier U)."""
    ux = "(4*x*(x^2 - 1) + 0.02)"
    force = [f"-{ux} - 4*y", f"-4*y + {ux}", "-4*z"][:dim]
    return fp.Diffusion(
        fp.box([-2, -1.5, -1][:dim], [2, 1.5, 1][:dim]), force, 1 / barrier, tol=tol
    )


def swirl_mean(barrier):
    def p(x):
        return np.exp(-barrier * ((x * x - 1) ** 2 + 0.02 * x))

    return quad(lambda x: x * p(x), -2, 2, [-1, 1]) / quad(p, -2, 2, [-1, 1])


@pytest.mark.parametrize("barrier", [40, 100])
def test_times_and_rates_keep_their_digits_over_a_barrier(barrier):
    process = fp.Diffusion(fp.box(-2, 2), potential=f"{barrier}*(x^2 - 1)^2", tol=1e-8)
    passage, time = process.passage("x > 1"), well_time(barrier)
    assert passage.mean_time(-1) == pytest.approx(time, rel=1e-8)
    assert passage.decay_rate * time == pytest.approx(1, rel=1e-8)
    assert process.modes(3).energies[1].real * time == pytest.approx(2, rel=1e-8)
    assert passage.survival([-1], [time]) == pytest.approx(1 / np.e, rel=1e-7)
    left = process.evolve([-1], [time / 2]).mean("x < 0")
    assert left == pytest.approx((1 + 1 / np.e) / 2, rel=1e-7)


def test_three_wells_have_two_rates_that_are_decades_apart():
    potential = "where(x < 0, 30, 15)*(1 - cos(x))"
    process = fp.Diffusion(fp.box(-2 * np.pi, 2 * np.pi), potential=potential, tol=1e-6)
    halves = np.pi * special.i0e([30, 15])  # the weight of half a well, on each side
    resistances = 2 * np.pi * special.i0e([30, 15]) * np.exp([60, 30])
    masses = halves[0], halves.sum(), halves[1]
    fast = (1 / masses[1] + 1 / masses[2]) / resistances[1]
    slow = (1 / masses[0] + 1 / (masses[1] + masses[2])) / resistances[0]
    assert process.modes(3).energies[1:].real / [slow, fast] == pytest.approx([1, 1], rel=1e-6)


@pytest.mark.parametrize("barrier", [40, 100])
def test_driven_wells_share_their_probability(barrier):
    assert swirl(barrier, 1e-3).steady().mean("x") == pytest.approx(swirl_mean(barrier), rel=1e-3)


def test_a_driven_well_is_left_in_the_end():
    late = swirl(25, 1e-3).evolve([1, 0], [1e14]).mean("x")
    assert late == pytest.approx(swirl_mean(25), rel=1e-3)


@pytest.mark.parametrize(("D", "wells"), [(0.02, 1), (0.012, 1), (0.02, 2)])
def test_a_current_over_a_barrier_is_a_biased_walk(D, wells):
    mesh = fp.box(0, 2 * np.pi * wells, periodic=True)
    process = fp.Diffusion(mesh, "0.3 - sin(x)", D, tol=1e-6)

    def resistance(y):
        z = 2 * np.sin(y / 2) / D
        return special.i0e(z) * np.exp(z - 0.3 * y / D)

    velocity = D / quad(resistance, 0, 2 * np.pi, [2.5])  # Stratonovich's formula
    statistics, steady = process.current_statistics([1]), process.steady()
    assert statistics.mean / velocity == pytest.approx(1, rel=1e-6)
    assert statistics.variance / velocity == pytest.approx(2 * np.pi, rel=1e-6)
    assert steady.entropy_production / velocity == pytest.approx(0.3 / D, rel=1e-6)
    assert steady.current(0.3)[0] / velocity == pytest.approx(1 / mesh.volume, rel=1e-6)


@pytest.mark.parametrize("tilt", [0.3, 2])
def test_a_current_over_100_kt_does_not_slip_under_the_floor(tilt):
    process = fp.Diffusion(fp.box(-np.pi, np.pi, periodic=True), f"{tilt} - 50*sin(x)")
    speed = washboard_speed(50, tilt)
    assert process.steady().entropy_production / speed == pytest.approx(tilt, rel=0.02)
    assert process.current_statistics([1]).mean / speed == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("weight", [[1, 0], ["1 + cos(x)/2", "y"]])  # which differ by a gradient
def test_a_current_that_circles_in_the_well_does_not_bias_the_one_over_the_barrier(weight):
    """p* is exp(12 cos x - 12 y²), and j* is a curl of that, plus a current along x."""
    force = ["2*exp(-12*(1 + cos(x))) - 12*sin(x) - 7.2*y", "3.6*sin(x) - 24*y"]
    mesh = fp.box([-np.pi, -1.8], [np.pi, 1.8], periodic=[True, False])
    mean = fp.Diffusion(mesh, force, tol=1e-3).current_statistics(weight).mean
    assert mean * special.i0e(12) * np.exp(24) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(("wells", "dim"), [(1, 1), (3, 1), (1, 2)])
def test_the_generating_function_of_rare_hops_is_that_of_two_poisson_streams(wells, dim):
    mesh = fp.box([0, -2][:dim], [2 * np.pi * wells, 2][:dim], periodic=[True, False][:dim])
    force = ["0.2 - 20*sin(x)", "2*sin(x) - 4*y"][:dim]
    s = np.array([-0.5, -0.2, 0.1, 0.4])  # the second is the zero of Gallavotti and Cohen
    found = fp.Diffusion(mesh, force, tol=1e-3).current_statistics([1, 0][:dim]).scgf(s)
    forward = washboard_speed(20, 0.2) / (2 * np.pi * -np.expm1(-0.4 * np.pi))
    exact = np.expm1(2 * np.pi * s) + np.exp(-0.4 * np.pi) * np.expm1(-2 * np.pi * s)
    assert found / forward == pytest.approx(exact, rel=1e-3, abs=1e-5)


def test_a_rare_current_keeps_its_digits_in_the_well_that_it_crosses():
    mesh = fp.box([0, -2], [2 * np.pi, 2], periodic=[True, False])
    force = ["2 - 20*sin(x - 1)", "4*sin(x - 1) - 8*y"]  # y follows x, and does not act on it
    current = fp.Diffusion(mesh, force, tol=1e-3).steady().current
    flux = washboard_speed(20, 2) / (2 * np.pi)
    assert current.flux("x = 1") / flux == pytest.approx(1, rel=1e-3)
    assert current.flux("0 = 3*x") / flux == pytest.approx(-1, rel=1e-3)
    assert current.integral() / flux == pytest.approx([2 * np.pi, 0], rel=1e-3)


def test_the_escape_time_of_maier_and_stein():
    force = ["x - x^3 - 10*x*y^2", "-(1 + x^2)*y"]
    process = fp.Diffusion(fp.box([-1.6, -1], [1.6, 1]), force, 0.01, tol=1e-4)
    assert process.passage("x > 0").mean_time([-1, 0]) == pytest.approx(14682174.3637, rel=1e-4)


def test_the_least_action_of_a_linear_trap_is_the_exponent_of_its_gaussian():
    drift = np.array([[-1.0, 1.5], [0, -2]])
    D = np.diag([0.02, 0.05])
    model = fp.Diffusion(fp.box([-2, -2], [2, 2], cells=16), ["1.5*y - x", "-2*y"], D).model
    actions = Actions(model, model.mesh)
    x = actions.space.points
    precision = np.linalg.inv(linalg.solve_continuous_lyapunov(drift, -2 * D))
    exact = np.einsum("ni,ij,nj->n", x, precision, x) / 2
    is_inner = (exact > 3) & (exact < 25)  # no likeliest path to these meets a wall
    assert len(actions.wells) == 1
    assert actions.depths[is_inner] == pytest.approx(exact[is_inner], rel=0.07)


def test_the_least_action_weighs_two_wells_and_finds_the_pass_between_them():
    force = ["-4*x*(x^2 - 1) - 0.2", "3*(x/2 - y)"]
    model = fp.Diffusion(fp.box([-2, -2], [2, 2], cells=20), force, 0.02).model
    actions = Actions(model, model.mesh)
    x = np.sort(np.roots([4, 0, -4, 0.2]))
    deep, ridge, shallow = ((x * x - 1) ** 2 + 0.2 * x) / 0.02
    depths = sorted(actions.depths[well.nodes].min() for well in actions.wells)
    assert depths == pytest.approx([0, shallow - deep], abs=1)
    assert actions.deepest_pass([]) == pytest.approx(ridge - deep, rel=0.03)


def test_an_escape_that_drags_another_variable_along_is_that_of_its_own_axis(tmp_path):
    force = ["-4*x*(x^2 - 1)", "-4*(1 + x^2/2)*(y - 0.3*sin(3*x))"]
    process = fp.Diffusion(fp.box([-2, -1], [1, 1]), force, 1 / 24)
    process.passage("xmax").save(tmp_path / "escape.npz")
    passage = fp.load(tmp_path / "escape.npz")
    time, bound = fp.with_bound(lambda: passage.mean_time([-1, 0]))
    assert passage.answer.job.draft.gauge_kind == "action"
    assert abs(time / (24 * well_time(24)) - 1) < bound < 0.02


def test_the_phase_diffusion_of_a_limit_cycle():
    process = fp.Diffusion(
        fp.box([-3.5, -4.5], [3.5, 4.5]), ["y", "(1 - x^2)*y - x"], 0.02, tol=1e-4
    )
    assert process.modes(3).energies[2] == pytest.approx(0.020273675006 + 0.928180163424j, rel=1e-4)


def test_a_tensor_whose_eigenvalues_are_far_apart():
    D = [[0.50005, 0.49995], [0.49995, 0.50005]]
    steady = fp.Diffusion(fp.box([-5, -5], [5, 5]), ["-x", "-2*y"], D, tol=1e-4).steady()
    found = steady.mean("x*y"), steady.entropy_production
    assert found == pytest.approx([0.3333, 833.166675], rel=1e-4)  # by Lyapunov's equation


def test_a_request_that_cannot_fit_ends_early_and_says_what_to_change(monkeypatch):
    monkeypatch.setattr("fpsusy.adapt.setup.machine_memory", lambda: 2e8)
    process = fp.Diffusion(
        fp.box([-3.5, -4.5], [3.5, 4.5]), ["y", "(1 - x^2)*y - x"], 0.1, tol=1e-10
    )
    with pytest.warns(fp.AccuracyWarning, match="error of at most .* memory holds; pass a larger"):
        process.steady()


def test_two_small_shares_of_a_well_do_not_count_as_agreement():
    def solution(shares):
        return SimpleNamespace(lesser_shares=shares, all_leaks=lambda: None)

    def distance(one, other):
        readings = (BALANCE.read(solution(shares)) for shares in (one, other))
        return next(readings).distance(next(readings)).max()

    assert distance([-2e-4], [1e-4]) >= 0.01
    assert distance([0.5, -4e-7], [0.5, 2e-8]) >= 0.01
    assert distance([0.018], [0.017]) == 0


def maier_stein(D, **options):
    force = ["x - x^3 - 10*x*y^2", "-(1 + x^2)*y"]
    return fp.Diffusion(fp.box([-1.6, -1], [1.6, 1]), force, D, **options)


def on_first_mesh(process, order):
    setup, question = process.setup, Question("modes solution", {"count": 2})
    layout = setup.layout(first_drafts(setup, question)["steady"](), ())
    return setup.solve(question, layout, order)


def test_a_circulating_current_adds_no_noise_to_a_tiny_rate():
    """The rate is that of a solve with no gauge, on sixteen times the cells."""
    found = on_first_mesh(maier_stein(0.005, tol=1e-4), 8)
    assert found.rates[0].real / 2.77414e-15 == pytest.approx(1, rel=1e-4)


def test_cells_whose_floor_short_circuits_a_barrier_are_blamed():
    """The barrier is 0.170 / D, and on these cells all orders agree on a far larger rate."""
    found = on_first_mesh(maier_stein(0.002, tol=1e-4), 6)
    assert found.rates[0].real > 1e3 * np.exp(-0.170 / 0.002)
    assert BALANCE.read(found).blamed.any()


def test_a_decay_rate_whose_mode_lies_below_the_smallest_float():
    length = 2000
    passage = fp.Diffusion(fp.box(0, length), "-1", tol=1e-6).passage("xmin")
    assert passage.decay_rate == pytest.approx(0.25 + (np.pi / (length + 2)) ** 2, rel=1e-6)


def test_an_empty_layer_at_an_outflow_wall_does_not_spoil_a_limit_cycle():
    force = ["1 - 3.5*x + x^2*y", "2.5*x - x^2*y"]
    steady = fp.Diffusion(fp.box([0, 0], [5, 6]), force, 0.01, tol=1e-3).steady()
    assert steady.mean("y") == pytest.approx(2.5300153832, rel=1e-3)
    assert len(steady.density.values) < 15_000


@pytest.mark.parametrize("far", [0, 0.5])
def test_the_flux_through_a_channel_with_two_high_barriers(far):
    """Each reservoir feeds a well, which gives nearly all of it back."""

    def potential(x):
        return 35 * (1 - np.cos(2 * x)) + 0.3 * np.sin(x)

    walls = {"xmin": {"density": 1}, "xmax": {"density": far}}
    process = fp.Diffusion(
        fp.box(0, 2 * np.pi), potential="35*(1 - cos(2*x)) + 0.3*sin(x)", walls=walls, tol=1e-5
    )
    resistance = quad(lambda x: np.exp(potential(x)), 0, 2 * np.pi, [np.pi / 2, 1.5 * np.pi])
    fluxes = process.steady().fluxes
    assert fluxes["xmax"] * resistance == pytest.approx(1 - far, rel=1e-5)
    assert fluxes["xmin"] * resistance == pytest.approx(far - 1, rel=1e-5)


def test_a_barrier_at_an_exit_is_not_hidden_behind_an_equal_one():
    def potential(x):
        return np.where(x < np.pi, 70 * np.sin(x) ** 2, 73 * (x - np.pi) ** 2)

    process = fp.Diffusion(
        fp.box(0, np.pi + 1),
        potential="70*sin(x)^2*(x < pi) + 73*(x - pi)^2*(x > pi)",
        walls={"xmin": {"density": 1}, "xmax": "absorbing"},
        tol=1e-4,
    )
    resistance = quad(lambda x: np.exp(potential(x)), 0, np.pi + 1, [np.pi / 2, np.pi])
    assert process.steady().fluxes["xmax"] * resistance == pytest.approx(1, rel=1e-4)


def test_a_second_barrier_at_equilibrium_is_not_hidden_in_a_steep_cell():
    """Against Lifson and Jackson's formula, and the closed form of the sum of all lifetimes."""
    amplitudes = [31.534, -12.743, 20.078, -11.08]
    phases = [3.35, 2.81, 1.31, 1.01]
    waves = np.arange(1, len(phases) + 1)
    terms = zip(amplitudes, waves, phases, strict=True)
    potential = " + ".join(f"{a}*cos({n}*x + {b})" for a, n, b in terms)
    x = np.linspace(0, 2 * np.pi, 4001)
    V = np.cos(np.outer(x, waves) + phases) @ amplitudes
    ring = fp.Diffusion(fp.box(0, 2 * np.pi, periodic=True), potential=potential, tol=0.01)
    product = np.exp(V[1:]).mean() * np.exp(-V[1:]).mean()
    assert ring.current_statistics([1]).variance * product == pytest.approx(2, rel=0.01)
    p = np.exp(-V)
    behind = integrate.cumulative_trapezoid(p, x, initial=0)
    beyond = -integrate.cumulative_trapezoid(p[::-1], x[::-1], initial=0)[::-1]
    lifetime = integrate.trapezoid(behind * beyond / p, x) / behind[-1]
    line = fp.Diffusion(fp.box(0, 2 * np.pi), potential=potential, tol=0.01)
    assert (1 / line.modes(3).energies[1:].real).sum() == pytest.approx(lifetime, rel=0.01)
    escape = integrate.trapezoid(p * (x < 2.1), x) * integrate.trapezoid(1 / p, x)
    assert line.evolve(0.8, [escape]).mean("x > 3.6") == pytest.approx(1 - np.exp(-1), rel=0.01)


@pytest.mark.parametrize(
    ("depth", "height", "place", "width", "tilt", "tol"),
    [(76.2, 41.5, 0.16, 0.039, 0, 1e-4), (86.3, 29.7, 0.43, 0.026, -13.2, 1e-2)],
)
def test_no_exit_leaks_when_the_tails_need_too_many_cells(
    depth, height, place, width, tilt, tol, monkeypatch
):
    monkeypatch.setattr(first, "graded_in_tails", lambda *_: None)
    angle = f"pi*(x - {place})"
    push = f"{height}*exp(-(sin({angle})/pi/{width})^2)*sin(2*{angle})/pi/{width}^2"
    force = f"{tilt} + {push} - {depth}*2*pi*sin(2*pi*x)"
    ring = fp.Diffusion(fp.box(-1, 1, periodic=True), force, tol=tol)
    x = np.linspace(-0.95, 0.95, 200_001)
    bump = height * np.exp(-((np.sin(np.pi * (x - place)) / np.pi / width) ** 2))
    resistance = np.exp(bump - depth * np.cos(2 * np.pi * x) - tilt * x) * (x[1] - x[0])
    behind = np.cumsum(resistance)
    beyond = np.cumsum(resistance[::-1])[::-1]
    middle = len(x) // 2
    green = np.minimum(behind, behind[middle]) * np.minimum(beyond, beyond[middle]) / behind[-1]
    exact = (green / resistance).sum() * (x[1] - x[0]) ** 2
    assert ring.passage("abs(x) > 0.95").mean_time(0) == pytest.approx(exact, rel=tol)


def test_an_escape_between_steep_sides_is_that_along_the_valley():
    mesh = fp.box([-2, -4], [2, 4])
    passage = fp.Diffusion(mesh, potential="15*((x^2 - 1)^2 + y^2)", tol=1e-4).passage("x > 1")
    assert passage.mean_time([-1, 0]) == pytest.approx(well_time(15), rel=1e-4)


def test_the_rate_along_a_bent_valley_does_not_leak_through_steep_cells():
    potential = "40*(x^2 - 1)^2 + 100*(y - 0.3*x^2)^2"
    rate = fp.Diffusion(fp.box([-3, -3], [3, 3]), potential=potential).modes(2).energies[1]
    # At the saddle the valley is straight, and the bend enters the rate only as 1 / barrier.
    assert rate == pytest.approx(2 / well_time(40), rel=0.02)


def test_a_node_on_the_tip_of_a_cone_does_not_stop_the_search_for_barriers():
    force = ["-40*x/sqrt(x^2 + y^2) - 20*y", "-40*y/sqrt(x^2 + y^2) + 20*x"]
    process = fp.Diffusion(fp.box([-1, -1], [1, 1], cells=8), force)
    actions = actions_if_weak(process.model, process.mesh)
    radii = np.linalg.norm(actions.space.points, axis=1)
    on_flank = (radii > 0.4) & (radii < 0.9)
    assert np.polyfit(radii[on_flank], actions.depths[on_flank], 1)[0] == pytest.approx(40, 0.05)
