"""Draw the figures of the manual into the current folder; run it in docs/figures."""

from pathlib import Path

import numpy as np

import fpsusy as fp

meshes = Path(__file__).parent.parent / "meshes"
trap = fp.Diffusion(fp.ball(size=0.5), ["-4*x - 3*y", "-4*y + 3*x", "-4*z"], order=5)
torus = fp.Diffusion(fp.torus(1, 0.45), ["1 - 2*y/(x^2 + y^2)", "2*x/(x^2 + y^2)", "-3*z"], order=3)
plate = fp.Diffusion(
    fp.read_mesh(meshes / "plate.msh"), ["0.8 - 2*y", "2*x"], potential="y^2/2", order=5
)
dumbbell = fp.Diffusion(fp.read_mesh(meshes / "dumbbell.msh"), ["0.4 + 4*y", 0, 0], order=4)
wells = fp.Diffusion(
    fp.box([-1.8, -1, -1], [1.8, 1, 1]), potential="3*(x^2 - 1)^2 + 2*y^2 + 4*z^2", order=3
)
cycle = fp.Diffusion(
    fp.box([-2, -2], [2, 2], cells=12),
    ["x*(1 - x^2 - y^2) - 3*y", "y*(1 - x^2 - y^2) + 3*x"],
    0.1,
    order=5,
)
gyrator = fp.Diffusion(
    fp.box([-8, -5.5, -5.5], [8, 5.5, 5.5]),
    ["-x - 0.5*y", "-0.5*x - 1.2*y - 0.3*z", "-0.3*y - 1.5*z"],
    [1, 0.4, 0.7],
)
chain = fp.JumpProcess.from_edges("ABBCCDDAAC", "BACBDCADCA", [9, 1, 4, 2, 6, 1, 8, 1, 1, 3])

# A motor with three steps, one of which slows under a load.
fuel, load = np.meshgrid(np.logspace(-1, 2, 10), np.linspace(0, 6, 7))
motors = [
    fp.JumpProcess.from_edges("ABCBCA", "BCAABC", [f, 9 * np.exp(-w), 5, 1, 1, 1]).steady()
    for f, w in zip(fuel.ravel(), load.ravel(), strict=True)
]
motor = {
    "turnover": [state.current.values[0] for state in motors],
    "entropy production": [state.entropy_production for state in motors],
}

figures = {
    "plate": fp.plot.steady(plate),
    "cutaway": fp.plot.cutaway(torus.steady()),
    "isosurfaces": fp.plot.cutaway(gyrator.steady()),
    "marginals": fp.plot.marginals(wells.steady()),
    "spectrum": fp.plot.spectrum(cycle.modes(12)),
    "modes": fp.plot.modes(trap.modes(4)),
    "singular_values": fp.plot.singular_values(trap.svd("I", 9), trap.svd("J", 9)),
    "potentials": fp.plot.potentials(plate),
    "helmholtz": fp.plot.helmholtz(plate.helmholtz(plate.vector_potential)),
    "snapshots": fp.plot.snapshots(cycle.evolve([1, 0], [0.4, 1.5, 6])),
    "passage": fp.plot.passage(dumbbell.passage("right", "left")),
    "sweep": fp.plot.sweep({"fuel": fuel, "load": load}, motor),
    "network": fp.plot.network(chain),
    "cycles": fp.plot.cycles(chain),
}
for name, figure in figures.items():
    figure.savefig(f"{name}.png", dpi=150 if name == "plate" else 100)
print("figures:", len(figures))
