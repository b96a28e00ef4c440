"""Diffusions: model, the gauge, accuracy control, fields and the graph limit."""
