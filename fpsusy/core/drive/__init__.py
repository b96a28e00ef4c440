"""Coefficients that change in time: evolution, survival and the periodic state."""
