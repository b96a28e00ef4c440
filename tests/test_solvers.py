"""PARDISO, SuperLU, multigrid and two MPI ranks give the same answers."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec

import meshio
import numpy as np
import pytest
from problems import STIRRED, TRAP, spectral_error

import fpsusy as fp
from fpsusy.linalg import mkl
from fpsusy.linalg.solvers import pardiso

PROBLEMS = {
    "cube": (
        f'[domain]\nshape="box"\nlower=[-1,-1,-1]\nupper=[1,1,1]\ncells=8\n[process]\nforce={STIRRED}',
        4,
    ),
    "degenerate": (
        f'[domain]\nshape="ball"\nsize=0.2\n[process]\nforce={TRAP}',
        9,
    ),
    "symmetric": ('[domain]\nshape="ball"\nsize=0.3\n[process]\npotential="x^2 + y^2 + z^2"', 4),
}
needs_mpi = pytest.mark.skipif(
    not (shutil.which("mpiexec") and find_spec("slepc4py") and find_spec("mpi4py")),
    reason="needs the mpi extra",
)


def answers(process):
    """One number from each analysis."""
    is_chain = isinstance(process, fp.JumpProcess)
    x = process.positions[:, 0] if is_chain else "x"
    passage = process.passage(x > 0.9 if is_chain else "xmax")
    return [
        *process.modes(4).energies[1:4],
        process.steady().entropy_production,
        *process.svd("I", 2).values[1:2],
        *process.svd("J", 2).values[:2],
        *process.evolve(np.exp(x) if is_chain else "exp(x)", [0.3]).mean(x),
        passage.mean_time.values.max(),
        passage.decay_rate,
        process.current_statistics(process.vector_potential).variance,
    ]


def stirred(solver, order=2):
    return fp.Diffusion(
        fp.box([-1] * 3, [1] * 3, cells=14 // order), STIRRED, order=order, solver=solver
    )


@pytest.mark.parametrize("kind", [1, 2, 3, "chain"])
def test_multigrid_agrees_with_a_factorisation(kind):
    def process(solver):
        if kind != "chain":
            return stirred(solver, kind)
        lattice = stirred("auto").lattice(15)
        chain = fp.JumpProcess(lattice.rates, convention="rows", solver=solver)
        chain.states.positions = lattice.positions
        return chain

    assert answers(process("iterative")) == pytest.approx(answers(process("direct")), rel=1e-8)


@pytest.mark.skipif(not mkl.available(), reason="needs the fast extra")
def test_pardiso_agrees_with_superlu_and_a_failure_falls_back(monkeypatch):
    expected = answers(stirred("direct"))
    monkeypatch.setattr(pardiso.Pardiso, "solve", lambda self, b, trans="N": 0 * b)
    assert stirred("direct").modes(4).energies[1:4] == pytest.approx(expected[:3], rel=1e-10)
    monkeypatch.setenv("FPSUSY_DIRECT", "superlu")
    assert answers(stirred("direct")) == pytest.approx(expected, rel=1e-10)


def problem_file(folder, name):
    text, modes = PROBLEMS[name]
    (folder / "p.toml").write_text(
        f'{text}\n[solve]\norder=2\nmodes={modes}\n[observables]\nxy="x*y + x^2"'
    )
    return folder / "p.toml"


def assert_agree(found, expected):
    energies = (np.array(summary["energies"]) @ [1, 1j] for summary in (found, expected))
    assert spectral_error(next(energies), next(energies)[1:]) < 1e-8
    for key in ("entropy_production", "observables", "unknowns"):
        assert found[key] == pytest.approx(expected[key], rel=1e-8)
    assert found["checks"]["biorthogonality"] < 1e-6


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_iterative_path_keeps_clusters_whole(tmp_path, name):
    file = problem_file(tmp_path, name)
    assert_agree(fp.solve(file, solver="iterative"), fp.solve(file, solver="direct"))


def on_two_ranks(*arguments):
    command = ["mpiexec", "-n", "2", sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)


@needs_mpi
@pytest.mark.parametrize("name", PROBLEMS)
def test_two_ranks_agree_with_one_process(tmp_path, name):
    file = problem_file(tmp_path, name)
    run = on_two_ranks("-m", "fpsusy", "solve", file, "--json", "-o", tmp_path / "two")
    assert run.returncode == 0, run.stderr
    assert_agree(
        json.loads(run.stdout), fp.solve(file, solver="direct", output=tmp_path / "one", figures=[])
    )
    one, two = (
        meshio.read(tmp_path / run / "fields.vtu").point_data["density"] for run in ("one", "two")
    )
    assert two == pytest.approx(one, rel=1e-8) and (tmp_path / "two" / "modes.png").exists()


@needs_mpi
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
        "--petsc=-eps_converged_reason",
    )
    energies = np.array(json.loads((tmp_path / "summary.json").read_text())["energies"]) @ [1, 1j]
    assert "eigensolve converged" in run.stdout
    assert spectral_error(energies, 6.187283022122 + 3j * np.arange(-1, 2)) < 3e-3


@needs_mpi
@pytest.mark.parametrize(
    ("extra", "sabotage", "message"),
    [
        ("\n[passage]\ntarget='xmax'", "", "not [passage]"),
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
