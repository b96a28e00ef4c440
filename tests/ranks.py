"""The cases of test_ranks.py. As a program under mpiexec, it writes what each rank finds."""

import pickle
import sys
import warnings
from copy import deepcopy
from pathlib import Path

import numpy as np
from problems import STIRRED

import fpsusy as fp

SWIRL = ["-x - 2*y", "-y + 2*x"]
POINTS = [[-0.6, 0.3], [0.45, -0.2]]  # one in the cells of each rank


def square(solver, cells=(4, 3), **options):
    mesh = fp.box([-1.2, -1], [1.2, 1], cells=cells)
    return fp.Diffusion(mesh, **{"force": SWIRL, "order": 3} | options, solver=solver)


def bounded(read, *arguments):
    value, bound = fp.with_bound(read, *arguments)
    return [*np.ravel(value), *np.ravel(bound)]


def passage(solver):
    found = square(solver).passage("xmax", avoid="xmin")
    names = "mean_time probability conditional_time backward_probability reactive_current"
    return {
        **{name: getattr(found, name)(POINTS) for name in names.split()},
        "rates": [found.decay_rate, found.reactive_rate],
        "from a density": found.from_start("mean_time", "x > 0.6"),
        "curves": [found.survival("x > 0.6", [0, 0.3]), found.arrivals([0, 0.1], [0, 0.3])],
        "bounds": [found.error_estimate, *bounded(found.mean_time, POINTS)],
    }


def passage_with_a_rank_inside_the_target(solver):
    found = square(solver).passage("x > -0.6")
    return {"time": found.mean_time([-1, 0.3]), "decay": found.decay_rate}


def open_system(solver):
    walls = {
        "xmin": {"density": "2 + y"},
        "ymin": "absorbing",
        "xmax": {"reactivity": 2, "influx": "1 + y"},
    }
    process = square(solver, walls=walls, sink="x - 0.5", source="x > 0.6")
    steady = process.steady()
    evolution = process.evolve("1", [0.2])
    return {
        "fluxes": list(steady.fluxes.values()),
        "steady": [steady.mass, steady.mean("x*y"), *steady.density(POINTS)],
        "energies": np.sort_complex(process.modes(2).energies.round(10)),
        "evolution": [evolution.mass, evolution.mean("x")],
        "bounds": [steady.error_estimate, *bounded(steady.fluxes.get, "xmax")],
    }


def reactive_target(solver):
    found = square(solver, walls={"xmax": {"reactivity": 2}}, sink=0.3).passage("xmax")
    return {"probability": found.probability(POINTS), "time": found.mean_time(POINTS)}


def current_statistics(solver):
    process = square(solver)
    found = process.current_statistics(["-y", "x^2 + x"])
    gradient = process.current_statistics(["x", "y"])
    return {
        "cumulants": [found.mean, found.variance, found.scgf(0.4), deepcopy(found).mean],
        "of a gradient": [1 + gradient.mean, 1 + gradient.variance],
        "of a field": process.current_statistics(process.steady().current).variance,
        "bounds": [found.error_estimate, gradient.error_estimate],
    }


def evolution(solver):
    process = square(solver)
    found = process.evolve("exp(-3*(x - 0.5)^2)", [0.1, 0.3])
    onward = process.evolve(found.densities[0], [0.2])
    return {
        "means": [*found.mean("x"), *onward.mean("x"), *found.mean(found.densities[0])],
        "fields": [*found.densities[1](POINTS), *found.currents[1](POINTS).ravel()],
        "integrals": [found.currents[1].flux("x = 0.1"), found.currents[1].norm()],
        "correlation": process.correlation("x", "x + y", [0, 0.2]),
        "bounds": [found.error_estimate],
    }


def copies_where_the_potential_jumps(solver):
    box = fp.box([-1.2, -1], [1.2, 1], cells=(4, 3))
    is_right = box.points[box.cells, 0].mean(axis=1) > 0
    regions = {"left": np.flatnonzero(~is_right), "right": np.flatnonzero(is_right)}
    mesh = fp.Mesh(box.points, box.cells, regions=regions)
    potential = {"left": 2, "right": 0}
    steady = fp.Diffusion(mesh, SWIRL, potential=potential, order=3, solver=solver).steady()
    copy = pickle.loads(pickle.dumps(steady))
    return {"values": steady.density.values, "means": [steady.mean("x"), copy.mean("x")]}


