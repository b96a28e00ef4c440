"""Kramers' turnover: the escape rate of an underdamped particle peaks at a moderate friction.

The rate is half the slowest energy in the double well U = (x² - 1)² / 4, with y the velocity.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate

import fpsusy as fp

T = 0.05
BARRIER = 0.25 / T
frictions = np.array([0.1, 0.2, 0.4, 1.2, 4])

plane = fp.box([-np.inf, -np.inf], [np.inf, np.inf])
particle = fp.Diffusion(
    plane, ["y", "x - x^3 - g*y"], diffusion=[0, "g*T"], parameters={"g": 1, "T": T}
)
rates = [particle.with_parameters(g=g).modes(2).energies[1].real / 2 for g in frictions]


def depopulation(loss):
    """Mel'nikov's factor, for an energy loss in units of T."""

    def integrand(s):
        return np.log(-np.expm1(-loss * (s**2 + 0.25))) / (s**2 + 0.25)

    return np.exp(integrate.quad(integrand, 0, np.inf)[0] / np.pi)


def melnikov(g):
    """The rate over a high barrier between two equal wells, at any friction."""
    transition_state = np.sqrt(2) / (2 * np.pi) * np.exp(-BARRIER)
    transmission = np.sqrt(1 + g**2 / 4) - g / 2
    loss = g * (4 / 3) / T  # 4/3 is the action of the orbit at the barrier's energy
    return transition_state * transmission * depopulation(loss) ** 2 / depopulation(2 * loss)


ratios = np.array(rates) / [melnikov(g) for g in frictions]
print(f"largest relative distance from Mel'nikov's formula: {np.abs(ratios - 1).max():.3f}")

line = np.geomspace(0.04, 8, 100)
figure, axes = plt.subplots(layout="constrained")
axes.loglog(line, [melnikov(g) for g in line], label="Mel'nikov, for a high barrier")
axes.loglog(frictions, rates, "o", label="fpsusy")
axes.set(xlabel="friction", ylabel="escape rate", title=f"A barrier of {BARRIER:g} kT")
axes.legend()
figure.savefig("kramers_turnover.png", dpi=150)
