"""Sweeps and convergence studies, against closed forms."""

import csv
import pickle

import numpy as np
import pytest
from scipy import integrate, special

import fpsusy as fp
from fpsusy.study.between import interpolated
from fpsusy.study.bounded import Bounded
from fpsusy.study.convergence.levels import Ladder
from fpsusy.study.line import Line
from fpsusy.study.points import Family, Point


def spread(process):
    return process.steady().mean("x^2")


def trap(force="-k*x", **options):
    return fp.Diffusion(fp.box(-12, 12), force, "D", parameters={"k": 1, "D": 1}, **options)


def test_points_between_the_solved_ones_are_within_their_bounds():
    well = fp.Diffusion(fp.box(0, np.pi), potential="-k*cos(x)", parameters={"k": 1}, tol=1e-6)
    k = np.linspace(4, 0.5, 50)
    table = fp.sweep(well, lambda well: well.steady().mean("cos(x)"), k=k)
    errors = np.abs(np.asarray(table) * special.i0(k) / special.i1(k) - 1)
    assert (errors <= table.errors["value"] + 1e-13).all() and table.errors["value"].max() <= 1e-6
    assert table.solved.sum() <= 25 and (table["k"] == k).all()


def test_a_curve_with_many_bends_keeps_its_bounds():
    process = fp.Diffusion(
        fp.box(-3, 3), potential="x^2 + 2*cos(k*x)", parameters={"k": 1}, tol=1e-3
    )
    k = np.linspace(0, 12, 80)
    table = fp.sweep(process, spread, k=k)
    x = np.linspace(-3, 3, 2001)
    weights = np.exp(-(x**2) - 2 * np.cos(np.outer(k, x)))
    exact = integrate.simpson(weights * x**2, x=x) / integrate.simpson(weights, x=x)
    assert (np.abs(table["value"] / exact - 1) <= table.errors["value"] + 1e-9).all()
    assert not table.solved.all()


def test_a_change_of_the_force_at_one_point_is_not_smoothed_over():
    k = np.arange(30.0)
    process = trap("-(1 + (abs(k - 12) < 0.5))*x", tol=1e-5)
    table = fp.sweep(process, spread, k=k)
    assert table["value"] == pytest.approx(1 / (1 + (k == 12)), rel=1e-5)


@pytest.mark.parametrize("kind", [np.exp, np.abs, np.sign, lambda x: 1 / (1 + 25 * x**2)])
def test_an_interpolant_that_claims_four_digits_has_them(kind):
    nodes = np.cos(np.linspace(0, np.pi, 14)) + 0.03
    for x in np.linspace(-0.95, 1, 40):
        near = nodes[np.argsort(np.abs(nodes - x))]
        guess = interpolated(near[None] - x, kind(near)[None, :, None], np.full((1, 14, 1), 1e-12))
        value, error = np.ravel(guess)
        is_bracketed = (near[0] - x) * (near[1] - x) < 0
        if error < 1e-4 and (is_bracketed or kind is np.exp):
            assert abs(value - kind(x)) <= error
        assert kind is not np.exp or error < 1e-9


@pytest.mark.parametrize(
    ("curve", "most_solved"),
    [
        (lambda k: np.exp(k) + 1 / (1 + ((k - 0.37) / 0.04) ** 2), 20),
        (lambda k: 2 + k + np.tanh((k - 0.6) / 0.1), 25),
        (lambda k: np.exp(2j * k) / (k - 0.5 + 0.1j), 20),
        (lambda k: 1 / (0.2 + k) + 0.05 * (k > 0.96), 50),
        (lambda k: 1 / (1.3 + k) + 0.003 * abs(k - 0.43), 50),
    ],
    ids=["peak", "plateau", "resonance", "step", "kink"],
)
def test_a_peak_needs_few_solves_and_a_step_or_a_kink_keeps_its_bounds(curve, most_solved):
    class Formula(Line):
        def _strays(self, left, tol):
            return []  # it has no coefficients

    def ask(_, values):
        return Point({"value": Bounded(curve(values["k"]), 1e-8)})

    k = np.linspace(0, 1, 50)
    points = Formula(Family(dict, ask, 1e-5), [{"k": x} for x in k], k, {}, 0, len(k)).run()
    for point, exact in zip(points, curve(k), strict=True):
        number = point.numbers["value"]
        assert abs(number.value / exact - 1) <= number.bound <= 1e-5
    assert sum(point.is_solved for point in points) <= most_solved


def test_a_warm_start_follows_a_barrier_that_moves():
    bump = "3*exp(-((x - a)/0.004)^2)"
    process = fp.Diffusion(fp.box(0, 1), potential=bump, parameters={"a": 0.2}, tol=1e-5)
    a = [0.2, 0.57]
    table = fp.sweep(process, lambda process: process.steady().mean("x"), a=a)
    dent = integrate.quad(lambda u: 1 - np.exp(-3 * np.exp(-(u**2))), -9, 9)[0] * 0.004
    assert table["value"] == pytest.approx((0.5 - dent * np.array(a)) / (1 - dent), rel=1e-5)


