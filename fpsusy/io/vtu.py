"""Fields as VTU files for ParaView, on second-order cells fine enough for their order."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import basix
import meshio
import numpy as np

from ..fem.field import MeshField
from ..fem.space import Lagrange
from ..linalg.arrays import Array, chunks
from ..mesh.geometry import ALL, CELL_TYPES, determinant
from ..mesh.mesh import Mesh
from ..mesh.shapes import subsimplices
from .output import real_columns

_VTK_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]


class Grid:
    """Each cell is cut into ceil(order / 2)^d quadratic ones, which share their nodes."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        dim, degree = mesh.dim, order + order % 2
        even = basix.LagrangeVariant.equispaced
        self._xi = np.asarray(
            basix.create_element(basix.ElementFamily.P, CELL_TYPES[dim], degree, even).points
        )
        self.mesh, x = mesh, mesh._geometry.position(ALL, self._xi)
        # A node on a periodic seam is drawn on both sides.
        far = (np.abs(x - mesh._bounds[1]) < 1e-9 * mesh._periods) @ 2 ** np.arange(dim)
        keys = 8 * Lagrange(mesh, degree).dofs.astype(np.int64) + far
        _, self._first, nodes = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        self._nodes, self.points = nodes.reshape(keys.shape), x.reshape(-1, dim)[self._first]
        corners = 2 * subsimplices(dim, degree // 2)[..., 1:]
        upright, mirrored = (
            self._nodes[:, self._local(c, degree)]
            for c in (corners, corners[:, [1, 0, *range(2, dim + 1)]])
        )
        vertices = self.points[upright[..., : dim + 1]]
        positive = determinant(vertices[..., 1:, :] - vertices[..., :1, :]) > 0
        self.cells = np.where(positive[..., None], upright, mirrored).reshape(-1, upright.shape[2])

    def _local(self, corners: Array, degree: int) -> Array:
        edges = _VTK_EDGES[: self.mesh.dim * (self.mesh.dim + 1) // 2]
        lattice = np.concatenate([corners, corners[:, edges].mean(axis=2)], axis=1)
        return np.abs(lattice[:, :, None] - degree * self._xi).sum(axis=3).argmin(axis=2)

    def sample(self, field: MeshField) -> Array:
        """Where a field jumps between cells, the mean of both sides."""
        if field.mesh is not self.mesh:
            return field._near(self.points)
        parts = chunks(len(self._nodes), 8 * len(self._xi))
        local = np.concatenate([field._evaluate(part, self._xi) for part in parts])
        total = np.zeros((len(self.points), *local.shape[2:]), local.dtype)
        np.add.at(total, self._nodes, local)
        return (total.T / np.bincount(self._nodes.ravel())).T

    def write(self, path: Path, fields: Mapping[str, MeshField]) -> None:
        values = {name: self.sample(field) for name, field in fields.items()}

        def in_3d(array: Array) -> Array:
            return array if array.ndim == 1 else np.pad(array, ((0, 0), (0, 3 - array.shape[1])))

        data = {name: in_3d(array) for name, array in real_columns(values).items()}
        cells = [
            (("line3", "triangle6", "tetra10")[self.mesh.dim - 1], self.cells.astype(np.int32))
        ]
        meshio.vtu.write(path, meshio.Mesh(in_3d(self.points), cells, data), compression=None)

    def write_series(
        self, path: Path, times: Array, frames: Sequence[Mapping[str, MeshField]]
    ) -> None:
        """A collection file, which ParaView plays, and a VTU file for each time."""
        entries = []
        for n, frame in enumerate(np.unique(times, return_index=True)[1]):
            self.write(file := path.with_name(f"{path.stem}_{n:04}.vtu"), frames[frame])
            entries.append(
                f'<DataSet timestep="{float(times[frame])!r}" part="0" file="{file.name}"/>'
            )
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="Collection" version="0.1">',
            "<Collection>",
        ]
        path.write_text("\n".join([*lines, *entries, "</Collection>", "</VTKFile>", ""]))
