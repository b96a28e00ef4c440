"""The ways to give a coefficient: Python functions, other libraries, grids, regions, mesh data."""

import numpy as np
import pytest
from numpy import inf, pi
from scipy import interpolate

import fpsusy as fp
from fpsusy.expressions.condition import Condition
from fpsusy.functions.function import Function
from fpsusy.functions.grid import Grid
from fpsusy.model.model import Model

LINE = fp.box(0, 1, cells=8)
SQUARE = fp.box([0, 0], [1, 1], cells=4)
POINTS = np.random.default_rng(0).uniform(0, 1, (30, 2))
X, Y = POINTS.T


def function(given, mesh=SQUARE, **parameters):
    return Function("it", given, mesh, parameters)


@pytest.mark.parametrize(
    ("given", "right"),
    [
        (lambda y, x: x - 2 * y, X - 2 * Y),
        (lambda y: y, Y),
        (lambda k, t, x: k * x + t, 3 * X + 5),
        (lambda q, p, *, k: q - k * p, X - 3 * Y),
        (lambda x, v: v, Y),
        (lambda x, y, z: x + y + z, X + Y),
        (lambda x, scale=7, y=0: scale * x + y, 7 * X + Y),
        (lambda *r: r[1], Y),
        (np.hypot, np.hypot(X, Y)),
        (np.vectorize(lambda y, x: max(x, 2 * y)), np.maximum(X, 2 * Y)),
    ],
)
def test_arguments_are_bound_by_name_or_else_in_order(given, right):
    assert function(given, k=3.0).at_time(5)(POINTS) == pytest.approx(right)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda x, y, stiffness: x, "'stiffness'"),
        (lambda x, z: z, "'z'"),
        (lambda point: point[0], "'point'"),
        (lambda x: x[0] + x[1], "its own value"),
    ],
)
def test_a_function_that_would_be_misread_is_refused(given, message):
    with pytest.raises(fp.InputError, match=message):
        function(given)


def test_differences_follow_a_narrow_well_and_a_pole_on_the_wall():
    x = np.geomspace(1e-6, 0.9, 50)[:, None]
    assert function(lambda x: np.log(x), LINE).gradient(x) == pytest.approx(1 / x, rel=1e-7)
    well = function(lambda x: np.tanh(x), fp.box(-1e4, 1e4))
    assert well.gradient(3 * x) == pytest.approx(np.cosh(3 * x) ** -2, rel=1e-7)


def test_sympy_expressions_become_data():
    sympy = pytest.importorskip("sympy")
    x, y, k = sympy.symbols("x y k")
    pieces = sympy.Piecewise((sympy.E * x**-2, (x > y) & (y > 0.2)), (abs(y - x) / 3, True))
    vector = sympy.Matrix([pieces, k * sympy.Max(sympy.sqrt(x), y) * sympy.Heaviside(x - 0.5)])
    ours = function(vector, k=2.0)
    right = [sympy.lambdify((x, y, k), entry)(X, Y, 2) for entry in vector]
    assert ours.is_data and ours(POINTS) == pytest.approx(np.transpose(right))
    with pytest.raises(fp.InputError, match="besselj"):
        function(sympy.besselj(0, x))


def test_scipy_interpolators():
    nodes = np.linspace(0, 1, 6)
    plane = nodes[:, None] + 2 * nodes
    sites = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).reshape(-1, 2)
    for given in (
        interpolate.RegularGridInterpolator((nodes, nodes), plane),
        interpolate.RectBivariateSpline(nodes, nodes, plane),
        interpolate.LinearNDInterpolator(sites, plane.ravel()),
        interpolate.RBFInterpolator(sites, plane.ravel()),
    ):
        assert function(given)(POINTS) == pytest.approx(X + 2 * Y)
        assert function([given, "abs(x - 0.5)"]).call(X, Y)[0] == pytest.approx(X + 2 * Y)
        assert function(given).interfaces is None
    for make in (
        interpolate.CubicSpline,
        interpolate.make_interp_spline,
        interpolate.InterpolatedUnivariateSpline,
    ):
        assert function(make(nodes, nodes**3), LINE)(POINTS[:, :1]) == pytest.approx(X**3)
        with pytest.raises(fp.InputError, match="does not cover"):
            function(make(nodes / 2, nodes), LINE)


