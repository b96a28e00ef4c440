"""MKL, where pip or conda has installed it, and sparse products that use it."""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from .arrays import Array, Sparse

WORTH_THREADS = 50_000  # entries
FEW_COLUMNS = 4  # up to so many, SciPy is faster if it takes them one by one
# MKL's own codes.
_PLAIN = 10
_GENERAL = 20
_BY_ROWS = 101
_WIDE_INTEGERS = 1
_GNU_INTERFACE = 2
_SEQUENTIAL = 1
# For each MKL_THREADING_LAYER, what MKL needs beside it. It ends the process if that is missing.
_THREAD_LIBRARIES = {
    "INTEL": ("libiomp5.so", "libiomp5md.dll", "libiomp5.dylib"),
    "TBB": ("libtbb.so.12", "tbb12.dll", "libtbb.12.dylib"),
    "GNU": ("libgomp.so.1",),
}


class _Kind(ctypes.Structure):
    _fields_ = [("type", ctypes.c_int), ("mode", ctypes.c_int), ("diagonal", ctypes.c_int)]


@dataclass(frozen=True)
class Library:
    """The library has its functions, and the width of the integers that they take."""

    functions: ctypes.CDLL
    integer: type[np.int32] | type[np.int64]


def _candidates() -> Iterator[Path]:
    """pip lists its files. conda does not, and keeps them with the environment's libraries."""
    try:
        listed = [Path(str(x.locate())) for x in metadata.files("mkl") or [] if "mkl_rt" in x.name]
    except metadata.PackageNotFoundError:
        listed = []
    yield from sorted(listed, key=lambda path: len(path.name))
    for prefix in dict.fromkeys((sys.prefix, sys.base_prefix)):
        for pattern in ("lib/libmkl_rt.*", "Library/bin/mkl_rt*.dll"):
            yield from sorted(Path(prefix).glob(pattern))


def _load_threads(layer: str, folder: Path) -> bool:
    """pip's copies lie beside MKL, where the system's loader does not look."""
    for name in _THREAD_LIBRARIES.get(layer, ()):
        for path in (str(folder / name), name):
            try:
                ctypes.CDLL(path, ctypes.RTLD_GLOBAL)
            except OSError:
                continue
            return True
    return False


def _configured(functions: ctypes.CDLL, folder: Path) -> Library:
    """Keep to the layers that the environment asks for: other packages may share this MKL."""
    layer = os.environ.get("MKL_THREADING_LAYER", "").strip().upper()
    if layer not in ("", "SEQUENTIAL") and not _load_threads(layer, folder):
        functions.MKL_Set_Threading_Layer(_SEQUENTIAL)
        warnings.warn(
            f"MKL_THREADING_LAYER is {layer}, whose library cannot be loaded, so MKL uses one "
            "thread; install that library, or unset the variable",
            stacklevel=2,
        )
    interface = os.environ.get("MKL_INTERFACE_LAYER", "").upper()
    wanted = _WIDE_INTEGERS if "ILP64" in interface else 0
    if "GNU" in interface:
        wanted |= _GNU_INTERFACE
    # If MKL is in use already, this changes nothing, and tells what was chosen.
    chosen = functions.MKL_Set_Interface_Layer(wanted)
    if hasattr(os, "register_at_fork"):
        # A child inherits the pool's records but not its threads, and would wait for them.
        os.register_at_fork(after_in_child=lambda: functions.MKL_Set_Num_Threads(1))
    return Library(functions, np.int64 if chosen & _WIDE_INTEGERS else np.int32)


@cache
def library() -> Library | None:
    for path in _candidates():
        try:
            functions = ctypes.CDLL(str(path))
        except OSError:
            continue
        if hasattr(functions, "pardiso") and hasattr(functions, "mkl_sparse_d_mm"):
            return _configured(functions, path.parent)
    return None


def available() -> bool:
    return os.environ.get("FPSUSY_DIRECT", "").lower() != "superlu" and library() is not None


def address(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def product(matrix: Sparse, block: Array) -> Array:
    """matrix @ block. On a few columns MKL is ten times faster than SciPy, and SciPy three times
    faster if it takes them one by one.
    """
    if block.ndim == 1:
        return product(matrix, block[:, None])[:, 0]
    if getattr(matrix, "nnz", 0) < WORTH_THREADS or not block.size:
        return matrix @ block
    if np.iscomplexobj(block):
        real, imaginary = np.hsplit(product(matrix, np.hstack([block.real, block.imag])), 2)
        return real + 1j * imaginary
    mkl = library() if available() else None
    if (
        mkl is not None
        and matrix.format == "csr"
        and matrix.dtype == np.float64
        and matrix.indptr.dtype == matrix.indices.dtype == mkl.integer
    ):
        return _by_mkl(mkl, matrix, np.ascontiguousarray(block, float))
    if block.shape[1] <= FEW_COLUMNS:
        return np.array([matrix @ column for column in block.T]).T
    return matrix @ block


def _by_mkl(mkl: Library, matrix: Sparse, block: Array) -> Array:
    integer = ctypes.c_int64 if mkl.integer is np.int64 else ctypes.c_int32
    rows, columns = map(integer, matrix.shape)
    handle = ctypes.c_void_p()
    image = np.zeros((matrix.shape[0], block.shape[1]))
    arrays = (matrix.indptr, matrix.indptr[1:], matrix.indices, matrix.data)
    failed = mkl.functions.mkl_sparse_d_create_csr(
        ctypes.byref(handle), 0, rows, columns, *map(address, arrays)
    )
    width = integer(block.shape[1])
    failed = failed or mkl.functions.mkl_sparse_d_mm(
        _PLAIN, ctypes.c_double(1), handle, _Kind(_GENERAL, 0, 0), _BY_ROWS,
        address(block), width, width, ctypes.c_double(0), address(image), width,
    )  # fmt: skip
    mkl.functions.mkl_sparse_destroy(handle)
    return matrix @ block if failed else image
