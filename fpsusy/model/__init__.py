"""The equation as the user posed it: coefficients, conventions and the equilibrium verdict."""
