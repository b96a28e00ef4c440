"""What the other work costs: splits, passage, figures, reading, and a large chain."""

import tempfile
from pathlib import Path

import meshio
import numpy as np
from harness import apart, peak, table, timed
from scipy import sparse

import fpsusy as fp
from fpsusy.study.examples import example

FORCE = ["-x - 2*y", "-y + 2*x", "-z + x/2"]
ANALYSES = {
    "steady": lambda process: process.steady().entropy_production,
    "split": lambda process: process.helmholtz(["y*z", "x^2", "x*y"]).curl.norm(),
    "split with ω": lambda process: process.helmholtz(["y*z", "x^2", "x*y"]).omega.norm(),
    "mean passage time": lambda process: process.passage("xmax").mean_time.values,
    "variance": lambda process: process.current_statistics(["-y", "x", 0]).variance,
}


def analysis(name):
    def work(cells=8):
        return ANALYSES[name](fp.Diffusion(fp.box([-1] * 3, [1] * 3, cells=cells), FORCE, order=3))

    work(2)
    seconds, memory = timed(work)[0], peak()
    return {"seconds": min(seconds, timed(work, 2)[0]), "GB": memory}


def saving():
    mesh = fp.box([-1] * 3, [1] * 3, cells=23)
    solve, modes = timed(lambda: fp.Diffusion(mesh, FORCE, order=2).modes(4))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "modes.fpsusy")
        save = timed(lambda: modes.save(file))[0]
        load = timed(lambda: fp.load(file).energies)[0]
    return {"ratio": (save + load) / solve}


def opened():
    def seconds(**exchange):
        mesh = fp.box([-1] * 3, [1] * 3, cells=8)
        return timed(lambda: fp.Diffusion(mesh, FORCE, order=3, **exchange).steady(), 3)[0]

    walls = {"xmin": {"density": 1}, "xmax": {"reactivity": 2}}
    return {"ratio": seconds(walls=walls, sink=0.5) / seconds()}


def figures():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "p.toml")
        file.write_text(example().read_text().replace("[solve]", "[solve]\nhelmholtz = true"))
        solve = timed(lambda: fp.solve(file))[0]
        with_them, without = (
            timed(lambda f=f: fp.solve(output=folder, figures=f))[0] for f in (["png"], [])
        )
    return {"ratio": (with_them - without) / solve}


def large_slice():
    steady = fp.Diffusion(fp.box([-1] * 3, [1] * 3, cells=26), FORCE, order=2).steady()
    with tempfile.TemporaryFile() as file:
        return {"seconds": timed(lambda: fp.plot.steady(steady, plane="z = 0.1").savefig(file))[0]}


def read(file):
    reader = fp.read_chain if file.endswith(".csv") else fp.read_mesh
    before = peak()
    return {"seconds": timed(lambda: reader(file), 2)[0], "GB": peak() - before}


def written(folder, suffix, count):
    file = f"{folder}/{count}.{suffix}"
    if suffix == "csv":
        a = np.arange(count) // 2
        np.savetxt(
            file,
            np.column_stack([a, (a + 1 + np.arange(count) % 2) % a[-1], 1 + a % 7 / 3]),
            "s%d,s%d,%.8g",
        )
    else:
        mesh = fp.box([0] * 3, [1] * 3, cells=[count // 10_000, 41, 41])
        tags = {
            key: [np.ones(len(mesh.cells), int)] for key in ("gmsh:physical", "gmsh:geometrical")
        }
        meshio.Mesh(mesh.points, [("tetra", mesh.cells)], cell_data=tags).write(
            file, "gmsh22", binary=False
        )
    return file


def lattice(side=1000):
    step, same = sparse.diags([1.0, 1.0], [1, 1 - side], (side, side)), sparse.identity(side)
    rates = sparse.kron(1.02 * step + 0.98 * step.T, same) + sparse.kron(
        same, 1.5 * (step + step.T)
    )
    chain, phase = fp.JumpProcess(rates, convention="rows"), np.exp(2j * np.pi / side)
    seconds, energies = timed(lambda: (chain.steady().density.values, chain.modes(5).energies)[1])
    return {
        "seconds": seconds,
        "error": np.abs(energies / (2 - 1.02 * phase - 0.98 / phase) - 1).min(),
    }


if __name__ == "__main__":
    runs = {name: apart("costs.analysis", name) for name in ANALYSES}
    rows = [
        [name, run["seconds"], *(run[k] / runs["steady"][k] for k in ("seconds", "GB"))]
        for name, run in runs.items()
    ]
    table(["8³ cells, order 3", "s", "time over steady", "memory over steady"], rows)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, suffix in (("cells of a Gmsh file", "msh"), ("edges of a CSV file", "csv")):
            small, large = (apart("costs.read", written(folder, suffix, n)) for n in (10**5, 10**6))
            rows.append(
                [
                    name,
                    large["seconds"],
                    large["GB"],
                    *(large[k] / small[k] for k in ("seconds", "GB")),
                ]
            )
    table(["reading a million", "s", "GB", "time over a tenth", "memory over a tenth"], rows)
    sliced, chain = apart("costs.large_slice"), apart("costs.lattice")
    rows = [
        [
            "default figures over the embedded solve with `helmholtz`",
            apart("costs.figures")["ratio"],
        ],
        ["saving and loading 103,823 unknowns, over their solve", apart("costs.saving")["ratio"]],
        ["an open steady state over the closed one", apart("costs.opened")["ratio"]],
        ["a slice through 105,456 cells, with its solve: GB", sliced["GB"]],
        *(
            [f"a driven 1000 × 1000 lattice, five modes: {key}", chain[key]]
            for key in ("seconds", "GB", "error")
        ),
    ]
    table(["", "measured"], rows)
