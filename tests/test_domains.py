"""Carved domains, named patches, followed surfaces and geometric layers."""

import pickle

import numpy as np
import pytest
from problems import ROOT
from scipy.optimize import brentq
from scipy.special import spherical_jn

import fpsusy as fp
from fpsusy.adapt.shaping import shaped
from fpsusy.expressions.condition import condition_on, smooth_levels
from fpsusy.expressions.expression import Expression
from fpsusy.mesh.geometry import ALL, barycentric, quadrature, reference_corners
from fpsusy.mesh.layers import layered
from fpsusy.mesh.planes import Surfaces
from fpsusy.mesh.projection import Constraints, project
from fpsusy.mesh.strata import Strata, named_facets
from fpsusy.values import archive

PI = np.pi
L_SHAPE_RATE = 1.47562182408  # Dauge's benchmark for Maxwell's equations
WINDOW_TIME = 10.99575934  # from the centre of the unit ball to z > 0.995, by an integral equation


def cube(dim, **options):
    return fp.box([-0.5] * dim, [0.5] * dim, **options)


def levels(condition, dim):
    return condition_on("it", condition, np.zeros((8, dim)), {}).levels


def target(mesh, truths):
    return truths.all(axis=1)[mesh.topology.neighbours].any(axis=1)


def boundary(name):
    return lambda mesh, _: named_facets(mesh)[:, list(mesh.boundaries).index(name)]


def slowest_rate(mesh, order):
    return fp.Diffusion(mesh, order=order).modes(2).energies[1].real


def assert_walls_are_named(mesh):
    assert np.array_equal(np.flatnonzero(named_facets(mesh).sum(axis=1) == 1), mesh.topology.walls)


CARVED = {
    "intervals": (lambda: fp.box(0, 1).where("abs(x - 0.4) > 0.123"), 0.754),
    "corner": (lambda: cube(2).where(lambda x, y: (x < 0.1) | (y > 0.001)), 1 - 0.4 * 0.501),
    "tiny hole": (lambda: cube(2).where("(x - 0.123)^2 + y^2 > 1e-8"), 1 - 1e-8 * PI),
    "holes on seams": (
        lambda: cube(2, periodic=True).where("(abs(x) - 0.5)^2 + (abs(y) - 0.5)^2 > 0.09"),
        1 - 0.09 * PI,
    ),
    "hole on one side of a seam": (
        lambda: cube(2, periodic=True).where("(x - 0.5)^2 + y^2 > 0.09"),
        1 - 0.045 * PI,
    ),
    "narrow gaps": (
        lambda: cube(2, periodic=True).where("x^2 + y^2 > a^2", parameters={"a": 0.499}),
        1 - 0.499**2 * PI,
    ),
    "channel": (
        lambda: fp.box([0, -2], [2 * PI, 2], periodic="x").where("abs(y) < 1 + 0.8*sin(x)"),
        4 * PI,
    ),
    "diamond": (lambda: cube(2).where("abs(x) + abs(y) > 0.31"), 1 - 2 * 0.31**2),
    "thin ring": (lambda: cube(2).where("0.3 < sqrt(x^2 + y^2) < 0.301"), PI * 0.000601),
    "lens": (lambda: fp.disc().where("(x - 1)^2 + y^2 < 1"), 2 * PI / 3 - 3**0.5 / 2),
    "twice": (
        lambda: cube(2).where("x^2 + y^2 < 0.16", "wall").where("y < 0.2"),
        0.16 * (2 * PI / 3 + 3**0.5 / 4),
    ),
    "overlapping spheres": (
        lambda: cube(3, periodic=True).where("x^2 + y^2 + z^2 > 0.36"),
        1 - PI * (0.288 - 0.034),
    ),
    "slots on a seam": (
        lambda: cube(3, periodic=True).where("-0.45 < x < 0.48 or abs(y - 0.1) > 0.2"),
        1 - 0.07 * 0.4,
    ),
    "flattened ball": (lambda: fp.ball().where("z < 0.9"), PI * (4 - 0.029) / 3),
}


