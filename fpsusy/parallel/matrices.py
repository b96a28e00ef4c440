"""Matrices of which each rank holds a part. They act on whole vectors, as SciPy's would.

Every rank makes the same calls, and gets the same result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Sparse
from .ranks import libraries

if TYPE_CHECKING:
    from petsc4py.PETSc import Mat, Vec

MPI, PETSc, _ = libraries()


def reduced(values: Any, how: str = "SUM") -> Any:
    """The sum, the "MAX" or the "MIN" over the ranks; or, for masks, the "LOR"."""
    values = np.array(values, order="C")
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, values, getattr(MPI, how))
    return values[()]


class Layout:
    """`local` lists the unknowns that this rank's part touches, and `owners` gives the rank that
    holds the equation of each unknown.
    """

    def __init__(self, local: Array, owners: Array) -> None:
        self.size = len(owners)
        self.local = local
        self.owners = owners

    @classmethod
    def touching(cls, size: int, local: Array) -> Self:
        """The lowest rank that touches an unknown owns it."""
        owners = np.full(size, MPI.COMM_WORLD.size, np.int32)
        owners[local] = MPI.COMM_WORLD.rank
        return cls(local, reduced(owners, "MIN"))

    @classmethod
    def in_blocks(cls, size: int) -> Self:
        """Every rank touches all the unknowns, and owns a run of them."""
        numbers = np.arange(size)
        return cls(numbers, (numbers * MPI.COMM_WORLD.size // size).astype(np.int32))

    def restricted(self, kept: Array) -> Self:
        """To the unknowns of a mask."""
        numbers = np.cumsum(kept, dtype=np.int32) - 1
        return type(self)(numbers[self.local[kept[self.local]]], self.owners[kept])

    @property
    def owns(self) -> Array:
        """A mask of the local unknowns."""
        return self.owners[self.local] == MPI.COMM_WORLD.rank

    @cached_property
    def own(self) -> Array:
        return np.flatnonzero(self.owners == MPI.COMM_WORLD.rank)

    @cached_property
    def numbers(self) -> Array:
        """PETSc's, which run rank by rank."""
        numbers = np.empty(self.size, PETSc.IntType)
        numbers[np.argsort(self.owners, kind="stable")] = np.arange(self.size)
        return numbers

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.owners, minlength=MPI.COMM_WORLD.size)

    def summed(self, local_values: Array) -> Array:
        """A whole vector, or a block of columns, from each rank's terms."""
        # NumPy sums no weights at all to integers.
        whole = np.zeros((self.size, *local_values.shape[1:]), np.result_type(local_values, float))
        whole[self.local] = local_values
        MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, whole)
        return whole

    def vector(self, whole: Array) -> "Vec":
        own = np.ascontiguousarray(whole[self.own], float)
        return PETSc.Vec().createWithArray(own, (len(own), self.size))

    def gathered(self, own: Array) -> Array:
        """The whole vector, from the entries that each rank owns."""
        whole = np.empty(self.size)
        MPI.COMM_WORLD.Allgatherv(np.ascontiguousarray(own), (whole, self._counts))
        return whole[self.numbers]


@dataclass(frozen=True)
class Summed:
    """This is the sum of one `part` from each rank, on the local `rows` and `columns`."""

    rows: Layout
    columns: Layout
    part: Sparse

    @classmethod
    def of_whole(cls, layout: Layout, matrix: Sparse) -> Self:
        """From a matrix that every rank has, and a layout in which it touches all."""
        return cls(layout, layout, own_rows(layout, matrix))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def data(self) -> Array:
        """This rank's entries."""
        return self.part.data

    @cached_property
    def nnz(self) -> int:
        return int(reduced(self.part.nnz))

    @property
    def T(self) -> Self:
        return type(self)(self.columns, self.rows, self.part.T)

    def diagonal(self) -> Array:
        return self.rows.summed(self.part.diagonal())

    def __matmul__(self, x: Array) -> Array:
        return self.rows.summed(self.part @ x[self.columns.local])

    def __abs__(self) -> Self:
        """The moduli of the terms, which bound those of the entries."""
        return replace(self, part=abs(self.part))

    def __getitem__(self, index: Array | tuple[slice, Array]) -> Self:
        """The rows of a mask, or with [:, mask] the columns."""
        if not isinstance(index, tuple):
            part = self.part[index[self.rows.local]]
            return type(self)(self.rows.restricted(index), self.columns, part)
        part = self.part[:, index[1][self.columns.local]]
        return type(self)(self.rows, self.columns.restricted(index[1]), part)


def own_rows(layout: Layout, part: Sparse) -> Sparse:
    """Of a part whose rows are complete: with those emptied that another rank owns."""
    owns = layout.owns
    counts = np.diff(part.indptr)
    kept = np.repeat(owns, counts)
    starts = np.append(0, np.cumsum(counts * owns)).astype(part.indptr.dtype)
    return sparse.csr_array((part.data[kept], part.indices[kept], starts), part.shape)


def assembled(part: Sparse, rows: Layout, columns: Layout) -> "Mat":
    """The sum of the ranks' parts, as a PETSc matrix."""
    counts = np.diff(part.indptr)
    is_foreign = np.repeat(rows.owners[rows.local], counts)
    is_foreign = is_foreign != columns.owners[columns.local][part.indices]
    outside = np.diff(np.searchsorted(np.flatnonzero(is_foreign), part.indptr))
    widths = len(columns.own), columns.size - len(columns.own)
    room = [
        np.minimum(rows.summed(entries)[rows.own], width).astype(PETSc.IntType)
        for entries, width in zip((counts - outside, outside), widths, strict=True)
    ]
    sizes = (len(rows.own), rows.size), (len(columns.own), columns.size)
    matrix = PETSc.Mat().createAIJ(sizes, nnz=room if len(rows.own) else (0, 0))
    numbers = columns.numbers[columns.local][part.indices]
    starts = part.indptr.astype(PETSc.IntType)
    matrix.setValuesIJV(starts, numbers, part.data, addv=True, rowmap=rows.numbers[rows.local])
    matrix.assemble()
    return matrix


@dataclass(frozen=True)
class Shared:
    """This is a square PETSc matrix."""

    layout: Layout
    matrix: "Mat"
    transposed: bool = False
    format = "petsc"

    @cached_property
    def nnz(self) -> int:
        return int(self.matrix.getInfo()["nz_used"])

    @property
    def T(self) -> Self:
        return replace(self, transposed=not self.transposed)

    def diagonal(self) -> Array:
        entries = self.matrix.getDiagonal()
        whole = self.layout.gathered(entries.array_r)
        entries.destroy()
        return whole

    def __matmul__(self, x: Array) -> Array:
        product = self.matrix.multTranspose if self.transposed else self.matrix.mult
        return applied(product, self.layout, x)


def applied(method: Callable[["Vec", "Vec"], None], layout: Layout, x: Array) -> Array:
    """PETSc's `method(input, output)`, on a whole vector or on each of some columns."""
    if x.ndim == 2:
        return np.array([applied(method, layout, column) for column in x.T]).reshape(-1, len(x)).T
    if np.iscomplexobj(x):
        return applied(method, layout, x.real) + 1j * applied(method, layout, x.imag)
    given = layout.vector(x)
    image = given.duplicate()
    method(given, image)
    whole = layout.gathered(image.array_r)
    # On several ranks, PETSc does not free an object when its last reference goes.
    given.destroy()
    image.destroy()
    return whole
