"""The MPI ranks of a run: whether there are any, and how they end together."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar, cast

from ..errors import InputError, SolverError
from ..launch import launched

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too
Done = TypeVar("Done")


def _is_loaded() -> bool:
    return bool(_failures.cache_info().currsize)


def count() -> int:
    """The ranks that work together: one, unless the distributed solver is in use."""
    return _failures().size if _is_loaded() else 1


def number() -> int:
    """That of this rank among them."""
    return _failures().rank if _is_loaded() else 0


def is_first() -> bool:
    if _is_loaded():
        return bool(_failures().rank == 0)
    return not launched() or all(os.environ.get(name, "0") == "0" for name in _RANKS)


@cache
def _failures() -> "Intracomm":
    """A communicator of its own, on which no solver can be waiting."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = partial(_end_all, sys.excepthook)
    return MPI.COMM_WORLD.Dup()


def _end_all(show: Callable[..., object], *exception: object) -> None:
    """A rank that merely exits would wait for the others, while they wait for it."""
    show(*exception)
    require_common_failure("error: an exception was not caught")


def libraries() -> tuple[ModuleType, ModuleType, ModuleType]:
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


def from_all(value: Done) -> list[Done]:
    """The value of each rank, which must be small."""
    return libraries()[0].COMM_WORLD.allgather(value) if count() > 1 else [value]


def on_each(work: Callable[..., Done], *arguments: object) -> Done:
    """Work that each rank does by itself. If it fails or warns on one, it does so on all."""
    if count() == 1:
        return work(*arguments)
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            done = work(*arguments)
        except Exception as error:
            failure = error
    said = dict.fromkeys((str(warning.message), _portable(warning.category)) for warning in caught)
    failed = None if failure is None else (str(failure), _portable(type(failure)))
    reports = from_all((failed, said))
    for rank, (failed, _) in enumerate(reports):
        if failed is not None:
            raise failed[1](failed[0]) from (failure if rank == number() else None)
    for message, category in dict.fromkeys(each for _, said in reports for each in said):
        warnings.warn(message, category, stacklevel=2)
    return done


def on_first(work: Callable[..., Done], *arguments: object) -> Done:
    """Work that only the first rank does. All get its small result, or its failure."""
    done = on_each(lambda: work(*arguments) if number() == 0 else None)
    return cast(Done, from_all(done)[0])


def _portable(kind: type) -> type:
    """The nearest class that every rank has, and that is made from a message alone."""
    homes = "builtins", SolverError.__module__
    known = (base for base in kind.__mro__ if base.__module__ in homes)
    return next(base for base in known if not issubclass(base, UnicodeError | ExceptionGroup))


def require_common_failure(message: str, status: int = 1) -> None:
    """Return if all ranks have failed. Otherwise they are waiting for this one, so end them."""
    if count() == 1:
        return
    comm = _failures()
    everyone = comm.Ibarrier()
    deadline = time.monotonic() + PATIENCE * (1 + comm.rank / comm.size)
    while not everyone.Test():
        if time.monotonic() > deadline:
            print(f"{message} (rank {comm.rank})", file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.01)


def fail_together(message: str, status: int) -> int:
    """Print one message, and end all ranks."""
    require_common_failure(message, status)
    if is_first():
        print(message, file=sys.stderr, flush=True)
    elif not _is_loaded():
        time.sleep(PATIENCE)  # mpiexec would end the first rank before it has spoken
    return status
