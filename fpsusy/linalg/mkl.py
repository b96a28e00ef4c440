"""MKL, where the fast extra has installed it, and sparse products that use it."""

import ctypes
import os
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from .arrays import Array, Sparse

WORTH_THREADS = 50_000  # entries
_PLAIN, _GENERAL, _BY_COLUMNS = 10, 20, 102


class _Kind(ctypes.Structure):
    _fields_ = [("type", ctypes.c_int), ("mode", ctypes.c_int), ("diagonal", ctypes.c_int)]


@cache
def library() -> Any:
    try:
        files = metadata.files("mkl") or []
        paths = [str(file.locate()) for file in files if "mkl_rt" in file.name]
        return ctypes.CDLL(min(paths, key=len))
    except (metadata.PackageNotFoundError, ValueError, OSError):
        return None


def available() -> bool:
    return os.environ.get("FPSUSY_DIRECT", "").lower() != "superlu" and library() is not None


def address(array: Array) -> Any:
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
    if (
        matrix.format == "csr"
        and matrix.indptr.dtype == matrix.indices.dtype == np.int32
        and available()
    ):
        return _by_mkl(matrix, np.asfortranarray(block, float))
    return (
        np.array([matrix @ column for column in block.T]).T
        if block.shape[1] <= 4
        else matrix @ block
    )


def _by_mkl(matrix: Sparse, block: Array) -> Array:
    mkl, handle, (rows, columns) = library(), ctypes.c_void_p(), matrix.shape
    image = np.zeros((rows, block.shape[1]), order="F")
    arrays = matrix.indptr, matrix.indptr[1:], matrix.indices, matrix.data
    failed = mkl.mkl_sparse_d_create_csr(
        ctypes.byref(handle), 0, rows, columns, *map(address, arrays)
    )
    failed = failed or mkl.mkl_sparse_d_mm(
        _PLAIN, ctypes.c_double(1), handle, _Kind(_GENERAL, 0, 0), _BY_COLUMNS,
        address(block), block.shape[1], columns, ctypes.c_double(0), address(image), rows,
    )  # fmt: skip
    mkl.mkl_sparse_destroy(handle)
    return matrix @ block if failed else image
