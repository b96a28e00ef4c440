"""The code in the manual and in the examples runs, and prints what is claimed."""

import re
import runpy
import shutil
from decimal import Decimal

import pytest
from problems import ROOT

import fpsusy as fp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What each example prints after these words: the value, and how far off it may be.
EXAMPLES = {
    "ring": ("largest error", 0, 1e-12),
    "motor": ("circulation at 4 kT", 4, 1e-12),
    "relaxation": ("largest error", 0, 1e-6),
    "hole_current": ("harmonic share of the current", 1, 1e-5),
    "gyrator": ("over the Lyapunov equation's", 1, 1e-6),
    "dumbbell_escape": ("from the neck", 0.5, 1e-3),
    "giant_diffusion": ("at the tilt", 1, 0.06),
    "arrhenius": ("slope over the least action", 1, 0.005),
    "narrow_escape": ("over the formula at a = 0.01", 1, 0.01),
    "obstacles": ("mobility over Rayleigh's", 1, 1e-3),
    "binding": ("distance from Debye's rate", 0, 1e-3),
    "free_energy": ("over that of hops between the nodes", 1, 0.01),
    "paper": ("equations that fail", 0, 0),
    "kramers_turnover": ("from Mel'nikov's formula", 0, 0.15),  # a barrier of only 5 kT
    "ratchet": ("reverses at the frequency", 5.65, 0.02),  # by time steps on 32 Fourier modes
    "stochastic_resonance": ("largest at the noise", 0.12, 0.01),  # the peak for two states
    "convergence": ("rate of order2", 4, 0.1),
    "gallery": ("figures", len(list((ROOT / "docs" / "figures").glob("*.png"))) - 1, 0),
}
# A block of code, and the block of text that follows it at once, if any: its output.
BLOCK = re.compile(r"```(\w+)\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def agrees(shown, printed):
    """The words are the same, and each decimal is within one unit of the last digit shown."""
    if DECIMAL.sub("#", shown).split() != DECIMAL.sub("#", printed).split():
        return False
    claims = map(Decimal, DECIMAL.findall(shown))
    values = map(Decimal, DECIMAL.findall(printed))
    return all(
        abs(value - claim) <= Decimal(10) ** claim.as_tuple().exponent
        for claim, value in zip(claims, values, strict=True)
    )


def test_outputs_may_differ_only_by_the_rounding_of_the_last_digit():
    assert agrees("rate 1.25e-16 of 3", "rate 1.26e-16 of 3\n")
    for printed in [
        "1.27e-16 of 3",
        "1.25e-15 of 3",
        "-1.25e-16 of 3",
        "1.25e-16 of 4",
        "nan of 3",
    ]:
        assert not agrees("1.25e-16 of 3", printed)


def test_the_readme_links_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r'(?:\]\(|src=")([^)#"]+)', text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    (tmp_path / "rates.csv").write_text("from,to,rate\nshut,open,2\nopen,shut,3\n")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, shown in blocks(page):
        if language == "python":
            capsys.readouterr()
            exec(code, names)
            printed = capsys.readouterr().out
            assert not shown or agrees(shown, printed), printed
        elif language == "toml":
            (tmp_path / "p.toml").write_text(code, encoding="utf-8")
            assert not fp.solve("p.toml")["warnings"]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
def test_an_example_prints_its_known_number_and_draws(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    printed = capsys.readouterr().out
    words, value, tolerance = EXAMPLES[script.stem]
    number = re.search(rf"{words}: (\S+)", printed)[1]
    assert float(number) == pytest.approx(value, abs=tolerance)
    assert any(tmp_path.glob("*.png"))
    for page in PAGES:
        for _, command, shown in blocks(page):
            if shown and command.strip() == f"python examples/{script.name}":
                assert agrees(shown, printed), printed
