"""Shapes, point location, and the clean-up of other programs' cells."""

import copy
import pickle

import meshio
import numpy as np
import pytest
import skfem
from problems import ROOT, spectral_error

import fpsusy as fp
from fpsusy.values import archive

SHAPES = {
    "ball": (fp.ball(2), 32 * np.pi / 3, {"wall"}),
    "shell": (fp.shell(1, 2), 28 * np.pi / 3, {"wall", "inner"}),
    "cylinder": (fp.cylinder(1, 2), 2 * np.pi, {"wall", "top", "bottom"}),
    "tube": (fp.cylinder(2, 1, inner=1), 3 * np.pi, {"wall", "inner", "top", "bottom"}),
    "torus": (fp.torus(2, 0.5), np.pi**2, {"wall"}),
    "disc": (fp.disc(2), 4 * np.pi, {"wall"}),
    "annulus": (fp.disc(2, inner=1), 3 * np.pi, {"wall", "inner"}),
    "periodic box": (fp.box([0, 1], [2, 4], size=0.7, periodic="y"), 6, {"xmin", "xmax"}),
}
CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]]
)


def wall_count(mesh):
    return len(mesh.topology.walls)


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_have_their_volume_and_keep_their_names_when_refined(name):
    mesh, volume, names = SHAPES[name]
    for each in (mesh, mesh.refined(), mesh.refined_at(np.arange(len(mesh.cells)) % 40 == 0)):
        assert each.volume == pytest.approx(volume, rel=1e-7) and set(each.boundaries) == names
        assert sum(map(len, each.boundaries.values())) == wall_count(each)


def test_any_point_is_located_up_to_the_wall():
    mesh = fp.ball(size=0.5)
    points = np.random.default_rng(0).standard_normal((3000, 3))
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
    cells, xi = mesh.locate(points)
    assert min(xi.min(), 1 - xi.sum(axis=1).max()) > -1e-6
    assert mesh.geometry.position(cells, xi[:, None])[:, 0] == pytest.approx(points, abs=1e-12)
    with pytest.raises(fp.InputError, match=r"\(0.6, 0.81, 0\) is outside"):
        mesh.locate(np.array([[0.6, 0.81, 0]]))


def row_of_cubes(kinds, seed):
    """Unit cubes along x, each cut in its own way, with the nodes numbered at random."""
    pieces = {
        "hexahedron": [range(8)],
        "wedge": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
        "collapsed": [(0, 1, 2, 2, 4, 5, 6, 6), (0, 2, 3, 3, 4, 6, 7, 7)],
        "pyramid": [(0, 1, 2, 3, 6), (0, 1, 5, 4, 6), (0, 3, 7, 4, 6)],
        "tetra": [
            (0, 1, 2, 6),
            (0, 2, 3, 6),
            (0, 3, 7, 6),
            (0, 7, 4, 6),
            (0, 4, 5, 6),
            (0, 5, 1, 6),
        ],
        "slit": [
            (0, 1, 4, 3),
            (1, 7, 4, 3),
            (1, 5, 4, 7),
            (1, 2, 5, 3),
            (2, 7, 5, 3),
            (2, 6, 5, 7),
        ],
    }
    points, nodes = np.unique(
        np.vstack([CUBE + [i, 0, 0] for i in range(len(kinds))]), axis=0, return_inverse=True
    )
    order = np.random.default_rng(seed).permutation(len(points))
    nodes, names = (
        np.argsort(order)[nodes.reshape(-1, 8)],
        {"collapsed": "hexahedron", "slit": "tetra"},
    )
    blocks = [
        (names.get(kind, kind), own[np.array(pieces[kind])])
        for kind, own in zip(kinds, nodes, strict=True)
    ]
    return meshio.Mesh(points[order], blocks)


@pytest.mark.parametrize("seed", range(8))
def test_mixed_cells_are_split_conformingly(seed):
    kinds = [
        "tetra",
        "hexahedron",
        "tetra",
        "wedge",
        "hexahedron",
        "pyramid",
        "collapsed",
        "slit",
        "hexahedron",
    ]
    mesh = fp.Mesh.from_meshio(row_of_cubes(kinds, seed))
    assert mesh.volume == pytest.approx(9) and wall_count(mesh) == 2 * (4 * 9 + 2)
    assert spectral_error(fp.Diffusion(mesh, order=3).modes(2).energies, [(np.pi / 9) ** 2]) < 1e-7


@pytest.mark.parametrize("scale", [1e-9, 1e3])
def test_blocks_duplicates_unused_nodes_and_lower_cells_change_nothing(scale):
    box = fp.box([0, 0], [1, 2], cells=3)
    points, cells = np.vstack([np.pad(box.points, ((0, 0), (0, 1))), [9, 9, 9]]), box.cells
    blocks = [
        ("vertex", [[16]]),
        ("triangle", cells[:9]),
        ("line", box.boundaries["ymax"]),
        ("triangle", cells[5:, ::-1]),
    ]
    sets = {"top": [[], [], [0, 1, 2], []], "corner": [[], [], [0], []]}
    mesh = fp.Mesh.from_meshio(meshio.Mesh(points, blocks, cell_sets=sets), scale=scale)
    assert (mesh.dim, len(mesh.cells), len(mesh.points)) == (2, 18, 16)
    assert mesh.volume == pytest.approx(2 * scale**2, rel=1e-12, abs=0)
    assert {name: len(facets) for name, facets in mesh.boundaries.items()} == {
        "top": 3,
        "corner": 1,
    }


@pytest.mark.parametrize("family", ["Tri", "Quad", "Tet", "Hex"])
def test_second_order_cells_stay_curved(family):
    kind = getattr(skfem, f"Mesh{family}2")
    straight = kind.from_mesh(getattr(skfem, f"Mesh{family}1")().refined(2))
    bent = straight.doflocs.copy()
    bent[1] *= 1 + bent[0] ** 2
    mesh = fp.Mesh.from_skfem(kind(bent, straight.t).with_boundaries({"near": lambda x: x[0] == 0}))
    assert mesh.volume == pytest.approx(4 / 3, rel=2e-4) and set(mesh.boundaries) == {"near"}


@pytest.mark.parametrize(
    ("points", "blocks", "message"),
    [
        (CUBE, [("triangle", [[0, 1, 2], [0, 1, 5]])], "surface, where a volume"),
        (CUBE, [("tetra", [[0, 1, 2, 3]])], "flat cells"),
        (CUBE, [("tetra", [[0, 1, 3, 4], [0, 1, 3, 6]])], "tangled"),
        (CUBE, [("tetra", [[0, 1, 3, 9]])], "does not exist"),
        (CUBE * np.nan, [("tetra", [[0, 1, 3, 4]])], "finite"),
        (CUBE, [("vertex", [[0]])], "no cells"),
        (CUBE, [("polygon", [[0, 1, 2, 3]])], "not supported"),
    ],
)
def test_bad_cells_are_refused(points, blocks, message):
    with pytest.raises(fp.InputError, match=message):
        fp.Mesh.from_meshio(meshio.Mesh(points, blocks))


