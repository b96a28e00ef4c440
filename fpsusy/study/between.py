"""Values between the solved points of a sweep, with bounds on their errors.

The polynomial through the nearest k points is compared with those through fewer, and so is the
ratio of two polynomials, which needs far fewer points near a peak or a plateau. To the difference
are added the bounds of the solved values, each times its weight.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, chunks

FEWEST_NODES = 6  # so that an interpolant cannot agree with the one before it by luck alone
MOST_NODES = 20  # more gain little, because the bounds of the far ones are magnified
# The error is taken for SAFETY times the last COMPARED changes, as nodes are added. Far nodes
# change even a poor fit little: with 3 and 2, peaks and steps had errors of 30 times the bound.
COMPARED = 3
SAFETY = 10.0
# Or, if that is more, this times the change that the nearest node would make as the last. That is
# larger by the ratio of their distances, and still shows a slight kink.
FAR_SAFETY = 2.0
# A ratio can hide a step in a pole. It is refused if a node on either side of the place has less
# than this share of the weight that it has in the polynomial.
FADED = 0.05


class Guess(NamedTuple):
    """These are interpolated `values`, and their absolute `errors`."""

    values: Array
    errors: Array


def evenly(x: Array) -> Array:
    """The coordinate in which these rising values are most nearly in equal steps."""
    if x[0] <= 0:
        return x
    options = [x, np.log(x)]
    return min(options, key=lambda option: np.diff(option).max() / np.ptp(option))


def nearest_nodes(x: Array, solved: Array, wanted: Array) -> Array:
    """(wanted, nodes): the solved points on either side of each wanted one, then the nearest.

    Points are indices into x. Both x and `solved` rise.
    """
    count = min(MOST_NODES, len(solved))
    places = np.searchsorted(solved, wanted)[:, None] + np.arange(-count, count)
    candidates = solved.take(places, mode="clip")
    distances = np.abs(x[candidates] - x[wanted, None])
    distances[:, count - 1 : count + 1] = 0
    distances[(places < 0) | (places >= len(solved))] = np.inf
    order = np.argsort(distances, axis=1, kind="stable")
    return np.take_along_axis(candidates, order[:, :count], axis=1)


def _polynomial_weights(nodes: Array) -> Array:
    """(curves, k, nodes): the weights at zero of the polynomial through the first k + 1 nodes."""
    is_own = np.eye(nodes.shape[1], dtype=bool)
    factors = nodes[:, :, None] / (nodes[:, :, None] - nodes[:, None, :])
    return np.tril(np.cumprod(np.where(is_own, 1, factors), axis=1))


def _rational_factors(nodes: Array, values: Array) -> Array:
    """(curves, k, nodes): what turns those weights into the ones of Thiele's continued fraction.

    If that is P / Q, then P Q is the polynomial through the values times Q². So the factor at a
    node is (Q(node) / Q(0))². They are NaN for a fraction that breaks off or is refused.
    """
    t = np.pad(nodes, ((0, 0), (0, 1)))  # and zero
    differences = values.copy()  # Thiele's inverse ones, made in place
    denominators = [np.zeros_like(t), np.ones_like(t)]
    for k in range(1, nodes.shape[1]):
        steps = t - nodes[:, k - 1, None]
        differences[:, k:] = steps[:, k:-1] / (differences[:, k:] - differences[:, k - 1, None])
        denominators.append(differences[:, k, None] * denominators[-1] + steps * denominators[-2])
    Q = np.stack(denominators[1:], axis=1)
    factors = (Q[..., :-1] / Q[..., -1:]) ** 2
    factors[(np.abs(factors[..., :2]) < FADED).any(axis=2)] = np.nan
    return factors


def _best_of_series(nodes: Array, weights: Array, values: Array, errors: Array) -> Guess:
    """For each curve, from as many nodes as give the least error."""
    guesses = np.einsum("ckn,cn->ck", weights, values)
    noise = np.einsum("ckn,cn->ck", np.abs(weights), errors)
    distances = np.abs(nodes) / np.abs(nodes).min(axis=1, keepdims=True)
    changes = np.abs(np.diff(guesses, prepend=0)) * np.maximum(SAFETY, FAR_SAFETY * distances)
    total = changes + noise
    for back in range(1, COMPARED):
        total[:, back:] += changes[:, :-back]
    total[:, : FEWEST_NODES - 1] = np.inf
    # If more nodes move the value by more than they magnify errors, fewer were not enough.
    for more in range(1, COMPARED + 1):
        moved = np.abs(guesses[:, more:] - guesses[:, :-more]) - noise[:, more:]
        total[:, :-more] = np.maximum(total[:, :-more], moved)
    total[np.isnan(total)] = np.inf
    best = np.arange(len(total)), total.argmin(axis=1)
    return Guess(guesses[best], total[best])


def _better(first: Guess, second: Guess) -> Guess:
    is_second = second.errors < first.errors
    values = np.where(is_second, second.values, first.values)
    return Guess(values, np.where(is_second, second.errors, first.errors))


def _polynomial_or_ratio(nodes: Array, weights: Array, values: Array, errors: Array) -> Guess:
    polynomial = _best_of_series(nodes, weights, values, errors)
    ratio = _best_of_series(nodes, weights * _rational_factors(nodes, values), values, errors)
    return _better(polynomial, ratio)


def _at_zero(nodes: Array, values: Array, errors: Array) -> Guess:
    """All three are (curves, nodes). A curve of one sign is also tried in its logarithm, which
    suits a rate over a barrier.
    """
    weights = _polynomial_weights(nodes)
    plain = _polynomial_or_ratio(nodes, weights, values, errors)
    signs = np.sign(values.real[:, 0])
    sizes = values.real * signs[:, None]
    has_log = ((sizes > 2 * errors) & (values.imag == 0)).all(axis=1)
    logs = _polynomial_or_ratio(nodes, weights, np.log(sizes), errors / (sizes - errors))
    found = np.exp(logs.values)
    bounds = np.where(has_log, found * np.expm1(logs.errors), np.inf)
    return _better(plain, Guess(signs * found, bounds))


def interpolated(offsets: Array, values: Array, errors: Array) -> Guess:
    """At several places, each with its own nodes, the nearest first.

    `offsets` is (places, nodes): where each node lies, less the place. The `values` there and
    their absolute `errors` are (places, nodes, columns). The guess is (places, columns).
    """
    places, count, columns = values.shape
    nodes = np.repeat(offsets / np.abs(offsets).max(axis=1, keepdims=True), columns, axis=0)
    curves = values.swapaxes(1, 2).reshape(nodes.shape)
    noise = errors.swapaxes(1, 2).reshape(nodes.shape)
    guess = Guess(np.empty(len(nodes), values.dtype), np.empty(len(nodes)))
    with np.errstate(all="ignore"):  # a kind of interpolant that fails has an infinite error
        for part in chunks(len(nodes), count**2):
            guess.values[part], guess.errors[part] = _at_zero(
                nodes[part], curves[part], noise[part]
            )
    return Guess(guess.values.reshape(places, columns), guess.errors.reshape(places, columns))
