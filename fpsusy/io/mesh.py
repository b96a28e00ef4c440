"""Read a mesh file."""

import gzip
import os
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

from ..errors import InputError, machine_memory, positive_number
from ..mesh.mesh import Mesh
from ..mesh.raw import Raw, from_meshio
from . import cad
from .abaqus import read_abaqus
from .gmsh import read_gmsh
from .netgen import read_netgen
from .text import MEMORY_PER_BYTE, decode, reading

# meshio reads these as plain UTF-8, and some without end if they are cut off.
_LAST_WORD = {".mesh": "End", ".vtk": "", ".stl": "endsolid"}


def read_mesh(path: str | os.PathLike[str], *, scale: float = 1, size: float | None = None) -> Mesh:
    """The mesh in a Gmsh, VTK, VTU, XDMF, Medit, Abaqus or Netgen file, with its boundary names.

    The coordinates are multiplied by `scale`. With the `cad` extra, a closed STL surface or a STEP
    solid is filled with cells of width `size`, in the units after scaling.
    """
    scale = positive_number("scale", scale)
    size = None if size is None else positive_number("size", size) / scale
    with reading(path) as file:
        suffix = file.suffix.lower()
        if suffix in cad.SUFFIXES:
            raw = cad.mesh_solid(file, size, _read(file) if suffix == ".stl" else None)
        elif size is not None:
            raise InputError("size is for STL and STEP files, and this one has its cells already")
        else:
            raw = _read(file)
        return Mesh._from_raw(raw, scale)


def _read(file: Path) -> Raw:
    if not file.stat().st_size:
        raise InputError("the file is empty")
    try:
        if file.suffix.lower() == ".inp":
            return read_abaqus(file)
        if file.name.lower().endswith((".vol", ".vol.gz")):
            with (gzip.open if file.suffix.lower() == ".gz" else open)(file, "rb") as stream:
                return read_netgen(decode(stream.read(int(machine_memory()) // MEMORY_PER_BYTE)))
        return (file.suffix.lower() == ".msh" and read_gmsh(file.read_bytes())) or _meshio(file)
    except (InputError, PermissionError):
        raise
    except ImportError as error:
        raise InputError(
            f"this format needs the package {error.name}; install it with pip"
        ) from None
    except (Exception, SystemExit) as error:  # a parser fails in any way; meshio even exits
        detail = (
            ""
            if isinstance(error, SystemExit)
            else f" ({type(error).__name__}: {str(error)[:150]})"
        )
        raise InputError(
            f"the file is cut off, damaged or not a mesh{detail}; save it again"
        ) from None


def _meshio(file: Path) -> Raw:
    import meshio

    # meshio parses these, but leaves them out of the table that its cell blocks consult.
    for kind in ("wedge15", "pyramid13", "voxel", "pixel"):
        meshio._mesh.topological_dimension.setdefault(kind, 3 - (kind == "pixel"))
    meshio._common.num_nodes_per_cell.update(voxel=8, pixel=4, pyramid13=13)
    suffix = file.suffix.lower()
    if suffix not in meshio.extension_to_filetypes:
        raise InputError(
            f"{suffix!r} is no mesh format; use .msh, .vtk, .vtu, .xdmf, .mesh, .inp or .vol"
        )
    if suffix == ".vtu" and file.read_bytes().count(b"<Piece ") > 1:  # meshio would keep only one
        raise InputError(
            "it is stored in several pieces; merge them, as ParaView's Clean to Grid does"
        )
    chatter = StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(chatter),
        redirect_stderr(chatter),
    ):
        if suffix in _LAST_WORD and (text := _as_text(file, suffix)):
            (file := Path(folder, "clean" + suffix)).write_bytes(text.encode())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = meshio.read(file)
    if re.search("cannot handle|skipping.*cells", chatter.getvalue(), re.I | re.S):
        raise InputError(
            "some of its cells are of a kind that is not supported; save it with tetrahedra"
        )
    return from_meshio(mesh)


def _as_text(file: Path, suffix: str) -> str | None:
    """None if the file is binary."""
    data = file.read_bytes()
    head = data[:1000].replace(b"\0", b"").lower()
    if (suffix == ".vtk" and b"\nascii" not in head.replace(b"\r", b"\n")) or (
        suffix == ".stl" and b"facet normal" not in head
    ):
        return None
    text = decode(data).strip()
    if not re.search(rf"(?im)^\s*{_LAST_WORD[suffix]}", text):
        if suffix == ".mesh" and re.search(r"(?m)^\s*Vertices", text):  # some writers leave it out
            return text + "\nEnd\n"
        raise InputError(
            f"the file is cut off, or of another format: {_LAST_WORD[suffix]!r} is missing"
        )
    return text + "\n"
