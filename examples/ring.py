"""The ring with jumps of three lengths, against its exact solution."""

import numpy as np

import fpsusy as fp

D, A, lengths = np.array([1, 0.6, 0.25]), np.array([0.4, -0.3, 0.9]), np.arange(1, 4)
ring = fp.ring(D, A)

phases = np.exp(2j * np.pi * np.outer(np.arange(-3, 4), lengths) / 7)
exact = (np.exp(A) * (1 - 1 / phases) + np.exp(-A) * (1 - phases)) @ D
energies = ring.modes(7).energies
print("energies:", energies.round(6))
print("largest error:", np.abs(energies[:, None] - exact).min(axis=1).max())
print("independent cycles:", len(ring.cycles()))
print("entropy production:", ring.steady().entropy_production)

fp.plot.network(ring).savefig("ring.png")
