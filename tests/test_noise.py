"""Unbounded boxes, singular noise, and walls on which D vanishes, against closed forms."""

import numpy as np
import pytest
from numpy import inf, pi
from scipy import integrate, linalg, special, stats

import fpsusy as fp

LINE = fp.box([-inf], [inf])
HALF_LINE = fp.box([0], [inf])
PLANE = fp.box([-inf, -inf], [inf, inf])
TOL = 1e-6
CAUCHY = "-2*x/(1 + x^2)"


def near(value, tol=TOL):
    return pytest.approx(value, rel=tol, abs=0)


def test_numbers_beyond_the_first_cut_are_solved_for():
    steady = fp.Diffusion(LINE, ["-x"], tol=TOL).steady()
    assert steady.mean("x^8") == near(105)
    assert steady.mean("x > 7") == near(stats.norm.sf(7))
    assert steady.density(15.0) == near(stats.norm.pdf(15))
    assert steady.density([-100, 0]).tolist() == [0, near(stats.norm.pdf(0))]


@pytest.mark.parametrize(("centre", "width"), [(3e-7, 1e-9), (1e6, 1.0), (0.0, 1e5)])
def test_the_cut_has_no_scale_of_its_own(centre, width):
    trap = fp.Diffusion(LINE, ["c - x"], width**2, parameters={"c": centre}, tol=TOL)
    assert trap.steady().mean("(x - c)^2") == near(width**2)
    assert trap.modes(3).energies[1:].real == near([1, 2])


def test_a_far_well_is_found():
    wells = fp.Diffusion(LINE, potential="min(x^2, (x - 30)^2)/2", tol=TOL)
    assert wells.steady().mean("x > 15") == near(0.5)


@pytest.mark.parametrize(
    "potential",
    [
        "x^2/2 - 205*exp(-100*(x - 20)^2)",
        lambda x: x**2 / 2 - 205 * np.exp(-100 * (x - 20) ** 2),
    ],
    ids=["formula", "function"],
)
def test_a_narrow_well_to_which_no_force_points_is_found(potential):
    x = np.linspace(-10, 22, 40_000)
    weights = np.exp(205 * np.exp(-100 * (x - 20) ** 2) - x**2 / 2)
    steady = fp.Diffusion(LINE, potential=potential, tol=1e-4).steady()
    assert steady.mean("x") == near(np.average(x, weights=weights), 1e-4)


def test_a_narrow_kinked_well_is_found():
    steady = fp.Diffusion(LINE, potential="min(x^2/2, 1e4*abs(x - 41) - 9)", tol=1e-4).steady()
    far = 2e-4 * np.exp(9)
    assert steady.mean("x") == near(41 * far / (far + np.sqrt(2 * pi)), 1e-4)


def test_a_sink_beyond_the_cut_sets_the_slowest_rate():
    free, boxed = (
        fp.Diffusion(mesh, ["-x"], sink="x > 9", tol=1e-4).modes(1).energies.real
        for mesh in (LINE, fp.box([-8], [13]))
    )
    assert free == near(boxed, 2e-4)


def test_a_passage_can_be_lost_over_a_barrier_behind_the_start():
    """Both barriers are higher than the tails that a cut holds, and that behind is the lower."""
    x = np.linspace(-40, 8, 48_001)
    resistance = integrate.cumulative_simpson(np.exp(x**2 / 2 + 0.0272 * x**3), x=x, initial=0)
    well = fp.Diffusion(LINE, potential="x^2/2 + 0.0272*x^3", tol=1e-4)
    expected = np.interp(0, x, resistance) / resistance[-1]
    assert well.passage("x > 8").probability(0.0) == near(expected, 1e-4)


def test_a_power_tail_converges_or_is_said_to_diverge():
    steady = fp.Diffusion(LINE, [CAUCHY], tol=TOL).steady()
    value, bound = fp.with_bound(steady.mean, "abs(x)^0.25")
    assert abs(value * np.cos(pi / 8) - 1) <= bound <= TOL
    with pytest.warns(fp.AccuracyWarning, match="infinite"):
        assert steady.mean("abs(x)") == inf


def test_the_cut_is_checked_at_a_fixed_order():
    assert fp.Diffusion(LINE, ["-x"], order=4).steady().mean("x > 8") == near(
        stats.norm.sf(8), 1e-3
    )
    with pytest.warns(fp.AccuracyWarning, match="infinite"):
        assert fp.Diffusion(LINE, [CAUCHY], order=4).steady().mean("x^2") == inf


