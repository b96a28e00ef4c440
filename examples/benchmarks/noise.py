"""What it costs to leave a box unbounded, and to put noise in the velocity alone."""

import time

from harness import table
from numpy import inf, pi

import fpsusy as fp

TOL = 1e-5
RUNS = 3


def steady(process):
    return process.steady().mean("x^2")


def speed(process):
    return process.steady().mean("y")


def modes(process):
    return process.modes(3).energies[1].real


def evolve(process):
    return process.evolve([1] * process.mesh.dim, [0.5, 2]).mean("x^2")[-1]


def passage(process):
    return process.passage("x > 1").mean_time([[-1] * process.mesh.dim])[0]


# Each box is about the smallest that keeps the answer within TOL.
BOXED = [
    ("trap, 1D", [6.5], {"force": ["-x"]}, modes),
    ("free flight, 1D", [14], {"force": [1]}, evolve),
    ("double well, 1D", [2], {"force": ["x - x^3"], "diffusion": 0.05}, passage),
    ("double well, 2D", [2, 1.4], {"force": ["x - x^3", "-y"], "diffusion": 0.05}, modes),
    ("gyrator, 2D", [7, 7], {"force": ["-x + y", "-y - x"], "diffusion": [1, 2]}, steady),
    ("trap, 2D", [6, 6], {"force": ["-x", "-y"]}, evolve),
    ("trap, 3D", [6.5, 5, 4], {"force": ["-x", "-2*y", "-3*z"]}, modes),
]
PLANE = fp.box([-inf, -inf], [inf, inf])
CYLINDER = fp.box([0, -inf], [2 * pi, inf], periodic="x")
INERTIAL = [
    ("trap", PLANE, "-x", steady),
    ("trap", PLANE, "-x", modes),
    ("double well", PLANE, "x - x^3", steady),
    ("washboard", CYLINDER, "0.5 - sin(x)", speed),
    ("washboard", CYLINDER, "0.5 - sin(x)", modes),
]


def cost(question, mesh, **physics):
    """The least processor time of a few runs from scratch, and the answer."""
    best = inf
    for _ in range(RUNS):
        start = time.process_time()
        value = question(fp.Diffusion(mesh, tol=TOL, **physics))
        best = min(best, time.process_time() - start)
        if best > 2:
            break
    return best, value


def unbounded_rows():
    for name, halves, physics, question in BOXED:
        boxed, expected = cost(question, fp.box([-h for h in halves], halves), **physics)
        free, value = cost(question, fp.box([-inf] * len(halves), [inf] * len(halves)), **physics)
        yield name, question.__name__, boxed, free, free / boxed, float(abs(value / expected - 1))


def inertial_rows():
    for name, mesh, force, question in INERTIAL:
        drift = ["y", f"{force} - y/2"]
        regular = cost(question, mesh, force=drift, diffusion=1)[0]
        singular = cost(question, mesh, force=drift, diffusion=[0, 1])[0]
        yield name, question.__name__, regular, singular, singular / regular


if __name__ == "__main__":
    table(
        ["problem", "question", "in a box, s", "unbounded, s", "ratio", "difference"],
        [*unbounded_rows()],
    )
    table(["problem", "question", "D = 1, s", "underdamped, s", "ratio"], [*inertial_rows()])
