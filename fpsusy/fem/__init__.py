"""Finite-element spaces, assembly, and fields on a mesh."""
