"""Where a passage ends: from names and conditions to cells and facets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..expressions.condition import Condition
from ..fem.facets import facet_numbers
from ..fem.space import Space
from ..functions.function import Function
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..model.model import Model
from ..schemes.given import Watched
from ..values.value import Value, cached
from .refining import centres_of


class Place(Value, tag="place"):
    """A union of named boundaries, named regions and conditions. A wall that reacts keeps its
    reactivity, and is listed as `reactive`.
    """

    def __init__(self, name: str, given: object, model: Model) -> None:
        mesh = model.mesh
        self.name = name
        self.boundaries: list[str] = []
        self.reactive: list[str] = []
        self.regions: list[str] = []
        self.functions: list[Watched] = []
        self.probes = model.probes(50)
        if isinstance(given, set):  # whose order would differ from one MPI rank to another
            given = sorted(given, key=str)
        several = isinstance(given, list | tuple)
        for part in given if several else [] if given is None else [given]:  # type: ignore[attr-defined]
            is_name = isinstance(part, str) and (part in mesh.boundaries or part in mesh.regions)
            if callable(part) or (not is_name and set(str(part)) & set("<>≤≥=")):
                self.functions.append(Watched(Function(name, part, mesh, model.parameters)))
                if self.functions[-1].function.depends_on_time:
                    raise InputError(f"{name} cannot depend on the time t")
            else:
                self._add_name(_known_name(part, mesh), model)
        self.conditions  # noqa: B018  (refuses a function that is no condition)

    def _add_name(self, name: str, model: Model) -> None:
        wall = model.walls.get(name)
        if name not in model.mesh.boundaries:
            self.regions.append(name)
        elif wall is not None and wall.reactivity is not None:
            self.reactive.append(name)
        else:
            self.boundaries.append(name)

    @cached
    def conditions(self) -> list[Condition]:
        return [Condition(given.function, self.probes) for given in self.functions]

    @property
    def absorbs(self) -> bool:
        return bool(self.boundaries or self.regions or self.functions)

    def __bool__(self) -> bool:
        return self.absorbs or bool(self.reactive)


def _known_name(name: object, mesh: Mesh) -> str:
    """In any letter case, if that leaves no doubt."""
    names = [*mesh.boundaries, *mesh.regions]
    if name in names:
        return str(name)
    alike = [known for known in names if known.lower() == str(name).lower()]
    if len(alike) != 1:
        raise unknown("boundary or region" if mesh.regions else "boundary", name, names)
    return alike[0]


def levels_of(places: Sequence[Place], points: Array) -> list[Array]:
    """For each condition, its levels (..., comparisons)."""
    return [condition.levels(points) for place in places for condition in place.conditions]


def cells_and_facets(
    places: Sequence[Place], mesh: Mesh, truths: Array
) -> list[tuple[Array, Array]]:
    """For each place, a mask of cells and one of facets. The first columns of `truths` say in
    which cells the levels of `levels_of` are positive.
    """
    topology = mesh.topology
    centres = centres_of(mesh)
    found = []
    for place in places:
        cells = np.zeros(len(centres), bool)
        facets = np.zeros(len(topology.facets), bool)
        for condition in place.conditions:
            own, truths = np.split(truths, [condition.levels(place.probes).shape[1]], axis=1)
            cells |= condition.holds(centres, own)
        for name in place.regions:
            cells[mesh.regions[name]] = True
        for name in place.boundaries:
            facets[facet_numbers(mesh, name)] = True
        facets[topology.entities(mesh.dim - 1)[1][cells]] = True
        found.append((cells, facets))
    return found


def require_distinct(places: Sequence[Place], mesh: Mesh, marks: list[tuple[Array, Array]]) -> None:
    for place, (_, facets) in zip(places, marks, strict=True):
        if place.absorbs and not facets.any():
            raise InputError(
                f"{place.name} is empty: no part of the domain meets it (for a wall, give its "
                f"name: {', '.join(mesh.boundaries) or 'this mesh has none'})"
            )
    shared = np.sum([facets for _, facets in marks], axis=0) > 1
    if shared.any():
        near = mesh.show_cell(mesh.topology.owners(mesh.dim - 1)[0][shared.argmax()])
        raise InputError(f"the target and avoid overlap near {near}")


def unknowns_in(space: Space, cells: Array, facets: Array) -> Array:
    """A mask. The inside of a cell absorbs too."""
    mask = space.on_facets(np.flatnonzero(facets))
    mask[space.dofs[cells]] = True
    return mask


class Exits(NamedTuple):
    """The ways out or in: named `boundaries` and `regions`, and wherever a function is not zero."""

    boundaries: list[str]
    regions: list[str]
    functions: list[Function]

    @classmethod
    def of(cls, model: Model, places: Sequence[Place]) -> "Exits":
        conditions = [given.function for place in places for given in place.functions]
        return cls(
            [*model.walls, *(name for place in places for name in place.boundaries)],
            [name for place in places for name in place.regions],
            [*conditions, *filter(None, [model.sink])],
        )
