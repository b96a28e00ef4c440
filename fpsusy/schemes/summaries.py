"""The few numbers by which a whole density or field is judged, before anyone reads it."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core.goals import Reading, Shape, curve_scale
from ..fem.field import MeshField
from ..fem.rule import Rule
from ..linalg.arrays import Array

SHAPE_DEGREES = {1: 30, 2: 12, 3: 5}  # of a rule that is the same at all orders
MOSTLY_POSITIVE = 0.5  # of its modulus: a density with less mass than this has no centre
TINY = np.finfo(float).tiny
Sum = Callable[[Any], Any]  # over the MPI ranks that share the cells


def _standardised(density: MeshField, counted: Array, summed: Sum) -> tuple[Array, Array, Array]:
    """Positions (cells, points, d) from the centre, that centre, and the spread on each axis."""
    rule = density.rule
    x = rule.sample(rule.geometry.position)
    masses = counted * rule.measure * density.samples
    moduli = summed(np.abs(masses).sum())
    if np.iscomplexobj(masses) or not summed(masses.sum()) > MOSTLY_POSITIVE * moduli:
        masses = counted * rule.measure
        moduli = summed(masses.sum())
    centre = summed(np.tensordot(masses, x, 2)) / summed(masses.sum())
    spread = np.sqrt(summed(np.tensordot(np.abs(masses), (x - centre) ** 2, 2)) / moduli)
    return x - centre, centre, np.maximum(spread, TINY)


def _axes(dim: int) -> list[tuple[int, ...]]:
    """Those that are multiplied in each moment."""
    return [axes for n in (1, 2) for axes in combinations_with_replacement(range(dim), n)]


def moments(densities: Sequence[MeshField], counted: Array, summed: Sum) -> Reading:
    """The mean and the covariance of each density, relative to its spread. `counted`,
    (cells, 1), is 1 in the cells that enter and 0 in the others.
    """
    values, scales, moduli = [], [], []
    for density in densities:
        y, centre, spread = _standardised(density, counted, summed)
        masses = counted * density.rule.measure * density.samples
        axes = _axes(len(centre))
        own = summed(np.array([np.vdot(y[..., some].prod(axis=2), masses) for some in axes]))
        modulus = max(summed(np.abs(masses).sum()), TINY)
        scale = np.array([spread[list(some)].prod() for some in axes])
        # Per unit of mass, whose error would otherwise grow with the distance from the origin.
        own[: len(centre)] = own[: len(centre)] / modulus + centre
        scale[len(centre) :] *= modulus
        values.append(own)
        scales.append(scale)
        moduli.append(modulus)
    if not values:
        return Reading.of(np.zeros(0))
    faintness = curve_scale(np.array(moduli)) / moduli
    return Reading(np.concatenate(values), (scales * faintness[:, None]).ravel())


def moment_samples(density: MeshField, entry: int, counted: Array, summed: Sum) -> Array:
    """The observable of one of the `moments`."""
    y = _standardised(density, counted, summed)[0]
    return counted * y[..., _axes(density.mesh.dim)[entry]].prod(axis=2)


def shapes(fields: Sequence[MeshField], counted: Array, summed: Sum) -> Reading:
    if not fields:
        return Reading.of(np.zeros(0))
    mesh = fields[0].mesh
    rule = Rule(mesh, SHAPE_DEGREES[mesh.dim])
    samples = [counted * rule.measure * rule.sample(field.evaluate) for field in fields]
    return Shape(
        np.nan_to_num(np.reshape(samples, (len(fields), -1)), posinf=0), 1.0, summed=summed
    )
