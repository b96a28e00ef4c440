"""Seconds from the geometry to five digits of the slow energies, beside NGSolve.

It needs the fast extra, and: pip install ngsolve pypardiso
"""

import subprocess
import sys
from functools import partial
from importlib import import_module

from harness import apart, table, timed
from problems import CORNER, PROBLEMS, WINDOW_HEIGHT, WINDOW_TIME, with_fpsusy

RUNS = 5
QUICK = 6.0  # seconds; a longer run is not repeated


def measure_window(how):
    module = import_module("rival" if how == "ngsolve" else "problems")
    seconds, time = timed(partial(module.window_time, WINDOW_HEIGHT))
    return {"seconds": seconds, "error": abs(time / WINDOW_TIME - 1)}


def measure(name, how):
    if how != "ngsolve":
        with_fpsusy(PROBLEMS["cellular flow"], 1, order=2)  # imports are not timed
    if name == "window":
        return measure_window(how)
    problem = CORNER if name == "stirred corner" else PROBLEMS[name]
    if how == "ngsolve":
        work = partial(import_module("rival").with_ngsolve, problem)
    elif how == "tol":
        work = partial(with_fpsusy, problem, None, tol=1e-5)
    else:
        work = partial(with_fpsusy, problem, problem.ours[0], order=problem.ours[1])
    seconds, energies = timed(work)
    if seconds < QUICK:
        seconds = min(seconds, timed(work, RUNS - 1)[0])
    return {"seconds": seconds, "error": problem.error(energies)}


def figures(run):
    return [run["seconds"], run["error"], run["GB"]]


def start_up(*arguments):
    command = [sys.executable, *arguments]
    return timed(partial(subprocess.run, command, check=True, capture_output=True), 5)[0]


if __name__ == "__main__":
    automatic = []
    tuned = []
    for name in [*PROBLEMS, "stirred corner", "window"]:
        sides = [("ngsolve", ""), ("tol", "")]
        if name in PROBLEMS:
            sides += [("tuned", ""), ("tuned", "superlu")]
        rival, *ours = (apart("speed.measure", name, how, FPSUSY_DIRECT=lu) for how, lu in sides)
        ratios = [rival["seconds"] / run["seconds"] for run in ours]
        automatic.append([name, *figures(rival), *figures(ours[0]), ratios[0]])
        if name in PROBLEMS:
            tuned.append([name, *figures(ours[1]), *ratios[1:]])
    header = ["problem", "NGSolve s", "error", "GB", "`tol=1e-5` s", "error", "GB", "ratio"]
    table(header, automatic)
    table(["tuned by hand", "s", "error", "GB", "ratio", "without `fast`"], tuned)
    scipy = start_up("-c", "import scipy.sparse.linalg")
    starts = {
        "`import fpsusy`": ("-c", "import fpsusy"),
        "`fpsusy --help`": ("-m", "fpsusy", "--help"),
    }
    table(
        ["start-up", "over `import scipy.sparse.linalg`"],
        [[k, start_up(*v) / scipy] for k, v in starts.items()],
    )
