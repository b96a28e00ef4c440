"""One mesh in every format, order and option that gmsh and meshio offer; whole, and damaged."""

import re
from itertools import product

import meshio
import numpy as np
import pytest
from mesh_writers import (  # noqa: F401  (gmsh is a fixture)
    CURVED_VOLUME,
    KINDS,
    SIDES,
    STRAIGHT_VOLUME,
    area,
    gmsh,
    mesh_block,
    set_options,
)

import fpsusy as fp

# ruff: noqa: F811

ORDERS = {"first": (1, False), "second": (2, False), "serendipity": (2, True), "third": (3, False)}
# Simplices have no centre nodes to leave out, and gmsh cannot make all cells at third order.
MESHES = [
    *product(KINDS, ["first", "second"]),
    *product(["quad", "hexahedron", "wedge", "pyramid"], ["serendipity"]),
    *product(["triangle", "tetra", "quad", "hexahedron"], ["third"]),
]
GMSH_DEFAULTS = {
    "MshFileVersion": 4.1, "Binary": 0, "SaveParametric": 0, "SaveGroupsOfNodes": 0,
    "SaveElementTagType": 2, "BdfFieldFormat": 1,
}  # fmt: skip
GMSH_FORMS = [
    *(("msh", {"MshFileVersion": v, "Binary": b}) for v in (2.2, 4.1) for b in (0, 1)),
    *(("msh", {"MshFileVersion": v}) for v in (1, 3, 4.0)),
    *(("msh", {"MshFileVersion": v, "SaveParametric": 1}) for v in (2.2, 4.1)),
    *(("inp", {"SaveGroupsOfNodes": groups}) for groups in (0, 1)),
    *(("vtk", {"Binary": binary}) for binary in (0, 1)),
    *(("bdf", {"BdfFieldFormat": form}) for form in (0, 1, 2)),
    ("mesh", {}),
    ("med", {}),
]
MESHIO_FORMS = [
    *((".msh", {"file_format": "gmsh22", "binary": binary}) for binary in (False, True)),
    *((".vtk", {"file_format": f, "binary": b}) for f in ("vtk", "vtk42") for b in (False, True)),
    *((".vtu", {"binary": binary}) for binary in (False, True)),
    *((".xdmf", {"data_format": form}) for form in ("XML", "HDF", "Binary")),
    *((suffix, {}) for suffix in (".mesh", ".meshb", ".vol", ".vol.gz", ".avs")),
]
UNTAGGED_FORMS = [
    (suffix, {}) for suffix in (".inp", ".med", ".bdf", ".mdpa", ".su2", ".dat", ".msh", ".post")
]
CAUSES = "not supported|no cells|is a surface|not in the format's order|faces of no cell"


def outcome(file, volume, tolerance=1e-9):
    """Whether the file was read. If so it must be right, and if not the cause must be named."""
    try:
        mesh = fp.read_mesh(file)
    except (fp.InputError, fp.AccuracyWarning) as error:
        assert re.search(CAUSES, str(error)) and "damaged" not in str(error), error
        return False
    assert mesh.volume == pytest.approx(volume, rel=tolerance), file
    for tag, (name, expected) in enumerate(SIDES.items(), 1):
        (found,) = (n for n in mesh.boundaries if n == name or re.fullmatch(rf"(cd1_)?{tag}", n))
        assert area(mesh, found) == pytest.approx(expected, rel=tolerance), file
    assert any(len(cells) == len(mesh.cells) for cells in mesh.regions.values()), file
    return True


def gmsh_files(gmsh, folder, forms=GMSH_FORMS):
    for i, (suffix, options) in enumerate(forms):
        set_options(gmsh, **GMSH_DEFAULTS | options)
        file = folder / f"g{i}.{suffix}"
        try:
            gmsh.write(str(file))
        except Exception:  # it has no such cells in this format
            continue
        yield file, options


