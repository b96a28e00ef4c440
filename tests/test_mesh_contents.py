"""Curvature, names, regions and arrays, in small files of each format."""

import itertools

import h5py
import meshio
import numpy as np
import pytest
from mesh_writers import area
from scipy.io import netcdf_file

import fpsusy as fp

BOX = fp.box([0, 0, 0], [2, 1, 1], cells=2)
IS_RIGHT = BOX.points[BOX.cells, 0].mean(axis=1) > 1
CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
# The nodes of VTK's triquadratic hexahedron, in halves of its side.
HEX27 = """000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021
011 211 101 121 110 112 111"""
HEX27_POINTS = np.array([list(map(int, node)) for node in HEX27.split()]) / 2


def lines(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in np.column_stack(columns).tolist())


def read(folder, name, text):
    (folder / name).write_text(text)
    return fp.read_mesh(folder / name)


def volume_of(mesh, region):
    return mesh.cell_volumes[mesh.regions[region]].sum()


def test_a_thin_curved_layer_keeps_its_volume():
    places = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)]
    radius, angle = np.meshgrid([1, 1.001, 1.002], np.linspace(0, np.pi / 2, 9))
    points = np.column_stack([(radius * f(angle)).ravel() for f in (np.cos, np.sin)])
    cells = [[3 * (2 * cell + j) + i for i, j in places] for cell in range(4)]
    mesh = fp.Mesh.from_meshio(meshio.Mesh(points, [("quad9", cells)]))
    assert mesh.volume == pytest.approx(np.pi / 4 * (1.002**2 - 1), rel=1e-4)


def test_a_face_that_rises_only_at_its_centre_node_is_followed():
    x, y, z = HEX27_POINTS.T
    points = np.column_stack([x, y, z * (1 + 4 * x * (1 - x) * y * (1 - y))])
    blocks = [("hexahedron27", [np.arange(27)]), ("quad", [[0, 1, 2, 3]])]
    given = meshio.Mesh(points, blocks, {"x": x}, cell_sets={"core": [[0], []], "floor": [[], [0]]})
    mesh = fp.Mesh.from_meshio(given)
    assert mesh.volume == pytest.approx(1 + 1 / 9, rel=2e-4)
    assert volume_of(mesh, "core") == pytest.approx(mesh.volume)
    assert area(mesh, "floor") == pytest.approx(1)
    assert mesh.tables["x"][1] == pytest.approx(mesh.points[:, 0])


@pytest.mark.parametrize(("version", "order"), [("0.1", [19, 18]), ("2.2", [18, 19])])
def test_lagrange_hexahedra_in_both_of_vtks_numberings(tmp_path, version, order):
    points = HEX27_POINTS * (1 + np.outer(HEX27_POINTS[:, 0] ** 2, [0, 0, 1]))
    nodes = [[*range(18), *order, *range(20, 27)]]
    meshio.Mesh(points, [("VTK_LAGRANGE_HEXAHEDRON", nodes)]).write(tmp_path / "a.vtu")
    text = (tmp_path / "a.vtu").read_text().replace('version="0.1"', f'version="{version}"')
    assert read(tmp_path, "a.vtu", text).volume == pytest.approx(4 / 3)


