"""All of MPI: ranks, distributed operators and their solvers."""
