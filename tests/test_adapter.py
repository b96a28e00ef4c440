"""Our spaces and fields in scikit-fem's terms."""

import copy
import pickle

import numpy as np
import pytest
import skfem
from problems import shaken

import fpsusy as fp
from fpsusy.fem.adapter import to_basis, to_skfem
from fpsusy.fem.element import element
from fpsusy.fem.rule import Rule
from fpsusy.fem.space import Lagrange


def integral(basis, coefficients, of=lambda f: f):
    return skfem.Functional(lambda w: of(w.f)).assemble(basis, f=basis.interpolate(coefficients))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_both_number_the_same_functions(dim, order):
    mesh = shaken(fp.box([0] * dim, [1] * dim, cells=2), 0.1)
    basis, ours = to_basis(mesh, order)
    space = Lagrange(mesh, order)
    assert sorted(ours) == list(range(space.size))
    assert np.abs(basis.doflocs.T - space.points[ours]).max() < 1e-14
    x = np.random.default_rng(0).random(space.size)
    values = Rule(mesh, 2 * order + 2).sample(lambda cells, xi: space.values(x, cells, xi))
    assert np.abs(np.asarray(basis.interpolate(x[ours])) - values).max() < 1e-12


def test_a_periodic_box_is_unrolled_and_keeps_its_walls():
    mesh = fp.box([0, 0], [1, 2], cells=3, periodic="x")
    basis, ours = to_basis(mesh, 3)
    assert basis.N == 10 * 10
    assert len(set(ours)) == 9 * 10
    assert basis.doflocs[1, basis.get_dofs("ymax").all()] == pytest.approx([2] * 10)


def test_a_vector_keeps_its_components_and_a_jump_its_sides():
    mesh = fp.box([0, 0], [1, 1], cells=2)
    position = mesh.geometry.position
    basis, coefficients = to_skfem(mesh, 3, lambda cells, xi: position(cells, xi) ** [1, 3])
    assert basis.N == 2 * 7 * 7
    assert integral(basis, coefficients, lambda f: f[1]) == pytest.approx(1 / 4)
    numbers = np.arange(len(mesh.cells))[:, None, None]
    basis, coefficients = to_skfem(mesh, 2, lambda c, xi: numbers[c] * [0, 1] + position(c, xi))
    assert integral(basis, coefficients, lambda f: f[1]) == pytest.approx(numbers.mean() + 0.5)


def test_curved_cells_stay_curved():
    ball = fp.ball()
    basis, coefficients = to_skfem(
        ball, 1, lambda c, xi: 1 + 0 * ball.geometry.position(c, xi)[..., 0]
    )
    assert integral(basis, coefficients) == pytest.approx(4 * np.pi / 3, rel=5e-3)


def test_an_element_pickles_to_itself():
    nedelec = element("nedelec", 3, 2)
    assert pickle.loads(pickle.dumps(nedelec)) is nedelec
    assert copy.deepcopy(nedelec) is nedelec