@pytest.mark.parametrize("seed", range(6))
def test_regions_and_arrays_follow_the_cells_through_the_clean_up(seed):
    """A hexahedron between tetrahedra, whose diagonals may force a point at its centre."""
    rng = np.random.default_rng(seed)
    row = fp.box([0, 0, 0], [3, 1, 1], cells=[3, 1, 1])
    points = rng.permutation(np.vstack([row.points, [9, 9, 9]]))
    number = {tuple(point): i for i, point in enumerate(points)}
    tetrahedra = row.points[row.cells]
    tetrahedra = tetrahedra[np.abs(tetrahedra[..., 0].mean(axis=1) - 1.5) > 0.5]
    if seed % 2:
        is_far = tetrahedra[..., 0].mean(axis=1) > 2
        tetrahedra[is_far, :, 1] = 1 - tetrahedra[is_far, :, 1]
    shapes = {"tetra": np.vstack([tetrahedra, tetrahedra[:2]]), "hexahedron": [CUBE + [1, 0, 0]]}
    blocks = [(k, [[number[tuple(p)] for p in cell] for cell in x]) for k, x in shapes.items()]
    slabs = [np.mean(cells, axis=1)[:, 0].astype(int) for cells in shapes.values()]
    given = meshio.Mesh(points, blocks, {"place": points}, {"MaterialIDs": slabs})
    mesh = fp.Mesh.from_meshio(given)
    slab = mesh.points[mesh.cells, 0].mean(axis=1).astype(int)
    assert mesh.tables["place"][1] == pytest.approx(mesh.points)
    assert mesh.tables["MaterialIDs"][1] == pytest.approx(slab)
    for i in range(3):
        assert mesh.regions[str(i)].tolist() == np.flatnonzero(slab == i).tolist()


@pytest.mark.parametrize("name", ["facet_tags", "BoundaryID", "marker", "meshtags"])
def test_an_array_is_a_tag_by_a_whole_word_of_its_name(name):
    blocks = [("triangle", BOX.boundaries["xmin"]), ("tetra", BOX.cells)]
    arrays = {"voltage": (5, 6), "stage": (7, 8), name: (3, 0)}
    data = {
        key: [np.full(len(cells), value) for (_, cells), value in zip(blocks, values, strict=True)]
        for key, values in arrays.items()
    }
    mesh = fp.Mesh.from_meshio(meshio.Mesh(BOX.points, blocks, cell_data=data))
    assert (list(mesh.boundaries), list(mesh.regions)) == (["3"], [])
    assert "voltage" in mesh.data


def test_gmsh_text_in_which_meshio_has_left_numpys_type_names(tmp_path):
    nodes = "$Nodes\n2\n1 0 0 0\n2 1 0 0\n$EndNodes\n$Elements\n1\n1 1 0 1 2\n$EndElements\n"
    view = '1\n"u"\n1\n0\n3\n0\n1\n2\n1 np.float64(0.5)\n2 np.float64(-1e-05)\n'
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}$NodeData\n{view}$EndNodeData\n"
    assert read(tmp_path, "a.msh", text).tables["u"][1].tolist() == [0.5, -1e-5]


def test_a_flat_meshs_vectors_lose_their_third_component():
    flow = CUBE[:4] * [2, 3, 0]
    mesh = fp.Mesh.from_meshio(meshio.Mesh(CUBE[:4], [("quad", [[0, 1, 2, 3]])], {"flow": flow}))
    assert mesh.tables["flow"][1] == pytest.approx(mesh.points * [2, 3])


def test_medit_in_double_precision_with_mmgs_keywords(tmp_path):
    text = "MeshVersionFormatted 1\nDimension\n2\nVertices 3\n4100000 0 0\n4100000.1 0 0\n"
    text += "4100000 2 0\nCorners 1 1\nEdges 1\n1 2 7\nRequiredEdges 1 1\nTriangles 1\n1 2 3 4\n"
    mesh = read(tmp_path, "a.mesh", text + "End")
    assert mesh.volume == pytest.approx(0.1) and area(mesh, "7") == pytest.approx(0.1)
    with pytest.raises(fp.InputError, match="'TrianglesP3' is not supported"):
        read(tmp_path, "a.mesh", text + "TrianglesP3 0\nEnd")


