"""Tell the files of an earlier run from the user's own.

A run lists its files and their checksums in a comment at the end of its report, so the folder needs
no hidden file. Where there is no such list, as from version 0.1.0, a file is known by its name and
its content together.
"""

import base64
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

REPORT = "report.html"
SUMMARY = "summary.json"
LIST_OPENS = b"<!-- The files of this run, and their SHA-256 sums:\n"
HEAD = 4096  # bytes, within which each kind of file shows what it is

# The names of files, and how each starts.
SIGNATURES = {
    r"report\.html": rb"<!DOCTYPE html>.*<style>\s*body \{ font: 15px/1\.5 system-ui",
    r"(fields|evolution_\d{4,})\.vtu": rb"<\?xml.*created by meshio",
    r"evolution\.pvd": rb'<\?xml.*file="evolution_0000\.vtu"',
    r"states\.csv": rb"state,(density,|density\r|mean_time,probability\r)",
    r"links\.csv": rb"from,to,forward_rate,backward_rate",
    r"cycles\.csv": rb"path,circulation,current\r",
    r"evolution\.csv": rb"state,t=",
}
FIGURES = (
    "steady|spectrum|modes|cycles|singular_values|potentials|snapshots|relaxation|passage|survival|"
    "helmholtz_vector_potential|helmholtz_steady_current|correlation|scgf|convergence|cost|"
    "cutaway|marginals"
)
AT_150_DPI = b"pHYs" + 2 * (5906).to_bytes(4, "big")  # as a PNG file says it, in pixels per metre


def list_files(folder: Path) -> None:
    """Add the list of a finished run's files to its report."""
    report = folder / REPORT
    if report.is_file():
        files = sorted(set(folder.iterdir()) - {report})
        sums = json.dumps({file.name: _checksum(file) for file in files}, indent=1)
        with report.open("ab") as stream:
            stream.write(LIST_OPENS + sums.encode() + b"\n-->\n")


def earlier_files(folder: Path) -> tuple[set[str], set[str]]:
    """The names of the files that a run has written here, and of those unchanged since."""
    files = {file.name: file for file in folder.iterdir() if file.is_file()}
    report = files[REPORT].read_bytes() if REPORT in files else b""
    sums = _listed(report)
    if sums is None:
        known = _recognised(files.values(), report) if _is_summary(folder / SUMMARY) else set()
        return known, known
    written = set(sums) & set(files)
    unchanged = {name for name in written if _checksum(files[name]) == sums[name]}
    return written | {REPORT}, unchanged | {REPORT}


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _listed(report: bytes) -> dict[str, str] | None:
    _, found, rest = report.rpartition(LIST_OPENS)
    try:
        return dict(json.loads(rest.partition(b"\n-->")[0])) if found else None
    except (TypeError, ValueError):
        return None


def _is_summary(file: Path) -> bool:
    try:
        summary = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(summary, dict) and {"format", "title", "warnings"} <= set(summary)


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(HEAD)


def _recognised(files: Iterable[Path], report: bytes) -> set[str]:
    known = {SUMMARY}
    for file in files:
        for name, start in SIGNATURES.items():
            if re.fullmatch(name, file.name) and re.match(start, _head(file), re.DOTALL):
                known.add(file.name)
        if re.fullmatch(rf"({FIGURES})\.(png|pdf|svg)", file.name) and _is_figure(file, report):
            known.add(file.name)
    return known


def _is_figure(file: Path, report: bytes) -> bool:
    """A run embeds its PNG files in its report, and writes other formats only beside them."""
    png = file.with_suffix(".png")
    if not png.is_file() or b"Matplotlib" not in file.read_bytes():
        return False
    picture = png.read_bytes()
    if picture and base64.b64encode(picture) in report:
        return True
    # Version 0.1.0 also left the figures of the runs before the last one.
    is_older = file.stat().st_mtime <= file.with_name(SUMMARY).stat().st_mtime
    return is_older and AT_150_DPI in picture[:HEAD]
