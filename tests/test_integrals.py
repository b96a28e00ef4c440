"""Adaptive quadrature against closed forms: each bound holds, and meets the tolerance."""

from math import erfc, exp, pi, sqrt

import numpy as np
import pytest
from scipy.stats import chi2

import fpsusy as fp
from fpsusy.fem.integrals.curves import curve_points
from fpsusy.fem.integrals.surfaces import surface_points, wall_points
from fpsusy.fem.integrals.volume import volume_points

TOL = {1: 1e-10, 2: 1e-10, 3: 1e-7}


def squared(x):
    return (x**2).sum(axis=-1)


def gaussian(x):
    return np.exp(-squared(x) / 2) / (2 * pi) ** (x.shape[-1] / 2)


def one(x):
    return np.ones(x.shape[:-1])


def tail(a):
    return erfc(a / sqrt(2)) / 2


def on_cells(mesh, function):
    return lambda cells, xi: function(mesh.geometry.position(cells, xi))


class Where:
    """All of these levels are positive."""

    def __init__(self, *levels):
        self.functions = levels

    def levels(self, x):
        return np.stack([level(x) for level in self.functions], axis=-1)

    def holds(self, x, truths):
        return truths.all(axis=-1)

    def __call__(self, x):
        return 1.0 * self.holds(x, self.levels(x) > 0)


def check(points, value, exact, tol):
    assert abs(value - exact) <= points.error * points.modulus
    assert points.error <= tol
    assert abs(exact) <= points.modulus * (1 + tol)


def check_volume(mesh, function, density, exact, tol=None, levels=None):
    tol = tol or TOL[mesh.dim]
    levels = levels or getattr(function, "levels", None)
    points = volume_points(mesh, function, on_cells(mesh, density), 4, tol, levels)
    check(points, points.integrate(on_cells(mesh, lambda x: function(x) * density(x))), exact, tol)
    return points


def wide_box(dim):
    return fp.box([-11] * dim, [11] * dim, cells=7)


