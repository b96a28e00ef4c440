"""Selling's decomposition of a positive tensor into non-negative weights on lattice vectors.

A superbase is d + 1 whole vectors that sum to zero, of which any d span the lattice. It is obtuse
if b_i · D b_j ≤ 0 for all i ≠ j. Then D = -Σ_(i<j) (b_i · D b_j) e_ij e_ijᵀ, where e_ij is normal
to the other vectors.
"""

from itertools import combinations

import numpy as np

from ...errors import InputError
from ...linalg.arrays import Array

ORTHOGONAL = 1e-12  # the cosine of an angle below which round-off may decide its sign
MOST_STEPS = 1000  # about the length of the longest vector, which no lattice would hold


def selling(D: Array) -> tuple[Array, Array]:
    """Weights (n, m) and whole vectors (n, m, d) with D = Σ weight e eᵀ, for tensors (n, d, d).

    d is 2 or 3, and m is 3 or 6. The first entry of a vector that is not zero is positive.

    >>> weights, vectors = selling(np.array([[[1, 0.75], [0.75, 1]]]))
    >>> sorted(zip(vectors[0].tolist(), weights[0].tolist()))
    [([0, 1], 0.25), ([1, 0], 0.25), ([1, 1], 0.75)]
    """
    dim = D.shape[-1]
    pairs = np.array(list(combinations(range(dim + 1), 2)))
    others = np.array([np.setdiff1d(range(dim + 1), pair) for pair in pairs])
    bases = np.tile(np.vstack([np.eye(dim), -np.ones(dim)]), (len(D), 1, 1))
    products = np.empty((len(D), len(pairs)))
    rows = np.arange(len(D))
    for _ in range(MOST_STEPS):
        gram = bases[rows] @ D[rows] @ bases[rows].swapaxes(1, 2)
        lengths = np.sqrt(np.einsum("nii->ni", gram))
        found = gram[:, pairs[:, 0], pairs[:, 1]]
        found[np.abs(found) <= ORTHOGONAL * lengths[:, pairs].prod(axis=2)] = 0
        products[rows] = found
        rows = rows[found.max(axis=1) > 0]
        if not len(rows):
            break
        # Turn one vector of an acute pair round, and keep the sum zero; Σ b · D b then falls.
        acute = products[rows].argmax(axis=1)
        turned = bases[rows, pairs[acute, 0]]
        bases[rows[:, None], others[acute]] += 2 / (dim - 1) * turned[:, None]
        bases[rows, pairs[acute, 0]] = -turned
    else:
        raise InputError("the diffusion is too nearly singular for a lattice; use to_jump()")
    if dim == 2:
        vectors = bases[:, others[:, 0], ::-1] * (1, -1)
    else:
        vectors = np.cross(bases[:, others[:, 0]], bases[:, others[:, 1]])
    leading = np.take_along_axis(vectors, (vectors != 0).argmax(axis=2)[..., None], axis=2)
    return -products, (vectors * np.sign(leading)).astype(np.int64)
