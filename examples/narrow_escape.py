"""The time to leave a ball through a small window, against its asymptotic formula."""

import numpy as np
from matplotlib.figure import Figure

import fpsusy as fp


def asymptotic(a):
    """From the centre of the unit ball, with D = 1. The first term is volume / 4a."""
    return np.pi / (3 * a) + np.log(1 / (2 * a)) / 3


def escape(a):
    ball = fp.ball().named({"a": a}, window="z > cos(a)")
    return fp.Diffusion(ball, tol=1e-2).passage("window")


radii = np.array([0.2, 0.05, 0.01])
passages = [escape(a) for a in radii]
times = np.array([passage.mean_time([0, 0, 0]) for passage in passages])
for a, time in zip(radii, times, strict=True):
    print(f"over the formula at a = {a}: {time / asymptotic(a):.3f}")

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
fp.plot.field(passages[0].mean_time, ax=left, plane="xz", label="mean time, for a = 0.2")
a = np.geomspace(0.008, 0.25)
right.loglog(a, asymptotic(a), color="grey", label="asymptotic formula")
right.loglog(radii, times, "o", label="fpsusy")
right.set(xlabel="radius a of the window", ylabel="mean time from the centre")
right.legend()
figure.savefig("narrow_escape.png")
