"""The diffusion tensor, given as D or as σ, and the drift that a noise convention adds."""

from functools import cached_property
from itertools import combinations

import numpy as np

from ..errors import InputError, show_point, unknown
from ..expressions.expression import Parameters
from ..functions.function import Function
from ..functions.given import Given
from ..functions.probes import probes
from ..linalg.arrays import Array
from ..mesh.geometry import determinant
from ..mesh.mesh import Mesh
from ..values.value import Value

# Where D = s·1, Fick's force is the drift less this share of grad s.
DRIFT_SHARES = {"fick": 0.0, "ito": 1.0, "stratonovich": 0.5}
ASYMMETRY = 1e-9  # relative: the round-off of a tensor that was computed, or of its minors
ROUND_OFF = 1e-12  # of a typical D: where it vanishes, it may come out so far below zero
PROBES = 50  # points, from which that typical D is taken


class Noise(Value, tag="noise"):
    """The noise is a function that gives D or, if `is_amplitude`, σ with D = σσᵀ/2.

    A part of a drive is not checked, and may have a `partner` τ: then D = (στᵀ + τσᵀ)/4.
    """

    def __init__(
        self,
        function: Function,
        is_amplitude: bool,
        convention: str,
        *,
        is_checked: bool = True,
        partner: Function | None = None,
    ) -> None:
        self.function = function
        self.is_amplitude = is_amplitude
        self.convention = convention
        self.is_checked = is_checked
        self.partner = partner

    @property
    def dim(self) -> int:
        return self.function.mesh.dim

    @cached_property
    def is_uniform(self) -> bool:
        return self.function.is_constant and (self.partner is None or self.partner.is_constant)

    @cached_property
    def has_drift(self) -> bool:
        """Whether Fick's force differs from the given drift, inside the cells."""
        is_flat = self.function.is_flat and (self.partner is None or self.partner.is_flat)
        return self.convention != "fick" and not is_flat

    @cached_property
    def is_isotropic(self) -> bool:
        """Whether D is a multiple of the identity by the way that it is written."""
        shape = self.function.shape
        if shape == () or self.dim == 1:
            return True
        if self.is_uniform:
            return bool((self.constant[0, 0] * np.eye(self.dim) == self.constant).all())
        return self.partner is None and _is_written_as_scalar(self.function.given, len(shape))

    def at_time(self, t: float) -> "Noise":
        if not self.function.depends_on_time:
            return self
        return Noise(self.function.at_time(t), self.is_amplitude, self.convention)

    def _matrices(self, values: Array) -> Array:
        """From (..., *shape) to (..., d, m)."""
        rank = len(self.function.shape)
        if rank == 2:
            return values
        diagonal = values if rank == 1 else values[..., None]
        return np.where(np.eye(self.dim, dtype=bool), diagonal[..., None], 0.0)

    def _slopes(self, gradient: Array) -> Array:
        """From (..., *shape, d) to (..., d, m, d)."""
        return np.moveaxis(self._matrices(np.moveaxis(gradient, -1, 0)), 0, -1)

    def _tensor(self, values: Array, points: Array) -> Array:
        given = self._matrices(values)
        if not self.is_amplitude:
            return given
        if self.partner is None:
            return given @ given.swapaxes(-1, -2) / 2
        product = given @ self._matrices(self.partner(points)).swapaxes(-1, -2)
        return (product + product.swapaxes(-1, -2)) / 4

    def unchecked(self, points: Array) -> Array:
        """D as (..., d, d), whatever it is."""
        with np.errstate(all="ignore"):
            return self._tensor(self.function.unchecked(points), points)

    def __call__(self, points: Array) -> Array:
        """D as (..., d, d): finite, symmetric, and nowhere negative."""
        values = self.function(points)
        if self.is_checked and not self.is_amplitude:
            values = self._checked(values, points)
        return self._tensor(values, points)

    @cached_property
    def constant(self) -> Array:
        """(d, d), where D is uniform."""
        return self(self.function.mesh.points[:1])[0]

    @cached_property
    def _negligible(self) -> float:
        values = self.function(probes(self.function.mesh, PROBES))
        sizes = np.abs(values).reshape(PROBES, -1).max(axis=1)
        return ROUND_OFF * float(np.median(sizes))

    def _checked(self, values: Array, points: Array) -> Array:
        is_tensor = len(self.function.shape) == 2
        if not is_tensor and values.min(initial=0) >= 0:
            return values
        D = self._matrices(values)
        sizes = np.abs(D).max(axis=(-1, -2), keepdims=True)
        skew = (np.abs(D - D.swapaxes(-1, -2)) > ASYMMETRY * sizes).any(axis=(-1, -2))
        if skew.any():
            raise InputError(
                f"the diffusion tensor is not symmetric at {show_point(points[skew][0])}"
            )
        bad = _is_indefinite(D)
        if bad.any():
            bad[bad] = _is_indefinite(D[bad] + self._negligible * np.eye(self.dim))
        if bad.any():
            kind = "positive definite or semidefinite" if is_tensor else "positive"
            raise InputError(
                f"the diffusion must be {kind}, but at {show_point(points[bad][0])} it is "
                f"{values[bad][0].tolist()}"
            )
        return values if is_tensor else values.clip(0)

    def drift(self, points: Array) -> Array:
        """The given drift less Fick's force, (..., d), finite or not."""
        with np.errstate(all="ignore"):
            if not self.is_amplitude:
                return self._drift_from_tensor(points)
            if self.partner is None:
                return self._drift_from_amplitudes(self.function, self.function, points)
            one = self._drift_from_amplitudes(self.function, self.partner, points)
            other = self._drift_from_amplitudes(self.partner, self.function, points)
            return (one + other) / 2

    def _drift_from_amplitudes(self, first: Function, second: Function, points: Array) -> Array:
        """σ_ik ∂_j σ_jk / 2 for Stratonovich. Itô adds σ_jk ∂_j σ_ik / 2, which makes div D."""
        sigma = self._matrices(first.unchecked(points))
        slopes = self._slopes(second.unchecked_gradient(points))
        drift = np.einsum("...ik,...jkj->...i", sigma, slopes) / 2
        if self.convention == "ito":
            drift += np.einsum("...jk,...ikj->...i", sigma, slopes) / 2
        return drift

    def _drift_from_tensor(self, points: Array) -> Array:
        """div D for Itô; σ div σ, with the symmetric root σ of D, for Stratonovich."""
        slopes = self.function.unchecked_gradient(points)
        rank = len(self.function.shape)
        if rank < 2:
            divergence = np.einsum("...ii->...i", slopes) if rank else slopes
            return DRIFT_SHARES[self.convention] * divergence
        if self.convention == "ito":
            return np.einsum("...ijj->...i", slopes)
        values, V = np.linalg.eigh(np.nan_to_num(self.unchecked(points)))
        roots = np.sqrt(values.clip(0))
        turned = np.einsum("...ia,...ijk,...jb->...abk", V, slopes, V, optimize=True)
        # In the eigenbasis σ dσ + dσ σ = dD, so σ dσ is this share of dD.
        share = np.nan_to_num(
            roots[..., :, None] / (roots[..., :, None] + roots[..., None, :]), nan=0.5
        )
        return np.einsum("...ia,...abk,...kb->...i", V, share[..., None] * turned, V, optimize=True)


