"""A current round a hole. B = 0 everywhere, yet A circulates, so there is no equilibrium."""

import numpy as np

import fpsusy as fp

tube = fp.cylinder(2, 1, inner=1)
process = fp.Diffusion(tube, ["-2*y/(x^2 + y^2)", "2*x/(x^2 + y^2)", 0], order=3)
steady = process.steady()
split = process.helmholtz(steady.current)


def circle(t):
    return [1.5 * np.cos(2 * np.pi * t), 1.5 * np.sin(2 * np.pi * t), 0]


print("equilibrium:", steady.is_equilibrium)
print("norm of B:", process.magnetic_field.norm())
print("circulation over 2 pi:", process.circulation(circle) / (2 * np.pi))
print("harmonic share of the current:", split.harmonic.norm() / steady.current.norm())

fp.plot.helmholtz(split).savefig("hole_current.png")
