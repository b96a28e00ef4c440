"""NumPy's .npz files that hold a table and its axes."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from ...errors import InputError, unknown
from ...linalg.arrays import Array
from ...memory import require_memory
from .source import MEMORY_PER_BYTE, Tabulated

_AXIS_NAMES = (("x", "y", "z"), ("axis0", "axis1", "axis2"), ("axis_0", "axis_1", "axis_2"))


def read_npz(file: Path, name: object) -> Tabulated:
    """`name` is that of the values, if the user has given it."""
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        require_memory(MEMORY_PER_BYTE * size, "the table", "use a coarser one")
        with np.load(file) as stored:  # never unpickles
            arrays = {key: np.asarray(array) for key, array in stored.items()}
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is cut off, or is no NumPy file of numbers ({error})") from None
    periodic = arrays.pop("periodic").tolist() if "periodic" in arrays else ()
    axes = _take_axes(arrays)
    tables = {key: array for key, array in arrays.items() if array.ndim >= len(axes)}
    if name is None and ("values" in tables or len(tables) == 1):
        name = "values" if "values" in tables else next(iter(tables))
    if name is None:
        raise InputError(
            f"cannot tell which of its arrays ({', '.join(arrays) or 'none'}) holds the values; "
            "call one 'values', or pass column="
        )
    if str(name) not in tables:
        raise unknown("array", name, tables)
    values = tables[str(name)]
    if all(axis.ndim == 1 for axis in axes):
        return Tabulated(axes, values, periodic)
    return _from_meshgrid(axes, values, periodic)


def _take_axes(arrays: dict[str, Array]) -> list[Array]:
    if "axes" in arrays:
        return list(np.atleast_2d(arrays.pop("axes")))
    for names in _AXIS_NAMES:
        for spelled in (names, [name.upper() for name in names]):
            count = next((i for i, name in enumerate(spelled) if name not in arrays), 3)
            # With nothing else in the file, the last of x, y, z holds the values.
            count = min(count, len(arrays) - 1)
            if count > 0:
                return [arrays.pop(name) for name in spelled[:count]]
    raise InputError("it needs its axes, as the arrays x, y and z, and then its values")


def _from_meshgrid(coordinates: list[Array], values: Array, periodic: object) -> Tabulated:
    """Each coordinate is given at every node, and varies along one index."""
    axes = []
    order = []
    for x in coordinates:
        fits = x.shape == values.shape[: len(coordinates)] and x.dtype.kind in "iuf"
        varying = [i for i in range(x.ndim) if fits and np.diff(x, axis=i).any()]
        if len(varying) != 1 or varying[0] in order:
            raise InputError("its coordinates do not form a grid along x, y and z")
        order.append(varying[0])
        axes.append(np.moveaxis(x, varying[0], -1).reshape(-1, x.shape[varying[0]])[0])
    return Tabulated(axes, values.transpose(*order, *range(len(order), values.ndim)), periodic)