def wave(x, y):
    return np.cos(2 * pi * x) * np.exp(y)


def test_a_grid_converges_at_sixth_order_and_its_gradient_at_fifth():
    gradient = np.transpose([-2 * pi * np.sin(2 * pi * X) * np.exp(Y), wave(X, Y)])
    errors = []
    for n in (12, 48):
        x = (np.arange(n) + 0.5) / n  # its two ends are equal, and yet are two nodes
        y = np.linspace(1, 0, n) ** 1.2
        grid = Grid([x, y], wave(x[:, None], y), periodic="x")
        misses = grid(POINTS) - wave(X, Y), grid.gradient(POINTS) - gradient
        errors.append([np.abs(miss).max() for miss in misses])
    assert np.log(np.divide(*errors)) / np.log(4) == pytest.approx([6, 5], abs=0.4)
    assert grid.box().periodic == ("x",) and grid.box().volume == pytest.approx(1)


def test_a_periodic_axis_may_repeat_its_first_node():
    x = np.linspace(0, 1, 41)
    grid = Grid([x], np.cos(2 * pi * x), periodic=True)
    assert grid(X + 3) == pytest.approx(np.cos(2 * pi * X), abs=1e-8)


def test_a_grid_in_an_expression_has_an_exact_gradient():
    x = np.linspace(0, 1, 7)
    grids = {"U": Grid([x, x], np.outer(x**5, x)), "g": Grid(x, x**2)}
    slopes = function("U^2 + U(y, x/2) + g(x*y)", **grids).gradient(POINTS)
    assert slopes[:, 0] == pytest.approx(10 * X**9 * Y**2 + Y**5 / 2 + 2 * X * Y**2)
    assert Condition(function("U > 0.1", **grids), POINTS).levels(POINTS)[:, 0] == pytest.approx(
        X**5 * Y - 0.1
    )
    flow = Grid([x, x], np.stack(np.meshgrid(x, -x, indexing="ij"), axis=-1))
    assert Model(SQUARE, flow).force(POINTS) == pytest.approx(POINTS * [1, -1])
    assert flow(POINTS) == pytest.approx(POINTS * [1, -1])


def test_gaps_and_missing_cover_are_refused_only_where_they_matter():
    x = np.linspace(0, 2, 81)
    values = wave(x[:, None] / 4, x)
    values[41:, 10:] = np.nan
    grid = Grid([x, x], values)
    at_the_gap = np.column_stack([1 - X / 40, Y])
    assert function(grid)(at_the_gap) == pytest.approx(wave((1 - X / 40) / 4, Y), abs=1e-7)
    with pytest.raises(fp.InputError, match="gap next to"):
        function(grid, grid.box())
    for mesh in (fp.box([-1, 0], [1, 1]), fp.box([0, 0], [0.5, inf])):
        with pytest.raises(fp.InputError, match="does not cover"):
            function(grid, mesh)
    assert function("where(x < 0, 7, U)", fp.box([-1, 0], [1, 1]), U=grid)(-POINTS[:1]) == 7


def divided(mesh, **conditions):
    centres = mesh.geometry.vertices().mean(axis=1).T
    regions = {name: np.flatnonzero(holds(*centres)) for name, holds in conditions.items()}
    data = {"flow": ("point", mesh.points @ [[1, 2], [3, 4]]), "rock": ("cell", 1 + centres[0])}
    return fp.Mesh(mesh.points, mesh.cells, mesh.boundaries, regions=regions, data=data)


HALVES = divided(SQUARE, left=lambda x, y: x < 0.5, right=lambda x, y: x > 0.5)


