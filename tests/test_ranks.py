"""Two MPI ranks give the answers of one process, and end together."""

import json
import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import ranks
from problems import spectral_error
from scipy import integrate
from test_solvers import PROBLEMS, assert_agree, problem_file

import fpsusy as fp
from fpsusy.study.build import build_process, load

pytestmark = pytest.mark.skipif(
    not (shutil.which("mpiexec") and find_spec("slepc4py") and find_spec("mpi4py")),
    reason="needs the mpi extra",
)


def on_two_ranks(*arguments):
    command = ["mpiexec", "-n", "2", sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)


def pieces_of(index):
    """The files that a .pvtu file lists, each of which must have the arrays that it declares."""
    tree = ElementTree.parse(index)
    pieces = [meshio.read(index.with_name(piece.get("Source"))) for piece in tree.iter("Piece")]
    declared = {a.get("Name"): int(a.get("NumberOfComponents")) for a in tree.find(".//PPointData")}
    assert len(pieces) == 2
    for piece in pieces:
        assert {name: x[0].size for name, x in piece.point_data.items()} == declared
    return pieces


@pytest.mark.parametrize("name", PROBLEMS)
def test_two_ranks_agree_with_one_process(tmp_path, name):
    file = problem_file(tmp_path, name)
    is_drawn = name == "symmetric"  # the quickest
    options = ["--json", "-o", tmp_path / "two", *([] if is_drawn else ["--no-figures"])]
    run = on_two_ranks("-m", "fpsusy", "solve", file, *options)
    assert run.returncode == 0, run.stderr
    assert_agree(json.loads(run.stdout), fp.solve(file, solver="direct"))
    density = build_process(load(file)).steady().density
    for piece in pieces_of(tmp_path / "two" / "steady.pvtu"):
        expected = density.near(piece.points[::20])
        assert piece.point_data["density"][::20] == pytest.approx(expected, rel=1e-8)
    assert (tmp_path / "two" / "modes.png").exists() == is_drawn


def test_two_ranks_reach_a_tolerance_and_take_petsc_options(tmp_path):
    run = on_two_ranks(
        "-m",
        "fpsusy",
        "solve",
        "--tol=3e-3",
        "--modes=4",
        "--no-figures",
        "-o",
        tmp_path,
        "--petsc=-ksp_converged_reason",
    )
    energies = np.array(json.loads((tmp_path / "summary.json").read_text())["energies"]) @ [1, 1j]
    assert "Linear solve converged" in run.stdout
    assert spectral_error(energies, 6.187283022122 + 3j * np.arange(-1, 2)) < 3e-3


@pytest.mark.parametrize(
    ("extra", "sabotage", "message"),
    [
        ("\n[periodic_state]\ntimes=[0]", "", "not [periodic_state]"),
        (
            "",
            "if rank == 1: gauged.GaugedOperators.H = property(lambda _: 1 / 0)",
            "ZeroDivisionError",
        ),
    ],
)
def test_a_failure_ends_all_ranks_with_one_message(tmp_path, extra, sabotage, message):
    file = problem_file(tmp_path, "cube")
    file.write_text(file.read_text() + extra)
    program = (
        "from fpsusy.schemes import gauged; from fpsusy.cli import main; from mpi4py import MPI"
    )
    program += f"\nrank = MPI.COMM_WORLD.rank\n{sabotage}\nraise SystemExit(main())"
    run = on_two_ranks("-c", program, "solve", file, "-o", tmp_path / "out")
    assert run.returncode == (2 if extra else 1) and not (tmp_path / "out").exists()
    assert (
        run.stderr.count("error: ") == 1 and message in run.stderr and "Traceback" not in run.stderr
    )


def test_an_uncaught_exception_on_one_rank_ends_a_script():
    program = (
        "import fpsusy as fp; from mpi4py import MPI\n"
        "process = fp.Diffusion(fp.box([0], [1]), [1], solver='petsc')\n"
        "assert MPI.COMM_WORLD.rank == 0, 'only here'\n"
        "process.steady()"
    )
    run = on_two_ranks("-c", program)
    assert run.returncode == 1 and "only here" in run.stderr


def test_each_rank_writes_its_own_cells_of_every_analysis(tmp_path):
    file = tmp_path / "p.toml"
    file.write_text(
        '[domain]\nshape="box"\nlower=[0,0]\nupper=[2,1]\ncells=3\n'
        '[process]\nwalls={xmin={density=1}, xmax="absorbing"}\n[solve]\norder=4\nmodes=1\n'
        '[passage]\ntarget="xmax"\n[evolve]\nstart="1"\ntimes=[40]'
    )
    run = on_two_ranks("-m", "fpsusy", "solve", file, "--no-figures", "-o", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    (frame,) = ElementTree.parse(tmp_path / "out" / "evolution.pvd").iter("DataSet")
    for index, name, exact in [
        ("steady.pvtu", "density", lambda x: 1 - x / 2),
        ("passage.pvtu", "mean_time", lambda x: x * (2 - x) / 2),
        (frame.get("file"), "density", lambda x: 1 - x / 2),
    ]:
        left, right = pieces_of(tmp_path / "out" / index)
        assert left.points[:, 0].max() < 1.4 and right.points[:, 0].min() > 0.6
        assert area(left) + area(right) == pytest.approx(2)
        for piece in (left, right):
            assert piece.point_data[name] == pytest.approx(exact(piece.points[:, 0]), abs=1e-8)


def area(piece):
    corners = piece.points[piece.cells[0].data[:, :3], :2]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 2


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """By the name of each case in ranks.py. Both ranks must have found the same."""
    folder = tmp_path_factory.mktemp("ranks")
    run = on_two_ranks(ranks.__file__, folder)
    assert run.returncode == 0, run.stderr
    first, second = (pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in (0, 1))
    np.testing.assert_equal(first, second)
    return first


def test_every_analysis_agrees_with_one_process(found):
    for case in ranks.COMPARED:
        for name, expected in case("direct").items():
            # A bound is the difference of two answers, and so has fewer digits.
            rtol = 1e-5 if name == "bounds" else 1e-8
            values = found[case.__name__][name]
            np.testing.assert_allclose(values, expected, rtol, err_msg=f"{case.__name__}: {name}")


def test_two_ranks_meet_a_tolerance_and_their_bounds_hold(found):
    x = np.linspace(-2, 1, 300_001)
    potential = 40 * (x**2 - 1) ** 2
    behind = integrate.cumulative_simpson(np.exp(-potential), x=x, initial=0)
    exact = {
        "escape": integrate.simpson((np.exp(potential) * behind)[x >= -1], x=x[x >= -1]),
        "time": 1 / 30 - (1 - np.exp(-30)) / 30**2,
        "mass": 1 / (1 - np.exp(-30)) - 1 / 30,
        "growth": 3 * 2 + 2**2,
        "wave": np.exp(-4 * np.pi**2 * 0.05) * np.cos(2 * np.pi * 3 * 0.05) / 2,
    }
    for name, (value, bound) in found["with_a_tolerance"].items():
        assert abs(value / exact[name] - 1) <= bound <= 1e-8, name


def test_all_ranks_hear_of_a_fault_on_one_and_of_a_refusal(found):
    told = found["trouble"]
    assert "only on the right" in told["error"] and told["warning"] == "only on the right"
    assert "must be a density" in told["start"] and "cannot be copied" in told["copy"]
    assert all("distributed solver" in told[name] for name in ("split", "singular", "drive"))
