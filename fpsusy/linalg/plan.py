"""Choose between a factorisation and multigrid, from an estimate of the factors' memory."""

import math
from dataclasses import dataclass

from ..errors import machine_memory, require_memory, unknown
from . import pardiso
from .arrays import Sparse

SOLVERS = ("auto", "direct", "iterative")
# Past these sizes of the factors of a bulky 3D problem, multigrid is also the faster of the two.
COMFORTABLE_BYTES = {"pardiso": 7e8, "superlu": 3e8}


@dataclass(frozen=True)
class Plan:
    iterative: bool = False
    coarse: Sparse | None = None  # prolongs from a low-order space, as the first level of multigrid
    keep: int = 3  # solvers, for different shifts, that may be held at once


def check_solver(solver: str) -> str:
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    return solver


def plan(solver: str, size: int, separator: float) -> Plan:
    """`separator` is the number of unknowns that cut the problem in two."""
    bulk = 160 * separator**2  # nested dissection: the separators' dense blocks ...
    needed = bulk + 40 * size * math.log2(size + 1)  # ... and the many small ones below them
    if solver == "direct":
        require_memory(needed, "the factorisation", 'pass solver="iterative" or use fewer unknowns')
    elif solver == "auto":
        comfortable = COMFORTABLE_BYTES["pardiso" if pardiso.available() else "superlu"]
        bulky = separator**2 > 8 * size and bulk > comfortable
        solver = "iterative" if bulky or needed > machine_memory() / 3 else "direct"
    return Plan(solver == "iterative", keep=3 if needed < 3e8 else 1)
