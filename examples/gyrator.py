"""The Brownian gyrator: a conservative force, but a different temperature on each axis."""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import fpsusy as fp

stiffness, D = np.array([[1, 0.5], [0.5, 1.2]]), np.array([1, 0.4])
potential = "(x^2 + x*y + 1.2*y^2) / 2"
process = fp.Diffusion(fp.box([-8, -6], [8, 6]), diffusion=D, potential=potential, tol=1e-6)
steady = process.steady()

covariance = solve_continuous_lyapunov(stiffness, 2 * np.diag(D))
print("<xy> over the Lyapunov equation's:", steady.mean("x*y") / covariance[0, 1])
print("entropy production:", steady.entropy_production)
print("magnetic field:", process.magnetic_field([0, 0]))

figure = fp.plot.steady(steady)
figure.axes[0].set(xlim=(-4, 4), ylim=(-3, 3))
figure.savefig("gyrator.png")
