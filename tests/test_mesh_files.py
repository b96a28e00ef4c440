import re
import sys
import types

import meshio
import numpy as np
import pytest
from mesh_writers import gmsh  # noqa: F401  (a fixture)

import fpsusy as fp
from fpsusy.io.meshes import cad

# ruff: noqa: F811

BOX = fp.box([0, 0, 0], [1, 2, 3], cells=2)
FORMATS = {
    "gmsh 2.2": ("a.msh", {"file_format": "gmsh22", "binary": False}),
    "gmsh 2.2 binary": ("a.msh", {"file_format": "gmsh22", "binary": True}),
    "vtk": ("a.vtk", {"binary": False}),
    "vtk binary": ("a.vtk", {}),
    "vtu": ("a.vtu", {}),
    "xdmf": ("a.xdmf", {}),
    "medit": ("a.mesh", {}),
    "netgen": ("a.vol", {}),
}
GMSH_4 = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n1\n1 5 "bord é"\n$EndPhysicalNames
$Entities\n0 2 1 0\n1 0 0 0 1 0 0 2 5 6 0\n2 0 0 0 1 1 0 0 0\n1 0 0 0 1 1 0 0 0\n$EndEntities
$Nodes\n1 4 7 9000000000\n2 1 0 4\n7\n9000000000\n20\n8\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes
$Elements\n3 3 1 3\n1 1 1 1\n1 7 9000000000\n1 2 1 1\n2 20 8\n2 1 3 1\n3 7 9000000000 20 8
$EndElements\n"""
ABAQUS = """*Heading\n** two blocks of nodes\n*Node\n1, 0,0,0\n2, 1,0,0\n3, 1,1,0\n4, 0,1,0
*NODE, NSET=Lid\n15, 0,0,1\n16, 1,0,1\n17, 1,1,1\n18, 0,1,1
*Element, type=DC3D8\n7, 1,2,3,4,\n15,16,17,18\n*Element, type=S4R, elset=floor\n8, 1,2,3,4
*Elset, elset=all, generate\n7, 7, 1\n*Surface, type=ELEMENT, name=side\nall, S4\n"""


def saved(folder, name):
    file, options = FORMATS[name]
    blocks = [("triangle", BOX.boundaries["zmax"]), ("tetra", BOX.cells)]
    key = {"gmsh": "gmsh:physical", "medi": "medit:ref", "netg": "netgen:index"}.get(
        name[:4], "marker"
    )
    tags = {key: [np.full(len(cells), 4, np.int32) for _, cells in blocks]}
    meshio.Mesh(BOX.points, blocks, cell_data=tags).write(folder / file, **options)
    return folder / file


def centre(mesh, boundary):
    return mesh.points[np.unique(mesh.boundaries[boundary])].mean(axis=0)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_mesh(tmp_path, name):
    mesh = fp.read_mesh(saved(tmp_path, name), scale=2)
    (group,) = mesh.boundaries
    assert "4" in group and mesh.volume == pytest.approx(48)
    assert centre(mesh, group) == pytest.approx([1, 2, 6])


@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_off_file_is_refused_in_one_message(tmp_path, name, capsys):
    file = saved(tmp_path, name)
    whole = file.read_bytes()
    capsys.readouterr()
    for share in (0, 0.02, 0.1, 0.3, 0.5, 0.7):
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(fp.InputError, match=file.name):
            fp.read_mesh(file)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_gmsh_groups_may_be_partial_unnamed_or_overlapping(tmp_path, encoding):
    (file := tmp_path / "a.MSH").write_text(GMSH_4, encoding, newline="\r\n")
    mesh = fp.read_mesh(file)
    assert mesh.volume == 1 and set(mesh.boundaries) == {"bord é", "6"}
    assert centre(mesh, "6") == pytest.approx([0.5, 0])


def test_abaqus_sets_and_surfaces_name_boundaries(tmp_path):
    (file := tmp_path / "a.inp").write_text(ABAQUS)
    mesh = fp.read_mesh(file)
    centres = {name: centre(mesh, name).tolist() for name in mesh.boundaries}
    assert centres == {"Lid": [0.5, 0.5, 1], "floor": [0.5, 0.5, 0], "side": [1, 0.5, 0.5]}


def test_a_flat_mesh_as_recent_netgen_writes_it(tmp_path):
    (file := tmp_path / "a.vol").write_text(
        "mesh3d\ndimension\n2\nfacedescriptors\n1\n1 0 0 1 1\n# a comment\nsurfaceelementsuv\n1\n"
        " 2 1 0 0 3 1 2 3 0 0 1 0 0 1\nvolumeelements\n0\nedgesegmentsgi3\n1\n 1 2 -1 -1 0 1 0\n"
        "points\n3\n0 0 0\n2 0 0\n0 1 0\nbcnames\n1\n1\tfloor\nedgedescriptors\n1\n"
        "1 1 0 0 0 -1 1 0 floor\nendmesh\nTextOutArchive\n"
    )
    mesh = fp.read_mesh(file)
    assert mesh.volume == 1 and centre(mesh, "floor") == pytest.approx([1, 0])


def test_a_vtu_file_in_pieces_is_refused(tmp_path):
    file = saved(tmp_path, "vtu")
    file.write_text(re.sub(r"(?s)<Piece.*</Piece>", lambda piece: 2 * piece[0], file.read_text()))
    with pytest.raises(fp.InputError, match="several pieces"):
        fp.read_mesh(file)


def test_a_missing_file_names_the_nearest(tmp_path):
    with pytest.raises(fp.InputError, match="no such file.*nearest is 'a.msh'"):
        fp.read_mesh(saved(tmp_path, "gmsh 2.2").with_name("b.msh"))


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("quads", [False, True])
def test_gmshs_own_curved_prisms_and_hexahedra_in_all_its_formats(
    gmsh, tmp_path, quads, incomplete
):
    gmsh.model.occ.extrude(
        [(2, gmsh.model.occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 1, [2], recombine=True
    )
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="floor")
    gmsh.model.addPhysicalGroup(3, [1])
    settings = {
        "MeshSizeMax": 0.5,
        "RecombineAll": quads,
        "ElementOrder": 2,
        "SecondOrderIncomplete": incomplete,
    }
    for name, value in settings.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    for suffix, version, binary in (
        ("msh", 2.2, 0),
        ("msh", 2.2, 1),
        ("msh", 4.1, 0),
        ("msh", 4.1, 1),
        ("inp", 4.1, 0),
        ("vtk", 4.1, 0),
    ):
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        if suffix == "msh" or incomplete:
            gmsh.write(str(file := tmp_path / f"a.{suffix}"))
            mesh = fp.read_mesh(file)
            assert mesh.volume == pytest.approx(np.pi, rel=3e-4)
            assert suffix == "vtk" or centre(mesh, "floor")[2] == 0


def test_a_step_solid_is_meshed_with_curved_cells(gmsh, tmp_path):
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.write(str(file := tmp_path / "a.step"))
    gmsh.finalize()
    mesh = fp.read_mesh(file, size=0.5)
    assert mesh.volume == pytest.approx(2 * np.pi, rel=5e-4) and len(mesh.boundaries) == 4


def step_file(gmsh, folder):
    gmsh.model.occ.synchronize()
    gmsh.write(str(folder / "a.step"))
    return folder / "a.step"


@pytest.mark.parametrize(
    ("unit", "entity"),
    [
        ("m", "SI_UNIT($,.METRE.)"),
        ("nm", "SI_UNIT(.NANO.,.METRE.)"),
        ("inch", "CONVERSION_BASED_UNIT('INCH',#9001)"),
    ],
)
def test_a_step_file_is_read_in_its_own_unit(gmsh, tmp_path, unit, entity):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    file = step_file(gmsh, tmp_path)
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
    parts = " ".join(sorted(["LENGTH_UNIT()", "NAMED_UNIT(*)", entity]))
    inch = f"#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);\n#9002 = {millimetre}"
    file.write_text(file.read_text().replace(millimetre, f"( {parts} );\n{inch}"))
    mesh = fp.read_mesh(file, size=1)
    assert mesh.unit == unit and mesh.volume == pytest.approx(6)


@pytest.mark.parametrize("height", [1, 5])
def test_a_cone_is_meshed_up_to_its_tip(gmsh, tmp_path, height):
    gmsh.model.occ.addCone(0, 0, 0, 0, 0, height, 1, 0)
    mesh = fp.read_mesh(step_file(gmsh, tmp_path))
    assert mesh.volume == pytest.approx(np.pi * height / 3, rel=1e-3)


def test_memory_is_judged_by_a_solids_volume_and_not_by_its_box(gmsh, tmp_path, monkeypatch):
    gmsh.model.occ.addBox(0, 0, 0, 60, 1, 1)
    gmsh.model.occ.rotate([(3, 1)], 0, 0, 0, 0, 1, -1, 1)
    file = step_file(gmsh, tmp_path)
    monkeypatch.setattr(cad, "machine_memory", lambda: 1e7)
    assert fp.read_mesh(file, size=1).volume == pytest.approx(60)
    with pytest.raises(fp.InputError, match="too large"):
        fp.read_mesh(file, size=1e-4)


def test_a_crash_of_gmsh_is_an_input_error(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("import os; os._exit(134)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(fp.InputError, match="gmsh could not mesh it.*134"):
        fp.read_mesh(stl(tmp_path, True))


def stl(folder, binary, leave_out=0):
    triangles = np.vstack(list(BOX.boundaries.values()))[leave_out:]
    meshio.Mesh(BOX.points, [("triangle", triangles)]).write(folder / "a.stl", binary=binary)
    return folder / "a.stl"


@pytest.mark.parametrize("binary", [False, True])
def test_a_closed_stl_surface_is_filled(gmsh, tmp_path, binary):
    gmsh.finalize()
    assert fp.read_mesh(stl(tmp_path, binary)).volume == pytest.approx(6)


def test_an_open_surface_is_refused(tmp_path):
    with pytest.raises(fp.InputError, match="not closed: 3 edges"):
        fp.read_mesh(stl(tmp_path, True, leave_out=1))


@pytest.mark.parametrize(
    ("failure", "advice"), [(ImportError, "cad extra"), (OSError, "libglu1-mesa")]
)
def test_without_gmsh_the_message_says_what_to_install(tmp_path, monkeypatch, failure, advice):
    def find_spec(name, *_):
        if name == "gmsh":
            raise failure

    monkeypatch.delitem(sys.modules, "gmsh", raising=False)
    monkeypatch.setattr(
        sys, "meta_path", [types.SimpleNamespace(find_spec=find_spec), *sys.meta_path]
    )
    with pytest.raises(fp.InputError, match=advice):
        fp.read_mesh(stl(tmp_path, True))
