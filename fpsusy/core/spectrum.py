"""The slow energies and their modes, in the coordinates of the balanced pencil."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..errors import SolverError
from ..linalg.arrays import Array, rowwise
from ..linalg.eigen.arnoldi import TOLERANCE
from ..linalg.eigen.dense import SPREAD
from ..linalg.eigen.pairs import DEGENERATE, Eigenpairs, real_basis
from ..linalg.eigen.search import Search
from ..linalg.mkl import product
from ..linalg.pencil import GROUND, Pencil
from . import wells
from .operators import Operators
from .steady import steady_density

TINY = 1e-8  # of the typical rate: round-off in the assembled H leaves such an energy 8 digits
PARALLEL = 1e-5  # the smallest singular value of unit modes that we call independent
TAIL = 1e-6  # of the largest scaled entry; below it the eigensolver gives under four digits
NOISE = 1e-9  # of a mode's largest entry: the most by which the eigensolver misses
TAIL_SWEEPS = 60
TAIL_ACCURACY = 1e-5
LOOSEST = 3e-8  # residual at which degenerate energies are still told from close ones
SMALLEST_SHIFT = 1e-280


def search_of(ops: Operators, is_bounded: bool = True) -> Search:
    """Where the modes of these operators are, without the steady state. Only a search that rules
    out other modes needs their frequencies bounded.
    """
    pencil = ops.moving.balanced
    search = ops.searcher(pencil, resolution=ops.resolution, tolerance=search_tolerance(ops))
    search = replace(search, has_false_modes=not ops.is_markov)
    if not (ops.is_markov or ops.symmetric) and wells.wells_of(ops.moving):
        search = replace(search, least_shift=TINY * pencil.rate)
    if not ops.conserves:
        return replace(search, drift=0.0 if ops.symmetric else np.inf, lowest=-ops.growth)
    p = steady_density(ops)
    drift = 0.0 if ops.is_equilibrium else ops.drift(p) if is_bounded else np.inf
    return replace(search, kernel=(pencil.to_scaled(p), pencil.one), drift=drift)


def search_tolerance(ops: Operators) -> float:
    """The residual of the modes: well below the accuracy that is asked of them."""
    return float(np.clip(ops.accuracy / 10, TOLERANCE, LOOSEST))


def tidy(pencil: Pencil, found: Eigenpairs) -> Eigenpairs:
    """Real modes real, sorted, each of unit norm, and each cluster orthonormal."""
    E = found.values.astype(complex)
    rounding = DEGENERATE * np.abs(E) + (0 if pencil.exact else pencil.ground)
    E = np.where(pencil.symmetric | (np.abs(E.imag) <= rounding), E.real, E)
    order = np.lexsort((E.imag, E.real))
    X = real_basis(E, found)[:, order]
    X = X @ orthonormaliser(E[order], X.conj().T @ product(pencil.M, X), rounding[order])
    return replace(found, values=E[order], vectors=with_phases(E[order], X))


def orthonormaliser(E: Array, gram: Array, rounding: Array) -> Array:
    """The matrix that gives each mode a unit norm, and mixes those of one energy to be
    orthogonal, in the inner product with this Gram matrix.
    """
    norms = np.sqrt(np.abs(gram.diagonal()))
    gram = gram / np.outer(norms, norms)
    mixing = np.eye(len(E), dtype=gram.dtype)
    for n in range(len(E)):
        cluster = np.flatnonzero(np.abs(E - E[n]) <= rounding[n] / 100)
        if len(cluster) > 1 and cluster[0] == n:
            block = np.ix_(cluster, cluster)
            sizes, axes = linalg.eigh(gram[block] if E[n].imag else gram[block].real)
            if sizes[0] > PARALLEL**2:  # else it is a Jordan block, which has no such basis
                mixing[block] = (axes / np.sqrt(sizes)) @ axes.conj().T
    return mixing / norms[:, None]


def with_phases(E: Array, X: Array) -> Array:
    """Each column positive at its peak, and pairs exactly conjugate."""
    peaks = X[np.abs(X).argmax(axis=0), np.arange(len(E))]
    X = X * (np.abs(peaks) / peaks)
    upper = np.flatnonzero(E.imag > 0)
    lower = np.flatnonzero(E.imag < 0)
    if len(upper) != len(lower):
        raise SolverError("the eigensolver split a conjugate pair; refine the mesh")
    X[:, lower[np.lexsort((-E[lower].imag, E[lower].real))]] = X[:, upper].conj()
    return X


def duals(search: Search, found: Eigenpairs) -> Array:
    """conj(l_n), scaled, with <l_n, r_m> = δ_nm."""
    Y = found.vectors.conj()
    if not search.pencil.symmetric and len(found.values):
        Y = search.left(found)
    overlaps = Y.T @ (search.pencil.M @ found.vectors)
    return Y @ np.linalg.pinv(overlaps, 1e-14).T


def too_slow(pencil: Pencil, found: Eigenpairs) -> Array:
    """The energies that have lost digits to the round-off in H, or to the shift."""
    if pencil.exact:
        return np.zeros(len(found.values), bool)
    return np.abs(found.values) < max(TINY * pencil.rate, found.shift / SPREAD)


def polished(
    ops: Operators, found: Eigenpairs, Y: Array, slow: Array
) -> tuple[Eigenpairs, Array, float]:
    """With the `slow` energies found again; the duals; and the absolute error left in those."""
    pencil = ops.moving.balanced
    X = found.vectors[:, slow]
    duals = Y[:, slow]
    right = rowwise(pencil.right, X)
    left = rowwise(pencil.left, duals)
    energies, turn = _by_currents(ops, ops.padded(right), ops.padded(left))
    X = X @ turn
    duals = duals @ np.linalg.inv(turn).T
    residual = max(found.error, GROUND)
    error = residual**2 * (np.abs(found.values).max() + found.shift) + GROUND * pencil.ground
    if error > search_tolerance(ops) * np.abs(energies).min() and wells.wells_of(ops.moving):
        energies, right, left = _by_shifts(ops, right, left, np.abs(energies).max() + error)
        X = pencil.to_scaled(right)
        duals = rowwise(1 / pencil.left, left)
        error = 0.0
    E = np.concatenate([energies, found.values[~slow]])
    order = np.lexsort((E.imag, E.real))
    X = np.hstack([X, found.vectors[:, ~slow]])[:, order]
    duals = np.hstack([duals, Y[:, ~slow]])[:, order]
    return replace(found, values=E[order], vectors=X), duals, error


def _eigenpairs(small: Array, symmetric: bool) -> tuple[Array, Array]:
    small = small if small.imag.any() else small.real
    values, turn = np.linalg.eigh(small) if symmetric else np.linalg.eig(small)
    return values, turn if turn.imag.any() else turn.real


def _by_currents(ops: Operators, right: Array, left: Array) -> tuple[Array, Array]:
    """From <I l, J r>, whose error is the product of those of l and r."""
    small = ops.summed(ops.current_products(left, right))
    if ops.losses is not None:
        small = small + left.T @ (ops.losses @ right)
    return _eigenpairs(small, ops.symmetric)


def _by_shifts(
    ops: Operators, right: Array, left: Array, shift: float
) -> tuple[Array, Array, Array]:
    """From (H + shift)⁻¹, which resolves the energies near its shift, for ever smaller shifts.

    The modes come back with their relative accuracy on the barriers too.
    """
    generator = ops.moving
    right = np.transpose([wells.solve(generator, b, shift) for b in (generator.mass @ right).T])
    loads = generator.mass.T @ left
    left = np.transpose([wells.solve(generator, b, shift, True) for b in loads.T])
    if ops.conserves:
        p = steady_density(ops)
        right = right - np.outer(p, ops.masses @ right)
        left = left - (ops.mass @ p) @ left
    lifetimes, turn = _eigenpairs(loads.T @ right, ops.symmetric)
    energies = 1 / lifetimes - shift
    right = right @ turn / lifetimes
    left = left @ np.linalg.inv(turn).T / lifetimes
    pending = np.abs(energies) < shift / 100
    if not pending.any():
        return energies, right, left
    shift = max(np.abs(energies[pending]).max(), 1e-8 * shift)
    if shift < SMALLEST_SHIFT:
        raise SolverError("a relaxation rate is too small for double precision to hold it")
    slower = _by_shifts(ops, right[:, pending], left[:, pending], shift)
    faster = energies[~pending], right[:, ~pending], left[:, ~pending]
    energies, right, left = map(np.hstack, zip(slower, faster, strict=True))
    return energies, right, left


def with_tails(search: Search, found: Eigenpairs, Y: Array) -> Array:
    """Where p* is 1e-12 or less, the scaled left modes are below the eigensolver's noise.
    There each follows from its values in the bulk, by sweeps of l = (E + s)(H† + s)⁻¹ l.
    """
    pencil = search.pencil
    largest = np.abs(Y).max(axis=0, initial=0)
    balance = pencil.one / pencil.one.max()
    tail = (balance < TAIL)[:, None] & (np.abs(Y) < TAIL * largest)
    if not tail.any() or pencil.plan.iterative:
        return Y
    resolvent = search.mirrored().resolvent(found.shift)
    scale = np.maximum(balance, np.sqrt(SMALLEST_SHIFT))[:, None] * largest
    swept = np.where(tail, 0, Y)
    for _ in range(TAIL_SWEEPS):
        factor = found.values + found.shift
        if np.iscomplexobj(swept):
            image: Array = factor * (resolvent(swept.real) + 1j * resolvent(swept.imag))
        else:
            image = factor.real * resolvent(swept)
        change = np.where(tail, image - swept, 0)
        swept = swept + change
        if (np.abs(change) <= TAIL_ACCURACY * (np.abs(swept) + scale)).all():
            break
    return np.where(np.abs(swept - Y) < NOISE * largest, swept, Y)


def residual(pencil: Pencil, found: Eigenpairs) -> float:
    """Each equation is weighed by its own diagonal, so fast states hide nothing."""
    X = found.vectors
    scale = pencil.rates[:, None] + np.abs(found.values)
    residuals = (product(pencil.K, X) - product(pencil.M, X) * found.values) / scale
    return float((np.linalg.norm(residuals, axis=0) / np.linalg.norm(X, axis=0)).max(initial=0))


def solver_errors(pencil: Pencil, found: Eigenpairs, is_polished: Array, left_over: float) -> Array:
    """The relative error that the eigensolver and round-off leave in each energy."""
    sizes = np.abs(found.values)
    if pencil.exact and not found.error:
        return np.full(len(sizes), np.finfo(float).eps * SPREAD / 2)
    residual = max(found.error, GROUND)
    plain = residual * (sizes + abs(found.shift)) + (0 if pencil.exact else pencil.ground / 10)
    return np.where(is_polished, residual * sizes + left_over, plain) / sizes