def test_cells_that_touch_without_sharing_nodes_warn():
    with pytest.warns(fp.AccuracyWarning, match="without sharing"):
        fp.Mesh.from_meshio(
            meshio.Mesh(
                np.vstack([CUBE, CUBE + [1, 0, 0]]), [("hexahedron", np.arange(16).reshape(2, 8))]
            )
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda: fp.box([0] * 3, [1] * 3, cells=3000),
        lambda: fp.ball(size=1e-5),
        lambda: fp.Diffusion(fp.box([0, 0], [1, 1])).lattice(10**6),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_built(make):
    with pytest.raises(fp.InputError, match="too large.*memory"):
        make()


@pytest.mark.parametrize(
    ("name", "volume", "names"),
    [
        (
            "dumbbell",
            np.pi
            * np.mean((0.25 + 0.55 * np.sin(np.linspace(0, 0.75 * np.pi, 10**5)) ** 2) ** 2)
            * 3.6,
            "left right wall",
        ),
        ("plate", 16 - 0.49 * np.pi, "hole rim"),
        ("channel", 5, "inlet outlet wall"),
    ],
)
def test_the_shipped_meshes(name, volume, names):
    mesh = fp.read_mesh(ROOT / "meshes" / f"{name}.msh")
    assert (
        mesh.volume == pytest.approx(volume, rel=2e-3) and sorted(mesh.boundaries) == names.split()
    )
    assert sum(map(len, mesh.boundaries.values())) == wall_count(mesh)


@pytest.mark.parametrize("name", SHAPES)
def test_a_mesh_survives_copying_pickling_and_saving(name, tmp_path):
    mesh = SHAPES[name][0]
    archive.write(tmp_path / "mesh", mesh)
    for twin in (
        copy.deepcopy(mesh),
        pickle.loads(pickle.dumps(mesh)),
        archive.read(tmp_path / "mesh"),
    ):
        assert np.array_equal(twin.geometry.midpoints(), mesh.geometry.midpoints())
        assert np.array_equal(twin.recipe.remake(1).points, mesh.points)
        assert list(twin.boundaries) == list(mesh.boundaries)


def labelled_square(**options):
    box = fp.box([0, 0], [1, 1], cells=4)
    left = np.flatnonzero(box.points[box.cells, 0].max(axis=1) <= 0.25)
    data = {"height": ("point", box.points @ [1, 2]), "number": ("cell", np.arange(32))}
    return fp.Mesh(
        box.points, box.cells, box.boundaries, regions={"left": left}, data=data, **options
    )


@pytest.mark.parametrize("periodic", [(), "x", True])
def test_regions_and_data_are_kept_by_refinement_and_saving(periodic, tmp_path):
    archive.write(tmp_path / "mesh", labelled_square(periodic=periodic).refined().refined())
    mesh = archive.read(tmp_path / "mesh")
    assert mesh.cell_volumes[mesh.regions["left"]].sum() == pytest.approx(0.25)
    height = mesh.data["height"]
    points = np.random.default_rng(0).random((20, 2))
    cells, xi = height.mesh.locate(points)
    assert height.at(cells, xi[:, None])[:, 0] == pytest.approx(points @ [1, 2])
    assert np.array_equal(mesh.data["number"].at(cells, xi[:, None])[:, 0], cells)


def test_the_sides_of_a_given_mesh_are_joined_or_refused():
    mesh = labelled_square(periodic="x")
    assert (mesh.handles, list(mesh.boundaries)) == (1, ["ymin", "ymax"])
    energies = fp.Diffusion(mesh, order=6).modes(4).energies
    assert energies[1:].real == pytest.approx(np.pi**2 * np.array([1, 4, 4, 4]), rel=1e-6)
    box = fp.box([0, 0], [1, 1], cells=[2, 3])
    with pytest.raises(fp.InputError, match="three cells"):
        fp.Mesh(box.points, box.cells, periodic="x")
    x, y = box.points.T
    with pytest.raises(fp.InputError, match="no twin"):
        fp.Mesh(np.column_stack([x, y ** (1 + x)]), box.cells, periodic="x")


def test_a_box_may_be_unbounded():
    mesh = fp.box([2, -np.inf], [np.inf, np.inf])
    for each in (mesh, mesh.refined(), mesh.regridded([np.array([2, 9.0]), np.array([-4, 4.0])])):
        assert each.bounds.tolist() == [[2, -np.inf], [np.inf, np.inf]]
        assert (each.volume, list(each.boundaries)) == (np.inf, ["xmin"])
        assert each.contains([[1e9, -1e9], [1.9, 0]]).tolist() == [True, False]
    with pytest.raises(fp.InputError, match="finite ends"):
        fp.box(0, np.inf, periodic=True)
