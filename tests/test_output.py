"""A run's files: VTU files as VTK reads them, the tables, and the folder."""

import base64
import json

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import fpsusy as fp
from fpsusy.fem.field import MeshField
from fpsusy.fem.rule import Rule
from fpsusy.io.output import staged
from fpsusy.io.vtu import write_vtu
from fpsusy.study.report import tables

LINE = '[domain]\nshape = "box"\nlower = [0]\nupper = [1]\n[solve]\norder = 2\nmodes = 2\n'


def as_field(mesh, function):
    return MeshField(Rule(mesh, 4), lambda c, xi: function(mesh.geometry.position(c, xi)), False)


def probed(path, points):
    """VTK's own interpolation of each array."""
    vtk = pytest.importorskip("vtk")
    arrays = pytest.importorskip("vtk.util.numpy_support")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    places = vtk.vtkPoints()
    places.SetData(arrays.numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), True))
    cloud = vtk.vtkPolyData()
    cloud.SetPoints(places)
    probe = vtk.vtkProbeFilter()
    probe.SetInputData(cloud)
    # Left to itself, the probe misses some points, and takes others from a neighbouring cell.
    set_locator = getattr(probe, "SetCellLocator", None) or probe.SetCellLocatorPrototype
    set_locator(vtk.vtkStaticCellLocator())
    probe.ComputeToleranceOff()
    probe.SetTolerance(1e-9)
    probe.SetSourceConnection(reader.GetOutputPort())
    probe.Update()
    data = probe.GetOutput().GetPointData()
    found = {data.GetArrayName(n): data.GetArray(n) for n in range(data.GetNumberOfArrays())}
    return {name: arrays.vtk_to_numpy(array) for name, array in found.items()}


def test_vtk_finds_a_gaussian_in_large_cells_to_a_hundredth(tmp_path):
    mesh = fp.box([-8] * 3, [8] * 3, cells=3)
    potential = "(x^2 + x*y + 2*y^2 + 3*z^2)/2"
    steady = fp.Diffusion(mesh, potential=potential, order=3).steady()
    write_vtu(tmp_path / "f.vtu", {"density": steady.density})
    points = np.random.default_rng(0).normal(size=(3000, 3))
    x, y, z = points.T
    exact = np.exp(-(x**2 + x * y + 2 * y**2 + 3 * z**2) / 2)
    found = probed(tmp_path / "f.vtu", points)
    peak = steady.density([0, 0, 0])
    assert np.abs(found["density"] / peak - exact).max() < 0.01
    assert fp.read_mesh(tmp_path / "f.vtu").volume == pytest.approx(16**3)  # and it has no cracks


@pytest.mark.parametrize("dim", [1, 2])
def test_vtk_finds_a_thin_layer_and_a_field_of_another_mesh(tmp_path, dim):
    formulas = {
        "layer": lambda x: np.exp(-x[..., 0] / 2e-3),
        "wave": lambda x: np.sin(9 * x.sum(axis=-1)),
    }
    meshes = [fp.box([0] * dim, [1] * dim, cells=cells) for cells in (2, 3)]
    write_vtu(
        tmp_path / "f.vtu",
        dict(zip(formulas, map(as_field, meshes, formulas.values()), strict=True)),
    )
    points = np.random.default_rng(0).uniform(0.1, 1, (2000, dim))
    points[:, 0] **= 4
    found = probed(tmp_path / "f.vtu", points)
    for name, formula in formulas.items():
        assert np.abs(found[name] - formula(points)).max() < 0.01


def test_a_jump_between_cells_stays_sharp(tmp_path):
    mesh = fp.box([0, 0], [2, 1], cells=2)

    def step(cells, xi):
        x = mesh.geometry.position(cells, xi)[..., 0]
        return 0 * x + np.where(mesh.geometry.vertices(cells)[..., :1].mean(axis=1) < 1, 1, 5)

    write_vtu(tmp_path / "f.vtu", {"density": MeshField(Rule(mesh, 2), step, False)})
    assert set(meshio.read(tmp_path / "f.vtu").point_data["density"]) == {1, 5}


def shown(summary):
    return {title: (list(header), rows) for title, header, rows in tables(summary)}