@pytest.mark.parametrize("name", CARVED)
def test_a_carved_domain_has_its_exact_volume_and_names_all_its_walls(name):
    make, volume = CARVED[name]
    mesh = make()
    assert mesh.misfit < 1e-8
    assert abs(mesh.volume / volume - 1) <= mesh.misfit + 1e-11
    assert "cut" in mesh.boundaries
    assert_walls_are_named(mesh)


def test_the_rate_on_a_carved_sphere_is_full():
    def exact(harmonic):
        return (brentq(lambda k: spherical_jn(harmonic, k, True), 1, 4) / 0.4) ** 2

    inside = "x^2 + y^2 + z^2 < 0.16"
    octant = fp.box([0] * 3, [0.5] * 3, cells=2).where(inside).refined()
    coarse, fine = (slowest_rate(each, 3) / exact(2) - 1 for each in (octant, octant.refined()))
    assert 5.3 < np.log2(coarse / fine) < 6.7
    assert abs(slowest_rate(cube(3).where(inside), 6) / exact(1) - 1) < 3e-8


def test_layers_make_the_convergence_at_an_edge_exponential():
    prism = fp.box([-1, -1, 0], [1, 1, 1], cells=[2, 2, 1]).where("x < 0 or y > 0")
    errors = [
        slowest_rate(shaped(prism, None, None, 10.0**-order).mesh, order) / L_SHAPE_RATE - 1
        for order in (2, 3, 4, 5)
    ]
    assert (np.divide(errors[0], errors[1:]) > [1e1, 1e2, 1e3]).all()
    assert 0 < errors[-1] < 1e-6 < 1e-3 < slowest_rate(prism, 5) / L_SHAPE_RATE - 1


def test_a_thin_wall_is_resolved_across_its_tip():
    """The prism has the slowest rate of its section, which is solved to many more digits."""
    outside = "abs(x - 0.1) > 0.02 or y > 0"
    exact = fp.Diffusion(cube(2).where(outside), tol=1e-6).modes(2).energies[1].real
    prism = fp.box([-0.5, -0.5, 0], [0.5, 0.5, 0.2]).where(outside)
    assert 0 < slowest_rate(shaped(prism, None, None, 1e-4).mesh, 3) / exact - 1 < 2e-4


@pytest.mark.parametrize("x", ["x < 0", "x > 0"])
def test_cells_fan_out_from_a_corner_whichever_way_it_faces(x):
    mesh = cube(3).where(f"{x} or y > 0 or z > 0")
    assert len(mesh.cells) == 7 * 6
    assert np.linalg.norm(mesh.points[mesh.cells], axis=2).min(axis=1).max() < 1e-12


def test_a_point_slides_over_several_cells_to_where_a_plane_grazes_a_wall():
    mesh = fp.disc(size=0.03)
    strata = Strata(mesh)
    plane = Surfaces(levels("y > 0.995", 2), mesh)
    on_both = Constraints(np.zeros(2, int), np.array([0, strata.count]), np.zeros((2, 2)))
    found = project(strata, plane, on_both, np.array([[0.04, 0.995]]), np.array([0.05]))
    assert found.points[0] == pytest.approx([np.sqrt(1 - 0.995**2), 0.995], abs=1e-10)


