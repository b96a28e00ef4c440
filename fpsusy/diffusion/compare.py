"""How far two results of one analysis are apart, and which cells hold the error of one."""

from functools import cache
from typing import Any

import numpy as np

from ..core.evolve import Correlation, Evolution
from ..core.factor import Singular
from ..core.fluctuations import CurrentStatistics
from ..core.modes import Modes
from ..core.passage import Passage
from ..core.steady import Steady, steady_density
from ..fem.element import lagrange
from ..fem.field import MeshField
from ..linalg.arrays import Array
from ..linalg.eigen import match
from .gauged import GaugedOperators
from .weighting import cell_masses


def gap(fine: Any, coarse: Any) -> float:
    """The largest relative difference in what a user reads from the result."""
    match fine:
        case Modes():
            return _spectral_gap(fine.energies[1:], coarse.energies[1:])
        case Singular():
            return _relative(
                fine.values, coarse.values[: len(fine.values)], fine.values[: len(coarse.values)]
            )
        case Steady():
            produced = fine.entropy_production, coarse.entropy_production
            return max(
                _relative(*produced, max(produced)), _density_gap(fine.density, coarse.density)
            )
        case Evolution():
            later = np.flatnonzero(fine.times > 0)
            return max(
                (_density_gap(fine.densities[n], coarse.densities[n]) for n in later), default=0
            )
        case Correlation():
            return _relative(fine.values, coarse.values, fine.bound)
        case CurrentStatistics():
            # A mean or a variance that vanishes is measured against what the noise alone gives.
            drift = np.sqrt(fine._free_variance * Steady(fine._operators).entropy_production / 2)
            return max(
                _relative(fine.mean, coarse.mean, abs(fine.mean) + 1e-3 * drift),
                _relative(
                    fine.variance, coarse.variance, fine.variance + 1e-9 * fine._free_variance
                ),
            )
        case Passage():
            return max(
                _mean_gap(fine.mean_time, coarse.mean_time),
                _mean_gap(fine.probability, coarse.probability),
            )
    raise TypeError(type(fine))


def _relative(a: Any, b: Any, scale: Any) -> float:
    count = min(np.size(a), np.size(b))
    difference = np.abs(np.ravel(a)[:count] - np.ravel(b)[:count])
    return float((difference / np.maximum(scale, 1e-300)).max(initial=0))


def _spectral_gap(fine: Array, coarse: Array) -> float:
    if not (len(fine) and len(coarse)):
        return 0.0
    if len(fine) > len(coarse):
        fine, coarse = coarse, fine
    partners = coarse[match(coarse, fine)]
    gaps = np.abs(partners - fine) / np.minimum(np.abs(fine), np.abs(partners))
    # At the end of the list, two modes with nearly equal real parts may have changed places.
    by_rank = np.abs(coarse[: len(fine)].real - fine.real) / np.abs(fine)
    swapped = (fine.real > 0.95 * fine.real.max(initial=0)) & (
        gaps > np.maximum(0.05, 10 * by_rank)
    )
    return float(np.where(swapped, 2 * by_rank, gaps).max(initial=0))


def _mean_gap(fine: Any, coarse: Any) -> float:
    a, b = (np.nan_to_num(field._on(fine._rule)._samples, posinf=0) for field in (fine, coarse))
    return _relative(
        np.vdot(fine._rule.measure, np.abs(a - b)), 0, np.vdot(fine._rule.measure, np.abs(a))
    )


def _density_gap(fine: Any, coarse: Any) -> float:
    """Means converge twice as fast as the density. So compare the first two moments, and for all
    other smooth observables take the square of the densities' distance.
    """
    rule = fine._rule
    x = rule.sample(rule.geometry.position).reshape(-1, rule.mesh.dim)
    weights = (rule.measure * np.abs(fine._samples)).ravel()
    centre = weights @ x / weights.sum()
    spread = np.sqrt(weights @ (x - centre) ** 2 / weights.sum())

    def moments(field: MeshField) -> Array:
        own = field._rule
        y = (own.sample(own.geometry.position).reshape(-1, len(centre)) - centre) / spread
        mass = (own.measure * field._samples).ravel()
        return np.append(mass @ y, (y.T * mass) @ y)

    return max(
        _relative(moments(fine), moments(coarse), weights.sum()), _mean_gap(fine, coarse) ** 2
    )


