"""The chart of cells whose edges and faces are polynomials of high degree."""

import numpy as np

from ..linalg.arrays import Array
from .geometry import Chart, edge_bubbles
from .topology import local_entities


def bubbles(weights: Array, degree: int) -> Array:
    """(..., terms): the polynomials up to this degree that vanish on an entity's border.

    `weights`, (..., 2 or 3), are the barycentric coordinates of an edge's or a face's vertices.
    The terms rise in degree, so that the coefficients for a lower degree are the first ones.
    """
    first = weights[..., 0]
    second = weights[..., 1]
    u = second - first
    is_edge = weights.shape[-1] == 2
    count = degree - 1 if is_edge else (degree - 1) * (degree - 2) // 2
    terms = np.empty((count, *u.shape), u.dtype)
    if is_edge:
        terms[0] = 4 * first * second
        for i in range(1, count):
            np.multiply(terms[i - 1], u, out=terms[i])
        return np.moveaxis(terms, 0, -1)
    v = weights[..., 2] - (first + second) / 2
    terms[0] = 27 * first * second * weights[..., 2]
    end = 1
    for size in range(1, degree - 2):  # of the last row of terms, which all have one degree
        np.multiply(terms[end - size : end], u, out=terms[end : end + size])
        np.multiply(terms[end - 1], v, out=terms[end + size])
        end += size + 1
    return np.moveaxis(terms, 0, -1)


def _combined(weights: Array, vectors: Array) -> Array:
    """(cells, points, n) times real (cells, n, d). NumPy would make the vectors complex first."""
    if np.iscomplexobj(weights):
        return weights.real @ vectors + 1j * (weights.imag @ vectors)
    return weights @ vectors


class Blend(Chart, tag="blend"):
    """A blend adds to a straight cell the bubbles of its edges and faces.

    Its coordinates are barycentric. Every edge has a quadratic term, in `bulges`.
    For entities of dimension k, `terms[k]` holds the other coefficients, (curved, terms, d), and
    `rows[k]`, (cells, entities), each cell's rows in that, or -1.
    """

    def __init__(
        self,
        vertices: Array,
        bulges: Array,
        rows: dict[int, Array],
        terms: dict[int, Array],
        degree: int,
    ) -> None:
        self.vertices = vertices
        self.bulges = bulges
        self.rows = rows
        self.terms = terms
        self.degree = degree

    def __call__(self, y: Array, patches: Array) -> Array:
        dim = self.vertices.shape[2]
        x = y @ self.vertices[patches] + edge_bubbles(y) @ self.bulges[patches]
        for entity_dim, terms in self.terms.items():
            rows = self.rows[entity_dim][patches]
            for local, corners in enumerate(local_entities(dim, entity_dim)):
                cells = np.flatnonzero(rows[:, local] >= 0)
                if len(cells):
                    weights = y[cells][..., corners]
                    x[cells] += _combined(bubbles(weights, self.degree), terms[rows[cells, local]])
        return x
