"""Read a mesh file."""

import gzip
import os
from pathlib import Path

import numpy as np

from ...errors import InputError, positive_number
from ...memory import machine_memory, require_memory
from ...mesh.mesh import Mesh
from ...mesh.raw import Raw
from ..text import MEMORY_PER_BYTE, decode, reading
from . import cad, nastran, tetgen
from .abaqus import read_abaqus
from .gmsh import read_gmsh
from .gmsh_sections import is_gmsh
from .medit import read_medit
from .netgen import read_netgen

_EXODUS_SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")


def read_mesh(path: str | os.PathLike[str], *, scale: float = 1, size: float | None = None) -> Mesh:
    """The mesh in a file, with its boundaries, regions, arrays and periodic axes.

    Args:
        path: a Gmsh, VTK, VTU, XDMF, Medit, Abaqus, Netgen, MED, Exodus or TetGen file, or another
            that meshio reads. With the `cad` extra, also a closed STL surface or a STEP solid.
        scale: what the coordinates are multiplied by.
        size: the width of the cells that fill a surface or a solid, in the units after scaling.

    >>> import fpsusy as fp, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "corner.mesh")
    ...     _ = file.write_text("Dimension 2 Vertices 3 0 0 0 2 0 0 0 1 0 Triangles 1 1 2 3 7 End")
    ...     mesh = fp.read_mesh(file)
    >>> mesh.volume, list(mesh.regions)
    (1.0, ['7'])
    """
    scale = positive_number("scale", scale)
    size = None if size is None else positive_number("size", size) / scale
    # Absurd coordinates overflow on their way to being refused.
    with reading(path) as file, np.errstate(all="ignore"):
        suffix = file.suffix.lower()
        if not file.stat().st_size:
            raise InputError("the file is empty")
        if suffix in cad.SUFFIXES:
            raw = cad.mesh_solid(file, size, _read(file) if suffix == ".stl" else None)
        elif size is not None:
            raise InputError("size is for STL and STEP files, and this one has its cells already")
        else:
            raw = _read(file)
        return Mesh.from_raw(raw, scale)


def _read(file: Path) -> Raw:
    try:
        return _by_format(file)
    except (InputError, PermissionError, Warning):
        raise
    except ImportError as error:
        raise InputError(
            f"this format needs the package {error.name}; install it with pip"
        ) from None
    except Exception as error:  # a parser that meets nonsense fails in any way
        raise InputError(
            f"cannot read it ({type(error).__name__}: {str(error)[:150]}): it is cut off, is no "
            "mesh, or has a form that is not supported; save it again, or in another format"
        ) from None


def _by_format(file: Path) -> Raw:
    """h5py and meshio are slow to import, and so wait until a format needs them."""
    suffix = file.suffix.lower()
    if suffix == ".inp":
        return read_abaqus(file)
    if suffix == ".mesh":
        return read_medit(decode(file.read_bytes()))
    if suffix == ".vol":
        return read_netgen(decode(file.read_bytes()))
    if file.name.lower().endswith(".vol.gz"):
        with gzip.open(file) as stream:
            data = stream.read(int(machine_memory()) // MEMORY_PER_BYTE + 1)
        require_memory(MEMORY_PER_BYTE * len(data), "the unpacked file", "use a smaller one")
        return read_netgen(decode(data))
    if suffix in nastran.SUFFIXES:
        return nastran.read_nastran(decode(file.read_bytes()))
    if suffix in tetgen.SUFFIXES:
        return tetgen.read_tetgen(file)
    if suffix.startswith(".msh"):
        data = file.read_bytes()
        if is_gmsh(data):
            return read_gmsh(data, file.stem)
    if suffix in (".med", ".rmed", ".mmed"):
        from .med import read_med

        return read_med(file)
    if suffix in _EXODUS_SUFFIXES:
        from .exodus import read_exodus

        return read_exodus(file)
    if suffix in (".xdmf", ".xmf"):
        from .xdmf import read_xdmf

        return read_xdmf(file)
    from .others import read_with_meshio

    return read_with_meshio(file)