@pytest.mark.parametrize(("kind", "order"), MESHES)
def test_every_form_that_gmsh_writes_is_read_right_or_refused_by_name(gmsh, tmp_path, kind, order):
    forms = GMSH_FORMS
    if order == "third" and kind not in ("triangle", "tetra"):  # gmsh itself crashes on the rest
        forms = [form for form in forms if form[0] in ("msh", "inp")]
    mesh_block(gmsh, kind, *ORDERS[order])
    volume = STRAIGHT_VOLUME if order == "first" else CURVED_VOLUME
    for file, options in gmsh_files(gmsh, tmp_path, forms):
        # Nastran's short fields hold six digits.
        read = outcome(file, volume, 1e-5 if file.suffix == ".bdf" else 1e-9)
        is_current = file.suffix == ".msh" and options["MshFileVersion"] in (4.0, 4.1)
        is_plain = order == "first" and file.suffix in (".inp", ".vtk", ".bdf", ".med")
        if order != "third" and (is_current or is_plain):
            assert read, (file, options)


def meshio_files(gmsh, folder, forms, rng):
    """gmsh's mesh with its nodes numbered at random, as meshio writes it."""
    ((source, _),) = gmsh_files(gmsh, folder, [("msh", {"MshFileVersion": 2.2})])
    base = meshio.gmsh.read(source)
    order = rng.permutation(len(base.points))
    blocks = [(block.type, np.argsort(order)[block.data]) for block in base.cells]
    for i, (suffix, options) in enumerate(forms):
        key = "gmsh:physical" if suffix == ".msh" else "marker"
        tags = {key: list(base.cell_data["gmsh:physical"])}
        if (suffix, options) in UNTAGGED_FORMS:
            mesh = meshio.Mesh(base.points[order], blocks[-1:])
        else:
            mesh = meshio.Mesh(base.points[order], blocks, cell_data=tags)
        mesh.write(folder / f"m{i}{suffix}", **options)
        yield folder / f"m{i}{suffix}"


@pytest.mark.parametrize(("kind", "order"), list(product(KINDS, ["first", "serendipity"])))
def test_every_form_that_meshio_writes_gives_the_same_mesh(gmsh, tmp_path, kind, order):
    mesh_block(gmsh, kind, *ORDERS[order])
    forms = MESHIO_FORMS
    if order != "first":
        forms = [form for form in forms if form[0] in (".msh", ".vtk", ".vtu", ".xdmf")]
        for name in ("wedge15", "pyramid13"):  # which meshio can write, but not hold
            meshio._mesh.topological_dimension.setdefault(name, 3)
    volume = STRAIGHT_VOLUME if order == "first" else CURVED_VOLUME
    for file in meshio_files(gmsh, tmp_path, forms, np.random.default_rng(0)):
        assert outcome(file, volume), file