def test_a_window_has_its_exact_rim_and_layers_there_only():
    mesh = fp.ball().named(window="z > 0.995")
    assert_walls_are_named(mesh)
    rim = np.intersect1d(mesh.boundaries["window"], mesh.boundaries["wall"])
    edges = mesh.topology.entities(1)[1]
    middles = mesh.geometry.midpoints()[np.isin(mesh.topology.edges, rim).all(axis=1)[edges]]
    assert middles[:, 2] == pytest.approx(0.995, abs=1e-10)
    assert np.linalg.norm(middles, axis=1) == pytest.approx(1, abs=1e-10)
    assert shaped(mesh, None, None, 1e-5).mesh is mesh
    result = shaped(mesh, None, boundary("window"), 1e-5)
    assert 6e-7 < result.misfit < 2e-6  # orders 5 and 6 agree to 3e-9, and both err by 5e-7
    fine = result.mesh
    assert fine.volume == pytest.approx(4 * PI / 3, rel=1e-9)
    assert_walls_are_named(fine)
    x = fine.points[len(mesh.points) :]
    distances = np.hypot(np.hypot(x[:, 0], x[:, 1]) - np.sqrt(1 - 0.995**2), x[:, 2] - 0.995)
    assert distances.min() > 0 and distances.max() < 0.02
    xi = np.full((1, 3), 0.25)
    cells, _ = fine.locate(fine.geometry.position(ALL, xi)[:, 0])
    assert np.array_equal(cells, np.arange(len(fine.cells)))

    time = fp.Diffusion(fine, order=4).passage("window").mean_time
    assert len(fine.cells) < 1.5 * len(mesh.cells)
    assert time([0, 0, 0]) == pytest.approx(WINDOW_TIME, rel=3e-5)
    # Points of the wall, typed to eight digits, at which the time grows as a root.
    beyond = np.array([1e-5, 1e-3])
    angles = np.arccos(0.995) + beyond
    near_rim = time(np.column_stack([np.sin(angles), [0, 0], np.cos(angles)]).round(8))
    assert near_rim[1] / near_rim[0] == pytest.approx(10, rel=0.02)


@pytest.fixture(scope="module")
def half_lid():
    """A periodic slab with regions, and its cells for a lid that absorbs where x < 0."""
    box = fp.box([-1, 0, -1], [1, 1, 0], cells=[4, 3, 2])
    deep = np.flatnonzero(box.points[box.cells, 2].max(axis=1) <= -0.5)
    slab = fp.Mesh(box.points, box.cells, regions={"deep": deep}, periodic="y")
    lid = slab.named(lid="z >= 0 and x < 0")
    return shaped(lid, None, boundary("lid"), 1e-5).mesh


def test_squeezed_cells_keep_regions_and_seams_and_do_not_fold(half_lid):
    assert half_lid.volume == pytest.approx(2, rel=1e-12)
    assert half_lid.cell_volumes[half_lid.regions["deep"]].sum() == pytest.approx(1, rel=1e-12)
    assert half_lid.bounds == pytest.approx(np.array([[-1, 0, -1], [1, 1, 0]]), abs=1e-12)


def test_squeezed_cells_are_straight_in_the_root_of_the_way_from_a_rim():
    lid = fp.box([-1, 0, -1], [1, 1, 0], cells=[4, 3, 2]).named(lid="z >= 0 and x < 0")
    mesh = shaped(lid, None, boundary("lid"), 1e-5).mesh
    xi = np.vstack([reference_corners(3), quadrature(3, 4)[0]])
    x, y, z = np.moveaxis(mesh.geometry.position(ALL, xi), 2, 0)
    roots = np.sqrt(x + 1j * np.abs(z))
    along_rim = np.count_nonzero(np.abs(roots[:, :4]) < 1e-6, axis=1) == 2
    roots = roots[along_rim & (np.abs(y - 0.5).max(axis=1) < 0.2)]  # the side walls do not bend
    assert len(roots)
    assert np.abs(roots - roots[:, :4] @ barycentric(xi).T).max() < 1e-3 * np.abs(roots).max()


def test_points_are_found_in_squeezed_cells_after_saving(half_lid, tmp_path):
    weights = np.random.default_rng(0).dirichlet([0.2] * 4, size=(len(half_lid.cells), 3))
    x = half_lid.geometry.position(ALL, weights[..., 1:]).reshape(-1, 3)
    archive.write(tmp_path / "mesh", half_lid)
    for again in archive.read(tmp_path / "mesh"), pickle.loads(pickle.dumps(half_lid)):
        cells, xi = again.locate(x)
        misses = half_lid.geometry.position(cells, xi[:, None])[:, 0] - x
        misses[:, 1] -= misses[:, 1].round()
        assert np.abs(misses).max() < 1e-5 and np.median(np.abs(misses)) < 1e-12
    assert not half_lid.contains([[0, 0.5, 1e-4], [1e-3, 0.5, 1e-5]]).any()


