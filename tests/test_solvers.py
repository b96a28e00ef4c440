"""PARDISO, SuperLU and multigrid give the same answers."""

import numpy as np
import pytest
from problems import STIRRED, TRAP, spectral_error
from scipy import sparse

import fpsusy as fp
from fpsusy.linalg import mkl
from fpsusy.linalg.pencil import Pencil
from fpsusy.linalg.plan import Plan
from fpsusy.linalg.solvers import pardiso
from fpsusy.linalg.solvers.direct import Direct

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
@pytest.mark.parametrize("size", [40, 200])  # for SuperLU, and for PARDISO
def test_matrices_with_unsorted_rows_are_solved_and_left_whole(size):
    random = np.random.default_rng(0)
    dense = random.random((size, size)) + size * np.eye(size)
    backwards = np.arange(size)[::-1]
    entries = (dense[:, backwards].ravel(), np.tile(backwards, size), size * np.arange(size + 1))
    matrix = sparse.csr_array(entries, copy=True)
    pencil = Pencil(matrix, matrix, Plan())
    load = random.random(size)
    assert Direct(matrix).solve(load) == pytest.approx(np.linalg.solve(dense, load), abs=1e-13)
    matrix.sort_indices()
    assert np.array_equal(matrix.toarray(), dense)
    assert pencil.solve(load, 1.0) == pytest.approx(np.linalg.solve(2 * dense, load), abs=1e-13)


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


@pytest.mark.parametrize("transpose", [False, True])
def test_factors_with_rows_in_groups_solve_as_a_dense_matrix_does(transpose):
    mesh = fp.box([-1] * 3, [1] * 3, cells=2)
    operators = fp.Diffusion(mesh, STIRRED, order=5).operators
    matrix = operators.H + operators.mass
    assert matrix.nnz >= pardiso.LONG_ROWS * matrix.shape[0]
    dense = matrix.toarray()
    b = np.cos(np.arange(2 * len(dense))).reshape(-1, 2)
    x = Direct(matrix, symmetric_pattern=True).solve(b, transpose)
    assert x == pytest.approx(np.linalg.solve(dense.T if transpose else dense, b), rel=1e-8)
