"""The electromagnetic picture and the continuous splits."""

import numpy as np
import pytest
from problems import TRAP, carved, rate

import fpsusy as fp
from fpsusy.fem.element import element, lagrange

VORTEX = ["-y/(x^2 + y^2)", "x/(x^2 + y^2)", 0]


def frame():
    mesh = fp.box([0, 0, 0], [5, 3, 1], cells=[5, 3, 1])
    return carved(mesh, lambda x, y, z: (np.abs(y - 1.5) > 0.4) | (np.floor(x) % 2 == 0))


def distance(process, field, exact):
    read = process.arguments.vector if field.is_vector else process.arguments.scalar
    return (field - process.present_operators().as_field(read(exact))).norm()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_de_rham_spaces_form_a_complex(order):
    nedelec, flux = (element(family, 3, order) for family in ("nedelec", "raviart-thomas"))

    def interpolated(space, table):
        return space.basix.interpolation_matrix @ table.swapaxes(0, 1).reshape(-1, table.shape[2])

    gradient = interpolated(nedelec, lagrange(3, order).table("grad", nedelec.nodes))
    curl = interpolated(flux, nedelec.table("curl", flux.nodes))
    assert np.abs(curl @ gradient).max() < 1e-11 < np.abs(curl).max()
    assert np.abs(flux.table("div", nedelec.nodes) @ curl).max() < 1e-9


@pytest.mark.parametrize("order", [1, 2, 3])
def test_B_is_the_curl_of_A_at_any_order(order):
    mesh = fp.box([0] * 3, [1] * 3, cells=3)
    process = fp.Diffusion(mesh, ["sin(2*y)", "exp(z)", "x*cos(x)"], 0.5, order=order)
    exact = ["-exp(z)", "x*sin(x) - cos(x)", "-2*cos(2*y)"]
    assert distance(process, process.magnetic_field, exact) < 1e-9


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_parts_of_a_split_converge_at_the_order(order):
    gradient = ["-pi*sin(pi*x)*cos(pi*y)", "-pi*cos(pi*x)*sin(pi*y)"]
    curl = ["pi*sin(pi*x)*cos(pi*y)", "-pi*cos(pi*x)*sin(pi*y)"]
    cells, errors = np.array([6, 12]), []
    for n in cells:
        process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=n), order=order)
        split = process.helmholtz([f"{a} + 2*{b}" for a, b in zip(gradient, curl, strict=True)])
        parts = (
            (split.gradient, gradient),
            (split.curl / 2, curl),
            (split.omega / 2, "sin(pi*x)*sin(pi*y)"),
        )
        errors.append([distance(process, *pair) for pair in parts])
    assert rate(errors, 1 / cells) == pytest.approx([order, order, order + 1], abs=0.3)


def test_omega_is_in_the_coulomb_gauge():
    process = fp.Diffusion(fp.box([0] * 3, [1] * 3, cells=3), order=4)
    split = process.helmholtz(["pi*sin(pi*x)*cos(pi*y)", "-pi*cos(pi*x)*sin(pi*y)", 0])
    assert distance(process, split.omega, [0, 0, "sin(pi*x)*sin(pi*y)"]) < 1e-3


def test_stokes_theorem():
    process = fp.Diffusion(
        fp.box([0, 0], [1, 2], cells=6), ["sin(x*y)", "x^2*y"], [1, "2 + x"], order=5
    )
    flux = process.magnetic_field.integral()
    assert process.circulation([[0, 0], [1, 0], [1, 2], [0, 2]]) == pytest.approx(flux, rel=1e-9)
    trap = fp.Diffusion(fp.ball(size=0.5), TRAP)
    circle = trap.circulation(
        lambda t: [0.5 * np.cos(2 * np.pi * t), 0.5 * np.sin(2 * np.pi * t), 0.1]
    )
    assert circle == pytest.approx(3 * np.pi / 4, rel=1e-9)


