"""Which analyses have a meaning for a process, and the reason where one has none."""

import numpy as np

from ..diffusion.process import Diffusion
from ..errors import InputError
from ..jump.process import JumpProcess

DRIVEN = "the process depends on the time t"
DRAINS = "with losses and no supply, all is lost; the first mode is the quasi-stationary state"
GROWS = "with a supply and no loss, the density grows for ever"
OPEN = "probability enters or leaves"
SINGULAR = "the diffusion is singular, so A = D⁻¹F/2 does not exist"
DIVERGES = "it diverges at a singular wall"
ONE_WAY = "A is infinite on a one-way link"
UNBOUNDED = "the domain is unbounded"
TOUCHING = "the target touches avoid, so there are infinitely many paths between them"

Process = Diffusion | JumpProcess


def is_open(process: Process) -> bool:
    return isinstance(process, Diffusion) and process.model.is_open


def is_unbounded(process: Process) -> bool:
    return isinstance(process, Diffusion) and bool(process.mesh.unbounded.any())


def no_modes(process: Process) -> str:
    """Each of these functions gives the reason, or "" if there is none."""
    return DRIVEN if process.is_driven else ""


def no_lasting_state(process: Process) -> str:
    """Steady or periodic."""
    if not (isinstance(process, Diffusion) and is_open(process)):
        return ""
    if not process.model.has_supply:
        return DRAINS
    return "" if process.model.has_loss or is_unbounded(process) else GROWS


def no_steady_state(process: Process) -> str:
    return no_modes(process) or no_lasting_state(process)


def no_single_state(process: Process) -> str:
    """For a chain with several closed classes, or a mesh in several pieces."""
    if process.is_driven or is_open(process):
        return ""
    try:
        if isinstance(process, JumpProcess) or process.mesh.pieces > 1:
            process.present_operators().require_one_steady_state()
    except InputError as error:
        return str(error)
    return ""


def no_vector_potential(process: Process) -> str:
    if isinstance(process, JumpProcess):
        return "" if process.diffusion.values.all() else ONE_WAY
    return "" if process.model.has_affinity else SINGULAR


def no_entropy_production(process: Process) -> str:
    if is_open(process):
        return OPEN
    if not isinstance(process, Diffusion):
        return ""
    diverges = not (process.is_driven or process.setup.physics.has_affinity)
    return no_vector_potential(process) or (DIVERGES if diverges else "")


def no_transition_paths(process: Process, target: object, avoid: object) -> str:
    if is_open(process):
        return OPEN
    if isinstance(process, Diffusion) and _corners(process, target) & _corners(process, avoid):
        return TOUCHING
    return no_modes(process) or no_single_state(process)


def _corners(process: Diffusion, place: object) -> set[int]:
    """The vertices of the boundaries and regions that a place names."""
    mesh = process.mesh
    names = {str(part).lower() for part in (place if isinstance(place, list) else [place])}
    parts = [facets for name, facets in mesh.boundaries.items() if name.lower() in names]
    parts += [mesh.cells[cells] for name, cells in mesh.regions.items() if name.lower() in names]
    return {vertex for part in parts for vertex in np.unique(part)}
