"""Topology, geometry, regions and refinement."""

# Importing these makes their tags known, so that any saved mesh can be read.
from . import blend, shapes  # noqa: F401
