"""Four modes at order 2 in a cube, up to a million unknowns. Name the parts to run:

growth    from 23³ to 50³ cells
ngsolve   31³ cells beside NGSolve
ranks     40³ cells on one and two MPI ranks; it needs the mpi extra

A part such as ranks=12 runs with so many cells along each side instead.
"""

import sys
from functools import partial

from harness import apart, table, timed
from problems import STIRRED, with_fpsusy


def measure(cells, solver):
    if solver == "ngsolve":
        from rival import with_ngsolve

        work = partial(with_ngsolve, STIRRED)
    else:
        with_fpsusy(STIRRED, 3, order=2, solver=solver)  # imports are not timed
        work = partial(with_fpsusy, STIRRED, cells, order=2, solver=solver)
    seconds, energies = timed(work)
    return {"seconds": seconds, "error": STIRRED.error(energies)}


PARTS = {
    "growth": [("23³ cells", 23, "auto", 0), ("50³ cells", 50, "auto", 0)],
    "ngsolve": [("31³ cells", 31, "auto", 0), ("NGSolve", 31, "ngsolve", 0)],
    "ranks": [("two ranks", 40, "petsc", 2), ("one rank", 40, "petsc", 1)],
}

if __name__ == "__main__":
    for argument in sys.argv[1:] or ["growth", "ngsolve"]:
        part, _, other_cells = argument.partition("=")
        rows = []
        for name, usual_cells, solver, ranks in PARTS[part]:
            cells = int(other_cells or usual_cells)
            run = apart(
                "scale.measure", cells, solver, launcher=["mpiexec", "-n", str(ranks)] * bool(ranks)
            )
            rows.append(
                [name, f"{(2 * cells + 1) ** 3:,}", run["seconds"], run["GB"], run["error"]]
            )
        ratios = [rows[1][i] / rows[0][i] for i in (2, 3)]
        table([part, "unknowns", "s", "GB", "error"], [*rows, ["ratio", "", *ratios, ""]])
        if part == "ranks":
            print(
                f"Two ranks are {ratios[0]:.2f} times as fast as one (wanted: 1.7), with "
                f"{1 / ratios[1]:.1%} of the memory each (wanted: 58% at most).\n"
            )
