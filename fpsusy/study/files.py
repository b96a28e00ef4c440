"""The fields of a run: VTU files for a diffusion, CSV tables for a chain."""

from pathlib import Path
from typing import Any

import numpy as np

from ..diffusion.process import Diffusion
from ..io.output import write_csv
from ..jump.process import JumpProcess
from .analyses import Run

MOST_WRITTEN_MODES = 20
MOST_WRITTEN_CYCLES = 10_000


def write_fields(run: Run, folder: Path) -> None:
    scalars, vectors = _fields(run)
    if isinstance(run.process, JumpProcess):
        _write_tables(run, run.process, scalars, vectors, folder)
        return
    from ..io.vtu import Grid

    ops = run.process._ladder.present
    grid = Grid(ops.mesh, ops.order)
    grid.write(folder / "fields.vtu", scalars | vectors)
    if evolution := run.results.get("evolution"):
        frames = [
            {"density": p, "current": j}
            for p, j in zip(evolution.densities, evolution.currents, strict=True)
        ]
        grid.write_series(folder / "evolution.pvd", evolution.times, frames)


def _fields(run: Run) -> tuple[dict[str, Any], dict[str, Any]]:
    results, process = run.results, run.process
    scalars, vectors = {}, {}
    if steady := results.get("steady"):
        scalars["density"], vectors["current"] = steady.density, steady.current
        modes = results["modes"]
        for n in range(1, min(len(modes.energies), MOST_WRITTEN_MODES + 1)):
            scalars |= {f"right_{n}": modes.right[n], f"left_{n}": modes.left[n]}
            vectors[f"current_{n}"] = modes.currents[n]
    if passage := results.get("passage"):
        scalars |= {"mean_time": passage.mean_time, "probability": passage.probability}
    if "splits" not in results:
        return scalars, vectors
    scalars["scalar_potential"], vectors["vector_potential"] = (
        process.scalar_potential,
        process.vector_potential,
    )
    parts = ["gradient", "solenoidal"]
    if isinstance(process, Diffusion):
        vectors["divergence_free_current"] = results["steady"].divergence_free_current
        parts = ["gradient", "curl", "harmonic"] + ["omega"] * (process.mesh.dim > 1)
        if process.mesh.dim > 1:
            vectors["magnetic_field"] = process.magnetic_field
    for name, split in results["splits"].items():
        vectors |= {f"{name}_{part}": getattr(split, part) for part in parts}
    return scalars, vectors


def _write_tables(
    run: Run, chain: JumpProcess, scalars: dict[str, Any], vectors: dict[str, Any], folder: Path
) -> None:
    labels, ops = chain.labels, chain._operators
    write_csv(folder / "states.csv", {"state": labels} | {k: f.values for k, f in scalars.items()})
    ends = {
        name: [labels[i] for i in end]
        for name, end in zip(("from", "to"), chain.links.T.tolist(), strict=True)
    }
    rates = {"forward_rate": ops.forward, "backward_rate": ops.backward}
    write_csv(folder / "links.csv", ends | rates | {k: f.values for k, f in vectors.items()})
    if "steady" in run.results and 0 < len(cycles := chain.cycles()) <= MOST_WRITTEN_CYCLES:
        paths = [" > ".join(map(str, path)) for path in cycles.paths]
        write_csv(
            folder / "cycles.csv",
            {"path": paths, "circulation": cycles.circulations, "current": cycles.currents},
        )
    if evolution := run.results.get("evolution"):
        columns = {
            f"t={float(t)!r}": np.asarray(p)
            for t, p in zip(evolution.times, evolution.densities, strict=True)
        }
        write_csv(folder / "evolution.csv", {"state": labels, **columns})
