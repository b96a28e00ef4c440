"""Which cells hold the error of a goal, and along which axes.

For a density p and its adjoint z, the error of the goal is <I (z - z_h), J (p - p_h)>. The
highest degree of each stands for its error.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..core.goals import Pair
from ..fem.element import lagrange
from ..fem.rule import Rule
from ..linalg.arrays import Array
from ..mesh.geometry import reference_entities, times
from ..schemes.gauge import Gauge, axis_edges
from ..schemes.gauged import GaugedOperators

TINY = np.finfo(float).tiny
NOISE = 1e-12  # of a function's size in a cell
EVEN_SHARE = 1e-3  # of a cell's error, which each axis gets in any case


@cache
def _top_degree(dim: int, order: int) -> Array:
    """Takes from a cell's coefficients, as a row, their interpolant of the order below."""
    high = lagrange(dim, order)
    low = lagrange(dim, order - 1)
    there_and_back = low.table("value", high.nodes)[:, 0] @ high.table("value", low.nodes)[:, 0]
    return np.eye(high.size) - there_and_back.T


@cache
def _edge_tops(dim: int, order: int) -> Array:
    """(edges, 2, functions): the two highest Legendre coefficients along each edge."""
    t = np.polynomial.legendre.leggauss(order + 1)[0]
    to_coefficients = np.linalg.inv(np.polynomial.legendre.legvander(t, order))[-2:]
    edges = reference_entities(dim, 1)
    points = edges[:, :1] + (t[:, None] + 1) / 2 * (edges[:, 1:] - edges[:, :1])
    return np.array(
        [to_coefficients @ lagrange(dim, order).table("value", xi)[:, 0] for xi in points]
    )


def _axis_shares(ops: GaugedOperators, edges: Array | None, *locals: Array) -> Array:
    """In a grid, by how rough the functions are along each cell's edge on each axis."""
    dim = ops.mesh.dim
    if edges is None:
        return np.full((1, dim), 1 / dim)
    shares = np.full(edges.shape, EVEN_SHARE)
    for local in locals:
        tops = np.abs(np.tensordot(local, _edge_tops(dim, ops.order), (1, 2)))
        along = np.take_along_axis(tops[..., 1] + tops[..., 0] / 4, edges, 1)
        shares = shares + (along / np.maximum(along.max(axis=1, keepdims=True), TINY)) ** 2
    return shares / shares.sum(axis=1, keepdims=True)


def _gauge_errors(ops: GaugedOperators) -> Array:
    """In each cell, the relative error in ∫ exp(φ): of the rule, and of φ between its points."""
    if ops.data.is_flat:
        return np.zeros(len(ops.mesh.cells))
    coarser = Rule(ops.mesh, ops.rule.degree - 2)
    masses = (ops.rule.measure * ops.data.weight).sum(axis=1)
    others = (coarser.measure * coarser.sample(ops.weight_at)).sum(axis=1)
    return np.minimum(np.abs(others / masses - 1), 1)


def _above_noise(part: Array, whole: Array) -> Array:
    """In a well, round-off in a function that is nearly constant would outweigh a barrier."""
    is_noise = np.abs(part).max(axis=1) <= NOISE * np.abs(whole).max(axis=1)
    return np.where(is_noise[:, None], 0, part)


def cell_errors(gauge: Gauge, whole: GaugedOperators, pairs: Sequence[Pair], bound: float) -> Array:
    """(cells, axes): shares, which sum to one, of a relative error of about `bound`."""
    ops = whole.part
    mesh = ops.mesh
    is_grid = whole.mesh.grid_lines and mesh.dim > 1
    edges = axis_edges(whole.mesh)[whole.own_cells] if is_grid else None
    top = _top_degree(mesh.dim, ops.order)
    measure = ops.rule.measure
    errors = np.zeros((len(mesh.cells), mesh.dim))
    energies = np.zeros(len(mesh.cells))
    masses = np.zeros(len(mesh.cells))
    largest = max(np.abs(pair.observable).max() for pair in pairs) or 1
    for pair in pairs:
        u = ops.local(whole.own(pair.density))
        z = whole.own(pair.observable)[ops.space.dofs]
        z = z / largest
        rough_slopes = ops.minus_gradient(_above_noise(z @ top, z))
        rough = np.abs((rough_slopes * ops.current_of(_above_noise(u @ top, u))).sum(axis=2))
        errors += (measure * rough).sum(axis=1, keepdims=True) * _axis_shares(ops, edges, u, z)
        if ops.data.is_flat:
            continue
        slopes = ops.minus_gradient(_above_noise(z - z[:, :1], z))
        pushed = times(ops.data.diffusion, slopes)
        sizes = np.abs(ops.space.element.evaluate("value", u, ops.rule.xi)[..., 0])
        probabilities = measure * ops.data.weight * sizes
        energies += (probabilities * np.abs((pushed * slopes.conj()).sum(axis=2))).sum(axis=1)
        masses += probabilities.sum(axis=1)
        if ops.steep.any():  # what the floor adds is an error whatever the degree
            falls = ops.minus_gradient(_above_noise(u - u[:, :1], u))
            added = (ops.floored - ops.data.weight) * np.abs((pushed * falls).sum(axis=2))
            errors += (measure * added).sum(axis=1, keepdims=True) * _gauge_shares(gauge)[
                whole.own_cells
            ]
    errors, energies, masses = map(whole.on_all_cells, (errors, energies, masses))
    errors = np.nan_to_num(errors, posinf=0)
    errors = errors / (errors.sum() or 1)
    if not ops.data.is_flat:
        importance = energies / (energies.sum() or 1) + masses / (masses.sum() or 1)
        of_gauge = np.nan_to_num(importance * whole.on_all_cells(_gauge_errors(ops)))
        errors += of_gauge[:, None] * _gauge_shares(gauge) / max(bound / 10, of_gauge.sum())
    errors = errors + TINY
    return errors / errors.sum()


def _gauge_shares(gauge: Gauge) -> Array:
    """By how much φ rises along each axis of a grid."""
    dim = gauge.mesh.dim
    if not gauge.mesh.grid_lines:
        return np.full((len(gauge.mesh.cells), dim), 1 / dim)
    rises = np.ptp(gauge.profiles, axis=2) ** 4 + 1e-12
    return rises / rises.sum(axis=1, keepdims=True)
