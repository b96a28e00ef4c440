"""Opening a saved result where nothing has been solved before."""

import re
import subprocess
import sys

from problems import ROOT

SCRIPT = """
import fpsusy
from fpsusy.values.value import SAVED_CLASSES

fpsusy.load("tests/samples/modes-1.fpsusy")
print(*SAVED_CLASSES, sep="\\n")
"""


def test_a_fresh_interpreter_knows_every_class_that_can_be_saved():
    sources = (file.read_text(encoding="utf-8") for file in (ROOT / "fpsusy").rglob("*.py"))
    tags = {tag for text in sources for tag in re.findall(r'\btag="(.+?)"', text)}
    known = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=ROOT, text=True)
    assert set(known.splitlines()) == tags