@pytest.mark.parametrize(
    ("base", "condition", "absorbing"),
    [
        (cube(3), None, boundary("xmin")),
        (fp.cylinder(1, 1), None, boundary("top")),
        (cube(2), "x > 0.25", target),
        (cube(2), "x > 0.25", None),
        (cube(2), "x^2 + y^2 > 7", None),
    ],
)
def test_a_smooth_problem_keeps_its_mesh(base, condition, absorbing):
    surfaces = condition and levels(condition, base.dim)
    assert shaped(base, surfaces, absorbing, 1e-8).mesh is base


def test_a_faceted_wall_gets_no_layers():
    ball = fp.ball(size=0.25)
    faceted = fp.Mesh(ball.points, ball.cells)
    assert shaped(faceted, None, None, 1e-6).mesh is faceted


def test_interfaces_get_layers_where_they_meet_a_wall_at_a_slant():
    slanted = levels("x + 0.5*y > 0.1", 2)
    plain = shaped(cube(2), slanted, None, 1e-8, layers=False).mesh
    x, y = shaped(cube(2), slanted, None, 1e-8).mesh.points[len(plain.points) :].T
    for end in ([0.35, -0.5], [-0.15, 0.5]):
        assert 0 < np.hypot(x - end[0], y - end[1]).min() < 1e-3


@pytest.mark.parametrize(
    ("dim", "condition", "volume"),
    [
        (1, "(x - 0.3001)^2 < 1e-14", 2e-7),
        (2, "(y - 0.1234)^2 < 1e-10", 2e-5),
        (2, "(x + 0.1*y - 0.1234)^2 < 1e-10", 2e-5),
        (2, "(x - 0.2)^2 + 4*(y - 0.11)^2 < 1e-6", PI * 1e-6 / 2),
        (3, "(x - 0.1)^2 + y^2 + z^2 < 4e-4", 4 * PI * 8e-6 / 3),
    ],
)
def test_a_target_is_followed_however_small_it_is(dim, condition, volume):
    result = shaped(cube(dim, cells=3), levels(condition, dim), target, 1e-6, layers=False)
    found = result.mesh.cell_volumes[result.truths[:, 0]].sum()
    assert result.misfit < 1e-6
    assert abs(found / volume - 1) < result.misfit + 1e-8
    assert result.mesh.volume == pytest.approx(1, rel=1e-9)


def test_planes_across_the_axes_keep_a_grid():
    result = shaped(cube(3), levels("abs(z - 0.01) < 0.001", 3), None, 1e-8)
    assert np.abs(result.mesh.grid_lines[2][:, None] - [0.009, 0.011]).min(axis=0).max() < 1e-15


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_boundary_layers_conform_and_reach_their_depth(dim):
    mesh = cube(dim, cells=2)
    fine = layered(mesh, np.abs(mesh.points).max(axis=1) == 0.5, 3, 0.2)
    assert fine.volume == pytest.approx(1, rel=1e-13)
    assert_walls_are_named(fine)
    depths = 0.5 - np.abs(fine.points).max(axis=1)
    assert depths[depths > 1e-14].min() <= 0.5 * 0.2**3 * (1 + 1e-9)


def test_regions_and_data_survive_carving_and_saving(tmp_path):
    box = cube(2, cells=4)
    left = np.flatnonzero(box.points[box.cells, 0].max(axis=1) <= 0)
    data = {"x": ("point", box.points[:, 0])}
    given = fp.Mesh(box.points, box.cells, regions={"left": left}, data=data)
    archive.write(tmp_path / "mesh", given.where("x^2 + y^2 > 0.09"))
    mesh = pickle.loads(pickle.dumps(archive.read(tmp_path / "mesh"))).refined()
    assert mesh.cell_volumes[mesh.regions["left"]].sum() == pytest.approx((1 - 0.09 * PI) / 2)
    assert np.array_equal(mesh.data["x"].mesh.points, box.points)


