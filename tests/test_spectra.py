"""Steady states and modes of diffusions, against closed forms."""

import warnings

import numpy as np
import pytest
from problems import (
    KRAMERS_RATE,
    STIRRED,
    TRAP,
    TRAP_ENERGIES,
    l_shape,
    rate,
    shaken,
    spectral_error,
)
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq

import fpsusy as fp

CYCLE = {"force": ["x*(1 - x^2 - y^2) - 3*y", "y*(1 - x^2 - y^2) + 3*x"], "diffusion": 0.1}
CYCLE_ENERGIES = np.outer([0.132197054, 0.465904868], [1, 1]) + np.outer([3j, 6j], [1, -1])
KNOWN = {
    "trap": (fp.ball(), {"force": TRAP}, TRAP_ENERGIES),
    "barrier": (
        fp.box([-1.6, -1, -1], [1.6, 1, 1]),
        {"potential": "20*(x^2 - 1)^2 + 2*y^2 + 2*z^2"},
        [KRAMERS_RATE],
    ),
    "slanted barrier": (
        fp.box([-2, -2], [2, 2]),
        {"potential": "20*((x + y)^2/2 - 1)^2 + 10*(x - y)^2"},
        [KRAMERS_RATE],
    ),
    "limit cycle": (fp.box([-2, -2], [2, 2]), CYCLE, CYCLE_ENERGIES.ravel()),
    "far walls": (fp.box(-300, 500), {"force": "-x"}, [1, 2, 3, 4]),
    "far walls, stirred": (
        fp.box([-30, -40], [50, 25]),
        {"force": ["-x - 2*y", "-y + 2*x"]},
        [1 + 2j, 1 - 2j, 2, 2 + 4j, 2 - 4j],
    ),
    "pushed": (fp.box(0, 1), {"force": 60}, 900 + (np.pi * np.arange(1, 4)) ** 2),
    "free box": (fp.box([0] * 3, [1, 1.1, 1.3]), {}, (np.pi / np.array([1, 1.1, 1.3])) ** 2),
    "varying D": (fp.box(0, 1), {"diffusion": "(1 + x)^2"}, [0.25 + (np.pi / np.log(2)) ** 2]),
    # The standard benchmark values for the L of three unit squares.
    "re-entrant corner": (l_shape(4), {}, [1.47562182408, 3.53403136678]),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize("name", KNOWN)
def test_a_tolerance_is_met_and_the_estimate_does_not_understate(name, tol):
    mesh, coefficients, exact = KNOWN[name]
    modes = fp.Diffusion(mesh, **coefficients, tol=tol).modes(len(exact) + 1)
    assert spectral_error(modes.energies, exact) <= modes.error_estimate <= tol


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", ["free box", "varying D", "re-entrant corner"])
def test_the_estimate_at_a_fixed_order_is_neither_under_nor_far_over(name, order):
    mesh, coefficients, exact = KNOWN[name]
    modes = fp.Diffusion(
        mesh.refined() if mesh.dim == 2 else mesh, **coefficients, order=order
    ).modes(len(exact) + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fp.AccuracyWarning)  # order 1 is as poor as it says
        error = spectral_error(modes.energies, exact)
        assert error <= modes.error_estimate <= max(30 * error, 1e-8)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_energies_converge_at_twice_the_order(order):
    exact, cells = np.pi**2 * np.array([1, 1 / 1.44]) + [9 / 4, 1], np.array([6, 9, 13])
    processes = (
        fp.Diffusion(fp.box([0, 0], [1, 1.2], cells=n), [3, -2], order=order) for n in cells
    )
    errors = [spectral_error(process.modes(3).energies, exact) for process in processes]
    assert rate(errors, 1 / cells) == pytest.approx(2 * order, abs=0.35)


def test_a_curved_domain_keeps_the_rate():
    sizes = np.array([1 / 6, 1 / 9])
    processes = (fp.Diffusion(fp.ball(size=size), TRAP, order=2) for size in sizes)
    errors = [spectral_error(process.modes(4).energies, TRAP_ENERGIES[:3]) for process in processes]
    assert 3.4 < rate(errors, sizes) < 4.6


def test_clusters_and_pairs_stay_whole():
    assert len(fp.Diffusion(fp.ball(size=0.5), order=3).modes(5).energies) == 9
    assert (
        len(fp.Diffusion(fp.box([-2, -2], [2, 2], cells=8), **CYCLE, order=4).modes(2).energies)
        == 3
    )


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("cells", [1, 2, 3, 6])
def test_cells_wider_than_the_trap_never_give_false_modes_in_silence(cells, order):
    process = fp.Diffusion(
        fp.box([-20, -18], [22, 25], cells=cells), ["-x - y", "-y + x"], order=order
    )
    try:
        error = spectral_error(process.modes(3).energies, [1 + 1j, 1 - 1j])
    except (fp.AccuracyWarning, fp.SolverError) as objection:
        assert cells < 6 and any(remedy in str(objection) for remedy in ("tol", "refine"))
    else:
        assert error < 0.02


def test_the_gyrator_has_the_lyapunov_covariance_and_polynomial_left_modes():
    K, D = np.array([[1, 0.5], [0.5, 1.2]]), np.diag([1, 0.4])
    process = fp.Diffusion(
        fp.box([-12, -9], [12, 9]), ["-x - y/2", "-x/2 - 1.2*y"], [1, 0.4], tol=1e-6
    )
    steady, C = process.steady(), solve_continuous_lyapunov(K, 2 * D)
    assert [steady.mean("x*x"), steady.mean("x*y")] == pytest.approx(C[0], rel=1e-6)
    swirl = D @ np.linalg.inv(C) - K
    assert steady.entropy_production == pytest.approx(
        np.trace(swirl.T @ np.linalg.inv(D) @ swirl @ C), rel=1e-6
    )
    points = np.array([[0.5, 0.2], [2.0, -1.0]])
    assert steady.current(points) == pytest.approx(
        points @ swirl.T * steady.density(points)[:, None], abs=1e-5
    )
    slowest = np.linalg.eigh(K)[1][:, 0]
    slopes = process.modes(2).left[1](far := np.array([[1.0, 0], [6, -4]])) / (far @ slowest)
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_equilibrium_is_exact_on_any_mesh(order):
    mesh = shaken(fp.box([-1] * 3, [1] * 3, cells=3), 0.1)
    steady = fp.Diffusion(mesh, ["-2*x*y^2", "-2*y*x^2", -3], 0.5, order=order).steady()
    x, y, z = steady.density.points.T
    assert np.ptp(np.log(steady.density.values) + 2 * (x**2 * y**2 + 3 * z)) < 1e-11
    assert (
        steady.is_equilibrium and steady.entropy_production == 0 and not steady.current.values.any()
    )
    assert max(steady.checks.values()) < 1e-12


@pytest.mark.parametrize(
    "diffusion",
    ["(1 + x)^2", ["(1 + x)^2", 2], [["(1 + x)^2", 0], [0, 2]], lambda x, y: (1 + x) ** 2],
)
@pytest.mark.parametrize(
    ("convention", "mean"),
    [("fick", 0.5), ("ito", 2 * np.log(2) - 1), ("stratonovich", 1 / np.log(2) - 1)],
)
def test_noise_conventions(convention, mean, diffusion):
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=4), None, diffusion, convention=convention)
    assert process.steady().mean("x") == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize("diffusion", ["where(x < 0.37, 1, 10)", lambda x, y: 1 + 9 * (x > 0.37)])
