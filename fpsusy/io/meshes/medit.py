"""Medit's text format, as Mmg, FreeFEM and Gmsh write it.

meshio reads version 1 in single precision, and stops at most of Mmg's keywords.
"""

import re

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.raw import Block, Raw, name_by_arrays
from ..text import numbers_in
from .numbering import whole

_CELLS = {
    "edges": ("line", 2), "triangles": ("triangle", 3), "quadrilaterals": ("quad", 4),
    "quadrangles": ("quad", 4), "tetrahedra": ("tetra", 4), "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6), "pyramids": ("pyramid", 5), "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8), "edgesp2": ("line", 3), "trianglesp2": ("triangle", 6),
    "quadrilateralsq2": ("quad", 9), "tetrahedrap2": ("tetra", 10),
}  # fmt: skip
# Hints for remeshing, links to the geometry, solutions, and notes.
_HARMLESS = re.compile(
    r"meshversionformatted|corners|ridges|required\w+|parallel\w+|normals?(at\w+)?"
    r"|tangents?(at\w+)?|\w+ongeometric\w+|subdomainfrom\w+|angleofcornerbound|boundingbox"
    r"|identifier|geometry|\w*solat\w+|iterations|time|comments|floatingpointprecision",
    re.IGNORECASE,
)
# A whole word. The search is faster for starting at its letter, and looking back from there.
_KEYWORD = re.compile(r"([A-Za-z](?<=\s.)[A-Za-z0-9]{2,})(?=\s)")


def require_harmless(keyword: str) -> None:
    """Refuse a keyword that we do not use, unless it leaves the mesh as it is."""
    if not _HARMLESS.fullmatch(keyword):
        raise InputError(
            f"Medit's keyword {keyword!r} is not supported; save the mesh in another format"
        )


def _rows(keyword: str, body: str, width: int) -> Array:
    numbers = numbers_in(body)
    count = int(whole(numbers[:1]).sum())
    if len(numbers) == 1 + count * width:
        return numbers[1:].reshape(count, width)
    if count > 0 and (len(numbers) - 1) % count == 0 and len(numbers) > count * width:
        raise InputError(  # Gmsh writes cells of higher order so
            f"each of its {keyword} has {len(numbers) // count} numbers in place of {width}, "
            "which is not supported; save the mesh at first order, or in another format"
        )
    raise InputError(f"{keyword} is not as long as it declares; the file is cut off or damaged")


def read_medit(text: str) -> Raw:
    if text.lstrip().startswith("MFEM"):
        raise InputError("MFEM's own format is not supported; save the mesh as VTK")
    text = re.sub(r'"[^"\n]*"', "", re.sub(r"#.*", "", text))
    parts = _KEYWORD.split(f"\n{text}\n")
    dim = 3
    points = None
    blocks = []
    pairs = []
    for keyword, body in zip(parts[1::2], parts[2::2], strict=True):
        key = keyword.lower()
        if key == "end":
            break
        if key == "dimension":
            dim = int(body)
        elif key == "vertices":
            points = _rows(keyword, body, dim + 1)[:, :dim]
        elif key in _CELLS:
            family, width = _CELLS[key]
            rows = whole(_rows(keyword, body, width + 1))
            blocks.append(Block(family, rows[:, :-1] - 1, data={"ref": rows[:, -1]}))
        elif key == "periodicvertices":
            pairs.append(whole(_rows(keyword, body, 2)) - 1)
        else:
            require_harmless(keyword)
    if points is None:
        raise InputError("the file is cut off, or of another format: 'Vertices' is missing")
    raw = Raw(points, blocks, pairs=pairs)
    name_by_arrays(raw, {})
    for block in blocks:
        block.data.clear()
    return raw
