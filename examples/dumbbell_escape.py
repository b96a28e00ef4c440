"""Escape through the neck of a dumbbell, against the Fick-Jacobs approximation."""

from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

import fpsusy as fp

mesh = fp.read_mesh(Path(__file__).parent.parent / "meshes" / "dumbbell.msh")
process = fp.Diffusion(mesh, order=4)
passage = process.passage("right")
time = passage.mean_time([-1.8, 0, 0])
print("mean time from end to end:", time)
print("decay rate:", passage.decay_rate)
print(
    "chance of the right end first, from the neck:",
    process.passage("right", "left").probability([0, 0, 0]),
)

# One dimension with an entropic barrier; it neglects the time to spread across the tube.
x = np.linspace(-1.8, 1.8, 2001)
area = (0.25 + 0.55 * np.sin(np.pi * x / 2.4) ** 2) ** 2
print("over Fick-Jacobs:", time / trapezoid(cumulative_trapezoid(area, x, initial=0) / area, x))

fp.plot.passage(passage).savefig("dumbbell_escape.png")
