"""Boxes with infinite sides: where to cut them for a question, and the error of that cut."""