def correlations(D: Array) -> Array:
    """D scaled to a unit diagonal, so that the units of the axes drop out; zero rows stay zero."""
    roots = np.sqrt(np.einsum("...ii->...i", D).clip(0))
    with np.errstate(all="ignore"):
        scaled = D / roots[..., :, None] / roots[..., None, :]
    return np.where(D == 0, 0, scaled)


def _is_indefinite(D: Array) -> Array:
    """Whether a principal minor is negative."""
    scaled = correlations(D).clip(-2, 2)
    bad = np.array((np.einsum("...ii->...i", D) < 0).any(axis=-1))
    for i, j in combinations(range(D.shape[-1]), 2):
        bad |= np.abs(scaled[..., i, j]) > 1 + ASYMMETRY
    bad |= determinant(scaled) < -ASYMMETRY
    return bad


def _is_written_as_scalar(given: Given, rank: int) -> bool:
    if isinstance(given, dict):
        return all(_is_written_as_scalar(entry, rank) for entry in given.values())
    if not isinstance(given, list):
        return False
    diagonal = given
    if rank == 2:
        if not all(isinstance(row, list) and len(row) == len(given) for row in given):
            return False
        diagonal = [row[i] for i, row in enumerate(given)]
        others = [entry for i, row in enumerate(given) for entry in row[:i] + row[i + 1 :]]
        if not all(entry in (0, "0") for entry in others):
            return False
    return all(entry == diagonal[0] for entry in diagonal)


def _of_one_rank(given: Given, dim: int) -> Given:
    """Values by region, with scalars and diagonals written out if another region has more."""
    if not isinstance(given, dict):
        return given

    def rank(entry: Given) -> int:
        return 1 + rank(entry[0]) if isinstance(entry, list) and entry else 0

    highest = max(map(rank, given.values()), default=0)
    widened = {}
    for region, entry in given.items():
        if rank(entry) == 0 < highest and not callable(entry):
            entry = [entry] * dim
        if rank(entry) == 1 < highest and len(entry) == dim:
            entry = [[entry[i] if i == j else 0.0 for j in range(dim)] for i in range(dim)]
        widened[region] = entry
    return widened


def make_noise(
    diffusion: Given, amplitude: Given, convention: str | None, mesh: Mesh, parameters: Parameters
) -> Noise:
    """From a user's `diffusion`, `noise` and `convention`, each None if it is not given."""
    if diffusion is not None and amplitude is not None:
        raise InputError("give diffusion or noise, not both: the noise σ makes D = σσᵀ/2")
    is_amplitude = amplitude is not None
    if convention is None:
        convention = "ito" if is_amplitude else "fick"
    sense = str(convention).lower().replace("ô", "o").replace("ō", "o")
    if sense not in DRIFT_SHARES:
        raise unknown("convention", convention, DRIFT_SHARES)
    name = "the noise" if is_amplitude else "the diffusion"
    given = amplitude if is_amplitude else diffusion
    dim = mesh.dim
    function = Function(name, _of_one_rank(1.0 if given is None else given, dim), mesh, parameters)
    shape = function.shape
    is_matrix = len(shape) == 2 and shape[0] == dim and (is_amplitude or shape[1] == dim)
    if shape not in ((), (dim,)) and not is_matrix:
        matrix = f"{dim} × m matrix" if is_amplitude else f"{dim} × {dim} tensor"
        raise InputError(
            f"{name} must be a scalar, {dim} diagonal entries or a {matrix}, but has shape {shape}"
        )
    return Noise(function, is_amplitude, sense)
