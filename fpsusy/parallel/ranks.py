"""The MPI ranks of a run: whether there are any, and how they end together."""

import os
import sys
import time
from functools import cache
from typing import Any

from ..errors import InputError
from ..launch import launched

_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too


def is_first() -> bool:
    if _failures.cache_info().currsize:
        return bool(_failures().rank == 0)
    return not launched() or all(os.environ.get(name, "0") == "0" for name in _RANKS)


@cache
def _failures() -> Any:
    """A communicator of its own, on which no solver can be waiting."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


def libraries() -> tuple[Any, Any, Any]:
    """MPI, PETSc and SLEPc."""
    try:
        from mpi4py import MPI
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"the distributed solver needs the mpi extra: mpi4py, petsc4py and slepc4py ({error})"
        ) from None
    if PETSc.ScalarType.__name__ != "float64":
        raise InputError(
            "the distributed solver needs PETSc built for real numbers in double precision"
        )
    _failures()
    return MPI, PETSc, SLEPc


def fail_together(message: str, status: int) -> int:
    """Print one message, and end all ranks, though the others may be waiting for this one."""
    if _failures.cache_info().currsize and (comm := _failures()).size > 1:
        everyone = comm.Ibarrier()
        deadline = time.monotonic() + PATIENCE * (1 + comm.rank / comm.size)
        while not everyone.Test():
            if time.monotonic() > deadline:
                print(f"{message} (rank {comm.rank})", file=sys.stderr, flush=True)
                comm.Abort(status)
            time.sleep(0.01)
    if is_first():
        print(message, file=sys.stderr, flush=True)
    elif not _failures.cache_info().currsize:
        time.sleep(PATIENCE)  # mpiexec would end the first rank before it has spoken
    return status