def multigrid(solver):
    mesh = fp.box([-1] * 3, [1] * 3, cells=8)
    process = fp.Diffusion(mesh, STIRRED, order=2, solver=solver)
    drained = fp.Diffusion(mesh, STIRRED, walls={"xmax": "absorbing"}, order=2, solver=solver)
    return {
        "decay": drained.modes(1).energies,
        "time": process.passage("xmax").mean_time([0, 0, 0]),
        "variance": process.current_statistics(["-y", "x", 0]).variance,
        "evolution": process.evolve([0.3, 0, 0], [2]).densities[0]([0, 0, 0]),
    }


def lattice_walk(solver, side):
    """On a torus, with one-way steps along its second axis."""
    states = np.arange(side**2).reshape(side, side)
    targets = [np.roll(states, 1, 0), np.roll(states, -1, 0), np.roll(states, 1, 1)]
    rates = 1 + np.random.default_rng(0).random(3 * side**2)
    sources = np.tile(states.ravel(), 3)
    return fp.JumpProcess.from_edges(sources, np.ravel(targets), rates, solver=solver)


def chain(solver, side=56):
    process = lattice_walk(solver, side)
    found = process.passage(list(range(side)))
    weight = np.cos(np.arange(len(process.links)))
    statistics = process.current_statistics(weight)
    return {
        "steady": process.steady().density.values,
        "passage": [*found.mean_time.values, found.decay_rate],
        "cumulants": [statistics.mean, statistics.variance],
        "evolution": process.evolve(0, [3, 1e4]).mean(list(range(side))),
    }


def chain_by_multigrid(solver):
    mesh = fp.box([-1] * 3, [1] * 3, cells=2)
    rates = fp.Diffusion(mesh, STIRRED).lattice(15).rates
    process = fp.JumpProcess(rates, convention="rows", solver=solver)
    return {
        "energies": np.sort_complex(process.modes(4).energies.round(10)),
        "time": process.passage(list(range(225))).mean_time.values,
    }


COMPARED = [
    passage,
    passage_with_a_rank_inside_the_target,
    open_system,
    reactive_target,
    current_statistics,
    evolution,
    copies_where_the_potential_jumps,
    multigrid,
    chain,
    chain_by_multigrid,
]


def with_a_tolerance():
    """Values and their bounds. The drift 30 makes a layer, which needs finer cells."""
    options = {"tol": 1e-8, "solver": "petsc"}
    line = fp.box([0], [1], cells=2)
    walls = {"xmin": {"density": 1}, "xmax": "absorbing"}
    wells = fp.Diffusion(fp.box([-2], [2]), potential="40*(x^2 - 1)^2", **options)
    ring = fp.Diffusion(fp.box([0], [1], periodic=True), [3], **options)
    return {
        "time": bounded(fp.Diffusion(line, [30], **options).passage("xmax").mean_time, 0),
        "mass": bounded(getattr, fp.Diffusion(line, [30], walls=walls, **options).steady(), "mass"),
        "escape": bounded(wells.passage("x > 1").mean_time, -1),
        "growth": bounded(ring.current_statistics([1]).scgf, 2),
        "wave": bounded(ring.evolve("1 + cos(2*pi*x)", [0.05]).mean, "cos(2*pi*x)"),
    }


def trouble():
    """What each rank is told of a fault in the cells of one, or of a question that is refused."""

    def noisy(x, y):
        if np.min(x) > 0:
            warnings.warn("only on the right", stacklevel=1)
        return x

    def failing(x, y):
        if np.min(x) > 0:
            raise fp.InputError("only on the right")
        return x

    process = square("petsc")
    faults = {
        "error": lambda: process.steady().mean(failing),
        "start": lambda: process.evolve("1 - x", [1]),
        "warning": lambda: process.steady().mean(noisy),
        "split": lambda: process.helmholtz([1, 0]),
        "singular": lambda: lattice_walk("petsc", 3).svd("I"),
        "drive": lambda: fp.JumpProcess.from_edges("ab", "ba", ["t", 1], solver="petsc"),
        "copy": lambda: pickle.dumps(process.steady().density),
    }
    told = {}
    for name, fault in faults.items():
        try:
            fault()
        except (fp.InputError, UserWarning) as error:
            told[name] = str(error)
    return told


def main(folder):
    from mpi4py import MPI

    from fpsusy.jump import operators
    from fpsusy.linalg.plan import Plan

    warnings.simplefilter("error", UserWarning)
    found = {}
    for case in COMPARED:
        if case is chain_by_multigrid:
            operators.plan = lambda *_: Plan(iterative=True)  # as if its factors would not fit
        found[case.__name__] = case("petsc")
    found |= {case.__name__: case() for case in (with_a_tolerance, trouble)}
    Path(folder, f"{MPI.COMM_WORLD.rank}.pickle").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1])
