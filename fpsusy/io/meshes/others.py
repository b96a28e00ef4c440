"""VTK, VTU and the other formats that meshio reads, with guards where it would misread."""

import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from io import BufferedReader, FileIO, StringIO, TextIOWrapper
from pathlib import Path
from typing import TYPE_CHECKING

import meshio
import numpy as np

from ...errors import InputError
from ...mesh.raw import Block, Raw, from_meshio
from ..text import decode, numbers_in
from .medit import require_harmless

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

HEAD = 1000  # bytes, within which a file says whether it is text
# VTK's names of types that meshio lacks in version 5 of the legacy format, or takes as too wide.
_VTK_TYPES = {
    "char": "int8", "signed_char": "int8", "unsigned_char": "uint8", "short": "int16",
    "unsigned_short": "uint16", "int": "int32", "unsigned_int": "uint32", "long": "int64",
    "unsigned_long": "uint64", "vtkidtype": "int32",
}  # fmt: skip
# The readers that wait for ever for more of a file that is cut off; and whether they take bytes.
_ENDLESS = {
    ".msh": ("ansys", True), ".mdpa": ("mdpa", True), ".ply": ("ply", True), ".off": ("off", False),
    ".dat": ("tecplot", False), ".tec": ("tecplot", False),
}  # fmt: skip
MOST_EMPTY_READS = 1000  # a sound reader meets the end of its file a few times


class _FiniteFile(FileIO):
    """This file objects when it is read beyond its end again and again."""

    empty_reads = 0

    def readinto(self, buffer: "WriteableBuffer") -> int | None:
        count = super().readinto(buffer)
        if not count:
            self.empty_reads += 1
        if self.empty_reads > MOST_EMPTY_READS:
            raise InputError("the file is cut off, or of another format: it ends too soon")
        return count


def read_with_meshio(file: Path) -> Raw:
    _teach_meshio()
    suffix = file.suffix.lower()
    if not any(file.name.lower().endswith(known) for known in meshio.extension_to_filetypes):
        raise InputError(
            f"{suffix!r} is no mesh format; use .msh, .vtk, .vtu, .xdmf, .mesh, .inp or .vol"
        )
    if suffix == ".wkt":
        return _read_wkt(decode(file.read_bytes()))
    is_recent = True
    if suffix == ".vtu":
        mended, is_recent = _mended_vtu(file)
    else:
        mended = _mended_text(file, suffix)
    with tempfile.TemporaryDirectory() as folder:
        if mended is not None:
            file = Path(folder, "mended" + suffix)
            file.write_bytes(mended)
        mesh = _quietly(file)
        _require_all_cells(file, mesh)
    if not is_recent:
        for block in mesh.cells:
            # Before version 2.1 of the format, two edges of these cells had each other's place.
            if block.type == "VTK_LAGRANGE_HEXAHEDRON" and block.data.shape[1] == 27:
                block.data[:, [18, 19]] = block.data[:, [19, 18]]
    return from_meshio(mesh)


def _teach_meshio() -> None:
    """Mend meshio's tables, for which it has no public way."""
    # It parses these cells, but leaves them out of the tables that its blocks consult.
    for kind, dim in {"wedge15": 3, "pyramid13": 3, "voxel": 3, "pixel": 2}.items():
        meshio._mesh.topological_dimension.setdefault(kind, dim)
    meshio._common.num_nodes_per_cell.update(voxel=8, pixel=4, pyramid13=13)
    for version in (meshio.vtk._vtk_42, meshio.vtk._vtk_51):
        version.vtk_to_numpy_dtype_name.update(_VTK_TYPES)


def _load(file: Path) -> meshio.Mesh:
    if file.suffix.lower() not in _ENDLESS:
        return meshio.read(file)
    kind, takes_bytes = _ENDLESS[file.suffix.lower()]
    with BufferedReader(_FiniteFile(file)) as stream:
        return meshio.read(stream if takes_bytes else TextIOWrapper(stream, "latin-1"), kind)


