"""The slowest rate and the reactive current on a free-energy surface that is given as a table.

The table is made here. For one from a simulation, use `fp.read_grid("fes.dat")`.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import eigsh

import fpsusy as fp

# Two deep wells, joined by a direct pass and by a detour through a shallow well; in kT.
SPACING = 0.05
axes = [SPACING * np.arange(-40, 41), SPACING * np.arange(-24, 49)]
x, y = np.meshgrid(*axes, indexing="ij")


def bump(x0, y0):
    return np.exp(-((x - x0) ** 2) - (y - y0) ** 2)


energy = 9 * bump(0, 1 / 3) - 9 * bump(0, 5 / 3) - 15 * bump(1, 0) - 15 * bump(-1, 0)
energy += 0.6 * x**4 + 0.6 * (y - 1 / 3) ** 4
surface = fp.Grid(axes, energy)

process = fp.Diffusion(surface.box(), potential=surface, tol=1e-3)
slowest = process.modes(2).energies[1].real
print(f"slowest rate: {slowest:.3e}")

paths = process.passage("(x - 1)^2 + y^2 < 0.3^2", avoid="(x + 1)^2 + y^2 < 0.3^2")
print(f"crossings from left to right in unit time: {paths.reactive_rate:.3e}")

# The check: hops between the table's nodes at the rates exp(-ΔU / 2) / h², made symmetric.
rows = [sparse.eye(len(axis), k=1) + sparse.eye(len(axis), k=-1) for axis in axes]
neighbours = sparse.kronsum(rows[1], rows[0])
root = np.exp(-energy.ravel() / 2)
hops = (sparse.diags(neighbours @ root / root) - neighbours) / SPACING**2
rates = eigsh(hops.tocsc(), 2, sigma=-1e-3, v0=root + x.ravel(), return_eigenvectors=False)
print(f"over that of hops between the nodes: {slowest / rates.max():.3f}")

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
contours = left.contourf(x, y, energy - energy.min(), levels=np.arange(0, 17), extend="max")
left.set(xlabel="$x$", ylabel="$y$", aspect="equal")
figure.colorbar(contours, shrink=0.9, label="free energy / kT")
fp.plot.field(paths.reactive_current, ax=right, limits="domain", label="reactive current")
figure.savefig("free_energy.png")