@cache
def _top_degree(dim: int, order: int) -> Array:
    """Takes from a cell's coefficients their interpolant of the order below."""
    high, low = lagrange(dim, order), lagrange(dim, order - 1)
    return (
        np.eye(high.size)
        - low.table("value", high.nodes)[:, 0] @ high.table("value", low.nodes)[:, 0]
    )


def cell_errors(result: Any, ops: GaugedOperators) -> Array:
    """(cells, axes): the share of the error, judged by the energy in the highest degree."""
    dofs, flat = ops.space.dofs, np.ones(ops.rule.shape)
    parts: list[tuple[Array, Array]]  # local coefficients, and the weight of their gradient
    match result:
        case Modes():
            parts = [(ops.balanced_local(r.values), ops.floored) for r in result.right]
        case Singular() if result._factor.which == "I":
            parts = [(f.values[dofs], flat) for f in result.scalars[1:]]
        case Singular() | Evolution():
            densities = result.scalars if isinstance(result, Singular) else result.densities
            later = (
                np.flatnonzero(result.times > 0)
                if isinstance(result, Evolution)
                else range(len(densities))
            )
            parts = [(densities[n].values[dofs] * ops.scales, ops.weight**2) for n in later]
        case Passage():
            fields = [
                np.nan_to_num(f.values, posinf=0)[dofs]
                for f in (result.mean_time, result.probability)
            ]
            parts = [(f, w) for f in fields for w in (flat, ops.floored * np.exp(ops.log_tops))]
        case CurrentStatistics():
            parts = [
                (ops.balanced_local(p), ops.floored)
                for p in (steady_density(ops), result._response)
            ]
        case _:
            parts = [(ops.balanced_local(steady_density(ops)), ops.floored)]
    # The part of the weight that the floor adds is an error whatever the degree.
    total, top = np.zeros((len(dofs), ops.mesh.dim)), _top_degree(ops.mesh.dim, ops.order).T
    weights = np.zeros(len(dofs))
    sides = np.ptp(ops.mesh._geometry.vertices(), axis=1) ** 2 / np.einsum("cqii->cqi", ops.D).mean(
        axis=1
    )
    for local, weight in parts:
        rough = ops.dissipation(local @ top, weight)
        if ops.steep.any():
            rough += ops.dissipation(local, weight * (1 - ops.weight / ops.floored))
        level = (
            np.abs(local).max() ** 2
            * np.vdot(ops.rule.measure, weight)
            * ops.D.max()
            / ops.mesh._diameter**2
        )
        energy = ops.dissipation(local, weight)
        # The error lies along the axes on which the function itself varies most within the cell.
        shares = (
            energy * sides / np.maximum((energy * sides).max(axis=1, keepdims=True), 1e-300)
        ) ** 2 + 1e-12
        total += (
            rough.sum(axis=1, keepdims=True)
            * shares
            / shares.sum(axis=1, keepdims=True)
            / (energy.sum() + 1e-9 * level + 1e-300)
        )
        weights += energy.sum(axis=1) / (energy.sum() + 1e-9 * level + 1e-300)
    rises = np.ptp(ops.gauge.profiles, axis=2)[:, : ops.mesh.dim] ** 4 + 1e-12
    masses, lower = (cell_masses(ops.gauge, ops.degree - less) for less in (0, 2))
    misses = np.abs(masses - lower) * (
        weights / np.maximum(masses + lower, 1e-300) + 1 / masses.sum()
    )
    return total + misses[:, None] * rises / rises.sum(axis=1, keepdims=True)
