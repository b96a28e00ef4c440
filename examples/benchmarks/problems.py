"""The problems that are timed, with their energies and each solver's fastest settings.

A force is a function of x, y, z and the module that supplies sin, cos and pi.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    corners: tuple | None  # of a box; None is the unit ball
    force: object
    diffusion: tuple
    energies: list  # the slowest that are not zero
    ours: tuple  # cells or their size, and order
    ngsolve: tuple  # the same; whether the cells are hexahedra; the shift; how many eigenvalues
    potential: str | None = None  # which fpsusy takes in place of the force
    without: str | None = None  # the part of the box that is cut away

    def error(self, found):
        return max(np.abs(np.asarray(found) / energy - 1).min() for energy in self.energies)


def pairs(*energies):
    return [z for energy in energies for z in {energy, energy.conjugate()}]


PROBLEMS = {
    "gyrator": Problem(
        ((-8, -5.5, -5.5), (8, 5.5, 5.5)),
        lambda x, y, z, m: (-x - 0.5 * y, -0.5 * x - 1.2 * y - 0.3 * z, -0.3 * y - 1.5 * z),
        (1, 0.4, 0.7),
        [
            0.549874718975,
            1.09974943795,
            1.344852790207,
            1.649624156925,
            1.805272490818,
            1.894727509182,
        ],
        (2, 4),
        ((9, 9, 9), 4, False, -0.1, 7),
    ),
    "rotating trap": Problem(
        None,
        lambda x, y, z, m: (-4 * x - 3 * y, -4 * y + 3 * x, -4 * z),
        (1, 1, 1),
        pairs(
            *(6.187283022122 + 3j * m for m in range(2)),
            *(14.49350502611 + 3j * m for m in range(3)),
        ),
        (0.5, 5),
        (0.45, 5, False, -1, 9),
    ),
    "Kramers": Problem(
        ((-1.6, -1, -1), (1.6, 1, 1)),
        lambda x, y, z, m: (-80 * x * (x * x - 1), -4 * y, -4 * z),
        (1, 1, 1),
        [7.27721139945e-08],
        ((20, 1, 1), 4),
        ((200, 1, 1), 3, True, -0.01, 2),
        "20*(x^2 - 1)^2 + 2*y^2 + 2*z^2",
    ),
    "cellular flow": Problem(
        ((0, 0, 0), (1, 1, 1)),
        lambda x, y, z, m: (
            20 * m.sin(m.pi * x) * m.cos(m.pi * y),
            -20 * m.cos(m.pi * x) * m.sin(m.pi * y) + 2 * z,
            -6,
        ),
        (1, 1, 1),
        pairs(
            13.4759062585 + 34.5806035747j,
            18.8696044011,
            32.4583019362 + 34.4441108441j,
            38.345301964 + 63.7451212575j,
        ),
        ((3, 2, 1), 6),
        ((2, 2, 2), 6, False, -1, 16),
    ),
}
CORNER = Problem(
    ((-1, -1, -1), (1, 1, 1)),
    lambda x, y, z, m: (-2 * y, 2 * x, 1),
    (1, 1, 1),
    pairs(2.545550 + 1.425749j, 2.927302),
    (),
    (0.8, 4, False, -1, 4),
    without="x < 0 and y < 0 and z < 0",
)
WINDOW_HEIGHT = 0.995  # of the absorbing cap of the unit ball
WINDOW_TIME = 10.99575934  # from its centre, by an integral equation for the flux
STIRRED = Problem(
    ((-1, -1, -1), (1, 1, 1)),
    lambda x, y, z, m: (-x - 2 * y, -y + 2 * x, -z + x / 2),
    (1, 1, 1),
    pairs(3.0122856, 3.0891841 + 1.7798698j),
    (31, 2),
    ((31, 31, 31), 2, False, -1, 4),
)


def with_fpsusy(problem, cells, **options):
    import fpsusy as fp

    mesh = fp.box(*problem.corners, cells=cells) if problem.corners else fp.ball(size=cells)
    if problem.without:
        mesh = mesh.where(f"not ({problem.without})")
    force = None if problem.potential else lambda x, y, z: problem.force(x, y, z, np)
    diffusion = problem.diffusion if len(set(problem.diffusion)) > 1 else problem.diffusion[0]
    process = fp.Diffusion(mesh, force, diffusion, potential=problem.potential, **options)
    return process.modes(len(problem.energies) + 1).energies


def window_time(height):
    import fpsusy as fp

    cell = fp.Diffusion(fp.ball().named(window=f"z > {height}"), tol=1e-5)
    return cell.passage("window").mean_time([0, 0, 0])
