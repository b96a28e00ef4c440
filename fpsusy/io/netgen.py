"""Netgen's .vol files. meshio stops at the sections that recent versions write."""

import re
from collections import defaultdict

import numpy as np

from ..errors import InputError
from ..mesh.raw import Raw
from .numbering import numbers_in

_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_VOLUMES |= {8: "hexahedron", 20: "hexahedron"}


def read_netgen(text: str) -> Raw:
    text, end, _ = re.sub(r"(?m)^\s*#.*$", "", text).partition("endmesh")
    if not end:
        raise InputError("the file is cut off: 'endmesh' is missing")
    parts = re.split(r"(?m)^([a-z_]\w*)\s*$", text)
    sections = {
        re.sub(r"(uv|gi|gi2)$", "", name): [line for line in body.split("\n") if line.strip()]
        for name, body in zip(parts[1::2], parts[2::2], strict=True)
    }

    def rows(section: str) -> list[list[str]]:
        return [line.split() for line in sections.get(section, [])[1:]]

    count, *points = sections["points"]
    raw = Raw(numbers_in(" ".join(points)).reshape(int(count), -1), [])
    found: dict[tuple[str, int], list[list[str]]] = defaultdict(list)  # rows of a tag and nodes
    for section, tag, size, families in (
        ("volumeelements", 0, 1, _VOLUMES),
        ("surfaceelements", 1, 4, _SURFACES),
    ):
        for row in rows(section):
            width = int(row[size])
            found[families[width], width].append([row[tag], *row[size + 1 :][:width]])
    found["line", 2] += [[row[0], *row[2:4]] for row in rows("edgesegments")]
    descriptors = rows("edgedescriptors")
    found["line", 2] += [
        [descriptors[int(row[-1])][0], *row[:2]] for row in rows("edgesegmentsgi3")
    ]
    wall = int(sections["dimension"][0]) - 1
    names = {(wall, int(row[0])): " ".join(row[1:]) for row in rows("bcnames") if row[1:]}
    for (family, width), listed in found.items():
        table = np.array(listed, np.int64).reshape(-1, width + 1)
        raw.blocks.append((family, table[:, 1:] - 1))
        raw.name_by_tags(raw.blocks[-1], table[:, 0], names)
    return raw
