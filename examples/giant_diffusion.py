"""Giant diffusion: where a tilted cosine loses its wells, the spreading far exceeds D."""

import numpy as np
from matplotlib.figure import Figure

import fpsusy as fp

D, tilts = 0.05, np.linspace(0.5, 2, 31)
ring = fp.box(0, 2 * np.pi, periodic="x")
gains = []
for tilt in tilts:
    process = fp.Diffusion(ring, "F + sin(x)", D, parameters={"F": tilt}, tol=1e-6)
    gains.append(process.current_statistics([1]).variance / (2 * D))
print("largest gain:", max(gains))
print("at the tilt:", tilts[np.argmax(gains)])

ax = Figure((4.6, 3.4), layout="constrained").add_subplot()
ax.plot(tilts, gains)
ax.set(xlabel="tilt $F$", ylabel=r"$D_\mathrm{eff}\,/\,D$", ylim=0)
ax.figure.savefig("giant_diffusion.png")
