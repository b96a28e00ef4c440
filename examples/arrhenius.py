"""An Arrhenius plot for the Maier-Stein model, whose force has no potential.

The time to leave a well grows as exp(S / D). S is the least action of a path to the saddle, and
that path leaves the x axis, so S is below the 1/4 that the force along the axis suggests.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import fpsusy as fp

force = [lambda x, y: x - x**3 - 10 * x * y**2, lambda x, y: -(1 + x**2) * y]

# The model is even in y, so a reflecting wall along y = 0 changes no time. The other two
# walls stand where the particle hardly goes.
half_well = fp.box([-1.2, 0], [0, 0.6])
noises = np.array([0.03, 0.01, 0.003])
passages = [fp.Diffusion(half_well, force, D, tol=1e-2).passage("xmax") for D in noises]
times = np.array([passage.mean_time([-1, 0]) for passage in passages])
for D, time in zip(noises, times, strict=True):
    print(f"mean time at D = {D}: {time:.2e}")


def path(amplitudes):
    """A curve from the well to the saddle, (2, points), as a sum of sines."""
    s = np.linspace(0, 1, 400)
    sines = np.sin(np.pi * np.outer(np.arange(len(amplitudes)) + 1, s))
    return np.array([s - 1, amplitudes @ sines])


def action(amplitudes):
    """∫ (|F| |dx| - F·dx) / 2, which is Freidlin and Wentzell's action at the best speed."""
    points = path(amplitudes)
    steps = np.diff(points)
    middles = points[:, :-1] + steps / 2
    F = np.array([component(*middles) for component in force])
    return np.sum(np.hypot(*F) * np.hypot(*steps) - np.sum(F * steps, axis=0)) / 2


best = minimize(action, [0.3, *np.zeros(11)])
slope = np.log(times[-1] / times[-2]) / (1 / noises[-1] - 1 / noises[-2])
print(f"least action: {best.fun:.4f}")
print(f"slope over the least action: {slope / best.fun:.3f}")

figure = Figure(figsize=(5, 3.2), layout="constrained")
ax = figure.subplots()
inverse = np.array([20, 350])
for barrier, name, dashes in [(best.fun, "least action", "-"), (1 / 4, "action on the axis", ":")]:
    line = times[0] * np.exp(barrier * (inverse - 1 / noises[0]))
    ax.semilogy(inverse, line, dashes, color="grey", label=f"slope of the {name}")
ax.semilogy(1 / noises, times, "o", label="fpsusy")
ax.set(xlabel="1 / D", ylabel="mean time to leave the well")
ax.legend()
figure.savefig("arrhenius.png")
