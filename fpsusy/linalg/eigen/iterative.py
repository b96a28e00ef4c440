"""How a search begins when the pencil has multigrid in place of factors."""

import numpy as np

from ..arrays import Array
from ..mkl import product
from .arnoldi import Arnoldi, Stepping
from .davidson import Davidson
from .problem import Eigenproblem

MILD = 3e-4  # the gap over the fastest rate, above which explicit steps find the slow modes soon
FIRST_STEPS = 30  # explicit steps are cheap, and fewer show nothing


def without_factors(problem: Eigenproblem, noise: Array) -> Arnoldi | Davidson:
    """Davidson's method must find every mode in a disc. In a driven chain with many short
    cycles those are hundreds, but explicit steps rank by the real part.
    """
    pencil = problem.pencil
    solver = pencil.solver(problem.floor + pencil.ground)
    K = pencil.K.T.tocsr() if problem.transpose else pencil.K
    fastest = 2 * pencil.rates.max()

    def cycle(residuals: Array) -> Array:
        return problem.project(solver.approximate(residuals, problem.transpose))

    def steps(block: Array) -> Array:
        block = problem.project(block)
        for _ in range(Stepping.STEPS):
            block = block - product(K, block) / fastest
        return problem.project(block)

    # The preconditioner would amplify any part along the null vector.
    smooth = cycle(problem.mass @ cycle(problem.mass @ problem.project(noise)))
    if problem.drift and pencil.M.nnz == pencil.size:
        gap = np.linalg.norm(smooth[:, 0]) / np.linalg.norm(cycle(smooth[:, :1]))
        if gap > MILD * fastest:
            # An error in θ is one in E over the fastest rate, so ask for more.
            return Stepping(steps, noise, fastest, FIRST_STEPS, problem.tolerance / 100)
    start = np.hstack([problem.guesses, smooth])
    return Davidson(
        K, problem.mass, cycle, problem.project, start, problem.floor, problem.tolerance
    )