def netgen_strip(more=""):
    """Three squares in a row, as the structured meshes of NGSolve are saved."""
    points = lines([[x, y, 0] for y in (0, 1) for x in range(4)])
    cells = lines([[1, 1 + i // 2, 0, 0, 4, i + 1, i + 2, i + 6, i + 5] for i in range(3)])
    return (
        f"mesh3d\ndimension\n2\nsurfaceelements\n3\n{cells}edgesegmentsgi3\n2\n1 2 -1 -1 0 0 1\n"
        f"4 8 -1 -1 0 0 0\npoints\n8\n{points}materials\n2\n1 water\n2 oil\nedgedescriptors\n2\n"
        f"-1 -1 -1 0 0 -1 -1 -1 end\n-1 -1 -1 0 0 -1 -1 -1 floor\n{more}"
    )


def test_netgens_names_with_no_last_word(tmp_path):
    mesh = read(tmp_path, "a.vol", netgen_strip())
    assert mesh.points[mesh.boundaries["end"], 0].tolist() == [[3, 3]]
    assert volume_of(mesh, "water") == pytest.approx(2)


@pytest.mark.parametrize(("kind", "axes"), [(2, ("x",)), (3, ())])
def test_netgens_pairs_are_periodic_unless_they_only_guide_the_mesher(tmp_path, kind, axes):
    pairs = f"identifications\n2\n1 4 1\n5 8 1\nidentificationtypes\n1\n{kind}\n"
    assert (
        read(tmp_path, "a.vol", netgen_strip(pairs + "identificationnames\n1\nends\n")).periodic
        == axes
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("curvedelements\n1\n2\n-0.056\nf\nt\nendmesh", "curved"),
        ("identifications\n1\n1 4 1\n", "leave out the node"),
        ("hanging_nodes\n0\n", "'hanging_nodes' is not supported"),
        ("bcnames\n2\n1 end\n", "cut off"),
    ],
)
def test_what_netgens_reader_cannot_follow_is_refused(tmp_path, more, message):
    with pytest.raises(fp.InputError, match=message):
        read(tmp_path, "a.vol", netgen_strip(more))


def test_netgens_own_second_order_ball(tmp_path):
    occ = pytest.importorskip("netgen.occ")
    ball = occ.OCCGeometry(occ.Sphere((0, 0, 0), 1)).GenerateMesh(maxh=0.5)
    ball.SecondOrder()
    ball.Save(str(tmp_path / "a.vol.gz"))
    assert fp.read_mesh(tmp_path / "a.vol.gz").volume == pytest.approx(4 * np.pi / 3, rel=2e-3)


@pytest.mark.parametrize("base", [0, 1])
def test_tetgens_markers_and_regions(tmp_path, base):
    def table(suffix, head, rows, *more):
        text = lines(base + np.arange(len(rows)), rows, *more)
        (tmp_path / f"a.1.{suffix}").write_text(f"{len(rows)} {head}\n{text}# by hand\n")

    faces = BOX.boundaries["ymax"]
    table("node", "3 1 0", BOX.points, BOX.points[:, 2])
    table("ele", "4 1", BOX.cells + base, 10 + IS_RIGHT)
    table("face", "1", faces + base, np.full((len(faces), 3), [7, 3, -1]))
    mesh = fp.read_mesh(tmp_path / "a.1.ele")
    assert area(mesh, "7") == pytest.approx(2) and volume_of(mesh, "11") == pytest.approx(1)
    assert mesh.tables["attribute1"][1] == pytest.approx(mesh.points[:, 2])


def test_meds_families_may_share_groups(tmp_path):
    blocks = [("triangle", np.vstack([BOX.boundaries[f"x{end}"] for end in ("min", "max")]))]
    tags = [np.repeat([-1, -2], len(blocks[0][1]) // 2), np.where(IS_RIGHT, -3, 0)]
    given = meshio.Mesh(BOX.points, [*blocks, ("tetra", BOX.cells)], cell_data={"cell_tags": tags})
    given.cell_tags = {-1: ["left", "ends"], -2: ["ends"], -3: ["half"]}
    given.point_data["place"] = BOX.points
    given.write(tmp_path / "a.med")
    mesh = fp.read_mesh(tmp_path / "a.med")
    assert mesh.tables["place"][1] == pytest.approx(mesh.points)
    areas = {name: area(mesh, name) for name in mesh.boundaries}
    assert areas == pytest.approx({"left": 1, "ends": 2})
    assert volume_of(mesh, "half") == pytest.approx(1)


@pytest.mark.parametrize("container", ["classic", "hdf5"])
def test_exodus_side_sets_blocks_and_variables(tmp_path, container):
    def texts(*names):
        return np.array(names, "S8").view("S1").reshape(len(names), 8)

    points = CUBE * [1, 2, 3]
    variables = {
        "coord": points.T,
        "connect1": [np.arange(1, 9)],
        "eb_names": texts("core"),
        "ss_names": texts(*"abcde", ""),
        "ss_prop1": np.arange(11, 17),
        "name_nod_var": texts("v_x", "v_y", "v_z"),
    }
    variables |= {f"vals_nod_var{i + 1}": [points[:, i]] for i in range(3)}
    for side in range(1, 7):
        variables |= {f"elem_ss{side}": [1], f"side_ss{side}": [side]}
    file = tmp_path / "a.exo"
    with h5py.File(file, "w") if container == "hdf5" else netcdf_file(file, "w") as root:
        sizes = (f"d{i}" for i in itertools.count())
        for name, values in variables.items():
            values = np.asarray(values)
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            if container == "hdf5":
                root[name] = values
                root[name].attrs["elem_type"] = np.bytes_("HEX8")
                continue
            dimensions = {next(sizes): size for size in values.shape}
            for dimension in dimensions.items():
                root.createDimension(*dimension)
            variable = root.createVariable(name, values.dtype, tuple(dimensions))
            variable[:] = values
            variable.elem_type = "HEX8"
    mesh = fp.read_mesh(file)
    centres = [mesh.points[np.unique(mesh.boundaries[x])].mean(axis=0) for x in [*"abcde", "16"]]
    outwards = np.sign(np.array(centres) - points.mean(axis=0)).tolist()
    assert outwards == [[0, -1, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, 0, -1], [0, 0, 1]]
    assert list(mesh.regions) == ["core"] and mesh.tables["v"][1] == pytest.approx(mesh.points)


def test_xdmf_with_its_tags_in_grids_of_their_own(tmp_path):
    def item(values):
        shape = " ".join(map(str, np.shape(values)))
        return f'<DataItem Dimensions="{shape}" Format="XML">{lines(values)}</DataItem>'

    def grid(kind, cells, content):
        return f'<Grid><Topology TopologyType="{kind}">{item(cells)}</Topology>{content}</Grid>'

    def tags(name, values):
        shared = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
        return f'{shared}<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'

    faces = BOX.boundaries["zmax"]
    grids = grid("Tetrahedron", BOX.cells, f"<Geometry>{item(BOX.points)}</Geometry>")
    grids += grid("Triangle", faces, tags("ft", np.full(len(faces), 4)))
    grids += grid("Tetrahedron", BOX.cells[IS_RIGHT], tags("cell_tags", 2 * IS_RIGHT[IS_RIGHT]))
    text = f'<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{grids}</Domain></Xdmf>'
    mesh = read(tmp_path, "a.xdmf", text)
    assert (mesh.volume, area(mesh, "4"), volume_of(mesh, "2")) == pytest.approx((2, 2, 1))


def test_nastrans_short_numbers_and_local_systems(tmp_path):
    text = "GRID,1,,0.,0.\nGRID,2,,2.-3,0.\nGRID,3,{},0.,1.+3\nCTRIA3,1,5,1,2,3\nENDDATA"
    assert volume_of(read(tmp_path, "a.bdf", text.format("")), "5") == pytest.approx(1)
    with pytest.raises(fp.InputError, match="local coordinate system"):
        read(tmp_path, "a.bdf", text.format(4))
