import numpy as np
import pytest
from mesh_writers import area

import fpsusy as fp

# Two unit cubes in a row along x. Nodes 1 to 6 are on the floor.
NODES = "".join(
    f"{1 + x + 3 * y + 6 * z}, {x}., {y}., {z}.\n"
    for z in (0, 1)
    for y in (0, 1)
    for x in (0, 1, 2)
)
CELLS = "*Element, type=C3D8R, elset=all\n1, 1,2,5,4,7,8,11,10\n2, 2,3,6,5,8,9,12,11\n"
BAR = "*Node\n" + NODES + CELLS


def assembly(in_part="", placement="", in_assembly=""):
    return (
        f"*Part, name=P\n{BAR}{in_part}*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=p\n"
        f"{placement}*End Instance\n{in_assembly}*End Assembly\n"
    )


def read(folder, text):
    (folder / "a.inp").write_text(text)
    return fp.read_mesh(folder / "a.inp")


@pytest.mark.parametrize(
    ("text", "areas"),
    [
        (BAR + "*Elset, elset=a\n1\n*ELSET, ELSET=A\n2\n*Surface, name=s\na, S1", {"s": 2}),
        (BAR + "*Elset,\n elset=a,\n generate\n1, 999999999999\n*Surface, name=s\na, S2", {"s": 2}),
        (BAR + "*Surface, name=s\nall,", {"s": 10}),
        (BAR + "*Surface, name=s\n1", {"s": 5}),
        (BAR + "*Nset, nset=n\n1, 4\n*Surface, name=s, type=NODE\nn,\n7, 1.\n10", {"s": 1}),
        (BAR + "*Nset, nset=corner\n1, 2, 3, 4, 5, 6, 7, 10", {"corner": 3}),
        (
            BAR + "*Surface, name=a\n1, S1\n*Surface, name=b\n2, S4\n"
            "*Surface, name=c, combine=UNION\na, B",
            {"a": 1, "b": 1, "c": 2},
        ),
        (BAR + "*Material, name=m\n*Elastic\n1., .3\n*Step\n*Anything\n*End Step\n*End", {}),
        (
            assembly(
                "*Nset, nset=S\n1, 4, 7, 10\n",
                in_assembly="*Node\n1, 9, 9, 9\n*Element, type=MASS\n1, 1\n"
                "*Nset, nset=S, instance=P-1, generate\n1, 6\n*Surface, name=t\nP-1.all, S3\n",
            ),
            {"P-1.S": 1, "S": 2, "t": 2},
        ),
    ],
)
def test_sets_and_surfaces(tmp_path, text, areas):
    mesh = read(tmp_path, text)
    assert mesh.volume == pytest.approx(2)
    assert {name: area(mesh, name) for name in mesh.boundaries} == pytest.approx(areas)


def test_a_selection_that_is_saved_twice_is_a_region_or_a_boundary(tmp_path):
    sets = "*Elset, elset=core\n1\n*Nset, nset=core, elset=core\n"
    sets += "*Elset, elset=end\n2\n*Nset, nset=end\n3, 6, 9, 12\n"
    mesh = read(tmp_path, BAR + sets)
    assert (set(mesh.regions), set(mesh.boundaries)) == ({"all", "core"}, {"end"})
    assert mesh.points[mesh.cells[mesh.regions["core"]], 0].max() == 1


def test_included_files_may_nest_and_hold_data_lines(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "Nodes.txt").write_text(NODES)
    (tmp_path / "mesh.inc").write_text("*Node\n*Include, input=sub\\nodes.txt\n" + CELLS)
    assert read(tmp_path, '*INCLUDE, INPUT="mesh.inc"\n').volume == pytest.approx(2)
    assert read(tmp_path, "*Node, input=sub/Nodes.txt\n" + CELLS).volume == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        (assembly(placement="5., 0., 0.\n"), [[5, 0, 0], [7, 1, 1]]),
        (assembly(placement="5., 0., 0.\n1,0,0, 1,0,1, 90.\n"), [[0, 4, 0], [1, 6, 1]]),
        ("*System\n1., 2., 3.\n" + BAR, [[1, 2, 3], [3, 3, 4]]),
        ("*System\n0,0,0, 0,0,2\n0,5,1\n" + BAR, [[-1, 0, 0], [0, 1, 2]]),
        (
            "*Node, system=C\n1\n2, 2.\n3, 3., 90.\n4, , , 4.D0\n*Element, type=C3D4\n1, 1,2,3,4",
            [[0, 0, 0], [2, 3, 4]],
        ),
        (
            "*Node, system=S\n1\n2, 2\n3, 3, 90\n4, 4, 0, 90\n*Element, type=C3D4\n1, 1,2,3,4",
            [[0, 0, 0], [2, 3, 4]],
        ),
    ],
)
def test_nodes_are_placed_as_the_file_says(tmp_path, text, bounds):
    assert read(tmp_path, text).bounds == pytest.approx(np.array(bounds), abs=1e-12)


def test_axisymmetric_elements_warn(tmp_path):
    with pytest.warns(fp.AccuracyWarning, match="axisymmetric"):
        read(tmp_path, "*Node\n1, 1, 0\n2, 2, 0\n3, 1, 1\n*Element, type=CAX3\n1, 1, 2, 3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BAR + "*Ngen\n1, 3", r"\*NGEN"),
        (BAR + "*Nodde\n1, 3", r"\*NODDE"),
        (BAR + "*Surface, name=s, crop\nall", "option CROP"),
        (BAR + "*Surface, name=s\nal, S1", "'al'.*nearest is 'all'"),
        (BAR + "*Surface, name=s\nall, S7", "side 7"),
        ("*Include, input=a.inp", "includes itself"),
        ("*Include, input=b.inp", "'b.inp', which does not exist"),
        (assembly(in_assembly="*Instance, name=Q, part=P\n*End Instance\n"), "several instances"),
        (assembly().removesuffix("*End Assembly\n"), "cut off"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(fp.InputError, match=message):
        read(tmp_path, text)
