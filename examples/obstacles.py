"""A particle pulled through a square array of discs, against Rayleigh's formula at weak force."""

import numpy as np
from matplotlib.figure import Figure

import fpsusy as fp

RADIUS = 0.4
cell = fp.box([-0.5, -0.5], [0.5, 0.5], periodic=True).where(f"x^2 + y^2 > {RADIUS}^2")
process = fp.Diffusion(cell, ["f", 0], parameters={"f": 10}, tol=1e-4)


def transport(process):
    travel = process.current_statistics([1, 0])
    return {"velocity": travel.mean, "diffusivity": travel.variance / 2}


table = fp.sweep(process, transport, f=np.geomspace(0.1, 100, 13))
mobility = table["velocity"] / table["f"]

# Rayleigh's series for the conductivity of the array, over the share of it that is open.
filled = np.pi * RADIUS**2
conductivity = 1 - 2 * filled / (1 + filled - 0.3058 * filled**4)
rayleigh = conductivity / (1 - filled)
print(f"weak-force mobility over Rayleigh's: {mobility[0] / rayleigh:.4f}")

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
fp.plot.steady(process, ax=left, label="density, for f = 10")
right.semilogx(table["f"], mobility, "o-", label="mobility")
right.semilogx(table["f"], table["diffusivity"], "s-", label="diffusivity")
right.axhline(rayleigh, color="grey", linestyle=":", label="Rayleigh")
right.set(xlabel="force f", ylabel="over its value without discs")
right.legend()
figure.savefig("obstacles.png")
