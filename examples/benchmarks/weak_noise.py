"""Weak noise in 2D with tol=1e-5, beside plain Galerkin on its best uniform mesh; and Lorenz.

    python weak_noise.py [scan]

Plain Galerkin is timed twice: ours, which scikit-fem assembles on triangles, and NGSolve's on
quadrilaterals. `scan` searches for their meshes and orders. It needs: pip install ngsolve pypardiso
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from harness import apart, table, timed
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs

import fpsusy as fp
from fpsusy.fem.space import Lagrange
from fpsusy.linalg.solvers.direct import Direct
from fpsusy.linalg.threads import one_blas_thread
from fpsusy.model.model import Model
from fpsusy.schemes.galerkin import galerkin_matrices

TOL = 1e-5


class Case(NamedTuple):
    corners: tuple
    force: Callable
    diffusion: float
    question: str  # the time from (-1, 0) to the side x = 0, the slowest pair, or the mean of y
    exact: complex  # from spectral elements at two resolutions
    plain: dict  # for each kind of plain Galerkin: the cells on each axis, and the order


def maier_stein(x, y):
    return x - x**3 - 10 * x * y * y, -(1 + x * x) * y


def van_der_pol(x, y):
    return y, (1 - x * x) * y - x


def brusselator(x, y):
    return 1 - 3.5 * x + x * x * y, 2.5 * x - x * x * y


CASES = {
    "Maier-Stein": Case(
        ((-1.6, -1), (0, 1)), maier_stein, 0.01, "time", 14682174.3637,
        {"ours": (22, 5), "ngsolve": (16, 6)},
    ),
    "van der Pol": Case(
        ((-3.5, -4.5), (3.5, 4.5)), van_der_pol, 0.02, "pair", 0.020273675 + 0.928180163j,
        {"ours": (16, 4), "ngsolve": (11, 5)},
    ),
    "Brusselator": Case(
        ((0, 0), (5, 6)), brusselator, 0.01, "mean", 2.5300153832,
        {"ours": (22, 3), "ngsolve": (11, 6)},
    ),
}  # fmt: skip
SHIFT = -1e-6  # which makes a singular matrix regular


def slowest_pair(energies):
    return min((e for e in energies if e.imag > 1e-6), key=np.real, default=np.inf)


def with_fpsusy(case):
    process = fp.Diffusion(fp.box(*case.corners), case.force, case.diffusion, tol=TOL)
    if case.question == "time":
        return process.passage("xmax").mean_time([-1, 0])
    if case.question == "mean":
        return process.steady().mean("y")
    return slowest_pair(process.modes(3).energies)


def from_factors(case, solve, M, ones, heights):
    """The mean of y or the slowest pair, given the integrals of 1 and y against the basis."""
    if case.question == "mean":
        density = solve(M @ solve(ones))
        return heights @ density / (ones @ density)
    step = LinearOperator(M.shape, lambda x: solve(M @ x), dtype=float)
    return slowest_pair(SHIFT + 1 / eigs(step, 7, tol=1e-7, v0=ones, return_eigenvectors=False))


def with_our_galerkin(case, cells, order):
    mesh = fp.box(*case.corners, cells=cells)
    walls = {"xmax": "absorbing"} if case.question == "time" else None
    scheme = galerkin_matrices(Model(mesh, case.force, case.diffusion, walls=walls), mesh, order)
    space = Lagrange(mesh, order)
    M = scheme.mass
    ones = M @ np.ones(space.size)
    with one_blas_thread():
        if case.question != "time":
            solve = Direct((scheme.H - SHIFT * M).tocsr()).solve
            return from_factors(case, solve, M, ones, M @ space.points[:, 1])
        free = ~scheme.fixed
        times = np.zeros(space.size)
        times[free] = Direct(scheme.H[free][:, free].tocsr()).solve(ones[free], transpose=True)
    cell, xi = mesh.locate(np.array([[-1.0, 0]]))
    return space.values(times, cell, xi[:, None]).item()


def with_ngsolve(case, cells, order):
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured2DMesh
    from rival import factors

    lower = case.corners[0]
    extent = np.ptp(case.corners, axis=0)
    shift = 0 if case.question == "time" else SHIFT
    with ng.TaskManager():
        mesh = MakeStructured2DMesh(
            True, cells, cells, mapping=lambda *t: tuple(lower + extent * t)
        )
        space = ng.H1(mesh, order=order, dirichlet="right" if case.question == "time" else "")
        p, v = space.TnT()
        flow = case.diffusion * ng.grad(p) - p * ng.CF(case.force(ng.x, ng.y))
        dx = ng.dx(bonus_intorder=3)
        forms = (flow * ng.grad(v) - shift * p * v, p * v)
        matrices = [ng.BilinearForm(form * dx).Assemble().mat for form in forms]
        ones, heights = (
            ng.LinearForm(f * v * dx).Assemble().vec.FV().NumPy().copy() for f in (1, ng.y)
        )
    K, M = (sparse.csr_matrix(matrix.CSR(), copy=True) for matrix in matrices)
    if case.question == "time":
        free = np.flatnonzero(list(space.FreeDofs()))
        time = ng.GridFunction(space)
        time.vec.FV().NumPy()[free] = factors.solve(K[free][:, free].T.tocsr(), ones[free])
        return time(mesh(-1, 0))
    factors.solve(K, ones)  # which leaves the factors for further solves
    with one_blas_thread():
        return from_factors(case, partial(factors._call_pardiso, K), M, ones, heights)


GALERKIN = {"ours": with_our_galerkin, "ngsolve": with_ngsolve}


def measure(name, kind=None, plain=None):
    case = CASES[name]
    work = partial(GALERKIN[kind], case, *plain) if kind else partial(with_fpsusy, case)
    seconds, found = timed(work, 3)
    return {"seconds": seconds, "error": float(abs(found / case.exact - 1))}


def scan(name, kind):
    for order in (3, 4, 5, 6, 8):
        for cells in (4, 6, 8, 11, 16, 22, 32, 45):
            run = measure(name, kind, (cells, order))
            if run["error"] < TOL:
                print(name, kind, cells, order, run, flush=True)
                break


def lorenz():
    force = ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"]
    process = fp.Diffusion(fp.box([-35, -45, -10], [35, 45, 70]), force, 10)
    seconds, mean = timed(lambda: process.steady().mean("z"))
    return {"seconds": seconds, "error": abs(mean / 24.5084 - 1)}  # against a simulation, to 2e-4


if __name__ == "__main__" and sys.argv[1:] == ["scan"]:
    for name, kind in product(CASES, GALERKIN):
        scan(name, kind)
elif __name__ == "__main__":
    rows = []
    for name, case in CASES.items():
        plain = [apart("weak_noise.measure", name, *each)["seconds"] for each in case.plain.items()]
        run = apart("weak_noise.measure", name)
        ratios = [run["seconds"] / seconds for seconds in plain]
        rows.append([name, run["seconds"], run["error"], run["GB"], *ratios])
    run = apart("weak_noise.lorenz")
    rows.append(["Lorenz, to 2%", run["seconds"], run["error"], run["GB"], "", ""])
    table(["problem", "s", "error", "GB", "over our Galerkin", "over NGSolve's"], rows)
