"""All of MPI: the ranks, matrices that are shared among them, and their solvers."""
