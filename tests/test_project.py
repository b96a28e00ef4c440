"""The layers, the public names, and the code in the manual and the examples."""

import ast
import inspect
import re
import runpy
import shutil

import pytest
from problems import ROOT, random_chain

import fpsusy as fp

LAYERS = [
    "linalg errors",
    "core mesh",
    "fem jump",
    "diffusion",
    "io plot",
    "study",
    "cli",
    "__main__",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What each example prints after these words.
EXAMPLES = {
    "ring": ("largest error", 0, 1e-12),
    "motor": ("circulation at 4 kT", 4, 1e-12),
    "relaxation": ("largest error", 0, 1e-6),
    "hole_current": ("harmonic share of the current", 1, 1e-5),
    "gyrator": ("over the Lyapunov equation's", 1, 1e-6),
    "dumbbell_escape": ("from the neck", 0.5, 1e-3),
    "giant_diffusion": ("at the tilt", 1, 0.06),
    "convergence": ("rate of order2", 4, 0.1),
    "gallery": ("figures", len(list((ROOT / "docs" / "figures").glob("*.png"))) - 1, 0),
}


def test_folders_import_only_from_the_layers_below():
    height = {name: n for n, row in enumerate(LAYERS) for name in row.split()}
    for file in (ROOT / "fpsusy").rglob("*.py"):
        parts = file.relative_to(ROOT / "fpsusy").with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if (
                parts != ("__init__",)
                and isinstance(node, ast.ImportFrom)
                and node.level == len(parts)
            ):
                other = (node.module or node.names[0].name).split(".")[0]
                assert other in ("errors", "__version__") or height[other] < height[parts[0]], (
                    file,
                    other,
                )


def test_every_public_name_has_a_docstring_and_a_place_in_the_manual():
    chain, process = random_chain(0), fp.Diffusion(fp.box([0, 0], [1, 1], cells=2), order=2)
    j = chain.steady().current
    results = [
        process.steady(), process.steady().density, process.helmholtz([1, 0]), chain.modes(2),
        chain.svd("I"), chain.split_current(j), chain.evolve(0, 1), chain.evolve_current(j, 1),
        chain.passage(0), chain.current_statistics(j), chain.cycles(), chain.operators,
    ]  # fmt: skip
    manual = (ROOT / "docs" / "python.md").read_text() + (ROOT / "docs" / "figures.md").read_text()
    for owner in (fp, fp.plot, fp.Mesh, fp.Diffusion, fp.JumpProcess, *map(type, results)):
        for name in getattr(owner, "__all__", None) or dir(owner):
            if not name.startswith("_"):
                assert inspect.getdoc(getattr(owner, name)), (owner, name)
                assert re.search(rf"[`. (]{name}\b", manual), (owner, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    (tmp_path / "rates.csv").write_text("from,to,rate\nshut,open,2\nopen,shut,3\n")
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"(?s)```(python|toml)\n(.*?)```", text):
        if language == "python":
            exec(code, names)
        else:
            (tmp_path / "p.toml").write_text(code)
            assert not fp.solve("p.toml")["warnings"]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
def test_an_example_prints_its_known_number_and_draws(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    words, value, tolerance = EXAMPLES[script.stem]
    printed = re.search(rf"{words}: (\S+)", capsys.readouterr().out)
    assert float(printed[1]) == pytest.approx(value, abs=tolerance) and any(tmp_path.glob("*.png"))
