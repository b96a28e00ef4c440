"""Walls that absorb, react or supply, and points on any wall."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..expressions.expression import Parameters
from ..fem.facets import facet_numbers as facets_of
from ..functions.cells import known_name
from ..functions.function import Function, scalar_function
from ..functions.given import Given
from ..linalg.arrays import Array
from ..mesh.geometry import barycentric_slopes, inverse, reference_entities
from ..mesh.mesh import Mesh
from ..values.value import Value

KEYS = ("density", "reactivity", "influx")
KINDS: dict[str, dict[str, float]] = {"absorbing": {"density": 0.0}, "reflecting": {}}
# Barycentric weights on a facet, in no special position; rolled, they give one point per corner.
_FACET_WEIGHTS = {1: [1.0], 2: [0.81, 0.19], 3: [0.71, 0.18, 0.11]}


class Wall(Value, tag="wall"):
    """A wall holds p at its `density`, or else lets j·n = κ p - g through.

    κ is the `reactivity` and g the `influx`. Each is a scalar `Function`, or None.
    """

    def __init__(
        self,
        density: Function | None = None,
        reactivity: Function | None = None,
        influx: Function | None = None,
    ) -> None:
        self.density = density
        self.reactivity = reactivity
        self.influx = influx

    @property
    def functions(self) -> dict[str, Function]:
        """Those that it has, by their keys."""
        return {key: getattr(self, key) for key in KEYS if getattr(self, key) is not None}

    @property
    def is_absorbing(self) -> bool:
        return self.density is not None and self.density.is_zero

    @property
    def has_supply(self) -> bool:
        return self.influx is not None or (self.density is not None and not self.is_absorbing)

    def at_time(self, t: float) -> "Wall":
        return Wall(**{key: function.at_time(t) for key, function in self.functions.items()})


def optional_scalar(name: str, given: Given, mesh: Mesh, parameters: Parameters) -> Function | None:
    """None for a term that is not given, or is zero."""
    if given is None:
        return None
    function = scalar_function(name, given, mesh, parameters)
    return None if function.is_zero else function


def make_walls(given: Given, mesh: Mesh, parameters: Parameters) -> dict[str, Wall]:
    """The walls that do not just reflect, from a user's `walls`."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f'walls must map boundary names to conditions, as in {{"xmax": "absorbing"}}, '
            f"not {given!r:.60}"
        )
    walls = {}
    taken: dict[str, Array] = {}
    for key, condition in (given or {}).items():
        name = known_name("boundary", key, mesh.boundaries)
        facets = facets_of(mesh, name)
        for other, others in taken.items():
            if np.isin(facets, others).any():
                raise InputError(
                    f"one wall has two conditions: the boundaries {other!r} and {key!r} overlap; "
                    "give a condition to one of them only"
                )
        taken[name] = facets
        wall = _make_wall(name, condition, mesh, parameters)
        if not wall.functions:
            continue
        if not len(facets) or is_cut(mesh, facets).any():
            raise InputError(f"the boundary {name!r} is no wall: it is empty, or lies at infinity")
        if wall.density is None and (mesh.topology.cells_per_facet[facets] > 1).any():
            raise InputError(
                f"the boundary {name!r} lies inside the domain, so it can absorb or have a "
                "density, but no reactivity or influx"
            )
        walls[name] = wall
    return walls


def _make_wall(name: str, condition: Given, mesh: Mesh, parameters: Parameters) -> Wall:
    if isinstance(condition, str):
        if condition.lower() not in KINDS:
            raise unknown("kind of wall", condition, KINDS)
        condition = KINDS[condition.lower()]
    if not isinstance(condition, Mapping):
        raise InputError(
            f'the wall {name!r} must be "absorbing", or a mapping with density, or with '
            f"reactivity and influx, not {condition!r:.60}"
        )
    entries = {known_name("key of a wall", key, KEYS): entry for key, entry in condition.items()}
    if len(entries) < len(condition) or ("density" in entries and len(entries) > 1):
        raise InputError(
            f"the wall {name!r} has two conditions ({', '.join(map(str, condition))}); give its "
            "density, or else its reactivity and influx"
        )
    if "density" in entries:
        return Wall(
            scalar_function(f"the density on {name!r}", entries["density"], mesh, parameters)
        )
    return Wall(**{
        key: optional_scalar(f"the {key} of {name!r}", entry, mesh, parameters)
        for key, entry in entries.items()
    })  # fmt: skip


def is_cut(mesh: Mesh, facets: Array) -> Array:
    """Whether each facet only cuts off a side that goes on for ever."""
    corners = mesh.points[mesh.topology.facets[facets]]
    on_side = (corners[:, :, None] == mesh.vertex_bounds).all(axis=1)
    return (on_side & mesh.unbounded).any(axis=(1, 2))


def true_walls(mesh: Mesh) -> Array:
    """The numbers of the facets at which the domain ends."""
    return mesh.topology.walls[~is_cut(mesh, mesh.topology.walls)]


class Approach(NamedTuple):
    """These are d points on each of some facets, and others on the way to their cell's centre."""

    points: Array  # (facets, d, depths, d)
    normals: Array  # (facets, d, d): at the points on the facet, outward, of unit length


def approach(mesh: Mesh, facets: Array, depths: list[float]) -> Approach:
    """`depths` are fractions of the way from the facet to the centre of its cell."""
    dim = mesh.dim
    cells, local = (owner[facets] for owner in mesh.topology.owners(dim - 1))
    weights = np.array([np.roll(_FACET_WEIGHTS[dim], shift) for shift in range(dim)])
    # In 1D the facets are the vertices, and facet i is corner i instead of facing it.
    faced = 1 - local if dim == 1 else local
    on_facet = (weights @ reference_entities(dim, dim - 1))[local]
    inward = 1 / (dim + 1) - on_facet
    xi = on_facet[:, :, None] + np.array(depths)[:, None] * inward[:, :, None]
    points = mesh.geometry.position(cells, xi.reshape(len(cells), dim * len(depths), dim))
    inverses = inverse(mesh.geometry.jacobian(cells, on_facet))
    normals = -np.einsum("fj,fqji->fqi", barycentric_slopes(dim)[faced], inverses)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return Approach(points.reshape(xi.shape), np.broadcast_to(normals, on_facet.shape))
