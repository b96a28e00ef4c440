"""The periodic state of a circling trap in 3D, against the steady state of the trap at rest."""

import numpy as np
from harness import apart, table, timed

import fpsusy as fp

TOL = 1e-5


def trap(force, **period):
    return fp.Diffusion(fp.box([-7] * 3, [7] * 3), force, tol=TOL, **period)


def at_rest():
    seconds, mean = timed(lambda: trap(["-x", "-y", "-z"]).steady().mean("x^2"), runs=3)
    return {"seconds": seconds, "error": abs(mean - 1)}


def circling():
    def solve():
        force = ["cos(2*t) - x", "sin(2*t) - y", "-z"]
        return trap(force, period=np.pi).periodic_state().average("x^2")

    seconds, average = timed(solve, runs=3)
    return {"seconds": seconds, "error": abs(average / 1.1 - 1)}


if __name__ == "__main__":
    reports = {"at rest": apart("drive.at_rest"), "circling": apart("drive.circling")}
    rows = [[name, each["error"], each["seconds"], each["GB"]] for name, each in reports.items()]
    table(["trap", "error of <x²>", "seconds", "GB"], rows)
    ratio = reports["circling"]["seconds"] / reports["at rest"]["seconds"]
    print(f"the periodic state costs {ratio:.1f} steady states")
