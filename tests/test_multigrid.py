"""Multigrid on geometric layers at a high order."""

from unittest.mock import Mock

import numpy as np
import pytest
from matrices import Axis, galerkin, product
from pyamg.relaxation import relaxation
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fpsusy.linalg.solvers import patches
from fpsusy.linalg.solvers.multigrid import Multigrid


@pytest.mark.parametrize("transpose", [False, True])
def test_patches_save_most_cycles_on_layers(transpose, monkeypatch):
    axis = Axis(1, 8, 6, growth=3)
    K, M = galerkin([axis] * 2, [{(0, 1): -2}, {(1, 0): 2}], [1, 1])
    A = sparse.csr_array(K + M)
    hats = sparse.csr_array(axis.projection(Axis(1, 8, 1, growth=3)).round(10))
    load = M @ np.random.default_rng(0).standard_normal(A.shape[0])
    expected = spsolve(sparse.csc_matrix(A.T if transpose else A), load)
    relax = Mock(side_effect=relaxation.gauss_seidel)
    monkeypatch.setattr(relaxation, "gauss_seidel", relax)

    def second_solve():
        multigrid = Multigrid(A, A, np.ones(A.shape[0]), product([hats] * 2))
        multigrid.solve(load, transpose)
        relax.reset_mock()
        return multigrid.solve(load, transpose), relax.call_count / 2

    monkeypatch.setattr(patches, "LARGEST", 1000)  # so that there are several
    found, cycles = second_solve()
    assert found == pytest.approx(expected, abs=1e-7)
    monkeypatch.setattr(patches, "STUBBORN", np.inf)
    assert cycles < second_solve()[1] / 3