@pytest.mark.filterwarnings("ignore::fpsusy.AccuracyWarning")
@pytest.mark.parametrize(("kind", "order"), [("tetra", "first"), ("quad", "second")])
def test_a_damaged_file_gives_a_mesh_or_an_input_error(gmsh, tmp_path, kind, order):
    rng = np.random.default_rng(1)
    mesh_block(gmsh, kind, *ORDERS[order])
    files = [file for file, _ in gmsh_files(gmsh, tmp_path)]
    if order == "first":
        (tmp_path / "meshio").mkdir()
        files += meshio_files(gmsh, tmp_path / "meshio", MESHIO_FORMS + UNTAGGED_FORMS, rng)
    for file in files:
        whole = file.read_bytes()
        refusals = 0
        for trial in range(12):
            data = bytearray(whole)
            if trial % 2:
                data[int(len(data) * rng.random() ** 2)] = rng.choice(list(b"019-.e \n\xff\0x"))
            else:
                del data[len(data) * trial // 12 :]
            file.write_bytes(data)
            try:
                assert len(fp.read_mesh(file).cells)
            except fp.InputError as error:
                assert file.name in str(error)
                refusals += 1
        assert refusals, file


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("ghosts", [0, 1])
def test_a_partitioned_mesh_keeps_its_names_and_one_part_is_refused(
    gmsh, tmp_path, version, ghosts
):
    mesh_block(gmsh, "tetra")
    set_options(gmsh, MshFileVersion=version, PartitionCreateGhostCells=ghosts)
    gmsh.model.mesh.partition(3)
    for binary in (0, 1):
        set_options(gmsh, Binary=binary)
        gmsh.write(str(tmp_path / "whole_1.msh"))
        assert outcome(tmp_path / "whole_1.msh", STRAIGHT_VOLUME)
        assert set(fp.read_mesh(tmp_path / "whole_1.msh").boundaries) == set(SIDES)
    set_options(gmsh, PartitionSplitMeshFiles=1)
    gmsh.write(str(tmp_path / "part.msh"))
    parts = list(tmp_path.glob("part_*.msh"))
    assert len(parts) == 3
    for part in parts:
        with pytest.raises(fp.InputError, match="one partition"):
            fp.read_mesh(part)


def paired_square(gmsh, file, transform, slave, version=4.1, binary=0):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)  # its sides: bottom, right, top, left
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setPeriodic(1, [slave], [4], np.ravel([*transform, [0, 0, 1, 0], [0, 0, 0, 1]]))
    set_options(gmsh, MeshSizeMax=0.25, MshFileVersion=version, Binary=binary, ElementOrder=2)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(file))
    return file


@pytest.mark.parametrize(("version", "binary"), list(product([2.2, 4.1], [0, 1])))
def test_a_shift_along_an_axis_makes_the_mesh_periodic(gmsh, tmp_path, version, binary):
    shift = [[1, 0, 0, 1], [0, 1, 0, 0]]
    mesh = fp.read_mesh(paired_square(gmsh, tmp_path / "a.msh", shift, 2, version, binary), scale=3)
    assert (mesh.periodic, mesh.handles) == (("x",), 1) and mesh.volume == pytest.approx(9)


@pytest.mark.parametrize(
    ("transform", "slave"),
    [([[0, 1, 0, 0], [-1, 0, 0, 0]], 1), ([[-1, 0, 0, 1], [0, -1, 0, 1]], 2)],
)
def test_a_turn_or_a_twist_is_refused_and_the_remedy_works(gmsh, tmp_path, transform, slave):
    file = paired_square(gmsh, tmp_path / "a.msh", transform, slave)
    with pytest.raises(fp.InputError, match=r"a shift along x, y or z.*the section \$Periodic"):
        fp.read_mesh(file)
    file.write_text(file.read_text().partition("$Periodic")[0])
    mesh = fp.read_mesh(file)
    assert mesh.periodic == () and mesh.volume == pytest.approx(1)


@pytest.mark.parametrize("binary", [0, 1])
def test_gmshs_views_become_data(gmsh, tmp_path, binary):
    mesh_block(gmsh, "hexahedron")
    tags, points, _ = gmsh.model.mesh.getNodes()
    cells, _ = gmsh.model.mesh.getElementsByType(5)
    centres = gmsh.model.mesh.getBarycenters(5, -1, False, True).reshape(-1, 3)
    views = {"place": ("NodeData", tags, points), "x": ("ElementData", cells, centres[:, 0])}
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    gmsh.write(str(tmp_path / "a.msh"))
    for name, (kind, owners, values) in views.items():
        view = gmsh.view.add(name)
        gmsh.view.addHomogeneousModelData(view, 0, gmsh.model.getCurrent(), kind, owners, values)
        gmsh.view.write(view, str(tmp_path / "a.msh"), append=True)
    mesh = fp.read_mesh(tmp_path / "a.msh")
    assert mesh.tables["place"][1] == pytest.approx(mesh.points)
    side = np.where(mesh.points[mesh.cells, 0].mean(axis=1) < 0.5, 0.25, 0.75)
    assert mesh.tables["x"][1] == pytest.approx(side)
