"""Errors against exact and published values, beside the estimates."""

import numpy as np
from harness import table
from problems import PROBLEMS

import fpsusy as fp


def process(mesh, *coefficients, **options):
    return fp.Diffusion(mesh, *coefficients, **options, tol=1e-5)


def energies(diffusion, exact):
    modes = diffusion.modes(len(exact) + 1)
    return max(np.abs(modes.energies / e - 1).min() for e in exact), modes.error_estimate


def timed_problem(name):
    problem = PROBLEMS[name]
    mesh = fp.box(*problem.corners) if problem.corners else fp.ball()
    return energies(
        process(mesh, lambda *x: problem.force(*x, np), problem.diffusion), problem.energies
    )


def limit_cycle():
    force = ["x*(1 - x^2 - y^2) - 3*y", "y*(1 - x^2 - y^2) + 3*x"]
    exact = [
        real + sign * 3j * m for m, real in ((1, 0.132197054), (2, 0.465904868)) for sign in (1, -1)
    ]
    return energies(process(fp.box([-2, -2], [2, 2]), force, 0.1), exact)


def ball_exit():
    passage = process(fp.ball()).passage("wall")
    return abs(6 * passage.mean_time([0, 0, 0]) - 1), passage.error_estimate


def long_rectangle():
    strip = fp.Diffusion(fp.box([-5, -0.5], [5, 0.5], cells=[80, 8]), order=5)
    passage = strip.passage(["xmin", "xmax"], ["ymin", "ymax"])
    return abs(passage.probability([0, 0]) / 3.837587979251e-7 - 1), passage.error_estimate


def tilted_cosine():
    found = process(fp.box(0, 2 * np.pi, periodic="x"), "0.5 + sin(x)", 0.5).current_statistics([1])
    return abs(found.variance / 2 / 0.4235887974433 - 1), found.error_estimate


table(
    ["problem", "against", "error", "estimate"],
    [
        [name, source, *(f"{x:.1e}" for x in figures)]
        for name, source, figures in [
            ("Rotating trap, 8 energies", "Kummer functions", timed_problem("rotating trap")),
            ("Gyrator, 6 energies", "sums of the drift's eigenvalues", timed_problem("gyrator")),
            ("Escape over 20 kT", "a one-dimensional quadrature", timed_problem("Kramers")),
            (
                "Cellular flow, 7 energies",
                "a fine solve, confirmed with NGSolve",
                timed_problem("cellular flow"),
            ),
            ("Noisy limit cycle, 4 energies", "radial problems", limit_cycle()),
            ("Exit time from a ball", "R² / 6D", ball_exit()),
            ("Diffusivity in a tilted cosine", "a one-dimensional quadrature", tilted_cosine()),
            (
                "Ends of a 10 × 1 strip, at order 5",
                "problem 10 of the SIAM hundred-digit challenge",
                long_rectangle(),
            ),
        ]
    ],
)
