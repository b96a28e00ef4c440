"""Abaqus input files.

meshio keeps only the last *NODE block, skips surfaces, and can give a set to the wrong cells.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..linalg.arrays import Array
from ..mesh.raw import Block, Raw
from .numbering import Numbering, numbers_in
from .text import decode

_FAMILIES = {
    r"[A-Z]*C3D(\d+).*": {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron"}
    | {6: "wedge", 15: "wedge", 5: "pyramid"},
    r"(?:[A-Z]*C2D|CPEG?|CPS|[RM]3D|SFM3D|D?S)(\d).*": {3: "triangle", 6: "triangle"}
    | dict.fromkeys((4, 8, 9), "quad"),
    r"STRI(\d).*": {3: "triangle", 6: "triangle"},
    r"(?:T[23]D|DC1D|R2D)(\d).*": {2: "line", 3: "line"},
}
_SIDES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "pyramid": ["0123", "041", "142", "243", "340"],
}
Keyword = tuple[str, dict[str, str], str]  # its name, its options and its data lines


def _keywords(file: Path) -> Iterator[Keyword]:
    def included(match: re.Match[str]) -> str:
        return decode((file.parent / match[1].strip(' "').replace("\\", "/")).read_bytes())

    text = re.sub(r"(?im)^\*include\s*,\s*input\s*=(.*)$", included, decode(file.read_bytes()))
    for part in re.split(r"(?m)^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text))[1:]:
        line, _, data = part.partition("\n")
        name, *options = line.split(",")
        pairs = (option.partition("=") for option in options)
        yield name.strip().upper(), {k.strip().upper(): v.strip(' "') for k, _, v in pairs}, data


def _family(kind: str) -> tuple[str, int]:
    if re.fullmatch(r"B[23][1-3].*", kind):
        return "line", 2 + (kind[2] == "2")
    for pattern, families in _FAMILIES.items():
        if (match := re.fullmatch(pattern, kind)) and int(match[1]) in families:
            return families[int(match[1])], int(match[1])
    raise InputError(f"Abaqus elements of type {kind} are not supported")


def _members(data: str, options: dict[str, str], known: dict[str, Array], most: int) -> Array:
    words = [word.strip(' "\t') for word in re.split(r"[,\n]", data) if word.strip()]
    if "GENERATE" in options:
        lines = (numbers_in(line.replace(",", " ")).astype(int) for line in data.split("\n"))
        spans = [range(a[0], a[1] + 1, *a[2:]) for a in lines if len(a)]
        return np.array([n for span in spans for n in span[:most]], int)
    by_name = {name.lower(): members for name, members in known.items()}
    named = [by_name[w.lower().rpartition(".")[2]] for w in words if not w.isdecimal()]
    return np.concatenate([np.array([int(w) for w in words if w.isdecimal()], int), *named])


def read_abaqus(file: Path) -> Raw:
    nodes, elements, surfaces = list[Array](), list[Block](), list[tuple[str, str]]()
    sets: dict[str, dict[str, Array]] = {"NSET": {}, "ELSET": {}}
    keywords = list(_keywords(file))
    placed = [data.strip() for name, _, data in keywords if name == "INSTANCE"]
    if (
        len(placed) > 1
        or any(placed)
        or any(k[0] in ("INCLUDE", "NGEN", "ELGEN") for k in keywords)
    ):
        raise InputError("it places or generates parts; write it as one flat input file")
    for name, options, data in keywords:
        kind, members = ("NSET" if name in ("NODE", "NSET") else "ELSET"), None
        if name == "NODE" and data.strip():
            width = len(numbers_in(data.strip().partition("\n")[0].replace(",", " ")))
            table = numbers_in(data.replace(",", " ")).reshape(-1, width)[:, :4]
            nodes.append(np.pad(table, ((0, 0), (0, 4 - table.shape[1]))))
            members = table[:, 0].astype(int)
        elif name == "ELEMENT":
            family, size = _family(options["TYPE"].upper())
            rows = numbers_in(data.replace(",", " ")).astype(int).reshape(-1, size + 1)
            elements.append(
                (family, rows[:, [0, 1, 3, 2]] if (family, size) == ("line", 3) else rows)
            )
            members = rows[:, 0]
        elif name in sets:
            members = _members(data, options, sets[name], file.stat().st_size)
        elif name == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            surfaces += [(options["NAME"], line) for line in data.split("\n") if line.strip()]
        if members is not None and kind in options:
            sets[kind][options[kind]] = np.append(
                sets[kind].get(options[kind], members[:0]), members
            )
    table = np.vstack(nodes)
    number = Numbering(table[:, 0])
    raw = Raw(table[:, 1:], [(family, number(rows[:, 1:])) for family, rows in elements])
    raw.node_sets = {
        name: np.flatnonzero(np.isin(table[:, 0], tags)) for name, tags in sets["NSET"].items()
    }

    def chosen(members: Array) -> Iterator[Block]:
        for (family, cells), (_, rows) in zip(raw.blocks, elements, strict=True):
            if (inside := np.isin(rows[:, 0], members)).any():
                yield family, cells[inside]

    raw.groups = {name: list(chosen(members)) for name, members in sets["ELSET"].items()}
    for name, line in surfaces:
        owner, _, side = line.upper().partition(",")
        if number_of_side := re.fullmatch(r"S(\d)", side.strip(" ,")):
            for family, cells in chosen(_members(owner, {}, sets["ELSET"], 0)):
                corners = list(map(int, _SIDES[family][int(number_of_side[1]) - 1]))
                raw.name(name, (("line", "triangle", "quad")[len(corners) - 2], cells[:, corners]))
    return raw
