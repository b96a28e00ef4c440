"""The part of the gauge φ that is known without a solve, with all the jumps of φ."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..errors import InputError, show_point
from ..functions.cells import locate_rows
from ..functions.function import Function
from ..linalg.arrays import Array
from ..mesh.geometry import reference_entities
from ..mesh.mesh import Mesh
from .noise import DRIFT_SHARES, Noise

NO_JUMP = 1e-10  # of φ: less than this is the round-off of two formulas that agree
FACET_WEIGHTS = (0.47, 0.31, 0.22)  # of the corners of a facet: a point in no special position
SWEEPS = 20  # iterations for each offset: one would do without round-off


class Boltzmann(NamedTuple):
    """This is B = -U/D if `is_local`, else -`weight` U; less `share` ln D; plus `offsets`.

    D is a scalar wherever it enters. The offsets are one number for each of the mesh's cells.
    """

    potential: Function | None
    noise: Noise
    is_local: bool = False
    weight: float = 0.0
    share: float = 0.0
    offsets: Array | None = None
    has_jumps: bool = False

    @property
    def exists(self) -> bool:
        return self.is_local or self.has_jumps

    @property
    def takes_the_potential(self) -> bool:
        """Whether D grad B is all of -grad U."""
        if self.potential is None or self.potential.is_flat:
            return not self.is_local or self.noise.function.is_flat
        return self.is_local and self.noise.function.is_flat

    def _scalar(self, points: Array) -> Array:
        return self.noise.constant[0, 0] if self.noise.is_uniform else self.noise(points)[..., 0, 0]

    def __call__(self, points: Array) -> Array:
        B = np.zeros(points.shape[:-1])
        if self.potential and self.is_local:
            B -= self.potential(points) / self._scalar(points)
        if self.potential and self.weight:
            B -= self.weight * self.potential(points)
        if self.share:
            B -= self.share * np.log(self._scalar(points))
        if self.offsets is not None and points.size:
            rows = points.reshape(-1, points.shape[-2] if points.ndim > 2 else 1, points.shape[-1])
            cells = locate_rows(self.noise.function.mesh, list(np.moveaxis(rows, -1, 0)))[0]
            B += self.offsets[cells].reshape(B.shape)
        return B

    def gradient(self, points: Array) -> Array:
        """(..., d), inside the cells."""
        slope = np.zeros(points.shape)
        if not self.exists:
            return slope
        D = np.asarray(self._scalar(points))[..., None]
        if self.potential and (self.is_local or self.weight):
            slope -= (1 / D if self.is_local else self.weight) * self.potential.gradient(points)
        if self.noise.function.is_flat:
            return slope
        # The Itô drift of a scalar D is its gradient.
        rise = Noise(self.noise.function, self.noise.is_amplitude, "ito").drift(points)
        if self.potential and self.is_local:
            slope += self.potential(points)[..., None] * rise / D**2
        return slope - self.share * rise / D


def make_boltzmann(potential: Function | None, noise: Noise, mesh: Mesh) -> Boltzmann:
    """-U/D where that is a part of the gauge as it stands; else whatever carries the jumps."""
    share = DRIFT_SHARES[noise.convention] if noise.function.is_piecewise else 0.0
    is_piecewise = bool(share) or (potential is not None and potential.is_piecewise)
    is_driven = noise.function.depends_on_time or bool(potential and potential.depends_on_time)
    if is_piecewise and is_driven:
        raise InputError(
            "the density jumps between regions here, so the potential and the diffusion cannot "
            "depend on time; put the drive in the force"
        )
    if is_piecewise:
        jumping = _with_jumps(potential, noise, mesh, share)
        if jumping is not None:
            return jumping
    is_plain = noise.is_uniform and noise.is_isotropic and noise.constant[0, 0] > 0
    is_local = bool(potential and is_plain and not is_driven and not mesh.periodic)
    return Boltzmann(potential, noise, is_local)


def _facing_points(mesh: Mesh, labels: Array | None) -> tuple[Array, Array]:
    """The two cells at each facet where the labels differ or the mesh wraps round, (2, f).

    Also their rows of points, (2, f, 2, d): a point on the facet, and the centre of the cell.
    """
    dim = mesh.dim
    facets = mesh.topology.entities(dim - 1)[1].ravel()
    order = np.argsort(facets, kind="stable")
    first = np.flatnonzero(np.diff(facets[order]) == 0)
    cells, local = np.divmod(order[np.array([first, first + 1])], dim + 1)
    weights = np.array(FACET_WEIGHTS[:dim])
    on_facet = (weights / weights.sum() @ reference_entities(dim, dim - 1))[local]
    xi = np.stack([on_facet, np.full(on_facet.shape, 1 / (dim + 1))], axis=2)
    points = np.stack([mesh.geometry.position(cells[side], xi[side]) for side in (0, 1)])
    if labels is None:
        return cells, points
    kept = (labels[cells[0]] != labels[cells[1]]) | _is_seam(mesh, points)
    return cells[:, kept], points[:, kept]


def _is_seam(mesh: Mesh, points: Array) -> Array:
    gaps = np.abs(points[0, :, 0] - points[1, :, 0])
    return ((gaps > mesh.periods / 2) & (mesh.periods > 0)).any(axis=1)


def _logarithmic_mean(a: Array, b: Array) -> Array:
    ratio = np.log(b / a)
    return a * np.divide(np.expm1(ratio), ratio, out=np.ones(len(a)), where=ratio != 0)


def _with_jumps(
    potential: Function | None, noise: Noise, mesh: Mesh, share: float
) -> Boltzmann | None:
    """The simplest B that has the right jump at every interface; None if there is no jump.

    An interface is the limit of a thin layer across which U and D change in step. So ln p jumps by
    -ΔU / D, with the logarithmic mean of D, less `share` times the jump of ln D.
    """
    labels = np.zeros(len(mesh.cells), np.int64)
    for members in mesh.regions.values():
        labels *= 2
        labels[members] += 1
        labels = np.unique(labels, return_inverse=True)[1]
    functions = [noise.function] + ([potential] if potential else [])
    by_cell = any(term.is_piecewise and not term.branches for f in functions for term in f.terms)
    cells, points = _facing_points(mesh, None if by_cell else labels)
    U = potential(points)[..., 0] if potential else np.zeros(cells.shape)
    rise = U[1] - U[0]
    if potential and not potential.is_flat:  # within one region, a potential may be tilted
        rise[_is_seam(mesh, points) & (labels[cells[0]] == labels[cells[1]])] = 0
    tensors = noise(points)[:, :, 0]
    D = tensors[..., 0, 0]
    steps = np.abs(rise) > NO_JUMP * np.abs(tensors).max(axis=(0, 2, 3), initial=0)
    if share:
        steps |= (np.abs(tensors[1] - tensors[0]) > NO_JUMP * np.abs(tensors[0])).any(axis=(1, 2))
    if not steps.any():
        return None
    place = show_point(points[0, steps.argmax(), 0])
    if not noise.is_isotropic or (D <= 0).any():
        raise InputError(
            f"the density jumps between regions, as at {place}, and that is defined only for a "
            "positive scalar diffusion; round the step off, with tanh for instance"
        )
    wanted = -rise / _logarithmic_mean(D[0], D[1])
    found = Boltzmann(potential, noise, share=share, has_jumps=True)
    local = found._replace(is_local=potential is not None)
    candidates = [local, found] if noise.function.is_flat else [found, local]
    unknowns = [None, None, U[0] - U[1]]  # the last may fit its weight too
    for candidate, weighted in zip([*candidates, found], unknowns, strict=True):
        own = (U[0] / D[0] - U[1] / D[1]) if candidate.is_local else 0
        fitted = _fit(wanted - own, labels[cells], labels.max() + 1, weighted)
        if fitted is not None:
            offsets = fitted[:-1][labels] if fitted[:-1].any() else None
            return candidate._replace(weight=float(fitted[-1]), offsets=offsets)
    raise InputError(
        f"the potential and the diffusion both jump, as at {place}, in a way that no density can "
        "follow round the regions; make one of them continuous, or round its steps off"
    )


def _fit(jumps: Array, labels: Array, count: int, weighted: Array | None) -> Array | None:
    """An offset for each label, and last a factor of `weighted`, that make up these jumps."""
    allowed = NO_JUMP * (1 + np.abs(jumps).max())
    if np.abs(jumps).max() <= allowed:
        return np.zeros(count + 1)
    rows = np.tile(np.arange(len(jumps)), 2)
    signs = np.repeat([-1.0, 1.0], len(jumps))
    steps = sparse.csr_matrix((signs, (rows, labels.ravel())), (len(jumps), count))
    last = np.zeros(len(jumps)) if weighted is None else weighted
    scale = np.abs(last).max() or 1.0
    matrix = sparse.hstack([steps, last[:, None] / scale])
    solution = lsqr(matrix, jumps, atol=0, btol=0, conlim=0, iter_lim=SWEEPS * (count + 1))[0]
    if not np.abs(matrix @ solution - jumps).max() <= allowed:
        return None
    solution[-1] /= scale
    return solution
