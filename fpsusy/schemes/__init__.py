"""Discretisations of a model, each of which supplies the operators of the core."""
