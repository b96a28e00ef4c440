"""Stochastic resonance: a double well follows a weak, slow signal best at a finite noise."""

import numpy as np
from matplotlib.figure import Figure

import fpsusy as fp

AMPLITUDE = 0.02
FREQUENCY = 0.05
well = fp.Diffusion(
    fp.box([-3], [3]),
    force=["x - x^3 + A*cos(w*t)"],
    diffusion="D",
    parameters={"A": AMPLITUDE, "w": FREQUENCY, "D": 0.1},
    period="2*pi/w",
    tol=1e-3,
)


def gain(noise):
    """The amplitude of <x> at the signal's frequency, over that of the signal."""
    state = well.with_parameters(D=noise).periodic_state()
    wave = np.exp(1j * FREQUENCY * state.times)
    return 2 * abs(np.mean(state.mean("x") * wave)) / AMPLITUDE


def two_state_gain(noise):
    """The same for jumps between x = ±1 at Kramers' rate."""
    relaxation = np.sqrt(2) / np.pi * np.exp(-1 / (4 * noise))
    return relaxation / np.hypot(relaxation, FREQUENCY) / noise


noises = np.linspace(0.04, 0.4, 19)
gains = np.array([gain(noise) for noise in noises])
print("the response is largest at the noise:", noises[gains.argmax()].round(2))

figure = Figure(figsize=(5, 3.4), layout="constrained")
ax = figure.add_subplot(xlabel="noise D", ylabel="amplitude of ⟨x⟩ / A")
ax.plot(noises, gains, "o", label="periodic state")
smooth = np.linspace(noises[0], noises[-1], 200)
ax.plot(smooth, two_state_gain(smooth), color="0.5", label="two states")
ax.legend()
figure.savefig("stochastic_resonance.png")
