"""Whether mpiexec started this process; found without loading MPI."""

import os

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")  # Open MPI's; MPICH's and Intel's


def launched() -> bool:
    """Whether we are one of several ranks."""
    return any(os.environ.get(name, "1") != "1" for name in _SIZES)
