"""The plain Galerkin scheme against closed forms."""

import numpy as np
import pytest
from problems import rate, shaken
from scipy.linalg import eigvals
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

import fpsusy as fp
from fpsusy.fem.space import Lagrange
from fpsusy.model.model import Model
from fpsusy.schemes.galerkin import galerkin_matrices


def energies(model, order):
    scheme = galerkin_matrices(model, model.mesh, order)
    free = np.ix_(~scheme.fixed, ~scheme.fixed)
    values = eigvals(scheme.H.toarray()[free], scheme.mass.toarray()[free])
    return values[np.argsort(values.real)]


@pytest.mark.parametrize(("dim", "order", "tol"), [(1, 8, 1e-11), (2, 8, 1e-11), (3, 4, 1e-5)])
def test_a_robin_eigenvalue(dim, order, tol):
    mesh = fp.box([0] * dim, [1] * dim, cells=[2] + [1] * (dim - 1))
    model = Model(mesh, diffusion=0.5, walls={"xmax": {"reactivity": 2}}, sink=0.25)
    k = brentq(lambda k: 0.5 * k * np.tan(k) - 2, 0, 1.5, xtol=1e-15)
    assert energies(model, order)[0] == pytest.approx(0.5 * k**2 + 0.25, rel=tol)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_energies_converge_at_twice_the_order(order):
    cells = np.array([8, 16])
    walls = {"xmin": "absorbing", "xmax": "absorbing"}
    found = [energies(Model(fp.box(0, 1, cells=n), 1, walls=walls), order)[0] for n in cells]
    errors = np.abs(np.array(found) - np.pi**2 - 0.25)
    assert rate(errors, 1 / cells) == pytest.approx(2 * order, abs=0.2)


def test_a_torus_has_plane_waves():
    torus = fp.box([0, 0], [2 * np.pi] * 2, cells=3, periodic="xy")
    found = energies(Model(torus, [2, 0.5], [[1, 0.3], [0.3, 2]]), 6)
    for exact in (0, 1 + 2j, 2 + 0.5j, 2.4 + 1.5j):
        assert np.abs(found - exact).min() < 1e-5


def test_every_term_at_once_gives_a_manufactured_density():
    # p = 1 + x² + x y, so j = F p - D grad p = (y p - 2 (2x + y) - x / 2, -p - (2x + y) / 2 - x).
    p = "(1 + x^2 + x*y)"
    jx = f"(y*{p} - 4.5*x - 2*y)"
    jy = f"(-{p} - 2*x - y/2)"
    walls = {
        "xmin": {"density": p},
        "xmax": {"reactivity": "1 + y", "influx": f"(1 + y)*{p} - {jx}"},
        "ymin": {"influx": jy},
        "ymax": {"influx": f"-{jy}"},
    }
    source = f"y*(2*x + y) - 4.5 - x - 0.5 + x*{p}"
    mesh = shaken(fp.box([0, 0], [1, 1], cells=3), 0.05)
    mesh = fp.Mesh(mesh.points, mesh.cells, fp.box([0, 0], [1, 1], cells=3).boundaries)
    model = Model(mesh, ["y", -1], [[2, 0.5], [0.5, 1]], walls=walls, sink="x", source=source)
    scheme = galerkin_matrices(model, mesh, 3)
    free = ~scheme.fixed
    density = scheme.densities.copy()
    density[free] = spsolve(scheme.H[free][:, free], (scheme.supply - scheme.H @ density)[free])
    x, y = Lagrange(mesh, 3).points.T
    assert density == pytest.approx(1 + x**2 + x * y, abs=1e-11)
    assert sorted(scheme.terms) == ["diffusion", "drift", "sink", "wall xmax"]


def test_curved_cells_are_refused():
    ball = fp.ball()
    with pytest.raises(fp.InputError, match="straight cells"):
        galerkin_matrices(Model(ball), ball, 2)