def test_a_file_with_curved_cells_keeps_its_own_walls():
    plate = fp.read_mesh(ROOT / "meshes" / "plate.msh")
    parts = [plate.where(f"(x - 0.7)^2 + y^2 {sign} 0.1") for sign in "<>"]
    assert sum(part.volume for part in parts) == pytest.approx(plate.volume, rel=1e-9)


def test_tabulated_and_direct_charts_agree():
    geometry = fp.disc().where("x^2 + 2*y^2 > 0.1").refined().geometry
    xi = quadrature(2, 10)[0]
    own = np.broadcast_to(xi, (len(geometry.corners), *xi.shape))
    assert geometry.position(ALL, xi) == pytest.approx(geometry.position(ALL, own), abs=1e-13)
    assert geometry.jacobian(ALL, xi) == pytest.approx(geometry.jacobian(ALL, own), abs=1e-12)


def test_a_patch_may_be_a_whole_side_or_a_part_of_one():
    mesh = cube(2).named(door="x >= 0.5 and abs(y) < 0.01", floor=lambda y: y <= -0.5)
    assert "ymin" not in mesh.boundaries
    assert_walls_are_named(mesh.refined())
    for name, length in (("door", 0.02), ("floor", 1)):
        assert np.abs(np.diff(mesh.points[mesh.boundaries[name]], axis=1)).sum() == pytest.approx(
            length
        )


@pytest.mark.parametrize(
    "condition",
    [
        "max(abs(x), abs(y)) < 0.3",
        "0.2 - abs(x)/2 >= min(y, 0.1)",
        "sin(9*x)*y < 0",
        "x*y > 0.1 or not -2*abs(x*y) < -0.1",
    ],
)
def test_a_condition_follows_from_its_smooth_levels(condition):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (500, 2))
    found = condition_on("it", condition, points, {})
    truths = found.levels(points) > 0
    direct = Expression(condition, "xy")(*points.T) != 0
    assert np.array_equal(found.holds(np.zeros(points.shape), truths), direct)


def test_a_level_with_kinks_is_taken_apart():
    points = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    found = smooth_levels(lambda x, y: np.abs(x) - y, points)
    assert np.array_equal(found, [points @ [1, -1], points @ [-1, -1]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cube(2).where("x > 2"), "leaves nothing"),
        (lambda: cube(2).where("x^2 + y^2 < -1"), "leaves nothing"),
        (lambda: cube(2).where("x + y"), "must compare"),
        (lambda: cube(2).where("z > 0"), "z"),
        (lambda: cube(2).where(lambda x, y: x > 0 and y > 0), "with & and |"),
        (lambda: cube(2).where("(x^2 + y^2 - 0.1)^2 < 1e-16"), r"cannot be followed near \("),
        (lambda: fp.disc().named(door="x^2 + y^2 < 0.25"), "no part of the wall"),
        (lambda: fp.disc().named(wall="x > 0"), "already"),
        (lambda: fp.box(0, np.inf).where("x > 1"), "unbounded"),
        (lambda: cube(2, periodic=True).to_skfem(), "periodic"),
    ],
)
def test_what_cannot_be_made_is_refused(make, message):
    with pytest.raises(fp.InputError, match=message):
        make()


@pytest.mark.parametrize("mesh", [fp.box(0, 2), cube(3), fp.disc(), fp.ball()], ids=repr)
def test_scikit_fem_gets_the_same_domain_and_boundaries(mesh):
    import skfem

    theirs = mesh.to_skfem()
    assert skfem.Basis(theirs, theirs.elem()).dx.sum() == pytest.approx(mesh.volume, rel=2e-3)
    for name, facets in mesh.boundaries.items():
        assert np.array_equal(
            np.unique(theirs.facets[:, theirs.boundaries[name]]), np.unique(facets)
        )
