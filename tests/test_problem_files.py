"""What a problem file can say, and how a run bounds, saves, fails and ends."""

import json
import signal
import subprocess
import sys
import time

import meshio
import numpy as np
import pytest

import fpsusy as fp
from fpsusy.cli import main
from fpsusy.study.bounded import Bounded
from fpsusy.study.tables import tables

LINE = '[domain]\nshape = "box"\nlower = [0]\nupper = [1]\n'
TIGHT = "[solve]\nmodes = 2\ntol = 1e-6\n"


@pytest.fixture
def solve(tmp_path):
    def solve(text, **options):
        (tmp_path / "p.toml").write_text(text, encoding="utf-8")
        return fp.solve(tmp_path / "p.toml", **options)

    return solve


def leaves(tree, path=""):
    if not isinstance(tree, dict):
        return {path: tree}
    return {k: v for key in tree for k, v in leaves(tree[key], f"{path}.{key}".strip(".")).items()}


def test_each_number_has_a_bound_that_holds(solve):
    summary = solve(
        LINE + "[solve]\nmodes = 3\norder = 2\nsingular_values = 2\n[observables]\nf = 'x^2'\n"
        "[evolve]\nstart = '1 + cos(pi*x)'\ntimes = [0.1]\n"
        "[passage]\ntarget = 'xmax'\navoid = 'xmin'\nstart = [0.3]\ntimes = [0.1]"
    )
    n = np.arange(1, 20)
    terms = np.sin(0.3 * np.pi * n) * np.exp(-0.1 * (np.pi * n) ** 2)
    exact = {
        "singular_values.I": [0, np.pi],
        "observables.f": 1 / 3,
        "evolution.observables.f": [1 / 3 - 2 * np.exp(-0.1 * np.pi**2) / np.pi**2],
        "passage.decay_rate": np.pi**2,
        "passage.mean_time": 0.3 * 0.7 / 2,
        "passage.probability": 0.3,
        "passage.conditional_time": (1 - 0.3**2) / 6,
        "passage.reactive_rate": 1,
        "passage.survival": [4 / np.pi * terms[::2] @ (1 / n[::2])],
        "passage.arrivals": [-2 * np.pi * terms @ (n * (-1.0) ** n)],
    }
    values = leaves(summary)
    bounds = leaves(summary["errors"])
    for key, true in exact.items():
        error = np.abs(np.subtract(values[key], true))
        assert (error <= (np.array(bounds[key]) + 1e-12) * np.abs(true)).all(), key
        assert np.max(bounds[key]) < 1e-2
    assert len(bounds["energies"]) == 3


def test_an_open_system_gives_its_mass_and_fluxes(solve):
    walls = "[process]\nsink = 4\nwalls = { XMIN = { density = 'c' } }\n[parameters]\nc = 3\n"
    summary = solve(LINE + TIGHT + walls + "[fluxes]\nmiddle = 'x = 0.5'")
    inflow = 6 * np.tanh(2)
    assert summary["mass"] == pytest.approx(inflow / 4, rel=1e-6)
    middle = 6 * np.sinh(1) / np.cosh(2)
    assert summary["fluxes"] == pytest.approx({"xmin": -inflow, "xmax": 0, "middle": middle})
    assert "entropy_production" in summary["omitted"]


def test_losses_alone_give_modes_but_no_steady_state(solve):
    summary = solve(LINE + TIGHT + "[process.walls]\nxmin = 'absorbing'\n[observables]\nf = 'x'")
    assert summary["energies"][0] == pytest.approx([np.pi**2 / 4, 0])
    assert "no supply" in summary["omitted"]["steady"] and "observables" not in summary


def test_a_singular_noise_gives_all_but_the_entropy_production(solve):
    summary = solve(
        '[domain]\nshape = "box"\nlower = [-7, -7]\nupper = [7, 7]\n[observables]\nf = "x^2"\n'
        '[process]\nforce = ["y - x*1.5", "-y"]\nnoise = [[0], ["sqrt(2)"]]\n[solve]\nmodes = 2'
    )
    assert summary["observables"]["f"] == pytest.approx(1 / (1.5 * 2.5), rel=0.02)
    assert "singular" in summary["omitted"]["entropy_production"]


