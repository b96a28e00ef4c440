"""The families of cells that other programs use, and the numbering of their nodes.

Inside the package, nodes are numbered as in VTK. A layout says where each node after the corners
lies: "01 12" has the first midway between corners 0 and 1, and "0123" is the centre of that face.
"""

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array

DIMENSIONS = {
    "vertex": 0, "line": 1, "triangle": 2, "quad": 2,
    "tetra": 3, "hexahedron": 3, "wedge": 3, "pyramid": 3,
}  # fmt: skip
CORNERS = {
    "vertex": 1, "line": 2, "triangle": 3, "quad": 4,
    "tetra": 4, "hexahedron": 8, "wedge": 6, "pyramid": 5,
}  # fmt: skip
FACET_FAMILIES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}  # by the number of corners
VTK_LAYOUTS = {
    "vertex": "",
    "line": "01",
    "triangle": "01 12 02",
    "quad": "01 12 23 03 0123",
    "tetra": "01 12 02 03 13 23",
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
    "wedge": "01 12 02 34 45 35 03 14 25 0134 1245 0235",
    "pyramid": "01 12 23 03 04 14 24 34 0123",
}
GMSH_LAYOUTS = {
    "tetra": "01 12 02 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    "wedge": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}


def corner_lists(layout: str) -> list[list[int]]:
    """A layout, or a list of faces that is written like one, as numbers."""
    return [[int(digit) for digit in word] for word in layout.split()]


def edges(family: str) -> list[list[int]]:
    return [corners for corners in corner_lists(VTK_LAYOUTS[family]) if len(corners) == 2]


def require_known_order(family: str, width: int) -> None:
    """A cell has its corners, perhaps a node on each edge, and then perhaps all its centres."""
    extra = width - CORNERS[family]
    if extra not in (0, len(edges(family)), len(VTK_LAYOUTS[family].split())):
        raise InputError(
            f"{family} cells with {width} nodes are not supported; save the mesh at first or "
            "second order"
        )


def in_vtk_order(family: str, nodes: Array, layouts: dict[str, str]) -> Array:
    """Renumber `nodes`, (cells, width). `layouts` has the families in which a format differs."""
    corners = CORNERS[family]
    width = nodes.shape[1]
    if family not in layouts or width == corners:
        return nodes
    require_known_order(family, width)
    theirs = layouts[family].split()
    ours = VTK_LAYOUTS[family].split()[: width - corners]
    return nodes[:, np.r_[:corners, [corners + theirs.index(place) for place in ours]]]