@pytest.mark.parametrize("force", ["1", "-x/(1 + x^2)", "sin(x)", "-x + 1e-4*x^3"])
def test_a_force_that_does_not_confine_is_refused(force):
    with pytest.raises(fp.InputError, match="does not confine"):
        fp.Diffusion(LINE, [force]).steady()


def test_an_oblique_valley_does_not_confine():
    with pytest.raises(fp.InputError, match="does not confine"):
        fp.Diffusion(PLANE, potential="(x - 0.7*y)^2").steady()


def test_a_continuous_spectrum_is_refused():
    with pytest.raises(fp.InputError, match="continuous"):
        fp.Diffusion(LINE, ["-sign(x)"]).modes(2)


def test_a_free_particle_spreads_from_a_point_or_a_density():
    free = fp.Diffusion(LINE, [1], tol=TOL)
    assert free.evolve([0], [1, 10]).mean("x^2") == near([3, 120])
    assert free.evolve("abs(x - 20) < 1", [1]).mean("(x - 21)^2") == near([7 / 3])


def test_hops_over_the_barriers_of_a_washboard_move_the_cut():
    """At late times the spread is that of Lifson and Jackson's diffusion constant."""
    washboard = fp.Diffusion(LINE, ["-sin(x)"], 0.1)
    spread = washboard.evolve([0], [2e8]).mean("x^2")
    assert spread == near([4e8 * 0.1 / special.i0(10) ** 2 + 0.106], 0.02)  # 0.106 within a well


def test_rare_hops_count_in_a_mean_square():
    """One path in ten million gets over a barrier, which adds 1e-4 of the mean."""
    free, boxed = (
        fp.Diffusion(mesh, ["-sin(x)"], 0.05, tol=1e-5).evolve([0], [1e11]).mean("x^2")
        for mesh in (LINE, fp.box([-8], [8]))
    )
    assert free == near(boxed, 2e-5)


def test_hops_from_a_supply_move_the_cut():
    """The mean age is 1/k, and the mean square is twice that times the diffusion constant."""
    physics = {"sink": 1e-6, "source": "exp(-30*x^2)"}
    washboard = fp.Diffusion(LINE, ["-sin(x)"], 1 / 7, **physics)
    expected = 2e6 / 7 / special.i0(7) ** 2 + 0.156  # 0.156 within a well
    assert washboard.steady().mean("x^2") == near(expected, 0.02)


def test_passage_on_a_half_line_follows_the_drift():
    assert fp.Diffusion(HALF_LINE, [-1], tol=TOL).passage("xmin").mean_time(30.0) == near(30)
    away = fp.Diffusion(HALF_LINE, [1], tol=TOL).passage("xmin")
    assert away.probability(3.0) == near(np.exp(-3))
    free = fp.Diffusion(HALF_LINE, tol=1e-4).passage("xmin")
    assert free.survival([1], [4]) == near([special.erf(1 / 4)], 1e-4)
    with pytest.warns(fp.AccuracyWarning, match="infinite"):
        assert free.mean_time(1.0) == inf


def test_a_decay_rate_at_the_edge_of_a_continuum_has_an_honest_bound():
    passage = fp.Diffusion(HALF_LINE, [-1], tol=1e-3).passage("xmin")
    with pytest.warns(fp.AccuracyWarning, match="too slowly"):
        rate, bound = fp.with_bound(lambda: passage.decay_rate)
    assert abs(4 * rate - 1) < bound < 0.01


def test_a_sink_confines():
    assert fp.Diffusion(LINE, sink="x^2", tol=TOL).modes(3).energies.real == near([1, 3, 5])


def test_a_result_on_a_cut_is_saved_and_solves_again(tmp_path):
    fp.Diffusion(LINE, ["-x"], tol=TOL).steady().save(tmp_path / "trap")
    assert fp.load(tmp_path / "trap").mean("x > 9") == near(stats.norm.sf(9))


def test_a_field_passes_from_one_cut_to_another():
    trap = fp.Diffusion(LINE, ["-k*x"], parameters={"k": 4}, tol=1e-5)
    quench = trap.with_parameters(k=0).evolve(trap.steady().density, [2])
    assert quench.mean("x^2") == near([4.25], 1e-5)
    assert trap.vector_potential(3.0) == near([-6])
    with pytest.raises(fp.InputError, match="finite sides"):
        trap.svd("I")


