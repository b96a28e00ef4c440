"""The values of many fields at many points of a mesh's cells, quickly."""

from collections.abc import Sequence

import numpy as np

from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.mesh import Mesh
from ..mesh.topology import unique_rows

CROWD = 60  # points in a cell, from which a call for that cell alone pays
POINTS_AT_ONCE = 5000  # of one cell: all fields share a table of the basis up to this size
SAME_POINT = 2.0**-40  # in reference coordinates


def distinct_points(cells: Array, xi: Array) -> tuple[Array, Array, Array]:
    """Of the points (n, q, d) in the cells (n,): the cells and the reference coordinates of the
    distinct ones, and the place (n, q) of each point among those.
    """
    flat = xi.reshape(-1, xi.shape[2])
    owners = np.repeat(cells, xi.shape[1])
    keys = np.column_stack([owners, np.round(flat / SAME_POINT).astype(np.int64)])
    distinct, places = unique_rows(keys)
    points = np.empty((len(distinct), flat.shape[1]))
    points[places] = flat
    return distinct[:, 0], points, places.reshape(xi.shape[:2])


def sample(fields: Sequence[MeshField], mesh: Mesh, cells: Array, xi: Array) -> list[Array]:
    """The values of each field at points of `mesh`, which need not be the field's own mesh."""
    found: dict[int, Array] = {}
    for home in {id(field.mesh): field.mesh for field in fields}.values():
        where = cells, xi
        if home is not mesh:
            where = home.locate(mesh.geometry.position(cells, xi[:, None])[:, 0], nearest=True)
        numbers = [n for n, field in enumerate(fields) if field.mesh is home]
        found |= dict(zip(numbers, _on_own_mesh([fields[n] for n in numbers], *where), strict=True))
    return [found[n] for n in range(len(fields))]


def _on_own_mesh(fields: Sequence[MeshField], cells: Array, xi: Array) -> list[Array]:
    """A field costs ten times less at points whose table of the basis it shares with others."""
    owners, rows, counts = np.unique(cells, return_inverse=True, return_counts=True)
    keys, columns = unique_rows(np.round(xi / SAME_POINT).astype(np.int64))
    if len(keys) <= POINTS_AT_ONCE and len(owners) * len(keys) <= 4 * len(cells):
        shared = np.empty(keys.shape)
        shared[columns] = xi
        return [field.evaluate(owners, shared)[rows, columns] for field in fields]
    scattered = np.flatnonzero(counts[rows] < CROWD)
    done = [scattered]
    blocks = [[field.at(cells[scattered], xi[scattered]) for field in fields]]
    by_cell = np.split(np.argsort(rows, kind="stable"), np.cumsum(counts)[:-1])
    for crowd in (points for points in by_cell if len(points) >= CROWD):
        for part in np.array_split(crowd, len(crowd) // POINTS_AT_ONCE + 1):
            done.append(part)
            blocks.append([field.evaluate(cells[part[:1]], xi[part])[0] for field in fields])
    back = np.argsort(np.concatenate(done))
    return [np.concatenate(parts)[back] for parts in zip(*blocks, strict=True)]
