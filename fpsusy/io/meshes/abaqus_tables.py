"""The data lines of Abaqus's nodes and elements, and the ways in which it places nodes."""

import re

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ...mesh.families import in_vtk_order
from ...mesh.raw import Block
from ..text import numbers_in
from .abaqus_keywords import Keyword
from .numbering import whole

_FLAT = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# By the type's name, in which the number is that of the nodes.
_FAMILIES = {
    r"[A-Z]*C?3D(\d+)[A-UW-Z]*": {
        4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron",
        6: "wedge", 15: "wedge", 5: "pyramid", 13: "pyramid",
    },
    r"(?:[A-Z]*C2D|COH2D|CPEG?|CPS|[RM]3D|SFM3D|[A-Z]*CG?AX|D?S|STRI)(\d).*": _FLAT,
    r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D)(\d).*": {2: "line", 3: "line"},
}  # fmt: skip
_LAYOUTS = {
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"
}
# Masses, springs and connectors fill no space.
_POINT_LIKE = re.compile(r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT).*")


def _family(kind: str) -> tuple[str, int]:
    for pattern, families in reversed(_FAMILIES.items()):  # M3D4 and T3D2 are no solids
        match = re.fullmatch(pattern, kind)
        if match and int(match[1]) in families:
            return families[int(match[1])], int(match[1])
    raise InputError(f"Abaqus elements of type {kind} are not supported")


def elements(keyword: Keyword) -> tuple[Array, Block | None]:
    """The elements' numbers, and their block with the nodes' numbers as the file has them."""
    kind = keyword.required("TYPE").upper()
    if _POINT_LIKE.fullmatch(kind):
        return whole(numbers_in(" ".join(row[0] for row in keyword.rows()))), None
    beam = re.fullmatch(r"(?:B|PIPE)[23]([1-3]).*", kind)
    if beam:  # its ends; it may have a middle node, and one more that only orients it
        last = 3 if beam[1] == "2" else 2
        words = (word for row in keyword.rows() for word in (row[0], row[1], row[last]))
        rows = whole(numbers_in(" ".join(words))).reshape(-1, 3)
        return rows[:, 0], Block("line", rows[:, 1:])
    family, size = _family(kind)
    text = keyword.data.replace(",", " ")
    first = 0  # the numbers on the lines of the first element
    for line in re.finditer(r".+", text):
        first += len(line[0].split())
        if first > size:
            break
    if first > size + 1:
        raise InputError(
            f"its {kind} elements list more than their {size} nodes, which is not supported; save "
            "the mesh at first order, or in another format"
        )
    numbers = whole(numbers_in(text))
    if len(numbers) % (size + 1):
        raise InputError(f"a {kind} element lacks some nodes; the file is cut off or damaged")
    rows = numbers.reshape(-1, size + 1)
    nodes = rows[:, [1, 3, 2]] if (family, size) == ("line", 3) else rows[:, 1:]
    return rows[:, 0], Block(family, in_vtk_order(family, nodes, _LAYOUTS))


def nodes(keyword: Keyword) -> tuple[Array, Array]:
    """The nodes' numbers, and their rectangular coordinates. One that is left out is zero."""
    text = keyword.data.strip()
    numbers = numbers_in(text.replace(",", " "))
    count = text.count("\n") + 1
    if len(numbers) == 4 * count and text.count(",") == 3 * count and _is_whole(numbers[::4]):
        table = numbers.reshape(count, 4)
    else:
        # After its coordinates, a node may have a normal.
        rows = (row if len(row) > 1 else row[0].split() for row in keyword.rows())
        words = (word or "0" for row in rows for word in [*row, "", "", ""][:4])
        table = numbers_in(" ".join(words)).reshape(-1, 4)
    system = keyword.options.get("SYSTEM", "R").upper()
    return whole(table[:, 0]), _rectangular(table[:, 1:], system)


def _is_whole(numbers: Array) -> bool:
    return bool((numbers == numbers.round()).all())


def _rectangular(points: Array, system: str) -> Array:
    if system == "R":
        return points
    if system not in ("C", "S"):
        raise InputError(f"*NODE with SYSTEM={system} is not supported; it must be R, C or S")
    radius = points[:, 0]
    angle = np.radians(points[:, 1])
    height = points[:, 2]
    if system == "S":  # the third is the angle above the plane z = 0
        elevation = np.radians(points[:, 2])
        height = radius * np.sin(elevation)
        radius = radius * np.cos(elevation)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def _padded_lines(keyword: Keyword, width: int) -> list[Array]:
    rows = ([word or "0" for word in row] + ["0"] * width for row in keyword.rows())
    return [numbers_in(" ".join(row[:width])) for row in rows]


def _unit(vector: Array, keyword: Keyword) -> Array:
    if not np.linalg.norm(vector) > 0:
        raise InputError(f"the points under *{keyword.name} define no axis")
    return vector / np.linalg.norm(vector)


def from_local(points: Array, system: Keyword) -> Array:
    """*SYSTEM gives an origin, perhaps a point on its x axis, and perhaps one in its xy plane."""
    lines = _padded_lines(system, 6)
    if not lines:
        return points
    origin = lines[0][:3]
    if not any(system.rows()[0][3:]):
        return points + origin
    along = lines[0][3:] - origin
    if len(lines) > 1:
        z = _unit(np.cross(along, lines[1][:3] - origin), system)
    else:  # z stays, and x is projected onto the plane across it
        z = np.array([0.0, 0.0, 1.0])
        along[2] = 0
    x = _unit(along, system)
    return points @ np.array([x, np.cross(z, x), z]) + origin


def placed(points: Array, instance: Keyword) -> Array:
    """An instance is shifted, and then turned about the axis through two points."""
    from scipy.spatial.transform import Rotation  # slow to import

    lines = _padded_lines(instance, 7)
    if lines:
        points = points + lines[0][:3]
    if len(lines) > 1 and lines[1][6]:
        start = lines[1][:3]
        turn = _unit(lines[1][3:6] - start, instance) * np.radians(lines[1][6])
        points = Rotation.from_rotvec(turn).apply(points - start) + start
    return points