def test_a_domain_is_carved_and_named_with_parameters(solve):
    summary = solve(
        '[domain]\nshape = "disc"\nradius = "2*a"\nwhere = { core = "x^2 + y^2 > a^2" }\n'
        'named.half = "y > 0"\n[parameters]\na = 0.5\n[solve]\nmodes = 1\norder = 3\n'
        '[process]\nforce = ["-y", "x"]\n[fluxes]\nring = { through = "y = 0", where = "x > 0" }\n'
        '[circulations.loop]\nfield = "vector_potential"\n'
        'curve = ["0.8*cos(2*pi*t)", "0.8*sin(2*pi*t)"]'
    )
    assert summary["volume"] == pytest.approx(0.75 * np.pi)
    assert summary["fluxes"]["ring"] == pytest.approx(1 / (2 * np.pi), rel=1e-4)
    assert summary["circulations"]["loop"] == pytest.approx(0.64 * np.pi, rel=1e-6)


def test_a_grid_is_a_coefficient_and_the_domain(solve, tmp_path):
    (tmp_path / "tables").mkdir()
    rows = "".join(f"{x},{x * x / 2}\n" for x in np.linspace(-8, 8, 17))
    (tmp_path / "tables" / "new.csv").write_text("x,U\n" + rows)
    summary = solve(
        '[data]\nU = "tables\\new.csv"\n[process]\npotential = "2*U"\n[observables]\nf = "x^2"\n'
        + TIGHT
    )
    assert (summary["volume"], summary["observables"]["f"]) == pytest.approx((16, 0.5))


