"""A value between the solved points of a sweep, with a bound on its error.

The polynomial through the nearest k points is compared with those through fewer. To the
difference are added the bounds of the solved values, each times its weight.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array

FEWEST_NODES = 6  # so that a polynomial cannot agree with the one before it by luck alone
MOST_NODES = 16  # more gain little, because the bounds of the far ones are magnified
# The error is taken for SAFETY times the last COMPARED terms of Newton's series. Far nodes add
# small terms even to a poor fit: with 3 and 2, peaks and steps had errors of 30 times the bound.
COMPARED = 3
SAFETY = 10.0
TINY = np.finfo(float).tiny


class Guess(NamedTuple):
    """For each column, the `values`, and their absolute `errors`."""

    values: Array
    errors: Array


def evenly(x: Array) -> Array:
    """The coordinate in which these rising values are most nearly in equal steps."""
    if x[0] <= 0:
        return x
    options = [x, np.log(x)]
    return min(options, key=lambda option: np.diff(option).max() / np.ptp(option))


def lagrange_weights(nodes: Array, x: float) -> Array:
    """Row k has the weights at x of the polynomial through the first k + 1 nodes."""
    gaps = nodes[:, None] - nodes
    np.fill_diagonal(gaps, 1)
    factors = (x - nodes) / gaps
    np.fill_diagonal(factors, 1)
    return np.tril(np.cumprod(factors, axis=1).T)


def _polynomial(weights: Array, values: Array, errors: Array) -> Guess:
    guesses = weights @ values
    terms = np.abs(np.diff(guesses, axis=0, prepend=0))
    last_terms = np.tri(len(terms)) - np.tri(len(terms), k=-COMPARED)
    noise = np.abs(weights) @ errors
    total = SAFETY * last_terms @ terms + noise
    total[: FEWEST_NODES - 1] = np.inf
    # If more nodes move the value by more than they magnify errors, fewer were not enough.
    for more in range(1, COMPARED + 1):
        moved = np.abs(guesses[more:] - guesses[:-more]) - noise[more:]
        total[:-more] = np.maximum(total[:-more], moved)
    best = total.argmin(axis=0)
    columns = np.arange(values.shape[1])
    return Guess(guesses[best, columns], total[best, columns])


def interpolated(nodes: Array, values: Array, errors: Array, x: float) -> Guess:
    """At x, from `values` and their absolute `errors`, both (nodes, columns), the nearest first.

    A column of one sign is also tried in its logarithm, which suits a rate over a barrier.
    """
    weights = lagrange_weights(nodes, x)
    plain = _polynomial(weights, values, errors)
    signs = np.sign(values.real[0])
    sizes = values.real * signs
    has_log = ((sizes > 2 * errors) & (values.imag == 0)).all(axis=0)
    sizes = np.where(has_log, sizes, 1)
    logs = _polynomial(weights, np.log(sizes), errors / np.maximum(sizes - errors, TINY))
    with np.errstate(over="ignore", invalid="ignore"):
        found = np.exp(logs.values)
        bounds = found * np.expm1(logs.errors)
    is_better = has_log & (bounds < plain.errors)
    return Guess(
        np.where(is_better, signs * found, plain.values),
        np.where(is_better, bounds, plain.errors),
    )