def _require_all_cells(file: Path, mesh: meshio.Mesh) -> None:
    """meshio keeps as many cells as it finds."""
    suffix = file.suffix.lower()
    if suffix == ".vtk":
        declared = re.search(rb"\nCELL_TYPES[ \t]+(\d+)", file.read_bytes())
        if declared and int(declared[1]) != sum(map(len, mesh.cells)):
            raise InputError("the file is cut off: it has fewer cells than it declares")
    if suffix in (".post", ".dato") and b"$END" not in file.read_bytes().upper():
        raise InputError("the file is cut off: $END is missing")


def _read_wkt(text: str) -> Raw:
    """Closed triangles. meshio's pattern for them takes for ever to fail."""
    numbers = numbers_in(re.sub(r"^\s*TIN( Z)?|[(),]", " ", text))
    count = len(re.findall(r"\)\s*\)\s*[,)]", text))
    if not count or text.count("(") != text.count(")") or len(numbers) % (4 * count):
        raise InputError("the file is cut off, or is no TIN of triangles")
    corners = numbers.reshape(count, 4, -1)[:, :3, :3].reshape(3 * count, -1)
    points, nodes = np.unique(corners, axis=0, return_inverse=True)
    return Raw(points, [Block("triangle", nodes.reshape(-1, 3))])


def _quietly(file: Path) -> meshio.Mesh:
    """meshio prints what it skips, and why it gives up; then it exits."""
    chatter = StringIO()
    try:
        with (
            redirect_stdout(chatter),
            redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            mesh = _load(file)
    except SystemExit:
        reason = " ".join(chatter.getvalue().partition("Error:")[0].split())[:150]
        raise InputError(
            f"meshio cannot read it ({reason or 'it gives no reason'}): it is cut "
            "off, or this form is not supported; save it again, or in another format"
        ) from None
    said = " ".join(chatter.getvalue().split())
    for keyword in re.findall(r"doesn't know Gmf(\w+)", said):
        require_harmless(keyword)
    if "End-of-file reached" in said:
        raise InputError("the file is cut off")
    skipped = re.search(r"cannot handle[^.]*|skipping[^.]*cells", said, re.IGNORECASE)
    if skipped:
        raise InputError(
            f"some of its cells are of a kind that is not supported (meshio: {skipped[0]}); save "
            "it with tetrahedra"
        )
    return mesh


def _mended_vtu(file: Path) -> tuple[bytes | None, bool]:
    """What meshio can read, unless the file is that already; and whether it is of version 2.1 or
    later. meshio refuses those versions, which differ only in their Lagrange hexahedra.
    """
    data = original = file.read_bytes()
    if b"\0" in data[:4] or (not data.isascii() and b"<AppendedData" not in data):
        data = re.sub(r"^\s*<\?xml.*?\?>", "", decode(data)).encode()
    if data.count(b"<Piece ") > 1:  # meshio would keep only one
        raise InputError(
            "it is stored in several pieces; merge them, as ParaView's Clean to Grid does"
        )
    version = re.search(rb"""<VTKFile[^>]*version=["'](2\.[0-3])""", data[:HEAD])
    if version:
        data = data[: version.start(1)] + b"1.0" + data[version.end(1) :]
    return None if data is original else data, version is not None and version[1] != b"2.0"


def _mended_text(file: Path, suffix: str) -> bytes | None:
    """meshio reads text only as UTF-8, and wants a line end at the end. None if all is well."""
    if suffix not in (".vtk", ".stl"):
        return None
    data = file.read_bytes()
    head = data[:HEAD].replace(b"\0", b"").replace(b"\r", b"\n").lower()
    if suffix == ".vtk" and b"\nascii" not in head:
        return None if data.endswith(b"\n") else data + b"\n"
    if suffix == ".stl" and b"facet normal" not in head:
        return None
    text = decode(data).strip()
    if suffix == ".stl" and not re.search(r"(?im)^\s*endsolid", text):
        raise InputError("the file is cut off, or of another format: 'endsolid' is missing")
    return text.encode() + b"\n"
