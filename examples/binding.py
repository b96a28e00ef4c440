"""The rate at which a charged sphere captures ions, against Debye's formula.

Lengths are in radii of the sphere, energies in kT, and D = 1. The attraction is screened.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad

import fpsusy as fp

BATH = 5  # the radius at which the concentration is held; the potential has died out there
r = "sqrt(x^2 + y^2 + z^2)"
process = fp.Diffusion(
    fp.shell(1, BATH),
    potential=f"-depth * exp(1 - {r}) / {r}",
    walls={"inner": "absorbing", "wall": {"density": 1}},
    parameters={"depth": 3},
    tol=1e-3,
)
table = fp.sweep(process, lambda p: {"rate": p.steady().fluxes["inner"]}, depth=[-2, 0, 2, 4])


def debye(depth):
    """The shells between the sphere and the bath are resistances in series."""

    def potential(r):
        return -depth * np.exp(1 - r) / r

    resistance, _ = quad(lambda r: np.exp(potential(r)) / (4 * np.pi * r**2), 1, BATH)
    return np.exp(potential(BATH)) / resistance


exact = np.array([debye(depth) for depth in table["depth"]])
print(f"largest relative distance from Debye's rate: {abs(table['rate'] / exact - 1).max():.1e}")

figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
fp.plot.steady(process, ax=left, label="concentration, at 3 kT")
depths = np.linspace(-2.5, 4.5)
right.plot(depths, [debye(depth) for depth in depths], color="grey", label="Debye")
right.plot(table["depth"], table["rate"], "o", label="fpsusy")
right.set(xlabel="depth of the attraction at contact / kT", ylabel="rate constant")
right.legend()
figure.savefig("binding.png")
