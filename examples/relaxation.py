"""A particle released in a rotating trap spirals in, as exp(-t) cos(2t)."""

import numpy as np

import fpsusy as fp

process = fp.Diffusion(fp.box([-7, -7], [7, 7]), ["-x - 2*y", "-y + 2*x"], tol=1e-4)
times = np.linspace(0.25, 4, 16)
evolution = process.evolve([2, 0], times)
print("largest error:", np.abs(evolution.mean("x") - 2 * np.exp(-times) * np.cos(2 * times)).max())

fp.plot.relaxation(evolution, {"x": "x", "y": "y"}).savefig("relaxation.png")
fp.plot.animation(evolution, "relaxation.gif")
