"""Line integrals of a vector field along straight segments."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..fem.rule import USUAL_COST
from ..linalg.arrays import Array, chunks
from ..mesh.mesh import Mesh
from ..mesh.topology import local_entities

VectorFunction = Callable[[Array], Array]
DEEPEST = 30  # halvings: enough to pass a jump in the field
INSET = 1e-9  # keeps Lobatto's end points off the vertices, where a field may be undefined
NODES = 6  # of each rule: a smooth field is then done at once, along most edges
SMALLEST = 1e-2  # the integral of A is a pure number, so below this its noise is absolute
MOST_PIECES = 4  # for each segment, on average; a field that needs more is noisy
SPARE_PIECES = 100_000  # beyond those, since a few segments cost little
SAFETY = 10  # at a jump, the two rules may differ by much less than their errors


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
    """The integrals along segments, (..., d) each end, by Gauss's rule of `count` nodes."""
    t, weights = _gauss(count)
    return _integrands(field, starts, ends, t) @ weights


def line_integrals(
    field: VectorFunction, starts: Array, ends: Array, noise: float, deepest: int = DEEPEST
) -> tuple[Array, Array]:
    """The integrals along segments, (n, d) each end, and bounds on their errors.

    A segment is halved, up to `deepest` times, until two rules agree to the relative `noise` of
    the field. One of them includes the ends, so no kink hides there.
    """
    inner, gauss = _gauss(NODES)
    outer, lobatto = _lobatto(NODES)
    t = np.concatenate([inner, outer])
    count = len(starts)
    totals = np.zeros(count)
    slack = np.zeros(count)
    owners = np.arange(count)
    for depth in range(deepest + 1):
        parts = chunks(len(starts), USUAL_COST * len(t))
        f = np.concatenate([_integrands(field, starts[part], ends[part], t) for part in parts])
        values = f[:, :NODES] @ gauss
        errors = np.abs(values - f[:, NODES:] @ lobatto)
        if depth == 0:
            allowed = noise * (np.abs(f).max(axis=1) + SMALLEST)
            slack += allowed
        done = errors <= allowed[owners]
        if depth == deepest or (~done).sum() > MOST_PIECES * count + SPARE_PIECES:
            done[:] = True
        totals += np.bincount(owners[done], values[done], count)
        slack += np.bincount(owners[done], SAFETY * errors[done], count)
        if done.all():
            break
        middles = (starts[~done] + ends[~done]) / 2
        starts = np.vstack([starts[~done], middles])
        ends = np.vstack([middles, ends[~done]])
        owners = np.tile(owners[~done], 2)
    return totals, slack


def edge_ends(mesh: Mesh) -> tuple[Array, Array]:
    """Where each edge starts and ends, both on the same side of any periodic seam."""
    cells, local = mesh.topology.owners(1)
    corners = np.array(local_entities(mesh.dim, 1))[local]
    vertices = mesh.geometry.vertices()
    return vertices[cells, corners[:, 0]], vertices[cells, corners[:, 1]]
