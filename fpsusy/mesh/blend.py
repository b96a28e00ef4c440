"""The chart of cells whose edges and faces are polynomials of high degree."""

import numpy as np

from ..linalg.arrays import Array
from .geometry import Chart
from .topology import local_entities


def bubbles(weights: Array, degree: int) -> Array:
    """(..., terms): the polynomials up to this degree that vanish on an entity's border.

    `weights`, (..., 2 or 3), are the barycentric coordinates of an edge's or a face's vertices.
    The terms rise in degree, so that the coefficients for a lower degree are the first ones.
    """
    first = weights[..., 0]
    second = weights[..., 1]
    u = second - first
    if weights.shape[-1] == 2:
        terms = [4 * first * second]
        for _ in range(degree - 2):
            terms.append(terms[-1] * u)
        return np.moveaxis(np.array(terms), 0, -1)
    v = weights[..., 2] - (first + second) / 2
    row = [27 * first * second * weights[..., 2]]
    terms = list(row)
    for _ in range(degree - 3):
        row = [term * u for term in row] + [row[-1] * v]
        terms += row
    return np.moveaxis(np.array(terms), 0, -1)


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
        a, b = np.array(local_entities(dim, 1)).T
        x = y @ self.vertices[patches] + (4 * y[..., a] * y[..., b]) @ self.bulges[patches]
        for entity_dim, terms in self.terms.items():
            rows = self.rows[entity_dim][patches]
            for local, corners in enumerate(local_entities(dim, entity_dim)):
                cells = np.flatnonzero(rows[:, local] >= 0)
                if len(cells):
                    weights = y[cells][..., corners]
                    x[cells] += bubbles(weights, self.degree) @ terms[rows[cells, local]]
        return x