def test_the_nodes_on_an_interface_take_their_own_cells_side():
    rows = HALVES.refined().geometry.vertices()
    is_left = (rows.mean(axis=1)[:, :1] < 0.5) & np.ones(3, bool)
    by_region = function({"left": "y", "RIGHT": lambda x: np.sqrt(x - 0.5) + 2}, HALVES)
    right = np.sqrt(np.abs(rows[..., 0] - 0.5)) + 2
    assert by_region(rows) == pytest.approx(np.where(is_left, rows[..., 1], right))
    assert function("left", HALVES)(rows) == pytest.approx(1.0 * is_left)
    # This row crosses the interface.
    assert function("3*right + x", HALVES)(POINTS[None])[0] == pytest.approx(3 * (X > 0.5) + X)


def test_rows_are_located_in_curved_cells():
    ball = fp.ball()
    upper = ball.geometry.vertices().mean(axis=1)[:, 2] > 0.01
    regions = {"upper": np.flatnonzero(upper)}
    mesh = fp.Mesh(
        ball.points, ball.cells, midpoints=ball.geometry.midpoints()[:, ::-1], regions=regions
    )
    rows = np.concatenate([mesh.geometry.vertices(), mesh.geometry.midpoints()], axis=1)
    assert (function("upper", mesh)(rows) == upper[:, None]).all()


def test_mesh_data_is_a_coefficient():
    model = Model(HALVES.refined(), HALVES.data["flow"], "2*rock")
    assert model.force(POINTS) == pytest.approx(POINTS @ [[1, 2], [3, 4]])
    assert model.drift.gradient(POINTS)[0] == pytest.approx(np.array([[1, 3], [2, 4]]))
    centres = HALVES.geometry.vertices().mean(axis=1)
    assert model.diffusion(centres)[:, 0, 0] == pytest.approx(2 + 2 * centres[:, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion": {"left": 1, "rigt": 2}}, "nearest is 'right'"),
        ({"diffusion": {"left": 1}}, "missing in the region 'right'"),
        ({"force": {"left": [1, 1], "right": 0}}, "same number of entries"),
        ({"potential": "left", "diffusion": [1, 2]}, "scalar diffusion"),
        ({"potential": "left*cos(t)"}, "cannot depend on time"),
    ],
)
def test_bad_values_by_region_are_refused(options, message):
    with pytest.raises(fp.InputError, match=message):
        Model(HALVES, **options)


def test_one_region_may_be_anisotropic():
    model = Model(HALVES, None, {"left": 2, "right": [1, 3]})
    assert model.diffusion(POINTS)[:, 1, 1] == pytest.approx(np.where(X < 0.5, 2, 3))
    assert not model.is_isotropic and not model.has_jumps


STEP = {"left": "x*y", "right": "1 + y"}  # it rises by 1 + y/2 across x = 0.5
SLOW = {"left": 1, "right": 0.1}


@pytest.mark.parametrize(
    ("options", "jump"),
    [
        ({"potential": STEP, "diffusion": 2}, lambda y: -(1 + y / 2) / 2),
        ({"potential": STEP, "diffusion": "1 + x*y"}, lambda y: -1 + 0 * y),
        ({"potential": STEP, "diffusion": "1 + x"}, lambda y: -(1 + y / 2) / 1.5),
        ({"potential": STEP, "diffusion": SLOW}, lambda y: -(1 + y / 2) * np.log(10) / 0.9),
        ({"potential": "right + x", "diffusion": SLOW}, lambda y: -np.log(10) / 0.9 + 0 * y),
        ({"potential": "right", "diffusion": SLOW}, lambda y: -np.log(10) / 0.9 + 0 * y),
        ({"noise": {"left": "1 + y", "right": 3}}, lambda y: -2 * np.log(3 / (1 + y))),
        ({"potential": {"left": "x", "right": 0.5}, "diffusion": SLOW}, lambda y: 0 * y),
    ],
)
def test_the_boltzmann_part_has_the_jumps_and_the_rest_is_what_is_left(options, jump):
    model = Model(HALVES, ["y", 1], **options)
    left, right = (
        model.boltzmann_part(np.column_stack([0.5 + s + 0 * Y, Y])) for s in (-1e-9, 1e-9)
    )
    assert right - left == pytest.approx(jump(Y), abs=1e-7)
    assert model.has_jumps == jump(Y).any()
    steps = 1e-6 * np.eye(2)
    B = model.boltzmann_part
    slopes = np.transpose([(B(POINTS + step) - B(POINTS - step)) / 2e-6 for step in steps])
    assert model.rest(POINTS) == pytest.approx(model.affinity(POINTS) - slopes, abs=1e-7)
    assert model.boltzmann_gradient(POINTS) == pytest.approx(slopes, abs=1e-7)


