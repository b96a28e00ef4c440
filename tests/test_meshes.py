"""Shapes, point location, and the clean-up of other programs' cells."""

import meshio
import numpy as np
import pytest
import skfem
from problems import ROOT, spectral_error

import fpsusy as fp

SHAPES = {
    "ball": (fp.ball(2), 32 * np.pi / 3, {"wall"}),
    "shell": (fp.shell(1, 2), 28 * np.pi / 3, {"wall", "inner"}),
    "cylinder": (fp.cylinder(1, 2), 2 * np.pi, {"wall", "top", "bottom"}),
    "tube": (fp.cylinder(2, 1, inner=1), 3 * np.pi, {"wall", "inner", "top", "bottom"}),
    "torus": (fp.torus(2, 0.5), np.pi**2, {"wall"}),
    "periodic box": (fp.box([0, 1], [2, 4], size=0.7, periodic="y"), 6, {"xmin", "xmax"}),
}
CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]]
)


def wall_count(mesh):
    return len(mesh._topology.walls)


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_have_their_volume_and_keep_their_names_when_refined(name):
    mesh, volume, names = SHAPES[name]
    for each in (mesh, mesh.refined(), mesh._refined_at(np.arange(len(mesh.cells)) % 40 == 0)):
        assert each.volume == pytest.approx(volume, rel=1e-7) and set(each.boundaries) == names
        assert sum(map(len, each.boundaries.values())) == wall_count(each)


def test_fields_are_found_at_any_point_up_to_the_wall():
    density = fp.Diffusion(fp.ball(size=0.5), potential="x + y*z", order=2).steady().density
    points = np.random.default_rng(0).standard_normal((3000, 3))
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
    assert np.ptp(np.log(density(points)) + points[:, 0] + points[:, 1] * points[:, 2]) < 1e-10
    with pytest.raises(fp.InputError, match=r"\(0.6, 0.81, 0\) is outside"):
        density([0.6, 0.81, 0])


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
