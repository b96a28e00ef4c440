"""The tensor-product spline through a table, and what stands in for the table's gaps."""

from collections.abc import Callable, Sequence
from itertools import product
from math import comb

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..linalg.arrays import Array, chunks

DEGREE = 5  # a force that is its gradient is then smooth enough for high orders
# Of the extrapolation into each layer of a gap. A value's pull on the spline falls by 0.43 with
# each node, so the far layers matter little, and low degrees keep noise from growing there.
LAYER_DEGREES = (4, 4, 4, 4, 3, 3, 3, 2, 2, 2, 1, 1, 1, 1)


def spline(axes: Sequence[Array], periods: Array, values: Array) -> Callable[..., Array]:
    """SciPy's `NdBSpline` through the values. Its ends are not-a-knot, or else periodic."""
    from scipy.interpolate import BSpline, NdBSpline  # slow to import

    all_knots = []
    degrees = []
    coefficients = values
    for axis, (nodes, period) in enumerate(zip(axes, periods, strict=True)):
        count = len(nodes)
        degree = DEGREE if period else min(DEGREE, count - 1)
        knots = _knots(nodes, period, degree)
        design = BSpline.design_matrix(nodes, knots, degree).tocoo()
        # On a periodic axis the last coefficients repeat the first.
        matrix = sparse.csc_matrix((design.data, (design.row, design.col % count)), (count, count))
        coefficients = _solve_along(matrix, coefficients, axis)
        if period:
            coefficients = coefficients.take(np.arange(count + degree) % count, axis)
        all_knots.append(knots)
        degrees.append(degree)
    return NdBSpline(tuple(all_knots), np.ascontiguousarray(coefficients), tuple(degrees))


def _knots(nodes: Array, period: float, degree: int) -> Array:
    if period:
        turns, places = np.divmod(np.arange(-degree, len(nodes) + degree + 1), len(nodes))
        return nodes[places] + period * turns
    inner = nodes[degree // 2 + 1 :][: len(nodes) - degree - 1]
    return np.concatenate([np.full(degree + 1, nodes[0]), inner, np.full(degree + 1, nodes[-1])])


def _solve_along(matrix: sparse.csc_matrix, values: Array, axis: int) -> Array:
    lines = np.array(np.moveaxis(values, axis, -1), order="C")
    rows = lines.reshape(-1, lines.shape[-1])
    factors = splu(matrix, permc_spec="NATURAL")
    for part in chunks(len(rows), rows.shape[1]):
        rows[part] = factors.solve(rows[part].T).T
    return np.moveaxis(lines, -1, axis)


def filled(values: Array) -> Array:
    """The table with its gaps filled smoothly, so that they spoil the spline little near them."""
    from scipy import ndimage  # slow to import

    gaps = ~np.isfinite(values)
    if not gaps.any():
        return values
    values = np.where(gaps, np.nan, values)
    for degree in LAYER_DEGREES:
        edge = np.argwhere(gaps & ndimage.binary_dilation(~gaps))
        values[tuple(edge.T)] = _extrapolated(values, edge, degree)
        gaps = np.isnan(values)
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def _extrapolated(values: Array, nodes: Array, degree: int) -> Array:
    """At nodes (n, d): the mean over the directions that have enough values; NaN if none has."""
    weights = [(-1) ** n * comb(degree + 1, n + 1) for n in range(degree + 1)]
    total = np.zeros(len(nodes))
    count = np.zeros(len(nodes))
    for step, sign in product(np.eye(values.ndim, dtype=int), (1, -1)):
        line = nodes[:, None] + sign * np.arange(1, degree + 2)[:, None] * step
        inside = line.clip(0, np.subtract(values.shape, 1))
        guess = values[tuple(np.moveaxis(inside, -1, 0))] @ weights
        usable = np.isfinite(guess) & (inside == line).all(axis=(1, 2))
        total[usable] += guess[usable]
        count[usable] += 1
    return np.divide(total, count, out=np.full(len(nodes), np.nan), where=count > 0)
