"""The layers and the public names."""

import ast
import doctest
import importlib
import inspect
import re

import pytest
from problems import ROOT, random_chain

import fpsusy as fp

LAYERS = [
    "errors launch",
    "memory values",
    "linalg",
    "expressions parallel",
    "core mesh",
    "fem jump",
    "functions",
    "model",
    "schemes",
    "adapt",
    "diffusion",
    "io plot",
    "study",
    "cli",
    "__main__",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def public_names():
    """Each as (its module or class, the name)."""
    chain = random_chain(0)
    process = fp.Diffusion(fp.box([0, 0], [1, 1], cells=2), order=2)
    driven = fp.JumpProcess.from_edges("ab", "ba", ["2 + sin(t)", 1], period="2*pi")
    j = chain.steady().current
    results = [
        process.steady(), process.steady().density, process.helmholtz([1, 0]), chain.modes(2),
        chain.svd("I"), chain.split_current(j), chain.evolve(0, 1), chain.evolve_current(j, 1),
        chain.passage(0), chain.current_statistics(j), chain.cycles(), chain.operators, j,
        driven.periodic_state(), fp.Grid([range(6)], range(6)),
    ]  # fmt: skip
    for owner in (fp, fp.plot, process.mesh, process, chain, *results):
        home = owner if inspect.ismodule(owner) else type(owner)
        names = getattr(owner, "__all__", None) or dir(owner)
        yield from ((home, name) for name in names if not name.startswith("_"))


def test_every_public_name_has_a_docstring_and_a_place_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for home, name in public_names():
        assert inspect.getdoc(getattr(home, name, home)), (home, name)
        assert re.search(rf"[`. (]{name}\b", manual), (home, name)


def test_the_public_names_are_those_on_the_list():
    """A released name must stay for ever, so none is added or lost by accident."""
    listed = (ROOT / "tests" / "public_names.txt").read_text().split()
    assert {f"{home.__name__}.{name}" for home, name in public_names()} == set(listed)


WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted((ROOT / "fpsusy").rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed
