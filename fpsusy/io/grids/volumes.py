"""OpenDX, Gaussian cube and MRC files: a header, and then the values with z running fastest.

GridDataFormats reads OpenDX too, but word by word, and it drops the slant of skewed axes.
"""

import math
import re
from io import BytesIO
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array
from ..text import numbers_in
from .source import Tabulated

SKEW = 1e-6  # of a step: headers are printed with about so many digits
DENSITY_SUFFIXES = (".mrc", ".ccp4", ".map", ".plt")
_BINARY_TYPES = {"double": "f8", "float": "f4", "int": "i4"}


def _on_axes(origin: Array, steps: Array, counts: list[int], values: Array) -> Tabulated:
    """Row i of `steps` is the step of the table's index i, which may be along any one axis."""
    dim = len(counts)
    if origin.shape != (dim,) or steps.shape != (dim, dim):
        raise InputError(f"its header needs an origin and {dim} steps, each of {dim} numbers")
    along = np.abs(steps).argmax(axis=1)
    lengths = steps[np.arange(dim), along]
    slants = np.abs(steps).sum(axis=1) - np.abs(lengths)
    if len(set(along)) < dim or (slants > SKEW * np.abs(lengths)).any():
        raise InputError(
            "its axes are skewed or turned, which is not supported; sample it along x, y and z"
        )
    order = np.argsort(along)
    axes = [origin[along[i]] + lengths[i] * np.arange(counts[i]) for i in order]
    values = values.transpose(*order, *range(dim, values.ndim))
    # A single plane of a 3D table is a 2D table.
    while len(axes) > 1 and len(axes[-1]) == 1:
        axes.pop()
        values = values.take(0, len(axes))
    return Tabulated(axes, values)


def _shaped(values: Array, shape: list[int]) -> Array:
    if min(shape) < 1 or len(values) != math.prod(shape):
        raise InputError(
            f"it declares {' × '.join(map(str, shape))} values, but has {len(values):,}; the file "
            "is cut off or damaged"
        )
    return values.reshape(shape)


def _counts(numbers: Array) -> list[int]:
    if not (np.isfinite(numbers).all() and (numbers == numbers.round()).all()):
        raise InputError("a count in its header is no whole number; the file is damaged")
    return [int(number) for number in numbers]


def is_binary_dx(data: bytes) -> bool:
    return re.search(rb"(binary|ieee)\s+data\s+follows", data[:10_000]) is not None


def read_dx(data: bytes) -> Tabulated:
    start = re.search(rb"class\s+array([^\n]*?)data\s+follows[ \t]*\n", data)
    if not start:
        raise InputError("it is cut off, or keeps its values elsewhere: 'data follows' is missing")
    header = re.sub(r"#.*", "", data[: start.start()].decode("latin-1"))
    positions = re.search(r"gridpositions\s+counts([\d \t]+)", header)
    origin = re.search(r"origin(.*)", header)
    if not positions or not origin:
        raise InputError("only a regular grid, with gridpositions and an origin, is supported")
    counts = _counts(numbers_in(positions[1]))
    steps = numbers_in(" ".join(re.findall(r"delta(.*)", header)))
    steps = _shaped(steps, [len(counts)] * 2)
    description = start[1].decode("latin-1")
    if "complex" in description:
        raise InputError("its values are complex, which is not supported")
    components = re.search(r"shape([\d \t]+)", description)
    inner = _counts(numbers_in(components[1])) if components else []
    inner = [] if inner == [1] else inner
    corner = numbers_in(origin[1])
    if re.search(rb'"dep"\s+string\s+"connections"', data[-1000:]):  # a value for each cell
        counts = [count - 1 for count in counts]
        corner = corner + steps.sum(axis=0) / 2
    if is_binary_dx(data):
        values = _binary_values(memoryview(data)[start.end() :], description, counts + inner)
    else:
        ends = [data.find(word, start.end()) for word in (b"attribute", b"object", b"end")]
        body = data[start.end() : min((end for end in ends if end >= 0), default=len(data))]
        values = numbers_in(re.sub(rb"#.*", b"", body) if b"#" in body else body)
        if data.find(b"data follows", start.end()) >= 0:
            raise InputError("it holds several arrays; save each in a file of its own")
    return _on_axes(corner, steps, counts, _shaped(values, counts + inner))


def _binary_values(body: memoryview, description: str, shape: list[int]) -> Array:
    stated = re.search(r'type\s+"?(\w+)', description)
    kind = stated[1] if stated else "float"
    if kind not in _BINARY_TYPES:
        raise InputError(f"binary values of type {kind} are not supported; save them as text")
    dtype = np.dtype((">" if "msb" in description else "<") + _BINARY_TYPES[kind])
    return np.frombuffer(body, dtype, min(math.prod(shape), len(body) // dtype.itemsize))


def read_cube(data: bytes) -> Tabulated:
    """Lengths stay in the file's unit: bohr, or ångström if its counts are negative."""
    stream = BytesIO(data)
    lines = [stream.readline() for _ in range(6)]
    first, *rows = (numbers_in(line) for line in lines[2:])  # after two lines of comments
    if len(first) not in (4, 5) or any(len(row) != 4 for row in rows):
        raise InputError("it is cut off, or is no cube file: lines 3 to 6 must give its grid")
    atoms, *per_point = _counts(first[::4])
    counts = [abs(count) for count in _counts(np.array(rows)[:, 0])]
    for _ in range(min(abs(atoms), len(data))):
        stream.readline()
    values = numbers_in(stream.read())
    if atoms < 0 and len(values):  # orbitals: their count and their numbers come first
        per_point = _counts(values[:1])
        values = values[1 + per_point[0] :]
    inner = [] if per_point in ([], [0], [1]) else per_point
    return _on_axes(first[1:4], np.array(rows)[:, 1:], counts, _shaped(values, counts + inner))


def read_density_map(file: Path) -> Tabulated:
    """MRC, CCP4 and gOpenMol's maps."""
    try:
        import gridData
    except ImportError:
        raise InputError(
            'this format needs GridDataFormats: install the grids extra, pip install ".[grids]"'
        ) from None
    # The format is named, since it would unpickle a file that it took for one of its own.
    kind = "PLT" if file.suffix.lower() == ".plt" else "MRC"
    try:
        grid = gridData.Grid(str(file), file_format=kind)
    except Exception as error:  # a parser that meets nonsense fails in any way
        raise InputError(f"GridDataFormats cannot read it ({error}); it may be cut off") from None
    return Tabulated([np.asarray(axis, float) for axis in grid.midpoints], grid.grid)