def test_tables_print_the_digits_that_a_bound_supports():
    found = shown({
        "energies": [[0.0, 0.0], [6.18731234, -3.00001234]],
        "entropy_production": 1234.5678,
        "observables": {"a_b": 0.5},
        "passage": {"mean_time": "inf", "times": [1.0, 9.0], "survival": [0.87654321, 3e-12]},
        "errors": {
            "energies": [0.0, 1.2e-5], "entropy_production": 0.004, "observables": {"a_b": 1e-6},
            "passage": {"survival": 1e-4},
        },
    })  # fmt: skip
    header, rows = found["Energies: mode n decays as exp(-E t)"]
    assert header == ["n", "decay rate, Re E", "frequency, Im E", "relative error"]
    assert rows[1] == ["1", "6.1873", "-3.0000", "2e-05"]
    assert found["Results"][1] == [["entropy production", "1.23e+03", "4e-03"]]
    assert found["Steady means"][1] == [["a_b", "0.500000", "1e-06"]]
    assert [row[1] for row in found["First passage, over time"][1]] == [
        "0.8765",
        "0 to within 9e-08",
    ]


def test_a_long_curve_is_shown_from_end_to_end():
    times = [float(t) for t in range(32)]
    found = shown({"correlation": {"times": times, "values": times}})
    rows = found["Correlation (17 of 32 rows)"][1]
    assert [int(row[0]) for row in rows] == [*range(0, 31, 2), 31]


def test_tables_show_entries_that_they_have_never_heard_of():
    found = shown({
        "mass": 2.5,
        "failed": {"passage": "no target"},
        "new_thing": {"deep": {"deeper": 3}, "rows": [{"a": 1, "b": 2}, {"a": 3}]},
    })  # fmt: skip
    assert found["Results"][1] == [["mass", "2.5"]]
    assert found["Analyses that failed"][1] == [["passage", "no target"]]
    assert found["New thing"] == (["rows: a", "rows: b"], [["1", "2"], ["3", "–"]])


def names(folder):
    return {file.name for file in folder.iterdir()}


def test_a_run_removes_the_last_runs_files_and_no_others(tmp_path):
    problem = tmp_path / "p.toml"
    problem.write_text(LINE + '[evolve]\nstart = "1 + x"\ntimes = [1, 2]')
    fp.solve(problem, output=tmp_path, figures=["svg"])
    assert {"snapshots.svg", "evolution_0001.vtu"} < names(tmp_path)
    for name in ("notes.txt", "passage.png", "modes.svg"):  # the last is one of the run's, edited
        (tmp_path / name).write_text("mine")
    problem.write_text(LINE)
    fp.solve(problem, output=tmp_path, figures=[])
    own = {"summary.json", "report.html", "fields.vtu", "modes.fpsusy", "steady.fpsusy"}
    assert names(tmp_path) == own | {"p.toml", "notes.txt", "passage.png", "modes.svg"}


def test_a_file_that_no_run_wrote_is_not_overwritten(tmp_path):
    (tmp_path / "p.toml").write_text(LINE)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(fp.InputError, match="report.html, which no run has written"):
        fp.solve(tmp_path / "p.toml", output=tmp_path, figures=[])
    assert names(tmp_path) == {"p.toml", "report.html"}
    assert (tmp_path / "report.html").read_text() == "mine"


def test_the_files_of_the_first_release_are_known_by_their_content(tmp_path):
    for name in ("steady.png", "steady.pdf", "modes.png"):
        Figure((1, 1), facecolor="red" if name == "modes.png" else "white").savefig(tmp_path / name)
    picture = base64.b64encode((tmp_path / "steady.png").read_bytes()).decode()
    (tmp_path / "report.html").write_text(
        f"<!DOCTYPE html>\n<style>\nbody {{ font: 15px/1.5 system-ui }}</style>{picture}"
    )
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, "title": "", "warnings": []}))
    (tmp_path / "cycles.csv").write_bytes(b"path,circulation,current\r\n")
    (tmp_path / "links.csv").write_text("from,to,rate\n")
    with staged(tmp_path, []) as stage:
        (stage / "summary.json").write_text("{}")
    assert names(tmp_path) == {"summary.json", "modes.png", "links.csv"}
