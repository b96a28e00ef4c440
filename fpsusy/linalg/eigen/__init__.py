"""The eigenvalues of smallest real part."""
