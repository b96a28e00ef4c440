"""Abaqus input files: flat, or an assembly with one instance of a part.

meshio keeps only the last *NODE block, skips surfaces, and can give a set to the wrong cells.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, unknown
from ...linalg.arrays import Array
from ...mesh.families import corner_lists
from ...mesh.raw import Block, Raw, rows_by_tag
from ..text import doubt_reading, numbers_in
from . import abaqus_tables as tables
from .abaqus_keywords import Keyword, keywords
from .numbering import Numbering, side_of, whole

_SIDES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "wedge": "012 354 0341 1452 2530",
    "pyramid": "0123 041 142 243 340",
}
_RIGID_SURFACES = ("SEGMENTS", "CYLINDER", "REVOLUTION", "USER")  # tools, outside the mesh
_NONE = np.empty(0, np.int64)


class _Scope:
    """A scope is a part or the assembly. Each numbers its own nodes and elements.

    Its sets hold places in the whole model's lists of nodes and of elements.
    """

    def __init__(self, model: "_Model", listed: list[Keyword], instance: Keyword | None) -> None:
        self.model = model
        self.name = instance.options.get("NAME", "") if instance else ""
        self.sets: dict[str, dict[str, Array]] = {"NSET": {}, "ELSET": {}}  # by lower-case name
        self.surfaces: dict[str, list[Block]] = {}
        self.spellings: dict[str, str] = {}
        self.internal: set[str] = set()
        self.first = {"NSET": len(model.points), "ELSET": model.starts[-1]}
        self._add_tables(listed, instance)

    def _add_tables(self, listed: list[Keyword], instance: Keyword | None) -> None:
        model = self.model
        tags = {"NSET": [_NONE], "ELSET": [_NONE]}
        ends = dict(self.first)
        points = [np.empty((0, 3))]
        blocks = []
        system = None
        for keyword in listed:
            if keyword.name == "SYSTEM":
                system = keyword
            if keyword.name == "NODE":
                kind = "NSET"
                numbers, local = tables.nodes(keyword)
                points.append(tables.from_local(local, system) if system else local)
            elif keyword.name == "ELEMENT":
                kind = "ELSET"
                numbers, block = tables.elements(keyword)
                model.is_axisymmetric |= "AX" in keyword.required("TYPE").upper()
                blocks.append(block)
                model.blocks.append(block)
                model.starts.append(model.starts[-1] + len(numbers))
            else:
                continue
            tags[kind].append(numbers)
            if kind in keyword.options:
                self._add(kind, keyword.required(kind), ends[kind] + np.arange(len(numbers)))
            ends[kind] += len(numbers)
        self.tags = {kind: np.concatenate(parts) for kind, parts in tags.items()}
        self.numberings = {
            "NSET": Numbering(self.tags["NSET"]),
            "ELSET": Numbering(self.tags["ELSET"], "element"),
        }
        own = np.vstack(points)
        if instance and instance.data.strip():
            own = tables.placed(own, instance)
        model.points = np.vstack([model.points, own])
        for block in filter(None, blocks):
            block.nodes = self.first["NSET"] + self.numberings["NSET"](block.nodes)

    def _key(self, name: str) -> str:
        self.spellings.setdefault(name.lower(), name)
        return name.lower()

    def _add(self, kind: str, name: str, places: Array) -> None:
        key = self._key(name)
        self.sets[kind][key] = np.concatenate([self.sets[kind].get(key, _NONE), places])

    def _owner(self, word: str) -> tuple["_Scope", str]:
        """The assembly refers to what is in an instance as `instance.name`."""
        for scope in self.model.scopes:
            if scope.name and word.lower().startswith(scope.name.lower() + "."):
                return scope, word[len(scope.name) + 1 :]
        return self, word

    def _places(self, kind: str, tags: Array) -> Array:
        """A set may list numbers that nothing has, as Abaqus allows."""
        places = self.numberings[kind].find(tags)
        return self.first[kind] + places[places >= 0]

    def members(self, kind: str, words: list[str]) -> Array:
        """The places of what these words name: by number, or as a set."""
        found = [self._places(kind, np.array([w for w in words if w.isdecimal()], np.int64))]
        for word in words:
            if not word or word.isdecimal():
                continue
            scope, name = self._owner(word)
            if name.isdecimal():
                found.append(scope.members(kind, [name]))
            elif name.lower() in scope.sets[kind]:
                found.append(scope.sets[kind][name.lower()])
            else:
                raise unknown(kind, word, (scope.spellings[key] for key in scope.sets[kind]))
        return np.concatenate(found)

    def generated(self, kind: str, rows: list[list[str]]) -> Array:
        """Each row is the first number, the last and perhaps a step."""
        tags = self.tags[kind]
        inside = np.zeros(len(tags), bool)
        for row in rows:
            first, last, step = [*whole(numbers_in(" ".join(row))).tolist(), 1][:3]
            inside |= (first <= tags) & (tags <= last) & ((tags - first) % max(step, 1) == 0)
        return self.first[kind] + np.flatnonzero(inside)

    def add_set(self, keyword: Keyword) -> None:
        kind = keyword.name
        scope = self
        if "INSTANCE" in keyword.options:
            scope, _ = self._owner(keyword.required("INSTANCE") + ".")
            if scope is self and not self.name:
                raise InputError(f"the instance {keyword.options['INSTANCE']!r} does not exist")
        words = re.findall(r'"[^"]*"|[^,\s]+', keyword.data)
        if "GENERATE" in keyword.options:
            places = scope.generated(kind, keyword.rows())
        elif kind == "NSET" and "ELSET" in keyword.options:
            cells = self.model.cells(scope.members("ELSET", [keyword.required("ELSET")]))
            places = np.concatenate([_NONE, *(block.nodes[rows].ravel() for block, rows in cells)])
        else:
            places = scope.members(kind, [word.strip('"') for word in words])
        self._add(kind, keyword.required(kind), places)
        if "INTERNAL" in keyword.options:
            self.internal.add(keyword.options[kind].lower())

    def add_surface(self, keyword: Keyword) -> None:
        name = keyword.required("NAME")
        kind = keyword.options.get("TYPE", "ELEMENT").upper()
        if kind in _RIGID_SURFACES:
            return
        if kind == "NODE":
            self._add("NSET", name, self.members("NSET", [row[0] for row in keyword.rows()]))
            return
        combine = keyword.options.get("COMBINE")
        if kind != "ELEMENT" or (combine or "UNION").upper() != "UNION":
            option = f"COMBINE={combine}" if combine else f"TYPE={kind}"
            raise InputError(f"*SURFACE with {option} is not supported; list its faces")
        facets = self.surfaces.setdefault(self._key(name), [])
        if combine is not None:
            for word in (word for row in keyword.rows() for word in row if word):
                scope, part = self._owner(word)
                if part.lower() not in scope.surfaces:
                    raise unknown("surface", word, scope.surfaces)
                facets += scope.surfaces[part.lower()]
            return
        owners: dict[str, list[str]] = {}  # for each label of a side
        for owner, label, *_ in (row + [""] for row in keyword.rows()):
            owners.setdefault(label.upper(), []).append(owner)
        for label, words in owners.items():
            everything = np.arange(self.first["ELSET"], self.model.starts[-1])
            places = self.members("ELSET", words) if all(words) else everything
            for block, rows in self.model.cells(places):
                facets += self.model.sides(block, rows, label, name)


class _Model:
    """The model lists the nodes and the elements of all scopes."""

    def __init__(self) -> None:
        self.points: Array = np.empty((0, 3))
        self.blocks: list[Block | None] = []  # None for elements that fill no space
        self.starts = [0]  # the place of each block's first element, and the end
        self.scopes: list[_Scope] = []
        self.is_axisymmetric = False

    def cells(self, places: Array) -> Iterator[tuple[Block, Array]]:
        """The blocks that these elements are in, and their rows there."""
        for i, members in rows_by_tag(np.searchsorted(self.starts, places, "right") - 1).items():
            block = self.blocks[i]
            if block:
                yield block, places[members] - self.starts[i]

    def sides(self, block: Block, rows: Array, label: str, name: str) -> list[Block]:
        sides = _SIDES[block.family]
        numbered = re.fullmatch(r"(?:S|E|END)(\d)", label)
        if numbered:
            return [side_of(block, rows, sides, int(numbered[1]), name)]
        if label not in ("", "SPOS", "SNEG", "EDGE"):
            raise InputError(f"the side {label!r} in the surface {name!r} is not supported")
        is_skin = block.dim < max(other.dim for other in filter(None, self.blocks))
        if label in ("SPOS", "SNEG") or (is_skin and not label):
            return [Block(block.family, block.nodes[rows])]
        # With no side named, the surface is all the free faces.
        count = len(corner_lists(sides))
        found = [side_of(block, rows, sides, side + 1, name) for side in range(count)]
        return [replace(facets, walls_only=True) for facets in found]


def _sorted_by_scope(file: Path) -> list[tuple[list[Keyword], Keyword | None]]:
    """The keywords of the instance, if there is one, and then those outside it."""
    outside: list[Keyword] = []
    parts: dict[str, list[Keyword]] = {}
    instances: list[tuple[list[Keyword], Keyword | None]] = []
    current = outside
    unfinished = []
    for keyword in keywords(file):
        if keyword.name in ("PART", "INSTANCE", "ASSEMBLY"):
            unfinished.append(keyword.name)
        if keyword.name == "PART":
            current = parts.setdefault(keyword.required("NAME").lower(), [])
        elif keyword.name == "INSTANCE":
            if keyword.required("PART").lower() not in parts:
                raise unknown("part", keyword.options["PART"], parts)
            current = list(parts[keyword.options["PART"].lower()])
            instances.append((current, keyword))
        elif keyword.name.startswith("END"):
            unfinished = unfinished[:-1]
            current = outside
        else:
            current.append(keyword)
    if unfinished:
        raise InputError(f"the file is cut off: *END {unfinished[-1]} is missing")
    instances = instances or [(listed, None) for listed in parts.values()]
    # Rigid tools and reference points are instances too, but have no elements.
    if sum(any(k.name == "ELEMENT" for k in listed) for listed, _ in instances) > 1:
        raise InputError(
            "it has several instances or parts, which is not supported; merge them into one part"
        )
    return [*instances, (outside, None)]


def read_abaqus(file: Path) -> Raw:
    model = _Model()
    for listed, instance in _sorted_by_scope(file):
        scope = _Scope(model, listed, instance)
        model.scopes.append(scope)
        for keyword in listed:
            if keyword.name in scope.sets:
                scope.add_set(keyword)
        for keyword in listed:
            if keyword.name == "SURFACE":
                scope.add_surface(keyword)
    raw = Raw(model.points, list(filter(None, model.blocks)))
    dim = raw.dim
    if model.is_axisymmetric and dim == 2:
        doubt_reading("its axisymmetric elements are read as a flat domain, and not as a solid")
    assembly = model.scopes[-1]
    for scope in model.scopes:
        for key, name in scope.spellings.items():
            # The assembly's names are plain. A part's are too, unless the assembly has them.
            if scope is not assembly and key in assembly.spellings:
                name = f"{scope.name or 'part'}.{name}"
            if key in scope.sets["NSET"]:
                raw.node_sets[name] = scope.sets["NSET"][key]
            for block, rows in model.cells(scope.sets["ELSET"].get(key, _NONE)):
                is_surface = key in scope.surfaces or key in scope.internal
                if not (is_surface and block.dim == dim):
                    block.name(name, rows)
            for facets in scope.surfaces.get(key, []):
                if facets.dim < dim:
                    raw.blocks.append(replace(facets, groups={name: np.arange(len(facets.nodes))}))
    return raw