def test_an_oscillator_with_noise_in_its_velocity_follows_its_drift_matrix():
    drift = np.array([[0, 1], [-1, -0.5]])
    oscillator = fp.Diffusion(PLANE, ["y", "-x - y/2"], [0, 0.5], tol=1e-4)
    energies = oscillator.modes(3).energies[1:3]
    assert np.sort_complex(energies) == near(np.sort_complex(-np.linalg.eigvals(drift)), 1e-4)
    assert oscillator.correlation("x", "x", [1]) == near([linalg.expm(drift)[0, 0]], 1e-4)
    density = stats.norm.pdf(1) * stats.norm.pdf(0.5)
    assert oscillator.steady().current([1, 0.5]) == near([0.5 * density, -density], 1e-4)
    with pytest.raises(fp.InputError, match="half-range"):
        oscillator.passage("x > 2")


@pytest.mark.parametrize("weight", [[1, 0], ["1 + cos(x)", 0]])
def test_a_pushed_particle_with_inertia_obeys_einstein(weight):
    """The two weights differ by a gradient; only the first may use the gauge."""
    cylinder = fp.box([0, -inf], [2 * pi, inf], periodic="x")
    pushed = fp.Diffusion(cylinder, ["y", "0.5 - y/2"], [0, 0.2], tol=1e-4)
    statistics = pushed.current_statistics(weight)
    assert [statistics.mean, statistics.variance / 2] == near([1, 0.4 / 0.5], 1e-4)


def test_noise_that_misses_a_direction_is_refused():
    with pytest.raises(fp.InputError, match="every direction"):
        fp.Diffusion(PLANE, ["-x", "-y"], noise=[[1], [1]]).steady()


def test_coloured_noise_obeys_its_moment_equations():
    steady = fp.Diffusion(PLANE, ["x - x^3 + y", "-y"], [0, 0.3], tol=1e-3).steady()
    assert steady.mean("y^2") == near(0.3, 1e-3)
    assert steady.mean("x^4") == near(steady.mean("x^2 + x*y"), 2e-3)
    assert steady.mean("x^3*y") == near(0.3, 1e-3)


def test_an_infinite_density_at_a_wall_has_its_law():
    rate = fp.Diffusion(HALF_LINE, ["0.25 - x"], noise="sqrt(2*x)", tol=TOL)
    assert rate.steady().mean("x < 0.1") == near(stats.gamma.cdf(0.1, 0.25))
    assert rate.evolve([1], [1]).mean("x") == near([0.25 + 0.75 / np.e])
    drift = ["0.2*(1 - x) - 0.4*x"]
    alleles = fp.Diffusion(fp.box([0], [1]), drift, "x*(1 - x)", convention="ito", tol=TOL)
    assert alleles.steady().density(0.3) == near(stats.beta.pdf(0.3, 0.2, 0.4))


def test_an_infinite_entropy_production_leaves_the_rest():
    """The variance y drives the noise of x, as in Heston's model."""
    half_plane = fp.box([-inf, 0], [inf, inf])
    steady = fp.Diffusion(half_plane, ["-x", "0.8 - y"], ["y", "y"], convention="ito").steady()
    assert steady.mean("x^2") == near(0.8, 0.02)
    with pytest.raises(fp.InputError, match="entropy production"):
        steady.entropy_production  # noqa: B018


def test_with_no_mutation_the_heterozygosity_decays():
    alleles = fp.Diffusion(fp.box([0], [1]), None, "x*(1 - x)", convention="ito", tol=1e-4)
    assert alleles.evolve([0.5], [0.5]).mean("x*(1 - x)") == near([0.25 / np.e], 1e-4)
    with pytest.raises(fp.InputError, match="absorbing"):
        alleles.steady()


def test_a_repelling_pole_is_solved_and_an_attracting_one_refused():
    assert fp.Diffusion(HALF_LINE, ["2/x - x"], tol=TOL).steady().mean("x^2") == near(3)
    with pytest.raises(fp.InputError, match="never leave"):
        fp.Diffusion(fp.box([0], [1]), ["-2/x"]).evolve([0.5], [1])
