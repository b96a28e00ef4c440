"""What it costs to check a number that is already good enough, beside the solve that gave it.

The check is the time of a reading less that of the same reading with no check. The solve includes
its lower orders. All times are of the processor, and each is the best of a few fresh solves.

A correlation is found at all three orders within its solve, so its check only compares them. A
survival is evolved when it is read, so its solve is the passage plus that one evolution, at the
highest order. Its check sketches the curves of the two lower orders.
"""

import sys
import time

import numpy as np
from harness import table

import fpsusy as fp
from fpsusy.adapt.answers import FixedAnswer
from fpsusy.core.evolve import CORRELATION
from fpsusy.core.results.base import Result
from fpsusy.core.solution import Question

RUNS = {1: 25, 2: 9, 3: 5}  # by dimension: a check in 1D takes under a millisecond
TIMES = [0.5, 1, 2]
# Each is a force and a tolerance. A potential that is no polynomial has a gauge for each order.
PROBLEMS = {
    "1D double well": (["x - x^3"], 1e-6),
    "1D washboard": (["sin(2*x) - x"], 1e-6),
    "2D rotating": (["x - x^3 - y", "x - 2*y"], 1e-2),
    "2D washboard": (["sin(2*x) - x", "-y"], 1e-4),
    "3D rotating": (["-x - y - x^3/4", "x - y", "x/2 - z"], 1e-2),
}


def diffusion(problem):
    force, tol = PROBLEMS[problem]
    return fp.Diffusion(fp.box([-3] * len(force), [3] * len(force)), force, tol=tol)


def correlated(process):
    """What `correlation` solves before it reads its curve."""
    x = process.arguments.scalar("x")
    times = np.array(TIMES)
    return process.ask(Result, Question("correlation solution", {"times": times, "f": x, "g": x}))


# Each is a solve, and a reading from its result in so many dimensions.
READINGS = {
    "smooth mean": (fp.Diffusion.steady, lambda result, dim: result.mean("x^2")),
    "discontinuous mean": (fp.Diffusion.steady, lambda result, dim: result.mean("x > 0.7")),
    "value at a point": (fp.Diffusion.steady, lambda result, dim: result.density([0.3] * dim)),
    "survival": (
        lambda process: process.passage("x > 1.5"),
        lambda result, dim: result.survival("exp(-4*x^2)", TIMES),
    ),
    "correlation": (correlated, lambda result, dim: result.answer.read(CORRELATION)),
}


def unchecked(result):
    """The same solution as if its order had been given, so that nothing checks a reading."""
    return type(result)(FixedAnswer(result.solution, result.answer.job), result.arguments)


def seconds(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def row(problem, name):
    dim = len(PROBLEMS[problem][0])
    solve, read = READINGS[name]
    solves = []
    plain = []
    checked = []
    for _ in range(RUNS[dim]):
        cost, result = seconds(solve, diffusion(problem))
        solves.append(cost)
        cost, value = seconds(read, result, dim)
        checked.append(cost)
        cost, as_it_is = seconds(read, unchecked(solve(diffusion(problem))), dim)
        plain.append(cost)
    check = min(checked) - min(plain)
    was_good = np.allclose(value, as_it_is, rtol=1e-11, atol=0)
    solving = min(solves) + (min(plain) if name == "survival" else 0)
    ratio = check / solving if was_good else "solved again"
    return problem, name, solving, min(plain), check, ratio


if __name__ == "__main__":
    problems = [name for name in PROBLEMS if name.startswith(tuple(sys.argv[1:]) or "")]
    header = ["problem", "number", "solve (s)", "reading (s)", "check (s)", "check / solve"]
    table(header, [row(problem, name) for problem in problems for name in READINGS])
