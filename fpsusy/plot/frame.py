"""The part of a domain that a figure shows: as the author says, or where the probability is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fem.field import MeshField
from ..linalg.arrays import Array, finite_array
from ..mesh.mesh import Mesh
from ..mesh.section import Section
from .sampling import resolved

# (low, high) for each axis of the picture; "domain"; a field, to frame where that is; or None.
Limits: TypeAlias = ArrayLike | MeshField | None

FAINTEST = 1e-2  # of the peak: a colour scale shows nothing fainter
TAIL = 4e-3  # of a field's integral may lie beyond each side, which keeps a wide, low plateau
PADDING = 0.03  # of the frame, on each side
WORTH_CROPPING = 0.5  # a frame that holds more of the domain's box than this shows all the walls
NEARLY_ALL = 0.85  # of an axis: a frame that covers more covers all of it
GLANCE = 300  # points
ROOT_TOLERANCE = 0.03  # of the root of a field, which is enough to place its level lines
KNEE = 0.05  # of the peak: below this the field itself is followed, not its root


@dataclass(frozen=True)
class Framing:
    """It says what the frame of a view must hold."""

    limits: Limits = None
    fields: Sequence[MeshField] = ()  # which settle the frame if there are no limits
    faintest: float = FAINTEST  # of a field's peak: the frame holds what is above this ...
    foot: float = 0.0  # ... and above this value

    def given(self, dim: int) -> Array | None:
        """The author's own box, (2, dim), if there is one."""
        if isinstance(self.limits, MeshField | None) or _is_domain(self.limits):
            return None
        message = f'limits must be "domain", a density, or (low, high) for each of {dim} axes'
        try:
            numbers = finite_array("limits", self.limits)
        except InputError:
            raise InputError(f"{message}, not {self.limits!r}") from None
        if numbers.size != 2 * dim or (np.diff(numbers.reshape(dim, 2)) <= 0).any():
            raise InputError(f"{message}, not {self.limits!r}")
        return numbers.reshape(dim, 2).T

    def window(self, section_of: Callable[[Mesh], Section], mesh: Mesh) -> Array:
        """The box to show, (2, d), in the coordinates of the sections."""
        section = section_of(mesh)
        given = self.given(section.points.shape[1])
        if given is not None:
            return given
        domain = box_round(section.points)
        fields = [self.limits] if isinstance(self.limits, MeshField) else self.fields
        if _is_domain(self.limits) or not fields:
            return domain
        if not is_unbounded(mesh) and self._fills(section_of(fields[0].mesh), fields[0], domain):
            return domain
        corners = [self._held(section_of(field.mesh), field) for field in fields]
        box = box_round(np.vstack(corners))
        box += PADDING * np.ptp(box, axis=0) * [[-1], [1]]
        box = box.clip(*domain)
        shares = np.ptp(box, axis=0) / np.ptp(domain, axis=0)
        if not shares.all() or (shares.prod() > WORTH_CROPPING and not is_unbounded(mesh)):
            return domain
        return np.where(shares > NEARLY_ALL, domain, box)

    def _fills(self, section: Section, field: MeshField, domain: Array) -> bool:
        """Whether a glance at a few points shows that the field reaches over most of the domain."""
        some = slice(None, None, len(section.xi) // GLANCE + 1)
        values = field.at(section.cells[some], section.xi[some])
        sizes = np.abs(values).reshape(len(values), -1).max(axis=1)
        is_seen = sizes > max(self.faintest * sizes.max(), self.foot)
        if not is_seen.any() or sizes.max() < np.abs(field.values).max() / 2:
            return False  # the glance has missed the peak
        shares = np.ptp(section.points[some][is_seen], axis=0) / np.ptp(domain, axis=0)
        return bool(shares.prod() > WORTH_CROPPING)

    def _held(self, section: Section, field: MeshField) -> Array:
        """Points that the frame must hold."""
        section, sizes = with_sizes(section, field)
        if not sizes.any():
            return section.points
        heights = np.sqrt(sizes) - np.sqrt(max(self.faintest * sizes.max(), self.foot))
        masses = section.measures() * sizes[section.simplices].mean(axis=1)
        centres = section.points[section.simplices].mean(axis=1)
        bulk = np.transpose([quantiles(x, masses, [TAIL, 1 - TAIL]) for x in centres.T])
        return np.vstack([section.points[heights > 0], section.cut(heights).points, bulk])


def with_sizes(section: Section, field: MeshField) -> tuple[Section, Array]:
    """A section that follows the field into its tails, and the field's modulus at its points."""
    knee = KNEE * (np.nan_to_num(np.abs(field.values), posinf=0).max() or 1.0)

    def root(cells: Array, xi: Array) -> Array:
        values = np.nan_to_num(field.at(cells, xi), posinf=0, neginf=0) / knee
        return values / np.sqrt(
            np.abs(values) + 1
        )  # a plain root has a cusp where the sign changes

    section, roots = resolved(section, root, ROOT_TOLERANCE)
    squares = np.abs(roots.reshape(len(roots), -1)).max(axis=1) ** 2
    return section, knee * (squares + np.sqrt(squares**2 + 4 * squares)) / 2


def quantiles(values: Array, weights: Array, shares: Sequence[float] | Array) -> Array:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order][np.searchsorted(below, np.multiply(shares, below[-1]))]


def box_round(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])


def is_unbounded(mesh: Mesh) -> bool:
    return bool(mesh.unbounded.any())


def outline(section: Section, mesh: Mesh) -> Array:
    """The rim of a section's triangles, (segments, 2) points, but for the cut of an open side."""
    sides = section.rim(mesh)
    gaps = np.abs(section.points[sides][:, :, None] - mesh.vertex_bounds)
    at_cut = (gaps < 1e-9 * np.ptp(mesh.vertex_bounds, axis=0)).all(axis=1) & mesh.unbounded
    return sides[~at_cut.any(axis=(1, 2))]


def _is_domain(limits: Limits) -> bool:
    return isinstance(limits, str) and limits.lower() == "domain"
