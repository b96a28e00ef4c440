"""Bilinear forms of scalars, as lists of terms that read as their formulas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, Sparse
from ..linalg.threads import in_parallel
from ..mesh.geometry import points_second, products, times
from .condensed import Condensed, condensed
from .polynomials import beyond_degree
from .rule import Rule
from .space import Scales, Space

VALUE = "value"
GRAD = "grad"
ROUGH_GRAD = "rough grad"  # what the gradient has of its highest degree


class Term(NamedTuple):
    """∫ weight · test(v) · coefficient · trial(u).

    Arrays are (cells, points, ...), and either of those axes may have length one. The coefficient
    is a tensor between two gradients, a vector beside one, and a scalar between two values.
    """

    test: str
    coefficient: Array
    trial: str
    weight: Array | None = None


def table(space: Space, rule: Rule, what: str) -> Array:
    """(points, components, functions) on the reference cell."""
    if what != ROUGH_GRAD:
        return space.element.table(what, rule.xi)
    return beyond_degree(space.element.table(GRAD, rule.xi), rule, space.element.order - 2)


def of_cells(array: Array, part: slice) -> Array:
    """These cells' rows of a coefficient, which may have one row for all."""
    return array if len(array) == 1 else array[part]


def _on_reference_cell(term: Term, rule: Rule, part: slice) -> Array:
    """(cells, points, test components, trial components), without the weight."""
    block = of_cells(term.coefficient, part)
    if term.test == VALUE and term.trial == VALUE:
        return block[..., None, None]
    inverses = rule.inverse[part]
    if term.trial == VALUE:
        return times(inverses, block)[..., None]
    if term.test == VALUE:
        return times(inverses, block)[..., None, :]
    return products(products(inverses, block), inverses.swapaxes(2, 3))


def _places(kinds: Sequence[str], dim: int) -> dict[str, slice]:
    """Where the components of each kind stand, when their tables are side by side."""
    places = {}
    start = 0
    for kind in dict.fromkeys(kinds):
        places[kind] = slice(start, start + (1 if kind == VALUE else dim))
        start = places[kind].stop
    return places


def assemble(
    space: Space, rule: Rule, form: Sequence[Term], scales: Scales = (None, None)
) -> Sparse:
    """The matrix of the sum of the terms, with rows for v and columns for u."""
    rows = _places([term.test for term in form], space.mesh.dim)
    columns = _places([term.trial for term in form], space.mesh.dim)
    if ROUGH_GRAD in columns:  # which the rule's own points define
        points = Condensed(rule.xi)
        tables = {kind: table(space, rule, kind) for kind in (*rows, *columns)}
    else:
        gradients = min((term.test, term.trial).count(GRAD) for term in form)
        points = condensed(space.mesh.dim, rule.degree, 2 * space.element.order - gradients)
        tables = {kind: space.element.table(kind, points.nodes) for kind in (*rows, *columns)}
    test = np.concatenate([tables[kind] for kind in rows], axis=1)
    trial = np.concatenate([tables[kind] for kind in columns], axis=1)

    def coefficients(part: slice) -> Array:
        measure = rule.measure[part]
        blocks = points_second(np.zeros((len(measure), test.shape[1], trial.shape[1], len(test))))
        for term in form:
            weight = measure if term.weight is None else measure * of_cells(term.weight, part)
            block = _on_reference_cell(term, rule, part)
            if block.shape[1] == 1:
                block = points.moved(weight)[..., None, None] * block
            else:
                block = points.moved(weight[..., None, None] * block)
            blocks[:, :, rows[term.test], columns[term.trial]] += block
        return blocks

    if points.to_moments is None:
        return space.from_tables(test, coefficients, trial, scales)
    # Moving the weights reads a large table, so it pays to move many cells' at once.
    moved = np.concatenate(list(in_parallel(coefficients, list(rule.parts(cost=4)))))
    return space.from_tables(test, moved.__getitem__, trial, scales)


def mass_matrix(
    space: Space, rule: Rule, weight: Array | None = None, scales: Scales = (None, None)
) -> Sparse:
    """∫ weight · v u"""
    return assemble(space, rule, [Term(VALUE, np.ones((1, 1)), VALUE, weight)], scales)


def laplacian(space: Space, rule: Rule) -> Sparse:
    """∫ grad v · grad u"""
    return assemble(space, rule, [Term(GRAD, np.eye(space.mesh.dim)[None, None], GRAD)])
