"""Solves that couple several times, preconditioned by real factors of one mean matrix.

Discretising d/dt gives blocks K + λ M with complex λ. For a real shift σ near |λ|, and K with a
positive spectrum, sqrt(σ/λ) (K + σ M)⁻¹ (K + λ M) has its eigenvalues on a short segment near 1.
So no complex factors are needed, and one factorisation serves many λ.
"""

from collections.abc import Callable
from typing import NamedTuple

from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import Array
from ..pencil import Pencil

BASIS_BYTES = 6e8  # GMRES restarts when its vectors fill this
SHORTEST_CYCLE = 20


class Shifted:
    """This solves with K + shift M, or nearly so where the plan is multigrid, for rows."""

    def __init__(self, pencil: Pencil, shift: float) -> None:
        self.shift = shift
        self._left = pencil.left
        self._right = pencil.right
        self._solver = pencil.solver(shift)

    def solve(self, rows: Array) -> Array:
        return self._solver.approximate((rows * self._left).T).T * self._right


class Goal(NamedTuple):
    """A residual is small enough below `absolute`, or below `relative` times the first."""

    absolute: float
    relative: float


def solve(
    apply: Callable[[Array], Array], b: Array, scale: Array, goal: Goal, most: int
) -> tuple[Array, bool]:
    """GMRES for apply(x) = b, where x and b are rows and the preconditioner is inside.

    It works in the 2-norm of scale · x. Gives x, and whether it met the goal in `most` steps.
    """

    def scaled(x: Array) -> Array:
        return (apply(x.reshape(b.shape) / scale) * scale).ravel()

    cycle = min(most, max(int(BASIS_BYTES / b.nbytes), SHORTEST_CYCLE))
    x, failed = gmres(
        LinearOperator((b.size, b.size), scaled, dtype=float),
        (b * scale).ravel(),
        rtol=goal.relative,
        atol=goal.absolute,
        restart=cycle,
        maxiter=max(most // cycle, 1),
    )
    return x.reshape(b.shape) / scale, not failed
