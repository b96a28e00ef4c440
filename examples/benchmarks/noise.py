"""What it costs to leave a box unbounded, and to put noise in the velocity alone."""

import time

from harness import table
from numpy import inf, pi

import fpsusy as fp

TOL = 1e-5
MOST_RUNS = 9
ENOUGH = 4.0  # seconds, after which a pair is not run again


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
# With D = 1 the double well's tails are far heavier, and on the plane it takes minutes.
# This box is cheaper than that would be, so it only makes the comparison harder.
SMALL_BOX = fp.box([-6, -25], [6, 25])
INERTIAL = [  # the domains with D = 1 and underdamped
    ("trap", (PLANE, PLANE), "-x", steady),
    ("trap", (PLANE, PLANE), "-x", modes),
    ("double well", (SMALL_BOX, PLANE), "x - x^3", steady),
    ("double well", (SMALL_BOX, PLANE), "x - x^3", modes),
    ("washboard", (CYLINDER, CYLINDER), "0.5 - sin(x)", speed),
    ("washboard", (CYLINDER, CYLINDER), "0.5 - sin(x)", modes),
]


def compared(question, *problems):
    """The least processor time of each (mesh, physics) from scratch, and its answer. They take
    turns, so that a busy spell slows them alike.
    """
    least = [inf] * len(problems)
    values = [None] * len(problems)
    begun = time.process_time()
    for _ in range(MOST_RUNS):
        for n, (mesh, physics) in enumerate(problems):
            start = time.process_time()
            values[n] = question(fp.Diffusion(mesh, tol=TOL, **physics))
            least[n] = min(least[n], time.process_time() - start)
        if time.process_time() - begun > ENOUGH:
            break
    return least, values


def unbounded_rows():
    for name, halves, physics, question in BOXED:
        box = fp.box([-h for h in halves], halves)
        space = fp.box([-inf] * len(halves), [inf] * len(halves))
        (boxed, free), (expected, value) = compared(question, (box, physics), (space, physics))
        yield name, question.__name__, boxed, free, free / boxed, float(abs(value / expected - 1))


def inertial_rows():
    for name, (first, second), force, question in INERTIAL:
        drift = ["y", f"{force} - y/2"]
        everywhere = first, {"force": drift, "diffusion": 1}
        underdamped = second, {"force": drift, "diffusion": [0, 1]}
        (regular, singular), _ = compared(question, everywhere, underdamped)
        yield name, question.__name__, regular, singular, singular / regular


if __name__ == "__main__":
    table(
        ["problem", "question", "in a box, s", "unbounded, s", "ratio", "difference"],
        [*unbounded_rows()],
    )
    table(["problem", "question", "D = 1, s", "underdamped, s", "ratio"], [*inertial_rows()])
