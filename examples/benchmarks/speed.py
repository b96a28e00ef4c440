"""Seconds from the geometry to five digits of the slow energies, beside NGSolve.

It needs the fast extra, and: pip install ngsolve pypardiso
"""

import subprocess
import sys
from functools import partial

from harness import apart, table, timed
from problems import PROBLEMS, with_fpsusy

ROUNDS, RUNS = 3, 4


def measure(name, how):
    problem = PROBLEMS[name]
    if how == "ngsolve":
        from rival import with_ngsolve

        work = partial(with_ngsolve, problem)
    elif how == "tol":
        work = partial(with_fpsusy, problem, None, tol=1e-5)
    else:
        work = partial(with_fpsusy, problem, problem.ours[0], order=problem.ours[1])
    seconds, energies = timed(work, 1 if (name, how) == ("gyrator", "ngsolve") else RUNS)
    return {"seconds": seconds, "error": problem.error(energies)}


def best_of(name):
    """The sides take turns, so that a busy moment of the machine cannot favour one."""
    sides = [("ngsolve", ""), ("tuned", ""), ("tuned", "superlu"), ("tol", "")]
    rounds = [
        [apart("speed.measure", name, how, FPSUSY_DIRECT=lu) for how, lu in sides]
        for _ in range(ROUNDS)
    ]
    return [min(side, key=lambda run: run["seconds"]) for side in zip(*rounds, strict=True)]


def start_up(*arguments):
    command = [sys.executable, *arguments]
    return timed(partial(subprocess.run, command, check=True, capture_output=True), 5)[0]


if __name__ == "__main__":
    tuned, automatic = [], []
    for name in PROBLEMS:
        rival, ours, plain, tol = best_of(name)
        figures = [run[key] for run in (rival, ours) for key in ("seconds", "error", "GB")]
        tuned.append(
            [name, *figures, *(rival["seconds"] / run["seconds"] for run in (ours, plain))]
        )
        automatic.append(
            [name, tol["seconds"], tol["error"], tol["GB"], tol["seconds"] / ours["seconds"]]
        )
    table(
        [
            "problem",
            "NGSolve s",
            "error",
            "GB",
            "fpsusy s",
            "error",
            "GB",
            "ratio",
            "without `fast`",
        ],
        tuned,
    )
    table(["`tol=1e-5`", "s", "error", "GB", "over hand-tuned"], automatic)
    scipy = start_up("-c", "import scipy.sparse.linalg")
    starts = {
        "`import fpsusy`": ("-c", "import fpsusy"),
        "`fpsusy --help`": ("-m", "fpsusy", "--help"),
    }
    table(
        ["start-up", "over `import scipy.sparse.linalg`"],
        [[k, start_up(*v) / scipy] for k, v in starts.items()],
    )