def test_a_resolved_integrand_costs_two_shared_rules():
    mesh = fp.box([0, 0], [1, 1], cells=8)
    shapes = []

    def density(cells, xi):
        shapes.append(xi.shape)
        return np.exp(-mesh.geometry.position(cells, xi)[..., 1])

    points = volume_points(mesh, lambda x: x[..., 0] ** 2, density, 4, 1e-10)
    assert [len(shape) for shape in shapes] == [2, 2, 2]  # the third is the corners
    assert points.modulus == pytest.approx((1 - exp(-1)) / 3, rel=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_tails_slabs_and_corners(dim):
    mesh = wide_box(dim)
    check_volume(mesh, Where(lambda x: x[..., 0] - 6.5), gaussian, tail(6.5) - tail(11))
    slab = Where(lambda x: x[..., 0] - 0.1, lambda x: 0.101 - x[..., 0])
    check_volume(mesh, slab, gaussian, tail(0.1) - tail(0.101))
    corner = Where(*[lambda x, axis=axis: x[..., axis] - 0.2 for axis in range(dim)])
    check_volume(mesh, corner, gaussian, tail(0.2) ** dim)


@pytest.mark.parametrize("dim", [1, 2])
def test_round_regions_large_and_tiny(dim):
    mesh = wide_box(dim)
    check_volume(mesh, Where(lambda x: 1 - squared(x)), gaussian, chi2.cdf(1, dim))
    speck = Where(lambda x: 1e-4 - squared(x - 0.37))
    check_volume(mesh, speck, one, {1: 0.02, 2: pi * 1e-4}[dim])


def test_a_window_round_a_kink():
    window = Where(lambda x: 0.001 - abs(x[..., 0] - 0.3))
    with_kink = Where(*window.functions, lambda x: x[..., 0] - 0.3)
    check_volume(wide_box(2), window, gaussian, tail(0.299) - tail(0.301), None, with_kink.levels)


def test_cuts_of_curved_cells():
    ball = fp.ball()
    check_volume(ball, Where(lambda x: 1 - squared(x - [1, 0, 0])), one, 5 * pi / 12)
    check_volume(ball, Where(lambda x: x @ [1, 2, 2], lambda x: x @ [2, 1, -2]), one, pi / 3)


@pytest.mark.parametrize(("dim", "width"), [(1, 1e-4), (2, 3e-3), (3, 3e-2)])
def test_two_bumps_far_smaller_than_the_cells(dim, width):
    def bumps(x):
        return sum(gaussian((x - centre) / width) for centre in (0.37, -2.1))

    check_volume(wide_box(dim), bumps, one, 2 * width**dim)


def test_a_bump_on_a_background():
    mesh = fp.box([0, 0], [1, 1], cells=2)
    check_volume(mesh, lambda x: x[..., 0] + gaussian((x - 0.37) / 1e-3), one, 0.5 + 1e-6)


def test_a_bump_beside_a_jump_and_bumps_that_one_rule_grazes():
    line = fp.box([-5], [5], cells=3)
    right = Where(lambda x: x[..., 0] - 0.1)

    def beside(x):
        return right(x) * (1e-3 + gaussian((x - 0.9) / 2e-3))

    check_volume(line, beside, one, 6.9e-3, None, right.levels)
    for centre in np.linspace(-3, 3, 13):
        check_volume(line, lambda x, c=centre: 1e-3 + gaussian((x - c) / 5e-3), one, 1.5e-2)


def test_oscillations_singularities_and_steep_densities():
    line = fp.box([0], [1], cells=3)
    square = fp.box([0, 0], [1, 1], cells=3)
    check_volume(square, lambda x: np.cos(10 * pi * x[..., 0]) ** 2, one, 0.5)
    check_volume(line, lambda x: x[..., 0] ** -0.5, one, 2)
    check_volume(line, lambda x: np.floor(7 * x[..., 0]), one, 3)
    check_volume(square, lambda x: squared(x) ** -0.5, one, 2 * np.arcsinh(1))
    check_volume(square, one, lambda x: np.exp(-300 * x.sum(axis=-1)), 300.0**-2)


def test_singularities_along_walls_and_kinks():
    square = fp.box([0, 0], [1, 1], cells=3)
    check_volume(square, lambda x: np.log(x[..., 0]), one, -1, 1e-9)
    check_volume(square, lambda x: x[..., 0] ** -0.5, one, 2, 1e-7)
    kink = Where(lambda x: x[..., 0] - 0.36).levels
    root = 2 / 3 * (0.6**3 + 0.8**3)
    check_volume(square, lambda x: abs(kink(x)[..., 0]) ** 0.5, one, root, None, kink)


@pytest.mark.parametrize("force", [["x - x^3 - y", "x - y"], ["sin(2*x) - x", "-y"]])
def test_each_order_has_its_own_mean_whatever_they_share(force):
    """The orders share the first gauge, and each has its own interpolant of the second."""
    steady = fp.Diffusion(fp.box([-3, -3], [3, 3]), force).steady()
    f = steady.arguments.scalar("x*(x + y > 0.7)")
    for solution in (steady.solution, *steady.answer.coarser):
        load = solution.operators.weights(f, [solution.p]).load
        (samples,) = f.rules.values()
        density = solution.density.evaluate
        parts = (g.weights * f.function(g.x) * g.evaluate(density) for g in samples.points)
        assert load @ solution.p == pytest.approx(sum(map(np.sum, parts)), rel=1e-11)


def check_flux(mesh, level, vector, exact, where=None):
    tol = 10 * TOL[mesh.dim] if mesh.dim < 3 else TOL[3]
    field = on_cells(mesh, vector)
    points = surface_points(mesh, level, where, field, tol)
    check(points, points.integrate(field), exact, tol)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_flux_through_a_sphere_is_its_volume(dim):
    mesh = fp.box([-2] * dim, [2] * dim, cells=4)  # the sphere touches faces and vertices
    check_flux(mesh, lambda x: squared(x) - 1, lambda x: x, {1: 2, 2: 2 * pi, 3: 4 * pi}[dim])


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("place", [0, 1 / 3, 0.5, 0.6180, 1])
@pytest.mark.parametrize("side", [1, -1])
def test_a_plane_counts_once_in_cells_on_faces_and_on_walls(dim, place, side):
    mesh = fp.box([0] * dim, [1] * dim, cells=3)
    check_flux(mesh, lambda x: side * (x[..., 0] - place), np.exp, side * exp(place))


@pytest.mark.parametrize("place", [0, 1])
def test_a_periodic_seam_is_a_surface(place):
    mesh = fp.box([0, 0], [1, 1], cells=3, periodic="x")
    check_flux(mesh, lambda x: x[..., 0] - place, np.ones_like, 1)


def test_surfaces_in_curved_cells():
    ball = fp.ball()
    half = Where(lambda x: x[..., 0] + 0.3 * x[..., 1])
    check_flux(ball, lambda x: x[..., 2], np.ones_like, pi)
    check_flux(ball, lambda x: x[..., 2] - 0.6, np.ones_like, 0.32 * pi, half)
    check_flux(ball, lambda x: squared(x) - 1, lambda x: x, 4 * pi)
    position = ball.geometry.position
    cap = Where(lambda x: x[..., 2] - 0.3)
    points = wall_points(ball, ball.boundaries["wall"], cap, position, 1e-9)
    check(points, points.integrate(position), 2 * pi * 0.7, 1e-9)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_walls_face_outwards(dim):
    mesh = fp.box([1] * dim, [2] * dim, cells=2)
    position = mesh.geometry.position
    for name, exact in (("xmin", -1), ("xmax", 2)):
        points = wall_points(mesh, mesh.boundaries[name], None, position, 1e-9)
        check(points, points.integrate(position), exact, 1e-9)


def swirl(x):
    """Its circulation is the area within, seen along z."""
    return np.stack([-x[..., 1], x[..., 0], 0 * x[..., 0]], axis=-1)[..., : x.shape[-1]] / 2


def check_circulation(mesh, curve, field, exact):
    points = curve_points(mesh, curve, field, 1e-9)
    check(points, points.integrate(field), exact, 1e-9)


def test_circulation_is_the_area():
    def circle(t):
        return [np.cos(2 * pi * t), np.sin(2 * pi * t), 0]

    def diamond(t):
        return np.array(circle(t + 0.1)[:2]) / np.abs(circle(t + 0.1)).sum()

    square = fp.box([-1, -1], [1, 1], cells=4)
    ball = fp.ball()
    check_circulation(square, lambda t: circle(t)[:2], on_cells(square, swirl), pi)
    check_circulation(square, lambda t: circle(t / 2)[:2], on_cells(square, swirl), pi / 2)
    check_circulation(square, diamond, on_cells(square, swirl), 2)
    check_circulation(square, [[-1, -1], [1, -1], [1, 0], [0, 0]], on_cells(square, swirl), 1.5)
    check_circulation(ball, circle, on_cells(ball, swirl), pi)


def test_a_curve_is_split_where_the_field_jumps():
    mesh = fp.box([0], [1], cells=50, periodic="x")
    steps = np.random.default_rng(0).random(50)

    def field(cells, xi):
        return steps[cells, None, None] * np.ones((len(cells), xi.shape[-2], 1))

    check_circulation(mesh, [0.123, 2.123], field, 2 * steps @ mesh.cell_volumes)


def test_what_misses_the_domain_is_refused():
    mesh = fp.box([0, 0], [1, 1], cells=2)
    position = mesh.geometry.position
    far = Where(lambda x: x[..., 1] - 2)
    with pytest.raises(fp.InputError, match="misses the domain"):
        surface_points(mesh, lambda x: x[..., 0] - 2, None, position, 1e-9)
    with pytest.raises(fp.InputError, match="condition"):
        surface_points(mesh, lambda x: x[..., 0] - 0.3, far, position, 1e-9)
    with pytest.raises(fp.InputError, match="nowhere"):
        wall_points(mesh, mesh.boundaries["xmin"], far, position, 1e-9)
    with pytest.raises(fp.InputError, match="stay in the domain"):
        curve_points(mesh, [[0.5, 0.5], [2, 0.5], [0.5, 0.7]], position, 1e-9)