def test_the_mesh_follows_a_jump_in_D_or_the_estimate_admits_it(diffusion):
    exact = [
        brentq(lambda k: np.tan(0.37 * k) + 10**0.5 * np.tan(0.63 * k / 10**0.5), 4.3, 7.5) ** 2
    ]
    mesh = fp.box([0, 0], [1, 0.3], cells=4)
    for each in (mesh, shaken(mesh, 0.02)):
        modes = fp.Diffusion(each, diffusion=diffusion, tol=1e-5).modes(2)
        assert spectral_error(modes.energies, exact) <= modes.error_estimate <= 1e-5
    with pytest.warns(fp.AccuracyWarning):
        modes = fp.Diffusion(mesh, diffusion=diffusion, order=3).modes(2)
    assert 1e-3 < spectral_error(modes.energies, exact) < modes.error_estimate


@pytest.mark.parametrize("options", [{}, {"order": 4}, {"tol": 1e-5}])
def test_evolution_in_a_box_that_is_far_too_large(options):
    t = np.array([0.05, 2])
    assert fp.Diffusion(fp.box(-30, 30), "-x", **options).evolve(3, t).mean("x") == pytest.approx(
        3 * np.exp(-t)
    )


@pytest.mark.parametrize(
    "coefficients",
    [
        {"diffusion": "1 - 0.99*exp(-((x - 0.37)/0.004)^2)"},
        {"potential": "6*exp(-((x - 0.37)/0.004)^2)"},
        {"potential": "6*exp(-((x - 0.37)/0.004)^2) + abs(x - 0.7)"},
    ],
)
def test_a_membrane_far_thinner_than_the_cells_is_found(coefficients):
    exact = fp.Diffusion(fp.box(0, 1, cells=2000), **coefficients, order=4).modes(2).energies[1:]
    modes = fp.Diffusion(fp.box([0] * 3, [1, 0.3, 0.3]), **coefficients, tol=1e-2).modes(2)
    assert spectral_error(modes.energies, exact) <= modes.error_estimate <= 1e-2
    with pytest.warns(fp.AccuracyWarning):
        fp.Diffusion(fp.box([0] * 3, [1, 0.3, 0.3], cells=2), **coefficients, order=3).modes(2)


