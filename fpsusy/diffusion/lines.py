"""Line integrals of a vector field along straight segments."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..linalg.arrays import Array, chunks
from ..mesh.mesh import Mesh
from ..mesh.topology import local_entities

VectorFunction = Callable[[Array], Array]
DEEPEST = 30  # halvings: enough to pass a jump in the field
INSET = 1e-9  # keeps Lobatto's end points off the vertices, where a field may be undefined


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    t, weights = np.polynomial.legendre.leggauss(count)
    return (t + 1) / 2, weights / 2


@cache
def _lobatto(count: int) -> tuple[Array, Array]:
    last = np.polynomial.Legendre.basis(count - 1)
    t = (np.concatenate([[INSET - 1], last.deriv().roots().real, [1 - INSET]]) + 1) / 2
    return t, np.linalg.solve(np.vander(t, increasing=True).T, 1 / np.arange(1, count + 1))


def _integrands(field: VectorFunction, starts: Array, ends: Array, t: Array) -> Array:
    sides = ends - starts
    values = field(starts[..., None, :] + t[:, None] * sides[..., None, :])
    return np.einsum("...qi,...i->...q", values, sides)


def fixed_integrals(field: VectorFunction, starts: Array, ends: Array, count: int) -> Array:
    t, weights = _gauss(count)
    return _integrands(field, starts, ends, t) @ weights


def line_integrals(
    field: VectorFunction, starts: Array, ends: Array, noise: float
) -> tuple[Array, Array]:
    """The integrals and bounds on their errors. A segment is halved until two rules agree to the
    relative `noise` of the field. One of them includes the ends, so no kink hides there.
    """
    (inner, gauss), (outer, lobatto) = _gauss(6), _lobatto(6)
    t, count = np.concatenate([inner, outer]), len(starts)
    totals, slack, owners = np.zeros(count), np.zeros(count), np.arange(count)
    for depth in range(DEEPEST + 1):
        parts = chunks(len(starts), 8 * len(t))
        f = np.concatenate([_integrands(field, starts[part], ends[part], t) for part in parts])
        values, sizes = f[:, :6] @ gauss, np.abs(f).max(axis=1)
        errors = np.abs(values - f[:, 6:] @ lobatto)
        if depth == 0:  # the integral of A is a pure number, so it has an absolute noise as well
            allowed = noise * (sizes + 1e-2)
            slack += allowed
        done = errors <= allowed[owners]
        if depth == DEEPEST or (~done).sum() > 4 * count + 100_000:
            done[:] = True
        totals += np.bincount(owners[done], values[done], count)
        slack += np.bincount(owners[done], 10 * errors[done], count)
        if done.all():
            break
        starts, ends, owners = starts[~done], ends[~done], np.tile(owners[~done], 2)
        middles = (starts + ends) / 2
        starts, ends = np.vstack([starts, middles]), np.vstack([middles, ends])
    return totals, slack


def edge_ends(mesh: Mesh) -> tuple[Array, Array]:
    """Where each edge starts and ends, both on the same side of any periodic seam."""
    cells, local = mesh._topology.owners(1)
    corners, vertices = np.array(local_entities(mesh.dim, 1))[local], mesh._geometry.vertices()
    return vertices[cells, corners[:, 0]], vertices[cells, corners[:, 1]]
