"""Jump processes that converge to a diffusion: on a mesh's vertices, and on a lattice."""

from .grid import lattice
from .vertices import to_jump

__all__ = ["lattice", "to_jump"]
