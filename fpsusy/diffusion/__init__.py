"""Diffusions: coefficients, the gauge, accuracy control, fields and the graph limit."""
