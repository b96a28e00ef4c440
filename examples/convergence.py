"""How the jump models and the three lowest orders converge, for a stirred trap in a square."""

import fpsusy as fp

process = fp.Diffusion(fp.box([-1, -1], [1, 1]), ["-x - 2*y", "-y + 2*x"])
summary = fp.converge(process, modes=3)
for name, series in summary["series"].items():
    print(f"rate of {name}:", series["rate"])

fp.plot.convergence(summary).savefig("convergence.png", dpi=120)
