"""Simplex meshes: topology, exact geometry, shapes, refinement and point location."""
