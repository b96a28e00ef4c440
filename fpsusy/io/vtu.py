"""Fields as VTU files for ParaView, on quadratic cells that are fine enough for those fields."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import meshio
import numpy as np

from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..mesh.geometry import determinant
from ..mesh.mesh import Mesh
from ..parallel import ranks
from ..schemes.discrete import MeshOperators
from .output import real_columns
from .pieces import EDGES, TOLERANCE, Pieces, fitted_pieces, nodes
from .samples import distinct_points, sample

CELL_NAMES = {1: "line3", 2: "triangle6", 3: "tetra10"}
PIECES_AT_ONCE = 50_000  # which bounds the memory for a large mesh


def write_vtu(
    path: Path,
    fields: Mapping[str, MeshField],
    groups: Sequence[Sequence[MeshField]] = (),
    peaks: Array | float = 0.0,
) -> dict[str, int]:
    """Write fields, which may live on different meshes of one domain, and give the number of
    components in each array of the file.

    The cells follow the fields in `groups`, each to 1% of the highest peak in its group. By default
    each field is a group. Where the first field jumps, each side has its own nodes; where only
    another does, a node has the mean of the sides.
    """
    listed = list(fields.values())
    mesh = max((field.mesh for field in listed), key=lambda mesh: len(mesh.cells))
    pieces = _upright(mesh, fitted_pieces(mesh, groups or [[field] for field in listed], peaks))
    positions, columns, places = _at_nodes(mesh, pieces, listed)

    # So far a node on a face between cells is listed once for each cell.
    numbers = np.empty(len(positions), np.int64)
    numbers[places] = np.hstack([pieces.vertices, pieces.vertices.max() + 1 + pieces.edges()[1]])
    numbers = _parted_at_jumps(numbers, columns[0])
    points = np.empty((numbers.max() + 1, mesh.dim))
    points[numbers] = positions

    means = {name: _mean(numbers, column) for name, column in zip(fields, columns, strict=True)}
    data = {name: _in_3d(column) for name, column in real_columns(means).items()}
    cells = [(CELL_NAMES[mesh.dim], numbers[places].astype(np.int32))]
    meshio.vtu.write(path, meshio.Mesh(_in_3d(points), cells, data), compression=None)
    return {name: column[0].size for name, column in data.items()}


def write_in_pieces(path: Path, fields: Mapping[str, MeshField], operators: MeshOperators) -> None:
    """Each MPI rank writes these operators' fields on its own cells, and the first an index."""
    own = {name: operators.on_own_cells(field) for name, field in fields.items()}
    peaks = np.max(ranks.from_all([_peak(field) for field in own.values()]), axis=0)
    files = [f"{path.stem}_rank{rank}.vtu" for rank in range(ranks.count())]
    arrays = ranks.on_each(write_vtu, path.with_name(files[ranks.number()]), own, (), peaks)
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PUnstructuredGrid" version="0.1">',
        '<PUnstructuredGrid GhostLevel="0">',
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
        "<PPointData>",
        *(
            f'<PDataArray type="Float64" Name="{name}" NumberOfComponents="{components}"/>'
            for name, components in arrays.items()
        ),
        "</PPointData>",
        *(f'<Piece Source="{file}"/>' for file in files),
        "</PUnstructuredGrid>",
        "</VTKFile>",
    ]
    ranks.on_first(path.write_text, "\n".join([*lines, ""]))


def _peak(field: MeshField) -> float:
    rule = field.rule
    moduli = (np.abs(field.evaluate(part, rule.xi)) for part in rule.parts())
    return max(float(np.nan_to_num(values, posinf=0).max()) for values in moduli)


def write_series(
    path: Path,
    times: Array,
    frames: Sequence[Mapping[str, MeshField]],
    shared: MeshOperators | None = None,
) -> None:
    """A collection file, which ParaView plays, and a VTU file with its own cells for each time.
    Each is in pieces if the fields are of operators that are `shared` among MPI ranks.
    """
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    for n, frame in enumerate(np.unique(times, return_index=True)[1]):
        file = path.with_name(f"{path.stem}_{n:04}.vtu")
        if shared is None:
            write_vtu(file, frames[frame])
        else:
            file = file.with_suffix(".pvtu")
            write_in_pieces(file, frames[frame], shared)
        lines.append(f'<DataSet timestep="{float(times[frame])!r}" part="0" file="{file.name}"/>')
    text = "\n".join([*lines, "</Collection>", "</VTKFile>", ""])
    if shared is None or ranks.is_first():
        path.write_text(text)


def _upright(mesh: Mesh, pieces: Pieces) -> Pieces:
    """With the orientation that VTK expects, and cell by cell."""
    x = mesh.geometry.position(pieces.cells, pieces.corners)
    is_mirrored = determinant(x[:, 1:] - x[:, :1]) < 0
    corners = np.tile(np.arange(mesh.dim + 1), (len(pieces), 1))
    corners[is_mirrored, :2] = 1, 0
    rows = np.argsort(pieces.cells, kind="stable")
    index = rows[:, None], corners[rows]
    return Pieces(pieces.vertices[index], pieces.corners[index], pieces.cells[rows])


def _at_nodes(
    mesh: Mesh, pieces: Pieces, fields: Sequence[MeshField]
) -> tuple[Array, list[Array], Array]:
    """Positions and values at the nodes in each cell, and the places of each piece's nodes."""
    places = np.empty((len(pieces), mesh.dim + 1 + len(EDGES[mesh.dim])), np.int64)
    blocks = []
    count = 0
    for start in range(0, len(pieces), PIECES_AT_ONCE):
        part = slice(start, start + PIECES_AT_ONCE)
        cells, xi, own = distinct_points(pieces.cells[part], nodes(mesh.dim) @ pieces.corners[part])
        places[part] = count + own
        count += len(cells)
        positions = mesh.geometry.position(cells, xi[:, None])[:, 0]
        blocks.append([positions, *sample(fields, mesh, cells, xi)])
    positions, *columns = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return positions, columns, places


def _parted_at_jumps(numbers: Array, values: Array) -> Array:
    """Node numbers from zero, with a node for each side where the values differ visibly."""
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    offsets = np.abs(finite - _mean(numbers, finite)[numbers]).reshape(len(numbers), -1)
    is_apart = offsets.max(axis=1) > TOLERANCE * np.abs(finite).max()
    own_numbers = numbers.max() + 1 + np.arange(len(numbers))
    at_jump = np.isin(numbers, numbers[is_apart])
    return np.unique(np.where(at_jump, own_numbers, numbers), return_inverse=True)[1]


def _mean(numbers: Array, values: Array) -> Array:
    """The mean of the values that have each number."""
    if values.ndim == 2:
        return np.column_stack([_mean(numbers, component) for component in values.T])
    if np.iscomplexobj(values):
        return _mean(numbers, values.real) + 1j * _mean(numbers, values.imag)
    return np.bincount(numbers, values) / np.bincount(numbers).clip(1)


def _in_3d(array: Array) -> Array:
    return array if array.ndim == 1 else np.pad(array, ((0, 0), (0, 3 - array.shape[1])))
