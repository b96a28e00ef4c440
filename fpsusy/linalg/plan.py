"""Choose between a factorisation and multigrid, from an estimate of the factors' memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..errors import machine_memory, require_memory, unknown
from . import mkl
from .arrays import Sparse

SOLVERS = ("auto", "direct", "iterative")
# Past these sizes of the factors of a bulky 3D problem, multigrid is also the faster of the two.
COMFORTABLE_BYTES = {"pardiso": 7e8, "superlu": 3e8}


@dataclass(frozen=True)
class Plan:
    iterative: bool = False
    coarse: Sparse | None = None  # prolongs from a low-order space, as the first level of multigrid
    keep: int = 3  # solvers, for different shifts, that may be held at once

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
    bulk = 160 * separator**2  # nested dissection: the separators' dense blocks ...
    needed = bulk + 40 * size * math.log2(size + 1)  # ... and the many small ones below them
    if solver == "direct":
        require_memory(needed, "the factorisation", 'pass solver="iterative" or use fewer unknowns')
    elif solver == "auto":
        comfortable = COMFORTABLE_BYTES["pardiso" if mkl.available() else "superlu"]
        bulky = separator**2 > 8 * size and bulk > patience * comfortable
        solver = "iterative" if bulky or needed > machine_memory() / 3 else "direct"
    return Plan(solver == "iterative", keep=3 if needed < 3e8 else 1)
