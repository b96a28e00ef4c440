"""Arrays and named regions that come with a mesh."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..linalg.arrays import Array, frozen
from ..values.value import Value
from .geometry import Cells, barycentric

if TYPE_CHECKING:
    from .mesh import Mesh


class MeshData(Value, tag="mesh data"):
    """This is an array on the points or the cells of `mesh`, the mesh that it was given on.

    `values` has a row for each point if `on_points`, and is then linear in each cell. Otherwise it
    has a row for each cell, and is constant there.
    """

    PUBLIC = "mesh on_points values"

    def __init__(self, mesh: "Mesh", values: Array, on_points: bool) -> None:
        self.mesh = mesh
        self.values = frozen(values)
        self.on_points = on_points

    def at(self, cells: Cells, xi: Array) -> Array:
        """(cells, points, ...), in cells of `self.mesh`; `xi` is as for `Geometry.position`."""
        if not self.on_points:
            return np.repeat(self.values[cells][:, None], xi.shape[-2], axis=1)
        at_corners = self.values[self.mesh.cells[cells]]
        columns = at_corners.reshape(*at_corners.shape[:2], self.values[0].size)
        mixed = barycentric(xi) @ columns
        return mixed.reshape(*mixed.shape[:2], *self.values.shape[1:])

    def __repr__(self) -> str:
        return f"MeshData({self.values.shape} on {'points' if self.on_points else 'cells'})"


def checked_tables(
    data: Mapping[str, tuple[str, ArrayLike]], point_count: int, cell_count: int
) -> dict[str, tuple[str, Array]]:
    """A user's `data`. It may have gaps, which matter only if it is used."""
    counts = {"point": point_count, "cell": cell_count}
    tables = {}
    for name, entry in data.items():
        try:
            place, given = entry
            count = counts[place]
            values = np.array(given, dtype=float)
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f'the data {name!r} must be ("point", numbers) or ("cell", numbers)'
            ) from None
        if values.shape[:1] != (count,):
            raise InputError(
                f"the data {name!r} needs a row for each of the {count} {place}s, but has shape "
                f"{values.shape}"
            )
        tables[str(name)] = (place, values)
    return tables


def checked_regions(regions: Mapping[str, ArrayLike], cell_count: int) -> dict[str, Array]:
    """A user's `regions`, each as rising cell numbers."""
    checked = {}
    for name, given in regions.items():
        cells = np.unique(np.asarray(given))
        if cells.size and (cells.dtype.kind not in "iu" or cells[0] < 0 or cells[-1] >= cell_count):
            raise InputError(
                f"the region {name!r} must hold cell numbers from 0 to {cell_count - 1}"
            )
        checked[str(name)] = cells.astype(np.int64)
    return checked