def test_regions_and_data_of_a_mesh_are_listed_and_used(solve, tmp_path, capsys):
    square = fp.box([0, 0], [1, 1], cells=2)
    is_right = square.points[square.cells].mean(axis=1)[:, 0] > 0.5
    meshio.write_points_cells(
        tmp_path / "m.vtu",
        np.pad(square.points, ((0, 0), (0, 1))),
        [("triangle", square.cells)],
        cell_data={"material": [1 + is_right.astype(int)]},
        point_data={"voltage": square.points[:, 1]},
    )
    assert main(["mesh", str(tmp_path / "m.vtu"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["regions"] == {"1": 4, "2": 4} and facts["periodic"] == []
    assert facts["data"]["voltage"] == {"on": "points", "components": 1}
    summary = solve(
        '[domain]\nmesh = "m.vtu"\n[process]\ndiffusion = { 1 = 1, 2 = 3 }\nsource = "voltage"\n'
        "sink = 2\n[solve]\nmodes = 1\norder = 2"
    )
    assert summary["mass"] == pytest.approx(0.25)


def test_a_chain_from_edges_has_cycles_and_transition_paths(solve):
    summary = solve(
        '[parameters]\nk = 2\n[chain]\nedges = [["a", "b", "k"], ["b", "c", "k"], ["c", "a", "k"],'
        '["b", "a", 1], ["c", "b", 1], ["a", "c", 1]]\n[cycles]\npaths = [["c", "b", "A"]]\n'
        '[passage]\ntarget = "c"\navoid = "a"\nstart = "b"\n'
        '[fluxes]\nab = { through = "a", where = "b" }\n[circulations]\nround = ["a", "b", "c"]'
    )
    assert summary["cycle_basis"]["circulations"] == pytest.approx([-1.5 * np.log(2)])
    assert summary["passage"]["conditional_time"] == pytest.approx(1 / 3)
    assert summary["passage"]["reactive_rate"] == pytest.approx((1 + 2 * 2 / 3) / 3)
    assert (summary["fluxes"]["ab"], summary["circulations"]["round"]) == pytest.approx((1 / 3, 1))


def test_a_failed_analysis_loses_no_other_and_results_are_saved(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(LINE + TIGHT + "[passage]\ntarget = 'x > 2'")
    folder = tmp_path / "out"
    assert main(["solve", str(tmp_path / "p.toml"), "-o", str(folder), "--no-figures"]) == 2
    assert "error: passage failed" in capsys.readouterr().err
    summary = json.loads((folder / "summary.json").read_text())
    assert "empty" in summary["failed"]["passage"]
    assert fp.load(folder / "modes.fpsusy").energies[1] == pytest.approx(np.pi**2)


def test_a_folder_with_a_users_file_is_refused_before_the_solve(solve, tmp_path, monkeypatch):
    (tmp_path / "steady.png").write_text("mine")
    monkeypatch.setattr(fp.Diffusion, "answer", lambda *_: pytest.fail("it was solved"))
    with pytest.raises(fp.InputError, match=r"steady\.png, which no run has written"):
        solve(LINE, output=tmp_path)


def test_a_mean_that_cancels_is_bounded_against_its_moduli(solve):
    summary = solve(LINE + TIGHT + "[observables]\nodd = 'x - 0.5'\nsmall = 'x - 0.499'")
    assert summary["scales"]["observables"] == pytest.approx({"odd": 0.25, "small": 0.025}, rel=0.1)
    rows = next(rows for title, _, rows in tables(summary) if title == "Steady means")
    assert rows[0][1].startswith("0 to within") or rows[0][1] == "0"


def test_a_number_below_its_scale_prints_no_false_digits():
    summary = {
        "observables": {"odd": 1.2345e-17, "small": 1.23456e-3},
        "errors": {"observables": {"odd": 1e-12, "small": 1e-4}},
        "scales": {"observables": {"odd": 0.5, "small": 0.1}},
    }
    ((_, _, rows),) = tables(summary)
    assert [row[1] for row in rows] == ["0 to within 6e-13", "0.00123"]
    assert Bounded(1e-17, 1e-12, 0.5).times(2).size == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_ends_a_call_that_does_not_return_to_python():
    program = (
        "import hashlib, signal\nfrom fpsusy.study.watch import watched\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job ignores it
        "with watched():\n print(flush=True)\n hashlib.pbkdf2_hmac('sha256', b'', b'', 10**9)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(0.3)
        child.send_signal(signal.SIGINT)
        try:
            assert child.wait(20) == 130
        finally:
            child.kill()


def test_a_drive_gives_its_periodic_state_and_curves(solve, tmp_path):
    summary = solve(
        '[domain]\nshape = "box"\nlower = [-8]\nupper = [8]\n[solve]\ntol = 1e-4\n'
        '[process]\nforce = "cos(t) - x"\nperiod = "2*pi"\n[observables]\nf = "x^2"\n'
        '[periodic_state]\ntimes = [0]\n[passage]\ntarget = "xmax"\nstart = [0]\ntimes = [0.1]',
        output=tmp_path / "out",
        figures=[],
    )
    state = summary["periodic_state"]
    found = state["averages"]["f"], state["observables"]["f"][0], state["entropy_production"]
    assert found == pytest.approx((1.25, 1.25, 0.25), rel=1e-4)
    assert summary["passage"]["survival"] == pytest.approx([1], rel=1e-4)
    assert {"modes", "steady", "arrivals"} <= set(summary["omitted"]) and "failed" not in summary
    assert fp.load(tmp_path / "out" / "periodic_state.fpsusy").period == pytest.approx(2 * np.pi)


def test_a_free_particle_spreads_and_has_no_steady_state(solve):
    summary = solve(
        '[domain]\nshape = "box"\nlower = ["-inf"]\nupper = [inf]\n[observables]\nf = "x^2"\n'
        "[evolve]\nstart = [0]\ntimes = [2]"
    )
    assert summary["evolution"]["observables"]["f"] == pytest.approx([4], rel=0.02)
    assert summary["volume"] == "inf" and "steady" in summary["omitted"]


def test_a_driven_chain_repeats_and_is_swept(solve, tmp_path):
    summary = solve(
        '[chain]\nedges = [["a", "b", "1 + sin(w*t)/2"], ["b", "a", "1 - sin(w*t)/2"]]\n'
        'period = "2*pi/w"\n[parameters]\nw = 1\n[observables]\nb = "b"\n[periodic_state]\n'
        'times = [0]\n[sweep]\nw = [1, 2]\ncolumns = "periodic_state.observables"',
        output=tmp_path / "out",
        figures=[],
    )
    assert "failed" not in summary and (tmp_path / "out" / "periodic_state.csv").exists()
    swept = summary["sweep"]["columns"]["periodic_state.observables.b[0]"]
    assert swept == pytest.approx([0.5 - w / (8 + 2 * w**2) for w in (1, 2)])
