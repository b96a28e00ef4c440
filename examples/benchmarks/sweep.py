"""The cost of a sweep of 50 points in cold solves, and its distance from solving each afresh."""

import time

import numpy as np
from harness import table

import fpsusy as fp

POINTS = 50
TOL = 1e-5
CHECKED = slice(3, None, 6)  # the points that are also solved cold
RUNS = 3  # of which the shortest counts


def cases():
    ring = fp.box([0], [2 * np.pi], periodic="x")
    tilted = fp.Diffusion(ring, ["F + sin(x)"], 0.1, parameters={"F": 1}, tol=TOL)
    yield "giant diffusion", tilted, lambda p: p.current_statistics([1]).variance / 2, "F", 0.5, 2

    plane = fp.box([-1.8, -1.2], [1.8, 1.2])
    wells = fp.Diffusion(plane, potential="B*(x^2 - 1)^2 + 2*y^2", parameters={"B": 4}, tol=TOL)
    yield "Kramers' rate", wells, lambda p: p.modes(2).energies[1].real, "B", 2, 12

    torus = fp.box([0, 0], [2 * np.pi] * 2, periodic=True)
    flow = ["U*sin(x)*cos(y)", "-U*cos(x)*sin(y)"]
    cells = fp.Diffusion(torus, flow, parameters={"U": 1}, tol=TOL)
    yield "cellular flow", cells, lambda p: p.current_statistics([1, 0]).variance / 2, "U", 1, 30

    square = fp.box([-2, -2], [2, 2])
    force = ["-2*x - w*y", "-2*y + w*x"]
    trap = fp.Diffusion(square, force, parameters={"w": 1}, tol=TOL)
    yield "stirred trap", trap, lambda p: p.steady().entropy_production, "w", 0.5, 6


def timed(work, *arguments, **options):
    start = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - start, result


def row(title, process, question, name, low, high):
    values = np.linspace(low, high, POINTS)
    question(process)  # imports and tables, which are paid for once

    def cold():
        return [question(process.with_parameters(**{name: value})) for value in values[CHECKED]]

    each = spent = np.inf
    for _ in range(RUNS):
        seconds, answers = timed(cold)
        each = min(each, seconds / len(answers))
        seconds, swept = timed(fp.sweep, process, question, **{name: values})
        spent = min(spent, seconds)
    spent_on_all, _ = timed(fp.sweep, process, question, interpolate=False, **{name: values})
    distance = np.abs(swept["value"][CHECKED] / answers - 1).max()
    costs = spent / each, spent_on_all / each
    return title, int(swept.solved.sum()), *costs, swept.errors["value"].max(), distance


if __name__ == "__main__":
    header = ["problem", "points solved", "cold solves", "if all are solved", "bound", "distance"]
    table(header, [row(*case) for case in cases()])
