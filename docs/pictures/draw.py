"""Remake the pictures in this folder, by running the pages and the examples that draw them."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
PAGES = ["tutorial.md", "recipes.md", "paper.md"]

matplotlib.rcParams["savefig.dpi"] = 110
matplotlib.rcParams["savefig.bbox"] = "tight"

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    shutil.copytree(ROOT / "meshes", "meshes")
    for page in PAGES:
        text = (HERE.parent / page).read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", text)), {})
        for name in re.findall(r"\(pictures/(\w+)\.png\)", text):
            if not Path(f"{name}.png").exists():
                runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
            Image.open(f"{name}.png").convert("RGB").save(HERE / f"{name}.png", optimize=True)
