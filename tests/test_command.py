"""The command line, problem files, and the files that a run writes."""

import base64
import csv
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from problems import ROOT

import fpsusy as fp
from fpsusy.cli import main
from fpsusy.study.examples import examples

LINE = '[domain]\nshape = "box"\nlower = [0]\nupper = [1]\n'
LABELS = ["<b>", "=1+1", "$x_{$", "[red]"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, problem=None):
        if problem is not None:
            (tmp_path / "p.toml").write_text(problem, encoding="utf-8")
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("name", examples())
def test_each_embedded_problem_runs_from_its_printed_text(run, tmp_path, name):
    assert name in run("example")[1]
    status, out, _ = run("solve", "p.toml", "--json", problem=run("example", name)[1])
    summary, folder = strict_json(out), tmp_path / "fpsusy-out"
    assert status == 0 and summary == strict_json((folder / "summary.json").read_text())
    assert not summary["warnings"] and summary.get("error_estimate", 0) < 1e-3
    images = re.findall(
        r'src="data:image/png;base64,([^"]*)"', (folder / "report.html").read_text()
    )
    assert sorted(map(base64.b64decode, images)) == sorted(
        f.read_bytes() for f in folder.glob("*.png")
    )
    assert len(images) >= 2


def test_the_vtu_file_keeps_curvature_and_complex_fields(run, tmp_path):
    assert run("solve", "--order", 4, "--modes", 4, "--no-figures", "-o", "out")[0] == 0
    file = tmp_path / "out" / "fields.vtu"
    assert fp.read_mesh(file).volume == pytest.approx(4 * np.pi / 3, rel=1e-4)
    grid = meshio.read(file)
    (x, y, z), data = grid.points.T, grid.point_data
    assert np.ptp(np.log(data["density"]) + 2 * (x**2 + y**2 + z**2)) < 1e-3
    assert data["current"] == pytest.approx(
        3 * data["density"][:, None] * np.column_stack([-y, x, 0 * z]), abs=5e-3
    )
    assert sum(name.startswith("right_") and name.endswith("_imag") for name in data) == 2
    sides = np.diff(grid.points[grid.cells[0].data[:, :4]], axis=1)
    assert (np.linalg.det(sides) > 0).all()


def test_an_evolution_is_a_time_series_also_across_a_periodic_seam(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[domain]\nshape="box"\nlower=[0,0]\nupper=["2*pi",1]\nperiodic=["x"]\n[process]\nforce=[2,0]\n'
        '[evolve]\nstart="1 + cos(x)"\ntimes=[1, 0.5]\n[solve]\nmodes=2'
    )
    summary = fp.solve(tmp_path / "p.toml", output=tmp_path, figures=["svg"])
    assert summary["transport"] == {
        "axes": ["x"],
        "velocity": pytest.approx([2]),
        "diffusivity": pytest.approx([1]),
    }
    frames = ElementTree.parse(tmp_path / "evolution.pvd").findall(".//DataSet")
    for frame, t in zip(frames, (0.5, 1), strict=True):
        grid = meshio.read(tmp_path / frame.get("file"))
        x = grid.points[:, 0]
        assert float(frame.get("timestep")) == t and np.ptp(x[grid.cells[0].data], axis=1).max() < 1
        assert 2 * np.pi * grid.point_data["density"] == pytest.approx(
            1 + np.exp(-t) * np.cos(x - 2 * t)
        )
    assert ElementTree.parse(tmp_path / "snapshots.svg").getroot().tag.endswith("svg")


def test_figures_are_written_as_pdf(tmp_path):
    (tmp_path / "p.toml").write_text('[domain]\nshape="box"\nlower=[0]\nupper=[1]')
    fp.solve(tmp_path / "p.toml", output=tmp_path, figures=["pdf"], modes=2)
    assert (tmp_path / "steady.pdf").read_bytes().startswith(b"%PDF")


def test_a_chains_labels_stay_text_everywhere(run, tmp_path):
    rows = [f"{a},{b},2\n{b},{a},1\n" for a, b in zip(LABELS, np.roll(LABELS, -1), strict=True)]
    (tmp_path / "rates.csv").write_text("".join(rows))
    status, out, _ = run(
        "solve", "p.toml", "-o", ".",
        problem='title = "<i>"\n[chain]\nfile = "rates.csv"\n'
        '[solve]\nhelmholtz = true\nsingular_values = 3\n'
        '[observables]\n"$<u>^$" = ["<B>"]\n[evolve]\nstart = "<b>"\ntimes = [1]\n'
        '[passage]\ntarget = "[red]"\n'
        'start = "<b>"\ntimes = [1]\n'
        '[current_statistics]\nweight = [["=1+1", "<b>", 1]]\ns = [0.1]\n'
        '[correlation]\nf = "$<u>^$"\ntimes = [0]',
    )  # fmt: skip
    assert status == 0 and all(label in out for label in LABELS)
    assert not re.search("<[biu]>", (tmp_path / "report.html").read_text())
    summary = strict_json((tmp_path / "summary.json").read_text())
    assert summary["current_statistics"]["mean"] == pytest.approx(-0.25)
    assert summary["correlation"]["values"] == pytest.approx([3 / 16])
    with (tmp_path / "states.csv").open() as stream:
        table = {row["state"]: float(row["density"]) for row in csv.DictReader(stream)}
    assert table == pytest.approx(dict.fromkeys(["<b>", "'=1+1", "$x_{$", "[red]"], 0.25))


def test_a_rate_file_runs_alone_and_infinity_is_a_string(run, tmp_path):
    (tmp_path / "r.txt").write_text("0 0 4\n1 0 0\n0 2 0")
    summary = strict_json(
        run("solve", "r.txt", "--convention", "columns", "--json", "--no-figures")[1]
    )
    assert summary["entropy_production"] == "inf" and summary["steady"]["0"] == pytest.approx(4 / 7)


