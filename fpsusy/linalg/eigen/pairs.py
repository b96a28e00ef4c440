"""Eigenpairs as a search returns them, and the small operations on them."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

DEGENERATE = 1e-8  # a Krylov method cannot tell eigenvalues apart that are closer than this
INDEPENDENT = 1e-6  # the smallest singular value of unit columns that adds to their span


@dataclass(frozen=True)
class Eigenpairs:
    """These are some eigenvalues of a pencil, with their vectors as columns."""

    values: Array
    vectors: Array
    shift: float  # whose solver found them
    error: float = 0.0  # the largest relative residual; zero for a dense solve
    doubts: tuple[str, ...] = ()
    height: float = math.inf  # slower modes were ruled out up to this |Im E|

    @property
    def multiplicity(self) -> int:
        """The size of the largest cluster of values that the residual cannot tell apart."""
        gaps = np.abs(self.values[:, None] - self.values)
        blur = max(DEGENERATE, 10 * self.error) * np.abs(self.values + self.shift)
        return int((gaps <= blur).sum(axis=0).max())


def real_basis(energies: Array, found: Eigenpairs) -> Array:
    """The vectors, made real where round-off split a real double energy into a conjugate pair."""
    X = found.vectors
    parts = np.where(found.values.imag < 0, X.imag, X.real)
    return np.where(energies.imag == 0, parts, X) if energies.imag.any() else parts


def real_span(columns: Array) -> Array:
    """Orthonormal real columns that span these, which are at most of unit length, and their
    conjugates.
    """
    parts = np.hstack([columns.real, columns.imag]) if np.iscomplexobj(columns) else columns
    squares, axes = np.linalg.eigh(parts.T @ parts)
    kept = squares > INDEPENDENT**2
    return np.linalg.qr(parts @ axes[:, kept])[0]


def match(values: Array, targets: Array) -> Array:
    """For each target, the number of a different one of the values, the nearest first."""
    gaps = np.abs(targets[:, None] - values)
    chosen = np.empty(len(targets), int)
    for target in np.argsort(gaps.min(axis=1)):
        chosen[target] = gaps[target].argmin()
        gaps[:, chosen[target]] = np.inf
    return chosen
