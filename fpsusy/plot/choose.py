"""Choose the view that suits a field."""

import numpy as np

from ..errors import InputError
from ..fem.field import MeshField
from .frame import Framing
from .graph import Network
from .kinds import AnyField
from .plane import PlaneName, plane_for
from .sites import Sites, SitesOnLine
from .slices import LARGE, Slice
from .views import Line, View


def view_of(
    visible: AnyField,
    plane: PlaneName,
    framing: Framing,
    density: AnyField = None,
    pixels: int = LARGE,
) -> View:
    """A view in which a field can be seen; or, if it vanishes, the density."""
    if density is not None and not visible.values.any():
        visible = density
    lead = visible if density is None else density
    if isinstance(visible, MeshField):
        if visible.mesh.dim == 1:
            return Line(lead, framing)
        return Slice(lead.mesh, plane_for(plane, visible), framing, pixels)
    positions = visible.states.positions
    if positions is not None and positions.shape[1] == 1:
        return SitesOnLine(visible, framing)
    if positions is not None:
        return Sites(visible, plane, framing)
    if framing.limits is not None:
        raise InputError("a chain has no coordinates, so its figures take no limits")
    weights = lead.values
    if lead.on_links:
        ends = lead.states.links.ravel()
        weights = np.bincount(ends, np.repeat(np.abs(weights), 2), len(lead.states))
    return Network(visible, weights)


def per_volume(density: AnyField) -> AnyField:
    """A jump model's probabilities, as a density that compares with the diffusion's."""
    if isinstance(density, MeshField) or density.states.volumes is None:
        return density
    return density / density.states.volumes


def is_vector(field: AnyField) -> bool:
    return bool(field.is_vector if isinstance(field, MeshField) else field.on_links)