def test_passage_runs_where_no_steady_state_is_unique(run, tmp_path):
    (tmp_path / "r.csv").write_text("1,0,1\n1,2,3")
    problem = '[chain]\nfile = "r.csv"\n[passage]\ntarget = [2]\nstart = 1'
    status, out, err = run("solve", "p.toml", "--json", problem=problem)
    assert status == 0 and "closed classes" in err
    assert strict_json(out)["passage"] == {"mean_time": "inf", "probability": 0.75, "decay_rate": 0}


def test_a_problem_typed_on_windows(tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "tube.msh").write_bytes((ROOT / "meshes" / "plate.msh").read_bytes())
    text = '[Domain]\nMesh = ".\\new\\tube.msh"\nSCALE = "2"\n'
    text += '[Parameters]\nE = “3”\n[Process]\nDiffusion = "E^2"\n'
    (tmp_path / "p.toml").write_text(
        text + '[Solve]\nOrder = "2"\nHelmholtz = True', "utf-16", newline="\r\n"
    )
    plain = fp.Diffusion(fp.read_mesh(ROOT / "meshes" / "plate.msh"), order=2).modes(2).energies[1]
    assert fp.solve(tmp_path / "p.toml")["energies"][1][0] == pytest.approx(9 / 4 * plain.real)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (LINE + "[process]\ndifusion = 2", "nearest is 'diffusion'"),
        (LINE + "[process]\ntol = 1e-3", "belongs in [solve]"),
        (LINE + "[proces]", "nearest is 'process'"),
        (LINE + "radius = 2", "unknown [domain: box] key 'radius'"),
        (LINE + "[process]\nforce = [x]", "line 6"),
        (LINE + "[process]\ndiffusion = 'x - 0.5'", "positive"),
        (LINE + "[solve]\nmodes = 1e9", "from 1 to 2000"),
        (LINE + "[solve]\nmodes = [2]", "whole number"),
        (LINE + "[observables]\nf = 'y'", "[observables]"),
        (LINE + "[evolve]\nstart = [2]\ntimes = [1]", "(2) is outside"),
        (LINE + "[evolve]\nstart = [0.5]", "needs times"),
        (LINE + "[passage]\ntarget = 'xmim'", "nearest is 'xmin'"),
        (LINE + "[fluxes]\nout = 'xmim'", "nearest is 'xmin'"),
        (LINE + "[process]\nsource = 1", "grows for ever"),
        (LINE + "[parameters]\nk = 1\n[sweep]\nkk = [1]", "nearest is 'k'"),
        (LINE + "#" * 1_000_001, "too large"),
        ("format = 2\n" + LINE, "upgrade"),
        ('[domain]\nshape = "sphere"', "unknown shape"),
        ('[domain]\nmesh = "gone.msh"', "gone.msh: no such file"),
        ("", "either [domain]"),
    ],
    ids=range(20),
)
def test_bad_input_gets_one_message_and_leaves_earlier_results_whole(
    run, tmp_path, problem, message
):
    (earlier := tmp_path / "summary.json").write_text("earlier")
    status, out, err = run("solve", "p.toml", "-o", ".", problem=problem)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err and "p.toml" in err
    assert earlier.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_an_interruption_while_writing_changes_nothing(run, tmp_path, monkeypatch):
    run("solve", "p.toml", "--no-figures", problem=LINE)
    before = {file: file.read_bytes() for file in (tmp_path / "fpsusy-out").iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fpsusy.study.publish.write_report", interrupt)
    assert run("solve", "p.toml", "--no-figures", "--order", 2)[0] == 130
    assert before == {file: file.read_bytes() for file in (tmp_path / "fpsusy-out").iterdir()}


def test_no_input_is_overwritten(run, tmp_path):
    (tmp_path / "links.csv").write_text("a,b,1\nb,a,2")
    status, _, err = run("solve", "links.csv", "-o", ".", "--no-figures")
    assert (
        status == 2
        and "overwrite" in err
        and (tmp_path / "links.csv").read_text() == "a,b,1\nb,a,2"
    )


def test_a_solver_failure_has_status_1(run):
    problem = LINE + '[process]\nforce = "-1e6*(x - 0.52)"\n[solve]\norder = 2'
    status, _, err = run("solve", "p.toml", problem=problem.replace("[1]\n", "[1]\ncells = 5\n"))
    assert status == 1 and "error: modes failed: " in err


def test_converge_prints_and_draws(run, tmp_path):
    status, out, _ = run(
        "converge",
        "p.toml",
        "-o",
        "c",
        problem=LINE + '[process]\nforce = 2\n[solve]\nmodes = 2\n[exact]\nenergies = ["pi^2 + 1"]',
    )
    assert status == 0 and re.search(r"energies( +\S+){3} +(3\.[89]|4)", out)
    assert {f.name for f in (tmp_path / "c").iterdir()} == {
        "summary.json",
        "report.html",
        "convergence.png",
        "cost.png",
    }


def test_mesh_tells_what_a_file_holds(run):
    facts = strict_json(run("mesh", ROOT / "meshes" / "plate.msh", "--json")[1])
    assert (facts["pieces"], facts["handles"], sorted(facts["boundaries"])) == (
        1,
        1,
        ["hole", "rim"],
    )
    assert "worst quality" in run("mesh", ROOT / "meshes" / "plate.msh")[1]


def test_help_loads_no_numerical_library():
    program = "import sys, fpsusy.cli; fpsusy.cli._parser().format_help()"
    program += "; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
