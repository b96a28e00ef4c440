"""Fill a closed STL surface or a STEP solid with tetrahedra, through gmsh."""

import json
import os
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...memory import machine_memory, require_memory
from ...mesh.raw import Raw
from ...mesh.topology import Topology
from .gmsh import read_gmsh

SUFFIXES = (".stl", ".step", ".stp", ".brep")
BYTES_PER_CELL = 3000  # for a second-order tetrahedron, in gmsh and then in our own checks
_PREFIXES = {
    "KILO": ("km", 1e6), "$": ("m", 1e3), "DECI": ("dm", 1e2), "CENTI": ("cm", 10.0),
    "MILLI": ("mm", 1.0), "MICRO": ("µm", 1e-3), "NANO": ("nm", 1e-6), "PICO": ("pm", 1e-9),
}  # fmt: skip
Unit = tuple[str, float]  # its name, and its length in millimetres


def mesh_solid(file: Path, size: float | None, surface: Raw | None) -> Raw:
    """`surface` holds the triangles of an STL file, which are kept as they are."""
    parts = [] if surface is None else _closed_pieces(surface)
    _require_gmsh()
    name = None
    working_unit = ""
    stretch = 1.0  # from gmsh's unit to the file's
    if file.suffix.lower() in (".step", ".stp"):
        name, length = _step_unit(file.read_bytes().decode("latin-1"))
        # OpenCASCADE's tolerances are absolute, and suit millimetres or the next finer unit.
        working_unit = "MM" if length > 0.1 else "UM"
        stretch = (1.0 if working_unit == "MM" else 1e-3) / length
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        if surface is not None:
            file = folder / "surface.npz"
            np.savez(file, *parts, points=surface.points.astype(float))
        job: dict[str, object] = {
            "file": str(file.resolve()),
            "size": size and size / stretch,
            "unit": working_unit,
            "most_cells": machine_memory() / BYTES_PER_CELL,
        }
        # gmsh's optimiser of curved cells aborts when it cannot unfold them.
        crash = _run(folder, job | {"optimise": True})
        if crash and surface is None:
            crash = _run(folder, job | {"optimise": False})
        if crash:
            raise _failure(crash)
        raw = read_gmsh((folder / "solid.msh").read_bytes())
    raw.points = raw.points * stretch
    raw.unit = name
    return raw


def _failure(reason: str) -> InputError:
    return InputError(f"gmsh could not mesh it: {reason}; mend it, or try another size")


def _missing_library(error: object) -> InputError:
    return InputError(
        f"gmsh cannot load a system library ({error}); on Debian or Ubuntu, install "
        "libglu1-mesa libxcursor1 libxft2 libxinerama1 libxrender1"
    )


def _require_gmsh() -> None:
    try:
        found = find_spec("gmsh")
    except ImportError:
        found = None
    except OSError as error:
        raise _missing_library(error) from None
    if not found:
        raise InputError(
            'meshing a surface or a solid needs gmsh: install the cad extra, pip install ".[cad]"'
        )


def _run(folder: Path, job: dict[str, object]) -> str | None:
    """How gmsh crashed, if it did. A failure that it reports is raised."""
    (folder / "job.json").write_text(json.dumps(job))
    report = folder / "failure.json"
    report.unlink(missing_ok=True)
    # -P keeps the script's own folder, which has a gmsh.py too, off the path.
    command = [sys.executable, "-P", str(Path(__file__).with_name("gmsh_worker.py")), str(folder)]
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    run = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths},
    )
    if run.returncode:
        last_words = run.stderr.decode(errors="replace").strip().rpartition("\n")[2].strip()
        return f"it stopped with status {run.returncode} ({last_words[:200] or 'and no message'})"
    failure = json.loads(report.read_text()) if report.exists() else {}
    if "library" in failure:
        raise _missing_library(failure["library"])
    if "message" in failure:
        raise InputError(failure["message"])
    if "cells" in failure:
        count = failure["cells"]
        require_memory(count * BYTES_PER_CELL, f"a mesh of {count:.3g} cells", "use a larger size")
    if "error" in failure:
        raise _failure(failure["error"])
    return None


def _step_unit(text: str) -> Unit:
    """The unit of length that the shapes are given in; millimetres if they differ or have none."""
    if "END-ISO-10303-21" not in text:
        raise InputError("the file is cut off, or is no STEP file: 'END-ISO-10303-21' is missing")
    statements = "".join(text.upper().split()).split(";")
    entities = dict(line.split("=", 1) for line in statements if "UNIT" in line and "=" in line)

    def unit(entity: str, depth: int = 0) -> Unit:
        metric = re.search(r"SI_UNIT\((?:\*,)?\.?([A-Z$]+)\.?,\.METRE\.", entity)
        if metric and metric[1] in _PREFIXES:
            return _PREFIXES[metric[1]]
        named = re.search(r"CONVERSION_BASED_UNIT\('([^']*)',(#\d+)", entity)
        definition = entities.get(named[2], "") if named else ""
        measure = re.search(r"\((\d[\d.]*(?:E[-+]?\d+)?)\)?,(#\d+)", definition)
        if not named or not measure or not float(measure[1]) or depth > len(_PREFIXES):
            raise InputError("its unit of length is not supported; export it in millimetres")
        base = unit(entities.get(measure[2], ""), depth + 1)
        return named[1].lower(), float(measure[1]) * base[1]

    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)\)", ";".join(entities.values()))
    assigned = (entities.get(key, "") for context in contexts for key in context.split(","))
    units = [unit(entity) for entity in assigned if "LENGTH_UNIT" in entity]
    return units[0] if len({length for _, length in units}) == 1 else _PREFIXES["MILLI"]


def _closed_pieces(surface: Raw) -> list[Array]:
    """The triangles of the outer wall, and then those of each cavity."""
    triangles = np.vstack([np.empty((0, 3), int), *(block.nodes for block in surface.blocks)])
    triangles = triangles[(np.diff(np.sort(triangles)) > 0).all(axis=1)]
    if not len(triangles):
        raise InputError("it holds no triangles; it may be cut off")
    if not np.isfinite(surface.points).all():
        raise InputError("the coordinates of the nodes must be finite")
    topology = Topology(np.sort(triangles))
    open_edges = np.count_nonzero(topology.cells_per_facet != 2)
    if open_edges:
        raise InputError(
            f"the surface is not closed: {open_edges} edges do not join exactly two triangles, so "
            "it bounds no volume; close its holes"
        )
    parts = [triangles[topology.pieces == piece] for piece in range(topology.pieces.max() + 1)]
    parts.sort(key=lambda part: -np.ptp(surface.points[part.ravel()], axis=0).prod())
    outer = surface.points[parts[0].ravel()]
    if (np.ptp(outer, axis=0) < np.ptp(surface.points, axis=0)).any():
        raise InputError(f"it is disconnected, with {len(parts)} closed surfaces; save each alone")
    return parts
