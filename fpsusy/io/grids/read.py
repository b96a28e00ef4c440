"""Read a table of values on a grid."""

import os
import zlib
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...functions.grid import Grid
from ..text import reading
from . import source, volumes
from .arrays import read_npz
from .columns import Column, is_plumed, read_columns, read_plumed

MEMORY_PER_BYTE = 1  # columns are streamed; a reader that holds the text checks for itself


def read_grid(
    path: str | os.PathLike[str], *, column: Column = None, periodic: object = None
) -> Grid:
    """The table in a file, as a smooth function in the file's own units.

    A node that the file leaves out, or whose value is not finite, is a gap and holds NaN.

    Args:
        path: a PLUMED grid, OpenDX, Gaussian cube, `.npz`, or columns of coordinates and values.
            Text may be packed as `.gz`. With the `grids` extra, also an MRC or CCP4 map.
        column: which column holds the values, by its title or counted from 1; or several, for the
            components of a vector. In an `.npz` file, the name of the array.
        periodic: the axes that wrap round, as for `Grid`, in place of what the file says.

    >>> import fpsusy as fp, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "well.csv")
    ...     _ = file.write_text("x,U\\n-1,1\\n0,0\\n1,1\\n2,4\\n")
    ...     grid = fp.read_grid(file)
    >>> round(float(grid(0.5)), 12)
    0.25
    """
    with reading(path, MEMORY_PER_BYTE) as file:
        try:
            found = _read(file, column)
        except (EOFError, zlib.error):
            raise InputError("the packed file is cut off or damaged") from None
        values = found.values
        if values.dtype.kind == "f" and np.isinf(values).any():
            values = np.where(np.isinf(values), np.nan, values)
        grid = Grid(found.axes, values, periodic=found.periodic if periodic is None else periodic)
        if periodic is None and found.periods is not None:
            grid.periods = found.periods  # which leaves nothing to be told from the values
        return grid


def _read(file: Path, column: Column) -> source.Tabulated:
    if not file.stat().st_size:
        raise InputError("the file is empty")
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if suffix == ".npz":
        return read_npz(file, column)
    if suffix == ".npy":
        raise InputError("an .npy file has no axes; save x, y, z and values with numpy.savez")
    is_dx = suffix in (".dx", ".dxbin", ".opendx")
    is_cube = suffix in (".cube", ".cub")
    if column is not None and (is_dx or is_cube or suffix in volumes.DENSITY_SUFFIXES):
        raise InputError("this format has no columns; leave column out")
    if suffix in volumes.DENSITY_SUFFIXES:
        return volumes.read_density_map(file)
    if is_cube:
        return volumes.read_cube(source.plain_contents(file))
    with source.opened(file) as stream:
        start = stream.read(source.HEAD)
    if volumes.is_binary_dx(start):
        return volumes.read_dx(source.contents(file))
    if is_dx or b"gridpositions" in start:
        return volumes.read_dx(source.plain_contents(file))
    head = source.head(file)
    return read_plumed(file, head, column) if is_plumed(head) else read_columns(file, head, column)
