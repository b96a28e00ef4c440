"""Factorise, precondition, find eigenvalues, exponentiate. Knows only matrices."""
