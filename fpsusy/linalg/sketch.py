"""A rough curve of exp(-tH), from a Krylov space of H⁻¹ that needs no new factors."""

from collections.abc import Callable, Iterator

import numpy as np

from .arrays import Array

LOOKS = (6, 9, 12, 16, 20, 25, 31, 38, 46)  # sizes of the space; a larger one saves nothing


def sketches(
    inverse: Callable[[Array], Array], first: Array, load: Array, times: Array, shift: float
) -> Iterator[Array]:
    """Ever better values of load · exp(-tH) x, if `inverse` is (H + shift)⁻¹ and makes `first`
    of x. They converge quickly at times that are not far below the slowest lifetime.
    """
    most = min(LOOKS[-1], len(first))
    size = np.linalg.norm(first)
    basis = np.empty((most + 1, len(first)))
    hessenberg = np.zeros((most + 1, most))
    basis[0] = first / size
    for m in range(1, most + 1):
        rest = inverse(basis[m - 1])
        for _ in range(2):  # twice is enough
            overlap = basis[:m] @ rest
            rest = rest - overlap @ basis[:m]
            hessenberg[:m, m - 1] += overlap
        length = np.sqrt(rest @ rest)
        if not 0 < length < np.inf:
            return
        hessenberg[m, m - 1] = length
        basis[m] = rest / length
        if m in LOOKS:
            yield size * _curve(hessenberg[:m, :m], basis[:m] @ load, times, shift)


def _curve(inverse: Array, load: Array, times: Array, shift: float) -> Array:
    """As a sum over Ritz values. A negative one stands for modes that are over at once."""
    lifetimes, vectors = np.linalg.eig(inverse)
    shares = (load @ vectors) * np.linalg.solve(vectors, np.eye(len(load))[0])
    lasts = lifetimes.real > 0
    rates = 1 / lifetimes[lasts]
    return (np.exp(np.outer(times, shift - rates)) @ (rates * shares[lasts])).real