def test_a_tabulated_potential_is_never_asked_for_points_beyond_the_walls():
    x = np.linspace(0, 1, 9)
    table = RegularGridInterpolator((x, x), np.add.outer(2 * x, 0 * x))
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=4), potential=lambda x, y: table((x, y)))
    assert spectral_error(process.modes(3).energies, [np.pi**2, np.pi**2 + 1]) < 1e-8
    cubic = fp.Diffusion(fp.box(0, 1), potential=lambda x: np.where(x <= 1, x**3, np.nan))
    assert cubic.vector_potential([0.5, 1]) == pytest.approx(np.array([[-0.375], [-1.5]]), rel=1e-9)


def test_a_full_tensor_is_a_change_of_coordinates():
    mesh, shear = fp.box([0, 0], [1, 1], cells=5), np.array([[1, 0.4], [0.2, 0.9]])
    sheared = fp.Mesh(mesh.points @ shear.T, mesh.cells)
    found = fp.Diffusion(sheared, shear @ [2, 0], shear @ shear.T, order=5).modes(3).energies
    assert spectral_error(found, [np.pi**2, np.pi**2 + 1]) < 1e-8


@pytest.mark.parametrize(("length", "time"), [(1e-9, 1e-6), (1e3, 1e7)])
@pytest.mark.parametrize("options", [{"order": 1}, {"order": 3}, {"tol": 1e-3}])
def test_results_do_not_depend_on_the_units(length, time, options):
    def solved(length, time):
        mesh, force = fp.box([-length] * 3, [length] * 3, cells=3), [f"({f})/T" for f in STIRRED]
        process = fp.Diffusion(mesh, force, length**2 / time, parameters={"T": time}, **options)
        return time * np.append(process.modes(4).energies, process.steady().entropy_production)

    assert solved(length, time) == pytest.approx(solved(1, 1), rel=1e-9)


def test_results_do_not_depend_on_the_numbering():
    mesh = shaken(fp.box([-1] * 3, [1] * 3, cells=3), 0.1)
    order = np.random.default_rng(0).permutation(len(mesh.points))
    meshes = mesh, fp.Mesh(mesh.points[order], np.argsort(order)[mesh.cells][::-1])
    free = [fp.Diffusion(each, order=3).modes(4).energies for each in meshes]
    assert free[0] == pytest.approx(free[1], rel=1e-11)
    # Quadrature points follow the numbering, and exp(φ) is no polynomial.
    before, after = (fp.Diffusion(each, STIRRED, order=3).modes(4) for each in meshes)
    assert spectral_error(after.energies, before.energies[1:]) < before.error_estimate / 100


def test_a_tolerance_out_of_reach_warns_with_what_was_reached():
    with pytest.warns(fp.AccuracyWarning, match="was not reached: .* error of at most"):
        fp.Diffusion(fp.box(0, 1), 3, tol=1e-16).modes(2)


def test_singular_values_of_I_are_those_of_the_laplacian():
    values = fp.Diffusion(fp.box([0, 0], [1, 2]), ["y", "-x"], tol=1e-7).svd("I", 4).values
    assert values == pytest.approx(np.pi * np.array([0, 0.5, 1, 1]), rel=1e-7)


def test_an_ornstein_uhlenbeck_process_relaxes_and_correlates():
    process = fp.Diffusion(fp.box([-9, -9], [9, 9]), ["-x - 2*y", "-y + 2*x"], tol=1e-4)
    t = np.array([0.4, 1.5])
    assert process.correlation("y", "x", t) == pytest.approx(np.exp(-t) * np.sin(2 * t), abs=1e-5)
    evolution = process.evolve([1, 0], t)
    assert evolution.mean("x") == pytest.approx(np.exp(-t) * np.cos(2 * t), abs=1e-5)
    assert evolution.mean("x^2 + y^2") == pytest.approx(2 - np.exp(-2 * t), rel=1e-4)
    assert evolution.checks["mass_error"] < 1e-11


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"diffusion": "x - 0.5"}, r"positive, but at \("),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric at"),
        ({"diffusion": [[1, 2], [2, 1]]}, "positive definite"),
        ({"force": ["sqrt(x - 0.5)", 0]}, r"not finite at \("),
        ({"force": [1, 2, 3]}, "needs 2 components"),
        ({"potential": "3*(x > 0.43)"}, "jumps near"),
        ({"diffusion": "1 + (x > 0.5)", "convention": "ito"}, "diffusion jumps near"),
        ({"convention": "itto"}, "nearest is 'ito'"),
        ({"order": 11}, "from 1 to 10"),
        ({"order": 2, "tol": 1e-3}, "not both"),
    ],
)
def test_bad_coefficients_are_refused(arguments, message):
    with pytest.raises(fp.InputError, match=message):
        fp.Diffusion(fp.box([0, 0], [1, 1]), **arguments)