def test_a_jump_of_the_potential_is_in_equilibrium():
    for options in ({"potential": STEP}, {"potential": "right + x", "diffusion": SLOW}):
        assert Model(HALVES, **options).is_equilibrium
    assert not Model(HALVES, potential="y", diffusion=SLOW).is_equilibrium


def test_interfaces_are_listed_once_and_thin_layers_are_kept():
    layer = "where(abs(x - 0.3) < 1e-9, 0.1, 1)"
    force = ["max(0.6 - 2*x, 0) + (y > 2) + (t > 1) + (x > t)", lambda y: 1.0 * (y < 1e-7)]
    levels = Model(SQUARE, force, [layer, layer]).interfaces
    origin, along_x, along_y = levels(np.array([[0, 0], [1, 0], [0, 1.0]]))
    places = origin / (2 * origin - along_x - along_y)
    assert np.sort(places) == pytest.approx([1e-7, 0.3 - 1e-9, 0.3, 0.3 + 1e-9], abs=1e-13)
    bumps = [f"exp(-1e9*(x - {c})^2) > 0.5" for c in (0.2, 0.7)]
    assert function(bumps).interfaces(POINTS).shape == (30, 2)
    assert function("sin(x) + abs(y)").interfaces is None
    assert function("x > t").at_time(0.5).interfaces(POINTS)[:, 0] == pytest.approx(X - 0.5)


@pytest.mark.parametrize("potential", ["0.5003 < x < 0.5004", "x < 1e-7", "500*x + (x > 0.5)"])
def test_a_thin_or_low_step_of_the_potential_is_refused(potential):
    with pytest.raises(fp.InputError, match="jumps near"):
        Model(LINE, potential=potential)


@pytest.mark.parametrize("mesh", [fp.box([-1] * 3, [1] * 3), fp.box([-inf, -inf], [inf, inf])])
@pytest.mark.parametrize(
    "bump", ["exp(-R/1e-8)", "max(0, 1 - R/1e-8)^3", "(1 - tanh((sqrt(R) - 1e-4)/1e-5))"]
)
def test_the_verdict_sees_a_tiny_swirl_and_not_a_tiny_well(mesh, bump):
    centre = 41.3 if mesh.unbounded.any() else 0.413
    arms = [f"(x - {centre})", "(y - 0.27)", "(z + 0.1)"][: mesh.dim]
    bump = bump.replace("R", "(" + " + ".join(f"{arm}^2" for arm in arms) + ")")
    well = [f"-{axis} + 1e8*{arm}*{bump}" for axis, arm in zip("xyz", arms, strict=False)]
    swirl = [f"{well[0]} + 1e6*{arms[1]}*{bump}", *well[1:]]
    assert Model(mesh, well).is_equilibrium
    assert not Model(mesh, swirl).is_equilibrium


def test_the_verdict_looks_beyond_the_cut_of_an_unbounded_box():
    plane = fp.box([-inf, 0], [inf, inf])
    assert not Model(plane, lambda x, y: [-x + y * (x > 300), -y]).is_equilibrium
    assert Model(plane, ["-x*exp(x^2 + y^2)", "-y*exp(x^2 + y^2)"]).is_equilibrium
    assert Model(plane, ["y*cos(x*y) - x", "x*cos(x*y) - y"]).is_equilibrium


def test_two_rules_that_agree_by_chance_do_not_spoil_the_verdict():
    assert Model(fp.box([-5] * 3, [5] * 3), None, "1 + x^2", None, "ito").is_equilibrium


def test_a_vortex_in_a_hole_has_no_curl():
    model = Model(fp.cylinder(2, 1, inner=1), ["-y/(x^2 + y^2)", "x/(x^2 + y^2)", 0])
    assert model.is_curl_free and not model.is_equilibrium
