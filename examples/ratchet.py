"""A rocked ratchet, whose current reverses as the rocking gets faster."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import fpsusy as fp

ratchet = fp.Diffusion(
    fp.box([0], [1], periodic=True),
    force=["A*sin(w*t)"],
    potential="-(sin(2*pi*x) + sin(4*pi*x)/4) / (2*pi)",
    diffusion=0.1,
    parameters={"A": 1, "w": 1},
    period="2*pi/w",
    tol=1e-3,
)


def velocity(frequency):
    return ratchet.with_parameters(w=frequency).periodic_state([0]).average_current([1])


frequencies = np.geomspace(0.5, 40, 10)
velocities = np.array([velocity(frequency) for frequency in frequencies])
before = np.flatnonzero(np.diff(np.sign(velocities)))[0]
reversal = brentq(velocity, *frequencies[before : before + 2], xtol=0.01)
print("the current reverses at the frequency:", round(reversal, 2))

figure = Figure(figsize=(5, 3.4), layout="constrained")
ax = figure.add_subplot(xlabel="frequency ω", ylabel="mean velocity")
ax.axhline(0, color="0.7", linewidth=0.8)
ax.semilogx(frequencies, velocities, "o-")
figure.savefig("ratchet.png")
