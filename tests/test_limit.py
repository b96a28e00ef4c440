"""Jump models of a diffusion, and order 1."""

import numpy as np
import pytest
import skfem
from problems import STIRRED, TRAP, TRAP_ENERGIES, carved, rate, shaken, spectral_error
from skfem.helpers import dot, grad

import fpsusy as fp


def cube(cells):
    return fp.box([-1] * 3, [1] * 3, cells=cells)


def in_skfem(mesh, element):
    return skfem.Basis(
        skfem.MeshTet(mesh.points.T.copy(), mesh.cells.T.copy()), element, intorder=5
    )


def test_order_1_is_scikit_fems_whitney_scheme():
    mesh = shaken(cube(2), 0.2)
    ops = fp.Diffusion(mesh, [1, 2, 3], 0.5, order=1).operators
    basis = in_skfem(mesh, skfem.ElementTetN0())
    a, b = basis.mesh.edges
    assert ops.W.toarray() == pytest.approx(
        skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis).toarray()
    )
    p = np.cos(np.arange(len(mesh.points)))
    A = (mesh.points[b] - mesh.points[a]) @ [1, 2, 3]
    assert ops.I @ p == pytest.approx(p[a] - p[b])
    assert ops.J @ p == pytest.approx(
        0.5 * (np.exp(A) * p[a] - np.exp(-A) * p[b]) / np.sinc(1j * A / np.pi).real
    )


def test_order_2_is_scikit_fems_assembly():
    mesh = shaken(fp.box([0] * 3, [1] * 3, cells=3), 0.05)
    ops = fp.Diffusion(mesh, diffusion=["1 + x", 2, "1 + y*z"], order=2).operators
    basis = in_skfem(mesh, skfem.ElementTetP2())

    @skfem.BilinearForm
    def stiffness(u, v, w):
        x, y, z = w.x
        return dot(np.array([1 + x, 2 + 0 * x, 1 + y * z]) * grad(u), grad(v))

    assert abs(ops.H - stiffness.assemble(basis)).max() < 1e-13
    assert abs(ops.mass - skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)).max() < 1e-15


@pytest.mark.parametrize("from_cells", [False, True])
def test_a_grid_gives_the_seven_point_lattice(from_cells):
    mesh = fp.Mesh(cube(4).points, cube(4).cells) if from_cells else cube(4)
    chain = fp.Diffusion(mesh, diffusion=3).to_jump()
    steps = np.abs(np.subtract(*chain.positions[chain.links.T]))
    assert len(chain.links) == 3 * 4 * 25 and (np.sort(steps) == [0, 0, 0.5]).all()
    assert chain.rates.toarray()[62][chain.rates.toarray()[62] > 0] == pytest.approx(
        [3 / 0.5**2] * 6
    )
    assert chain.volumes.sum() == pytest.approx(8)


def test_circulations_are_the_flux_of_B():
    chain = fp.Diffusion(shaken(cube(3), 0.1), STIRRED).to_jump()
    for path, circulation in zip(chain.cycles().paths, chain.cycles().circulations, strict=True):
        corners = chain.positions[list(path)]
        area = np.cross(corners, np.roll(corners, -1, axis=0)).sum(axis=0) / 2
        assert circulation == pytest.approx(area @ [0, -0.25, 2], abs=1e-12)


def test_the_lattice_has_the_stated_rates_and_the_continuums_singular_values():
    process = fp.Diffusion(fp.box([0, 0], [1, 1]), ["3*y", "-x"], 0.7, tol=1e-6)
    assert process.lattice(4).rates[0, 4] == pytest.approx(0.7 * 16 * np.exp(3 / 8 / 4 / 1.4))
    for which, power in (("I", 1), ("J", -1)):
        exact = process.svd(which, 4).values[1:]
        cells = np.array([12, 24])
        errors = [
            np.abs(
                process.lattice(n).svd(which, 4).values[1:] * float(n) ** power / exact - 1
            ).max()
            for n in cells
        ]
        assert rate(errors, 1 / cells) > 0.9 and errors[1] < 0.02


def test_the_jump_model_converges_on_an_unstructured_non_convex_mesh():
    def notched(cells):
        return shaken(carved(cube(cells), lambda x, y, z: (x < 0) | (y < 0)), 0.4 / cells)

    # Across the prism the mode is smooth, so the full rate shows; the corner's tends to 4/3.
    cells = np.array([16, 24])
    exact = [1.47562182408, np.pi**2 / 4 + 0.25]
    chains = [fp.Diffusion(notched(n), [0, 0, 1]).to_jump() for n in cells]
    errors = [np.abs(chain.modes(3).energies[1:3].real / exact - 1) for chain in chains]
    corner, smooth = rate(errors, 1 / cells)
    assert 1 < corner < 1.7 and 1.6 < smooth < 2.4
    assert chains[0].rates.min() >= 0 and chains[0].steady().is_equilibrium


def test_the_jump_model_converges_in_a_ball():
    sizes = np.array([1 / 4, 1 / 8])
    chains = [fp.Diffusion(fp.ball(size=size), TRAP).to_jump() for size in sizes]
    assert (
        1.6
        < rate([spectral_error(c.modes(4).energies, TRAP_ENERGIES[:3]) for c in chains], sizes)
        < 2.4
    )


@pytest.mark.parametrize("diffusion", [["1 + x^2", "2 + y"], [[1, 0.4], [0.4, 2]]])
def test_the_jump_model_follows_a_varying_or_full_tensor(diffusion):
    def process(cells, **options):
        return fp.Diffusion(
            fp.box([0, 0], [1, 1], cells=cells), ["y", "-2*x"], diffusion, **options
        )

    exact = process(8, order=5).modes(3).energies[1:3]
    errors = [spectral_error(process(n).to_jump().modes(3).energies, exact) for n in (12, 24)]
    assert errors[1] < min(errors[0] / 2.5, 5e-3)


def test_a_tensor_that_would_give_a_wrong_limit_is_refused():
    process = fp.Diffusion(fp.box([0, 0], [1, 1]), diffusion=[[1, "x/2"], ["x/2", 1]])
    with pytest.raises(fp.InputError, match="wrong process"):
        process.to_jump()


def test_the_density_stays_positive_at_any_peclet_number():
    steady = fp.Diffusion(shaken(cube(4), 0.1), STIRRED, 0.01).to_jump().steady()
    assert steady.density.values.min() > 0 and not steady.is_equilibrium


@pytest.mark.parametrize(
    "exact", [None, {"energies": [0, np.pi**2 + 1], "density": "exp(2*x)", "entropy_production": 0}]
)
def test_converge_measures_the_rates_of_the_theory(exact):
    series = fp.converge(fp.Diffusion(fp.box(0, 1), 2), modes=2, exact=exact)["series"]
    rates = [
        series[name]["rate"] for name in ("lattice", "mesh_jump", "order1", "order2", "order3")
    ]
    assert rates == pytest.approx([2, 2, 2, 4, 6], abs=0.3)
    assert series["order1"]["density_rate"] == pytest.approx(2, abs=0.2)