def test_a_failed_point_is_marked_and_the_rest_are_kept(tmp_path):
    def question(process):
        return {"spread": spread(process), "rates": process.modes(2).energies}

    with pytest.warns(fp.AccuracyWarning, match="2 of 6 points failed.*D = -1"):
        table = fp.sweep(trap(tol=1e-6), question, k=[1, 2], D=[1, -1, 0.5])
    assert table["spread"] == pytest.approx([1, np.nan, 0.5, 0.5, np.nan, 0.25], nan_ok=True)
    assert table["rates[1]"][[0, 5]] == pytest.approx([1, 2])
    pickle.loads(pickle.dumps(table)).to_csv(tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert "positive" in rows[1]["failed"] and float(rows[0]["spread error"]) < 1e-6
    assert "failed" in repr(table) and len(table.plot().axes) >= 3


@pytest.mark.parametrize(
    ("question", "ranges", "message"),
    [
        (spread, {"kk": [1]}, "nearest is 'k'"),
        (spread, {}, "one or two"),
        (spread, {"k": [np.nan]}, "finite"),
        (lambda process: process.steady(), {"k": [1]}, "must give a number"),
    ],
)
def test_a_sweep_that_cannot_run_is_refused(question, ranges, message):
    with pytest.raises(fp.InputError, match=message):
        fp.sweep(trap(), question, **ranges)


def test_a_files_domain_and_derived_parameters_follow_its_sweep(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[parameters]\na = 1\nL = "2*a"\nD = "1/a"\n[domain]\nshape = "box"\nlower = [0]\n'
        'upper = ["L"]\n[process]\ndiffusion = "D"\n[solve]\nmodes = 2\ntol = 1e-6\n'
        '[passage]\ntarget = "xmax"\nstart = ["a"]\n'
        "[sweep]\nA = { from = 1, to = 4, count = 3, log = true }"
    )
    summary = fp.solve(tmp_path / "p.toml", output=tmp_path / "out", figures=[])
    a = np.array([1, 2, 4])
    columns = summary["sweep"]["columns"]
    assert columns["passage.mean_time"] == pytest.approx(1.5 * a**3)
    assert columns["energies[1]"] == pytest.approx(np.pi**2 / (4 * a**3))
    assert max(summary["errors"]["sweep"]["columns"]["energies[1]"]) < 1e-6
    assert (tmp_path / "out" / "sweep.csv").read_text().startswith("a,passage.")


def rates(tmp_path, text, number):
    (tmp_path / "p.toml").write_text(text + "\n[solve]\nmodes = 2")
    series = fp.converge(tmp_path / "p.toml")["series"]
    return {name: entry["numbers"][number]["rate"] for name, entry in series.items()}


def test_a_diffusivity_converges_at_the_rates_of_the_theory(tmp_path):
    text = '[domain]\nshape = "box"\nlower = [0]\nupper = ["2*pi"]\nperiodic = true\n'
    found = rates(tmp_path, text + '[process]\nforce = "1 + sin(x)"', "transport.diffusivity")
    expected = {"lattice": 2, "mesh_jump": 2, "order1": 2, "order2": 4, "order3": 6, "galerkin": 2}
    assert found == pytest.approx(expected, abs=0.5)


def test_a_study_follows_a_jump_of_the_diffusion(tmp_path):
    text = '[domain]\nshape = "box"\nlower = [0]\nupper = [1]\n[passage]\ntarget = "xmax"\n'
    text += '[process]\nforce = 1\ndiffusion = "1 + 4*(x > 0.377)"'
    found = rates(tmp_path, text, "passage.decay_rate")
    del found["lattice"]  # whose sites are where they are
    expected = {"mesh_jump": 2, "order1": 2, "order2": 4, "order3": 6, "galerkin": 2}
    # The cut makes other cells at each level, which blurs the rates. Without it, all would be 1.
    assert all(-0.5 < found[name] - rate < 1 for name, rate in expected.items()), found


def test_the_levels_of_a_study_refine_the_cells_at_a_small_round_target():
    free = fp.Diffusion(fp.disc(1))
    places = free.passage_question("x^2 + y^2 < 0.1^2", None).places
    rungs = Ladder(free.model).with_places(places).rungs(2)[1:3]
    # T(r) = (a² - r²) / 4 + ln(r / a) / 2, integrated from a = 0.1 to 1.
    exact = np.pi * (np.log(10) / 2 - 0.99 / 4 - 0.99**2 / 8)
    errors = []
    for mesh, _ in rungs:
        times = fp.Diffusion(mesh, order=2).passage("the cells of the target").mean_time
        errors.append(abs(times.integral() / exact - 1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.5)
