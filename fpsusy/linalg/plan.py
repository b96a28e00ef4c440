"""Choose between a factorisation and multigrid, from an estimate of the factors' memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..errors import unknown
from ..memory import machine_memory, require_memory
from . import mkl
from .arrays import Sparse

if TYPE_CHECKING:
    from .pencil import Pencil

SOLVERS = ("auto", "direct", "iterative")
# Past these sizes of the factors of a bulky 3D problem, multigrid is also the faster of the two.
COMFORTABLE_BYTES = {"pardiso": 7e8, "superlu": 3e8}
BULK_BYTES = 160  # of nested dissection, for each entry of the largest separator's dense block ...
LEAF_BYTES = 40  # ... and for each unknown and level of the many small ones below it
BULKY = 8  # a separator whose square exceeds the size so many times is that of a 3D problem
SMALL_FACTORS = 3e8  # bytes: several of these may be held at once


@dataclass(frozen=True)
class Plan:
    """A plan says how to solve with one size of matrix."""

    iterative: bool = False
    coarse: Sparse | None = None  # prolongs from a low-order space, as the first level of multigrid
    keep: int = 3  # solvers, for different shifts, that may be held at once
    pencil: Callable[..., "Pencil"] | None = None  # makes its pencils, if ranks share them

    def with_coarse(self, prolongation: Callable[[], Sparse]) -> "Plan":
        """The prolongation is built only if it will be used, and kept only if it coarsens."""
        coarse = prolongation() if self.iterative else None
        return (
            self if coarse is None or len(set(coarse.shape)) == 1 else replace(self, coarse=coarse)
        )


def check_solver(solver: str, *others: str) -> str:
    if solver not in (*SOLVERS, *others):
        raise unknown("solver", solver, (*SOLVERS, *others))
    return solver


def plan(solver: str, size: int, separator: float, patience: float = 1) -> Plan:
    """`separator` is the number of unknowns that cut the problem in two. `patience` is how much
    larger the factors may be than usual, where multigrid is slow.
    """
    bulk = BULK_BYTES * separator**2
    needed = bulk + LEAF_BYTES * size * math.log2(size + 1)
    if solver == "direct":
        require_memory(needed, "the factorisation", 'pass solver="iterative" or use fewer unknowns')
    elif solver == "auto":
        comfortable = COMFORTABLE_BYTES["pardiso" if mkl.available() else "superlu"]
        bulky = separator**2 > BULKY * size and bulk > patience * comfortable
        solver = "iterative" if bulky or needed > machine_memory() / 3 else "direct"
    return Plan(solver == "iterative", keep=3 if needed < SMALL_FACTORS else 1)