def test_the_electromagnetic_form_reproduces_H():
    """∫ (∇ + A) l · D (∇ - A) r + V l r - ∮ l r F·n / 2 = E <l, r>; here F·n = 0."""
    force, D = ["3*sin(pi*x)*cos(pi*y)", "sin(pi*y)*(1 + x)"], np.array([1, 0.6])
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=5), force, D, order=5)
    modes, A, V = process.modes(2), process.vector_potential, process.scalar_potential
    l, r, energy = modes.left[1], modes.right[1], modes.energies[1]
    grad_l = -np.conj(energy) * modes.gradients[1]
    D_grad_r = 2 * A * D * r - modes.currents[1]
    total = (grad_l + A * l).inner(D_grad_r - A * D * r) + l.inner(V * r)
    assert total == pytest.approx(energy, rel=1e-6)


@pytest.mark.parametrize(
    ("mesh", "handles"),
    [
        (fp.shell(1, 2, size=2), 0),
        (fp.torus(2, 0.7, size=1.5), 1),
        (fp.cylinder(2, 1, inner=1, size=1), 1),
        (frame(), 2),
        (fp.box([0] * 3, [1] * 3, cells=3, periodic="xyz"), 3),
    ],
)
def test_a_split_is_orthogonal_with_one_harmonic_dimension_for_each_handle(mesh, handles):
    process = fp.Diffusion(mesh, order=2)
    fields = (["y", "-x", "z"], [1, "x*z", "y^2"], ["z*y", 1, "x"], ["x*y", "x^2", 1])
    splits = [process.helmholtz(v) for v in fields]
    sizes = np.linalg.svd([split.harmonic.values.ravel() for split in splits], compute_uv=False)
    assert mesh.handles == handles == (sizes > 1e-9).sum()
    checks = splits[1].checks
    assert max(checks["orthogonality"], checks["pointwise_divergence"], checks["wall_flux"]) < 1e-9


def test_the_steady_current_is_divergence_free_at_every_point():
    steady = fp.Diffusion(fp.ball(size=0.5), ["-x - y", "-y + x + z^2", "x*y"], order=3).steady()
    j, rng = steady.divergence_free_current, np.random.default_rng(1)
    points, scale = rng.uniform(-0.55, 0.55, (30, 3)), np.abs(j.values).max()
    divergence = sum(
        j(points + step)[:, i] - j(points - step)[:, i] for i, step in enumerate(1e-6 * np.eye(3))
    )
    assert np.abs(divergence / 2e-6).max() < 1e-6 * scale
    normals = points / np.linalg.norm(points, axis=1, keepdims=True)
    assert np.abs((j(normals) * normals).sum(axis=1)).max() < 1e-8 * scale
    assert (j - steady.current).norm() < 0.05 * j.norm()


def test_a_hole_carries_a_current_with_no_magnetic_field():
    process = fp.Diffusion(fp.cylinder(2, 1, inner=1, size=1), VORTEX, order=3)
    steady = process.steady()
    assert not steady.is_equilibrium and process.magnetic_field.norm() == 0
    assert steady.entropy_production == pytest.approx(2 * np.log(2) / 3, rel=1e-5)
    assert process.helmholtz(steady.current).harmonic.norm() == pytest.approx(
        steady.current.norm(), rel=1e-4
    )


def test_the_verdict_sees_a_weak_drive_and_no_discretisation_error():
    mesh = fp.ball(size=0.5)
    assert (
        fp.Diffusion(mesh, ["y*cos(9*x*y)", "x*cos(9*x*y)", "exp(z)"], order=2)
        .steady()
        .is_equilibrium
    )
    assert not fp.Diffusion(mesh, ["-x - 1e-7*y", "-y", 0], order=2).steady().is_equilibrium
    assert (
        not fp.Diffusion(mesh, diffusion=[1, 2, 1], potential="x*y", order=2)
        .steady()
        .is_equilibrium
    )


def test_bad_fields_are_refused():
    process, other = (
        fp.Diffusion(fp.box([0, 0], [1, 1], cells=n), ["y", 0], order=2) for n in (2, 3)
    )
    for v, message in [
        ([1, 2, 3], "2 components"),
        (process.steady().density, "vector field"),
        (other.steady().current, "another mesh"),
        (["sqrt(x - 0.5)", 0], "not finite"),
        (np.nan * process.steady().current, "not finite"),
    ]:
        with pytest.raises(fp.InputError, match=message):
            process.helmholtz(v)
